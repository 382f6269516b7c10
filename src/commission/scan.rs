//! Finds the meters on a bus about which nothing is known. It sends nothing but reads.

mod probe;

use std::{collections::VecDeque, sync::Arc, time::Duration};

use probe::{ASCII_PROBE, ProbeResult, RTU_PROBES, probe};

use crate::{
    meter::{Candidate, Device, Identified, Reach, SURVEY_PAUSE, Unknown, identify},
    modbus::{
        Block, BusError, Direction, Endpoint, Framing, LineSettings, Master, Opener, Parity, Target,
    },
    model::{Failure, Group, Groups, Named, Result, Time, channel::ACTIVE_IMPORT},
};

/// Likeliest first.
const BAUDS: [u32; 8] = [9600, 19200, 2400, 38400, 4800, 1200, 57600, 115_200];
/// Most meters answer within this, which is all that the search for the line's settings allows.
const QUICK_WAIT: Duration = Duration::from_millis(100);
/// The Nemo's longest response, and a little.
const PATIENT_WAIT: Duration = Duration::from_millis(350);
/// A gateway does not tell its line's speed. Too low a guess only lengthens the wait for a silent meter.
const GATEWAY_BAUD: u32 = 9600;
pub const WAIT_ONCE_FOUND: Duration = Duration::from_secs(1);
/// The port is reopened for each setting, so each is tried on a few addresses at a time.
const ADDRESSES_A_TURN: usize = 4;
pub struct Scan<'a> {
    pub endpoint: Endpoint,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<u8>,
    pub echo: bool,
    pub direction: Direction,
    pub addresses: &'a [u8],
    pub timeout: Option<Duration>,
    pub opener: Arc<dyn Opener>,
    pub progress: &'a dyn Fn(Progress<'_>),
}

