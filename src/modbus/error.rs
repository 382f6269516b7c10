//! What can go wrong on a bus, in an installer's terms.

use crate::model::Cause;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BusError {
    #[error(
        "no answer; check the meter's power, its address, the baud rate and parity, and that A and B are not swapped"
    )]
    Timeout,
    #[error(
        "the reply was damaged (bad CRC or cut short); check the baud rate and parity, termination and shield, and that no two meters share an address"
    )]
    Crc,
    #[error("the meter refused with exception {} ({})", .0, exception_text(*.0))]
    Exception(u8),
    #[error("the reply named another register or value")]
    WrongEcho,
    #[error("{0}")]
    Port(String),
    /// A gateway cannot be reached, or hung up. Unlike a port, it may be back at the next try.
    #[error("{0}")]
    Connection(String),
}

impl BusError {
    pub fn cause(&self) -> Cause {
        match self {
            Self::Timeout => Cause::Timeout,
            Self::Crc => Cause::Crc,
            Self::Exception(_) => Cause::Exception,
            Self::WrongEcho => Cause::BadValue,
            Self::Port(_) | Self::Connection(_) => Cause::Port,
        }
    }

    /// The meter understood and said no, so asking again is pointless.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::Exception(1..=3))
    }

    /// It says nothing about any meter.
    pub fn is_of_the_port(&self) -> bool {
        matches!(self, Self::Port(_) | Self::Connection(_))
    }

    pub fn is_worth_retrying(&self) -> bool {
        !self.is_refusal() && !matches!(self, Self::Port(_) | Self::WrongEcho)
    }
}

fn exception_text(code: u8) -> &'static str {
    match code {
        1 => "illegal function; check the profile",
        2 => "illegal address; check the profile",
        3 => "illegal value; check the profile and the value",
        4 => "device failure; check the meter",
        5 | 6 => "busy; try again, or set a longer `pause`",
        10 => "the gateway has no path; check its set-up",
        _ => "not a standard code; see the meter's manual",
    }
}
