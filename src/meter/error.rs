//! Why a meter gave no reading.

use crate::{modbus::BusError, model::Cause};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MeterError {
    #[error(transparent)]
    Bus(#[from] BusError),
    #[error(
        "{0}; check `profile`, `encoding` and `byte_order` against `meterlog scan`, or in your own profile `at`, `type` and `byte_order`"
    )]
    BadValue(String),
    #[error("{message}")]
    WrongProfile { cause: Cause, message: String },
    /// The meter answers, but not with something that the job cannot do without.
    #[error("{message}")]
    Missing { cause: Cause, message: String },
}

impl MeterError {
    pub fn cause(&self) -> Cause {
        match self {
            Self::Bus(error) => error.cause(),
            Self::BadValue(_) => Cause::BadValue,
            Self::WrongProfile { cause, .. } | Self::Missing { cause, .. } => *cause,
        }
    }

    pub fn is_worth_retrying(&self) -> bool {
        matches!(self, Self::Bus(error) if error.is_worth_retrying())
    }
}
