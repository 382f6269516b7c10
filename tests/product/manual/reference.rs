//! Writes docs/meter-reference.md from the profiles, and the table in docs/layouts.md from the layouts.

use std::fmt::Write;

use meterlog::import::Layout;
use serde_json::Value;

use crate::support::Site;

const INTRODUCTION: &str = "# Meter reference

Generated from the profiles: `UPDATE_DOCS=1 cargo test reference`. **None was tried on a physical meter.** An assumption
fills in what a manual leaves open; [Commissioning](commissioning.md#what-the-manuals-offer-and-meterlog-does-not) names
what is left out. `meterlog profiles NAME` adds the registers, and the values that each setting takes.
[Meters](meters.md#what-a-profile-rests-on) explains the column \"Rests on\".

| Profile | Meter | Rests on | Registers a read | Timeout, ms | Pause, ms |
|---|---|---|---|---|---|
";

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().unwrap().iter()
}

/// Names that differ only in their numbers become one, as in `voltage_l{1..3}_v`.
fn abridged<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let is_digit = |letter: char| letter.is_ascii_digit();
    let mut families: Vec<(Vec<&str>, Vec<&str>)> = Vec::new();
    for name in names {
        let words: Vec<&str> = name
            .split(is_digit)
            .filter(|word| !word.is_empty())
            .collect();
        let numbers = |name: &str| {
            name.split(|letter| !is_digit(letter))
                .filter(|part| !part.is_empty())
                .count()
        };
        match families
            .iter_mut()
            .find(|(known, kin)| *known == words && numbers(kin[0]) == numbers(name))
        {
            Some((_, kin)) => kin.push(name),
            None => families.push((words, vec![name])),
        }
    }
    let spell = |(words, kin): &(Vec<&str>, Vec<&str>)| {
        let numbers = |name: &str| {
            name.split(|letter| !is_digit(letter))
                .flat_map(str::parse)
                .collect::<Vec<usize>>()
        };
        let first = numbers(kin[0]);
        let last = numbers(kin[kin.len() - 1]);
        let ranges = || first.iter().zip(&last);
        let is_whole = ranges()
            .map(|(a, b)| (b + 1).saturating_sub(*a))
            .product::<usize>()
            == kin.len();
        if !is_whole || kin.len() == 1 || kin[0].starts_with(is_digit) {
            return format!("`{}`", kin.join("`, `"));
        }
        let mut ranges = ranges().map(|(a, b)| {
            if a == b {
                a.to_string()
            } else {
                format!("{{{a}..{b}}}")
            }
        });
        let parts = words
            .iter()
            .flat_map(|word| [(*word).to_owned(), ranges.next().unwrap_or_default()]);
        format!("`{}`", parts.collect::<String>())
    };
    families.iter().map(spell).collect::<Vec<_>>().join(", ")
}

fn section(profile: &Value) -> String {
    let mut rows = String::new();
    let groups = ["energy", "demand", "live", "quality", "harmonics", "io"]
        .map(|group| ("channels", "group", group));
    let commands = ["reset", "set", "relay"].map(|command| ("commands", "command", command));
    for (list, key, wanted) in groups.into_iter().chain(commands) {
        let names = abridged(
            items(&profile[list])
                .filter(|item| item[key] == wanted)
                .map(|item| text(&item["name"])),
        );
        if !names.is_empty() {
            writeln!(
                rows,
                "| {}{wanted} | {names} |",
                if list == "commands" { "meter " } else { "" }
            )
            .unwrap();
        }
    }
    let marks = [
        ("reads_serial", "serial number"),
        ("reads_ratios", "ratios"),
    ];
    let marks = Vec::from_iter(
        marks
            .iter()
            .filter(|(key, _)| profile[key] == true)
            .map(|(_, words)| *words),
    );
    if !marks.is_empty() {
        writeln!(rows, "| Known by its | {} |", marks.join(" and ")).unwrap();
    }
    let sources = Vec::from_iter(items(&profile["sources"]).map(text));
    writeln!(rows, "| Sources | {} |", sources.join(", ")).unwrap();
    for assumption in items(&profile["assumptions"]) {
        writeln!(rows, "| Assumption | {} |", text(assumption)).unwrap();
    }
    format!(
        "\n## {}\n\n| | {} |\n|---|---|\n{rows}",
        text(&profile["name"]),
        text(&profile["description"])
    )
}

#[test]
fn the_meter_reference_follows_the_profiles() {
    let site = Site::new("");
    let path = super::root().join("docs/meter-reference.md");
    let mut page = INTRODUCTION.to_owned();
    let mut sections = String::new();
    for listed in site.list("profiles") {
        let name = text(&listed["name"]);
        let meter = text(&listed["description"]);
        let rests_on = text(&listed["rests_on"]);
        let profile = site.json(&format!("profiles {name}"));
        let [registers, timeout, pause] =
            ["max_registers", "timeout_ms", "pause_ms"].map(|key| &profile[key]);
        writeln!(
            page,
            "| [`{name}`](#{name}) | {meter} | {rests_on} | {registers} | {timeout} | {pause} |"
        )
        .unwrap();
        sections += &section(&profile);
    }
    page += &sections;
    require_current(&path, &page);
}

#[test]
fn the_layout_reference_follows_the_layouts() {
    const RULE: &str = "|---|---|---|---|---|---|\n";
    let path = super::root().join("docs/layouts.md");
    let page = std::fs::read_to_string(&path).unwrap();
    let (before, rest) = page.split_once(RULE).unwrap();
    let row = |layout: Layout| {
        let Layout {
            name,
            description,
            header,
            values,
            notes,
            ..
        } = &layout;
        let times = layout.zone.map_or("Local", |zone| zone.name());
        format!("| `{name}` | {description} | `{header}` | {values} | {times} | {notes} |\n")
    };
    let rows = String::from_iter(Layout::built_in().unwrap().into_iter().map(row));
    let after = &rest[rest.find("\n## ").unwrap()..];
    require_current(&path, &format!("{before}{RULE}{rows}{after}"));
}

fn require_current(path: &std::path::Path, page: &str) {
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, page).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == page,
        "run `UPDATE_DOCS=1 cargo test reference`"
    );
}
