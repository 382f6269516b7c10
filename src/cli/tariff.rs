//! `tariff import`, `tariff show` and `tariff compare`.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use super::{
    bill::{REPORT, When},
    context::Context,
    database::open_for_intervals,
    stderr::say,
};
use crate::{
    billing::Comparison,
    document::text,
    export::Format,
    model::{Failure, Result},
    printing,
    schedule::{SystemClock, WallClock},
    urdb::{self, Wanted},
};

#[derive(clap::Subcommand)]
pub enum Tariff {
    /// Explain a tariff in words
    #[command(after_help = "Example:\n  meterlog tariff show business")]
    Show { name: String },
    /// Rank the tariffs by what a tenant's load would have cost on each
    #[command(
        after_help = "Example:\n  meterlog tariff compare --tenant Bakery --from 2026-01-01 --to 2027-01-01"
    )]
    Compare {
        #[command(flatten)]
        when: When,
        /// Only this tenant
        #[arg(short, long)]
        tenant: Option<String>,
    },
    /// Print the [[tariff]] for a record of the OpenEI Utility Rate Database, and name what it leaves out
    #[command(
        after_help = "Example:\n  meterlog tariff import e19.json --name e19 >> meterlog.toml"
    )]
    Import {
        /// The record as JSON, bare or in the API's answer
        file: PathBuf,
        /// What the tariff is to be called
        #[arg(long)]
        name: String,
        /// The record's label, where the file has several
        #[arg(long)]
        label: Option<String>,
        /// Needed for a record from outside the USA
        #[arg(long, value_name = "CODE")]
        currency: Option<String>,
    },
}

pub fn run(context: &Context, command: &Tariff) -> Result<()> {
    match command {
        Tariff::Show { name } => {
            let config = context.config()?;
            context.style(&[Format::Table], config.site.zone)?;
            let tariff = &config.billing.tariffs[config.billing.tariff(name)?];
            context.write(|out| printing::write_tariff(tariff, out))
        }
        Tariff::Compare { when, tenant } => compare(context, when, tenant.as_deref()),
        Tariff::Import {
            file,
            name,
            label,
            currency,
        } => import(
            context,
            file,
            &Wanted {
                name,
                label: label.as_deref(),
                currency: currency.as_deref(),
            },
        ),
    }
}

fn import(context: &Context, file: &Path, wanted: &Wanted<'_>) -> Result<()> {
    if let Some(output) = context.options.output.as_ref().filter(|it| it.is_file()) {
        return Err(Failure::input(format!(
            "--output would replace {} with this tariff alone; name a new file, or add to that one with >>",
            output.display()
        )));
    }
    let json = text::read(file, urdb::LARGEST_FILE)?;
    let converted =
        urdb::convert(&json, wanted).map_err(|failure| failure.context(file.display()))?;
    converted
        .left_out
        .iter()
        .for_each(|what| say(format_args!("Left out: {what}")));
    // The blank line lets it follow a file that does not end its last one.
    context.write(|out| Ok(write!(out, "\n{}", converted.toml)?))
}

fn compare(context: &Context, when: &When, tenant: Option<&str>) -> Result<()> {
    let config = context.config()?;
    let style = context.style(REPORT, config.site.zone)?;
    let tenants = config.billing.chosen(tenant)?;
    let comparison = Comparison {
        config: &config,
        asked: when.asked(&config)?,
        database: &open_for_intervals(&config)?,
        now: SystemClock.now(),
    };
    let offers = comparison.database.snapshot(|| {
        tenants
            .iter()
            .map(|it| comparison.offers(it))
            .collect::<Result<Vec<_>>>()
    })?;
    let offers = Vec::from_iter(offers.into_iter().flatten());
    if offers.is_empty() {
        tracing::warn!("there is nothing to compare: no tenant has a statement in this time");
    } else if offers.iter().any(|it| it.provisional) {
        tracing::warn!(
            "a provisional total may be too low or too high; `meterlog bill --tariff NAME` says why"
        );
    }
    context.write(|out| printing::write_offers(&offers, style, out))
}
