//! Accepting connections on a port, and ending them.

use std::net::SocketAddr;

use strop_node::tcp;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

use crate::LoadBalancers;

/// Runs a task for each connection to a port. Dropping it ends them all.
pub(crate) struct Acceptor {
    closing: watch::Sender<bool>,
    task: JoinHandle<()>,
}

/// Tells a connection that its port has closed.
#[derive(Clone)]
pub(crate) struct Closing(watch::Receiver<bool>);

impl Acceptor {
    /// `serve` gets each connection with its client's real address.
    pub(crate) fn start<F>(
        listener: TcpListener,
        proxies: LoadBalancers,
        serve: impl Fn(TcpStream, SocketAddr, Closing) -> F + Clone + Send + 'static,
    ) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (closing, closed) = watch::channel(false);
        let task = tokio::spawn(async move {
            let (mut connections, closed) = (JoinSet::new(), Closing(closed));
            loop {
                tokio::select! {
                    () = closed.clone().wait() => break,
                    Some(_) = connections.join_next() => {}
                    (mut stream, peer) = tcp::accept(&listener) => {
                        let (proxies, serve, closed) = (proxies.clone(), serve.clone(), closed.clone());
                        connections.spawn(async move {
                            let client = match proxies.client(&mut stream, peer).await {
                                Ok(client) => client,
                                Err(error) => return tracing::debug!(%peer, %error, "dropped a connection"),
                            };
                            serve(stream, client, closed).await;
                        });
                    }
                }
            }
            drop(listener);
            while connections.join_next().await.is_some() {}
        });
        Self { closing, task }
    }

    /// Closes the port. The connections stay.
    pub(crate) fn close(&self) {
        self.closing.send_replace(true);
    }

    /// Closes the port, and waits for its connections to end.
    pub(crate) async fn finish(&mut self) {
        self.close();
        let _ = (&mut self.task).await;
    }

    /// Ends every connection, and waits until the port is free.
    pub(crate) async fn abort(mut self) {
        if !self.task.is_finished() {
            self.task.abort();
            let _ = (&mut self.task).await;
        }
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Closing {
    pub(crate) async fn wait(mut self) {
        let _ = self.0.wait_for(|closed| *closed).await;
    }
}
