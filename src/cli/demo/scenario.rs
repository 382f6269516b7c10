//! What happens in the demo, and what it prints: all of it read back from the logger and the receiver.

use std::{
    collections::BTreeSet,
    io::{Write, stdout},
    path::Path,
    sync::Arc,
    time::Duration,
};

use tokio::time::{Instant, sleep_until};

use crate::{
    config::Config,
    daemon::Handle,
    export::{Format, Style, records},
    model::{Failure, Result, Span},
    sim::{Line, Receiver, Switch},
    store::{Database, state::cursors},
};

const DROPPING_OUT: u8 = 2;
const STORY_LENGTH: Duration = Duration::from_secs(20);
/// Left for the logger to stop in.
const CURTAIN: Duration = Duration::from_millis(700);
const LINE_EVERY_AFTERWARDS: u32 = 30;

#[derive(Clone, Copy)]
enum Step {
    Meter { answers: bool },
    Network { is_up: bool },
}

/// Each with the share of the scenario's length at which it comes.
const STEPS: [(f64, Step, &str); 4] = [
    (
        0.12,
        Step::Meter { answers: false },
        "The bakery's meter loses power.",
    ),
    (
        0.3,
        Step::Meter { answers: true },
        "Its power is back; the missed slots become a gap.",
    ),
    (
        0.4,
        Step::Network { is_up: false },
        "The network goes down; readings wait in SQLite.",
    ),
    (
        0.55,
        Step::Network { is_up: true },
        "The network is back; the backlog drains at the next try.",
    ),
];

pub struct Scenario {
    config: Config,
    line: Line,
    switch: Arc<Switch>,
    receiver: Option<Receiver>,
    /// Every `seq` up to this has reached the receiver, and these beyond it.
    received: (i64, BTreeSet<i64>),
}

impl Scenario {
    pub fn new(
        config: Config,
        line: Line,
        switch: Arc<Switch>,
        receiver: Option<Receiver>,
    ) -> Self {
        Self {
            config,
            line,
            switch,
            receiver,
            received: Default::default(),
        }
    }

    pub async fn tell(
        &mut self,
        logger: Handle,
        launched: Instant,
        duration: Duration,
    ) -> Result<()> {
        // Making the history counts towards the duration, unless that leaves too little.
        let duration = duration
            .saturating_sub(launched.elapsed())
            .max(duration * 9 / 10);
        let start = Instant::now();
        let length = duration.min(STORY_LENGTH);
        let end = start + duration.saturating_sub(CURTAIN);
        writeln!(
            stdout(),
            "Five meters on a pseudo-terminal, read every second and sent to {}.",
            self.config.uplinks[0].login.url
        )?;
        if let Some(web) = &self.config.web {
            writeln!(
                stdout(),
                "The dashboard is at http://{}/, with three months of generated history and last month's invoices.",
                web.listen
            )?;
            web.token_file.iter().try_for_each(|file| {
                writeln!(stdout(), "Its token is in {}.", file.path.display())
            })?;
        }
        writeln!(
            stdout(),
            "\nTIME      METERS UP    MAIN kWh  RECORDS  DELIVERED  BACKLOG"
        )?;
        let mut scenes = STEPS.iter().peekable();
        // Late in each second of the clock, when its sweep is in.
        let first_line = start
            + Duration::from_millis((800 - logger.wall.now_ms()).rem_euclid(1000).unsigned_abs());
        for second in 0.. {
            let tick = end.min(first_line + Duration::from_secs(second.into()));
            while let Some((share, step, words)) =
                scenes.next_if(|(share, ..)| start + length.mul_f64(*share) < tick)
            {
                sleep_until(start + length.mul_f64(*share)).await;
                writeln!(stdout(), "-- {words}")?;
                match *step {
                    Step::Meter { answers } => self
                        .line
                        .change(DROPPING_OUT, |meter| meter.silent = !answers),
                    Step::Network { is_up } => self.switch.set(is_up),
                }
            }
            sleep_until(tick).await;
            self.take_received();
            if tick < end && (tick <= start + length || second % LINE_EVERY_AFTERWARDS == 0) {
                self.show(&logger)?;
            }
            if tick == end {
                break;
            }
        }
        Ok(())
    }

    fn take_received(&mut self) {
        let (through, beyond) = &mut self.received;
        while let Some(message) = self
            .receiver
            .as_mut()
            .and_then(|receiver| receiver.messages.try_recv().ok())
        {
            // Parsing the history whole would hold up the simulated meters, which share this thread.
            let batch = String::from_utf8_lossy(&message.payload);
            let seqs = batch
                .split("{\"seq\":")
                .filter_map(|record| record.split_once(',')?.0.parse::<i64>().ok());
            beyond.extend(seqs.filter(|seq| seq > through));
        }
        while beyond.remove(&(*through + 1)) {
            *through += 1;
        }
    }

    fn show(&self, logger: &Handle) -> Result<()> {
        let delivered = logger
            .running()
            .uplinks
            .values()
            .map(|uplink| uplink.cursor.delivered)
            .min()
            .unwrap_or(0);
        let live = logger.live.borrow();
        let kwh = live.meters.get("main").and_then(|main| {
            main.values()
                .into_iter()
                .find(|(channel, _)| *channel == "active_import_kwh")
        });
        let kwh = kwh.map_or("-".to_owned(), |(_, value)| value.to_string());
        let up = live.meters.values().filter(|meter| meter.online).count();
        let time = logger.wall.now().local(self.config.site.zone).time();
        Ok(writeln!(
            stdout(),
            "{time}  {up:>4} of 5 {kwh:>11}  {:>7}  {delivered:>9}  {:>7}",
            live.head,
            live.head - delivered
        )?)
    }

    pub fn conclude(&mut self, config_path: &Path) -> Result<()> {
        self.take_received();
        let database = Database::open_to_read(&self.config.storage.path)?;
        let mut out = stdout();
        writeln!(out, "\nEvery slot without a reading is in a gap:\n")?;
        let style = Style {
            format: Format::Table,
            zone: self.config.site.zone,
            european: false,
        };
        records::gaps(
            &database,
            &records::Query {
                meter: None,
                span: Span::ALWAYS,
            },
            style,
            &mut out,
        )?;
        let head = database.head()?;
        let delivered = cursors::load(&database, &self.config.uplinks[0].name)?.delivered;
        match self.receiver {
            Some(_) => writeln!(
                out,
                "\nThe receiver got {} of {head} records.",
                self.received.0
            )?,
            None => writeln!(out, "\nThe broker accepted {delivered} of {head} records.")?,
        }
        if delivered == 0 && head > 0 {
            return Err(Failure::runtime(
                "no record was delivered; check that the broker runs and takes anonymous clients, or give a longer --duration",
            ));
        }
        writeln!(
            out,
            "\nTry next:\n  meterlog demo --duration 1h    # time to look at the dashboard"
        )?;
        Ok([
            "bill --tenant Bakery",
            "balance",
            "invoices",
            "export intervals --every 1mo",
            "events",
        ]
        .iter()
        .try_for_each(|command| {
            writeln!(
                out,
                "  meterlog --config {} {command}",
                config_path.display()
            )
        })?)
    }
}
