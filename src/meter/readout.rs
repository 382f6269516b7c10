//! Gets the registers of one reading from a meter, around those that it refuses.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    Blank, MeterError, Profile, Registers,
    plan::{merge, read_for},
    refusals::{Ignored, Refusals},
};
use crate::{
    modbus::{Block, BusError, Framing, Master, Target},
    model::{Groups, channel},
};

const DEVICE_FAILURE: u8 = 4;

/// One reading in progress. It keeps what has been read, so that a retry repeats only the request that failed.
#[derive(Default)]
pub struct Readout {
    pub(super) groups: Groups,
    pub(super) registers: Registers,
    witnesses: Registers,
    /// Since the last start, a value was refused that was not before, or the other way round.
    pub(super) has_news: bool,
    pub(super) restarts: u8,
    pub(super) has_followed_news: bool,
    replies: usize,
}

impl Readout {
    pub fn new(groups: Groups) -> Self {
        Self {
            groups,
            ..Self::default()
        }
    }

    /// Rises with every request that is answered with registers, and is 0 only if there was no answer at all.
    pub fn replies(&self) -> usize {
        self.replies
    }

    /// Drops what has been read.
    pub(super) fn clear(&mut self) {
        self.registers = Registers::default();
        self.witnesses = Registers::default();
        self.has_news = false;
    }
}

/// Why a readout stopped.
pub enum Stop {
    Failed(MeterError),
    /// Another model, as this symptom shows.
    Misfit {
        is_refusal: bool,
        symptom: String,
    },
    Blank(Blank),
    RefusesEverything,
}

impl From<BusError> for Stop {
    fn from(error: BusError) -> Self {
        Self::Failed(error.into())
    }
}

/// What the readouts of one meter have learnt.
#[derive(Default)]
pub struct Habits {
    pub refusals: Refusals,
    ignored: Ignored,
    /// Which of SunSpec's bases is tried first.
    pub first_base: usize,
}

pub struct Reader<'a> {
    pub master: &'a mut Master,
    pub target: &'a Target,
    pub profile: &'a Profile,
    pub habits: &'a mut Habits,
    pub readout: &'a mut Readout,
    pub wait: Duration,
}

