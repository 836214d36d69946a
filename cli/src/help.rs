//! `strop --help`, and the completions and manual pages that are made from the same descriptions.

use std::fmt::Write;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;
use serde_json::json;

use crate::output::{self, Format};

/// Each heading, with the first of the commands under it.
const HEADINGS: [(&str, &str); 8] = [
    ("Get started", "demo"),
    ("Members and their access", "member"),
    ("Nodes, messages and records", "node"),
    ("Spaces and projects", "project"),
    ("People", "login"),
    ("Operate the server", "server"),
    ("Integrations", "ockam-env"),
    ("Shell", "completions"),
];

pub(crate) const START_HERE: &str = "\
Start here:
  strop demo            shows a portal and the console, and leaves nothing behind
  strop serve           runs your own server, and prints what to type next
  strop COMMAND --help  explains a command";

#[derive(clap::Args)]
#[command(after_help = "\
To use it in the present shell:
  bash  source <(strop completions bash)
  zsh   source <(strop completions zsh)
  fish  strop completions fish | source")]
pub(crate) struct Completions {
    /// The shell that is to read it
    #[arg(ignore_case = true)]
    shell: Shell,
}

#[derive(clap::Args)]
pub(crate) struct ManPages {
    /// Where to write them, such as ~/.local/share/man/man1; it is made if need be
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

/// Lists the commands under headings, which clap has for options only.
pub(crate) fn grouped(strop: Command) -> Command {
    let (header, literal) = (
        strop.get_styles().get_header(),
        strop.get_styles().get_literal(),
    );
    let mut list = String::new();
    for command in strop.get_subcommands() {
        let (name, about) = (
            command.get_name(),
            command.get_about().cloned().unwrap_or_default(),
        );
        if let Some((heading, _)) = HEADINGS.iter().find(|(_, first)| *first == name) {
            let _ = writeln!(list, "\n{header}{heading}:{header:#}");
        }
        let _ = writeln!(list, "  {literal}{name:15}{literal:#} {about}");
    }
    let template = format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n{list}\n{header}Options:{header:#}\n{{options}}{{after-help}}"
    );
    strop.help_template(template)
}

impl Completions {
    pub(crate) fn run(self, mut strop: Command) -> Result<()> {
        // The generator panics if it cannot write, as when the reader is `head`.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut strop, "strop", &mut script);
        output::pass_on(&script).map(drop)
    }
}

impl ManPages {
    pub(crate) fn run(self, strop: Command, format: Format) -> Result<()> {
        let folder = self.folder.display().to_string();
        fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(strop, &self.folder))
            .with_context(|| format!("cannot write the pages to {folder}"))?;
        format.done(
            format_args!("Wrote the manual pages to {folder}."),
            &json!({"folder": folder}),
        )
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    fn undescribed(command: &Command) -> Vec<String> {
        let name = command.get_name();
        let arguments = command
            .get_arguments()
            .filter(|argument| argument.get_help().is_none());
        let mut found: Vec<_> = arguments
            .map(|argument| format!("{name} {}", argument.get_id()))
            .collect();
        found.extend(command.get_about().is_none().then(|| name.to_owned()));
        found.extend(command.get_subcommands().flat_map(undescribed));
        found
    }

    #[test]
    fn every_command_and_argument_is_described() {
        crate::Cli::command().debug_assert();
        assert_eq!(undescribed(&crate::Cli::command()), [""; 0]);
    }

    #[test]
    fn every_heading_has_its_command() {
        for (_, first) in HEADINGS {
            assert!(
                crate::Cli::command().find_subcommand(first).is_some(),
                "{first}"
            );
        }
    }
}
