-- The ledger by counter, and clock corrections as records. This part is quick on any database. The rows of
-- `quarter` are then copied in steps, and `003-counters-views.sql` ends the migration.

-- A CRC-32 of the row. Rows from format 2 have none.
ALTER TABLE journal ADD COLUMN checksum INTEGER;

CREATE INDEX shape_by_meter ON shape (meter);

-- Without its shape no reading can be read, so one bad page must not take it. Only a salvage looks here.
CREATE TABLE shape_copy (
    id         INTEGER PRIMARY KEY,
    meter      TEXT NOT NULL,
    definition TEXT NOT NULL
) STRICT;

INSERT INTO shape_copy SELECT * FROM shape;

CREATE TRIGGER copy_shape AFTER INSERT ON shape BEGIN
    INSERT OR REPLACE INTO shape_copy VALUES (new.id, new.meter, new.definition);
END;

-- One meter's blocks. An index would do, but making it would read every block.
CREATE TABLE block_of_shape (
    shape      INTEGER NOT NULL,
    last_seq   INTEGER NOT NULL,
    first_seq  INTEGER NOT NULL,
    first_time INTEGER NOT NULL,
    last_time  INTEGER NOT NULL,
    id         INTEGER NOT NULL,
    PRIMARY KEY (shape, last_seq)
) STRICT, WITHOUT ROWID;

INSERT INTO block_of_shape
SELECT shape, last_seq, first_seq, first_time, last_time, id FROM block INDEXED BY block_ranges ORDER BY 1, 2;

