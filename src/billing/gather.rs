//! Finds the periods that are asked for, and reads each one's account.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashMap},
    rc::Rc,
};

use jiff::civil::Date;

use super::{
    account::{Account, Earlier, Metered, Use},
    calendar,
    compose::compose,
    earlier::{earlier, use_of},
    load::Load,
    loads::Loads,
    periods::{leases_in, stay_within},
    pools::Pools,
    rates::Rates,
    statement::Statement,
    witnesses::{Witnesses, shares_in},
};
use crate::{
    config::{Config, billing::Tenant},
    ledger::{Quality, Usage},
    model::{
        Result, Span, Time, Zone,
        channel::{ACTIVE_IMPORT, ELECTRICAL},
        time::QUARTER,
    },
    store::{Database, ledger::intervals},
    tree::{Quarters, Weighted},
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
/// By tenant and period.
type Uses<'a> = HashMap<(&'a str, Span), Option<Rc<Use>>>;

/// Use it within one snapshot.
pub struct Biller<'a> {
    database: &'a Database,
    pub(super) loads: Rc<Loads<'a>>,
    witnesses: Rc<Witnesses<'a>>,
    pub(super) pools: Pools<'a>,
    pub(super) rates: Rates<'a>,
    days: RefCell<HashMap<Span, Days>>,
    uses: RefCell<Uses<'a>>,
}

impl<'a> Biller<'a> {
    pub fn new(database: &'a Database, config: &'a Config, now: Time) -> Result<Self> {
        let loads = Rc::new(Loads::new(database, config, now));
        let witnesses = Rc::new(Witnesses::new(database, loads.clone())?);
        Ok(Self {
            database,
            rates: Rates::new(database, loads.clone()),
            pools: Pools::new(loads.clone(), witnesses.clone()),
            loads,
            witnesses,
            days: RefCell::default(),
            uses: RefCell::default(),
        })
    }

    pub fn config(&self) -> &'a Config {
        self.loads.config
    }

    pub fn now(&self) -> Time {
        self.loads.now
    }

    /// The counters that some bill may rest on.
    fn channels(&self) -> Vec<&'a str> {
        let prices = self
            .config()
            .billing
            .tariffs
            .iter()
            .flat_map(|tariff| &tariff.periods);
        let priced = prices
            .flat_map(|it| it.charges())
            .filter_map(|(_, charge)| charge.other_counter());
        Vec::from_iter(BTreeSet::from_iter(
            priced.chain(ELECTRICAL.iter().copied()),
        ))
    }

    /// The time that is asked for; none if an end is open and there is no data.
    pub fn bounded(&self, asked: Asked) -> Result<Option<Span>> {
        let zone = self.loads.zone();
        let mut span = asked.span(zone);
        if span.from <= Time::EARLIEST || span.to >= Time::LATEST {
            let Some(Span { from, to }) = intervals::extent(self.database, None, &self.channels())?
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
            for channel in self.channels() {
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
        self.rates.add_to(tenant, &mut account);
        let charges = account.rates.iter().flat_map(|rate| rate.prices.charges());
        let priced = charges.filter_map(|(_, charge)| charge.other_counter());
        let channels = Vec::from_iter(BTreeSet::from_iter(priced.chain(wanted.iter().copied())));
        account.load = self.loads.own(tenant, span, &channels)?;
        account.own_energy = account.load.import.total();
        account.witnesses = self.witnesses.of_tenant(tenant, span, &channels)?;
        account.meters = self.metered(tenant, span, &channels)?;
        self.pools.add_to(tenant, &mut account)?;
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
        self.rates
            .add_ratchets(tenant, &mut account, &|month, channels| {
                Ok(self.with_pools(tenant, month, channels)?.0)
            })?;
        Ok(Some(account))
    }

    /// Each meter's active import, and its priced counters that are not electrical, where it has them.
    fn metered(
        &self,
        tenant: &'a Tenant,
        span: Span,
        channels: &[&'a str],
    ) -> Result<Vec<Metered<'a>>> {
        let mut found = Vec::new();
        for (share, own) in shares_in(tenant, span, &self.loads) {
            for &channel in [ACTIVE_IMPORT]
                .iter()
                .chain(channels.iter().filter(|it| !ELECTRICAL.contains(it)))
            {
                let track = self.loads.track(&share.meter, channel, own)?;
                let counts_it = match channel {
                    ACTIVE_IMPORT => !track.channel.is_empty() || !track.quarters.is_empty(),
                    _ => track.quarters.iter().any(Option::is_some),
                };
                if counts_it {
                    found.push(Metered {
                        meter: self.config().meter(&share.meter)?,
                        channel,
                        weight: &share.weight,
                        span: own,
                        track,
                    });
                }
            }
        }
        Ok(found)
    }

    /// The tenant's load with its pools, and its own energy without them.
    fn with_pools(
        &self,
        tenant: &'a Tenant,
        span: Span,
        channels: &[&str],
    ) -> Result<(Load, Weighted)> {
        let mut load = self.loads.own(tenant, span, channels)?;
        let own_energy = load.import.total();
        for part in self
            .pools
            .pooled(tenant, span)?
            .iter()
            .filter(|part| !part.factor.is_zero())
        {
            load.import
                .include(span.quarter_at(part.span.from), &part.flow);
        }
        Ok((load, own_energy))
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
        let (load, own_energy) = self.with_pools(tenant, span, &[])?;
        use_of(&self.loads, &load.import, own_energy, span)
    }
}
