//! A meter's past: the load in a period, and the hours, gaps and events up to its end.

use std::collections::VecDeque;

use jiff::{ToSpan, civil::Date};
use maud::{Markup, html};

use super::format::grouped;
use super::{
    chart,
    format::{cause, kwh, moment, prose, quantity},
    heat_map,
    period::Period,
};
use crate::{
    export::intervals::{self, Every, Interval, Layout},
    model::{Body, Named, Result, Span, Time, channel::ELECTRICAL, iso8601, time::QUARTER},
    store::{Database, records::gaps_events},
    tree::Reader,
    web::{context::RequestContext, parameters::link},
};

const RECORDS_SHOWN: usize = 10;

type Lister = fn(&Database, Option<&str>, Span, &mut gaps_events::Visitor<'_>) -> Result<()>;

pub struct History<'a> {
    context: &'a RequestContext,
    meter: &'a str,
    period: Period,
    date: Date,
    /// From the meter's first quarter-hour to the last one that has ended.
    known: Span,
}

impl<'a> History<'a> {
    pub fn asked(context: &'a RequestContext, meter: &'a str) -> Result<Self> {
        let date = |text: &str| {
            let date = iso8601::parse_date(text).filter(|date| (1971..2199).contains(&date.year()));
            date.ok_or_else(|| "give a date such as 2026-10-01".to_owned())
        };
        let to = context.now.floor(QUARTER);
        Ok(Self {
            period: context
                .asked
                .parsed("period", str::parse)?
                .unwrap_or(Period::Day),
            date: context
                .asked
                .parsed("date", date)?
                .unwrap_or(context.today()),
            known: Span {
                from: Reader::new(&context.database, &context.config)
                    .extent(meter, ELECTRICAL)?
                    .map_or(to, |extent| extent.from),
                to,
            },
            context,
            meter,
        })
    }

    /// Without a date in the request, it follows the days.
    pub fn url(&self) -> String {
        let date = self.context.asked.get("date").unwrap_or_default();
        link(
            "/meter/history",
            &[
                ("meter", self.meter),
                ("period", self.period.name()),
                ("date", date),
            ],
        )
    }

    fn link(&self, period: Period, date: Date) -> String {
        link(
            "/meter",
            &[
                ("meter", self.meter),
                ("period", period.name()),
                ("date", &date.to_string()),
            ],
        ) + "#load"
    }

    fn days(&self, first: Date, next: Date) -> Span {
        let [from, to] = [first, next].map(|day| Time::start_of_day(day, self.context.zone()));
        Span { from, to }
    }

    fn intervals(&self, span: Span, every: Every) -> Result<Vec<Interval>> {
        let RequestContext {
            database, config, ..
        } = self.context;
        let mut found = Vec::new();
        intervals::each(
            database,
            config,
            self.meter,
            span.within(self.known),
            Layout {
                channels: ELECTRICAL,
                every,
                zone: config.site.zone,
            },
            &mut |interval| {
                found.push(interval);
                Ok(())
            },
        )?;
        Ok(found)
    }

    pub fn draw(&self) -> Result<Markup> {
        let (first, next) = self.period.around(self.date);
        let heat_end = next.min(self.context.today() + 1.day());
        let heat_first = heat_end - heat_map::DAYS.days();
        let hours = self.intervals(self.days(heat_first, heat_end), Every::Hour)?;
        let until = Span {
            to: self.days(first, next).to,
            ..Span::ANY
        };
        Ok(html! {
            (chart::patterns())
            (self.load(first, next)?)
            @if !hours.is_empty() {
                section.card {
                    header { h2 { "Hour by hour" } span.soft { "five weeks to " ((heat_end - 1.day()).strftime("%-d %b")) } }
                    (heat_map::draw(&hours, heat_first, self.context.zone()))
                }
            }
            div.pair {
                (self.latest("Gaps", gaps_events::gaps, until, "No slot was missed.")?)
                (self.latest("Events", gaps_events::events, until, "Nothing has happened.")?)
            }
        })
    }

    fn load(&self, first: Date, next: Date) -> Result<Markup> {
        let span = self.days(first, next);
        let zone = self.context.zone();
        let bars = self.intervals(span, self.period.bars())?;
        let used = bars
            .iter()
            .filter_map(|bar| bar.energy[0])
            .map(kwh)
            .reduce(|a, b| a + b);
        let from = first.to_string();
        let to = next.to_string();
        let download = |format| {
            link(
                "/api/intervals",
                &[
                    ("meter", self.meter),
                    ("from", &from),
                    ("to", &to),
                    ("format", format),
                ],
            )
        };
        Ok(html! {
            section.card #load {
                header.controls {
                    nav.stepper {
                        a.button href=[(span.from > self.known.from).then(|| self.link(self.period, first - 1.day()))] aria-label="Earlier" { "‹" }
                        h2 { (self.period.title(first)) }
                        a.button href=[(span.to <= self.context.now).then(|| self.link(self.period, next))] aria-label="Later" { "›" }
                    }
                    nav.tabs.periods {
                        @for &period in Period::ALL {
                            a href=(self.link(period, self.date)) aria-current=[(period == self.period).then_some("page")] { (period) }
                        }
                    }
                }
                @if bars.is_empty() {
                    p.empty { "No quarter-hour with data has ended in this period." }
                } @else {
                    header {
                        p {
                            b.large { (quantity(used, "kWh")) }
                            @if span.to > self.known.to { span.soft { " until " (self.known.to.local(zone).strftime("%H:%M")) " today" } }
                        }
                        p.downloads { a href=(download("csv")) { "CSV" } a href=(download("xlsx")) { "XLSX" } }
                    }
                    (chart::load(&bars, span, self.period, zone))
                }
            }
        })
    }

    fn latest(&self, title: &str, each: Lister, span: Span, if_none: &str) -> Result<Markup> {
        let mut latest = VecDeque::new();
        each(
            &self.context.database,
            Some(self.meter),
            span,
            &mut |seq, body| {
                latest.push_front((seq, body.clone()));
                latest.truncate(RECORDS_SHOWN);
                Ok(())
            },
        )?;
        let all = link(
            &format!("/api/{}", title.to_lowercase()),
            &[("meter", self.meter), ("format", "csv")],
        );
        let zone = self.context.zone();
        Ok(html! {
            section.card {
                header { h2 { (title) } @if !latest.is_empty() { p.downloads { a href=(all) { "All as CSV" } } } }
                @if latest.is_empty() { p.soft { (if_none) } }
                ul.notes {
                    @for (seq, body) in &latest {
                        @if let Body::Gap(gap) = body {
                            li {
                                p { (cause(gap.cause)) @if seq.is_none() { " " span.badge.bad { "Ongoing" } } }
                                p.soft {
                                    (moment(gap.from, zone)) " · " (grouped(gap.slots))
                                    @if gap.slots == 1 { " slot of job " } @else { " slots of job " } (gap.job)
                                }
                            }
                        } @else if let Body::Event(event) = body {
                            li { p { (prose(&event.message)) } p.soft { (moment(event.time, zone)) " · " (event.kind) } }
                        }
                    }
                }
            }
        })
    }
}
