//! DejaVu Sans Condensed, of which a PDF holds the glyphs that it uses. It has the Latin, Greek,
//! Cyrillic, Armenian and Georgian scripts, none of which needs shaping.

use std::collections::{BTreeMap, BTreeSet};

use pdf_writer::{
    Filter, Finish, Name, Pdf, Rect, Ref, Str,
    types::{CidFontType, FontFlags, SystemInfo, UnicodeCmap},
};
use subsetter::GlyphRemapper;
use ttf_parser::{Face, GlyphId};
use unicode_normalization::UnicodeNormalization;

use super::deflate::deflated;
use crate::model::{Failure, Result};

const IDENTITY: SystemInfo<'static> = SystemInfo {
    registry: Str(b"Adobe"),
    ordering: Str(b"Identity"),
    supplement: 0,
};
/// Hebrew to Arabic. The font has them, but they would come out backwards and unjoined.
const RIGHT_TO_LEFT: std::ops::RangeInclusive<char> = '\u{590}'..='\u{8ff}';
const EMPTY_BOX: char = '□';

struct Font {
    resource: Name<'static>,
    /// The six capitals mark it as a subset.
    name: Name<'static>,
    data: &'static [u8],
    face: Face<'static>,
    glyphs: GlyphRemapper,
    /// By the glyph's number in the subset.
    meanings: BTreeMap<u16, char>,
}

pub struct Fonts {
    /// Regular and bold.
    fonts: [Font; 2],
    pub lacking: BTreeSet<char>,
}

fn broken(error: impl std::fmt::Display) -> Failure {
    Failure::runtime(format!(
        "the built-in font cannot be used ({error}); install meterlog again"
    ))
}

impl Font {
    fn load(resource: &'static [u8], name: &'static [u8], data: &'static [u8]) -> Result<Self> {
        Ok(Self {
            resource: Name(resource),
            name: Name(name),
            data,
            face: Face::parse(data, 0).map_err(broken)?,
            glyphs: GlyphRemapper::new(),
            meanings: BTreeMap::new(),
        })
    }

    fn glyph(&self, sign: char) -> Option<GlyphId> {
        self.face
            .glyph_index(sign)
            .filter(|_| !RIGHT_TO_LEFT.contains(&sign))
    }

    fn shown(&self, sign: char) -> GlyphId {
        self.glyph(sign)
            .or_else(|| self.glyph(EMPTY_BOX))
            .unwrap_or_default()
    }

    /// In thousandths of the font's size.
    fn scaled(&self, units: impl Into<f32>) -> f32 {
        units.into() * 1000.0 / f32::from(self.face.units_per_em())
    }

    fn advance(&self, glyph: GlyphId) -> f32 {
        self.scaled(self.face.glyph_hor_advance(glyph).unwrap_or(0))
    }

    fn embed(&self, pdf: &mut Pdf, next: &mut Ref) -> Result<Ref> {
        let [font, glyphs, descriptor, meanings, file] = std::array::from_fn(|_| next.bump());
        pdf.type0_font(font)
            .base_font(self.name)
            .encoding_predefined(Name(b"Identity-H"))
            .descendant_font(glyphs)
            .to_unicode(meanings);
        let mut cid = pdf.cid_font(glyphs);
        cid.subtype(CidFontType::Type2)
            .base_font(self.name)
            .system_info(IDENTITY)
            .font_descriptor(descriptor)
            .cid_to_gid_map_predefined(Name(b"Identity"));
        cid.widths().consecutive(
            0,
            self.glyphs
                .remapped_gids()
                .map(|old| self.advance(GlyphId(old))),
        );
        cid.finish();
        let bounds = self.face.global_bounding_box();
        let [left, bottom, right, top] =
            [bounds.x_min, bounds.y_min, bounds.x_max, bounds.y_max].map(|it| self.scaled(it));
        pdf.font_descriptor(descriptor)
            .name(self.name)
            .flags(FontFlags::SYMBOLIC)
            .bbox(Rect::new(left, bottom, right, top))
            .italic_angle(0.0)
            .ascent(self.scaled(self.face.ascender()))
            .descent(self.scaled(self.face.descender()))
            .cap_height(self.scaled(self.face.capital_height().unwrap_or(self.face.ascender())))
            .stem_v(80.0)
            .font_file2(file);
        let mut map = UnicodeCmap::new(Name(b"Meanings"), IDENTITY);
        self.meanings
            .iter()
            .for_each(|(glyph, sign)| map.pair(*glyph, *sign));
        pdf.cmap(meanings, &map.finish());
        let subset = subsetter::subset(self.data, 0, &self.glyphs).map_err(broken)?;
        pdf.stream(file, &deflated(&subset)?)
            .filter(Filter::FlateDecode)
            .pair(Name(b"Length1"), subset.len() as i32);
        Ok(font)
    }
}

impl Fonts {
    pub fn load() -> Result<Self> {
        let regular = Font::load(
            b"R",
            b"MTRLOG+DejaVuSansCondensed",
            dejavu::sans_condensed::regular(),
        )?;
        let bold = Font::load(
            b"B",
            b"MTRLOG+DejaVuSansCondensed-Bold",
            dejavu::sans_condensed::bold(),
        )?;
        Ok(Self {
            fonts: [regular, bold],
            lacking: BTreeSet::new(),
        })
    }

    pub fn width(&self, text: &str, is_bold: bool, size: f32) -> f32 {
        let font = &self.fonts[usize::from(is_bold)];
        text.nfc()
            .map(|sign| font.advance(font.shown(sign)))
            .sum::<f32>()
            * size
            / 1000.0
    }

    /// Gives the font's name in a page, and the text as its glyphs.
    pub fn encode(&mut self, text: &str, is_bold: bool) -> (Name<'static>, Vec<u8>) {
        let font = &mut self.fonts[usize::from(is_bold)];
        let mut bytes = Vec::new();
        for sign in text.nfc() {
            let is_lacking = font.glyph(sign).is_none();
            self.lacking.extend(is_lacking.then_some(sign));
            let glyph = font.glyphs.remap(font.shown(sign).0);
            font.meanings
                .entry(glyph)
                .or_insert(if is_lacking { EMPTY_BOX } else { sign });
            bytes.extend(glyph.to_be_bytes());
        }
        (font.resource, bytes)
    }

    pub fn embed(&self, pdf: &mut Pdf, next: &mut Ref) -> Result<Vec<(Name<'static>, Ref)>> {
        self.fonts
            .iter()
            .map(|font| Ok((font.resource, font.embed(pdf, next)?)))
            .collect()
    }
}
