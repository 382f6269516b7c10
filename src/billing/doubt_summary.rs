//! The remarks of many statements in a few lines, for someone who sent the statements to a file.

use std::collections::BTreeMap;

use super::{RemarkKind, Statement};

const MOST_LINES_OF_A_KIND: usize = 3;
const MOST_NAMES: usize = 3;

/// One text, and every statement that holds it.
struct Shared<'a> {
    text: &'a str,
    statements: Vec<&'a Statement>,
    is_reason: bool,
}

/// Thirty statements of a month that is not over give one line, not thirty.
pub fn summarise_remarks(statements: &[Statement]) -> Vec<String> {
    let mut kinds: BTreeMap<RemarkKind, Vec<Shared<'_>>> = BTreeMap::new();
    for statement in statements {
        let reasons = statement.reasons.iter().map(|remark| (remark, true));
        let warnings = statement.warnings.iter().map(|remark| (remark, false));
        for (remark, is_reason) in reasons.chain(warnings) {
            let texts = kinds.entry(remark.kind).or_default();
            match texts.iter_mut().find(|shared| shared.text == remark.text) {
                Some(shared) => shared.statements.push(statement),
                None => texts.push(Shared {
                    text: &remark.text,
                    statements: vec![statement],
                    is_reason,
                }),
            }
        }
    }
    let mut lines = Vec::new();
    for texts in kinds.values() {
        lines.extend(texts.iter().take(MOST_LINES_OF_A_KIND).map(line));
        if let Some(more @ 1..) = texts.len().checked_sub(MOST_LINES_OF_A_KIND) {
            lines.push(format!(
                "The statements hold {more} more of this kind of remark."
            ));
        }
    }
    lines
}

fn line(shared: &Shared<'_>) -> String {
    let count = shared.statements.len();
    let name =
        |statement: &&Statement| format!("{} from {}", statement.tenant, statement.from.date());
    let who = if count > MOST_NAMES {
        format!("{count} statements")
    } else {
        Vec::from_iter(shared.statements.iter().map(name)).join(", ")
    };
    let verdict = match (shared.is_reason, count) {
        (false, _) => "",
        (true, 1) => " is provisional",
        (true, _) => " are provisional",
    };
    format!("{who}{verdict}: {}", shared.text)
}