pub enum Progress<'a> {
    /// A part of the scan begins, which takes at most this many steps.
    Stage(&'a str, usize),
    Step(&'a str),
    Found(&'a Finding),
}

/// Something that answered.
pub struct Finding {
    pub address: u8,
    pub line: LineSettings,
    pub meter: Option<Identified>,
    /// Why it is not certain, or has no profile.
    pub doubts: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Setting {
    baud: u32,
    parity: Parity,
    stop_bits: u8,
    framing: Framing,
}

impl Scan<'_> {
    /// The meters that share the first baud rate and parity at which anything answers, by address.
    pub async fn run(&self) -> Result<Vec<Finding>> {
        let (baud, parity) = match (self.baud, self.parity) {
            (Some(baud), Some(parity)) => (baud, parity),
            _ if self.endpoint.is_serial() => self.search().await?,
            (baud, parity) => (baud.unwrap_or(GATEWAY_BAUD), parity.unwrap_or(Parity::None)),
        };
        let mut findings = Vec::<Finding>::new();
        let mut garbled = Vec::new();
        for setting in self.settings(Some(baud), Some(parity)) {
            let framing = setting.framing;
            // Few meters insist on two stop bits, and hardly any beside others that do not.
            let usual_wait = match (framing, setting.stop_bits, &findings[..]) {
                (Framing::Rtu, 2, [_, ..]) => QUICK_WAIT,
                _ => PATIENT_WAIT,
            };
            let is_taken = |address: &u8| findings.iter().any(|found| found.address == *address);
            let addresses: Vec<u8> = self
                .addresses
                .iter()
                .copied()
                .filter(|address| !is_taken(address))
                .collect();
            (self.progress)(Progress::Stage(
                &format!("Asking each address {}", self.name(setting)),
                addresses.len(),
            ));
            let mut master = self.master(setting);
            for address in addresses {
                (self.progress)(Progress::Step(&format!("address {address}")));
                match self.call(&mut master, address, framing, usual_wait).await? {
                    ProbeResult::Reply(probe) => {
                        let mut finding =
                            self.examine(&mut master, address, framing, probe).await?;
                        finding.doubts.extend(twin_of(&finding, &findings));
                        (self.progress)(Progress::Found(&finding));
                        findings.push(finding);
                    }
                    ProbeResult::Garbage => garbled.push(address),
                    ProbeResult::Nothing => {}
                }
            }
        }
        let Some(line) = findings.first().map(|found| found.line.clone()) else {
            return Err(self.nothing_found(!garbled.is_empty()));
        };
        findings.extend(garbled.into_iter().map(|address| Finding {
            address,
            line: line.clone(),
            meter: None,
            doubts: vec![BusError::Crc.to_string()],
        }));
        findings.sort_by_key(|found| found.address);
        findings.dedup_by_key(|found| found.address);
        Ok(findings)
    }

    async fn search(&self) -> Result<(u32, Parity)> {
        let mut turns = turns(&self.settings(self.baud, self.parity), self.addresses);
        let mut garbled = false;
        let steps = turns.iter().map(|(_, addresses)| addresses.len()).sum();
        (self.progress)(Progress::Stage(
            "Looking for the baud rate and parity, likeliest first; on a silent line this takes minutes",
            steps,
        ));
        while let Some((setting, addresses)) = turns.pop_front() {
            let mut master = self.master(setting);
            for &address in addresses {
                (self.progress)(Progress::Step(&format!(
                    "address {address} {}",
                    self.name(setting)
                )));
                let wait = self.timeout.unwrap_or(QUICK_WAIT);
                match probe(&mut master, address, setting.framing, RTU_PROBES[0], wait).await? {
                    ProbeResult::Reply(_) => return Ok((setting.baud, setting.parity)),
                    // A meter that understood enough to answer has this baud rate, and probably another parity.
                    ProbeResult::Garbage => {
                        turns
                            .make_contiguous()
                            .sort_by_key(|turn| (turn.0.baud, turn.1) != (setting.baud, addresses));
                        garbled = true;
                    }
                    ProbeResult::Nothing => {}
                }
            }
        }
        Err(self.nothing_found(garbled))
    }

    /// The second probe is also a second chance for a request that was lost.
    async fn call(
        &self,
        master: &mut Master,
        address: u8,
        framing: Framing,
        usual_wait: Duration,
    ) -> Result<ProbeResult> {
        let first = probe(
            master,
            address,
            framing,
            RTU_PROBES[0],
            self.timeout.unwrap_or(usual_wait),
        )
        .await?;
        if matches!(first, ProbeResult::Reply(_)) || framing == Framing::Ascii {
            return Ok(first);
        }
        Ok(first.max(
            probe(
                master,
                address,
                framing,
                RTU_PROBES[1],
                self.timeout.unwrap_or(QUICK_WAIT),
            )
            .await?,
        ))
    }

    async fn examine(
        &self,
        master: &mut Master,
        address: u8,
        framing: Framing,
        answered: Block,
    ) -> Result<Finding> {
        let target = Target {
            address,
            framing,
            timeout: self.timeout.unwrap_or_default().max(WAIT_ONCE_FOUND),
            pause: SURVEY_PAUSE,
            probes: match framing {
                Framing::Rtu => [
                    answered,
                    Block {
                        count: 2 * answered.count,
                        ..answered
                    },
                ],
                Framing::Ascii => [ASCII_PROBE; 2],
            },
        };
        let (meter, doubts) = match identify(master, &target, Reach::Everything).await? {
            Ok(meter) => {
                let tried = trial(master, &target, &meter.best).await;
                let doubts = meter.doubts.iter().cloned().chain(tried.err()).collect();
                (Some(meter), doubts)
            }
            Err(Unknown { blank: Some(blank) }) => (None, vec![format!(
                "it answers only {}, so it is no meter, or one that is just starting; scan again in a minute",
                blank.in_words()
            )]),
            Err(Unknown { blank: None }) => (None, vec![
                "it answers but fits no built-in profile; docs/profiles.md shows how to write one".to_owned(),
            ]),
        };
        Ok(Finding {
            address,
            line: master.line().clone(),
            meter,
            doubts,
        })
    }

    fn master(&self, setting: Setting) -> Master {
        let line = LineSettings {
            endpoint: self.endpoint.clone(),
            baud: setting.baud,
            parity: setting.parity,
            data_bits: if setting.framing == Framing::Ascii {
                7
            } else {
                8
            },
            stop_bits: setting.stop_bits,
            echo: self.echo,
            direction: self.direction,
        };
        Master::new(line, self.opener.clone())
    }

    fn name(&self, setting: Setting) -> String {
        let mode = match (setting.framing, setting.stop_bits) {
            (Framing::Ascii, _) => ", in ASCII mode",
            (_, 2) => ", 2 stop bits",
            _ => "",
        };
        match &self.endpoint {
            Endpoint::Serial(_) => {
                format!("at {} baud, parity {}{mode}", setting.baud, setting.parity)
            }
            gateway => format!("at {gateway}{mode}"),
        }
    }

    fn nothing_found(&self, garbled: bool) -> Failure {
        let mut steps = vec![match garbled {
            true => {
                "Something answers, but garbled: check that A and B are not swapped, that no two meters share an address, and the termination."
            }
            false => {
                "Check the meter's power, and swap the wires A and B, which makers label differently."
            }
        }];
        steps.push("Look up the meter's address in its menu, or try --addresses 1-255.");
        steps.extend(match &self.endpoint {
            Endpoint::Serial(_) => [
                "Look up its baud rate and parity too, and give them with --baud and --parity.",
                "On a Pi HAT, try --direction kernel, rts or rts-inverted, and turn the serial console off.",
            ],
            Endpoint::Tcp(_) => [
                "A meter with its own Ethernet port may answer only at --addresses 0,255.",
                "Set a gateway's baud rate and parity to the meter's. If it is in transparent mode, use rtu+tcp://.",
            ],
            Endpoint::RtuOverTcp(_) => [
                "Set the gateway's baud rate and parity to the meter's.",
                "If the gateway is in Modbus TCP mode, use tcp://.",
            ],
        });
        steps.push("For a slow meter or network, try --timeout 3s.");
        Failure::runtime(format!(
            "found no meter on {}. What to try:\n  - {}",
            self.endpoint,
            steps.join("\n  - ")
        ))
    }

    /// Likeliest first: RTU before ASCII, no parity before even and odd, and one stop bit before two.
    fn settings(&self, baud: Option<u32>, parity: Option<Parity>) -> Vec<Setting> {
        let bauds = baud.map_or(BAUDS.to_vec(), |baud| vec![baud]);
        let parities = parity.map_or(Parity::ALL.to_vec(), |parity| vec![parity]);
        let mut ranked = Vec::new();
        for (&parity, parity_rank) in parities.iter().zip([1, 2, 5]) {
            let mut modes = vec![(Framing::Rtu, self.stop_bits.unwrap_or(1), 1)];
            if parity == Parity::None && self.stop_bits.is_none() && self.endpoint.is_serial() {
                modes.push((Framing::Rtu, 2, 3));
            }
            // Modbus TCP has a framing of its own.
            if !matches!(self.endpoint, Endpoint::Tcp(_)) {
                modes.push((Framing::Ascii, 2, 5));
            }
            for (framing, stop_bits, mode_rank) in modes {
                for (&baud, baud_rank) in bauds.iter().zip(1..) {
                    let setting = Setting {
                        baud,
                        parity,
                        stop_bits,
                        framing,
                    };
                    ranked.push((mode_rank * parity_rank * baud_rank, setting));
                }
            }
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.into_iter().map(|(_, setting)| setting).collect()
    }
}

/// Many meters with an Ethernet port answer at every address.
fn twin_of(finding: &Finding, earlier: &[Finding]) -> Option<String> {
    /// What a large load uses while two addresses are examined.
    const MOST_KWH_APART: f64 = 0.5;
    let kwh = |finding: &Finding| {
        let kwh = finding.meter.as_ref()?.best.value(ACTIVE_IMPORT)?.to_f64();
        (kwh > 100.0 * MOST_KWH_APART && finding.line.endpoint.has_unit_zero()).then_some(kwh)
    };
    let own = kwh(finding)?;
    let is_twin =
        |other: &&Finding| kwh(other).is_some_and(|kwh| (kwh - own).abs() <= MOST_KWH_APART);
    Some(format!(
        "it shows the same counter as address {}; if it is one meter that answers at both, keep only one, or its energy is billed twice",
        earlier.iter().rfind(is_twin)?.address
    ))
}

/// Every setting with every address. A rare setting on a low address comes as soon as a usual one on a high address.
fn turns<'a>(settings: &[Setting], addresses: &'a [u8]) -> VecDeque<(Setting, &'a [u8])> {
    let mut ranked = Vec::new();
    for (&setting, setting_rank) in settings.iter().zip(1..) {
        let turns = addresses.chunks(ADDRESSES_A_TURN).zip(1..);
        ranked.extend(turns.map(|(addresses, rank)| (setting_rank * rank, (setting, addresses))));
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, turn)| turn).collect()
}

/// Reads the meter as the logger would, to know that the configuration works.
async fn trial(master: &mut Master, surveyed: &Target, meter: &Candidate) -> Result<(), String> {
    const RETRIES: u8 = 2;
    let groups = Groups::from_iter([Group::Energy, Group::Demand, Group::Live]);
    let target = Target {
        probes: meter.profile.probes,
        ..surveyed.clone()
    };
    let mut device = Device::new(String::new(), Arc::new(meter.profile.clone()), target);
    let failed = |error| format!("a full reading failed: {error}");
    let readout = device
        .read_out(master, groups, RETRIES)
        .await
        .map_err(failed)?;
    let reading = device
        .reading(&readout, "scan", groups, Time::EARLIEST, 0)
        .map_err(failed)?;
    let refused = Vec::from_iter(device.refused_channels(&readout));
    match meter.profile.warning(&reading.shape.basis) {
        Some(warning) => Err(warning.to_owned()),
        None if refused.is_empty() => Ok(()),
        None => Err(format!(
            "a full reading lacks what it refuses, so it may be a variant: {}",
            refused.join(", ")
        )),
    }
}

#[cfg(test)]
mod tests;
