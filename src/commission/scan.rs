//! Finds the meters on a bus about which nothing is known. It sends nothing but reads.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use crate::{
    meter::{Candidate, Device, Identified, Reach, SURVEY_PAUSE, Unknown, identify},
    modbus::{
        Block, BusError, Direction, Endpoint, Framing, LineSettings, Master, Opener, Parity, Table,
        Target,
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
/// Many meters have one of these, and a refusal shows that something is there just as well.
const RTU_PROBES: [Block; 2] = [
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
const ASCII_PROBE: Block = Block {
    table: Table::Holding,
    start: 0xFE00,
    count: 0x41,
};
const ASCII_REQUEST_LENGTH: usize = 17;
const ASCII_REPLY_LENGTH: usize = 271;
const GATEWAY_HAS_NO_PATH: u8 = 10;
const CONNECTION_RETRIES: u8 = 2;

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

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ProbeResult {
    Nothing,
    Garbage,
    /// To a read of this.
    Reply(Block),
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
            "Looking for the baud rate and parity, likeliest first",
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

/// In ASCII mode there is only one request, which takes the place of `block`.
async fn probe(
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
mod tests {
    use std::pin::Pin;

    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;
    use crate::{
        meter::{ByteOrder, Profile, catalog},
        modbus::Link,
        schedule::SystemClock,
        sim::{Line, SimMeter},
    };

    /// Meters that hear only their own baud rate and data bits, and whose replies need the right parity.
    struct Wire {
        meters: Line,
        speaks: (u32, Parity, u8),
    }

    impl Opener for Wire {
        fn open<'a>(
            &'a self,
            line: &'a LineSettings,
        ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>> {
            let (near, mut far) = tokio::io::duplex(1024);
            let meters = self.meters.clone();
            let is_heard = (line.baud, line.data_bits) == (self.speaks.0, self.speaks.2);
            let is_understood = is_heard && line.parity == self.speaks.1;
            tokio::spawn(async move {
                if is_understood {
                    return meters.serve(far, false).await;
                }
                while far.read(&mut [0; 64]).await? > 0 {
                    far.write_all(if is_heard { &[0xF8; 7] } else { &[] })
                        .await?;
                }
                Ok(())
            });
            Box::pin(async { Ok(Link::new(near)) })
        }
    }

    async fn scan(
        address: u8,
        profile: Profile,
        speaks: (u32, Parity, u8),
    ) -> Result<Vec<Finding>> {
        let meters = Line::new(
            vec![SimMeter::new(address, Arc::new(profile))],
            Arc::new(SystemClock),
        );
        Scan {
            endpoint: Endpoint::Serial("/dev/test".into()),
            baud: None,
            parity: None,
            stop_bits: None,
            echo: false,
            direction: Direction::Auto,
            addresses: &Vec::from_iter(1..=32),
            timeout: None,
            opener: Arc::new(Wire { meters, speaks }),
            progress: &|_| {},
        }
        .run()
        .await
    }

    #[tokio::test(start_paused = true)]
    async fn the_baud_rate_parity_and_framing_are_found() {
        for (name, speaks) in [
            ("eastron-sdm120", (2400, Parity::None, 8)),
            ("npm-tariff", (38400, Parity::Odd, 8)),
            ("elcontrol-vip-energy", (1200, Parity::Even, 7)),
        ] {
            let found = scan(17, catalog::built_in(name).unwrap(), speaks)
                .await
                .unwrap();
            let [
                Finding {
                    address: 17,
                    line,
                    meter: Some(meter),
                    doubts,
                },
            ] = &found[..]
            else {
                panic!("{name}")
            };
            assert_eq!(
                (
                    meter.best.profile.name.as_str(),
                    (line.baud, line.parity, line.data_bits)
                ),
                (name, speaks)
            );
            assert_eq!(doubts, &[""; 0]);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn every_byte_order_of_an_elcontrol_is_told() {
        for &order in ByteOrder::ALL {
            let profile = catalog::built_in("elcontrol-star3")
                .unwrap()
                .in_ieee_mode(order);
            let found = scan(1, profile, (9600, Parity::None, 8)).await.unwrap();
            let meter = found[0].meter.as_ref().unwrap();
            assert_eq!(
                (meter.best.profile.name.as_str(), meter.best.byte_order),
                ("elcontrol-star3", Some(order))
            );
        }
    }

    #[tokio::test(start_paused = true)]
    async fn garbage_is_told_from_silence() {
        for (speaks, advice) in [
            ((9600, Parity::None, 8), "garbled"),
            ((300, Parity::None, 8), "Check the meter's power"),
        ] {
            let failure = scan(99, catalog::built_in("npm").unwrap(), speaks)
                .await
                .err()
                .unwrap();
            assert!(failure.message.contains(advice), "{failure}");
        }
    }
}
