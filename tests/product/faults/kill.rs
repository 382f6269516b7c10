//! SIGKILL at seeded moments of work that writes much.

use std::{
    thread::park_timeout,
    time::{Duration, Instant},
};

use meterlog::{
    config::Config,
    model::Time,
    policy::OnConflict,
    recording::Import,
    store::{Database, Staging},
};
use rustix::process::Signal;

use super::write_history;
use crate::{support::Site, upgrade};

const ROWS: usize = 3000;
const SEEDS: u64 = 8;

/// Starts a command, and returns once it has opened the database, or has ended.
fn begin(site: &Site, words: &str) -> crate::support::Process {
    let mut process = site.spawn(words, "killed.log");
    while !site.path("meterlog.db-wal").exists() && process.is_running() {
        park_timeout(Duration::from_micros(200));
    }
    process
}

/// Times `words` on a site from `prepare`; then kills it on fresh ones, each in its own part of that time.
fn kill_during(words: &str, prepare: impl Fn() -> Site, check: impl Fn(&Site)) {
    let site = prepare();
    let mut whole_run = begin(&site, words);
    let began = Instant::now();
    while whole_run.is_running() {
        park_timeout(Duration::from_micros(200));
    }
    let duration = began.elapsed();
    let mut killed = 0;
    assert!(whole_run.wait().success());
    for seed in 0..SEEDS {
        let site = prepare();
        let share = (seed as f64 + fastrand::Rng::with_seed(seed).f64()) / SEEDS as f64;
        eprintln!("seed {seed}: killing `{words}` at {share:.2} of {duration:?}");
        let mut process = begin(&site, words);
        park_timeout(duration.mul_f64(share));
        if process.is_running() {
            process.signal(Signal::KILL);
        }
        killed += usize::from(!process.wait().success());
        check(&site);
    }
    assert!(killed > 0, "every kill came too late");
}

fn with_history(rows: usize) -> Site {
    let site = Site::new("[[meter]]\nname = \"m1\"");
    write_history(&site, rows);
    site
}

fn imports_all_or_nothing(site: &Site, rows: usize) {
    site.ok("db verify");
    let stored = site.list("export readings").len();
    assert!(stored == 0 || stored == rows, "{stored} of {rows} rows");
    assert_eq!(site.json("import history.csv")["added"], rows - stored);
    site.ok("db verify");
}

#[test]
fn a_killed_first_migration_leaves_a_usable_database() {
    // With one row, making the tables is nearly all the work.
    kill_during(
        "import history.csv",
        || with_history(1),
        |site| imports_all_or_nothing(site, 1),
    );
}

#[test]
fn a_killed_import_stores_all_or_nothing() {
    kill_during(
        "import history.csv",
        || with_history(ROWS),
        |site| imports_all_or_nothing(site, ROWS),
    );
}

#[test]
fn a_killed_seal_changes_no_reading() {
    let original = with_history(0);
    let config = Config::load(&original.path("meterlog.toml")).unwrap();
    // An import seals the days that are over, so this one is made in 1970.
    let mut staging = Staging::new().unwrap();
    for row in 0..ROWS as i64 {
        let values = [("active_import_kwh", row.into())];
        staging
            .add(0, "m1", Time(1_735_689_600 + 900 * row), &values)
            .unwrap();
    }
    let import = Import {
        config: &config,
        file: "",
        rows: staging.rows,
        on_conflict: OnConflict::Refuse,
        force: true,
        now: Time::EARLIEST,
    };
    import
        .commit(
            staging,
            &Database::open(&config.storage.path).unwrap(),
            &mut |_, _| {},
        )
        .unwrap();
    let unsealed = |site: &Site| -> i64 {
        let database = rusqlite::Connection::open(site.path("meterlog.db")).unwrap();
        database
            .query_row("SELECT count(*) FROM journal", [], |row| row.get(0))
            .unwrap()
    };
    assert!(unsealed(&original) > 0, "there is nothing to seal");
    let readings = original.list("export readings");
    let copy = || {
        let site = with_history(0);
        std::fs::copy(original.path("meterlog.db"), site.path("meterlog.db")).unwrap();
        site
    };
    kill_during("db compact", copy, |site| {
        site.ok("db verify");
        assert!(site.list("export readings") == readings);
        site.ok("db compact");
        assert!(unsealed(site) == 0 && site.list("export readings") == readings);
    });
}

#[test]
fn a_killed_upgrade_goes_on_and_gives_the_released_answers() {
    kill_during(
        "db rebuild --meter shop",
        upgrade::released,
        upgrade::assert_released_answers,
    );
}
