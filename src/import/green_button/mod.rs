//! Green Button, the North American utilities' XML: which of its series are read.

mod feed;

use std::{collections::BTreeMap, io::Read};

use feed::{Feed, unsound};

use super::{
    assemble::{Assembler, Given},
    job::{Ids, Job, Output},
};
use crate::{
    ledger::Quality,
    model::{Exact, Failure, Result, Span, Time, channel::ACTIVE_EXPORT},
};

pub const NAME: &str = "green-button";
const MOST_STRETCHES: usize = 100_000;

pub fn is_xml(job: &Job<'_>) -> bool {
    let mut start = Vec::new();
    let _ = job.source.text().take(1024).read_to_end(&mut start);
    matches!(start.trim_ascii_start(), [b'<', next, ..] if next.is_ascii_alphabetic() || b"?!".contains(next))
}

/// Times that have no hole, by their starts.
#[derive(Default)]
struct Stretches(BTreeMap<Time, Time>);

impl Stretches {
    /// The last that begins by `time`.
    fn last_by(&self, time: Time) -> Option<Span> {
        self.0.range(..=time).next_back().map(|(from, to)| Span {
            from: *from,
            to: *to,
        })
    }

    fn add(&mut self, mut span: Span) -> Result<()> {
        while let Some(touching) = self.last_by(span.to).filter(|it| it.to >= span.from) {
            self.0.remove(&touching.from);
            span = span.joined(touching);
        }
        self.0.insert(span.from, span.to);
        match self.0.len() > MOST_STRETCHES {
            true => Err(unsound("has more than the limit of 100,000 holes")),
            false => Ok(()),
        }
    }

    fn covers(&self, span: Span) -> bool {
        self.last_by(span.from).is_some_and(|it| it.to >= span.to)
    }
}

struct Series<'a> {
    /// That of its `UsagePoint`.
    id: &'a str,
    channel: &'static str,
    exponent: i32,
    may_be_level: bool,
    shortest: i64,
}

impl<'a> Series<'a> {
    /// None for one that is passed over.
    fn of(
        feed: &Feed,
        (link, shortest): &'a (String, i64),
        out: &mut Output<'_>,
    ) -> Result<Option<Self>> {
        let kind = feed.type_of(link).ok_or_else(|| {
            unsound("has readings that link to no ReadingType, so their unit is unknown")
        })?;
        let Some(channel) = kind.channel() else {
            out.note(format!(
                "{} is passed over: it is not the electricity taken or given in each interval",
                kind.described()
            ));
            return Ok(None);
        };
        if kind.may_be_level() {
            out.note(format!("{} may be a register's level, and is taken as use only if there is no other; check the months", kind.described()));
        }
        let multiplier = Some(kind.multiplier.unwrap_or(0)).filter(|it| (-12..=12).contains(it));
        let after_point = link.split_once("usagepoint/").unwrap_or_default().1;
        Ok(Some(Self {
            id: after_point.split('/').next().unwrap_or_default(),
            channel,
            exponent: multiplier.ok_or_else(|| unsound("has a powerOfTenMultiplier beyond 12"))?
                as i32
                - 3,
            may_be_level: kind.may_be_level(),
            shortest: *shortest,
        }))
    }

    fn is_beside(&self, other: &Self) -> bool {
        (self.id, self.channel) == (other.id, other.channel)
    }

    fn is_finer_than(&self, other: &Self) -> bool {
        self.is_beside(other) && (1..=other.shortest / 2).contains(&self.shortest)
    }
}

/// A file may give the same use by the hour and by the day. A day gives way to its hours only if it has them all.
struct Choice<'a> {
    all: Vec<Option<Series<'a>>>,
    /// For each series: the time that its readings cover, and that of those which stand in for finer ones.
    covered: Vec<Stretches>,
    standing: Vec<Stretches>,
}

impl<'a> Choice<'a> {
    fn new(job: &Job<'_>, feed: &Feed, mut all: Vec<Option<Series<'a>>>) -> Result<Self> {
        for place in 0..all.len() {
            let has_better = |own: &Series<'_>| {
                own.may_be_level
                    && all
                        .iter()
                        .flatten()
                        .any(|it| it.is_beside(own) && !it.may_be_level)
            };
            if all[place].as_ref().is_some_and(has_better) {
                all[place] = None;
            }
        }
        let empty = || Vec::from_iter(all.iter().map(|_| Stretches::default()));
        let mut choice = Self {
            covered: empty(),
            standing: empty(),
            all,
        };
        if (0..choice.all.len()).any(|place| choice.finer_than(place).next().is_some()) {
            feed.each_reading(job, |place, span, reading, _| {
                reading
                    .value
                    .map_or(Ok(()), |_| choice.covered[place].add(span))
            })?;
            feed.each_reading(job, |place, span, reading, _| {
                match reading.value.is_some() && !choice.has_all_parts(place, span) {
                    true => choice.standing[place].add(span),
                    false => Ok(()),
                }
            })?;
        }
        Ok(choice)
    }

    fn is_finer(&self, fine: usize, coarse: usize) -> bool {
        self.all[fine]
            .as_ref()
            .zip(self.all[coarse].as_ref())
            .is_some_and(|(a, b)| a.is_finer_than(b))
    }

    fn finer_than(&self, place: usize) -> impl Iterator<Item = usize> {
        (0..self.all.len()).filter(move |other| self.is_finer(*other, place))
    }

    fn has_all_parts(&self, place: usize, span: Span) -> bool {
        self.finer_than(place)
            .any(|finer| self.covered[finer].covers(span))
    }

    fn gives_way(&self, place: usize, span: Span) -> bool {
        self.has_all_parts(place, span)
            || (0..self.all.len())
                .any(|other| self.is_finer(place, other) && self.standing[other].covers(span))
    }
}

pub fn read(job: &Job<'_>, out: &mut Output<'_>) -> Result<()> {
    job.refuse_table_flags("Green Button")?;
    let feed = Feed::survey(job, out)?;
    if feed.collections.is_empty() {
        return Err(Failure::input(
            "this is XML or a web page, but has no IntervalBlock of Green Button; download the data as CSV",
        ));
    }
    let all = feed
        .collections
        .iter()
        .map(|it| Series::of(&feed, it, out))
        .collect::<Result<Vec<_>>>()?;
    let choice = Choice::new(job, &feed, all)?;
    let mut ids = Ids::default();
    choice
        .all
        .iter()
        .flatten()
        .try_for_each(|series| ids.see(series.id))?;
    let meters = job.meters_of(&ids, out)?;
    let mut assembler = Assembler::new(job.settings)?;
    let mut row = 0;
    feed.each_reading(job, |place, span, reading, offset| {
        (out.progress)(job.source.size() + offset);
        row += 1;
        let Some((series, meter)) = choice.all[place].as_ref().and_then(|it| Some((it, meters.get(it.id)?))) else {
            return Ok(());
        };
        if choice.gives_way(place, span) {
            out.note("it gives some use in two lengths of interval; the shorter ones count where none of them is missing".to_owned());
            return Ok(());
        }
        let value = reading.value.map(|it| if series.channel == ACTIVE_EXPORT { it.abs() } else { it });
        let given = Given {
            row,
            time: span.from,
            length: Some(span.to - span.from),
            amount: value.and_then(|it| Exact::new(it.units(), it.exponent() + series.exponent)),
            quality: if reading.is_estimated { Quality::Estimated } else { Quality::Measured },
            is_power: false,
        };
        out.parsed.rows += 1;
        assembler.add((meter, job.redirected(series.channel)?, ""), given)
    })?;
    out.add_intervals(assembler)
}
