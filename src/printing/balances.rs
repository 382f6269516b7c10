//! The balance of each meter that feeds others.

use super::rows::number;
use crate::{
    billing::{Balance, Number},
    export::{Field, Format, Out, Sheet, Style},
    model::Result,
};

const COLUMNS: [&str; 6] = [
    "meter",
    "kwh",
    "children_kwh",
    "unaccounted_kwh",
    "unbilled_kwh",
    "missing_intervals",
];

pub fn write_balances(balances: &[Balance], style: Style, out: Out<'_>) -> Result<()> {
    let energy = |kwh: Number| {
        number(if style.format == Format::Table {
            kwh.shown()
        } else {
            kwh
        })
    };
    let row = |it: &Balance| {
        let mut row = vec![Field::text(&it.meter)];
        row.extend([it.kwh, it.children_kwh, it.unaccounted_kwh, it.unbilled_kwh].map(energy));
        row.push(Field::count(it.missing_intervals));
        row
    };
    Sheet::write_all("Balance", &COLUMNS, balances.iter().map(row), style, out)
}
