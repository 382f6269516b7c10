//! Reads the ledger a meter's month at a time, and once for all the tenants that share it.

use std::collections::{BTreeSet, HashMap, hash_map::Entry};

use jiff::civil::Date;

use super::{
    compose::Account,
    load::{MeterMonth, estimate},
    month::{Month, month_span, overlap},
    statement::Statement,
};
use crate::{
    config::{Config, Wiring, billing::Tenant},
    ledger::{Break, Micro, Quality, Quarter, Series, Usage},
    model::{
        EventKind, Result, Span, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, ELECTRICAL, REACTIVE_IMPORT},
        time::{QUARTER, first_of_next_month},
    },
    policy::Absence,
    store::{Database, ledger::intervals, state::meters::absences},
    upkeep::derivation,
};

/// A statement for each tenant and calendar month in `span`, in order of month. An open end of `span` stops at the
/// first or last month that has data.
pub fn statements(
    config: &Config,
    database: &Database,
    span: Span,
    tenant: Option<&str>,
    now: Time,
) -> Result<Vec<Statement>> {
    let tenants = match tenant {
        Some(name) => vec![config.billing.tenant(name)?],
        None => config.billing.tenants.iter().collect(),
    };
    let meters: BTreeSet<&str> = tenants
        .iter()
        .flat_map(|it| &it.shares)
        .map(|share| &*share.meter)
        .collect();
    let mut reader = LedgerReader {
        database,
        meters: meters.into_iter().collect(),
        highest: HashMap::new(),
        being_derived: Vec::new(),
        withheld: Vec::new(),
    };
    database.snapshot(|| {
        let zone = config.site.zone;
        let mut statements = Vec::new();
        let Some(span) = reader.bounded(span, config)? else {
            return Ok(statements);
        };
        reader.being_derived = derivation::waiting(database, config)?;
        reader.withheld = absences(database)?;
        reader.withheld.retain(|it| {
            let is_asked_for =
                |(wiring, _): (&Wiring, _)| wiring.profile.channel(&it.channel).is_some();
            !it.is_over && config.wired(&it.meter).is_ok_and(is_asked_for)
        });
        let mut date: Date = span.from.local(zone).date();
        while month_span(date, zone).from < span.to {
            let month = Month::of(date, zone);
            statements.extend(of_month(
                config,
                &tenants,
                &month,
                span,
                &mut |meter| reader.month(meter, &month),
                now,
            )?);
            date = first_of_next_month(date);
        }
        Ok(statements)
    })
}

pub(super) fn of_month<'a>(
    config: &Config,
    tenants: &[&'a Tenant],
    month: &Month,
    span: Span,
    read: &mut dyn FnMut(&'a str) -> Result<MeterMonth>,
    now: Time,
) -> Result<Vec<Statement>> {
    let meters_of = |tenant: &'a Tenant| tenant.shares.iter().map(|share| share.meter.as_str());
    let last_users: HashMap<&str, usize> = tenants
        .iter()
        .enumerate()
        .flat_map(|(place, tenant)| meters_of(tenant).map(move |meter| (meter, place)))
        .collect();
    let mut data: HashMap<&str, MeterMonth> = HashMap::new();
    let asked = month.index(span.from)..month.index(span.to);
    let mut periods = HashMap::new();
    let mut loads = Vec::new();
    let mut statements = Vec::new();
    for (place, &tenant) in tenants.iter().enumerate() {
        let covered = overlap(&asked, &month.between(tenant.from, tenant.to));
        if covered.is_empty() {
            continue;
        }

        for meter in meters_of(tenant) {
            if let Entry::Vacant(entry) = data.entry(meter) {
                entry.insert(read(meter)?);
            }
        }
        data.retain(|meter, _| last_users[meter] >= place);
        let tariff = &config.billing.tariffs[tenant.tariff];
        let periods = periods
            .entry(tenant.tariff)
            .or_insert_with(|| month.periods(tariff));
        let meters = tenant
            .shares
            .iter()
            .map(|share| (share, &data[share.meter.as_str()]))
            .collect();
        let account = Account {
            site: &config.site.id,
            tenant,
            tariff,
            month,
            periods,
            meters,
            covered,
            now,
        };
        statements.push(
            account
                .statement(&mut loads)
                .map_err(|failure| failure.context(&tenant.name))?,
        );
    }
    Ok(statements)
}

struct LedgerReader<'a> {
    database: &'a Database,
    meters: Vec<&'a str>,
    /// Each meter's highest measured quarter-hour ever, once it has been looked up.
    highest: HashMap<&'a str, Option<Micro>>,
    being_derived: Vec<String>,
    /// The channels that are still asked for, and that their meters give no value for at present.
    withheld: Vec<Absence>,
}

