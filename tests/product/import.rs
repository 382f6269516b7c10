//! `import`, from files as people save them to what `export readings` then shows.

use std::{io::Write, process::Stdio};

use crate::support::{BINARY, Site};

const HEADER: &str = "time,meter,active_import_kwh\n";

fn site() -> Site {
    Site::new(
        "[[meter]]\nname = \"main\"\n[[meter]]\nname = \"caffè\"\nlabel = \"Bar Roma\"\n[[meter]]\nname = \"=sum\"",
    )
}

/// Each reading as `time meter kWh`.
fn stored(site: &Site) -> Vec<String> {
    let line = |reading: &serde_json::Value| {
        format!(
            "{} {} {}",
            reading["time"], reading["meter"], reading["values"]["active_import_kwh"]
        )
        .replace('"', "")
    };
    site.list("export readings").iter().map(line).collect()
}

#[track_caller]
fn imported(file: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    let site = site();
    site.write("in.csv", file);
    site.ok(&format!("import in.csv {flags}"));
    stored(&site)
}

#[track_caller]
fn refused(file: impl AsRef<[u8]>, parts: &[&str]) {
    let site = site();
    site.write("in.csv", file);
    let outcome = site.run("import in.csv");
    let says_all = parts
        .iter()
        .chain(&["in.csv: "])
        .all(|part| outcome.stderr.contains(part));
    assert!(
        outcome.code == 2 && says_all,
        "{parts:?}: exit {}: {}",
        outcome.code,
        outcome.stderr
    );
    assert!(!site.path("meterlog.db").exists());
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let plain =
        format!("{HEADER}2025-11-12T23:00:00Z,caffè,1234.5\n2025-11-13T12:15:00Z,caffè,1240\n");
    let tabs = "\u{feff}Timestamp\tMeter\tActive Import kWh\r13/11/2025\tCAFFÈ\t1,234.5\r13/11/2025 13:15\tbar roma\t1,240";
    let files: [&[u8]; 6] = [
        plain.as_bytes(),
        &tabs.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>(),
        b"sep=;\r\nDate;1 Dec\r\n;;;\r\nDate;Time;METER;Active import (kWh);Notes;\r\n;;;[kWh];;\r\n12.11.25;24:00;caff\xe8;1.234,5;;\r\n\r\n13.11.25;13:15;caff\xe8;1.240;by torch;\r\n",
        "\u{feff}time, meter, active_import_kwh\n11/13/2025 12:00 AM, \"caffè\",\"1\u{a0}234,5\"\n11/13/2025 1:15 PM ,caffè\u{a0},\"1,24E3\"\n".as_bytes(),
        "meter,datetime,active_import_kwh\ncaffè,\"Nov 13, 2025 13:15\",1240\nmain,13-Nov-25,\n# by hand\ncaffè,13-Nov-25,1'234.50\n".as_bytes(),
        &[plain.as_bytes(), plain.as_bytes()].concat(),
    ];
    for file in files {
        assert_eq!(
            imported(file, ""),
            [
                "2025-11-12T23:00:00Z caffè 1234.5",
                "2025-11-13T12:15:00Z caffè 1240"
            ]
        );
    }
}

#[test]
fn an_export_imports_again() {
    let first = site();
    first.write("in.csv", "time,meter,active_import_kwh,active_power_kw\n2025-10-26T00:30Z,=sum,1.125,-3.5\n2025-10-26T01:30Z,=sum,2.125,\n");
    first.ok("import in.csv");
    for flags in ["", "--decimal-comma"] {
        let second = site();
        second.write("in.csv", first.ok(&format!("export readings {flags}")));
        assert_eq!(second.json("import in.csv")["values"], 3);
        assert_eq!(second.ok("export readings"), first.ok("export readings"));
    }
}

#[test]
fn dry_runs_repeats_and_contradictions_change_nothing() {
    let site = site();
    site.write(
        "in.csv",
        format!("{HEADER}2025-01-01,main,10\n2025-01-02,main,20\n"),
    );
    assert_eq!(site.json("import in.csv --dry-run")["added"], 2);
    assert!(stored(&site).is_empty());
    assert_eq!(site.json("import in.csv")["added"], 2);
    assert_eq!(site.json("import in.csv")["added"], 0);
    let before = stored(&site);
    site.write(
        "other.csv",
        format!("{HEADER}2025-01-03,main,30\n2025-01-02,main,21\n"),
    );
    site.fails("import other.csv", 2, "other.csv: row 3: ");
    site.fails("import other.csv", 2, "--on-conflict");
    site.fails("import other.csv --output other.csv", 2, "would overwrite");
    assert_eq!(stored(&site), before);
    site.ok("import other.csv --on-conflict replace");
    assert!(stored(&site).ends_with(&[
        "2025-01-01T23:00:00Z main 21".into(),
        "2025-01-02T23:00:00Z main 30".into()
    ]));
}

#[test]
fn standard_input_with_flags_for_what_it_lacks() {
    let site = site();
    let mut command = site.program(
        BINARY,
        "import - --meter MAIN --timezone utc --ignore-column read_by",
    );
    let mut child = command
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(b"Date,active_import_kwh,Read by\n2025-01-01,10,caretaker\n")
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
    assert_eq!(stored(&site), ["2025-01-01T00:00:00Z main 10"]);
}

