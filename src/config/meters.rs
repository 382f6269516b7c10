//! `[[bus]]` and `[[meter]]`.

use std::{collections::HashMap, path::Path, sync::Arc, time::Duration};

use super::{Tree, names};
use crate::{
    document::{Entry, Section},
    meter::{ByteOrder, Encoding, Profile, catalog},
    modbus::{Direction, Endpoint, Framing, LineSettings, Parity, Target},
    model::{Exact, Result},
};

const BUS_KEYS: &[&str] = &[
    "name",
    "port",
    "baud",
    "parity",
    "data_bits",
    "stop_bits",
    "retries",
    "echo",
    "direction",
    "timeout",
    "pause",
];
const METER_KEYS: &[&str] = &[
    "name",
    "label",
    "bus",
    "address",
    "profile",
    "max_kw",
    "max_m3_per_hour",
    "rollover_kwh",
    "encoding",
    "byte_order",
    "check_identity",
    "timeout",
    "pause",
    "serial",
    "parent",
    "from",
    "to",
    "was",
    "rest_of",
    "sum",
];
const MOST_METERS: usize = 5000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bus {
    pub name: String,
    pub line: LineSettings,
    pub retries: u8,
    timing: Timing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Timing {
    timeout: Option<Duration>,
    pause: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Meter {
    pub name: String,
    pub label: Option<String>,
    /// None for a meter that is fed by `import`.
    pub wiring: Option<Wiring>,
    pub limits: CounterLimits,
    /// As the user gives it.
    pub serial: Option<String>,
    /// It is worked out from other meters.
    pub is_virtual: bool,
}

impl Meter {
    /// Whether `told` is not the configured serial number. A plate may show zeros and dashes that a register lacks.
    pub fn contradicts(&self, told: &str) -> bool {
        let bare = |serial: &str| {
            let signs = serial.chars().filter(|sign| sign.is_alphanumeric());
            String::from_iter(signs.skip_while(|sign| *sign == '0')).to_lowercase()
        };
        self.serial
            .as_ref()
            .is_some_and(|own| bare(own) != bare(told))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wiring {
    pub bus: String,
    pub profile: Arc<Profile>,
    pub target: Target,
}

/// What the user says that a meter's counters can do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct CounterLimits {
    pub max_kw: Option<Exact>,
    pub max_m3_per_hour: Option<Exact>,
    pub rollover: Option<Exact>,
    /// From the profile: what the model can carry without transformers, where its ratios are 1.
    #[serde(default)]
    pub direct_kw: Option<Exact>,
}

/// Meters of one kind share one profile in memory.
type Profiles = HashMap<(String, Option<ByteOrder>, bool), Arc<Profile>>;

pub fn read(root: &Section<'_>, folder: &Path) -> Result<(Vec<Bus>, Vec<Meter>, Tree)> {
    let bus_sections = root.each("bus", BUS_KEYS)?;
    let meter_sections = root.each("meter", METER_KEYS)?;
    if let Some(extra) = meter_sections.get(MOST_METERS) {
        return Err(extra.place().error(format!(
            "one logger takes at most {MOST_METERS} meters; split them over several"
        )));
    }
    names::require_unique(&bus_sections)?;
    names::require_unique(&meter_sections)?;
    let mut buses: Vec<Bus> = Vec::new();
    for section in &bus_sections {
        let bus = bus(section, folder)?;
        if let Some(other) = buses
            .iter()
            .find(|other| same_device(&other.line.endpoint, &bus.line.endpoint))
        {
            return Err(section.need("port")?.error(format!(
                "bus {:?} already uses this port; put all its meters on one bus",
                other.name
            )));
        }
        buses.push(bus);
    }
    let mut profiles = Profiles::new();
    let mut addresses = HashMap::new();
    let mut meters = Vec::new();
    for section in &meter_sections {
        let meter = meter(section, &buses, folder, &mut profiles)?;
        if let Some(wiring) = &meter.wiring
            && let Some(other) = addresses.insert(
                (wiring.bus.clone(), wiring.target.address),
                meter.name.clone(),
            )
        {
            return Err(section.need("address")?.error(format!(
                "meter {other:?} already has this address on bus {:?}; give each its own",
                wiring.bus
            )));
        }
        meters.push(meter);
    }
    for (bus, section) in buses.iter_mut().zip(&bus_sections) {
        let mut framings = meters
            .iter()
            .filter_map(|meter| meter.wiring.as_ref())
            .filter(|wiring| wiring.bus == bus.name)
            .map(|wiring| wiring.target.framing)
            .peekable();
        if framings.peek().is_some()
            && framings.all(|framing| framing == Framing::Ascii)
            && section
                .get("data_bits")
                .or(section.get("stop_bits"))
                .is_none()
        {
            bus.line.data_bits = 7;
            bus.line.stop_bits = 2;
        }
    }
    let tree = Tree::read(&meter_sections, &meters)?;
    Ok((buses, meters, tree))
}

fn same_device(a: &Endpoint, b: &Endpoint) -> bool {
    let (Endpoint::Serial(a), Endpoint::Serial(b)) = (a, b) else {
        return false;
    };
    a == b
        || a.canonicalize()
            .is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

fn timing(section: &Section<'_>) -> Result<Timing> {
    Ok(Timing {
        timeout: section.maybe("timeout", |entry| {
            entry.duration(Duration::from_millis(10)..=Duration::from_secs(60))
        })?,
        pause: section.maybe("pause", |entry| {
            entry.duration(Duration::ZERO..=Duration::from_secs(10))
        })?,
    })
}

fn bus(section: &Section<'_>, folder: &Path) -> Result<Bus> {
    let endpoint = match section.need("port")?.parsed()? {
        Endpoint::Serial(path) => Endpoint::Serial(folder.join(path)),
        socket => socket,
    };
    let direction = section.or("direction", Direction::Auto, Entry::parsed)?;
    if direction != Direction::Auto && !endpoint.is_serial() {
        section.forbid(
            &["direction"],
            "a gateway switches its line itself; remove this",
        )?;
    }
    let line = LineSettings {
        endpoint,
        baud: section.or("baud", LineSettings::DEFAULT_BAUD, |entry| {
            entry.integer(300..=921_600)
        })?,
        parity: section.or("parity", Parity::None, Entry::parsed)?,
        data_bits: section.or("data_bits", 8, |entry| entry.integer(7..=8))?,
        stop_bits: section.or("stop_bits", 1, |entry| entry.integer(1..=2))?,
        echo: section.or("echo", false, Entry::flag)?,
        direction,
    };
    let retries = section.or("retries", 2, |entry| entry.integer(0..=10))?;
    Ok(Bus {
        name: names::label(section.need("name")?)?,
        line,
        retries,
        timing: timing(section)?,
    })
}

fn meter(
    section: &Section<'_>,
    buses: &[Bus],
    folder: &Path,
    profiles: &mut Profiles,
) -> Result<Meter> {
    let is_virtual = section.get("rest_of").or(section.get("sum")).is_some();
    if is_virtual {
        section.forbid(
            &[
                "bus",
                "profile",
                "max_kw",
                "max_m3_per_hour",
                "rollover_kwh",
                "serial",
                "was",
            ],
            "a meter with `rest_of` or `sum` is virtual, and has no readings; remove this",
        )?;
    }
    let wiring = section.maybe("bus", |entry| {
        let bus = names::resolve(entry, entry.text()?, "bus", buses, |bus| &bus.name)?;
        let profile = profile(section, folder, profiles)?;
        if profile.framing == Framing::Rtu && bus.line.data_bits == 7 {
            return Err(
                entry.error("Modbus RTU needs 8 data bits, but this bus has `data_bits = 7`")
            );
        }
        let own = timing(section)?;
        let usual = profile.target(address(section.need("address")?, bus)?, &bus.line);
        let target = Target {
            timeout: own.timeout.or(bus.timing.timeout).unwrap_or(usual.timeout),
            pause: own.pause.or(bus.timing.pause).unwrap_or(usual.pause),
            ..usual
        };
        Ok(Wiring {
            bus: bus.name.clone(),
            profile,
            target,
        })
    })?;
    if wiring.is_none() {
        section.forbid(
            &["address", "timeout", "pause", "check_identity"],
            "a meter without `bus` is never polled; add `bus`, or remove this",
        )?;
        section.maybe("profile", |_| profile(section, folder, profiles))?;
    }
    let direct_kw = wiring.as_ref().and_then(|wiring| wiring.profile.direct_kw);
    Ok(Meter {
        name: names::name(section.need("name")?)?,
        label: section.maybe("label", Entry::string)?,
        wiring,
        serial: section.maybe("serial", names::label)?,
        is_virtual,
        limits: CounterLimits {
            max_kw: section.maybe("max_kw", Entry::positive)?,
            max_m3_per_hour: section.maybe("max_m3_per_hour", Entry::positive)?,
            rollover: section.maybe("rollover_kwh", Entry::positive)?,
            direct_kw,
        },
    })
}

fn address(entry: Entry<'_>, bus: &Bus) -> Result<u8> {
    match entry.integer(0..=255)? {
        0 if !bus.line.endpoint.has_unit_zero() => Err(entry.error(
            "0 is a meter only over tcp://, and here it is a broadcast, which no meter answers; \
             give the meter's own address, from 1 to 255",
        )),
        address => Ok(address),
    }
}

fn profile(section: &Section<'_>, folder: &Path, profiles: &mut Profiles) -> Result<Arc<Profile>> {
    let entry = section.need("profile")?;
    let order = match (
        section.or("encoding", Encoding::Bcd, Entry::parsed)?,
        section.get("byte_order"),
    ) {
        (Encoding::Bcd, None) => None,
        (Encoding::Ieee, Some(order)) => Some(order.parsed::<ByteOrder>()?),
        (Encoding::Bcd, Some(order)) => {
            return Err(
                order.error("it applies only with encoding = \"ieee\"; add that, or remove this")
            );
        }
        (Encoding::Ieee, None) => {
            return Err(section
                .need("encoding")?
                .error("\"ieee\" needs `byte_order`, usually \"cdab\" or \"dcba\"; `meterlog scan` finds it"));
        }
    };
    let checks_identity = section.or("check_identity", true, Entry::flag)?;
    let key = (entry.string()?, order, checks_identity);
    if let Some(profile) = profiles.get(&key) {
        return Ok(profile.clone());
    }
    let profile = catalog::find(&key.0, folder, &entry.node.place)?;
    let profile = if checks_identity {
        profile
    } else {
        profile.unchecked()
    };
    if !profile.has_ieee_mode() {
        section.forbid(
            &["encoding"],
            &format!(
                "profile {} has only one encoding; remove this",
                profile.name
            ),
        )?;
    }
    let profile = Arc::new(
        order
            .map(|order| profile.in_ieee_mode(order))
            .unwrap_or(profile),
    );
    profiles.insert(key, profile.clone());
    Ok(profile)
}
