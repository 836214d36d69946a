//! A PostgreSQL of a test's own, which it may stop and start.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};

use crate::process::soon;

/// Runs `pg_ctl` for each line of its input. When the input ends, it removes the server.
const KEEPER: &str = r#"
    set -eu
    source ../scripts/lib/postgres.sh
    trap postgres_stop EXIT
    postgres_start
    echo "$POSTGRES_URL"
    while read -r action; do
        postgres_run pg_ctl "$action" --pgdata data --wait --silent --log server.log --options "-p $POSTGRES_PORT" </dev/null
        echo done
    done"#;

pub(crate) struct Postgres {
    pub(crate) url: String,
    keeper: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Postgres {
    pub(crate) async fn start() -> Self {
        let mut keeper = Command::new("bash")
            .args(["-c", KEEPER])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut answers = BufReader::new(keeper.stdout.take().unwrap()).lines();
        Self {
            url: soon(answers.next_line()).await.unwrap().unwrap(),
            keeper,
            answers,
        }
    }

    /// `stop` or `start`.
    pub(crate) async fn control(&mut self, action: &str) {
        self.keeper
            .stdin
            .as_mut()
            .unwrap()
            .write_all(format!("{action}\n").as_bytes())
            .await
            .unwrap();
        assert_eq!(
            soon(self.answers.next_line()).await.unwrap().unwrap(),
            "done"
        );
    }

    pub(crate) async fn query(&self, sql: &str) -> String {
        let psql = std::env::var("PSQL").expect("scripts/interop sets PSQL");
        let output = soon(Command::new(psql).args([&self.url, "-XAtqc", sql]).output())
            .await
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap().trim().into()
    }
}
