//! Energy used per interval, in the site's local time.

use super::{Field, Sheet, Style, destination::Out, records::Query};
use crate::{
    config::Config,
    ledger::{Micro, Quality, Quarter, Usage, to_exact},
    model::{
        Result, Span, Time, Zone, channel, named_enum,
        time::{DAY, HOUR, QUARTER},
    },
    store::{Database, intervals},
};

named_enum! {
    Every { Quarter = "15m", HalfHour = "30m", Hour = "1h", Day = "1d", Month = "1mo" }
}

impl Every {
    /// The same for all quarter-hours of one interval. An hour that repeats is two intervals, but one day.
    fn key(self, start: Time, zone: Zone) -> i64 {
        let floor = |length: i64| start.0 - (start.0 + start.offset_in(zone)).rem_euclid(length);
        match self {
            Self::Quarter => start.0,
            Self::HalfHour => floor(HOUR / 2),
            Self::Hour => floor(HOUR),
            Self::Day => (start.0 + start.offset_in(zone)).div_euclid(DAY),
            Self::Month => {
                let local = start.local(zone);
                i64::from(local.year()) * 12 + i64::from(local.month())
            }
        }
    }

    /// Widens a span of quarter-hours to whole intervals.
    fn widen(self, mut span: Span, zone: Zone) -> Span {
        let splits = |edge: Time| self.key(edge - QUARTER, zone) == self.key(edge, zone);
        while splits(span.from) {
            span.from = span.from - QUARTER;
        }
        while splits(span.to) {
            span.to = span.to + QUARTER;
        }
        span
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub span: Span,
    /// In the order of `channel::ELECTRICAL`.
    pub energy: [Option<Micro>; 4],
    pub quality: Quality,
}

impl Interval {
    fn of(quarter: &Quarter) -> Self {
        let span = Span {
            from: quarter.start,
            to: quarter.start + QUARTER,
        };
        Self {
            span,
            energy: quarter.usage.map(|usage| usage.and_then(Usage::known)),
            quality: quarter.quality(),
        }
    }

    fn extend(&mut self, next: Self) {
        self.span.to = next.span.to;
        self.quality = self.quality.and(next.quality);
        for (sum, more) in self.energy.iter_mut().zip(next.energy) {
            *sum = [*sum, more]
                .into_iter()
                .flatten()
                .reduce(Micro::saturating_add);
        }
    }
}

/// Visits one meter's intervals. An end of `span` that is left open is where its data ends.
pub fn each(
    database: &Database,
    meter: &str,
    span: Span,
    every: Every,
    zone: Zone,
    visit: &mut dyn FnMut(Interval) -> Result<()>,
) -> Result<()> {
    let is_open = (span.from == Span::ALWAYS.from, span.to == Span::ALWAYS.to);
    let extent = if is_open == (false, false) {
        Some(span)
    } else {
        intervals::extent(database, Some(meter))?.map(|extent| every.widen(extent, zone))
    };
    let Some(extent) = extent else { return Ok(()) };
    let span = Span {
        from: if is_open.0 { extent.from } else { span.from },
        to: if is_open.1 { extent.to } else { span.to },
    };
    let mut filling: Option<(i64, Interval)> = None;
    for piece in span.pieces(32 * DAY) {
        for quarter in intervals::quarters(database, &[meter], piece)?
            .iter()
            .flatten()
        {
            let key = every.key(quarter.start, zone);
            match &mut filling {
                Some((filling_key, interval)) if *filling_key == key => {
                    interval.extend(Interval::of(quarter))
                }
                _ => filling
                    .replace((key, Interval::of(quarter)))
                    .map_or(Ok(()), |(_, done)| visit(done))?,
            }
        }
    }
    filling.map_or(Ok(()), |(_, last)| visit(last))
}

pub fn write(
    database: &Database,
    config: &Config,
    query: &Query,
    every: Every,
    style: Style,
    out: Out<'_>,
) -> Result<()> {
    let mut meters: Vec<String> = query.meter.iter().cloned().collect();
    if meters.is_empty() {
        meters = config
            .meters
            .iter()
            .map(|meter| meter.name.clone())
            .collect();
        meters.extend(
            intervals::meters(database)?
                .into_iter()
                .filter(|name| config.meter(name).is_err()),
        );
    }
    let mut sheet = Sheet::new(
        "Intervals",
        &[
            &["meter", "start", "end"],
            &channel::ELECTRICAL[..],
            &["quality"],
        ]
        .concat(),
        style,
        out,
    )?;
    for meter in &meters {
        each(
            database,
            meter,
            query.span,
            every,
            style.zone,
            &mut |Interval {
                      span,
                      energy,
                      quality,
                  }| {
                let [a, b, c, d] =
                    energy.map(|energy| Field::maybe(energy.map(to_exact), Field::Number));
                sheet.row(&[
                    Field::text(meter),
                    Field::Local(span.from),
                    Field::Local(span.to),
                    a,
                    b,
                    c,
                    d,
                    Field::text(quality),
                ])
            },
        )?;
    }
    sheet.finish()
}
