//! Asks whether anything answers at an address.

use std::time::Duration;

use crate::{
    meter::SURVEY_PAUSE,
    modbus::{Block, BusError, Framing, Master, Table, Target},
    model::Result,
};

/// Many meters have one of these, and a refusal shows that something is there just as well.
pub const RTU_PROBES: [Block; 2] = [
    Block {
        table: Table::Holding,
        start: 0x1000,
        count: 2,
    },
    Block {
        table: Table::Input,
        start: 0,
        count: 2,
    },
];
pub const ASCII_PROBE: Block = Block {
    table: Table::Holding,
    start: 0xFE00,
    count: 0x41,
};
const ASCII_REQUEST_LENGTH: usize = 17;
const ASCII_REPLY_LENGTH: usize = 271;
const GATEWAY_HAS_NO_PATH: u8 = 10;
const CONNECTION_RETRIES: u8 = 8;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProbeResult {
    Nothing,
    Garbage,
    /// To a read of this.
    Reply(Block),
}

/// In ASCII mode there is only one request, which takes the place of `block`.
pub async fn probe(
    master: &mut Master,
    address: u8,
    framing: Framing,
    block: Block,
    wait: Duration,
) -> Result<ProbeResult> {
    let target = Target {
        address,
        framing,
        timeout: wait,
        pause: SURVEY_PAUSE,
        probes: if framing == Framing::Ascii {
            [ASCII_PROBE; 2]
        } else {
            RTU_PROBES
        },
    };
    let mut tries = 0..CONNECTION_RETRIES;
    let outcome = loop {
        let outcome = match framing {
            Framing::Rtu => master.read(&target, block, wait).await,
            Framing::Ascii => probe_ascii(master, &target).await,
        };
        if !matches!(outcome, Err(BusError::Connection(_))) || tries.next().is_none() {
            break outcome;
        }
    };
    match outcome {
        Err(BusError::Timeout | BusError::Exception(GATEWAY_HAS_NO_PATH)) => {
            Ok(ProbeResult::Nothing)
        }
        Err(BusError::Crc) => Ok(ProbeResult::Garbage),
        Ok(_) | Err(BusError::Exception(_)) => Ok(ProbeResult::Reply(block)),
        Err(error) => Err(error.into()),
    }
}

/// The reply takes seconds on a slow line, so it is waited for only if it has begun.
async fn probe_ascii(master: &mut Master, target: &Target) -> Result<Vec<u16>, BusError> {
    // Connecting to a gateway takes its own time, and a serial port is where the slow lines are.
    if !master.line().endpoint.is_serial() {
        return master.read(target, ASCII_PROBE, target.timeout).await;
    }
    let begun_by =
        target.pause + master.line().wire_time(ASCII_REQUEST_LENGTH + 1) + target.timeout;
    master.start_trace();
    let outcome =
        tokio::time::timeout(begun_by, master.read(target, ASCII_PROBE, target.timeout)).await;
    let trace = master.take_trace();
    let bytes = |direction| {
        trace
            .iter()
            .rev()
            .find_map(|line| line.strip_prefix(direction))
    };
    match outcome {
        Ok(outcome) => outcome,
        Err(_) if bytes('<').is_none() || bytes('<') == bytes('>') => Err(BusError::Timeout),
        Err(_) => {
            tokio::time::sleep(master.line().wire_time(ASCII_REPLY_LENGTH)).await;
            master.read(target, ASCII_PROBE, target.timeout).await
        }
    }
}
