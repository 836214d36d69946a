//! The `--limit-…` options of `strop serve`, one for each of the server's limits.

use std::collections::BTreeMap;

use clap::{Arg, ArgMatches, Command};
use strop_server::{Limit, LimitUnit, Limits};

use crate::{duration, size};

/// The values that were given, by the limits' names.
#[derive(Default)]
pub(super) struct LimitOptions(BTreeMap<&'static str, u64>);

impl LimitOptions {
    /// The limit that a flag, or a key of the file, stands for.
    pub(super) fn named(key: &str) -> Option<&'static Limit> {
        Limit::ALL.iter().find(|limit| flag(limit) == key)
    }

    /// Sets a limit, unless a flag or a variable has.
    pub(super) fn fill(&mut self, limit: &Limit, text: &str) -> Result<(), String> {
        self.0.entry(limit.name()).or_insert(parse(limit, text)?);
        Ok(())
    }

    pub(super) fn apply(self, limits: &mut Limits) {
        for limit in Limit::ALL {
            if let Some(&value) = self.0.get(limit.name()) {
                limits.set(limit, value);
            }
        }
    }
}

impl clap::Args for LimitOptions {
    fn augment_args(command: Command) -> Command {
        let defaults = Limits::default();
        // Without its `string` feature, clap takes only names that live for ever.
        let keep = |name: String| &*name.leak();
        command.args(Limit::ALL.iter().map(|limit| {
            let (flag, default) = (keep(flag(limit)), show(limit, defaults.get(limit)));
            Arg::new(flag)
                .long(flag)
                .env(keep(format!("STROP_LIMIT_{}", limit.name().to_uppercase())))
                .value_name(match limit.unit() {
                    LimitUnit::Count => "N",
                    LimitUnit::Bytes => "SIZE",
                    LimitUnit::Seconds => "DURATION",
                })
                .value_parser(move |text: &str| parse(limit, text))
                .help(format!("{} [default: {default}]", limit.about()))
                .help_heading("Limits")
                .hide_short_help(true)
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for LimitOptions {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |limit: &Limit| Some((limit.name(), *matches.get_one::<u64>(&flag(limit))?));
        Ok(Self(Limit::ALL.iter().filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.extend(Self::from_arg_matches(matches)?.0);
        Ok(())
    }
}

fn flag(limit: &Limit) -> String {
    format!("limit-{}", limit.name().replace('_', "-"))
}

fn parse(limit: &Limit, text: &str) -> Result<u64, String> {
    let text = text.trim();
    let value = match limit.unit() {
        LimitUnit::Count => text.parse().map_err(|_| "write a whole number")?,
        LimitUnit::Seconds => duration::parse(text)?.as_secs(),
        LimitUnit::Bytes => size::parse(text)?,
    };
    let range = limit.range();
    if !range.contains(&value) {
        let (least, most) = (show(limit, *range.start()), show(limit, *range.end()));
        return Err(format!("it must be from {least} to {most}"));
    }
    Ok(value)
}

fn show(limit: &Limit, value: u64) -> String {
    match limit.unit() {
        LimitUnit::Count => value.to_string(),
        LimitUnit::Seconds => duration::show(value),
        LimitUnit::Bytes => size::show(value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_states_every_limit_with_its_default() {
        let manual = include_str!("../../../docs/limits.md");
        for limit in Limit::ALL {
            let default = Limits::default().get(limit);
            let text = show(limit, default);
            assert_eq!(parse(limit, &text), Ok(default));
            let row = format!("| `--{}` | {text} |", flag(limit));
            assert!(manual.contains(&row), "{row}");
        }
        assert_eq!(manual.matches("| `--limit-").count(), Limit::ALL.len());
    }
}
