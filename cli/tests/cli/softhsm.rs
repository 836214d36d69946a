//! A SoftHSM2 token in a machine's home folder.

use tokio::process::Command;

use crate::process::{FREE_PORTS, Machine, soon};

const PIN: &str = "open sesame";

impl Machine {
    pub(crate) async fn add_token(&self, label: &str) {
        let home = self.0.path();
        std::fs::create_dir_all(home.join("tokens")).unwrap();
        self.write(
            "softhsm.conf",
            format!("directories.tokendir = {}/tokens\n", home.display()),
        );
        self.write("pin", format!("{PIN}\r\n"));
        let mut command = Command::new("softhsm2-util");
        command
            .args([
                "--init-token",
                "--free",
                "--label",
                label,
                "--pin",
                PIN,
                "--so-pin",
                "12345678",
            ])
            .env("SOFTHSM2_CONF", home.join("softhsm.conf"));
        let output = soon(command.output())
            .await
            .expect("softhsm2 is installed; scripts/test does that");
        assert!(output.status.success(), "{output:?}");
    }

    pub(crate) fn serve_with_token(&self, label: &str, arguments: &[&str]) -> Command {
        let module = std::env::var("STROP_TEST_PKCS11_MODULE");
        let module = module
            .as_deref()
            .unwrap_or("/usr/lib/softhsm/libsofthsm2.so");
        let hsm = [
            "--pkcs11-module",
            module,
            "--pkcs11-token",
            label,
            "--pkcs11-pin-file",
            "pin",
        ];
        let mut command = self.command([&["serve"][..], &FREE_PORTS, &hsm, arguments].concat());
        command.env("SOFTHSM2_CONF", self.0.path().join("softhsm.conf"));
        command
    }
}
