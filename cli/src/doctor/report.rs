//! What the doctor has found.

use std::fmt::Display;

use anyhow::{Result, bail};
use serde_json::{Value, json};

use crate::output::{self, Format, harmless};

/// In text, each finding is printed as it is made, since the next may wait for a timeout.
pub(super) struct Report {
    format: Format,
    examined: &'static str,
    findings: Vec<Value>,
    faults: usize,
    printed: Result<()>,
}

impl Report {
    pub(super) fn new(format: Format) -> Self {
        Self {
            format,
            examined: "",
            findings: Vec::new(),
            faults: 0,
            printed: Ok(()),
        }
    }

    /// `examined` is `node` or `server`, and `which` goes on from there.
    pub(super) fn begin(&mut self, examined: &'static str, which: impl Display) {
        self.examined = examined;
        self.print(&format!("Examining the {examined} {which}"));
    }

    pub(super) fn ok(&mut self, check: &str, detail: impl Display) {
        self.add("ok", check, detail, None);
    }

    pub(super) fn skipped(&mut self, check: &str, why: impl Display) {
        self.add("skipped", check, why, None);
    }

    pub(super) fn warning(&mut self, check: &str, detail: impl Display, cure: &str) {
        self.add("warning", check, detail, Some(cure));
    }

    pub(super) fn fault(&mut self, check: &str, detail: impl Display, cure: &str) {
        self.faults += 1;
        self.add("fault", check, detail, Some(cure));
    }

    /// Fails if there was a fault.
    pub(super) fn finish(self) -> Result<()> {
        self.printed?;
        if self.format == Format::Json {
            output::print_json(
                &json!({"examined": self.examined, "faults": self.faults, "findings": self.findings}),
            )?;
        }
        match self.faults {
            0 if self.format == Format::Text => output::say("Found no fault."),
            0 => {}
            1 => bail!("found 1 fault"),
            count => bail!("found {count} faults"),
        }
        Ok(())
    }

    fn add(&mut self, status: &str, check: &str, detail: impl Display, cure: Option<&str>) {
        let detail = detail.to_string();
        let label = if status == "fault" { "FAULT" } else { status };
        self.print(&format!("{label:8} {check:15} {detail}"));
        if let Some(cure) = cure {
            self.print(&format!("{:24} Cure: {cure}", ""));
        }
        self.findings
            .push(json!({"check": check, "status": status, "detail": detail, "cure": cure}));
    }

    fn print(&mut self, line: &str) {
        if self.format == Format::Text && self.printed.is_ok() {
            self.printed = output::print(&(harmless(line) + "\n"));
        }
    }
}
