//! Pages to draw on, in points from the top left.

use pdf_writer::{Content, Str};

use super::font::Fonts;
use crate::{config::billing::Paper, printing::chart::Anchor};

pub const MARGIN: f32 = 48.0;
const LINE_SPACING: f32 = 1.32;

/// As in CSS: 0xRRGGBB.
pub type Colour = u32;

#[derive(Clone, Copy)]
pub struct Pen {
    pub size: f32,
    pub is_bold: bool,
    pub colour: Colour,
}

impl Pen {
    pub fn line_height(self) -> f32 {
        self.size * LINE_SPACING
    }
}

#[derive(Clone, Copy)]
pub struct Area {
    pub x: f32,
    pub y: f32,
    pub width: f32,
    pub height: f32,
}

pub struct Sheet {
    pub content: Content,
    pub width: f32,
    pub height: f32,
}

pub struct Canvas<'a> {
    fonts: &'a mut Fonts,
    /// Never empty.
    sheets: Vec<Sheet>,
    /// The one that is drawn on.
    pub page: usize,
    /// How far down it is filled.
    pub y: f32,
}

fn channels(colour: Colour) -> [f32; 3] {
    let [_, red, green, blue] = colour.to_be_bytes();
    [red, green, blue].map(|it| f32::from(it) / 255.0)
}

impl<'a> Canvas<'a> {
    pub fn new(paper: Paper, fonts: &'a mut Fonts) -> Self {
        let (width, height) = match paper {
            Paper::A4 => (595.28, 841.89),
            Paper::Letter => (612.0, 792.0),
        };
        Self {
            fonts,
            sheets: vec![Sheet {
                content: Content::new(),
                width,
                height,
            }],
            page: 0,
            y: MARGIN,
        }
    }

    pub fn finish(self) -> Vec<Sheet> {
        self.sheets
    }

    pub fn pages(&self) -> usize {
        self.sheets.len()
    }

    pub fn right(&self) -> f32 {
        self.sheets[0].width - MARGIN
    }

    pub fn bottom(&self) -> f32 {
        self.sheets[0].height - MARGIN
    }

    /// Between the margins.
    pub fn room(&self) -> f32 {
        self.right() - MARGIN
    }

    /// Starts a new page unless so much fits on this one, and says whether it did.
    pub fn keep_together(&mut self, height: f32) -> bool {
        let is_full = self.y + height > self.bottom() && self.y > MARGIN;
        if is_full {
            self.sheets.push(Sheet {
                content: Content::new(),
                ..self.sheets[0]
            });
            self.page += 1;
            self.y = MARGIN;
        }
        is_full
    }

    pub fn width(&self, text: &str, pen: Pen) -> f32 {
        self.fonts.width(text, pen.is_bold, pen.size)
    }

    /// Breaks at spaces, and within a word only if that is wider than the line.
    pub fn wrap(&self, text: &str, pen: Pen, width: f32) -> Vec<String> {
        let mut lines = Vec::new();
        let mut line = String::new();
        for sign in text
            .chars()
            .map(|it| if it.is_control() { ' ' } else { it })
        {
            line.push(sign);
            if sign != ' ' && self.width(&line, pen) > width && line.len() > sign.len_utf8() {
                let cut = line
                    .rfind(' ')
                    .map_or(line.len() - sign.len_utf8(), |space| space + 1);
                let rest = line.split_off(cut);
                lines.push(std::mem::replace(&mut line, rest).trim_end().to_owned());
            }
        }
        lines.extend(Some(line).filter(|last| !last.is_empty()));
        lines
    }

    /// `y` is the baseline.
    pub fn text(&mut self, text: &str, pen: Pen, x: f32, y: f32, anchor: Anchor) {
        let x = match anchor {
            Anchor::Start => x,
            Anchor::Middle => x - self.width(text, pen) / 2.0,
            Anchor::End => x - self.width(text, pen),
        };
        let (font, glyphs) = self.fonts.encode(text, pen.is_bold);
        let [red, green, blue] = channels(pen.colour);
        let Sheet {
            content, height, ..
        } = &mut self.sheets[self.page];
        content
            .set_fill_rgb(red, green, blue)
            .begin_text()
            .set_font(font, pen.size);
        content
            .next_line(x, *height - y)
            .show(Str(&glyphs))
            .end_text();
    }

    /// One under the other from `top`. Gives where they end.
    pub fn lines(&mut self, lines: &[String], pen: Pen, x: f32, top: f32, anchor: Anchor) -> f32 {
        let mut y = top;
        for line in lines {
            self.text(line, pen, x, y + pen.size, anchor);
            y += pen.line_height();
        }
        y
    }

    pub fn fill(&mut self, area: Area, colour: Colour) {
        let [red, green, blue] = channels(colour);
        let Sheet {
            content, height, ..
        } = &mut self.sheets[self.page];
        content.set_fill_rgb(red, green, blue);
        content
            .rect(
                area.x,
                *height - area.y - area.height,
                area.width,
                area.height,
            )
            .fill_nonzero();
    }

    pub fn outline(&mut self, area: Area, colour: Colour, dashes: &[f32]) {
        let [red, green, blue] = channels(colour);
        let Sheet {
            content, height, ..
        } = &mut self.sheets[self.page];
        content
            .set_stroke_rgb(red, green, blue)
            .set_line_width(0.4)
            .set_dash_pattern(dashes.iter().copied(), 0.0);
        content
            .rect(
                area.x,
                *height - area.y - area.height,
                area.width,
                area.height,
            )
            .stroke();
    }

    /// From `x` to the right margin.
    pub fn rule(&mut self, x: f32, y: f32, thickness: f32, colour: Colour) {
        self.fill(
            Area {
                x,
                y,
                width: self.right() - x,
                height: thickness,
            },
            colour,
        );
    }
}
