//! What every command needs: the configuration, the format and the destination.

use std::{io::IsTerminal, path::Path};

use super::args::{Options, Range};
use crate::{
    config::Config,
    export::{Destination, Format, Style, write_document},
    model::{Failure, Named, Result, Span, Zone},
};

/// The formats that a kind of command offers, its default first.
pub type Formats = &'static [Format];
pub const DOCUMENT: Formats = &[Format::Table, Format::Json];
pub const LIST: Formats = &[Format::Table, Format::Json, Format::Csv];
pub const EXPORT: Formats = &[Format::Csv, Format::Json, Format::Xlsx, Format::Table];

pub struct Context {
    pub options: Options,
}

impl Context {
    pub fn new(options: Options) -> Self {
        Self { options }
    }

    pub fn config(&self) -> Result<Config> {
        let config = Config::load(&Config::locate(self.options.config.clone())?)?;
        let same_file = |a: &Path, b: &Path| {
            a.canonicalize()
                .is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
        };
        if let Some(output) = self.options.output.as_ref().filter(|output| {
            same_file(output, &config.storage.path) || same_file(output, &config.path)
        }) {
            return Err(Failure::input(format!(
                "--output would overwrite {}, which meterlog needs; choose another name",
                output.display()
            )));
        }
        Ok(config)
    }

    /// Without `--format`, the ending of `--output` decides.
    pub fn style(&self, offered: Formats, zone: Zone) -> Result<Style> {
        let Options {
            format,
            output,
            decimal_comma,
            ..
        } = &self.options;
        let by_ending = output
            .as_ref()
            .and_then(|path| Format::from_name(&path.extension()?.to_str()?.to_lowercase()).ok());
        let format = format
            .or(by_ending.filter(|format| offered.contains(format)))
            .unwrap_or(offered[0]);
        if !offered.contains(&format) {
            let names: Vec<&str> = offered.iter().map(|format| format.name()).collect();
            return Err(Failure::input(format!(
                "this command has no --format {format}; choose from {}",
                names.join(", ")
            )));
        } else if matches!(format, Format::Xlsx | Format::Pdf)
            && output.is_none()
            && std::io::stdout().is_terminal()
        {
            return Err(Failure::input(format!(
                "this format cannot be shown in a terminal; add --output FILE.{format}"
            )));
        }
        Ok(Style {
            format,
            zone,
            european: *decimal_comma,
        })
    }

    pub fn write(&self, write: impl FnOnce(&mut Destination) -> Result<()>) -> Result<()> {
        let mut destination = Destination::open(self.options.output.as_deref())?;
        write(&mut destination)?;
        destination.finish()
    }

    /// Writes `document` as JSON, or else has `table` describe it.
    pub fn present(
        &self,
        style: Style,
        document: &impl serde::Serialize,
        table: impl FnOnce(&mut Destination) -> Result<()>,
    ) -> Result<()> {
        self.write(|out| match style.format {
            Format::Json => write_document(document, out),
            _ => table(out),
        })
    }
}

impl Range {
    pub fn span(&self, zone: Zone) -> Result<Span> {
        Span::parse(self.from.as_deref(), self.to.as_deref(), zone)
            .map_err(|why| Failure::input(format!("--{why}")))
    }
}
