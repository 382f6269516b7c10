//! Reads the prices that hold in a statement: their timetables, their files, and the peaks that their ratchets look back to.

use std::{
    cell::{OnceCell, RefCell},
    collections::{BTreeMap, HashMap},
    rc::Rc,
};

use jiff::{ToSpan, civil::Date};

use super::{
    account::{Account, Rate},
    calendar::{self, months_of},
    load::Load,
    loads::Loads,
    peaks,
    periods::{leases_in, merged, stay_within},
    tariff_files::TariffFiles,
    timetable::{Timetable, by_quarter},
};
use crate::{
    config::{
        Dates,
        billing::{Lease, Prices, StepsOn, Tariff, Tenant},
    },
    model::{Result, Span, Time, channel::ACTIVE_IMPORT},
    store::{Database, ledger::intervals},
    tree::Weighted,
};

/// Timetables that are kept, since most tenants share them.
const MOST_KEPT: usize = 128;

/// A tariff's name, and the first day of one set of its prices.
type PricesKey<'a> = (&'a str, Option<Date>);
/// With a tenant's name, a charge's place and a month.
type PeakKey<'a> = (PricesKey<'a>, &'a str, usize, Span);

pub struct Rates<'a> {
    database: &'a Database,
    loads: Rc<Loads<'a>>,
    files: TariffFiles<'a>,
    tables: RefCell<HashMap<(PricesKey<'a>, Span), Rc<Timetable>>>,
    peaks: RefCell<HashMap<PeakKey<'a>, Option<Weighted>>>,
    first_data: OnceCell<Time>,
}

impl<'a> Rates<'a> {
    pub fn new(database: &'a Database, loads: Rc<Loads<'a>>) -> Self {
        Self {
            database,
            files: TariffFiles::new(loads.zone()),
            loads,
            tables: RefCell::default(),
            peaks: RefCell::default(),
            first_data: OnceCell::new(),
        }
    }

    pub fn timetable(&self, tariff: &'a Tariff, prices: &'a Prices, span: Span) -> Rc<Timetable> {
        let span = span.on_quarters();
        let mut kept = self.tables.borrow_mut();
        if kept.len() > MOST_KEPT {
            kept.clear();
        }
        kept.entry(((&tariff.name, prices.from), span))
            .or_insert_with(|| Rc::new(self.lay_out(prices, span)))
            .clone()
    }

    fn lay_out(&self, prices: &'a Prices, span: Span) -> Timetable {
        let named = &prices.special.named;
        let days = Vec::from_iter(
            named
                .iter()
                .map(|set| set.file.as_deref().map(|path| self.files.days(path))),
        );
        let filed = Vec::from_iter(days.iter().map(|it| it.as_deref()?.as_ref().ok()));
        let mut table = Timetable::new(prices, span, self.loads.zone(), &filed);
        table.faults.extend(
            days.iter()
                .filter_map(|it| it.as_deref()?.as_ref().err().cloned()),
        );
        for (date, _) in calendar::days(span, self.loads.zone()) {
            let has_it = |place: &usize| {
                filed[*place].is_some_and(|it| it.contains(&date))
                    || named[*place].listed.iter().any(|it| it.falls_on(date))
            };
            if let [first, second, ..] = Vec::from_iter((0..named.len()).filter(has_it))[..] {
                table.faults.push(format!(
                    "{date} is both `{}` and `{}`; take it out of one",
                    named[first].name, named[second].name
                ));
            }
        }
        for (place, schedule) in &mut table.charges {
            if let Some(file) = &prices.charge(*place).price_file {
                match &*self.files.prices(&file.path) {
                    Ok(list) => {
                        schedule.prices = by_quarter(&list.rows, span);
                        schedule.currency = list.currency;
                    }
                    Err(why) => schedule.fault = Some(why.clone()),
                }
            }
        }
        table
    }

