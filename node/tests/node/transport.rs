use std::time::Duration;

use strop_node::api::{self, Failure, Method, Request, Response, Status};
use strop_node::routing::{Incoming, Message, Port, Route, Services, Worker, echo, spawn_worker};
use strop_node::{Error, tcp};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

#[tokio::test]
async fn a_worker_keeps_state_and_order_past_a_full_mailbox() {
    struct Counter(u32);
    impl Worker for Counter {
        async fn handle(&mut self, incoming: Incoming) {
            self.0 += 1;
            incoming
                .reply([&self.0.to_be_bytes()[..], &incoming.payload[..4]].concat())
                .await;
        }
    }
    let listener = listen(Services::new().with("counter", spawn_worker(Counter(0)))).await;
    let link = dial(&listener).await;
    let mut port = Port::open(&link);
    for number in 1..=200u32 {
        port.send(["counter"], number.to_be_bytes().repeat(10_000))
            .await
            .unwrap();
    }
    for number in 1..=200u32 {
        assert_eq!(
            *soon(port.receive()).await.unwrap().payload,
            number.to_be_bytes().repeat(2)
        );
    }
}

#[tokio::test]
async fn unknown_addresses_and_empty_routes_leave_the_connection_open() {
    let listener = listen(Services::new().with("echo", echo())).await;
    let link = dial(&listener).await;
    let mut port = Port::open(&link);
    port.send(["nobody"], "lost").await.unwrap();
    port.send(Route::new(), "keepalive").await.unwrap();
    port.send(["echo"], "found").await.unwrap();
    let reply = soon(port.receive()).await.unwrap();
    assert_eq!(
        (&*reply.payload, reply.return_route),
        (&b"found"[..], ["echo"].into())
    );
}

#[tokio::test]
async fn malformed_streams_are_closed_and_harm_no_other_connection() {
    let listener = listen(Services::new().with("echo", echo())).await;
    let bystander = dial(&listener).await;
    let streams: [&[u8]; 5] = [
        b"GET / HTTP/1.1\r\n\r\n",
        &[1, 0, 0, 0, 0],
        &[1, 0xff, 0xff, 0xff, 0xff],
        &[1, 0, 2, 0, 0],
        &[1, 0, 0, 0, 2, 0x83, 0x80],
    ];
    for stream in streams {
        let mut socket = TcpStream::connect(listener.local_address()).await.unwrap();
        socket.write_all(stream).await.unwrap();
        let mut answer = Vec::new();
        soon(socket.read_to_end(&mut answer)).await.unwrap();
        assert_eq!(answer, [1], "only the version byte");
    }
    assert_eq!(
        ask(&bystander, ["echo"], b"still here").await.unwrap(),
        b"still here"
    );
}

#[tokio::test]
async fn connections_without_a_channel_or_without_traffic_are_closed() {
    let world = World::new();
    let mut limits = tcp::Limits::default();
    (limits.channel_deadline, limits.idle_timeout) =
        (Duration::from_secs(2), Duration::from_millis(100));
    let services = Services::new().with("api", world.stranger().listener(Services::new()));
    let listener = tcp::Listener::serve(
        TcpListener::bind("127.0.0.1:0").await.unwrap(),
        services,
        limits,
    )
    .unwrap();
    let (plain, idle) = (
        dial(&listener).await,
        connect(&world.stranger(), &listener, Services::new()).await,
    );
    assert_eq!(
        soon(async { tokio::join!(plain.closed(), idle.closed()) }).await,
        (None, None)
    );
}

#[tokio::test]
async fn dropping_a_listener_ends_its_connections() {
    let listener = listen(Services::new().with("echo", echo())).await;
    let link = dial(&listener).await;
    ask(&link, ["echo"], b"").await.unwrap();
    let mut port = Port::open(&link);
    drop(listener);
    assert_eq!(soon(port.receive()).await.unwrap_err(), Error::Closed);
    assert_eq!(
        link.send(Message::new(["echo"], Route::new(), ""))
            .unwrap_err(),
        Error::Closed
    );
}

#[tokio::test]
async fn a_sender_is_slowed_when_its_peer_does_not_read() {
    let frozen = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let link = tcp::connect(&frozen.local_addr().unwrap().into(), Services::new())
        .await
        .unwrap();
    let send = || {
        link.send(Message::new(["sink"], Route::new(), vec![0; 64 << 10]))
            .unwrap()
    };
    let flow = std::iter::repeat_with(send)
        .take(1000)
        .find(|flow| !flow.is_ready())
        .expect("64 MB were queued");

    let (mut reader, _) = frozen.accept().await.unwrap();
    tokio::spawn(async move { tokio::io::copy(&mut reader, &mut tokio::io::sink()).await });
    soon(flow).await;
}

#[tokio::test]
async fn a_service_answers_requests_and_refuses_what_is_none() {
    let doubler = api::service(|_, request: Request| async move {
        match (request.method(), &request.segments()[..]) {
            (Method::Post, ["double"]) => Ok(Response::new(&(request.body::<u32>()? * 2))),
            _ => Err(request.unknown_endpoint()),
        }
    });
    let listener = listen(Services::new().with("math", doubler)).await;
    let link = dial(&listener).await;
    let call = |request| api::call(&link, ["math"], request);
    assert_eq!(
        call(Request::new(Method::Post, "/double").with_body(&21))
            .await
            .unwrap()
            .body(),
        Ok(42)
    );
    let unknown = Failure::new(Status::BadRequest, "this service has no GET /half");
    assert_eq!(
        call(Request::new(Method::Get, "/half")).await,
        Err(unknown.into())
    );
    let wrong_body = call(Request::new(Method::Post, "double").with_body(&"text")).await;
    assert!(
        matches!(wrong_body, Err(Error::Failed(failure)) if failure.status() == Status::BadRequest)
    );
    assert!(
        ask(&link, ["math"], b"\xff")
            .await
            .unwrap()
            .ends_with(b"the message is not a request")
    );
}
