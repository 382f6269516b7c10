//! Where each part of a statement goes on its pages. The colours are those of `statement.css`.

use super::canvas::{Area, Canvas, Colour, MARGIN, Pen};
use crate::printing::{
    chart::{self, Anchor, Chart, Paint},
    language::Words,
    page::{Page, Pair, Table},
};

const INK: Colour = 0x17242b;
const SOFT: Colour = 0x5a6a72;
const RULE: Colour = 0xdde4e7;
const ACCENT: Colour = 0x12616b;
const PALE: Colour = 0xc4e2e4;
const BEFORE: Colour = 0xc3ccd0;
const PANEL: Colour = 0xf1f6f7;
const ALERT: Colour = 0xa65300;
const ALERT_PANEL: Colour = 0xfdf4e7;
const WHITE: Colour = 0xffffff;

pub const BODY: Pen = Pen {
    size: 9.0,
    is_bold: false,
    colour: INK,
};
const SMALL: Pen = Pen {
    size: 7.5,
    colour: SOFT,
    ..BODY
};
const HEADING: Pen = Pen {
    size: 8.0,
    is_bold: true,
    colour: ACCENT,
};
const NAME: Pen = Pen {
    size: 11.5,
    is_bold: true,
    colour: INK,
};
const TITLE: Pen = Pen {
    size: 16.0,
    ..HEADING
};

const GAP: f32 = 12.0;
const PADDING: f32 = 7.0;
/// Where a window envelope shows the address.
const RECIPIENT_TOP: f32 = 135.0;

pub fn arrange(page: &Page, words: Words, canvas: &mut Canvas<'_>) {
    letterhead(canvas, page);
    parties(canvas, page);
    figures(canvas, &page.figures);
    for notice in &page.notices {
        panel(canvas, None, std::slice::from_ref(notice), ALERT_PANEL);
    }
    table(canvas, &page.charges);
    sums(canvas, &page.sums);
    if let Some((heading, lines)) = &page.payment {
        panel(canvas, Some(heading), lines, PANEL);
    }
    page.evidence.iter().for_each(|part| table(canvas, part));
    page.chart.iter().for_each(|it| draw_chart(canvas, it));
    canvas.y += GAP / 2.0;
    page.footer
        .iter()
        .for_each(|line| paragraph(canvas, line, SMALL));
    number_pages(canvas, page, words);
}

pub fn paragraph(canvas: &mut Canvas<'_>, text: &str, pen: Pen) {
    for line in canvas.wrap(text, pen, canvas.room()) {
        canvas.keep_together(pen.line_height());
        canvas.y = canvas.lines(&[line], pen, MARGIN, canvas.y, Anchor::Start);
    }
}

/// The first text has the first pen. Gives where they end.
fn block(
    canvas: &mut Canvas<'_>,
    texts: &[String],
    [first, rest]: [Pen; 2],
    anchor: Anchor,
) -> f32 {
    let x = if anchor == Anchor::End {
        canvas.right()
    } else {
        MARGIN
    };
    let mut y = canvas.y;
    for (index, text) in texts.iter().enumerate() {
        let pen = if index == 0 { first } else { rest };
        y = canvas.lines(
            &canvas.wrap(text, pen, canvas.room() / 2.0 - GAP / 2.0),
            pen,
            x,
            y,
            anchor,
        );
    }
    y
}

fn letterhead(canvas: &mut Canvas<'_>, page: &Page) {
    let issuer = block(
        canvas,
        &page.issuer,
        [
            Pen {
                colour: ACCENT,
                ..NAME
            },
            SMALL,
        ],
        Anchor::Start,
    );
    // A number that is broken over two lines is of no use, so a long one is set smaller.
    let fit = (canvas.room() / 2.0 - GAP) / canvas.width(&page.title, TITLE);
    let title = Pen {
        size: TITLE.size * fit.clamp(0.5, 1.0),
        ..TITLE
    };
    let texts = [page.title.clone(), page.subject.clone()];
    canvas.y = issuer.max(block(
        canvas,
        &texts,
        [
            title,
            Pen {
                colour: SOFT,
                ..BODY
            },
        ],
        Anchor::End,
    )) + PADDING;
    canvas.rule(MARGIN, canvas.y, 1.5, ACCENT);
    canvas.y = (canvas.y + GAP).max(RECIPIENT_TOP);
}

fn parties(canvas: &mut Canvas<'_>, page: &Page) {
    let recipient = block(canvas, &page.recipient, [NAME, BODY], Anchor::Start);
    let left = MARGIN + canvas.room() * 0.54;
    let label_pen = Pen {
        colour: SOFT,
        ..BODY
    };
    for (label, value) in &page.facts {
        canvas.text(label, label_pen, left, canvas.y + BODY.size, Anchor::Start);
        let lines = canvas.wrap(
            value,
            BODY,
            canvas.right() - left - canvas.width(label, label_pen) - GAP,
        );
        canvas.y = canvas.lines(&lines, BODY, canvas.right(), canvas.y, Anchor::End);
    }
    canvas.y = canvas.y.max(recipient) + GAP;
}

