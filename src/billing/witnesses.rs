//! Reads what there is to know about the real meters behind a load.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashMap},
    rc::Rc,
};

use rust_decimal::Decimal;

use super::{
    account::Witness,
    doubts,
    load::NetFlow,
    loads::Loads,
    periods::{leases_in, merged},
    statement::Doubt,
};
use crate::{
    config::{Term, billing::Tenant},
    ledger::{Micro, Quality},
    model::{
        EventKind, Result, Span, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, ELECTRICAL},
        time::{DAY, QUARTER},
    },
    store::{Database, records::gaps_events},
    tree::Track,
    upkeep::derivation,
};

/// How far from a share's edge a reading may be.
const NEAR: i64 = 3 * DAY;

pub struct Witnesses<'a> {
    loads: Rc<Loads<'a>>,
    being_derived: Vec<String>,
    swaps: Vec<(String, Span)>,
    highest: RefCell<HashMap<&'a str, Option<Micro>>>,
    imbalances: RefCell<HashMap<(&'a str, Span), Option<Doubt>>>,
}

/// Each of the tenant's shares, for as long as it stays the same.
pub fn shares_in<'a>(tenant: &'a Tenant, span: Span, loads: &Loads<'_>) -> Vec<(&'a Term, Span)> {
    let leases = leases_in(tenant, span, loads.zone());
    let shares = leases.flat_map(|(lease, own)| lease.shares.iter().map(move |share| (share, own)));
    merged(shares, |a, b| {
        a.meter == b.meter && a.weight.factor == b.weight.factor
    })
}

fn has_level(track: &Track, quarter: usize) -> bool {
    track
        .quarters
        .get(quarter)
        .copied()
        .flatten()
        .is_some_and(|it| it.closing.is_some())
}

impl<'a> Witnesses<'a> {
    pub fn new(database: &Database, loads: Rc<Loads<'a>>) -> Result<Self> {
        let mut swaps = Vec::new();
        for event in gaps_events::of_kind(database, EventKind::MeterSwapped)? {
            let since = event
                .details
                .get("since")
                .and_then(|it| it.as_str()?.parse().ok());
            if let (Some(meter), Some(from)) = (&event.meter, since) {
                let name = loads.config.tree.renamed(meter).unwrap_or(meter);
                swaps.push((
                    name.to_owned(),
                    Span {
                        from,
                        to: event.time,
                    },
                ));
            }
        }
        Ok(Self {
            being_derived: derivation::waiting(database, loads.config)?,
            swaps,
            loads,
            highest: RefCell::default(),
            imbalances: RefCell::default(),
        })
    }

    /// `others` are the counters that matter beside active import.
    pub fn of_tenant(
        &self,
        tenant: &'a Tenant,
        span: Span,
        others: &[&'a str],
    ) -> Result<Vec<Witness<'a>>> {
        let mut channels = [&[ACTIVE_IMPORT], others].concat();
        if !channels.contains(&ACTIVE_EXPORT) && self.loads.nets(tenant, span)? {
            channels.push(ACTIVE_EXPORT);
        }
        let mut witnesses = Vec::new();
        for (share, own) in shares_in(tenant, span, &self.loads) {
            witnesses.extend(self.of_meter(&share.meter, share.weight.factor, own, &channels)?);
        }
        Ok(witnesses)
    }

