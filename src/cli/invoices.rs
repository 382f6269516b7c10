//! `invoices`.

use std::io::Write;

use super::{
    args::{Range, choice},
    context::{Context, DOCUMENT, Formats},
    database::open_existing,
    statements::Output,
    stderr::say,
};
use crate::{
    config::Config,
    export::Format,
    invoicing::{self, Adjusted, Issuing, Outcome},
    model::{DoubtCode, Failure, Result},
    schedule::{SystemClock, WallClock},
    store::Database,
};

const LIST: Formats = &[Format::Table, Format::Json, Format::Csv, Format::Xlsx];

#[derive(clap::Args)]
#[command(
    args_conflicts_with_subcommands = true,
    after_help = "Examples:
  meterlog invoices --from 2026-10-01 --to 2027-01-01 --output quarter.xlsx
  meterlog invoices show 2026-0007 --output 2026-0007.pdf
  meterlog invoices send

--from and --to go by the date of issue. `meterlog bill --issue` makes invoices."
)]
pub struct InvoicesArgs {
    #[command(subcommand)]
    command: Option<Command>,
    /// Only this tenant
    #[arg(short, long)]
    tenant: Option<String>,
    #[command(flatten)]
    range: Range,
}

#[derive(clap::Args)]
struct Numbered {
    number: String,
    /// After a restore: the last invoice that was sent
    #[arg(long, value_name = "NUMBER")]
    after: Option<String>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Give an invoice as it was issued
    #[command(after_help = "Example:\n  meterlog invoices show 2026-0007 --output 2026-0007.pdf")]
    Show { number: String },
    /// Issue an invoice's difference on its own, as for a tenant who has left
    #[command(
        after_help = "Examples:\n  meterlog invoices adjust 2026-0007\n  meterlog invoices adjust 2026-0007 --waive"
    )]
    Adjust {
        #[command(flatten)]
        invoice: Numbered,
        /// Drop the difference for good
        #[arg(long)]
        waive: bool,
        /// Do it in spite of this new doubt; may be repeated
        #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = choice::<DoubtCode>())]
        accept: Vec<DoubtCode>,
    },
    /// Cancel an invoice with a credit note, so that its period can be issued again
    #[command(after_help = "Example:\n  meterlog invoices void 2026-0007")]
    Void {
        #[command(flatten)]
        invoice: Numbered,
        /// The clock is right now, and the invoice bears a date in the future
        #[arg(long)]
        misdated: bool,
    },
    /// Mail each tenant the invoices that it has not had, as PDF
    #[command(after_help = "Example:\n  meterlog invoices send")]
    Send {
        /// Only this tenant
        #[arg(short, long)]
        tenant: Option<String>,
    },
}

pub fn run(context: &Context, args: &InvoicesArgs) -> Result<()> {
    let config = context.config()?;
    let to_read = || Database::open_to_read(&config.storage.path);
    match &args.command {
        None => {
            let style = context.style(LIST, config.site.zone)?;
            let span = args.range.span(style.zone)?;
            let database = to_read()?;
            context.write(|out| {
                invoicing::write_list(&config, &database, args.tenant.as_deref(), span, style, out)
            })
        }
        Some(Command::Show { number }) => Output::open(context, &config, None)?
            .write_one(&invoicing::stored(&to_read()?, number)?),
        Some(Command::Adjust {
            invoice,
            waive,
            accept,
        }) => adjust(context, &config, invoice, *waive, accept),
        Some(Command::Void { invoice, misdated }) => void(context, &config, invoice, *misdated),
        Some(Command::Send { tenant }) => send(context, &config, tenant.as_deref()),
    }
}

fn issuing<'a>(
    config: &'a Config,
    database: &'a Database,
    invoice: &'a Numbered,
    accept: &'a [DoubtCode],
) -> Issuing<'a> {
    Issuing {
        config,
        database,
        now: SystemClock.now(),
        accept,
        after: invoice.after.as_deref(),
    }
}

fn adjust(
    context: &Context,
    config: &Config,
    invoice: &Numbered,
    waive: bool,
    accept: &[DoubtCode],
) -> Result<()> {
    let output = Output::open(context, config, None)?;
    let number = &invoice.number;
    match issuing(config, &open_existing(config)?, invoice, accept).adjust(number, waive)? {
        Adjusted::Nothing => say(format_args!(
            "Invoice {number} has no difference, so nothing is issued."
        )),
        Adjusted::Waived(amount) => say(format_args!(
            "The difference of {amount} on invoice {number} is dropped."
        )),
        Adjusted::Issued(document) => {
            say(format_args!(
                "Issued {}, which corrects {number}.",
                document.invoice.as_deref().unwrap_or_default()
            ));
            output.write_one(&document)?;
        }
    }
    Ok(())
}

fn void(context: &Context, config: &Config, invoice: &Numbered, is_misdated: bool) -> Result<()> {
    let output = Output::open(context, config, None)?;
    let (credit, notes) = issuing(config, &open_existing(config)?, invoice, &[])
        .void(&invoice.number, is_misdated)?;
    say(format_args!(
        "Issued {}, which cancels {}.",
        credit.invoice.as_deref().unwrap_or_default(),
        invoice.number
    ));
    notes.iter().for_each(|note| tracing::warn!("{note}"));
    output.write_one(&credit)
}

fn send(context: &Context, config: &Config, tenant: Option<&str>) -> Result<()> {
    let style = context.style(DOCUMENT, config.site.zone)?;
    let mut outcomes: Vec<Outcome> = Vec::new();
    let ended = invoicing::send(
        config,
        &open_existing(config)?,
        tenant,
        SystemClock.now(),
        &mut |it| outcomes.push(it),
    );
    for of_one_cause in by_cause(&outcomes) {
        let numbers = Vec::from_iter(of_one_cause.iter().map(|it| it.number.as_str()));
        let why = of_one_cause[0].error.as_deref().unwrap_or_default();
        tracing::warn!(
            "{} did not get {}: {why}",
            of_one_cause[0].tenant,
            numbers.join(", ")
        );
    }
    let shown = context.present(style, &outcomes, |out| {
        for it in outcomes.iter().filter(|it| it.sent) {
            writeln!(
                out,
                "Mailed {} to {} at {}.",
                it.number,
                it.tenant,
                it.email.as_deref().unwrap_or_default()
            )?;
        }
        if outcomes.is_empty() && ended.is_ok() {
            writeln!(out, "There is no invoice to mail.")?;
        }
        Ok(())
    });
    ended?;
    match outcomes.iter().filter(|it| it.has_failed).count() {
        0 => shown,
        count => Err(Failure::runtime(format!(
            "{count} could not be mailed; `meterlog invoices send` tries those again"
        ))),
    }
}

/// The invoices that did not go, by their tenant and the reason.
fn by_cause(outcomes: &[Outcome]) -> Vec<Vec<&Outcome>> {
    let mut unsent = Vec::from_iter(outcomes.iter().filter(|it| !it.sent));
    unsent.sort_by_key(|it| (&it.tenant, &it.error));
    unsent
        .chunk_by(|a, b| a.tenant == b.tenant && a.error == b.error)
        .map(<[_]>::to_vec)
        .collect()
}
