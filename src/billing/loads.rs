//! Reads a tenant's own load: its shares of its meters, without any pool.

use std::{cell::RefCell, collections::HashMap, rc::Rc};

use super::{
    load::{Load, NetFlow},
    periods::{Period, leases_in, merged, spells},
};
use crate::{
    config::{
        Config, Term,
        billing::{Cycle, Tenant},
    },
    model::{
        Result, Span, Time, Zone,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
        time::{DAY, QUARTER},
    },
    store::Database,
    tree::{Flow, Reader, Track, Weighted, parts},
};

pub struct Loads<'a> {
    pub config: &'a Config,
    pub reader: Reader<'a>,
    pub now: Time,
    totals: RefCell<HashMap<(&'a str, Span), Weighted>>,
}

impl<'a> Loads<'a> {
    pub fn new(database: &'a Database, config: &'a Config, now: Time) -> Self {
        Self {
            config,
            reader: Reader::new(database, config),
            now,
            totals: RefCell::default(),
        }
    }

    pub fn zone(&self) -> Zone {
        self.config.site.zone
    }

    /// The tenant's whole periods that touch `span`. A reading for which `is_edge` gives false ends none.
    pub fn periods(
        &self,
        tenant: &Tenant,
        span: Span,
        is_edge: &dyn Fn(Time) -> bool,
    ) -> Result<Vec<Period>> {
        let mut periods = Vec::new();
        for spell in spells(tenant, self.zone())
            .iter()
            .filter(|it| it.span.overlaps(span))
        {
            let mut times = Vec::new();
            // The period that is running at the start began with the last reading before it.
            for reach in [2 * DAY, 400 * DAY, span.from.0]
                .into_iter()
                .filter(|_| spell.cycle == Cycle::Readings)
            {
                let around = Span {
                    from: span.from - reach,
                    to: span.to + QUARTER,
                };
                let readings =
                    self.reader
                        .stored
                        .readings(spell.first_meter, ACTIVE_IMPORT, around)?;
                times = readings
                    .into_iter()
                    .map(|(time, _)| time)
                    .filter(|time| is_edge(*time))
                    .collect();
                if times
                    .first()
                    .is_some_and(|first| *first < span.from - QUARTER)
                {
                    break;
                }
            }
            periods.extend(spell.periods(span, &times, self.zone()));
        }
        Ok(periods)
    }

    /// Where an end of `span` is a reading of this meter between two quarter-hours, the track ends with it.
    pub fn track(&self, meter: &str, channel: &str, span: Span) -> Result<Rc<Track>> {
        let mut track = self.reader.part(meter, channel, span.on_quarters())?;
        if span == span.on_quarters() {
            return Ok(track);
        }
        let reading_near = |time: Time| -> Result<_> {
            let quarter = Span {
                from: time.floor(QUARTER) + 1,
                to: time.ceil(QUARTER),
            };
            Ok(self
                .reader
                .stored
                .readings(meter, &track.channel, quarter)?
                .pop())
        };
        let opening = reading_near(span.from)?;
        let closing = reading_near(span.to)?;
        Rc::make_mut(&mut track).cut_at_readings(opening, closing);
        Ok(track)
    }

    fn tracks(&self, shares: &[Term], channel: &str, span: Span) -> Result<Vec<Rc<Track>>> {
        shares
            .iter()
            .map(|share| self.track(&share.meter, channel, span))
            .collect()
    }

    fn shares_in(&self, tenant: &'a Tenant, span: Span) -> Vec<(&'a [Term], Span)> {
        let leases = leases_in(tenant, span, self.zone());
        merged(
            leases.map(|(lease, own)| (&lease.shares[..], own)),
            |a, b| a == b,
        )
    }

    /// Whether the tenant subtracts a meter, and one of its meters exported.
    pub fn nets(&self, tenant: &'a Tenant, span: Span) -> Result<bool> {
        let runs = self.shares_in(tenant, span);
        let mut exports = false;
        if runs
            .iter()
            .flat_map(|(shares, _)| *shares)
            .any(|it| it.weight.is_negative())
        {
            for (shares, own) in runs {
                exports |= self.reader.has_export(shares, own.on_quarters())?;
            }
        }
        Ok(exports)
    }

    /// `channels` are the counters that are wanted beside active import.
    pub fn own(&self, tenant: &'a Tenant, span: Span, channels: &[&str]) -> Result<Load> {
        let nets = self.nets(tenant, span)?;
        let runs = self.shares_in(tenant, span);
        if let [(shares, own)] = runs[..]
            && own == span
        {
            return self.of_shares(shares, span, channels, nets);
        }
        let mut load = Load::zero(channels, span.quarter_count());
        for (shares, own) in runs {
            let nets = nets && shares.iter().any(|it| it.weight.is_negative());
            load.include(
                span.quarter_at(own.from),
                self.of_shares(shares, own, channels, nets)?,
            );
        }
        Ok(load)
    }

    fn of_shares(
        &self,
        shares: &[Term],
        span: Span,
        channels: &[&str],
        nets: bool,
    ) -> Result<Load> {
        let length = span.quarter_count();
        let imports = self.tracks(shares, ACTIVE_IMPORT, span)?;
        let mut load = Load::default();
        let mut export = None;
        if nets {
            let exports = self.tracks(shares, ACTIVE_EXPORT, span)?;
            let [taken, given] =
                Flow::netted(&parts(shares, &imports), &parts(shares, &exports), length);
            load.import = taken;
            export = Some(given);
        } else {
            load.import = Flow::of_import(&parts(shares, &imports), length);
        }
        for &channel in channels {
            let flow = match export.take_if(|_| channel == ACTIVE_EXPORT) {
                Some(flow) => flow,
                None => {
                    Flow::of_other(&parts(shares, &self.tracks(shares, channel, span)?), length)
                }
            };
            load.others.push((channel.to_owned(), flow));
        }
        Ok(load)
    }

    pub fn own_total(&self, tenant: &'a Tenant, span: Span) -> Result<Weighted> {
        let key = (tenant.name.as_str(), span);
        if let Some(total) = self.totals.borrow().get(&key) {
            return Ok(*total);
        }
        let total = self.own(tenant, span, &[])?.import.total();
        self.totals.borrow_mut().insert(key, total);
        Ok(total)
    }

    pub fn net_flow(&self, meter: &str, span: Span) -> Result<NetFlow> {
        Ok(NetFlow {
            taken: self.reader.part(meter, ACTIVE_IMPORT, span)?,
            given: self.reader.part(meter, ACTIVE_EXPORT, span)?,
        })
    }
}
