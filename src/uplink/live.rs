//! What the logger and its uplinks tell each other while they run.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    ledger::Totals,
    model::{Exact, Reading, Time},
    recording::{Origin, Tip},
    store::state::Cursor,
};

/// The state of the journal after its latest commit.
#[derive(Clone, Debug, Default)]
pub struct Live {
    /// None until the database has been opened.
    pub origin: Option<Arc<Origin>>,
    pub head: i64,
    /// The run that made the record at the head.
    pub run: String,
    pub meters: BTreeMap<String, Newest>,
    /// What has been read while commits fail, for the alarms.
    pub unstored: BTreeMap<String, Newest>,
    /// Why commits fail at present.
    pub storage_error: Option<String>,
    pub is_repairing: bool,
    /// Why the last step of upkeep failed.
    pub upkeep_error: Option<String>,
}

impl Live {
    pub fn follow(&mut self, tip: Tip) {
        self.origin = Some(tip.origin);
        self.head = tip.head;
        self.run = tip.run;
    }

    pub fn is_storing(&self) -> bool {
        self.origin.is_some() && self.storage_error.is_none() && !self.is_repairing
    }

    pub fn comes_from(&self, origin: &Arc<Origin>) -> bool {
        self.origin.iter().any(|own| Arc::ptr_eq(own, origin))
    }
}

/// A meter's latest reading from each job, oldest first.
#[derive(Clone, Debug, Default)]
pub struct Newest {
    /// Rises with every change.
    pub version: u64,
    pub online: bool,
    pub totals: Totals,
    readings: Vec<Reading>,
}

impl Newest {
    pub fn add(&mut self, reading: Reading, totals: Totals) {
        self.totals = totals;
        self.readings
            .retain(|known| known.shape.job != reading.shape.job);
        self.readings.push(reading);
        self.set_online(true);
    }

    pub fn set_online(&mut self, online: bool) {
        self.online = online;
        self.version += 1;
    }

    pub fn time(&self) -> Option<Time> {
        self.readings.last().map(|reading| reading.time)
    }

    /// The latest trusted value of one channel, with its reading's time.
    pub fn latest(&self, channel: &str) -> Option<(Time, Exact)> {
        self.readings
            .iter()
            .rev()
            .find_map(|it| Some((it.counted_at(), it.value(channel)?)))
    }

    /// The latest trusted value of each channel.
    pub fn values(&self) -> Vec<(&str, Exact)> {
        let Some((latest, earlier)) = self.readings.split_last() else {
            return Vec::new();
        };
        let mut values: Vec<(&str, Exact)> = latest.values().collect();
        for (channel, value) in earlier.iter().rev().flat_map(Reading::values) {
            if values.iter().all(|(known, _)| *known != channel) {
                values.push((channel, value));
            }
        }
        values
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct UplinkStatus {
    pub connected: bool,
    /// The stream that the cursor is in.
    #[serde(default)]
    pub stream: String,
    pub cursor: Cursor,
    pub error: Option<String>,
    /// Records that the broker has accepted since the start, and failures since it last accepted any.
    pub records: u64,
    pub failures: u32,
    /// The last failure was a connection that closed, which another try may mend.
    #[serde(default)]
    pub hung_up: bool,
}
