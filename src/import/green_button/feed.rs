//! The links of a Green Button file. A block of readings links to a `MeterReading`, and that to the `ReadingType` which
//! gives its unit and direction. They come in any order, so a first pass only follows them.

use crate::{
    import::{
        job::{Job, Output},
        quoted,
        source::Text,
        xml::{Tag, Xml},
    },
    model::{
        Exact, Failure, Result, Span, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
    },
};

const MOST_LINKED: usize = 1000;
const MOST_RUNS: usize = 1_000_000;
const LONGEST_LINK: usize = 1000;
const WATT_HOURS: i64 = 72;
/// The code of `accumulationBehaviour` for what a register shows, and those that some utilities also give to use.
const LEVEL: i64 = 3;
const MAYBE_LEVELS: [i64; 2] = [1, 9];
const GASES: [i64; 2] = [7, 8];
/// The codes of `quality` from "manually edited" to "projected".
const NOT_MEASURED: std::ops::RangeInclusive<i64> = 7..=12;

pub fn unsound(what: &str) -> Failure {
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
pub struct ReadingType {
    unit: Option<i64>,
    direction: Option<i64>,
    pub multiplier: Option<i64>,
    accumulation: Option<i64>,
    commodity: Option<i64>,
}

impl ReadingType {
    pub fn may_be_level(self) -> bool {
        self.accumulation
            .is_some_and(|it| MAYBE_LEVELS.contains(&it))
    }

    pub fn described(self) -> String {
        let [unit, direction, accumulation] =
            [self.unit, self.direction, self.accumulation].map(Option::unwrap_or_default);
        format!(
            "a series with uom {unit}, flowDirection {direction} and accumulationBehaviour {accumulation}"
        )
    }

    pub fn channel(self) -> Option<&'static str> {
        let is_use = self.accumulation != Some(LEVEL)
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
pub struct Reading {
    start: Option<i64>,
    duration: Option<i64>,
    pub value: Option<Exact>,
    pub is_estimated: bool,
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

#[derive(Default)]
struct Entry {
    own: String,
    up: String,
    related: Vec<String>,
    is_meter_reading: bool,
    reading_type: Option<ReadingType>,
    /// The length of its shortest reading.
    shortest: Option<i64>,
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
pub struct Feed {
    /// The `MeterReading`s and `ReadingType`s.
    linked: Vec<Entry>,
    /// The link that each series' blocks share, and the length of its shortest reading.
    pub collections: Vec<(String, i64)>,
    /// From which entry on the blocks are of which collection.
    runs: Vec<(u64, usize)>,
}

impl Feed {
    pub fn survey(job: &Job<'_>, out: &mut Output<'_>) -> Result<Self> {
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
                entry.shortest = Some(entry.shortest.unwrap_or(i64::MAX).min(span.to - span.from));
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
        if let Some(shortest) = entry.shortest {
            let known = self
                .collections
                .iter()
                .position(|(link, _)| link == entry.collection());
            let place = known.unwrap_or(self.collections.len());
            match self.collections.get_mut(place) {
                Some((_, known)) => *known = shortest.min(*known),
                None => self
                    .collections
                    .push((entry.collection().to_owned(), shortest)),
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

    /// Visits each reading with the place of its collection, and with the bytes that have been read.
    pub fn each_reading(
        &self,
        job: &Job<'_>,
        mut visit: impl FnMut(usize, Span, Reading, u64) -> Result<()>,
    ) -> Result<()> {
        let mut xml = Xml::new(job.source.text());
        let mut entries = 0;
        let mut reading = Reading::default();
        while let Some(tag) = xml.advance()? {
            if tag == Tag::Open {
                entries += u64::from(xml.is("/entry"));
            } else if let Some((span, whole)) = reading.follow(&xml)?
                && let Some((_, place)) =
                    self.runs[..self.runs.partition_point(|(first, _)| *first <= entries)].last()
            {
                visit(*place, span, whole, xml.inner().offset())?;
            }
        }
        Ok(())
    }

    pub fn type_of(&self, collection: &str) -> Option<ReadingType> {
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
