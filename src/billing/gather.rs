//! Finds the periods that are asked for, and reads each one's account.

use std::{cell::RefCell, collections::HashMap, rc::Rc};

use jiff::civil::Date;

use super::{
    account::{Account, Earlier, Metered, Rate, Use},
    calendar,
    compose::compose,
    doubts,
    earlier::{earlier, use_of},
    load::Load,
    loads::Loads,
    meter_doubts,
    periods::{leases_in, merged, stay_within},
    pools::{EnergyPart, Pools},
    statement::Statement,
    witnesses::{Witnesses, shares_in},
};
use crate::{
    config::{
        Config, Dates,
        billing::{Lease, Prices, Shared, Tenant},
    },
    ledger::{Quality, Usage},
    model::{
        Result, Span, Time, Zone,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, ELECTRICAL, REACTIVE_IMPORT},
        time::QUARTER,
    },
    store::{Database, ledger::intervals},
    tree::Quarters,
};

/// Calendars that are kept, since most tenants share them.
const MOST_CALENDARS: usize = 64;

#[derive(Clone, Copy, Debug)]
pub enum Asked {
    /// The whole periods whose last day is in the month of this date.
    Month(Date),
    /// Each period or part of one. An open end stops at the first or last month that has data.
    Range(Span),
}

impl Asked {
    pub fn span(self, zone: Zone) -> Span {
        match self {
            Self::Month(date) => Span::month_of(date, zone),
            Self::Range(span) => span.within(Span::ALWAYS),
        }
    }
}

type Days = Rc<[(Date, Quarters)]>;
/// By tariff, the first day of its prices, and time.
type Bands<'a> = HashMap<(&'a str, Option<Date>, Span), Rc<[usize]>>;

/// By tenant and period.
type Uses<'a> = HashMap<(&'a str, Span), Option<Rc<Use>>>;

/// Use it within one snapshot.
pub struct Biller<'a> {
    database: &'a Database,
    pub(super) loads: Rc<Loads<'a>>,
    witnesses: Rc<Witnesses<'a>>,
    pools: Pools<'a>,
    days: RefCell<HashMap<Span, Days>>,
    bands: RefCell<Bands<'a>>,
    uses: RefCell<Uses<'a>>,
}

impl<'a> Biller<'a> {
    pub fn new(database: &'a Database, config: &'a Config, now: Time) -> Result<Self> {
        let loads = Rc::new(Loads::new(database, config, now));
        let witnesses = Rc::new(Witnesses::new(database, loads.clone())?);
        Ok(Self {
            database,
            pools: Pools::new(loads.clone(), witnesses.clone()),
            loads,
            witnesses,
            days: RefCell::default(),
            bands: RefCell::default(),
            uses: RefCell::default(),
        })
    }

