//! Writes to a meter. Nothing that is not safe to repeat is ever sent twice.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::MeterClient;
use crate::{
    meter::{Command, Controls, Effect, Profile, Setting},
    modbus::{BusError, Request, Target, frame},
    model::{Event, EventKind, Exact, Failure, Group, Groups, Result, Shape, Source, did_you_mean},
    recording::Change,
};

/// As the user asks for it. The logger looks it up in its own copy of the profile, so the socket carries no raw frames.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum WriteRequest {
    Reset {
        name: String,
        broadcast: bool,
    },
    Relay {
        name: String,
    },
    Set {
        name: String,
        value: String,
        save: bool,
    },
    Save,
    Revert,
}

pub enum Step<'a> {
    Command(Command),
    Set {
        setting: &'a Setting,
        value: Exact,
        save: bool,
    },
}

/// A request that the profile can carry out.
pub struct Write<'a> {
    pub summary: String,
    pub step: Step<'a>,
    controls: &'a Controls,
}

fn find<'a, T>(
    what: &str,
    wanted: &str,
    known: &'a [T],
    name: fn(&T) -> &str,
    profile: &Profile,
) -> Result<&'a T> {
    known
        .iter()
        .find(|item| name(item) == wanted)
        .ok_or_else(|| {
            Failure::input(format!(
                "profile {} has no {what} {wanted:?}; {}",
                profile.name,
                did_you_mean(wanted, known.iter().map(name))
            ))
        })
}

impl<'a> Write<'a> {
    pub fn plan(requested: &WriteRequest, profile: &'a Profile) -> Result<Self> {
        let controls = &profile.controls;
        let stored = |request: &Option<Request>, name: &str, effect| {
            let request = request.clone().ok_or_else(|| {
                Failure::input(format!(
                    "profile {} has nothing to {name}: its settings last at once",
                    profile.name
                ))
            })?;
            Ok::<_, Failure>((
                format!("{name} the changed settings"),
                Step::Command(Command {
                    name: name.to_owned(),
                    help: String::new(),
                    request,
                    effect,
                    silent: false,
                    broadcast: false,
                }),
            ))
        };
        let (summary, step) = match requested {
            WriteRequest::Save => stored(&controls.save, "save", Effect::None)?,
            WriteRequest::Revert => stored(&controls.revert, "revert", Effect::Counters)?,
            WriteRequest::Reset { name, broadcast } => {
                let command = find(
                    "reset",
                    name,
                    &controls.resets,
                    |command| &command.name,
                    profile,
                )?;
                if command.broadcast != *broadcast {
                    let why = if *broadcast {
                        "can be sent to this meter alone; leave out"
                    } else {
                        "can only be sent to every meter on the bus; to do that, add"
                    };
                    return Err(Failure::input(format!(
                        "the reset {name} {why} --broadcast"
                    )));
                }
                (
                    format!("reset {name} ({})", command.help),
                    Step::Command(command.clone()),
                )
            }
            WriteRequest::Relay { name } => (
                format!("switch relay {name}"),
                Step::Command(
                    find(
                        "relay and state",
                        name,
                        &controls.relays,
                        |command| &command.name,
                        profile,
                    )?
                    .clone(),
                ),
            ),
            WriteRequest::Set { name, value, save } => {
                let setting = find(
                    "setting",
                    name,
                    &controls.settings,
                    |setting| &setting.name,
                    profile,
                )?;
                let value = setting.parse(value).map_err(Failure::input)?;
                let lasting = if controls.save.is_none() {
                    ""
                } else if *save {
                    " and save it"
                } else {
                    " until the meter restarts"
                };
                (
                    format!("set {name} to {}{lasting}", setting.in_words(value)),
                    Step::Set {
                        setting,
                        value,
                        save: *save,
                    },
                )
            }
        };
        Ok(Self {
            summary,
            step,
            controls,
        })
    }

    pub fn effect(&self) -> Effect {
        match &self.step {
            Step::Command(command) => command.effect,
            Step::Set { setting, .. } => setting.effect,
        }
    }

    pub fn is_broadcast(&self) -> bool {
        matches!(&self.step, Step::Command(command) if command.broadcast)
    }

    /// What will go over the bus, for the user to approve.
    pub fn preview(&self, address: u8) -> Vec<String> {
        let address = if self.is_broadcast() { 0 } else { address };
        let bytes = |request: &Request| {
            frame::rtu(&request.body(address))
                .iter()
                .map(|byte| format!("{byte:02X}"))
                .collect::<Vec<_>>()
                .join(" ")
        };
        let unlocked = |line: String| {
            self.controls
                .unlock
                .iter()
                .map(|unlock| format!("unlock: {}", bytes(unlock)))
                .chain([line])
        };
        let mut lines = Vec::from_iter(
            (self.effect() != Effect::None).then(|| "read the counters and store them".to_owned()),
        );
        match &self.step {
            Step::Command(command) => {
                lines.extend(unlocked(format!("send once: {}", bytes(&command.request))))
            }
            Step::Set { setting, save, .. } => {
                lines.extend(unlocked(format!(
                    "write register {:#06x}, and read it back",
                    setting.field.at
                )));
                lines.extend(
                    self.controls
                        .save
                        .iter()
                        .filter(|_| *save)
                        .flat_map(|request| unlocked(format!("save: {}", bytes(request)))),
                );
            }
        }
        lines
    }
}

fn wrong_echo() -> Failure {
    Failure::runtime(format!(
        "it was sent once, but {}, so something else may have changed; look with `meterlog read` \
         and `meterlog meter info` before repeating it",
        BusError::WrongEcho
    ))
}

