//! Work on many meters in turn. The tables are in order of time, so without this each meter would pass over all rows.

use super::Database;
use crate::model::Result;

/// A temporary table hides the real one of its name.
const BEGIN: &str = "
    CREATE INDEX journal_by_shape ON journal (shape);
    CREATE TEMP TABLE quarter (
        number, ledger, energy0, quality0, energy1, quality1, energy2, quality2, energy3, quality3, closing, squeezed,
        PRIMARY KEY (ledger, number)
    ) WITHOUT ROWID";
const FORGET: &str = "
    DELETE FROM main.quarter WHERE ledger IN (SELECT id FROM ledger WHERE meter IN (SELECT value FROM json_each(?)))";
const END: &str = "
    DROP INDEX journal_by_shape;
    INSERT INTO main.quarter SELECT * FROM temp.quarter ORDER BY number, ledger;
    DROP TABLE temp.quarter";

/// Within the caller's transaction. `work` gives the meters whose ledgers it has derived whole, and reads no quarter-hours.
pub fn by_meter<'a>(
    database: &Database,
    work: impl FnOnce() -> Result<Vec<&'a str>>,
) -> Result<()> {
    database.sql.execute_batch(BEGIN)?;
    let derived = work()?;
    database.execute(FORGET, [serde_json::json!(derived).to_string()])?;
    Ok(database.sql.execute_batch(END)?)
}
