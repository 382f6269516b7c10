//! Tables of no known layout.

use super::{gives, refuses, staged};

const USED: &str =
    "meter main; timezone UTC; column Used=active_import_kwh; unit kWh; values interval";

/// The start and length of each row at these minutes, as `minute+length`.
fn lengths(minutes: &[i64], stamps: &str) -> String {
    let rows = minutes
        .iter()
        .map(|it| format!("2025-01-01 {:02}:{:02},1\n", it / 60, it % 60));
    let (_, lines) = staged(
        format!("time,Used\n{}", String::from_iter(rows)),
        &format!("{USED}; stamps {stamps}"),
    )
    .unwrap();
    let short = |line: &String| {
        let [hour, minute] = [13..15, 16..18].map(|part| line[part].parse::<i64>().unwrap());
        format!(
            "{}{}",
            60 * hour + minute,
            line[18..].trim_end_matches(" 1")
        )
    };
    Vec::from_iter(lines.iter().map(short)).join(" ")
}

#[test]
fn a_row_is_as_long_as_the_usual_step_and_a_longer_step_is_a_hole() {
    assert_eq!(
        lengths(&[0, 30, 45, 60, 90, 120, 135], "start"),
        "0+15 30+15 45+15 60+15 90+15 120+15 135+15"
    );
    assert_eq!(
        lengths(&[135, 60, 45, 30], "end"),
        "15+15 30+15 45+15 120+15"
    );
    assert_eq!(lengths(&[0, 10, 21, 30], "start"), "0+10 10+11 21+9 30+9");
    let finer = Vec::from_iter(
        [0, 60, 120]
            .into_iter()
            .chain((0..10).map(|it| 180 + 15 * it)),
    );
    assert!(lengths(&finer, "start").starts_with("0+60 60+60 120+60 180+15 195+15"));
    refuses(
        "time,Used\n2025-01-01 00:00,1",
        &format!("{USED}; stamps start"),
        "how long",
    );
}

#[test]
fn days_and_months_go_by_the_calendar() {
    let flags = USED.replace("UTC", "Europe/Rome");
    gives(
        "date,Used\n2025-10-25,1\n2025-10-26,2",
        &flags,
        "import 10-24 22:00+1440 1, import 10-25 22:00+1500 2",
    );
    gives(
        "date,Used\n2025-01-01,1\n2025-02-01,2",
        &flags,
        "import 12-31 23:00+44640 1, import 01-31 23:00+40320 2",
    );
}

#[test]
fn a_month_may_be_dated_by_its_last_day() {
    let wanted = "import 01-01 00:00+44640 1, import 02-01 00:00+40320 2";
    gives(
        "date,Used\n31.01.2025,1\n28.02.2025,2",
        &format!("{USED}; stamps end"),
        wanted,
    );
    gives(
        "date,Used,To\n01.01.2025,1,31.01.2025\n01.02.2025,2,01.03.2025",
        &format!("{USED}; column To=end"),
        wanted,
    );
}

#[test]
fn the_repeated_hour_is_right_however_its_ends_are_written() {
    let wanted = "import 10-25 23:30+30 1, import 10-26 00:00+30 2, import 10-26 00:30+30 3, import 10-26 01:00+30 4, import 10-26 01:30+30 5";
    let flags = format!("{}; stamps end", USED.replace("UTC", "Europe/Rome"));
    for clocks in [
        "02:00 02:30 02:00 02:30 03:00",
        "02:00 02:30 03:00 02:30 03:00",
    ] {
        let rows = String::from_iter(
            (1..)
                .zip(clocks.split(' '))
                .map(|(kwh, clock)| format!("2025-10-26 {clock},{kwh}\n")),
        );
        gives(format!("time,Used\n{rows}"), &flags, wanted);
    }
    let hourly = "import 10-25 23:00+60 1, import 10-26 00:00+60 2, import 10-26 01:00+60 3, import 10-26 02:00+60 4";
    for rows in [
        "1:1 2:2 2:2 2:3 3:4",
        "1:1 2:2 2:3 2:3 3:4",
        "1:1 1:1 2:2 2:2 2:3 2:3 3:4 3:4",
    ] {
        let rows = String::from_iter(
            rows.split(' ')
                .map(|it| format!("2025-10-26 0{}\n", it.replace(':', ":00,"))),
        );
        gives(
            format!("time,Used\n{rows}"),
            &flags.replace("stamps end", "stamps start"),
            hourly,
        );
    }
    // Joined downloads that each have the hour once do not make a second one.
    let once = "2025-10-26 01:00,1\n2025-10-26 02:00,2\n2025-10-26 03:00,3\n";
    let wanted = "import 10-25 23:00+60 1, import 10-26 00:00+60 2, import 10-26 02:00+60 3";
    gives(
        format!("time,Used\n{once}{once}"),
        &flags.replace("stamps end", "stamps start"),
        wanted,
    );
}

