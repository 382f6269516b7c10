//! The spellings of ISO 8601 that meterlog reads.
//!
//! jiff's own parser differs both ways: it refuses `2026-1-5`, which users write, and takes `20260105`.

use jiff::civil::{Date, DateTime, Time};

const OFFSET_SIGNS: [char; 3] = ['+', '-', '\u{2212}'];

/// `2026-01-05`, with or without the leading zeros.
pub fn parse_date(text: &str) -> Option<Date> {
    let text = text.trim().replace(char::is_whitespace, " ");
    // The expanded year, as in `+002026`.
    let text = match text.strip_prefix('+') {
        Some(signed) => signed.trim_start_matches('0'),
        None => &text,
    };
    Date::strptime("%Y - %m - %d", text).ok()
}

/// A date, perhaps with a time after `T` or a space, and that perhaps with an offset, which is given in seconds.
pub fn parse_date_time(text: &str) -> Option<(DateTime, Option<i64>)> {
    let text = text
        .trim()
        .replacen(' ', "T", 1)
        .replace(['Z', 'z'], "+00:00");
    let Some((date, rest)) = text.split_once('T') else {
        return Some((parse_date(&text)?.into(), None));
    };
    let (time, offset) = match rest.find(OFFSET_SIGNS) {
        Some(sign) => (&rest[..sign], Some(parse_offset(&rest[sign..])?)),
        None => (rest, None),
    };
    Some((parse_date(date)?.to_datetime(parse_time(time)?), offset))
}

/// `8:30`, `08:30:15` or `08:30:15.250`. A fraction of a second is dropped.
fn parse_time(text: &str) -> Option<Time> {
    let text = text.trim().replace(char::is_whitespace, " ");
    match text.split_once('.') {
        Some((whole, fraction)) if is_digits(fraction) => Time::strptime("%T", whole).ok(),
        Some(_) => None,
        None => Time::strptime("%T", &text)
            .or_else(|_| Time::strptime("%H:%M", &text))
            .ok(),
    }
}

/// `+02`, `+0200` or `+02:00`.
fn parse_offset(text: &str) -> Option<i64> {
    let (hours, rest) = text.strip_prefix(OFFSET_SIGNS)?.split_at_checked(2)?;
    let minutes = match rest.trim_start_matches(|sign: char| sign == ':' || sign.is_whitespace()) {
        "" => 0,
        minutes => two_digits(minutes, 59)?,
    };
    let seconds = two_digits(hours, 23)? * 3600 + minutes * 60;
    Some(if text.starts_with('+') {
        seconds
    } else {
        -seconds
    })
}

fn two_digits(text: &str, most: i64) -> Option<i64> {
    let number = text.parse().ok()?;
    (text.len() == 2 && is_digits(text) && number <= most).then_some(number)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether this is a time in the strict form that programs exchange, such as `2026-01-05T08:30:00+01:00`.
pub fn is_rfc3339(text: &str) -> bool {
    const LAYOUT: &str = "0000-00-00T00:00:00";
    let Some((local, mut offset)) = text.split_at_checked(LAYOUT.len()) else {
        return false;
    };
    let is_laid_out = local
        .bytes()
        .zip(LAYOUT.bytes())
        .all(|(byte, wanted)| match wanted {
            b'0' => byte.is_ascii_digit(),
            b'T' => matches!(byte, b'T' | b't' | b' '),
            _ => byte == wanted,
        });
    if let Some(fraction) = offset.strip_prefix('.') {
        offset = fraction.trim_start_matches(|sign: char| sign.is_ascii_digit());
        if offset.len() == fraction.len() {
            return false;
        }
    }
    let has_offset = match offset.split_once(':') {
        Some((hours, minutes)) => {
            hours.chars().count() == 3 && is_digits(minutes) && parse_offset(offset).is_some()
        }
        None => matches!(offset, "Z" | "z"),
    };
    is_laid_out && has_offset && local.parse::<DateTime>().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn users_may_spell_a_time_loosely() {
        for (text, offset) in [
            ("2026-1-5 8:30", None),
            ("+002026-01-05T08:30:00.1234567890123", None),
            ("2026-01-05 08:30z", Some(0)),
            ("2026-01-05 08:30:00 +02", Some(7200)),
            ("2026-01-05T08:30\u{2212}0330", Some(-12_600)),
        ] {
            let local = jiff::civil::datetime(2026, 1, 5, 8, 30, 0, 0);
            assert_eq!(parse_date_time(text), Some((local, offset)), "{text}");
        }
        for text in [
            "20260105",
            "2026-02-30",
            "2026-01-05T08",
            "2026-01-05T08:30+24",
            "2026-01-05T08:30.5",
        ] {
            assert_eq!(parse_date_time(text), None, "{text}");
        }
    }

    #[test]
    fn programs_must_spell_it_in_full() {
        for text in [
            "2026-01-05T08:30:00Z",
            "2016-12-31 23:59:60.5-01:00",
            "9999-12-31t23:59:59z",
        ] {
            assert!(is_rfc3339(text), "{text}");
        }
        for text in [
            "2026-01-05T08:30:00",
            "2026-01-05T08:30Z",
            "2026-02-30T08:30:00Z",
            "2026-01-05T08:30:00.Z",
            "2026-01-05T08:30:00+0100",
            "2026-01-05T08:30:00+01:00[Europe/Rome]",
        ] {
            assert!(!is_rfc3339(text), "{text}");
        }
    }
}
