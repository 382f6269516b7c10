//! The sentences that a statement has in every form that people read.

use super::language::Words;
use crate::billing::{
    Basis, CounterUse, Doubt, Interruption, Line, MeterUse, Number, PoolKind, PoolShare, Statement,
};

pub fn title(statement: &Statement, words: Words) -> String {
    match &statement.issue {
        Some(issue) => format!(
            "{} {}",
            words.get(&format!("head.{}", issue.kind)),
            issue.number
        ),
        None if statement.comparison => words.get("head.comparison"),
        None if statement.provisional => words.get("head.provisional"),
        None => words.get("head.statement"),
    }
}

pub fn subject(statement: &Statement, words: Words) -> String {
    let period = words.period_name(statement.from, statement.to);
    // With water or heat on it, it is not only about electricity.
    if statement.counters.is_empty() {
        words.say("head.subject", &[("period", &period)])
    } else {
        period
    }
}

pub fn amount(statement: &Statement, amount: Number, words: Words) -> String {
    format!("{} {}", words.number(amount), statement.currency)
}

/// How it relates to an invoice.
pub fn standing(statement: &Statement, words: Words) -> Option<String> {
    let say = |key: &str, number: &String| words.say(key, &[("number", number)]);
    if let Some(issue) = &statement.issue {
        let voids = issue
            .voids
            .as_ref()
            .map(|number| say("notice.voids", number));
        return voids.or_else(|| Some(say("notice.adjusts", issue.adjusts.as_ref()?)));
    }
    let issued = say("notice.issued", statement.invoice.as_ref()?);
    Some(match statement.difference.filter(|it| !it.is_zero()) {
        Some(it) => format!(
            "{issued} {}",
            words.say(
                "notice.difference",
                &[("amount", &amount(statement, it, words))]
            )
        ),
        None => issued,
    })
}

/// For the tenant, who can do nothing about it.
pub fn doubt(doubt: &Doubt, words: Words) -> String {
    let text = words.get(&format!("doubt.{}", doubt.code));
    match &doubt.meter {
        Some(meter) => words.say("doubt.on", &[("text", &text), ("meter", meter)]),
        None => text,
    }
}

pub fn line_title(line: &Line, words: Words) -> String {
    let kind = words.say(
        &format!("line.{}", line.kind),
        &[("name", &line.name.as_deref().unwrap_or_default())],
    );
    line.band
        .as_ref()
        .map_or_else(|| kind.clone(), |band| format!("{kind}, {band}"))
}

/// Its dates, if they are not the statement's, and how it came about.
pub fn line_note(statement: &Statement, line: &Line, words: Words) -> String {
    let dates = (line.span() != statement.span()).then(|| words.period(line.from, line.to));
    let working = line
        .basis
        .iter()
        .map(|basis| basis_in_words(basis, line, words));
    Vec::from_iter(dates.into_iter().chain(working)).join("; ")
}

fn basis_in_words(basis: &Basis, line: &Line, words: Words) -> String {
    let size = |number: &Number| words.quantity(*number);
    let exact = |number: &Number| words.number(*number);
    // The quantity of a monthly charge is its months already.
    let times = if line.unit == "month" { "" } else { "× " };
    match basis {
        Basis::Peak { time, minutes } => {
            let peak = time.map_or_else(
                || words.get("line.estimated_peak"),
                |it| words.say("line.peak", &[("time", &words.minute(it))]),
            );
            if *minutes == 15 {
                peak
            } else {
                format!("{peak}, {minutes} min")
            }
        }
        Basis::NoPeak => words.get("chart.missing"),
        Basis::Ratchet {
            peak,
            percent,
            earlier,
        } => words.say(
            "line.ratchet",
            &[
                ("percent", &words.percent(*percent)),
                ("earlier", &size(earlier)),
                ("peak", &size(peak)),
            ],
        ),
        Basis::AtLeast { actual } => words.say("line.at_least", &[("actual", &size(actual))]),
        Basis::Allowance {
            kvarh,
            free_ratio,
            kwh,
        } => words.say(
            "line.allowance",
            &[
                ("kvarh", &size(kvarh)),
                ("ratio", &exact(free_ratio)),
                ("kwh", &size(kwh)),
            ],
        ),
        Basis::Step {
            from,
            to: Some(to),
            whole,
        } => words.say(
            "line.step",
            &[
                ("whole", &size(whole)),
                ("from", &size(from)),
                ("to", &size(to)),
            ],
        ),
        Basis::Step {
            from,
            to: None,
            whole,
        } => words.say(
            "line.last_step",
            &[("whole", &size(whole)), ("from", &size(from))],
        ),
        Basis::Proportion { own, all } => format!("× {} / {}", size(own), size(all)),
        Basis::FilePrice {
            mean,
            factor,
            margin,
        } => words.say(
            "line.file_price",
            &[
                ("mean", &exact(mean)),
                ("factor", &exact(factor)),
                ("margin", &exact(margin)),
            ],
        ),
        Basis::Minimum { minimum, net } => format!("{} − {}", exact(minimum), exact(net)),
        Basis::PartOfMonth { days, of } => format!(
            "{times}{}",
            words.say("line.days", &[("days", &size(days)), ("all", of)])
        ),
        Basis::Months(months) => format!(
            "{times}{}",
            words.say("line.months", &[("months", &size(months))])
        ),
        Basis::Days(days) => format!(
            "{times}{}",
            words.say("line.each_day", &[("days", &size(days))])
        ),
    }
}

/// An estimate has a star.
pub fn reading(level: Option<Number>, is_estimated: bool, words: Words) -> String {
    let star = if is_estimated { "*" } else { "" };
    level.map_or("–".to_owned(), |level| {
        format!("{}{star}", words.quantity(level))
    })
}

