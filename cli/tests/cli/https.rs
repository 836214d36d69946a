use crate::process::{Machine, Running, assert_has, soon};
use crate::traffic::free_port;

fn write_certificate(machine: &Machine) {
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    machine.write("cert.pem", made.cert.pem());
    machine.write("key.pem", made.signing_key.serialize_pem());
}

#[tokio::test]
async fn management_commands_work_over_https_and_beside_it() {
    let (machine, port) = (Machine::new(), free_port());
    write_certificate(&machine);
    machine.write("strop.toml", "tls-cert = 'cert.pem'\ntls-key = 'key.pem'");
    let _server = Running::server(machine.command([
        "serve",
        "--listen",
        "0",
        "--http",
        &port,
        "--config",
        "strop.toml",
    ]))
    .await;
    machine.ticket(&[]).await;

    let (url, token) = (
        format!("https://localhost:{port}"),
        machine.read("strop/admin.token"),
    );
    let list = |url| {
        [
            "ticket",
            "list",
            "--output",
            "json",
            "--url",
            url,
            "--token",
            token.trim(),
        ]
    };
    let trusting = soon(
        machine
            .command(list(&url))
            .env("SSL_CERT_FILE", "cert.pem")
            .output(),
    )
    .await
    .unwrap();
    assert_has(
        &String::from_utf8_lossy(&[trusting.stdout, trusting.stderr].concat()),
        "\"active\"",
    );

    let other = Machine::new();
    write_certificate(&other);
    let mut distrusting = other.command(list(&url));
    distrusting.env("SSL_CERT_FILE", "cert.pem");
    Running::start(distrusting).wait_for("is not trusted").await;
    assert_has(
        &machine.fail(&list(&url.replace("https", "http"))).await,
        "this server speaks HTTPS",
    );
}

#[tokio::test]
async fn plain_http_beyond_loopback_gets_a_warning() {
    let machine = Machine::new();
    write_certificate(&machine);
    for (arguments, is_exposed) in [
        (&["--http", "0.0.0.0:0"][..], true),
        (&["--http", "127.0.0.1:0"], false),
        (
            &[
                "--http",
                "0.0.0.0:0",
                "--tls-cert",
                "cert.pem",
                "--tls-key",
                "key.pem",
            ],
            false,
        ),
    ] {
        let server =
            Running::server(machine.command([&["serve", "--listen", "0"], arguments].concat()))
                .await;
        assert_eq!(
            server.said.contains("plain HTTP beyond loopback"),
            is_exposed,
            "{}",
            server.said
        );
        server.stop("INT").await;
    }
}

#[tokio::test]
async fn a_server_whose_acme_authority_is_down_says_so_and_serves_nodes() {
    let machine = Machine::new();
    write_certificate(&machine);
    let acme = [
        "--acme",
        "https://127.0.0.1:1/dir",
        "--acme-root",
        "cert.pem",
        "--public-url",
        "https://localhost",
    ];
    let mut server = machine.serve(&acme).await;
    if !server.said.contains("cannot get a certificate") {
        server
            .wait_for("cannot get a certificate for localhost")
            .await;
    }
    assert_has(&server.said, "Connection refused");
    let ticket = machine.ticket(&["--relay", "default"]).await;
    machine
        .start(&["outlet", "--to", "1", "--ticket", &ticket])
        .wait_for("is connected")
        .await;
}
