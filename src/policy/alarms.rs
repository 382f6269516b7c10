//! When an alarm is raised and cleared, and what each route is still to be told.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use serde::{Deserialize, Serialize};

use crate::{
    config::Route,
    model::{Event, EventKind, Time, Zone, named_enum},
};

/// For a route that is down for weeks. The events have them all.
const MOST_WAITING: usize = 500;
/// A receiver may refuse a large message for ever.
const MOST_AT_ONCE: usize = 100;
/// A problem is over once it has stayed away for this long, or for half the time that it takes to be raised.
const LONGEST_CALM: Duration = Duration::from_secs(60);
/// Polls that are a minute apart do not arrive exactly so.
const LONGEST_JITTER: Duration = Duration::from_secs(2);

/// What an alarm is about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Subject {
    pub name: String,
    pub meter: Option<String>,
    /// What an `[[alarm]]` watches, as in `frequency_hz above`. None for a problem of `status`.
    pub limit: Option<String>,
}

impl Subject {
    pub fn of_problem(name: impl Into<String>, meter: Option<&str>) -> Self {
        Self {
            name: name.into(),
            meter: meter.map(str::to_owned),
            limit: None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub subject: Subject,
    /// What is wrong, and what to do.
    pub message: String,
    /// A greater problem tells of it, as a dead bus does of its meters. It is not raised, and does not clear.
    pub is_covered: bool,
}

/// Where a value lies.
pub enum Level {
    Beyond(String),
    /// Between the limit and `clear_at`.
    Near,
    Back(String),
    /// Its meter is silent.
    Unknown,
}

named_enum! {
    AlarmState { Raised = "raised", Cleared = "cleared" }
}

/// One alarm in a message, and in `status`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notice {
    pub name: String,
    pub meter: Option<String>,
    /// It is an `[[alarm]]`, and no problem of `status`.
    pub is_limit: bool,
    pub state: AlarmState,
    pub time: Time,
    pub message: String,
}

/// Times are told by the wall clock, and measured by one that never steps.
#[derive(Clone, Copy)]
pub struct Now {
    pub time: Time,
    pub millis: i64,
    pub zone: Zone,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Alarm {
    subject: Subject,
    since: Time,
    raised: Option<Time>,
    message: String,
    /// When each route was last told.
    told: BTreeMap<String, Time>,
    #[serde(skip)]
    began_ms: i64,
    #[serde(skip)]
    away_since_ms: Option<i64>,
}

impl Alarm {
    fn has_lasted(&self, duration: Duration, now: Now) -> bool {
        now.millis - self.began_ms >= duration.as_millis() as i64
    }

    fn notice(&self, state: AlarmState, time: Time, message: String) -> Notice {
        Notice {
            name: self.subject.name.clone(),
            meter: self.subject.meter.clone(),
            is_limit: self.subject.limit.is_some(),
            state,
            time,
            message,
        }
    }

    fn as_raised(&self, zone: Zone) -> Option<Notice> {
        let message = format!("{} Since {}.", self.message, self.since.on_the_wall(zone));
        Some(self.notice(AlarmState::Raised, self.raised?, message))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Outbox {
    notices: VecDeque<Notice>,
    /// How many have left it, by delivery or for lack of room.
    #[serde(skip)]
    gone: usize,
    dropped: usize,
}

impl Outbox {
    fn push(&mut self, notice: Notice) {
        if self.notices.len() >= MOST_WAITING {
            self.notices.pop_front();
            self.gone += 1;
            self.dropped += 1;
        }
        self.notices.push_back(notice);
    }
}

/// What a route is to be told in one message.
#[derive(Clone, Debug)]
pub struct Batch {
    pub notices: Vec<Notice>,
    /// Earlier ones for which there was no room.
    pub dropped: usize,
    /// How many came before it, since the logger started.
    pub first: usize,
}

/// All that must outlive a restart.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Alarms {
    alarms: Vec<Alarm>,
    outboxes: BTreeMap<String, Outbox>,
    #[serde(skip)]
    events: Vec<Event>,
    #[serde(skip)]
    has_changed: bool,
}

fn event(notice: &Notice) -> Event {
    let kind = match notice.state {
        AlarmState::Raised => EventKind::AlarmRaised,
        AlarmState::Cleared => EventKind::AlarmCleared,
    };
    let message = format!("{}: {}", notice.name, notice.message);
    Event::new(kind, notice.meter.as_deref(), notice.time, message).with("alarm", &notice.name)
}

impl Alarms {
    /// From what was stored. What had not been raised yet begins anew.
    pub fn resumed(mut self, now: Now) -> Self {
        self.alarms.retain(|alarm| alarm.raised.is_some());
        for alarm in &mut self.alarms {
            alarm.began_ms = now.millis - 1000 * (now.time - alarm.since).max(0);
        }
        self
    }

