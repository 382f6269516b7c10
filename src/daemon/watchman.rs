//! Feeds the alarms with readings and with `status`, and has their notices sent. Whatever may block runs on another thread,
//! and its state is in memory first, so that alarms go out even when the card is the problem.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::{
    task::{JoinSet, spawn_blocking},
    time::{Instant, sleep_until, timeout},
};

use super::{Handle, couriers::Couriers, supervisor::Watched};
use crate::{
    alarm::{self, Heard, Sent, gauge},
    config::{Config, Limit, PROJECTED_DEMAND, UNACCOUNTED},
    model::{Exact, Result, Time},
    policy::{Alarms, Batch, Level, Now, Problem, Subject},
    recording::Change,
    report::{HEARTBEAT, ROUTE, Status, unreadable},
    store::{Database, state::alarms},
};

const LOOKS: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(15));
/// A card that takes longer to answer is a problem itself.
const LONGEST_LOOK: Duration = Duration::from_secs(60);
const LONGEST_LOAD: Duration = Duration::from_secs(10);

/// A limit's value on one meter.
type Sighting = (Limit, String, Option<Exact>);

enum Done {
    Looked(Result<Box<Status>>, Vec<Sighting>),
    Projected(Vec<Sighting>),
    Sent(String, Batch, Heard, Result<Sent>),
    Beaten(String, Instant, Duration, Result<()>),
}

struct Watchman {
    handle: Handle,
    config: Arc<Config>,
    started: Instant,
    alarms: Alarms,
    couriers: Couriers,
    jobs: JoinSet<Done>,
    look_at: Instant,
    looking_since: Option<Instant>,
    is_projecting: bool,
    /// The time of the reading that each limit last saw.
    seen: BTreeMap<Subject, Time>,
}

fn subject(limit: &Limit, meter: &str) -> Subject {
    Subject {
        name: limit.name.clone(),
        meter: Some(meter.to_owned()),
        limit: Some(format!("{} {}", limit.channel, limit.side())),
    }
}

fn watched(config: &Config) -> impl Iterator<Item = (&Limit, &String)> {
    config
        .alarms
        .iter()
        .flat_map(|limit| limit.meters.iter().map(move |meter| (limit, meter)))
}

/// Never ends. A logger with no `[[alarm]]` and no route does nothing here, once it has ended any alarm from before.
pub async fn serve(mut handle: Handle) {
    let config = handle.config.borrow_and_update().clone();
    let path = config.storage.path.clone();
    let load = spawn_blocking(move || alarms::load(&Database::open_to_read(&path)?));
    let stored = timeout(LONGEST_LOAD, load)
        .await
        .ok()
        .and_then(|joined| joined.ok()?.ok());
    if stored.is_none() {
        tracing::warn!("cannot read the stored alarms, so any that are raised will be told anew");
    }
    let mut watchman = Watchman {
        handle,
        config,
        started: Instant::now(),
        alarms: Alarms::default(),
        couriers: Couriers::default(),
        jobs: JoinSet::new(),
        look_at: Instant::now(),
        looking_since: None,
        is_projecting: false,
        seen: BTreeMap::new(),
    };
    watchman.alarms = stored.unwrap_or_default().resumed(watchman.now());
    watchman.follow_config();
    loop {
        watchman.act();
        watchman.wait().await;
    }
}

impl Watchman {
    fn now(&self) -> Now {
        Now {
            time: self.handle.wall.now(),
            millis: self.started.elapsed().as_millis() as i64,
            zone: self.config.site.zone,
        }
    }

    /// The least that any route waits. Without a route, problems are no alarms.
    fn after(&self) -> Option<Duration> {
        self.config.alarm_routes().map(|route| route.after).min()
    }

    fn looks_every(&self) -> Option<Duration> {
        let waits = self.config.alarm_routes().flat_map(|it| {
            [
                Some(it.after),
                it.repeat,
                it.heartbeat.as_ref().map(|(_, every)| *every),
            ]
        });
        let for_balance = self
            .config
            .alarms
            .iter()
            .any(|it| it.channel == UNACCOUNTED)
            .then_some(LOOKS.1);
        Some((waits.chain([for_balance]).flatten().min()? / 4).clamp(LOOKS.0, LOOKS.1))
    }

