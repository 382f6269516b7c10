//! `[[tariff.charge]]`: reads one, and refuses keys that contradict each other.

use std::{collections::BTreeSet, path::Path};

use rust_decimal::Decimal;

use super::{
    Bands,
    charge::{Charge, Each, Per, PriceFile, Ratchet, Step, StepsOn, StepsPer, Times, Window},
    times::{HOLIDAY, Rule, SpecialDays},
};
use crate::{
    config::{
        names,
        values::{bounded, one_or_more},
    },
    document::{Entry, Section},
    model::{LineKind, Result, channel, did_you_mean},
};

pub const KEYS: &[&str] = &[
    "name",
    "per",
    "price",
    "steps",
    "steps_per",
    "steps_on",
    "when",
    "bands",
    "prices",
    "factor",
    "window",
    "ratchet",
    "at_least",
    "of",
    "each",
    "vat_percent",
];
const UNITS: [&str; 10] = [
    "kwh",
    "export_kwh",
    "grid_kwh",
    "solar_kwh",
    "kvarh",
    "kw",
    "kva",
    "day",
    "month",
    "amount",
];
const STEP_UNITS: [&str; 3] = ["day", "kw", "kwh"];
const LARGEST: i64 = 1_000_000_000;
const MOST_STEPS: usize = 50;

/// What a charge's keys can name.
pub struct Setting<'a> {
    pub bands: &'a Bands,
    pub special: &'a SpecialDays,
    pub folder: &'a Path,
    /// Those that some tenant has.
    pub figures: &'a BTreeSet<String>,
    pub vat_percent: Decimal,
}

pub fn vat(entry: Entry<'_>) -> Result<Decimal> {
    bounded(entry, 0, 100, 4)
}

fn signed(entry: Entry<'_>) -> Result<Decimal> {
    bounded(entry, -LARGEST, LARGEST, 9)
}

fn quantity(entry: Entry<'_>) -> Result<Decimal> {
    bounded(entry, 0, 1000 * LARGEST, 6)
}

