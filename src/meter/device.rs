//! Reading one meter: its identity first, its ratios last, and every value under the right unit.

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{
    Blank, Check, MeterError, Profile, Readout, Scaling,
    diagnosis::Diagnosis,
    plan,
    readout::{Habits, Reader, Stop, holds_scaling},
    refusals::Refusals,
    verify,
};
use crate::{
    modbus::{Block, LineSettings, Master, Target},
    model::{Basis, Cause, Cell, Groups, Reading, Shape, Source, Time, channel::ACTIVE_IMPORT},
};

/// For jobs whose values do not depend on the ratios.
const RATIOS_KEPT_FOR: Duration = Duration::from_secs(55);
/// In a longer rest between two readings, the meter may have been replaced without a silence that anyone heard.
const LONGEST_REST: Duration = Duration::from_secs(120);
const MOST_RESTARTS: u8 = 4;

pub struct Device {
    pub name: String,
    /// The profile as configured; at the addresses that a SunSpec device has; and for the modules that are fitted.
    pub model: Arc<Profile>,
    placed: Arc<Profile>,
    pub profile: Arc<Profile>,
    pub target: Target,
    /// The master's count of interruptions when the meter was found to fit.
    identified_at: Option<u64>,
    conditions_known: bool,
    scaling: Option<Scaling>,
    scaling_fresh_until: Instant,
    /// As it was before the identity was last forgotten.
    former_scaling: Option<Scaling>,
    habits: Habits,
    /// The reads whose last reply was all zeros or all ones.
    blank_reads: Vec<(Block, Blank)>,
    diagnosis: Diagnosis,
    plans: HashMap<(Groups, bool), Arc<[Block]>>,
    shapes: Vec<(Groups, Arc<Shape>)>,
}

impl Device {
    pub fn new(name: String, profile: Arc<Profile>, target: Target) -> Self {
        Self {
            name,
            model: profile.clone(),
            placed: profile.clone(),
            profile,
            target,
            identified_at: None,
            conditions_known: false,
            scaling: None,
            former_scaling: None,
            scaling_fresh_until: Instant::now(),
            habits: Habits::default(),
            blank_reads: Vec::new(),
            diagnosis: Diagnosis::default(),
            plans: HashMap::new(),
            shapes: Vec::new(),
        }
    }

    pub fn scaling(&self) -> Option<&Scaling> {
        self.scaling.as_ref()
    }

    pub fn basis(&self) -> Option<&Basis> {
        self.scaling().map(|scaling| &scaling.basis)
    }

    /// After a silence, another meter may answer at this address.
    pub fn forget_identity(&mut self) {
        self.identified_at = None;
        self.conditions_known = false;
        self.former_scaling = self.scaling.take().or(self.former_scaling.take());
        self.habits.refusals = Refusals::default();
    }

    /// The reads of a meter that refuses nothing, when its ratios are known.
    pub fn usual_reads(&mut self, groups: Groups, line: &LineSettings) -> Arc<[Block]> {
        self.reads(groups, self.profile.needs_scaling(groups), line)
    }

    fn wanted(
        profile: &Profile,
        groups: Groups,
        with_scaling: bool,
    ) -> impl Iterator<Item = Block> {
        let values = profile
            .channels_in(groups)
            .flat_map(|channel| channel.field.blocks());
        values
            .chain(profile.header.map(|(block, _)| block))
            .chain(profile.scaling_blocks().filter(move |_| with_scaling))
    }

    fn reads(&mut self, groups: Groups, with_scaling: bool, line: &LineSettings) -> Arc<[Block]> {
        let profile = &self.profile;
        let reads = self.plans.entry((groups, with_scaling)).or_insert_with(|| {
            let wanted = Self::wanted(profile, groups, with_scaling);
            let mut reads = plan(wanted, profile, &self.target, line);
            reads.sort_by_key(|read| holds_scaling(*read, profile));
            reads.into()
        });
        reads.clone()
    }

    fn set_profile(&mut self, profile: Arc<Profile>) {
        self.profile = profile;
        self.plans = HashMap::new();
        self.shapes = Vec::new();
    }

