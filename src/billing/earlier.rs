//! Reads the periods with which a tenant's use is compared.

use std::rc::Rc;

use jiff::ToSpan;

use super::{
    account::{Earlier, Use},
    calendar::{days, days_in},
    doubts::leap,
    load::{past, total_in},
    loads::Loads,
    local::Local,
    number::Number,
    periods::stay_within,
    statement::Previous,
};
use crate::{
    config::billing::Tenant,
    model::{Result, Span, Time, time::DAY},
    tree::{Flow, Weighted},
};

/// Fewer days of moving in say nothing about the months that follow.
const SHORTEST_FIRST_PERIOD: i64 = 7 * DAY;

/// None unless all of `import` is known.
pub fn use_of(
    loads: &Loads<'_>,
    import: &Flow,
    own_energy: Weighted,
    span: Span,
) -> Result<Option<Rc<Use>>> {
    let zone = loads.zone();
    let is_over = past(span, loads.now).len() == span.quarter_count();
    if !is_over || import.energy.is_empty() || import.marks.iter().any(|mark| mark.is_unknown()) {
        return Ok(None);
    }
    let daily = days(span.on_quarters(), zone)
        .into_iter()
        .map(|(_, it)| Number::of_energy(total_in(&import.energy, &it)));
    let energy = import.total();
    Ok(Some(Rc::new(Use {
        days: days_in(span.on_quarters(), zone),
        own_energy,
        energy,
        chart: Previous {
            from: Local::new(span.from, zone),
            to: Local::new(span.to, zone),
            energy_kwh: Number::of_energy(energy)?,
            daily_kwh: daily.collect::<Result<_>>()?,
        },
    })))
}

/// `used` is the use in `span`, and `use_in` gives that of another time.
pub fn earlier(
    loads: &Loads<'_>,
    tenant: &Tenant,
    span: Span,
    used: Option<&Use>,
    use_in: &dyn Fn(Span) -> Result<Option<Rc<Use>>>,
) -> Result<Earlier> {
    let zone = loads.zone();
    let period_at = |time: Time| -> Result<Option<Span>> {
        let periods = loads.periods(
            tenant,
            Span {
                from: time,
                to: time + 1,
            },
            &|_| true,
        )?;
        Ok(periods
            .into_iter()
            .map(|it| it.span)
            .find(|it| it.contains(time) && it.from > Time::EARLIEST))
    };
    let start = period_at(span.from)?.map_or(span.from, |whole| whole.from);
    let is_long_enough = |before: &Span| {
        let was_there = stay_within(
            tenant,
            Span {
                from: before.from - 1,
                to: before.from,
            },
            zone,
        )
        .is_some();
        was_there || before.to - before.from >= SHORTEST_FIRST_PERIOD
    };
    let mut found = Earlier::default();
    if let Some(before) = period_at(start - 1)?.filter(is_long_enough) {
        found.previous = use_in(Span {
            to: start,
            ..before
        })?;
    }
    if used.is_some_and(|used| leap(used, &found).is_some()) {
        let a_year_back =
            |time: Time| Time::from_local(time.local(zone).saturating_sub(1.year()), zone);
        let last_year = Span {
            from: a_year_back(span.from),
            to: a_year_back(span.to),
        }
        .on_quarters();
        if stay_within(tenant, last_year, zone) == Some(last_year) {
            found.year_before = use_in(last_year)?;
        }
    }
    Ok(found)
}

/// By the tenant's own use, without its pools.
pub fn is_unusual<'a>(loads: &Loads<'a>, tenant: &'a Tenant, period: Span) -> Result<bool> {
    let use_in = |span: Span| {
        let import = loads.own(tenant, span, &[])?.import;
        use_of(loads, &import, import.total(), span)
    };
    let Some(used) = use_in(period)? else {
        return Ok(false);
    };
    Ok(leap(
        &used,
        &earlier(loads, tenant, period, Some(&used), &use_in)?,
    )
    .is_some())
}
