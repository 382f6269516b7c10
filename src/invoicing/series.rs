//! Which number comes next.

use jiff::civil::Date;

use super::register::{Entry, Place, Register};
use crate::{
    config::billing::Invoicing,
    model::{Failure, Result},
};

/// What `--after` takes where no invoice was ever sent.
const NONE: &str = "none";

pub struct Series<'a> {
    pub settings: &'a Invoicing,
    pub today: Date,
}

impl Series<'_> {
    pub fn require_right_clock(&self, register: &Register) -> Result<()> {
        let Some(later) = register
            .rightly_dated()
            .find(|it| it.issue.issued > self.today)
        else {
            return Ok(());
        };
        Err(Failure::runtime(format!(
            "this computer's clock says {}, but invoice {} is dated {}; check the clock with `timedatectl`. Only if \
             that invoice's date is the wrong one, run `meterlog invoices void {1} --misdated`",
            self.today,
            later.number(),
            later.issue.issued
        )))
    }

    fn last<'a>(&self, register: &'a Register) -> Option<&'a Entry> {
        register.rightly_dated().max_by_key(|entry| entry.place())
    }

    /// `marked` is the last number by the file beside the database, if the database lacks it.
    pub fn unsure(&self, register: &Register, marked: Option<&str>) -> Failure {
        let elsewhere = marked.map_or(String::new(), |number| {
            format!(", but {number} was issued here")
        });
        Failure::runtime(format!(
            "this database was restored or replaced, so invoices may have been sent that it does not know; its last is \
             {}{elsewhere}. Add `--after NUMBER` with the last one that was really sent, or `--after {NONE}` if there was \
             never any, and do not issue those invoices' periods again",
            self.last(register).map_or(NONE, Entry::number)
        ))
    }

    /// What is no number, such as `none`, is before every number.
    pub fn is_before(&self, after: &str, number: &str) -> bool {
        self.settings.numbering.parse(after) < self.settings.numbering.parse(number)
    }

    /// The place that `--after` names, unless that is the register's own last one.
    pub fn named(&self, register: &Register, after: &str) -> Result<Option<Place>> {
        let numbering = &self.settings.numbering;
        let last = self.last(register);
        let known = last.map_or(NONE, Entry::number);
        if after == known {
            return Ok(None);
        }
        let serial = numbering.parse(after);
        if serial.is_none() && after != NONE {
            let example = numbering.spell(self.today.year(), 1);
            return Err(Failure::input(format!(
                "--after {after:?} is not a number such as {example}, nor `{NONE}`"
            )));
        }
        let named = serial.map(|it| (it.year.unwrap_or(self.today.year()), it.count));
        let rank = |(year, count): Place| (numbering.is_yearly().then_some(year), count);
        if named.map(rank) < last.map(|it| rank(it.place())) {
            return Err(Failure::input(format!(
                "--after {after}: this database knows the later {known}; name that, or a later one"
            )));
        }
        if named.is_some_and(|(year, _)| year > self.today.year()) {
            return Err(Failure::runtime(format!(
                "--after {after} is of a later year than this computer's clock; check both"
            )));
        }
        Ok(named.filter(|named| last.is_none_or(|it| rank(it.place()) < rank(*named))))
    }

    /// The next count, and its number.
    pub fn next(&self, register: &Register) -> Result<(u32, String)> {
        let numbering = &self.settings.numbering;
        let year = self.today.year();
        let places = Vec::from_iter(
            register
                .entries
                .iter()
                .map(Entry::place)
                .chain(register.named),
        );
        let running = places
            .iter()
            .filter(|(own, _)| *own == year || !numbering.is_yearly());
        let mut count = running.map(|(_, count)| count + 1).max().unwrap_or(1);
        if let Some(first) = self.settings.next_number {
            // Left in the file, it must not start every year at that count.
            let is_first_year = places.iter().all(|(own, _)| *own >= year);
            if !numbering.is_yearly() || first.year.map_or(is_first_year, |own| own == year) {
                count = count.max(first.count);
            }
        }
        let number = numbering.spell(year, count);
        if register
            .entries
            .iter()
            .any(|entry| entry.number() == number)
        {
            return Err(Failure::input(format!(
                "invoice {number} exists already, under an earlier `number` in [billing]; change that, or set `next_number`"
            )));
        }
        Ok((count, number))
    }
}
