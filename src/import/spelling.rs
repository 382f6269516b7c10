//! The first pass over a table: how it spells numbers and dates, and whose values it holds.

use std::collections::{BTreeSet, HashSet};

use super::{
    DateOrder, Decimal, in_row,
    job::{Ids, Job, Output, bare_id},
    moments::StampReader,
    registers::Registers,
    rows::Row,
    survey::{DateSurvey, DecimalSurvey},
    table::{Sum, Table},
};
use crate::model::{Named, Result};

/// Summer and winter time, and UTC. More are the ends of ranges, as in `08:00-08:15`.
const MOST_OFFSETS: usize = 3;

/// How the columns of one sum are filled.
#[derive(Clone, Default)]
pub struct Filling {
    /// For each column, whether any row has a value in it.
    pub is_used: Vec<bool>,
    /// By how many of them a row fills.
    rows: Vec<u64>,
}

impl Filling {
    fn see(&mut self, sum: &Sum<'_>, row: &Row<'_>) {
        self.is_used.resize(sum.columns.len(), false);
        self.rows.resize(sum.columns.len() + 1, 0);
        let mut filled = 0;
        for (column, is_used) in sum.columns.iter().zip(&mut self.is_used) {
            let is_filled = !row.cell(column.index).is_empty();
            *is_used |= is_filled;
            filled += usize::from(is_filled);
        }
        self.rows[filled] += 1;
    }

    /// Whether an empty cell is 0, as where each row fills the column of its tariff. Among phases it is unknown.
    pub fn takes_turns(&self) -> bool {
        let used = self.is_used.iter().filter(|it| **it).count();
        self.rows.iter().take(used).skip(1).sum::<u64>()
            >= self.rows.get(used).copied().unwrap_or(0)
    }
}

pub struct Spelling {
    pub decimal: Decimal,
    pub date_order: DateOrder,
    /// Every row has a date alone, which is the last of a month.
    pub has_only_last_days: bool,
    /// None where the file's meters are called as in the configuration, or not at all.
    pub ids: Option<Ids>,
    /// The channels that each id has rows of, where rows name theirs.
    pub channels: HashSet<(String, String)>,
    /// For each of the table's sums.
    pub fillings: Vec<Filling>,
}

pub fn survey(
    job: &Job<'_>,
    table: &Table<'_>,
    registers: &mut Option<Registers<'_>>,
    out: &mut Output<'_>,
) -> Result<Spelling> {
    let settings = job.settings;
    let layout = table.known.as_ref().map(|it| it.layout);
    let mut decimals = DecimalSurvey::new(table.separator);
    decimals.usual = layout.and_then(|it| it.decimal);
    decimals.may_group_by_points = table.separator == b';' || job.source.is_sheet;
    let mut dates = DateSurvey::new();
    dates.usual = layout.and_then(|it| it.date_order);
    let has_ids = layout.is_some() || job.only_meter.is_some() || settings.only.is_some();
    let mut ids = table.meter.filter(|_| has_ids).map(|_| Ids::default());
    let mut channels = HashSet::new();
    let mut fillings = vec![Filling::default(); table.sums.len()];
    let mut has_only_last_days = true;
    let stamps = StampReader::default();
    let mut offsets = BTreeSet::new();
    let mut see = |row: &Row<'_>| {
        (out.progress)(row.offset);
        let at_row = |why| in_row(row.number, why);
        let stamp = stamps.of(table, row).map_err(at_row)?;
        decimals.may_group_by_points |= row
            .cell(table.time.when)
            .bytes()
            .take(10)
            .filter(|it| *it == b'.')
            .count()
            >= 2;
        let is_last_day = |order: &DateOrder| {
            stamp
                .date
                .read(*order)
                .is_some_and(|day| day == day.last_of_month())
        };
        has_only_last_days =
            has_only_last_days && stamp.clock.is_none() && DateOrder::ALL.iter().any(is_last_day);
        if settings.date_order.is_none() {
            dates.see(row.number, row.cell(table.time.when), stamp.date)?;
        }
        if stamp.offset.is_some_and(|it| it <= 0 && offsets.insert(it))
            && offsets.len() > MOST_OFFSETS
        {
            let why = "its times seem to be ranges such as 08:00-08:15; give that column with --column twice, as `time` and as `end`";
            return Err(in_row(row.number, why));
        }
        let id = table.meter.map_or("", |column| row.cell(column));
        let meter = match &mut ids {
            Some(ids) => ids
                .see(bare_id(id))
                .map(|()| job.meters.find(id).unwrap_or_default())?,
            None if table.meter.is_some() => job.meters.find(id).map_err(at_row)?,
            None => "",
        };
        if let Some(registers) = registers {
            let register = registers.of(row).map_err(at_row)?;
            let target = registers.rule(register).and_then(|it| it.target.as_ref());
            channels.extend(target.map(|(channel, _)| (bare_id(id).to_owned(), channel.clone())));
        }
        for (sum, filling) in table
            .sums
            .iter()
            .zip(&mut fillings)
            .filter(|(sum, _)| sum.columns.len() > 1)
        {
            filling.see(sum, row);
        }
        let mut columns = table.value_columns().filter(|_| settings.decimal.is_none());
        columns
            .try_for_each(|column| decimals.see(row.number, meter, column, row.cell(column.index)))
    };
    table.each_row(job.source, &mut see)?;
    let (decimal, note) = settings
        .decimal
        .map_or_else(|| decimals.settle(), |decimal| Ok((decimal, None)))?;
    note.into_iter()
        .chain(dates.note())
        .for_each(|note| out.note(note));
    Ok(Spelling {
        decimal,
        date_order: settings.date_order.map_or_else(|| dates.settle(), Ok)?,
        has_only_last_days,
        ids,
        channels,
        fillings,
    })
}
