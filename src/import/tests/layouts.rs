//! Each built-in layout, with its traps. Clocks in Europe change on 30 March and 26 October 2025.

use super::{gives, refuses, staged};
use crate::import::Layout;

const MAIN: &str = "meter main";

#[track_caller]
fn is_read_as(layout: &str, file: &str, flags: &str, wanted: &str) {
    for text in [
        file.to_owned(),
        format!(
            "\u{feff}A title\r\n\r\n{}",
            file.to_uppercase().replace('\n', "\r\n")
        ),
    ] {
        assert_eq!(gives(text, flags, wanted).layout.as_deref(), Some(layout));
    }
}

#[test]
fn pge_ends_on_the_last_minute_and_may_write_the_hour_that_spring_skips() {
    let file = "Name,X\nTYPE,DATE,START TIME,END TIME,USAGE (kWh),COST,NOTES\nElectric usage,3/9/25,1:00,1:59,0.5,$0.10,\n\
                Electric usage,3/9/25,2:00,2:59,0.7,$0.10,* This data was estimated\nElectric usage,11/2/25,1:00,1:14,0.9,$0.10,";
    let wanted = "import 03-09 09:00+60 0.5, import 03-09 10:00+60 ~0.7, import 11-02 08:00+15 0.9";
    is_read_as(
        "pge",
        file,
        "meter main; timezone America/Los_Angeles",
        wanted,
    );
}

#[test]
fn sdge_has_the_repeated_hour_twice_even_with_equal_values() {
    let file = "Meter Number,77\nMeter Number,Date,Start Time,Duration,Consumption,Generation,Net\n77,11/2/25,12:00 AM,60,0.4,,0.4\n\
                77,11/2/25,1:00 AM,60,0.3,,0.3\n77,11/2/25,1:00 AM,60,0.3,0.1,0.2";
    let wanted = "export 11-02 09:00+60 0.1, import 11-02 07:00+60 0.4, import 11-02 08:00+60 0.3, import 11-02 09:00+60 0.3";
    is_read_as(
        "sdge",
        file,
        "meter main; timezone America/Los_Angeles",
        wanted,
    );
}

#[test]
fn e_distribuzione_pads_both_nights_of_change_with_zeros() {
    let clock = |quarter: usize| format!("{:02}:{:02}", quarter / 4 % 24, quarter % 4 * 15);
    let header = String::from_iter((0..96).map(|it| format!(";{}-{}", clock(it), clock(it + 1))));
    let row = |day: &str, value: &dyn Fn(usize) -> &'static str| {
        format!(
            "\"{day}\"{};\n",
            String::from_iter((0..96).map(|it| format!(";\"{}\"", value(it))))
        )
    };
    let spring = row("30/03/2025", &|it| {
        if (8..12).contains(&it) { "0" } else { "0,1" }
    });
    let summer = row("26/10/2025", &|it| if it < 12 { "0,2" } else { "0" });
    let winter = row("26/10/2025", &|it| if it >= 8 { "0,3" } else { "0" });
    for rows in [[&spring, &summer, &winter], [&winter, &summer, &spring]] {
        let (_, lines) = staged(
            format!("Giorno{header}\n{}", rows.map(String::as_str).concat()),
            MAIN,
        )
        .unwrap();
        let count = |amount| lines.iter().filter(|it| it.ends_with(amount)).count();
        assert_eq!(
            [lines.len(), count(" 0.1"), count(" 0.2"), count(" 0.3")],
            [192, 92, 12, 88]
        );
        assert_eq!(
            lines[103..105],
            ["import 10-26 00:45+15 0.2", "import 10-26 01:00+15 0.3"]
        );
    }
    refuses(
        format!("Giorno{header}\n{}", row("30/03/2025", &|_| "0,1")),
        MAIN,
        "clocks went forward",
    );
    let fed_in = staged(
        format!("Giorno{header}\n{spring}"),
        "meter main; column active_import_kwh=active_export_kwh",
    );
    assert_eq!(fed_in.unwrap().1[0], "export 03-29 23:00+15 0.1");
}

#[test]
fn enedis_gives_mean_watts_at_the_end_and_its_first_rows_tell_of_what() {
    let file = |kind: &str, direction: &str| {
        format!(
            "Identifiant PRM;Type de donnees;Grandeur metier;Unite\n5;{kind};{direction};W\nHorodate;Valeur\n\
             2025-01-05T00:30:00+01:00;1001\n2025-01-05T01:00:00+01:00;\n2025-01-05T01:30:00+01:00;300"
        )
    };
    let wanted = "import 01-04 23:00+30 0.5005, import 01-05 00:00+30 0.15";
    is_read_as(
        "enedis",
        &file("Courbe de charge", "Consommation"),
        MAIN,
        wanted,
    );
    gives(
        file("Courbe de charge", "Production"),
        MAIN,
        &wanted.replace("import", "export"),
    );
    refuses(file("Index", "Consommation"), MAIN, "It begins");
}

