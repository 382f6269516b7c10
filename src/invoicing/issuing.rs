//! Gives out numbers: for statements, adjustments and credit notes.

use jiff::ToSpan;

use super::{
    archive::{load_register, stored},
    desk::drafts,
    documents::{adjustment, adjustment_lines, credit_note, refund},
    register::{ByRate, Entry, Register},
    series::Series,
};
use crate::{
    billing::{
        Asked, Biller, DocumentKind, Issue, Issuer, Number, Statement, money, period, sum,
        summarise_doubts,
    },
    config::Config,
    model::{DoubtCode, Failure, Result, Time},
    store::{Database, invoices, sibling},
};

/// How often a command starts again because another has issued something meanwhile.
const MOST_TRIES: usize = 20;

pub struct Issuing<'a> {
    pub config: &'a Config,
    pub database: &'a Database,
    pub now: Time,
    pub accept: &'a [DoubtCode],
    pub after: Option<&'a str>,
}

#[derive(Default)]
pub struct Issued {
    /// The invoices of all the periods that were asked for, of which `added` are new.
    pub statements: Vec<Statement>,
    pub added: Vec<String>,
    pub notes: Vec<String>,
}

pub enum Adjusted {
    Nothing,
    Waived(Number),
    Issued(Box<Statement>),
}

/// What a document corrects.
#[derive(Clone, Copy)]
enum Role<'a> {
    Period,
    Adjusts(&'a str),
    Voids(&'a str),
}

/// What one command will write.
struct Batch<'a> {
    issuing: &'a Issuing<'a>,
    register: Register,
    series: Series<'a>,
    /// The last number by the file beside the database.
    marked: Option<String>,
    /// `--after` was heard.
    is_vouched: bool,
    rows: Vec<(String, [String; 2])>,
    waiver: Option<(String, String)>,
}

fn json(value: &impl serde::Serialize) -> Result<String> {
    Ok(serde_json::to_string(value).map_err(std::io::Error::from)?)
}

impl Batch<'_> {
    /// Comes before any number is given out.
    fn require_known_series(&mut self) -> Result<()> {
        let unknown = self
            .marked
            .as_deref()
            .filter(|number| self.register.find(number).is_err());
        if let Some(after) = self.issuing.after {
            if let Some(marked) = unknown.filter(|marked| self.series.is_before(after, marked)) {
                let file = sibling(&self.issuing.config.storage.path, invoices::LAST_INVOICE);
                return Err(Failure::runtime(format!(
                    "--after {after} would use {marked} again, which was issued here; name that, or delete {} if it \
                     never left this computer",
                    file.display()
                )));
            }
            self.register.named = self.series.named(&self.register, after)?.or(self
                .register
                .named
                .filter(|it| self.register.has_passed(*it)));
            self.is_vouched = true;
            return Ok(());
        }
        match unknown.is_some() || invoices::is_unsure(self.issuing.database)? {
            true => Err(self.series.unsure(&self.register, unknown)),
            false => Ok(()),
        }
    }

    fn vouch(&mut self) -> Result<()> {
        self.series.require_right_clock(&self.register)?;
        self.require_known_series()
    }

    fn add(&mut self, mut statement: Statement, role: Role<'_>) -> Result<Statement> {
        let (count, number) = self.series.next(&self.register)?;
        let issued = self.series.today;
        let is_credit = match role {
            Role::Period => false,
            Role::Adjusts(_) => statement.total < Number::default(),
            Role::Voids(_) => statement.total <= Number::default(),
        };
        let days = if is_credit {
            0
        } else {
            i64::from(self.series.settings.due_days)
        };
        let issue = Issue {
            number: number.clone(),
            count,
            kind: if is_credit {
                DocumentKind::Credit
            } else {
                DocumentKind::Invoice
            },
            issued,
            due: issued.saturating_add(days.days()),
            voids: if let Role::Voids(it) = role {
                Some(it.to_owned())
            } else {
                None
            },
            adjusts: if let Role::Adjusts(it) = role {
                Some(it.to_owned())
            } else {
                None
            },
        };
        let entry = Entry::new(&statement, issue.clone())?;
        statement.invoice = Some(number.clone());
        statement.issue = Some(issue);
        self.rows.push((number, [json(&entry)?, json(&statement)?]));
        self.register.push(entry);
        Ok(statement)
    }

    fn write(&self) -> Result<()> {
        let Issuing { database, now, .. } = *self.issuing;
        for (number, texts) in &self.rows {
            invoices::add(database, number, texts)?;
        }
        if let Some((number, amounts)) = &self.waiver {
            invoices::add_waiver(database, number, now, amounts)?;
        }
        if self.is_vouched {
            invoices::set_unsure(database, false)?;
            invoices::name_last(database, self.register.named)?;
        }
        Ok(())
    }

    fn mark(&self) {
        let last = self.rows.last().map(|(number, _)| number.as_str());
        if let Some(number) = last.or(self.is_vouched.then_some("")) {
            invoices::mark_last(&self.issuing.config.storage.path, number);
        }
    }
}

