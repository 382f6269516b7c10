//! The error that reaches users: a message with the next step, and who must take it.

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Blame {
    /// Bad usage, configuration or input: exit 2.
    Input,
    /// A failure at run time: exit 1.
    Runtime,
    /// The disk is full, failing, read-only or gone, or another program has it: exit 1, and the logger waits.
    Disk,
    /// The database seems damaged: exit 1, and the logger checks and repairs it.
    Damage,
    /// Whoever read the output went away, as `head` does: exit 0.
    ReaderGone,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[error("{message}{}", blame.next_step())]
pub struct Failure {
    pub blame: Blame,
    pub message: String,
}

impl Blame {
    /// The step that follows from the kind alone. Other failures have theirs in the message.
    fn next_step(self) -> &'static str {
        match self {
            Self::Damage => {
                "; `meterlog db salvage` keeps all that is sound in it, as a running logger does by itself"
            }
            _ => "",
        }
    }
}

impl Failure {
    pub fn input(message: impl Into<String>) -> Self {
        Self {
            blame: Blame::Input,
            message: message.into(),
        }
    }

    pub fn runtime(message: impl Into<String>) -> Self {
        Self {
            blame: Blame::Runtime,
            message: message.into(),
        }
    }

    pub fn disk(message: impl Into<String>) -> Self {
        Self {
            blame: Blame::Disk,
            message: message.into(),
        }
    }

    pub fn damage(what: impl std::fmt::Display) -> Self {
        let message = format!("the database is damaged ({what})");
        Self {
            blame: Blame::Damage,
            message,
        }
    }

    /// Says what was being done, in front of the cause.
    pub fn context(self, doing: impl std::fmt::Display) -> Self {
        Self {
            message: format!("{doing}: {}", self.message),
            ..self
        }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        let reader_gone = error.kind() == std::io::ErrorKind::BrokenPipe;
        let blame = if reader_gone {
            Blame::ReaderGone
        } else {
            Blame::Runtime
        };
        Self {
            blame,
            message: error.to_string(),
        }
    }
}

/// The choice that `typed` most resembles, if it is like enough to be a slip of it.
pub fn nearest<'a>(typed: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LEAST_LIKENESS: f64 = 0.84;
    let typed: String = typed
        .chars()
        .take(80)
        .flat_map(char::to_lowercase)
        .collect();
    let (likeness, choice) = choices
        .into_iter()
        .map(|choice| (strsim::jaro_winkler(&typed, &choice.to_lowercase()), choice))
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    (likeness >= LEAST_LIKENESS).then_some(choice)
}

/// Suggests the nearest choice, or lists them when none is near.
pub fn did_you_mean<'a>(typed: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    const LONGEST_LIST: usize = 24;
    let choices: Vec<&str> = choices.into_iter().collect();
    match nearest(typed, choices.iter().copied()) {
        Some(choice) => format!("did you mean `{choice}`?"),
        None if choices.is_empty() => "there is none to choose from".to_owned(),
        None if choices.len() > LONGEST_LIST => {
            format!("choose from {}, ...", choices[..LONGEST_LIST].join(", "))
        }
        None => format!("choose from {}", choices.join(", ")),
    }
}
