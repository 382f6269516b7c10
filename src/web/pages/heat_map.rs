//! A column for each day and a row for each hour, so that habits and their exceptions show.

use jiff::{
    ToSpan,
    civil::{Date, Weekday},
};
use maud::{Markup, html};

use super::{
    chart::{mean_kw, percent, tip},
    format::{amount, kwh},
};
use crate::{
    export::intervals::{Every, Interval},
    ledger::Quality,
    model::Zone,
};

pub const DAYS: i32 = 35;
/// The style sheet has a colour for each.
const SHADES: u32 = 8;

pub fn draw(hours: &[Interval], first: Date, zone: Zone) -> Markup {
    let kw = |hour: &Interval| {
        hour.energy[0]
            .filter(|_| hour.quality <= Quality::Estimated)
            .map(|energy| mean_kw(kwh(energy), hour.span))
    };
    let highest = hours.iter().filter_map(kw).fold(0.0, f64::max);
    let shade = |kw: f64| {
        format!(
            "shade{}",
            ((kw / highest * f64::from(SHADES)) as u32).min(SHADES - 1)
        )
    };
    let column = |day: Date| percent(f64::from((day - first).get_days()) / f64::from(DAYS));
    let row = |hour: i8| percent(f64::from(hour) / 24.0);
    let width = percent(1.0 / f64::from(DAYS));
    let height = row(1);
    html! {
        figure.chart.heat {
            svg tabindex="0" role="img" aria-label="Heat map; the arrow keys step through its hours" {
                rect.blank width="100%" height="100%" {}
                @for hour in (0..=24).step_by(6) { text.value x="-8" y=(row(hour)) dy="4" { (format!("{hour:02}:00")) } }
                @for day in (0..DAYS - 2).map(|days| first + days.days()).filter(|day| day.weekday() == Weekday::Monday) {
                    text.mark x=(column(day)) y="100%" dy="18" { (day.strftime("%-d %b")) }
                }
                @for hour in hours {
                    @let start = hour.span.from.local(zone);
                    rect.(kw(hour).map_or("missing".to_owned(), shade)).faint[hour.quality == Quality::Estimated]
                        x=(column(start.date())) y=(row(start.hour())) width=(width) height=(height)
                        data-tip=(tip(hour, Every::Hour, zone)) {}
                }
            }
        }
        ul.legend {
            li.ramp { "0" span { @for shade in 0..SHADES { i class={ "shade" (shade) } {} } } (amount(highest)) " kW" }
            li.dotted { "Estimated" }
            li.missing { "Missing" }
        }
    }
}
