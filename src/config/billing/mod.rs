//! `[[tariff]]` and `[[tenant]]`.

mod bands;
mod holidays;
mod tariffs;
mod tenants;

pub use bands::Bands;
pub use tariffs::{Prices, Reactive, Tariff};
pub use tenants::{SHARE_PLACES, Share, Tenant};

use super::Meter;
use crate::{
    document::Section,
    model::{Failure, Result, did_you_mean},
};

#[derive(Clone, Debug, Default)]
pub struct Billing {
    pub tariffs: Vec<Tariff>,
    pub tenants: Vec<Tenant>,
}

impl Billing {
    pub fn read(root: &Section<'_>, meters: &[Meter]) -> Result<Self> {
        let tariffs = tariffs::read(root)?;
        let tenants = tenants::read(root, &tariffs, meters)?;
        Ok(Self { tariffs, tenants })
    }

    /// For `check`.
    pub fn warnings(&self) -> Vec<String> {
        tenants::billed_more_than_once(&self.tenants)
    }

    /// In any letter case, since no two names differ by that alone.
    pub fn tenant(&self, name: &str) -> Result<&Tenant> {
        self.tenants
            .iter()
            .find(|tenant| tenant.name.to_lowercase() == name.to_lowercase())
            .ok_or_else(|| {
                let hint =
                    did_you_mean(name, self.tenants.iter().map(|tenant| tenant.name.as_str()));
                Failure::input(format!(
                    "there is no tenant {name:?} in the configuration; {hint}"
                ))
            })
    }
}

#[cfg(test)]
mod tests;
