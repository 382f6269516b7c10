//! Reads what a profile's channels, checks and settings have in common: fields, spans, `repeat` and `when`.

use std::{collections::BTreeMap, sync::Arc};

use super::{Band, ByteOrder, Check, Field, Kind, Marker, Scale};
use crate::{
    document::{Entry, Section, Value},
    modbus::{Block, Table},
    model::{Exact, Result, did_you_mean},
};

pub const FIELD_KEYS: &[&str] = &[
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
    "minus",
    "exponent",
    "times",
    "form",
    "absent_markers",
    "ieee_at",
];

/// What a field takes from the rest of the profile.
pub struct Defaults {
    pub conditions: Vec<Check>,
    pub table: Table,
    pub order: ByteOrder,
    pub markers: Vec<Marker>,
    pub has_ratios: bool,
    /// The first scale of `[unit]`, or 1 where a variant has taken that away.
    pub usual_unit: Option<Exact>,
    pub max_registers: u16,
    pub scales: BTreeMap<String, Arc<[Band]>>,
}

/// A variant takes an inherited entry away by setting it to `false`.
pub fn is_removed(entry: &Entry<'_>) -> bool {
    matches!(entry.node.value, Value::Flag(false))
}

pub fn named<'a>(root: &Section<'a>, key: &str) -> Result<Vec<Entry<'a>>> {
    Ok(root
        .or(key, Vec::new(), Entry::entries)?
        .into_iter()
        .filter(|entry| !is_removed(entry))
        .collect())
}

pub fn address(entry: Entry<'_>) -> Result<u16> {
    entry.integer(0..=u16::MAX)
}

pub fn table(entry: Entry<'_>) -> Result<Table> {
    Ok([Table::Coils, Table::Inputs, Table::Holding, Table::Input][entry.integer(1..=4)? - 1])
}

pub fn span(entry: Entry<'_>, default: Table) -> Result<Block> {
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

fn scale(entry: Entry<'_>, defaults: &Defaults) -> Result<Scale> {
    match entry.text() {
        Ok(name) if name.starts_with(char::is_alphabetic) => match defaults.scales.get(name) {
            Some(bands) => Ok(Scale::ByRatio {
                name: name.to_owned(),
                bands: bands.clone(),
            }),
            None if name == "unit" => defaults.usual_unit.map(Scale::ByUnit).ok_or_else(|| {
                entry.error("this scale is chosen by a register; add [unit] with `at` and `scales`")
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

pub fn markers(entry: Entry<'_>) -> Result<Vec<Marker>> {
    if let Ok(is_on) = entry.flag() {
        return Ok(Vec::from_iter(is_on.then_some(Marker::Largest)));
    }
    entry.list(|item| match item.text() {
        Ok("largest") => Ok(Marker::Largest),
        Ok("smallest") => Ok(Marker::Smallest),
        Ok("high-word") => Ok(Marker::HighWord),
        Ok("zero") => Ok(Marker::Zero),
        _ => item.integer(0..=u32::MAX).map(Marker::Pair).map_err(|_| {
            item.error("a marker is \"largest\", \"smallest\", \"high-word\", \"zero\", or a number such as 0xFFC00000")
        }),
    })
}

pub fn field(section: &Section<'_>, defaults: &Defaults) -> Result<Field> {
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
        minus: section.maybe("minus", address)?,
        exponent: section.maybe("exponent", |entry| {
            address(entry).map_err(|_| entry.error("give the address of the register that holds the power of ten; a fixed one belongs in `scale`"))
        })?,
        times: section.maybe("times", Entry::parsed)?,
        form: section.maybe("form", Entry::parsed)?,
        markers: section.or("absent_markers", defaults.markers.clone(), markers)?,
    };
    if !defaults.has_ratios {
        section.forbid(&["times"], "only a channel can be multiplied, and only in a profile with [ratios]; add them, or remove this")?;
    }
    let block = field.block();
    if block.count > defaults.max_registers || block.end() > 0x10000 {
        let limit = defaults.max_registers;
        return Err(section.place().error(format!(
            "this value and the registers that go with it do not fit one read of {limit} registers; check their addresses"
        )));
    }
    if field.table.holds_bits() && block.count != 1 {
        return Err(section
            .place()
            .error("functions 1 and 2 read single bits; leave out `type`"));
    }
    Ok(field)
}

pub fn section_with_field<'a>(entry: Entry<'a>, more_keys: &[&str]) -> Result<Section<'a>> {
    entry.section(&[FIELD_KEYS, more_keys].concat())
}

/// One of the copies that `repeat` makes of an entry.
pub struct Repetition {
    number: u16,
    pub offset: u16,
}

impl Repetition {
    pub fn fill(&self, template: &str) -> String {
        template.replace("{n}", &self.number.to_string())
    }
}

/// `first` is all that the first copy covers.
pub fn repeated(entry: Entry<'_>, section: &Section<'_>, first: Block) -> Result<Vec<Repetition>> {
    let Some(repeat) = section.maybe("repeat", |entry| entry.section(&["count", "step"]))? else {
        return Ok(vec![Repetition {
            number: 1,
            offset: 0,
        }]);
    };
    section.forbid(
        &[
            "sign",
            "sign_apart",
            "sector",
            "plus",
            "minus",
            "exponent",
            "ieee_at",
        ],
        "this cannot be repeated; write each entry out",
    )?;
    let count: u16 = repeat.need("count")?.integer(1..=100)?;
    let step: u16 = repeat.need("step")?.integer(1..=u16::MAX)?;
    if first.end() + u32::from(count - 1) * u32::from(step) > 0x10000 {
        return Err(entry.error("`repeat` runs past register 0xFFFF"));
    }
    Ok((0..count)
        .map(|index| Repetition {
            number: index + 1,
            offset: index * step,
        })
        .collect())
}

pub fn condition(
    section: &Section<'_>,
    copy: &Repetition,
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

pub fn range(entry: Entry<'_>) -> Result<(Exact, Exact)> {
    match entry.list(Entry::decimal)?[..] {
        [least, most] if least <= most => Ok((least, most)),
        _ => Err(entry.error("give the least and the most, as in [45, 65]")),
    }
}
