//! Reading one meter: its identity first, its ratios last, and every value under the right unit.

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{MeterError, Profile, Registers, identify, plan};
use crate::{
    modbus::{Block, LineSettings, Master, Target},
    model::{Basis, Cause, Group, Groups, Reading, Shape, Source, Time},
};

const RATIOS_KEPT_FOR: Duration = Duration::from_secs(55);
/// Finding out what a misconfigured meter is takes many requests, so the answer is kept.
const DIAGNOSIS_KEPT_FOR: Duration = Duration::from_secs(3600);

/// One reading in progress. It keeps what has been read, so that a retry repeats only the request that failed.
pub struct Readout {
    groups: Groups,
    registers: Registers,
    replies: usize,
}

impl Readout {
    pub fn new(groups: Groups) -> Self {
        Self {
            groups,
            registers: Registers::default(),
            replies: 0,
        }
    }

    /// Rises with every request that is answered.
    pub fn replies(&self) -> usize {
        self.replies
    }
}

pub struct Device {
    pub name: String,
    /// The profile as configured, and as it applies to the modules that are fitted.
    pub model: Arc<Profile>,
    pub profile: Arc<Profile>,
    conditions_known: bool,
    pub target: Target,
    identified: bool,
    basis: Option<(Basis, Instant)>,
    diagnosis: Option<(Option<String>, Instant)>,
    plans: HashMap<(Groups, bool), Arc<[Block]>>,
    shapes: Vec<(Groups, Arc<Shape>)>,
}

impl Device {
    pub fn new(name: String, profile: Arc<Profile>, target: Target) -> Self {
        Self {
            name,
            model: profile.clone(),
            conditions_known: false,
            profile,
            target,
            identified: false,
            basis: None,
            diagnosis: None,
            plans: HashMap::new(),
            shapes: Vec::new(),
        }
    }

    pub fn basis(&self) -> Option<&Basis> {
        self.basis.as_ref().map(|(basis, _)| basis)
    }

    /// After a silence, another meter may answer at this address.
    pub fn forget_identity(&mut self) {
        self.identified = false;
        self.basis = None;
        self.conditions_known = false;
    }

    /// The reads for these groups. Those with the ratios come last, so that they vouch for the values before them.
    pub fn reads(&mut self, groups: Groups, with_basis: bool, line: &LineSettings) -> Arc<[Block]> {
        let Self {
            profile,
            target,
            plans,
            ..
        } = self;
        let reads = plans.entry((groups, with_basis)).or_insert_with(|| {
            let values = profile
                .channels_in(groups)
                .flat_map(|channel| channel.field.blocks());
            let mut reads = plan(
                values.chain(profile.basis_blocks().filter(|_| with_basis)),
                profile,
                target,
                line,
            );
            reads.sort_by_key(|read| profile.basis_blocks().any(|block| read.contains(block)));
            reads.into()
        });
        reads.clone()
    }

