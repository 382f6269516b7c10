//! Goes through the damaged file table by table.

use std::{collections::HashMap, path::Path};

use rusqlite::{
    ErrorCode,
    types::Value::{self, Integer, Text},
};

use super::{
    pages::{MAGIC, Pages, u32_at},
    records::Intake,
    tree::{self, Row, Walked},
};
use crate::{
    model::{Failure, Result, Span, Time},
    store::{
        Database, FORMAT, database::APPLICATION_ID, inspection::LostReadings, invoices,
        ledger::quarters, records::lost, state::clock,
    },
};

/// Blocks come before the journal, whose old rows may linger on free pages.
const RECORDS: [&str; 5] = ["shape", "block", "journal", "gap", "event"];
const STATE: [&str; 13] = [
    "progress",
    "problem",
    "cursor",
    "loss",
    "known_meter",
    "absent_channel",
    "run",
    "import",
    "import_range",
    "import_held",
    "clock_setting",
    "clock_correction",
    "unscheduled",
];
const INVOICES: [&str; 3] = ["invoice", "invoice_mailed", "invoice_waiver"];
/// The other tables of the ledger mean nothing without the first two.
const LEDGER: [&str; 7] = [
    "ledger",
    "counter",
    "counter_day",
    "open_quarter",
    "counter_break",
    "checkpoint",
    "derivation",
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kept {
    Whole,
    WithHoles,
    #[default]
    Nothing,
}

#[derive(Debug, Default)]
pub struct Salvaged {
    pub kept_records: i64,
    pub lost_records: i64,
    /// Those of the lost records of which something is known.
    pub lost_readings: Vec<LostReadings>,
    /// If not, the newest records may be gone without a trace, and the stream is a new one.
    pub keeps_stream: bool,
    /// The caller derives what is missing.
    pub ledger: Kept,
    /// Some of what the logger knew of its tasks, uplinks or clock is gone.
    pub lacks_state: bool,
    /// Some invoices may be gone, or the record of their mails and waivers.
    pub lacks_invoices: bool,
}

struct Source {
    pages: Pages,
    roots: HashMap<String, u32>,
    has_whole_schema: bool,
}

/// `target` is new, and in a transaction.
pub fn copy(path: &Path, target: &Database, now: Time) -> Result<Salvaged> {
    let source = Source::open(path)?;
    let mut salvaged = Salvaged {
        keeps_stream: source.copy_table("meta", target)?,
        ..Salvaged::default()
    };
    let is_upgraded =
        source.roots.contains_key("counter_day") && target.meta::<Value>("upgrade_day")?.is_none();
    target.sql.execute_batch(
        "DELETE FROM meta WHERE key LIKE 'upgrade%' OR key = 'era' OR (key <> 'stream' AND key <> 'predecessor'
             AND key <> 'unvouched_run' AND key <> 'alarms' AND typeof(value) <> 'integer');
         INSERT OR IGNORE INTO meta VALUES ('sealed_through', 0), ('generation', 0)",
    )?;
    let mut intake = Intake::new(target);
    intake.head = target.head()?;
    for table in RECORDS {
        let visit = &mut |row: Row| intake.add(table, &row);
        let walked = source.walk(table, visit)?;
        if !walked.is_whole {
            tree::scan(&source.pages, visit)?;
        }
        salvaged.keeps_stream &= walked.has_end || matches!(table, "shape" | "block");
    }
    let has_holes = |table: &str| -> Result<bool> {
        let is_expected = source.roots.contains_key(table) || !source.has_whole_schema;
        Ok(!source.copy_table(table, target)? && is_expected)
    };
    for table in STATE {
        salvaged.lacks_state |= has_holes(table)?;
    }
    for table in INVOICES {
        salvaged.lacks_invoices |= has_holes(table)?;
    }
    if salvaged.lacks_invoices {
        invoices::set_unsure(target, true)?;
    }
    salvaged.lacks_state |= clock::remove_unreadable(target)?;
    if is_upgraded {
        salvaged.ledger = source.copy_ledger(target)?;
    }
    let head = highest_named(target)?.filter(|seq| intake.is_likely(*seq));
    let head = intake.head.max(head.unwrap_or(0));
    salvaged.lost_records = lost::write_off(target, head, now)?;
    salvaged.kept_records = head - lost::count(target)?;
    salvaged.lost_readings = source.lost_blocks(&intake)?;
    source.require_working_disk()?;
    target.note_roots()?;
    if !salvaged.keeps_stream {
        target.renew_stream()?;
    }
    Ok(salvaged)
}

/// The highest `seq` that is known to have been given out.
fn highest_named(database: &Database) -> Result<Option<i64>> {
    let sql = "SELECT max(seq) FROM (SELECT sent AS seq FROM cursor UNION ALL SELECT seq FROM checkpoint
               UNION ALL SELECT first_seq - 1 FROM run UNION ALL SELECT first_seq - 1 FROM clock_setting)";
    database.value(sql, [])
}

fn noted_roots(pages: &Pages) -> Result<Option<HashMap<String, u32>>> {
    const ROOT_OF_META: u32 = 2;
    let mut noted = None;
    tree::walk(pages, ROOT_OF_META, &mut |row| {
        if let [Text(key), Text(json)] = &row.values[..]
            && key == "roots"
        {
            noted = serde_json::from_str(json).ok();
        }
        Ok(true)
    })?;
    Ok(noted)
}

