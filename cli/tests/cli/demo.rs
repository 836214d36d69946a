//! `strop demo`.

use std::process::Stdio;

use reqwest::header::{COOKIE, LOCATION, SET_COOKIE};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use crate::process::{Machine, assert_has, soon};

/// With its temporary folder in the home folder, where a test can see what is left.
fn demo(machine: &Machine, arguments: &[&str]) -> Command {
    let mut command = machine.command([&["demo"], arguments].concat());
    command.env("TMPDIR", machine.0.path());
    command
}

fn files(machine: &Machine) -> usize {
    machine.0.path().read_dir().unwrap().count()
}

#[tokio::test]
async fn the_check_gets_the_page_and_a_refusal_and_leaves_nothing() {
    let machine = Machine::new();
    let output = soon(demo(&machine, &["--check"]).output()).await.unwrap();
    assert!(output.status.success(), "{output:?}");
    let said = String::from_utf8(output.stdout).unwrap();
    assert_has(&said, "bytes through the portal");
    assert_has(&said, "was refused: the policy of 'outlet'");
    assert_eq!(files(&machine), 0);
}

#[tokio::test]
async fn the_links_work_until_a_signal_ends_it() {
    let client = strop_server::http_client::builder(&"http://127.0.0.1".parse().unwrap());
    let client = client.build().unwrap();
    for signal in [rustix::process::Signal::INT, rustix::process::Signal::HUP] {
        let machine = Machine::new();
        let mut command = demo(&machine, &["--output", "json"]);
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let line = soon(lines.next_line()).await.unwrap().unwrap();
        let printed: Value = serde_json::from_str(&line).unwrap();
        let [portal, console, data_dir] =
            ["portal", "console", "data_dir"].map(|key| printed[key].as_str().unwrap());

        let page = client
            .get(portal)
            .send()
            .await
            .unwrap()
            .text()
            .await
            .unwrap();
        assert_has(&page, "This page came through a portal");

        let guess = client
            .get(console.rsplit_once('/').unwrap().0)
            .send()
            .await
            .unwrap();
        assert_eq!(guess.status(), 404);
        let entry = client.get(console).send().await.unwrap();
        let [cookie, server] =
            [SET_COOKIE, LOCATION].map(|name| entry.headers()[name].to_str().unwrap());
        let me = client
            .get(format!("{server}api/v1/me"))
            .header(COOKIE, cookie.split(';').next().unwrap());
        assert_has(
            &me.send().await.unwrap().text().await.unwrap(),
            "admin@localhost",
        );

        let relays = machine
            .json(&["relay", "list", "--data-dir", data_dir])
            .await;
        assert_eq!(
            (&relays[0]["name"], &relays[0]["pairings"]),
            (&"web".into(), &1.into())
        );

        assert_eq!(files(&machine), 1);
        let id = rustix::process::Pid::from_raw(child.id().unwrap() as i32).unwrap();
        rustix::process::kill_process(id, signal).unwrap();
        assert!(soon(child.wait()).await.unwrap().success());
        assert_eq!(files(&machine), 0);
    }
}
