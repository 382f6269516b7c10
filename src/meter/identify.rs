//! Tells which built-in profiles a meter fits, by reading only.

use std::{collections::HashMap, time::Duration};

use super::{
    Blank, ByteOrder, Candidate, Profile, Registers, Scaling,
    candidate::{Ranking, SAMPLE, rank},
    catalog,
    plan::read_for,
    sunspec::{self, Step},
};
use crate::{
    modbus::{Block, BusError, Master, Table, Target},
    model::Named,
};

/// The silence before a request that is long enough for every built-in profile.
pub const SURVEY_PAUSE: Duration = Duration::from_millis(30);
/// If so many of the sample's first values are all blank, the rest is not read.
const FIRST_LOOK: usize = 3;
/// A meter that has left so many reads unanswered ignores what it lacks, and is asked nothing twice.
const MOST_SECOND_TRIES: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    Everything,
    /// Only the models that can be told for certain, which takes a third of the requests.
    Recognisable,
}

pub struct Identified {
    pub best: Candidate,
    pub rivals: Vec<Candidate>,
    /// By its model code, or by checks that stand in for one.
    pub is_recognised: bool,
    /// Why this may be wrong.
    pub doubts: Vec<String>,
}

/// No profile fits.
pub struct Unknown {
    pub blank: Option<Blank>,
}

/// Tries the profiles with the target's framing, and waits up to its timeout for each reply.
pub async fn identify(
    master: &mut Master,
    target: &Target,
    reach: Reach,
) -> Result<Result<Identified, Unknown>, BusError> {
    let mut survey = Survey {
        master,
        target: Target {
            pause: target.pause.max(SURVEY_PAUSE),
            ..target.clone()
        },
        replies: HashMap::new(),
        lacking: Vec::new(),
        unanswered: Vec::new(),
    };
    let mut candidates = survey.try_each(Profile::has_model_code).await?;
    let is_certain = |it: &Candidate| it.has_code && it.shows_mains() && it.is_sound();
    if !candidates.iter().any(is_certain) {
        let is_within_reach =
            |profile: &Profile| reach == Reach::Everything || profile.has_telling_checks();
        let rest = survey.try_each(|profile| !profile.has_model_code() && is_within_reach(profile));
        candidates.extend(rest.await?);
    }
    let blank = Blank::of(survey.replies.values().flatten().flatten());
    Ok(match rank(candidates).filter(|_| blank.is_none()) {
        Some(ranking) => Ok(survey.judge(ranking)),
        None => Err(Unknown { blank }),
    })
}

/// Asks for each block once.
struct Survey<'a> {
    master: &'a mut Master,
    target: Target,
    /// By the very block, since some meters show their code only in a read of that one register.
    replies: HashMap<Block, Option<Vec<u16>>>,
    /// Tables whose function the meter lacks.
    lacking: Vec<Table>,
    /// The blocks that were neither answered nor refused.
    unanswered: Vec<Block>,
}

