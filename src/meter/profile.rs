//! All that meterlog knows about one model of meter.

use std::time::Duration;

use super::{Blank, ByteOrder, Check, Controls, Factors, Field, Kind, Registers, Serial, Unit};
use crate::{
    modbus::{Block, Framing, LineSettings, Target},
    model::{
        Basis, Cell, Column, Exact, Group, Groups,
        channel::{self, ACTIVE_EXPORT, ACTIVE_IMPORT, ACTIVE_POWER, CounterKind},
        named_enum,
    },
};

/// Some of these are not 0 on any meter that has ever had a supply.
const SIGNS_OF_LIFE: [&str; 5] = [
    ACTIVE_IMPORT,
    "voltage_l1_v",
    "frequency_hz",
    ACTIVE_EXPORT,
    ACTIVE_POWER,
];
const MOST_WITNESSES: usize = 8;

named_enum! {
    /// The source of a profile's import counter, the soundest first.
    RestsOn { Manual = "manual", Drivers = "agreeing drivers", OneDriver = "one driver" }
}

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
    /// For a power factor: the reactive power whose sign it takes.
    pub sign_of: Option<String>,
}

impl Channel {
    /// A volume in the group `energy` is in `io` too, since a pulse input is where it comes from.
    pub fn groups(&self) -> impl Iterator<Item = Group> {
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
    /// The profile that it extends.
    pub parent: Option<String>,
    pub rests_on: Option<RestsOn>,
    pub sources: Vec<String>,
    /// `scan` takes it before others that fit as well.
    pub is_preferred: bool,
    /// Its addresses count from the start of a SunSpec model that is still to be found.
    pub is_sunspec: bool,
    /// Where that model was found: its id and length, which are read with every reading.
    pub header: Option<(Block, [u16; 2])>,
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
    /// What a meter of the model can carry without transformers.
    pub direct_kw: Option<Exact>,
    pub unit: Option<Unit>,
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

    pub fn channel(&self, name: &str) -> Option<&Channel> {
        self.channels
            .iter()
            .find(|channel| channel.name == name && channel.when.is_none())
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

    /// A SunSpec device has its serial number in a place that is found later.
    pub fn reads_serial(&self) -> bool {
        self.serial.is_some() || self.is_sunspec
    }

    pub fn has_model_code(&self) -> bool {
        self.is_sunspec || self.identity.iter().any(Check::is_model_code)
    }

    /// The NPM and the Elcontrols have no model code, but registers that are like no other meter's.
    pub fn has_telling_checks(&self) -> bool {
        self.is_preferred && !self.has_model_code()
    }

    /// For a compatible meter, which no check of its identity refuses.
    pub fn unchecked(mut self) -> Self {
        self.identity
            .iter_mut()
            .for_each(|check| check.is_optional = true);
        self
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
                *field = field.as_float(order);
            }
        }
        profile
    }

    fn ratio_blocks(&self) -> impl Iterator<Item = Block> {
        self.ct_ratio.iter().chain(&self.vt_ratio).map(Field::block)
    }

    /// The registers of the unit and the serial number, which a meter of the model need not have.
    pub fn optional_blocks(&self) -> impl Iterator<Item = Block> {
        let unit = self.unit.iter().map(|unit| unit.field.block());
        unit.chain(self.serial.iter().map(|serial| serial.block))
    }

    /// The registers that hold the ratios, the unit and the serial number.
    pub fn scaling_blocks(&self) -> impl Iterator<Item = Block> {
        self.ratio_blocks().chain(self.optional_blocks())
    }

    /// Counters are stored with the ratios that they rest on, even where their unit is fixed.
    pub fn needs_ratios(&self, groups: Groups) -> bool {
        groups.contains(Group::Energy)
            || self
                .channels_in(groups)
                .any(|channel| channel.field.needs_ratios())
    }

    /// Whether ratios or a unit that were read a moment earlier could make these groups wrong.
    pub fn needs_scaling(&self, groups: Groups) -> bool {
        self.needs_ratios(groups)
            || self
                .channels_in(groups)
                .any(|channel| channel.field.needs_unit())
    }

    /// A few values that show whether a meter is there at all, when those that were asked for do not.
    pub fn witnesses(&self) -> Vec<Block> {
        let usual = SIGNS_OF_LIFE.iter().filter_map(|name| self.channel(name));
        let others = self.channels_in(self.groups());
        let values = usual.chain(others).map(|channel| channel.field.block());
        let codes = self
            .identity
            .iter()
            .filter(|check| check.is_model_code() && !check.is_optional);
        let mut witnesses = Vec::new();
        for block in codes
            .map(Check::block)
            .chain(self.ratio_blocks())
            .chain(values)
        {
            if witnesses.len() < MOST_WITNESSES && !witnesses.contains(&block) {
                witnesses.push(block);
            }
        }
        witnesses
    }

    /// Whether a device with this in every register cannot be of the model. A pulse counter that has
    /// yet to count, or a module whose inputs are all off, rightly sends nothing but zeros.
    pub fn rules_out(&self, blank: Blank) -> bool {
        match blank {
            Blank::Ones => self
                .channels
                .iter()
                .any(|channel| channel::is_counter(&channel.name)),
            Blank::Zeros => {
                let tells_more = !self.identity.is_empty()
                    || self.ct_ratio.is_some()
                    || self.channel("voltage_l1_v").is_some();
                tells_more && self.channel(ACTIVE_IMPORT).is_some()
            }
        }
    }

    pub fn columns(&self, groups: Groups, factors: Factors) -> Vec<Column> {
        let column = |channel: &Channel| {
            if channel::is_counter(&channel.name) {
                Column {
                    channel: channel.name.clone(),
                    count: channel.field.count(factors),
                    rollover: channel
                        .rollover
                        .and_then(|counts| counts.checked_mul(channel.field.unit(factors).ok()?)),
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
        factors: Factors,
    ) -> Result<Vec<Cell>, String> {
        let cell = |channel| {
            Ok(self
                .value(channel, registers, factors)?
                .map_or(Cell::Absent, Cell::Value))
        };
        self.channels_in(groups).map(cell).collect()
    }

    /// None if the meter refused it, or marks it as absent.
    pub fn value(
        &self,
        channel: &Channel,
        registers: &Registers,
        factors: Factors,
    ) -> Result<Option<Exact>, String> {
        let value = channel.field.decode(registers, factors);
        let value = value.map_err(|why| format!("{}: {why}", channel.name))?;
        let Some(reactive) = channel.sign_of.as_ref().and_then(|name| self.channel(name)) else {
            return Ok(value);
        };
        let reactive = reactive.field.decode(registers, factors).ok().flatten();
        let is_capacitive = reactive.is_some_and(Exact::is_negative);
        Ok(value.map(|value| {
            if is_capacitive {
                -value.abs()
            } else {
                value.abs()
            }
        }))
    }

    /// What the user should know about the units that these ratios select.
    pub fn warning(&self, basis: &Basis) -> Option<&str> {
        self.channels.iter().find_map(|channel| {
            channel
                .field
                .scale
                .band(Factors::of(basis).product())?
                .warning
                .as_deref()
        })
    }
}
