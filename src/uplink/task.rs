//! An uplink's life: connect, run a session, wait, and connect again.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use tokio::time::sleep;

use super::{
    ConnectOptions,
    backoff::Backoff,
    feed::Feed,
    sender::{Sender, UplinkContext, stopped},
    session::Session,
};

/// Acks and birth messages are tiny; this bounds what a broker can make the logger hold.
const MAX_INCOMING: usize = 256 * 1024;

/// Runs until `stop` is set, and then tries briefly to deliver what is left.
pub async fn run(context: UplinkContext) {
    let stream = context.live.borrow().stream.clone();
    let mut stop = context.stop.clone();
    let identity = BuildHasherDefault::<DefaultHasher>::new().hash_one((
        &stream,
        &context.settings.name,
        context.replay.is_some(),
    ));
    let client_id = match (&context.settings.client_id, context.replay) {
        (Some(chosen), None) => chosen.clone(),
        (Some(chosen), Some(_)) => format!("{chosen}-replay"),
        // Every broker must take 23 letters and digits.
        (None, _) => format!("meterlog{:015x}", identity >> 4),
    };
    let feed = Feed::new(&context.settings, &context.config, &stream);
    let hello = ConnectOptions {
        client_id,
        will: feed.status(false).filter(|_| context.replay.is_none()),
        max_incoming: MAX_INCOMING,
    };
    let connector = context.connector.clone();
    let login = context.settings.login.clone();
    let mut sender = Sender::new(context, feed, Backoff::new(identity));
    loop {
        let connected = tokio::select! {
            biased;
            () = stopped(&mut stop) => return,
            connected = connector.connect(&login, hello.clone()) => connected,
        };
        let ended = match connected {
            Ok(connection) => Session::new(&mut sender, connection).run().await,
            Err(why) => Err(why),
        };
        sender
            .context
            .status
            .send_modify(|status| status.connected = false);
        let Err(why) = ended else { return };
        sender.report(Some(why));
        let hung_up = std::mem::take(&mut sender.hung_up);
        sender.context.status.send_modify(|status| {
            status.failures = status.failures.saturating_add(1);
            status.hung_up = hung_up;
        });
        tokio::select! {
            biased;
            () = stopped(&mut stop) => return,
            () = sleep(sender.backoff.wait()) => {}
        }
    }
}
