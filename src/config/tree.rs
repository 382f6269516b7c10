//! How the meters relate: which feeds which, what virtual ones are made of, and their dates and earlier names.

use std::collections::{BTreeMap, HashMap};

use rust_decimal::Decimal;

use super::{Dates, Meter, Weight, names, values::one_or_more};
use crate::{
    document::{Entry, Section},
    model::Result,
};

/// Of `parent`, and of virtual meters within virtual ones.
const MOST_LEVELS: usize = 32;
const LARGEST_WEIGHT: i64 = 1_000_000;

/// One meter in a weighted sum.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Term {
    pub meter: String,
    pub weight: Weight,
}

#[derive(Clone, Debug, Default)]
pub struct Position {
    pub parent: Option<String>,
    pub children: Vec<String>,
    pub rest_of: Option<String>,
    /// Empty for a real meter.
    pub terms: Vec<Term>,
    /// The real meters that it comes down to, each with its weight. A real meter has itself.
    pub parts: Vec<(String, Decimal)>,
    /// It counts as 0 on other days.
    pub service: Dates,
    pub was: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Tree {
    positions: HashMap<String, Position>,
}

impl Tree {
    /// A meter that has left the configuration stands alone.
    pub fn position(&self, meter: &str) -> &Position {
        static ALONE: Position = Position {
            parent: None,
            children: Vec::new(),
            rest_of: None,
            terms: Vec::new(),
            parts: Vec::new(),
            service: Dates {
                from: None,
                to: None,
            },
            was: Vec::new(),
        };
        self.positions.get(meter).unwrap_or(&ALONE)
    }

    /// The meter itself, and then each one through which its energy has come.
    pub fn upstream<'a>(&'a self, meter: &'a str) -> impl Iterator<Item = &'a str> {
        std::iter::successors(Some(meter), |meter| {
            let position = self.position(meter);
            position.parent.as_deref().or(position.rest_of.as_deref())
        })
    }

    /// Whether all that `inner` counts, `outer` has counted too.
    pub fn is_within(&self, inner: &str, outer: &str) -> bool {
        self.upstream(inner).any(|meter| meter == outer)
    }

    /// The present name of a meter that had this one.
    pub fn renamed(&self, earlier: &str) -> Option<&str> {
        let mut positions = self.positions.iter();
        let (name, _) = positions.find(|(_, it)| it.was.iter().any(|was| was == earlier))?;
        Some(name)
    }

