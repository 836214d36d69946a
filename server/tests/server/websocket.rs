//! Nodes on the HTTP port.

use std::net::SocketAddr;

use reqwest::Method;
use serde_json::json;
use strop_node::dial::{Dialer, Transport};
use strop_node::member::{JoinError, Member};
use strop_node::routing::Port;
use strop_node::ticket::{Ticket, TicketError};
use strop_store::testing::Engine;
use tokio::net::{TcpListener, TcpSocket};

use crate::app::{MEMBERS, Reply, Site, TestApp, soon};

async fn behind_a_firewall(http: &str, blocked: SocketAddr) -> TestApp {
    let mut site = Site::new(Engine::Sqlite).await;
    site.config.http = http.parse().unwrap();
    site.config.public_address = Some(blocked.into());
    site.start().await
}

async fn join(app: &TestApp, transport: Transport) -> Result<Member, JoinError> {
    let builder = Member::builder().ticket(app.ticket(json!({})).await);
    let builder = builder.dialer(Dialer::default().with_transport(transport));
    builder.clock(app.site.config.clock.clone()).join().await
}

#[tokio::test]
async fn nodes_fall_back_when_the_port_refuses_and_are_cut_like_any_other() {
    let refusing = TcpSocket::new_v6().unwrap();
    refusing.bind("[::1]:0".parse().unwrap()).unwrap();
    let app = behind_a_firewall("[::1]:0", refusing.local_addr().unwrap()).await;
    let said = join(&app, Transport::Tcp).await.unwrap_err().to_string();
    assert!(said.contains("connection refused"), "{said}");

    let (owner, visitor) = (app.member().await, app.member().await);
    let relay = owner.relay("db");
    let registration = soon(relay.status().connected()).await.unwrap();
    let channel = visitor.connect_via("db").await.unwrap();
    assert_eq!(registration.remote_address(), app.server.http_address());
    // Far more than one WebSocket message, and than the sockets' buffers.
    let data: Vec<u8> = (0..3_000_000u32).map(|index| (index % 251) as u8).collect();
    let mut port = Port::open(&channel);
    port.send(["echo"], &data[..]).await.unwrap();
    assert!(*soon(port.receive()).await.unwrap().payload == *data);

    app.delete(&format!("{MEMBERS}/{}", visitor.identifier()))
        .await
        .expect(204);
    let reason = soon(channel.closed()).await.unwrap().to_string();
    assert!(reason.contains("no longer, a member"), "{reason}");

    let ticket = app.ticket(json!({})).await;
    app.stop().await;
    soon(registration.closed()).await;
    let said = Member::builder()
        .ticket(ticket)
        .join()
        .await
        .unwrap_err()
        .to_string();
    assert!(said.contains("refused; nor to ws://[::1]:"), "{said}");
}

#[tokio::test]
async fn nodes_fall_back_when_the_port_swallows_their_bytes() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let app = behind_a_firewall("127.0.0.1:0", silent.local_addr().unwrap()).await;
    let link = app.member().await.connect_to_project().await.unwrap();
    assert_eq!(link.remote_address(), app.server.http_address());
}

#[tokio::test]
async fn a_draining_server_asks_its_websockets_to_move() {
    let app = TestApp::new(Engine::Sqlite).await;
    let member = join(&app, Transport::WebSocket).await.unwrap();
    let link = member.connect_to_project().await.unwrap();
    assert_eq!(link.remote_address(), app.server.http_address());
    app.server.drain().await;
    soon(link.asked_to_move()).await;
    let said = member.connect_to_project().await.unwrap_err().to_string();
    assert!(said.contains("503"), "{said}");
}

#[tokio::test]
async fn tickets_name_a_url_only_where_it_can_work_and_show_when_it_is_cut() {
    let elsewhere = "127.0.0.2:4000".parse().unwrap();
    let app = behind_a_firewall("127.0.0.1:0", elsewhere).await;
    assert_eq!(
        join(&app, Transport::WebSocket).await.unwrap_err(),
        JoinError::NeedsUrl
    );

    let mut site = app.stop().await;
    site.config.public_url = Some("https://strop.test/base".parse().unwrap());
    let app = site.start().await;
    let url = "wss://strop.test/base/websocket";
    assert_eq!(app.get("/endpoints").await.expect(200)["websocket"], url);
    let text = app.ticket(json!({})).await.to_text();
    assert_eq!(text.split(',').nth(7), Some(url));
    for missing in 1..url.len() {
        assert_eq!(
            text[..text.len() - missing].parse::<Ticket>(),
            Err(TicketError::CutOff)
        );
    }
    assert_eq!(
        format!("{text}\n{text}").parse::<Ticket>(),
        Err(TicketError::TrailingText)
    );
}

#[tokio::test]
async fn plain_requests_and_browsers_are_refused() {
    let app = TestApp::new(Engine::Sqlite).await;
    let request = || app.client.request(Method::GET, app.url("/websocket"));
    Reply::to(request())
        .await
        .expect_problem(426, None, "strop.v1");
    let headers = [
        ("connection", "keep-alive, Upgrade"),
        ("upgrade", "websocket"),
        ("sec-websocket-version", "13"),
        ("sec-websocket-protocol", "strop.v1"),
        ("sec-websocket-key", "MDEyMzQ1Njc4OWFiY2RlZg=="),
        ("origin", "https://page.test"),
    ];
    let request = headers
        .into_iter()
        .fold(request(), |request, (name, value)| {
            request.header(name, value)
        });
    Reply::to(request)
        .await
        .expect_problem(403, None, "browsers");
}
