//! A building in Rome with a real database, for the tests of bills.

use std::collections::BTreeMap;

use jiff::civil::DateTime;
use tempfile::TempDir;

use super::rome;
use crate::{
    billing::{self, Asked, Balance, Biller, LineKind, Statement, parse_month},
    config::Config,
    invoicing::{self, Drafts, Issuing},
    model::{
        Exact, Span, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
        time::QUARTER,
    },
    policy::OnConflict,
    recording::Import,
    store::{Database, Staging},
};

/// A counter's readings, in Wh.
pub type Levels = BTreeMap<Time, i64>;

/// A local time such as `06-15` or `06-15 10:30`; without a year it is in 2026.
pub fn local(text: &str) -> Time {
    let year = if &text[2..3] == "-" { "2026-" } else { "" };
    Time::parse(&format!("{year}{text}"), rome()).unwrap()
}

pub fn between(from: &str, to: &str) -> Span {
    Span {
        from: local(from),
        to: local(to),
    }
}

pub fn month(text: &str) -> Asked {
    Asked::Month(parse_month(&format!("2026-{text}")).unwrap())
}

/// A reading at every quarter-hour of a load that is given in W.
pub fn counted(span: Span, mut watts: impl FnMut(DateTime) -> i64) -> Levels {
    let mut level = 1_000_000;
    let mut levels = Levels::from([(span.from, level)]);
    for quarter in span.pieces(QUARTER) {
        level += watts(quarter.from.local(rome())) / 4;
        levels.insert(quarter.to, level);
    }
    levels
}

pub fn june(watts: impl FnMut(DateTime) -> i64) -> Levels {
    counted(between("06-01", "07-01"), watts)
}

/// `day` W from 8 to 18, and `night` W otherwise.
pub fn shift(day: i64, night: i64) -> impl Fn(DateTime) -> i64 + Copy {
    move |time| {
        if (8..18).contains(&time.hour()) {
            day
        } else {
            night
        }
    }
}

/// Without the readings strictly between those times.
pub fn silent(mut levels: Levels, from: &str, to: &str) -> Levels {
    let gap = between(from, to);
    levels.retain(|time, _| *time <= gap.from || *time >= gap.to);
    levels
}

/// Takes whole kWh.
pub fn by_hand(readings: &[(&str, i64)]) -> Levels {
    readings
        .iter()
        .map(|(time, kwh)| (local(time), 1000 * kwh))
        .collect()
}

pub struct Estate {
    pub config: Config,
    pub database: Database,
    pub now: Time,
    text: String,
    folder: TempDir,
}

impl Estate {
    /// There is a tariff `t` with these `prices`, at 0.25 a kWh unless they say otherwise.
    pub fn new(prices: &str, text: &str) -> Self {
        let first_entry = prices.split("[[").next().unwrap();
        let energy = if first_entry.contains("energy") {
            ""
        } else {
            "energy = 0.25"
        };
        let text = format!(
            "{text}\n[site]\nid = \"s\"\ntimezone = \"Europe/Rome\"\n[[tariff]]\nname = \"t\"\ncurrency = \"EUR\"\n{energy}\n{prices}\n"
        );
        let folder = tempfile::tempdir().unwrap();
        Self {
            config: Config::parse(&text, &folder.path().join("meterlog.toml")).unwrap(),
            database: Database::temporary().unwrap(),
            now: local("12-15"),
            text,
            folder,
        }
    }

    /// The tenant `Shop` has the meter `shop`.
    pub fn lone_shop(prices: &str, keys: &str) -> Self {
        let tenant =
            format!("[[tenant]]\nname = \"Shop\"\ntariff = \"t\"\nmeters = {{ shop = 1 }}\n{keys}");
        Self::new(prices, &format!("[[meter]]\nname = \"shop\"\n{tenant}"))
    }

    #[track_caller]
    pub fn edit(&mut self, old: &str, new: &str) {
        assert!(self.text.contains(old), "{old}");
        self.text = self.text.replace(old, new);
        self.config = Config::parse(&self.text, &self.folder.path().join("meterlog.toml")).unwrap();
    }

    pub fn add(&mut self, tables: &str) {
        self.edit("[site]", &format!("{tables}\n[site]"));
    }

    /// A file beside the configuration.
    pub fn write(&self, name: &str, content: &str) {
        std::fs::write(self.folder.path().join(name), content).unwrap();
    }

    pub fn feed(&self, meter: &str, levels: &Levels) {
        self.feed_counter(meter, ACTIVE_IMPORT, levels);
    }

    pub fn feed_counter(&self, meter: &str, channel: &str, levels: &Levels) {
        let mut staging = Staging::new().unwrap();
        for (time, wh) in levels {
            staging
                .add(0, meter, *time, &[(channel, Exact::fixed(*wh, 3))])
                .unwrap();
        }
        let import = Import {
            config: &self.config,
            file: "rows.csv",
            rows: staging.rows,
            on_conflict: OnConflict::Replace,
            force: true,
            now: self.now,
        };
        import
            .commit(staging, &self.database, &mut |_, _| {})
            .unwrap();
    }

    /// June of a meter that counts what is positive as import, and what is negative as export.
    pub fn feed_both_ways(&self, meter: &str, watts: impl Fn(DateTime) -> i64) {
        self.feed(meter, &june(|time| watts(time).max(0)));
        self.feed_counter(meter, ACTIVE_EXPORT, &june(|time| (-watts(time)).max(0)));
    }

    pub fn drafts(&self, asked: Asked) -> Drafts {
        invoicing::statements(&self.config, &self.database, asked, None, self.now).unwrap()
    }

    pub fn bills(&self, asked: Asked) -> Vec<Statement> {
        self.drafts(asked).statements
    }

    /// The first tenant's.
    pub fn june(&self) -> Statement {
        self.bills(month("06")).remove(0)
    }

    pub fn balances(&self, asked: Asked) -> Vec<Balance> {
        billing::balances(
            &Biller::new(&self.database, &self.config, self.now).unwrap(),
            asked,
        )
        .unwrap()
    }

    pub fn issuing(&self) -> Issuing<'_> {
        Issuing {
            config: &self.config,
            database: &self.database,
            now: self.now,
            accept: &[],
            after: None,
        }
    }

    /// Gives the invoices of that month of 2026.
    #[track_caller]
    pub fn issue(&self, text: &str) -> Vec<Statement> {
        self.issuing().issue(month(text), None).unwrap().statements
    }
}

/// Each as `kind band quantity = amount`.
pub fn lines(statement: &Statement) -> Vec<String> {
    let lines = statement.lines.iter();
    lines
        .map(|it| {
            format!(
                "{} {} {} = {}",
                it.kind,
                it.band.as_deref().unwrap_or("-"),
                it.quantity,
                it.amount
            )
        })
        .collect()
}

pub fn amounts(statement: &Statement, kind: LineKind) -> Vec<String> {
    let lines = statement.lines.iter().filter(|line| line.kind == kind);
    lines.map(|line| line.amount.to_string()).collect()
}

/// As in `missing shop, unusual`.
pub fn doubts(statement: &Statement) -> String {
    let doubts = statement.doubts.iter();
    let shown = doubts.map(|it| {
        format!("{} {}", it.code, it.meter.as_deref().unwrap_or_default())
            .trim()
            .to_owned()
    });
    Vec::from_iter(shown).join(", ")
}