fn figures(canvas: &mut Canvas<'_>, figures: &[Pair]) {
    const HEIGHT: f32 = 37.0;
    const PARTING: f32 = 5.0;
    canvas.keep_together(HEIGHT);
    let pitch = (canvas.room() + PARTING) / figures.len() as f32;
    for (index, (label, value)) in figures.iter().enumerate() {
        let area = Area {
            x: MARGIN + pitch * index as f32,
            y: canvas.y,
            width: pitch - PARTING,
            height: HEIGHT,
        };
        let is_total = index + 1 == figures.len();
        let [panel, faint, strong] = if is_total {
            [ACCENT, WHITE, WHITE]
        } else {
            [PANEL, SOFT, INK]
        };
        canvas.fill(area, panel);
        canvas.text(
            label,
            Pen {
                colour: faint,
                ..SMALL
            },
            area.x + PADDING,
            area.y + 13.0,
            Anchor::Start,
        );
        let fit = ((area.width - 2.0 * PADDING) / canvas.width(value, NAME)).min(1.0);
        let pen = Pen {
            colour: strong,
            size: NAME.size * fit,
            ..NAME
        };
        canvas.text(value, pen, area.x + PADDING, area.y + 29.0, Anchor::Start);
    }
    canvas.y += HEIGHT;
}

fn panel(canvas: &mut Canvas<'_>, heading: Option<&String>, texts: &[String], colour: Colour) {
    let heading = Vec::from_iter(heading.cloned());
    let lines = Vec::from_iter(
        texts
            .iter()
            .flat_map(|it| canvas.wrap(it, BODY, canvas.room() - 2.0 * PADDING)),
    );
    let height = heading.len() as f32 * HEADING.line_height()
        + lines.len() as f32 * BODY.line_height()
        + 1.5 * PADDING;
    canvas.y += GAP / 2.0;
    canvas.keep_together(height);
    let area = Area {
        x: MARGIN,
        y: canvas.y,
        width: canvas.room(),
        height,
    };
    canvas.fill(area, colour);
    if colour == ALERT_PANEL {
        canvas.fill(Area { width: 2.0, ..area }, ALERT);
    }
    let y = canvas.lines(
        &heading,
        HEADING,
        MARGIN + PADDING,
        area.y + 0.7 * PADDING,
        Anchor::Start,
    );
    canvas.lines(&lines, BODY, MARGIN + PADDING, y, Anchor::Start);
    canvas.y += height;
}

/// Each column of figures is as wide as its widest cell, and together they leave the text a quarter of the line.
fn column_widths(canvas: &Canvas<'_>, table: &Table) -> Vec<f32> {
    let width = |(index, heading): (usize, &String)| {
        let cells = table
            .rows
            .iter()
            .map(|row| canvas.width(&row.cells[index], BODY));
        cells.fold(canvas.width(heading, HEADING), f32::max) + 1.5 * GAP
    };
    let widths = Vec::from_iter(table.columns.iter().enumerate().map(width));
    let fit = (0.75 * canvas.room() / widths.iter().sum::<f32>()).min(1.0);
    widths.into_iter().map(|width| width * fit).collect()
}

/// Each cell's lines, with its right edge.
fn cells(
    canvas: &Canvas<'_>,
    texts: &[String],
    widths: &[f32],
    pen: Pen,
) -> Vec<(Vec<String>, f32)> {
    let mut x = canvas.right() - widths.iter().sum::<f32>();
    let cell = |(text, width): (&String, &f32)| {
        x += width;
        (canvas.wrap(text, pen, width - PADDING / 2.0), x)
    };
    texts.iter().zip(widths).map(cell).collect()
}

fn column_heads(canvas: &mut Canvas<'_>, table: &Table, widths: &[f32]) {
    let top = canvas.y;
    canvas.y = canvas.lines(
        std::slice::from_ref(&table.heading),
        HEADING,
        MARGIN,
        top,
        Anchor::Start,
    );
    for (lines, x) in cells(canvas, &table.columns, widths, HEADING) {
        canvas.y = canvas
            .y
            .max(canvas.lines(&lines, HEADING, x, top, Anchor::End));
    }
    canvas.rule(MARGIN, canvas.y + 1.0, 0.7, ACCENT);
    canvas.y += 3.0;
}

