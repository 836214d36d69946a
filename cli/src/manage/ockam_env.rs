//! `strop ockam-env`.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{Api, Target};
use crate::output::{self, Format};

#[derive(clap::Args)]
#[command(after_help = "To apply them in the present shell:\n  eval \"$(strop ockam-env)\"")]
pub(crate) struct Options {
    #[command(flatten)]
    target: Target,
}

pub(crate) async fn run(options: Options, format: Format) -> Result<()> {
    let environment = Api::new(options.target)?.get(&["ockam-env"]).await?;
    match format {
        Format::Json => output::print_json(&environment),
        Format::Text => output::print(&exports(&environment["variables"])?),
    }
}

/// A shell evaluates these lines, so nothing that a server sends may become a command.
fn exports(variables: &Value) -> Result<String> {
    const ODD: &str = "the server's answer is not a list of settings for ockam";
    let mut lines = String::new();
    for (name, value) in variables.as_object().context(ODD)? {
        let value = value.as_str().context(ODD)?;
        ensure!(
            name.starts_with("OCKAM_")
                && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
                && !value.contains(|c: char| c.is_control() || c == '\\'),
            ODD
        );
        lines += &format!("export {name}='{}'\n", value.replace('\'', r"'\''"));
    }
    Ok(lines)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[cfg(unix)]
    #[test]
    fn a_shell_reads_a_value_as_it_was_sent() {
        let value = "it's $(echo a) `echo b` \"$HOME\"; *";
        let lines = exports(&json!({ "OCKAM_A": value })).unwrap();
        let shell = std::process::Command::new("sh")
            .args(["-c", &format!("{lines}printf %s \"$OCKAM_A\"")])
            .output();
        assert_eq!(shell.unwrap().stdout, value.as_bytes());
    }

    #[test]
    fn only_plain_settings_of_ockam_pass() {
        for variables in [
            json!({"PATH": "a"}),
            json!({"OCKAM_A b": "a"}),
            json!({"OCKAM_A": "a\nb"}),
            json!({"OCKAM_A": 1}),
        ] {
            assert!(exports(&variables).is_err(), "{variables}");
        }
    }
}
