//! The doubts of many statements in a few lines, for someone who sent the statements to a file.

use std::collections::BTreeMap;

use super::statement::Statement;
use crate::model::DoubtCode;

const MOST_LINES_OF_A_KIND: usize = 3;
const MOST_NAMES: usize = 3;

/// One text, and every statement that holds it.
struct Shared<'a> {
    text: &'a str,
    statements: Vec<&'a Statement>,
}

/// Thirty statements of a month that is not over give one line, not thirty. Accepted doubts give none.
pub fn summarise_doubts(statements: &[Statement]) -> Vec<String> {
    let mut kinds: BTreeMap<Option<DoubtCode>, Vec<Shared<'_>>> = BTreeMap::new();
    for statement in statements {
        let doubts = statement
            .open_doubts()
            .map(|doubt| (Some(doubt.code), &doubt.message));
        for (code, text) in doubts.chain(statement.other_warnings().map(|text| (None, text))) {
            let texts = kinds.entry(code).or_default();
            match texts.iter_mut().find(|shared| shared.text == text) {
                Some(shared) => shared.statements.push(statement),
                None => texts.push(Shared {
                    text,
                    statements: vec![statement],
                }),
            }
        }
    }
    let mut lines = Vec::new();
    for (code, texts) in &kinds {
        lines.extend(
            texts
                .iter()
                .take(MOST_LINES_OF_A_KIND)
                .map(|shared| line(shared, *code)),
        );
        if let Some(more @ 1..) = texts.len().checked_sub(MOST_LINES_OF_A_KIND) {
            lines.push(format!(
                "The statements hold {more} more of this kind of remark."
            ));
        }
    }
    lines
}

fn line(shared: &Shared<'_>, code: Option<DoubtCode>) -> String {
    let count = shared.statements.len();
    let name =
        |statement: &&Statement| format!("{} from {}", statement.tenant, statement.from.date());
    let who = if count > MOST_NAMES {
        format!("{count} statements")
    } else {
        Vec::from_iter(shared.statements.iter().map(name)).join(", ")
    };
    let verb = if count == 1 { "is" } else { "are" };
    let verdict = code.map_or(String::new(), |code| {
        format!(" {verb} provisional ({code})")
    });
    format!("{who}{verdict}: {}", shared.text)
}