#[test]
fn fluvius_interleaves_the_repeated_hour_and_gives_gas_twice() {
    let header = "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN-code;Register;Volume;Eenheid;Validatiestatus\n";
    let row = |times: &str, rest: &str| {
        format!(
            "26-10-2025;{}:00;=\"54\";{rest}\n",
            times.replace('-', ":00;26-10-2025;")
        )
    };
    let rows = [
        row("02:30-02:45", "Afname Nacht;0,1;kWh;Gevalideerd"),
        row("02:30-02:45", "Afname Nacht;0,3;kWh;Gevalideerd"),
        row("02:45-02:00", "Afname Nacht;0,2;kWh;Gevalideerd"),
        row("02:45-03:00", "Afname Nacht;0,4;kWh;Geschat"),
        row("03:00-03:15", "Afname Nacht;0,5;kWh;Gevalideerd"),
        row("03:00-03:15", "Afname Dag;1,5;kWh;Gevalideerd"),
        row("03:00-03:15", "Injectie Dag;;kWh;Geen verbruik"),
    ];
    let wanted = "import 10-26 00:30+15 0.1, import 10-26 00:45+15 0.2, import 10-26 01:30+15 0.3, import 10-26 01:45+15 ~0.4, import 10-26 02:00+15 2";
    is_read_as(
        "fluvius",
        &format!("{header}{}", rows.concat()),
        MAIN,
        wanted,
    );
    let gas = [
        row("06:00-07:00", "Afname;8,8;kWh;"),
        row("06:00-07:00", "Afname;0,8;m³;"),
    ];
    gives(
        format!("{header}{}", gas.concat()),
        MAIN,
        "gas_m3 10-26 05:00+60 0.8",
    );
}

#[test]
fn octopus_has_padding_and_costs_and_any_order_of_columns() {
    let file = "End, Cost (p), Consumption (kwh), Start\n2025-10-26T01:00:00+00:00, 9.1, 0.25000000000000000000, 2025-10-26T01:30:00+01:00";
    is_read_as("octopus", file, MAIN, "import 10-26 00:30+30 0.25");
}

#[test]
fn esb_runs_backwards_through_the_repeated_hour_and_may_give_power() {
    let row = |(value, kind, clock)| format!("10,1,{value},Active {kind},26-10-2025 {clock}\n");
    let rows = [
        ("0.6", "Import Interval (kWh)", "02:00"),
        ("0.5", "Export Interval (kW)", "02:00"),
        ("0.5", "Import Interval (kWh)", "01:30"),
        ("0.4", "Import Interval (kWh)", "01:00"),
        ("0.3", "Import Interval (kWh)", "01:30"),
        ("0.2", "Import Interval (kWh)", "01:00"),
        ("0.1", "Import Interval (kWh)", "00:30"),
    ];
    let file = format!(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n{}",
        rows.map(row).concat()
    );
    let wanted = "export 10-26 01:30+30 0.25, import 10-25 23:00+30 0.1, import 10-25 23:30+30 0.2, import 10-26 00:00+30 0.3, \
                  import 10-26 00:30+30 0.4, import 10-26 01:00+30 0.5, import 10-26 01:30+30 0.6";
    is_read_as("esb", &file, "meter main; timezone Europe/Dublin", wanted);
}

#[test]
fn datadis_numbers_the_hours_of_the_day() {
    let header = "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh\n";
    let file = format!(
        "{header}ES1;2025/10/26;01:00;0,1;Real;\nES1;2025/10/26;25:00;0,2;E;0,3\nES1;2025/03/30;23;0,4;R;"
    );
    let wanted = "export 10-26 22:00+60 ~0.3, import 03-30 21:00+60 0.4, import 10-25 22:00+60 0.1, import 10-26 22:00+60 ~0.2";
    is_read_as("datadis", &file, MAIN, wanted);
    refuses(
        format!("{header}ES1;2025/03/30;24;0,4;R;"),
        MAIN,
        "from 1 to 23",
    );
}

