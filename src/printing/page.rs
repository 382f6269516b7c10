//! What a printed statement shows, in its language. HTML and PDF only arrange it.

use super::{chart::Chart, language::Words, wording};
use crate::{
    billing::{Line, LineKind, MeterUse, PoolKind, PoolShare, Statement},
    config::billing::{Language, Party},
};

pub type Pair = (String, String);

pub struct Page {
    pub title: String,
    pub subject: String,
    /// A name, and the lines under it.
    pub issuer: Vec<String>,
    pub recipient: Vec<String>,
    pub facts: Vec<Pair>,
    /// The total is last.
    pub figures: Vec<Pair>,
    pub notices: Vec<String>,
    pub charges: Table,
    /// The total is last.
    pub sums: Vec<Pair>,
    pub payment: Option<(String, Vec<String>)>,
    /// The meters, and the pools.
    pub evidence: Vec<Table>,
    pub chart: Option<Chart>,
    pub footer: Vec<String>,
}

/// The first column is text; the others are figures.
pub struct Table {
    pub heading: String,
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
    pub remarks: Vec<String>,
}

pub struct Row {
    pub title: String,
    pub note: String,
    pub cells: Vec<String>,
}

fn party(party: &Party, words: Words) -> Vec<String> {
    let tax_id = party
        .tax_id
        .iter()
        .map(|id| words.pair(&words.get("head.tax_id"), id));
    [party.name.clone()]
        .into_iter()
        .chain(party.address.clone())
        .chain(tax_id)
        .collect()
}

impl Page {
    pub fn of(statement: &Statement) -> Self {
        let words = Words::of(statement.language);
        let mut issuer = party(&statement.issuer.party, words);
        issuer.extend(statement.issuer.party.email.clone());
        if issuer[0].is_empty() {
            issuer[0].clone_from(&statement.site);
        }
        let payment = wording::payment(statement, words);
        let mut evidence = vec![meters(statement, words), pools(statement, words)];
        evidence.retain(|table| !table.rows.is_empty());
        let method = words.say("pay.method", &[("zone", &statement.timezone)]);
        Self {
            title: wording::title(statement, words),
            subject: wording::subject(statement, words),
            issuer,
            recipient: party(&statement.recipient, words),
            facts: facts(statement, words),
            figures: figures(statement, words),
            notices: notices(statement, words),
            charges: charges(statement, words),
            sums: sums(statement, words),
            payment: (!payment.is_empty()).then(|| (words.get("pay.heading"), payment)),
            evidence,
            chart: Chart::of(statement, words),
            footer: statement
                .issuer
                .footer
                .iter()
                .cloned()
                .chain([method])
                .collect(),
        }
    }
}