impl<'a> LedgerReader<'a> {
    fn bounded(&self, span: Span, config: &Config) -> Result<Option<Span>> {
        let open_start = span.from <= Time::EARLIEST;
        let open_end = span.to >= Time::LATEST;
        let mut span = span.within(Span::ALWAYS);
        if open_start || open_end {
            let Some(Span { from, to }) = intervals::extent(self.database, None, ELECTRICAL)?
            else {
                return Ok(None);
            };
            // A reading at midnight on the 1st closes one month, and is no reason to bill its neighbour.
            let first = if self.is_blank(from)? {
                from + QUARTER
            } else {
                from
            };
            let last = if self.is_blank(to - QUARTER)? {
                to - 2 * QUARTER
            } else {
                to - QUARTER
            };
            let month =
                |time: Time| month_span(time.local(config.site.zone).date(), config.site.zone);
            let from = if open_start {
                month(first).from
            } else {
                span.from
            };
            span = span.within(Span {
                from,
                to: if open_end { month(last).to } else { span.to },
            });
        }
        Ok((!span.is_empty()).then_some(span))
    }

    /// Whether none of the meters has energy in a quarter-hour, or knows all of it.
    fn is_blank(&self, start: Time) -> Result<bool> {
        let span = Span {
            from: start,
            to: start + QUARTER,
        };
        for meter in &self.meters {
            let mut quarters = Vec::new();
            for channel in ELECTRICAL {
                quarters.extend(intervals::series(self.database, meter, channel, span)?);
            }
            let usage = quarters
                .iter()
                .flatten()
                .map(|quarter| quarter.usage)
                .reduce(Usage::and);
            if usage.is_some_and(|usage| usage.energy != 0 || usage.quality < Quality::Partial) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn month(&mut self, meter: &'a str, month: &Month) -> Result<MeterMonth> {
        let database = self.database;
        let previous = Span {
            from: month.span.from - QUARTER,
            to: month.span.from,
        };
        let import = intervals::series(database, meter, ACTIVE_IMPORT, month.span)?;
        let is_doubt =
            |it: &Break| matches!(it.kind, EventKind::CounterStalled | EventKind::UntimedStep);
        let mut breaks = intervals::breaks(database, meter, ACTIVE_IMPORT, month.span)?;
        let import_doubts = Vec::from_iter(breaks.extract_if(.., |it| is_doubt(it)));
        let mut export_doubts = intervals::breaks(database, meter, ACTIVE_EXPORT, month.span)?;
        export_doubts.retain(is_doubt);
        Ok(MeterMonth {
            before: intervals::series(database, meter, ACTIVE_IMPORT, previous)?
                .pop()
                .flatten(),
            believable: self.believable(meter, &import)?,
            import,
            export: self.other_counter(meter, ACTIVE_EXPORT, month.span)?,
            reactive: self.other_counter(meter, REACTIVE_IMPORT, month.span)?,
            breaks,
            import_doubts,
            export_doubts,
            is_being_derived: self.being_derived.iter().any(|name| name == meter),
        })
    }

    /// A counter that its meter has stopped giving is unknown from then on, unlike one that it never had.
    fn other_counter(&self, meter: &str, channel: &str, span: Span) -> Result<Series> {
        let is_withheld = self
            .withheld
            .iter()
            .any(|it| it.meter == meter && it.channel == channel);
        let known = match is_withheld {
            true => intervals::extent(self.database, Some(meter), &[channel])?,
            false => None,
        };
        let Some(known) = known else {
            return intervals::series_or_empty(self.database, meter, channel, span);
        };
        let mut series = intervals::series(self.database, meter, channel, span)?;
        for (quarter, time) in series.iter_mut().zip(span.pieces(QUARTER)) {
            if time.from >= known.to {
                *quarter = Some(Quarter {
                    usage: Usage::MISSING,
                    closing: None,
                    squeezed: false,
                });
            }
        }
        Ok(series)
    }

    /// The all-time highest takes a pass over the whole ledger, so it is looked up only if the month leaves a doubt.
    fn believable(
        &mut self,
        meter: &'a str,
        quarters: &[Option<Quarter>],
    ) -> Result<Option<Micro>> {
        let twice = |energy: Micro| energy.saturating_mul(2);
        let measured = quarters
            .iter()
            .flatten()
            .map(|it| it.usage)
            .filter(|it| it.quality == Quality::Measured);
        if quarters.iter().filter_map(estimate).max()
            <= measured.map(|usage| twice(usage.energy)).max()
        {
            return Ok(None);
        }
        if !self.highest.contains_key(meter) {
            self.highest.insert(
                meter,
                intervals::highest_measured(self.database, meter, ACTIVE_IMPORT)?,
            );
        }
        Ok(self.highest[meter].map(twice))
    }
}
