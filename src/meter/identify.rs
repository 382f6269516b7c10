//! Tells which built-in profile a meter fits, by reading only.

use std::{ops::RangeInclusive, time::Duration};

use super::{ByteOrder, Field, Profile, Registers, catalog, plan};
use crate::{
    modbus::{Block, BusError, Framing, Master, Table, Target},
    model::Named,
};

/// What a meter on a live supply shows. Registers read under the wrong profile or byte order rarely do.
const MAINS: [(&str, RangeInclusive<f64>); 4] = [
    ("frequency_hz", 45.0..=65.0),
    ("voltage_l1_v", 40.0..=500_000.0),
    ("voltage_l2_v", 40.0..=500_000.0),
    ("voltage_l3_v", 40.0..=500_000.0),
];

pub struct Identified {
    pub profile: Profile,
    /// Set where an Elcontrol is in IEEE mode.
    pub byte_order: Option<ByteOrder>,
    /// Why this may be wrong.
    pub doubts: Vec<String>,
}

/// How well a profile fits; the fields are in order of weight.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Evidence {
    mains_values: usize,
    /// Some devices answer 0 for any register, so a check that passes on 0 proves little.
    checks_a_value: bool,
    /// A variant has its parent's checks and more.
    checks: usize,
}

impl Identified {
    /// The silence before a request that is long enough for every built-in profile.
    pub const PAUSE: Duration = Duration::from_millis(30);

    /// The lines of a `[[meter]]` table that select it.
    pub fn settings(&self) -> Vec<String> {
        let encoding = self.byte_order.into_iter().flat_map(|order| {
            [
                "encoding = \"ieee\"".to_owned(),
                format!("byte_order = \"{order}\""),
            ]
        });
        std::iter::once(format!("profile = \"{}\"", self.profile.name))
            .chain(encoding)
            .collect()
    }

    /// Of the profiles with this framing that fail no identity check, the one with the best evidence.
    pub async fn ask(
        master: &mut Master,
        address: u8,
        framing: Framing,
        wait: Duration,
    ) -> Result<Option<Self>, BusError> {
        let mut survey = Survey {
            master,
            address,
            wait,
            known: Known::default(),
        };
        let mut fitting = Vec::new();
        let profiles = catalog::names().filter_map(|name| catalog::built_in(name).ok());
        for profile in profiles.filter(|profile| profile.framing == framing) {
            let orders = ByteOrder::ALL
                .iter()
                .copied()
                .filter(|_| profile.has_ieee_mode())
                .map(Some);
            for byte_order in std::iter::once(None).chain(orders) {
                let profile =
                    byte_order.map_or_else(|| profile.clone(), |order| profile.in_ieee_mode(order));
                if let Some(evidence) = survey.evidence(&profile).await? {
                    fitting.push((
                        evidence,
                        Self {
                            profile,
                            byte_order,
                            doubts: Vec::new(),
                        },
                    ));
                }
            }
        }
        Ok(choose(fitting, survey.known.unanswered))
    }
}

/// [`Identified::ask`] in Modbus RTU.
pub async fn identify(
    master: &mut Master,
    address: u8,
    wait: Duration,
) -> Result<Option<Identified>, BusError> {
    Identified::ask(master, address, Framing::Rtu, wait).await
}

fn choose(fitting: Vec<(Evidence, Identified)>, unanswered: usize) -> Option<Identified> {
    let best = fitting.iter().map(|(evidence, _)| *evidence).max()?;
    let mut equals = fitting
        .into_iter()
        .filter(|(evidence, _)| *evidence == best)
        .map(|(_, found)| found);
    let mut found = equals.next()?;
    found
        .doubts
        .extend(equals.map(|other| format!("this fits as well: {}", other.settings().join(", "))));
    if best.mains_values == 0 && !best.checks_a_value {
        found.doubts.push(
            "it shows no voltage or frequency, so this is a guess; scan again with the supply on"
                .into(),
        );
    }
    if unanswered > 0 {
        found.doubts.push(format!(
            "{unanswered} of the reads got no clear answer, so it may be another variant; scan again with a longer --timeout"
        ));
    }
    Some(found)
}

/// Asks for each register once.
struct Survey<'a> {
    master: &'a mut Master,
    address: u8,
    wait: Duration,
    known: Known,
}

#[derive(Default)]
struct Known {
    registers: Registers,
    missing: Vec<Block>,
    /// Tables whose function the meter lacks.
    ignored: Vec<Table>,
    /// How many of the missing blocks were not refused outright.
    unanswered: usize,
}

impl Survey<'_> {
    async fn evidence(&mut self, profile: &Profile) -> Result<Option<Evidence>, BusError> {
        let mut evidence = Evidence {
            mains_values: 0,
            checks_a_value: false,
            checks: profile.identity.len(),
        };
        for check in &profile.identity {
            if !self.fetch(profile, &check.field).await?
                || check.verify(&self.known.registers).is_err()
            {
                return Ok(None);
            }
            let is_compared = !check.is.is_empty() || check.between.is_some();
            evidence.checks_a_value |=
                is_compared && self.value(&check.field).is_some_and(|value| value >= 1.0);
        }
        if evidence.checks == 0 {
            return Ok(None);
        }
        for (name, usual) in MAINS {
            if let Some(channel) = profile.channels.iter().find(|channel| channel.name == name)
                && self.fetch(profile, &channel.field).await?
                && self
                    .value(&channel.field)
                    .is_some_and(|value| usual.contains(&value))
            {
                evidence.mains_values += 1;
            }
        }
        Ok(Some(evidence))
    }

    fn value(&self, field: &Field) -> Option<f64> {
        Some(field.decode(&self.known.registers, None).ok()??.to_f64())
    }

    /// Says whether the meter has the field's registers.
    async fn fetch(&mut self, profile: &Profile, field: &Field) -> Result<bool, BusError> {
        const TRIES: usize = 2;
        let Self {
            master,
            address,
            wait,
            known,
        } = self;
        let target = Target {
            timeout: *wait,
            pause: Identified::PAUSE,
            ..profile.target(*address, master.line())
        };
        let reads = plan(
            std::iter::once(field.block()),
            profile,
            &target,
            master.line(),
        );
        let block = reads.first().copied().unwrap_or(field.block());
        if known.registers.get(block).is_some() {
            return Ok(true);
        } else if known.missing.contains(&block) || known.ignored.contains(&block.table) {
            return Ok(false);
        }
        for tries_left in (0..TRIES).rev() {
            match master.read(&target, block, *wait).await {
                Ok(words) => {
                    known.registers.insert(block, words);
                    return Ok(true);
                }
                Err(error) if error.is_of_the_port() => return Err(error),
                Err(error) if error.is_refusal() => {
                    known
                        .ignored
                        .extend((error == BusError::Exception(1)).then_some(block.table));
                    break;
                }
                Err(_) => known.unanswered += usize::from(tries_left == 0),
            }
        }
        known.missing.push(block);
        Ok(false)
    }
}
