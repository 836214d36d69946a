//! Setting up an HTTP client, for the server's own calls and for `strop`.

use reqwest::{Client, ClientBuilder, redirect};
use url::{Host, Url};

/// For calls to the server at `url`. It follows no redirect, and takes no proxy to loopback.
pub fn builder(url: &Url) -> ClientBuilder {
    // It fails only if a provider is installed already.
    #[expect(
        deprecated,
        reason = "it has no post-quantum key exchange, but channels use ring anyway"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let mut builder = Client::builder()
        .user_agent(concat!("Strop/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none());
    if is_loopback(url) {
        builder = builder.no_proxy();
    }
    if url.scheme() == "http" {
        // Loading the system's certificates is slow, and fails in an image that has none.
        builder = builder.tls_certs_only([]);
    }
    builder
}

/// Whether the URL leads to this machine.
pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// An error with its sources, where an HTTP client keeps what happened.
pub(crate) fn causes(error: &dyn std::error::Error) -> String {
    match error.source() {
        Some(source) => format!("{error}: {}", causes(source)),
        None => error.to_string(),
    }
}
