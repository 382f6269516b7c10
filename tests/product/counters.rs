//! Water, heat and other counters, beside the electrical ones.

use crate::support::Site;

/// Readings each quarter-hour from 1 June 2026 on, under these titles.
fn import(site: &Site, titles: &str, rows: &[&str]) -> String {
    let line = |(n, row)| format!("{},flat,{row}\n", 1_780_272_000 + 900 * n);
    let lines: String = rows.iter().enumerate().map(line).collect();
    site.write("in.csv", format!("time,meter,{titles}\n{lines}"));
    site.ok("import in.csv")
}

/// The columns after `end`.
fn columns(site: &Site, flags: &str) -> Vec<String> {
    let csv = site.ok(&format!("export intervals {flags}"));
    csv.lines()
        .map(|line| line.splitn(4, ',').last().unwrap().to_owned())
        .collect()
}

#[test]
fn water_is_bounded_by_its_own_limit_and_exported_only_on_request() {
    let site = Site::new("[[meter]]\nname = \"flat\"\nmax_m3_per_hour = 2");
    let rows = [
        "10,40.1,700",
        "11,40.35,702",
        "12,41.35,704",
        "13,40.55,706",
    ];
    import(&site, "active_import_kwh,Water (m³),heat_kwh", &rows);
    assert_eq!(columns(&site, "")[1..], ["1,,,,measured"; 3]);
    let with_both = columns(
        &site,
        "--counter water_m3 --counter heat_kwh --counter water_m3",
    );
    assert!(with_both[0].ends_with("reactive_export_kvarh,quality,water_m3,heat_kwh"));
    assert_eq!(
        with_both[1..],
        [
            "1,,,,measured,0.25,2",
            "1,,,,estimated,0.1,2",
            "1,,,,estimated,0.1,2"
        ]
    );
    assert_eq!(site.list("events")[0]["channel"], "water_m3");
    site.ok("db verify");
}

#[test]
fn a_water_meter_alone_has_intervals_and_can_be_replaced() {
    let site = Site::new("[[meter]]\nname = \"flat\"");
    let summary = import(&site, "Hot water (m³)", &["80", "81", "0.5", "1", "1.5"]);
    assert!(summary.contains("hot_water_m3 is kept as a counter of its own"));
    let month = || columns(&site, "--every 1mo --counter hot_water_m3").remove(1);
    assert_eq!(month(), ",,,,partial,2");
    site.fails(
        "meter replace flat --counter hot_watr_m3=81.25:0",
        2,
        "did you mean `hot_water_m3`",
    );
    site.ok("meter replace flat --counter hot_water_m3=81.25:0");
    assert_eq!(month(), ",,,,partial,2.75");
}

#[test]
fn a_swap_of_the_water_meter_leaves_the_electricity_whole() {
    let site = Site::new("[[meter]]\nname = \"flat\"");
    import(
        &site,
        "active_import_kwh,water_m3",
        &["1,80", "2,81", "3,0.5", "4,1", "5,1.5"],
    );
    site.ok("meter replace flat --counter water_m3=81:0");
    assert_eq!(columns(&site, "")[1..], ["1,,,,measured"; 4]);
}

#[test]
fn a_name_that_has_no_intervals_is_refused_and_one_that_no_meter_has_is_remarked_on() {
    let site = Site::new("[[meter]]\nname = \"flat\"");
    import(&site, "water_m3", &["1", "2"]);
    site.fails("export intervals --counter voltage_v", 2, "ends in _kwh");
    site.fails(
        "export intervals --counter active_partial_import_kwh",
        2,
        "export readings",
    );
    let remark = site.run("export intervals --counter watr_m3").stderr;
    assert!(remark.contains("did you mean `water_m3`"), "{remark}");
}

#[test]
fn a_swap_of_the_electricity_meter_leaves_the_water_whole() {
    let site = Site::new("[[meter]]\nname = \"flat\"");
    import(
        &site,
        "active_import_kwh,water_m3",
        &["80,1", "81,2", "0.5,3", "1,4", "1.5,5"],
    );
    site.ok("meter replace flat --final 81 --initial 0");
    assert_eq!(
        columns(&site, "--every 1mo --counter water_m3")[1],
        "2.5,,,,partial,4"
    );
}

#[test]
fn a_title_that_may_mean_the_main_counter_makes_no_new_one() {
    let site = Site::new("[[meter]]\nname = \"flat\"");
    for title in ["activ_import_kwh", "Energy (kWh)"] {
        site.write("in.csv", format!("time,meter,{title}\n2026-06-01,flat,1\n"));
        site.fails("import in.csv", 2, "is not known");
    }
}

#[test]
fn a_stall_sets_no_false_peak_and_makes_provisional_only_a_bill_that_prices_it() {
    let statement = |counter: &str, kw: i32| {
        let site = Site::new(
            "[[meter]]\nname = \"flat\"\n[[tariff]]\nname = \"t\"\ncurrency = \"EUR\"\nenergy = 0.25\n\
             [[tenant]]\nname = \"a\"\ntariff = \"t\"\nmeters = { flat = 1 }",
        );
        let row = |n: i32| {
            let stalling = 100_001 + 5001 * if (4..16).contains(&n) { 4 } else { n };
            let [import, export] =
                ["import", "export"].map(|it| if it == counter { stalling } else { 7 });
            format!("{import}e-3,{export}e-3,{kw}")
        };
        let rows = Vec::from_iter((0..=24).map(row));
        let rows = Vec::from_iter(rows.iter().map(String::as_str));
        import(
            &site,
            "active_import_kwh,active_export_kwh,active_power_kw",
            &rows,
        );
        assert_eq!(site.list("events")[0]["kind"], "counter_stalled");
        site.list("bill --from 2026-06-01T00:00Z --to 2026-06-01T06:00Z")
            .remove(0)
    };
    let of_import = statement("import", 20);
    assert_eq!(of_import["peak"]["kw"].to_string(), "20.004");
    assert!(
        of_import["reasons"][0]
            .as_str()
            .unwrap()
            .contains("stood still under load")
    );
    assert_eq!(statement("export", -20)["provisional"], false);
}