#[test]
fn flags_name_columns_by_title_or_number_in_any_unit() {
    let wanted = "import 01-01 00:00+15 0.5, import 01-01 00:15+15 0.75";
    for (file, flags) in [
        (
            "2025-01-01 00:00,500\n2025-01-01 00:15,750",
            "column 2=active_import_kwh; unit Wh; values interval; stamps start",
        ),
        (
            "When,P\n,[kW]\n2025-01-01 00:30,3\n2025-01-01 00:15,2",
            "column When=time; column P=active_import_kwh; stamps end",
        ),
        (
            "Tag;Von;Bis;E (Wh);EUR\n1.1.25;0:00;0:15;500;1\n1.1.25;0:15;0:30;750;2",
            "column Tag=time; column Von=time; column Bis=end; column e wh=active_import_kwh",
        ),
        (
            "date,Span,kWh\n2025-01-01,00:00-00:15,0.5\n2025-01-01,00:15-00:30,0.75",
            "column Span=time; column Span=end; column kWh=active_import_kwh",
        ),
        (
            "time,Day,Night\n2025-01-01 00:00,0.5,\n2025-01-01 00:15,,0.75",
            "column 2=active_import_kwh; column 3=active_import_kwh; unit kWh; values interval; stamps start",
        ),
    ] {
        gives(file, &format!("meter main; timezone UTC; {flags}"), wanted);
    }
    let signed = "time,W\n2025-01-01 00:00,1000\n2025-01-01 01:00,-500";
    let flags = "meter main; timezone UTC; unit W; stamps start; column W=";
    gives(
        signed,
        &format!("{flags}net"),
        "export 01-01 00:00+60 0, export 01-01 01:00+60 0.5, import 01-01 00:00+60 1, import 01-01 01:00+60 0",
    );
    refuses(signed, &format!("{flags}active_import_kwh"), "=net");
}

#[test]
fn what_could_be_read_in_two_ways_is_asked() {
    let file = "time,Used\n2025-01-01 00:00,5\n2025-01-01 00:15,6";
    let flags = "meter main; column Used=active_import_kwh";
    refuses(file, flags, "--unit");
    refuses(file, &format!("{flags}; unit kWh"), "--values");
    refuses(
        file,
        &format!("{flags}; unit kWh; values interval"),
        "--stamps",
    );
    refuses(
        file,
        &format!("{flags}; unit kW; values interval; stamps end"),
        "does not fit",
    );
    refuses(
        file.replace("Used", "Used (Wh)"),
        "meter main; column 2=active_import_kwh; unit kWh",
        "is in Wh",
    );
    refuses(
        format!("{file}\n2025-01-01 00:15,7"),
        &format!("{USED}; stamps start"),
        "row 4: it differs from row 3",
    );
    let replaced = "import 01-01 00:00+15 5, import 01-01 00:15+15 7";
    gives(
        format!("{file}\n2025-01-01 00:15,7"),
        &format!("{USED}; stamps start; on-conflict replace"),
        replaced,
    );
}

