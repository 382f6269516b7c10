//! The daily chart, beside the period before, as shapes. Its kinds of bar differ in outline too, so
//! they survive a monochrome printer.

use std::collections::BTreeSet;

use jiff::{ToSpan, civil::Date};
use rust_decimal::{Decimal, prelude::ToPrimitive};

use super::language::Words;
use crate::{
    billing::{Day, Number, Statement},
    model::named_enum,
};

pub const WIDTH: f32 = 700.0;
pub const HEIGHT: f32 = 150.0;
const LEFT: f32 = 40.0;
const TOP: f32 = 6.0;
const BASE: f32 = 118.0;
const WIDEST_BAR: f32 = 30.0;
/// Between the two periods, in days.
const PARTING: f32 = 2.0;
const NARROWEST_LABEL: f32 = 18.0;

named_enum! { Paint { Previous = "previous", Measured = "measured", Spread = "spread", Missing = "missing" } }
named_enum! { Anchor { Start = "start", Middle = "middle", End = "end" } }

/// `y` grows downwards.
pub struct Bar {
    pub paint: Paint,
    pub x: f32,
    pub y: f32,
    pub width: f32,
    pub height: f32,
}

pub struct Label {
    pub text: String,
    pub x: f32,
    pub y: f32,
    pub anchor: Anchor,
}

pub struct Chart {
    pub heading: String,
    /// Of the paints that it uses.
    pub legend: Vec<(Paint, String)>,
    /// Each from its `x` to the right edge, at its `y`.
    pub grid: Vec<(f32, f32)>,
    pub bars: Vec<Bar>,
    pub labels: Vec<Label>,
    scale: f32,
    pitch: f32,
}

fn drawn(kwh: Number) -> f32 {
    kwh.0.to_f32().unwrap_or_default().max(0.0)
}

/// A round step that reaches `highest` in at most four.
fn grid_step(highest: f32) -> f32 {
    let power = 10f32.powf((highest / 4.0).log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
    steps
        .find(|step| step * 4.0 >= highest)
        .unwrap_or(10.0 * power)
}

impl Chart {
    pub fn of(statement: &Statement, words: Words) -> Option<Self> {
        statement.days.first().and(statement.meters.first())?;
        let before = statement
            .previous
            .as_ref()
            .map_or(&[][..], |it| &it.daily_kwh);
        let first_place = if before.is_empty() {
            0.0
        } else {
            before.len() as f32 + PARTING
        };
        let amounts = statement
            .days
            .iter()
            .map(|day| day.kwh)
            .chain(before.iter().copied());
        let mut chart = Self {
            heading: words.get("chart.heading"),
            legend: Vec::new(),
            grid: Vec::new(),
            bars: Vec::new(),
            labels: Vec::new(),
            scale: 0.0,
            pitch: (WIDTH - LEFT) / (first_place + statement.days.len() as f32),
        };
        chart.rule(amounts.map(drawn).fold(0.1, f32::max), words);
        let caption = |from, to, kwh| {
            words.pair(
                &words.period_name(from, to),
                &format!("{} kWh", words.quantity(kwh)),
            )
        };
        if let Some(previous) = &statement.previous {
            for (place, (date, kwh)) in previous.from.date().series(1.day()).zip(before).enumerate()
            {
                chart.bar(
                    Paint::Previous,
                    place as f32,
                    BASE - drawn(*kwh) * chart.scale,
                    BASE,
                );
                chart.date(place as f32, date);
            }
            chart.label(
                caption(previous.from, previous.to, previous.energy_kwh),
                LEFT,
                HEIGHT - 4.0,
                Anchor::Start,
            );
        }
        for (place, day) in statement.days.iter().enumerate() {
            chart.day(first_place + place as f32, day);
        }
        chart.label(
            caption(statement.from, statement.to, statement.energy_kwh),
            WIDTH,
            HEIGHT - 4.0,
            Anchor::End,
        );
        let paints = BTreeSet::from_iter(chart.bars.iter().map(|bar| bar.paint));
        chart.legend = paints
            .into_iter()
            .map(|it| (it, words.get(&format!("chart.{it}"))))
            .collect();
        Some(chart)
    }

    fn rule(&mut self, highest: f32, words: Words) {
        let step = grid_step(highest);
        let lines = (highest / step).ceil();
        self.scale = (BASE - TOP) / (lines * step);
        for kwh in (0..=lines as u8).map(|line| f32::from(line) * step) {
            let y = BASE - kwh * self.scale;
            self.grid.push((LEFT, y));
            let text = words.quantity(Number(Decimal::try_from(kwh).unwrap_or_default()));
            self.label(text, LEFT - 5.0, y + 3.0, Anchor::End);
        }
    }

    fn middle(&self, place: f32) -> f32 {
        LEFT + self.pitch * (place + 0.5)
    }

    fn label(&mut self, text: String, x: f32, y: f32, anchor: Anchor) {
        self.labels.push(Label { text, x, y, anchor });
    }

    fn bar(&mut self, paint: Paint, place: f32, top: f32, bottom: f32) {
        let width = (self.pitch * 0.7).min(WIDEST_BAR);
        if bottom - top > 0.01 {
            self.bars.push(Bar {
                paint,
                x: self.middle(place) - width / 2.0,
                y: top,
                width,
                height: bottom - top,
            });
        }
    }

    /// As many days have their number as there is room for.
    fn date(&mut self, place: f32, date: Date) {
        let every = (NARROWEST_LABEL / self.pitch).ceil() as i16;
        let day = i16::from(date.day());
        let has_room = day + every <= i16::from(date.days_in_month()) + 1 || day == 1;
        if (day - 1) % every == 0 && has_room && every <= 31 {
            self.label(
                day.to_string(),
                self.middle(place),
                BASE + 12.0,
                Anchor::Middle,
            );
        }
    }

    fn day(&mut self, place: f32, day: &Day) {
        let top = BASE - drawn(day.kwh) * self.scale;
        let measured_top = (top + drawn(day.estimated_kwh) * self.scale).min(BASE);
        if day.missing_intervals > 0 {
            self.bar(Paint::Missing, place, TOP, BASE);
        }
        self.bar(Paint::Spread, place, top, measured_top);
        self.bar(Paint::Measured, place, measured_top, BASE);
        self.date(place, day.date);
    }
}
