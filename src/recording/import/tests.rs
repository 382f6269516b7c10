//! Intervals beside readings, refusals and undo, on a real database.

use proptest::prelude::*;

use super::*;
use crate::{
    ledger::{Interval, Quality, Usage},
    model::{
        Body, Exact, Span,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
    },
    policy::OnConflict::{Keep, Refuse, Replace},
    recording::{HandReading, restore_missing},
    testing::{
        exact,
        logger::{all_records, read, series, started},
        minute, one_meter, seeded,
    },
    upkeep,
};

/// Words such as `30=101.5` for a reading at minute 30, `30+15=2` for an interval, and `~` before an estimate.
/// After `export`, they are of that counter.
fn staging(rows: &str) -> Staging {
    let mut staging = Staging::new().unwrap();
    let mut channel = ACTIVE_IMPORT;
    for (row, word) in (2..).zip(rows.split_whitespace()) {
        let Some((when, value)) = word.split_once('=') else {
            channel = ACTIVE_EXPORT;
            continue;
        };
        let at = |text: &str| minute(text.parse().unwrap());
        let added = match when.split_once('+') {
            None => staging.add(row, "main", at(when), &[(channel, exact(value))]),
            Some((start, length)) => {
                let interval = Interval {
                    span: Span {
                        from: at(start),
                        to: at(start) + (at(length) - minute(0)),
                    },
                    usage: Usage {
                        energy: exact(value.trim_start_matches('~')).rounded_to(-6).unwrap(),
                        quality: if value.starts_with('~') {
                            Quality::Estimated
                        } else {
                            Quality::Measured
                        },
                    },
                };
                staging.add_interval(row, "main", channel, interval)
            }
        };
        added.unwrap();
    }
    staging
}

fn config() -> std::sync::Arc<Config> {
    one_meter("*/15 * * * *")
}

fn try_import(
    database: &Database,
    rows: &str,
    on_conflict: OnConflict,
    force: bool,
) -> Result<Imported> {
    let staging = staging(rows);
    let import = Import {
        config: &config(),
        file: "rows.csv",
        rows: staging.rows,
        on_conflict,
        force,
        now: Time::LATEST,
    };
    import.commit(staging, database, &mut |_, _| {})
}

fn import(database: &Database, rows: &str) -> Imported {
    try_import(database, rows, Refuse, false).unwrap()
}

#[track_caller]
fn refused(database: &Database, rows: &str, part: &str) {
    let before = (database.head(), quarters(database));
    let message = try_import(database, rows, Refuse, false)
        .unwrap_err()
        .message;
    assert!(message.contains(part), "{message}");
    assert_eq!((database.head(), quarters(database)), before);
}

fn take_back(database: &Database, id: i64) -> Result<Undone> {
    database.transact(|| undo(database, &config(), id, Time::LATEST))
}

/// The kWh of each quarter-hour, with `~` before an estimate, `?` before a partial one, and `-` for a missing one.
fn quarters(database: &Database) -> String {
    let shown = |quarter: Option<crate::ledger::Quarter>| {
        let Usage { energy, quality } = quarter.unwrap().usage;
        match quality {
            Quality::Missing => "-".to_owned(),
            _ => format!("{}{}", ["", "~", "?"][quality as usize], to_exact(energy)),
        }
    };
    Vec::from_iter(
        series(database, "main", ACTIVE_IMPORT)
            .into_iter()
            .map(shown),
    )
    .join(" ")
}

#[track_caller]
fn require_sound(database: &Database) {
    assert_eq!(
        upkeep::verify(database, &config()).unwrap().problems,
        [""; 0]
    );
}

/// In either order of the two imports.
#[track_caller]
fn join(readings: &str, intervals: &str, wanted: &str) {
    for files in [[readings, intervals], [intervals, readings]] {
        let database = Database::temporary().unwrap();
        for rows in files.into_iter().filter(|rows| !rows.is_empty()) {
            import(&database, rows);
        }
        assert_eq!(quarters(&database), wanted);
        require_sound(&database);
    }
}

#[test]
fn intervals_alone_keep_their_amounts_holes_and_marks() {
    join(
        "",
        "0+15=1.000001 15+15=~2 45+5=1 50+10=2 60+30=3.001 90+5=4",
        "1.000001 ~2 - 3 ~1.501 ~1.5 ?4",
    );
}