impl Reader<'_> {
    /// None if the meter refuses it.
    async fn request(&mut self, read: Block) -> Result<Option<Vec<u16>>, BusError> {
        if !self.profile.optional_blocks().any(|block| block == read) {
            return self.request_once(read).await;
        }
        let tries = self.habits.ignored.tries(read, Instant::now());
        for _ in 0..tries {
            match self.request_once(read).await {
                Err(BusError::Timeout | BusError::Exception(DEVICE_FAILURE))
                    if self.readout.replies > 0 => {}
                outcome => return outcome.inspect(|_| self.habits.ignored.remove(read)),
            }
            // Only an answer straight after it shows that the register is at fault, and not the line.
            let witness = self
                .profile
                .witnesses()
                .first()
                .copied()
                .ok_or(BusError::Timeout)?;
            match self
                .master
                .read(self.target, read_for(witness, self.profile), self.wait)
                .await
            {
                Err(error) if !error.is_refusal() => return Err(error),
                _ => {}
            }
        }
        if tries > 0 {
            self.habits.ignored.add(read, Instant::now());
        }
        Ok(None)
    }

    async fn request_once(&mut self, read: Block) -> Result<Option<Vec<u16>>, BusError> {
        let words = match self.master.read(self.target, read, self.wait).await {
            Ok(words) => Some(words),
            Err(error) if error.is_refusal() => None,
            Err(error) => return Err(error),
        };
        // A refused read may be sent again at each retry, so it is a sign of life but no progress.
        self.readout.replies = (self.readout.replies + usize::from(words.is_some())).max(1);
        Ok(words)
    }

    /// Reads one value on its own, unless that has been done.
    pub async fn ask(&mut self, value: Block) -> Result<(), BusError> {
        if self.readout.registers.lacks(value) {
            let read = read_for(value, self.profile);
            match self.request(read).await? {
                Some(words) => self.readout.registers.insert(read, words),
                None => self.readout.registers.refuse(value),
            }
        }
        Ok(())
    }

    /// Goes through the usual reads, and says whether they gave everything.
    pub async fn fetch_planned(&mut self, reads: &[Block]) -> Result<bool, BusError> {
        // A meter in ASCII mode may know no other requests, so they are always tried.
        let is_ascii = self.profile.framing == Framing::Ascii;
        if !self.habits.refusals.is_empty() && !is_ascii {
            return Ok(false);
        }
        let mut is_whole = true;
        for &read in reads {
            if self.readout.registers.lacks(read) {
                match self.request(read).await? {
                    Some(words) => self.readout.registers.insert(read, words),
                    None if is_ascii => is_whole = false,
                    None => return Ok(false),
                }
            }
        }
        Ok(is_whole)
    }

    /// Afterwards each of the values, which are in order, has been read or refused.
    pub async fn fetch_around_refusals(&mut self, wanted: &[Block]) -> Result<(), Stop> {
        loop {
            while !self.fetch_the_rest(wanted).await? {}
            // These come last, so that a unit counts as missing only if it is so after the values.
            if !self.is_any_back(wanted).await? {
                break;
            }
            self.habits.refusals = Refusals::default();
            self.readout.has_news = true;
        }
        for &value in wanted {
            if self.readout.registers.lacks(value) {
                self.readout.registers.refuse(value);
            }
        }
        Ok(())
    }

    /// Says whether it got through without a new refusal.
    async fn fetch_the_rest(&mut self, wanted: &[Block]) -> Result<bool, Stop> {
        let refusals = &self.habits.refusals;
        let is_due =
            |value: &Block| self.readout.registers.lacks(*value) && !refusals.includes(*value);
        let due = Vec::from_iter(wanted.iter().copied().filter(is_due));
        let mut reads = Vec::new();
        for part in refusals.parts(&due) {
            let merged = merge(part, self.profile, self.target, self.master.line());
            reads.extend(merged.into_iter().map(|read| (read, part)));
        }
        reads.sort_by_key(|(read, _)| holds_scaling(*read, self.profile));
        for (read, part) in reads {
            if let Some(words) = self.request(read).await? {
                self.readout.registers.insert(read, words);
                continue;
            }
            self.require_life().await?;
            if part.contains(&read) {
                self.habits.refusals.add(read, Instant::now());
                self.readout.registers.refuse(read);
                self.readout.has_news = true;
            } else {
                let values =
                    Vec::from_iter(part.iter().copied().filter(|value| read.contains(*value)));
                self.habits.refusals.cut(&values, Instant::now());
            }
            return Ok(false);
        }
        Ok(true)
    }

    async fn is_any_back(&mut self, wanted: &[Block]) -> Result<bool, BusError> {
        let profile = self.profile;
        let is_vital = |value| {
            let mut counters = profile
                .channels
                .iter()
                .filter(|it| channel::is_counter(&it.name));
            holds_scaling(value, profile) || counters.any(|counter| counter.field.block() == value)
        };
        for value in self.habits.refusals.to_retry(wanted, is_vital) {
            if self.readout.registers.lacks(value) {
                if let Some(words) = self.request(value).await? {
                    self.readout.registers.insert(value, words);
                    return Ok(true);
                }
                self.readout.registers.refuse(value);
                self.habits.refusals.add(value, Instant::now());
            }
        }
        Ok(false)
    }

    /// Fails if the meter has told nothing so far, and tells nothing when it is asked for a few other values.
    pub async fn require_life(&mut self) -> Result<(), Stop> {
        let profile = self.profile;
        let verdict = |readout: &Readout| {
            let replies = || {
                readout
                    .registers
                    .replies()
                    .chain(readout.witnesses.replies())
            };
            match Blank::of(replies().flat_map(|(_, words)| words)) {
                _ if replies().next().is_none() => Err(Stop::RefusesEverything),
                Some(blank) if profile.rules_out(blank) => Err(Stop::Blank(blank)),
                _ => Ok(()),
            }
        };
        if verdict(self.readout).is_ok() {
            return Ok(());
        }
        for witness in profile.witnesses() {
            if self.readout.registers.lacks(witness) && self.readout.witnesses.lacks(witness) {
                let read = read_for(witness, profile);
                match self.request(read).await? {
                    Some(words) => self.readout.witnesses.insert(read, words),
                    None => self.readout.witnesses.refuse(witness),
                }
                if verdict(self.readout).is_ok() {
                    break;
                }
            }
        }
        verdict(self.readout)
    }
}

/// Such reads come last, so that they vouch for the values before them.
pub fn holds_scaling(read: Block, profile: &Profile) -> bool {
    profile.scaling_blocks().any(|block| read.contains(block))
}
