//! The database as the logger has it: on a disk that may be full, read-only or gone, in a file that
//! may be deleted or damaged. Each call tries to get a writer, and a failure only means "not now".

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use tokio::time::Instant;

use super::{Change, Committed, Tip, Writer, repair};
use crate::{
    config::Config,
    model::{Blame, Cause, Event, EventKind, Failure, Result},
    schedule::WallClock,
    store::{
        Beacon, Database, LoggerLock,
        disk::{self, Identity, Successor},
        inspection::{Depth, Finding, inspect},
        records::losses,
        sibling,
    },
    upkeep::{Step, Upkeep, upgrade},
};

/// A larger database is checked while the logger runs.
pub const CHECKED_BEFORE_START: u64 = 32_000_000;
/// A failing card must not be read through, or filled with copies, again and again.
const FIRST_REPAIR_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_REPAIR_PAUSE: Duration = Duration::from_secs(1800);
/// If commits still meet damage after so many inspections found none, the file is made anew all the same.
const INSPECTIONS_TO_INSIST: u32 = 3;
const UNSTORED: &str = ".unstored";

/// Leaves word for the next start. An empty file fits even on a full disk.
pub fn note_unstored(database: &Path) {
    let _ = std::fs::File::create(sibling(database, UNSTORED));
}

/// Work that may take far longer than a commit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LongWork {
    Repair,
    Correction,
}

struct Open {
    writer: Writer,
    identity: Identity,
    /// A round that is under way.
    upkeep: Option<Upkeep>,
}

/// Where the database was when it was last open.
struct Home {
    file: PathBuf,
    device: Option<u64>,
    tip: Tip,
}

pub struct Card {
    config: Arc<Config>,
    wall: Arc<dyn WallClock>,
    open: Option<Open>,
    lock: Option<LoggerLock>,
    _beacon: Option<Beacon>,
    home: Option<Home>,
    /// The next file to be opened is another one, which uplinks must open anew.
    has_moved: bool,
    suspicion: Option<Failure>,
    inspections_in_vain: u32,
    last_repair: Option<(Instant, Duration)>,
    /// A loss that no database has taken yet.
    untold: Option<Event>,
    pub on_long_work: Box<dyn Fn(LongWork) + Send>,
}

impl Card {
    /// Fails only where waiting would not help: beside another logger, or on a file that it may not use.
    pub fn claim(config: Arc<Config>, wall: Arc<dyn WallClock>) -> Result<Self> {
        let path = &config.storage.path;
        if Beacon::is_lit_without_lock(path) {
            return Err(Failure::runtime(format!(
                "another logger is already running on {}; see `meterlog status`",
                path.display()
            )));
        }
        let mut card = Self {
            _beacon: Beacon::light(path),
            config,
            wall,
            open: None,
            lock: None,
            home: None,
            has_moved: false,
            suspicion: None,
            inspections_in_vain: 0,
            last_repair: None,
            untold: None,
            on_long_work: Box::new(drop),
        };
        match card.connect() {
            Err(failure) if !matches!(failure.blame, Blame::Disk | Blame::Damage) => Err(failure),
            _ => Ok(card),
        }
    }

    pub fn has_lock(&self) -> bool {
        self.lock.is_some()
    }

    /// As it was last seen.
    pub fn tip(&self) -> Option<Tip> {
        Some(self.home.as_ref()?.tip.clone())
    }

    /// If the folder was deleted, the open file is the only copy, and would go with the process.
    pub fn prepare_to_stop(&self) {
        if let Some(home) = &self.home
            && self.lock.as_ref().is_some_and(|lock| !lock.is_in_place())
        {
            let folder = disk::folder(&home.file);
            if folder.ancestors().find_map(disk::device) == home.device {
                let _ = std::fs::create_dir_all(folder);
            }
        }
    }

    /// A reader has met damage. The next call looks into it.
    pub fn suspect(&mut self, why: Failure) {
        self.suspicion = Some(why);
    }

    pub fn commit(&mut self, changes: &[Change]) -> Result<Committed> {
        if changes.iter().any(Change::may_move_records) {
            (self.on_long_work)(LongWork::Correction);
        }
        // Damage elsewhere in the file, which cannot be repaired now, need not stop the logging.
        let _ = self.look_into_suspicion();
        let commit = |open: &mut Open| open.writer.commit(changes);
        let committed = match self.on_file(commit) {
            Err(failure) if failure.blame == Blame::Damage => {
                self.suspect(failure);
                self.look_into_suspicion()?;
                self.on_file(commit)?
            }
            outcome => outcome?,
        };
        self.inspections_in_vain = 0;
        Ok(committed)
    }

