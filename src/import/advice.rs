//! For a table that is not understood: its first rows, and the command that most likely fits. What the file does not
//! tell stays a word in capitals, which the command refuses, so that following the advice cannot store a guess.

use std::collections::BTreeSet;

use super::{
    Decimal, Unit, Values, date,
    job::Job,
    layout::fold,
    number::{self, SHEET_NUMBER},
    roles::Role,
    top::{Top, TopRow},
    unit::PER,
};
use crate::model::{
    Exact,
    channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, REACTIVE_IMPORT},
};

const ROWS_SHOWN: usize = 4;
const LETTERS_SHOWN: usize = 160;
const EXPORT: &str = "export einspeis inject return immess vertid teruglever feedin";
/// A title of these words alone, or with a word of `IMPORT`, is of import. `Lieferung` or `2.8.0` may be anything.
const NEUTRAL: &str = "active energy energie energia value wert valeur valore valor power leistung puissance potenza total meter reading zahlerstand zahlerwert lettura in mean";
const OTHER_THAN_IMPORT: &str = "gas heat warme water wasser self eigen auto solar pv batter";
const ID: &str = "nummer serial number numero zahlpunkt";
const IMPORT: &str = "import verbrauch bezug consum consomm usage used prelev verbruik afname";
const MONEY: &str = "cost price preis kosten eur usd gbp prix prezzo precio betrag";
const LEVEL: &str = "reading stand index counter lettura lectura cumul lifetime";
const START: &str = "start von from begin inizio debut desde van dalle";
const END: &str = "end bis until fine fin hasta tot alle to";

fn mentions(title: &str, stems: &str) -> bool {
    let title = fold(title);
    stems.split(' ').any(|stem| title.contains(stem))
}

fn has_word(title: &str, words: &str) -> bool {
    let own = title.split(|it: char| !it.is_alphanumeric()).map(fold);
    own.into_iter().any(|word| {
        words.split(' ').any(|it| {
            word == it
                || (it.len() > 2
                    && word
                        .strip_prefix(it)
                        .is_some_and(|rest| ["e", "n", "zeit", "time", "date"].contains(&rest)))
        })
    })
}

fn is_of_import(title: &str) -> bool {
    let bare = Unit::in_title(title).map_or(title.to_owned(), |(_, rest)| rest);
    let mut words = bare
        .split(|it: char| !it.is_alphanumeric())
        .filter(|word| !word.is_empty());
    (mentions(title, IMPORT) && !mentions(title, OTHER_THAN_IMPORT))
        || words.all(|word| NEUTRAL.split(' ').any(|it| it == fold(word)))
}

/// The rows of values, and the header above them if there is one.
struct Look<'a> {
    separator: u8,
    header: Option<&'a TopRow>,
    rows: &'a [TopRow],
}

/// Begins with a full stop.
pub fn on(job: &Job<'_>, tops: &[Top]) -> String {
    let look = tops
        .iter()
        .rev()
        .filter_map(Look::of)
        .max_by_key(|it| (it.rows.len(), it.rows[0].cells.len()));
    let (separator, rows) = match &look {
        Some(look) => (
            look.separator,
            Vec::from_iter(look.header.into_iter().chain(look.rows)),
        ),
        None => (tops[0].separator, tops[0].rows.iter().collect()),
    };
    let line = |row: &&TopRow| {
        let text = row
            .cells
            .join(&char::from(separator).to_string())
            .replace(SHEET_NUMBER, "");
        let shown = text.chars().take(LETTERS_SHOWN).map(|it| {
            if it.is_control() && it != '\t' {
                '?'
            } else {
                it
            }
        });
        format!("\n  {:>3} | {}", row.number, String::from_iter(shown))
    };
    let start = String::from_iter(rows.iter().take(ROWS_SHOWN).map(line));
    let advice = look.and_then(|look| look.command(job));
    let advice = advice.as_deref().unwrap_or("No row has both a date and a number. Write dates as 2026-10-31 08:30, one row for each time.");
    format!(".\nIt begins:{start}\n{advice}")
}

impl<'a> Look<'a> {
    fn of(top: &'a Top) -> Option<Self> {
        let is_data = |row: &TopRow| {
            let date = (0..row.cells.len()).find(|it| row.has_date(*it));
            date.is_some_and(|date| {
                (0..row.cells.len()).any(|it| it != date && number::is_number(row.cell(it)))
            })
        };
        let first = top.rows.iter().position(is_data)?;
        let is_header = |row: &&TopRow| {
            row.cells.len() + 1 >= top.rows[first].cells.len().max(3)
                && !(0..row.cells.len()).any(|it| row.has_date(it))
                && !row
                    .cells
                    .iter()
                    .all(|cell| cell.is_empty() || Unit::named(cell).is_some())
        };
        Some(Self {
            separator: top.separator,
            header: top.rows[..first].iter().rfind(is_header),
            rows: &top.rows[first..],
        })
    }

