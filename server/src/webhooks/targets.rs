//! Where the operator lets webhooks go.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::sync::LazyLock;
use std::time::Duration;

use ipnet::IpNet;
use tokio::net::lookup_host;
use tokio::time::timeout;
use url::{Host, Url};

const LOOKUP_TIMEOUT: Duration = Duration::from_secs(10);

/// What is not an ordinary host on the Internet: private, local, reserved and tunnelled ranges, and
/// the one address by which Azure's hosts serve their guests.
static NOT_PUBLIC: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16/32 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
     192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 \
     ::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 2002::/16 3fff::/20"
        .split_whitespace()
        .map(|network| network.parse().expect("a network"))
        .collect()
});

/// The addresses that webhooks may be sent to: by default, none.
///
/// As text, a list with commas between: networks and addresses such as `10.1.0.0/24`, host names,
/// and `public` for every ordinary address on the Internet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct WebhookTargets {
    networks: Vec<IpNet>,
    names: Vec<String>,
    allows_public: bool,
}

impl WebhookTargets {
    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The allowed addresses of a URL's host. A connection must go to these and not look the name up
    /// again, or its owner could answer differently the second time.
    pub(super) async fn resolve(&self, url: &Url) -> Result<Vec<SocketAddr>, String> {
        let refusal = || {
            "the server's operator does not allow webhooks to this host; see --allow-webhooks of `strop serve`".to_owned()
        };
        let port = url.port_or_known_default().ok_or_else(refusal)?;
        let (mut addresses, is_named) = match url.host().ok_or_else(refusal)? {
            Host::Ipv4(address) => (vec![(address, port).into()], false),
            Host::Ipv6(address) => (vec![(address, port).into()], false),
            Host::Domain(name) => {
                let is_named = self.names.iter().any(|allowed| allowed == name);
                if !is_named && self.networks.is_empty() && !self.allows_public {
                    return Err(refusal());
                }
                match timeout(LOOKUP_TIMEOUT, lookup_host((name, port))).await {
                    Ok(Ok(addresses)) => (addresses.collect::<Vec<_>>(), is_named),
                    _ if is_named => return Err("the host's name cannot be looked up".into()),
                    // The same words as for a private address, so that the operator's names cannot be probed.
                    _ => (Vec::new(), false),
                }
            }
        };
        addresses.retain(|address| is_named || self.allows(address.ip()));
        if addresses.is_empty() {
            return Err(format!("{}, and check the host's name", refusal()));
        }
        Ok(addresses)
    }

    fn allows(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        let is_in = |networks: &[IpNet]| networks.iter().any(|network| network.contains(&address));
        is_in(&self.networks) || self.allows_public && !is_in(&NOT_PUBLIC)
    }
}

impl FromStr for WebhookTargets {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut targets = Self::default();
        for item in text
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
        {
            let network = item
                .parse()
                .or_else(|_| item.parse::<IpAddr>().map(IpNet::from));
            match (item, network, Host::parse(item)) {
                ("public", ..) => targets.allows_public = true,
                (_, Ok(network), _) => targets.networks.push(network),
                (_, _, Ok(Host::Domain(name))) if !name.contains('*') => targets.names.push(name),
                _ => {
                    return Err(format!(
                        "{item:?} is not `public`, a host's name, an address, or a network such as 10.1.0.0/24"
                    ));
                }
            }
        }
        Ok(targets)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only literal addresses are judged here, so nothing is looked up and nothing is connected to.
    async fn is_allowed(targets: &str, host: &str) -> bool {
        let url = Url::parse(&format!("http://{host}/")).unwrap();
        assert!(url.domain().is_none(), "{host}");
        targets
            .parse::<WebhookTargets>()
            .unwrap()
            .resolve(&url)
            .await
            .is_ok()
    }

    #[tokio::test]
    async fn public_means_no_private_address_in_any_spelling() {
        let hosts = "127.0.0.1 2130706433 0x7f.1 0 10.0.0.1 172.31.0.1 192.168.1.1 100.64.0.1 169.254.0.1 224.0.0.1 \
                     255.255.255.255 [::1] [::] [::ffff:10.0.0.1] [::10.0.0.1] [64:ff9b::a00:1] [2002:a00:1::] [fd00::1] [fe80::1]";
        for host in hosts.split_whitespace() {
            assert!(!is_allowed("public", host).await, "{host}");
        }
        for host in ["172.32.0.1", "[2600::1]", "[::ffff:172.32.0.1]"] {
            assert!(
                is_allowed("public", host).await && !is_allowed("", host).await,
                "{host}"
            );
        }
    }

    #[tokio::test]
    async fn a_network_allows_itself_alone() {
        let targets = "10.1.0.0/24, ::1,hooks.example.com";
        for (host, expected) in [
            ("10.1.0.9", true),
            ("[::1]", true),
            ("10.1.1.9", false),
            ("172.32.0.1", false),
        ] {
            assert_eq!(is_allowed(targets, host).await, expected, "{host}");
        }
        for wrong in [
            "10.0.0.0/33",
            "*.example.com",
            "http://example.com",
            "example.com:80",
        ] {
            assert!(wrong.parse::<WebhookTargets>().is_err(), "{wrong}");
        }
    }
}
