//! HTTPS at inlets, as curl sees it, and TLS from an outlet to nginx.

use std::process::Output;

use tokio::process::Command;

use crate::outside::{nginx, until, words, write_certificates};
use crate::portals::Kind;
use crate::process::Machine;
use crate::traffic::free_port;

async fn curl(machine: &Machine, authority: &str, url: &str) -> Output {
    let mut command = Command::new("curl");
    command.args([
        "-sSf",
        "-m",
        "10",
        "--noproxy",
        "*",
        "--cacert",
        authority,
        url,
    ]);
    command
        .current_dir(machine.0.path())
        .output()
        .await
        .unwrap()
}

#[tokio::test]
async fn inlets_serve_https_that_curl_verifies_and_outlets_speak_tls() {
    let (machine, target) = (Machine::new(), free_port());
    write_certificates(&machine);
    let page = "0123456789".repeat(500_000);
    machine.write("page.txt", &page);
    let _nginx = nginx(&machine, &target, "root .;").await;
    let _server = machine.serve(&[]).await;
    let outlet = async |relay: &str, rest: &str| {
        let ticket = machine.ticket(&["--relay", relay]).await;
        let line = format!(
            "outlet --to tls://127.0.0.1:{target} --relay {relay} --ticket {ticket} {rest}"
        );
        let mut outlet = machine.start(&words(&line));
        outlet.wait_for("is connected").await;
        outlet
    };
    let _outlet = outlet("web", "--tls-ca ca.pem").await;

    for (settings, trusted, other) in [
        ("", "project.pem", "ca.pem"),
        (
            "--certificate cert.pem --key key.pem",
            "ca.pem",
            "project.pem",
        ),
    ] {
        machine
            .run(&words(&format!("addon set tls {settings}")))
            .await;
        if settings.is_empty() {
            machine.write("project.pem", machine.run(&["addon", "certificate"]).await);
        }
        for kind in [Kind::Strop, Kind::Stock] {
            let port = free_port();
            let configuration =
                format!("tcp-inlet:\n  from: 127.0.0.1:{port}\n  via: web\n  tls: true");
            let _inlet = kind.start(&machine, &["--tls"], &configuration).await;
            let url = format!("https://localhost:{port}/page.txt");
            until(async || curl(&machine, trusted, &url).await.status.success()).await;
            let by_address = curl(&machine, trusted, &url.replace("localhost", "127.0.0.1")).await;
            assert!(
                by_address.stdout == page.as_bytes(),
                "{kind:?}: {:?}",
                by_address.status
            );
            assert_eq!(
                curl(&machine, other, &url).await.status.code(),
                Some(60),
                "{kind:?}"
            );
        }
    }

    let mut misnamed = outlet("other", "--tls-ca ca.pem --tls-name db.test").await;
    let ticket = machine.ticket(&["--tls"]).await;
    let mut inlet = machine.start(&words(&format!(
        "inlet --from 0 --tls --via other --ticket {ticket}"
    )));
    let url = format!("https://localhost:{}/page.txt", inlet.inlet_port().await);
    inlet.wait_for("is connected").await;
    assert!(!curl(&machine, "ca.pem", &url).await.status.success());
    misnamed.wait_for("not valid for name").await;
}
