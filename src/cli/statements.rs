//! Where statements and invoices are written: to one destination, or each to its own file.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use super::context::{Context, Formats};
use crate::{
    billing::Statement,
    config::Config,
    export::{Destination, Format, Style},
    model::{Failure, Result},
    printing,
};

const FORMATS: Formats = &[
    Format::Table,
    Format::Json,
    Format::Csv,
    Format::Xlsx,
    Format::Html,
    Format::Pdf,
];

enum Place {
    One(Destination),
    Folder(PathBuf),
}

/// It is opened before anything is issued, so that a slip in a path uses no number.
pub struct Output {
    style: Style,
    place: Place,
    is_file: bool,
}

impl Output {
    pub fn open(context: &Context, config: &Config, folder: Option<&Path>) -> Result<Self> {
        let file = context.options.output.as_deref();
        let Some(folder) = folder else {
            return Ok(Self {
                style: context.style(FORMATS, config.site.zone)?,
                place: Place::One(Destination::open(file)?),
                is_file: file.is_some(),
            });
        };
        if file.is_some() {
            return Err(Failure::input(
                "give either --output or --output-dir, not both",
            ));
        }
        let is_usable = std::fs::create_dir_all(folder)
            .and_then(|()| Destination::stage_beside(&folder.join("trial")));
        is_usable.map_err(|error| {
            Failure::input(format!(
                "cannot write into {}: {}; choose another --output-dir",
                folder.display(),
                error.kind()
            ))
        })?;
        Ok(Self {
            style: Style {
                format: context.options.format.unwrap_or(Format::Pdf),
                zone: config.site.zone,
                european: context.options.decimal_comma,
            },
            place: Place::Folder(folder.to_owned()),
            is_file: true,
        })
    }

    pub fn is_table_on_screen(&self) -> bool {
        self.style.format == Format::Table && !self.is_file
    }

    pub fn write(self, statements: &[Statement]) -> Result<()> {
        self.write_with(statements, |style, out| {
            printing::write(statements, style, out)
        })
    }

    pub fn write_one(self, statement: &Statement) -> Result<()> {
        self.write_with(std::slice::from_ref(statement), |style, out| {
            printing::write_one(statement, style, out)
        })
    }

    fn write_with(
        self,
        statements: &[Statement],
        write: impl FnOnce(Style, &mut Destination) -> Result<()>,
    ) -> Result<()> {
        if self.style.format == Format::Pdf {
            warn_of_unprintable(statements)?;
        }
        match self.place {
            Place::One(mut destination) => {
                write(self.style, &mut destination)?;
                destination.finish()
            }
            Place::Folder(folder) => statements.iter().try_for_each(|statement| {
                let mut destination = Destination::open(Some(
                    &folder.join(printing::file_name(statement, self.style.format)),
                ))?;
                printing::write_one(statement, self.style, &mut destination)?;
                destination.finish()
            }),
        }
    }
}

fn warn_of_unprintable(statements: &[Statement]) -> Result<()> {
    let mut signs = BTreeSet::new();
    for statement in statements {
        signs.extend(printing::unprintable(statement)?);
    }
    if !signs.is_empty() {
        tracing::warn!(
            "a PDF cannot show {}, which are outside Europe's scripts, and has boxes for them; --format html shows them",
            String::from_iter(signs.into_iter().take(20))
        );
    }
    Ok(())
}
