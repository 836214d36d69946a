//! Figures, as Markdown.

use std::fmt::Display;

/// A table that is printed as its rows are measured.
pub(crate) struct Table(());

impl Table {
    pub(crate) fn start(title: &str, columns: &[&str]) -> Self {
        println!("### {title}\n\n| {} |", columns.join(" | "));
        println!("|{}", "---|".repeat(columns.len()));
        Self(())
    }

    /// A table of [`target`](Self::target)s.
    pub(crate) fn of_targets(title: &str) -> Self {
        Self::start(title, &["", "Measured", "Target", "Result"])
    }

    pub(crate) fn row(&self, label: impl Display, cells: impl IntoIterator<Item = String>) {
        let cells: Vec<_> = cells.into_iter().collect();
        println!("| {label} | {} |", cells.join(" | "));
    }

    /// A ratio that should be at least `wanted`.
    pub(crate) fn target(&self, label: impl Display, ratio: f64, wanted: f64) {
        let cells = [format!("{ratio:.2}×"), format!("{wanted}×")];
        self.row(label, cells.into_iter().chain([verdict(ratio >= wanted)]));
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        println!();
    }
}

pub(crate) fn verdict(is_met: bool) -> String {
    if is_met { "met" } else { "**missed**" }.into()
}

/// Three significant digits, or all before the point.
pub(crate) fn figure(value: f64) -> String {
    match value.abs() {
        100.0.. => format!("{value:.0}"),
        10.0.. => format!("{value:.1}"),
        _ => format!("{value:.2}"),
    }
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    percentile(values, 50)
}

pub(crate) fn percentile(values: impl IntoIterator<Item = f64>, percent: usize) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    let place = values.len() * percent / 100;
    values.get(place).copied().unwrap_or(f64::NAN)
}
