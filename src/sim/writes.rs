//! How a simulated meter takes the writes that its profile documents.

use super::SimMeter;
use crate::{
    meter::{Effect, Registers},
    modbus::{Block, Table},
};

const REFUSED: u8 = 3;

impl SimMeter {
    /// Gives the reply's data, or none for a write that is not answered. `request` is a whole body.
    pub(super) fn write(&mut self, request: &[u8], time: f64) -> Result<Option<Vec<u8>>, u8> {
        let profile = self.profile.clone();
        let address = request[0];
        let controls = &profile.controls;
        let echo = request.get(2..6).ok_or(REFUSED)?.to_vec();
        let is = |known: &Option<crate::modbus::Request>| {
            known
                .as_ref()
                .is_some_and(|known| known.body(address) == request)
        };
        let was_unlocked = std::mem::replace(&mut self.unlocked, is(&controls.unlock));
        if controls.unlock.is_some() && !was_unlocked && !self.unlocked {
            return Err(REFUSED);
        } else if is(&controls.unlock) || is(&controls.save) || is(&controls.revert) {
            return Ok(Some(echo));
        }
        if let Some(command) = controls
            .resets
            .iter()
            .chain(&controls.relays)
            .find(|command| command.request.body(address) == request)
        {
            if command.effect == Effect::Counters {
                self.counters_reset_at = Some(time);
            }
            return Ok((!command.silent && address != 0).then_some(echo));
        }
        let data = if request[1] == 6 {
            request.get(4..)
        } else {
            request.get(7..)
        }
        .ok_or(REFUSED)?;
        let block = Block {
            table: Table::Holding,
            start: u16::from_be_bytes([echo[0], echo[1]]),
            count: (data.len() / 2) as u16,
        };
        let setting = controls
            .settings
            .iter()
            .find(|setting| setting.block == block && setting.is_writable())
            .ok_or(REFUSED)?;
        self.written.extend(
            (block.start..=u16::MAX)
                .map(|at| (block.table, at))
                .zip(block.words(data)),
        );
        if setting.name == "ct_ratio" {
            let mut registers = Registers::default();
            registers.insert(block, block.words(data));
            self.ct_ratio = setting
                .value(&registers)
                .map_or(self.ct_ratio, |ratio| ratio.to_f64() as u16);
        }
        Ok(Some(echo))
    }
}
