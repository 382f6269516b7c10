//! What a statement says beside its figures.

use serde::{Serialize, Serializer};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RemarkKind {
    NotOver,
    NoPrices,
    MissingData,
    UnlikelyGap,
    Stalled,
    BeingDerived,
    NegativeEnergy,
}

/// In JSON it is only its text.
#[derive(Clone, Debug)]
pub struct Remark {
    pub kind: RemarkKind,
    pub text: String,
}

impl Remark {
    pub fn new(kind: RemarkKind, text: impl Into<String>) -> Self {
        Self {
            kind,
            text: text.into(),
        }
    }

    /// The remarks as one paragraph.
    pub fn join(remarks: &[Self]) -> String {
        let texts: Vec<&str> = remarks.iter().map(|remark| remark.text.as_str()).collect();
        texts.join(" ")
    }
}

impl Serialize for Remark {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}