    fn follow_config(&mut self) {
        let before = std::mem::replace(
            &mut self.config,
            self.handle.config.borrow_and_update().clone(),
        );
        let config = self.config.clone();
        let routes = Vec::from_iter(config.alarm_routes());
        let is_watched = |own: &Subject| match own.limit.is_some() {
            true => watched(&config).any(|(limit, meter)| subject(limit, meter) == *own),
            false => !routes.is_empty(),
        };
        self.alarms.keep_only(is_watched, &routes, self.now());
        self.couriers.follow(&before.routes, &routes);
        self.seen.clear();
        self.look_at = Instant::now();
    }

    async fn wait(&mut self) {
        let wake_at = self
            .looks_every()
            .map(|_| self.look_at)
            .into_iter()
            .chain(self.couriers.next_send())
            .min();
        tokio::select! {
            Ok(()) = self.handle.config.changed() => self.follow_config(),
            Ok(()) = self.handle.live.changed(), if !self.config.alarms.is_empty() => {}
            Some(Ok(done)) = self.jobs.join_next() => self.finish(done),
            () = sleep_until(wake_at.unwrap_or(self.started)), if wake_at.is_some() => {}
            else => std::future::pending().await,
        }
    }

    fn act(&mut self) {
        self.see_readings();
        if let Some(every) = self
            .looks_every()
            .filter(|_| self.look_at <= Instant::now())
        {
            self.look_at = Instant::now() + every;
            self.look();
        }
        let config = self.config.clone();
        self.alarms
            .post(&Vec::from_iter(config.alarm_routes()), self.now());
        // Before anything is sent, so that a restart does not raise it again.
        if let Some(events) = self.alarms.take_news() {
            let state = Change::Alarms(Box::new(self.alarms.clone()));
            self.handle.record(
                events
                    .into_iter()
                    .map(Change::Event)
                    .chain([state])
                    .collect(),
            );
        }
        for route in config.alarm_routes() {
            if let Some(batch) = self
                .alarms
                .waiting(&route.name)
                .filter(|_| self.couriers.of(&route.name).begins_to_send())
            {
                let route = route.clone();
                let site = config.site.id.clone();
                let mut heard = self.couriers.of(&route.name).heard.clone();
                self.jobs.spawn_blocking(move || {
                    let outcome = alarm::send(&route, &site, &batch, &mut heard);
                    Done::Sent(route.name, batch, heard, outcome)
                });
            }
        }
        self.handle.watched.send_replace(Watched {
            alarms: Some(self.alarms.standing(config.site.zone)),
            route_errors: self
                .couriers
                .errors(|it| it.error.as_ref().or(it.file_error.as_ref())),
            heartbeat_errors: self.couriers.errors(|it| it.beat_error.as_ref()),
        });
    }

    fn see(&mut self, (limit, meter, value): Sighting) {
        let now = self.now();
        // It may be from before a reload.
        if self.config.alarms.contains(&limit) {
            let level = gauge::level(&self.config, &limit, &meter, value, now.time);
            self.alarms
                .see_level(&subject(&limit, &meter), level, limit.lasting, now);
        }
    }

    fn see_readings(&mut self) {
        let config = self.config.clone();
        if config.alarms.is_empty() {
            return;
        }
        let live = self.handle.live.borrow_and_update().clone();
        let mut to_project = Vec::new();
        for (limit, meter) in watched(&config).filter(|(limit, _)| limit.channel != UNACCOUNTED) {
            let is_projected = limit.channel == PROJECTED_DEMAND;
            match gauge::time_of(&config, &live, limit, meter) {
                None => self.alarms.see_level(
                    &subject(limit, meter),
                    Level::Unknown,
                    limit.lasting,
                    self.now(),
                ),
                Some(_) if is_projected && self.is_projecting => {}
                Some(time) if self.seen.insert(subject(limit, meter), time) == Some(time) => {}
                Some(_) if is_projected => to_project.push((limit.clone(), meter.clone())),
                Some(_) => self.see((
                    limit.clone(),
                    meter.clone(),
                    gauge::shown(&config, &live, meter, &limit.channel),
                )),
            }
        }
        if !to_project.is_empty() {
            self.is_projecting = true;
            self.jobs.spawn_blocking(move || {
                Done::Projected(measure(&config, to_project, |database, meter| {
                    gauge::projected(&config, database, &live, meter)
                }))
            });
        }
    }

