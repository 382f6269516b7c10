//! Where a bus is, and how its line is set.

use std::{fmt, path::PathBuf, time::Duration};

use crate::model::named_enum;

named_enum! {
    Parity { None = "none", Even = "even", Odd = "odd" }
}

named_enum! {
    /// Who switches an RS-485 transceiver between sending and listening.
    Direction {
        /// The adapter itself.
        Auto = "auto",
        /// Linux's RS-485 mode.
        Kernel = "kernel",
        /// meterlog, which sets RTS while it sends.
        Rts = "rts",
        /// meterlog, which clears RTS while it sends.
        RtsInverted = "rts-inverted",
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Serial(PathBuf),
    /// Modbus TCP, at `host:port`.
    Tcp(String),
    /// RTU frames through a transparent gateway, at `host:port`.
    RtuOverTcp(String),
}

impl Endpoint {
    pub fn is_serial(&self) -> bool {
        matches!(self, Self::Serial(_))
    }

    /// Everywhere else, address 0 is a broadcast, which no meter answers.
    pub fn has_unit_zero(&self) -> bool {
        matches!(self, Self::Tcp(_))
    }
}

impl std::str::FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let with_port = |host: &str, default: Option<u16>| {
            let host = host.trim_end_matches('/');
            match (
                host.rsplit_once(':').filter(|_| !host.ends_with(']')),
                default,
            ) {
                (Some((name, port)), _)
                    if !name.is_empty() && port.parse::<u16>().is_ok_and(|port| port > 0) =>
                {
                    Ok(host.to_owned())
                }
                (None, Some(port)) if !host.is_empty() => Ok(format!("{host}:{port}")),
                _ => Err(format!(
                    "{text:?} needs a host and a port, as in tcp://192.168.1.20:502"
                )),
            }
        };
        match text.split_once("://") {
            None if !text.is_empty() => Ok(Self::Serial(text.into())),
            Some(("tcp", host)) => with_port(host, Some(502)).map(Self::Tcp),
            Some(("rtu+tcp", host)) => with_port(host, None).map(Self::RtuOverTcp),
            _ => Err(format!(
                "{text:?} is not a port; give a device such as /dev/ttyUSB0, tcp://host:502 or rtu+tcp://host:4001"
            )),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(f),
            Self::Tcp(host) => write!(f, "tcp://{host}"),
            Self::RtuOverTcp(host) => write!(f, "rtu+tcp://{host}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LineSettings {
    pub endpoint: Endpoint,
    pub baud: u32,
    pub parity: Parity,
    pub data_bits: u8,
    pub stop_bits: u8,
    /// The adapter repeats what it sends.
    pub echo: bool,
    pub direction: Direction,
}

impl LineSettings {
    pub const DEFAULT_BAUD: u32 = 19200;

    pub fn new(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            baud: Self::DEFAULT_BAUD,
            parity: Parity::None,
            data_bits: 8,
            stop_bits: 1,
            echo: false,
            direction: Direction::Auto,
        }
    }

    /// How long this many characters take on the wire.
    pub fn wire_time(&self, characters: usize) -> Duration {
        let bits = 1 + self.data_bits + u8::from(self.parity != Parity::None) + self.stop_bits;
        Duration::from_secs(characters as u64 * u64::from(bits)) / self.baud
    }

    /// The silence between frames: 3.5 characters, and at least 1.75 ms as the standard asks of fast lines.
    pub fn frame_gap(&self) -> Duration {
        match self.endpoint {
            Endpoint::Tcp(_) => Duration::ZERO,
            _ => (self.wire_time(7) / 2).max(Duration::from_micros(1750)),
        }
    }
}
