//! A meter that answers as its profile says, and refuses what the profile does not document.

use std::sync::Arc;

use super::{
    Circuit, Load,
    encode::{self, Image},
    sunspec,
};
use crate::{
    meter::{Channel, Check, Factors, Profile, Spelling, Test},
    modbus::{Block, Table},
    model::{Exact, Group, Named, channel},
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
    pub serial: u16,
    pub silent: bool,
    pub unlocked: bool,
    pub written: Image,
    pub counters_reset_at: Option<f64>,
}

impl SimMeter {
    pub fn new(address: u8, profile: Arc<Profile>) -> Self {
        let placed = profile.is_sunspec.then(|| sunspec::place(&profile));
        let (profile, written) = match placed.flatten() {
            Some((placed, chain)) => (Arc::new(placed), chain),
            None => (profile, Image::new()),
        };
        Self {
            address,
            profile,
            serial: 0x1000 + u16::from(address / 10) * 16 + u16::from(address % 10),
            load: Load::of(Circuit {
                mean_kw: 12.0 + f64::from(address % 8),
                seed: address,
            }),
            ct_ratio: 40,
            silent: false,
            unlocked: false,
            written,
            counters_reset_at: None,
        }
    }

    pub fn factors(&self) -> Factors {
        Factors {
            ct: Some(i64::from(self.ct_ratio).into()),
            vt: Some(Exact::ONE),
            unit: None,
        }
    }

    fn value(&self, channel: &Channel, time: f64) -> f64 {
        let is_single_phase = self.profile.channel("current_l2_a").is_none();
        match channel.name.as_str() {
            "current_l1_a" if is_single_phase => 3.0 * self.load.value("current_a", time),
            name => self.load.value(name, time),
        }
    }

    /// A sum has no registers of its own where a channel has its first term.
    fn has_own_registers(&self, channel: &Channel) -> bool {
        let is_term =
            |other: &Channel| other.field.plus.is_none() && other.field.at == channel.field.at;
        channel.field.plus.is_none() || !self.profile.channels.iter().any(is_term)
    }

    fn image(&self, wanted: Block, time: f64) -> Image {
        let profile = &self.profile;
        let mut image = Image::new();
        for check in &profile.identity {
            match &check.test {
                Test::Exists => {}
                Test::Number { is, between } => {
                    let passing = between.map(|(least, _)| least).or(is.first().copied());
                    let passing = passing.unwrap_or_default().to_f64();
                    encode::put(&mut image, &check.field, passing, Factors::default());
                }
                Test::Text { begins, .. } => {
                    encode::put_text(
                        &mut image,
                        check.block(),
                        begins.first().map_or("", String::as_str),
                    );
                }
            }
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
                Factors::default(),
            );
        }
        for (field, ratio) in [(&profile.ct_ratio, self.ct_ratio), (&profile.vt_ratio, 1)] {
            field
                .iter()
                .for_each(|field| encode::put(&mut image, field, ratio.into(), Factors::default()));
        }
        match &profile.serial {
            Some(serial) if serial.spelling == Spelling::Text => {
                encode::put_text(&mut image, serial.block, &format!("S{:X}", self.serial));
            }
            Some(serial) => {
                image.insert((serial.block.table, serial.block.start), self.serial);
            }
            None => {}
        }
        let overlaps = |block: Block| {
            block.table == wanted.table
                && u32::from(block.start) < wanted.end()
                && u32::from(wanted.start) < block.end()
        };
        for channel in profile
            .channels
            .iter()
            .filter(|channel| overlaps(channel.field.block()) && self.has_own_registers(channel))
        {
            let before_reset = self
                .counters_reset_at
                .filter(|_| channel.group == Group::Energy)
                .map_or(0.0, |at| self.load.value(&channel.name, at));
            let value = self.value(channel, time) - before_reset;
            encode::put_exponent(&mut image, &channel.field, most(&channel.name));
            encode::put(&mut image, &channel.field, value, self.factors());
        }
        image.extend(&self.written);
        image
    }

    fn read(&self, block: Block, time: f64) -> Result<Vec<u8>, u8> {
        let profile = &self.profile;
        let values = profile
            .channels
            .iter()
            .flat_map(|channel| channel.field.blocks());
        let documented: Vec<Block> = values
            .chain(
                profile
                    .identity
                    .iter()
                    .chain(&profile.conditions)
                    .map(Check::block),
            )
            .chain(profile.scaling_blocks())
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
        (*address == self.address).then(|| {
            outcome.map_or_else(
                |code| vec![*address, function | 0x80, code],
                |data| [&[*address, *function], &data[..]].concat(),
            )
        })
    }
}

/// More than any simulated load shows on a channel.
fn most(channel: &str) -> f64 {
    match channel::unit(channel) {
        "" => 1.0,
        _ => 300.0,
    }
}