#[test]
fn intervals_make_no_step_to_or_from_a_counters_level() {
    join("45=48000 60=48005", "0+15=1 15+15=2", "1 2 - 5");
    join("0=48000 15=48005", "45+15=1", "5 - - 1");
    join("20=7 30=9 40=10", "0+15=1 15+5=2 40+5=3 45+15=4", "1 4 4 4");
    // The counter has 10 of the first 15 minutes, and the interval gives the other 5.
    join("5=7 15=9", "0+15=3", "~3");
}

#[test]
fn between_two_readings_intervals_shape_the_gap_and_the_counters_advance_stands() {
    join("0=100 75=110", "15+15=1 30+15=3", "~2 1 3 ~2 ~2");
    join("0=100 45=106", "0+15=1 15+15=3 30+15=2", "1 3 2");
    join("0=100 45=106", "0+15=1 15+15=3 30+15=1.6", "1 3 ~2");
    join("0=100 45=112", "0+15=1 15+15=3 30+15=2", "~2 ~6 ~4");
    join("0=100 45=102", "0+15=1 15+15=3", "~0.5 ~1.5 ~0");
    // The ten minutes that they leave cannot hold the rest at 2000 kW, and a split interval makes room for a small one.
    join("0=100 40=500", "0+15=1 15+15=3", "~100 ~300 ?0");
    join(
        "5=100.5 40=104.9",
        "0+15=1.5 15+15=2 30+15=1.5",
        "~1.7 2 ~1.7",
    );
    join("0=100 15=107 60=108", "0+60=8", "7 ~0.333 ~0.334 ~0.333");
    let database = Database::temporary().unwrap();
    import(&database, "0=100 120=102");
    assert!(
        import(&database, "0+120=9").notes[0]
            .contains("add up to 9 kWh, but its counter advanced by 2")
    );
}

#[test]
fn intervals_fill_the_time_that_a_reset_or_a_doubt_leaves_unknown() {
    join(
        "0=500 15=501 45=3 60=4 75=5",
        "15+15=7 30+15=8",
        "1 7 8 1 1",
    );
    join("0=500 15=501 45=0", "30+15=8", "1 - 8");
}

#[test]
fn a_running_logger_goes_on_from_imported_intervals() {
    let folder = tempfile::tempdir().unwrap();
    let open = || Database::open(&folder.path().join("own.db")).unwrap();
    let mut writer = started(open(), &config(), minute(30));
    import(&open(), "0+15=1 60+15=4");
    for (at, kwh) in [(30, "900"), (45, "902"), (90, "912")] {
        read(&mut writer, minute(at), kwh);
    }
    assert_eq!(quarters(writer.database()), "1 - 2 ~3 4 ~3");
    require_sound(writer.database());
}

#[test]
fn an_interval_that_differs_from_a_stored_one_is_a_conflict() {
    let database = Database::temporary().unwrap();
    import(&database, "0+15=1 15+15=~2 30+30=4");
    assert_eq!(import(&database, "0+60=7").counts.added, 0);
    assert_eq!(import(&database, "15+15=2").counts.added, 1);
    refused(
        &database,
        "30+15=3",
        "row 2: active_import_kwh of meter \"main\" from 2026-10-01T10:30:00Z",
    );
    try_import(&database, "30+15=3 60+15=5", Keep, false).unwrap();
    assert_eq!(quarters(&database), "1 2 ~2 ~2 5");
    try_import(&database, "30+15=3", Replace, false).unwrap();
    assert_eq!(quarters(&database), "1 2 3 - 5");
}

#[test]
fn what_a_counter_measured_stands_and_its_gaps_can_be_filled() {
    let database = Database::temporary().unwrap();
    import(&database, "0=100 15=101 45=105");
    let file = "0+15=1.1 15+15=3 30+15=1";
    refused(&database, file, "--on-conflict keep");
    assert_eq!(
        try_import(&database, file, Keep, false)
            .unwrap()
            .counts
            .conflicts,
        1
    );
    assert_eq!(quarters(&database), "1 3 1");
}

#[test]
fn an_implausible_file_is_refused_with_its_likely_cause() {
    let database = Database::temporary().unwrap();
    refused(
        &database,
        "0=9 15=5 30=7 45=2 60=6 75=1 90=3",
        "--values interval",
    );
    refused(
        &database,
        "0=5000 15=6000 30=7000 45=8000 60=9000 75=10000",
        "--unit Wh",
    );
    refused(&database, "0=30 15=20 30=10", "yield any energy");
    refused(&database, "0+15=501", "`max_kw` of 2000");
    import(&database, "0=7 15=7 30=0 45=7 export 0=2 15=2");
    assert_eq!(
        try_import(&database, "60=3 75=2 90=1", Refuse, true)
            .unwrap()
            .counts
            .suspect_values,
        3
    );
}

