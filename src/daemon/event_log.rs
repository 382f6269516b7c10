//! Events in the log. A meter that comes and goes must not fill it; the database has every one.

use std::{collections::HashMap, time::Duration};

use tokio::time::Instant;

use crate::model::{Event, EventKind};

const LINES_PER_WINDOW: u32 = 3;
const WINDOW: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct EventLog {
    /// For each meter and kind: when its window began, and its events since.
    windows: HashMap<(Option<String>, EventKind), (Instant, u32)>,
}

impl EventLog {
    pub fn write(&mut self, event: &Event) {
        let (began, count) = self
            .windows
            .entry((event.meter.clone(), event.kind))
            .or_insert((Instant::now(), 0));
        if began.elapsed() > WINDOW {
            *began = Instant::now();
            *count = 0;
        }
        *count = count.saturating_add(1);
        let meter = event.meter.as_deref();
        let Event { kind, message, .. } = event;
        let more = if *count == LINES_PER_WINDOW {
            " (for an hour, more of these are only in `meterlog events`)"
        } else {
            ""
        };
        match kind {
            EventKind::MeterCommand => tracing::info!(meter, "{kind}: {message}"),
            _ if *count > LINES_PER_WINDOW => tracing::debug!(meter, "{kind}: {message}"),
            EventKind::MeterOnline | EventKind::CounterRollover | EventKind::AlarmCleared => {
                tracing::info!(meter, "{kind}: {message}{more}")
            }
            _ => tracing::warn!(meter, "{kind}: {message}{more}"),
        }
    }
}