-- The latest event about each kind of loss that nobody has acknowledged.
CREATE TABLE loss (
    subject TEXT PRIMARY KEY,
    seq     INTEGER NOT NULL,
    times   INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- The serial number and ratios that a meter is known by, and another meter's if it shows those, as JSON.
CREATE TABLE known_meter (
    meter TEXT PRIMARY KEY,
    marks TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- A channel that a meter has refused or marked as absent, with the time of the event that told of it.
CREATE TABLE absent_channel (
    meter   TEXT NOT NULL,
    channel TEXT NOT NULL,
    told    INTEGER NOT NULL,
    is_over INTEGER NOT NULL,
    PRIMARY KEY (meter, channel)
) STRICT, WITHOUT ROWID;

-- The records from `first_seq` on were made by one process, which a copy of this file does not share.
CREATE TABLE run (
    first_seq INTEGER PRIMARY KEY,
    token     TEXT NOT NULL
) STRICT;

-- Rows and blocks that failed their checksums. Nothing reads them.
CREATE TABLE damaged (
    origin TEXT NOT NULL,
    place  TEXT NOT NULL,
    data   BLOB NOT NULL
) STRICT;

-- Each `meterlog import`, `meter reading` and `meter replace`.
CREATE TABLE import (
    id          INTEGER PRIMARY KEY,
    time        INTEGER NOT NULL,
    file        TEXT NOT NULL,
    meters      TEXT NOT NULL,     -- JSON
    rows        INTEGER NOT NULL,
    replaces    INTEGER NOT NULL,  -- its values take the place of those that they contradict
    fingerprint INTEGER NOT NULL,  -- a CRC-32 of its values, by which the same file is known again
    undone      INTEGER            -- when; its records stay, and nothing but an uplink reads them
) STRICT;

-- The records that an import added. Those of `db salvage` belong to none.
CREATE TABLE import_range (
    first_seq INTEGER PRIMARY KEY,
    last_seq  INTEGER NOT NULL,
    import    INTEGER
) STRICT;

-- Rows that an import did not add because another had values there. They come in if that one is undone.
CREATE TABLE import_held (
    id     INTEGER PRIMARY KEY,
    import INTEGER NOT NULL,
    meter  TEXT NOT NULL,
    series TEXT NOT NULL,  -- JSON: what the cells of its rows are
    rows   BLOB NOT NULL   -- as zlib packs them
) STRICT;

-- Invoices and credit notes, which never change. Both texts are JSON, and each has its CRC-32.
CREATE TABLE invoice (
    id                 INTEGER PRIMARY KEY,
    number             TEXT NOT NULL UNIQUE,
    summary_checksum   INTEGER NOT NULL,
    summary            TEXT NOT NULL,
    statement_checksum INTEGER NOT NULL,
    statement          TEXT NOT NULL
) STRICT;

CREATE TABLE invoice_mailed (
    number  TEXT PRIMARY KEY,
    time    INTEGER NOT NULL,
    address TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- A difference that was dropped. `amounts` is JSON: the net for each rate of VAT.
CREATE TABLE invoice_waiver (
    number   TEXT NOT NULL,
    place    INTEGER NOT NULL,
    time     INTEGER NOT NULL,
    amounts  TEXT NOT NULL,
    checksum INTEGER NOT NULL,
    PRIMARY KEY (number, place)
) STRICT, WITHOUT ROWID;

-- Invoices may have been issued from the database that a backup now replaces.
INSERT OR IGNORE INTO meta SELECT 'invoices_unsure', 1 FROM meta WHERE key = 'is_backup';

-- The time from a boot, a step of the clock or a change of tasks to the next. Its readings keep their stamps.
CREATE TABLE clock_setting (
    id        INTEGER PRIMARY KEY,
    first_seq INTEGER NOT NULL,
    last_seq  INTEGER,
    boot      TEXT NOT NULL,
    booted_ms INTEGER NOT NULL,  -- by this clock, as the next two are; a stamp less this is monotonic time
    began     INTEGER NOT NULL,
    ended     INTEGER NOT NULL,
    vouched   INTEGER NOT NULL,  -- by a time service
    pinned    INTEGER NOT NULL,  -- no rule moves it any more
    shift     INTEGER NOT NULL,  -- the seconds by which its records are corrected
    untimed   INTEGER NOT NULL,  -- nobody knows how much time passed before it
    zone      TEXT NOT NULL,
    jobs      TEXT NOT NULL      -- JSON: each job's schedule and meters
) STRICT;

-- What `db retime` moved.
CREATE TABLE clock_correction (
    id        INTEGER PRIMARY KEY,
    first_seq INTEGER NOT NULL,
    last_seq  INTEGER NOT NULL,
    seconds   INTEGER NOT NULL
) STRICT;

-- Readings whose slot another record has, after the clock was set back.
CREATE TABLE unscheduled (
    first_seq INTEGER PRIMARY KEY,
    last_seq  INTEGER NOT NULL
) STRICT;

UPDATE meta SET key = 'unvouched_run' WHERE key = 'era';
ALTER TABLE era_checkpoint RENAME TO checkpoint_before_run;

-- The version of the rules that derived it.
ALTER TABLE ledger ADD COLUMN rules INTEGER NOT NULL DEFAULT 1;
-- Why its last derivation was given up, and its intervals were kept as they were.
ALTER TABLE ledger ADD COLUMN kept_because TEXT;
-- The one day of this ledger that is in `open_quarter`, and not in `counter_day`.
ALTER TABLE ledger ADD COLUMN open_day INTEGER;

CREATE TABLE counter (
    id      INTEGER PRIMARY KEY,
    ledger  INTEGER NOT NULL,
    channel TEXT NOT NULL,
    unit    TEXT NOT NULL,
    kind    TEXT NOT NULL,
    draft   INTEGER NOT NULL,  -- being derived, to take the place of the counter of its name
    UNIQUE (ledger, draft, channel)
) STRICT;

-- The day in progress, in order of time, so that a sweep writes a page or two and not one for each meter.
-- Amounts are in millionths of the counter's unit. Quality is 0 measured, 1 estimated, 2 partial or 3 missing.
CREATE TABLE open_quarter (
    number   INTEGER NOT NULL,  -- quarter-hours since 1970
    counter  INTEGER NOT NULL,
    amount   INTEGER,
    quality  INTEGER NOT NULL,
    closing  INTEGER,           -- the counter's level
    squeezed INTEGER NOT NULL,  -- the clock stepped back here
    PRIMARY KEY (number, counter)
) STRICT, WITHOUT ROWID;

-- Every other day. A position is a quarter-hour's number within its UTC day, from 0 to 95.
CREATE TABLE counter_day (
    id        INTEGER PRIMARY KEY,
    counter   INTEGER NOT NULL,
    day       INTEGER NOT NULL,  -- days since 1970
    scale     INTEGER NOT NULL,  -- the millionths in one count
    counts    TEXT NOT NULL,     -- JSON: 96 amounts, each null if it is unknown
    qualities TEXT,              -- 96 digits, with - for no quarter-hour; NULL if all are measured
    closings  TEXT,              -- JSON: [position, level] wherever that is not the last level plus the amount
    squeezed  TEXT               -- JSON: positions
) STRICT;

CREATE UNIQUE INDEX days_of_counter ON counter_day (counter, day);

CREATE TABLE day_position (position INTEGER PRIMARY KEY) STRICT;

WITH RECURSIVE series (position) AS (SELECT 0 UNION ALL SELECT position + 1 FROM series WHERE position < 95)
INSERT INTO day_position SELECT position FROM series;

-- A ledger that is being derived again, and how far that has come.
CREATE TABLE derivation (
    ledger INTEGER PRIMARY KEY,
    reason TEXT NOT NULL,
    limits TEXT NOT NULL,  -- JSON
    state  BLOB
) STRICT;

ALTER TABLE counter_break RENAME TO numbered_break;

CREATE TABLE counter_break (
    counter      INTEGER NOT NULL,
    kind         TEXT NOT NULL,
    time_before  INTEGER NOT NULL,
    level_before INTEGER NOT NULL,
    time_after   INTEGER NOT NULL,
    level_after  INTEGER NOT NULL,
    PRIMARY KEY (counter, time_after, kind)
) STRICT, WITHOUT ROWID;

CREATE VIEW numbered_counter (number, channel, unit) AS VALUES
    (0, 'active_import_kwh', 'kWh'), (1, 'active_export_kwh', 'kWh'),
    (2, 'reactive_import_kvarh', 'kvarh'), (3, 'reactive_export_kvarh', 'kvarh');

INSERT INTO counter (ledger, channel, unit, kind, draft)
SELECT DISTINCT ledger, channel, unit, 'energy', 0 FROM numbered_break JOIN numbered_counter ON number = counter;

INSERT INTO counter_break
SELECT counter.id, old.kind, time_before, level_before, time_after, level_after
FROM numbered_break AS old
JOIN numbered_counter AS named ON named.number = old.counter
JOIN counter ON counter.ledger = old.ledger AND counter.channel = named.channel;

DROP VIEW numbered_counter;
DROP TABLE numbered_break;

UPDATE meta SET value = value + 1 WHERE key = 'generation';
