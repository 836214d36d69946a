//! Making a row's request.

use std::time::Duration;

use reqwest::RequestBuilder;
use strop_node::channel::ChannelOptions;
use strop_node::routing::{OwnedLink, Port, Route, Services, echo};
use strop_node::{Error, bare};

use super::scene::Scene;
use super::table::{Outcome, Row};
use crate::app::{Reply, TestApp, soon};
use crate::controller::person::{NONE, Person, call_over};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Door {
    Http,
    Controller,
    Authority,
    Node,
}

impl Door {
    /// What came of the request, and the answer as text.
    pub(super) async fn ask(
        self,
        scene: &mut Scene<'_>,
        name: &str,
        row: &Row,
    ) -> (Outcome, String) {
        let (path, body) = (scene.fill(row.path).await, scene.fill(row.body).await);
        if self == Self::Http {
            let header = scene.caller(name).await.header;
            let request = request(&scene.world.app, row.method, &path).body(body);
            let request = header.into_iter().fold(request, |request, (name, value)| {
                request.header(name, value)
            });
            let reply = Reply::to(request.header("sec-fetch-site", "same-origin")).await;
            return (outcome_of(&reply), reply.body.to_string());
        }

        let link = match scene.links.remove(name) {
            Some(link) => link,
            None => self.connect(scene, name).await,
        };
        let service = scene.fill(row.service).await;
        let answer = if row.method == "SEND" {
            let hops = std::iter::once(&*service).chain(path.split_terminator('/').skip(1));
            soon(send(&link, hops.collect(), &body)).await
        } else {
            let body = if body.is_empty() {
                NONE
            } else {
                body.parse().unwrap()
            };
            let answer = call_over(&link, &format!("{service} {} {path}", row.method), body).await;
            answer.map(|response| response.raw_body().to_vec())
        };
        let answer = match answer {
            Ok(bytes) => (
                Outcome::Success,
                String::from_utf8_lossy(&bytes).into_owned(),
            ),
            Err(Error::Failed(failure)) => (
                Outcome::Status(failure.status() as u16),
                failure.to_string(),
            ),
            // The server may be closing this link, so it is not kept.
            Err(Error::Refused(reason)) => return (Outcome::Status(403), reason.to_string()),
            Err(error) => panic!("{service} {path}, by {name}: {error}"),
        };
        scene.links.insert(name.to_owned(), link);
        answer
    }

    /// At a project node, the caller shows the credential that it can get.
    pub(super) async fn connect(self, scene: &mut Scene<'_>, name: &str) -> OwnedLink {
        let person = scene.caller(name).await.person;
        let route = match self {
            Self::Http | Self::Controller => return person.connect().await,
            Self::Authority => scene.access("ticket_text").await.authority_route,
            Self::Node => {
                let ticket = match name {
                    "tenant" => "other_ticket_text",
                    "sibling" => "sibling_ticket_text",
                    _ => "ticket_text",
                };
                scene.get_credential(&person, ticket).await;
                scene.access("ticket_text").await.route
            }
        };
        person.node.connect(&route, options()).await.unwrap()
    }
}

impl Scene<'_> {
    /// Asks the authority that the ticket of this name leads to, and tells whether it gave one.
    pub(super) async fn get_credential(&mut self, person: &Person, ticket: &str) -> bool {
        let route = self.access(ticket).await.authority_route;
        let link = person.node.connect(&route, options()).await.unwrap();
        let answer = call_over(&link, "credential_issuer POST /", NONE).await;
        answer
            .map(|answer| person.node.present(answer.body().unwrap()))
            .is_ok()
    }
}

/// A path is below `/api/v1`, unless it starts with `~`.
pub(super) fn request(app: &TestApp, method: &str, path: &str) -> RequestBuilder {
    let url = app.url(&full_path(path));
    app.client.request(method.parse().unwrap(), url)
}

pub(super) fn full_path(path: &str) -> String {
    path.strip_prefix('~')
        .map_or_else(|| format!("/api/v1{path}"), str::to_owned)
}

fn outcome_of(reply: &Reply) -> Outcome {
    match reply.status {
        // This is how a page says 401.
        303 if reply.location().starts_with("/sign-in?next=") => Outcome::Status(401),
        200..400 => Outcome::Success,
        status => Outcome::Status(status),
    }
}

async fn send(link: &OwnedLink, hops: Vec<&str>, text: &str) -> Result<Vec<u8>, Error> {
    let mut port = Port::open(link);
    let route = Route::from_iter(hops);
    let payload = match text.strip_prefix("0x") {
        Some(digits) => hex::decode(digits).unwrap(),
        None => bare::encode(text.as_bytes()),
    };
    port.send(route, payload).await?;
    Ok(port.receive().await?.payload.to_vec())
}

fn options() -> ChannelOptions {
    ChannelOptions::default()
        .with_timeout(Duration::from_secs(120))
        .serving(Services::new().with("echo", echo()))
}
