//! What a command can ask of one meter, and what comes back. Both cross the control socket.

use serde::{Deserialize, Serialize};

use super::{Info, MeterClient, WriteRequest};
use crate::model::{Groups, Reading, Result, Source};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Action {
    Read(Groups),
    Info,
    StoreCounters,
    Write(WriteRequest),
}

impl Action {
    /// Whether it leaves records in the journal.
    pub fn is_recorded(&self) -> bool {
        !matches!(self, Self::Read(_) | Self::Info)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Answer {
    Reading(Reading),
    Info(Box<Info>),
    Done(String),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub answer: Result<Answer>,
    /// The frames, if they were asked for. They matter most when it failed.
    pub trace: Vec<String>,
}

impl MeterClient<'_> {
    pub async fn perform(&mut self, action: Action, trace: bool) -> Outcome {
        if trace {
            self.master.start_trace();
        }
        let answer = match action {
            Action::Read(groups) => self.read("read", groups).await.map(Answer::Reading),
            Action::Info => self.info().await.map(|info| Answer::Info(Box::new(info))),
            Action::StoreCounters => self
                .store_counters(Source::Polled)
                .await
                .map(|()| Answer::Done("stored".to_owned())),
            Action::Write(requested) => self.write(&requested).await.map(Answer::Done),
        };
        let at = format!(
            "meter {:?} (address {} on {})",
            self.device.name,
            self.device.target.address,
            self.master.line().endpoint
        );
        Outcome {
            answer: answer.map_err(|failure| failure.context(at)),
            trace: self.master.take_trace(),
        }
    }
}
