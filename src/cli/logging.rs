//! Logs on stderr. A daemon's have times and colour for a terminal, or priorities for journald.
//! Any other command writes plain lines.

use std::{fmt, io::IsTerminal, os::fd::AsFd};

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::{
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer},
    registry::LookupSpan,
};

/// Only daemons say what they are doing; other commands log warnings alone.
pub fn start(verbose: bool, is_daemon: bool) {
    let chosen = ["METERLOG_LOG", "RUST_LOG"]
        .iter()
        .find_map(|name| std::env::var(name).ok()?.parse().ok());
    let level = chosen.unwrap_or(if verbose {
        Level::DEBUG
    } else if is_daemon {
        Level::INFO
    } else {
        Level::WARN
    });
    let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    // A log on a full disk must not stop the logger.
    let logs = tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(std::io::stderr)
        .with_ansi(colour)
        .log_internal_errors(false);
    if stderr_is_the_journal() {
        logs.event_format(Prefixed(journald_priority)).init()
    } else if is_daemon || level > Level::WARN {
        logs.with_target(false).init()
    } else {
        logs.event_format(Prefixed(plain_word)).init()
    }
    // A task that dies takes the process down, to be restarted whole.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!("meterlog has a bug, please report it: {panic}");
        std::process::exit(1);
    }));
}

/// Children inherit the variable, so it counts only if it names this very stream.
fn stderr_is_the_journal() -> bool {
    let stream = rustix::fs::fstat(std::io::stderr().as_fd())
        .map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream))
}

fn journald_priority(level: Level) -> &'static str {
    match level {
        Level::ERROR => "<3>",
        Level::WARN => "<4>",
        Level::INFO => "<6>",
        _ => "<7>",
    }
}

fn plain_word(level: Level) -> &'static str {
    if level == Level::ERROR {
        "error: "
    } else {
        "warning: "
    }
}

/// A line with nothing but its level before it.
struct Prefixed(fn(Level) -> &'static str);

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Prefixed
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        writer.write_str(self.0(*event.metadata().level()))?;
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
