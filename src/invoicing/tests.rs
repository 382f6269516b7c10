use std::collections::BTreeMap;

use fastrand::Rng;
use proptest::prelude::*;
use rust_decimal::Decimal;

use super::*;
use crate::{
    billing::{Asked, DocumentKind, LineKind, Statement},
    model::{DoubtCode, Named, Result},
    store::invoices,
    testing::{
        estate::{Estate, amounts, between, by_hand, local, month},
        seeded,
    },
};

/// June, July and August cost 160.00 each. June's end lies between two readings, at 1600.
fn shop() -> Estate {
    let estate = Estate::lone_shop("fixed_per_month = 10\nvat_percent = 22", "");
    estate.feed(
        "shop",
        &by_hand(&[
            ("06-01", 1000),
            ("06-29", 1560),
            ("07-03", 1640),
            ("08-01", 2200),
            ("09-01", 2800),
            ("10-01", 3400),
        ]),
    );
    estate
}

/// Moves 32 kWh, or 8.00, from July to June.
fn read_late(estate: &Estate) {
    estate.feed("shop", &by_hand(&[("07-01", 1632)]));
}

/// Its number, net and adjustments.
fn shown(invoice: &Statement) -> String {
    let adjustments = amounts(invoice, LineKind::Adjustment).join(" ");
    format!(
        "{} {} {adjustments}",
        invoice.invoice.as_ref().unwrap(),
        invoice.net
    )
    .trim()
    .to_owned()
}

#[track_caller]
fn issue(estate: &Estate, month: &str) -> String {
    shown(&estate.issue(month)[0])
}

#[track_caller]
fn refusal<T>(outcome: Result<T>) -> String {
    outcome.err().unwrap().message
}

#[test]
fn an_invoice_stays_as_it_is_and_the_next_carries_its_difference_once() {
    let mut estate = shop();
    let june = serde_json::to_string(&estate.issue("06")[0]).unwrap();
    read_late(&estate);
    assert_eq!(estate.june().difference.unwrap().to_string(), "8.00");
    assert_eq!(issue(&estate, "07"), "2026-0002 160.00 8.00");
    assert_eq!(issue(&estate, "08"), "2026-0003 160.00");
    estate.edit("energy = 0.25", "energy = 0.20");
    estate.edit("Europe/Rome", "Europe/Lisbon");
    assert_eq!(
        serde_json::to_string(&stored(&estate.database, "2026-0001").unwrap()).unwrap(),
        june
    );
}

#[test]
fn an_adjustment_bears_the_vat_of_its_own_period() {
    let mut estate = shop();
    estate.add("[[tariff]]\nname = \"t\"\nfrom = 2026-07-01\nvat_percent = 10");
    estate.issue("06");
    read_late(&estate);
    let taxes = estate.issue("07").remove(0).taxes;
    assert_eq!(
        Vec::from_iter(taxes.iter().map(|it| format!("{} {}", it.percent, it.vat))),
        ["10 15.20", "22 1.76"]
    );
}

#[test]
fn an_adjustment_outlives_the_invoice_that_it_corrects_and_lapses_with_its_carrier() {
    let estate = shop();
    estate.issue("06");
    read_late(&estate);
    estate.issue("07");
    let (credit, notes) = estate.issuing().void("2026-0001", false).unwrap();
    assert_eq!(
        (credit.total.to_string(), notes.len()),
        ("-195.20".to_owned(), 1)
    );
    assert_eq!(issue(&estate, "06"), "2026-0004 168.00");
    assert_eq!(
        amounts(&estate.bills(month("08"))[0], LineKind::Adjustment),
        ["-8.00"]
    );
    estate.issuing().void("2026-0002", false).unwrap();
    assert_eq!(issue(&estate, "07"), "2026-0006 152.00");
    assert!(refusal(estate.issuing().void("2026-0001", false)).contains("voided already"));
    assert!(refusal(estate.issuing().void("2026-0003", false)).contains("cannot be voided"));
}

#[test]
fn an_adjustment_to_a_period_that_was_never_the_tenants_is_given_back() {
    let mut estate = shop();
    estate.issue("06");
    read_late(&estate);
    estate.issue("07");
    estate.issuing().void("2026-0001", false).unwrap();
    estate.edit("tariff = \"t\"", "tariff = \"t\"\nfrom = 2026-07-01");
    assert_eq!(
        [issue(&estate, "08"), issue(&estate, "09")],
        ["2026-0004 152.00 -8.00", "2026-0005 160.00"]
    );
}

#[test]
fn what_is_waived_is_neither_billed_nor_given_back() {
    let estate = shop();
    estate.issue("06");
    read_late(&estate);
    assert!(
        matches!(estate.issuing().adjust("2026-0001", true), Ok(Adjusted::Waived(it)) if it.to_string() == "8.00")
    );
    for (level, difference) in [
        (1632, "0.00"),
        (1600, "0.00"),
        (1636, "1.00"),
        (1592, "-2.00"),
    ] {
        estate.feed("shop", &by_hand(&[("07-01", level)]));
        assert_eq!(
            estate.june().difference.unwrap().to_string(),
            difference,
            "{level}"
        );
    }
}