#[test]
fn ten_thousand_is_never_taken_for_ten() {
    for file in [
        "date;main\n2025-01-02;10.412",
        "date,main\n02.01.2025,10.412",
    ] {
        refuses(file, "", "--decimal comma if it has thousands");
        gives(file, "decimal comma", "import 01-01 23:00 10412");
    }
    gives(
        "date;main;flat\n02.01.2025;10.412;9.87",
        "",
        "flat import 01-01 23:00 9.87, import 01-01 23:00 10.412",
    );
}

#[test]
fn a_title_may_be_a_meter_or_a_channel_in_another_unit() {
    let wanted = "flat import 01-01 23:00 2, shop import 01-01 23:00 0.5";
    gives(
        "Abgelesen am,Cafe\u{301} (Wh),N1,Bemerkung\n2025-01-02,500,2,gut",
        "",
        wanted,
    );
    gives(
        "time,Active import (Wh)\n2025-01-02,5200",
        "meter main",
        "import 01-01 23:00 5.2",
    );
    gives(
        "date,flat,Wasser\n2025-01-02,2,3",
        "column Wasser=flat:water_m3",
        "flat water_m3 01-01 23:00 3, flat import 01-01 23:00 2",
    );
    gives(
        "Datum;flat;Wasser Café (m³)\n2025-01-02;2;3",
        "",
        "flat import 01-01 23:00 2, shop water_m3 01-01 23:00 3",
    );
    gives(
        "Data;Acqua (m³)\n2025-01-02;3",
        "meter main",
        "water_m3 01-01 23:00 3",
    );
    refuses("Datum;flat (m³)\n2025-01-02;3", "", "=flat:water_m3");
    refuses(
        "Datum;flat;Keller (m³)\n2025-01-02;2;3",
        "",
        "--column '3=NAME:keller_m3'",
    );
    refuses("date,flat,shpo\n2025-01-02,2,3", "", "did you mean `shop`");
    refuses(
        "date,flat,shop\n2025-01-02,2,3",
        "meter flat",
        "leave out --meter",
    );
}

#[test]
fn advice_names_only_what_the_file_tells() {
    let advice = |header: &str, values: &[u32]| {
        let rows = values
            .iter()
            .enumerate()
            .map(|(hour, value)| format!("2025-01-01 {hour:02}:00,{value}\n"));
        let message = refuses(
            format!("{header}\n{}", String::from_iter(rows)),
            "meter main",
            "    2 | 2025-01-01 00:00,",
        );
        assert!(
            !message.contains("did you mean `active_import_kwh`"),
            "{message}"
        );
        let command = message
            .lines()
            .find(|line| line.contains("meterlog import"))
            .unwrap();
        command
            .split_once("=time' ")
            .unwrap()
            .1
            .trim_end_matches(" --meter main --dry-run")
            .to_owned()
    };
    let wavering = [5, 9, 4, 8, 3, 7, 2, 6];
    let rising = Vec::from_iter(5000..5020);
    assert_eq!(
        advice("Start,Energy (Wh)", &wavering),
        "--column 'Energy (Wh)=active_import_kwh' --values interval --stamps start"
    );
    assert_eq!(
        advice("Ende,Einspeisung kW", &rising),
        "--column 'Einspeisung kW=active_export_kwh' --values power --stamps end"
    );
    assert_eq!(
        advice("When,Value", &rising),
        "--column 'Value=active_import_kwh' --values counter --unit UNIT"
    );
    assert_eq!(
        advice("When,Value", &wavering),
        "--column 'Value=active_import_kwh' --values KIND --stamps WHICH --unit UNIT"
    );
    assert_eq!(
        advice("time,Active imprt (Wh)", &rising[..3]),
        "--column 'Active imprt (Wh)=CHANNEL' --values KIND --stamps WHICH"
    );
    assert_eq!(
        advice("Start,Verbrauch (kWh)", &Vec::from_iter(100..114)),
        "--column 'Verbrauch (kWh)=active_import_kwh' --values KIND --stamps start"
    );
    let priced = refuses(
        "When,Tarif ct pro kWh,Energy (kWh)\n2025-01-01 00:00,30,1",
        "meter main",
        "=time' --column 'Energy (kWh)=",
    );
    assert!(!priced.contains("pro kWh="));
}
