//! Where the records of each setting of the clock belong in time. It is worked out anew from all
//! settings whenever one is added or vouched for, so no earlier answer binds a later one.
//!
//! Within a boot, monotonic time ties all records together, and the only question is which setting
//! to believe. A Pi boots at what it takes for 08:00, and at 08:10 a time server steps it to 11:10:
//! those ten minutes move by three hours. Across boots, all that is known is their order. So a boot
//! that would begin before the last one ended goes on from that end, or pushes it back.

use std::ops::Range;

use crate::{
    model::{
        Time,
        time::{DAY, HOUR, MINUTE},
    },
    schedule::{Boot, ClockReading},
};

/// A crystal is good to this many parts in a million. A step of 10 seconds after a day mends drift,
/// not a wrong start.
const DRIFT_PPM: i64 = 200;
/// A clock that is set back by no more than this is believed at once.
const SMALL_SETBACK: i64 = MINUTE;
/// One that is set back by no more than this is believed when it has run for as long.
pub const LONGEST_SETBACK: i64 = 2 * HOUR;
/// A server's word moves no more than this of what was vouched for before, unless that had leapt.
const MOST_OVERRULED: i64 = 7 * DAY;
/// 2025. No clock that shows less is right.
const EARLIEST_BELIEVED: Time = Time(1_735_689_600);

/// The time from a boot, a step or a change of tasks to the next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setting {
    /// 0 for the records from format 2, whose tasks are not known.
    pub first_seq: i64,
    /// None for the present one.
    pub last_seq: Option<i64>,
    pub boot: Boot,
    /// By its own clock.
    pub began: Time,
    pub ended: Time,
    pub is_vouched: bool,
    /// It stays where it is: it is from format 2, or someone has moved records in or after it.
    pub is_pinned: bool,
    pub place: Place,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// The seconds by which its records move.
    pub shift: i64,
    /// Nobody knows how much time passed before it.
    pub is_untimed: bool,
}

impl Setting {
    pub fn begin(clock: &ClockReading, first_seq: i64) -> Self {
        Self {
            first_seq,
            last_seq: None,
            boot: clock.boot.clone(),
            began: clock.now,
            ended: clock.now,
            is_vouched: clock.is_vouched,
            is_pinned: false,
            place: Place::default(),
        }
    }

    pub fn placed_begin(&self) -> Time {
        self.began + self.place.shift
    }

    pub fn placed_end(&self) -> Time {
        self.ended + self.place.shift
    }

    fn uptime(&self) -> i64 {
        self.began - Time::from_millis(self.boot.began_ms)
    }

    /// Whether a later setting of its boot is the same clock, but for drift.
    fn agrees_with(&self, later: &Self) -> bool {
        let slack = if self.is_vouched {
            SMALL_SETBACK
        } else {
            1 + (later.uptime() - self.uptime()) * DRIFT_PPM / 1_000_000
        };
        self.boot.step_to(&later.boot).abs() <= slack
    }
}

/// Settings of one boot that go by the clock of the last of them, and move as one.
struct Stretch {
    members: Range<usize>,
    began: Time,
    ended: Time,
    is_vouched: bool,
    is_pinned: bool,
    /// The seconds by which its first setting is overruled.
    stepped_by: i64,
    /// What its neighbours force on it.
    moved: i64,
}

pub fn place(settings: &[Setting]) -> Vec<Place> {
    let mut places = vec![Place::default(); settings.len()];
    let mut stretches = Vec::new();
    let mut end = settings.len();
    while end > 0 {
        let stretch = stretch_ending(&settings[..end], &mut places);
        end = stretch.members.start;
        stretches.push(stretch);
    }
    stretches.reverse();
    for count in 2..=stretches.len() {
        put_in_order(&mut stretches[..count], settings);
    }
    pull_up(&mut stretches);
    let is_known = |it: &Stretch| it.is_vouched && it.moved == 0;
    for pair in stretches.windows(2).filter(|pair| !pair[1].is_pinned) {
        let first = pair[1].members.start;
        let is_new_boot = settings[first - 1].boot.id != settings[first].boot.id;
        places[first].is_untimed = is_new_boot && !pair.iter().all(is_known);
    }
    for stretch in &stretches {
        for place in &mut places[stretch.members.clone()] {
            place.shift += stretch.moved;
        }
    }
    places
}

