//! The demo's past: three whole months and this one, from the same loads as its live meters.

use jiff::ToSpan;

use crate::{
    billing::Asked,
    config::Config,
    invoicing::Issuing,
    model::{
        DoubtCode, Exact, Named, Result, Span, Time, channel,
        time::{DAY, HOUR, QUARTER},
    },
    policy::OnConflict,
    recording::Import,
    sim::SimMeter,
    store::{Database, Staging},
};

/// What the workshop's earlier meter showed more than today's.
const BEFORE_THE_SWAP: f64 = 40_000.0;

pub fn write(config: &Config, meters: &[SimMeter], now: Time) -> Result<()> {
    let zone = config.site.zone;
    let mut staging = Staging::new()?;
    let today = Time::start_of_day(now.local(zone).date(), zone);
    let stretch = |days_ago: i64, from: i64, to: i64| Span {
        from: today - days_ago * DAY + from * HOUR,
        to: today - days_ago * DAY + to * HOUR,
    };
    // The bakery's silence is estimated afterwards; what passed during the workshop's swap stays unknown.
    let silence = stretch(1, 9, 14);
    let swap = stretch(3, 8, 13);
    let whole = Span {
        from: Span::month_of(now.local(zone).date() - 3.months(), zone).from,
        to: now,
    };
    for (name, meter) in config
        .meters
        .iter()
        .map(|meter| meter.name.as_str())
        .zip(meters)
    {
        let counters = meter
            .profile
            .channels
            .iter()
            .filter(|it| channel::ELECTRICAL.contains(&it.name.as_str()));
        // No finer than the meter, or its first live value might be lower.
        let counters: Vec<(&str, i32)> = counters
            .map(|it| {
                (
                    it.name.as_str(),
                    it.field
                        .count(meter.factors())
                        .map_or(0, Exact::exponent)
                        .max(-3),
                )
            })
            .collect();
        for time in whole.pieces(QUARTER).map(|quarter| quarter.from) {
            if (name == "bakery" && silence.contains(time))
                || (name == "workshop" && swap.contains(time))
            {
                continue;
            }
            let offset = if name == "workshop" && time < swap.from {
                BEFORE_THE_SWAP
            } else {
                0.0
            };
            let value = |&(channel, exponent): &(&'_ str, i32)| {
                let level = meter.load.value(channel, time.0 as f64);
                Exact::new(
                    ((level + if level > 0.0 { offset } else { 0.0 }) / 10f64.powi(exponent))
                        as i64,
                    exponent,
                )
            };
            let values: Vec<(&str, Exact)> = counters
                .iter()
                .filter_map(|it| Some((it.0, value(it)?)))
                .collect();
            staging.add(0, name, time, &values)?;
        }
    }
    let import = Import {
        config,
        file: "the demo's history",
        rows: staging.rows,
        on_conflict: OnConflict::Refuse,
        force: true,
        now,
    };
    import
        .commit(
            staging,
            &Database::open(&config.storage.path)?,
            &mut |_, _| {},
        )
        .map(drop)
}

/// Early in a month the workshop's swap falls into the one before, and `--profile` may choose a
/// coarse meter. Such doubts are accepted, and show on the invoices.
pub fn issue_last_month(config: &Config, now: Time) -> Result<()> {
    let issuing = Issuing {
        config,
        database: &Database::open(&config.storage.path)?,
        now,
        accept: DoubtCode::ALL,
        after: None,
    };
    let last_month = now.local(config.site.zone).date() - 1.month();
    issuing.issue(Asked::Month(last_month), None).map(drop)
}
