//! A message for people.

use crate::policy::{AlarmState, Notice};

pub fn title(site: &str, notices: &[Notice]) -> String {
    let count = |state| notices.iter().filter(|it| it.state == state).count();
    let what = match (
        notices,
        count(AlarmState::Raised),
        count(AlarmState::Cleared),
    ) {
        ([only], ..) => headline(only),
        (_, raised, 0) => format!("{raised} alarms raised"),
        (_, 0, cleared) => format!("{cleared} alarms cleared"),
        (_, raised, cleared) => format!("alarms: {raised} raised, {cleared} cleared"),
    };
    format!("{site}: {what}")
}

fn headline(notice: &Notice) -> String {
    let on = notice
        .meter
        .as_ref()
        .map_or(String::new(), |meter| format!(" on {meter}"));
    format!("alarm {}{on} {}", notice.name, notice.state)
}

/// At most `most_bytes` long. The newest notices count most, so the oldest are the ones left out.
pub fn body(notices: &[Notice], dropped: usize, most_bytes: usize) -> String {
    const ROOM_FOR_THE_COUNT: usize = 100;
    let mut room = most_bytes - ROOM_FOR_THE_COUNT;
    let mut paragraphs = Vec::new();
    for notice in notices.iter().rev() {
        let mut text = format!(
            "{}: {}\n\n",
            headline(notice),
            notice.message.replace(char::is_control, " ")
        );
        if text.len() > room && !paragraphs.is_empty() {
            break;
        }
        text.truncate(text.floor_char_boundary(room));
        room -= text.len();
        paragraphs.push(text);
    }
    let left_out = dropped + notices.len() - paragraphs.len();
    paragraphs.extend(
        (left_out > 0)
            .then(|| format!("{left_out} earlier ones are only in `meterlog events`.\n\n")),
    );
    String::from_iter(paragraphs.into_iter().rev())
        .trim_end()
        .to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::minute;

    #[test]
    fn a_message_keeps_the_newest_that_fit_and_counts_the_rest() {
        let notice = |number: usize, length| Notice {
            name: number.to_string(),
            meter: None,
            is_limit: false,
            state: AlarmState::Raised,
            time: minute(0),
            message: "è".repeat(length),
        };
        let text = body(
            &Vec::from_iter((0..9).map(|number| notice(number, 500))),
            2,
            4096,
        );
        assert!(
            text.len() <= 4096
                && text.starts_with("8 earlier ones")
                && text.contains("alarm 8 raised"),
            "{text}"
        );
        assert!((3900..=4096).contains(&body(&[notice(0, 5000)], 0, 4096).len()));
    }
}