/// Gathers the settings that the last one overrules or agrees with, and sets their shifts to its clock.
fn stretch_ending(settings: &[Setting], places: &mut [Place]) -> Stretch {
    let last = settings.len() - 1;
    let newest = &settings[last];
    let is_of_its_boot = |it: &&Setting| it.boot.id == newest.boot.id;
    let mut first = last;
    let mut is_vouched = newest.is_vouched;
    if newest.is_pinned {
        places[last] = newest.place;
    }
    while !newest.is_pinned
        && let Some(earlier) = settings[..first]
            .last()
            .filter(is_of_its_boot)
            .filter(|it| !it.is_pinned)
    {
        // The clock went somewhere and came back, so what a server said meanwhile was wrong.
        let is_excursion = || {
            let mut before = settings[..first - 1]
                .iter()
                .rev()
                .take_while(is_of_its_boot);
            before.any(|it| it.agrees_with(newest) && (it.is_vouched || is_vouched))
        };
        if earlier.is_vouched && !earlier.agrees_with(newest) && !is_excursion() {
            break;
        }
        let like = (first..=last)
            .rev()
            .find(|later| earlier.agrees_with(&settings[*later]));
        first -= 1;
        places[first].shift = like.map_or(earlier.boot.step_to(&newest.boot), |like| {
            places[like].shift
        });
        is_vouched |= earlier.is_vouched && places[first].shift == 0;
    }
    Stretch {
        members: first..last + 1,
        began: settings[first].began + places[first].shift,
        ended: newest.ended + places[last].shift,
        is_vouched,
        is_pinned: newest.is_pinned,
        stepped_by: places[first].shift,
        moved: 0,
    }
}

impl Stretch {
    fn shift_by(&mut self, seconds: i64) {
        self.began = self.began + seconds;
        self.ended = self.ended + seconds;
        self.moved += seconds;
    }
}

/// Has the last stretch begin no earlier than the one before it ended, unless it is believed all the same.
fn put_in_order(stretches: &mut [Stretch], settings: &[Setting]) {
    let Some((new, earlier)) = stretches.split_last_mut() else {
        return;
    };
    let overlap = earlier.last().map_or(0, |before| before.ended - new.began);
    if overlap <= 0 || new.is_pinned {
        return;
    }
    let is_same_boot =
        settings[new.members.start - 1].boot.id == settings[new.members.start].boot.id;
    if overlap <= SMALL_SETBACK && is_same_boot {
        return;
    }
    if let Some(pushes) = pushes(earlier, new, overlap, settings) {
        for (stretch, seconds) in earlier.iter_mut().rev().zip(pushes) {
            stretch.shift_by(-seconds);
        }
        return;
    }
    let is_small = overlap <= SMALL_SETBACK && new.is_vouched;
    let has_lasted = overlap <= LONGEST_SETBACK && new.ended - new.began >= LONGEST_SETBACK;
    if !is_small && !has_lasted {
        new.shift_by(overlap);
    }
}

/// How far each earlier stretch must go back to make room for `new`, the latest first. None unless
/// each is less to be believed than `new`.
fn pushes(
    earlier: &[Stretch],
    new: &Stretch,
    overlap: i64,
    settings: &[Setting],
) -> Option<Vec<i64>> {
    if new.began < EARLIEST_BELIEVED || !(new.is_vouched || overlap > LONGEST_SETBACK) {
        return None;
    }
    let mut length = 0;
    let mut pushes = Vec::new();
    let mut needed = overlap;
    for (index, stretch) in earlier.iter().enumerate().rev() {
        let before = earlier[..index].last();
        let room = before.map(|before| (stretch.began - before.ended).max(0));
        let first = stretch.members.start;
        let leapt_from_vouched = before.is_some_and(|before| before.is_vouched)
            && settings[first - 1].boot.id == settings[first].boot.id;
        let is_undone =
            leapt_from_vouched && room.is_some_and(|room| (room / 2..=room).contains(&needed));
        length += stretch.ended - stretch.began;
        let is_all_ahead = stretch.began >= new.began;
        let is_less_credible = match (stretch.is_vouched && stretch.moved <= 0, new.is_vouched) {
            (false, true) => length <= MOST_OVERRULED || overlap > LONGEST_SETBACK,
            (false, false) => is_all_ahead,
            (true, true) if settings[first].boot.id == settings[new.members.start].boot.id => {
                length <= MOST_OVERRULED || (is_all_ahead && room >= Some(needed))
            }
            (true, true) => is_all_ahead && length <= MOST_OVERRULED,
            (true, false) => false,
        };
        // Three polls on a wrong clock are no reason to move a week.
        let has_evidence = length <= DAY || new.ended - new.began >= LONGEST_SETBACK;
        if stretch.is_pinned || !(is_undone || (is_less_credible && has_evidence)) {
            return None;
        }
        pushes.push(needed);
        match room {
            Some(room) if room >= needed => return Some(pushes),
            Some(room) => needed -= room,
            None => break,
        }
    }
    // Nothing lies before them. An unvouched clock may only take back a step that moved them.
    (new.is_vouched || earlier.first()?.stepped_by >= needed).then_some(pushes)
}

