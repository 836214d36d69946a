//! The options that say how long a node keeps its connections, and what they may cost it.

use std::time::Duration;

use strop_node::streams::StreamSettings;

use crate::{duration, size};

const LONGEST_RESUME_TIMEOUT: Duration = Duration::from_secs(7 * 24 * 60 * 60);

#[derive(clap::Args)]
pub(crate) struct StreamOptions {
    /// How long open connections wait for a lost network or server to return; 0 resets them at once [default: 5m]
    #[arg(long, env = "STROP_RESUME_TIMEOUT", value_name = "DURATION", value_parser = resume_timeout)]
    resume_timeout: Option<Duration>,
    /// What all connections together may hold of bytes that are under way [default: 256MiB]
    #[arg(long, env = "STROP_LIMIT_STREAM_MEMORY", value_name = "SIZE", value_parser = size::parse, hide_short_help = true)]
    limit_stream_memory: Option<u64>,
    /// How many connections may wait for their path; further ones are reset [default: 10000]
    #[arg(
        long,
        env = "STROP_LIMIT_PAUSED_STREAMS",
        value_name = "N",
        hide_short_help = true
    )]
    limit_paused_streams: Option<usize>,
    /// How many bulk transfers get a connection of their own; further ones share one [default: 256]
    #[arg(
        long,
        env = "STROP_LIMIT_DEDICATED_PATHS",
        value_name = "N",
        hide_short_help = true
    )]
    limit_dedicated_paths: Option<usize>,
}

impl StreamOptions {
    /// A flag or its variable comes before the configuration's `resume_timeout`.
    pub(super) fn settings(&self, resume_timeout: Option<Duration>) -> StreamSettings {
        let mut settings = StreamSettings::default();
        settings.resume_timeout = self
            .resume_timeout
            .or(resume_timeout)
            .unwrap_or(settings.resume_timeout);
        settings.memory = self.limit_stream_memory.unwrap_or(settings.memory);
        settings.paused = self.limit_paused_streams.unwrap_or(settings.paused);
        settings.dedicated_paths = self
            .limit_dedicated_paths
            .unwrap_or(settings.dedicated_paths);
        settings
    }
}

pub(crate) fn resume_timeout(text: &str) -> Result<Duration, &'static str> {
    if text.trim() == "0" {
        return Ok(Duration::ZERO);
    }
    let timeout = duration::parse(text)?;
    if timeout > LONGEST_RESUME_TIMEOUT {
        return Err("it must be at most 7d");
    }
    Ok(timeout)
}

#[cfg(test)]
mod tests {
    use clap::Args;

    use super::*;

    #[test]
    fn the_help_and_the_manual_state_the_librarys_defaults() {
        let defaults = StreamSettings::default();
        let command = StreamOptions::augment_args(clap::Command::new("node"));
        let manual = include_str!("../../../docs/connections.md");
        for (flag, default) in [
            (
                "resume-timeout",
                duration::show(defaults.resume_timeout.as_secs()),
            ),
            ("limit-stream-memory", size::show(defaults.memory)),
            ("limit-paused-streams", defaults.paused.to_string()),
            (
                "limit-dedicated-paths",
                defaults.dedicated_paths.to_string(),
            ),
        ] {
            let argument = command
                .get_arguments()
                .find(|argument| argument.get_long() == Some(flag));
            let help = argument.unwrap().get_help().unwrap().to_string();
            assert!(help.ends_with(&format!("[default: {default}]")), "{help}");
            assert!(
                manual.contains(&format!("| `--{flag}` | {default} |")),
                "{flag}"
            );
        }
    }
}
