//! Reads what a pool's tenants share, and gives one tenant's part of it.
//!
//! Energy is split in stretches, which end wherever a period of one of the pool's tenants does, or
//! a figure changes. They do not depend on what is being billed, so the parts always add up.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashMap},
    hash::Hash,
    rc::Rc,
};

use rust_decimal::Decimal;

use super::{
    account::Witness,
    calendar::days_in,
    earlier::is_unusual,
    load::past,
    loads::Loads,
    local::Local,
    meter_doubts,
    number::{Number, money, too_large},
    periods::{Spell, leases_in, spells, stay_within},
    split::{apportion, earned, share_energy, share_solar},
    statement::{Doubt, PoolKind, PoolShare},
    witnesses::Witnesses,
};
use crate::{
    config::{
        Weight,
        billing::{Cost, Cycle, Pool, Shared, Split, Tenant},
    },
    model::{
        DoubtCode, Result, Span, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
    },
    tree::{Flow, MICRO, Weighted},
};

/// Of one pool. A year of statements needs only the latest few at a time.
const MOST_KEPT: usize = 24;

/// How one stretch of a pool, or one cost, is divided.
#[derive(Default)]
struct Division<'a> {
    tenants: Vec<&'a Tenant>,
    /// In millionths.
    weights: Vec<i128>,
    /// It differs from the pool's where nobody used anything.
    split: Option<Split>,
    whole: Flow,
    parts: Vec<Vec<Weighted>>,
    doubts: Vec<Doubt>,
}

/// One tenant's part of a stretch, within one statement.
pub struct EnergyPart<'a> {
    pub meter: &'a str,
    pub span: Span,
    pub flow: Flow,
    pub share: PoolShare,
    /// The tenant's weight over all the weights.
    pub factor: Decimal,
}

#[derive(Default)]
pub struct Parts<'a> {
    pub energy: Vec<EnergyPart<'a>>,
    pub doubts: Vec<Doubt>,
}

type Memo<K, V> = RefCell<HashMap<K, Rc<V>>>;

fn remembered<K: Eq + Hash, V>(
    memo: &Memo<K, V>,
    key: K,
    most: usize,
    work: impl FnOnce() -> Result<V>,
) -> Result<Rc<V>> {
    if let Some(known) = memo.borrow().get(&key) {
        return Ok(known.clone());
    }
    let found = Rc::new(work()?);
    let mut memo = memo.borrow_mut();
    if memo.len() >= most {
        memo.clear();
    }
    memo.insert(key, found.clone());
    Ok(found)
}