#[test]
fn wiener_netze_has_ends_without_a_date_or_only_ends() {
    let file = "Datum;Zeit von;Zeit bis;Top 1 - AT01 - Verbrauch [kWh];;\n29.03.2025;23:45:00;00:00:00;0,1;;\n30.03.2025;01:45:00;03:00:00;0,2\n30.03.2025;03:00:00;03:15:00;;";
    is_read_as(
        "wiener-netze",
        file,
        MAIN,
        "import 03-29 22:45+15 0.1, import 03-30 00:45+15 0.2",
    );
    let ends = "Ende Ablesezeitraum;Messintervall;Top 1 - Einspeiser [kWh]\n2025-02-01T00:00+01:00;QH;1,250";
    is_read_as("wiener-netze", ends, MAIN, "export 01-31 22:45+15 1.25");
    refuses(
        file.replace("[kWh];;", "[kWh];Top 2 - Verbrauch [kWh]"),
        MAIN,
        "never added up",
    );
}

#[test]
fn netz_noe_stamps_ends_and_has_substitutes() {
    let file = "Messzeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert;\n30.03.2025 01:45;1,100;;\n30.03.2025 03:00;1,200;;\n30.03.2025 03:15;;1,300;";
    is_read_as(
        "netz-noe",
        file,
        MAIN,
        "import 03-30 00:30+15 1.1, import 03-30 00:45+15 1.2, import 03-30 01:00+15 ~1.3",
    );
}

#[test]
fn home_assistant_has_words_noise_and_no_unit() {
    let file = "entity_id,state,last_changed\nsensor.e,8400.011999999999,2025-09-08T06:00:00.000Z\nsensor.e,unavailable,2025-09-08T06:10:00.000Z\n\
                sensor.e,8400.5,2025-09-08T06:20:00.100Z\nsensor.e,8400.6,2025-09-08T06:20:00.300Z";
    is_read_as(
        "home-assistant",
        file,
        MAIN,
        "import 09-08 06:00 8400.012, import 09-08 06:20 8400.6",
    );
    gives(
        file,
        "meter main; unit Wh",
        "import 09-08 06:00 8.400012, import 09-08 06:20 8.4006",
    );
    gives(
        file,
        "meter main; column state=gas_m3",
        "gas_m3 09-08 06:00 8400.012, gas_m3 09-08 06:20 8400.6",
    );
}

#[test]
fn shelly_em_is_in_utc_and_changes_its_step_among_blocks_that_come_twice() {
    let rows = |minutes: &[u32], wh| {
        String::from_iter(
            minutes
                .iter()
                .map(|it| format!("2025-01-11 {:02}:{:02},{wh},0\n", it / 60, it % 60)),
        )
    };
    let (old, new) = (
        rows(&[0, 10, 20, 30, 50], 50),
        rows(&Vec::from_iter(60..75), 5),
    );
    let (parsed, lines) = staged(
        format!("Date/time UTC,Active energy Wh (A),Returned energy Wh (A)\n{old}{new}{old}"),
        MAIN,
    )
    .unwrap();
    assert_eq!(
        (parsed.layout.as_deref(), parsed.repeats),
        (Some("shelly-em"), 10)
    );
    assert_eq!(
        lines[23..26],
        [
            "import 01-11 00:30+10 0.05",
            "import 01-11 00:50+10 0.05",
            "import 01-11 01:00+1 0.005"
        ]
    );
}

#[test]
fn shelly_pro_adds_up_its_phases_and_keeps_their_last_digits_in_the_total() {
    let header = "timestamp,a_total_act_energy,a_fund_act_energy,b_total_act_energy\n";
    let rows = "1738580400,1.0004,1,2\n1738580460,1.0004,1,2\n1738580520,1.0004,1,";
    let wanted =
        "import 02-03 11:00+1 0.003, import 02-03 11:01+1 0.003001, import 02-03 11:02+1 ?0.001";
    is_read_as("shelly-pro", &format!("{header}{rows}"), MAIN, wanted);
}

#[test]
fn homewizard_adds_up_counters_and_settles_its_decimal_mark() {
    let file = "time;Import T1 kWh;Import T2 kWh;Export T1 kWh;Export T2 kWh\n2025-10-26 02:30;10.412;1.000;;\n2025-10-26 02:30;10.500;1.000;;\n2025-10-26 03:00;11.000;;;";
    is_read_as(
        "homewizard",
        file,
        MAIN,
        "import 10-26 00:30 11.412, import 10-26 01:30 11.5",
    );
    refuses(file.replace('.', ","), MAIN, "--decimal");
}

#[test]
fn dsmr_reader_lacks_hours_and_has_gas() {
    let file = "Hour Start,Electricity 1 (Dutch Users: Low Tariff),Electricity 2 (Dutch Users: Normal Tariff),Electricity 1 Returned (Dutch Users: Low Tariff),Gas\n\
                2025-05-01T01:00:00+02:00,0.1,0.2,0.3,0.4\n2025-05-01T03:00:00+02:00,0.5,0,0,";
    let wanted = "export 04-30 23:00+60 0.3, export 05-01 01:00+60 0, import 04-30 23:00+60 0.3, import 05-01 01:00+60 0.5, gas_m3 04-30 23:00+60 0.4";
    is_read_as("dsmr-reader", file, MAIN, wanted);
}

