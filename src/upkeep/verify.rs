//! `meterlog db verify`: the file, every record, and the intervals.

use super::{compare::differences, derivation::Draft};
use crate::{
    config::Config,
    model::{Result, Time},
    store::{
        Database,
        ledger::{Version, derivations, ledgers, quarters},
        records::{self, Order, Readings, Records, Selection, meters_with_readings},
    },
};

const MOST_PROBLEMS_OF_ORDER: usize = 10;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Verified {
    pub records: i64,
    pub problems: Vec<String>,
    /// The meters whose intervals were not checked: they are being derived again, or have left the
    /// configuration with their settings.
    pub unchecked: Vec<String>,
}

pub fn verify(database: &Database, config: &Config) -> Result<Verified> {
    database.full_check()?;
    let mut problems = Vec::new();
    let (head, stored) = database.snapshot(|| Ok((database.head()?, records::count(database)?)))?;
    if stored != head {
        problems.push(format!(
            "the journal should hold {head} records, but holds {stored}; restore a backup"
        ));
    }
    let mut records = Records::after(0);
    let mut previous = 0;
    while let Some(record) = records.peek(database, head)? {
        if record.seq != previous + 1 && problems.len() < MOST_PROBLEMS_OF_ORDER {
            problems.push(format!(
                "record {} follows record {previous}; restore a backup",
                record.seq
            ));
        }
        previous = record.seq;
        records.advance();
    }
    let scratch = Database::temporary()?;
    let mut unchecked = Vec::new();
    database.with_journal_index(|| {
        for meter in meters_with_readings(database)? {
            let ledger = ledgers::find(database, &meter)?;
let is_pending = ledger.map_or(Ok(false), |id| derivations::is_pending(database, id))?;
if is_pending || !config.has_meter(&meter) { unchecked.push(meter); continue; }
let compare = || scratch.transact(|| first_difference(database, &scratch, config, &meter));
            if let Some(start) = database.snapshot(compare)? {
                problems.push(format!(
                    "the intervals of meter {meter:?} from {start} on do not follow from its readings and settings; \
                     run `meterlog db rebuild`"
                ));
            }
        }
        Ok(Verified { records: head, problems, unchecked })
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
