use super::*;
use crate::testing::minute;

const YEAR: i64 = 365 * DAY;

/// What a clock does, in steps of ten true minutes.
struct Story {
    settings: Vec<Setting>,
    now: Time,
    booted: Time,
}

impl Story {
    fn boot(error: i64, is_vouched: bool) -> Self {
        Self {
            settings: Vec::new(),
            now: minute(0),
            booted: minute(0),
        }
        .step(error, is_vouched)
    }

    fn clock(&self, error: i64, is_vouched: bool) -> ClockReading {
        let boot = Boot {
            id: self.booted.to_string(),
            began_ms: (self.booted + error).millis(),
        };
        ClockReading {
            boot,
            now: self.now + error,
            is_vouched,
        }
    }

    fn step(mut self, error: i64, is_vouched: bool) -> Self {
        self.settings
            .push(Setting::begin(&self.clock(error, is_vouched), 0));
        self.lasting(10 * MINUTE)
    }

    fn lasting(mut self, seconds: i64) -> Self {
        let last = self.settings.last_mut().unwrap();
        last.ended = last.ended + seconds;
        self.now = self.now + seconds;
        self
    }

    /// After an hour without power.
    fn reboot(mut self, error: i64, is_vouched: bool) -> Self {
        self.now = self.now + HOUR;
        self.booted = self.now;
        self.step(error, is_vouched)
    }

    fn shifts(&self) -> Vec<i64> {
        place(&self.settings).iter().map(|it| it.shift).collect()
    }
}

fn right() -> Story {
    Story::boot(0, true).lasting(30 * DAY)
}

#[test]
fn the_last_word_in_a_boot_overrules_what_nobody_vouched_for_and_any_excursion() {
    let wrong_twice = right().reboot(-HOUR, false).step(DAY, false).step(0, true);
    assert_eq!(wrong_twice.shifts(), [0, HOUR, -DAY, 0]);
    for error in [YEAR, HOUR, -HOUR, -YEAR] {
        assert_eq!(
            right().step(error, true).step(0, true).shifts(),
            [0, -error, 0]
        );
    }
    let wrong_server = right()
        .reboot(-HOUR, false)
        .step(30 * DAY, true)
        .step(0, true);
    assert_eq!(wrong_server.shifts(), [0, HOUR, -30 * DAY, 0]);
}

#[test]
fn drift_and_a_step_from_a_vouched_clock_move_nothing() {
    assert_eq!(
        Story::boot(10, false).lasting(DAY).step(0, true).shifts(),
        [0, 0]
    );
    assert_eq!(right().step(YEAR, false).shifts(), [0, 0]);
    assert_eq!(right().step(-30, true).shifts(), [0, 0]);
}

#[test]
fn a_clock_that_is_behind_goes_on_from_the_last_record_and_is_believed_only_within_two_hours() {
    assert_eq!(
        right().reboot(-3 * DAY, false).shifts(),
        [0, 3 * DAY - HOUR]
    );
    assert_eq!(right().step(-HOUR, true).shifts(), [0, HOUR]);
    assert_eq!(right().step(-HOUR, true).lasting(2 * HOUR).shifts(), [0, 0]);
    assert_eq!(right().step(-YEAR, true).lasting(DAY).shifts(), [0, YEAR]);
}

#[test]
fn a_boot_in_the_future_is_pushed_back_and_a_first_one_in_1970_pulled_up() {
    for is_vouched in [false, true] {
        let story = right().reboot(YEAR, is_vouched).reboot(0, true);
        assert_eq!(story.shifts(), [0, HOUR - YEAR, 0]);
    }
    assert_eq!(
        Story::boot(-50 * YEAR, false).reboot(0, true).shifts(),
        [50 * YEAR + HOUR, 0]
    );
}

#[test]
fn the_time_before_a_boot_is_unknown_until_both_sides_are_vouched_for() {
    let untimed =
        |story: Story| Vec::from_iter(place(&story.settings).iter().map(|it| it.is_untimed));
    assert_eq!(
        untimed(right().reboot(0, false).reboot(0, true)),
        [false, true, true]
    );
    assert_eq!(
        untimed(right().reboot(-DAY, false).step(0, true)),
        [false; 3]
    );
}

#[test]
fn retention_waits_a_day_after_a_leap_that_is_not_vouched_for() {
    let is_fit = |story: Story, error, is_vouched| {
        is_fit_for_retention(story.settings.clone(), &story.clock(error, is_vouched))
    };
    assert!(
        !is_fit(right(), YEAR, false),
        "the step is not even recorded yet"
    );
    assert!(!is_fit(
        right().reboot(YEAR, false).reboot(YEAR, false),
        YEAR,
        false
    ));
    assert!(!is_fit(right().step(YEAR, true), YEAR, true));
    assert!(is_fit(right().step(YEAR, false).lasting(DAY), YEAR, false));
    assert!(is_fit(right().reboot(-YEAR, false).step(0, true), 0, true));
    assert!(is_fit(right().reboot(0, false), 0, false));
}

#[test]
fn long_history_moves_only_on_evidence_to_match() {
    let without_server = Story::boot(0, false)
        .reboot(3 * DAY, false)
        .lasting(60 * DAY);
    assert_eq!(
        without_server.reboot(2 * DAY, false).lasting(DAY).shifts(),
        [0, 0, DAY - HOUR]
    );
    let young = || Story::boot(0, true).lasting(5 * DAY).step(-200 * DAY, true);
    assert_eq!(young().reboot(0, true).shifts(), [0, 200 * DAY, 0]);
    assert_eq!(young().lasting(2 * HOUR).shifts(), [-200 * DAY, 0]);
    let drifted = Story::boot(HOUR + 300, false)
        .lasting(60 * DAY)
        .reboot(0, true);
    assert_eq!(drifted.lasting(2 * HOUR).shifts(), [0, 0]);
    let mistyped = Story::boot(0, false)
        .lasting(60 * DAY)
        .step(YEAR, false)
        .reboot(0, false);
    assert_eq!(mistyped.lasting(2 * HOUR).shifts(), [HOUR, HOUR - YEAR, 0]);
}

#[test]
fn a_leap_from_a_vouched_time_is_a_problem_and_an_unset_boot_is_aged_from_the_next() {
    assert_eq!(
        unvouched_leap(&right().step(YEAR, false).settings),
        Some(YEAR)
    );
    assert_eq!(
        unvouched_leap(&right().reboot(-YEAR, false).step(0, false).settings),
        None
    );
    assert_eq!(
        latest_shift(&Story::boot(-DAY, false).reboot(0, true).settings, -1),
        DAY + HOUR
    );
    assert_eq!(latest_shift(&right().reboot(0, true).settings, -1), 0);
}