    pub(super) fn read(sections: &[Section<'_>], meters: &[Meter]) -> Result<Self> {
        let mut tree = Self::default();
        for (section, meter) in sections.iter().zip(meters) {
            let position = position(section, meter, meters, &tree)?;
            tree.positions.insert(meter.name.clone(), position);
        }
        for meter in meters {
            if let Some(parent) = tree.position(&meter.name).parent.clone() {
                tree.change(&parent).children.push(meter.name.clone());
            }
        }
        for (section, meter) in sections.iter().zip(meters) {
            tree.require_root(section, &meter.name)?;
            tree.spell_out_rest(&meter.name);
        }
        for (section, meter) in sections.iter().zip(meters) {
            tree.find_parts(&meter.name, &mut Vec::new())
                .map_err(|why| section.place().error(why))?;
        }
        Ok(tree)
    }

    fn change(&mut self, meter: &str) -> &mut Position {
        self.positions.entry(meter.to_owned()).or_default()
    }

    fn require_root(&self, section: &Section<'_>, meter: &str) -> Result<()> {
        let mut path = Vec::new();
        for next in self.upstream(meter) {
            if let Some(why) = refuse_step(&path, next) {
                return Err(section.place().error(why));
            }
            path.push(next.to_owned());
        }
        Ok(())
    }

    fn spell_out_rest(&mut self, meter: &str) {
        let Some(whole) = &self.position(meter).rest_of else {
            return;
        };
        let term = |meter: &String, weight| Term {
            meter: meter.clone(),
            weight,
        };
        let children = self.position(whole).children.iter();
        let mut terms = vec![term(whole, Weight::ONE)];
        terms.extend(children.map(|child| term(child, Weight::MINUS_ONE)));
        self.change(meter).terms = terms;
    }

    fn find_parts(&mut self, meter: &str, path: &mut Vec<String>) -> Result<(), String> {
        if let Some(why) = refuse_step(path, meter) {
            return Err(why);
        }
        let position = self.position(meter);
        if !position.parts.is_empty() {
            return Ok(());
        }
        let terms = position.terms.clone();
        let mut parts = BTreeMap::new();
        if terms.is_empty() {
            parts.insert(meter.to_owned(), Decimal::ONE);
        }
        path.push(meter.to_owned());
        for term in terms {
            self.find_parts(&term.meter, path)?;
            for (part, weight) in &self.position(&term.meter).parts {
                *parts.entry(part.clone()).or_default() += weight * term.weight.factor;
            }
        }
        path.pop();
        if parts
            .values()
            .any(|weight| weight.abs() > LARGEST_WEIGHT.into())
        {
            return Err(format!(
                "meter {meter:?} counts another over {LARGEST_WEIGHT} times; check the weights in `sum`"
            ));
        }
        self.change(meter).parts = parts.into_iter().collect();
        Ok(())
    }
}

fn refuse_step(path: &[String], next: &str) -> Option<String> {
    if path.iter().any(|meter| meter == next) {
        return Some(format!(
            "the meters form a circle: {} -> {next}; mend their `parent`, `rest_of` or `sum`",
            path.join(" -> ")
        ));
    }
    (path.len() >= MOST_LEVELS).then(|| {
        format!(
            "meters are over {MOST_LEVELS} levels deep here; check `parent`, `rest_of` and `sum`"
        )
    })
}

fn position(
    section: &Section<'_>,
    meter: &Meter,
    meters: &[Meter],
    so_far: &Tree,
) -> Result<Position> {
    let known = |entry: Entry<'_>| {
        let found = names::resolve(entry, entry.text()?, "meter", meters, |it| &it.name)?;
        Ok(found.name.clone())
    };
    if meter.is_virtual {
        section.forbid(
            &["parent"],
            "a virtual meter is nobody's child; remove this",
        )?;
    }
    if section.get("rest_of").is_some() {
        section.forbid(&["sum"], "give either this or `rest_of`, not both")?;
    }
    let earlier_name = |entry: Entry<'_>| {
        let name = names::name(entry)?;
        if meters.iter().any(|meter| meter.name == name) {
            return Err(entry.error(format!(
                "{name:?} is the name of a [[meter]], and its readings cannot be both's; give that one another name"
            )));
        }
        match so_far.renamed(&name) {
            Some(other) => Err(entry.error(format!(
                "meter {other:?} was {name:?} too; only one can keep its history"
            ))),
            None => Ok(name),
        }
    };
    let mut was: Vec<String> = section.or("was", Vec::new(), |entry| {
        one_or_more(entry).into_iter().map(earlier_name).collect()
    })?;
    was.sort();
    was.dedup();
    Ok(Position {
        parent: section.maybe("parent", known)?,
        rest_of: section.maybe("rest_of", known)?,
        terms: section.or("sum", Vec::new(), |table| terms(table, meters))?,
        service: Dates::read(section)?,
        was,
        ..Position::default()
    })
}

/// A table of meters and their weights.
pub(super) fn terms(table: Entry<'_>, meters: &[Meter]) -> Result<Vec<Term>> {
    let term = |entry: Entry<'_>| {
        let meter = names::resolve(entry, entry.key, "meter", meters, |meter| &meter.name)?;
        Ok(Term {
            meter: meter.name.clone(),
            weight: Weight::read(entry)?,
        })
    };
    let entries = table.entries().unwrap_or_default();
    let terms = entries.into_iter().map(term).collect::<Result<Vec<_>>>()?;
    if terms.iter().all(|term| term.weight.is_negative()) {
        return Err(table.error(
            "give at least one meter with a share above 0, as in { bakery = 1, stairs = \"0.25\" }",
        ));
    }
    Ok(terms)
}
