//! Networks that allow only HTTPS, only a proxy, or only IPv6.

use crate::outside::{listening, nginx, words, write_certificates};
use crate::portals::Kind;
use crate::process::{Machine, Running, soon};
use crate::traffic::{Echo, fifty_megabytes, free_port, round_trip, until_echoing};

/// The lines that docs/networks.md gives.
const FORWARDING: &str = r#"proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade;
    proxy_set_header Connection "upgrade"; proxy_set_header X-Forwarded-For $remote_addr;"#;

async fn start(machine: &Machine, grants: &str, line: &str, variables: &[(&str, &str)]) -> Running {
    let mut command = machine.command(words(line));
    command.env("STROP_TICKET", machine.ticket(&words(grants)).await);
    command
        .env("SSL_CERT_FILE", "ca.pem")
        .envs(variables.iter().copied());
    Running::start(command)
}

#[tokio::test]
async fn nodes_find_their_way_through_proxies_and_nginx() {
    let (machine, echo) = (Machine::new(), Echo::start().await);
    write_certificates(&machine);
    let [blocked, https, connect, socks] = [(); 4].map(|()| free_port());
    let public =
        format!("--public-address 127.0.0.1:{blocked} --public-url https://localhost:{https}");
    let _server = machine.serve(&words(&public)).await;
    let upstream = machine.read("strop/server.url");
    let _nginx = nginx(
        &machine,
        &https,
        &format!("proxy_pass {}; {FORWARDING}", upstream.trim()),
    )
    .await;
    machine.write("proxy.conf", format!("Listen 127.0.0.1\nPort {connect}\nTimeout 600\nBasicAuth user secret\nConnectPort {https}\n"));
    let mut tinyproxy = listening(&machine, "tinyproxy -d -c proxy.conf", &connect).await;
    let _socks = listening(
        &machine,
        &format!("microsocks -i 127.0.0.1 -p {socks} -u user -P p@ss"),
        &socks,
    )
    .await;

    let by_connect = format!("http://user:secret@127.0.0.1:{connect}");
    let outlet = format!("outlet --to {} --relay db", echo.port);
    let mut outlet = start(
        &machine,
        "--relay db",
        &outlet,
        &[("HTTPS_PROXY", &by_connect)],
    )
    .await;
    outlet
        .wait_for(&format!("using wss://localhost:{https}/websocket"))
        .await;

    let inlet = async |variables: &[(&str, &str)]| {
        start(&machine, "", "inlet --from 0 --via db", variables).await
    };
    let by_socks = format!("socks5h://user:p%40ss@127.0.0.1:{socks}");
    let mut through_socks = inlet(&[("https_proxy", &by_socks)]).await;
    let mut stream = until_echoing(&through_socks.inlet_port().await).await;
    let data = &fifty_megabytes()[..10_000_000];
    assert!(soon(round_trip(&mut stream, data)).await.unwrap() == data);

    for (variable, value, words) in [
        (
            "HTTPS_PROXY",
            by_connect.replace("secret", "wrong"),
            "a user name and a password",
        ),
        (
            "ALL_PROXY",
            by_socks.replace("p%40ss", "wrong"),
            "password auth failure",
        ),
        ("SSL_CERT_FILE", "key.pem".into(), "unknownissuer"),
    ] {
        let said = inlet(&[(variable, &value)]).await.wait_for(words).await;
        assert!(!said.contains("wrong"), "{said}");
    }
    let dead = format!("http://127.0.0.1:{blocked}");
    let mut exempt = inlet(&[("HTTPS_PROXY", &dead), ("NO_PROXY", "other.test,localhost")]).await;
    until_echoing(&exempt.inlet_port().await).await;

    tinyproxy.kill().await.unwrap();
    outlet
        .wait_for(&format!("the proxy 127.0.0.1:{connect} failed"))
        .await;
}

#[tokio::test]
async fn nodes_fall_back_to_the_servers_own_https() {
    let (machine, echo) = (Machine::new(), Echo::start().await);
    write_certificates(&machine);
    let [blocked, https] = [(); 2].map(|()| free_port());
    let line = format!(
        "serve --listen 0 --http {https} --public-address 127.0.0.1:{blocked} --tls-cert cert.pem --tls-key key.pem"
    );
    let _server = Running::server(machine.command(words(&line))).await;
    let line = format!("outlet --to {} --relay db", echo.port);
    let mut outlet = start(&machine, "--relay db", &line, &[]).await;
    outlet
        .wait_for(&format!("using wss://127.0.0.1:{https}/websocket"))
        .await;

    let line = "inlet --from 0 --via db";
    let mut inlet = start(&machine, "", line, &[]).await;
    let mut stream = until_echoing(&inlet.inlet_port().await).await;
    let data = &fifty_megabytes()[..10_000_000];
    assert!(soon(round_trip(&mut stream, data)).await.unwrap() == data);

    let plain = format!("http://127.0.0.1:{https}");
    let mut misled = start(&machine, "", line, &[("STROP_SERVER_URL", &plain)]).await;
    misled.wait_for("may need https://").await;
}

#[tokio::test]
async fn stock_and_strop_nodes_work_over_ipv6() {
    let (machine, echo) = (Machine::new(), Echo::start().await);
    let _server =
        Running::server(machine.command(words("serve --listen [::1]:0 --http [::1]:0"))).await;
    let _stock = Kind::Stock.outlet(&machine, &echo.port).await;
    let (_first, first_port) = Kind::Strop.inlet(&machine, "app").await;
    until_echoing(&first_port).await;

    // Two more portals in a row, which meet at an IPv6 address.
    let line = "inlet --from [::1]:0 --via postgres --transport websocket";
    let mut second = start(&machine, "--attribute app", line, &[]).await;
    let line = format!(
        "outlet --to [::1]:{} --relay again",
        second.inlet_port().await
    );
    let mut outlet = start(&machine, "--relay again", &line, &[]).await;
    outlet.wait_for("is connected").await;
    let port = free_port();
    let configuration = format!("tcp-inlet:\n  from: 127.0.0.1:{port}\n  via: again");
    let _last = Kind::Stock.start(&machine, &[], &configuration).await;
    until_echoing(&port).await;
}
