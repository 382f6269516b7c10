//! Which number comes next.

use jiff::civil::Date;

use super::register::Register;
use crate::{
    config::billing::Invoicing,
    model::{Failure, Result},
};

/// A year of issue, and a count within it.
pub type Place = (i16, u32);

/// What `--after` takes where no invoice was ever sent.
const NONE: &str = "none";

pub struct Series<'a> {
    pub settings: &'a Invoicing,
    pub today: Date,
    /// The last number that a user has named as given out elsewhere.
    pub named: Option<Place>,
}

impl Series<'_> {
    fn places(&self, register: &Register) -> Vec<Place> {
        let issued = register
            .entries
            .iter()
            .map(|entry| (entry.issue.issued.year(), entry.count));
        issued.chain(self.named).collect()
    }

    /// Takes the word of `--after`, which must be given if the database `is_unsure` of the last number.
    pub fn vouch(
        &mut self,
        register: &Register,
        is_unsure: bool,
        after: Option<&str>,
    ) -> Result<()> {
        let numbering = &self.settings.numbering;
        let last = self.places(register).into_iter().max();
        let known = last.map_or(NONE.to_owned(), |(year, count)| {
            numbering.spell(year, count)
        });
        if let Some(date) = register.last_date().filter(|date| *date > self.today) {
            return Err(Failure::runtime(format!(
                "this computer's clock says {}, but an invoice is dated {date}; set the clock right, as `timedatectl` \
                 shows it, and try again",
                self.today
            )));
        }
        let Some(after) = after else {
            return match is_unsure {
                false => Ok(()),
                true => Err(Failure::runtime(format!(
                    "this database was restored or replaced, so invoices may have been sent that it does not know; its \
                     last is {known}. Add `--after NUMBER` with the last one that was really sent, or `--after {NONE}` \
                     if there was never any, and do not issue those invoices' periods again"
                ))),
            };
        };
        let named = match numbering.parse(after) {
            Some(serial) => Some((serial.year.unwrap_or(self.today.year()), serial.count)),
            None if after == NONE || after == known => last.filter(|_| after == known),
            None => {
                let example = numbering.spell(self.today.year(), 1);
                return Err(Failure::input(format!(
                    "--after {after:?} is not a number such as {example}, nor `{NONE}`"
                )));
            }
        };
        let rank = |place: Option<Place>| {
            place.map(|(year, count)| (numbering.is_yearly().then_some(year), count))
        };
        if rank(named) < rank(last) {
            return Err(Failure::input(format!(
                "--after {after}: this database knows the later {known}; name that, or a later one"
            )));
        }
        if named.is_some_and(|(year, _)| year > self.today.year()) {
            return Err(Failure::runtime(format!(
                "--after {after} is of a later year than this computer's clock; check both"
            )));
        }
        self.named = named;
        Ok(())
    }

    /// The next count, and its number.
    pub fn next(&self, register: &Register) -> Result<(u32, String)> {
        let numbering = &self.settings.numbering;
        let year = self.today.year();
        let places = self.places(register);
        let running = places
            .iter()
            .filter(|(own, _)| *own == year || !numbering.is_yearly());
        let mut count = running.map(|(_, count)| count + 1).max().unwrap_or(1);
        if let Some(first) = self.settings.next_number {
            // Left in the file, it must not start every year at that count.
            let is_first_year = places.iter().all(|(own, _)| *own == year);
            if !numbering.is_yearly() || first.year.map_or(is_first_year, |own| own == year) {
                count = count.max(first.count);
            }
        }
        let number = numbering.spell(year, count);
        match register.find(&number) {
            Ok(_) => Err(Failure::input(format!(
                "invoice {number} exists already, under an earlier `number` in [billing]; change that, or set `next_number`"
            ))),
            Err(_) => Ok((count, number)),
        }
    }
}