impl Issuing<'_> {
    /// Works in a snapshot, so that the logger need not wait for it, and writes only if the register is still the same.
    fn commit<T>(&self, prepare: impl Fn(&mut Batch<'_>) -> Result<T>) -> Result<T> {
        let database = self.database;
        for _ in 0..MOST_TRIES {
            // Read first, since another command writes it after its invoices.
            let marked = invoices::marked_last(&self.config.storage.path);
            let (revision, batch, outcome) = database.snapshot(|| {
                let mut batch = Batch {
                    issuing: self,
                    register: load_register(database)?,
                    series: Series {
                        settings: &self.config.billing.invoicing,
                        today: self.now.local(self.config.site.zone).date(),
                    },
                    marked,
                    is_vouched: false,
                    rows: Vec::new(),
                    waiver: None,
                };
                let outcome = prepare(&mut batch)?;
                Ok((invoices::revision(database)?, batch, outcome))
            })?;
            let write = || match invoices::revision(database)? == revision {
                true => batch.write().map(|()| true),
                false => Ok(false),
            };
            if database.transact(write)? {
                batch.mark();
                return Ok(outcome);
            }
        }
        Err(Failure::runtime(
            "other commands keep issuing invoices, so this one has issued none; try again",
        ))
    }

    fn biller(&self) -> Result<Biller<'_>> {
        Biller::new(self.database, self.config, self.now)
    }

    /// All the periods that are not issued yet, or none.
    pub fn issue(&self, asked: Asked, tenant: Option<&str>) -> Result<Issued> {
        self.commit(|batch| {
            batch.vouch()?;
            let mut drafts = drafts(&self.biller()?, &batch.register, asked, tenant)?;
            if !drafts.overlaps.is_empty() {
                return Err(Failure::runtime(format!(
                    "nothing is issued: {}",
                    drafts.overlaps.join("\nerror: ")
                )));
            }
            drafts
                .statements
                .iter_mut()
                .for_each(|it| it.accept(self.accept));
            require_final(&drafts.statements)?;
            let mut issued = Issued {
                notes: drafts.notes,
                ..Issued::default()
            };
            if let Some(after) = self.after.filter(|_| batch.register.named.is_some()) {
                issued.notes.push(format!("this database lacks {after}, and the numbers now go on after it; if that is a slip, give --after again before the next invoice"));
            }
            for statement in drafts.statements {
                let invoice = match &statement.invoice {
                    Some(number) => stored(self.database, number)?,
                    None => {
                        let invoice = batch.add(statement, Role::Period)?;
                        issued.added.extend(invoice.invoice.clone());
                        invoice
                    }
                };
                issued.statements.push(invoice);
            }
            Ok(issued)
        })
    }

    /// Bills an invoice's difference on its own, or drops it.
    pub fn adjust(&self, number: &str, waive: bool) -> Result<Adjusted> {
        self.commit(|batch| {
            let invoice = batch.register.find(number)?.clone();
            require_period(&batch.register, &invoice)?;
            let tenant = self.config.billing.find_tenant(&invoice.tenant).ok_or_else(|| {
                Failure::input(format!(
                    "tenant {:?} is not in the configuration, so invoice {number} cannot be worked out again; add it \
                     with its `to`, or give its present name `was`",
                    invoice.tenant
                ))
            })?;
            let mut fresh = self.biller()?.statement(tenant, invoice.span())?;
            fresh.iter_mut().for_each(|it| it.accept(self.accept));
            let difference: ByRate = batch.register.difference(tenant, &invoice, fresh.as_ref())?;
            if difference.is_empty() {
                return Ok(Adjusted::Nothing);
            }
            require_settled(&invoice, fresh.as_ref())?;
            if waive {
                batch.waiver = Some((number.to_owned(), json(&Vec::from_iter(&difference))?));
                return Ok(Adjusted::Waived(money(sum(difference.into_values())?, invoice.net.0.scale())));
            }
            batch.vouch()?;
            let lines = adjustment_lines(&invoice, &difference);
            let mut document = match fresh {
                Some(fresh) => adjustment(fresh, lines)?,
                None => refund(stored(self.database, number)?, lines)?,
            };
            // Those that are left were accepted with the invoice.
            document.accept(&Vec::from_iter(document.doubts.iter().map(|it| it.code)));
            document.issuer = Issuer::of(&self.config.billing.invoicing);
            document.recipient = tenant.entry_on(batch.series.today).party.clone();
            Ok(Adjusted::Issued(Box::new(batch.add(document, Role::Adjusts(number))?)))
        })
    }

    /// Gives the credit note, and what whoever bills should know. `is_misdated` says that the
    /// clock is right, and was ahead when the invoice was issued.
    pub fn void(&self, number: &str, is_misdated: bool) -> Result<(Statement, Vec<String>)> {
        self.commit(|batch| {
            let register = &batch.register;
            let invoice = register.find(number)?;
            if let Some(voided) = &invoice.issue.voids {
                return Err(Failure::input(format!("{number} is the credit note for {voided}, and cannot be voided; issue that period again")));
            } else if let Some(credit) = register.voided_by(invoice) {
                return Err(Failure::input(format!("{number} is voided already, by credit note {credit}")));
            }
            let tenant = self.config.billing.find_tenant(&invoice.tenant).filter(|_| register.bills_period(invoice));
            let standing = tenant.into_iter().flat_map(|it| register.adjustments(it));
            let notes = standing.filter(|(_, line)| invoice.overlaps(line.span())).map(|(carrier, line)| {
                format!(
                    "the adjustment of {} on {} for this period still stands; once the period is issued again, the \
                     invoice after that allows for it",
                    line.amount,
                    carrier.number()
                )
            });
            let notes = notes.collect();
            if is_misdated && invoice.issue.issued > batch.series.today {
                batch.require_known_series()?;
            } else {
                batch.vouch()?;
            }
            Ok((batch.add(credit_note(stored(self.database, number)?)?, Role::Voids(number))?, notes))
        })
    }
}

