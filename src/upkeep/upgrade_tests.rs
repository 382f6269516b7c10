//! The upgrade, on a database that the release of format 2 made.

use std::{io::Read, path::Path, sync::Arc};

use super::*;
use crate::{
    config::Config,
    model::{Failure, Record, Span, Time, channel::ACTIVE_IMPORT},
    recording::{Change, Writer},
    schedule::{Boot, ClockReading},
    store::{
        Database,
        format::{self, Stage},
        ledger::{
            derivations::{self, Reason},
            intervals,
        },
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

    fn assert_sound(&self) {
        let verified = verify(&self.database, &self.config).unwrap();
        assert_eq!(verified.problems, [""; 0]);
        assert!(verified.unchecked.contains(&"moved-out".to_owned()));
    }

    fn events(&self) -> Vec<String> {
        query(
            &self.database,
            "SELECT kind, meter, message FROM events WHERE kind LIKE 'intervals%'",
        )
    }

    fn limit_the_shop_to(&mut self, kw: i64) {
        self.config.meters[1].limits.max_kw = Some(kw.into());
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
    let run = |path| {
        query(
            &site.database,
            &format!("SELECT value ->> '{path}' FROM meta WHERE key = 'era'"),
        )
        .remove(0)
    };
    let clock = ClockReading {
        boot: Boot {
            id: run("$.boot.id"),
            began_ms: (at(&run("$.boot.began")) - 86_400).millis() + 500,
        },
        now: Time(stamped + 1800 - 86_400),
        is_vouched: true,
    };
    writer.commit(&[Change::Clock(clock.clone())]).unwrap();
    let mut upkeep = Upkeep::new(clock);
    while !writer.keep_up(&mut upkeep).unwrap().is_last {}
    assert!(site.is_caught_up());
    assert_eq!(first_polled(), stamped - 86_400);
    site.assert_sound();
}

#[test]
fn a_limit_that_was_lowered_since_changes_no_interval_until_someone_asks() {
    let mut site = Site::released();
    let before = site.contents().0;
    site.limit_the_shop_to(2);
    site.catch_up();
    assert!(site.is_caught_up());
    assert_eq!(site.contents().0, before);
    let [event] = &site.events()[..] else {
        panic!("{:?}", site.events())
    };
    assert!(
        event.starts_with("intervals_kept|shop|") && event.contains("2026-09, 2026-10"),
        "{event}"
    );
    let rebuilt = rebuild(
        &site.database,
        &site.config,
        None,
        Time::EARLIEST,
        &mut |_, _| {},
    );
    assert_eq!(rebuilt.unwrap(), ["polled", "roof", "shop"]);
    assert_ne!(site.contents().0, before);
}

#[test]
fn intervals_that_other_rules_got_wrong_are_replaced_and_their_months_named() {
    let site = Site::released();
    let right = site.contents().0;
    site.catch_up();
    query(&site.database, "UPDATE counter_day SET scale = 7 WHERE day = (SELECT min(day) FROM counter_day)
                           AND counter IN (SELECT id FROM counter WHERE channel = 'active_export_kwh')");
    query(&site.database, "UPDATE ledger SET rules = 0");
    site.catch_up();
    assert_eq!(site.contents().0, right);
    let [event] = &site.events()[..] else {
        panic!("{:?}", site.events())
    };
    assert!(
        event.starts_with("intervals_changed|roof|") && event.contains("in 2026-09;"),
        "{event}"
    );
}

#[test]
fn a_damaged_block_costs_an_upgrade_no_interval_and_is_named() {
    let site = Site::released();
    let before = site.contents().0;
    query(&site.database, "UPDATE block SET data = substr(data, 2)
                           WHERE id = (SELECT max(block.id) FROM block JOIN shape ON shape.id = shape WHERE meter = 'roof')");
    site.catch_up();
    assert!(site.is_caught_up());
    let [event] = &site.events()[..] else {
        panic!("{:?}", site.events())
    };
    assert!(
        event.starts_with("intervals_kept|roof|") && event.contains("damaged"),
        "{event}"
    );
    let rebuilt = rebuild(
        &site.database,
        &site.config,
        None,
        Time::EARLIEST,
        &mut |_, _| {},
    );
    assert!(rebuilt.unwrap_err().message.contains("of roof are damaged"));
    assert_eq!(query(&site.database, VIEW), before);
}

#[test]
fn a_rebuild_that_was_stopped_ends_with_the_mended_limit() {
    let mut site = Site::released();
    let before = site.contents().0;
    site.catch_up();
    site.limit_the_shop_to(2);
    derivations::request(
        &site.database,
        "shop",
        Reason::Rebuild,
        site.config.limits("shop"),
    )
    .unwrap();
    site.database.transact(|| site.step()).unwrap();
    site.limit_the_shop_to(20);
    site.catch_up();
    assert_eq!(site.contents().0, before);
}

#[test]
fn views_of_the_users_own_stay_even_if_one_is_broken() {
    let site = Site::released();
    let own = "CREATE VIEW mine AS SELECT count(*) FROM intervals; CREATE VIEW stale AS SELECT * FROM gone";
    site.database.sql().execute_batch(own).unwrap();
    let before = query(&site.database, "SELECT * FROM mine");
    site.catch_up();
    assert!(site.is_caught_up());
    assert_eq!(query(&site.database, "SELECT * FROM mine"), before);
}
