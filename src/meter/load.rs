//! Builds a profile from its TOML, as strictly as the configuration is read.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{Band, ByteOrder, Channel, Check, Field, Kind, Profile, Scale, Serial, load_controls};
use crate::{
    document::{Entry, Node, Section, Value},
    modbus::{Block, Framing, Table},
    model::{Exact, Group, Result, channel, did_you_mean},
};

const TOP_KEYS: &[&str] = &[
    "extends",
    "description",
    "assumptions",
    "modbus",
    "identity",
    "ratios",
    "serial",
    "scales",
    "channels",
    "conditions",
    "writing",
    "resets",
    "relays",
    "choices",
    "settings",
];
const MODBUS_KEYS: &[&str] = &[
    "function",
    "framing",
    "max_registers",
    "timeout",
    "pause",
    "pause_characters",
    "latency",
    "byte_order",
    "absent_markers",
    "spans",
];
const FIELD_KEYS: &[&str] = &[
    "at",
    "type",
    "scale",
    "function",
    "byte",
    "byte_order",
    "bit",
    "bits",
    "sign",
    "sign_apart",
    "sector",
    "plus",
    "ieee_at",
];
const MOST_CHANNELS: usize = 1000;

/// What a field takes from the rest of the profile.
pub(super) struct Defaults {
    conditions: Vec<Check>,
    table: Table,
    order: ByteOrder,
    may_be_absent: bool,
    pub max_registers: u16,
    scales: BTreeMap<String, Arc<[Band]>>,
}

pub fn profile(name: &str, document: &Node) -> Result<Profile> {
    let root = Section::root(document, TOP_KEYS)?;
    let modbus = root.need("modbus")?.section(MODBUS_KEYS)?;
    let mut defaults = Defaults {
        table: modbus.or("function", Table::Holding, table)?,
        order: modbus.or("byte_order", ByteOrder::Abcd, Entry::parsed)?,
        may_be_absent: modbus.or("absent_markers", false, Entry::flag)?,
        max_registers: modbus.or("max_registers", 50, |entry| entry.integer(4..=125))?,
        scales: BTreeMap::new(),
        conditions: Vec::new(),
    };
    // Read before the scales exist, so that neither can depend on the ratios.
    let identity = named(&root, "identity")?
        .into_iter()
        .map(|entry| check(entry, &defaults))
        .collect::<Result<_>>()?;
    defaults.conditions = named(&root, "conditions")?
        .into_iter()
        .map(|entry| check(entry, &defaults))
        .collect::<Result<_>>()?;
    let controls = load_controls::controls(&root, &defaults)?;
    let ratios = root.maybe("ratios", |entry| entry.section(&["ct", "vt"]))?;
    let ratio = |key| {
        ratios
            .as_ref()
            .map(|ratios| field(&ratios.need(key)?.section(FIELD_KEYS)?, &defaults))
            .transpose()
    };
    let ct_ratio = ratio("ct")?;
    let vt_ratio = ratio("vt")?;
    for entry in named(&root, "scales")? {
        if ratios.is_none() {
            return Err(entry.error(
                "a scale is chosen by the transformer ratios; add [ratios] with `ct` and `vt`",
            ));
        }
        defaults.scales.insert(entry.key.to_owned(), bands(entry)?);
    }
    let mut channels: Vec<Channel> = Vec::new();
    for entry in named(&root, "channels")? {
        for channel in self::channels(entry, &defaults)? {
            if channels.len() <= MOST_CHANNELS
                && channels.iter().any(|known| known.name == channel.name)
            {
                return Err(entry.error(format!(
                    "there is already a channel {}; put {{n}} in a name that repeats",
                    channel.name
                )));
            }
            channels.push(channel);
        }
    }
    if !(1..=MOST_CHANNELS).contains(&channels.len()) {
        return Err(root.place().error(format!(
            "a profile needs from 1 to {MOST_CHANNELS} entries under [channels]"
        )));
    }
    let spans = modbus.or("spans", Vec::new(), |entry| {
        entry.list(|item| span(item, defaults.table))
    })?;
    let probes = probes(&spans, &channels);
    let duration = |key, default| {
        modbus.or(key, Duration::from_millis(default), |entry| {
            entry.duration(Duration::ZERO..=Duration::from_secs(60))
        })
    };
    Ok(Profile {
        name: name.to_owned(),
        description: root.or("description", String::new(), Entry::string)?,
        assumptions: named(&root, "assumptions")?
            .into_iter()
            .map(Entry::string)
            .collect::<Result<_>>()?,
        framing: modbus.or("framing", Framing::Rtu, Entry::parsed)?,
        max_registers: defaults.max_registers,
        timeout: duration("timeout", 1000)?,
        pause: duration("pause", 0)?,
        pause_characters: modbus.or("pause_characters", 0, |entry| entry.integer(0..=100))?,
        latency: duration("latency", 20)?,
        serial: root
            .get("serial")
            .filter(|entry| !is_removed(entry))
            .map(|entry| serial(entry, &defaults))
            .transpose()?,
        spans,
        identity,
        ct_ratio,
        vt_ratio,
        channels,
        probes,
        conditions: defaults.conditions,
        controls,
    })
}

