//! Sends stored records again, on a connection of its own. The uplink's cursor does not move.

use std::sync::Arc;

use tokio::sync::{mpsc, watch};

use super::{Connector, Live, UplinkContext, UplinkStatus, run};
use crate::{
    config::{Config, Confirm, Uplink},
    model::{Failure, Result, Span},
    recording::{Change, Origin},
    schedule::WallClock,
    store::{Database, records::seqs_in, state::Cursor},
};

/// A packet limit takes a few connections to find.
const FAILURES_TO_GIVE_UP: u32 = 12;

/// Gives how many records the broker accepted.
pub async fn replay(
    config: Arc<Config>,
    uplink: &Uplink,
    span: Span,
    connector: Arc<dyn Connector>,
    wall: Arc<dyn WallClock>,
) -> Result<u64> {
    let database = Database::open_to_read(&config.storage.path)?;
    let Some((first, last)) = seqs_in(&database, span)? else {
        return Ok(0);
    };
    let stream = database.stream()?;
    let (_live, live) = watch::channel(Live {
        origin: Some(Arc::new(Origin {
            stream: stream.clone(),
            cursors: Default::default(),
        })),
        head: last,
        ..Live::default()
    });
    let (status, mut progress) = watch::channel(UplinkStatus {
        stream,
        cursor: Cursor {
            delivered: first - 1,
            sent: 0,
        },
        ..UplinkStatus::default()
    });
    let (changes, mut heard) = mpsc::unbounded_channel();
    let (stop, stopped) = watch::channel(false);
    let settings = Uplink {
        confirm: Confirm::Broker,
        ..uplink.clone()
    };
    let context = UplinkContext {
        config,
        settings,
        connector,
        wall,
        live,
        status,
        changes,
        stop: stopped,
        replay: Some(span),
        has_threads: true,
    };
    let watch = async {
        let ended = progress.wait_for(|status| {
            status.cursor.delivered >= last
                || status.failures >= FAILURES_TO_GIVE_UP
                || (status.failures > 0 && status.records == 0 && !status.hung_up)
        });
        let status = ended.await.map(|status| status.clone()).unwrap_or_default();
        stop.send_replace(true);
        status
    };
    let ((), status) = tokio::join!(run(context), watch);
    while let Ok(changes) = heard.try_recv() {
        for change in changes {
            if let Change::Loss(event) = change {
                tracing::warn!("{}", event.message);
            }
        }
    }
    match status.error {
        Some(why) if status.cursor.delivered < last => Err(Failure::runtime(format!(
            "{why}; {} records were sent before that",
            status.records
        ))),
        _ => Ok(status.records),
    }
}
