//! Downloads, hand readings and undo, from the command to the bill.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::support::Site;

fn landlord() -> Site {
    Site::new(
        "[[meter]]\nname = \"main\"\n[[tariff]]\nname = \"t\"\ncurrency = \"EUR\"\nbands = \"it-arera\"\n\
         energy = { F1 = \"0.3\", F2 = \"0.2\", F3 = \"0.1\" }\n[[tenant]]\nname = \"Shop\"\ntariff = \"t\"\nmeters = { main = 1 }",
    )
}

/// June 2025 by the hour, as Datadis gives it.
fn june(kwh: &str, is_there: impl Fn(u32) -> bool) -> String {
    let mut file = "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion\n".to_owned();
    for (day, hour) in (1..=30)
        .filter(|day| is_there(*day))
        .flat_map(|day| (1..=24).map(move |hour| (day, hour)))
    {
        writeln!(file, "ES1;{day:02}/06/2025;{hour};{kwh};R").unwrap();
    }
    file
}

fn bill(site: &Site) -> Value {
    site.list("bill --month 2025-06").remove(0)
}

#[test]
fn a_download_alone_gives_a_final_bill_and_a_hole_in_it_does_not() {
    let site = landlord();
    site.write("june.csv", june("0,5", |day| day != 12));
    site.ok("import june.csv --meter main");
    assert_eq!(bill(&site)["doubts"][0]["code"], "missing");
    site.write("june.csv", june("0,5", |_| true));
    let summary = site.json("import june.csv --meter main");
    assert_eq!(
        (&summary["layout"], &summary["added"]),
        (&json!("datadis"), &json!(24))
    );
    let statement = bill(&site);
    assert_eq!(
        (&statement["energy_kwh"], &statement["doubts"]),
        (&json!(360), &json!([]))
    );
    // One reading in the month is neither its opening nor its closing one.
    site.ok("meter reading main 5000 --time 2025-06-10");
    site.ok("meter reading main 5012 --time 2025-06-11");
    let meter = &bill(&site)["meters"][0];
    assert_eq!(
        [
            &meter["opening_kwh"],
            &meter["closing_kwh"],
            &meter["used_kwh"]
        ],
        [&Value::Null, &Value::Null, &json!(360)]
    );
}

#[test]
fn a_dry_run_tells_what_the_import_does_and_an_undo_restores_the_bill() {
    let site = landlord();
    site.write("june.csv", june("0,5", |_| true));
    site.ok("import june.csv --meter main --dry-run");
    assert!(!site.path("meterlog.db").exists());
    site.ok("import june.csv --meter main");
    let right = bill(&site);
    site.write("neighbour.csv", june("7", |day| day > 20));
    let words = "import neighbour.csv --meter main --on-conflict replace";
    let mut rehearsed = site.json(&format!("{words} --dry-run"));
    assert_eq!(bill(&site), right);
    rehearsed["dry_run"] = json!(false);
    assert_eq!(site.json(words), rehearsed);
    assert_eq!(
        rehearsed["months"],
        json!([{"meter": "main", "month": "2025-06", "before_kwh": 360, "after_kwh": 1920, "counters": []}])
    );
    site.ok("db compact");
    assert!(site.ok("import --undo 2 --dry-run").contains("1920"));
    assert_ne!(bill(&site), right);
    site.ok("import --undo 2");
    assert_eq!(bill(&site), right);
    site.ok("db verify");
    let listed = site.ok("imports --format csv");
    assert!(
        listed.starts_with("id,time,file,meters,rows,undone")
            && listed.trim_end().ends_with(",neighbour.csv,main,240,true"),
        "{listed}"
    );
    site.fails("import --undo 9", 2, "`meterlog imports`");
}

#[test]
fn the_advised_command_runs_in_a_shell_and_reads_the_right_unit() {
    let site = landlord();
    let rows = [400, 900, 300, 800, 200, 700, 100, 600]
        .iter()
        .enumerate()
        .map(|(hour, wh)| format!("13.06.2025 {hour}:00;{wh}\n"));
    site.write(
        "it's.csv",
        format!("Von;Kunde's $(Bezug) [Wh]\n{}", String::from_iter(rows)),
    );
    let said = site.run("import it's.csv --meter main").stderr;
    let advised = said
        .lines()
        .find_map(|line| line.trim().strip_prefix("meterlog "))
        .unwrap();
    let mut shell = site.program("sh", "-c");
    let output = shell
        .arg(format!(
            "'{}' {advised} --format json",
            crate::support::BINARY
        ))
        .output()
        .unwrap();
    let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(summary["months"][0]["after_kwh"], 4);
}

