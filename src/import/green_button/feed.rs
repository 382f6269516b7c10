//! Green Button, the North American utilities' XML. A block of readings links to a `MeterReading`, and that to the
//! `ReadingType` which gives its unit and direction. They come in any order, so the first pass only follows the links.

use std::io::Read;

use super::{
    assemble::{Assembler, Given},
    job::{Ids, Job, Output},
    quoted,
    source::Text,
    xml::{Tag, Xml},
};
use crate::{
    ledger::Quality,
    model::{
        Exact, Failure, Result, Span, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
    },
};

pub const NAME: &str = "green-button";
const MOST_LINKED: usize = 1000;
const MOST_RUNS: usize = 1_000_000;
const LONGEST_LINK: usize = 1000;
const WATT_HOURS: i64 = 72;
/// The codes of `accumulationBehaviour` for what a register shows.
const LEVELS: [i64; 3] = [1, 3, 9];
const GASES: [i64; 2] = [7, 8];
/// The codes of `quality` from "manually edited" to "projected".
const NOT_MEASURED: std::ops::RangeInclusive<i64> = 7..=12;

pub fn is_xml(job: &Job<'_>) -> bool {
    let mut start = Vec::new();
    let _ = job.source.text().take(1024).read_to_end(&mut start);
    matches!(start.trim_ascii_start(), [b'<', next, ..] if next.is_ascii_alphabetic() || b"?!".contains(next))
}

fn unsound(what: &str) -> Failure {
    Failure::input(format!(
        "this Green Button file {what}; download it again, or as CSV"
    ))
}

fn number(xml: &Xml<Text<'_>>) -> Result<i64> {
    let text = xml.text().trim();
    let whole = text.parse::<Exact>().ok().and_then(|it| it.in_units_of(0));
    whole.ok_or_else(|| {
        unsound(&format!(
            "has {} where a whole number belongs",
            quoted(text)
        ))
    })
}

#[derive(Clone, Copy, Default)]
struct ReadingType {
    unit: Option<i64>,
    direction: Option<i64>,
    multiplier: Option<i64>,
    accumulation: Option<i64>,
    commodity: Option<i64>,
}

impl ReadingType {
    fn channel(self) -> Option<&'static str> {
        let is_use = !self.accumulation.is_some_and(|it| LEVELS.contains(&it))
            && !self.commodity.is_some_and(|it| GASES.contains(&it));
        match self.direction.unwrap_or(1) {
            _ if self.unit != Some(WATT_HOURS) || !is_use => None,
            0 | 1 => Some(ACTIVE_IMPORT),
            19 => Some(ACTIVE_EXPORT),
            _ => None,
        }
    }
}

#[derive(Default)]
struct Reading {
    start: Option<i64>,
    duration: Option<i64>,
    value: Option<Exact>,
    is_estimated: bool,
}

impl Reading {
    /// Takes in an element that closes. Gives the reading once that is whole.
    fn follow(&mut self, xml: &Xml<Text<'_>>) -> Result<Option<(Span, Self)>> {
        if xml.is("/IntervalReading/timePeriod/start") {
            self.start = Some(number(xml)?);
        } else if xml.is("/IntervalReading/timePeriod/duration") {
            self.duration = Some(number(xml)?);
        } else if xml.is("/IntervalReading/value") && !xml.text().trim().is_empty() {
            let value = xml.text().trim().parse();
            self.value = Some(
                value.map_err(|_| unsound(&format!("has {} for a value", quoted(xml.text()))))?,
            );
        } else if xml.is("/ReadingQuality/quality") {
            self.is_estimated |= NOT_MEASURED.contains(&number(xml)?);
        } else if xml.is("/IntervalBlock/IntervalReading") {
            let span = self.start.zip(self.duration).and_then(|(start, duration)| {
                Some(Span {
                    from: Time(start),
                    to: Time(start.checked_add(duration)?),
                })
                .filter(|it| Span::ALWAYS.contains(it.from) && duration >= 0)
            });
            let span = span.ok_or_else(|| {
                unsound("has a reading without a start and a duration in seconds")
            })?;
            return Ok(Some((span, std::mem::take(self))));
        }
        Ok(None)
    }
}

/// The time that some readings reach over, and the length of the shortest.
#[derive(Clone, Copy)]
struct Reach {
    span: Span,
    shortest: i64,
}

impl Reach {
    fn joined(self, other: Option<Self>) -> Self {
        other.map_or(self, |other| Self {
            span: self.span.joined(other.span),
            shortest: self.shortest.min(other.shortest),
        })
    }
}

