use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use strop_node::multiaddr::HostPort;
use strop_node::portal::{self, Outlet, PortalOptions};
use strop_node::routing::{OwnedLink, Port, ReasonKind, Services};
use strop_node::tls::Verifier;
use strop_node::{Error, tcp};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

use crate::support::*;

struct Portal {
    world: World,
    channel: OwnedLink,
    options: PortalOptions,
    listener: tcp::Listener,
}

impl Portal {
    /// From a member with `app` to a member with `db`.
    async fn new(target: HostPort, at_outlet: PortalOptions, at_inlet: PortalOptions) -> Self {
        let world = World::new();
        let services = Services::new().with("outlet", Outlet::new("outlet", target, &at_outlet));
        let listener = serve(&world.member(&[("db", "true")]), services).await;
        let channel = connect(
            &world.member(&[("app", "true")]),
            &listener,
            Services::new(),
        )
        .await;
        Self {
            world,
            channel,
            options: at_inlet,
            listener,
        }
    }

    async fn open(target: HostPort) -> Self {
        Self::new(target, allow("app"), allow("db")).await
    }

    async fn client(&self) -> (TcpStream, JoinHandle<Result<(), Error>>) {
        let door = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = TcpStream::connect(door.local_addr().unwrap())
            .await
            .unwrap();
        let (accepted, channel, options) = (
            door.accept().await.unwrap().0,
            self.channel.clone(),
            self.options.clone(),
        );
        (
            client,
            tokio::spawn(
                async move { portal::carry(accepted, &channel, ["outlet"], &options).await },
            ),
        )
    }
}

fn allow(policy: &str) -> PortalOptions {
    PortalOptions::allowing(policy.parse().unwrap())
}

/// Sends `data`, closes the sending half, and returns all that comes back.
async fn exchange(mut client: TcpStream, data: &[u8]) -> Vec<u8> {
    let (mut reader, mut writer) = client.split();
    let mut answer = Vec::new();
    let sending = async {
        writer.write_all(data).await?;
        writer.shutdown().await
    };
    soon(async { tokio::try_join!(sending, reader.read_to_end(&mut answer)) })
        .await
        .unwrap();
    answer
}

#[track_caller]
fn assert_reset(read: std::io::Result<usize>) {
    assert_eq!(
        read.unwrap_err().kind(),
        std::io::ErrorKind::ConnectionReset
    );
}