impl Setting<'_> {
    /// `above` are the charges before it.
    pub fn read(&self, section: &Section<'_>, above: &[Charge]) -> Result<Charge> {
        let per = self.per(section, above)?;
        refuse_misfits(section, &per)?;
        let factor = section.or("factor", Decimal::ONE, |entry| {
            bounded(entry, -1_000_000, 1_000_000, 9)
        })?;
        let price_file = |entry: Entry<'_>| {
            Ok(PriceFile {
                path: self.folder.join(entry.text()?),
                factor,
            })
        };
        let charge = Charge {
            name: Some(names::label(section.need("name")?)?),
            kind: LineKind::Charge,
            band: None,
            steps: steps(section)?,
            steps_per: section.maybe("steps_per", |entry| self.steps_per(entry, &per))?,
            steps_on: section.or("steps_on", StepsOn::Own, Entry::parsed)?,
            times: self.times(section)?,
            price_file: section.maybe("prices", price_file)?,
            window: section.or("window", Window::Quarter, Entry::parsed)?,
            ratchet: section.maybe("ratchet", ratchet)?,
            at_least: section.maybe("at_least", quantity)?,
            each: section.or("each", Each::Month, Entry::parsed)?,
            vat_percent: section.or("vat_percent", self.vat_percent, vat)?,
            per,
        };
        refuse_slips(section, &charge, above, self)?;
        Ok(charge)
    }

    /// A name such as `contracted_kw` may be a figure of tenants that are still to come.
    fn require_figure(&self, entry: Entry<'_>, name: &str, built_in: &[&str]) -> Result<()> {
        let is_known = self.figures.contains(name);
        let is_slip = built_in
            .iter()
            .any(|unit| strsim::damerau_levenshtein(unit, &name.to_lowercase()) <= 1);
        if is_known || (name.contains('_') && !is_slip) {
            return Ok(());
        }
        let figures = self.figures.iter().map(String::as_str);
        let hint = did_you_mean(name, built_in.iter().copied().chain(figures));
        Err(entry.error(format!(
            "{name:?} is no unit, and no tenant has such a figure; {hint}"
        )))
    }

    fn per(&self, section: &Section<'_>, above: &[Charge]) -> Result<Per> {
        let entry = section.need("per")?;
        let text = entry.text()?;
        let is_figure = !UNITS.contains(&text) && self.figures.contains(text);
        let per = if is_figure {
            Per::Figure(text.to_owned())
        } else {
            Per::named(text)
        };
        match &per {
            Per::Figure(name) => self.require_figure(entry, name, &UNITS)?,
            Per::Counter(name) => {
                let is_near =
                    |known: &&&str| (1..=2).contains(&strsim::damerau_levenshtein(known, text));
                let mut known = UNITS[1..4].iter().chain(channel::ELECTRICAL);
                if let Some(meant) = known
                    .find(is_near)
                    .filter(|_| !channel::ELECTRICAL.contains(&name.as_str()))
                {
                    return Err(
                        entry.error(format!("{text:?} is no counter; did you mean `{meant}`?"))
                    );
                }
            }
            Per::Amount(_) => {
                return Ok(Per::Amount(section.or(
                    "of",
                    (0..above.len()).collect(),
                    |it| of(it, above),
                )?));
            }
            _ => {}
        }
        Ok(per)
    }

    fn steps_per(&self, entry: Entry<'_>, per: &Per) -> Result<StepsPer> {
        Ok(match entry.text()? {
            "day" | "kwh" if per.is_recurring() => {
                return Err(entry.error("the bounds of a peak or a figure do not grow with the time; name a figure, or remove this"));
            }
            "day" => StepsPer::Day,
            "kw" => StepsPer::Kw,
            "kwh" => StepsPer::Kwh,
            name => self
                .require_figure(entry, name, &STEP_UNITS)
                .map(|()| StepsPer::Figure(name.to_owned()))?,
        })
    }

    fn times(&self, section: &Section<'_>) -> Result<Times> {
        let mut times = Times::ALL;
        let items = |key| match section.get(key).map(|entry| (entry, one_or_more(entry))) {
            Some((entry, items)) if items.is_empty() => {
                Err(entry.error("the list is empty; remove it for all times"))
            }
            found => Ok(found.map(|(_, items)| items).unwrap_or_default()),
        };
        for entry in items("when")? {
            let rule = Rule::read(entry, self.special)?;
            if rule.days == 1 << HOLIDAY && self.special.holidays.is_empty() {
                return Err(
                    entry.error("the tariff has no `holidays`; list them, or choose other days")
                );
            }
            times.rules.push(rule);
        }
        if !times.rules.is_empty() {
            times.months = times
                .rules
                .iter()
                .fold(0, |months, rule| months | rule.months);
        }
        for entry in items("bands")? {
            times.bands.push(self.bands.find(entry, entry.text()?)?);
        }
        if !times.bands.is_empty() {
            times.months &= self.bands.months_of(&times.bands, self.special);
        }
        Ok(times)
    }
}

/// A key that would change nothing is more likely a mistake than a wish.
fn refuse_misfits(section: &Section<'_>, per: &Per) -> Result<()> {
    let has = |key| section.get(key).is_some();
    let is_amount = matches!(per, Per::Amount(_));
    let rules: [(&[&str], bool, &str); 9] = [
        (
            &["window", "ratchet"],
            per.is_peak(),
            "this is for a peak, with `per = \"kw\"` or \"kva\"",
        ),
        (
            &["each"],
            per.is_recurring(),
            "this is for a peak, a figure or `month`",
        ),
        (&["of"], is_amount, "this is for `per = \"amount\"`"),
        (
            &["when", "bands"],
            !is_amount,
            "a fraction of other lines has their times",
        ),
        (
            &["prices", "steps_on"],
            per.counter().is_some(),
            "this is for energy or another counter",
        ),
        (
            &["steps", "at_least"],
            !matches!(per, Per::Day | Per::Month),
            "a day or a month has one price",
        ),
        (&["steps_per", "steps_on"], has("steps"), "it needs `steps`"),
        (&["factor"], has("prices"), "it needs `prices`"),
        (
            &["steps"],
            !has("price") && !has("prices"),
            "it takes the place of `price` and `prices`",
        ),
    ];
    let mut broken = rules.into_iter().filter(|(_, fits, _)| !fits);
    broken.try_for_each(|(keys, _, why)| {
        section.forbid(keys, &format!("{why}; mend that, or remove this"))
    })
}