    pub fn of_pool(
        &self,
        meter: &'a str,
        factor: Decimal,
        span: Span,
        channel: &'a str,
    ) -> Result<Vec<Witness<'a>>> {
        let mut witnesses = self.of_meter(meter, factor, span, &[channel])?;
        witnesses
            .iter_mut()
            .for_each(|witness| witness.shown = meter);
        Ok(witnesses)
    }

    fn of_meter(
        &self,
        meter: &'a str,
        share: Decimal,
        span: Span,
        channels: &[&'a str],
    ) -> Result<Vec<Witness<'a>>> {
        let Loads {
            config,
            reader,
            now,
            ..
        } = &*self.loads;
        let mut witnesses = Vec::new();
        for (part, weight) in &config.tree.position(meter).parts {
            let own = span
                .within(reader.service(meter))
                .within(reader.service(part));
            if own.on_quarters().is_empty() {
                continue;
            }
            let track = |channel: &&'a str| Ok((*channel, self.loads.track(part, channel, own)?));
            let mut counters = channels.iter().map(track).collect::<Result<Vec<_>>>()?;
            // A virtual meter nets its parts' export against their import.
            if part != meter && !channels.contains(&ACTIVE_EXPORT) {
                counters.extend(Some(track(&ACTIVE_EXPORT)?).filter(|(_, it)| it.has_advanced()));
            }
            // A water meter is judged by its water.
            if counters[0].1.service.is_empty() {
                counters.retain(|(_, track)| !track.quarters.is_empty());
            }
            if counters.is_empty() {
                continue;
            }
            let own = own.on_quarters();
            let mut far_edges = BTreeSet::new();
            for (place, (channel, track)) in counters.iter().enumerate() {
                if place == 0 || (!ELECTRICAL.contains(channel) && !track.quarters.is_empty()) {
                    far_edges.extend(self.far_edges(part, track, own, NEAR)?);
                }
            }
            let (channel, billed) = &counters[0];
            let swaps = self
                .swaps
                .iter()
                .filter(|(name, time)| name == part && time.overlaps(own));
            witnesses.push(Witness {
                meter: part,
                shown: part,
                factor: share * weight,
                span: own,
                zone: config.site.zone,
                now: *now,
                far_edges: far_edges.into_iter().collect(),
                believable: self.believable(part, channel, billed)?,
                count: None,
                is_being_derived: self.being_derived.contains(part),
                swapped: swaps.map(|(_, time)| *time).collect(),
                counters,
            });
        }
        Ok(witnesses)
    }

    fn far_edges(&self, meter: &str, track: &Track, span: Span, reach: i64) -> Result<Vec<Time>> {
        let mut far = Vec::new();
        for edge in [span.from, span.to]
            .into_iter()
            .filter(|edge| *edge <= self.loads.now)
        {
            let near = Span {
                from: edge - reach,
                to: edge + reach + 1,
            };
            let is_measured = |quarter: usize| {
                track
                    .quarters
                    .get(quarter)
                    .copied()
                    .flatten()
                    .is_some_and(|it| it.usage.quality == Quality::Measured && it.closing.is_some())
            };
            let stored = &self.loads.reader.stored;
            // Between two readings, intervals fix an edge only if little of the period shares what they leave over.
            let shares_the_rest = span.quarters_in(near).any(|it| has_level(track, it))
                && self.spread_seconds(meter, track, span)? > reach;
            let is_fixed = !shares_the_rest
                && (span.quarters_in(near).any(is_measured)
                    || !stored
                        .interval_edges(meter, &track.channel, near)?
                        .is_empty());
            if !is_fixed && stored.readings(meter, &track.channel, near)?.is_empty() {
                far.push(edge);
            }
        }
        Ok(far)
    }

    /// How much of the period has nothing but an even share of what a counter advanced.
    fn spread_seconds(&self, meter: &str, track: &Track, span: Span) -> Result<i64> {
        let mut spread = BTreeSet::from_iter(
            track
                .stretches
                .iter()
                .cloned()
                .flatten()
                .filter(|it| has_level(track, *it)),
        );
        if !spread.is_empty() {
            for interval in
                self.loads
                    .reader
                    .stored
                    .measured_intervals(meter, &track.channel, span)?
            {
                for quarter in span.quarters_in(interval) {
                    spread.remove(&quarter);
                }
            }
        }
        Ok(spread.len() as i64 * QUARTER)
    }

    /// The all-time highest takes a pass over the whole ledger, so it is looked up only if the period leaves a doubt.
    fn believable(&self, meter: &'a str, channel: &str, track: &Track) -> Result<Option<Micro>> {
        let twice = |energy: Micro| energy.saturating_mul(2);
        let highest = |quality: Quality| {
            let usages = track.quarters.iter().flatten().map(|it| it.usage);
            usages
                .filter(|it| it.quality == quality)
                .map(|it| it.energy)
                .max()
        };
        if channel != ACTIVE_IMPORT
            || track.stretches.is_empty()
            || highest(Quality::Estimated) <= highest(Quality::Measured).map(twice)
        {
            return Ok(None);
        }
        let mut known = self.highest.borrow_mut();
        if !known.contains_key(meter) {
            known.insert(
                meter,
                self.loads.reader.stored.highest_measured(meter, channel)?,
            );
        }
        Ok(known[meter].map(twice))
    }

    /// Of the meters that `witness` feeds, unless it is subtracted, and of those that are fed beside it.
    pub fn imbalances(&self, witness: &Witness<'a>) -> Result<Vec<Doubt>> {
        let tree = &self.loads.config.tree;
        let own = Some(witness.meter).filter(|_| witness.factor > Decimal::ZERO);
        let mut found = Vec::new();
        for parent in own
            .into_iter()
            .chain(tree.position(witness.meter).parent.as_deref())
        {
            let key = (parent, witness.span);
            let mut known = self.imbalances.borrow_mut();
            if !known.contains_key(&key) && !tree.position(parent).children.is_empty() {
                known.insert(key, self.imbalance(parent, witness.span)?);
            }
            found.extend(known.get(&key).cloned().flatten());
        }
        Ok(found)
    }

    /// A meter that is read once a month says little about one weekend, and is left out of a short time.
    fn imbalance(&self, parent: &str, span: Span) -> Result<Option<Doubt>> {
        let reach = NEAR.min((span.to - span.from) / 9);
        let is_sure = |meter: &str, flow: &NetFlow| -> Result<bool> {
            let is_estimated = |edge: &Time| {
                let quarter = span.quarter_at((*edge).min(span.to - QUARTER));
                flow.taken.quality(quarter) == Quality::Estimated
            };
            Ok(flow.taken.stretches.is_empty()
                || flow.taken.channel.is_empty()
                || !self
                    .far_edges(meter, &flow.taken, span, reach)?
                    .iter()
                    .any(is_estimated))
        };
        let own = self.loads.net_flow(parent, span)?;
        let mut is_comparable = is_sure(parent, &own)?;
        let mut fed = Vec::new();
        for child in &self.loads.config.tree.position(parent).children {
            let flow = self.loads.net_flow(child, span)?;
            if is_sure(child, &flow)? {
                fed.push(flow);
            } else if flow.given.has_advanced() {
                is_comparable = false;
            }
        }
        Ok(doubts::imbalance(parent, &own, &fed).filter(|_| is_comparable))
    }
}
