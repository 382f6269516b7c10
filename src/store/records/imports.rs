//! Which records came from which file.

use std::ops::RangeInclusive;

use crate::{
    model::{Result, Time},
    store::Database,
};

pub fn add(database: &Database, time: Time, file: &str, seqs: RangeInclusive<i64>) -> Result<()> {
    let row = (time, file, seqs.start(), seqs.end());
    database
        .execute("INSERT INTO import VALUES (NULL, ?, ?, ?, ?)", row)
        .map(drop)
}
