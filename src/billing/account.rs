//! All that one statement is worked out from.

use std::rc::Rc;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::{
    load::Load,
    local::Local,
    statement::{Doubt, PoolShare, Previous},
};
use crate::{
    config::{
        Config, Meter, Weight,
        billing::{Cycle, Lease, Prices, Tariff},
    },
    ledger::Micro,
    model::{Span, Time, Zone},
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
    pub cycle: Cycle,
    pub span: Span,
    pub quarters: Quarters,
    /// Of each of those quarter-hours.
    pub bands: Rc<[usize]>,
}

/// A meter that the tenant has one share of, for this time.
pub struct Metered<'a> {
    pub meter: &'a Meter,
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
    pub counters: Vec<(&'static str, Rc<Track>)>,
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
            .any(|rate| rate.prices.demand_per_kw.is_some())
    }
}
