//! A server with users, and stock clients that `strop ockam-env` has pointed at it.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::process::{Output, Stdio};
use std::time::Duration;

use serde_json::Value;
use strop_node::Clock;
use strop_store::testing::{Engine, TestDatabase};
use strop_store::{ApiToken, Name, Role, TokenSecret};
use tokio::io::AsyncReadExt;
use tokio::process::{Child, Command};

use crate::process::{Machine, Running, soon};
use crate::stock::{SETTINGS, Stock};

pub(crate) struct Team {
    pub(crate) server: Machine,
    variables: BTreeMap<String, String>,
    _running: Running,
    database: TestDatabase,
}

/// A machine with the stock client. Its background nodes end when this is dropped.
pub(crate) struct Client {
    pub(crate) stock: Stock,
    pub(crate) variables: BTreeMap<String, String>,
}

impl Team {
    pub(crate) async fn new(engine: Engine) -> Self {
        Self::with(engine, &[]).await
    }

    /// With further arguments for the server.
    pub(crate) async fn with(engine: Engine, arguments: &[&str]) -> Self {
        let (server, database) = (Machine::new(), TestDatabase::new(engine).await);
        let running = server
            .serve(&[&["--database-url", database.url()], arguments].concat())
            .await;
        let mut shell = Command::new("sh");
        shell
            .args(["-ec", r#"eval "$("$0" ockam-env)"; env"#])
            .arg(env!("CARGO_BIN_EXE_strop"))
            .env_clear()
            .env("STROP_DATA_DIR", server.0.path().join("strop"));
        let printed = String::from_utf8(soon(shell.output()).await.unwrap().stdout).unwrap();
        let variables: BTreeMap<String, String> = printed
            .lines()
            .filter_map(|line| line.split_once('='))
            .filter(|(name, _)| name.starts_with("OCKAM_"))
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect();
        for (name, _) in SETTINGS
            .iter()
            .filter(|(name, _)| name.starts_with("OCKAM_"))
        {
            assert!(variables.contains_key(*name), "{name} keeps its default");
        }
        Self {
            server,
            variables,
            _running: running,
            database,
        }
    }

    /// Makes an account, and returns an API token of it.
    pub(crate) async fn user(&self, email: &str) -> String {
        let (now, secret) = (Clock::system().now(), TokenSecret::generate());
        let mut transaction = self.database.open().await.begin().await.unwrap();
        let user = transaction.create_user(&email.parse().unwrap(), now).await;
        let token = ApiToken::new(&secret, user.unwrap().id, Name::default(), Role::Owner, now);
        transaction.insert_api_token(&token, &secret).await.unwrap();
        transaction.commit().await.unwrap();
        secret.expose().to_owned()
    }

    /// A machine whose browser only writes the URL that it is given to the file `opened`.
    pub(crate) fn client(&self) -> Client {
        let (stock, mut variables) = (Stock::new(), self.variables.clone());
        let browser = stock.0.path().join("xdg-open");
        std::fs::write(&browser, "#!/bin/sh\necho \"$1\" >\"$HOME/opened\"\n").unwrap();
        std::fs::set_permissions(&browser, std::fs::Permissions::from_mode(0o700)).unwrap();
        variables.insert("PATH".into(), stock.0.path().display().to_string());
        Client { stock, variables }
    }

    /// Starts `ockam enroll`, and approves its code as the token's user if it shows one.
    pub(crate) async fn start_enrolling(&self, client: &Client, token: &str) -> Child {
        let mut command = client.command("enroll --quiet --no-input");
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut code = [0; 64];
        let stdout = child.stdout.as_mut().unwrap();
        let length = soon(stdout.read(&mut code)).await.unwrap();
        let code = std::str::from_utf8(&code[..length]).unwrap().trim();
        if !code.is_empty() {
            self.server
                .run(&["device", "approve", code, "--token", token])
                .await;
        }
        child
    }

    pub(crate) async fn enroll(&self, client: &Client, token: &str) {
        let child = self.start_enrolling(client, token).await;
        let output = soon(child.wait_with_output()).await.unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    pub(crate) async fn enrolled(&self, email: &str) -> Client {
        let client = self.client();
        self.enroll(&client, &self.user(email).await).await;
        client
    }
}

impl Client {
    /// `line` is split at spaces, except between single quotes.
    pub(crate) fn command(&self, line: &str) -> Command {
        let words = line.split('\'').enumerate().flat_map(|(index, part)| {
            if index % 2 == 0 {
                part.split_whitespace().collect()
            } else {
                vec![part]
            }
        });
        let mut command = self.stock.command(&words.collect::<Vec<_>>());
        command.envs(&self.variables);
        command
    }

    pub(crate) async fn output(&self, line: &str) -> Output {
        soon(self.command(line).output()).await.unwrap()
    }

    /// The stdout of a command that must succeed, with nothing trimmed.
    pub(crate) async fn run(&self, line: &str) -> String {
        let output = self.output(line).await;
        assert!(output.status.success(), "ockam {line}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    pub(crate) async fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --output json")).await).unwrap()
    }

    /// What a command that must fail says, on one line.
    pub(crate) async fn fail(&self, line: &str) -> String {
        let output = self.output(line).await;
        assert!(!output.status.success(), "ockam {line}: {output:?}");
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        let words = said.split_whitespace().filter(|word| word.is_ascii());
        words.collect::<Vec<_>>().join(" ")
    }

    pub(crate) fn write(&self, name: &str, content: &str) {
        std::fs::write(self.stock.0.path().join(name), content).unwrap();
    }

    pub(crate) async fn opened_url(&self) -> String {
        loop {
            match std::fs::read_to_string(self.stock.0.path().join("opened")) {
                Ok(url) if url.ends_with('\n') => return url.trim().to_owned(),
                _ => tokio::time::sleep(Duration::from_millis(50)).await,
            }
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // The client makes this folder with its first node.
        if self.stock.0.path().join("ockam/nodes").exists() {
            let _ = self.command("node delete --all --yes").into_std().output();
        }
    }
}

/// The names in a list of spaces or projects, sorted.
pub(crate) fn names(list: &Value) -> Vec<&str> {
    let items = list.as_array().unwrap().iter();
    let mut names: Vec<&str> = items.map(|item| item["name"].as_str().unwrap()).collect();
    names.sort_unstable();
    names
}

/// Fetches a URL, with five seconds of patience.
pub(crate) async fn curl(url: &str) -> Output {
    let mut command = Command::new("curl");
    command.args(["-sf", "-m", "5", "--noproxy", "*", url]);
    command.output().await.expect("curl is installed")
}
