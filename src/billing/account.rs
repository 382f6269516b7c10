//! All that one statement is worked out from.

use std::{borrow::Cow, collections::BTreeMap, rc::Rc};

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::{
    calendar::months_in,
    load::Load,
    local::Local,
    number::{Number, tidy},
    statement::{Basis, Doubt, PoolShare, Previous},
    timetable::Timetable,
};
use crate::{
    config::{
        Config, Meter, Weight,
        billing::{Lease, Per, Prices, Tariff},
    },
    ledger::Micro,
    model::{Result, Span, Time, Zone},
    tree::{Quarters, Track, Weighted},
};

pub struct Account<'a> {
    pub config: &'a Config,
    pub now: Time,
    pub span: Span,
    pub days: Rc<[(Date, Quarters)]>,
    /// The last one in the period.
    pub lease: &'a Lease,
    pub rates: Vec<Rate<'a>>,
    /// The times before a tariff's first prices.
    pub unpriced: Vec<(&'a Tariff, Span)>,
    /// With the pools' energy, and without the time that has no prices.
    pub load: Load,
    pub own_energy: Weighted,
    /// What solar pools gave in each quarter-hour; empty without one.
    pub solar: Vec<Weighted>,
    pub meters: Vec<Metered<'a>>,
    pub witnesses: Vec<Witness<'a>>,
    pub pools: Vec<PoolShare>,
    /// Each cost's part, with the time that earned it and its VAT.
    pub costs: Vec<(PoolShare, Span, Decimal)>,
    /// Those that come from other tenants' meters and from pools.
    pub doubts: Vec<Doubt>,
    pub earlier: Earlier,
}

#[derive(Default)]
pub struct Earlier {
    pub previous: Option<Rc<Use>>,
    /// Only looked up if the period before makes this one seem unusual.
    pub year_before: Option<Rc<Use>>,
}

/// A time in which one set of prices holds.
pub struct Rate<'a> {
    pub tariff: &'a Tariff,
    pub prices: &'a Prices,
    pub lease: &'a Lease,
    pub span: Span,
    pub quarters: Quarters,
    /// Of the whole statement.
    pub table: Rc<Timetable>,
    /// The highest measured peak of the months before, by the place of each charge with a ratchet.
    pub earlier_peaks: BTreeMap<usize, Weighted>,
}

impl Rate<'_> {
    pub fn has_times_of(&self, other: &Self) -> bool {
        self.prices.bands == other.prices.bands && self.prices.special == other.prices.special
    }
}

/// A meter that the tenant has one share of, for this time.
pub struct Metered<'a> {
    pub meter: &'a Meter,
    pub channel: &'a str,
    pub weight: &'a Weight,
    pub span: Span,
    pub track: Rc<Track>,
}

/// A real meter on which a load rests.
pub struct Witness<'a> {
    pub meter: &'a str,
    /// What the statement calls it. A pool's meter stands for those that it is made of, which may be neighbours'.
    pub shown: &'a str,
    pub factor: Decimal,
    /// On quarter-hours, and within the meter's service.
    pub span: Span,
    pub zone: Zone,
    pub now: Time,
    /// The counter whose energy is billed comes first.
    pub counters: Vec<(&'a str, Rc<Track>)>,
    /// The ends of `span` that have no trusted reading near them.
    pub far_edges: Vec<Time>,
    /// An estimated quarter-hour above this is not to be believed.
    pub believable: Option<Micro>,
    /// What one count is worth, by the profile.
    pub count: Option<Micro>,
    pub is_being_derived: bool,
    /// The times in which its readings may be another meter's.
    pub swapped: Vec<Span>,
}

/// What a tenant used in a period that has no missing intervals.
pub struct Use {
    pub days: Decimal,
    pub own_energy: Weighted,
    pub energy: Weighted,
    pub chart: Previous,
}

impl Account<'_> {
    pub fn local(&self, time: Time) -> Local {
        Local::new(time, self.config.site.zone)
    }

    pub fn tariff(&self) -> &Tariff {
        &self.config.billing.tariffs[self.lease.tariff]
    }

    pub fn charges_demand(&self) -> bool {
        self.rates
            .iter()
            .flat_map(|rate| rate.prices.charges())
            .any(|(_, charge)| charge.rests_on_a_peak())
    }

    /// The cycle's months in `span`, of the days for which `counts` holds; and how a line says so.
    pub fn months(
        &self,
        rate: &Rate<'_>,
        span: Span,
        counts: &dyn Fn(Date) -> bool,
    ) -> (Decimal, Option<Basis>) {
        let mut parts = months_in(
            rate.lease.cycle,
            span.on_quarters(),
            self.config.site.zone,
            counts,
        );
        parts.retain(|(days, _)| !days.is_zero());
        let months: Decimal = parts
            .iter()
            .map(|(days, all)| days / Decimal::from(*all))
            .sum();
        let basis = match parts[..] {
            [_] if months == Decimal::ONE => None,
            [(days, of)] => Some(Basis::PartOfMonth {
                days: tidy(days),
                of,
            }),
            _ => Some(Basis::Months(tidy(months))),
        };
        (months, basis)
    }

    /// Each quarter-hour of what a charge adds up. Empty if there is none.
    pub fn counted(&self, per: &Per) -> Cow<'_, [Weighted]> {
        let import = &self.load.import.energy;
        let solar = || {
            self.solar
                .iter()
                .zip(import)
                .map(|(solar, load)| *solar.min(load.max(&0)))
        };
        match per {
            Per::Solar => solar().collect(),
            Per::Grid if !self.solar.is_empty() => import
                .iter()
                .zip(solar())
                .map(|(load, solar)| load - solar)
                .collect(),
            _ => per
                .counter()
                .and_then(|it| self.load.flow(it))
                .map_or(&[][..], |flow| &flow.energy)
                .into(),
        }
    }

    /// A band that ends negative counts as 0.
    pub fn energy_kwh(&self) -> Result<Number> {
        let mut total = 0;
        for rate in &self.rates {
            let mut bands = vec![0; rate.prices.bands.names.len()];
            for quarter in rate.quarters.clone() {
                bands[rate.table.bands[quarter]] += self.load.import.energy[quarter];
            }
            total += bands
                .into_iter()
                .map(|energy: Weighted| energy.max(0))
                .sum::<Weighted>();
        }
        Number::of_energy(total)
    }
}
