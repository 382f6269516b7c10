use super::charges;
use crate::{
    billing::{Biller, Comparison, Number, running},
    export::{Format, Style},
    printing,
    testing::estate::{Estate, between, counted, june, local, month},
};

fn comparison(estate: &Estate) -> Comparison<'_> {
    Comparison {
        config: &estate.config,
        database: &estate.database,
        asked: month("06"),
        now: estate.now,
    }
}

fn shown(number: Option<Number>) -> String {
    number.map_or("-".to_owned(), |it| it.to_string())
}

/// 720 kWh in June, at 0.25 on its own tariff.
fn with_offers() -> Estate {
    let others = r#"
        [[tariff]]
        name = "dear"
        currency = "EUR"
        energy = 0.24
        vat_percent = 25
        [[tariff]]
        name = "cheap"
        currency = "EUR"
        energy = 0.2
        [[tariff]]
        name = "new"
        currency = "EUR"
        from = 2026-06-20
        energy = 0.3
        [[tariff]]
        name = "spot"
        currency = "EUR"
        charge = [{ name = "Spot", per = "kwh", prices = "absent.csv" }]
        [[tariff]]
        name = "pounds"
        currency = "GBP"
        energy = 0.1
        [[tariff]]
        name = "water"
        currency = "EUR"
        charge = [{ name = "Water", per = "water_m3", price = 1 }]
        [[tariff]]
        name = "feed-in"
        currency = "EUR"
        charge = [{ name = "Export", per = "export_kwh", price = -1 }]
        [[tariff]]
        name = "contract"
        currency = "EUR"
        energy = 0.1
        charge = [{ name = "Power", per = "contracted_kw", price = 1 }]"#;
    let estate = Estate::lone_shop(others, "");
    estate.feed("shop", &june(|_| 1000));
    estate
}

#[test]
fn tariffs_are_ranked_by_their_totals_unless_those_would_mislead() {
    let estate = with_offers();
    let offers = comparison(&estate)
        .offers(&estate.config.billing.tenants[0])
        .unwrap();
    let ranked = offers[..3].iter().map(|it| {
        format!(
            "{} {} {} {}",
            it.rank.unwrap(),
            it.tariff,
            shown(it.total),
            shown(it.difference)
        )
    });
    assert_eq!(
        Vec::from_iter(ranked),
        [
            "1 cheap 144.00 -36.00",
            "2 t 180.00 0.00",
            "3 dear 216.00 36.00"
        ]
    );
    let reasons = [
        "2026-06-19",
        "absent.csv",
        "another currency",
        "same supplies",
        "same supplies",
        "`contracted_kw`",
    ];
    assert_eq!(offers.len(), 3 + reasons.len());
    for (offer, reason) in offers[3..].iter().zip(reasons) {
        assert!(
            offer.rank.is_none()
                && offer.total.is_none()
                && offer.note.as_ref().unwrap().contains(reason),
            "{:?}",
            offer.note
        );
    }
}

#[test]
fn a_statement_on_another_tariff_says_so_and_ignores_the_invoice() {
    let estate = with_offers();
    estate.issue("06");
    let statement = comparison(&estate).on_tariff(2, None).unwrap().remove(0);
    assert_eq!(
        (statement.total.to_string(), statement.invoice.as_ref()),
        ("144.00".to_owned(), None)
    );
    let mut page = Vec::new();
    let style = Style {
        format: Format::Html,
        zone: estate.config.site.zone,
        european: false,
    };
    printing::write_one(&statement, style, &mut page).unwrap();
    assert!(
        String::from_utf8(page)
            .unwrap()
            .contains("Comparison, not a bill")
    );
    assert_eq!(
        statement.warnings,
        ["This is a comparison on the tariff cheap, and not a bill."]
    );
}

#[test]
fn the_cost_so_far_has_the_whole_periods_bounds_and_the_price_is_of_the_next_kwh() {
    let list = charges(&[
        "per = 'kwh', steps = [{ up_to = 100, price = 0.01 }, { price = 0.02 }]",
        "per = 'kwh', prices = 'spot.csv', factor = 2, when = { hours = '00:00-01:00' }",
        "per = 'kwh', price = 0.5, when = { days = 'sun' }",
    ]);
    let mut estate = Estate::lone_shop(&format!("fixed_per_month = 30\n{list}"), "");
    estate.feed("shop", &counted(between("06-01", "06-04"), |_| 1000));
    estate.now = local("06-04 00:10");
    for (prices, wanted) in [
        ("2026-06-03,0.1", "49.32 0.46 true"),
        ("2026-06-02,0.1", "49.12 - false"),
    ] {
        estate.write(
            "spot.csv",
            &format!("time,price\n2026-06-01,0.1\n{prices}\n"),
        );
        let now = running(&Biller::new(&estate.database, &estate.config, estate.now).unwrap())
            .unwrap()
            .remove(0);
        assert_eq!(
            format!(
                "{} {} {}",
                shown(now.so_far.as_ref().map(|it| it.total)),
                shown(now.price),
                now.is_priced()
            ),
            wanted
        );
    }
}

#[test]
fn a_tenant_that_changed_its_tariff_within_the_period_is_compared_too() {
    let mut estate = with_offers();
    let lease = "meters = { shop = 1 }";
    estate.edit(
        lease,
        &format!("{lease}\n[[tenant]]\nname = 'Shop'\nfrom = 2026-06-16\ntariff = 'cheap'"),
    );
    let offers = comparison(&estate)
        .offers(&estate.config.billing.tenants[0])
        .unwrap();
    // It paid 90.00 and 72.00 for the two halves of June.
    assert_eq!(
        [shown(offers[0].total), shown(offers[0].difference)],
        ["144.00", "-18.00"]
    );
}