fn require_final(statements: &[Statement]) -> Result<()> {
    let open = Vec::from_iter(
        statements
            .iter()
            .filter(|it| it.provisional && it.invoice.is_none())
            .cloned(),
    );
    let mut codes = Vec::from_iter(
        open.iter()
            .flat_map(Statement::open_doubts)
            .map(|doubt| doubt.code),
    );
    codes.sort();
    codes.dedup();
    if codes.is_empty() {
        return Ok(());
    }
    Err(Failure::runtime(format!(
        "nothing is issued, because of these doubts:\n  {}\nSettle them, bill the other tenants with --tenant, or take the \
         statements as they are with{}",
        summarise_doubts(&open).join("\n  "),
        String::from_iter(codes.iter().map(|code| format!(" --accept {code}")))
    )))
}

fn require_period(register: &Register, invoice: &Entry) -> Result<()> {
    let number = invoice.number();
    if let Some(credit) = register.voided_by(invoice) {
        return Err(Failure::input(format!(
            "{number} is voided, by credit note {credit}; issue its period again"
        )));
    }
    match invoice
        .issue
        .voids
        .as_ref()
        .or(invoice.issue.adjusts.as_ref())
    {
        Some(other) => Err(Failure::input(format!(
            "{number} only corrects {other}; name the invoice of a period"
        ))),
        None => Ok(()),
    }
}

fn require_settled(invoice: &Entry, fresh: Option<&Statement>) -> Result<()> {
    let Some(fresh) = fresh else { return Ok(()) };
    if fresh.currency != invoice.currency {
        return Err(Failure::input(format!(
            "{} is in {}, but the tariff is now in {}; void it, and issue the period again",
            invoice.number(),
            invoice.currency,
            fresh.currency
        )));
    }
    invoice.new_doubt(fresh).map_or(Ok(()), |doubt| {
        Err(Failure::runtime(format!(
            "a doubt has arisen about {}: {} Or add --accept {}",
            period(invoice.from, invoice.to),
            doubt.message,
            doubt.code
        )))
    })
}
