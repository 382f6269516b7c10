//! Faults of the network, the clock, the card and the process.

mod card;
mod clock;
mod damage;
mod kill;
mod network;
mod process;

use serde_json::Value;

use crate::support::{Process, Site, wait_for};

/// It counts watt-hours, so its counter advances with every reading.
const METER: [&str; 1] = ["ime-nemo-96hd-wh"];

/// One meter, read every second, and its simulator.
fn site() -> (Site, Process) {
    let site = Site::polling(&METER);
    let simulator = site.simulate(&METER);
    (site, simulator)
}

/// Waits until a problem in `status` holds `part`.
#[track_caller]
fn await_problem(site: &Site, part: &str) {
    let names_it = |problem: &Value| problem.as_str().unwrap().contains(part);
    wait_for(part, || {
        site.status()["problems"]
            .as_array()
            .unwrap()
            .iter()
            .any(names_it)
            .then_some(())
    });
}

fn events(site: &Site, kind: &str) -> Vec<Value> {
    site.list("events")
        .into_iter()
        .filter(|event| event["kind"] == kind)
        .collect()
}

/// Writes `history.csv`: a reading of m1 for each quarter-hour from 1 January 2025 on.
fn write_history(site: &Site, rows: usize) {
    let lines: String = (0..rows)
        .map(|row| format!("{},m1,{row}.25\n", 1_735_689_600 + 900 * row))
        .collect();
    site.write(
        "history.csv",
        format!("time,meter,active_import_kwh\n{lines}"),
    );
}