fn refuse_slips(
    section: &Section<'_>,
    charge: &Charge,
    above: &[Charge],
    setting: &Setting<'_>,
) -> Result<()> {
    let lower = |it: &Charge| it.name.as_deref().map(str::to_lowercase);
    let size = charge.window.quarters();
    if let Some(twin) = above.iter().find(|it| lower(it) == lower(charge)) {
        let name = twin.name.as_deref().unwrap_or_default();
        section.forbid(
            &["name"],
            &format!(
                "both this and {name:?} would be billed; to replace that charge, spell it the same"
            ),
        )
    } else if matches!(charge.per, Per::Amount(_))
        && charge.steps.iter().any(|it| it.price.abs() > Decimal::ONE)
    {
        section.forbid(
            &["price", "steps"],
            "this is a fraction of at most 1; write 5 % as 0.05",
        )
    } else if size > 1
        && !setting
            .bands
            .has_window(&charge.times, size, setting.special)
    {
        section.forbid(&["window"], "no such window of the clock lies wholly within its times; choose a shorter one, or other hours")
    } else {
        Ok(())
    }
}

fn steps(section: &Section<'_>) -> Result<Vec<Step>> {
    let Some(list) = section.get("steps") else {
        let price = if section.get("prices").is_some() {
            section.or("price", Decimal::ZERO, signed)?
        } else {
            signed(section.need("price")?)?
        };
        return Ok(vec![Step { up_to: None, price }]);
    };
    let entries = list.items()?;
    if !(1..=MOST_STEPS).contains(&entries.len()) {
        return Err(list.error(format!("give from 1 to {MOST_STEPS} steps, as in [{{ up_to = 100, price = 1 }}, {{ price = 2 }}]")));
    }
    let mut steps: Vec<Step> = Vec::new();
    for entry in &entries {
        let step = entry.section(&["up_to", "price"])?;
        let up_to = step.maybe("up_to", quantity)?;
        let below = steps.last().and_then(|last| last.up_to).unwrap_or_default();
        if up_to.is_none() != (steps.len() + 1 == entries.len()) {
            return Err(entry.error(
                "every step but the last has `up_to`, and the last takes all that is left",
            ));
        } else if up_to.is_some_and(|bound| bound <= below) {
            return Err(entry.error(format!(
                "`up_to` counts from the start, so it must be above {below}"
            )));
        }
        steps.push(Step {
            up_to,
            price: signed(step.need("price")?)?,
        });
    }
    Ok(steps)
}

fn ratchet(entry: Entry<'_>) -> Result<Ratchet> {
    let section = entry.section(&["percent", "months", "on"])?;
    Ok(Ratchet {
        percent: bounded(section.need("percent")?, 1, 100, 4)?,
        months: section.need("months")?.integer(1..=60)?,
        on: section.or("on", StepsOn::Own, Entry::parsed)?,
    })
}

/// The lines of the shorthand keys go by their kind, such as `energy`.
fn of(list: Entry<'_>, above: &[Charge]) -> Result<Vec<usize>> {
    let labels = Vec::from_iter(
        above
            .iter()
            .map(|it| it.name.clone().unwrap_or_else(|| it.kind.to_string())),
    );
    let mut places = BTreeSet::new();
    for entry in one_or_more(list) {
        let name = entry.text()?;
        if !labels.iter().any(|label| label == name) {
            let hint = did_you_mean(name, BTreeSet::from_iter(labels.iter().map(String::as_str)));
            return Err(entry.error(format!(
                "there is no charge {name:?} above this one; {hint}"
            )));
        }
        places.extend((0..labels.len()).filter(|place| labels[*place] == name));
    }
    if places.is_empty() {
        return Err(list.error("the list is empty; remove it for all the lines above"));
    }
    Ok(places.into_iter().collect())
}