    fn title(&self, column: usize) -> &str {
        self.header.map_or("", |row| row.cell(column))
    }

    fn flag(&self, column: usize, meaning: &str) -> String {
        let title = self.title(column);
        let is_only_one = self.header.is_some_and(|row| {
            row.cells
                .iter()
                .filter(|it| fold(it) == fold(title))
                .count()
                == 1
        });
        let is_safe = title.len() < 80
            && !title.contains(|it: char| it == '\'' || it.is_control())
            && !title.starts_with('-');
        match is_only_one && is_safe && !fold(title).is_empty() && !number::is_number(title) {
            true => format!("--column '{title}={meaning}'"),
            false => format!("--column '{}={meaning}'", column + 1),
        }
    }

    fn columns(&self, holds: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..self.rows[0].cells.len())
            .filter(|it| holds(*it))
            .collect()
    }

    /// The flags, and whether they give both ends of a row.
    fn times(&self, flags: &mut Vec<String>) -> Option<(Vec<usize>, bool)> {
        let first = &self.rows[0];
        // An id of eight or ten digits may pass for a date, but does not change from row to row.
        let is_id = |column: usize| {
            number::is_number(first.cell(column))
                && self.rows.len() > 1
                && self
                    .rows
                    .iter()
                    .all(|row| row.cell(column) == first.cell(column))
        };
        let dates = self.columns(|it| first.has_date(it) && !is_id(it));
        let clocks = self.columns(|it| {
            date::is_clock(first.cell(it))
                || (!first.has_date(it) && date::range(first.cell(it)).is_some())
        });
        let start = Vec::from_iter(
            [*dates.first()?].into_iter().chain(
                clocks
                    .first()
                    .copied()
                    .filter(|_| !first.cell(dates[0]).contains(':')),
            ),
        );
        let mut end = Vec::from_iter(
            dates
                .get(1)
                .into_iter()
                .chain(clocks.get(start.len() - 1))
                .copied(),
        );
        end.retain(|it| has_word(self.title(*it), END));
        let last = start[start.len() - 1];
        let ends = Vec::from_iter(
            self.rows
                .iter()
                .take(ROWS_SHOWN)
                .filter_map(|row| date::range(row.cell(last)))
                .map(|(_, end)| end),
        );
        if end.is_empty() && ends.len() > 1 && ends.windows(2).all(|pair| pair[0] != pair[1]) {
            end.push(last);
        }
        flags.extend(
            start
                .iter()
                .map(|it| self.flag(*it, "time"))
                .chain(end.iter().map(|it| self.flag(*it, "end"))),
        );
        Some((start, !end.is_empty()))
    }

    /// A counter rises by little beside its level, and use goes up and down. Anything else may be either.
    fn kind(&self, column: usize, has_end: bool) -> Option<Values> {
        let read = |row: &TopRow| {
            [Decimal::Point, Decimal::Comma]
                .into_iter()
                .find_map(|mark| number::parse(row.cell(column), "", mark).ok())
        };
        let values = Vec::from_iter(self.rows.iter().filter_map(read).map(Exact::to_f64));
        let [rises, falls] = [1.0, -1.0].map(|sign| {
            values
                .windows(2)
                .filter(|it| sign * (it[1] - it[0]) > 0.0)
                .count()
        });
        let (first, last) = (values.first()?, values.last()?);
        let is_called_level = mentions(self.title(column), LEVEL);
        // Use that is called so may well rise for a while.
        let (least_steps, most_rise) = match (is_called_level, mentions(self.title(column), IMPORT))
        {
            (true, _) => (1, 1.0),
            (false, false) => (12, 0.25),
            (false, true) => (12, 0.05),
        };
        if rises.min(falls) == 0
            && (first - last).abs() < most_rise * first.min(*last)
            && rises + falls >= least_steps
        {
            return (!has_end).then_some(Values::Counter);
        }
        let wavers = rises.min(falls) >= 3 && 4 * rises.min(falls) >= rises + falls;
        (wavers && !is_called_level).then_some(Values::Interval)
    }

    /// A few long numbers that come again and again, or what is called a number.
    fn is_id(&self, column: usize) -> bool {
        let cells = BTreeSet::from_iter(self.rows.iter().map(|row| row.cell(column)));
        let is_long = |cell: &&str| cell.len() >= 4 && cell.bytes().all(|it| it.is_ascii_digit());
        let title = self.title(column);
        let comes_again = 3 * cells.len() <= self.rows.len()
            && cells.iter().all(is_long)
            && Unit::in_title(title).is_none();
        cells.len() > 1
            && !self.rows[0].has_date(column)
            && (comes_again || mentions(title, ID) || has_word(title, "id nr"))
    }

    fn command(&self, job: &Job<'_>) -> Option<String> {
        let mut flags = Vec::new();
        let mut open = Vec::new();
        let (time, has_end) = self.times(&mut flags)?;
        let roles = job.roles();
        let titles = self.header.map_or(&[][..], |row| &row.cells);
        if titles
            .iter()
            .any(|title| matches!(roles.of_title(title), Role::Value(..)))
        {
            return Some("Its other columns are known, and need no flag. For one of another meter or counter, give --column 'HEADER=METER:CHANNEL'.".to_owned());
        }
        let unit_of = |column: usize| Unit::in_title(self.title(column)).map(|(unit, _)| unit);
        let is_money = |it: usize| {
            let title = self.title(it);
            unit_of(it).is_none()
                && (mentions(title, MONEY) || has_word(title, &format!("rate {}", PER.join(" "))))
        };
        let is_value = |it: usize| {
            !time.contains(&it)
                && !is_money(it)
                && !self.is_id(it)
                && self.rows.iter().any(|row| number::is_number(row.cell(it)))
        };
        let mut values = Vec::from_iter(
            (0..titles.len().max(self.rows[0].cells.len())).filter(|it| is_value(*it)),
        );
        for is_better in [
            &(|it| unit_of(it).is_some()) as &dyn Fn(usize) -> bool,
            &|it| unit_of(it).is_some_and(|it| it.counted_in == "kWh"),
            &|it| unit_of(it).is_some_and(|it| !it.is_power),
        ] {
            if values.iter().any(|it| is_better(*it)) {
                values.retain(|it| is_better(*it));
            }
        }
        let column = *values
            .iter()
            .find(|it| mentions(self.title(**it), IMPORT))
            .or(values.first())?;
        let title = self.title(column);
        let unit = unit_of(column);
        let channel = match unit.map(|it| it.counted_in) {
            Some("m³") if mentions(title, "gas") => "gas_m3",
            Some("m³") if mentions(title, "water wasser acqua agua eau") => "water_m3",
            None | Some("kWh") if mentions(title, EXPORT) => ACTIVE_EXPORT,
            None | Some("kWh") if is_of_import(title) => ACTIVE_IMPORT,
            Some("kvarh") if !mentions(title, EXPORT) => REACTIVE_IMPORT,
            _ => {
                open.push("CHANNEL is active_import_kwh for what was taken, active_export_kwh for what was given or generated, gas_m3, water_m3 or heat_kwh");
                "CHANNEL"
            }
        };
        flags.push(self.flag(column, channel));
        let is_label = |it: usize| {
            let first = self.rows[0].cell(it);
            let is_time = self.rows[0].has_date(it) || date::is_clock(first);
            !is_time
                && !number::is_number(first)
                && self.rows.iter().any(|row| row.cell(it) != first)
        };
        let repeats_times = self
            .rows
            .windows(2)
            .take(ROWS_SHOWN)
            .any(|pair| time.iter().all(|it| pair[0].cell(*it) == pair[1].cell(*it)));
        let meters = self.columns(|it| {
            self.is_id(it)
                || (is_label(it) && (repeats_times || job.meters.knows(self.rows[0].cell(it))))
        });
        flags.extend(meters.first().map(|it| self.flag(*it, "meter")));
        let kind = match unit {
            Some(unit) if unit.is_power => Some(Values::Power),
            _ if !meters.is_empty() => None,
            // Without a unit, values that go up and down may be power as well.
            _ => self
                .kind(column, has_end)
                .filter(|kind| unit.is_some() || *kind == Values::Counter),
        };
        flags.push(format!(
            "--values {}",
            kind.map_or("KIND".to_owned(), |it| it.to_string())
        ));
        open.extend(kind.is_none().then_some("KIND is counter for what the counter showed, interval for what was used in each row's interval, or power for the mean power"));
        if !has_end && kind != Some(Values::Counter) {
            let says = |words| time.iter().any(|it| has_word(self.title(*it), words));
            flags.push(format!("--stamps {}", match (says(START), says(END)) {
                (true, false) => "start",
                (false, true) => "end",
                _ => {
                    open.push("WHICH is start or end: the end of its interval that a row's time names. A counter needs no --stamps");
                    "WHICH"
                }
            }));
        }
        if unit.is_none() {
            flags.push("--unit UNIT".to_owned());
            open.push("UNIT is kWh, Wh, MWh, kW or W; the file does not tell, so look it up where it came from");
        }
        if meters.is_empty() {
            flags.push(format!(
                "--meter {}",
                job.only_meter.map_or("NAME".to_owned(), shell_word)
            ));
        }
        open.extend((values.len() > 1).then_some(
            "Other columns have values too. Those that you give the same channel are added up",
        ));
        let open = String::from_iter(open.iter().map(|it| format!("\n{it}.")));
        Some(format!(
            "This most likely fits; take off --dry-run once the months look right:\n  meterlog import {} {} --dry-run{open}",
            shell_word(&job.settings.file),
            flags.join(" ")
        ))
    }
}

fn shell_word(text: &str) -> String {
    match text
        .chars()
        .all(|it| it.is_alphanumeric() || "/._-".contains(it))
    {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