    /// One step. Also gives how far an upgrade is.
    pub fn keep_up(&mut self) -> Result<(Step, Option<u8>)> {
        self.look_into_suspicion()?;
        let clock = self.wall.read();
        let stepped = self.on_file(|open| {
            let mut upkeep = open
                .upkeep
                .take()
                .unwrap_or_else(|| Upkeep::new(clock.clone()));
            let step = open.writer.keep_up(&mut upkeep)?;
            open.upkeep = (!step.is_last).then_some(upkeep);
            Ok((step, upgrade::percent(open.writer.database())?))
        });
        match stepped {
            Err(failure) if failure.blame == Blame::Damage => {
                self.suspect(failure);
                self.look_into_suspicion().map(|()| (Step::default(), None))
            }
            outcome => outcome,
        }
    }

    /// Damage counts only if a fresh connection meets it too: one read may fail on a sound file.
    fn on_file<T>(&mut self, work: impl Fn(&mut Open) -> Result<T>) -> Result<T> {
        match self.on_connection(&work) {
            Err(failure) if failure.blame == Blame::Damage => self.on_connection(&work),
            outcome => outcome,
        }
    }

    fn on_connection<T>(&mut self, work: impl Fn(&mut Open) -> Result<T>) -> Result<T> {
        self.follow_file()?;
        self.connect()?;
        let (Some(open), Some(home)) = (&mut self.open, &mut self.home) else {
            return Err(disk::gone(&self.config.storage.path));
        };
        let outcome = work(open);
        self.config = open.writer.config().clone();
        if let Ok(tip) = open.writer.tip(Some(&home.tip.origin)) {
            home.tip = tip;
        }
        match outcome {
            Err(failure) if failure.blame == Blame::Damage => {
                self.open = None;
                Err(failure)
            }
            Err(failure) => {
                self.open
                    .take_if(|open| open.writer.database().is_read_only());
                Err(self.explain(failure))
            }
            outcome => outcome,
        }
    }

    /// SQLite cannot tell a disk that is read-only or full from a file that this user may not write.
    fn explain(&self, failure: Failure) -> Failure {
        let path = &self.config.storage.path;
        let is_beside_another = self.lock.is_none() && LoggerLock::is_held(path);
        match disk::trouble(path) {
            Some(trouble) if failure.blame == Blame::Runtime && !is_beside_another => trouble,
            _ => failure,
        }
    }

    /// Once the database has been open, nothing is made where its disk is not.
    fn require_disk(&self) -> Result<()> {
        let path = &self.config.storage.path;
        let is_away = match &self.home {
            Some(home) => {
                !home.file.exists() && disk::device(&disk::folder(&home.file)) != home.device
            }
            None => disk::awaits_mount(path),
        };
        if is_away {
            Err(disk::gone(path))
        } else {
            Ok(())
        }
    }

    fn hold_lock(&mut self) -> Result<()> {
        self.require_disk()?;
        if !self.lock.as_ref().is_some_and(LoggerLock::is_in_place) {
            self.lock = None;
            let lock = LoggerLock::acquire(&self.config.storage.path);
            self.lock = Some(lock.map_err(|failure| self.explain(failure))?);
        }
        Ok(())
    }

    /// Notices a file that was deleted, replaced or emptied under the open connection.
    fn follow_file(&mut self) -> Result<()> {
        self.hold_lock()?;
        let (Some(open), Some(home)) = (&self.open, &self.home) else {
            return Ok(());
        };
        if open.identity == Identity::of(&home.file) {
            if disk::file_bytes(&home.file, "") == Some(0) {
                // Closing puts the log's pages back, which may let commits pass again.
                self.open = None;
                return Err(self
                    .suspicion
                    .insert(Failure::damage("its file is empty"))
                    .clone());
            }
            return Ok(());
        }
        if disk::device(&home.file).is_none_or(|device| Some(device) == home.device) {
            (self.on_long_work)(LongWork::Repair);
            // This is the only copy, so one failed read must not be the end of it.
            let rescue = || self.rescue(open.writer.database(), home);
            match rescue().or_else(|_| rescue()) {
                Ok(event) => self.untold = Some(event),
                Err(failure) if failure.blame == Blame::Damage => {}
                Err(failure) => return Err(failure),
            }
        }
        self.open = None;
        self.lock = None;
        self.has_moved = true;
        Ok(())
    }

    /// A file lives on for as long as it is open, so all of it can be copied back.
    fn rescue(&self, database: &Database, home: &Home) -> Result<Event> {
        let now = self.wall.now();
        let successor = Successor::of(&home.file);
        successor.discard_draft();
        repair::require_room(&home.file, database.used_bytes()?)?;
        database
            .copy_to(&successor.draft)
            .inspect_err(|_| successor.discard_draft())?;
        let aside = disk::aside_name(&home.file, now);
        let mut message = "the database or its log was deleted or replaced under the running logger, which has \
                           written it back from its own view; stop the logger before you move those files"
            .to_owned();
        if home.file.exists() {
            message += &format!(". What was in its place is now {}", aside.display());
        }
        successor.complete()?;
        successor.put_in_place(&aside)?;
        Ok(Event::new(EventKind::DatabaseRepaired, None, now, message))
    }

