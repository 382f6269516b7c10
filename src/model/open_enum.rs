//! Enums that a later release may add to. A name that this release does not know passes through,
//! so an event of a new kind is still listed and delivered after a downgrade.

use std::{
    collections::BTreeSet,
    sync::{Mutex, PoisonError},
};

/// Keeps each unknown name once and for good, so that the enums can stay `Copy`.
pub fn intern(name: &str) -> &'static str {
    static NAMES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock().unwrap_or_else(PoisonError::into_inner);
    names.get(name).copied().unwrap_or_else(|| {
        let kept = String::leak(name.to_owned());
        names.insert(kept);
        kept
    })
}

/// Like `named_enum`, with the variant `Other`. Checkpoints hold a variant by its position, so add
/// new ones at the end.
macro_rules! open_enum {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $text:literal),+ $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name {
            $($(#[$doc])* $variant,)+
            /// A name from a later release.
            Other(&'static str),
        }

        impl $name {
            pub const KNOWN: &[Self] = &[$(Self::$variant),+];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                    Self::Other(name) => name,
                }
            }

            pub fn from_name(name: &str) -> Self {
                match name {
                    $($text => Self::$variant,)+
                    _ => Self::Other($crate::model::open_enum::intern(name)),
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                let position = Self::KNOWN.iter().take_while(|known| *known != self).count();
                to.serialize_unit_variant(stringify!($name), position as u32, self.name())
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                if from.is_human_readable() {
                    return Ok(Self::from_name(&String::deserialize(from)?));
                }
                let known = Self::KNOWN.get(u32::deserialize(from)? as usize);
                known.copied().ok_or_else(|| serde::de::Error::custom("unknown variant"))
            }
        }
    };
}
pub(super) use open_enum;
