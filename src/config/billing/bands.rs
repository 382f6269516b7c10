//! Time-of-use bands: which one each quarter-hour of the local week belongs to, month by month.

use super::{
    charge::Times,
    holidays,
    times::{HOLIDAY, MONTHS, Moment, Rule, SLOTS, SpecialDays},
};
use crate::{
    config::values::one_or_more,
    document::Entry,
    model::{Result, did_you_mean},
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bands {
    /// A tariff without bands has one, with no name.
    pub names: Vec<Option<String>>,
    layout: Layout,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Layout {
    Flat,
    Italian,
    /// Each band's rules, and the band that takes what they leave.
    Own {
        rules: Vec<Vec<Rule>>,
        rest: usize,
    },
}

/// One of each kind that can occur.
fn moments(special: &SpecialDays) -> impl Iterator<Item = Moment> {
    let days = Vec::from_iter(
        (0..special.kinds()).filter(|day| *day != HOLIDAY || !special.holidays.is_empty()),
    );
    let of_day = |month: usize, day: usize| {
        (0..SLOTS as u8).map(move |slot| Moment {
            month: month as u8,
            usual_day: day.min(HOLIDAY) as u8,
            day: day as u8,
            slot,
        })
    };
    (0..MONTHS).flat_map(move |month| {
        days.clone()
            .into_iter()
            .flat_map(move |day| of_day(month, day))
    })
}

impl Bands {
    /// Italy's bands add their holidays to `special`.
    pub(super) fn read(bands: Option<Entry<'_>>, special: &mut SpecialDays) -> Result<Self> {
        let flat = Self {
            names: vec![None],
            layout: Layout::Flat,
        };
        let Some(entry) = bands else { return Ok(flat) };
        if !entry.is_text() {
            return Self::own(entry, special);
        }
        match entry.text()? {
            "it-arera" => {
                special.holidays.extend(holidays::ITALIAN);
                Ok(Self {
                    names: ["F1", "F2", "F3"].map(|name| Some(name.to_owned())).into(),
                    layout: Layout::Italian,
                })
            }
            "none" => Ok(flat),
            other => Err(entry.error(format!(
                "{other:?} is not built in; write \"it-arera\", \"none\", or a table such as \
                 {{ day = {{ hours = \"07:00-23:00\" }}, night = \"rest\" }}"
            ))),
        }
    }

    fn own(table: Entry<'_>, special: &SpecialDays) -> Result<Self> {
        let bands = table.entries()?;
        let moments = Vec::from_iter(moments(special));
        let mut owners = vec![None::<usize>; moments.len()];
        let mut rules = vec![Vec::new(); bands.len()];
        let mut rest = None;
        for (index, &band) in bands.iter().enumerate() {
            if band.key.trim().is_empty() || band.key.contains(char::is_control) {
                return Err(table.error("give each band a name on one line"));
            } else if band.is_text() {
                if band.text()? != "rest" {
                    return Err(band.error("write \"rest\", or times as in { days = \"mon-fri\", hours = \"08:00-20:00\" }"));
                } else if let Some(other) = rest.replace(index) {
                    return Err(band.error(format!(
                        "`{}` already takes the rest; give one of them times",
                        bands[other].key
                    )));
                }
                continue;
            }
            for entry in one_or_more(band) {
                let rule = Rule::read(entry, special)?;
                for (owner, moment) in owners
                    .iter_mut()
                    .zip(&moments)
                    .filter(|(_, it)| rule.holds(**it))
                {
                    if let Some(other) = owner.replace(index).filter(|&other| other != index) {
                        let when = special.describe(*moment);
                        return Err(entry.error(format!(
                            "it overlaps `{}` on {when}; give that time to one band",
                            bands[other].key
                        )));
                    }
                }
                rules[index].push(rule);
            }
        }
        if let Some(hole) = owners.iter().position(|owner| owner.or(rest).is_none()) {
            return Err(table.error(format!(
                "no band covers {}; add that time to a band, or make one band \"rest\"",
                special.describe(moments[hole])
            )));
        }
        Ok(Self {
            names: bands.iter().map(|band| Some(band.key.to_owned())).collect(),
            layout: Layout::Own {
                rules,
                rest: rest.unwrap_or(0),
            },
        })
    }

    /// The index in `names` of the band that is in force.
    pub fn at(&self, moment: Moment) -> usize {
        match &self.layout {
            Layout::Flat => 0,
            Layout::Italian => match (moment.usual_day, moment.slot / 4) {
                (0..=4, 8..19) => 0,
                (0..=5, 7..23) => 1,
                _ => 2,
            },
            Layout::Own { rules, rest } => rules
                .iter()
                .position(|own| own.iter().any(|rule| rule.holds(moment)))
                .unwrap_or(*rest),
        }
    }

    /// A bit for each month in which one of these bands occurs.
    pub(super) fn months_of(&self, bands: &[usize], special: &SpecialDays) -> u128 {
        let within = moments(special).filter(|moment| bands.contains(&self.at(*moment)));
        within.fold(0, |months, moment| months | 1 << moment.month)
    }

    /// Whether these times hold some window of the clock of that many quarter-hours.
    pub(super) fn has_window(&self, times: &Times, size: usize, special: &SpecialDays) -> bool {
        let held = Vec::from_iter(moments(special).map(|it| times.holds(it, self.at(it))));
        held.chunks(size).any(|window| !window.contains(&false))
    }

    pub fn in_words(&self, band: usize, special: &SpecialDays) -> String {
        match &self.layout {
            Layout::Italian if band == 0 => "Monday to Friday, 08:00-19:00".to_owned(),
            Layout::Italian if band == 1 => {
                "Monday to Friday, 07:00-08:00 and 19:00-23:00; Saturday, 07:00-23:00".to_owned()
            }
            Layout::Own { rules, .. } if !rules[band].is_empty() => {
                Vec::from_iter(rules[band].iter().map(|rule| rule.in_words(special))).join("; ")
            }
            _ => "all other times".to_owned(),
        }
    }

    /// The index of the band called `name`, which was written at `entry`.
    pub(super) fn find(&self, entry: Entry<'_>, name: &str) -> Result<usize> {
        self.names
            .iter()
            .position(|known| known.as_deref() == Some(name))
            .ok_or_else(|| {
                let hint = match self.names.as_slice() {
                    [None] => "add `bands` to it, or give one price for all times".to_owned(),
                    names => did_you_mean(name, names.iter().flatten().map(String::as_str)),
                };
                entry.error(format!("this tariff has no band {name:?}; {hint}"))
            })
    }
}
