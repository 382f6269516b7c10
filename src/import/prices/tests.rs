use super::*;
use crate::testing::rome;

/// Each row as its start in UTC, its minutes, and its price in millionths.
fn read(text: &str) -> Result<Vec<String>> {
    let rows = read_prices(&Source::spool(text.as_bytes())?, rome())?.rows;
    let utc: Zone = "UTC".parse().unwrap();
    let shown = |it: &PriceRow| {
        format!(
            "{} {} {}",
            it.span.from.local(utc).strftime("%d %H:%M"),
            (it.span.to - it.span.from) / 60,
            it.price / 1000
        )
    };
    Ok(rows.iter().map(shown).collect())
}

#[test]
fn each_form_gives_the_same_prices() {
    for text in [
        "time,price\n2026-06-13 02:00,0.0912\n2026-06-13 03:00,-0.004\n",
        "time,price\n2026-06-13T01:00:00Z,-0.004\n2026-06-13T00:00:00Z,0.0912\n",
        "\u{feff}Spot prices\r\n\r\nZeit;Preis (ct/kWh)\r\n13.06.2026 02:00;9,12\r\n13.06.2026 03:00;-0,40\r\n",
        "time (UTC)\tprice EUR/MWh\n2026-06-13 00:00\t91.2\n2026-06-13 01:00\t-4\n",
        "time (GMT+03:00),¢/kWh\n2026-06-13 03:00,9.12\n2026-06-13 04:00,-0.4\n",
        "Datum;Anfang;Ende;Deutschland [€/MWh]\n13.06.2026;02:00;03:00;91,2\n13.06.2026;03:00;04:00;-4\n",
        "time (GMT/BST),price (p/kWh)\n2026-06-13 01:00,9.12\n2026-06-13 02:00,-0.4\n",
        "time (America/New_York),Tariff C: Preis p. kWh\n2026-06-12 20:00,0.0912\n2026-06-12 21:00,-0.004\n",
        "date,time,price\n13/06/2026,02:00,€0.0912\n13/06/2026,03:00,-0.004\n",
        "\"MTU (CET/CEST)\",\"Day-ahead Price [EUR/MWh]\",\"Currency\",\"BZN|DE-LU\"\n\
         \"13.06.2026 02:00 - 13.06.2026 03:00\",\"91.20\",\"EUR\"\n\"13.06.2026 03:00 - 13.06.2026 04:00\",\"-4.00\",\"EUR\"\n\
         \"13.06.2026 04:00 - 13.06.2026 05:00\",\"-\",\"EUR\"\n",
        "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (UTC),Intraday Price (EUR/MWh)\n\
         13/06/2026 00:00:00 - 13/06/2026 01:00:00,BZN|DE-LU,Sequence 1,91.20,,\n\
         13/06/2026 00:00:00 - 13/06/2026 01:00:00,BZN|DE-LU,Sequence 2,77.00,,\n\
         13/06/2026 01:00:00 - 13/06/2026 02:00:00,BZN|DE-LU,Sequence 1,-4.00,,\n",
    ] {
        assert_eq!(
            read(text).unwrap(),
            ["13 00:00 60 91200", "13 01:00 60 -4000"],
            "{text}"
        );
    }
}

fn entsoe(day: &str, rows: &[(u8, u8, &str)]) -> Vec<String> {
    let rows = rows
        .iter()
        .map(|(from, to, price)| format!("{day} {from:02}:00 - {day} {to:02}:00,{price}\n"));
    read(&format!(
        "MTU (CET/CEST),Day-ahead Price [EUR/MWh]\n{}",
        String::from_iter(rows)
    ))
    .unwrap()
}

#[test]
fn both_changes_of_the_clocks_keep_each_hour_its_own_price() {
    let autumn = entsoe("25.10.2026", &[(2, 3, "1"), (2, 3, "2"), (3, 4, "3")]);
    assert_eq!(
        autumn,
        ["25 00:00 60 1000", "25 01:00 60 2000", "25 02:00 60 3000"]
    );
    let whole_day = read("from,to,price\n2026-10-25 00:00,2026-10-26 00:00,1\n");
    assert_eq!(whole_day.unwrap(), ["24 22:00 1500 1000000"]);
    let spring = entsoe("29.03.2026", &[(1, 2, "1"), (2, 3, ""), (3, 4, "3")]);
    assert_eq!(spring, ["29 00:00 60 1000", "29 01:00 60 3000"]);
}

#[test]
fn a_price_stops_at_its_end_or_at_a_row_without_one() {
    assert_eq!(
        entsoe("13.06.2026", &[(2, 3, "1"), (5, 6, "2")]),
        ["13 00:00 60 1000", "13 03:00 60 2000"]
    );
    let plain = read("time,price\n2026-06-13 02:00,1\n2026-06-13 04:00,\n2026-06-13 04:15,2\n");
    assert_eq!(
        plain.unwrap(),
        ["13 00:00 120 1000000", "13 02:15 15 2000000"]
    );
}

#[test]
fn what_is_unclear_is_refused_with_its_row() {
    for (text, part) in [
        ("2026-06-13 02:00,1\n", "found no header"),
        ("time (UTC+5:30),price\n", "the zone in"),
        ("time (EST),price\n", "the zone in"),
        ("time,price\n", "no row below"),
        (
            "time,buy price,sell price\n2026-06-13 02:00,1,2\n",
            "several columns",
        ),
        (
            "time,price\n2026-06-13 02:00,1\n2026-06-13 02:00,2\n",
            "row 3: row 2 has another price",
        ),
        (
            "time,price\n2026-06-13 02:00,0,12\n",
            "row 2: it has more cells",
        ),
        (
            "time,price\n2026-03-29 02:00,1\n",
            "row 2: 2026-03-29T02:00:00 does not exist",
        ),
        ("time,price\n01/02/2026 02:00,1\n", "write the dates as"),
        ("time,price\nsoon,1\n", "row 2: \"soon\" is not a time"),
    ] {
        let message = read(text).unwrap_err().message;
        assert!(message.contains(part), "{message}");
    }
}

#[test]
fn a_file_of_days_has_a_date_on_each_line() {
    let days = |text: &str| {
        read_days(&Source::spool(text.as_bytes())?)
            .map(|it| Vec::from_iter(it.iter().map(ToString::to_string)))
    };
    for text in [
        "2026-01-13\n2026-01-14",
        "date\r\n14/01/2026\r\n\r\n13/01/2026\r\n",
    ] {
        assert_eq!(days(text).unwrap(), ["2026-01-13", "2026-01-14"]);
    }
    assert!(
        days("date\n2026-01-13\n2026-01-14;white\n")
            .unwrap_err()
            .message
            .starts_with("row 3")
    );
    assert!(
        days("2026-01-13\nred\n")
            .unwrap_err()
            .message
            .starts_with("row 2")
    );
}