    pub fn standing(&self, zone: Zone) -> Vec<Notice> {
        self.alarms
            .iter()
            .filter_map(|alarm| alarm.as_raised(zone))
            .collect()
    }

    /// As covered ones, for a look that cannot tell whether they are over.
    pub fn raised_problems(&self) -> impl Iterator<Item = Problem> {
        let raised = self
            .alarms
            .iter()
            .filter(|it| it.raised.is_some() && it.subject.limit.is_none());
        raised.map(|it| Problem {
            subject: it.subject.clone(),
            message: it.message.clone(),
            is_covered: true,
        })
    }

    /// The events since the last call, if anything has changed that is to be stored.
    pub fn take_news(&mut self) -> Option<Vec<Event>> {
        std::mem::take(&mut self.has_changed).then(|| std::mem::take(&mut self.events))
    }

    fn place_of(&self, subject: &Subject) -> Option<usize> {
        self.alarms
            .iter()
            .position(|alarm| alarm.subject == *subject)
    }

    /// It holds now. It is raised once it has done so for `lasting`.
    fn holds(&mut self, subject: &Subject, message: String, lasting: Option<Duration>, now: Now) {
        let place = self.place_of(subject).unwrap_or_else(|| {
            self.alarms.push(Alarm {
                subject: subject.clone(),
                since: now.time,
                raised: None,
                message: String::new(),
                told: BTreeMap::new(),
                began_ms: now.millis,
                away_since_ms: None,
            });
            self.alarms.len() - 1
        });
        let alarm = &mut self.alarms[place];
        alarm.message = message;
        alarm.away_since_ms = None;
        // When a bus is back, its meters need time to be polled again.
        if lasting.is_none() && alarm.raised.is_none() {
            alarm.began_ms = now.millis;
        }
        if alarm.raised.is_none() && lasting.is_some_and(|lasting| alarm.has_lasted(lasting, now)) {
            alarm.raised = Some(now.time);
            self.events
                .extend(alarm.as_raised(now.zone).as_ref().map(event));
            self.has_changed = true;
        }
    }

    fn end(&mut self, place: usize, why: &str, now: Now) {
        let alarm = self.alarms.remove(place);
        if alarm.raised.is_none() {
            return;
        }
        let message = format!(
            "{why} It lasted from {} to {}.",
            alarm.since.on_the_wall(now.zone),
            now.time.on_the_wall(now.zone)
        );
        let notice = alarm.notice(AlarmState::Cleared, now.time, message);
        self.events.push(event(&notice));
        for route in alarm.told.into_keys() {
            self.outboxes.entry(route).or_default().push(notice.clone());
        }
        self.has_changed = true;
    }

