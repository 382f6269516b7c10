//! A tariff in words.

use std::{fmt::Display, io::Write};

use rust_decimal::Decimal;

use crate::{
    config::billing::{Charge, Each, Per, Prices, StepsOn, StepsPer, Tariff, clock},
    model::{
        LineKind, Result,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, REACTIVE_IMPORT},
    },
};

fn listed(items: impl IntoIterator<Item = impl Display>, between: &str) -> String {
    Vec::from_iter(items.into_iter().map(|it| it.to_string())).join(between)
}

fn percent(fraction: Decimal) -> Decimal {
    (fraction * Decimal::ONE_HUNDRED).normalize()
}

fn money(mut price: Decimal, tariff: &Tariff) -> String {
    price.rescale(price.scale().max(tariff.minor_places()));
    format!("{price} {}", tariff.currency)
}

pub fn write_tariff(tariff: &Tariff, out: &mut dyn Write) -> Result<()> {
    writeln!(
        out,
        "Tariff {}, in {}. Its prices are without VAT.",
        tariff.name, tariff.currency
    )?;
    for (prices, dates) in tariff.dated() {
        match (dates.from, dates.to) {
            (None, None) => {}
            (None, Some(to)) => writeln!(out, "\nBefore {to}:")?,
            (Some(from), _) => writeln!(out, "\nFrom {from}:")?,
        }
        let calendar = calendar(prices);
        if !calendar.is_empty() {
            writeln!(out, "\n{}", calendar.join("\n"))?;
        }
        for (_, charge) in prices.charges() {
            let words = Words {
                charge,
                prices,
                tariff,
            };
            writeln!(
                out,
                "\n{}\n  {}",
                title(charge),
                words.sentences().join("\n  ")
            )?;
        }
        writeln!(out)?;
        if let Some(minimum) = prices.minimum_per_month {
            writeln!(
                out,
                "A month costs at least {} before VAT.",
                money(minimum, tariff)
            )?;
        }
        let has_others = prices
            .charges()
            .any(|(_, it)| it.vat_percent != prices.vat_percent);
        writeln!(
            out,
            "VAT is {} %{}.",
            prices.vat_percent,
            if has_others {
                " where no other rate is named"
            } else {
                ""
            }
        )?;
    }
    Ok(())
}

fn calendar(prices: &Prices) -> Vec<String> {
    let Prices { bands, special, .. } = prices;
    let named = bands
        .names
        .iter()
        .enumerate()
        .filter_map(|(band, name)| Some((band, name.as_ref()?)));
    let mut lines = Vec::from_iter(
        named.map(|(band, name)| format!("Band {name} is {}.", bands.in_words(band, special))),
    );
    if !special.holidays.is_empty() {
        lines.push(format!(
            "The holidays, which do not count as their weekday, are {}.",
            listed(&special.holidays, ", ")
        ));
    }
    lines.extend(special.named.iter().map(|set| match &set.file {
        Some(path) => format!("The {} days are those in {}.", set.name, path.display()),
        None => format!("The {} days are {}.", set.name, listed(&set.listed, ", ")),
    }));
    if special.starts > 0 {
        lines.push(format!(
            "Such a day runs from {0} to {0} of the next, and does not count as its weekday.",
            clock(special.starts.into())
        ));
    }
    lines
}

fn title(charge: &Charge) -> String {
    let kind = match charge.kind {
        LineKind::Export => "Export",
        LineKind::Reactive => "Reactive energy",
        LineKind::Demand => "Demand",
        LineKind::Fixed => "Fixed charge",
        _ => "Energy",
    };
    let band = charge.band.as_ref().map(|band| format!(" in {band}"));
    charge
        .name
        .clone()
        .unwrap_or_else(|| format!("{kind}{}", band.unwrap_or_default()))
}

struct Words<'a> {
    charge: &'a Charge,
    prices: &'a Prices,
    tariff: &'a Tariff,
}

