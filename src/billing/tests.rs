mod charges;
mod doubts;
mod loads;
mod periods;
mod pools;
mod properties;

use crate::testing::estate::Estate;

/// The tenant `Shop` has `shop` less `kiosk`.
fn less_kiosk(prices: &str) -> Estate {
    Estate::new(
        prices,
        r#"meter = [{ name = "shop" }, { name = "kiosk" }]
        tenant = [{ name = "Shop", tariff = "t", meters = { shop = 1, kiosk = -1 } }]"#,
    )
}