#[derive(Default)]
struct Entry {
    own: String,
    up: String,
    related: Vec<String>,
    is_meter_reading: bool,
    reading_type: Option<ReadingType>,
    reach: Option<Reach>,
}

impl Entry {
    fn link(&mut self, xml: &Xml<Text<'_>>) {
        let target = xml
            .attribute("href")
            .unwrap_or_default()
            .trim()
            .trim_end_matches('/');
        let target = String::from_iter(target.chars().take(LONGEST_LINK)).to_lowercase();
        match &*xml.attribute("rel").unwrap_or_default().to_lowercase() {
            "self" => self.own = target,
            "up" => self.up = target,
            "related" if self.related.len() < 16 => self.related.push(target),
            _ => {}
        }
    }

    /// The link that all the blocks of one series share.
    fn collection(&self) -> &str {
        const BLOCKS: &str = "intervalblock";
        match self.own.rfind(BLOCKS) {
            Some(place) if self.up.is_empty() => &self.own[..place + BLOCKS.len()],
            _ => &self.up,
        }
    }
}

/// One link may name the host, and the other not.
fn is_same(a: &str, b: &str) -> bool {
    let ends = |long: &str, short: &str| {
        long.strip_suffix(short.trim_start_matches('/'))
            .is_some_and(|rest| rest.is_empty() || rest.ends_with('/'))
    };
    !a.is_empty() && !b.is_empty() && (ends(a, b) || ends(b, a))
}

#[derive(Default)]
struct Feed {
    /// The `MeterReading`s and `ReadingType`s.
    linked: Vec<Entry>,
    collections: Vec<(String, Reach)>,
    /// From which entry on the blocks are of which collection.
    runs: Vec<(u64, usize)>,
}

impl Feed {
    fn survey(job: &Job<'_>, out: &mut Output<'_>) -> Result<Self> {
        let mut feed = Self::default();
        let mut xml = Xml::new(job.source.text());
        let mut entries = 0;
        let mut entry = Entry::default();
        let mut reading = Reading::default();
        while let Some(tag) = xml.advance()? {
            (out.progress)(xml.inner().offset());
            if tag == Tag::Open {
                if xml.is("/entry") {
                    feed.add(std::mem::take(&mut entry), entries)?;
                    entries += 1;
                } else if xml.is("/entry/link") {
                    entry.link(&xml);
                } else if xml.is("/ReadingType")
                    && entry.reading_type.replace(ReadingType::default()).is_some()
                {
                    return Err(unsound(
                        "has several ReadingTypes in one entry, so its units are unclear",
                    ));
                }
                entry.is_meter_reading |= xml.is("/MeterReading");
            } else if let Some((span, _)) = reading.follow(&xml)? {
                entry.reach = Some(
                    Reach {
                        span,
                        shortest: span.to - span.from,
                    }
                    .joined(entry.reach),
                );
            } else if let Some(kind) = &mut entry.reading_type {
                let fields = [
                    ("/ReadingType/uom", &mut kind.unit),
                    ("/ReadingType/flowDirection", &mut kind.direction),
                    ("/ReadingType/powerOfTenMultiplier", &mut kind.multiplier),
                    ("/ReadingType/accumulationBehaviour", &mut kind.accumulation),
                    ("/ReadingType/commodity", &mut kind.commodity),
                ];
                for (_, field) in fields
                    .into_iter()
                    .filter(|(path, _)| xml.is(path) && !xml.text().trim().is_empty())
                {
                    *field = Some(number(&xml)?);
                }
            }
        }
        feed.add(entry, entries)?;
        Ok(feed)
    }

    fn add(&mut self, entry: Entry, number: u64) -> Result<()> {
        if let Some(reach) = entry.reach {
            let known = self
                .collections
                .iter()
                .position(|(link, _)| link == entry.collection());
            let place = known.unwrap_or(self.collections.len());
            match self.collections.get_mut(place) {
                Some((_, known)) => *known = reach.joined(Some(*known)),
                None => self
                    .collections
                    .push((entry.collection().to_owned(), reach)),
            }
            if self.runs.last().is_none_or(|(_, last)| *last != place) {
                self.runs.push((number, place));
            }
        }
        if entry.is_meter_reading || entry.reading_type.is_some() {
            self.linked.push(entry);
        }
        if self.linked.len().max(self.collections.len()) > MOST_LINKED
            || self.runs.len() > MOST_RUNS
        {
            return Err(unsound("has more than the limit of 1000 series"));
        }
        Ok(())
    }