    /// A change of the tenant's shares, or of a figure that its tariff does not use, parts no lines.
    pub fn add_to(&self, tenant: &'a Tenant, account: &mut Account<'a>) {
        let zone = self.loads.zone();
        let tariffs = &self.loads.config.billing.tariffs;
        let is_same = |a: &&Lease, b: &&Lease| {
            let charges = tariffs[a.tariff].periods.iter().flat_map(Prices::charges);
            let mut figures = charges.flat_map(|(_, charge)| charge.figures());
            a.tariff == b.tariff
                && a.cycle == b.cycle
                && figures.all(|it| a.figures.get(it) == b.figures.get(it))
        };
        for (lease, held) in merged(leases_in(tenant, account.span, zone), is_same) {
            let tariff = &tariffs[lease.tariff];
            let within = |dates: Dates| {
                Some(dates.span(zone).within(held)).filter(|it| !it.on_quarters().is_empty())
            };
            let before = tariff.periods[0].from.and_then(|first| {
                within(Dates {
                    from: None,
                    to: Some(first),
                })
            });
            account.unpriced.extend(before.map(|span| (tariff, span)));
            for (prices, span) in tariff
                .dated()
                .filter_map(|(prices, dates)| Some((prices, within(dates)?)))
            {
                account.rates.push(Rate {
                    tariff,
                    prices,
                    lease,
                    span,
                    quarters: account.span.quarters_in(span),
                    table: self.timetable(tariff, prices, account.span),
                    earlier_peaks: BTreeMap::new(),
                });
            }
        }
    }

    /// `load_in` gives the tenant's load at another time, with these counters.
    pub fn add_ratchets(
        &self,
        tenant: &'a Tenant,
        account: &mut Account<'a>,
        load_in: &dyn Fn(Span, &[&str]) -> Result<Load>,
    ) -> Result<()> {
        let zone = self.loads.zone();
        let span = account.span.on_quarters();
        for rate in &mut account.rates {
            for (place, charge) in rate.prices.charges() {
                let Some(ratchet) = charge.ratchet else {
                    continue;
                };
                let key = |month| {
                    (
                        (rate.tariff.name.as_str(), rate.prices.from),
                        tenant.name.as_str(),
                        place,
                        month,
                    )
                };
                let highest = |load: &Load, month: Span| {
                    let table = self.timetable(rate.tariff, rate.prices, month);
                    let whole = month.quarters_in(month);
                    let runs = match ratchet.on {
                        StepsOn::Own => &table.charges[&place].runs,
                        StepsOn::All => std::slice::from_ref(&whole),
                    };
                    peaks::of_charge(load, charge, runs, &table, 0).highest_measured
                };
                if account.unpriced.is_empty() {
                    self.peaks
                        .borrow_mut()
                        .insert(key(span), highest(&account.load, span));
                }
                let back = Time::from_local(
                    span.from
                        .local(zone)
                        .saturating_sub((ratchet.months + 2).months()),
                    zone,
                );
                let mut months = Vec::from_iter(months_of(
                    rate.lease.cycle,
                    Span {
                        from: back,
                        to: span.from + 1,
                    },
                    zone,
                ));
                months.drain(..months.len().saturating_sub(ratchet.months as usize + 1));
                let mut earlier = None;
                for month in months.into_iter().map(|it| Span {
                    to: it.to.min(span.from),
                    ..it
                }) {
                    if month.to <= self.first_data()? || stay_within(tenant, month, zone).is_none()
                    {
                        continue;
                    }
                    let known = self.peaks.borrow().get(&key(month)).copied();
                    let peak = match known {
                        Some(peak) => peak,
                        None => highest(&load_in(month, charge.other_counter().as_slice())?, month),
                    };
                    self.peaks.borrow_mut().insert(key(month), peak);
                    earlier = earlier.max(peak);
                }
                rate.earlier_peaks.extend(earlier.map(|peak| (place, peak)));
            }
        }
        Ok(())
    }

    fn first_data(&self) -> Result<Time> {
        if let Some(time) = self.first_data.get() {
            return Ok(*time);
        }
        let extent = intervals::extent(self.database, None, &[ACTIVE_IMPORT])?;
        Ok(*self
            .first_data
            .get_or_init(|| extent.map_or(Time::LATEST, |it| it.from)))
    }
}