    pub fn config(&self) -> &'a Config {
        self.loads.config
    }

    pub fn now(&self) -> Time {
        self.loads.now
    }

    /// The time that is asked for; none if an end is open and there is no data.
    pub fn bounded(&self, asked: Asked) -> Result<Option<Span>> {
        let zone = self.loads.zone();
        let mut span = asked.span(zone);
        if span.from <= Time::EARLIEST || span.to >= Time::LATEST {
            let Some(Span { from, to }) = intervals::extent(self.database, None, ELECTRICAL)?
            else {
                return Ok(None);
            };
            // A reading at midnight on the 1st closes one month, and is no reason to bill its neighbour.
            let first = if self.is_blank(from)? {
                from + QUARTER
            } else {
                from
            };
            let last = to
                - if self.is_blank(to - QUARTER)? {
                    2 * QUARTER
                } else {
                    QUARTER
                };
            let month = |time: Time| Span::month_of(time.local(zone).date(), zone);
            if span.from <= Time::EARLIEST {
                span.from = month(first).from;
            }
            if span.to >= Time::LATEST {
                span.to = month(last).to;
            }
        }
        Ok((!span.is_empty()).then_some(span))
    }

    /// Whether none of the meters has energy in a quarter-hour, or knows all of it.
    fn is_blank(&self, start: Time) -> Result<bool> {
        let span = Span {
            from: start,
            to: start + QUARTER,
        };
        for meter in &self.config().meters {
            let mut quarters = Vec::new();
            for channel in ELECTRICAL {
                quarters.extend(
                    self.loads
                        .reader
                        .stored
                        .series(&meter.name, channel, span)?,
                );
            }
            let usage = quarters
                .iter()
                .flatten()
                .map(|it| it.usage)
                .reduce(Usage::and);
            if usage.is_some_and(|usage| usage.energy != 0 || usage.quality < Quality::Partial) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// In order of the month in which they end, and then of the tenants. On a cycle of readings, one
    /// for which `is_edge` gives false ends no period.
    pub fn periods(
        &self,
        tenants: &[&'a Tenant],
        asked: Asked,
        is_edge: &dyn Fn(&Tenant, Time) -> bool,
    ) -> Result<Vec<(&'a Tenant, Span)>> {
        let mut found = Vec::new();
        let Some(span) = self.bounded(asked)? else {
            return Ok(found);
        };
        for &tenant in tenants {
            for period in self
                .loads
                .periods(tenant, span, &|time| is_edge(tenant, time))?
            {
                let wanted = match asked {
                    // Without a `from` or a reading, nobody knows when it began.
                    Asked::Month(_) if period.span.from == Time::EARLIEST => None,
                    Asked::Month(_) => period.ends_in(span).then_some(period.span),
                    Asked::Range(_) => period.cut(span),
                };
                found.extend(wanted.map(|own| (tenant, own)));
            }
        }
        found.sort_by_cached_key(|(_, own)| {
            (own.to - 1)
                .local(self.loads.zone())
                .date()
                .first_of_month()
        });
        Ok(found)
    }

    /// One statement for all the time in `span` in which the tenant is there, if there is any.
    pub fn statement(&self, tenant: &'a Tenant, span: Span) -> Result<Option<Statement>> {
        let work = || {
            let Some(mut account) = self.account(tenant, span, &[])? else {
                return Ok(None);
            };
            let used = self.compare(tenant, &mut account)?;
            compose(&account, used.as_deref()).map(Some)
        };
        work().map_err(|failure| failure.context(&tenant.name))
    }

    /// `wanted` are counters to read even if they have no price.
    pub(super) fn account(
        &self,
        tenant: &'a Tenant,
        span: Span,
        wanted: &[&'static str],
    ) -> Result<Option<Account<'a>>> {
        let config = self.config();
        let zone = self.loads.zone();
        let (Some(span), Some((lease, _))) = (
            stay_within(tenant, span, zone),
            leases_in(tenant, span, zone).last(),
        ) else {
            return Ok(None);
        };
        let mut account = Account {
            config,
            now: self.loads.now,
            span,
            days: self.days(span),
            lease,
            rates: Vec::new(),
            unpriced: Vec::new(),
            load: Load::default(),
            own_energy: 0,
            solar: Vec::new(),
            meters: Vec::new(),
            witnesses: Vec::new(),
            pools: Vec::new(),
            costs: Vec::new(),
            doubts: Vec::new(),
            earlier: Earlier::default(),
        };
        self.add_rates(tenant, &mut account);
        let is_priced = |channel: &&str| {
            let charges = |prices: &Prices| match *channel {
                ACTIVE_EXPORT => prices.export.is_some(),
                _ => prices.reactive.is_some(),
            };
            wanted.contains(channel) || account.rates.iter().any(|rate| charges(rate.prices))
        };
        let channels = Vec::from_iter(
            [ACTIVE_EXPORT, REACTIVE_IMPORT]
                .into_iter()
                .filter(is_priced),
        );
        account.load = self.loads.own(tenant, span, &channels)?;
        account.own_energy = account.load.import.total();
        account.witnesses = self.witnesses.of_tenant(tenant, span, &channels)?;
        for (share, own) in shares_in(tenant, span, &self.loads) {
            account.meters.push(Metered {
                meter: config.meter(&share.meter)?,
                weight: &share.weight,
                span: own,
                track: self.loads.track(&share.meter, ACTIVE_IMPORT, own)?,
            });
        }
        self.add_pools(tenant, &mut account)?;
        let charges_demand = account.charges_demand();
        for witness in &mut account.witnesses {
            account.doubts.extend(self.witnesses.imbalances(witness)?);
            if charges_demand {
                witness.count = self.loads.reader.stored.count(
                    witness.meter,
                    &witness.counters[0].1.channel,
                    witness.span,
                )?;
            }
        }
        for (_, unpriced) in &account.unpriced {
            account.load.blank(&span.quarters_in(*unpriced));
        }
        Ok(Some(account))
    }

    fn days(&self, span: Span) -> Days {
        let mut kept = self.days.borrow_mut();
        if kept.len() > MOST_CALENDARS {
            kept.clear();
        }
        kept.entry(span)
            .or_insert_with(|| calendar::days(span.on_quarters(), self.loads.zone()).into())
            .clone()
    }

    fn add_rates(&self, tenant: &'a Tenant, account: &mut Account<'a>) {
        let zone = self.loads.zone();
        let mut kept = self.bands.borrow_mut();
        if kept.len() > MOST_CALENDARS {
            kept.clear();
        }
        let is_same = |a: &&Lease, b: &&Lease| a.tariff == b.tariff && a.cycle == b.cycle;
        for (lease, held) in merged(leases_in(tenant, account.span, zone), is_same) {
            let tariff = &self.config().billing.tariffs[lease.tariff];
            let between = |from, to| Dates { from, to }.span(zone).within(held);
            let has_quarters = |span: &Span| !span.on_quarters().is_empty();
            let before = tariff.periods[0]
                .from
                .map(|first| between(None, Some(first)));
            account
                .unpriced
                .extend(before.filter(has_quarters).map(|span| (tariff, span)));
            for (place, prices) in tariff.periods.iter().enumerate() {
                let span = between(
                    prices.from,
                    tariff.periods.get(place + 1).and_then(|next| next.from),
                );
                if !has_quarters(&span) {
                    continue;
                }
                let band = |quarter| prices.bands.at(span.quarter_start(quarter).local(zone));
                let bands = kept.entry((&tariff.name, prices.from, span));
                account.rates.push(Rate {
                    tariff,
                    prices,
                    cycle: lease.cycle,
                    span,
                    quarters: account.span.quarters_in(span),
                    bands: bands
                        .or_insert_with(|| (0..span.quarter_count()).map(band).collect())
                        .clone(),
                });
            }
        }
    }

    /// The tenant's parts of pools of energy.
    pub(super) fn pooled(&self, tenant: &'a Tenant, span: Span) -> Result<Vec<EnergyPart<'a>>> {
        let mut parts = Vec::new();
        for (pool, own) in self.pools.of(tenant, span) {
            if matches!(pool.shared, Shared::Energy { .. }) {
                parts.extend(self.pools.energy(pool, tenant, own)?.energy);
            }
        }
        Ok(parts)
    }

    fn add_pools(&self, tenant: &'a Tenant, account: &mut Account<'a>) -> Result<()> {
        let zone = self.loads.zone();
        let span = account.span;
        for (pool, own) in self.pools.of(tenant, span) {
            let parts = self.pools.energy(pool, tenant, own)?;
            account.doubts.extend(parts.doubts);
            match &pool.shared {
                Shared::Energy { meter, .. } => {
                    let largest = parts
                        .energy
                        .iter()
                        .map(|part| part.factor)
                        .max()
                        .unwrap_or_default();
                    if !largest.is_zero() {
                        account.witnesses.extend(self.witnesses.of_pool(
                            meter,
                            largest,
                            own,
                            ACTIVE_IMPORT,
                        )?);
                    }
                    for part in parts.energy.iter().filter(|part| !part.factor.is_zero()) {
                        account
                            .load
                            .import
                            .include(span.quarter_at(part.span.from), &part.flow);
                    }
                }
                Shared::Solar { meter, .. } => {
                    for witness in self
                        .witnesses
                        .of_pool(meter, 1.into(), own, ACTIVE_EXPORT)?
                    {
                        account.doubts.extend(meter_doubts::of_energy(&witness));
                        account.doubts.extend(meter_doubts::far_edge(&witness));
                    }
                    account
                        .doubts
                        .extend(self.pools.doubts_of_solar(pool, own)?);
                    account.solar.resize(span.quarter_count(), 0);
                    for part in &parts.energy {
                        let quarters = account.solar[span.quarter_at(part.span.from)..].iter_mut();
                        quarters
                            .zip(&part.flow.energy)
                            .for_each(|(sum, more)| *sum += more);
                    }
                }
                Shared::Costs { costs, .. } => {
                    let covered = costs.iter().map(|cost| cost.dates.span(zone)).collect();
                    account
                        .doubts
                        .extend(doubts::uncovered(&pool.name, covered, own, zone));
                    let places = account.tariff().minor_places();
                    let rates = account
                        .rates
                        .iter()
                        .map(|it| (it.prices.vat_percent, it.span.on_quarters()));
                    for (vat_percent, taxed) in merged(rates, |a, b| a == b) {
                        for cost in costs {
                            if let Some((share, doubts)) =
                                self.pools.cost(pool, cost, tenant, taxed, places)?
                            {
                                account.doubts.extend(doubts);
                                account.pools.push(share.clone());
                                account.costs.push((
                                    share,
                                    taxed.within(cost.dates.span(zone)),
                                    vat_percent,
                                ));
                            }
                        }
                    }
                }
            }
            for part in parts.energy {
                part.share.add_to(&mut account.pools);
            }
        }
        Ok(())
    }

    /// Adds the earlier periods to the account, and gives its own use.
    fn compare(&self, tenant: &'a Tenant, account: &mut Account<'a>) -> Result<Option<Rc<Use>>> {
        let span = account.span;
        let mut used = None;
        if account.unpriced.is_empty() {
            used = use_of(&self.loads, &account.load.import, account.own_energy, span)?;
            self.uses
                .borrow_mut()
                .insert((&tenant.name, span), used.clone());
        }
        account.earlier = earlier(&self.loads, tenant, span, used.as_deref(), &|it| {
            self.earlier_use(tenant, it)
        })?;
        Ok(used)
    }

    fn earlier_use(&self, tenant: &'a Tenant, span: Span) -> Result<Option<Rc<Use>>> {
        if let Some(known) = self.uses.borrow().get(&(tenant.name.as_str(), span)) {
            return Ok(known.clone());
        }
        let mut import = self.loads.own(tenant, span, &[])?.import;
        let own_energy = import.total();
        for part in self
            .pooled(tenant, span)?
            .iter()
            .filter(|part| !part.factor.is_zero())
        {
            import.include(span.quarter_at(part.span.from), &part.flow);
        }
        use_of(&self.loads, &import, own_energy, span)
    }
}
