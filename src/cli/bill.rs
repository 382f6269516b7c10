//! `bill` and `balance`.

use std::path::PathBuf;

use jiff::civil::Date;

use super::{
    args::{Range, choice},
    context::{Context, Formats},
    database::{open_existing, open_for_intervals},
    statements::Output,
    stderr::say,
};
use crate::{
    billing::{self, Asked, Biller, Comparison},
    config::{Config, Dates},
    export::Format,
    invoicing::{self, Issuing},
    model::{DoubtCode, Failure, Result},
    printing,
    schedule::{SystemClock, WallClock},
};

pub const REPORT: Formats = &[Format::Table, Format::Json, Format::Csv, Format::Xlsx];

#[derive(clap::Args)]
pub struct When {
    /// The month; for bills, the periods that end in it [default: every month that has data]
    #[arg(long, value_name = "YYYY-MM", value_parser = billing::parse_month, conflicts_with_all = ["from", "to"])]
    month: Option<Date>,
    #[command(flatten)]
    range: Range,
}

impl When {
    pub fn asked(&self, config: &Config) -> Result<Asked> {
        match self.month {
            Some(month) => Ok(Asked::Month(month)),
            None => self.range.span(config.site.zone).map(Asked::Range),
        }
    }
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  meterlog bill --month 2026-10
  meterlog bill --month 2026-10 --tenant Bakery --output bakery.pdf
  meterlog bill --month 2026-10 --issue --output-dir invoices
  meterlog bill --from 2026-01-01 --to 2027-01-01 --output 2026.xlsx")]
pub struct BillArgs {
    #[command(flatten)]
    when: When,
    /// Only this tenant
    #[arg(short, long)]
    tenant: Option<String>,
    /// Bill the same load on this tariff, to compare
    #[arg(long, value_name = "NAME", conflicts_with = "issue")]
    tariff: Option<String>,
    /// Store each statement as a numbered invoice, which never changes
    #[arg(long)]
    issue: bool,
    /// Take the statements as final in spite of this doubt; may be repeated
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = choice::<DoubtCode>(), requires = "issue")]
    accept: Vec<DoubtCode>,
    /// After a restore: the last invoice that was sent, or `none`
    #[arg(long, value_name = "NUMBER", requires = "issue")]
    after: Option<String>,
    /// Write a file for each statement into this folder; PDF unless --format says otherwise
    #[arg(long, value_name = "DIR")]
    output_dir: Option<PathBuf>,
}

pub fn run(context: &Context, args: &BillArgs) -> Result<()> {
    let config = context.config()?;
    let asked = args.when.asked(&config)?;
    if config.billing.tenants.is_empty() {
        return Err(Failure::input(format!(
            "there is nobody to bill; add a [[tariff]] and a [[tenant]] to {}",
            config.path.display()
        )));
    }
    let output = Output::open(context, &config, args.output_dir.as_deref())?;
    let mut warnings =
        config.coverage_warnings(Dates::of(asked.span(config.site.zone), config.site.zone));
    let now = SystemClock.now();
    let tenant = args.tenant.as_deref();
    let statements = if args.issue {
        let issuing = Issuing {
            config: &config,
            database: &open_existing(&config)?,
            now,
            accept: &args.accept,
            after: args.after.as_deref(),
        };
        let issued = issuing.issue(asked, tenant)?;
        say(format_args!(
            "{}",
            outcome(&issued.added, issued.statements.len())
        ));
        warnings.extend(issued.notes);
        warnings.extend(config.billing.invoicing.warnings());
        if config.billing.invoicing.issuer.name.is_empty() && !issued.added.is_empty() {
            warnings.push(
                "the invoices name no issuer; add `issuer`, `address` and `iban` under [billing]"
                    .to_owned(),
            );
        }
        issued.statements
    } else if let Some(name) = &args.tariff {
        let place = config.billing.tariff(name)?;
        let database = &open_for_intervals(&config)?;
        let comparison = Comparison {
            config: &config,
            database,
            asked,
            now,
        };
        database.snapshot(|| comparison.on_tariff(place, tenant))?
    } else {
        let drafts =
            invoicing::statements(&config, &open_for_intervals(&config)?, asked, tenant, now)?;
        warnings.extend(drafts.notes.into_iter().chain(drafts.overlaps));
        drafts.statements
    };
    if statements.is_empty() {
        warnings.push("there is no statement: this time has no data, no period ends in it, or it is outside the tenants' `from` and `to`".to_owned());
    }
    // A table on the screen shows these itself.
    if !output.is_table_on_screen() {
        warnings.extend(billing::summarise_doubts(&statements));
    }
    warnings
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    output
        .write(&statements)
        .map_err(|failure| match args.issue {
            true => {
                failure.context("the invoices are stored, and the same command writes them again")
            }
            false => failure,
        })
}

fn outcome(added: &[String], all: usize) -> String {
    let new = match added {
        [] => "Issued nothing.".to_owned(),
        [only] => format!("Issued {only}."),
        [first, .., last] => format!("Issued {} invoices, {first} to {last}.", added.len()),
    };
    match all - added.len() {
        0 => new,
        1 => format!("{new} 1 period was issued before."),
        skipped => format!("{new} {skipped} periods were issued before."),
    }
}

pub fn balance(context: &Context, when: &When) -> Result<()> {
    let config = context.config()?;
    let style = context.style(REPORT, config.site.zone)?;
    let asked = when.asked(&config)?;
    let database = open_for_intervals(&config)?;
    let balances = database.snapshot(|| {
        billing::balances(&Biller::new(&database, &config, SystemClock.now())?, asked)
    })?;
    if balances.is_empty() {
        tracing::warn!("there is no balance: no [[meter]] has a `parent`, or there is no data");
    }
    for balance in balances.iter().filter(|it| it.missing_intervals > 0) {
        tracing::warn!(
            "{} quarter-hours are unknown on {} or on a meter that it feeds, so its balance is not whole",
            balance.missing_intervals,
            balance.meter
        );
    }
    context.write(|out| printing::write_balances(&balances, style, out))
}
