//! Reads a meter's counter, and works out a virtual meter's from those that it is made of.

use std::{cell::RefCell, collections::VecDeque, rc::Rc};

use super::{
    flow::{Flow, Part},
    stored::Stored,
    track::{Track, confine},
};
use crate::{
    config::{Config, Dates, Term},
    ledger::{Quarter, Series},
    model::{
        Result, Span, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, ELECTRICAL},
        time::QUARTER,
    },
    store::{Database, ledger::counters, state::meters::absences},
};

/// About 10 MB, which holds a month of some eighty counters.
const MOST_QUARTERS_KEPT: usize = 250_000;

struct Kept {
    meter: String,
    channel: String,
    span: Span,
    track: Rc<Track>,
}

/// Use it within one snapshot.
pub struct Reader<'a> {
    pub stored: Stored<'a>,
    database: &'a Database,
    config: &'a Config,
    /// The newest is last.
    kept: RefCell<VecDeque<Kept>>,
}

pub fn parts<'a>(terms: &'a [Term], tracks: &'a [Rc<Track>]) -> Vec<Part<'a>> {
    terms
        .iter()
        .zip(tracks)
        .map(|(term, track)| (&term.weight, &**track))
        .collect()
}

impl<'a> Reader<'a> {
    pub fn new(database: &'a Database, config: &'a Config) -> Self {
        Self {
            stored: Stored::new(database, config),
            database,
            config,
            kept: RefCell::default(),
        }
    }

    /// From the first quarter-hour of these counters to the end of their last.
    pub fn extent(&self, meter: &str, channels: &[&str]) -> Result<Option<Span>> {
        let mut extents = Vec::from_iter(self.stored.extent(meter, channels)?);
        for (part, _) in self
            .config
            .tree
            .position(meter)
            .parts
            .iter()
            .filter(|(part, _)| part != meter)
        {
            extents.extend(self.stored.extent(part, channels)?);
        }
        Ok(extents.into_iter().reduce(Span::joined))
    }

    /// Every quarter-hour that starts in `span`. A virtual meter is worked out by calendar months,
    /// so that a quarter-hour is the same in whichever range it is asked for.
    pub fn series(&self, meter: &str, channel: &str, span: Span) -> Result<Series> {
        let mut series = Series::new();
        if self.config.tree.position(meter).terms.is_empty() {
            series = self.confined(meter, channel, span)?;
        } else {
            for month in span.months(self.config.site.zone) {
                let track = self.track(meter, channel, month.on_quarters())?;
                let quarter = |number: usize| track.quarters.get(number).copied().flatten();
                series.extend(month.quarters_in(span).map(quarter));
            }
        }
        series.resize(span.quarter_count(), None);
        Ok(series)
    }

    /// `span` starts and ends on a quarter-hour.
    pub fn track(&self, meter: &str, channel: &str, span: Span) -> Result<Rc<Track>> {
        let is_wanted = |it: &&Kept| it.span == span && it.meter == meter && it.channel == channel;
        if let Some(kept) = self.kept.borrow().iter().rev().find(is_wanted) {
            return Ok(kept.track.clone());
        }
        let track = Rc::new(match &self.config.tree.position(meter).terms[..] {
            [] => self.real(meter, channel, span)?,
            terms => self.worked_out(meter, terms, channel, span)?,
        });
        let mut kept = self.kept.borrow_mut();
        let size = |it: &Kept| it.span.quarter_count() + 1;
        while kept.iter().map(size).sum::<usize>() > MOST_QUARTERS_KEPT {
            kept.pop_front();
        }
        kept.push_back(Kept {
            meter: meter.to_owned(),
            channel: channel.to_owned(),
            span,
            track: track.clone(),
        });
        Ok(track)
    }

    /// A meter's counter as it counts in a sum. A generator may be wired the other way round, or count nothing but its export.
    pub fn part(&self, meter: &str, channel: &str, span: Span) -> Result<Rc<Track>> {
        let [taken, given] = match self.config.billing.generation(meter) {
            Some(ACTIVE_IMPORT) => [ACTIVE_EXPORT, ACTIVE_IMPORT],
            _ => [ACTIVE_IMPORT, ACTIVE_EXPORT],
        };
        if channel != ACTIVE_IMPORT {
            return self.track(
                meter,
                if channel == ACTIVE_EXPORT {
                    given
                } else {
                    channel
                },
                span,
            );
        }
        let track = self.track(meter, taken, span)?;
        let position = self.config.tree.position(meter);
        let has_levels = track
            .quarters
            .iter()
            .flatten()
            .any(|it| it.closing.is_some());
        if !has_levels && self.counts_no_electricity(meter)? {
            return Ok(Rc::default());
        }
        let may_generate =
            position.parent.is_some() || self.config.billing.generation(meter).is_some();
        if may_generate
            && !has_levels
            && self.stored.extent(meter, &[taken])?.is_none()
            && self.stored.extent(meter, &[given])?.is_some()
        {
            return Ok(Rc::new(self.track(meter, given, span)?.idle_twin()));
        }
        Ok(track)
    }

    /// As a meter for water, gas or heat does: it has readings, but none of active energy, and is not asked for any.
    fn counts_no_electricity(&self, meter: &str) -> Result<bool> {
        let is_asked = self
            .config
            .wired(meter)
            .is_ok_and(|(it, _)| it.profile.channel(ACTIVE_IMPORT).is_some());
        if is_asked || self.stored.extent(meter, ELECTRICAL)?.is_some() {
            return Ok(false);
        }
        let channels = counters::channels(self.database)?;
        Ok(self
            .stored
            .extent(meter, &Vec::from_iter(channels.iter().map(String::as_str)))?
            .is_some())
    }