impl MeterClient<'_> {
    /// Gives what was done, in words.
    pub(super) async fn write(&mut self, requested: &WriteRequest) -> Result<String> {
        let profile = self.device.model.clone();
        let write = Write::plan(requested, &profile)?;
        // Either way the identity is checked afresh: the same frame does other things to other models.
        self.device.forget_identity();
        let ready = match write.effect() {
            Effect::None => self
                .read(Shape::COMMAND_JOB, Groups::default())
                .await
                .map(drop),
            Effect::Values => self.store_counters(Source::Polled).await,
            Effect::Counters => self.store_counters(Source::Final).await,
        };
        // A meter without ratios has no counters to store, and this is how it gets them.
        let gives_a_ratio = write.effect() == Effect::Counters
            && matches!(write.step, Step::Set { .. })
            && self
                .device
                .scaling()
                .is_some_and(|scaling| !scaling.is_whole());
        if !gives_a_ratio {
            ready.map_err(|failure| failure.context("nothing was written"))?;
        }
        let outcome = match &write.step {
            Step::Command(command) => self.command(write.controls, command).await,
            Step::Set {
                setting,
                value,
                save,
            } => self.set(write.controls, setting, *value, *save).await,
        };
        let result = outcome.as_ref().unwrap_or_else(|failure| &failure.message);
        let event = Event::new(
            EventKind::MeterCommand,
            Some(&self.device.name),
            self.wall.now(),
            format!("{}: {result}", write.summary),
        );
        (self.record)(vec![Change::Event(
            event
                .with("command", &write.summary)
                .with("ok", outcome.is_ok()),
        )]);
        // Even after a failure, which may have been only the reply. If this fails too, the next poll shows the break.
        if write.effect() == Effect::Counters {
            let _ = self.store_counters(Source::Initial).await;
        }
        outcome.map(|done| format!("{}: {done}", write.summary))
    }

    pub(super) async fn store_counters(&mut self, source: Source) -> Result<()> {
        let mut reading = self
            .read(
                Shape::COMMAND_JOB,
                [Group::Energy, Group::Demand].into_iter().collect(),
            )
            .await?;
        Arc::make_mut(&mut reading.shape).source = source;
        (self.record)(vec![Change::Reading(reading)]);
        Ok(())
    }

    async fn unlock(&mut self, controls: &Controls) -> Result<()> {
        let Some(unlock) = &controls.unlock else {
            return Ok(());
        };
        self.call_with_retries(unlock)
            .await
            .map(drop)
            .map_err(|error| {
                Failure::runtime(format!("it was not sent, since unlocking failed: {error}"))
            })
    }

    async fn send_once(&mut self, request: &Request) -> Result<(), BusError> {
        self.master
            .call(&self.device.target, request, self.device.target.timeout)
            .await
            .map(drop)
    }

    async fn command(&mut self, controls: &Controls, command: &Command) -> Result<String> {
        self.unlock(controls).await?;
        if command.silent || command.broadcast {
            let target = Target {
                address: if command.broadcast {
                    0
                } else {
                    self.device.target.address
                },
                ..self.device.target.clone()
            };
            self.master
                .tell(&target, &command.request)
                .await
                .map_err(|error| Failure::runtime(error.to_string()))?;
            return Ok("sent; the meter does not confirm it".to_owned());
        }
        match self.send_once(&command.request).await {
            Ok(()) => Ok("done".to_owned()),
            Err(error @ BusError::Exception(_)) => Err(Failure::runtime(error.to_string())),
            Err(BusError::WrongEcho) => Err(wrong_echo()),
            Err(error) => Err(Failure::runtime(format!(
                "it was sent once and not confirmed ({}), so it may or may not have happened; look with `meterlog read` before repeating it. A relay under local control does not answer",
                error.cause()
            ))),
        }
    }

    async fn set(
        &mut self,
        controls: &Controls,
        setting: &Setting,
        value: Exact,
        save: bool,
    ) -> Result<String> {
        let fitted = self.device.conditions(self.master).await?;
        if setting
            .when
            .as_ref()
            .is_some_and(|when| !fitted.contains(when))
        {
            return Err(Failure::input(
                "the module that has this setting is not fitted; `meterlog meter info` shows what is",
            ));
        }
        let present = self.registers(setting.block).await?;
        let request = setting.request(
            value,
            present.get(setting.block).unwrap_or_default(),
            controls.single_writes,
        );
        let request = request.ok_or_else(|| {
            Failure::input("the register cannot hold this value; check the profile")
        })?;
        self.unlock(controls).await?;
        // If only the reply was lost, reading back shows it.
        match self.send_once(&request).await {
            Err(BusError::WrongEcho) => return Err(wrong_echo()),
            Err(error @ (BusError::Exception(_) | BusError::Port(_))) => return Err(error.into()),
            _ => {}
        }
        let found = setting.value(&self.registers(setting.block).await.map_err(|error| {
            Failure::from(error).context("it was sent, but cannot be read back")
        })?);
        if found != Ok(value) {
            let found = found.map_or_else(|why| why, |found| setting.in_words(found));
            return Err(Failure::runtime(format!(
                "the meter reads back {found}; check whether its settings are locked or sealed"
            )));
        }
        if let Some(request) = controls.save.as_ref().filter(|_| save) {
            let unsaved = |why: &dyn std::fmt::Display| {
                Failure::runtime(format!(
                    "it is set, but saving was not confirmed ({why}); run `meterlog meter save`"
                ))
            };
            self.unlock(controls)
                .await
                .map_err(|failure| unsaved(&failure))?;
            self.send_once(request)
                .await
                .map_err(|error| unsaved(&error))?;
        }
        Ok(format!(
            "done and read back; it was {}",
            setting
                .value(&present)
                .map_or_else(|why| why, |old| setting.in_words(old))
        ))
    }
}