fn table(canvas: &mut Canvas<'_>, table: &Table) {
    let widths = column_widths(canvas, table);
    let room = canvas.room() - widths.iter().sum::<f32>();
    canvas.y += GAP;
    canvas.keep_together(4.0 * BODY.line_height());
    column_heads(canvas, table, &widths);
    for row in &table.rows {
        let title = canvas.wrap(&row.title, BODY, room);
        let indent = canvas.width(&row.title, BODY) + PADDING;
        let is_note_beside = indent + canvas.width(&row.note, SMALL) <= room;
        let note = if is_note_beside {
            Vec::new()
        } else {
            canvas.wrap(&row.note, SMALL, room)
        };
        let cells = cells(canvas, &row.cells, &widths, BODY);
        let text_height =
            title.len() as f32 * BODY.line_height() + note.len() as f32 * SMALL.line_height();
        let height = cells
            .iter()
            .map(|(lines, _)| lines.len() as f32 * BODY.line_height())
            .fold(text_height, f32::max);
        if canvas.keep_together(height) {
            column_heads(canvas, table, &widths);
        }
        let top = canvas.y;
        let under = canvas.lines(&title, BODY, MARGIN, top, Anchor::Start);
        canvas.lines(&note, SMALL, MARGIN, under, Anchor::Start);
        if is_note_beside {
            canvas.text(
                &row.note,
                SMALL,
                MARGIN + indent,
                top + BODY.size,
                Anchor::Start,
            );
        }
        for (lines, x) in cells {
            canvas.lines(&lines, BODY, x, top, Anchor::End);
        }
        canvas.rule(MARGIN, top + height + 0.7, 0.4, RULE);
        canvas.y = top + height + 2.0;
    }
    table
        .remarks
        .iter()
        .for_each(|remark| paragraph(canvas, remark, SMALL));
}

fn sums(canvas: &mut Canvas<'_>, sums: &[Pair]) {
    let widest = sums
        .iter()
        .map(|(_, value)| canvas.width(value, NAME))
        .fold(0.0, f32::max);
    let left = canvas.right() - widest - GAP;
    canvas.keep_together(sums.len() as f32 * NAME.line_height());
    for (index, (label, value)) in sums.iter().enumerate() {
        let is_total = index + 1 == sums.len();
        let pen = if is_total { NAME } else { BODY };
        if is_total {
            canvas.rule(left + PADDING, canvas.y + 1.0, 1.0, INK);
            canvas.y += 2.0;
        }
        canvas.text(label, pen, left, canvas.y + pen.size, Anchor::End);
        canvas.text(value, pen, canvas.right(), canvas.y + pen.size, Anchor::End);
        canvas.y += pen.line_height() + 1.0;
    }
}

fn paint(canvas: &mut Canvas<'_>, area: Area, paint: Paint) {
    let (fill, outline) = match paint {
        Paint::Previous => (BEFORE, None),
        Paint::Measured => (ACCENT, None),
        Paint::Spread => (PALE, Some((ACCENT, &[][..]))),
        Paint::Missing => (ALERT_PANEL, Some((ALERT, &[2.0, 1.5][..]))),
    };
    canvas.fill(area, fill);
    if let Some((colour, dashes)) = outline {
        canvas.outline(area, colour, dashes);
    }
}

fn draw_chart(canvas: &mut Canvas<'_>, chart: &Chart) {
    const SWATCH: f32 = 6.0;
    let scale = canvas.room() / chart::WIDTH;
    canvas.y += GAP;
    canvas.keep_together(GAP + chart::HEIGHT * scale);
    let baseline = canvas.y + HEADING.size;
    canvas.text(&chart.heading, HEADING, MARGIN, baseline, Anchor::Start);
    let mut x = canvas.right();
    for (kind, name) in chart.legend.iter().rev() {
        canvas.text(name, SMALL, x, baseline, Anchor::End);
        x -= canvas.width(name, SMALL) + 1.5 * SWATCH;
        paint(
            canvas,
            Area {
                x,
                y: baseline - SWATCH,
                width: SWATCH,
                height: SWATCH,
            },
            *kind,
        );
        x -= GAP;
    }
    let top = canvas.y + GAP;
    for (x, y) in &chart.grid {
        canvas.rule(MARGIN + x * scale, top + y * scale, 0.4, RULE);
    }
    for bar in &chart.bars {
        let area = Area {
            x: MARGIN + bar.x * scale,
            y: top + bar.y * scale,
            width: bar.width * scale,
            height: bar.height * scale,
        };
        paint(canvas, area, bar.paint);
    }
    for label in &chart.labels {
        canvas.text(
            &label.text,
            Pen { size: 6.5, ..SMALL },
            MARGIN + label.x * scale,
            top + label.y * scale,
            label.anchor,
        );
    }
    canvas.y = top + chart::HEIGHT * scale;
}

fn number_pages(canvas: &mut Canvas<'_>, page: &Page, words: Words) {
    let count = canvas.pages();
    for index in (0..count).filter(|_| count > 1) {
        canvas.page = index;
        let number = words.say("head.page", &[("number", &(index + 1)), ("count", &count)]);
        canvas.text(
            &format!("{} · {number}", page.title),
            SMALL,
            canvas.right(),
            canvas.bottom() + 20.0,
            Anchor::End,
        );
    }
}
