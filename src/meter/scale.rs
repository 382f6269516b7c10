//! What one count is worth.

use std::sync::Arc;

use crate::model::Exact;

/// From this product of the transformer ratios on, one count is worth `unit`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Band {
    pub from: Exact,
    /// None where the manual's table ends.
    pub unit: Option<Exact>,
    pub warning: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scale {
    Fixed(Exact),
    ByRatio { name: String, bands: Arc<[Band]> },
}

impl Scale {
    pub fn band(&self, product: Option<Exact>) -> Option<&Band> {
        let Self::ByRatio { bands, .. } = self else {
            return None;
        };
        bands
            .iter()
            .rfind(|band| product.is_some_and(|product| band.from <= product))
    }

    /// With no usable ratio there is no unit: assuming 1 could be wrong by a factor of 100,000.
    pub fn unit(&self, product: Option<Exact>) -> Result<Exact, String> {
        match self {
            Self::Fixed(unit) => Ok(*unit),
            Self::ByRatio { .. } => self.band(product).and_then(|band| band.unit).ok_or_else(
                || {
                    format!(
                        "the manual gives no unit for CT x VT = {}; set the ratios in the meter",
                        product.unwrap_or_default()
                    )
                },
            ),
        }
    }
}
