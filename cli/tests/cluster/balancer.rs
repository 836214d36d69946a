//! HAProxy with the configuration that we ship, and the name server in which it finds the servers.

use std::net::Ipv4Addr;
use std::process::Stdio;

use tokio::net::UdpSocket;
use tokio::process::{Child, Command};

/// HAProxy on 127.0.0.1, for servers that have the same two ports at `servers`.
pub(crate) async fn start(node_port: &str, http_port: &str, servers: Vec<Ipv4Addr>) -> Child {
    let names = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let dns = names.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        let mut query = [0; 1500];
        while let Ok((length, from)) = names.recv_from(&mut query).await {
            let _ = names
                .send_to(&answer(&query[..length], &servers), from)
                .await;
        }
    });
    let variables = [
        ("STROP_BIND", "127.0.0.1"),
        ("STROP_NODE_PORT", node_port),
        ("STROP_HTTP_PORT", http_port),
        ("STROP_SERVERS", "strop.test"),
        ("STROP_DNS", &dns),
    ];
    let mut haproxy = Command::new(std::env::var("HAPROXY").expect("scripts/interop sets HAPROXY"));
    haproxy
        .args(["-db", "-q", "-n", "500", "-f", "../deploy/haproxy.cfg"])
        .envs(variables)
        .stdout(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .unwrap()
}

/// Answers any question for IPv4 addresses with `addresses` (RFC 1035, section 4).
fn answer(query: &[u8], addresses: &[Ipv4Addr]) -> Vec<u8> {
    let name_length = query[12..].iter().position(|byte| *byte == 0).unwrap() + 1;
    let question = &query[12..12 + name_length + 4];
    let addresses = if question[name_length..][..2] == [0, 1] {
        addresses
    } else {
        &[]
    };
    let mut answer = [
        &query[..2],
        &[0x85, 0x80, 0, 1, 0, addresses.len() as u8, 0, 0, 0, 0],
        question,
    ]
    .concat();
    for address in addresses {
        answer.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 1, 0, 4]);
        answer.extend(address.octets());
    }
    answer
}
