//! Builds a profile from its TOML, as strictly as the configuration is read.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    Band, ByteOrder, Channel, Check, Field, Profile, Serial, load_controls,
    load_field::{
        Defaults, FIELD_KEYS, Repetition, condition, field, is_removed, named, range, repeated,
        section_with_field, span, table,
    },
};
use crate::{
    document::{Entry, Node, Section},
    modbus::{Block, Framing, Table},
    model::{
        Exact, Group, Result,
        channel::{self, CounterKind},
    },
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
const MOST_CHANNELS: usize = 1000;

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
    let framing = modbus.or("framing", Framing::Rtu, Entry::parsed)?;
    let probes = whole_span_probes(&spans, &channels)
        .filter(|_| framing == Framing::Ascii)
        .unwrap_or_else(|| probes(&spans, &channels));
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
        framing,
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

fn channels(entry: Entry<'_>, defaults: &Defaults) -> Result<Vec<Channel>> {
    let section = section_with_field(entry, &["group", "rollover", "when", "repeat"])?;
    let first = field(&section, defaults)?;
    let rollover = section
        .maybe("rollover", Entry::decimal)?
        .filter(|counts| *counts > Exact::ZERO);
    let channel = |copy: Repetition| {
        let name = copy.fill(entry.key);
        if !channel::is_well_formed(&name) {
            return Err(entry.error(
                "name a channel with lower-case letters, digits and `_`, ending in its unit, as in voltage_l1_v",
            ));
        }
        let group = section.or("group", channel::group(&name), Entry::parsed)?;
        let is_misplaced = match channel::counter_kind(&name) {
            Some(CounterKind::Energy) => group != Group::Energy,
            Some(CounterKind::Volume) => false,
            None => group == Group::Energy,
        };
        if is_misplaced {
            return Err(entry.error("the group `energy` holds every channel that ends in _kwh, _kvarh or _kvah, and no other but those in _m3; rename it or drop `group`"));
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

/// In ASCII mode spans are read whole: two that differ in length, or twice the one that holds everything.
fn whole_span_probes(spans: &[Block], channels: &[Channel]) -> Option<[Block; 2]> {
    let first = *spans.first()?;
    let holds = |channel: &Channel| first.contains(channel.field.block());
    let other = spans.iter().find(|span| span.count != first.count);
    let is_only = spans.len() == 1 && channels.iter().all(holds);
    Some([first, other.copied().or(is_only.then_some(first))?])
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
