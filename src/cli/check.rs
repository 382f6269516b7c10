//! `check`: what the configuration will make the logger do. It touches no port, broker or database.

use std::{collections::HashMap, io::Write};

use serde::Serialize;

use super::{
    context::{Context, DOCUMENT},
    stderr::say,
};
use crate::{
    alarm, billing,
    config::{Config, Dates, Job, Wiring, billing::Cycle, mailbox},
    daemon,
    export::{Field, Sheet},
    modbus::Endpoint,
    model::{
        Result, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
    },
    poll::{BusLoad, BusPlan, JobLoad},
    schedule::{SystemClock, WallClock},
    upkeep::backups,
};

#[derive(Serialize)]
struct Report {
    ok: bool,
    config: String,
    site: String,
    timezone: &'static str,
    meters: usize,
    jobs: Vec<JobReport>,
    buses: Vec<BusReport>,
    uplinks: Vec<UplinkReport>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct JobReport {
    name: String,
    schedule: String,
    groups: Vec<&'static str>,
    requests: usize,
    /// On its slowest bus, since buses run at once.
    bus_time_ms: u128,
    next: Vec<Time>,
    meters: Vec<MeterReads>,
}

#[derive(Serialize)]
struct MeterReads {
    name: String,
    requests: Vec<String>,
}

#[derive(Serialize)]
struct BusReport {
    name: String,
    port: String,
    meters: usize,
    load_percent: u32,
}

#[derive(Serialize)]
struct UplinkReport {
    name: String,
    url: String,
    format: String,
    topic: String,
}

fn job_report(job: &Job, plans: &[BusPlan], now: Time) -> JobReport {
    let loads: Vec<JobLoad> = plans.iter().map(|plan| JobLoad::of(plan, job)).collect();
    let reads = loads.iter().flat_map(|load| &load.reads);
    JobReport {
        name: job.name.clone(),
        schedule: job.schedule.text().to_owned(),
        groups: job.groups.names(),
        requests: loads.iter().map(JobLoad::requests).sum(),
        bus_time_ms: loads
            .iter()
            .map(|load| load.time.as_millis())
            .max()
            .unwrap_or(0),
        next: job.schedule.upcoming(now).take(5).collect(),
        meters: reads
            .map(|(name, reads)| MeterReads {
                name: name.clone(),
                requests: reads.iter().map(ToString::to_string).collect(),
            })
            .collect(),
    }
}

/// A profile that measures electricity under other names than the usual ones is logged, but never billed.
fn misnamed_counters(plans: &[BusPlan]) -> impl Iterator<Item = String> {
    plans.iter().flat_map(|plan| &plan.meters).filter_map(|meter| {
        let profile = &meter.wiring.profile;
        let is_electrical = |name: &&str| name.ends_with("_wh") || (name.ends_with("_kwh") && !name.contains("heat"));
        let mut names = profile.channels.iter().map(|channel| channel.name.as_str());
        let other = names.clone().filter(|name| *name != ACTIVE_EXPORT).find(is_electrical)?;
        (!names.any(|name| name == ACTIVE_IMPORT)).then(|| {
            format!(
                "the profile of meter {:?} has {other} but no {ACTIVE_IMPORT}, which is the channel that is billed",
                meter.name
            )
        })
    })
}

/// Adapters whose names are given out anew at each boot, with meters that would pass for each other.
fn swappable_meters(plans: &[BusPlan]) -> Vec<String> {
    let is_unsteady = |plan: &&BusPlan| {
        let port = plan.bus.line.endpoint.to_string();
        port.starts_with("/dev/ttyUSB") || port.starts_with("/dev/ttyACM")
    };
    let mut first_at = HashMap::new();
    let mut warnings = Vec::new();
    for meter in plans
        .iter()
        .filter(is_unsteady)
        .flat_map(|plan| &plan.meters)
    {
        let Wiring {
            profile, target, ..
        } = &meter.wiring;
        if !profile.reads_serial()
            && let Some(other) = first_at.insert((target.address, &profile.name), &meter.name)
        {
            warnings.push(format!(
                "meters {other:?} and {:?} have one address and tell no serial number, so a swap of their adapters \
                 may go unnoticed; name the ports as in /dev/serial/by-path, or change an address",
                meter.name
            ));
        }
    }
    warnings
}

fn billing_warnings(config: &Config) -> Vec<String> {
    let mut warnings = config.coverage_warnings(Dates::default());
    warnings.extend(config.billing.invoicing.warnings());
    warnings.extend(billing::file_warnings(config));
    for lease in config
        .billing
        .tenants
        .iter()
        .flat_map(|tenant| &tenant.leases)
    {
        let name = &lease.party.name;
        if let Some(Err(why)) = lease.party.email.as_deref().map(mailbox) {
            warnings.push(format!("tenant {name:?} cannot be mailed: {why}"));
        }
        if lease.cycle == Cycle::Readings && config.is_polled(&lease.shares[0].meter) {
            warnings.push(format!(
                "the first meter of tenant {name:?} is polled, so `cycle = \"readings\"` makes a period of every poll"
            ));
        }
    }
    if !config.alarms.is_empty() && config.alarm_routes().next().is_none() {
        warnings.push("there is no [[notify]] for alarms, so they show only in `meterlog status`, the events and the uplinks".to_owned());
    }
    if let Some(folder) = config.storage.backups.as_ref().map(|it| &it.folder) {
        warnings.extend(
            backups::require_folder(folder)
                .err()
                .map(|why| format!("`backup_dir`: {why}")),
        );
        warnings
            .extend(backups::sandbox_advice(folder).filter(|_| config.path.starts_with("/etc")));
    }
    warnings.dedup();
    warnings
}

fn report(config: &Config, now: Time) -> Report {
    let plans = BusPlan::all(config);
    let mut warnings = billing_warnings(config);
    warnings.extend(misnamed_counters(&plans));
    warnings.extend(swappable_meters(&plans));
    let mut buses = Vec::new();
    if config.meters.is_empty() {
        warnings.push(
            "there is no [[meter]], so nothing will be logged; `meterlog scan` prints the tables to add".to_owned(),
        );
    }
    for plan in &plans {
        let load = BusLoad::of(plan, config.jobs.iter().map(|job| &**job), now);
        warnings.extend(load.warning(plan));
        let name = plan.bus.name.clone();
        let port = plan.bus.line.endpoint.to_string();
        if matches!(&plan.bus.line.endpoint, Endpoint::Serial(path) if !path.exists()) {
            warnings.push(format!(
                "port {port} of bus {name:?} is missing at present; the logger will wait for it"
            ));
        }
        if let Some(other) = buses.iter().find(|other: &&BusReport| other.port == port) {
            warnings.push(format!(
                "buses {:?} and {name:?} each connect to {port}, and many gateways take only one client; put their meters on one bus",
                other.name
            ));
        }
        for meter in plan
            .meters
            .iter()
            .filter(|meter| !meter.tasks.iter().any(|task| task.job.is_for_billing()))
        {
            warnings.push(format!(
                "no job reads the group `energy` of meter {:?}, so it will have no intervals or bills",
                meter.name
            ));
        }
        buses.push(BusReport {
            name,
            port,
            meters: plan.meters.len(),
            load_percent: (100.0 * load.0).ceil() as u32,
        });
    }
    let uplinks = config.uplinks.iter().map(|uplink| UplinkReport {
        name: uplink.name.clone(),
        url: uplink.login.url.to_string(),
        format: uplink.feed.to_string(),
        topic: uplink.topic.clone(),
    });
    Report {
        ok: true,
        config: config.path.display().to_string(),
        site: config.site.id.clone(),
        timezone: config.site.zone.name(),
        meters: config.meters.len(),
        jobs: config
            .jobs
            .iter()
            .map(|job| job_report(job, &plans, now))
            .collect(),
        buses,
        uplinks: uplinks.collect(),
        warnings,
    }
}

pub fn run(context: &Context) -> Result<()> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    daemon::check_files(&config)?;
    config.alarm_routes().try_for_each(alarm::check_files)?;
    let report = report(&config, SystemClock.now());
    report
        .warnings
        .iter()
        .for_each(|warning| say(format_args!("warning: {warning}")));
    context.present(style, &report, |out| {
        writeln!(
            out,
            "{} is valid. Site: {}; time zone: {}; meters: {}.",
            report.config, report.site, report.timezone, report.meters
        )?;
        for job in &report.jobs {
            writeln!(
                out,
                "\nJob {} ({}) reads {}: {} request{}, {} ms of bus time.",
                job.name,
                job.schedule,
                job.groups.join(", "),
                job.requests,
                if job.requests == 1 { "" } else { "s" },
                job.bus_time_ms
            )?;
            writeln!(
                out,
                "  next: {}",
                job.next
                    .iter()
                    .map(|slot| slot.on_the_wall(style.zone))
                    .collect::<Vec<_>>()
                    .join(", ")
            )?;
            job.meters.iter().try_for_each(|meter| {
                writeln!(out, "  {}: {}", meter.name, meter.requests.join("; "))
            })?;
        }
        if !report.buses.is_empty() {
            writeln!(out)?;
            let row = |bus: &BusReport| {
                vec![
                    Field::text(&bus.name),
                    Field::text(&bus.port),
                    Field::count(bus.meters),
                    Field::count(bus.load_percent),
                ]
            };
            Sheet::write_all(
                "Buses",
                &["bus", "port", "meters", "load %"],
                report.buses.iter().map(row),
                style,
                out,
            )?;
        }
        Ok(report.uplinks.iter().try_for_each(|uplink| {
            writeln!(
                out,
                "\nUplink {} sends {} to {} under {}.",
                uplink.name, uplink.format, uplink.url, uplink.topic
            )
        })?)
    })
}
