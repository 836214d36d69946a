//! nats-server with TLS, and the least that a client of it must do.

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rustls::crypto::CryptoProvider;
use rustls::{ClientConfig, RootCertStore};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::Command;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::process::{Process, free_port};

pub(crate) struct Nats {
    pub(crate) process: Process,
    port: u16,
    tls: TlsConnector,
    _folder: TempDir,
}

pub(crate) struct Client {
    stream: BufReader<TlsStream<TcpStream>>,
    line: String,
}

impl Nats {
    pub(crate) async fn start() -> Result<Self> {
        let (folder, port) = (TempDir::new()?, free_port());
        let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()])?;
        std::fs::write(folder.path().join("cert"), identity.cert.pem())?;
        std::fs::write(
            folder.path().join("key"),
            identity.signing_key.serialize_pem(),
        )?;
        let mut command = Command::new("nats-server");
        command
            .current_dir(folder.path())
            .args(["--addr", "127.0.0.1", "--port", &port.to_string()])
            .args(["--tls", "--tlscert", "cert", "--tlskey", "key"]);
        let mut roots = RootCertStore::empty();
        roots.add(identity.cert.der().clone())?;
        let provider = CryptoProvider::get_default().context("no TLS provider is installed")?;
        let config = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots);
        Ok(Self {
            process: Process::listening(&mut command, port).await?,
            port,
            tls: Arc::new(config.with_no_client_auth()).into(),
            _folder: folder,
        })
    }

    /// Returns when the server has taken `commands`.
    pub(crate) async fn connect(&self, commands: &str) -> Result<Client> {
        let mut plain = BufReader::new(TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).await?);
        plain.get_ref().set_nodelay(true)?;
        // The server introduces itself before TLS begins.
        plain.read_line(&mut String::new()).await?;
        let stream = self
            .tls
            .connect("localhost".try_into()?, plain.into_inner());
        let mut client = Client {
            stream: BufReader::with_capacity(64 << 10, stream.await?),
            line: String::new(),
        };
        let hello = format!("CONNECT {{\"verbose\":false}}\r\n{commands}PING\r\n");
        client.write(hello.as_bytes()).await?;
        while client.next_line().await? != "PONG" {}
        Ok(client)
    }
}

impl Client {
    /// Sends `count` messages in one write.
    pub(crate) async fn publish(&mut self, subject: &str, body: &[u8], count: usize) -> Result<()> {
        let head = format!("PUB {subject} {}\r\n", body.len());
        self.write(&[head.as_bytes(), body, b"\r\n"].concat().repeat(count))
            .await
    }

    pub(crate) async fn receive(&mut self) -> Result<Vec<u8>> {
        loop {
            let line = self.next_line().await?;
            if line == "PING" {
                self.write(b"PONG\r\n").await?;
            } else if line.starts_with("MSG ") {
                let length: usize = line.rsplit(' ').next().context("no length")?.parse()?;
                let mut body = vec![0; length + 2];
                self.stream.read_exact(&mut body).await?;
                body.truncate(length);
                return Ok(body);
            }
        }
    }

    async fn next_line(&mut self) -> Result<&str> {
        self.line.clear();
        ensure!(
            self.stream.read_line(&mut self.line).await? > 0,
            "nats-server hung up"
        );
        match self.line.trim_end() {
            error if error.starts_with("-ERR") => bail!("nats-server says {error}"),
            line => Ok(line),
        }
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.stream.write_all(bytes).await?;
        Ok(self.stream.flush().await?)
    }
}
