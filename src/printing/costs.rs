//! Lists of what tenants pay: on each tariff, and so far.

use super::rows::{money, number};
use crate::{
    billing::{Offer, Running},
    export::{Field, Out, Sheet, Style},
    model::Result,
};

pub fn write_offers(offers: &[Offer], style: Style, out: Out<'_>) -> Result<()> {
    let columns = [
        "tenant",
        "rank",
        "tariff",
        "net",
        "total",
        "difference",
        "currency",
        "provisional",
        "note",
    ];
    let row = |it: &Offer| {
        let mut row = vec![
            Field::text(&it.tenant),
            Field::maybe(it.rank, Field::count),
            Field::text(&it.tariff),
        ];
        row.extend([it.net, it.total, it.difference].map(|amount| Field::maybe(amount, money)));
        row.extend([
            Field::text(&it.currency),
            Field::maybe(it.total, |_| Field::Flag(it.provisional)),
            Field::maybe(it.note.as_ref(), Field::text),
        ]);
        row
    };
    Sheet::write_all("Tariffs", &columns, offers.iter().map(row), style, out)
}

pub fn write_running(tenants: &[Running], style: Style, out: Out<'_>) -> Result<()> {
    let columns = [
        "tenant",
        "from",
        "to",
        "energy_kwh",
        "net",
        "total",
        "price_per_kwh",
        "currency",
        "missing_intervals",
        "priced",
    ];
    let row = |it: &Running| {
        let so_far = it.so_far.as_ref();
        vec![
            Field::text(&it.tenant),
            Field::maybe(so_far, |it| Field::Local(it.from.time)),
            Field::maybe(so_far, |it| Field::Local(it.to.time)),
            Field::maybe(so_far, |it| number(it.energy_kwh)),
            Field::maybe(so_far, |it| money(it.net)),
            Field::maybe(so_far, |it| money(it.total)),
            Field::maybe(it.price, number),
            Field::text(&it.currency),
            Field::maybe(so_far, |it| Field::count(it.missing_intervals)),
            Field::Flag(it.is_priced()),
        ]
    };
    Sheet::write_all("So far", &columns, tenants.iter().map(row), style, out)
}
