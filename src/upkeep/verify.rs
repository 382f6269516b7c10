//! `meterlog db verify`: the file, every record, and the intervals.

use super::{compare::differences, derivation::Draft};
use crate::{
    config::Config,
    model::{Failure, Result, Time},
    store::{
        Database, FORMAT, invoices,
        ledger::{Version, derivations, ledgers, quarters},
        records::{self, Order, Readings, Records, Selection, lost, meters_with_readings},
    },
};

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Verified {
    pub records: i64,
    /// To damage that has been repaired.
    pub lost: i64,
    pub problems: Vec<String>,
    /// The meters whose intervals were not checked: they are being derived again, hold what damage took
    /// from the readings, or have left the configuration with their settings.
    pub unchecked: Vec<String>,
}

/// Everything but the intervals, which can be derived again.
pub fn verify_records(database: &Database) -> Result<Verified> {
    database.full_check()?;
    let mut problems = Vec::new();
    let counts = || {
        Ok((
            database.head()?,
            records::count(database)?,
            lost::count(database)?,
        ))
    };
    let (head, stored, lost) = database.snapshot(counts)?;
    if stored + lost != head {
        return Err(Failure::damage(format!(
            "it should hold {} records, but holds {stored}",
            head - lost
        )));
    }
    let mut records = Records::after(0);
    while records.peek(database, head)?.is_some() {
        records.advance();
    }
    if database.format()? < FORMAT {
        return Ok(Verified {
            records: stored,
            lost,
            ..Verified::default()
        });
    }
    for number in invoices::numbers(database)? {
        problems.extend(
            invoices::find(database, &number)
                .err()
                .map(|failure| failure.message),
        );
    }
    let waivers = invoices::waivers(database)?.into_iter();
    problems.extend(waivers.filter_map(|(_, text)| Some(text.err()?.message)));
    Ok(Verified {
        records: stored,
        lost,
        problems,
        unchecked: Vec::new(),
    })
}

pub fn verify(database: &Database, config: &Config) -> Result<Verified> {
    let Verified {
        records,
        lost,
        mut problems,
        mut unchecked,
    } = verify_records(database)?;
    let mut kept = derivations::given_up(database)?;
    kept.retain(|(_, why)| why == derivations::KEPT_AFTER_DAMAGE);
    let scratch = Database::temporary()?;
    database.with_journal_index(|| {
        for meter in meters_with_readings(database)? {
            let ledger = ledgers::find(database, &meter)?;
let is_pending = ledger.map_or(Ok(false), |id| derivations::is_pending(database, id))?;
            if is_pending || !config.has_meter(&meter) || kept.iter().any(|(it, _)| *it == meter) {
                unchecked.push(meter);
                continue;
            }
            let compare = || scratch.transact(|| first_difference(database, &scratch, config, &meter));
            if let Some(start) = database.snapshot(compare)? {
                problems.push(format!(
                    "the intervals of meter {meter:?} from {start} on do not follow from its readings and \
                     settings; run `meterlog db rebuild`"
                ));
            }
        }
        Ok(Verified { records, lost, problems, unchecked })
    })
}

fn first_difference(
    database: &Database,
    scratch: &Database,
    config: &Config,
    meter: &str,
) -> Result<Option<Time>> {
    let Some(stored) = ledgers::find(database, meter)? else {
        let first = Readings::new(Selection::counters_of(meter), Order::Time).next(database)?;
        return Ok(first.map(|(_, reading)| reading.time));
    };
    let derived = Draft::whole(database, scratch, meter, config.limits(meter))?.id;
    let found = differences((database, stored), (scratch, derived))?;
    quarters::remove(scratch, derived, Version::Draft)?;
    Ok(found.first().copied())
}