#[test]
fn a_tenant_who_turns_out_to_have_left_is_named_and_refunded() {
    let mut estate = shop();
    estate.issue("06");
    estate.edit("tariff = \"t\"", "tariff = \"t\"\nto = 2026-06-29");
    assert!(
        estate.drafts(month("07")).notes[0]
            .contains("differs by -10.67 EUR, and the tenant has left")
    );
    assert_eq!(issue(&estate, "06"), "2026-0001 160.00");
    let Ok(Adjusted::Issued(refund)) = estate.issuing().adjust("2026-0001", false) else {
        panic!()
    };
    assert_eq!(
        (shown(&refund).as_str(), refund.issue.unwrap().kind),
        ("2026-0002 -10.67 -10.67", DocumentKind::Credit)
    );
    assert!(matches!(
        estate.issuing().adjust("2026-0001", false),
        Ok(Adjusted::Nothing)
    ));
}

#[test]
fn a_period_with_a_new_doubt_is_not_adjusted_until_that_is_accepted() {
    let mut estate = shop();
    estate.issue("06");
    estate.edit("energy = 0.25", "energy = 0.25\nfrom = 2026-06-29");
    let drafts = estate.drafts(month("07"));
    assert!(amounts(&drafts.statements[0], LineKind::Adjustment).is_empty());
    assert!(drafts.notes[0].contains("not adjusted while it has the doubt `before_tariff`"));
    assert!(
        refusal(estate.issuing().adjust("2026-0001", false)).contains("--accept before_tariff")
    );
    let accepting = Issuing {
        accept: &[DoubtCode::BeforeTariff],
        ..estate.issuing()
    };
    assert!(
        matches!(accepting.adjust("2026-0001", false), Ok(Adjusted::Issued(it)) if it.net.to_string() == "-149.33")
    );
}

#[test]
fn a_doubt_or_an_overlap_issues_nothing_at_all() {
    let estate = shop();
    let issue_range = |from, to| {
        estate
            .issuing()
            .issue(Asked::Range(between(from, to)), None)
    };
    assert!(refusal(issue_range("09-01", "11-01")).contains("--accept missing"));
    assert_eq!(issue(&estate, "07"), "2026-0001 160.00");
    assert!(refusal(issue_range("06-01", "07-03")).contains("overlaps invoice 2026-0001"));
    assert_eq!(
        issue_range("06-01", "09-01").unwrap().added,
        ["2026-0002", "2026-0003"]
    );
}

#[test]
fn a_renamed_tenant_is_not_billed_twice() {
    let mut estate = shop();
    estate.issue("06");
    read_late(&estate);
    estate.edit("name = \"Shop\"", "name = \"Cafe\"");
    estate.edit("shop", "cafe");
    estate.edit("name = \"cafe\"", "name = \"cafe\"\nwas = \"shop\"");
    assert!(
        refusal(estate.issuing().issue(month("06"), None)).contains("give it `was = [\"Shop\"]`")
    );
    assert!(estate.drafts(month("07")).notes[0].contains("is never adjusted"));
    estate.edit("name = \"Cafe\"", "name = \"Cafe\"\nwas = \"Shop\"");
    assert_eq!(issue(&estate, "07"), "2026-0002 160.00 8.00");
}

#[test]
fn a_deleted_neighbours_part_of_a_pool_does_not_fall_to_the_others() {
    let mut estate = shop();
    let neighbour =
        "[[tenant]]\nname = \"Gone\"\ntariff = \"t\"\nmeters = { gone = 1 }\nto = 2026-07-01";
    estate.add(&format!(
        "[[meter]]\nname = \"gone\"\n{neighbour}\n[[pool]]\nname = \"P\"\nsplit = \"equal\"\nto = 2026-07-01\n\
         costs = {{ from = 2026-06-01, to = 2026-07-01, amount = 1000 }}"
    ));
    estate.feed("gone", &by_hand(&[("06-01", 0), ("07-01", 10)]));
    estate.issue("06");
    estate.edit(neighbour, "");
    assert_eq!(issue(&estate, "07"), "2026-0003 160.00");
}

#[test]
fn a_late_reading_does_not_split_an_issued_period_of_readings() {
    let estate = Estate::lone_shop("", "cycle = \"readings\"");
    estate.feed(
        "shop",
        &by_hand(&[("05-20 09:37", 0), ("06-20 10:02", 400)]),
    );
    estate.issue("06");
    estate.feed("shop", &by_hand(&[("06-05", 100)]));
    assert_eq!(
        Vec::from_iter(estate.issue("06").iter().map(shown)),
        ["2026-0001 100.00"]
    );
}

#[test]
fn numbers_continue_a_series_and_start_again_each_year() {
    for (settings, wanted) in [
        ("next_number = 143", ["2026-0143", "2027-0001"]),
        ("next_number = \"2027-0020\"", ["2026-0001", "2027-0020"]),
        ("number = \"E/{number}\"", ["E/0001", "E/0002"]),
    ] {
        let mut estate = shop();
        estate.add(&format!("[billing]\n{settings}"));
        let first = estate.issue("06").remove(0).invoice;
        estate.now = local("2027-01-01 00:30");
        assert_eq!(
            [first, estate.issue("07").remove(0).invoice].map(Option::unwrap),
            wanted
        );
    }
}