/// A variant takes an inherited entry away by setting it to `false`.
fn is_removed(entry: &Entry<'_>) -> bool {
    matches!(entry.node.value, Value::Flag(false))
}

pub(super) fn named<'a>(root: &Section<'a>, key: &str) -> Result<Vec<Entry<'a>>> {
    Ok(root
        .or(key, Vec::new(), Entry::entries)?
        .into_iter()
        .filter(|entry| !is_removed(entry))
        .collect())
}

pub(super) fn address(entry: Entry<'_>) -> Result<u16> {
    entry.integer(0..=u16::MAX)
}

fn table(entry: Entry<'_>) -> Result<Table> {
    Ok([Table::Coils, Table::Inputs, Table::Holding, Table::Input][entry.integer(1..=4)? - 1])
}

pub(super) fn span(entry: Entry<'_>, default: Table) -> Result<Block> {
    let (table, first, last) = if entry.is_table() {
        let span = entry.section(&["function", "from", "to"])?;
        (
            span.or("function", default, table)?,
            address(span.need("from")?)?,
            address(span.need("to")?)?,
        )
    } else if let [first, last] = entry.list(address)?[..] {
        (default, first, last)
    } else {
        return Err(entry.error("a span is its first and last register, as in [0x1000, 0x103D]"));
    };
    let count = last
        .checked_sub(first)
        .ok_or_else(|| entry.error("put the lower register first"))?;
    Ok(Block {
        table,
        start: first,
        count: count.saturating_add(1),
    })
}

fn bands(entry: Entry<'_>) -> Result<Arc<[Band]>> {
    let bands = entry.list(|item| {
        let band = item.section(&["from", "unit", "warning"])?;
        Ok(Band {
            from: band.need("from")?.positive()?,
            unit: band.maybe("unit", Entry::positive)?,
            warning: band.maybe("warning", Entry::string)?,
        })
    })?;
    let rises = !bands.is_empty() && bands.is_sorted_by(|a, b| a.from < b.from);
    if rises {
        Ok(bands.into())
    } else {
        Err(entry.error("list at least one band, in rising order of `from`"))
    }
}

fn scale(entry: Entry<'_>, defaults: &Defaults) -> Result<Scale> {
    match entry.text() {
        Ok(name) if name.starts_with(char::is_alphabetic) => match defaults.scales.get(name) {
            Some(bands) => Ok(Scale::ByRatio {
                name: name.to_owned(),
                bands: bands.clone(),
            }),
            None => Err(entry.error(format!(
                "there is no [scales] entry {name:?}; {}",
                did_you_mean(name, defaults.scales.keys().map(String::as_str))
            ))),
        },
        _ => match entry.decimal()? {
            Exact::ZERO => Err(entry.error("a scale of 0 would make every value 0")),
            unit => Ok(Scale::Fixed(unit)),
        },
    }
}

pub(super) fn field(section: &Section<'_>, defaults: &Defaults) -> Result<Field> {
    let kind = section.or("type", Kind::U16, Entry::parsed)?;
    let field = Field {
        table: section.or("function", defaults.table, table)?,
        at: address(section.need("at")?)?,
        byte: section.or("byte", 0, |entry| entry.integer(0..=240))?,
        kind,
        order: section.or("byte_order", defaults.order, Entry::parsed)?,
        scale: section.or("scale", Scale::Fixed(Exact::ONE), |entry| {
            scale(entry, defaults)
        })?,
        bits: section.maybe("bit", |entry| {
            Ok((
                entry.integer(0..=(8 * kind.bytes() - 1) as u8)?,
                section.or("bits", 1, |entry| entry.integer(1..=32))?,
            ))
        })?,
        sign_apart: section.maybe("sign_apart", address)?,
        sign: section.maybe("sign", address)?,
        sector: section.maybe("sector", address)?,
        plus: section.maybe("plus", address)?,
        ieee_at: section.maybe("ieee_at", address)?,
        may_be_absent: defaults.may_be_absent,
    };
    let block = field.block();
    if block.count > defaults.max_registers || block.end() > 0x10000 {
        let limit = defaults.max_registers;
        return Err(section.place().error(format!(
            "this value and its sign do not fit one read of {limit} registers; check their addresses"
        )));
    }
    if field.table.holds_bits() && block.count != 1 {
        return Err(section
            .place()
            .error("functions 1 and 2 read single bits; leave out `type`"));
    }
    Ok(field)
}

pub(super) fn section_with_field<'a>(entry: Entry<'a>, more_keys: &[&str]) -> Result<Section<'a>> {
    entry.section(&[FIELD_KEYS, more_keys].concat())
}

/// One of the copies that `repeat` makes of an entry.
pub(super) struct Copy {
    number: u16,
    pub offset: u16,
}

impl Copy {
    pub fn fill(&self, template: &str) -> String {
        template.replace("{n}", &self.number.to_string())
    }
}

