//! Builds a profile from its TOML, as strictly as the configuration is read.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    Band, ByteOrder, Channel, Check, Field, Profile, Serial, Spelling, Test, Unit, load_controls,
    load_field::{
        Defaults, FIELD_KEYS, Repetition, condition, field, is_removed, markers, named, range,
        repeated, section_with_field, span, table,
    },
    sunspec,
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
    "rests_on",
    "sources",
    "preferred",
    "assumptions",
    "modbus",
    "identity",
    "ratios",
    "unit",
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
    "sunspec",
];
const MOST_CHANNELS: usize = 1000;
/// In registers.
const LONGEST_TEXT: u16 = 32;

pub fn profile(name: &str, document: &Node) -> Result<Profile> {
    let root = Section::root(document, TOP_KEYS)?;
    let modbus = root.need("modbus")?.section(MODBUS_KEYS)?;
    let mut defaults = Defaults {
        table: modbus.or("function", Table::Holding, table)?,
        order: modbus.or("byte_order", ByteOrder::Abcd, Entry::parsed)?,
        markers: modbus.or("absent_markers", Vec::new(), markers)?,
        has_ratios: false,
        usual_unit: None,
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
    let ratios = root.maybe("ratios", |entry| entry.section(&["ct", "vt", "direct_kw"]))?;
    let ratio = |entry: Entry<'_>| field(&entry.section(FIELD_KEYS)?, &defaults);
    let ct_ratio = ratios
        .as_ref()
        .map(|ratios| ratio(ratios.need("ct")?))
        .transpose()?;
    let vt_ratio = ratios
        .as_ref()
        .map(|ratios| ratios.maybe("vt", ratio))
        .transpose()?
        .flatten();
    let direct_kw = ratios
        .as_ref()
        .map(|ratios| ratios.maybe("direct_kw", Entry::positive))
        .transpose()?
        .flatten();
    let unit = root.get("unit").filter(|entry| !is_removed(entry));
    let unit = unit.map(|entry| self::unit(entry, &defaults)).transpose()?;
    defaults.has_ratios = ratios.is_some();
    defaults.usual_unit = unit
        .as_ref()
        .map(|unit| unit.scales[0])
        .or(root.get("unit").map(|_| Exact::ONE));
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
    let is_sunspec = modbus.or("sunspec", false, Entry::flag)?;
    let probes = match whole_span_probes(&spans, &channels) {
        _ if is_sunspec => sunspec::FIRST_PROBES,
        Some(probes) if framing == Framing::Ascii => probes,
        _ => probes(&spans, &channels),
    };
    let duration = |key, default| {
        modbus.or(key, Duration::from_millis(default), |entry| {
            entry.duration(Duration::ZERO..=Duration::from_secs(60))
        })
    };
    Ok(Profile {
        name: name.to_owned(),
        description: root.or("description", String::new(), Entry::string)?,
        parent: root.maybe("extends", Entry::string)?,
        rests_on: root.maybe("rests_on", Entry::parsed)?,
        sources: root.or("sources", Vec::new(), |entry| entry.list(Entry::string))?,
        is_preferred: root.or("preferred", false, Entry::flag)?,
        is_sunspec,
        header: None,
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
        direct_kw,
        unit,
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
    let section = section_with_field(
        entry,
        &["group", "rollover", "when", "repeat", "reactive_sign"],
    )?;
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
        let sign_of = section.or("reactive_sign", false, Entry::flag)?.then(|| {
            let phase = name.strip_prefix("power_factor").ok_or_else(|| {
                entry.error(
                    "only a channel whose name begins with power_factor can have `reactive_sign`",
                )
            });
            phase.map(|phase| format!("reactive_power{phase}_kvar"))
        });
        Ok(Channel {
            sign_of: sign_of.transpose()?,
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
    let section = section_with_field(
        entry,
        &["is", "between", "begins", "registers", "optional", "or_at"],
    )?;
    let between = section.maybe("between", range)?;
    let is = section.or("is", Vec::new(), |entry| entry.list(Entry::decimal))?;
    let field = field(&section, defaults)?;
    let test = match section.maybe("begins", |entry| entry.list(Entry::string))? {
        Some(begins) => {
            section.forbid(
                &["is", "between", "type"],
                "`begins` compares a text; remove one of the two",
            )?;
            let registers = text_length(section.need("registers")?, field.at)?;
            Test::Text { registers, begins }
        }
        None => {
            section.forbid(
                &["registers"],
                "it is the length of a text; add `begins`, or give a number's `type`",
            )?;
            match (&is[..], between) {
                ([], None) => Test::Exists,
                _ => Test::Number { is, between },
            }
        }
    };
    Ok(Check {
        name: entry.key.to_owned(),
        field,
        test,
        is_optional: section.or("optional", false, Entry::flag)?,
        or_at: section.maybe("or_at", |entry| entry.integer(0..=u16::MAX - LONGEST_TEXT))?,
    })
}

fn text_length(entry: Entry<'_>, at: u16) -> Result<u16> {
    entry.integer(1..=LONGEST_TEXT.min((u16::MAX - at).saturating_add(1)))
}

fn serial(entry: Entry<'_>, defaults: &Defaults) -> Result<Serial> {
    let section = entry.section(&["at", "function", "registers", "hexadecimal", "text"])?;
    let spelling = match (
        section.or("hexadecimal", false, Entry::flag)?,
        section.or("text", false, Entry::flag)?,
    ) {
        (true, _) => Spelling::Hexadecimal,
        (_, true) => Spelling::Text,
        _ => Spelling::Number,
    };
    let start = section.need("at")?.integer(0..=0xFFFC)?;
    let block = Block {
        table: section.or("function", defaults.table, table)?,
        start,
        count: section.or("registers", 2, |entry| match spelling {
            Spelling::Text => text_length(entry, start),
            _ => entry.integer(1..=4),
        })?,
    };
    Ok(Serial { block, spelling })
}

fn unit(entry: Entry<'_>, defaults: &Defaults) -> Result<Unit> {
    let section = section_with_field(entry, &["scales"])?;
    let listed = section.need("scales")?;
    let scales = listed.list(Entry::positive)?;
    if scales.is_empty() {
        return Err(listed.error("list a scale for each value of the register, as in [1, 1000]"));
    }
    Ok(Unit {
        field: field(&section, defaults)?,
        scales,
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
