//! Energy used per interval, in the site's local time.

use super::{Field, Sheet, Style, destination::Out, records::Query};
use crate::{
    config::Config,
    ledger::{Micro, Quality, Series, Usage, to_exact},
    model::{
        Result, Span, Time, Zone,
        channel::{self, ELECTRICAL},
        named_enum,
        time::{DAY, HOUR, QUARTER},
    },
    store::{Database, ledger::ledgers},
    tree::Reader,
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

/// Checks the name of a counter whose intervals are asked for.
pub fn parse_counter(name: &str) -> Result<String, String> {
    if !channel::is_well_formed(name) || !channel::is_counter(name) {
        Err("give a channel that ends in _kwh, _kvarh, _kvah or _m3, such as water_m3".to_owned())
    } else if !channel::is_judged(name) {
        Err(
            "a partial counter has no intervals; `meterlog export readings` has its values"
                .to_owned(),
        )
    } else {
        Ok(name.to_owned())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interval {
    pub span: Span,
    /// The known advance of each counter that was asked for.
    pub energy: Vec<Option<Micro>>,
    pub quality: Quality,
}

impl Interval {
    /// The quarter-hour at `index` of each counter's series.
    fn of(start: Time, counters: &[Series], index: usize) -> Self {
        let usages = counters
            .iter()
            .map(|series| series[index].map(|quarter| quarter.usage));
        let qualities = usages.clone().flatten().map(|usage| usage.quality);
        Self {
            span: Span {
                from: start,
                to: start + QUARTER,
            },
            energy: usages.map(|usage| usage.and_then(Usage::known)).collect(),
            quality: qualities.reduce(Quality::and).unwrap_or(Quality::Missing),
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

/// How intervals are cut, and of which counters.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    pub channels: &'a [&'a str],
    pub every: Every,
    pub zone: Zone,
}

/// Visits one meter's intervals. An end of `span` that is left open is where its data ends.
pub fn each(
    database: &Database,
    config: &Config,
    meter: &str,
    mut span: Span,
    layout: Layout<'_>,
    visit: &mut dyn FnMut(Interval) -> Result<()>,
) -> Result<()> {
    let Layout {
        channels,
        every,
        zone,
    } = layout;
    if span.from == Span::ALWAYS.from || span.to == Span::ALWAYS.to {
        let Some(extent) = Reader::new(database, config).extent(meter, channels)? else {
            return Ok(());
        };
        let extent = every.widen(extent, zone);
        if span.from == Span::ALWAYS.from {
            span.from = extent.from;
        }
        if span.to == Span::ALWAYS.to {
            span.to = extent.to;
        }
    }
    let mut filling: Option<(i64, Interval)> = None;
    for piece in span.pieces(32 * DAY) {
        let reader = Reader::new(database, config);
        let series = |channel: &&str| reader.series(meter, channel, piece);
        let counters =
            database.snapshot(|| channels.iter().map(series).collect::<Result<Vec<_>>>())?;
        let starts = (piece.from.ceil(QUARTER).0..piece.to.0).step_by(QUARTER as usize);
        for (index, start) in starts.map(Time).enumerate() {
            let key = every.key(start, zone);
            let quarter = Interval::of(start, &counters, index);
            match &mut filling {
                Some((filling_key, interval)) if *filling_key == key => interval.extend(quarter),
                _ => filling
                    .replace((key, quarter))
                    .map_or(Ok(()), |(_, done)| visit(done))?,
            }
        }
    }
    filling.map_or(Ok(()), |(_, last)| visit(last))
}

/// The electrical counters have their columns before `quality`, and the `others` after it.
pub fn write(
    database: &Database,
    config: &Config,
    query: &Query,
    every: Every,
    others: &[String],
    style: Style,
    out: Out<'_>,
) -> Result<()> {
    let mut meters = Vec::from_iter(query.meter.clone());
    if meters.is_empty() {
        meters.extend(config.meters.iter().map(|meter| meter.name.clone()));
        let stored = ledgers::meters(database)?.into_iter();
        meters.extend(
            stored.filter(|name| !config.has_meter(name) && config.tree.renamed(name).is_none()),
        );
    }
    let mut channels = ELECTRICAL.to_vec();
    for other in others {
        if !channels.contains(&other.as_str()) {
            channels.push(other);
        }
    }
    let (electrical, others) = channels.split_at(ELECTRICAL.len());
    let columns = [&["meter", "start", "end"], electrical, &["quality"], others].concat();
    let mut sheet = Sheet::new("Intervals", &columns, style, out)?;
    let layout = Layout {
        channels: &channels,
        every,
        zone: style.zone,
    };
    for meter in &meters {
        each(
            database,
            config,
            meter,
            query.span,
            layout,
            &mut |interval| {
                let mut amounts = interval
                    .energy
                    .iter()
                    .map(|amount| Field::maybe(amount.map(to_exact), Field::Number));
                let mut row = Vec::with_capacity(columns.len());
                row.extend([
                    Field::text(meter),
                    Field::Local(interval.span.from),
                    Field::Local(interval.span.to),
                ]);
                row.extend(amounts.by_ref().take(electrical.len()));
                row.push(Field::text(interval.quality));
                row.extend(amounts);
                sheet.row(&row)
            },
        )?;
    }
    sheet.finish()
}