    fn tracks(&self, terms: &[Term], channel: &str, span: Span) -> Result<Vec<Rc<Track>>> {
        terms
            .iter()
            .map(|term| self.part(&term.meter, channel, span))
            .collect()
    }

    /// Whether a sum of these meters nets import against export.
    pub fn has_export(&self, terms: &[Term], span: Span) -> Result<bool> {
        Ok(self
            .tracks(terms, ACTIVE_EXPORT, span)?
            .iter()
            .any(|it| it.has_advanced()))
    }

    /// The time in which a meter counts.
    pub fn service(&self, meter: &str) -> Span {
        self.config
            .tree
            .position(meter)
            .service
            .span(self.config.site.zone)
    }

    fn confined(&self, meter: &str, channel: &str, span: Span) -> Result<Series> {
        let mut series = self.stored.series(meter, channel, span)?;
        let dates = self.config.tree.position(meter).service;
        if dates == Dates::default() {
            return Ok(series);
        }
        if channel == ACTIVE_IMPORT {
            series.resize(span.quarter_count(), None);
        }
        let first_day = Dates {
            to: dates.from.and_then(|day| day.tomorrow().ok()),
            ..dates
        };
        let first_day = first_day.span(self.config.site.zone);
        let mut unread = None;
        if dates.from.is_some() && first_day.overlaps(span) {
            let first_quarter = self.stored.extent(meter, &[channel])?.map(|it| it.from);
            let to = first_quarter.map_or(Time::LATEST, |start| start + QUARTER);
            unread = Some(first_day.within(Span { to, ..first_day }));
        }
        confine(&mut series, span, self.service(meter), unread);
        Ok(series)
    }

    fn real(&self, meter: &str, channel: &str, span: Span) -> Result<Track> {
        let mut quarters = self.confined(
            meter,
            channel,
            Span {
                from: span.from - QUARTER,
                ..span
            },
        )?;
        let mut track = Track {
            service: span.quarters_in(self.service(meter)),
            channel: channel.to_owned(),
            ..Track::default()
        };
        if quarters.is_empty() {
            return Ok(track);
        }
        track.before = quarters.remove(0);
        track.quarters = quarters;
        if !ELECTRICAL.contains(&channel) {
            // Nothing else tells that the water has not been read yet.
            track
                .quarters
                .iter_mut()
                .for_each(|quarter| *quarter = quarter.or(Some(Quarter::MISSING)));
        }
        self.mark_withheld(meter, channel, span, &mut track)?;
        track.breaks = self
            .stored
            .breaks(meter, channel, span.within(self.service(meter)))?;
        let mut edges = Vec::new();
        for run in track.unmeasured() {
            let around = Span {
                from: span.quarter_start(run.start),
                to: span.quarter_start(run.end) + 1,
            };
            track
                .readings
                .extend(self.stored.readings(meter, channel, around)?);
            edges.extend(self.stored.interval_edges(meter, channel, around)?);
        }
        track.find_gaps(span, edges);
        Ok(track)
    }

    /// A counter that its meter has stopped giving is unknown from then on, unlike one that it never had.
    fn mark_withheld(
        &self,
        meter: &str,
        channel: &str,
        span: Span,
        track: &mut Track,
    ) -> Result<()> {
        if track.quarters[track.service.clone()]
            .last()
            .is_none_or(Option::is_some)
        {
            return Ok(());
        }
        let is_asked_for = self
            .config
            .wired(meter)
            .is_ok_and(|(it, _)| it.profile.channel(channel).is_some());
        let is_withheld = is_asked_for
            && absences(self.database)?
                .iter()
                .any(|it| !it.is_over && it.meter == meter && it.channel == channel);
        if is_withheld && let Some(known) = self.stored.extent(meter, &[channel])? {
            let first = span
                .quarter_at(known.to)
                .clamp(track.service.start, track.service.end);
            track.quarters[first..track.service.end].fill(Some(Quarter::MISSING));
        }
        Ok(())
    }

    fn worked_out(&self, meter: &str, terms: &[Term], channel: &str, whole: Span) -> Result<Track> {
        let service = whole.quarters_in(self.service(meter));
        let span = Span {
            from: whole.quarter_start(service.start),
            to: whole.quarter_start(service.end),
        };
        let length = service.len();
        let tracks = self.tracks(terms, channel, span)?;
        let own = parts(terms, &tracks);
        let is_active = [ACTIVE_IMPORT, ACTIVE_EXPORT].contains(&channel);
        let subtracts = terms.iter().any(|term| term.weight.is_negative());
        let flow = if is_active && subtracts && self.has_export(terms, span)? {
            let imports = self.tracks(terms, ACTIVE_IMPORT, span)?;
            let exports = self.tracks(terms, ACTIVE_EXPORT, span)?;
            let [import, export] =
                Flow::netted(&parts(terms, &imports), &parts(terms, &exports), length);
            if channel == ACTIVE_IMPORT {
                import
            } else {
                export
            }
        } else if channel == ACTIVE_IMPORT {
            Flow::of_import(&own, length)
        } else {
            Flow::of_other(&own, length)
        };
        let mut track = flow.into_track(&own);
        for (number, quarter) in track.quarters.iter_mut().enumerate().filter(|_| !is_active) {
            // The rest of the kvarh is not known if a subtracted meter counts none.
            quarter.take_if(|_| {
                own.iter()
                    .any(|(weight, it)| weight.is_negative() && it.lacks(number))
            });
        }
        track.pad(service.start, whole.quarter_count());
        Ok(track)
    }
}