#[test]
fn several_ids_go_each_to_its_meter_and_are_never_added_up() {
    let file = "CUPS;Fecha;Hora;Consumo_kWh\nN1;13/01/2025;1;0,1\nN2;13/01/2025;1;0,2";
    gives(
        file,
        "",
        "flat import 01-12 23:00+60 0.1, shop import 01-12 23:00+60 0.2",
    );
    refuses(file, MAIN, "\"N1\", \"N2\"");
    let chosen = gives(file, "meter main; only n2", "import 01-12 23:00+60 0.2");
    assert!(chosen.notes[0].contains("meter shop here"));
    refuses(file.replace("N2", "N3"), "", "--only ID");
}

#[test]
fn a_layout_that_was_saved_again_with_other_dates_is_not_guessed_at() {
    let file = |date| format!("CUPS;Fecha;Hora;Consumo_kWh\nN1;{date};1;0,1");
    let usual = gives(file("03/06/2025"), "", "flat import 06-02 22:00+60 0.1");
    assert!(usual.notes[0].contains("is read as 2025-06-03"));
    gives(file("6/13/25"), "", "flat import 06-12 22:00+60 0.1");
    refuses(file("6/3/25"), "", "--date-order");
}

#[test]
fn flags_that_contradict_a_layout_are_refused() {
    let file = "Messzeitpunkt;Verbrauch (kWh)\n01.01.2025 00:15;0,5";
    for flag in ["unit Wh", "values power", "stamps start", "layout esb"] {
        refuses(file, &format!("{MAIN}; {flag}"), "layout");
    }
    refuses(file, "", "--meter");
    refuses(file, "layout netz-no", "did you mean `netz-noe`");
}

#[test]
fn a_layout_of_ones_own_is_read_from_its_file_and_checked() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = "values = \"power\"\nunit = \"kW\"\nminutes = 30\n[columns]\nend = \"Bis\"\n[channels]\nactive_import_kwh = \"P1|P2\"";
    std::fs::write(&file, text).unwrap();
    gives(
        "Bis,P1,P2\n2025-01-01 01:30,1,2",
        &format!("{MAIN}; layout {}", file.path().display()),
        "import 01-01 00:00+30 1.5",
    );
    for (wrong, why) in [
        ("voltage_l1_v = \"U\"", "no counter"),
        ("gas_m3 = \"*\"", "needs a letter"),
    ] {
        assert!(
            Layout::parse("own", &format!("{text}\n{wrong}"))
                .unwrap_err()
                .message
                .contains(why)
        );
    }
}

#[test]
fn a_file_that_needs_no_layout_gets_none_and_a_meter_column_always_counts() {
    let own = gives(
        "time,import_kwh,export_kwh\n2025-01-02,1,2",
        MAIN,
        "import 01-01 23:00 1, export 01-01 23:00 2",
    );
    assert!(own.layout.is_none() && own.notes[0].contains("counter of its own"));
    refuses(
        "time,meter,Import kWh,Export kWh\n2025-01-02,N1,1,2\n2025-01-03,N2,1,2",
        MAIN,
        "several meters",
    );
    refuses(
        "UOM,Therms\nMeter Number,Date,Start Time,Duration,Consumption\n7,1/13/25,1:00 AM,60,5",
        MAIN,
        "It begins",
    );
}

#[test]
fn holes_in_a_row_stay_holes_and_one_register_under_two_names_counts_once() {
    let header = "MPRN,Read Value,Read Type,Read Date and End Time\n";
    let row = |unit: &str, hour: u32| {
        format!("1,2,Active Import Interval ({unit}),13-01-2025 {hour:02}:00\n")
    };
    let (_, lines) = staged(
        format!(
            "{header}{}",
            String::from_iter((1..6).map(|it| row("kW", 2 * it)))
        ),
        MAIN,
    )
    .unwrap();
    assert!(
        lines.len() == 5 && lines.iter().all(|it| it.ends_with("+30 1")),
        "{lines:?}"
    );
    refuses(
        format!("{header}{}{}", row("kW", 1), row("kWh", 1)),
        MAIN,
        "--on-conflict",
    );
    let download = "Name,X\nTYPE,DATE,START TIME,END TIME,USAGE (kWh)\nElectric usage,2025-01-13,01:00,01:59,2\n";
    gives(download.repeat(2), MAIN, "import 01-13 00:00+60 2");
}