async fn counting_target() -> (HostPort, Arc<AtomicUsize>) {
    let count = Arc::new(AtomicUsize::new(0));
    let counter = count.clone();
    (
        target(move |_| std::future::ready(_ = counter.fetch_add(1, Ordering::SeqCst))).await,
        count,
    )
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn parallel_streams_arrive_whole_in_both_directions_past_a_half_close() {
    for skip in [false, true] {
        let portal = Portal::new(
            echo_target().await,
            allow("app").skip_handshake(skip),
            allow("db").skip_handshake(skip),
        )
        .await;
        let mut transfers = tokio::task::JoinSet::new();
        for size in [0, 1, 100_000, 9_000_000, 9_000_001] {
            let (client, carrying) = portal.client().await;
            let data = (0..=250).collect::<Vec<u8>>().repeat(size / 251 + 1)[..size].to_vec();
            transfers.spawn(async move {
                (
                    exchange(client, &data).await == data,
                    soon(carrying).await.unwrap(),
                )
            });
        }
        assert_eq!(transfers.join_all().await, vec![(true, Ok(())); 5]);
    }
}

#[tokio::test]
async fn a_stalled_client_stalls_no_other() {
    let written = Arc::new(AtomicUsize::new(0));
    let counter = written.clone();
    let source = target(move |mut stream| {
        let counter = counter.clone();
        async move {
            while stream.write_all(&[7; 1 << 16]).await.is_ok() {
                counter.fetch_add(1 << 16, Ordering::SeqCst);
            }
        }
    });
    let portal = Portal::open(source.await).await;
    let _stalled = portal.client().await;
    eventually(|| written.load(Ordering::SeqCst) > 2 << 20).await;

    let (reader, _carrying) = portal.client().await;
    let wanted = 100 << 20;
    assert_eq!(
        soon(tokio::io::copy(
            &mut reader.take(wanted),
            &mut tokio::io::sink()
        ))
        .await
        .unwrap(),
        wanted
    );
    assert!(
        written.load(Ordering::SeqCst) < wanted as usize + (60 << 20),
        "the stalled stream was buffered without bound"
    );
}

#[tokio::test]
async fn either_policy_keeps_the_target_from_being_dialled() {
    let (address, connections) = counting_target().await;
    for (at_outlet, at_inlet, expected) in [
        ("admin", "db", "the policy of 'outlet' at the other end"),
        ("app", "cache", "does not pass the policy 'cache'"),
    ] {
        let portal = Portal::new(address.clone(), allow(at_outlet), allow(at_inlet)).await;
        let (mut client, carrying) = portal.client().await;
        let (kind, message) = refusal(soon(carrying).await.unwrap());
        assert_eq!(kind, ReasonKind::Forbidden);
        assert!(message.contains(expected), "{message}");
        assert_reset(client.read(&mut [0]).await);
    }
    exchange(Portal::open(address).await.client().await.0, b"").await;
    assert_eq!(connections.load(Ordering::SeqCst), 1);
}

#[tokio::test]
async fn an_outlet_is_closed_to_strangers_by_default() {
    let portal = Portal::new(
        echo_target().await,
        PortalOptions::default(),
        PortalOptions::default(),
    )
    .await;
    let stranger = connect(&portal.world.stranger(), &portal.listener, Services::new()).await;
    assert_eq!(
        refusal(ask(&stranger, ["outlet"], &[0]).await).0,
        ReasonKind::Forbidden
    );
    assert_eq!(ask(&portal.channel, ["outlet"], &[0]).await.unwrap(), [1]);
}

#[tokio::test]
async fn a_target_that_refuses_is_named_at_the_inlet() {
    let (_socket, address) = refusing_address();
    let portal = Portal::open(address).await;
    let (mut client, carrying) = portal.client().await;
    assert_reset(soon(client.read(&mut [0])).await);
    assert_eq!(
        refusal(soon(carrying).await.unwrap()),
        (
            ReasonKind::Unavailable,
            "the outlet's target refuses: connection refused".into()
        )
    );
}

#[tokio::test]
async fn a_target_that_resets_resets_the_client() {
    let resetting = target(|mut stream| async move {
        stream.read_u8().await.unwrap();
        socket2::SockRef::from(&stream)
            .set_linger(Some(std::time::Duration::ZERO))
            .unwrap();
    });
    let portal = Portal::open(resetting.await).await;
    let (mut client, _carrying) = portal.client().await;
    client.write_u8(1).await.unwrap();
    assert_reset(soon(client.read(&mut [0])).await);
}

#[tokio::test]
async fn a_tls_target_may_close_without_its_alert_and_is_reset_after_a_cut() {
    let certificate = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let verifier = Verifier::trusting(&certificate.cert.pem()).unwrap();
    #[expect(deprecated, reason = "the provider that Strop itself uses")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let key = rustls::pki_types::PrivatePkcs8KeyDer::from(certificate.signing_key.serialize_der());
    let config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![certificate.cert.der().clone()], key.into());
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config.unwrap()));
    let (report, mut accepted) = tokio::sync::mpsc::unbounded_channel();
    let address = target(move |socket| {
        let (acceptor, report) = (acceptor.clone(), report.clone());
        async move { report.send(acceptor.accept(socket).await.unwrap()).unwrap() }
    });
    let portal = Portal::new(
        address.await,
        allow("app").tls_to_target(verifier),
        allow("db"),
    )
    .await;

    let (mut client, _carrying) = portal.client().await;
    let mut secured = soon(accepted.recv()).await.unwrap();
    secured.write_all(b"whole").await.unwrap();
    secured.flush().await.unwrap();
    drop(secured);
    let mut answer = Vec::new();
    soon(client.read_to_end(&mut answer)).await.unwrap();
    assert_eq!(answer, b"whole");

    let (_client, carrying) = portal.client().await;
    let mut secured = soon(accepted.recv()).await.unwrap();
    portal.channel.close();
    assert!(soon(carrying).await.unwrap().is_err());
    assert_reset(soon(secured.read(&mut [0])).await);
}

