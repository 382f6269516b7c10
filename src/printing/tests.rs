use std::collections::BTreeSet;

use super::{
    language::{Words, texts},
    *,
};
use crate::{
    billing::{LineKind, Number},
    config::billing::Language,
    model::{DoubtCode, Named},
    testing::{
        estate::{Estate, by_hand},
        rome,
    },
};

fn rendered(statement: &Statement, format: Format) -> String {
    let mut out = Vec::new();
    write_one(
        statement,
        Style {
            format,
            zone: rome(),
            european: false,
        },
        &mut out,
    )
    .unwrap();
    String::from_utf8(out).unwrap()
}

fn invoice(name: &str, keys: &str) -> Statement {
    let mut estate = Estate::lone_shop(
        "demand_per_kw = 1",
        &format!("accept = \"estimated_demand\"\n{keys}"),
    );
    estate.edit("\"Shop\"", &format!("{name:?}"));
    estate.edit("shop = 1", "shop = 0.123457");
    estate.feed("shop", &by_hand(&[("06-01", 0), ("07-01", 400_001)]));
    estate.issue("06").remove(0)
}

#[test]
fn every_language_has_every_text_with_the_same_values() {
    let outline = |language| {
        let texts = texts(language)
            .unwrap()
            .into_iter()
            .filter(|(key, _)| key != "form.date");
        let values = |text: String| {
            BTreeSet::from_iter(
                text.split('{')
                    .skip(1)
                    .map(|it| it.split('}').next().unwrap().to_owned()),
            )
        };
        Vec::from_iter(texts.map(|(key, text)| (key, values(text))))
    };
    for &language in Language::ALL {
        assert_eq!(outline(language), outline(Language::English), "{language}");
        let words = Words::of(language);
        assert_eq!(words.get("form.months").split(' ').count(), 12);
        let doubts = DoubtCode::ALL.iter().map(|code| format!("doubt.{code}"));
        for key in doubts.chain(LineKind::ALL.iter().map(|kind| format!("line.{kind}"))) {
            assert!(words.find(&key).is_some(), "{key}");
        }
    }
}

#[test]
fn numbers_and_dates_are_the_languages_own() {
    let shown = |language: &Language| {
        let words = Words::of(*language);
        format!(
            "{} {}",
            words.number(Number("-1234567.80".parse().unwrap())),
            words.date(jiff::civil::date(2026, 10, 1))
        )
    };
    assert_eq!(
        Vec::from_iter(Language::ALL.iter().map(shown)),
        [
            "-1,234,567.80 1 Oct 2026",
            "-1.234.567,80 01/10/2026",
            "-1.234.567,80 01.10.2026",
            "-1\u{202f}234\u{202f}567,80 01/10/2026",
            "-1.234.567,80 01/10/2026"
        ]
    );
}

#[test]
fn people_read_three_decimals_and_no_time_for_an_estimated_peak() {
    let invoice = invoice("Shop", "");
    let hour = invoice
        .peak
        .as_ref()
        .unwrap()
        .time
        .wall()
        .strftime("%H:%M")
        .to_string();
    for (format, kwh) in [
        (Format::Table, "49382.923 "),
        (Format::Html, "49,382.923 kWh"),
        (Format::Csv, "49382.923457"),
    ] {
        let text = rendered(&invoice, format);
        assert!(
            text.contains(kwh) && !text.contains(&format!(" {hour}")),
            "{text}"
        );
    }
}

#[test]
fn names_stay_text() {
    let invoice = invoice("=<b>A&B {number}", "language = \"de\"");
    let page = rendered(&invoice, Format::Html);
    assert!(
        page.contains("<h1>=&lt;b&gt;A&amp;B {number}</h1>")
            && page.contains("Rechnung 2026-0001")
            && !page.contains("<b>A")
    );
    assert!(
        rendered(&invoice, Format::Csv)
            .lines()
            .skip(1)
            .all(|row| row.starts_with("'=<b>A&B {number},"))
    );
    assert!(
        letter(&invoice, None)
            .body
            .starts_with("Guten Tag =<b>A&B {number},")
    );
}

#[test]
fn a_mail_asks_for_no_payment_of_a_voided_invoice() {
    let invoice = invoice("Shop", "");
    assert!(letter(&invoice, None).body.contains("Please pay"));
    let body = letter(&invoice, Some("2026-0002")).body;
    assert!(!body.contains("Please pay") && body.contains("cancelled by 2026-0002"));
}

#[test]
fn a_file_name_leaves_no_folder_and_is_no_other_tenants() {
    let mut statement = invoice("Shop", "");
    statement.issue = None;
    let long = "ж".repeat(99);
    let names = [
        "../A/B",
        ".._A_B",
        "..:A:B",
        &format!("{long}a"),
        &format!("{long}b"),
    ]
    .map(|name| {
        name.clone_into(&mut statement.tenant);
        file_name(&statement, Format::Pdf)
    });
    assert_eq!(BTreeSet::from_iter(&names).len(), names.len());
    assert!(
        names
            .iter()
            .all(|name| !name.contains('/') && name.len() < 200),
        "{names:?}"
    );
}

#[test]
fn only_scripts_from_outside_europe_are_unprintable() {
    assert_eq!(
        unprintable(&invoice("Łódź Ελλάς Їжак Հայ ქართ ßẞ ĳ ș", "")).unwrap(),
        BTreeSet::new()
    );
    assert_eq!(
        unprintable(&invoice("東京 ש", "")).unwrap(),
        BTreeSet::from(['ש', '京', '東'])
    );
}
