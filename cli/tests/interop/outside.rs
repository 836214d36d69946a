//! Other people's programs, on loopback, and certificates for them.

use std::process::Stdio;
use std::time::Duration;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio::process::{Child, Command};

use crate::process::{Machine, soon};
use crate::traffic::connect;

/// Writes `ca.pem`, and `cert.pem` and `key.pem` for `localhost` and 127.0.0.1. Returns their folder.
pub(crate) fn write_certificates(machine: &Machine) -> String {
    let new_key = || KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
        .distinguished_name
        .push(DnType::CommonName, "Test authority");
    let (authority, key) = (
        CertifiedIssuer::self_signed(params, new_key()).unwrap(),
        new_key(),
    );
    let leaf = CertificateParams::new(["localhost", "127.0.0.1"].map(String::from)).unwrap();
    machine.write("ca.pem", authority.pem());
    machine.write("cert.pem", leaf.signed_by(&key, &authority).unwrap().pem());
    machine.write("key.pem", key.serialize_pem());
    machine.0.path().display().to_string()
}

/// Starts a program in the machine's folder, and waits until it listens on `port`.
pub(crate) async fn listening(machine: &Machine, line: &str, port: &str) -> Child {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    command
        .args(words)
        .current_dir(machine.0.path())
        .kill_on_drop(true);
    let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
    let child = child.expect("scripts/interop installs it");
    until(async || connect(port).await.is_ok()).await;
    child
}

/// nginx, which serves HTTPS on `port` with the machine's certificate, and does as `location` says.
pub(crate) async fn nginx(machine: &Machine, port: &str, location: &str) -> Child {
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let folders = folders
        .map(|kind| format!("{kind}_temp_path temp;"))
        .concat();
    machine.write(
        "nginx.conf",
        format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
             http {{ access_log off; {folders}
                 server {{ listen 127.0.0.1:{port} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem;
                     location / {{ {location} }} }} }}"
        ),
    );
    let folder = machine.0.path().display();
    listening(
        machine,
        &format!("nginx -e stderr -p {folder} -c nginx.conf"),
        port,
    )
    .await
}

pub(crate) async fn until(condition: impl AsyncFn() -> bool) {
    soon(async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    })
    .await;
}

/// Splits a command line at its spaces.
pub(crate) fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}
