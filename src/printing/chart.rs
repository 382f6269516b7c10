//! The daily chart, as inline SVG. Its kinds of bar differ in shape too, so they survive a monochrome printer.

use std::io::{Result, Write};

use rust_decimal::prelude::ToPrimitive;

use super::statement::{Day, Number, grouped};

const LEFT: f64 = 44.0;
const RIGHT: f64 = 700.0;
const TOP: f64 = 8.0;
const BASE: f64 = 132.0;
const WIDEST_BAR: f64 = 36.0;

fn drawn(kwh: Number) -> f64 {
    kwh.0.to_f64().unwrap_or_default().max(0.0)
}

/// A round step that reaches `highest` in at most four.
fn grid_step(highest: f64) -> f64 {
    let power = 10f64.powf((highest / 4.0).log10().floor());
    [1.0, 2.0, 5.0]
        .map(|factor| factor * power)
        .into_iter()
        .find(|step| step * 4.0 >= highest)
        .unwrap_or(10.0 * power)
}

pub fn write(days: &[Day], out: &mut dyn Write) -> Result<()> {
    if days.is_empty() {
        return Ok(());
    }
    writeln!(
        out,
        "<figure><figcaption><b>Daily energy, kWh</b><span><i class=\"measured\"></i>measured\
         <i class=\"estimated\"></i>estimated<i class=\"missing\"></i>data missing</span></figcaption>\
         <svg viewBox=\"0 0 {RIGHT} 150\" role=\"img\" aria-label=\"Energy used on each day\">"
    )?;
    let highest = days.iter().map(|day| drawn(day.kwh)).fold(0.1, f64::max);
    let step = grid_step(highest);
    let lines = (highest / step).ceil();
    let scale = (BASE - TOP) / (lines * step);
    for kwh in (0..=lines as u8).map(|line| f64::from(line) * step) {
        let y = BASE - kwh * scale;
        let label = grouped((kwh * 1000.0).round() / 1000.0);
        writeln!(
            out,
            "<path d=\"M{LEFT} {y:.1}H{RIGHT}\"/><text class=\"y\" x=\"38\" y=\"{:.1}\">{label}</text>",
            y + 3.0
        )?;
    }
    let pitch = (RIGHT - LEFT) / days.len() as f64;
    for (index, day) in days.iter().enumerate() {
        column(
            day,
            LEFT + pitch * (index as f64 + 0.5),
            (pitch * 0.7).min(WIDEST_BAR),
            scale,
            out,
        )?;
    }
    writeln!(out, "</svg></figure>")
}

fn column(day: &Day, middle: f64, width: f64, scale: f64, out: &mut dyn Write) -> Result<()> {
    let Day {
        date,
        kwh,
        estimated_kwh,
        missing_intervals,
    } = day;
    write!(
        out,
        "<g><title>{date}: {kwh} kWh, {estimated_kwh} estimated, {missing_intervals} quarter-hours missing</title>"
    )?;
    let top = BASE - drawn(*kwh) * scale;
    let measured_top = (top + drawn(*estimated_kwh) * scale).min(BASE);
    let missing_top = if *missing_intervals > 0 { TOP } else { BASE };
    for (class, from, to) in [
        ("missing", missing_top, BASE),
        ("estimated", top, measured_top),
        ("measured", measured_top, BASE),
    ] {
        if to - from > 0.01 {
            let x = middle - width / 2.0;
            let height = to - from;
            write!(
                out,
                "<rect class=\"{class}\" x=\"{x:.1}\" y=\"{from:.2}\" width=\"{width:.1}\" height=\"{height:.2}\"/>"
            )?;
        }
    }
    let class = if date.weekday().to_monday_one_offset() > 5 {
        " class=\"weekend\""
    } else {
        ""
    };
    writeln!(
        out,
        "<text{class} x=\"{middle:.1}\" y=\"146\">{}</text></g>",
        date.day()
    )
}
