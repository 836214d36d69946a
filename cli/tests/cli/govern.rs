use serde_json::{Value, json};

use crate::process::{Machine, assert_has, soon};
use crate::traffic::{Echo, until_echoing};

#[tokio::test]
async fn a_member_is_found_changed_shut_out_and_banned() {
    let (machine, echo) = (Machine::new(), Echo::start().await);
    let _server = machine.serve(&[]).await;
    let run = async |line: &str| machine.run(&Vec::from_iter(line.split(' '))).await;
    let fail = async |line: &str| machine.fail(&Vec::from_iter(line.split(' '))).await;
    let json = async |line: &str| machine.json(&Vec::from_iter(line.split(' '))).await;

    let ticket = run("ticket create --relay db").await;
    let _outlet = machine.start(&[
        "outlet", "--to", &echo.port, "--relay", "db", "--ticket", &ticket,
    ]);
    let ticket = run("ticket create --label laptop --attribute app --member-expires-in 1d").await;
    let mut inlet = machine.start(&["inlet", "--from", "0", "--via", "db", "--ticket", &ticket]);
    let _stream = until_echoing(&inlet.inlet_port().await).await;

    let found = json("member list --search LAP --attribute app").await;
    let id = found[0]["identifier"].as_str().unwrap();
    assert!(found[0]["expires_at"].is_string() && found[1].is_null());
    assert_has(&run("member list").await, "laptop  online");
    assert_has(&run("relay pairings db").await, id);
    let ticket = json("ticket list --state spent").await[0]["id"].clone();
    assert_has(
        &run(&format!("ticket label {} old", ticket.as_str().unwrap())).await,
        "old",
    );

    assert_has(&run("policy preview --allow app").await, id);
    assert_has(&fail("policy preview --allow a&b").await, "at character 2");
    assert_has(
        &run(&format!("policy check {id} db")).await,
        "open to every member",
    );
    run("policy set d* --allow ops").await;
    assert_has(&run("policy list").await, "ops");
    inlet.wait_for("does not admit this member").await;
    let check = machine
        .command(["policy", "check", id, "db"])
        .output()
        .await
        .unwrap();
    assert_eq!(check.status.code(), Some(1));
    assert_has(
        &String::from_utf8(check.stderr).unwrap(),
        "no attribute `ops`",
    );
    soon(async {
        while !run(&format!("refusal list --identifier {id}"))
            .await
            .contains("strop policy set")
        {}
    })
    .await;

    let changed = json(&format!(
        "member update {id} --attribute ops --remove-attribute app --no-expiry"
    ))
    .await;
    assert_eq!(
        (
            &changed["name"],
            &changed["attributes"],
            &changed["expires_at"]
        ),
        (&json!("laptop"), &json!({"ops": "true"}), &Value::Null)
    );
    assert_has(
        &fail(&format!("member update {id}")).await,
        "say what to change",
    );
    run(&format!("policy check {id} db")).await;

    for destructive in [
        &format!("ban add {id} --reason lost"),
        "policy delete d*",
        "relay evict db",
    ] {
        assert_has(&fail(destructive).await, "add --yes");
        run(&format!("{destructive} --yes")).await;
    }
    inlet.wait_for("banned").await;
    assert_has(&run("ban list").await, "lost");
    run(&format!("ban lift {id} --yes")).await;
    assert_eq!(
        (json("ban list").await, json("policy list").await),
        (json!([]), json!([]))
    );
}