pub struct Pools<'a> {
    pub(super) loads: Rc<Loads<'a>>,
    pub(super) witnesses: Rc<Witnesses<'a>>,
    stretches: Memo<(&'a str, Span), Vec<Span>>,
    divisions: Memo<(&'a str, Span), Division<'a>>,
    unsure: Memo<(&'a str, Span), Vec<Doubt>>,
}

fn in_millionths(value: Decimal) -> i128 {
    let mut value = value.round_dp(Weight::PLACES);
    value.rescale(Weight::PLACES);
    value.mantissa()
}

impl<'a> Pools<'a> {
    pub fn new(loads: Rc<Loads<'a>>, witnesses: Rc<Witnesses<'a>>) -> Self {
        Self {
            loads,
            witnesses,
            stretches: Memo::default(),
            divisions: Memo::default(),
            unsure: Memo::default(),
        }
    }

    fn members(&self, pool: &'a Pool) -> impl Iterator<Item = &'a Tenant> + use<'a> {
        let tenants = &self.loads.config.billing.tenants;
        pool.tenants.iter().map(|place| &tenants[*place])
    }

    /// The tenant's pools, each with the part of `span` in which it holds.
    pub fn of(&self, tenant: &Tenant, span: Span) -> Vec<(&'a Pool, Span)> {
        let pools = self.loads.config.billing.pools.iter();
        let dated = pools.map(|pool| {
            (
                pool,
                pool.dates
                    .span(self.loads.zone())
                    .within(span.on_quarters()),
            )
        });
        dated
            .filter(|(pool, own)| {
                !own.is_empty() && self.members(pool).any(|it| it.name == tenant.name)
            })
            .collect()
    }

    fn most_kept(&self) -> usize {
        MOST_KEPT * self.loads.config.billing.pools.len()
    }

    fn stretches(&self, pool: &'a Pool, span: Span) -> Result<Rc<Vec<Span>>> {
        remembered(
            &self.stretches,
            (&pool.name, span),
            self.most_kept(),
            || {
                let zone = self.loads.zone();
                let mut bounds = vec![pool.dates.span(zone)];
                for tenant in self.members(pool) {
                    for spell in spells(tenant, zone) {
                        let cycle = if spell.cycle == Cycle::Readings {
                            Cycle::CALENDAR
                        } else {
                            spell.cycle
                        };
                        bounds.push(spell.span);
                        bounds.extend(
                            Spell { cycle, ..spell }
                                .periods(span, &[], zone)
                                .iter()
                                .map(|it| it.span),
                        );
                    }
                    if let Shared::Energy {
                        split: Split::Figure(name),
                        ..
                    } = &pool.shared
                    {
                        let changes = tenant
                            .leases
                            .windows(2)
                            .filter(|it| it[0].figures.get(name) != it[1].figures.get(name));
                        bounds.extend(changes.map(|pair| pair[1].dates.span(zone)));
                    }
                }
                let edges = Vec::from_iter(BTreeSet::from_iter(
                    bounds.iter().flat_map(|it| [it.from, it.to]),
                ));
                let stretches = edges.windows(2).map(|pair| Span {
                    from: pair[0],
                    to: pair[1],
                });
                Ok(stretches.filter(|stretch| stretch.overlaps(span)).collect())
            },
        )
    }

    /// Its kWh, or its figure times its days.
    fn weight(&self, tenant: &'a Tenant, split: &Split, span: Span) -> Result<i128> {
        let zone = self.loads.zone();
        let figure = match split {
            _ if span.is_empty() => return Ok(0),
            Split::Use => return Ok((self.loads.own_total(tenant, span)? / MICRO).max(0)),
            Split::Equal => None,
            Split::Figure(name) => Some(name),
        };
        let weights = leases_in(tenant, span, zone).map(|(lease, own)| {
            let size = figure.and_then(|name| lease.figures.get(name));
            size.unwrap_or(&Decimal::ONE) * days_in(own, zone)
        });
        Ok(in_millionths(weights.sum()))
    }

    fn division(&self, pool: &'a Pool, span: Span) -> Result<Rc<Division<'a>>> {
        remembered(
            &self.divisions,
            (&pool.name, span),
            self.most_kept(),
            || {
                let zone = self.loads.zone();
                let mut division = Division {
                    tenants: self
                        .members(pool)
                        .filter(|it| stay_within(it, span, zone).is_some())
                        .collect(),
                    ..Division::default()
                };
                match &pool.shared {
                    Shared::Costs { split, .. } => self.weigh(&mut division, pool, split, span)?,
                    Shared::Energy { meter, split } => {
                        self.weigh(&mut division, pool, split, span)?;
                        division.whole = self.flow(meter, ACTIVE_IMPORT, span)?;
                        division.parts = share_energy(&division.whole.energy, &division.weights)?;
                    }
                    Shared::Solar { meter, .. } => {
                        let loads = division
                            .tenants
                            .iter()
                            .map(|tenant| self.load_before(pool, tenant, span));
                        let loads = loads.collect::<Result<Vec<_>>>()?;
                        division.weights = loads
                            .iter()
                            .map(|it| it.iter().sum::<Weighted>() / MICRO)
                            .collect();
                        division.whole = self.flow(meter, ACTIVE_EXPORT, span)?;
                        division.parts = share_solar(&division.whole.energy, &loads)?;
                    }
                }
                Ok(division)
            },
        )
    }

    fn flow(&self, meter: &str, channel: &str, span: Span) -> Result<Flow> {
        let track = self.loads.reader.part(meter, channel, span)?;
        Ok(Flow::of_import(
            &[(&Weight::ONE, &track)],
            span.quarter_count(),
        ))
    }

    fn weigh(
        &self,
        division: &mut Division<'a>,
        pool: &'a Pool,
        split: &Split,
        span: Span,
    ) -> Result<()> {
        for tried in [split, &Split::Equal] {
            let weights = division
                .tenants
                .iter()
                .map(|tenant| self.weight(tenant, tried, span));
            division.weights = weights.collect::<Result<_>>()?;
            division.split = Some(tried.clone());
            if division.weights.iter().any(|weight| *weight > 0) {
                break;
            }
        }
        if *split == Split::Use {
            division.doubts = self.doubts_of_use(pool, span)?.to_vec();
        }
        Ok(())
    }

    /// What is unsure about the use of any of the pool's tenants, without saying whose.
    fn doubts_of_use(&self, pool: &'a Pool, span: Span) -> Result<Rc<Vec<Doubt>>> {
        remembered(&self.unsure, (&pool.name, span), self.most_kept(), || {
            let mut codes = BTreeSet::new();
            if past(span, self.loads.now).len() < span.quarter_count() {
                codes.insert(DoubtCode::Unfinished);
            }
            for tenant in self.members(pool) {
                let witnesses = self.witnesses.of_tenant(tenant, span, &[])?;
                codes.extend(
                    witnesses
                        .iter()
                        .flat_map(meter_doubts::of_energy)
                        .map(|it| it.code),
                );
                if !matches!(pool.shared, Shared::Solar { .. }) {
                    codes.extend(self.doubts_of_total(tenant, span, &witnesses)?);
                }
            }
            let end = Local::new(span.to, self.loads.zone());
            Ok(codes
                .into_iter()
                .map(|code| meter_doubts::of_neighbours(code, &pool.name, end))
                .collect())
        })
    }

    /// A slip in one tenant's reading moves every part. These are the doubts that its own statements
    /// have about its total, unless it accepts them.
    fn doubts_of_total(
        &self,
        tenant: &'a Tenant,
        span: Span,
        witnesses: &[Witness<'_>],
    ) -> Result<Vec<DoubtCode>> {
        let mut codes = Vec::new();
        for period in self.loads.periods(tenant, span, &|_| true)? {
            let Span { from, to } = period.span;
            if witnesses
                .iter()
                .flat_map(|it| &it.far_edges)
                .any(|edge| [from, to].contains(edge))
            {
                codes.push(DoubtCode::EstimatedEdge);
            }
            if period.has_end
                && from > Time::EARLIEST
                && is_unusual(&self.loads, tenant, period.span)?
            {
                codes.push(DoubtCode::Unusual);
            }
        }
        if self.loads.own_total(tenant, span)? < 0 {
            codes.push(DoubtCode::Negative);
        }
        let lease = tenant.entry_on((span.to - 1).local(self.loads.zone()).date());
        codes.retain(|code| !lease.accept.contains(code));
        Ok(codes)
    }

    /// What the tenant still draws from the grid when it comes to this solar pool.
    fn load_before(
        &self,
        solar: &'a Pool,
        tenant: &'a Tenant,
        span: Span,
    ) -> Result<Vec<Weighted>> {
        let mut load = self.loads.own(tenant, span, &[])?.import.energy;
        let mut is_earlier = true;
        for (pool, own) in self.of(tenant, span) {
            is_earlier &= pool.name != solar.name;
            let sign = match pool.shared {
                Shared::Energy { .. } => 1,
                Shared::Solar { .. } if is_earlier => -1,
                _ => continue,
            };
            for part in self.energy(pool, tenant, own)?.energy {
                let quarters = load[span.quarter_at(part.span.from)..].iter_mut();
                quarters
                    .zip(part.flow.energy)
                    .for_each(|(load, more)| *load += sign * more);
            }
        }
        Ok(load)
    }

    fn share(
        &self,
        pool: &Pool,
        kind: PoolKind,
        division: &Division<'_>,
        place: usize,
        span: Span,
    ) -> Result<PoolShare> {
        let zone = self.loads.zone();
        let split = division.split.as_ref().unwrap_or(&Split::Use);
        let is_there_throughout = |tenant: &&Tenant| {
            let figures =
                leases_in(tenant, span, zone).map(|(lease, _)| lease.figures.get(split.name()));
            stay_within(tenant, span, zone) == Some(span) && BTreeSet::from_iter(figures).len() == 1
        };
        let counts_days = *split != Split::Use && !division.tenants.iter().all(is_there_throughout);
        let days = if *split == Split::Use || counts_days {
            Decimal::ONE
        } else {
            days_in(span, zone)
        };
        let basis = |weight: i128| {
            Number::of_energy(weight * MICRO).map(|it| Number(it.0 / days).rounded(Weight::PLACES))
        };
        Ok(PoolShare {
            name: pool.name.clone(),
            kind,
            from: Local::new(span.from, zone),
            to: Local::new(span.to, zone),
            whole: Number::of_energy(division.whole.total())?,
            part: Number::default(),
            split: split.name().to_owned(),
            basis: basis(division.weights[place])?,
            basis_of_all: basis(division.weights.iter().sum())?,
            counts_days,
        })
    }

    /// The tenant's part of a meter's energy or of solar power, in `span`.
    pub fn energy(&self, pool: &'a Pool, tenant: &'a Tenant, span: Span) -> Result<Parts<'a>> {
        let (kind, meter) = match &pool.shared {
            Shared::Energy { meter, .. } => (PoolKind::Energy, meter),
            Shared::Solar { meter, .. } => (PoolKind::Solar, meter),
            Shared::Costs { .. } => return Ok(Parts::default()),
        };
        let mut parts = Parts::default();
        for &stretch in self.stretches(pool, span)?.iter() {
            if stay_within(tenant, stretch, self.loads.zone()).is_none() {
                continue;
            }
            let division = self.division(pool, stretch)?;
            let Some(place) = division.place_of(tenant) else {
                continue;
            };
            let quarters = stretch.quarters_in(span);
            let flow = division
                .whole
                .excerpt(quarters.clone(), division.parts[place][quarters].to_vec());
            let share = PoolShare {
                part: Number::of_energy(flow.total())?,
                ..self.share(pool, kind, &division, place, stretch)?
            };
            parts.doubts.extend_from_slice(&division.doubts);
            parts.energy.push(EnergyPart {
                meter,
                span: stretch.within(span),
                flow,
                factor: share
                    .basis
                    .0
                    .checked_div(share.basis_of_all.0)
                    .unwrap_or_default(),
                share,
            });
        }
        Ok(parts)
    }

    /// Each quarter-hour of solar power rests on the loads in that quarter-hour alone.
    pub fn doubts_of_solar(&self, pool: &'a Pool, span: Span) -> Result<Vec<Doubt>> {
        let mut doubts = self.doubts_of_use(pool, span)?.to_vec();
        doubts.retain(|doubt| doubt.code != DoubtCode::Unfinished);
        Ok(doubts)
    }

    /// What the tenant's days or kWh in `span` earn of a cost. `places` are the currency's.
    pub fn cost(
        &self,
        pool: &'a Pool,
        cost: &Cost,
        tenant: &'a Tenant,
        span: Span,
        places: u32,
    ) -> Result<Option<(PoolShare, Vec<Doubt>)>> {
        let whole = cost.dates.span(self.loads.zone());
        if !whole.overlaps(span) {
            return Ok(None);
        }
        let division = self.division(pool, whole)?;
        let (Some(place), Some(split)) = (division.place_of(tenant), &division.split) else {
            return Ok(None);
        };
        let amount = money(cost.amount, places);
        let own = apportion(amount.0.mantissa(), &division.weights)?[place];
        let earned_by = |to| {
            earned(
                own,
                self.weight(tenant, split, whole.within(Span { to, ..whole }))?,
                division.weights[place],
            )
        };
        let part =
            Decimal::try_from_i128_with_scale(earned_by(span.to)? - earned_by(span.from)?, places);
        let share = PoolShare {
            whole: amount,
            part: money(part.map_err(|_| too_large())?, places),
            ..self.share(pool, PoolKind::Cost, &division, place, whole)?
        };
        Ok(Some((share, division.doubts.clone())))
    }
}

impl Division<'_> {
    fn place_of(&self, tenant: &Tenant) -> Option<usize> {
        self.tenants.iter().position(|it| it.name == tenant.name)
    }
}
