//! Puts a tenant's parts of its pools into its account.

use super::{
    account::Account,
    doubts, meter_doubts,
    periods::merged,
    pools::{EnergyPart, Pools},
};
use crate::{
    config::billing::{Shared, Tenant},
    model::{
        Result, Span,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
    },
};

impl<'a> Pools<'a> {
    /// The tenant's parts of pools of energy.
    pub fn pooled(&self, tenant: &'a Tenant, span: Span) -> Result<Vec<EnergyPart<'a>>> {
        let mut parts = Vec::new();
        for (pool, own) in self.of(tenant, span) {
            if matches!(pool.shared, Shared::Energy { .. }) {
                parts.extend(self.energy(pool, tenant, own)?.energy);
            }
        }
        Ok(parts)
    }

    pub fn add_to(&self, tenant: &'a Tenant, account: &mut Account<'a>) -> Result<()> {
        let zone = self.loads.zone();
        let span = account.span;
        for (pool, own) in self.of(tenant, span) {
            let parts = self.energy(pool, tenant, own)?;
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
                    account.doubts.extend(self.doubts_of_solar(pool, own)?);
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
                    // A minimum counts the lines of its own time.
                    let has_minimum = account
                        .rates
                        .iter()
                        .any(|it| it.prices.minimum_per_month.is_some());
                    let places = account.tariff().minor_places();
                    let rates = account
                        .rates
                        .iter()
                        .map(|it| (it.prices.vat_percent, it.span.on_quarters()));
                    for (vat_percent, taxed) in merged(rates, |a, b| a == b && !has_minimum) {
                        for cost in costs {
                            if let Some((share, doubts)) =
                                self.cost(pool, cost, tenant, taxed, places)?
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
}
