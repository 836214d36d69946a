//! The variables that point the stock client at this server.

use std::collections::BTreeMap;

use strop_authority::{Error, Result};
use strop_store::Duty;

use crate::access_routes;
use crate::app::App;

impl App {
    /// Every variable whose default would send the stock client to an outside host.
    pub(crate) async fn ockam_environment(&self) -> Result<BTreeMap<&'static str, String>> {
        let controller = self
            .store
            .reader()
            .server_identifier(Duty::Controller)
            .await?;
        let controller = controller.ok_or(Error::NotFound("controller"))?;
        let route = access_routes::controller(&self.public_address);
        let rendezvous = self.detours.rendezvous.as_ref().map(ToString::to_string);
        Ok(BTreeMap::from([
            ("OCKAM_CONTROLLER_ADDR", route.to_string()),
            ("OCKAM_CONTROLLER_IDENTITY_ID", controller.to_string()),
            ("OCKAM_AUTHENTICATOR_ENDPOINT", self.public_url.to_string()),
            ("OCKAM_AUTH0_CLIENT_ID", "ockam-cli".into()),
            ("OCKAM_ORCHESTRATOR_UI_URL", format!("{}/", self.public_url)),
            ("OCKAM_DISABLE_UPGRADE_CHECK", "true".into()),
            ("OCKAM_TELEMETRY_EXPORT", "false".into()),
            ("OCKAM_OPENTELEMETRY_EXPORT", "false".into()),
            // These two cannot be turned off, so by default they name a port that refuses at once.
            ("OCKAM_OPENTELEMETRY_ENDPOINT", "http://127.0.0.1:1".into()),
            (
                "OCKAM_RENDEZVOUS_SERVER",
                rendezvous.unwrap_or("127.0.0.1:1".into()),
            ),
        ]))
    }
}
