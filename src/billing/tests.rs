mod charges;
mod comparison;
mod doubts;
mod examples;
mod listed_charges;
mod loads;
mod periods;
mod pools;
mod price_files;
mod properties;

use crate::{
    billing::{LineKind, Statement},
    testing::estate::Estate,
};

/// A tariff's `charge` key. Each is called by its letter, from A on.
fn charges(keys: &[&str]) -> String {
    let charges = keys
        .iter()
        .zip('A'..)
        .map(|(keys, name)| format!("{{ name = \"{name}\", {keys} }}"));
    format!("charge = [{}]", Vec::from_iter(charges).join(", "))
}

/// The lines other than those of `energy`, each as `name quantity = amount`.
fn charged(statement: &Statement) -> Vec<String> {
    let lines = statement
        .lines
        .iter()
        .filter(|it| it.kind != LineKind::Energy);
    lines
        .map(|it| {
            format!(
                "{} {} = {}",
                it.name.clone().unwrap_or(it.kind.to_string()),
                it.quantity,
                it.amount
            )
        })
        .collect()
}

/// The tenant `Shop` has `shop` less `kiosk`.
fn less_kiosk(prices: &str) -> Estate {
    Estate::new(
        prices,
        r#"meter = [{ name = "shop" }, { name = "kiosk" }]
        tenant = [{ name = "Shop", tariff = "t", meters = { shop = 1, kiosk = -1 } }]"#,
    )
}
