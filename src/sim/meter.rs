//! A meter that answers as its profile says, and refuses what the profile does not document.

use std::sync::Arc;

use super::{
    Load,
    encode::{self, Image},
};
use crate::{
    meter::Profile,
    modbus::{Block, Table},
    model::{Exact, Group, Named},
};

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;

#[derive(Clone, Debug)]
pub struct SimMeter {
    pub address: u8,
    pub profile: Arc<Profile>,
    pub load: Load,
    pub ct_ratio: u16,
    pub silent: bool,
    pub unlocked: bool,
    pub written: Image,
    pub counters_reset_at: Option<f64>,
}

impl SimMeter {
    pub fn new(address: u8, profile: Arc<Profile>) -> Self {
        Self {
            address,
            profile,
            load: Load {
                mean_kw: 12.0 + f64::from(address % 8),
                seed: address,
            },
            ct_ratio: 40,
            silent: false,
            unlocked: false,
            written: Image::new(),
            counters_reset_at: None,
        }
    }

    fn image(&self, wanted: Block, time: f64) -> Image {
        let profile = &self.profile;
        let product = Some(Exact::from(i64::from(self.ct_ratio)));
        let mut image = Image::new();
        for check in &profile.identity {
            let passing = check
                .between
                .map(|(least, _)| least)
                .or(check.is.first().copied());
            encode::put(
                &mut image,
                &check.field,
                passing.unwrap_or_default().to_f64(),
                None,
            );
        }
        for setting in profile
            .controls
            .settings
            .iter()
            .filter(|setting| setting.block == wanted && setting.when.is_none())
        {
            let usual = setting
                .range
                .map(|(least, _)| least)
                .or(setting.choices.first().map(|(value, _)| *value))
                .unwrap_or_default();
            encode::put(
                &mut image,
                &setting.field,
                if setting.name == "ct_ratio" {
                    self.ct_ratio.into()
                } else {
                    usual.to_f64()
                },
                None,
            );
        }
        for (field, ratio) in [(&profile.ct_ratio, self.ct_ratio), (&profile.vt_ratio, 1)] {
            field
                .iter()
                .for_each(|field| encode::put(&mut image, field, ratio.into(), None));
        }
        image.extend(profile.serial.iter().map(|serial| {
            (
                (serial.block.table, serial.block.start),
                0x1000 + u16::from(self.address % 10),
            )
        }));
        let overlaps = |block: Block| {
            block.table == wanted.table
                && u32::from(block.start) < wanted.end()
                && u32::from(wanted.start) < block.end()
        };
        // A sum has no registers of its own.
        for channel in profile
            .channels
            .iter()
            .filter(|channel| channel.field.plus.is_none() && overlaps(channel.field.block()))
        {
            let before_reset = self
                .counters_reset_at
                .filter(|_| channel.group == Group::Energy)
                .map_or(0.0, |at| self.load.value(&channel.name, at));
            encode::put(
                &mut image,
                &channel.field,
                self.load.value(&channel.name, time) - before_reset,
                product,
            );
        }
        image.extend(&self.written);
        image
    }

    fn read(&self, block: Block, time: f64) -> Result<Vec<u8>, u8> {
        let profile = &self.profile;
        let fields = profile
            .channels
            .iter()
            .map(|channel| &channel.field)
            .chain(profile.identity.iter().map(|check| &check.field));
        let documented: Vec<Block> = fields
            .map(|field| field.block())
            .chain(profile.basis_blocks())
            .chain(profile.spans.iter().copied())
            .chain(
                profile
                    .controls
                    .settings
                    .iter()
                    .map(|setting| setting.block),
            )
            .collect();
        if documented.iter().all(|known| known.table != block.table) {
            return Err(ILLEGAL_FUNCTION);
        } else if !(1..=profile.max_registers).contains(&block.count) {
            return Err(ILLEGAL_VALUE);
        } else if !documented.iter().any(|known| known.contains(block)) {
            return Err(ILLEGAL_ADDRESS);
        }
        let image = self.image(block, time);
        let words: Vec<u16> = (block.start..=u16::MAX)
            .take(block.count.into())
            .map(|at| image.get(&(block.table, at)).copied().unwrap_or(0))
            .collect();
        let data: Vec<u8> = match block.table.holds_bits() {
            true => words
                .chunks(8)
                .map(|bits| {
                    bits.iter()
                        .rev()
                        .fold(0, |byte, bit| byte << 1 | u8::from(*bit != 0))
                })
                .collect(),
            false => words.iter().flat_map(|word| word.to_be_bytes()).collect(),
        };
        Ok([&[data.len() as u8], &data[..]].concat())
    }

    /// Takes and gives a frame's body: the address, the function and its data. `time` is in seconds since 1970.
    pub fn answer(&mut self, request: &[u8], time: f64) -> Option<Vec<u8>> {
        let [address, function, data @ ..] = request else {
            return None;
        };
        if (*address != self.address && *address != 0) || self.silent {
            return None;
        }
        let table = Table::ALL
            .iter()
            .find(|table| table.function() == *function);
        let outcome = match (table, data) {
            (Some(&table), &[a, b, c, d]) => self.read(
                Block {
                    table,
                    start: u16::from_be_bytes([a, b]),
                    count: u16::from_be_bytes([c, d]),
                },
                time,
            ),
            (_, []) if *function == 7 => self
                .profile
                .controls
                .status_ok_bit
                .map(|bit| vec![1 << bit])
                .ok_or(ILLEGAL_FUNCTION),
            _ if matches!(function, 5 | 6 | 16) => self.write(request, time).transpose()?,
            _ => Err(ILLEGAL_FUNCTION),
        };
        (*address != 0).then(|| {
            outcome.map_or_else(
                |code| vec![*address, function | 0x80, code],
                |data| [&[*address, *function], &data[..]].concat(),
            )
        })
    }
}
