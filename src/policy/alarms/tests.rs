use fastrand::Rng;
use proptest::prelude::*;

use super::*;
use crate::{
    config::Config,
    testing::{minute, rome, seeded},
};

const MINUTE: Duration = Duration::from_secs(60);

/// The alarms of a logger with these routes, on a clock that the test moves.
struct Watch {
    alarms: Alarms,
    routes: Vec<Route>,
    second: i64,
    started: i64,
    events: Vec<Event>,
}

impl Watch {
    fn new(routes: &[&str]) -> Self {
        let tables = (0..).zip(routes).map(|(number, keys)| {
            format!("[[notify]]\nname = \"r{number}\"\nurl = \"http://127.0.0.1/\"\n{keys}\n")
        });
        let text = format!("[site]\ntimezone = \"UTC\"\n{}", String::from_iter(tables));
        Self {
            alarms: Alarms::default(),
            routes: Config::parse(&text, "/site/meterlog.toml".as_ref())
                .unwrap()
                .routes,
            second: 0,
            started: 0,
            events: Vec::new(),
        }
    }

    fn now(&self) -> Now {
        Now {
            time: minute(0) + self.second,
            millis: 1000 * (self.second - self.started),
            zone: rome(),
        }
    }

    fn post(&mut self) {
        self.alarms.post(&Vec::from_iter(&self.routes), self.now());
        self.events
            .extend(self.alarms.take_news().into_iter().flatten());
    }

    /// Looks every 15 s. A name in brackets is covered.
    fn with_problems(&mut self, names: &[&str], minutes: i64) {
        let problem = |name: &&str| Problem {
            subject: Subject::of_problem(name.trim_matches(['(', ')']), None),
            message: "It is broken.".to_owned(),
            is_covered: name.starts_with('('),
        };
        let after = self.routes.iter().map(|route| route.after).min().unwrap();
        for _ in 0..4 * minutes {
            self.alarms.see_problems(
                &Vec::from_iter(names.iter().map(problem)),
                after,
                self.now(),
            );
            self.post();
            self.second += 15;
        }
    }

    /// One reading a minute: `+` beyond the limit, `~` near it, `-` back, and `?` none.
    fn with_levels(&mut self, levels: &str, lasting: Duration) {
        let subject = Subject {
            name: "load".to_owned(),
            meter: Some("main".to_owned()),
            limit: Some("active_power_kw above".to_owned()),
        };
        for sign in levels.chars() {
            let level = match sign {
                '+' => Level::Beyond("It is high.".to_owned()),
                '~' => Level::Near,
                '-' => Level::Back("It is low.".to_owned()),
                _ => Level::Unknown,
            };
            self.alarms.see_level(&subject, level, lasting, self.now());
            self.post();
            self.second += 60;
        }
    }

    fn restart(&mut self) {
        self.started = self.second;
        let stored: Alarms =
            serde_json::from_str(&serde_json::to_string(&self.alarms).unwrap()).unwrap();
        self.alarms = stored.resumed(self.now());
    }

    /// Delivers what waits: each notice's name, state and minute.
    fn told(&mut self, route: &str) -> Vec<String> {
        let Some(batch) = self.alarms.waiting(route) else {
            return Vec::new();
        };
        self.alarms.delivered(route, &batch);
        batch
            .notices
            .iter()
            .map(|it| format!("{} {} {}", it.name, it.state, (it.time - minute(0)) / 60))
            .collect()
    }
}

#[test]
fn a_limit_is_raised_after_its_hold_time_and_clears_past_the_hysteresis() {
    let mut watch = Watch::new(&[""]);
    watch.with_levels("++~++?+++~?+~--", 2 * MINUTE);
    assert_eq!(watch.told("r0"), ["load raised 8", "load cleared 13"]);
    assert!(
        watch.events[1]
            .message
            .ends_with("from 2026-10-01 12:06:00 to 2026-10-01 12:13:00.")
    );
    assert_eq!(
        watch.events[0].message,
        "load: It is high. Since 2026-10-01 12:06:00."
    );
}

