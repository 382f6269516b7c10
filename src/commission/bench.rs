//! One meter, with the bus to itself for a moment.

use serde::{Deserialize, Serialize};

use super::{Info, Order};
use crate::{
    meter::{Device, MeterError, Registers},
    modbus::{Block, BusError, Master, Request},
    model::{Failure, Groups, Reading, Result, Source, Time},
    schedule::WallClock,
    store::Change,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Action {
    Read(Groups),
    Info,
    StoreCounters,
    Write(Order),
}

impl Action {
    /// Whether it leaves records in the journal.
    pub fn is_recorded(&self) -> bool {
        !matches!(self, Self::Read(_) | Self::Info)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Answer {
    Reading(Reading),
    Info(Box<Info>),
    Done(String),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub answer: Result<Answer>,
    /// The frames, if they were asked for. They matter most when it failed.
    pub trace: Vec<String>,
}

pub struct Bench<'a> {
    pub master: &'a mut Master,
    pub device: &'a mut Device,
    pub retries: u8,
    pub wall: &'a dyn WallClock,
    pub record: &'a mut (dyn FnMut(Vec<Change>) + Send),
}

impl Bench<'_> {
    pub async fn perform(&mut self, action: Action, trace: bool) -> Outcome {
        if trace {
            self.master.start_trace();
        }
        let answer = match action {
            Action::Read(groups) => self.read("read", groups).await.map(Answer::Reading),
            Action::Info => self.info().await.map(|info| Answer::Info(Box::new(info))),
            Action::StoreCounters => self
                .store_counters(Source::Polled)
                .await
                .map(|()| Answer::Done("stored".to_owned())),
            Action::Write(order) => self.write(&order).await.map(Answer::Done),
        };
        let at = format!(
            "meter {:?} (address {} on {})",
            self.device.name,
            self.device.target.address,
            self.master.line().endpoint
        );
        Outcome {
            answer: answer.map_err(|failure| failure.context(at)),
            trace: self.master.take_trace(),
        }
    }

    /// Only for requests that are safe to repeat.
    pub(super) async fn call_with_retries(
        &mut self,
        request: &Request,
    ) -> Result<Vec<u8>, BusError> {
        let mut tries = 0..self.retries;
        loop {
            match self
                .master
                .call(&self.device.target, request, self.device.target.timeout)
                .await
            {
                Err(error) if error.is_worth_retrying() && tries.next().is_some() => {}
                outcome => return outcome,
            }
        }
    }

    pub(super) async fn registers(&mut self, block: Block) -> Result<Registers, BusError> {
        let mut registers = Registers::default();
        registers.insert(
            block,
            block.words(&self.call_with_retries(&Request::Read(block)).await?),
        );
        Ok(registers)
    }

    pub(super) async fn read(&mut self, job: &str, groups: Groups) -> Result<Reading> {
        let visit = self.device.visit(self.master, groups, self.retries).await?;
        let now_ms = self.wall.now_ms();
        Ok(self.device.reading(
            &visit,
            job,
            groups,
            Time::from_millis(now_ms),
            now_ms.rem_euclid(1000) as u32,
        )?)
    }
}

impl From<MeterError> for Failure {
    fn from(error: MeterError) -> Self {
        Self::runtime(error.to_string())
    }
}

impl From<BusError> for Failure {
    fn from(error: BusError) -> Self {
        Self::runtime(error.to_string())
    }
}
