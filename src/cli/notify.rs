//! `notify test`.

use std::{io::Write, process::ExitCode};

use serde::Serialize;

use super::context::{Context, DOCUMENT};
use crate::{
    alarm,
    config::Route,
    model::{Failure, Result},
    policy::{AlarmState, Batch, Notice},
    schedule::{SystemClock, WallClock},
};

#[derive(clap::Subcommand)]
pub enum Notify {
    /// Send a test alarm by every route; exits 1 if one fails
    Test,
}

#[derive(Serialize)]
struct Tried<'a> {
    name: &'a str,
    ok: bool,
    error: Option<String>,
}

pub fn test(context: &Context) -> Result<ExitCode> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    // It is `cleared`, so that a receiver which keeps a list of alarms is not left with one.
    let notice = Notice {
        name: "test".to_owned(),
        meter: None,
        is_limit: false,
        state: AlarmState::Cleared,
        time: SystemClock.now(),
        message: "This is a test by `meterlog notify test`. Nothing is wrong.".to_owned(),
    };
    let batch = Batch {
        notices: vec![notice],
        dropped: 0,
        first: 0,
    };
    let try_route = |route: &Route| match alarm::send(
        route,
        &config.site.id,
        &batch,
        &mut Default::default(),
    ) {
        Ok(sent) => sent.refusal,
        Err(failure) => Some(failure.message),
    };
    let tried = std::thread::scope(|scope| {
        let tries = Vec::from_iter(
            config
                .alarm_routes()
                .map(|route| (route, scope.spawn(|| try_route(route)))),
        );
        Vec::from_iter(tries.into_iter().map(|(route, thread)| {
            let error = thread
                .join()
                .unwrap_or_else(|_| Some("the try broke down".to_owned()));
            Tried {
                name: &route.name,
                ok: error.is_none(),
                error,
            }
        }))
    });
    if tried.is_empty() {
        return Err(Failure::input(
            "there is no route for alarms; add a [[notify]] with a `name` and a `url`",
        ));
    }
    context.present(style, &tried, |out| {
        Ok(tried.iter().try_for_each(|it| {
            writeln!(
                out,
                "{}: {}",
                it.name,
                it.error.as_deref().unwrap_or("sent")
            )
        })?)
    })?;
    Ok(if tried.iter().all(|it| it.ok) {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