    fn reader<'a>(
        &'a mut self,
        master: &'a mut Master,
        readout: &'a mut Readout,
        wait: Duration,
    ) -> Reader<'a> {
        Reader {
            master,
            target: &self.target,
            profile: &self.profile,
            habits: &mut self.habits,
            readout,
            wait,
        }
    }

    /// Reads what the readout still lacks, stopping at the first failure. Each reply may take up to `wait`.
    pub async fn advance(
        &mut self,
        master: &mut Master,
        readout: &mut Readout,
        wait: Duration,
    ) -> Result<(), MeterError> {
        // Adapters may have traded names, whichever meter noticed that the port was gone.
        if readout.replies() == 0 {
            if self.identified_at != Some(master.interruptions()) {
                self.forget_identity();
            } else if !self.diagnosis.has_worked_within(LONGEST_REST) {
                self.identified_at = None;
            }
        }
        match self.read_checked(master, readout, wait).await {
            Ok(()) => {
                self.diagnosis.note_success(Instant::now());
                Ok(())
            }
            Err(stop) => Err(self.explain(stop, master, wait).await),
        }
    }

    async fn explain(&mut self, stop: Stop, master: &mut Master, wait: Duration) -> MeterError {
        if let Stop::Failed(error) = stop {
            // Even a short silence may have been a restart with other ratios.
            self.scaling_fresh_until = Instant::now();
            return error;
        }
        self.forget_identity();
        let target = Target {
            timeout: wait,
            ..self.target.clone()
        };
        self.diagnosis
            .explain(stop, master, &target, &self.model)
            .await
    }

    /// Finishes a readout with up to `retries` more tries for each request.
    pub async fn read_out(
        &mut self,
        master: &mut Master,
        groups: Groups,
        retries: u8,
    ) -> Result<Readout, MeterError> {
        let mut readout = Readout::new(groups);
        let mut failures = 0;
        loop {
            let before = readout.replies();
            let Err(error) = self
                .advance(master, &mut readout, self.target.timeout)
                .await
            else {
                return Ok(readout);
            };
            failures = if readout.replies() > before {
                1
            } else {
                failures + 1
            };
            if failures > retries || !error.is_worth_retrying() {
                self.forget_identity();
                return Err(error);
            }
        }
    }

    async fn read_checked(
        &mut self,
        master: &mut Master,
        readout: &mut Readout,
        wait: Duration,
    ) -> Result<(), Stop> {
        self.habits.refusals.forget_if_old(Instant::now());
        loop {
            self.get_acquainted(master, readout, wait).await?;
            if self.read_values(master, readout, wait).await? {
                return Ok(());
            }
            readout.clear();
            readout.restarts += 1;
            if readout.restarts > MOST_RESTARTS {
                let why = "its ratios, its serial number or the registers that it leaves blank change from one read to the next";
                return Err(Stop::Failed(MeterError::BadValue(why.to_owned())));
            }
        }
    }

    /// Learns what is not known yet of the meter's model, modules and ratios.
    async fn get_acquainted(
        &mut self,
        master: &mut Master,
        readout: &mut Readout,
        wait: Duration,
    ) -> Result<(), Stop> {
        if self.identified_at.is_none() {
            let reader = Reader {
                master,
                target: &self.target,
                profile: &self.model,
                habits: &mut self.habits,
                readout,
                wait,
            };
            if let Some(placed) = verify::model(reader).await? {
                self.target.probes = placed.probes;
                self.placed = Arc::new(placed);
                self.set_profile(self.placed.clone());
                self.conditions_known = false;
            }
            self.identified_at = Some(master.interruptions());
            readout.clear();
        }
        let mut channels = self.placed.channels.iter();
        if !self.conditions_known
            && channels.any(|it| it.when.is_some() && it.is_in(readout.groups))
        {
            let fitted = self.read_conditions(master, readout, wait).await?;
            self.set_profile(Arc::new(self.placed.given(&fitted)));
            self.conditions_known = true;
            readout.clear();
        }
        if self.scaling.is_none() {
            self.fetch(master, readout, Groups::default(), true, wait)
                .await?;
            self.update_scaling(readout);
            readout.clear();
        }
        Ok(())
    }

    /// Says whether the values can be kept, or must be read again.
    async fn read_values(
        &mut self,
        master: &mut Master,
        readout: &mut Readout,
        wait: Duration,
    ) -> Result<bool, Stop> {
        let groups = readout.groups;
        let is_fresh = self.scaling().is_some_and(Scaling::is_whole)
            && Instant::now() < self.scaling_fresh_until;
        // A reading of no group is taken for the ratios and the serial number alone.
        let with_scaling =
            !is_fresh || groups == Groups::default() || self.profile.needs_scaling(groups);
        self.fetch(master, readout, groups, with_scaling, wait)
            .await?;
        if groups != Groups::default() {
            self.reader(master, readout, wait).require_life().await?;
        }
        if let Some((block, header)) = self.profile.header
            && readout.registers.get(block) != Some(&header)
        {
            self.forget_identity();
            return Ok(false);
        }
        // If the ratios changed, the values may be from before or after.
        let is_rescaled = with_scaling && self.update_scaling(readout);
        // A meter that began or ended a restart during these reads has answered only some of them truly.
        let is_newly_blank = self.update_blank_reads(readout);
        let has_news = readout.has_news && !std::mem::replace(&mut readout.has_followed_news, true);
        // Another model in its place would show in just these ways.
        if is_rescaled || has_news {
            self.identified_at = None;
        }
        Ok(!is_rescaled && !is_newly_blank && !has_news)
    }

    async fn fetch(
        &mut self,
        master: &mut Master,
        readout: &mut Readout,
        groups: Groups,
        with_scaling: bool,
        wait: Duration,
    ) -> Result<(), Stop> {
        let reads = self.reads(groups, with_scaling, master.line());
        let mut reader = self.reader(master, readout, wait);
        if reader.fetch_planned(&reads).await? {
            return Ok(());
        }
        let mut wanted = Vec::from_iter(Self::wanted(reader.profile, groups, with_scaling));
        wanted.sort_unstable();
        wanted.dedup();
        reader.fetch_around_refusals(&wanted).await
    }

    /// Says whether it changed.
    fn update_scaling(&mut self, readout: &Readout) -> bool {
        let earlier = self.scaling().or(self.former_scaling.as_ref());
        let scaling = Scaling::decode(&self.profile, &readout.registers, earlier);
        let has_changed = self.scaling() != Some(&scaling);
        if has_changed {
            self.shapes.clear();
        }
        self.scaling = Some(scaling);
        self.scaling_fresh_until = Instant::now() + RATIOS_KEPT_FOR;
        has_changed
    }

    /// Says whether a reply is blank that was not the last time.
    fn update_blank_reads(&mut self, readout: &Readout) -> bool {
        let mut is_any_new = false;
        for (read, words) in readout.registers.replies() {
            let blank = Blank::of(words).filter(|blank| self.profile.rules_out(*blank));
            is_any_new |= blank.is_some_and(|blank| !self.blank_reads.contains(&(read, blank)));
            self.blank_reads.retain(|(known, _)| *known != read);
            self.blank_reads.extend(blank.map(|blank| (read, blank)));
        }
        is_any_new
    }

    /// The names of the profile's conditions that hold on this meter.
    pub async fn conditions(&mut self, master: &mut Master) -> Result<Vec<String>, MeterError> {
        let wait = self.target.timeout;
        match self
            .read_conditions(master, &mut Readout::default(), wait)
            .await
        {
            Ok(fitted) => Ok(fitted),
            Err(stop) => Err(self.explain(stop, master, wait).await),
        }
    }

    async fn read_conditions(
        &mut self,
        master: &mut Master,
        readout: &mut Readout,
        wait: Duration,
    ) -> Result<Vec<String>, Stop> {
        let mut reader = self.reader(master, readout, wait);
        let checks = &reader.profile.conditions;
        for check in checks {
            reader.ask(check.block()).await?;
        }
        if !checks.is_empty() {
            reader.require_life().await?;
        }
        let holds = |check: &&Check| check.verify(&reader.readout.registers).is_ok();
        Ok(checks
            .iter()
            .filter(holds)
            .map(|check| check.name.clone())
            .collect())
    }

    /// The channels of a finished readout that the meter refused.
    pub fn refused_channels<'a>(&'a self, readout: &'a Readout) -> impl Iterator<Item = &'a str> {
        let channels = self.profile.channels_in(readout.groups);
        channels
            .filter(|channel| channel.field.is_refused(&readout.registers))
            .map(|channel| channel.name.as_str())
    }

    /// A job's share of a finished readout.
    pub fn reading(
        &mut self,
        readout: &Readout,
        job: &str,
        groups: Groups,
        time: Time,
        delay_ms: u32,
    ) -> Result<Reading, MeterError> {
        let scaling = self.scaling.clone().unwrap_or_default();
        scaling.require_for(&self.profile, groups)?;
        let cells = self
            .profile
            .decode(groups, &readout.registers, scaling.factors());
        let cells = cells.map_err(MeterError::BadValue)?;
        let mut columns = self.profile.channels_in(groups).zip(&cells);
        if let Some((import, _)) =
            columns.find(|(it, cell)| **cell == Cell::Absent && it.name == ACTIVE_IMPORT)
        {
            return Err(no_import(import.field.is_refused(&readout.registers)));
        }
        let mut known = self.shapes.iter();
        let shape = match known.find(|(known, shape)| *known == groups && shape.job == job) {
            Some((_, shape)) => shape.clone(),
            None => {
                let shape = Arc::new(Shape {
                    meter: self.name.clone(),
                    job: job.to_owned(),
                    source: Source::Polled,
                    columns: self.profile.columns(groups, scaling.factors()),
                    basis: scaling.basis,
                });
                self.shapes.push((groups, shape.clone()));
                shape
            }
        };
        Ok(Reading {
            shape,
            time,
            delay_ms,
            cells,
        })
    }
}

fn no_import(is_refused: bool) -> MeterError {
    let (cause, how) = match is_refused {
        true => (Cause::Exception, "refuses it"),
        false => (Cause::BadValue, "marks it as absent or overflowing"),
    };
    MeterError::Missing {
        cause,
        message: format!(
            "there is no {ACTIVE_IMPORT}, since the meter {how}; look at its display, and check `profile` against `meterlog scan`"
        ),
    }
}