#[tokio::test]
async fn a_lost_channel_or_an_expired_credential_resets_the_client() {
    for expire in [false, true] {
        let portal = Portal::open(echo_target().await).await;
        let (mut client, carrying) = portal.client().await;
        client.write_u8(1).await.unwrap();
        assert_eq!(client.read_u8().await.unwrap(), 1);
        if expire {
            portal.world.clock.advance(HOUR);
            client.write_u8(2).await.unwrap();
        } else {
            drop(portal.listener);
        }
        assert_eq!(
            soon(client.read_u8()).await.unwrap_err().kind(),
            std::io::ErrorKind::ConnectionReset
        );
        assert!(soon(carrying).await.unwrap().is_err());
    }
}

#[tokio::test]
async fn a_gap_in_the_counter_disconnects() {
    let portal = Portal::open(echo_target().await).await;
    let mut port = Port::open(&portal.channel);
    port.send(["outlet"], &[0][..]).await.unwrap();
    let conduit = soon(port.receive()).await.unwrap().return_route;
    port.send(conduit.clone(), &[3, 1, b'a', 1, 0, 0][..])
        .await
        .unwrap();
    assert_eq!(
        *soon(port.receive()).await.unwrap().payload,
        [3, 1, b'a', 1, 0, 0]
    );
    port.send(conduit, &[3, 1, b'c', 1, 2, 0][..])
        .await
        .unwrap();
    assert_eq!(
        refusal(soon(port.receive()).await).0,
        ReasonKind::Unavailable
    );
    assert_eq!(*soon(port.receive()).await.unwrap().payload, [2]);
}

#[tokio::test]
async fn an_end_that_stops_resets_both_sides() {
    let (report, mut endings) = tokio::sync::mpsc::unbounded_channel();
    let reading = target(move |mut stream| {
        let report = report.clone();
        async move {
            stream.write_u8(1).await.unwrap();
            report.send(stream.read_u8().await).unwrap();
        }
    });
    let portal = Portal::open(reading.await).await;
    let (mut client, carrying) = portal.client().await;
    soon(client.read_u8()).await.unwrap();
    carrying.abort();
    let endings = [
        soon(client.read_u8()).await,
        soon(endings.recv()).await.unwrap(),
    ];
    assert_eq!(
        endings.map(|ending| ending.unwrap_err().kind()),
        [std::io::ErrorKind::ConnectionReset; 2]
    );
}

#[tokio::test]
async fn a_client_that_dies_with_both_windows_full_frees_the_target() {
    let (report, mut endings) = tokio::sync::mpsc::unbounded_channel();
    let echoing = target(move |mut stream| {
        let report = report.clone();
        async move {
            let (mut reader, mut writer) = stream.split();
            let _ = tokio::io::copy(&mut reader, &mut writer).await;
            report.send(()).unwrap();
        }
    });
    let portal = Portal::open(echoing.await).await;
    let (mut client, carrying) = portal.client().await;
    // It never reads, so every buffer on the way there and back fills.
    let stuck = std::time::Duration::from_millis(500);
    while let Ok(written) = tokio::time::timeout(stuck, client.write(&[7; 1 << 16])).await {
        written.unwrap();
    }
    drop(client);
    assert_eq!(soon(carrying).await.unwrap(), Ok(()));
    soon(endings.recv()).await.unwrap();
}
