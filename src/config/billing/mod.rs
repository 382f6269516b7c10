//! `[billing]`, `[[tariff]]`, `[[tenant]]` and `[[pool]]`.

mod bands;
mod coverage;
mod cycle;
mod holidays;
mod invoicing;
mod party;
mod pools;
mod tariffs;
mod tenants;

pub use bands::Bands;
pub use coverage::coverage_warnings;
pub use cycle::Cycle;
pub use invoicing::{Invoicing, Language, Numbering, Paper, Serial};
pub use party::Party;
pub use pools::{Cost, Pool, Shared, Split};
pub use tariffs::{Prices, Reactive, Tariff};
pub use tenants::{Lease, Tenant};

use super::Meter;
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
    pub fn read(root: &Section<'_>, meters: &[Meter]) -> Result<Self> {
        let tariffs = tariffs::read(root)?;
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