    fn connect(&mut self) -> Result<()> {
        if self.open.is_some() {
            return Ok(());
        }
        self.hold_lock()?;
        let path = &self.config.storage.path;
        let database =
            repair::open(path, self.wall.now()).map_err(|failure| self.explain(failure))?;
        if self.home.is_none() && disk::total_bytes(path) < CHECKED_BEFORE_START {
            self.suspicion = (inspect(path, Depth::Quick)? != Finding::Sound)
                .then(|| Failure::damage("the check at the start failed"));
        }
        if database.adopt_backup()? {
            tracing::warn!(
                "this database is a restored backup, so it goes on as a new stream, which uplinks send from its start"
            );
        }
        self.tell_of_losses(&database)?;
        let file = sibling(&self.config.storage.path, "");
        let writer = Writer::new(database, self.config.clone());
        let known = self.home.as_ref().filter(|_| !self.has_moved);
        let tip = writer.tip(known.map(|home| &home.tip.origin))?;
        self.has_moved = false;
        self.open = Some(Open {
            writer,
            identity: Identity::of(&file),
            upkeep: None,
        });
        self.home = Some(Home {
            device: disk::device(&disk::folder(&file)),
            file,
            tip,
        });
        Ok(())
    }

    /// What is in the database's place now may lack records that this logger has stored.
    fn tell_of_losses(&mut self, database: &Database) -> Result<()> {
        let now = self.wall.now();
        let mut is_behind = false;
        if let Some(Home { tip, .. }) = &self.home {
            let is_same_stream = database.stream()? == tip.origin.stream;
            is_behind = is_same_stream && database.head()? < tip.head;
            if (is_behind || !is_same_stream) && losses::open(database)?.is_empty() {
                let message = "the database was deleted or exchanged under the running logger, so earlier records \
                               are missing, and logging goes on in another stream; `meterlog db salvage FILE` brings \
                               back what a backup or the old file holds";
                self.untold.get_or_insert(Event::new(
                    EventKind::DatabaseReplaced,
                    None,
                    now,
                    message,
                ));
            }
        }
        let unstored = sibling(&self.config.storage.path, UNSTORED);
        if unstored.exists() {
            let message = "the logger was stopped while its database could not be written, so readings that waited in \
                           memory are a gap, and their energy is estimated";
            let event = Event::new(EventKind::DataDropped, None, now, message);
            self.untold
                .get_or_insert(event.with("cause", Cause::Stopped));
        }
        if is_behind || self.untold.is_some() {
            upgrade::begin(database, &self.config.storage.path)?;
            let untold = self.untold.clone();
            database.transact(|| {
                if is_behind {
                    database.renew_stream()?;
                }
                untold
                    .map(|event| repair::add_loss(database, event))
                    .transpose()
            })?;
            self.untold.take().iter().for_each(log);
            let _ = std::fs::remove_file(unstored);
        }
        Ok(())
    }

    fn look_into_suspicion(&mut self) -> Result<()> {
        let Some(why) = self.suspicion.clone() else {
            return Ok(());
        };
        let pause = match self.last_repair {
            Some((at, pause)) if at.elapsed() < pause => {
                return Err(Failure::disk(format!(
                    "{}; the logger will soon try again to repair it",
                    why.message
                )));
            }
            Some((at, pause)) if at.elapsed() < 2 * LONGEST_REPAIR_PAUSE => 2 * pause,
            _ => FIRST_REPAIR_PAUSE,
        };
        self.follow_file().or_else(|failure| {
            if failure.blame == Blame::Damage {
                Ok(())
            } else {
                Err(failure)
            }
        })?;
        (self.on_long_work)(LongWork::Repair);
        let insisted = (self.inspections_in_vain >= INSPECTIONS_TO_INSIST).then_some(&why);
        let repaired = repair::repair(&self.config, self.wall.now(), insisted);
        self.last_repair = Some((Instant::now(), pause.min(LONGEST_REPAIR_PAUSE)));
        match repaired.inspect_err(|failure| self.suspicion = Some(failure.clone()))? {
            Some(event) => {
                log(&event);
                self.open = None;
                self.has_moved = true;
                self.inspections_in_vain = 0;
            }
            None => {
                tracing::warn!(
                    "a read failed, but the database is sound; if that recurs, check the card"
                );
                self.inspections_in_vain += 1;
            }
        }
        self.suspicion = None;
        Ok(())
    }
}

fn log(event: &Event) {
    tracing::error!("{}: {}", event.kind, event.message);
}
