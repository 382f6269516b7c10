//! A meter at this moment, as the overview and its own page show it.

use maud::{Markup, html};

use super::format::kwh;
use crate::{
    billing::month_span,
    ledger::{Quality, Quarter},
    model::{
        Exact, Result, Span, Time,
        time::{DAY, QUARTER},
    },
    report::{MeterState, MeterStatus},
    store::intervals,
    web::context::RequestContext,
};

pub struct MeterSummary {
    pub status: MeterStatus,
    /// Empty while it is silent.
    pub values: Vec<(String, Exact)>,
    pub today_kwh: Option<f64>,
    pub month_kwh: Option<f64>,
    /// The mean kW of each finished quarter-hour of the last 24 hours, where it is known.
    pub last_day: Vec<Option<f64>>,
}

impl MeterSummary {
    pub fn gather(context: &RequestContext, meters: Vec<MeterStatus>) -> Result<Vec<Self>> {
        let database = &context.database;
        let live = context.logger.live();
        let end = context.now.floor(QUARTER);
        let since = |from: Time| {
            intervals::imported(
                database,
                Span {
                    from,
                    to: end + QUARTER,
                },
            )
        };
        let today = since(Time::start_of_day(context.today(), context.zone()))?;
        let month = since(month_span(context.today(), context.zone()).from)?;
        let names: Vec<&str> = meters.iter().map(|meter| meter.name.as_str()).collect();
        let quarters = intervals::quarters(
            database,
            &names,
            Span {
                from: end - DAY,
                to: end,
            },
        )?;
        let mean_kw = |quarter: &Quarter| {
            quarter.usage[0]
                .filter(|usage| usage.quality <= Quality::Estimated)
                .map(|usage| 4.0 * kwh(usage.energy))
        };
        let state = |(status, quarters): (MeterStatus, Vec<Quarter>)| {
            let newest = live.meters.get(&status.name).filter(|newest| newest.online);
            Self {
                values: newest
                    .iter()
                    .flat_map(|it| it.values())
                    .map(|(name, value)| (name.to_owned(), value))
                    .collect(),
                today_kwh: today.get(&status.name).copied().map(kwh),
                month_kwh: month.get(&status.name).copied().map(kwh),
                last_day: quarters.iter().map(mean_kw).collect(),
                status,
            }
        };
        Ok(meters.into_iter().zip(quarters).map(state).collect())
    }

    pub fn title(&self) -> &str {
        self.status.label.as_ref().unwrap_or(&self.status.name)
    }

    pub fn value(&self, channel: &str) -> Option<Exact> {
        self.values
            .iter()
            .find(|(name, _)| name == channel)
            .map(|(_, value)| *value)
    }

    /// The best that its jobs give, and what that is.
    pub fn power(&self) -> (Option<f64>, &'static str) {
        let last_quarter = self
            .last_day
            .last()
            .copied()
            .flatten()
            .filter(|_| self.status.state != MeterState::Offline);
        [
            (self.value("active_power_kw").map(Exact::to_f64), "Power"),
            (self.value("demand_kw").map(Exact::to_f64), "Demand"),
            (last_quarter, "Last 15 min"),
        ]
        .into_iter()
        .find(|(kw, _)| kw.is_some())
        .unwrap_or((None, "Power"))
    }

    pub fn badge(&self) -> Markup {
        let (tone, word) = match self.status.state {
            MeterState::Online => ("good", "Online"),
            MeterState::Offline => ("bad", "Offline"),
            MeterState::Suspect => ("warn", "Suspect"),
            MeterState::Waiting => ("idle", "Waiting"),
            MeterState::Unpolled => ("idle", "Not polled"),
        };
        html! { span.badge.(tone) { (word) } }
    }
}
