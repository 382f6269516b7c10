//! In a layout with a row for each register: which channel a row is for.

use super::{
    layout::{Register, fold},
    rows::Row,
    table::Known,
};

const MOST_REGISTERS: usize = 64;

pub struct Registers<'a> {
    known: &'a Known<'a>,
    /// The cells that name each, and the first rule that fits them.
    seen: Vec<(Vec<String>, Option<&'a Register>)>,
}

impl<'a> Registers<'a> {
    pub fn new(known: &'a Known<'a>) -> Self {
        Self {
            known,
            seen: Vec::new(),
        }
    }

    /// The number of a row's register.
    pub fn of(&mut self, row: &Row<'_>) -> Result<usize, String> {
        let cells = || self.known.register.iter().map(|column| row.cell(*column));
        if let Some(place) = self.seen.iter().position(|(own, _)| cells().eq(own)) {
            return Ok(place);
        } else if self.seen.len() >= MOST_REGISTERS {
            return Err(format!(
                "it names more than the limit of {MOST_REGISTERS} registers; check the file's columns"
            ));
        }
        let folded = Vec::from_iter(cells().map(fold));
        let fits = |rule: &&Register| {
            rule.when
                .iter()
                .all(|it| it.is_among(&folded) || it.is_among(&self.known.above))
        };
        self.seen.push((
            cells().map(str::to_owned).collect(),
            self.known.layout.registers.iter().find(fits),
        ));
        Ok(self.seen.len() - 1)
    }

    pub fn rule(&self, register: usize) -> Option<&'a Register> {
        self.seen[register].1
    }

    /// Which of the parts that add up it is. `Afname Nacht` and `Offtake Night` are the same, and count once.
    pub fn part(&self, register: usize) -> String {
        let folded = Vec::from_iter(self.seen[register].0.iter().map(|cell| fold(cell)));
        let place = self
            .known
            .layout
            .added_up
            .iter()
            .position(|it| it.is_among(&folded));
        place.map_or(String::new(), |it| it.to_string())
    }

    /// Those that no channel takes.
    pub fn passed_over(&self) -> impl Iterator<Item = String> {
        let unused = self
            .seen
            .iter()
            .filter(|(_, rule)| rule.is_none_or(|it| it.target.is_none()));
        unused.map(|(cells, rule)| {
            if cells.is_empty() && rule.is_some() {
                "that the rows above the header name".to_owned()
            } else {
                super::quoted(&cells.join(" "))
            }
        })
    }
}
