//! Which of a project's recent refusals have a cause that still stands.

use std::time::Duration;

use anyhow::Result;
use serde_json::Value;
use strop_node::Timestamp;

use super::report::Report;
use crate::manage::api::Api;
use crate::output::cell;

const RECENT: Duration = Duration::from_secs(10 * 60);
const MOST_SHOWN: usize = 20;

pub(super) async fn check(
    api: &Api,
    relays: &[Value],
    now: Timestamp,
    report: &mut Report,
) -> Result<()> {
    let mut refusals = api.list(&["projects", &api.project, "refusals"]).await?;
    refusals.retain(|refusal| time(&refusal["last_at"]) >= Some(now - RECENT));
    // Anyone can be refused, and must not push members out of sight that way.
    refusals.sort_by_key(|refusal| refusal["known"] != true);
    let tickets = api
        .get_with(
            &["projects", &api.project, "tickets"],
            &[("limit", "1".into())],
        )
        .await?;
    let newest_ticket = time(&tickets["items"][0]["created_at"]);

    let mut standing = 0;
    for refusal in &refusals {
        let (check, is_cured) = match refusal["cause"].as_str().unwrap_or_default() {
            "ticket_spent" | "ticket_expired" | "ticket_revoked" => {
                ("ticket", newest_ticket > time(&refusal["last_at"]))
            }
            "no_such_relay" => (
                "relay",
                relays.iter().any(|relay| relay["name"] == refusal["relay"]),
            ),
            "policy" => ("policy", is_allowed_now(api, refusal).await),
            _ => ("refusals", false),
        };
        if is_cured {
            continue;
        }
        standing += 1;
        if standing > MOST_SHOWN {
            report.skipped(
                "refusals",
                "there are more; `strop refusal list` has them all",
            );
            break;
        }
        let who = refusal["name"]
            .as_str()
            .map_or_else(|| cell(&refusal["identifier"]), str::to_owned);
        let [address, at, why, cure] =
            ["remote_address", "last_at", "detail", "cure"].map(|field| cell(&refusal[field]));
        let detail = format!("{who}, from {address}, was refused at {at}: {why}");
        match check {
            // These may be meant, or cured since in a way that does not show here.
            "refusals" => report.warning(check, detail, &cure),
            _ => report.fault(check, detail, &cure),
        }
    }
    if standing == 0 {
        report.ok(
            "refusals",
            "none of the last 10 minutes has a cause that still stands",
        );
    }
    Ok(())
}

async fn is_allowed_now(api: &Api, refusal: &Value) -> bool {
    let (relay, who) = (cell(&refusal["relay"]), cell(&refusal["identifier"]));
    let access = api
        .get(&["projects", &api.project, "relays", &relay, "access", &who])
        .await;
    access.is_ok_and(|access| access["allowed"] == true)
}

fn time(value: &Value) -> Option<Timestamp> {
    let time: jiff::Timestamp = value.as_str()?.parse().ok()?;
    Some(Timestamp::from_unix(time.as_second().try_into().ok()?))
}
