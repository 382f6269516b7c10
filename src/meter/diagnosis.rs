//! Says why a meter does not fit its profile, and names the one that fits if that is certain.

use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::{MeterError, Profile, Reach, identify, readout::Stop};
use crate::{
    modbus::{Master, Target},
    model::Cause,
};

/// Finding out what a misconfigured meter is takes many requests, so the answer is kept.
const KEPT_FOR: Duration = Duration::from_secs(3600);
/// The other meters on the bus wait meanwhile.
const LONGEST_SURVEY: Duration = Duration::from_secs(6);
/// A meter that worked so lately and now tells nothing is probably starting.
const LONGEST_START: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Diagnosis {
    /// The settings that fit, and when the meter was asked.
    other_model: Option<(Option<String>, Instant)>,
    last_success: Option<Instant>,
}

impl Diagnosis {
    pub fn note_success(&mut self, now: Instant) {
        self.last_success = Some(now);
    }

    pub fn has_worked_within(&self, time: Duration) -> bool {
        self.last_success.is_some_and(|at| at.elapsed() < time)
    }

    pub async fn explain(
        &mut self,
        stop: Stop,
        master: &mut Master,
        target: &Target,
        profile: &Profile,
    ) -> MeterError {
        let may_be_starting = matches!(stop, Stop::Blank(_) | Stop::RefusesEverything);
        let (cause, symptom) = match stop {
            Stop::Failed(error) => return error,
            Stop::Misfit {
                is_refusal: true,
                symptom,
            } => (Cause::Exception, symptom),
            Stop::Misfit { symptom, .. } => (Cause::BadValue, symptom),
            Stop::Blank(blank) => (
                Cause::BadValue,
                format!("it answers only {}", blank.in_words()),
            ),
            Stop::RefusesEverything => (Cause::Exception, "it refuses every read".to_owned()),
        };
        let other = match may_be_starting && self.has_worked_within(LONGEST_START) {
            true => None,
            false => self.other_model(master, target, profile).await,
        };
        let mend = match other {
            Some(settings) => format!("it answers as another model: set {settings}, unless its adapter or address was swapped with another meter's"),
            None if may_be_starting => {
                "unless it is just starting, check `address`, and that this device is the meter".to_owned()
                    + "; `meterlog scan` tells what is there"
            }
            None => "`meterlog scan` tells which profile fits, and `check_identity = false` reads a meter that you know to be compatible".to_owned(),
        };
        MeterError::WrongProfile {
            cause,
            message: format!(
                "the meter does not fit profile {} ({symptom}); {mend}",
                profile.name
            ),
        }
    }

    async fn other_model(
        &mut self,
        master: &mut Master,
        target: &Target,
        profile: &Profile,
    ) -> Option<&str> {
        let is_outdated =
            |asked: Instant| asked.elapsed() > KEPT_FOR || Some(asked) < self.last_success;
        if self
            .other_model
            .as_ref()
            .is_none_or(|(_, asked)| is_outdated(*asked))
        {
            let survey = timeout(
                LONGEST_SURVEY,
                identify(master, target, Reach::Recognisable),
            )
            .await;
            let found = survey.ok().and_then(Result::ok).and_then(Result::ok);
            let other = found
                .filter(|found| {
                    found.is_recognised && found.best.profile.channels != profile.channels
                })
                .map(|found| found.best.settings().join(", "));
            self.other_model = Some((other, Instant::now()));
        }
        self.other_model.as_ref()?.0.as_deref()
    }
}
