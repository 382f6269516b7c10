//! Crontab expressions, stepped in UTC so that daylight saving neither drops nor doubles a slot.

use cron::TimeUnitSpec;
use jiff::civil::DateTime;

use crate::model::{
    Instants, Time, Zone,
    time::{DAY, MINUTE, QUARTER},
};

const WEEKDAYS: [&str; 7] = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"];
/// Long enough to reach a 29 February from any date.
const LONGEST_WAIT: i64 = 9 * 366 * DAY;

/// Each field is a set of numbers, as bits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    text: String,
    zone: Zone,
    seconds: u64,
    minutes: u64,
    hours: u64,
    days: u64,
    months: u64,
    weekdays: u64,
    /// Crontab runs on either kind of day when both are restricted.
    either_day: bool,
    /// Runs once on both changeover days, rather than following elapsed time.
    fixed_hour: bool,
}

/// A run of consecutive slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slots {
    pub first: Time,
    pub last: Time,
    pub count: i64,
}

impl Slots {
    pub fn one(slot: Time) -> Self {
        Self {
            first: slot,
            last: slot,
            count: 1,
        }
    }
}

impl Schedule {
    pub fn parse(text: &str, zone: Zone) -> Result<Self, String> {
        const EXAMPLE: &str = "write minute, hour, day, month and weekday, as in \"*/15 * * * *\", or six fields with seconds first";
        let spelt = match text.trim() {
            "@hourly" => "0 * * * *",
            "@daily" | "@midnight" => "0 0 * * *",
            "@weekly" => "0 0 * * 0",
            "@monthly" => "0 0 1 * *",
            "@yearly" | "@annually" => "0 0 1 1 *",
            other => other,
        };
        let (second, minute, hour, day, month, weekday) =
            match spelt.split_whitespace().collect::<Vec<_>>()[..] {
                [minute, hour, day, month, weekday] => ("0", minute, hour, day, month, weekday),
                [second, minute, hour, day, month, weekday] => {
                    (second, minute, hour, day, month, weekday)
                }
                _ => return Err(format!("{text:?} is not a schedule; {EXAMPLE}")),
            };
        let bad_field = |name: &str, field: &str, range: &str| {
            format!("{field:?} is not a valid {name} ({range}) in {text:?}; {EXAMPLE}")
        };
        // One field at a time, so that the error can name it.
        let field = |position: usize, field: &str, name: &str, range: &str| {
            let mut fields = ["*"; 6];
            fields[position] = field;
            fields
                .join(" ")
                .parse::<cron::Schedule>()
                .map_err(|_| bad_field(name, field, range))
        };
        let hours = bits(field(2, hour, "hour", "0-23")?.hours().iter());
        let is_open = |field: &str| field.starts_with(['*', '?']);
        let schedule = Self {
            text: text.to_owned(),
            zone,
            seconds: bits(field(0, second, "second", "0-59")?.seconds().iter()),
            minutes: bits(field(1, minute, "minute", "0-59")?.minutes().iter()),
            hours,
            days: bits(field(3, day, "day", "1-31")?.days_of_month().iter()),
            months: bits(field(4, month, "month", "1-12")?.months().iter()),
            weekdays: parse_weekdays(weekday)
                .ok_or_else(|| bad_field("weekday", weekday, "0-7 or sun-sat"))?,
            either_day: !is_open(day) && !is_open(weekday),
            fixed_hour: hours.count_ones() < 24 && !is_open(minute),
        };
        match schedule.next_after(Time(1_700_000_000)) {
            Some(_) => Ok(schedule),
            None => Err(format!(
                "{text:?} never comes round; check its day and month"
            )),
        }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn next_after(&self, after: Time) -> Option<Time> {
        self.minutes_between(after, after + LONGEST_WAIT)
            .next()
            .map(|(minute, seconds)| minute + i64::from(seconds.trailing_zeros()))
    }

    pub fn upcoming(&self, after: Time) -> impl Iterator<Item = Time> {
        std::iter::successors(self.next_after(after), |slot| self.next_after(*slot))
    }

    /// The slots after `after`, up to and including `until`.
    pub fn slots(&self, after: Time, until: Time) -> Option<Slots> {
        self.minutes_between(after, until)
            .map(|(minute, seconds)| Slots {
                first: minute + i64::from(seconds.trailing_zeros()),
                last: minute + i64::from(seconds.ilog2()),
                count: seconds.count_ones().into(),
            })
            .reduce(|sum, next| Slots {
                first: sum.first,
                last: next.last,
                count: sum.count + next.count,
            })
    }

    /// The last slot at or before `time`.
    pub fn at_or_before(&self, time: Time) -> Option<Time> {
        [MINUTE, QUARTER, DAY, 32 * DAY, LONGEST_WAIT]
            .iter()
            .find_map(|&reach| self.slots(time - reach, time))
            .map(|slots| slots.last)
    }

    /// The shortest time between two of the slots that follow `after`, in seconds.
    pub fn shortest_period(&self, after: Time) -> i64 {
        let slots: Vec<Time> = self
            .upcoming(after)
            .take(if self.fixed_hour { 8 } else { 62 })
            .collect();
        slots
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .min()
            .unwrap_or(DAY)
    }

    /// Each due minute in the range, with its due seconds. Every zone's offset is a whole number of
    /// quarter-hours, so local time is looked up once a quarter-hour: decades are counted in a moment.
    fn minutes_between(&self, after: Time, until: Time) -> impl Iterator<Item = (Time, u64)> {
        let first = after + 1;
        let below = |count: i64| (1u64 << count.clamp(0, 60)) - 1;
        (first.floor(QUARTER).0..=until.0)
            .step_by(QUARTER as usize)
            .flat_map(move |quarter| {
                let due = self.minutes_in(Time(quarter));
                (0..15)
                    .filter(move |minute| due >> minute & 1 == 1)
                    .map(move |minute| Time(quarter) + minute * MINUTE)
            })
            .map(move |minute| {
                (
                    minute,
                    self.seconds & !below(first - minute) & below(until - minute + 1),
                )
            })
            .filter(|(_, seconds)| *seconds != 0)
    }

    fn minutes_in(&self, quarter: Time) -> u64 {
        let local_at = |offset: i64| (quarter + offset).utc();
        let offset = quarter.offset_in(self.zone);
        let due = self.minutes_from(local_at(offset));
        let offset_before = if self.fixed_hour {
            (quarter - DAY / 4).offset_in(self.zone)
        } else {
            offset
        };
        if offset_before == offset {
            return due;
        }
        match (
            Time::instants(local_at(offset), self.zone),
            Time::instants(local_at(offset_before), self.zone),
        ) {
            (Instants::Twice(_, again), _) if again == quarter => 0,
            // The hour that the change skipped runs in the hour after it.
            (_, Instants::Skipped(_)) => due | self.minutes_from(local_at(offset_before)),
            _ => due,
        }
    }

    fn minutes_from(&self, local: DateTime) -> u64 {
        let has = |set: u64, number: i8| set >> number & 1 == 1;
        let by_day = has(self.days, local.day());
        let by_weekday = has(self.weekdays, local.weekday().to_sunday_zero_offset());
        let day_is_due = if self.either_day {
            by_day || by_weekday
        } else {
            by_day && by_weekday
        };
        if day_is_due && has(self.months, local.month()) && has(self.hours, local.hour()) {
            self.minutes >> local.minute()
        } else {
            0
        }
    }
}

fn bits(numbers: impl Iterator<Item = u32>) -> u64 {
    numbers.fold(0, |set, number| set | 1 << number)
}

/// The `cron` crate numbers Sunday 1, so this field is read here, as crontab reads it.
fn parse_weekdays(field: &str) -> Option<u64> {
    let number = |text: &str| {
        let by_name = WEEKDAYS
            .iter()
            .position(|name| name.eq_ignore_ascii_case(text))
            .map(|day| day as u32);
        by_name.or_else(|| text.parse().ok().filter(|day| *day <= 7))
    };
    field.split(',').try_fold(0, |set, part| {
        let (range, step) = part.split_once('/').unwrap_or((part, "1"));
        let step = step.parse().ok().filter(|step| *step > 0)?;
        let (first, last) = match range.split_once('-') {
            Some((first, last)) => (number(first)?, number(last)?),
            None if matches!(range, "*" | "?") => (0, 6),
            None if part.contains('/') => (number(range)?, 7),
            None => (number(range)?, number(range)?),
        };
        let last = if last == 0 && first > 0 { 7 } else { last };
        (first <= last).then(|| set | bits((first..=last).step_by(step).map(|day| day % 7)))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{at, rome, seeded};

    fn next(text: &str, zone: Zone, after: &str, count: usize) -> Vec<String> {
        Schedule::parse(text, zone)
            .unwrap()
            .upcoming(at(after))
            .take(count)
            .map(|slot| slot.in_zone(zone))
            .collect()
    }

    #[test]
    fn frequent_jobs_follow_elapsed_time_through_both_changes() {
        let schedule = Schedule::parse("*/15 * * * *", rome()).unwrap();
        let count = |from, to| schedule.slots(at(from), at(to)).unwrap().count;
        assert_eq!(
            count("2026-03-29T00:00+01:00", "2026-03-30T00:00+02:00"),
            92
        );
        assert_eq!(
            count("2026-10-25T00:00+02:00", "2026-10-26T00:00+01:00"),
            100
        );
    }

    #[test]
    fn a_fixed_hour_runs_once_on_both_changeover_days() {
        assert_eq!(
            next("30 2 * * *", rome(), "2026-03-28T12:00Z", 2),
            ["2026-03-29T03:30:00+02:00", "2026-03-30T02:30:00+02:00"]
        );
        assert_eq!(
            next("30 2 * * *", rome(), "2026-10-24T12:00Z", 2),
            ["2026-10-25T02:30:00+02:00", "2026-10-26T02:30:00+01:00"]
        );
        assert_eq!(
            next("0 3 * * *", rome(), "2026-10-24T12:00Z", 1),
            ["2026-10-25T03:00:00+01:00"]
        );
    }

    #[test]
    fn weekdays_are_numbered_as_in_crontab() {
        for sunday in ["0 0 * * 0", "0 0 * * 7", "0 0 * * SUN"] {
            assert_eq!(
                next(sunday, rome(), "2026-10-01", 1),
                ["2026-10-04T00:00:00+02:00"]
            );
        }
        assert_eq!(
            next("0 0 * * 1-5", rome(), "2026-10-01", 2),
            ["2026-10-02T00:00:00+02:00", "2026-10-05T00:00:00+02:00"]
        );
    }

    #[test]
    fn day_of_month_or_weekday_will_do() {
        assert_eq!(
            next("0 0 2 * 1", rome(), "2026-10-01", 2),
            ["2026-10-02T00:00:00+02:00", "2026-10-05T00:00:00+02:00"]
        );
    }

    #[test]
    fn slots_align_to_the_local_clock() {
        assert_eq!(
            next(
                "0 * * * *",
                "Asia/Kathmandu".parse().unwrap(),
                "2026-10-01T00:00Z",
                1
            ),
            ["2026-10-01T06:00:00+05:45"]
        );
    }

    #[test]
    fn errors_name_the_field() {
        for (text, part) in [
            ("61 * * * *", "minute"),
            ("* * * * 8", "weekday"),
            ("* * *", "not a schedule"),
            ("0 0 30 2 *", "never"),
            ("*/0 * * * *", "minute"),
        ] {
            assert!(
                Schedule::parse(text, rome()).unwrap_err().contains(part),
                "{text}"
            );
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn counting_agrees_with_stepping(
            text in prop::sample::select(vec!["*/7 * * * * *", "*/15 * * * *", "5 1-3 * * *", "10,20 */5 2 * * *"]),
            start in 0..20_000i64,
            length in 0..9000i64,
        ) {
            let schedule = Schedule::parse(text, rome()).unwrap();
            let after = at("2026-10-24T22:00Z") + start;
            let stepped: Vec<Time> = schedule.upcoming(after).take_while(|slot| *slot <= after + length).collect();
            let expected = stepped.first().map(|&first| Slots { first, last: stepped[stepped.len() - 1], count: stepped.len() as i64 });
            prop_assert_eq!(schedule.slots(after, after + length), expected);
        }
    }
}