pub fn share(meter: &MeterUse, words: Words) -> String {
    meter
        .fraction
        .clone()
        .unwrap_or_else(|| words.number(meter.share))
}

/// Its counter unless that is active import, its serial number, and its dates if they are not the statement's.
pub fn meter_note(
    statement: &Statement,
    meter: &MeterUse,
    counter: Option<&CounterUse>,
    words: Words,
) -> Vec<String> {
    let counter = counter.map(|it| format!("{}, {}", it.counter, it.unit));
    let serial = meter
        .serial
        .as_ref()
        .map(|serial| words.say("meter.serial", &[("serial", serial)]));
    let is_throughout = meter.from == statement.from && meter.to == statement.to;
    counter
        .into_iter()
        .chain(serial)
        .chain((!is_throughout).then(|| words.period(meter.from, meter.to)))
        .collect()
}

pub fn what_broke(it: &Interruption, words: Words) -> String {
    let known = words.find(&format!("meter.{}", it.kind));
    known.map_or_else(|| words.get("meter.counter_jump"), str::to_owned)
}

/// How well the energy is known.
pub fn meter_remarks(statement: &Statement, words: Words) -> Vec<String> {
    let mut remarks = Vec::new();
    if statement
        .readings()
        .any(|(it, _)| it.opening_estimated || it.closing_estimated)
    {
        remarks.push(words.get("meter.interpolated"));
    }
    for meter in &statement.meters {
        remarks.extend(meter.breaks.iter().map(|it| {
            words.say(
                "meter.break",
                &[
                    ("meter", &meter.meter),
                    ("what", &what_broke(it, words)),
                    ("before", &words.quantity(it.before_kwh)),
                    ("from", &words.minute(it.from)),
                    ("after", &words.quantity(it.after_kwh)),
                    ("to", &words.minute(it.to)),
                ],
            )
        }));
    }
    if !statement.estimated_kwh.is_zero() {
        remarks.push(words.say(
            "meter.spread",
            &[("kwh", &words.quantity(statement.estimated_kwh))],
        ));
    }
    if statement.missing_intervals > 0 {
        remarks.push(words.say("meter.missing", &[("count", &statement.missing_intervals)]));
    }
    remarks
}

/// What it is split by, the tenant's basis of all, the whole, and the tenant's part.
pub fn pool_cells(statement: &Statement, pool: &PoolShare, words: Words) -> [String; 4] {
    let split = match (pool.kind, pool.split.as_str()) {
        (PoolKind::Solar, _) => words.get("pool.load"),
        (_, "equal") => words.get("pool.equal"),
        (_, "use") => words.get("pool.use"),
        (_, figure) => figure.to_owned(),
    };
    let size = |number: Number| match pool.kind {
        PoolKind::Cost => amount(statement, number, words),
        PoolKind::Energy | PoolKind::Solar => format!("{} kWh", words.quantity(number)),
    };
    [
        if pool.counts_days {
            words.say("pool.days", &[("split", &split)])
        } else {
            split
        },
        match pool.kind {
            PoolKind::Solar => String::new(),
            _ => format!(
                "{} / {}",
                words.quantity(pool.basis),
                words.quantity(pool.basis_of_all)
            ),
        },
        size(pool.whole),
        size(pool.part),
    ]
}

pub fn pool_dates(statement: &Statement, pool: &PoolShare, words: Words) -> String {
    match pool.from == statement.from && pool.to == statement.to {
        true => String::new(),
        false => words.period(pool.from, pool.to),
    }
}

/// Empty unless it is an invoice or a credit note.
pub fn payment(statement: &Statement, words: Words) -> Vec<String> {
    let Some(issue) = statement
        .issue
        .as_ref()
        .filter(|_| !statement.total.is_zero())
    else {
        return Vec::new();
    };
    if statement.total.0.is_sign_negative() {
        return vec![words.say(
            "pay.credit",
            &[("amount", &amount(statement, -statement.total, words))],
        )];
    }
    let total = amount(statement, statement.total, words);
    let mut lines = vec![words.say(
        "pay.by",
        &[
            ("amount", &total),
            ("due", &words.date(issue.due)),
            ("number", &issue.number),
        ],
    )];
    if let Some(iban) = &statement.issuer.iban {
        let signs = Vec::from_iter(iban.chars().filter(|sign| !sign.is_whitespace()));
        let groups = Vec::from_iter(signs.chunks(4).map(String::from_iter));
        lines.push(words.pair("IBAN", &groups.join(" ")));
        let holder = Some(&statement.issuer.party.name).filter(|name| !name.is_empty());
        lines.extend(holder.map(|name| words.pair(&words.get("pay.holder"), name)));
    }
    lines
}

/// The mail that carries an invoice.
pub struct Letter {
    pub subject: String,
    pub body: String,
}

/// An invoice that was `voided_by` a credit note before it went asks for no payment.
pub fn letter(statement: &Statement, voided_by: Option<&str>) -> Letter {
    let words = Words::of(statement.language);
    let title = title(statement, words);
    let subject = subject(statement, words);
    let paragraphs = [
        words.say("mail.greeting", &[("tenant", &statement.tenant)]),
        words.say("mail.attached", &[("title", &title), ("subject", &subject)]),
        standing(statement, words).unwrap_or_default(),
        match voided_by {
            Some(number) => words.say("mail.voided", &[("number", &number)]),
            None => payment(statement, words).join("\n"),
        },
        format!(
            "{}\n{}",
            words.get("mail.closing"),
            statement.issuer.party.name
        ),
    ];
    Letter {
        subject: format!("{title} – {subject}"),
        body: Vec::from_iter(paragraphs.into_iter().filter(|it| !it.is_empty())).join("\n\n"),
    }
}
