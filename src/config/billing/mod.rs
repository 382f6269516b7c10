//! `[billing]`, `[[tariff]]`, `[[tenant]]` and `[[pool]]`.

mod bands;
mod charge;
mod charge_keys;
mod coverage;
mod cycle;
mod holidays;
mod invoicing;
mod party;
mod pools;
mod tariffs;
mod tenants;
mod times;

pub use bands::Bands;
pub use charge::{Charge, Each, Per, PriceFile, Step, StepsOn, StepsPer, Window};
pub use coverage::coverage_warnings;
pub use cycle::Cycle;
pub use invoicing::{Invoicing, Language, Numbering, Paper, Serial};
pub use party::Party;
pub use pools::{Cost, Pool, Shared, Split};
pub use tariffs::{Prices, Tariff};
pub use tenants::{Lease, Tenant};
pub use times::{Moment, Times, clock};

use std::path::Path;

use super::{Dates, Meter};
use crate::{
    document::Section,
    model::{Failure, Result, did_you_mean},
};

#[derive(Clone, Debug)]
pub struct Billing {
    pub invoicing: Invoicing,
    pub tariffs: Vec<Tariff>,
    pub tenants: Vec<Tenant>,
    pub pools: Vec<Pool>,
}

impl Billing {
    pub fn read(root: &Section<'_>, meters: &[Meter], folder: &Path) -> Result<Self> {
        let tariffs = tariffs::read(root, folder, &tenants::figure_names(root)?)?;
        let tenants = tenants::read(root, &tariffs, meters)?;
        Ok(Self {
            invoicing: invoicing::read(root)?,
            pools: pools::read(root, &tariffs, &tenants, meters)?,
            tariffs,
            tenants,
        })
    }

    /// By its name or an earlier one.
    pub fn find_tenant(&self, name: &str) -> Option<&Tenant> {
        self.tenants.iter().find(|tenant| tenant.is_called(name))
    }

    pub fn tenant(&self, name: &str) -> Result<&Tenant> {
        self.find_tenant(name).ok_or_else(|| {
            let hint = did_you_mean(name, self.tenants.iter().map(|tenant| tenant.name.as_str()));
            Failure::input(format!(
                "there is no tenant {name:?} in the configuration; {hint}"
            ))
        })
    }

    /// That tenant, or else all.
    pub fn chosen(&self, name: Option<&str>) -> Result<Vec<&Tenant>> {
        name.map_or(Ok(self.tenants.iter().collect()), |name| {
            Ok(vec![self.tenant(name)?])
        })
    }

    /// Gives its place.
    pub fn tariff(&self, name: &str) -> Result<usize> {
        self.tariffs
            .iter()
            .position(|tariff| tariff.name == name)
            .ok_or_else(|| {
                let hint =
                    did_you_mean(name, self.tariffs.iter().map(|tariff| tariff.name.as_str()));
                Failure::input(format!(
                    "there is no tariff {name:?} in the configuration; {hint}"
                ))
            })
    }

    /// As if this tenant, or else every one, were on the tariff at `place` on those days.
    pub fn on_tariff(&self, place: usize, only: Option<&str>, dates: Dates) -> Result<Self> {
        let tariff = &self.tariffs[place];
        let mut billing = self.clone();
        for tenant in billing
            .tenants
            .iter_mut()
            .filter(|it| only.is_none_or(|name| it.is_called(name)))
        {
            for lease in &mut tenant.leases {
                let lacking = tariff
                    .lacking_figure(&lease.figures, dates)
                    .filter(|_| lease.dates.overlaps(dates));
                if let Some(why) = lacking {
                    return Err(Failure::input(format!("tenant {:?}: {why}", tenant.name)));
                } else if self.tariffs[lease.tariff].currency != tariff.currency {
                    // A cost is in the tenant's own currency.
                    billing
                        .pools
                        .retain(|pool| !matches!(pool.shared, Shared::Costs { .. }));
                }
                lease.tariff = place;
            }
        }
        Ok(billing)
    }

    /// The counter in which a solar pool's meter counts what it generates.
    pub fn generation(&self, meter: &str) -> Option<&'static str> {
        self.pools.iter().find_map(|pool| match &pool.shared {
            Shared::Solar {
                meter: own,
                counter,
            } if own == meter => Some(*counter),
            _ => None,
        })
    }
}

#[cfg(test)]
mod tests;
