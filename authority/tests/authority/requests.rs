//! Paths, bodies and attributes, good and bad.

use strop_node::api::Status::BadRequest;
use strop_node::api::{Method, Request};
use strop_node::routing::Port;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::rig::{Addition, Code, Order, Rig, assert_refused, attributes, post};

on_both_engines!(
    aliases_work,
    malformed_requests_get_400_and_change_nothing,
    bad_attributes_are_refused,
    strangers_may_echo_and_send_telemetry
);

async fn aliases_work(engine: Engine) {
    let rig = Rig::new(engine).await;
    // {1: {"db": "x"}, 2: null, 9: true}: an optional that is null, and a key from a newer client.
    let order = post("/tokens").with_raw_body(hex::decode("a301a1626462617802f609f5").unwrap());
    let code: Code = rig
        .call(&rig.admin, "enrollment_token_issuer", order)
        .await
        .unwrap()
        .body()
        .unwrap();
    let client = rig.stranger();
    rig.call(
        &client,
        "enrollment_token_acceptor",
        post("/credential").with_body(&code),
    )
    .await
    .unwrap();
    rig.call(&client, "credential_issuer", post("credential"))
        .await
        .unwrap();
    assert_eq!(
        rig.stored(&client).await.unwrap().attributes,
        attributes(&[("db", "x")])
    );

    let addition = post("/members").with_body(&Addition(rig.stranger().id(), attributes(&[])));
    rig.call(&rig.admin, "direct_authenticator", addition)
        .await
        .unwrap();
    assert_eq!(rig.member_count().await, 2);
}

async fn malformed_requests_get_400_and_change_nothing(engine: Engine) {
    let rig = Rig::new(engine).await;
    let member = rig.member(&[]).await;
    for service in [
        "enrollment_token_issuer",
        "enrollment_token_acceptor",
        "direct_authenticator",
    ] {
        for body in [
            "",
            "ff",
            "a0",
            "a101",
            "a10141aa",
            "a101a1616101",
            "a101bb7fffffffffffffff",
        ] {
            let request = post("/").with_raw_body(hex::decode(body).unwrap());
            assert_refused(
                rig.call(&rig.admin, service, request).await,
                BadRequest,
                "malformed",
            );
        }
    }
    for service in [
        "enrollment_token_issuer",
        "enrollment_token_acceptor",
        "direct_authenticator",
        "credential_issuer",
    ] {
        for request in [post("/elsewhere"), Request::new(Method::Patch, "/")] {
            assert_refused(
                rig.call(&rig.admin, service, request).await,
                BadRequest,
                "has no",
            );
        }
    }
    for path in ["/", "/members/", "/I00", &format!("/{}0", member.id())] {
        assert_refused(
            rig.manage(&rig.admin, Method::Delete, path).await,
            BadRequest,
            "identifier",
        );
    }
    assert_eq!((rig.member_count().await, rig.tickets().await), (1, vec![]));
}

async fn bad_attributes_are_refused(engine: Engine) {
    let rig = Rig::new(engine).await;
    let names: Vec<String> = (0..65).map(|number| format!("a{number}")).collect();
    let long = "x".repeat(1025);
    for (pairs, words) in [
        (vec![("identifier", "I00")], "reserved"),
        (vec![("has_credential", "true")], "reserved"),
        (vec![("", "x")], "1 to 128"),
        (vec![(&long[..129], "x")], "1 to 128"),
        (vec![("a", &long)], "1024"),
        (
            names.iter().map(|name| (name.as_str(), "x")).collect(),
            "limit is 64",
        ),
        (
            names[..8]
                .iter()
                .map(|name| (name.as_str(), &long[..1024]))
                .collect(),
            "limit is 8192",
        ),
    ] {
        assert_refused(
            rig.issue(&rig.admin, Order::with(&pairs)).await,
            BadRequest,
            words,
        );
        assert_refused(
            rig.add(&rig.admin, rig.stranger().id(), &pairs).await,
            BadRequest,
            words,
        );
    }
    assert_eq!((rig.member_count().await, rig.tickets().await), (0, vec![]));
}

async fn strangers_may_echo_and_send_telemetry(engine: Engine) {
    let rig = Rig::new(engine).await;
    let stranger = rig.stranger();
    rig.call(
        &stranger,
        "grpc_forwarder",
        post("/").with_raw_body(vec![0; 1000]),
    )
    .await
    .unwrap();

    let channel = rig.connect(&stranger).await;
    let mut port = Port::open(&channel);
    port.send(["echo"], b"hello".to_vec()).await.unwrap();
    assert_eq!(&*port.receive().await.unwrap().payload, b"hello");
}