#[test]
fn a_hand_reading_shows_its_use_and_keeps_to_its_counter() {
    let site = landlord();
    site.ok("meter reading main 80,5 --counter water_m3 --time 2025-06-01");
    site.ok("meter reading main 83.5 --counter water_m3 --time 2025-06-11");
    site.fails("meter reading main 84", 2, "--counter");
    site.fails(
        "meter reading main 84,500 --counter water_m3",
        2,
        "decimals or thousands",
    );
    site.fails(
        "meter reading main 84 --counter water_m3 --time 2190-01-01",
        2,
        "future",
    );
    let said = site.ok("meter reading MAIN 89.5 --counter water_m3 --time 2025-06-21");
    assert!(
        said.contains("That is 6 m³ since 2025-06-11 00:00:00, or 0.6 m³ a day")
            && said.contains("--undo 3"),
        "{said}"
    );
    let said = site.ok("meter reading main 8.9 --counter water_m3 --time 2025-07-01 --force");
    assert!(said.contains("not counted"), "{said}");
}

#[test]
fn a_swap_that_never_was_can_be_undone() {
    let site = landlord();
    site.write("in.csv", "date,main\n2025-06-01,12730\n2025-07-01,12950");
    site.ok("import in.csv");
    let swap = site.json("meter replace main --final 12730 --initial 1295 --at 2025-06-15");
    assert_eq!(bill(&site)["energy_kwh"], 11655);
    site.ok(&format!("import --undo {}", swap["id"]));
    assert_eq!(bill(&site)["energy_kwh"], 220);
}

#[test]
fn readings_that_the_intervals_contradict_or_leave_open_make_a_bill_provisional() {
    let site = landlord();
    let codes = || {
        Vec::from_iter(
            bill(&site)["doubts"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it["code"].as_str().unwrap().to_owned()),
        )
    };
    site.write("june.csv", june("0,5", |_| true));
    site.ok("import june.csv --meter main");
    site.ok("meter reading main 1000 --time 2025-06-01");
    site.fails(
        "meter reading main 1630 --time 2025-07-01T00:10",
        2,
        "add up to 360 kWh, but its counter advanced by 630",
    );
    site.ok("meter reading main 1630 --time 2025-07-01T00:10 --force");
    assert_eq!(codes(), ["implausible_gap"]);
    (1..=3).for_each(|id| drop(site.ok(&format!("import --undo {id}"))));
    site.write("ends.csv", june("0,5", |day| day % 3 == 0 || day == 1));
    site.ok("import ends.csv --meter main");
    site.write("far.csv", "date,main\n2025-05-15,100\n2025-07-15,900");
    site.ok("import far.csv");
    assert!(codes().contains(&"estimated_edge".to_owned()));
}

#[test]
fn a_renamed_meter_keeps_its_intervals_and_its_undo() {
    let site = landlord();
    site.write("june.csv", june("0,5", |_| true));
    site.ok("import june.csv --meter main");
    site.ok("meter reading main 1000 --time 2025-06-01");
    let renamed = site
        .read("meterlog.toml")
        .replace("name = \"main\"", "name = \"shop\"\nwas = [\"main\"]")
        .replace("{ main", "{ shop");
    site.write("meterlog.toml", renamed);
    site.write(
        "others.csv",
        june("0,1", |day| day == 1).replace("/06/", "/05/")
            + &june("2", |_| true).replace("/06/", "/07/"),
    );
    assert!(
        site.ok("import others.csv --meter shop")
            .contains("earlier name main")
    );
    site.write("again.csv", june("1", |_| true));
    site.fails(
        "import again.csv --meter shop",
        2,
        "under its earlier name main",
    );
    site.ok("import again.csv --meter shop --on-conflict keep");
    site.fails(
        "meter reading shop 280 --time 2025-07-31",
        2,
        "below the last reading",
    );
    site.ok("meter reading shop 2800 --time 2025-07-31");
    assert_eq!(bill(&site)["energy_kwh"], 360);
    site.ok("import --undo 2");
    assert_eq!(bill(&site)["energy_kwh"], 360);
}
