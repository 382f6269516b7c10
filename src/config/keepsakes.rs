//! The files that a backup keeps beside the data: the configuration without its secrets, and what it names.

use std::{
    fs::File,
    io::Read,
    ops::Range,
    path::{Path, PathBuf},
};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::Config;
use crate::{
    document::text,
    model::{Failure, Result},
};

const LARGEST: u64 = 64 << 20;

#[derive(Debug, PartialEq, Eq)]
pub struct Keepsake {
    /// From the configuration's folder, unless it was named from the root.
    pub path: PathBuf,
    pub content: Vec<u8>,
    /// The keys whose secrets it lacks, such as `uplink.password`.
    pub lacks: Vec<String>,
}

impl Keepsake {
    /// Of a configuration, by a key such as `site.id`.
    pub fn setting(&self, key: &str) -> Option<String> {
        tokens(&String::from_utf8_lossy(&self.content))
            .into_iter()
            .find(|token| token.key == key)?
            .text
    }
}

/// The data must not go without a backup for the sake of a price file, so what cannot be read is only named.
pub struct Keepsakes {
    /// The configuration is the first.
    pub files: Vec<Keepsake>,
    pub failures: Vec<Failure>,
}

/// A key, or a value that is neither a list nor a table.
struct Token {
    span: Range<usize>,
    /// The keys that lead to it, joined by dots.
    key: String,
    /// None for a key, and for a value that is no text.
    text: Option<String>,
}

fn tokens(text: &str) -> Vec<Token> {
    fn of_table(table: &DeTable<'_>, above: &str, found: &mut Vec<Token>) {
        for (key, value) in table {
            found.push(Token {
                span: key.span(),
                key: String::new(),
                text: None,
            });
            of_value(
                value,
                format!("{above}.{}", key.get_ref()).trim_start_matches('.'),
                found,
            );
        }
    }
    fn of_value(value: &Spanned<DeValue<'_>>, key: &str, found: &mut Vec<Token>) {
        match value.get_ref() {
            DeValue::Table(table) => of_table(table, key, found),
            DeValue::Array(list) => list.iter().for_each(|item| of_value(item, key, found)),
            other => found.push(Token {
                span: value.span(),
                key: key.to_owned(),
                text: other.as_str().map(str::to_owned),
            }),
        }
    }
    let mut found = Vec::new();
    DeTable::parse(text)
        .iter()
        .for_each(|table| of_table(table.get_ref(), "", &mut found));
    found.sort_by_key(|token| token.span.start);
    found
}

impl Token {
    fn is_secret(&self) -> bool {
        match self.key.split_once('.') {
            Some(("uplink" | "notify", "username" | "password" | "heartbeat_url")) => true,
            Some(("notify", "url")) => !self
                .text
                .as_ref()
                .is_some_and(|url| url.starts_with("smtp")),
            Some(("uplink", "url")) => self
                .text
                .as_ref()
                .is_some_and(|url| url.contains(['?', '@'])),
            _ => false,
        }
    }

    fn names_a_secret(&self) -> bool {
        [
            "password_file",
            "token_file",
            "key_file",
            "cert_file",
            "ca_file",
        ]
        .iter()
        .any(|key| self.key.ends_with(key))
    }

    /// Whether it may name a file to keep, and whether it can be nothing else.
    fn names_a_keepsake(&self) -> Option<bool> {
        let text = self.text.as_ref()?;
        match &*self.key {
            "meter.profile" | "extends" => Some(text.contains(['/', '.'])),
            key if !key.starts_with("tariff.") => None,
            key if key.ends_with(".prices") => Some(true),
            key => key.contains(".days.").then(|| text.contains(['/', '.'])),
        }
    }
}

/// Comments go too, since an old password may be in one.
fn blanked(text: &str, tokens: &[Token]) -> String {
    let without_comments = |gap: &str| {
        Vec::from_iter(
            gap.split('\n')
                .map(|line| line.split('#').next().unwrap_or_default()),
        )
        .join("\n")
    };
    let mut kept = String::new();
    let mut end = 0;
    for token in tokens {
        if let Some(gap) = text.get(end..token.span.start) {
            kept += &without_comments(gap);
            kept += if token.is_secret() {
                "\"\""
            } else {
                &text[token.span.clone()]
            };
            end = token.span.end;
        }
    }
    kept + &without_comments(&text[end..])
}

impl Config {
    pub fn keepsakes(&self) -> Keepsakes {
        let tokens = tokens(self.text.reveal());
        let lacking = tokens
            .iter()
            .filter(|token| token.is_secret() || token.names_a_secret());
        let own = Keepsake {
            path: self.path.file_name().unwrap_or_default().into(),
            content: blanked(self.text.reveal(), &tokens).into_bytes(),
            lacks: std::collections::BTreeSet::from_iter(lacking.map(|token| token.key.clone()))
                .into_iter()
                .collect(),
        };
        let mut kept = Keepsakes {
            files: vec![own],
            failures: Vec::new(),
        };
        kept.add_named(
            self.path.parent().unwrap_or(&self.path),
            Path::new(""),
            &tokens,
        );
        kept
    }
}

impl Keepsakes {
    /// `tokens` are those of a file in the folder `within`, which starts at `root`.
    fn add_named(&mut self, root: &Path, within: &Path, tokens: &[Token]) {
        let real = |path: &Path| root.join(path).canonicalize().unwrap_or(root.join(path));
        for token in tokens {
            let Some(is_surely_a_file) = token.names_a_keepsake() else {
                continue;
            };
            let path = within.join(token.text.as_deref().unwrap_or_default());
            let file = real(&path);
            if !(is_surely_a_file || file.is_file())
                || self.files.iter().any(|old| real(&old.path) == file)
            {
                continue;
            }
            match read(&file) {
                Err(failure) => self.failures.push(failure),
                Ok(content) => {
                    let profile = (!token.key.starts_with("tariff."))
                        .then(|| text::decode(&content))
                        .flatten();
                    self.files.push(Keepsake {
                        path: path.clone(),
                        content,
                        lacks: Vec::new(),
                    });
                    self.add_named(
                        root,
                        path.parent().unwrap_or(within),
                        &self::tokens(&profile.unwrap_or_default()),
                    );
                }
            }
        }
    }
}

fn read(file: &Path) -> Result<Vec<u8>> {
    let mut content = Vec::new();
    let read = File::open(file).and_then(|it| it.take(LARGEST + 1).read_to_end(&mut content));
    if read.map_err(|error| text::unreadable(file, &error))? as u64 > LARGEST {
        return Err(Failure::input(format!(
            "{} is larger than the 64 MiB that a backup keeps of a file; split it by year",
            file.display()
        )));
    }
    Ok(content)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_and_comments_go_however_they_are_written_and_all_else_stays() {
        let text = "notify = [{ url = 'https://h/S', \"password\" = \"\"\"S\n#S\"\"\" }, { url = \"smtp://h\" }] # S\n\
                    [[uplink]]\n# password = \"S\"\nurl = \"wss://h/mqtt?S\"\nusername = \"S\"\n\
                    [[tenant]]\nname = \"Unit #3\"\nfigures.\"a#\" = 1\n[[tenant]] #S";
        let expected = "notify = [{ url = \"\", \"password\" = \"\" }, { url = \"smtp://h\" }] \n\
                        [[uplink]]\n\nurl = \"\"\nusername = \"\"\n\
                        [[tenant]]\nname = \"Unit #3\"\nfigures.\"a#\" = 1\n[[tenant]] ";
        assert_eq!(blanked(text, &tokens(text)), expected);
    }
}
