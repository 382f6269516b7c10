//! Charts as SVG. Places are percentages, so that a chart fits any width and its text keeps its size.

use maud::{Markup, html};

use super::format::grouped;
use super::{
    format::{amount, kwh},
    period::Period,
};
use crate::{
    export::intervals::{Every, Interval},
    ledger::Quality,
    model::{Span, Time, Zone, time::HOUR},
};

pub fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}

/// Textures, so that quality does not rest on colour alone.
pub fn patterns() -> Markup {
    html! {
        svg.patterns aria-hidden="true" {
            @for name in ["estimated", "missing"] {
                pattern id=(name) width="5" height="5" patternUnits="userSpaceOnUse" patternTransform="rotate(45)" {
                    rect.ground width="5" height="5" {}
                    rect.stripe width="2" height="5" {}
                }
            }
        }
    }
}

pub fn mean_kw(energy: f64, span: Span) -> f64 {
    energy * HOUR as f64 / (span.to - span.from) as f64
}

/// What shows on hover or touch, a line for each fact.
pub fn tip(
    Interval {
        span,
        energy,
        quality,
    }: &Interval,
    every: Every,
    zone: Zone,
) -> String {
    let from = span.from.local(zone);
    let to = span.to.local(zone);
    let when = match every {
        Every::Day | Every::Month => from.strftime("%a %-d %b %Y").to_string(),
        _ => format!(
            "{} – {}",
            from.strftime("%a %-d %b, %H:%M"),
            to.strftime("%H:%M")
        ),
    };
    let used = energy[0].map(kwh).map(|used| {
        format!(
            "{} kWh · mean {} kW",
            amount(used),
            amount(mean_kw(used, *span))
        )
    });
    let exported = energy[1]
        .filter(|energy| *energy > 0)
        .map(|energy| format!("{} kWh exported", amount(kwh(energy))));
    let doubt = match quality {
        Quality::Measured => None,
        Quality::Estimated => Some("Estimated between readings".to_owned()),
        Quality::Partial => Some("Some of it is unknown".to_owned()),
        Quality::Missing => Some("Missing".to_owned()),
    };
    [Some(when), used, exported, doubt]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join("\n")
}

/// An axis with round steps, from `-below` steps to `above`.
struct Scale {
    step: f64,
    above: i32,
    below: i32,
}

impl Scale {
    fn fitting(highest: f64, deepest: f64) -> Self {
        let rough = ((highest + deepest) / 5.0).max(0.01);
        let decade = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|it| it * decade)
            .into_iter()
            .find(|it| *it >= rough)
            .unwrap_or(10.0 * decade);
        Self {
            step,
            above: ((highest / step).ceil() as i32).max(1),
            below: (deepest / step).ceil() as i32,
        }
    }

    fn height(&self, value: f64) -> f64 {
        value / self.step / f64::from(self.above + self.below)
    }

    fn place(&self, value: f64) -> f64 {
        self.height(f64::from(self.above) * self.step - value)
    }

    fn lines(&self) -> impl Iterator<Item = (String, String)> {
        let places = (-self.step.log10().floor()).max(0.0) as usize;
        let values = (-self.below..=self.above).map(|line| f64::from(line) * self.step);
        values.map(move |value| {
            (
                percent(self.place(value)),
                grouped(format!("{value:.places$}")),
            )
        })
    }
}

/// Imports rise from the axis and exports hang below it: in mean kW, or for days in kWh.
pub fn load(intervals: &[Interval], span: Span, period: Period, zone: Zone) -> Markup {
    let is_daily = period.bars() == Every::Day;
    let value = |interval: &Interval, counter: usize| {
        let energy = kwh(interval.energy[counter].unwrap_or(0));
        if is_daily {
            energy
        } else {
            mean_kw(energy, interval.span)
        }
    };
    let most = |counter| {
        intervals
            .iter()
            .map(|interval| value(interval, counter))
            .fold(0.0, f64::max)
    };
    let scale = Scale::fitting(most(0), most(1));
    let along = |time: Time| (time - span.from) as f64 / (span.to - span.from) as f64;
    // The last bar may be unfinished, and is as wide as the others all the same.
    let usual_length = intervals
        .first()
        .map_or(0, |first| first.span.to - first.span.from);
    let fill = if matches!(period, Period::Day | Period::Month) {
        0.8
    } else {
        1.0
    };
    html! {
        figure.chart.(period) {
            figcaption { @if is_daily { "kWh a day" } @else { "kW" } }
            svg tabindex="0" role="img" aria-label="Load chart; the arrow keys step through its values" {
                @for (y, label) in scale.lines() {
                    line x2="100%" y1=(y) y2=(y) {}
                    text.value x="-8" y=(y) dy="4" { (label) }
                }
                @for hour in span.pieces(HOUR) {
                    @if let Some(mark) = period.mark(hour.from.local(zone)) {
                        text.mark x=(percent(along(hour.from))) y="100%" dy="18" { (mark) }
                    }
                }
                @for interval in intervals {
                    @let start = along(interval.span.from);
                    @let whole = along(interval.span.to.max(interval.span.from + usual_length)) - start;
                    @let (x, width) = (percent(start + whole * (1.0 - fill) / 2.0), percent(whole * fill + 0.0001));
                    @let (used, exported) = (value(interval, 0), value(interval, 1));
                    g.(interval.quality) data-tip=(tip(interval, period.bars(), zone)) {
                        rect.column x=(percent(start)) width=(percent(whole + 0.0001)) height="100%" {}
                        rect.bar x=(x) width=(width) y=(percent(scale.place(used))) height=(percent(scale.height(used))) {}
                        @if exported > 0.0 {
                            rect.export x=(x) width=(width) y=(percent(scale.place(0.0))) height=(percent(scale.height(exported))) {}
                        }
                    }
                }
            }
        }
        ul.legend {
            li.measured { "Measured" }
            li.estimated { "Estimated" }
            li.missing { "Missing" }
            @if most(1) > 0.0 { li.export { "Exported" } }
        }
    }
}

/// A line that breaks where a value is unknown.
pub fn sparkline(values: &[Option<f64>]) -> Markup {
    let highest = values
        .iter()
        .flatten()
        .fold(f64::MIN_POSITIVE, |a, b| a.max(*b));
    let points: Vec<_> = values
        .iter()
        .enumerate()
        .map(|(x, it)| it.map(|it| (x, 30.0 - 28.0 * it / highest)))
        .collect();
    html! {
        svg.spark viewBox={ "0 0 " (values.len().max(2) - 1) " 30" } preserveAspectRatio="none" role="img" {
            title { "The last 24 hours" }
            @for run in points.split(Option::is_none) {
                @if let [Some((first, _)), .., Some((last, _))] = run {
                    @let line: String = run.iter().flatten().map(|(x, y)| format!("{x},{y:.1} ")).collect();
                    polygon points={ (line) (last) ",30 " (first) ",30" } {}
                    polyline points=(line) {}
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_has_round_steps_that_hold_every_bar() {
        let labels = |high, deep| {
            Scale::fitting(high, deep)
                .lines()
                .map(|(_, label)| label)
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert_eq!(labels(87.0, 0.0), "0 20 40 60 80 100");
        assert_eq!(labels(0.5, 0.3), "−0.4 −0.2 0.0 0.2 0.4 0.6");
        assert_eq!(labels(0.0, 0.0), "0.00 0.01");
    }
}
