//! One meter, with the bus to itself for a moment.

use crate::{
    meter::{Device, MeterError, Registers},
    modbus::{Block, BusError, Master, Request},
    model::{Failure, Groups, Reading, Result, Time},
    recording::Change,
    schedule::WallClock,
};

pub struct MeterClient<'a> {
    pub master: &'a mut Master,
    pub device: &'a mut Device,
    pub retries: u8,
    pub wall: &'a dyn WallClock,
    pub record: &'a mut (dyn FnMut(Vec<Change>) + Send),
}

impl MeterClient<'_> {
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
        let readout = self
            .device
            .read_out(self.master, groups, self.retries)
            .await?;
        let now_ms = self.wall.now_ms();
        Ok(self.device.reading(
            &readout,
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
