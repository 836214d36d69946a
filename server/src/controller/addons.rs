//! The addons of the service `projects`.

use minicbor::{Decode, Encode};
use strop_authority::Error;
use strop_node::api::{Response, Status};
use strop_store::{AddonKind, ProjectId};

use super::{Answer, Call, Refusal};
use crate::addons::{InfluxdbSettings, OktaSettings};
use crate::app::App;

const KAFKA: &str = "confluent";
const OKTA: &str = "okta";
const INFLUXDB: &str = "influxdb_token_lease_manager";
const NO_KAFKA: &str = "Strop does not have the addon confluent; run `ockam kafka-outlet` on a node beside the brokers";

pub(super) async fn list(call: &Call, project: ProjectId) -> Answer {
    let Call { app, caller, .. } = call;
    let has_okta = !app
        .addons::<OktaSettings>(caller, project)
        .await?
        .is_empty();
    let has_influxdb = !app
        .addons::<InfluxdbSettings>(caller, project)
        .await?
        .is_empty();
    let addons = [
        Addon(KAFKA, NO_KAFKA, false),
        Addon(OKTA, "Enrolls people by their identity provider", has_okta),
        Addon(INFLUXDB, "Leases InfluxDB tokens to members", has_influxdb),
    ];
    Ok(Response::new(&addons.as_slice()))
}

/// The client would poll a failed operation for ten minutes, so the request itself is what fails.
pub(super) async fn configure(call: &Call, project: ProjectId, addon: &str) -> Answer {
    let Call { app, caller, .. } = call;
    match kind_of(addon)? {
        AddonKind::Okta => {
            let order: OktaConfig = call.request.body()?;
            let settings = OktaSettings {
                url: order.tenant,
                client_id: order.client_id,
                certificate: Some(order.certificate),
                attributes: order.attributes,
                ..OktaSettings::default()
            };
            app.set_addon(caller, project, "", settings, "").await?;
        }
        _ => {
            let order: InfluxdbConfig = call.request.body()?;
            let permissions = serde_json::from_str(
                order.permissions.trim_start_matches('\u{feff}'),
            )
            .map_err(|error| {
                let message = format!("the permissions are not a JSON list: {error}");
                Refusal::new(Status::BadRequest, message)
            })?;
            let settings = InfluxdbSettings {
                url: order.url,
                org_id: order.org_id,
                permissions,
                lease_lifetime: order.lifetime.try_into().unwrap_or(0),
                allow: order.allow,
                managers: order.managers,
                certificate: None,
            };
            app.set_addon(caller, project, "", settings, order.token.trim())
                .await?;
        }
    }
    Ok(done(project))
}

pub(super) async fn disable(call: &Call, project: ProjectId) -> Answer {
    let kind = kind_of(&call.request.body::<Reference>()?.0)?;
    match call.app.delete_addon(&call.caller, project, kind, "").await {
        Ok(()) | Err(Error::NotFound("addon")) => Ok(done(project)),
        Err(error) => Err(error.into()),
    }
}

/// What `project enroll --okta` needs in the project's record.
pub(super) async fn okta_config(
    app: &App,
    project: ProjectId,
) -> Result<Option<OktaConfig>, Error> {
    let found = app.addons.all::<OktaSettings>(project).await?.pop();
    Ok(found.map(|found| OktaConfig {
        tenant: found.settings.tenant(&app.public_url, project),
        certificate: found.settings.certificate.unwrap_or_default(),
        client_id: found.settings.client_id,
        attributes: found.settings.attributes,
    }))
}

fn kind_of(addon: &str) -> Answer<AddonKind> {
    match addon {
        OKTA => Ok(AddonKind::Okta),
        INFLUXDB => Ok(AddonKind::Influxdb),
        KAFKA => Err(Refusal::new(Status::NotImplemented, NO_KAFKA)),
        _ => Err(Refusal::new(
            Status::NotFound,
            format!("there is no such addon; there are {OKTA} and {INFLUXDB}"),
        )),
    }
}

/// Every operation has its project's id, and is done at once.
fn done(project: ProjectId) -> Response {
    Response::new(&Reference(project.to_string()))
}

#[derive(Encode)]
#[cbor(map)]
struct Addon(#[n(1)] &'static str, #[n(2)] &'static str, #[n(3)] bool);

/// The id of an addon or of an operation.
#[derive(Encode, Decode)]
#[cbor(map)]
struct Reference(#[n(1)] String);

#[derive(Encode, Decode)]
#[cbor(map)]
pub(super) struct OktaConfig {
    #[n(1)]
    tenant: String,
    #[n(2)]
    certificate: String,
    #[n(3)]
    client_id: String,
    #[n(4)]
    attributes: Vec<String>,
}

#[derive(Decode)]
#[cbor(map)]
struct InfluxdbConfig {
    #[n(1)]
    url: String,
    #[n(2)]
    token: String,
    #[n(3)]
    org_id: String,
    #[n(4)]
    permissions: String,
    #[n(5)]
    lifetime: i64,
    #[n(6)]
    allow: Option<String>,
    #[n(7)]
    managers: Option<String>,
}
