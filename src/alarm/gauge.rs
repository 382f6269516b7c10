//! The value that a limit is held against.

use rust_decimal::Decimal;

use crate::{
    billing::{Biller, unaccounted_percent},
    config::{Config, Limit, PROJECTED_DEMAND, UNACCOUNTED},
    model::{
        Exact, Result, Span, Time,
        channel::{self, ACTIVE_IMPORT, ACTIVE_POWER},
        time::{DAY, HOUR, QUARTER},
    },
    policy::Level,
    store::{Database, ledger::intervals},
    uplink::Live,
};

fn decimal(value: Exact) -> Option<Decimal> {
    let power = Decimal::from(10i64.checked_pow(value.exponent().max(0).unsigned_abs())?);
    Decimal::try_new(value.units(), value.exponent().min(0).unsigned_abs())
        .ok()?
        .checked_mul(power)
}

fn exact(value: Decimal, places: u32) -> Option<Exact> {
    value.round_dp(places).to_string().parse().ok()
}

fn latest(live: &Live, meter: &str, channel: &str) -> Option<(Time, Exact)> {
    let unstored = live.unstored.get(meter).and_then(|it| it.latest(channel));
    unstored.or_else(|| stored(live, meter, channel))
}

fn stored(live: &Live, meter: &str, channel: &str) -> Option<(Time, Exact)> {
    live.meters
        .get(meter)
        .filter(|it| it.online)?
        .latest(channel)
}

/// When the newest of a meter's parts gave what the limit rests on. None if any of them is silent.
pub fn time_of(config: &Config, live: &Live, limit: &Limit, meter: &str) -> Option<Time> {
    let channel = if limit.channel == PROJECTED_DEMAND {
        ACTIVE_POWER
    } else {
        &limit.channel
    };
    let mut parts = config.tree.position(meter).parts.iter();
    parts.try_fold(Time::EARLIEST, |newest, (part, _)| {
        Some(newest.max(latest(live, part, channel)?.0))
    })
}

fn weighted(
    config: &Config,
    meter: &str,
    mut of: impl FnMut(&str) -> Option<Decimal>,
) -> Option<Decimal> {
    let mut parts = config.tree.position(meter).parts.iter();
    parts.try_fold(Decimal::ZERO, |sum, (part, weight)| {
        sum.checked_add(of(part)?.checked_mul(*weight)?)
    })
}

/// Of a channel that the meter itself gives.
pub fn shown(config: &Config, live: &Live, meter: &str, channel: &str) -> Option<Exact> {
    exact(
        weighted(config, meter, |part| {
            decimal(latest(live, part, channel)?.1)
        })?,
        6,
    )
}

/// The quarter-hour's mean power, if the load stays as it is. After 10 minutes and 25 kWh, 60 kW make 4 x (25 + 5) = 120 kW.
pub fn projected(
    config: &Config,
    database: &Database,
    live: &Live,
    meter: &str,
) -> Result<Option<Exact>> {
    let mut failure = None;
    let of_part = |part: &str| {
        let (time, kw) = latest(live, part, ACTIVE_POWER)?;
        let from = time.floor(QUARTER);
        let quarter = Span {
            from,
            to: from + QUARTER,
        };
        let series = intervals::series(database, part, ACTIVE_IMPORT, quarter)
            .map_err(|why| failure = Some(why))
            .ok()?;
        let so_far = series[0].and_then(|it| it.usage.known());
        // The ledger has come as far as the counter's last reading, which another job may have made.
        let counted_to = so_far
            .and(stored(live, part, ACTIVE_IMPORT))
            .map_or(from, |(time, _)| time.clamp(from, quarter.to));
        let to_come = decimal(kw.max(Exact::ZERO))?
            .checked_mul((quarter.to - counted_to).into())?
            / Decimal::from(QUARTER);
        to_come.checked_add(Decimal::new(so_far.unwrap_or(0), 6) * Decimal::from(HOUR / QUARTER))
    };
    let projected = weighted(config, meter, of_part);
    failure.map_or(
        Ok(projected.and_then(|it| exact(it.max(Decimal::ZERO), 2))),
        Err,
    )
}

/// Over the last 24 finished hours.
pub fn unaccounted(
    config: &Config,
    database: &Database,
    meter: &String,
    now: Time,
) -> Result<Option<Exact>> {
    let offset = now.offset_in(config.site.zone);
    let to = (now + offset).floor(HOUR) - offset;
    let percent = || {
        unaccounted_percent(
            &Biller::new(database, config, now)?,
            meter,
            Span { from: to - DAY, to },
        )
    };
    Ok(database.snapshot(percent)?.and_then(|it| exact(it, 2)))
}

pub fn level(
    config: &Config,
    limit: &Limit,
    meter: &str,
    value: Option<Exact>,
    now: Time,
) -> Level {
    let Some(value) = value else {
        return Level::Unknown;
    };
    let unit = Some(channel::unit(&limit.channel))
        .filter(|it| !it.is_empty())
        .map_or(String::new(), |it| format!(" {it}"));
    let is = format!(
        "{} of meter {} is {value}{unit}",
        limit.channel,
        config.described(meter)
    );
    if !limit.when.holds(now.local(config.site.zone)) {
        return Level::Back(format!("It is outside this alarm's times; {is}."));
    } else if limit.is_cleared_by(value) {
        return Level::Back(format!("Back within its limit: {is}."));
    } else if !limit.is_passed_by(value) {
        return Level::Near;
    }
    let advice = match &*limit.channel {
        PROJECTED_DEMAND if limit.is_upper => {
            let end = (now + 1).ceil(QUARTER).local(config.site.zone);
            format!("Shed load before {} to keep this quarter-hour's demand down", end.strftime("%H:%M"))
        }
        UNACCOUNTED => "Look for a load without a meter, or a meter that is wired wrongly; `meterlog balance` has the figures".to_owned(),
        _ => format!("`meterlog read {meter}` shows what the meter sees now"),
    };
    Level::Beyond(format!(
        "{is}, {} {}{unit}. {advice}.",
        limit.side(),
        limit.level
    ))
}

#[cfg(test)]
mod tests;
