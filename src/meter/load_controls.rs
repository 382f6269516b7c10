//! Reads a profile's `[writing]`, `[resets]`, `[relays]`, `[choices]` and `[settings]`.

use super::{
    Command, Controls, Effect, Kind, Setting,
    load_field::{
        Defaults, address, condition, field, named, range, repeated, section_with_field, span,
    },
};
use crate::{
    document::{Entry, Section},
    modbus::Request,
    model::{Exact, Result, did_you_mean},
};

const WRITE_KEYS: &[&str] = &["at", "words", "coil"];

pub fn controls(root: &Section<'_>, defaults: &Defaults) -> Result<Controls> {
    let mut controls = Controls::default();
    if let Some(writing) = root.maybe("writing", |entry| {
        entry.section(&[
            "unlock",
            "save",
            "revert",
            "single",
            "status_ok_bit",
            "reports_id",
        ])
    })? {
        let write = |key| writing.maybe(key, |entry| request(&entry.section(WRITE_KEYS)?));
        controls.unlock = write("unlock")?;
        controls.save = write("save")?;
        controls.revert = write("revert")?;
        controls.single_writes = writing.or("single", false, Entry::flag)?;
        controls.status_ok_bit = writing.maybe("status_ok_bit", |entry| entry.integer(0..=7))?;
        controls.reports_id = writing.or("reports_id", false, Entry::flag)?;
    }
    controls.resets = named(root, "resets")?
        .into_iter()
        .map(|entry| command(entry, Effect::Values))
        .collect::<Result<_>>()?;
    controls.relays = named(root, "relays")?
        .into_iter()
        .map(|entry| command(entry, Effect::None))
        .collect::<Result<_>>()?;
    let lists = named(root, "choices")?;
    for entry in named(root, "settings")? {
        controls.settings.extend(settings(entry, &lists, defaults)?);
    }
    Ok(controls)
}

fn request(section: &Section<'_>) -> Result<Request> {
    let at = address(section.need("at")?)?;
    if let Some(on) = section.maybe("coil", Entry::flag)? {
        section.forbid(&["words"], "give either this or `coil`")?;
        return Ok(Request::WriteCoil { at, on });
    }
    let entry = section.need("words")?;
    let words = entry.list(address)?;
    if (1..=123).contains(&words.len()) {
        Ok(Request::WriteRegisters { at, words })
    } else {
        Err(entry.error("give from 1 to 123 words"))
    }
}

fn command(entry: Entry<'_>, usual_effect: Effect) -> Result<Command> {
    let section =
        entry.section(&[WRITE_KEYS, &["help", "effect", "silent", "broadcast"]].concat())?;
    Ok(Command {
        name: entry.key.to_owned(),
        help: section.or("help", String::new(), Entry::string)?,
        request: request(&section)?,
        effect: section.or("effect", usual_effect, Entry::parsed)?,
        silent: section.or("silent", false, Entry::flag)?,
        broadcast: section.or("broadcast", false, Entry::flag)?,
    })
}

/// A list counts from 0; a table's keys are the values; text names an entry of `[choices]`.
fn choices(entry: Entry<'_>, lists: &[Entry<'_>]) -> Result<Vec<(Exact, String)>> {
    if entry.is_text() {
        let name = entry.text()?;
        let hint = || did_you_mean(name, lists.iter().map(|list| list.key));
        choices(
            *lists.iter().find(|list| list.key == name).ok_or_else(|| {
                entry.error(format!("there is no [choices] entry {name:?}; {}", hint()))
            })?,
            &[],
        )
    } else if entry.is_table() {
        entry
            .entries()?
            .into_iter()
            .map(|choice| {
                Ok((
                    choice.key.parse().map_err(|why| choice.error(why))?,
                    choice.string()?,
                ))
            })
            .collect()
    } else {
        Ok((0..)
            .map(Exact::from)
            .zip(entry.list(Entry::string)?)
            .collect())
    }
}

fn settings(entry: Entry<'_>, lists: &[Entry<'_>], defaults: &Defaults) -> Result<Vec<Setting>> {
    let section = section_with_field(
        entry,
        &[
            "block",
            "when",
            "range",
            "choices",
            "read_only",
            "effect",
            "repeat",
        ],
    )?;
    let first = field(&section, defaults)?;
    let block = section.or("block", first.block(), |entry| span(entry, first.table))?;
    if !block.contains(first.block()) || block.count > defaults.max_registers {
        return Err(entry.error("`block` must hold the value, and fit one read"));
    }
    let setting = Setting {
        name: String::new(),
        field: first,
        block,
        when: None,
        range: section.maybe("range", range)?,
        choices: section.or("choices", Vec::new(), |entry| choices(entry, lists))?,
        read_only: section.or("read_only", false, Entry::flag)?,
        effect: section.or("effect", Effect::None, Entry::parsed)?,
    };
    let is_plain = matches!(setting.field.kind, Kind::U16 | Kind::U32 | Kind::Bcd16)
        && setting.field.bits.is_none()
        && setting.field.byte == 0;
    if setting.is_writable() && !(is_plain && setting.field.table == crate::modbus::Table::Holding)
    {
        return Err(
            entry.error("only a whole u16, u32 or bcd16 in holding registers can be written; add read_only = true")
        );
    }
    let copies = repeated(entry, &section, block)?.into_iter().map(|copy| {
        let mut field = setting.field.clone();
        let mut block = block;
        field.at += copy.offset;
        block.start += copy.offset;
        Ok(Setting {
            name: copy.fill(entry.key),
            when: condition(&section, &copy, defaults)?,
            field,
            block,
            ..setting.clone()
        })
    });
    copies.collect()
}
