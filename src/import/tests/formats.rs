//! NEM12 and Green Button.

use super::{gives, refuses, staged};

/// A day of two intervals.
fn nem12(nmi: &str, suffix: &str, unit: &str, day: &str) -> String {
    format!("200,{nmi},E1E2,1,{suffix},N1,S1,{unit},720,\n300,20250115,{day},,,20250203040506,\n")
}

#[test]
fn nem12_keeps_its_own_zone_and_adds_up_the_registers_of_one_letter() {
    let file = [
        "100,NEM12,202502030405,A,B\n".to_owned(),
        nem12("N1", "E1", "KWH", ".5,0,V") + "400,1,1,S14,,\n400,2,2,N,,\n",
        nem12("N1", "E2", "Wh", "250,100,A"),
        nem12("N1", "K1", "VArh", "1,0,N") + "500,O,S01,,\n",
        nem12("N1", "V1", "", "230,231,A"),
        nem12("N2", "B1", "MWh", "0.001,,A") + "900\n",
    ];
    let wanted = "flat import 01-14 14:00+720 ~0.75, flat import 01-15 02:00+720 ?0.1, shop export 01-14 14:00+720 1";
    let parsed = gives(file.concat(), "", wanted);
    assert_eq!(parsed.notes, ["register \"V1\" is passed over"]);
    gives(
        file[1..].join("\n").replace(',', ";").replace('.', ","),
        "",
        wanted,
    );
    refuses(file.concat(), "meter main", "several meters");
}

#[test]
fn nem12_registers_of_different_lengths_add_up_to_the_last_digit() {
    let file = nem12("N1", "E1", "kWh", "1,2,A")
        + &nem12("N1", "E2", "kWh", "0.000003,A").replace("720", "1440");
    gives(
        file,
        "meter main",
        "import 01-14 14:00+720 ~1.000002, import 01-15 02:00+720 ~2.000001",
    );
}

#[test]
fn a_nem12_that_is_not_whole_is_refused() {
    for (unit, day, why) in [
        ("kWh", "1,A", "not a number"),
        ("kWh", "1,2,3,A", "too many"),
        ("kWh", "1,2,V", "400"),
        ("kW", "1,2,A", "no unit"),
    ] {
        let message = staged(nem12("N1", "E1", unit, day), "")
            .unwrap_err()
            .message;
        assert!(
            message.contains(why) || message.contains("too few"),
            "{message}"
        );
    }
    refuses(nem12("N1", "E1", "kWh", "1,2,V") + "400,1,3,A", "", "row 3");
    refuses("100,NEM13,1,A,B\n250,N1", "", "meter reading");
}

fn series(number: u32, kind: &str, readings: &[(i64, i64, &str)]) -> String {
    let own = format!("/UsagePoint/1/MeterReading/{number}");
    let reading = |(start, duration, rest): &(i64, i64, &str)| {
        let start = 1_749_564_000 + start;
        format!(
            "<e:IntervalReading><e:cost>7</e:cost><e:timePeriod><e:duration>{duration}</e:duration><e:start>{start}</e:start></e:timePeriod>{rest}</e:IntervalReading>"
        )
    };
    format!(
        "<entry><content><e:IntervalBlock>{}</e:IntervalBlock></content><link rel=\"self\" href=\"https://example.com{own}/IntervalBlock/1\"/></entry>\
         <entry><link rel=\"self\" href=\"{own}\"/><link rel=\"related\" href=\"/ReadingType/{number}\"/><content><e:MeterReading/></content></entry>\
         <entry><link rel=\"self\" href=\"/ReadingType/{number}\"/><content><ReadingType>{kind}</ReadingType></content></entry>",
        String::from_iter(readings.iter().map(reading))
    )
}

fn feed(entries: &str) -> String {
    format!(
        "<?xml version=\"1.0\"?>\n<feed xmlns:e=\"http://naesb.org/espi\"><title>A &amp; B</title>{entries}</feed>"
    )
}

#[test]
fn green_button_takes_unit_and_direction_from_the_type_that_is_linked() {
    let kind = |direction, power, unit| {
        format!(
            "<flowDirection>{direction}</flowDirection><powerOfTenMultiplier>{power}</powerOfTenMultiplier><uom>{unit}</uom>"
        )
    };
    let estimate =
        "<e:ReadingQuality><e:quality>8</e:quality></e:ReadingQuality><e:value>5000</e:value>";
    let entries = [
        series(
            1,
            &kind(1, -3, 72),
            &[
                (
                    0,
                    900,
                    "<e:powerOfTenMultiplier>3</e:powerOfTenMultiplier><e:value>261000</e:value>",
                ),
                (900, 900, estimate),
            ],
        ),
        series(
            2,
            &kind(19, 0, 72),
            &[(0, 86400, "<e:value>-1500</e:value>")],
        ),
        series(3, &kind(4, 0, 72), &[(0, 900, "<e:value>9</e:value>")]),
        series(4, &kind(1, 0, 38), &[(0, 900, "<e:value>9</e:value>")]),
        series(
            5,
            &kind(1, 3, 72),
            &[
                (0, 1800, "<e:value>9</e:value>"),
                (86400, 86400, "<e:value>7</e:value>"),
            ],
        ),
    ];
    let wanted = "export 06-10 14:00+1440 1.5, import 06-10 14:00+15 0.261, import 06-10 14:15+15 ~0.005, import 06-11 14:00+1440 7";
    assert_eq!(
        gives(feed(&entries.concat()), "meter main", wanted)
            .layout
            .as_deref(),
        Some("green-button")
    );
    refuses(
        feed(&entries.concat().replace("rel=\"related\"", "rel=\"next\"")),
        "meter main",
        "unit is unknown",
    );
    refuses(
        feed(&(entries[0].clone() + &entries[1].replace("Point/1", "Point/2"))),
        "meter main",
        "several meters",
    );
}

#[test]
fn a_green_button_day_stands_where_hours_are_missing_and_is_as_long_as_the_next_allows() {
    let one = "<e:value>1000</e:value>";
    let days = series(1, "<uom>72</uom>", &[(0, 86400, one), (82800, 86400, one)]);
    let hours = series(
        2,
        "<uom>72</uom>",
        &[(0, 3600, one), (90000, 3600, one), (180000, 3600, one)],
    );
    let levels = series(
        3,
        "<uom>72</uom><accumulationBehaviour>1</accumulationBehaviour>",
        &[(0, 900, one)],
    );
    let wanted = "import 06-10 14:00+1380 1, import 06-11 13:00+1440 1, import 06-12 16:00+60 1";
    gives(feed(&(days + &hours + &levels)), "meter main", wanted);
    gives(feed(&levels), "meter main", "import 06-10 14:00+15 1");
}

#[test]
fn xml_that_is_cut_short_nests_or_swells_is_refused() {
    let whole = feed(&series(
        1,
        "<uom>72</uom>",
        &[(0, 900, "<e:value>1</e:value>")],
    ));
    for (file, why) in [
        (whole.replace("</feed>", ""), "cut short"),
        (
            whole.replace("<feed", "<!DOCTYPE feed [<!ENTITY a \"1\">]><feed"),
            "DOCTYPE",
        ),
        (whole.replace("&amp;", "&a;"), "entity"),
        (feed(&"<a>".repeat(70)), "limit of 64"),
        (feed(&"x".repeat(1_100_000)), "1 MB"),
        (feed(""), "no IntervalBlock"),
    ] {
        refuses(file, "meter main", why);
    }
}
