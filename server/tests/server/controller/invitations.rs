use std::time::Duration;

use serde_json::json;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use super::person::{NONE, World, column, text};
use crate::app::identifier;

on_both_engines!(
    an_invitation_gives_its_role_once,
    a_share_is_sealed_and_shown_after_acceptance,
    an_invitation_ends_with_its_time_its_sender_or_a_revocation
);

const INVITE: &str = "users POST /v0/invites";
const LIST: &str = "users GET /v0/invites";
const ACCEPT: &str = "users POST /v0/redeem_invite";

async fn an_invitation_gives_its_role_once(engine: Engine) {
    let world = World::new(engine).await;
    let (user, space, _) = world.enrolled("user@example.com").await;
    let (guest, ..) = world.enrolled("guest@example.com").await;
    let (other, ..) = world.enrolled("other@example.com").await;
    let order = |end| json!({"1": end, "2": 0, "3": "Guest@example.com", "5": 2, "6": space});
    for (end, words) in [("tomorrow", "a date"), ("2020-01-01T00:00:00Z", "future")] {
        user.is_refused(INVITE, order(end), 400, words).await;
    }
    other
        .is_refused(INVITE, order("2027-02-01"), 404, "space")
        .await;
    let sent = user.send(INVITE, order("2027-02-01T10:00:00")).await;
    assert_eq!(sent["2"], "2027-02-01T10:00:00Z");
    let (id, all) = (text(&sent["1"]), json!({"1": 0}));
    assert_eq!(user.send(LIST, all.clone()).await["1"], json!([sent]));
    assert_eq!(
        other.send(LIST, all.clone()).await,
        json!({"1": [], "2": [], "3": []})
    );
    guest.ask(&format!("{INVITE}/{id}/ignore")).await;
    assert_eq!(
        guest.send(LIST, all.clone()).await["2"],
        json!([{"1": id, "2": sent["2"], "3": 0, "4": "user@example.com", "5": 2, "6": space, "7": true}])
    );

    let accept = json!({ "1": id });
    other
        .is_refused(ACCEPT, accept.clone(), 404, "no such")
        .await;
    user.is_refused(ACCEPT, accept.clone(), 403, "only Guest@")
        .await;
    let accepted = guest.send(ACCEPT, accept.clone()).await;
    assert_eq!(accepted, json!({"1": id, "2": 0, "3": space}));
    assert_eq!(guest.send(LIST, all).await["3"][0]["1"]["1"], id);

    let lower = json!({"email": "guest@example.com", "role": "viewer"});
    let lower = user.rest("POST /spaces/user/invitations", lower).await;
    guest
        .send(ACCEPT, json!({"1": lower.expect(201)["id"]}))
        .await;
    let projects = async || column(&guest.ask("projects GET /v0").await, "2");
    assert_eq!(projects().await, ["default", "user.default"]);

    user.ask(&format!(
        "spaces DELETE /v0/{space}/admins/guest@example.com"
    ))
    .await;
    guest.send(ACCEPT, accept).await;
    assert_eq!(projects().await, ["default"]);
}

async fn a_share_is_sealed_and_shown_after_acceptance(engine: Engine) {
    let world = World::new(engine).await;
    let (user, _, project) = world.enrolled("user@example.com").await;
    let (guest, ..) = world.enrolled("guest@example.com").await;
    let (ids, ticket) = ([1, 2, 3].map(identifier), "the-ticket-of-the-share");
    let mut order = json!({
        "2": project, "3": "guest@example.com", "4": ids[0], "5": "/service/p", "6": ids[1],
        "7": "/service/a", "8": ids[2], "9": "/service/n", "10": ticket,
    });
    let share = format!("{INVITE}/service");
    let id = text(&user.send(&share, order.clone()).await["1"]);
    assert!(!world.app.site.database.reveals(ticket.as_bytes()).await);
    order["10"] = "t".repeat(9000).into();
    user.is_refused(&share, order, 400, "bytes").await;

    let (show, rest) = (format!("{LIST}/{id}"), format!("GET /invitations/{id}"));
    assert_eq!(guest.ask(&show).await["2"], NONE);
    guest.send(ACCEPT, json!({ "1": id })).await;
    assert_eq!(
        guest.ask(&show).await["2"],
        json!({"1": ids[0], "2": "/service/p", "3": ids[1], "4": "/service/a", "5": ids[2], "6": "/service/n", "7": ticket})
    );
    assert_eq!(
        guest.rest(&rest, NONE).await.expect(200)["share"]["ticket"],
        ticket
    );
    assert_eq!(user.rest(&rest, NONE).await.expect(200)["share"], NONE);
    guest
        .rest(&format!("GET /projects/{project}"), NONE)
        .await
        .expect(404);
}

async fn an_invitation_ends_with_its_time_its_sender_or_a_revocation(engine: Engine) {
    let world = World::new(engine).await;
    let owner = world.signed_in("admin@localhost").await;
    let sender = world.signed_in("sender@example.com").await;
    let guest = world.signed_in("guest@example.com").await;
    let role = "/projects/default/roles/sender@example.com";
    owner
        .rest(&format!("PUT {role}"), json!({"role": "admin"}))
        .await
        .expect(200);
    let invite = async |seconds: u64| {
        let order = json!({"email": "guest@example.com", "role": "viewer", "expires_in": seconds});
        sender
            .rest("POST /projects/default/invitations", order)
            .await
    };
    for seconds in [0, u64::MAX] {
        invite(seconds)
            .await
            .expect_problem(400, Some("expires_in"), "365 days");
    }
    let mut ids = Vec::new();
    for seconds in [1, 60, 60, 60] {
        ids.push(text(&invite(seconds).await.expect(201)["id"]));
    }
    let accept = async |id: &str| {
        guest
            .rest(&format!("POST /invitations/{id}/accept"), NONE)
            .await
    };

    world.app.site.config.clock.advance(Duration::from_secs(1));
    accept(&ids[0]).await.expect_problem(409, None, "expired");
    world
        .app
        .delete(&format!("/invitations/{}", ids[1]))
        .await
        .expect(204);
    accept(&ids[1]).await.expect(404);
    guest.rest("GET /projects/default", NONE).await.expect(404);
    accept(&ids[2]).await.expect(200);
    guest.rest("GET /projects/default", NONE).await.expect(200);
    world.app.delete(role).await.expect(204);
    accept(&ids[3])
        .await
        .expect_problem(409, None, "no longer an admin");
    let listed = json!(world.app.items("/invitations").await);
    assert_eq!(column(&listed, "state"), ["pending", "accepted", "expired"]);
}
