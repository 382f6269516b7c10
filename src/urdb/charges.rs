//! A record's prices, each as the keys of one `[[tariff.charge]]`.

use rust_decimal::Decimal;
use serde_json::Value;

use super::{
    left_out::says_something,
    price,
    record::{Record, malformed, number},
    schedule::Schedule,
};
use crate::{import::quoted, model::Result};

/// A `max` from here on stands for no bound.
const UNBOUNDED: i64 = 1_000_000_000_000;
const MOST_PERIODS: usize = 100;

#[derive(PartialEq)]
struct Tier {
    up_to: Option<Decimal>,
    price: Decimal,
    unit: Option<String>,
}

pub fn of(record: &Record, left_out: &mut Vec<String>) -> Result<Vec<String>> {
    Ok([
        energy(record, left_out)?,
        demand(record, left_out)?,
        Vec::from_iter(fixed(record)?),
    ]
    .concat())
}

fn tier(key: &str, tier: &Value) -> Result<Tier> {
    let tier = tier
        .as_object()
        .ok_or_else(|| malformed(key, "has a tier without `rate`"))?;
    if let Some(other) = tier
        .keys()
        .find(|it| !["rate", "adj", "max", "min", "unit", "sell"].contains(&it.as_str()))
    {
        return Err(malformed(
            key,
            format!("has a tier with the unknown field {}", quoted(other)),
        ));
    }
    if tier.get("rate").is_some_and(Value::is_null) {
        return Err(malformed(key, "has a `rate` of null"));
    }
    let part = |name| number(key, tier.get(name)).map(Option::unwrap_or_default);
    Ok(Tier {
        up_to: number(key, tier.get("max"))?.filter(|it| *it < UNBOUNDED.into()),
        price: part("rate")?.saturating_add(part("adj")?),
        unit: tier.get("unit").and_then(Value::as_str).map(str::to_owned),
    })
}

fn periods(record: &Record, key: &str, left_out: &mut Vec<String>) -> Result<Vec<Vec<Tier>>> {
    let mut found = Vec::new();
    for (period, tiers) in (1..).zip(record.list(key)?) {
        let tiers = tiers
            .as_array()
            .filter(|it| !it.is_empty() && period <= MOST_PERIODS);
        let tiers = tiers.ok_or_else(|| {
            malformed(
                key,
                format!("has no tiers in period {period}, or too many periods"),
            )
        })?;
        let mut tiers = tiers
            .iter()
            .map(|it| tier(key, it))
            .collect::<Result<Vec<_>>>()?;
        if tiers[..tiers.len() - 1].iter().any(|it| it.up_to.is_none()) {
            return Err(malformed(
                key,
                format!("has a tier without `max` before the last, in period {period}"),
            ));
        } else if let Some(bound) = tiers.last_mut().and_then(|last| last.up_to.take()) {
            left_out.push(format!("the end of the last tier at {bound}, in period {period} of `{key}`; its price goes on"));
        }
        found.push(tiers);
    }
    Ok(found)
}

/// None where they cost nothing.
fn prices(tiers: &[Tier]) -> Option<String> {
    let step = |tier: &Tier| match tier.up_to {
        Some(bound) => format!(
            "{{ up_to = {}, price = {} }}",
            bound.round_dp(6).normalize(),
            price(tier.price)
        ),
        None => format!("{{ price = {} }}", price(tier.price)),
    };
    match tiers {
        _ if tiers.iter().all(|it| it.price.is_zero()) => None,
        [only] => Some(format!("price = {}\n", price(only.price))),
        _ => Some(format!(
            "steps = [{}]\n",
            Vec::from_iter(tiers.iter().map(step)).join(", ")
        )),
    }
}

/// The database's pages count the periods from 1.
fn name(what: &str, period: usize, when: &str) -> String {
    match when {
        "" => format!("name = \"{what}\"\n"),
        _ => format!("name = \"{what}, period {}\"\n", period + 1),
    }
}

fn energy(record: &Record, left_out: &mut Vec<String>) -> Result<Vec<String>> {
    let key = "energyratestructure";
    let periods = periods(record, key, left_out)?;
    if periods.is_empty() {
        return Ok(Vec::new());
    }
    let schedule = Schedule::by_hour(record, "energy", periods.len())?;
    let mut charges = Vec::new();
    for (period, tiers) in periods.iter().enumerate() {
        let Some((when, prices)) = schedule.when(|it| it == period).zip(prices(tiers)) else {
            continue;
        };
        let mut units = Vec::from_iter(
            tiers[..tiers.len() - 1]
                .iter()
                .filter_map(|it| it.unit.as_deref()),
        );
        units.dedup();
        let steps_per = match units[..] {
            [] | ["kWh"] => "",
            ["kWh daily"] => "steps_per = \"day\"\n",
            ["kWh/kW"] => "steps_per = \"kw\"\n",
            _ => {
                return Err(malformed(
                    key,
                    format!(
                        "has tiers in {}, which a charge cannot express",
                        quoted(&units.join(" and "))
                    ),
                ));
            }
        };
        let steps_on = if tiers.len() > 1 {
            "steps_on = \"all\"\n"
        } else {
            ""
        };
        charges.push(format!(
            "{}per = \"kwh\"\n{when}{prices}{steps_per}{steps_on}",
            name("Energy", period, &when)
        ));
    }
    if record.number("lookbackpercent")?.is_some()
        && charges.iter().any(|it| it.contains("steps_per = \"kw\""))
    {
        left_out.push(
            "the ratchet's effect on the tiers in kWh/kW, which go by the period's own peak"
                .to_owned(),
        );
    }
    Ok(charges)
}

