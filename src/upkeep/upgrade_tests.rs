//! The upgrade, on a database that the release of format 2 made.

use std::{io::Read, path::Path, sync::Arc};

use super::*;
use crate::{
    config::Config,
    model::{Failure, Record, Span, Time, channel::ACTIVE_IMPORT},
    policy::ClockStep,
    recording::{Change, Writer},
    schedule::Boot,
    store::{
        Database,
        format::{self, Stage},
        ledger::intervals,
    },
    testing::{at, logger::*, reading},
};

const VIEW: &str = "SELECT * FROM intervals ORDER BY meter, start";
/// Small enough that the fixture takes several steps of each kind.
const BUDGET: usize = 100;

struct Site {
    folder: tempfile::TempDir,
    config: Config,
    database: Database,
}

impl Site {
    fn with(put_files: impl FnOnce(&Path)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        put_files(folder.path());
        let text = include_str!("../../tests/fixtures/format-2/meterlog.toml");
        let config = Config::parse(text, &folder.path().join("meterlog.toml")).unwrap();
        let database = Database::open(&config.storage.path).unwrap();
        Self {
            folder,
            config,
            database,
        }
    }

    fn released() -> Self {
        let packed = include_bytes!("../../tests/fixtures/format-2/meterlog.db.gz");
        let mut bytes = Vec::new();
        flate2::read::GzDecoder::new(&packed[..])
            .read_to_end(&mut bytes)
            .unwrap();
        Self::with(|folder| std::fs::write(folder.join("meterlog.db"), bytes).unwrap())
    }

    /// What a kill at this moment would leave on the card.
    fn as_if_killed(&self) -> Self {
        Self::with(|folder| {
            for name in ["meterlog.db", "meterlog.db-wal"] {
                std::fs::copy(self.folder.path().join(name), folder.join(name)).unwrap();
            }
        })
    }

    fn stage(&self) -> Stage {
        format::stage(&self.database).unwrap()
    }

    fn catch_up(&self) {
        catch_up(&self.database, &self.config, Time::EARLIEST, &mut |_, _| {}).unwrap();
    }

    fn is_caught_up(&self) -> bool {
        self.stage() == Stage::Done
            && derivation::waiting(&self.database, &self.config)
                .unwrap()
                .is_empty()
    }

    /// Inside the caller's transaction.
    fn step(&self) -> Result<(), Failure> {
        match self.stage() {
            Stage::NotBegun => format::begin(&self.database),
            Stage::Done => {
                derivation::step(&self.database, &self.config, Time::EARLIEST, BUDGET).map(drop)
            }
            _ => upgrade::step(&self.database, BUDGET),
        }
    }

    fn contents(&self) -> (Vec<String>, Vec<Record>) {
        (query(&self.database, VIEW), all_records(&self.database))
    }

    /// `moved-out` needed a `max_kw` that has left the configuration with it.
    fn assert_sound(&self) {
        let mut problems = verify(&self.database, &self.config).unwrap().1;
        problems.retain(|problem| !problem.contains("moved-out"));
        assert_eq!(problems, [""; 0]);
    }
}

#[test]
fn a_kill_in_or_after_any_step_loses_nothing_and_the_view_is_whole_throughout() {
    let site = Site::released();
    let before = site.contents();
    assert!(before.0.len() > 800 && before.1.len() > 500);
    let mut stages = Vec::new();
    while !site.is_caught_up() {
        stages.push(std::mem::discriminant(&site.stage()));
        let step = || {
            site.step()?;
            site.database.sql().cache_flush()?;
            Ok(site.as_if_killed())
        };
        let killed_in_it = site.database.transact(step).unwrap();
        for killed in [killed_in_it, site.as_if_killed()] {
            assert_eq!(killed.contents(), before);
            killed.catch_up();
            assert!(killed.is_caught_up());
            assert_eq!(killed.contents(), before);
            killed.assert_sound();
        }
    }
    let steps = Vec::from_iter(stages.chunk_by(|a, b| a == b).map(<[_]>::len));
    assert!(matches!(steps[..], [1, (3..), (2..), (3..)]), "{steps:?}");
}

#[test]
fn an_upgraded_database_has_the_tables_of_a_new_one_and_the_history_of_its_other_counters() {
    let site = Site::released();
    site.catch_up();
    let schema = "SELECT name, sql FROM sqlite_schema ORDER BY name";
    assert_eq!(
        query(&site.database, schema),
        query(&Database::temporary().unwrap(), schema)
    );
    let apparent = series(&site.database, "shop", "apparent_kvah").into_iter();
    let total: i64 = apparent.map(|quarter| quarter.unwrap().usage.energy).sum();
    assert_eq!(total, 576_000_000);
}

#[test]
fn the_copy_alone_keeps_levels_and_breaks_and_cannot_be_read_before_it_is_whole() {
    let site = Site::released();
    let breaks =
        |site: &Site| intervals::breaks(&site.database, "shop", ACTIVE_IMPORT, Span::ALWAYS);
    while site.stage() != Stage::Tidying {
        assert!(breaks(&site).unwrap_err().message.contains("upgraded"));
        site.database.transact(|| site.step()).unwrap();
    }
    let copied = (
        breaks(&site).unwrap(),
        series(&site.database, "shop", ACTIVE_IMPORT),
    );
    assert_eq!(copied.0.len(), 1);
    site.catch_up();
    assert_eq!(
        copied,
        (
            breaks(&site).unwrap(),
            series(&site.database, "shop", ACTIVE_IMPORT)
        )
    );
}

#[test]
fn the_logger_stores_at_once_and_the_copy_does_not_overwrite_what_it_stored() {
    let site = Site::released();
    let database = Database::open(&site.config.storage.path).unwrap();
    let mut writer = Writer::new(database, Arc::new(site.config.clone()));
    // The roof's last reading left its quarter-hour partial, at 116 kWh.
    let later = reading(
        "roof",
        at("2026-10-03T00:15Z"),
        &[("active_export_kwh", "117")],
    );
    writer.commit(&[Change::Reading(later)]).unwrap();
    assert_eq!(upgrade::percent(&site.database), Ok(Some(0)));
    while site.stage() != Stage::Tidying {
        site.database.transact(|| site.step()).unwrap();
    }
    let sql = "SELECT round(total(active_export_kwh), 6), min(quality) FILTER (WHERE start >= '2026-10-03')
               FROM intervals WHERE meter = 'roof'";
    assert_eq!(query(&site.database, sql), ["97|estimated"]);
    site.assert_sound();
}

#[test]
fn a_run_on_an_unvouched_clock_goes_on_through_the_upgrade_and_is_corrected() {
    let site = Site::released();
    let first_polled = || {
        query(
            &site.database,
            "SELECT min(start_unix) FROM intervals WHERE meter = 'polled'",
        )[0]
        .parse::<i64>()
        .unwrap()
    };
    let stamped = first_polled();
    let database = Database::open(&site.config.storage.path).unwrap();
    let mut writer = Writer::new(database, Arc::new(site.config.clone()));
    let from = Time(stamped + 1800);
    let step = ClockStep {
        from,
        seconds: -86_400,
        boot: Boot {
            id: String::new(),
            began: from,
        },
    };
    writer.commit(&[Change::ClockStep(step)]).unwrap();
    let mut upkeep = Upkeep::new(from);
    while writer.keep_up(&mut upkeep).unwrap() {}
    assert!(site.is_caught_up());
    assert_eq!(first_polled(), stamped - 86_400);
    site.assert_sound();
}