impl Source {
    fn open(path: &Path) -> Result<Self> {
        let pages = Pages::open(path)
            .map_err(|error| Failure::disk(format!("cannot read {}: {error}", path.display())))?;
        let mut roots = HashMap::new();
        let visit = &mut |row: Row| {
            if let [Text(kind), Text(name), _, Integer(root), _] = &row.values[..]
                && kind == "table"
            {
                roots
                    .entry(name.clone())
                    .or_insert((*root).try_into().unwrap_or(0));
            }
            Ok(true)
        };
        let has_whole_schema = tree::walk(&pages, 1, visit)?.is_whole;
        let noted = noted_roots(&pages)?.filter(|_| !has_whole_schema);
        if !has_whole_schema && noted.is_none() {
            tree::scan(&pages, visit)?;
        }
        let header = pages
            .read(1)
            .filter(|page| page.starts_with(MAGIC) && has_whole_schema);
        if let Some(header) = header {
            let is_foreign = u32_at(&header, 68) != Some(APPLICATION_ID.cast_unsigned())
                && !roots.contains_key("shape");
            if is_foreign || u32_at(&header, 60) > Some(FORMAT as u32) {
                return Err(Failure::input(format!(
                    "{} was written by another program or a newer meterlog, and is left as it is",
                    path.display()
                )));
            }
        }
        // They are out of date if another program has vacuumed the file since.
        let is_current = |noted: &HashMap<String, u32>| {
            roots
                .iter()
                .all(|(name, root)| noted.get(name).is_none_or(|it| it == root))
        };
        let noted = noted.filter(is_current);
        let has_whole_schema = has_whole_schema || noted.is_some();
        roots.extend(noted.into_iter().flatten());
        Ok(Self {
            pages,
            roots,
            has_whole_schema,
        })
    }

    /// A root that was found by a scan may be out of date, so nothing is certain then.
    fn walk(&self, table: &str, visit: &mut tree::Visitor<'_>) -> Result<Walked> {
        let root = self.roots.get(table).copied().unwrap_or(0);
        let walked = tree::walk(&self.pages, root, visit)?;
        Ok(if self.has_whole_schema {
            walked
        } else {
            Walked::default()
        })
    }

    /// Says whether all of it was copied.
    fn copy_table(&self, table: &str, target: &Database) -> Result<bool> {
        // A row holds the columns of its key first, and lacks those that were added after it.
        let sql = "SELECT name FROM pragma_table_info(?) ORDER BY pk = 0, pk, cid";
        let columns: Vec<String> = target.rows(sql, [table], |row| row.get(0))?;
        let visit = &mut |Row { id, mut values }| {
            let Some(columns) = columns.get(..values.len()).filter(|it| !it.is_empty()) else {
                return Ok(false);
            };
            if let Some(id) = id {
                values[0] = Integer(id);
            }
            let sql = format!(
                "INSERT OR REPLACE INTO {table} ({}) VALUES (?{})",
                columns.join(", "),
                ", ?".repeat(columns.len() - 1)
            );
            let mut statement = target.sql.prepare_cached(&sql)?;
            match statement.execute(rusqlite::params_from_iter(values)) {
                Err(error)
                    if matches!(
                        error.sqlite_error_code(),
                        Some(ErrorCode::ConstraintViolation | ErrorCode::TypeMismatch)
                    ) =>
                {
                    Ok(false)
                }
                outcome => Ok(outcome.map(|_| true)?),
            }
        };
        Ok(self.walk(table, visit)?.is_whole)
    }

    fn copy_ledger(&self, target: &Database) -> Result<Kept> {
        let mut kept = Kept::Whole;
        for (number, table) in LEDGER.iter().enumerate() {
            match self.copy_table(table, target)? {
                true => {}
                false if number >= 2 => kept = Kept::WithHoles,
                false => {
                    target
                        .sql
                        .execute_batch("DELETE FROM ledger; DELETE FROM counter")?;
                    return Ok(Kept::Nothing);
                }
            }
        }
        for id in quarters::unreadable_days(target)? {
            target.execute("DELETE FROM counter_day WHERE id = ?", [id])?;
            kept = Kept::WithHoles;
        }
        Ok(kept)
    }

    fn lost_blocks(&self, intake: &Intake<'_>) -> Result<Vec<LostReadings>> {
        let mut found = Vec::new();
        self.walk("block_of_shape", &mut |row| {
            if let [
                Integer(shape),
                Integer(seq),
                _,
                Integer(first),
                Integer(last),
                _,
            ] = row.values[..]
                && let Some((meter, _)) = intake.shapes.get(&shape).filter(|_| !intake.has(seq))
            {
                let stamped = Span {
                    from: Time(first),
                    to: Time(last.saturating_add(1)),
                };
                found.push(LostReadings {
                    meter: meter.clone(),
                    stamped: stamped.within(Span::ALWAYS),
                });
            }
            Ok(true)
        })?;
        Ok(found)
    }

    /// A disk that has dropped off its cable is no reason to begin with an empty database.
    fn require_working_disk(&self) -> Result<()> {
        if self.pages.read_errors.get() > self.pages.in_file / 2 {
            return Err(Failure::disk(
                "most of the database cannot be read from its disk; check `dmesg`, the card and its connection",
            ));
        }
        Ok(())
    }
}
