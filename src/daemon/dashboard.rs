//! Keeps the web server as the configuration wants it. Logging never depends on it.

use std::{sync::Arc, time::Duration};

use super::Handle;
use crate::{config::Config, report::Running, schedule::WallClock, uplink::Live, web};

/// At boot the address may not be there yet.
const RETRY_AFTER: Duration = Duration::from_secs(5);

pub async fn serve(mut handle: Handle) {
    loop {
        let settings = handle.config.borrow_and_update().web.clone();
        let started = settings
            .map(|settings| web::Server::start(&settings, Arc::new(handle.clone())))
            .transpose();
        let error = started.as_ref().err().map(ToString::to_string);
        if handle.web_error.send_replace(error.clone()) != error {
            error.iter().for_each(|error| tracing::error!("{error}"));
        }
        tokio::select! {
            changed = handle.config.changed() => if changed.is_err() { return },
            () = tokio::time::sleep(RETRY_AFTER), if error.is_some() => {}
        }
        if let Ok(Some(server)) = started {
            server.stop().await;
        }
    }
}

impl web::Logger for Handle {
    fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    fn live(&self) -> Live {
        self.live.borrow().clone()
    }

    fn running(&self) -> Running {
        Self::running(self)
    }

    fn wall(&self) -> &dyn WallClock {
        &*self.wall
    }
}
