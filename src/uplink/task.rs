//! An uplink's life: connect, run a session, wait, and connect again.

use std::{
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    ops::ControlFlow,
    sync::Arc,
};

use tokio::time::{Instant, sleep};

use super::{
    ConnectOptions, Live, UplinkStatus,
    delivery::Delivery,
    driver::{Driver, Outcome, UplinkContext, stopped},
    feed::Feed,
    session::{Ending, Session},
};
use crate::recording::Origin;

/// Acks and birth messages are tiny; this bounds what a broker can make the logger hold.
const MAX_INCOMING: usize = 256 * 1024;

/// Runs until `stop` is set, and then tries briefly to deliver what is left.
pub async fn run(mut context: UplinkContext) {
    let mut ended: Option<Arc<Origin>> = None;
    loop {
        let is_new = |live: &Live| {
            live.origin.is_some() && ended.as_ref().is_none_or(|old| !live.comes_from(old))
        };
        let origin = tokio::select! {
            biased;
            () = stopped(&mut context.stop) => None,
            Ok(live) = context.live.wait_for(is_new) => live.origin.clone(),
        };
        let Some(origin) = origin else { return };
        if deliver(&mut context, &origin).await.is_break() {
            return;
        }
        ended = Some(origin);
    }
}

fn connect_options(context: &UplinkContext, feed: &Feed, identity: u64) -> ConnectOptions {
    ConnectOptions {
        client_id: match (&context.settings.client_id, context.replay) {
            (Some(chosen), None) => chosen.clone(),
            (Some(chosen), Some(_)) => format!("{chosen}-replay"),
            // Every broker must take 23 letters and digits.
            (None, _) => format!("meterlog{:015x}", identity >> 4),
        },
        will: feed.status(false).filter(|_| context.replay.is_none()),
        max_incoming: MAX_INCOMING,
    }
}

/// The stored cursor may lag behind the one in memory, which holds for as long as the stream does.
fn first_status(context: &UplinkContext, origin: &Origin) -> UplinkStatus {
    let last = context.status.borrow();
    let stored = origin.cursors.get(&context.settings.name).copied();
    UplinkStatus {
        stream: origin.stream.clone(),
        cursor: if last.stream == origin.stream {
            last.cursor
        } else {
            stored.unwrap_or_default()
        },
        ..UplinkStatus::default()
    }
}

/// Breaks when told to stop, and continues when the origin has ended.
async fn deliver(context: &mut UplinkContext, origin: &Arc<Origin>) -> ControlFlow<()> {
    let settings = context.settings.clone();
    let is_replay = context.replay.is_some();
    let hasher = BuildHasherDefault::<DefaultHasher>::new();
    let identity = hasher.hash_one((&origin.stream, &settings.name, is_replay));
    let feed = Feed::new(&settings, &context.config, &origin.stream);
    let options = connect_options(context, &feed, identity);
    let status = first_status(context, origin);
    let mut delivery = Delivery {
        is_replay,
        ..Delivery::new(settings.clone(), feed.clone(), status, identity)
    };
    let mut driver = Driver::new(context, origin.clone(), feed);
    loop {
        driver.show(&delivery.status);
        let UplinkContext {
            stop, connector, ..
        } = &mut *driver.context;
        let connected = tokio::select! {
            biased;
            () = stopped(stop) => return ControlFlow::Break(()),
            connected = connector.connect(&settings.login, options.clone()) => connected,
        };
        let outcome = match connected {
            Ok(connection) => {
                tracing::debug!(
                    uplink = settings.name,
                    "connected to {}",
                    settings.login.url
                );
                let mut session = Session::new(delivery, connection.max_packet, Instant::now());
                let outcome = driver.run(&mut session, connection).await;
                delivery = session.delivery;
                outcome
            }
            Err(why) => Outcome::Ended(Ending::Failed {
                why,
                hung_up: false,
            }),
        };
        let status = &mut delivery.status;
        status.connected = false;
        if let Outcome::Ended(Ending::Failed { why, hung_up }) = &outcome {
            status.error = Some(why.clone());
            status.failures = status.failures.saturating_add(1);
            status.hung_up = *hung_up;
        }
        driver.show(status);
        match outcome {
            Outcome::OriginEnded => return ControlFlow::Continue(()),
            Outcome::Ended(Ending::Stopped) => return ControlFlow::Break(()),
            Outcome::Ended(Ending::Failed { .. }) => {}
        }
        let UplinkContext { stop, live, .. } = &mut *driver.context;
        let wait = delivery.backoff.wait();
        tokio::select! {
            biased;
            () = stopped(stop) => return ControlFlow::Break(()),
            Ok(_) = live.wait_for(|live| !live.comes_from(origin)) => return ControlFlow::Continue(()),
            () = sleep(wait) => {}
        }
    }
}