#[test]
fn intervals_that_are_a_thousand_times_the_usual_are_refused() {
    let database = Database::temporary().unwrap();
    import(&database, "0+1440=20");
    refused(&database, "1440+1440=21000", "1050 times");
    import(&database, "1440+1440=2100");
}

#[test]
fn the_slips_of_a_sheet_are_named_and_stored() {
    let database = Database::temporary().unwrap();
    let notes = import(
        &database,
        "0=8200 43200=8450 86400=8960 129600=8950 172800=92000",
    )
    .notes;
    assert!(
        notes.len() == 2
            && notes[0].contains("check 8950 kWh")
            && notes[0].contains("below the last reading, 8960"),
        "{notes:?}"
    );
    assert!(
        notes[1].contains("83040 kWh since") && quarters(&database).starts_with('~'),
        "{notes:?}"
    );
    assert!(import(&database, "42900=8210").notes[0].contains("check 8450 kWh"));
}

#[test]
fn measured_energy_moves_only_by_values_that_are_replaced() {
    let mut writer = started(Database::temporary().unwrap(), &config(), minute(0));
    for (at, kwh) in [(0, "100"), (15, "101"), (30, "102"), (45, "103")] {
        read(&mut writer, minute(at), kwh);
    }
    let database = writer.database();
    refused(
        database,
        "5=102.5",
        "would move energy that the logger measured",
    );
    import(database, "5=100.5");
    try_import(database, "30=102.5", Replace, false).unwrap();
    assert_eq!(quarters(database), "1 1.5 0.5");
}

#[test]
fn the_months_are_those_of_the_file_and_those_that_change() {
    let database = Database::temporary().unwrap();
    import(&database, "-2040=100 840=148");
    let months = import(&database, "0=146 export 0+15=2").months;
    let shown = |it: &Month| {
        format!(
            "{} {} {} {}",
            it.month,
            it.before_kwh,
            it.after_kwh,
            it.counters.len()
        )
    };
    assert_eq!(
        Vec::from_iter(months.iter().map(shown)),
        ["2026-09 24 32.471 0", "2026-10 24 15.529 1"]
    );
}

#[test]
fn consumers_get_intervals_and_undone_records_as_events_without_a_hole() {
    let database = Database::temporary().unwrap();
    import(&database, "0=1 15=2");
    import(&database, "30+15=~0.5");
    take_back(&database, 1).unwrap();
    let told = |record: &crate::model::Record| match &record.body {
        Body::Event(event) => format!(
            "{} {} {}",
            record.seq,
            event.kind,
            serde_json::json!(event.details)
        ),
        other => panic!("{other:?}"),
    };
    assert_eq!(
        Vec::from_iter(all_records(&database).iter().map(told)),
        [
            r#"1 record_undone {"import":1}"#,
            r#"2 record_undone {"import":1}"#,
            r#"3 interval_imported {"channel":"active_import_kwh","end":"2026-10-01T10:45:00Z","amount":0.5,"quality":"estimated"}"#,
            r#"4 import_undone {"import":1,"seqs":[[1,2]],"months":["2026-10"]}"#,
        ]
    );
    assert!(
        take_back(&database, 1)
            .unwrap_err()
            .message
            .contains("undone already")
    );
}

#[test]
fn the_same_file_twice_is_one_import_and_can_come_again_after_its_undo() {
    let database = Database::temporary().unwrap();
    let ids = [0; 2].map(|_| import(&database, "0+15=1").id);
    take_back(&database, 1).unwrap();
    assert_eq!((ids, &*quarters(&database)), ([1, 1], ""));
    assert_eq!(
        (import(&database, "0+15=1").id, &*quarters(&database)),
        (2, "1")
    );
}

#[test]
fn a_salvage_brings_back_intervals_but_not_what_was_undone() {
    let folder = tempfile::tempdir().unwrap();
    let backup = folder.path().join("backup.db");
    let database = Database::open(&folder.path().join("own.db")).unwrap();
    import(&database, "0+15=1");
    import(&database, "15+15=2 30=5 45=8");
    database.back_up(&backup, &[]).unwrap();
    take_back(&database, 2).unwrap();
    let other = Database::temporary().unwrap();
    for (target, wanted) in [(&database, "1"), (&other, "1 2 3")] {
        restore_missing(target, &config(), &backup, Time::LATEST).unwrap();
        assert_eq!(quarters(target), wanted);
    }
    try_import(&other, "0+15=9", Keep, false).unwrap();
    take_back(&other, import(&other, "90+15=1").id).unwrap();
    assert_eq!(quarters(&other), "1 2 3");
}