/// `first` is all that the first copy covers.
pub(super) fn repeated(entry: Entry<'_>, section: &Section<'_>, first: Block) -> Result<Vec<Copy>> {
    let Some(repeat) = section.maybe("repeat", |entry| entry.section(&["count", "step"]))? else {
        return Ok(vec![Copy {
            number: 1,
            offset: 0,
        }]);
    };
    section.forbid(
        &["sign", "sign_apart", "sector", "plus", "ieee_at"],
        "this cannot be repeated; write each entry out",
    )?;
    let (count, step): (u16, u16) = (
        repeat.need("count")?.integer(1..=100)?,
        repeat.need("step")?.integer(1..=u16::MAX)?,
    );
    if first.end() + u32::from(count - 1) * u32::from(step) > 0x10000 {
        return Err(entry.error("`repeat` runs past register 0xFFFF"));
    }
    Ok((0..count)
        .map(|index| Copy {
            number: index + 1,
            offset: index * step,
        })
        .collect())
}

pub(super) fn condition(
    section: &Section<'_>,
    copy: &Copy,
    defaults: &Defaults,
) -> Result<Option<String>> {
    section.maybe("when", |entry| {
        let name = copy.fill(entry.text()?);
        let known = || defaults.conditions.iter().map(|check| check.name.as_str());
        if known().any(|known| known == name) {
            Ok(name)
        } else {
            Err(entry.error(format!(
                "there is no [conditions] entry {name:?}; {}",
                did_you_mean(&name, known())
            )))
        }
    })
}

pub(super) fn range(entry: Entry<'_>) -> Result<(Exact, Exact)> {
    match entry.list(Entry::decimal)?[..] {
        [least, most] if least <= most => Ok((least, most)),
        _ => Err(entry.error("give the least and the most, as in [45, 65]")),
    }
}

fn channels(entry: Entry<'_>, defaults: &Defaults) -> Result<Vec<Channel>> {
    let section = section_with_field(entry, &["group", "rollover", "when", "repeat"])?;
    let first = field(&section, defaults)?;
    let rollover = section
        .maybe("rollover", Entry::decimal)?
        .filter(|counts| *counts > Exact::ZERO);
    let channel = |copy: Copy| {
        let name = copy.fill(entry.key);
        if !channel::is_well_formed(&name) {
            return Err(entry.error(
                "name a channel with lower-case letters, digits and `_`, ending in its unit, as in voltage_l1_v",
            ));
        }
        let group = section.or("group", channel::group(&name), Entry::parsed)?;
        if (group == Group::Energy) != (channel::group(&name) == Group::Energy) {
            return Err(entry.error("the group `energy` holds exactly the channels that end in _kwh, _kvarh or _kvah; rename it or drop `group`"));
        }
        Ok(Channel {
            name,
            group,
            field: Field {
                at: first.at + copy.offset,
                ..first.clone()
            },
            rollover,
            when: condition(&section, &copy, defaults)?,
        })
    };
    repeated(entry, &section, first.block())?
        .into_iter()
        .map(channel)
        .collect()
}

fn check(entry: Entry<'_>, defaults: &Defaults) -> Result<Check> {
    let section = section_with_field(entry, &["is", "between"])?;
    let between = section.maybe("between", range)?;
    let is = section.or("is", Vec::new(), |entry| entry.list(Entry::decimal))?;
    Ok(Check {
        name: entry.key.to_owned(),
        field: field(&section, defaults)?,
        is,
        between,
    })
}

fn serial(entry: Entry<'_>, defaults: &Defaults) -> Result<Serial> {
    let section = entry.section(&["at", "function", "registers", "hexadecimal"])?;
    let block = Block {
        table: section.or("function", defaults.table, table)?,
        start: section.need("at")?.integer(0..=0xFFFC)?,
        count: section.or("registers", 2, |entry| entry.integer(1..=4))?,
    };
    Ok(Serial {
        block,
        hexadecimal: section.or("hexadecimal", false, Entry::flag)?,
    })
}

/// Two reads that the meter accepts and whose replies differ in length: the start of a span, or failing that two values.
fn probes(spans: &[Block], channels: &[Channel]) -> [Block; 2] {
    let from_span = |least: u16| {
        let span = spans
            .iter()
            .find(|span| span.count >= 2 * least && !span.table.holds_bits())?;
        Some([
            Block {
                count: least,
                ..*span
            },
            Block {
                count: 2 * least,
                ..*span
            },
        ])
    };
    let first = channels[0].field.block();
    let mut blocks = channels.iter().map(|channel| channel.field.block());
    from_span(2)
        .or_else(|| {
            blocks
                .find(|block| {
                    (block.table, block.data_bytes()) != (first.table, first.data_bytes())
                })
                .map(|other| [first, other])
        })
        .or_else(|| from_span(1))
        // Half a value may be refused, which costs time after a lost reply but never gives a wrong number.
        .unwrap_or([
            first,
            Block {
                count: if first.count > 1 { 1 } else { 2 },
                ..first
            },
        ])
}