#[test]
fn an_ambiguous_file_names_the_flag_that_settles_it() {
    let dates = format!("{HEADER}01/01/2025,main,1\n03/02/2025,main,2\n");
    refused(
        &dates,
        &[
            "row 3",
            "--date-order dmy for 2025-02-03",
            "--date-order mdy for 2025-03-02",
        ],
    );
    assert_eq!(
        imported(&dates, "--date-order mdy")[1],
        "2025-03-01T23:00:00Z main 2"
    );
    assert_eq!(
        imported(format!("{dates}13/02/2025,main,3"), "")[1],
        "2025-02-02T23:00:00Z main 2"
    );
    refused(
        format!("{dates}13/02/2025,main,3\n02/14/2025,main,4"),
        &["row 5", "row 4", "--date-order"],
    );

    let numbers = format!("{HEADER}2025-01-01,main,1.234\n");
    assert_eq!(imported(&numbers, ""), ["2024-12-31T23:00:00Z main 1.234"]);
    assert_eq!(
        imported(&numbers, "--decimal comma"),
        ["2024-12-31T23:00:00Z main 1234"]
    );
    refused(
        format!("{numbers}2025-01-02,main,\"1,235\""),
        &["row 3", "--decimal"],
    );
    refused(
        format!("{numbers}2025-01-02,main,1.5\n2025-01-03,main,\"1,6\""),
        &["row 4", "row 3", "--decimal"],
    );

    let thousands = format!("{HEADER}2025-01-01,main,998\n2025-01-02,main,1.002\n");
    refused(
        &thousands,
        &["row 3", "--decimal comma if it has thousands"],
    );
    assert_eq!(
        imported(thousands.replace("main,998", "caffè,998"), "")[1],
        "2025-01-01T23:00:00Z main 1.002"
    );
    refused(
        format!("{HEADER}2025-01-01,main,\"1,234\""),
        &["row 2", "--decimal point if it has thousands"],
    );

    let autumn = format!("{HEADER}2025-10-26 02:30,main,1\n");
    refused(&autumn, &["row 2", "--repeated-hour first"]);
    assert_eq!(
        imported(&autumn, "--repeated-hour first"),
        ["2025-10-26T00:30:00Z main 1"]
    );
    assert_eq!(
        imported(&autumn, "--repeated-hour second"),
        ["2025-10-26T01:30:00Z main 1"]
    );
}

#[test]
fn the_order_of_rows_settles_the_repeated_hour() {
    let rows = |clocks: &str| -> Vec<String> {
        (1..)
            .zip(clocks.split(' '))
            .map(|(kwh, clock)| format!("2025-10-26 {clock},main,{kwh}\n"))
            .collect()
    };
    for (clocks, utc) in [
        (
            "01:30 02:00 02:30 02:00 02:30 03:00",
            "23:30 00:00 00:30 01:00 01:30 02:00",
        ),
        ("01:00 02:00 02:00 03:00", "23:00 00:00 01:00 02:00"),
    ] {
        let expected: Vec<String> = (1..)
            .zip(utc.split(' '))
            .map(|(kwh, clock)| format!("{clock}:00Z main {kwh}"))
            .collect();
        for body in [
            rows(clocks).concat(),
            rows(clocks).into_iter().rev().collect(),
        ] {
            let readings = imported(format!("{HEADER}{body}"), "");
            assert_eq!(
                Vec::from_iter(readings.iter().map(|reading| &reading[11..])),
                expected
            );
        }
    }
    for unclear in [
        "01:30 02:00 02:30 03:00",
        "01:30 02:00 02:00 02:30 02:30 03:00",
        "01:00 01:00 02:00 02:00",
    ] {
        refused(
            format!("{HEADER}{}", rows(unclear).concat()),
            &["--repeated-hour"],
        );
    }
}

#[test]
fn a_bad_row_is_named_by_its_line() {
    for (row, cause) in [
        ("2025-03-30 02:30,main,2", "--timezone"),
        ("2025-02-30,main,2", "not a date"),
        ("45659.5,main,2", "format the column as dates"),
        ("2190-01-01,main,2", "--allow-future"),
        ("1901-01-01,main,2", "1970"),
        (",main,2", "date is missing"),
        ("2025-01-02,mian,2", "did you mean `main`"),
        ("2025-01-02,main,NaN", "not a number"),
        ("2025-01-02,main,-1", "negative"),
        ("2025-01-02,main,1e13", "above 9e12"),
        ("2025-01-02,main,2,5", "4 cells"),
        ("2025-01-02,main,\"2\n2025-01-03,main,3", "not closed"),
        ("2025-01-02,main,\"2\n2025-01-03,main,3\"", "not closed"),
    ] {
        refused(
            format!("\"Two-line\r\ntitle\"\r\n{HEADER}2025-01-01,main,1\r\r\n{row}"),
            &["row 6: ", cause],
        );
    }
    assert_eq!(
        imported(format!("{HEADER}2190-01-01,main,2"), "--allow-future").len(),
        1
    );
}

#[test]
fn a_wrong_file_is_refused() {
    refused("", &["empty"]);
    refused("2025-01-01,main,1\n", &["no header"]);
    refused(HEADER, &["no value"]);
    refused(
        "time,meter,active_imprt_kwh\n",
        &["did you mean `active_import_kwh`", "--ignore-column"],
    );
    refused("time,active_import_kwh\n", &["--meter"]);
    refused("time,meter,demand_kw,Demand kW\n", &["repeats"]);
    refused(
        b"PK\x03\x04\x14\0",
        &["cannot be unpacked", "download it again"],
    );
    refused(b"\x7fELF\x02\x01\x01\0", &["not text"]);
    refused(
        format!("{HEADER}\"{}", "x".repeat(2_000_000)),
        &["row 2", "1 MB"],
    );
    refused(
        format!("{HEADER}{}", "1,".repeat(1001)),
        &["row 2", "1000 columns"],
    );

    let site = site();
    site.fails("import absent.csv", 2, "absent.csv: cannot read");
    std::fs::File::create(site.path("huge.csv"))
        .unwrap()
        .set_len(2_000_000_001)
        .unwrap();
    site.fails("import huge.csv", 2, "2 GB");
}
