//! A portal with bytes flowing, for the tests that cut it.

use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};
use strop_node::member::{Inlet, Member, Relay};
use strop_node::portal::PortalOptions;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::app::{MEMBERS, TestApp, soon};

pub(crate) const PROJECT: &str = "/projects/default";

/// A member with an echoing outlet behind a relay.
pub(crate) struct Service {
    pub(crate) member: Member,
    pub(crate) relay: Relay,
}

/// A member with an inlet, and a connection through it that has echoed.
pub(crate) struct Client {
    pub(crate) member: Member,
    pub(crate) inlet: Inlet,
    stream: TcpStream,
}

impl Service {
    pub(crate) async fn start(app: &TestApp, name: &str) -> Self {
        let target = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let member = app.member().await;
        member.outlet(
            "outlet",
            target.local_addr().unwrap().into(),
            &PortalOptions::default(),
        );
        tokio::spawn(async move {
            while let Ok((stream, _)) = target.accept().await {
                let (mut reader, mut writer) = stream.into_split();
                tokio::spawn(async move { tokio::io::copy(&mut reader, &mut writer).await });
            }
        });
        let relay = member.relay(name);
        soon(relay.status().connected()).await;
        Self { member, relay }
    }
}

impl Client {
    pub(crate) async fn start(app: &TestApp, order: Value, via: &str) -> Self {
        Self::of(app.join(app.ticket(order).await).await.unwrap(), via).await
    }

    pub(crate) async fn of(member: Member, via: &str) -> Self {
        let inlet = member
            .inlet(
                &"0".parse().unwrap(),
                via,
                "outlet",
                PortalOptions::default(),
            )
            .await
            .unwrap();
        soon(inlet.status().connected()).await;
        let stream = TcpStream::connect(inlet.local_address()).await.unwrap();
        let mut client = Self {
            member,
            inlet,
            stream,
        };
        assert!(client.echoes().await);
        client
    }

    /// `false` once the connection has ended.
    pub(crate) async fn echoes(&mut self) -> bool {
        self.stream.write_u8(7).await.is_ok() && matches!(soon(self.stream.read_u8()).await, Ok(7))
    }

    /// Waits for the end without sending anything.
    pub(crate) async fn ends(&mut self) {
        soon(self.stream.read_u8()).await.unwrap_err();
    }

    /// Waits until a new connection through the same inlet echoes.
    pub(crate) async fn recovers(&mut self) {
        until(async || {
            self.stream = TcpStream::connect(self.inlet.local_address())
                .await
                .unwrap();
            self.echoes().await.then_some(())
        })
        .await;
    }
}

pub(crate) fn path_of(member: &Member) -> String {
    format!("{MEMBERS}/{}", member.identifier())
}

pub(crate) async fn set_policy(app: &TestApp, pattern: &str, allow: &str) {
    let path = format!("{PROJECT}/policies/{pattern}");
    app.send(Method::PUT, &path, json!({"allow": allow}))
        .await
        .expect(200);
}

/// Waits for the refusal that has these fields.
pub(crate) async fn refusal(app: &TestApp, fields: Value) -> Value {
    let fields = fields.as_object().unwrap();
    until(async || {
        let mut refusals = app.items(&format!("{PROJECT}/refusals")).await.into_iter();
        refusals.find(|refusal| fields.iter().all(|(name, value)| refusal[name] == *value))
    })
    .await
}

pub(crate) async fn until<T>(mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    soon(async {
        loop {
            match probe().await {
                Some(found) => return found,
                None => tokio::time::sleep(Duration::from_millis(50)).await,
            }
        }
    })
    .await
}
