use serde_json::{Value, json};

use super::*;
use crate::testing::estate::{Estate, between, counted, month};

const WANTED: Wanted<'_> = Wanted {
    name: "us",
    label: None,
    currency: None,
};

fn converted(record: &Value) -> Converted {
    convert(&record.to_string(), &WANTED).unwrap()
}

/// Period 1 is from 12 to 18 in June, and period 0 is the rest.
fn afternoons() -> Vec<Vec<u8>> {
    (0..12)
        .map(|month| {
            (0..24)
                .map(|hour| u8::from(month == 5 && (12..18).contains(&hour)))
                .collect()
        })
        .collect()
}

/// June's lines for a steady 10 kW, after a May of 20 kW. June has 22 weekdays.
fn june_lines(record: &Value) -> Vec<String> {
    let mut estate = Estate::lone_shop(&format!("energy = 0\n{}", converted(record).toml), "");
    estate.edit("tariff = \"t\"", "tariff = \"us\"");
    estate.feed(
        "shop",
        &counted(between("05-01", "07-01"), |time| {
            if time.month() == 5 { 20_000 } else { 10_000 }
        }),
    );
    let lines = estate.bills(month("06")).remove(0).lines;
    lines
        .iter()
        .map(|it| {
            format!(
                "{} {} = {}",
                it.name.as_deref().unwrap_or("-"),
                it.quantity,
                it.amount
            )
        })
        .collect()
}

#[test]
fn tiers_and_periods_bill_as_the_record_says() {
    let never = vec![[0; 24]; 12];
    let record = json!({
        "energyratestructure": [
            [{ "rate": 0.1, "adj": -0.02 }],
            [{ "rate": 0.2, "max": 120, "unit": "kWh daily" }, { "rate": 0.3, "max": 1e38, "unit": "kWh daily" }],
        ],
        "energyweekdayschedule": afternoons(), "energyweekendschedule": never,
        "demandratestructure": [[{ "rate": 0 }], [{ "rate": 5, "max": 4 }, { "rate": "2" }]],
        "demandweekdayschedule": afternoons(), "demandweekendschedule": afternoons(),
        "fixedchargefirstmeter": 2, "fixedchargeunits": "$/day",
        "mincharge": 1000,
    });
    assert_eq!(converted(&record).left_out, [""; 0]);
    assert_eq!(
        june_lines(&record),
        [
            "Energy, period 1 5880 = 470.40",
            "Energy, period 2 660 = 132.00",
            "Energy, period 2 660 = 198.00",
            "Demand by time, period 2 4 = 20.00",
            "Demand by time, period 2 6 = 12.00",
            "Fixed charge 30 = 60.00",
            "- 1 = 107.60",
        ]
    );
}

#[test]
fn a_ratchet_looks_back_into_the_other_season() {
    let record = json!({ "items": [{
        "flatdemandstructure": [[{ "rate": 1 }], [{ "rate": 3 }]],
        "flatdemandmonths": [0, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0],
        "lookbackpercent": 0.75, "lookbackrange": 3,
        "fixedchargefirstmeter": 120, "fixedchargeunits": "$/year",
    }]});
    assert_eq!(
        june_lines(&record),
        ["Demand, period 2 15 = 45.00", "Fixed charge 1 = 10.00"]
    );
}

#[test]
fn whatever_is_not_billed_is_named() {
    for (more, part) in [
        (
            json!({ "coincidentratestructure": [[{ "rate": 1 }]] }),
            "coincident",
        ),
        (json!({ "demandreactivepowercharge": 0.4 }), "per kvar"),
        (
            json!({ "mincharge": 500, "minchargeunits": "$/year" }),
            "minimum charge of 500",
        ),
        (
            json!({ "flatdemandstructure": [[{ "rate": 1 }]], "flatdemandunit": "hp" }),
            "per \"hp\"",
        ),
        (
            json!({ "lookbackpercent": 0.5, "lookbackmonths": [true, false] }),
            "the ratchet",
        ),
        (
            json!({ "energyratestructure": [[{ "rate": 1, "sell": 0.5 }]] }),
            "`sell`",
        ),
        (
            json!({ "energyratestructure": [[{ "rate": 1, "max": 900 }]] }),
            "last tier at 900",
        ),
        (json!({ "enddate": 1_561_874_400 }), "2019-06-30"),
        (json!({ "startdate": "May" }), "`startdate`"),
        (json!({ "surcharge\n": 3 }), "\"surcharge\\n\""),
    ] {
        let mut record = json!({ "fixedmonthlycharge": 9, "fueladjustmentsmonthly": [0, 0], "name": "A\n[[meter]]" });
        record
            .as_object_mut()
            .unwrap()
            .extend(more.as_object().unwrap().clone());
        let Converted { toml, left_out } = converted(&record);
        assert!(
            left_out.len() == 1 && left_out[0].contains(part),
            "{left_out:?}"
        );
        assert!(
            toml.contains(part) && toml.contains("# A [[meter]]\n"),
            "{toml}"
        );
    }
}

#[test]
fn a_record_that_cannot_be_used_is_refused() {
    let tiers = |tiers: Value| json!({ "energyratestructure": [tiers] });
    for (record, part) in [
        (json!({ "items": [] }), "holds no record"),
        (json!({ "name": "A" }), "no price"),
        (
            json!({ "items": [{ "label": "a" }, { "label": "b" }] }),
            "--label",
        ),
        (
            json!({ "country": "CAN", "fixedmonthlycharge": 9 }),
            "--currency",
        ),
        (
            json!({ "energyratestructure": [[{ "rate": 1 }], [{ "rate": 2 }]] }),
            "`energyweekdayschedule`",
        ),
        (
            json!({ "energyratestructure": [[{ "rate": 1 }]], "energyweekdayschedule": afternoons() }),
            "a period that has no prices",
        ),
        (tiers(json!([{ "rate": "free" }])), "no number"),
        (tiers(json!([{ "rate": null }])), "of null"),
        (tiers(json!([{ "rat": 1 }])), "unknown field \"rat\""),
        (
            json!({ "error": { "message": "No key" } }),
            "error of the API, \"No key\"",
        ),
        (tiers(json!([{ "rate": 1e30 }])), "not valid"),
        (
            tiers(json!([{ "rate": 1 }, { "rate": 2 }])),
            "without `max`",
        ),
        (
            tiers(json!([{ "rate": 1, "max": 5, "unit": "kWh/hp" }, { "rate": 2 }])),
            "kWh/hp",
        ),
    ] {
        let message = convert(&record.to_string(), &WANTED).unwrap_err().message;
        assert!(message.contains(part), "{message}");
    }
}
