//! The doubts about which price holds.

use std::path::Path;

use rust_decimal::Decimal;

use super::{
    account::Account,
    doubts::{MOST_PERCENT, on, only_meter_with_gaps, percent},
    local::Local,
    number::Number,
    statement::Doubt,
};
use crate::{
    config::billing::{Per, PriceFile, Prices, Step},
    import::PRICE_PLACES,
    model::{DoubtCode, LineKind},
    tree::{Flow, Gap, Weighted},
};

/// What 1 of a charge comes to with its levies, and with the VAT by which it differs from the tariff's.
fn surcharged(prices: &Prices, place: usize) -> Decimal {
    let levies = prices
        .charges()
        .filter(|(_, it)| matches!(&it.per, Per::Amount(of) if of.contains(&place)));
    let vat = (prices.charge(place).vat_percent - prices.vat_percent) / Decimal::ONE_HUNDRED;
    Decimal::ONE + vat + levies.map(|(_, it)| it.steps[0].price).sum::<Decimal>()
}

/// What a unit costs in a quarter-hour: the sum of the plain prices, and each set of steps.
fn price_at<'a>(
    account: &Account<'a>,
    channel: &str,
    quarter: usize,
) -> Option<(Decimal, Vec<&'a [Step]>)> {
    let rate = account
        .rates
        .iter()
        .find(|rate| rate.quarters.contains(&quarter))?;
    let is_sunny = account.solar.get(quarter).is_some_and(|solar| *solar > 0);
    let mut plain = Decimal::ZERO;
    let mut stepped = Vec::new();
    for (place, charge) in rate.prices.charges() {
        let schedule = &rate.table.charges[&place];
        let applies = match charge.per {
            Per::Solar => is_sunny,
            Per::Grid => !is_sunny,
            // Its allowance goes by the kWh, which have their own doubt.
            _ => charge.kind != LineKind::Reactive,
        };
        if charge.per.counter() != Some(channel) || !applies || !schedule.holds(quarter) {
            continue;
        }
        let weight = surcharged(rate.prices, place);
        match &charge.steps[..] {
            [only] => plain += only.price * weight,
            steps => stepped.push(steps),
        }
        if let Some((file, value)) = charge.price_file.as_ref().zip(schedule.price(quarter)) {
            plain += Decimal::new(value, PRICE_PLACES) * file.factor * weight;
        }
    }
    Some((plain, stepped))
}

pub fn estimated_prices(account: &Account<'_>, channel: &str, flow: &Flow) -> Option<Doubt> {
    let price = |quarter| price_at(account, channel, quarter);
    let has_two_prices = |gap: &&Gap| {
        let mut prices = gap.quarters.clone().filter_map(price);
        prices
            .next()
            .is_some_and(|first| prices.any(|other| other != first))
    };
    let unsure: Weighted = flow
        .gaps
        .iter()
        .filter(has_two_prices)
        .map(|gap| gap.energy)
        .sum();
    (unsure > 0 && 100 * unsure > MOST_PERCENT * flow.total().abs()).then(|| {
        let meter = only_meter_with_gaps(account);
        let message = format!(
            "{} of the energy lies in gaps between readings{} across which its price changes, so it is priced as if \
             it were used evenly. Import readings from within the gaps, or use a tariff with one price.",
            percent(unsure, flow.total().abs()),
            on(meter)
        );
        Doubt::new(DoubtCode::EstimatedPrices, meter, message)
    })
}

pub fn unpriced(file: &Path, quarters: usize, first: Local) -> Doubt {
    let message = format!(
        "{} has no price for {quarters} of the quarter-hours, from {}; what was used in them is not billed. Add the prices.",
        file.file_name().unwrap_or_default().to_string_lossy(),
        first.minute()
    );
    Doubt::new(DoubtCode::NoPrice, None, message)
}

pub fn unusable_file(why: &str) -> Doubt {
    Doubt::new(
        DoubtCode::NoPrice,
        None,
        format!("The tariff's file cannot be used, so its prices are not known. {why}."),
    )
}

/// A price file in MWh, in cents or in another currency, whose header does not say so or whose factor converts it again.
pub fn odd_prices(
    file: &PriceFile,
    stated: Option<&str>,
    currency: &str,
    mean: Decimal,
) -> Option<Doubt> {
    /// In these, a kWh has never cost 3 on a month's average.
    const LARGE_UNITS: [&str; 7] = ["EUR", "GBP", "USD", "CHF", "CAD", "AUD", "NZD"];
    let price = mean.saturating_mul(file.factor).abs();
    let is_converted_twice =
        file.factor == Decimal::new(1, 3) && !price.is_zero() && price < Decimal::new(5, 4);
    let why = match stated {
        Some(stated) if stated != currency && file.factor == Decimal::ONE => {
            format!(
                "is in {stated}, and the tariff in {currency}. Give the rate of exchange as the charge's `factor`"
            )
        }
        _ if is_converted_twice
            || (LARGE_UNITS.contains(&currency) && price > Decimal::from(3)) =>
        {
            format!(
                "comes to {} {currency} a kWh. Name its unit in its header, as in `price EUR/MWh` or `price ct/kWh`, and \
             then give no `factor` for the unit",
                Number(price).rounded(6)
            )
        }
        _ => return None,
    };
    let name = file.path.file_name().unwrap_or_default().to_string_lossy();
    Some(Doubt::new(
        DoubtCode::Unusual,
        None,
        format!("{name} {why}."),
    ))
}
