//! A database that the release of format 2 made, and the answers that it gave.

use std::{
    fs::File,
    io::{Read, Write},
    path::Path,
};

use serde_json::Value;

use crate::support::{Site, card::Card, wait_until};

fn fixture(name: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-2");
    let file = File::open(folder.join(name)).unwrap();
    let mut reader: Box<dyn Read> = if name.ends_with(".gz") {
        Box::new(flate2::read::GzDecoder::new(file))
    } else {
        Box::new(file)
    };
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

pub fn released() -> Site {
    let site = Site::new("");
    site.write("meterlog.toml", fixture("meterlog.toml"));
    site.write("meterlog.db", fixture("meterlog.db.gz"));
    site
}

pub fn assert_released_answers(site: &Site) {
    let questions = [
        ("export readings", "readings.csv.gz"),
        ("export intervals", "intervals.csv.gz"),
    ];
    for (words, answer) in questions {
        assert!(
            site.ok(words).as_bytes() == fixture(answer),
            "`{words}` has changed"
        );
    }
    assert_released_bills(site);
}

/// `new` with only the fields that `old` has. The words of `reasons` are for people, and are free to change.
fn in_the_shape_of(old: &Value, new: &Value) -> Value {
    match (old, new) {
        (Value::Object(fields), _) => {
            let field = |(key, old): (&String, &Value)| {
                (
                    key.clone(),
                    if key == "reasons" {
                        old.clone()
                    } else {
                        in_the_shape_of(old, &new[key])
                    },
                )
            };
            Value::Object(fields.iter().map(field).collect())
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => old
            .iter()
            .zip(new)
            .map(|(old, new)| in_the_shape_of(old, new))
            .collect(),
        _ => new.clone(),
    }
}

fn assert_released_bills(site: &Site) {
    let released: Value = serde_json::from_slice(&fixture("bills.json.gz")).unwrap();
    assert_eq!(
        in_the_shape_of(
            &released,
            &site.json("bill --from 2026-09-01 --to 2026-11-01")
        ),
        released
    );
}

fn is_untouched(site: &Site, database: &str) -> bool {
    let log = site.path(&format!("{database}-wal")).metadata();
    std::fs::read(site.path(database)).unwrap() == fixture("meterlog.db.gz")
        && !log.is_ok_and(|log| log.len() > 0)
}

const LOOKING: [&str; 7] = [
    "import in.csv --dry-run",
    "check",
    "status",
    "db backup copy.db",
    "gaps",
    "events",
    "export readings",
];

fn write_import(site: &Site) {
    site.write(
        "in.csv",
        "time,meter,active_import_kwh\n2026-09-01,shop,4000\n2026-09-29T00:00Z,shop,5000\n",
    );
}

#[test]
fn the_first_command_that_needs_intervals_upgrades_and_says_so() {
    let site = released();
    assert_eq!(
        site.run("export intervals").stderr,
        "Upgrading the database: 0%\n"
    );
    assert_eq!(site.status()["storage"]["format"], 3);
    assert_released_answers(&site);
}

#[test]
fn looking_makes_no_database_and_upgrades_none() {
    let site = released();
    write_import(&site);
    for words in LOOKING {
        assert_eq!(
            site.run(words).code,
            i32::from(words == "status"),
            "{words}"
        );
        assert!(is_untouched(&site, "meterlog.db"), "{words}");
    }
    let summary = site.json("import in.csv --dry-run");
    assert_eq!(
        (&summary["added"], &summary["unchanged"]),
        (&1.into(), &1.into())
    );
    for ending in ["", "-wal", "-shm"] {
        let _ = std::fs::remove_file(site.path(&format!("meterlog.db{ending}")));
    }
    for words in LOOKING
        .into_iter()
        .chain(["bill", "export intervals", "db verify"])
    {
        site.run(words);
        assert!(!site.path("meterlog.db").exists(), "{words}");
    }
}

#[test]
fn under_a_logger_of_the_earlier_release_commands_say_so_and_change_nothing() {
    let site = released();
    write_import(&site);
    let lock = File::create(site.path("meterlog.db.lock")).unwrap();
    lock.lock().unwrap();
    for words in ["bill", "import in.csv"] {
        site.fails(words, 1, "a logger of an earlier release");
    }
    assert!(
        site.run("status")
            .stdout
            .contains("systemctl restart meterlog")
    );
    assert!(is_untouched(&site, "meterlog.db"));
}

#[test]
fn the_logger_polls_and_upgrades_and_a_bill_waits_for_it() {
    let site = released();
    let _simulator = site.simulate(&["ime-nemo-96hd-wh"]);
    let logger = site.start();
    site.await_readings("polled", 1);
    assert_eq!(site.list("bill --month 2026-10").len(), 1);
    wait_until("the derivations", || {
        site.status()["storage"]["deriving"] == serde_json::json!([])
    });
    assert_released_bills(&site);
    logger.stop();
}

#[test]
#[ignore = "needs root to mount a disk; .ci/run runs it"]
fn without_room_format_2_stays_untouched_and_status_says_how_much_to_free() {
    let site = released();
    site.add(Card::STORAGE);
    let _card = Card::in_memory(&site, "16m");
    site.write("card/meterlog.db", fixture("meterlog.db.gz"));
    let mut ballast = File::create(site.path("card/ballast")).unwrap();
    ballast.write_all(&vec![1; 12_000_000]).unwrap();
    site.fails("bill", 1, "free 4 MB there");
    assert!(site.run("status").stdout.contains("free 4 MB there"));

    let _simulator = site.simulate(&["ime-nemo-96hd-wh"]);
    let logger = site.spawn("run", "logger.log");
    wait_until("the logger's complaint", || {
        site.status()["storage"]["error"]
            .to_string()
            .contains("free 4 MB there")
    });
    assert!(is_untouched(&site, "card/meterlog.db"));
    ballast.set_len(8_000_000).unwrap();
    site.await_readings("polled", 1);
    assert_eq!(site.list("bill --month 2026-10").len(), 1);
    logger.stop();
}

#[test]
fn a_backup_in_format_2_is_billed_and_verified_and_stays_as_it_is() {
    let site = released();
    site.ok("db backup copy.db");
    site.add("[storage]\npath = \"copy.db\"");
    let before = std::fs::read(site.path("copy.db")).unwrap();
    assert_released_answers(&site);
    assert_eq!(
        site.json("db verify")["unchecked"],
        serde_json::json!(["moved-out"])
    );
    assert!(std::fs::read(site.path("copy.db")).unwrap() == before);
}