    /// Reads what the readout still lacks, stopping at the first failure. Each reply may take up to `wait`.
    pub async fn advance(
        &mut self,
        master: &mut Master,
        readout: &mut Readout,
        wait: Duration,
    ) -> Result<(), MeterError> {
        match self.read_checked(master, readout, wait).await {
            Err(MeterError::Bus(error)) if error.is_refusal() => Err(self
                .diagnose(master, Cause::Exception, error.to_string(), wait)
                .await),
            Err(MeterError::WrongProfile { cause, message }) => {
                Err(self.diagnose(master, cause, message, wait).await)
            }
            other => other,
        }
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
            let before = readout.replies;
            let Err(error) = self
                .advance(master, &mut readout, self.target.timeout)
                .await
            else {
                return Ok(readout);
            };
            failures = if readout.replies > before {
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
    ) -> Result<(), MeterError> {
        let profile = self.profile.clone();
        if !self.identified {
            for check in &profile.identity {
                self.fetch(
                    master,
                    readout,
                    &plan(
                        std::iter::once(check.field.block()),
                        &profile,
                        &self.target,
                        master.line(),
                    ),
                    wait,
                )
                .await?;
                check
                    .verify(&readout.registers)
                    .map_err(|message| MeterError::WrongProfile {
                        cause: Cause::BadValue,
                        message,
                    })?;
            }
            self.identified = true;
            readout.registers = Registers::default();
        }
        if !self.conditions_known
            && self
                .model
                .channels
                .iter()
                .any(|channel| channel.when.is_some() && channel.is_in(readout.groups))
        {
            self.profile = Arc::new(self.model.given(&self.conditions(master, wait).await?));
            self.conditions_known = true;
            self.plans = HashMap::new();
            self.shapes = Vec::new();
        }
        if self.basis.is_none() {
            self.read_with_basis(master, readout, Groups::default(), wait)
                .await?;
            readout.registers = Registers::default();
        }
        let ratios_are_fresh = self
            .basis
            .as_ref()
            .is_some_and(|(_, read)| read.elapsed() < RATIOS_KEPT_FOR);
        if ratios_are_fresh && !readout.groups.contains(Group::Energy) {
            let reads = self.reads(readout.groups, false, master.line());
            return self.fetch(master, readout, &reads, wait).await;
        }
        // If the ratios changed, the values may be from before or after: read them again.
        for _ in 0..2 {
            if !self
                .read_with_basis(master, readout, readout.groups, wait)
                .await?
            {
                return Ok(());
            }
            readout.registers = Registers::default();
        }
        Err(MeterError::BadValue(
            "the ratios or the serial number change from one read to the next".to_owned(),
        ))
    }

    /// The names of the profile's conditions that hold on this meter.
    pub async fn conditions(
        &self,
        master: &mut Master,
        wait: Duration,
    ) -> Result<Vec<String>, MeterError> {
        let checks = &self.model.conditions;
        let mut readout = Readout::new(Groups::default());
        let reads = plan(
            checks.iter().map(|check| check.field.block()),
            &self.model,
            &self.target,
            master.line(),
        );
        self.fetch(master, &mut readout, &reads, wait).await?;
        Ok(checks
            .iter()
            .filter(|check| check.verify(&readout.registers).is_ok())
            .map(|check| check.name.clone())
            .collect())
    }

    /// Says whether the basis differs from the one known.
    async fn read_with_basis(
        &mut self,
        master: &mut Master,
        readout: &mut Readout,
        groups: Groups,
        wait: Duration,
    ) -> Result<bool, MeterError> {
        let reads = self.reads(groups, true, master.line());
        self.fetch(master, readout, &reads, wait).await?;
        let basis = self
            .profile
            .decode_basis(&readout.registers)
            .map_err(MeterError::BadValue)?;
        let changed = self.basis() != Some(&basis);
        self.basis = Some((basis, Instant::now()));
        Ok(changed)
    }

    async fn fetch(
        &self,
        master: &mut Master,
        readout: &mut Readout,
        reads: &[Block],
        wait: Duration,
    ) -> Result<(), MeterError> {
        for &block in reads {
            if readout.registers.get(block).is_none() {
                readout
                    .registers
                    .insert(block, master.read(&self.target, block, wait).await?);
                readout.replies += 1;
            }
        }
        Ok(())
    }

    async fn diagnose(
        &mut self,
        master: &mut Master,
        cause: Cause,
        symptom: String,
        wait: Duration,
    ) -> MeterError {
        if self
            .diagnosis
            .as_ref()
            .is_none_or(|(_, made)| made.elapsed() > DIAGNOSIS_KEPT_FOR)
        {
            let found = identify(master, self.target.address, wait)
                .await
                .ok()
                .flatten();
            let other = found.filter(|found| found.profile.channels != self.model.channels);
            self.diagnosis = Some((
                other.map(|found| found.settings().join(", ")),
                Instant::now(),
            ));
        }
        let mend = match &self.diagnosis {
            Some((Some(settings), _)) => format!("it answers as another model: set {settings}"),
            _ => "`meterlog scan` tells which profile fits".to_owned(),
        };
        MeterError::WrongProfile {
            cause,
            message: format!(
                "the meter does not fit profile {} ({symptom}); {mend}",
                self.profile.name
            ),
        }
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
        let basis = self.basis().cloned().unwrap_or_default();
        let cells = self
            .profile
            .decode(groups, &readout.registers, &basis)
            .map_err(MeterError::BadValue)?;
        self.shapes.retain(|(_, shape)| shape.basis == basis);
        let known = self
            .shapes
            .iter()
            .find(|(known, shape)| *known == groups && shape.job == job)
            .map(|(_, shape)| shape.clone());
        let shape = known.unwrap_or_else(|| {
            let columns = self.profile.columns(groups, &basis);
            let shape = Arc::new(Shape {
                meter: self.name.clone(),
                job: job.to_owned(),
                source: Source::Polled,
                basis,
                columns,
            });
            self.shapes.push((groups, shape.clone()));
            shape
        });
        Ok(Reading {
            shape,
            time,
            delay_ms,
            cells,
        })
    }
}
