//! One language's words, dates and numbers, from its file in `config/languages`.

use std::{collections::BTreeMap, fmt::Display, sync::OnceLock};

use jiff::civil::Date;

use crate::{
    billing::{Local, Number},
    config::billing::Language,
    document::{Entry, Node},
    model::{Named, Result},
};

/// By keys such as `line.energy`.
pub type Texts = BTreeMap<String, String>;

fn source(language: Language) -> &'static str {
    match language {
        Language::English => include_str!("../../config/languages/en.toml"),
        Language::Italian => include_str!("../../config/languages/it.toml"),
        Language::German => include_str!("../../config/languages/de.toml"),
        Language::French => include_str!("../../config/languages/fr.toml"),
        Language::Spanish => include_str!("../../config/languages/es.toml"),
    }
}

pub fn texts(language: Language) -> Result<Texts> {
    let node = Node::parse(language.name(), source(language))?;
    let mut texts = Texts::new();
    for table in (Entry {
        key: "",
        node: &node,
    })
    .entries()?
    {
        for entry in table.entries()? {
            texts.insert(format!("{}.{}", table.key, entry.key), entry.string()?);
        }
    }
    Ok(texts)
}

#[derive(Clone, Copy)]
pub struct Words {
    texts: &'static Texts,
    /// Numbers and dates are as a terminal shows them everywhere else.
    is_plain: bool,
}

impl Words {
    pub fn of(language: Language) -> Self {
        static LOADED: [OnceLock<Texts>; Language::ALL.len()] =
            [const { OnceLock::new() }; Language::ALL.len()];
        Self {
            texts: LOADED[language as usize].get_or_init(|| texts(language).unwrap_or_default()),
            is_plain: false,
        }
    }

    pub fn plain() -> Self {
        Self {
            is_plain: true,
            ..Self::of(Language::English)
        }
    }

    pub fn find(self, key: &str) -> Option<&'static str> {
        self.texts.get(key).map(String::as_str)
    }

    pub fn get(self, key: &str) -> String {
        self.find(key).unwrap_or(key).to_owned()
    }

    /// Fills the text's braces in one pass, so that a brace in a user's name stays a brace.
    pub fn say(self, key: &str, values: &[(&str, &dyn Display)]) -> String {
        let mut pieces = self.find(key).unwrap_or(key).split('{');
        let mut said = pieces.next().unwrap_or_default().to_owned();
        for (name, rest) in pieces.filter_map(|piece| piece.split_once('}')) {
            said.extend(
                values
                    .iter()
                    .find(|(known, _)| *known == name)
                    .map(|(_, value)| value.to_string()),
            );
            said.push_str(rest);
        }
        said
    }

    pub fn number(self, number: Number) -> String {
        match self.is_plain {
            true => number.to_string(),
            false => grouped_by(
                number,
                &self.get("form.thousands"),
                &self.get("form.decimal"),
            ),
        }
    }

    /// To three decimals at most.
    pub fn quantity(self, number: Number) -> String {
        self.number(number.shown())
    }

    pub fn percent(self, number: Number) -> String {
        self.say("form.percent", &[("number", &self.number(number))])
    }

    pub fn pair(self, label: &str, value: &str) -> String {
        self.say("form.pair", &[("label", &label), ("value", &value)])
    }

    fn on_day(self, key: &str, date: Date) -> String {
        let months = self.get("form.months");
        let month = months
            .split(' ')
            .nth(date.month() as usize - 1)
            .unwrap_or_default();
        self.say(
            key,
            &[
                ("day", &date.day()),
                ("dd", &date.strftime("%d")),
                ("mm", &date.strftime("%m")),
                ("month", &month),
                ("short_month", &String::from_iter(month.chars().take(3))),
                ("year", &date.year()),
            ],
        )
    }

    pub fn date(self, date: Date) -> String {
        if self.is_plain {
            date.to_string()
        } else {
            self.on_day("form.date", date)
        }
    }

    pub fn minute(self, time: Local) -> String {
        format!(
            "{} {}",
            self.date(time.date()),
            time.wall().strftime("%H:%M")
        )
    }

    /// Whole days are given with the last one included.
    pub fn period(self, from: Local, to: Local) -> String {
        let between = if self.is_plain { "to" } else { "–" };
        match from.is_midnight() && to.is_midnight() {
            true => format!(
                "{} {between} {}",
                self.date(from.date()),
                self.date(to.last_day())
            ),
            false => format!("{} {between} {}", self.minute(from), self.minute(to)),
        }
    }

    /// A calendar month goes by its name.
    pub fn period_name(self, from: Local, to: Local) -> String {
        let is_month = from.date().day() == 1 && to.last_day() == from.date().last_of_month();
        match is_month && from.is_midnight() && to.is_midnight() {
            true => self.on_day("form.month_of_year", from.date()),
            false => self.period(from, to),
        }
    }
}

/// Takes a number in plain notation.
pub fn grouped_by(number: impl Display, thousands: &str, decimal: &str) -> String {
    let text = number.to_string();
    let whole = text.find('.').unwrap_or(text.len());
    let mut shown = String::new();
    for (index, sign) in text.char_indices() {
        match sign {
            '.' => shown.push_str(decimal),
            _ => shown.push(sign),
        }
        if sign.is_ascii_digit() && index + 1 < whole && (whole - index) % 3 == 1 {
            shown.push_str(thousands);
        }
    }
    shown
}
