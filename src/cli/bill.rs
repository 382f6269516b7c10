//! `bill`.

use jiff::civil::Date;

use super::{
    args::Range,
    context::{Context, Formats},
    database::open_for_intervals,
};
use crate::{
    billing,
    export::Format,
    model::{Failure, Result},
    schedule::{SystemClock, WallClock},
};

const FORMATS: Formats = &[
    Format::Table,
    Format::Json,
    Format::Csv,
    Format::Xlsx,
    Format::Html,
];

#[derive(clap::Args)]
#[command(after_help = "Examples:
  meterlog bill --month 2026-10
  meterlog bill --month 2026-10 --tenant Bakery --output bakery.html
  meterlog bill --from 2026-01-01 --to 2027-01-01 --output 2026.xlsx")]
pub struct BillArgs {
    /// The calendar month [default: every month that has data]
    #[arg(long, value_name = "YYYY-MM", value_parser = billing::parse_month, conflicts_with_all = ["from", "to"])]
    month: Option<Date>,
    #[command(flatten)]
    range: Range,
    /// Only this tenant
    #[arg(short, long)]
    tenant: Option<String>,
}

pub fn run(context: &Context, args: &BillArgs) -> Result<()> {
    let config = context.config()?;
    let zone = config.site.zone;
    let style = context.style(FORMATS, config.site.zone)?;
    let span = args.month.map_or_else(
        || args.range.span(zone),
        |month| Ok(billing::month_span(month, zone)),
    )?;
    if config.billing.tenants.is_empty() {
        return Err(Failure::input(format!(
            "there is nobody to bill; add a [[tariff]] and a [[tenant]] to {}",
            config.path.display()
        )));
    }
    let database = open_for_intervals(&config)?;
    let statements = billing::statements(
        &config,
        &database,
        span,
        args.tenant.as_deref(),
        SystemClock.now(),
    )?;
    config
        .billing
        .warnings()
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    if statements.is_empty() {
        tracing::warn!(
            "there is no statement: this period has no data, or is outside the tenants' `from` and `to`"
        );
    }
    // A table on the screen shows these itself.
    if style.format != Format::Table || context.options.output.is_some() {
        billing::summarise_remarks(&statements)
            .iter()
            .for_each(|line| tracing::warn!("{line}"));
    }
    context.write(|out| billing::write(&statements, style, out))
}
