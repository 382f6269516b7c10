//! What one count is worth.

use std::sync::Arc;

use crate::model::{Basis, Exact, named_enum};

/// What a meter tells about the scale of its values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Factors {
    pub ct: Option<Exact>,
    pub vt: Option<Exact>,
    /// The scale that its unit register selects.
    pub unit: Option<Exact>,
}

impl Factors {
    pub fn of(basis: &Basis) -> Self {
        Self {
            ct: basis.ct_ratio,
            vt: basis.vt_ratio,
            unit: None,
        }
    }

    pub fn product(self) -> Option<Exact> {
        self.ct?.checked_mul(self.vt?)
    }
}

named_enum! {
    /// The ratios that a value is still to be multiplied by.
    Times { Ct = "ct", Vt = "vt", Both = "ct*vt" }
}

impl Times {
    pub fn of(self, factors: Factors) -> Option<Exact> {
        match self {
            Self::Ct => factors.ct,
            Self::Vt => factors.vt,
            Self::Both => factors.product(),
        }
    }
}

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
    ByRatio {
        name: String,
        bands: Arc<[Band]>,
    },
    /// As the unit register selects, or this on a meter that has none.
    ByUnit(Exact),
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
    pub fn unit(&self, factors: Factors) -> Result<Exact, String> {
        let product = factors.product();
        match self {
            Self::Fixed(unit) => Ok(*unit),
            Self::ByUnit(usual) => Ok(factors.unit.unwrap_or(*usual)),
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