    fn type_of(&self, collection: &str) -> Option<ReadingType> {
        let types = || self.linked.iter().filter(|it| it.reading_type.is_some());
        if types().count() == 1 {
            return types().next()?.reading_type;
        }
        let owns = |it: &&Entry| {
            let mut lists = it
                .related
                .iter()
                .flat_map(|link| [&**link, link.rsplit_once('/').unwrap_or_default().0]);
            it.is_meter_reading
                && (lists.any(|link| is_same(link, collection))
                    || is_same(&format!("{}/intervalblock", it.own), collection))
        };
        let mut owners = self.linked.iter().filter(owns);
        let owner = owners
            .next()
            .filter(|first| owners.all(|other| other.own == first.own))?;
        types()
            .find(|it| owner.related.iter().any(|link| is_same(link, &it.own)))?
            .reading_type
    }
}

struct Series<'a> {
    /// That of its `UsagePoint`.
    id: &'a str,
    channel: &'static str,
    exponent: i32,
    reach: Reach,
}

impl<'a> Series<'a> {
    /// None for one that is passed over.
    fn of(
        feed: &Feed,
        (link, reach): &'a (String, Reach),
        out: &mut Output<'_>,
    ) -> Result<Option<Self>> {
        let kind = feed.type_of(link).ok_or_else(|| {
            unsound("has readings that link to no ReadingType, so their unit is unknown")
        })?;
        let Some(channel) = kind.channel() else {
            let [unit, direction] = [kind.unit, kind.direction].map(Option::unwrap_or_default);
            out.note(format!("a series with uom {unit} and flowDirection {direction} is passed over: it is not the electricity taken or given in each interval"));
            return Ok(None);
        };
        let multiplier = Some(kind.multiplier.unwrap_or(0)).filter(|it| (-12..=12).contains(it));
        let after_point = link.split_once("usagepoint/").unwrap_or_default().1;
        Ok(Some(Self {
            id: after_point.split('/').next().unwrap_or_default(),
            channel,
            exponent: multiplier.ok_or_else(|| unsound("has a powerOfTenMultiplier beyond 12"))?
                as i32
                - 3,
            reach: *reach,
        }))
    }

    /// A file may give the same use by the hour and by the day.
    fn is_finer_than(&self, other: &Self) -> bool {
        (self.id, self.channel) == (other.id, other.channel)
            && 2 * self.reach.shortest <= other.reach.shortest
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
    let mut ids = Ids::default();
    all.iter()
        .flatten()
        .try_for_each(|series| ids.see(series.id))?;
    let meters = job.meters_of(&ids, out)?;
    let mut assembler = Assembler::new(job.settings)?;
    let mut xml = Xml::new(job.source.text());
    let mut entries = 0;
    let mut row = 0;
    let mut reading = Reading::default();
    while let Some(tag) = xml.advance()? {
        (out.progress)(job.source.size() + xml.inner().offset());
        entries += u64::from(tag == Tag::Open && xml.is("/entry"));
        let whole = if tag == Tag::Close {
            reading.follow(&xml)?
        } else {
            None
        };
        let Some((
            span,
            Reading {
                value,
                is_estimated,
                ..
            },
        )) = whole
        else {
            continue;
        };
        row += 1;
        let run = feed.runs[..feed.runs.partition_point(|(first, _)| *first <= entries)].last();
        let series = run.and_then(|(_, place)| all[*place].as_ref());
        let Some((series, meter)) = series.and_then(|it| Some((it, meters.get(it.id)?))) else {
            continue;
        };
        if all
            .iter()
            .flatten()
            .any(|it| it.is_finer_than(series) && it.reach.span.overlaps(span))
        {
            out.note(
                "where it gives the same use in longer intervals too, those are passed over"
                    .to_owned(),
            );
            continue;
        }
        let value = value.map(|it| {
            if series.channel == ACTIVE_EXPORT {
                it.abs()
            } else {
                it
            }
        });
        let given = Given {
            row,
            time: span.from,
            length: Some(span.to - span.from),
            amount: value.and_then(|it| Exact::new(it.units(), it.exponent() + series.exponent)),
            quality: if is_estimated {
                Quality::Estimated
            } else {
                Quality::Measured
            },
            is_power: false,
        };
        assembler.add((meter, job.redirected(series.channel)?, ""), given)?;
        out.parsed.rows += 1;
    }
    out.add_intervals(assembler)
}
