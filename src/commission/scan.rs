//! Finds the meters on a bus about which nothing is known. It sends nothing but reads.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use crate::{
    meter::{Device, Identified},
    modbus::{
        Block, BusError, Endpoint, Framing, LineSettings, Master, Opener, Parity, Table, Target,
    },
    model::{Failure, Group, Groups, Named, Result, Time},
};

/// Likeliest first.
const BAUDS: [u32; 8] = [9600, 19200, 2400, 38400, 4800, 1200, 57600, 115_200];
/// Most meters answer within this, which is all that the search for the line's settings allows.
const QUICK_WAIT: Duration = Duration::from_millis(100);
/// The Nemo's longest response, and a little.
const PATIENT_WAIT: Duration = Duration::from_millis(350);
const WAIT_ONCE_FOUND: Duration = Duration::from_secs(1);
/// The port is reopened for each setting, so each is tried on a few addresses at a time.
const ADDRESSES_A_TURN: usize = 4;
/// Every built-in RTU meter has one of these. A refusal shows that something is there just as well.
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

pub struct Scan<'a> {
    pub endpoint: Endpoint,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub echo: bool,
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
    framing: Framing,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ProbeResult {
    Nothing,
    Garbage,
    Reply,
}

impl Scan<'_> {
    /// The meters that share the first baud rate and parity at which anything answers, by address.
    pub async fn run(&self) -> Result<Vec<Finding>> {
        let is_serial = matches!(self.endpoint, Endpoint::Serial(_));
        let (baud, parity) = if is_serial && (self.baud.is_none() || self.parity.is_none()) {
            self.search().await?
        } else {
            (
                self.baud.unwrap_or(LineSettings::DEFAULT_BAUD),
                self.parity.unwrap_or(Parity::None),
            )
        };
        let mut findings = Vec::<Finding>::new();
        let mut garbled = Vec::new();
        // Modbus TCP has a framing of its own.
        let framings = if matches!(self.endpoint, Endpoint::Tcp(_)) {
            &[Framing::Rtu]
        } else {
            Framing::ALL
        };
        for &framing in framings {
            let setting = Setting {
                baud,
                parity,
                framing,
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
                match self.call(&mut master, address, framing).await? {
                    ProbeResult::Reply => {
                        let finding = self.examine(&mut master, address, framing).await?;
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
        let mut turns = turns(&settings(self.baud, self.parity), self.addresses);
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
                    ProbeResult::Reply => return Ok((setting.baud, setting.parity)),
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
    ) -> Result<ProbeResult> {
        let first = probe(
            master,
            address,
            framing,
            RTU_PROBES[0],
            self.timeout.unwrap_or(PATIENT_WAIT),
        )
        .await?;
        if first == ProbeResult::Reply || framing == Framing::Ascii {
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

    async fn examine(&self, master: &mut Master, address: u8, framing: Framing) -> Result<Finding> {
        let wait = self.timeout.unwrap_or_default().max(WAIT_ONCE_FOUND);
        let meter = Identified::ask(master, address, framing, wait)
            .await
            .map_err(port_failure)?;
        let doubts = match &meter {
            Some(meter) => meter
                .doubts
                .iter()
                .cloned()
                .chain(trial(master, address, meter, wait).await.err())
                .collect(),
            None => vec![
                "it answers but fits no built-in profile; docs/profiles.md shows how to write one"
                    .to_owned(),
            ],
        };
        Ok(Finding {
            address,
            line: master.line().clone(),
            meter,
            doubts,
        })
    }

    fn master(
        &self,
        Setting {
            baud,
            parity,
            framing,
        }: Setting,
    ) -> Master {
        let (data_bits, stop_bits) = if framing == Framing::Ascii {
            (7, 2)
        } else {
            (8, 1)
        };
        let line = LineSettings {
            endpoint: self.endpoint.clone(),
            baud,
            parity,
            data_bits,
            stop_bits,
            echo: self.echo,
            direction: crate::modbus::Direction::Auto,
        };
        Master::new(line, self.opener.clone())
    }

    fn name(
        &self,
        Setting {
            baud,
            parity,
            framing,
        }: Setting,
    ) -> String {
        let mode = if framing == Framing::Ascii {
            ", in ASCII mode"
        } else {
            ""
        };
        match &self.endpoint {
            Endpoint::Serial(_) => format!("at {baud} baud, parity {parity}{mode}"),
            gateway => format!("at {gateway}{mode}"),
        }
    }

    fn nothing_found(&self, garbled: bool) -> Failure {
        let advice = if garbled {
            "something answers, but garbled; check the baud rate and parity, that A and B are not swapped, and that no two meters share an address"
        } else {
            "check the power and that A and B are not swapped, or try --addresses 1-255, --timeout 3s or other line settings"
        };
        Failure::runtime(format!("found no meter on {}: {advice}", self.endpoint))
    }
}

/// Likeliest first: RTU before ASCII, and no parity before even and odd.
fn settings(baud: Option<u32>, parity: Option<Parity>) -> Vec<Setting> {
    let bauds = baud.map_or(BAUDS.to_vec(), |baud| vec![baud]);
    let parities = parity.map_or(Parity::ALL.to_vec(), |parity| vec![parity]);
    let mut ranked = Vec::new();
    for (framing, framing_rank) in [(Framing::Rtu, 1), (Framing::Ascii, 5)] {
        for (&parity, parity_rank) in parities.iter().zip([1, 2, 5]) {
            for (&baud, baud_rank) in bauds.iter().zip(1..) {
                ranked.push((
                    framing_rank * parity_rank * baud_rank,
                    Setting {
                        baud,
                        parity,
                        framing,
                    },
                ));
            }
        }
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, setting)| setting).collect()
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
        pause: Identified::PAUSE,
        probes: RTU_PROBES,
    };
    let outcome = match framing {
        Framing::Rtu => master.read(&target, block, wait).await,
        Framing::Ascii => probe_ascii(master, &target).await,
    };
    match outcome {
        Err(BusError::Timeout | BusError::Exception(GATEWAY_HAS_NO_PATH)) => {
            Ok(ProbeResult::Nothing)
        }
        Err(BusError::Crc) => Ok(ProbeResult::Garbage),
        Ok(_) | Err(BusError::Exception(_)) => Ok(ProbeResult::Reply),
        Err(error) => Err(port_failure(error)),
    }
}

/// The reply takes seconds on a slow line, so it is waited for only if it has begun.
async fn probe_ascii(master: &mut Master, target: &Target) -> Result<Vec<u16>, BusError> {
    // Connecting to a gateway takes its own time, and a serial port is where the slow lines are.
    if !matches!(master.line().endpoint, Endpoint::Serial(_)) {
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
async fn trial(
    master: &mut Master,
    address: u8,
    meter: &Identified,
    wait: Duration,
) -> Result<(), String> {
    const RETRIES: u8 = 2;
    let groups = Groups::from_iter([Group::Energy, Group::Demand, Group::Live]);
    let target = Target {
        timeout: wait,
        pause: Identified::PAUSE,
        ..meter.profile.target(address, master.line())
    };
    let mut device = Device::new(String::new(), Arc::new(meter.profile.clone()), target);
    let readout = device.read_out(master, groups, RETRIES).await;
    let reading =
        readout.and_then(|readout| device.reading(&readout, "scan", groups, Time::EARLIEST, 0));
    let reading = reading.map_err(|error| format!("a full reading failed: {error}"))?;
    meter
        .profile
        .warning(&reading.shape.basis)
        .map_or(Ok(()), |warning| Err(warning.to_owned()))
}

fn port_failure(error: BusError) -> Failure {
    Failure::runtime(error.to_string())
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
            echo: false,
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
                    meter.profile.name.as_str(),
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
                (meter.profile.name.as_str(), meter.byte_order),
                ("elcontrol-star3", Some(order))
            );
        }
    }

    #[tokio::test(start_paused = true)]
    async fn garbage_is_told_from_silence() {
        for (speaks, advice) in [
            ((9600, Parity::None, 8), "garbled"),
            ((300, Parity::None, 8), "check the power"),
        ] {
            let failure = scan(99, catalog::built_in("npm").unwrap(), speaks)
                .await
                .err()
                .unwrap();
            assert!(failure.message.contains(advice), "{failure}");
        }
    }
}