    fn look(&mut self) {
        match self.looking_since {
            Some(since) if since.elapsed() > LONGEST_LOOK => {
                self.see_unreadable("it does not answer; check `dmesg` for a failing card")
            }
            Some(_) => {}
            None => {
                self.looking_since = Some(Instant::now());
                let config = self.config.clone();
                let running = self.handle.running();
                let wall = self.handle.wall.clone();
                self.jobs.spawn_blocking(move || {
                    let balances =
                        watched(&config).filter(|(limit, _)| limit.channel == UNACCOUNTED);
                    let balances = balances
                        .map(|(limit, meter)| (limit.clone(), meter.clone()))
                        .collect();
                    let sightings = measure(&config, balances, |database, meter| {
                        gauge::unaccounted(&config, database, meter, wall.now())
                    });
                    Done::Looked(
                        Status::read(&config, Some(&running), &*wall).map(Box::new),
                        sightings,
                    )
                });
            }
        }
    }

    fn see_unreadable(&mut self, why: &str) {
        self.see_problems(vec![unreadable(why)], false);
    }

    /// Unless they are `all`, what was wrong before is not known to be over.
    fn see_problems(&mut self, problems: Vec<Problem>, are_all: bool) {
        if let Some(after) = self.after() {
            let mut known = if are_all {
                self.untried()
            } else {
                self.alarms.raised_problems().collect()
            };
            known.retain(|old| problems.iter().all(|it| it.subject != old.subject));
            known.extend_from_slice(&problems);
            self.alarms.see_problems(&known, after, self.now());
        }
        if problems
            .iter()
            .all(|it| it.subject.name.starts_with(HEARTBEAT))
        {
            self.beat();
        }
    }

    /// The raised problems of routes that have not been tried since the logger started.
    fn untried(&mut self) -> Vec<Problem> {
        let mut names = Vec::new();
        for route in self.config.alarm_routes() {
            let courier = self.couriers.of(&route.name);
            let is_unsent = !courier.has_sent && self.alarms.waiting(&route.name).is_some();
            names.extend(is_unsent.then(|| format!("{ROUTE}{}", route.name)));
            names.extend(
                (!courier.has_beaten && route.heartbeat.is_some())
                    .then(|| format!("{HEARTBEAT}{}", route.name)),
            );
        }
        self.alarms
            .raised_problems()
            .filter(|it| names.contains(&it.subject.name))
            .collect()
    }

    fn beat(&mut self) {
        for route in self.config.alarm_routes() {
            if let Some((_, every)) = route
                .heartbeat
                .as_ref()
                .filter(|_| self.couriers.of(&route.name).begins_to_beat())
            {
                let every = *every;
                let route = route.clone();
                let began = Instant::now();
                self.jobs.spawn_blocking(move || {
                    Done::Beaten(route.name.clone(), began, every, alarm::beat(&route))
                });
            }
        }
    }

    fn finish(&mut self, done: Done) {
        let is_route = |name: &str| self.config.alarm_routes().any(|route| route.name == name);
        match done {
            Done::Looked(status, sightings) => {
                self.looking_since = None;
                sightings.into_iter().for_each(|it| self.see(it));
                match status {
                    Ok(status) => self.see_problems(status.by_subject, status.unreadable.is_none()),
                    Err(failure) => self.see_unreadable(&failure.message),
                }
            }
            Done::Projected(sightings) => {
                self.is_projecting = false;
                sightings.into_iter().for_each(|it| self.see(it));
            }
            // A route that was removed and added again meanwhile has begun anew.
            Done::Sent(route, batch, heard, outcome)
                if is_route(&route) && self.couriers.of(&route).is_sending() =>
            {
                self.couriers.of(&route).heard = heard;
                if outcome.is_ok() {
                    self.alarms.delivered(&route, &batch);
                }
                self.couriers.of(&route).sent(&route, outcome);
            }
            Done::Beaten(route, began, every, outcome) if is_route(&route) => {
                self.couriers.of(&route).beaten(began, every, outcome)
            }
            Done::Sent(..) | Done::Beaten(..) => {}
        }
    }
}

/// A database that cannot be read is a problem of `status`, and leaves these unknown.
fn measure(
    config: &Config,
    wanted: Vec<(Limit, String)>,
    gauge: impl Fn(&Database, &String) -> Result<Option<Exact>>,
) -> Vec<Sighting> {
    let database = wanted
        .first()
        .map(|_| Database::open_to_read(&config.storage.path));
    let sighting = |(limit, meter): (Limit, String)| {
        let value = database
            .iter()
            .flatten()
            .next()
            .map(|database| gauge(database, &meter));
        let warn = |failure| {
            tracing::debug!(
                "cannot work out {} of meter {meter}: {failure}",
                limit.channel
            )
        };
        let value = value.and_then(|it| it.map_err(warn).ok().flatten());
        (limit, meter, value)
    };
    wanted.into_iter().map(sighting).collect()
}