impl Survey<'_> {
    async fn try_each(
        &mut self,
        is_wanted: impl Fn(&Profile) -> bool,
    ) -> Result<Vec<Candidate>, BusError> {
        let mut candidates = Vec::new();
        for name in catalog::names() {
            let Ok(profile) = catalog::built_in(name) else {
                continue;
            };
            if profile.framing != self.target.framing || !is_wanted(&profile) {
                continue;
            }
            let orders = if profile.has_ieee_mode() {
                ByteOrder::ALL
            } else {
                &[]
            };
            for &order in orders {
                candidates.extend(
                    self.try_one(profile.in_ieee_mode(order), Some(order))
                        .await?,
                );
            }
            candidates.extend(self.try_one(profile, None).await?);
        }
        // Among equals, BCD is an Elcontrol's usual mode.
        candidates.sort_by_key(|candidate| candidate.byte_order);
        Ok(candidates)
    }

    async fn try_one(
        &mut self,
        profile: Profile,
        byte_order: Option<ByteOrder>,
    ) -> Result<Option<Candidate>, BusError> {
        let placed = match profile.is_sunspec {
            true => self.place(&profile).await?,
            false => Some(profile.clone()),
        };
        let Some(placed) = placed else {
            return Ok(None);
        };
        let mut has_code = profile.is_sunspec;
        let mut checks = Vec::from_iter(&placed.identity);
        checks.sort_by_key(|check| check.is_optional);
        for check in checks {
            let registers = self.fetch(&placed, &[check.block()]).await?;
            match check.verify(&registers) {
                Ok(()) => has_code |= check.is_model_code() && registers.blank().is_none(),
                Err(_) if check.is_optional => {}
                Err(_) => return Ok(None),
            }
        }
        let sample = Vec::from_iter(
            SAMPLE
                .iter()
                .filter_map(|name| Some((*name, placed.channel(name)?))),
        );
        let mut wanted = Vec::from_iter(sample.iter().flat_map(|(_, it)| it.field.blocks()));
        let first_look = self
            .fetch(&placed, &wanted[..wanted.len().min(FIRST_LOOK)])
            .await?;
        if !has_code && (first_look.is_empty() || first_look.blank().is_some()) {
            return Ok(None);
        }
        wanted.extend(placed.scaling_blocks());
        let registers = self.fetch(&placed, &wanted).await?;
        let factors = Scaling::decode(&placed, &registers, None).factors();
        let mut values = Vec::new();
        let mut has_nonsense = false;
        for (name, channel) in sample {
            match placed.value(channel, &registers, factors) {
                Ok(value) => values.extend(value.map(|value| (name, value))),
                Err(_) => has_nonsense = true,
            }
        }
        Ok(Some(Candidate {
            profile,
            byte_order,
            has_code,
            values,
            has_nonsense,
        }))
    }

    async fn place(&mut self, profile: &Profile) -> Result<Option<Profile>, BusError> {
        let mut registers = Registers::default();
        loop {
            match sunspec::next_step(&registers, 0) {
                Step::Read(block) => match self.read(block).await? {
                    Some(words) => registers.insert(block, words),
                    None => registers.refuse(block),
                },
                Step::Found(layout) => return Ok(layout.apply(profile).ok()),
                Step::NotSunSpec | Step::NoMeter => return Ok(None),
            }
        }
    }

    async fn fetch(&mut self, profile: &Profile, values: &[Block]) -> Result<Registers, BusError> {
        let mut registers = Registers::default();
        for &value in values {
            let read = read_for(value, profile);
            match self.read(read).await? {
                Some(words) => registers.insert(read, words),
                None => registers.refuse(value),
            }
        }
        Ok(registers)
    }

    /// None if the meter does not have it.
    async fn read(&mut self, block: Block) -> Result<Option<Vec<u16>>, BusError> {
        if let Some(known) = self.replies.get(&block) {
            return Ok(known.clone());
        } else if self.lacking.contains(&block.table) {
            return Ok(None);
        }
        let mut may_try_again = self.unanswered.len() < MOST_SECOND_TRIES;
        let reply = loop {
            match self
                .master
                .read(&self.target, block, self.target.timeout)
                .await
            {
                Ok(words) => break Some(words),
                Err(error @ BusError::Port(_)) => return Err(error),
                Err(error) if error.is_refusal() => {
                    self.lacking
                        .extend((error == BusError::Exception(1)).then_some(block.table));
                    break None;
                }
                Err(_) if may_try_again => may_try_again = false,
                Err(error @ BusError::Connection(_)) => return Err(error),
                Err(_) => {
                    self.unanswered.push(block);
                    break None;
                }
            }
        };
        self.replies.insert(block, reply.clone());
        Ok(reply)
    }

    fn judge(&self, Ranking { best, rivals }: Ranking) -> Identified {
        let is_recognised =
            rivals.is_empty() && (best.has_code || best.profile.has_telling_checks());
        let mut doubts = Vec::new();
        if !rivals.is_empty() {
            let names = Vec::from_iter(rivals.iter().map(Candidate::name));
            doubts.push(format!(
                "compare its nameplate and display, since these fit as well: {}",
                names.join(", ")
            ));
        } else if !is_recognised {
            doubts.push("it tells no model code, so it may be another with these registers; compare its values with its display".to_owned());
        }
        if !best.shows_mains() && !best.has_code {
            doubts.push("it shows no voltage or frequency, so this is a guess; if it measures them, scan again with the supply on".to_owned());
        }
        if !best.is_sound() {
            doubts.push("some of its values make no sense under this profile".to_owned());
        }
        // A model code leaves open only the variants of that model.
        let is_variant = |profile: &Profile| profile.parent.as_ref() == Some(&best.profile.name);
        let has_variants = || catalog::all().is_ok_and(|all| all.iter().any(is_variant));
        if !self.unanswered.is_empty() && (!best.has_code || has_variants()) {
            doubts.push(format!(
                "{} of the reads got no clear answer, so it may be another variant; scan again with a longer --timeout",
                self.unanswered.len()
            ));
        }
        Identified {
            best,
            rivals,
            is_recognised,
            doubts,
        }
    }
}
