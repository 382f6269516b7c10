//! A meter at this moment, as the overview and its own page show it.

use maud::{Markup, html};

use super::format::kwh;
use crate::{
    ledger::{Micro, Quality, Quarter},
    model::{
        Exact, Result, Span, Time,
        channel::ACTIVE_IMPORT,
        time::{DAY, QUARTER},
    },
    report::{MeterState, MeterStatus},
    tree::Reader,
    web::context::RequestContext,
};

pub struct MeterSummary {
    pub status: MeterStatus,
    /// Empty while it is silent.
    pub values: Vec<(String, Exact)>,
    is_virtual: bool,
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
        let today = Time::start_of_day(context.today(), context.zone());
        let month = Span::month_of(context.today(), context.zone()).from;
        let span = Span {
            from: month.min(end - DAY).floor(QUARTER),
            to: end + QUARTER,
        };
        let index = |time: Time| ((time.ceil(QUARTER) - span.from) / QUARTER) as usize;
        let mean_kw = |quarter: &Option<Quarter>| {
            let usage = quarter.map(|quarter| quarter.usage);
            usage
                .filter(|usage| usage.quality <= Quality::Estimated)
                .map(|usage| 4.0 * kwh(usage.energy))
        };
        let reader = Reader::new(database, &context.config);
        let summary = |status: MeterStatus| {
            let series = reader.series(&status.name, ACTIVE_IMPORT, span)?;
            let since = |time| {
                let quarters = series.iter().skip(index(time)).flatten();
                quarters
                    .filter_map(|quarter| quarter.usage.known())
                    .reduce(Micro::saturating_add)
                    .map(kwh)
            };
            let newest = live.meters.get(&status.name).filter(|newest| newest.online);
            let values = newest.iter().flat_map(|newest| newest.values());
            Ok(Self {
                values: values
                    .map(|(name, value)| (name.to_owned(), value))
                    .collect(),
                is_virtual: context
                    .config
                    .meter(&status.name)
                    .is_ok_and(|it| it.is_virtual),
                today_kwh: since(today),
                month_kwh: since(month),
                last_day: series[index(end - DAY)..index(end)]
                    .iter()
                    .map(mean_kw)
                    .collect(),
                status,
            })
        };
        meters.into_iter().map(summary).collect()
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
            MeterState::Unpolled if self.is_virtual => ("idle", "Virtual"),
            MeterState::Unpolled => ("idle", "Not polled"),
        };
        html! { span.badge.(tone) { (word) } }
    }
}
