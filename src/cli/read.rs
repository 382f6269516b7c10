//! `read`.

use std::{io::Write, pin::pin, time::Duration};

use tokio::time::{Instant, sleep_until};

use super::{
    access,
    args::ReadArgs,
    context::{Context, DOCUMENT},
    stderr::say,
};
use crate::{
    commission::hints,
    config::Config,
    daemon,
    export::{Field, Format, Sheet, Style},
    meter::Profile,
    model::{Blame, Body, Cell, Failure, Group, Groups, Reading, Result, channel},
};

pub fn run(context: &Context, args: &ReadArgs) -> Result<()> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    let profile = &config.wired(&args.meter)?.0.profile;
    let asked = if args.group.is_empty() {
        &[Group::Energy, Group::Demand, Group::Live]
    } else {
        &args.group[..]
    };
    let groups: Groups = asked.iter().copied().collect();
    if profile.channels_in(groups).next().is_none() {
        let asked = groups.names().join(" or ");
        let offered = profile.groups().names().join(", ");
        return Err(Failure::input(format!(
            "profile {} has no channel in {asked}; its groups are {offered}",
            profile.name
        )));
    }
    let mut reader = Reader {
        context,
        config: &config,
        args,
        profile,
        groups,
        style,
        remarks: Vec::new(),
    };
    match args.watch {
        Some(interval) => reader.watch(interval),
        None => reader.read(),
    }
}

struct Reader<'a> {
    context: &'a Context,
    config: &'a Config,
    args: &'a ReadArgs,
    profile: &'a Profile,
    groups: Groups,
    style: Style,
    /// What was said about the last reading, and need not be said again.
    remarks: Vec<String>,
}

impl Reader<'_> {
    fn read(&mut self) -> Result<()> {
        let reading = access::read(self.config, &self.args.meter, self.groups, self.args.trace)?;
        let warning = self
            .profile
            .warning(&reading.shape.basis)
            .map(str::to_owned);
        let swap = access::swap(self.config, &self.args.meter, &reading.shape.basis);
        let warnings = swap
            .into_iter()
            .chain(warning)
            .map(|warning| format!("warning: {warning}"));
        let sequence = self.phase_sequence();
        let value = |name: &str| {
            reading
                .value(name)
                .or_else(|| sequence.as_ref()?.value(name))
        };
        let hints = hints::wiring(|name| Some(value(name)?.to_f64()))
            .into_iter()
            .map(|hint| format!("hint: {hint}"));
        let absent = reading.columns().filter(|(_, cell)| *cell == Cell::Absent);
        let absent = Vec::from_iter(absent.map(|(column, _)| column.channel.as_str())).join(", ");
        let absent = (!absent.is_empty()).then(|| {
            format!("note: left out, since the meter refuses or marks them as absent or overflowing: {absent}")
        });
        let remarks: Vec<String> = warnings.chain(absent).chain(hints).collect();
        self.context.write(|out| {
            show(reading, self.style, out)?;
            if self.args.watch.is_some() && self.style.format == Format::Table {
                writeln!(out)?;
            }
            Ok(())
        })?;
        // A table scrolls them out of sight.
        let is_news =
            |remark: &&String| self.style.format == Format::Table || !self.remarks.contains(remark);
        remarks.iter().filter(is_news).for_each(say);
        self.remarks = remarks;
        Ok(())
    }

    /// Someone who looks at live values wants to know of a wrong sequence, whichever group tells it.
    fn phase_sequence(&self) -> Option<Reading> {
        let group = self
            .profile
            .channels
            .iter()
            .find(|channel| channel.name == hints::PHASE_SEQUENCE)?
            .group;
        if self.style.format != Format::Table
            || !self.groups.contains(Group::Live)
            || self.groups.contains(group)
        {
            return None;
        }
        access::read(
            self.config,
            &self.args.meter,
            Groups::from_iter([group]),
            self.args.trace,
        )
        .inspect_err(|failure| {
            say(format_args!(
                "warning: the phase sequence was not checked: {failure}"
            ))
        })
        .ok()
    }

    /// Goes on after a failed read, since wires may be moved meanwhile.
    fn watch(&mut self, interval: Duration) -> Result<()> {
        if self.context.options.output.is_some() {
            return Err(Failure::input(
                "--watch never finishes a file; leave out --output and redirect with `>`",
            ));
        }
        let runtime = daemon::runtime()?;
        let mut stop = pin!(runtime.block_on(async { daemon::signals() })?);
        loop {
            let next = Instant::now() + interval;
            match self.read() {
                Err(failure) if failure.blame == Blame::Runtime => {
                    say(format_args!("error: {failure}"))
                }
                other => other?,
            }
            let stopped = runtime.block_on(async {
                tokio::select! {
                    biased;
                    () = &mut stop => true,
                    () = sleep_until(next) => false,
                }
            });
            if stopped {
                return Ok(());
            }
        }
    }
}

fn show(reading: Reading, style: Style, out: &mut (dyn Write + Send)) -> Result<()> {
    if style.format == Format::Json {
        let mut json = String::new();
        Body::Reading(reading).write_json(None, &mut json);
        return Ok(writeln!(out, "{json}")?);
    }
    let basis = &reading.shape.basis;
    let ratios = basis
        .ct_ratio
        .zip(basis.vt_ratio)
        .map_or(String::new(), |(ct, vt)| {
            format!(", CT ratio {ct}, VT ratio {vt}")
        });
    writeln!(
        out,
        "{} at {}{ratios}\n",
        reading.meter(),
        reading.time.on_the_wall(style.zone)
    )?;
    let mut values: Vec<_> = reading.values().collect();
    values.sort_by_key(|(name, _)| channel::group(name));
    let rows = values.into_iter().map(|(name, value)| {
        vec![
            Field::text(name),
            Field::Number(value),
            Field::text(channel::unit(name)),
        ]
    });
    Sheet::write_all("Reading", &["channel", "value", "unit"], rows, style, out)
}