#[test]
fn a_clock_before_the_last_invoice_issues_nothing_until_that_is_voided_as_misdated() {
    let mut estate = shop();
    estate.now = local("2036-01-05");
    estate.issue("06");
    estate.now = local("12-15");
    assert!(
        refusal(estate.issuing().issue(month("07"), None)).contains("void 2036-0001 --misdated")
    );
    assert!(estate.issuing().void("2036-0001", false).is_err());
    estate.issuing().void("2036-0001", true).unwrap();
    assert_eq!(issue(&estate, "06"), "2026-0002 160.00");
}

#[test]
fn a_database_that_has_lost_invoices_goes_on_only_after_the_last_is_named() {
    let estate = shop();
    estate.issue("06");
    read_late(&estate);
    estate.issue("07");
    estate
        .database
        .sql()
        .execute("DELETE FROM invoice WHERE id = 2", [])
        .unwrap();
    assert!(
        refusal(estate.issuing().issue(month("08"), None))
            .contains("2026-0001, but 2026-0002 was issued here")
    );
    let after = |number| {
        Issuing {
            after: Some(number),
            ..estate.issuing()
        }
        .issue(month("08"), None)
    };
    assert!(refusal(after("2026-0001")).contains("would use 2026-0002 again"));
    let issued = after("2026-0002").unwrap();
    assert_eq!(shown(&issued.statements[0]), "2026-0003 160.00");
    assert!(issued.notes[0].contains("may have carried that"));
    assert_eq!(issue(&estate, "09"), "2026-0004 160.00");
    assert!(refusal(after("none")).contains("knows the later 2026-0004"));
}

#[test]
fn a_damaged_summary_stops_nothing_and_a_damaged_statement_is_never_shown() {
    let estate = shop();
    estate.issue("06");
    let damage = |column: &str, number: &str| {
        let sql = format!(
            "UPDATE invoice SET {column} = replace({column}, '160.00', '760.00') WHERE number = '{number}'"
        );
        estate.database.sql().execute(&sql, []).unwrap();
    };
    damage("summary", "2026-0001");
    assert_eq!(issue(&estate, "07"), "2026-0002 160.00");
    assert!(invoices::find(&estate.database, "2026-0001").is_err());
    damage("statement", "2026-0002");
    assert!(refusal(stored(&estate.database, "2026-0002")).contains("damaged"));
}

const MONTHS: [&str; 3] = ["06", "07", "08"];

fn by_rate<'a>(statements: impl Iterator<Item = &'a Statement>) -> BTreeMap<Decimal, Decimal> {
    let mut sums = BTreeMap::<Decimal, Decimal>::new();
    for line in statements.flat_map(|it| &it.lines) {
        *sums.entry(line.vat_percent.0).or_default() += line.amount.0;
    }
    sums.retain(|_, sum| !sum.is_zero());
    sums
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 12, max_shrink_iters: 0, ..seeded() })]

    #[test]
    fn invoices_and_adjustments_add_up_to_a_fresh_calculation(seed: u64) {
        let mut random = Rng::with_seed(seed);
        let mut estate = shop();
        let mut prices = "energy = 0.25\nfixed_per_month = 10\nvat_percent = 22".to_owned();
        for _ in 0..14 {
            let issuing = Issuing { accept: DoubtCode::ALL, ..estate.issuing() };
            let number = random.choice(invoices::numbers(&estate.database).unwrap()).unwrap_or_default();
            match random.u8(..7) {
                0..=2 => drop(issuing.issue(month(random.choice(MONTHS).unwrap()), None).unwrap()),
                3 => drop(issuing.void(&number, false)),
                4 => drop(issuing.adjust(&number, false)),
                5 => estate.feed("shop", &by_hand(&[("07-01", random.i64(1560..1640))])),
                _ => {
                    let new = format!("energy = 0.{}\nfixed_per_month = 10\nvat_percent = {}", random.u16(100..999), 10 * random.u8(..3));
                    estate.edit(&prices, &new);
                    prices = new;
                }
            }
        }
        let issuing = Issuing { accept: DoubtCode::ALL, ..estate.issuing() };
        let all = Asked::Range(between("06-01", "10-01"));
        issuing.issue(Asked::Range(between("06-01", "09-01")), None).unwrap();
        issuing.issue(month("09"), None).unwrap();
        let numbers = invoices::numbers(&estate.database).unwrap();
        let documents = Vec::from_iter(numbers.iter().map(|it| stored(&estate.database, it).unwrap()));
        prop_assert_eq!(by_rate(documents.iter()), by_rate(estate.bills(all).iter()));
        prop_assert_eq!(numbers, Vec::from_iter((1..=documents.len()).map(|count| format!("2026-{count:04}"))));
    }
}
