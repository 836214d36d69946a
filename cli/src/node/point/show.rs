//! Printing points.

use std::io::{self, IsTerminal};

use anyhow::Result;
use serde_json::json;
use strop_ledger::{Entry, Error, Feed, Hash, PointView};

use crate::output::{self, Format, harmless};

pub(super) fn data(entry: &Entry, format: Format) -> Result<()> {
    let data = entry.point.data();
    match format {
        Format::Json => output::print_json(&json!(PointView::from(entry))),
        Format::Text if io::stdout().is_terminal() => {
            let text = String::from_utf8_lossy(data);
            output::print(
                &text
                    .lines()
                    .map(|line| harmless(line) + "\n")
                    .collect::<String>(),
            )
        }
        Format::Text => output::pass_on(data).map(drop),
    }
}

pub(super) async fn list(feed: Feed, format: Format) -> Result<()> {
    match format {
        Format::Json => output::print_json(&json!(
            feed.collect()
                .await?
                .iter()
                .map(PointView::from)
                .collect::<Vec<_>>()
        )),
        Format::Text => each(feed, |entry| line(entry, format)).await,
    }
}

/// Prints until the feed ends, or nobody reads on.
pub(super) async fn each(mut feed: Feed, text: impl Fn(&Entry) -> String) -> Result<()> {
    while let Some(entry) = feed.next().await? {
        if !output::pass_on(text(&entry).as_bytes())? {
            break;
        }
    }
    Ok(())
}

/// As text: the hash, the place or else the group, and the data.
pub(super) fn line(entry: &Entry, format: Format) -> String {
    if format == Format::Json {
        return format!("{}\n", json!(PointView::from(entry)));
    }
    let point = &entry.point;
    let place = point
        .place()
        .map_or_else(|| point.group().to_string(), ToString::to_string);
    let data = str::from_utf8(point.data())
        .map_or_else(|_| format!("({} bytes)", point.data().len()), str::to_owned);
    harmless(&format!("{} {place} {data}", point.hash())) + "\n"
}

pub(super) fn refusals(refused: &[(Hash, Error)]) {
    for (hash, error) in refused {
        output::say(format_args!(
            "warning: the project refused the point {hash}: {error}"
        ));
    }
}