#[test]
fn each_route_waits_its_own_time_and_hears_only_the_end_of_what_it_was_told() {
    let mut watch = Watch::new(&["after = \"5m\"", "after = \"1h\""]);
    for (minutes, name) in [(4, "blip"), (30, "short"), (90, "long")] {
        watch.with_problems(&[name], minutes);
        watch.with_problems(&[], 2);
    }
    assert_eq!(
        watch.told("r0"),
        [
            "short raised 11",
            "short cleared 37",
            "long raised 43",
            "long cleared 129"
        ]
    );
    assert_eq!(watch.told("r1"), ["long raised 43", "long cleared 129"]);
}

#[test]
fn a_problem_that_comes_and_goes_is_one_alarm() {
    let mut watch = Watch::new(&[""]);
    for _ in 0..10 {
        watch.with_problems(&["uplink"], 4);
        watch.with_problems(&[], 1);
    }
    assert_eq!(watch.told("r0"), ["uplink raised 15"]);
}

#[test]
fn a_covered_problem_is_raised_only_once_it_has_lasted_alone() {
    let mut watch = Watch::new(&[""]);
    watch.with_problems(&["bus", "(meter)"], 60);
    watch.with_problems(&["meter"], 20);
    assert_eq!(
        watch.told("r0"),
        ["bus raised 15", "bus cleared 61", "meter raised 74"]
    );
}

#[test]
fn reminders_keep_the_first_time_and_do_not_pile_up_behind_a_dead_route() {
    let mut watch = Watch::new(&["repeat = \"1h\""]);
    watch.with_problems(&["meter"], 600);
    assert_eq!(watch.told("r0"), ["meter raised 15"]);
    watch.with_problems(&["meter"], 1);
    assert_eq!(watch.told("r0"), ["meter raised 15"]);
    watch.with_problems(&["meter"], 50);
    assert_eq!(watch.told("r0"), [""; 0]);
    assert_eq!(watch.events.len(), 1);
}

#[test]
fn a_full_outbox_drops_the_oldest_and_counts_only_those_that_were_never_sent() {
    let mut watch = Watch::new(&[""]);
    watch.with_levels(&"+-".repeat(252), Duration::ZERO);
    let under_way = watch.alarms.waiting("r0").unwrap();
    assert_eq!((under_way.notices.len(), under_way.dropped), (100, 4));
    watch.with_levels("+-", Duration::ZERO);
    watch.alarms.delivered("r0", &under_way);
    assert_eq!(watch.alarms.waiting("r0").unwrap().dropped, 0);
    let rest = [(); 5].map(|()| watch.told("r0")).concat();
    assert_eq!(
        (rest.len(), &*rest[0], &*rest[401]),
        (402, "load raised 104", "load cleared 505")
    );
}

#[test]
fn an_alarm_that_is_no_longer_watched_is_cleared() {
    let mut watch = Watch::new(&[""]);
    watch.with_levels("++", Duration::ZERO);
    watch
        .alarms
        .keep_only(|_| false, &Vec::from_iter(&watch.routes), watch.now());
    assert_eq!(watch.told("r0"), ["load raised 0", "load cleared 2"]);
    assert!(watch.alarms.standing(rome()).is_empty());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, ..seeded() })]

    #[test]
    fn every_lasting_problem_is_raised_once_cleared_once_and_told(seed: u64) {
        let mut dice = Rng::with_seed(seed);
        let mut watch = Watch::new(&[""]);
        let (mut expected, mut heard) = (Vec::new(), Vec::new());
        for _ in 0..12 {
            let name = ["disk", "uplink"][dice.usize(..2)];
            let began = watch.second / 60;
            let minutes = dice.i64(1..40);
            for passed in 1..=minutes {
                watch.with_problems(&[name], 1);
                if passed > 15 && dice.u8(..5) == 0 {
                    watch.restart();
                }
                // Otherwise the route is down.
                if dice.u8(..10) == 0 {
                    heard.extend(watch.told("r0"));
                }
            }
            if minutes > 15 {
                expected.extend([format!("{name} raised {}", began + 15), format!("{name} cleared {}", began + minutes + 1)]);
            }
            watch.with_problems(&[], dice.i64(2..5));
            if dice.bool() {
                watch.restart();
            }
        }
        heard.extend(watch.told("r0"));
        prop_assert_eq!(watch.events.len(), expected.len());
        prop_assert_eq!(heard, expected);
    }
}
