//! Connections between two Strop nodes, while their path is slow, is lost or is taken away.

// These tests rely on Linux handing a reader the bytes that came before a reset.
#![cfg(target_os = "linux")]

/// Makes two tests from a function that takes a transport.
macro_rules! over_both_transports {
    ($name:ident) => {
        mod $name {
            use crate::streams::rig::Transport;

            #[tokio::test]
            async fn tcp() {
                super::$name(Transport::Tcp).await;
            }

            #[tokio::test]
            async fn websocket() {
                super::$name(Transport::WebSocket).await;
            }
        }
    };
}

mod dedicated;
mod endings;
mod isolation;
mod limits;
mod proxy;
mod removal;
mod resumption;
mod rig;
mod transfer;
