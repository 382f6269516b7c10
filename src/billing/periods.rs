//! A tenant's periods: the cycle's, cut where it moves in or out, or changes its cycle.

use super::calendar::cycles;
use crate::{
    config::billing::{Cycle, Lease, Tenant},
    model::{Span, Time, Zone, time::QUARTER},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    /// An end that is not on a quarter-hour is a reading's time.
    pub span: Span,
    /// Otherwise it waits for its closing reading.
    pub has_end: bool,
}

/// An unbroken time in which a tenant is there on one cycle.
pub struct Spell<'a> {
    pub span: Span,
    pub cycle: Cycle,
    /// Whose readings make its periods, on that cycle.
    pub first_meter: &'a str,
}

/// The tenant's leases, each with its time within `span`.
pub fn leases_in(tenant: &Tenant, span: Span, zone: Zone) -> impl Iterator<Item = (&Lease, Span)> {
    let leases = tenant.leases.iter();
    leases
        .map(move |lease| (lease, lease.dates.span(zone).within(span)))
        .filter(|(_, own)| !own.is_empty())
}

/// From the first to the last moment in `span` at which the tenant is there.
pub fn stay_within(tenant: &Tenant, span: Span, zone: Zone) -> Option<Span> {
    leases_in(tenant, span, zone)
        .map(|(_, own)| own)
        .reduce(Span::joined)
}

/// Joins the times that follow one another and have the same value.
pub fn merged<T>(
    items: impl IntoIterator<Item = (T, Span)>,
    is_same: impl Fn(&T, &T) -> bool,
) -> Vec<(T, Span)> {
    let mut runs: Vec<(T, Span)> = Vec::new();
    for (item, span) in items {
        match runs
            .iter_mut()
            .rfind(|(known, run)| run.to == span.from && is_same(known, &item))
        {
            Some((_, run)) => run.to = span.to,
            None => runs.push((item, span)),
        }
    }
    runs
}

pub fn spells(tenant: &Tenant, zone: Zone) -> Vec<Spell<'_>> {
    let is_same = |a: &&Lease, b: &&Lease| {
        a.cycle == b.cycle && (a.cycle != Cycle::Readings || a.shares[0].meter == b.shares[0].meter)
    };
    let runs = merged(leases_in(tenant, Span::ALWAYS, zone), is_same).into_iter();
    runs.map(|(lease, span)| Spell {
        span,
        cycle: lease.cycle,
        first_meter: &lease.shares[0].meter,
    })
    .collect()
}

impl Spell<'_> {
    /// The whole periods that touch `span`. `readings` are the first meter's, in order, with the last one before `span`.
    pub fn periods(&self, span: Span, readings: &[Time], zone: Zone) -> Vec<Period> {
        let span = span.within(self.span);
        let mut periods = match self.cycle {
            _ if span.is_empty() => Vec::new(),
            Cycle::Months { months, from } => {
                let whole = cycles(months, from, span, zone);
                whole
                    .map(|it| Period {
                        span: it.within(self.span),
                        has_end: true,
                    })
                    .collect()
            }
            Cycle::Readings => self.between(readings, zone),
        };
        periods.retain(|period| {
            period.span.on_quarters().overlaps(span) || period.span.overlaps(span)
        });
        periods
    }

    fn between(&self, readings: &[Time], zone: Zone) -> Vec<Period> {
        let is_inside = |time: &Time| self.span.from < *time && time.ceil(QUARTER) < self.span.to;
        let mut edges = Vec::from_iter(readings.iter().copied().filter(is_inside));
        // Of several in one quarter-hour, the last counts.
        edges.reverse();
        edges.dedup_by_key(|time| time.ceil(QUARTER));
        edges.reverse();
        // Nothing is known of the time before a meter's first reading, which is the tenant's arrival.
        let starts_with_a_reading = readings.first().is_some_and(|first| {
            let is_on_first_day = first.local(zone).date() == self.span.from.local(zone).date();
            is_inside(first) && (self.span.from == Time::EARLIEST || is_on_first_day)
        });
        if !starts_with_a_reading {
            edges.insert(0, self.span.from);
        }
        edges.push(self.span.to);
        let period = |pair: &[Time]| Period {
            span: Span {
                from: pair[0],
                to: pair[1],
            },
            has_end: pair[1] < Time::LATEST,
        };
        edges.windows(2).map(period).collect()
    }
}

impl Period {
    /// The quarter-hours of it that start in `range`.
    pub fn cut(self, range: Span) -> Option<Span> {
        let range = range.on_quarters();
        let own = self.span.on_quarters();
        own.overlaps(range).then(|| Span {
            from: if range.from > own.from {
                range.from
            } else {
                self.span.from
            },
            to: if range.to < own.to {
                range.to
            } else {
                self.span.to
            },
        })
    }

    pub fn ends_in(self, month: Span) -> bool {
        self.has_end && month.contains(self.span.to - 1)
    }
}