    /// Takes all that fail `status` now. `after` is the least that any route waits.
    pub fn see_problems(&mut self, problems: &[Problem], after: Duration, now: Now) {
        for Problem {
            subject,
            message,
            is_covered,
        } in problems
        {
            self.holds(
                subject,
                message.clone(),
                Some(after).filter(|_| !is_covered),
                now,
            );
        }
        let calm_ms = LONGEST_CALM.min(after / 2).as_millis() as i64;
        for place in (0..self.alarms.len()).rev() {
            let alarm = &mut self.alarms[place];
            let is_away = alarm.subject.limit.is_none()
                && problems.iter().all(|it| it.subject != alarm.subject);
            if is_away && now.millis - *alarm.away_since_ms.get_or_insert(now.millis) >= calm_ms {
                let why = format!("This is over: {}", alarm.message);
                self.end(place, &why, now);
            }
        }
    }

    pub fn see_level(&mut self, subject: &Subject, level: Level, lasting: Duration, now: Now) {
        match (level, self.place_of(subject)) {
            (Level::Beyond(message), _) => self.holds(
                subject,
                message,
                Some(lasting - LONGEST_JITTER.min(lasting / 10)),
                now,
            ),
            (Level::Back(why), Some(place)) => self.end(place, &why, now),
            (_, Some(place)) if self.alarms[place].raised.is_none() => {
                drop(self.alarms.remove(place))
            }
            _ => {}
        }
    }

    /// After a reload, ends the alarms and drops the routes that are gone.
    pub fn keep_only(
        &mut self,
        is_watched: impl Fn(&Subject) -> bool,
        routes: &[&Route],
        now: Now,
    ) {
        while let Some(place) = self
            .alarms
            .iter()
            .position(|alarm| !is_watched(&alarm.subject))
        {
            self.end(
                place,
                "It is no longer watched, since the configuration has changed.",
                now,
            );
        }
        let is_route = |name: &String| routes.iter().any(|route| route.name == *name);
        let before = self.outboxes.len();
        self.outboxes.retain(|name, _| is_route(name));
        self.has_changed |= self.outboxes.len() < before;
        self.alarms
            .iter_mut()
            .for_each(|alarm| alarm.told.retain(|name, _| is_route(name)));
    }

    /// Puts into each route's outbox the alarms that it has not heard of, and its reminders. Call it after every sighting.
    pub fn post(&mut self, routes: &[&Route], now: Now) {
        for route in routes {
            let outbox = self.outboxes.entry(route.name.clone()).or_default();
            // Reminders do not pile up behind a route that is down.
            let is_idle = outbox.notices.is_empty();
            for alarm in self
                .alarms
                .iter_mut()
                .filter(|alarm| alarm.away_since_ms.is_none())
            {
                let is_due = match alarm.told.get(&route.name) {
                    None => alarm.subject.limit.is_some() || alarm.has_lasted(route.after, now),
                    Some(last) => {
                        is_idle
                            && route
                                .repeat
                                .is_some_and(|it| (now.time - *last).unsigned_abs() >= it.as_secs())
                    }
                };
                if let Some(notice) = alarm.as_raised(now.zone).filter(|_| is_due) {
                    alarm.told.insert(route.name.clone(), now.time);
                    outbox.push(notice);
                    self.has_changed = true;
                }
            }
        }
    }

    pub fn waiting(&self, route: &str) -> Option<Batch> {
        let outbox = self
            .outboxes
            .get(route)
            .filter(|it| !it.notices.is_empty())?;
        Some(Batch {
            notices: outbox.notices.iter().take(MOST_AT_ONCE).cloned().collect(),
            dropped: outbox.dropped,
            first: outbox.gone,
        })
    }

    pub fn delivered(&mut self, route: &str, batch: &Batch) {
        if let Some(outbox) = self.outboxes.get_mut(route) {
            let left = (batch.first + batch.notices.len())
                .saturating_sub(outbox.gone)
                .min(outbox.notices.len());
            outbox.notices.drain(..left);
            // Those that made room meanwhile were in the batch.
            outbox.dropped = outbox
                .dropped
                .saturating_sub(batch.dropped + batch.notices.len() - left);
            outbox.gone += left;
            self.has_changed = true;
        }
    }
}

#[cfg(test)]
mod tests;