/// First boots in 1970 that were never set belong just before the first time that can be believed.
fn pull_up(stretches: &mut [Stretch]) {
    let count = stretches
        .iter()
        .take_while(|it| it.ended < EARLIEST_BELIEVED && !it.is_pinned)
        .count();
    let (lost, believed) = stretches.split_at_mut(count);
    if let Some((last, next)) = lost
        .last()
        .zip(believed.first().filter(|it| it.began >= EARLIEST_BELIEVED))
    {
        let seconds = next.began - last.ended;
        lost.iter_mut()
            .for_each(|stretch| stretch.shift_by(seconds));
    }
}

/// By how many seconds the clock has leapt from a time that was vouched for, if nobody vouches for that.
pub fn unvouched_leap(settings: &[Setting]) -> Option<i64> {
    let present = settings.last()?;
    let mut of_its_boot = settings
        .iter()
        .rev()
        .take_while(|it| it.boot.id == present.boot.id);
    let vouched = of_its_boot.find(|it| it.is_vouched)?;
    Some(vouched.boot.step_to(&present.boot)).filter(|seconds| *seconds > HOUR)
}

/// How much later than it is placed a record may have been made. A first boot at its image's date
/// must not lose its live values as soon as a second boot knows today's.
pub fn latest_shift(settings: &[Setting], seq: i64) -> i64 {
    let own = settings
        .partition_point(|it| it.first_seq <= seq)
        .saturating_sub(1);
    let mut pairs = settings.windows(2).skip(own);
    match pairs.find(|pair| pair[0].boot.id != pair[1].boot.id) {
        Some([last, next]) if !last.is_vouched || last.place.shift != 0 => {
            (next.placed_begin() - last.placed_end()).max(0)
        }
        _ => 0,
    }
}

/// A clock that has leapt a year ahead would have retention take a year's live values. So unless it
/// is vouched for, it must first run for a day; and so must one that a server moved against its own word.
pub fn is_fit_for_retention(mut settings: Vec<Setting>, clock: &ClockReading) -> bool {
    match settings.last_mut() {
        Some(last) if last.boot.is_same(&clock.boot) => {
            last.ended = clock.now;
            last.is_vouched |= clock.is_vouched;
        }
        last => {
            let mut present = Setting::begin(clock, 0);
            if last.is_none_or(|last| last.boot.id != clock.boot.id) {
                present.began = Time::from_millis(clock.boot.began_ms);
            }
            settings.push(present);
        }
    }
    let mut has_run = 0;
    for pair in settings.windows(2).rev() {
        let (earlier, later) = (&pair[0], &pair[1]);
        has_run += later.ended - later.began;
        if has_run >= DAY {
            break;
        } else if earlier.boot.id != later.boot.id {
            if later.is_vouched {
                break;
            } else if later.began - earlier.placed_end() > DAY {
                return false;
            }
        } else if later.is_vouched && !earlier.is_vouched {
            break;
        } else if earlier.boot.step_to(&later.boot) > HOUR {
            return false;
        } else if later.is_vouched && earlier.boot.step_to(&later.boot) < -HOUR {
            break;
        }
    }
    true
}

#[cfg(test)]
mod tests;