fn labelled(
    pairs: impl IntoIterator<Item = (&'static str, Option<String>)>,
    words: Words,
) -> Vec<Pair> {
    pairs
        .into_iter()
        .filter_map(|(key, value)| Some((words.get(key), value?)))
        .collect()
}

fn facts(statement: &Statement, words: Words) -> Vec<Pair> {
    let issue = statement.issue.as_ref();
    let payable = issue.filter(|_| statement.total.0 > 0.into());
    let facts = [
        ("head.issued", issue.map(|it| words.date(it.issued))),
        ("head.due", payable.map(|it| words.date(it.due))),
        (
            "head.period",
            Some(words.period(statement.from, statement.to)),
        ),
        ("head.reference", statement.reference.clone()),
        ("head.tariff", Some(statement.tariff.clone())),
    ];
    labelled(facts, words)
}

fn figures(statement: &Statement, words: Words) -> Vec<Pair> {
    let kwh = |number| format!("{} kWh", words.quantity(number));
    let is_correction = statement
        .issue
        .as_ref()
        .is_some_and(|it| it.voids.is_some() || it.adjusts.is_some());
    let has_solar = statement
        .pools
        .iter()
        .any(|pool| pool.kind == PoolKind::Solar);
    let peak = statement.peak.as_ref().map(|peak| {
        let value = format!("{} kW", words.quantity(peak.kw));
        if peak.estimated {
            words.say("head.about", &[("value", &value)])
        } else {
            value
        }
    });
    let figures = [
        (
            "head.energy",
            (!statement.meters.is_empty()).then(|| kwh(statement.energy_kwh)),
        ),
        ("head.solar", has_solar.then(|| kwh(statement.solar_kwh))),
        ("head.peak", peak),
        (
            "head.total",
            Some(wording::amount(statement, statement.total, words)),
        ),
    ];
    let skipped = if is_correction { figures.len() - 1 } else { 0 };
    labelled(figures.into_iter().skip(skipped), words)
}

/// The advice in an open doubt is for whoever bills, and exists in English alone.
fn notices(statement: &Statement, words: Words) -> Vec<String> {
    let doubts = statement
        .doubts
        .iter()
        .map(|doubt| match statement.language {
            Language::English if !doubt.accepted => doubt.message.clone(),
            _ => wording::doubt(doubt, words),
        });
    let mut notices = Vec::from_iter(
        wording::standing(statement, words)
            .into_iter()
            .chain(doubts),
    );
    notices.dedup();
    notices
}

fn charges(statement: &Statement, words: Words) -> Table {
    let row = |line: &Line| {
        let unit = match line.unit.as_str() {
            "month" | "day" => words.get(&format!("line.{}", line.unit)),
            unit => unit.to_owned(),
        };
        let reckoning = match line.kind {
            LineKind::Pool | LineKind::Minimum | LineKind::Adjustment => {
                [String::new(), String::new()]
            }
            _ => [
                format!("{} {unit}", words.quantity(line.quantity)),
                words.number(line.price),
            ],
        };
        Row {
            title: wording::line_title(line, words),
            note: wording::line_note(statement, line, words),
            cells: reckoning
                .into_iter()
                .chain([words.number(line.amount)])
                .collect(),
        }
    };
    Table {
        heading: words.get("line.heading"),
        columns: vec![
            words.get("line.quantity"),
            words.get("line.price"),
            words.say("line.amount", &[("currency", &statement.currency)]),
        ],
        rows: statement.lines.iter().map(row).collect(),
        remarks: Vec::new(),
    }
}

fn sums(statement: &Statement, words: Words) -> Vec<Pair> {
    let mut sums = vec![(words.get("line.net"), words.number(statement.net))];
    for tax in statement.taxes.iter().filter(|tax| !tax.percent.is_zero()) {
        let label = words.say(
            "line.vat",
            &[
                ("percent", &words.percent(tax.percent)),
                ("net", &words.number(tax.net)),
            ],
        );
        sums.push((label, words.number(tax.vat)));
    }
    sums.push((
        format!("{}, {}", words.get("head.total"), statement.currency),
        words.number(statement.total),
    ));
    sums
}

fn meters(statement: &Statement, words: Words) -> Table {
    let row = |(meter, counter): (&MeterUse, _)| {
        let note = meter
            .label
            .clone()
            .filter(|label| label.to_lowercase() != meter.meter.to_lowercase())
            .into_iter()
            .chain(wording::meter_note(statement, meter, counter, words));
        Row {
            title: meter.meter.clone(),
            note: Vec::from_iter(note).join("; "),
            cells: vec![
                wording::reading(meter.opening_kwh, meter.opening_estimated, words),
                wording::reading(meter.closing_kwh, meter.closing_estimated, words),
                words.quantity(meter.used_kwh),
                format!("× {}", wording::share(meter, words)),
            ],
        }
    };
    Table {
        heading: words.get("meter.heading")
            + if statement.counters.is_empty() {
                ", kWh"
            } else {
                ""
            },
        columns: [
            "meter.opening",
            "meter.closing",
            "meter.used",
            "meter.share",
        ]
        .map(|key| words.get(key))
        .into(),
        rows: statement.readings().map(row).collect(),
        remarks: wording::meter_remarks(statement, words),
    }
}

fn pools(statement: &Statement, words: Words) -> Table {
    let row = |pool: &PoolShare| Row {
        title: pool.name.clone(),
        note: wording::pool_dates(statement, pool, words),
        cells: wording::pool_cells(statement, pool, words).into(),
    };
    Table {
        heading: words.get("pool.heading"),
        columns: ["pool.split", "pool.basis", "pool.whole", "pool.part"]
            .map(|key| words.get(key))
            .into(),
        rows: statement.pools.iter().map(row).collect(),
        remarks: Vec::new(),
    }
}
