//! All that meterlog knows about one model of meter.

use std::time::Duration;

use super::{ByteOrder, Check, Controls, Field, Kind, Registers, Serial};
use crate::{
    modbus::{Block, Framing, LineSettings, Target},
    model::{
        Basis, Cell, Column, Exact, Group, Groups,
        channel::{self, CounterKind},
        named_enum,
    },
};

named_enum! {
    Encoding { Bcd = "bcd", Ieee = "ieee" }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Channel {
    pub name: String,
    pub group: Group,
    pub field: Field,
    /// A counter starts again from 0 after this many of its scale's units.
    pub rollover: Option<Exact>,
    /// The condition under which the meter has it.
    pub when: Option<String>,
}

impl Channel {
    /// A volume in the group `energy` is in `io` too, since a pulse input is where it comes from.
    fn groups(&self) -> impl Iterator<Item = Group> {
        let is_volume = channel::counter_kind(&self.name) == Some(CounterKind::Volume);
        let second = (is_volume && self.group == Group::Energy).then_some(Group::Io);
        std::iter::once(self.group).chain(second)
    }

    pub fn is_in(&self, groups: Groups) -> bool {
        self.groups().any(|group| groups.contains(group))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile {
    pub name: String,
    pub description: String,
    pub assumptions: Vec<String>,
    pub framing: Framing,
    pub max_registers: u16,
    pub timeout: Duration,
    pub pause: Duration,
    pub pause_characters: usize,
    /// How long the meter usually takes to answer; for planning only.
    pub latency: Duration,
    /// Documented runs of registers. Within one, a read may pass over what it does not need.
    pub spans: Vec<Block>,
    pub identity: Vec<Check>,
    pub ct_ratio: Option<Field>,
    pub vt_ratio: Option<Field>,
    pub serial: Option<Serial>,
    pub channels: Vec<Channel>,
    pub probes: [Block; 2],
    /// What may or may not hold on a meter of the model, such as a fitted module.
    pub conditions: Vec<Check>,
    pub controls: Controls,
}

impl Profile {
    pub fn target(&self, address: u8, line: &LineSettings) -> Target {
        let pause = self.pause.max(line.wire_time(self.pause_characters));
        Target {
            address,
            framing: self.framing,
            timeout: self.timeout,
            pause,
            probes: self.probes,
        }
    }

    pub fn channels_in(&self, groups: Groups) -> impl Iterator<Item = &Channel> {
        self.channels
            .iter()
            .filter(move |channel| channel.is_in(groups) && channel.when.is_none())
    }

    pub fn groups(&self) -> Groups {
        self.channels.iter().flat_map(Channel::groups).collect()
    }

    /// With only the channels that a meter has on which these conditions hold.
    pub fn given(&self, conditions: &[String]) -> Self {
        let mut profile = self.clone();
        profile.channels.retain_mut(|channel| {
            channel
                .when
                .take()
                .is_none_or(|when| conditions.contains(&when))
        });
        profile
    }

    pub fn has_ieee_mode(&self) -> bool {
        self.channels
            .iter()
            .any(|channel| matches!(channel.field.kind, Kind::BcdFloat | Kind::BcdCounter))
    }

    /// The same meter set to IEEE mode, where floats take the place of BCD.
    pub fn in_ieee_mode(&self, order: ByteOrder) -> Self {
        let mut profile = self.clone();
        let checked = profile.identity.iter_mut().map(|check| &mut check.field);
        for field in profile
            .channels
            .iter_mut()
            .map(|channel| &mut channel.field)
            .chain(checked)
        {
            if matches!(field.kind, Kind::BcdFloat | Kind::BcdCounter) {
                field.kind = Kind::F32;
                field.order = order;
                field.at = field.ieee_at.unwrap_or(field.at);
            }
        }
        profile
    }

    /// The registers that hold the ratios and the serial number.
    pub fn basis_blocks(&self) -> impl Iterator<Item = Block> {
        self.ct_ratio
            .iter()
            .chain(&self.vt_ratio)
            .map(Field::block)
            .chain(self.serial.iter().map(|serial| serial.block))
    }

    pub fn decode_basis(&self, registers: &Registers) -> Result<Basis, String> {
        let ratio = |name: &str, field: &Option<Field>| match field {
            Some(field) => field
                .decode(registers, None)
                .map_err(|why| format!("{name}: {why}")),
            None => Ok(None),
        };
        let serial = self.serial.as_ref().and_then(|serial| {
            let number = registers
                .get(serial.block)?
                .iter()
                .fold(0u64, |number, word| number << 16 | u64::from(*word));
            (number != 0).then(|| {
                if serial.hexadecimal {
                    format!("{number:X}")
                } else {
                    number.to_string()
                }
            })
        });
        Ok(Basis {
            ct_ratio: ratio("ct_ratio", &self.ct_ratio)?,
            vt_ratio: ratio("vt_ratio", &self.vt_ratio)?,
            serial,
            setbacks: None,
        })
    }

    pub fn columns(&self, groups: Groups, basis: &Basis) -> Vec<Column> {
        let product = basis.product();
        let column = |channel: &Channel| {
            if channel::is_counter(&channel.name) {
                Column {
                    channel: channel.name.clone(),
                    count: channel.field.count(product),
                    rollover: channel.rollover.and_then(|counts| {
                        counts.checked_mul(channel.field.scale.unit(product).ok()?)
                    }),
                    is_kept: false,
                }
            } else {
                Column {
                    is_kept: channel.group.is_kept() && !channel::group(&channel.name).is_kept(),
                    ..Column::plain(&channel.name)
                }
            }
        };
        self.channels_in(groups).map(column).collect()
    }

    pub fn decode(
        &self,
        groups: Groups,
        registers: &Registers,
        basis: &Basis,
    ) -> Result<Vec<Cell>, String> {
        let product = basis.product();
        let cell = |channel: &Channel| match channel.field.decode(registers, product) {
            Ok(value) => Ok(value.map_or(Cell::Absent, Cell::Value)),
            Err(why) => Err(format!("{}: {why}", channel.name)),
        };
        self.channels_in(groups).map(cell).collect()
    }

    /// What the user should know about the units that these ratios select.
    pub fn warning(&self, basis: &Basis) -> Option<&str> {
        self.channels.iter().find_map(|channel| {
            channel
                .field
                .scale
                .band(basis.product())?
                .warning
                .as_deref()
        })
    }
}
