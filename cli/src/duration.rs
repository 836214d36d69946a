//! Durations as people type them: `90s`, `10m`, `12h`, `30d`.

use std::time::Duration;

const UNITS: [(char, u64); 4] = [('d', 86_400), ('h', 3_600), ('m', 60), ('s', 1)];

pub(crate) fn parse(text: &str) -> Result<Duration, &'static str> {
    const FORM: &str = "write a whole number and a unit, such as 90s, 10m, 12h or 30d";
    let (digits, size) = UNITS
        .into_iter()
        .find_map(|(unit, size)| Some((text.trim().strip_suffix(unit)?, size)))
        .filter(|(digits, _)| {
            !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
        })
        .ok_or(FORM)?;
    let seconds = digits
        .parse::<u64>()
        .ok()
        .and_then(|count| count.checked_mul(size));
    seconds
        .map(Duration::from_secs)
        .ok_or("that is too long a time")
}

/// Writes seconds in the largest unit that divides them.
pub(crate) fn show(seconds: u64) -> String {
    let (unit, size) = UNITS
        .into_iter()
        .find(|&(_, size)| seconds.is_multiple_of(size))
        .unwrap_or(('s', 1));
    format!("{}{unit}", seconds / size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_typed_is_shown_again() {
        for (text, seconds) in [
            ("90s", 90),
            ("10m", 600),
            ("12h", 43_200),
            ("30d", 2_592_000),
        ] {
            assert_eq!(parse(text), Ok(Duration::from_secs(seconds)));
            assert_eq!(show(seconds), text);
        }
    }

    #[test]
    fn other_forms_are_refused() {
        for text in [
            "",
            "s",
            "10",
            "-1m",
            "+1m",
            "1.5h",
            "10ms",
            "1h30m",
            "é",
            "999999999999999999d",
        ] {
            assert!(parse(text).is_err(), "{text:?}");
        }
    }
}