#[test]
fn a_hand_reading_that_is_a_likely_slip_is_refused() {
    const MONTH: i64 = 30 * 1440;
    let database = Database::temporary().unwrap();
    let enter = |months: i64, value: &str, force| {
        let reading = HandReading {
            meter: "main",
            counter: ACTIVE_IMPORT,
            time: minute(months * MONTH),
            value: exact(value),
            force,
        };
        database
            .transact(|| reading.store(&database, &config(), Time::LATEST))
            .map(|it| it.used)
    };
    let refuses = |months, value, why: &str| {
        assert!(
            enter(months, value, false)
                .unwrap_err()
                .message
                .contains(why),
            "{value}"
        )
    };
    assert_eq!(enter(0, "5010.4", false), Ok(None));
    refuses(1, "53881", "a digit too many");
    assert_eq!(enter(1, "5388.1", false), Ok(Some(exact("377.7"))));
    refuses(3, "5038", "below the last");
    refuses(3, "8638", "three times");
    refuses(1, "5388.2", "the same time");
    assert_eq!(enter(3, "8638", true), Ok(Some(exact("3249.9"))));
    refuses(2, "8700", "above the next");
    take_back(&database, 3).unwrap();
    let late_in_the_month = HandReading {
        meter: "main",
        counter: ACTIVE_IMPORT,
        time: minute(MONTH - 300),
        value: exact("5038"),
        force: false,
    };
    let refusal = database
        .transact(|| late_in_the_month.store(&database, &config(), Time::LATEST))
        .err()
        .unwrap();
    assert!(
        refusal.message.contains("350.1 kWh up to the next reading"),
        "{refusal}"
    );
    refuses(-1, "463.2", "up to the next reading");
    assert_eq!(enter(3, "6388.1", false), Ok(Some(Exact::from(1000))));
}

#[test]
fn a_long_interval_comes_back_whole_when_the_part_that_replaced_it_is_undone() {
    let database = Database::temporary().unwrap();
    import(&database, "0+60=8");
    try_import(&database, "0+15=1", Replace, false).unwrap();
    import(&database, "45+15=3");
    assert_eq!(quarters(&database), "1 - - 3");
    take_back(&database, 2).unwrap();
    assert_eq!(quarters(&database), "~2 ~2 ~2 ~2");
    take_back(&database, 1).unwrap();
    assert_eq!(quarters(&database), "3");
}

fn any_file() -> impl Strategy<Value = (String, OnConflict)> {
    let readings =
        prop::collection::btree_map(0..6i64, (0..2i64, 0..3i64), 1..5).prop_map(|rows| {
            let words = |of: fn(i64, i64) -> Option<i64>| {
                String::from_iter(rows.iter().filter_map(|(at, (a, b))| {
                    Some(format!("{}={} ", 30 * at, 10 * at + of(*a, *b)?))
                }))
            };
            format!(
                "{}export {}",
                words(|a, _| Some(a)),
                words(|_, b| (b < 2).then_some(b))
            )
        });
    let intervals = (
        prop::sample::select(&[15, 30][..]),
        prop::collection::btree_map(0..6i64, 1..3i64, 1..5),
    );
    let intervals = intervals.prop_map(|(length, rows)| {
        String::from_iter(
            rows.iter()
                .map(|(at, kwh)| format!("{}+{length}={kwh} ", length * at)),
        )
    });
    (
        prop_oneof![readings, intervals],
        prop::sample::select(&[Keep, Replace][..]),
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, ..seeded() })]

    #[test]
    fn an_undo_leaves_what_the_other_imports_give(files in prop::collection::vec(any_file(), 2..6), undone: [prop::sample::Index; 2]) {
        let database = Database::temporary().unwrap();
        let mut standing = Vec::from_iter(files.iter().map(|file| (try_import(&database, &file.0, file.1, true).unwrap().id, file)));
        for choice in undone {
            let Some(&(id, _)) = standing.get(choice.index(standing.len().max(1))) else { break };
            take_back(&database, id).unwrap();
            standing.retain(|(other, _)| *other != id);
            let without = Database::temporary().unwrap();
            for (_, (rows, on_conflict)) in &standing {
                try_import(&without, rows, *on_conflict, true).unwrap();
            }
            for channel in [ACTIVE_IMPORT, ACTIVE_EXPORT] {
                prop_assert_eq!(series(&database, "main", channel), series(&without, "main", channel));
            }
        }
    }
}