/// The keys for a peak in that unit.
fn peak(record: &Record, unit_key: &str, left_out: &mut Vec<String>) -> Option<&'static str> {
    match record
        .text(unit_key)
        .or(record.text("demandunits"))
        .unwrap_or("kW")
    {
        "kW" => Some("per = \"kw\"\n"),
        "kVA" => Some("per = \"kva\"\n"),
        "kW daily" => Some("per = \"kw\"\neach = \"day\"\n"),
        "kVA daily" => Some("per = \"kva\"\neach = \"day\"\n"),
        other => {
            left_out.push(format!(
                "the demand charges per {} (`{unit_key}`)",
                quoted(other)
            ));
            None
        }
    }
}

fn window(record: &Record, left_out: &mut Vec<String>) -> Result<&'static str> {
    let minutes = record
        .number("demandwindow")?
        .map(|it| it.normalize().to_string());
    Ok(match minutes.as_deref() {
        None | Some("15") => "",
        Some("30") => "window = \"30m\"\n",
        Some("60") => "window = \"1h\"\n",
        Some(other) => {
            left_out.push(format!(
                "the demand window of {other} minutes (`demandwindow`); peaks are over 15"
            ));
            ""
        }
    })
}

/// `percent = ..., months = ...`, if the record has a ratchet over the last so many months.
fn ratchet(record: &Record, left_out: &mut Vec<String>) -> Result<Option<String>> {
    let Some(fraction) = record.number("lookbackpercent")? else {
        return Ok(None);
    };
    let chosen = record
        .list("lookbackmonths")?
        .iter()
        .filter(|it| says_something(it))
        .count();
    let months = match (record.number("lookbackrange")?, chosen) {
        (Some(range), 0 | 12) => range.normalize(),
        (None, 12) => Decimal::from(11),
        _ => {
            left_out.push("the ratchet, which is not over the last so many months (`lookbackpercent`, `lookbackmonths`)".to_owned());
            return Ok(None);
        }
    };
    let percent = if fraction > Decimal::ONE {
        fraction
    } else {
        fraction.saturating_mul(Decimal::ONE_HUNDRED)
    };
    Ok(Some(format!(
        "percent = {}, months = {months}",
        percent.round_dp(4).normalize()
    )))
}

fn demand(record: &Record, left_out: &mut Vec<String>) -> Result<Vec<String>> {
    let window = window(record, left_out)?;
    let ratchet = ratchet(record, left_out)?;
    let mut charges = Vec::new();
    let seasons = periods(record, "flatdemandstructure", left_out)?;
    if !seasons.is_empty()
        && let Some(per) = peak(record, "flatdemandunit", left_out)
    {
        let schedule = Schedule::by_month(record, seasons.len())?;
        // Seasons at one price are one charge, so that a period across them has one peak.
        for (period, tiers) in seasons
            .iter()
            .enumerate()
            .filter(|(period, it)| !seasons[..*period].contains(it))
        {
            let Some((when, prices)) = schedule.when(|it| seasons[it] == *tiers).zip(prices(tiers))
            else {
                continue;
            };
            let on = if when.is_empty() {
                ""
            } else {
                ", on = \"all\""
            };
            let ratchet = ratchet
                .as_ref()
                .map(|it| format!("ratchet = {{ {it}{on} }}\n"))
                .unwrap_or_default();
            charges.push(format!(
                "{}{per}{window}{when}{prices}{ratchet}",
                name("Demand", period, &when)
            ));
        }
    }
    if ratchet.is_some() && charges.is_empty() {
        left_out.push("the ratchet (`lookbackpercent`), since there is no monthly demand charge for it to raise".to_owned());
    }
    let times = periods(record, "demandratestructure", left_out)?;
    if !times.is_empty()
        && let Some(per) = peak(record, "demandrateunit", left_out)
    {
        let schedule = Schedule::by_hour(record, "demand", times.len())?;
        for (period, tiers) in times.iter().enumerate() {
            let Some((when, prices)) = schedule.when(|it| it == period).zip(prices(tiers)) else {
                continue;
            };
            charges.push(format!(
                "{}{per}{window}{when}{prices}",
                name("Demand by time", period, &when)
            ));
        }
    }
    Ok(charges)
}

fn fixed(record: &Record) -> Result<Option<String>> {
    let (amount, unit) = match record.number("fixedchargefirstmeter")? {
        None => (record.number("fixedmonthlycharge")?, None),
        amount => (amount, record.text("fixedchargeunits")),
    };
    let Some(amount) = amount else {
        return Ok(None);
    };
    let (per, amount) = match unit.unwrap_or("$/month") {
        "$/day" => ("day", amount),
        "$/month" => ("month", amount),
        "$/year" => ("month", amount / Decimal::from(12)),
        other => {
            return Err(malformed(
                "fixedchargeunits",
                format!("is {}, not $/day, $/month or $/year", quoted(other)),
            ));
        }
    };
    Ok(Some(format!(
        "name = \"Fixed charge\"\nper = \"{per}\"\nprice = {}\n",
        price(amount)
    )))
}

/// For a month.
pub fn minimum(record: &Record, left_out: &mut Vec<String>) -> Result<Option<Decimal>> {
    match (
        record.number("mincharge")?,
        record.text("minchargeunits").unwrap_or("$/month"),
    ) {
        (Some(amount), "$/month") => return Ok(Some(amount)),
        (Some(amount), unit) => left_out.push(format!(
            "the minimum charge of {amount} in {} (`mincharge`), which is not monthly",
            quoted(unit)
        )),
        (None, _) => {}
    }
    record.number("minmonthlycharge")
}
