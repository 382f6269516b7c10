//! Statements as a PDF, each from a new page on.

mod canvas;
mod deflate;
mod font;
mod layout;

use std::collections::BTreeSet;

use pdf_writer::{Filter, Finish, Pdf, Rect, Ref, TextStr};

use self::{canvas::Canvas, deflate::deflated, font::Fonts};
use super::{language::Words, page::Page};
use crate::{
    billing::Statement,
    config::billing::{Language, Paper},
    model::{Named, Result},
};

fn draw(statement: &Statement, fonts: &mut Fonts) -> Vec<canvas::Sheet> {
    let mut canvas = Canvas::new(statement.issuer.paper, fonts);
    layout::arrange(
        &Page::of(statement),
        Words::of(statement.language),
        &mut canvas,
    );
    canvas.finish()
}

/// The characters of a statement that its PDF shows as empty boxes.
pub fn unprintable(statement: &Statement) -> Result<BTreeSet<char>> {
    let mut fonts = Fonts::load()?;
    draw(statement, &mut fonts);
    Ok(fonts.lacking)
}

/// It holds no time of its making, so an invoice gives the same bytes again.
pub fn document(statements: &[Statement]) -> Result<Vec<u8>> {
    let mut fonts = Fonts::load()?;
    let mut sheets = Vec::from_iter(statements.iter().flat_map(|it| draw(it, &mut fonts)));
    let language = statements
        .first()
        .map_or(Language::English, |it| it.language);
    if sheets.is_empty() {
        let mut canvas = Canvas::new(Paper::A4, &mut fonts);
        layout::paragraph(
            &mut canvas,
            &Words::of(language).get("head.nothing"),
            layout::BODY,
        );
        sheets = canvas.finish();
    }
    let mut pdf = Pdf::new();
    let mut next = Ref::new(1);
    let tree = next.bump();
    pdf.catalog(next.bump())
        .pages(tree)
        .lang(TextStr(language.name()));
    if let [only] = statements {
        let page = Page::of(only);
        let title = format!("{} – {}", page.title, only.tenant);
        pdf.document_info(next.bump())
            .title(TextStr(&title))
            .author(TextStr(&page.issuer[0]));
    }
    let embedded = fonts.embed(&mut pdf, &mut next)?;
    let mut pages = Vec::new();
    for sheet in sheets {
        let content = next.bump();
        pdf.stream(content, &deflated(&sheet.content.finish())?)
            .filter(Filter::FlateDecode);
        let id = next.bump();
        let mut page = pdf.page(id);
        page.parent(tree)
            .media_box(Rect::new(0.0, 0.0, sheet.width, sheet.height))
            .contents(content);
        page.resources().fonts().pairs(embedded.iter().copied());
        page.finish();
        pages.push(id);
    }
    pdf.pages(tree).count(pages.len() as i32).kids(pages);
    Ok(pdf.finish())
}
