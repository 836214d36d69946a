//! The programs in `ledger/examples`.

#[path = "../../../../ledger/examples/game.rs"]
#[expect(dead_code, reason = "its `main` is for people")]
mod game;
#[path = "../../../../ledger/examples/lamp.rs"]
#[expect(dead_code, reason = "its `main` is for people")]
mod lamp;

use std::process::Stdio;
use std::sync::Arc;

use serde_json::json;
use strop_node::identity::{Identity, KeyType};
use strop_node::member::Member;
use strop_node::vault::MemoryVault;
use strop_store::testing::Engine;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;
use tokio::sync::mpsc::unbounded_channel;

use super::post;
use crate::app::{START, TestApp, soon};

#[tokio::test]
async fn a_switch_a_lamp_and_a_logger() {
    let app = TestApp::new(Engine::Sqlite).await;
    let (switch, bulb, logger) = (app.member().await, app.member().await, app.member().await);
    let flip = async |states: &[&str]| {
        let states: Vec<_> = states.iter().map(ToString::to_string).collect();
        lamp::run(&switch, "switch", &states, drop).await.unwrap();
    };
    let ((shine, mut light), (write, mut log)) = (unbounded_channel(), unbounded_channel());
    flip(&["on", "off", "on"]).await;
    let story = async {
        assert_eq!(light.recv().await, Some("the lamp is lit".to_owned()));
        flip(&["off"]).await;
        assert_eq!(light.recv().await, Some("the lamp is dark".to_owned()));
        for state in ["on", "off", "on", "off"] {
            assert_eq!(
                log.recv().await,
                Some(format!(
                    "2027-01-15T08:00:00Z {} switched {state}",
                    switch.identifier()
                ))
            );
        }
    };
    tokio::select! {
        ended = lamp::run(&bulb, "lamp", &[], |line| shine.send(line).unwrap()) => panic!("{ended:?}"),
        ended = lamp::run(&logger, "logger", &[], |line| write.send(line).unwrap()) => panic!("{ended:?}"),
        () = soon(story) => {}
    }
}

#[tokio::test]
async fn a_game_that_its_players_leave_and_resume() {
    let app = TestApp::new(Engine::Sqlite).await;
    let ticket = app.ticket(json!({"usage_count": 2})).await;
    let [x, o] = [(); 2]
        .map(|()| Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, START).unwrap());
    // Each move is made by a new node, which has nothing but its identity.
    let play = async |player: &Identity, square| {
        let builder = Member::builder()
            .identity(player.clone())
            .ticket(ticket.clone());
        let member = builder
            .clock(app.site.config.clock.clone())
            .join()
            .await
            .unwrap();
        soon(game::play(&member, "friday", square))
            .await
            .map_err(|error| error.to_string())
    };
    assert_eq!(play(&x, "5").await.unwrap(), "...\n.X.\n...");
    assert!(play(&o, "5").await.unwrap_err().contains("free square"));
    post(&app, json!({"place": "tictactoe:pub:/friday", "data": "9"}))
        .await
        .expect(201);
    let (waiting, _) = tokio::join!(play(&x, "1"), play(&o, "2"));
    assert_eq!(waiting.unwrap(), "XO.\n.X.\n...");
    play(&o, "3").await.unwrap();
    for player in [&x, &o] {
        assert_eq!(play(player, "9").await.unwrap(), "XOO\n.X.\n..X\nX wins");
    }
}

#[tokio::test]
async fn the_python_client() {
    let app = TestApp::new(Engine::Sqlite).await;
    let mut client = Command::new("python3")
        .args([
            concat!(env!("CARGO_MANIFEST_DIR"), "/../ledger/examples/client.py"),
            "21.5",
        ])
        .envs([
            ("STROP_URL", app.url("")),
            ("STROP_TOKEN", app.token.clone()),
            ("no_proxy", "*".into()),
        ])
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .expect("python3 is installed");
    let mut lines = BufReader::new(client.stdout.take().unwrap()).lines();
    let mut line = async || soon(lines.next_line()).await.unwrap().unwrap();
    assert!(line().await.starts_with("saved "));
    assert_eq!(line().await, "2027-01-15T08:00:00Z 21.5");

    let address = app.server.http_address();
    let mut site = app.stop().await;
    site.config.http = address.into();
    let app = site.start().await;
    post(
        &app,
        json!({"place": "home:pub:/temperature", "data": "22"}),
    )
    .await
    .expect(201);
    assert_eq!(line().await, "2027-01-15T08:00:00Z 22");
}
