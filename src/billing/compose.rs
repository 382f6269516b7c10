//! One tenant's statement for one month: a pure function of the quarter-hours.

use std::collections::BTreeMap;

use rust_decimal::Decimal;

use super::{
    charges::{Charges, money, peak, sum, times},
    load::{IMPORT, Load, MeterMonth, WeightedMeters, to_decimal},
    meter_use::{doubts, meter_use, unlikely_gap},
    month::{Month, Period, Quarters, overlap},
    remark::{Remark, RemarkKind},
    statement::{Day, LineKind, MeterUse, Number, Statement, Tax, period},
};
use crate::{
    config::billing::{Share, Tariff, Tenant},
    model::{Result, Time, time::QUARTER},
};

pub struct Account<'a> {
    pub site: &'a str,
    pub tenant: &'a Tenant,
    pub tariff: &'a Tariff,
    pub month: &'a Month,
    pub periods: &'a [Period<'a>],
    pub meters: Vec<(&'a Share, &'a MeterMonth)>,
    /// What was asked for, within the tenancy.
    pub covered: Quarters,
    pub now: Time,
}

impl Account<'_> {
    /// `loads` is only room to work in. A fresh one for each statement cost a fifth of the time.
    pub fn statement(&self, loads: &mut Vec<(usize, Load)>) -> Result<Statement> {
        let month = self.month;
        let places = self.tariff.minor_places();
        let weighted = WeightedMeters::new(&self.meters);
        let mut lines = Vec::new();
        let mut warnings = Vec::new();
        loads.clear();
        let mut by_rate = BTreeMap::<Decimal, Vec<Number>>::new();
        for period in self.periods {
            let quarters = overlap(&period.quarters, &self.covered);
            if quarters.is_empty() {
                continue;
            }
            let earlier = loads.len();
            loads.extend(
                quarters
                    .clone()
                    .map(|quarter| (quarter, weighted.load(quarter, period.prices))),
            );
            let priced = Charges {
                month,
                period,
                quarters,
                places,
            }
            .lines(&loads[earlier..], &mut warnings)?;
            by_rate
                .entry(period.prices.vat_percent)
                .or_default()
                .extend(priced.iter().map(|line| line.amount));
            lines.extend(priced);
        }
        let taxes = by_rate
            .into_iter()
            .map(|(percent, amounts)| tax(percent, sum(amounts)?, places));
        let taxes = taxes.collect::<Result<Vec<_>>>()?;
        let net = money(sum(taxes.iter().map(|tax| tax.net))?, places);
        let vat = money(sum(taxes.iter().map(|tax| tax.vat))?, places);
        let meters: Vec<_> = self
            .meters
            .iter()
            .map(|(share, data)| meter_use(share, data, month, &self.covered, self.now))
            .collect();
        let missing_intervals = self.missing(loads);
        let reasons = self.reasons(missing_intervals, loads.len(), &meters);
        let energy = lines
            .iter()
            .filter(|line| line.kind == LineKind::Energy)
            .map(|line| line.quantity);
        Ok(Statement {
            tenant: self.tenant.name.clone(),
            from: month.edge(self.covered.start),
            to: month.edge(self.covered.end),
            currency: self.tariff.currency.clone(),
            energy_kwh: Number::plain(sum(energy)?),
            lines,
            net,
            vat,
            total: money(sum([net, vat])?, places),
            estimated_kwh: estimated(loads)?,
            missing_intervals,
            provisional: !reasons.is_empty(),
            reasons,
            warnings,
            site: self.site.to_owned(),
            tariff: self.tariff.name.clone(),
            peak: peak(loads, month)?,
            taxes,
            meters,
            days: self.days(loads)?,
        })
    }

    /// A quarter-hour that has not ended is not missing yet.
    fn missing(&self, loads: &[(usize, Load)]) -> usize {
        loads
            .iter()
            .filter(|(quarter, load)| {
                load.unknown && self.month.start(*quarter) + QUARTER <= self.now
            })
            .count()
    }

    fn days(&self, loads: &[(usize, Load)]) -> Result<Vec<Day>> {
        let place = |edge: usize| loads.partition_point(|&(quarter, _)| quarter < edge);
        let days = self
            .month
            .days
            .iter()
            .map(|(date, day)| (*date, &loads[place(day.start)..place(day.end)]));
        let day = |(date, loads): (_, &[(usize, Load)])| {
            let kwh = Number(to_decimal(
                loads.iter().map(|(_, load)| load.energy[IMPORT]).sum(),
            )?);
            Ok(Day {
                date,
                kwh,
                estimated_kwh: estimated(loads)?,
                missing_intervals: self.missing(loads),
            })
        };
        days.filter(|(_, loads)| !loads.is_empty())
            .map(day)
            .collect()
    }

    fn reasons(&self, missing: usize, priced: usize, meters: &[MeterUse]) -> Vec<Remark> {
        let month = self.month;
        let covered = &self.covered;
        let mut reasons = Vec::new();
        if self.now < month.start(covered.end) {
            reasons.push(Remark::new(
                RemarkKind::NotOver,
                "The period is not over yet.",
            ));
        }
        if priced < covered.len() {
            let text = format!(
                "Tariff {} has no prices for {}, so that time is not billed.",
                self.tariff.name,
                period(month.edge(covered.start), month.edge(covered.end - priced))
            );
            reasons.push(Remark::new(RemarkKind::NoPrices, text));
        }
        if missing > 0 {
            let names: Vec<_> = meters
                .iter()
                .filter(|it| it.missing_intervals > 0)
                .map(|it| &*it.meter)
                .collect();
            let text = format!(
                "{missing} {} wholly or partly unknown on {}; only the known energy is counted.",
                if missing == 1 {
                    "quarter-hour is"
                } else {
                    "quarter-hours are"
                },
                if names.is_empty() {
                    "an export or reactive counter".to_owned()
                } else {
                    names.join(", ")
                },
            );
            reasons.push(Remark::new(RemarkKind::MissingData, text));
        }
        reasons.extend(
            self.meters
                .iter()
                .filter_map(|(share, data)| unlikely_gap(share, data, month, covered))
                .map(|text| Remark::new(RemarkKind::UnlikelyGap, text)),
        );
        let prices_export = self.periods.iter().any(|it| it.prices.export.is_some());
        for (share, data) in &self.meters {
            let of_export = data.export_doubts.iter().filter(|_| prices_export);
            let found = Vec::from_iter(data.import_doubts.iter().chain(of_export));
            reasons.extend(doubts(share, &found, month, covered));
        }
        if self.meters.iter().any(|(_, data)| data.is_being_derived) {
            let text = "A meter's intervals are being derived again; bill again once `meterlog status` no longer says so.";
            reasons.push(Remark::new(RemarkKind::BeingDerived, text));
        }
        reasons
    }
}

fn estimated(loads: &[(usize, Load)]) -> Result<Number> {
    to_decimal(loads.iter().map(|(_, load)| load.estimated).sum()).map(Number)
}

fn tax(percent: Decimal, net: Decimal, places: u32) -> Result<Tax> {
    let vat = money(times(net, percent)? / Decimal::ONE_HUNDRED, places);
    Ok(Tax {
        percent: Number(percent),
        net: money(net, places),
        vat,
    })
}