impl Words<'_> {
    fn sentences(&self) -> Vec<String> {
        let Self { charge, prices, .. } = self;
        let mut sentences = self.price();
        if !charge.times.rules.is_empty() {
            sentences.push(format!(
                "It applies only at these times: {}.",
                listed(
                    charge
                        .times
                        .rules
                        .iter()
                        .map(|it| it.in_words(&prices.special)),
                    "; "
                )
            ));
        }
        if charge.kind == LineKind::Charge && !charge.times.bands.is_empty() {
            let names = charge
                .times
                .bands
                .iter()
                .filter_map(|band| prices.bands.names[*band].as_ref());
            sentences.push(format!(
                "It applies only in band {}.",
                listed(names, " and ")
            ));
        }
        if let Some(ratchet) = charge.ratchet {
            let times = if ratchet.on == StepsOn::All {
                ", at any time"
            } else {
                ""
            };
            let months = if ratchet.months == 1 {
                "month".to_owned()
            } else {
                format!("{} months", ratchet.months)
            };
            sentences.push(format!(
                "At least {} % of the highest peak of the {months} before{times} is billed.",
                ratchet.percent
            ));
        }
        if let Some(least) = charge.at_least {
            let monthly = if charge.per.is_recurring() {
                ""
            } else {
                " a month"
            };
            sentences.push(format!(
                "At least {least} {}{monthly} are billed.",
                self.unit()
            ));
        }
        if charge.vat_percent != prices.vat_percent {
            sentences.push(format!("Its VAT is {} %.", charge.vat_percent));
        }
        sentences
    }

    fn unit(&self) -> &str {
        if matches!(self.charge.per, Per::Amount(_)) {
            &self.tariff.currency
        } else {
            self.charge.per.unit()
        }
    }

    /// What follows a price.
    fn per(&self) -> String {
        let charge = self.charge;
        let each = charge.each;
        let peak = |unit| {
            format!(
                "per {unit} of the highest {} minutes, each {each}",
                15 * charge.window.quarters()
            )
        };
        match &charge.per {
            Per::Counter(name) if name == ACTIVE_EXPORT => "per exported kWh".to_owned(),
            Per::Counter(name) if name == ACTIVE_IMPORT || name == REACTIVE_IMPORT => {
                format!("per {}", self.unit())
            }
            Per::Counter(name) => format!("per {} of {name}", self.unit()),
            Per::Grid => "per kWh from the grid".to_owned(),
            Per::Solar => "per kWh of shared solar energy".to_owned(),
            Per::Kw | Per::Kva => peak(self.unit()),
            Per::Month if each == Each::Month => "a month".to_owned(),
            Per::Day | Per::Month => "a day".to_owned(),
            Per::Amount(of) => format!(
                "of {}",
                listed(
                    of.iter()
                        .map(|it| self.prices.charge(*it))
                        .filter(|it| !it.is_ended())
                        .map(title),
                    " + "
                )
            ),
            Per::Figure(name) => format!("times the tenant's {name}, each {each}"),
        }
    }

    fn amount(&self, price: Decimal) -> String {
        match self.charge.per {
            Per::Amount(_) => format!("{} %", percent(price)),
            _ if price.is_sign_negative() => format!("{}, a credit,", money(price, self.tariff)),
            _ => money(price, self.tariff),
        }
    }

    fn price(&self) -> Vec<String> {
        let charge = self.charge;
        let first = charge.steps[0].price;
        if let Some(file) = &charge.price_file {
            return vec![format!(
                "The price {} changes with the time. It is read from {}, multiplied by {}, and raised by {}.",
                self.per(),
                file.path.display(),
                file.factor,
                money(first, self.tariff)
            )];
        } else if charge.steps.len() == 1 {
            return vec![format!("It is {} {}.", self.amount(first), self.per())];
        }
        let scale = match &charge.steps_per {
            None if charge.per.is_recurring() => String::new(),
            None => " a month".to_owned(),
            Some(StepsPer::Day) => " a day".to_owned(),
            Some(StepsPer::Kw) => " for each kW of the peak".to_owned(),
            Some(StepsPer::Kwh) => " for each kWh".to_owned(),
            Some(StepsPer::Figure(name)) => format!(" times the tenant's {name}"),
        };
        let mut lines = vec![format!("It goes in steps, {}:", self.per())];
        lines.extend(charge.steps.iter().map(|step| match step.up_to {
            Some(bound) => format!(
                "  {} up to {bound} {}{scale}",
                self.amount(step.price),
                self.unit()
            ),
            None => format!("  {} for the rest", self.amount(step.price)),
        }));
        if charge.steps_on == StepsOn::All
            && !(charge.times.rules.is_empty() && charge.times.bands.is_empty())
        {
            lines.push("The use at all times fills the steps, and this charge takes its proportion of each.".to_owned());
        }
        lines
    }
}
