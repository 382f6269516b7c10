//! Adjustments and credit notes, made from the invoices that they correct.

use rust_decimal::Decimal;

use super::register::{ByRate, Entry};
use crate::{
    billing::{Line, LineKind, Number, Statement, money, period},
    model::Result,
};

/// One for each rate of VAT.
pub fn adjustment_lines(invoice: &Entry, difference: &ByRate) -> Vec<Line> {
    let line = |(percent, amount): (&Number, &Number)| {
        let amount = money(amount.0, invoice.net.0.scale());
        Line {
            kind: LineKind::Adjustment,
            band: None,
            quantity: Number(Decimal::ONE),
            unit: "adjustment".to_owned(),
            price: amount,
            amount,
            from: invoice.from,
            to: invoice.to,
            note: Some(format!(
                "corrects invoice {}, {}",
                invoice.number(),
                period(invoice.from, invoice.to)
            )),
            name: Some(invoice.number().to_owned()),
            vat_percent: *percent,
            basis: Vec::new(),
        }
    };
    difference.iter().map(line).collect()
}

/// Bills `lines` alone. The readings of `statement` stay on it, since they explain the lines.
pub fn adjustment(mut statement: Statement, lines: Vec<Line>) -> Result<Statement> {
    statement.lines = lines;
    clear_use(&mut statement);
    statement.add_up()?;
    Ok(statement)
}

/// Without the readings either: the tenant turns out not to have been there.
pub fn refund(mut invoice: Statement, lines: Vec<Line>) -> Result<Statement> {
    clear_evidence(&mut invoice);
    adjustment(invoice, lines)
}

/// The invoice with every amount negated.
pub fn credit_note(mut invoice: Statement) -> Result<Statement> {
    for line in &mut invoice.lines {
        line.quantity = -line.quantity;
        line.amount = -line.amount;
    }
    let energy = [invoice.energy_kwh, invoice.solar_kwh, invoice.grid_kwh];
    let peak = invoice.peak.clone();
    clear_evidence(&mut invoice);
    clear_use(&mut invoice);
    [invoice.energy_kwh, invoice.solar_kwh, invoice.grid_kwh] = energy.map(|kwh| -kwh);
    invoice.peak = peak;
    invoice.add_up()?;
    Ok(invoice)
}

fn clear_use(statement: &mut Statement) {
    statement.energy_kwh = Number::default();
    statement.solar_kwh = Number::default();
    statement.grid_kwh = Number::default();
    statement.peak = None;
    statement.previous = None;
    statement.days.clear();
}

fn clear_evidence(statement: &mut Statement) {
    statement.estimated_kwh = Number::default();
    statement.missing_intervals = 0;
    statement.meters.clear();
    statement.counters.clear();
    statement.pools.clear();
    statement.doubts.clear();
    statement.warnings.clear();
}
