//! Joins each project's matcher of intents to its project node, and to those of the other servers.

use std::future::ready;
use std::sync::Arc;

use minicbor::bytes::ByteVec;
use strop_node::api::{self, Method, Request, Response};
use strop_node::routing::{BoxFuture, Link, Services};
use strop_relay::{Mesh, ProjectNode};
use strop_store::{ProjectId, ServerId};
use strop_subjects::matcher::{self, Answers, Host, Matcher};

use crate::app::App;

/// Where, on the mesh, a server answers for its matchers. A request's path is the project's id.
const SERVICE: &str = "intents";

impl App {
    pub(crate) fn start_matcher(&self, node: &ProjectNode) -> Matcher {
        let host = ProjectHost {
            project: node.project(),
            server: self.store.server_id(),
            mesh: self.cluster.mesh.clone(),
        };
        let matcher = Matcher::new(host, self.clock.clone());
        node.publish(matcher::ADDRESS, matcher.clone());
        matcher
    }
}

pub(crate) fn for_servers(app: &Arc<App>) -> Services {
    let app = app.clone();
    let service = api::service(move |_, request: Request| {
        let hosted = (request.path().parse().ok()).and_then(|id| app.hosting.loaded(id));
        let answer = hosted.map(|hosted| hosted.matcher.answer(request.raw_body()));
        ready(Ok(Response::new(&ByteVec::from(
            answer.unwrap_or_default(),
        ))))
    });
    Services::new().with(SERVICE, service)
}

struct ProjectHost {
    project: ProjectId,
    server: ServerId,
    mesh: Option<Mesh>,
}

impl Host for ProjectHost {
    fn server(&self) -> String {
        self.server.to_string()
    }

    fn relay_of(&self, link: &Link) -> String {
        strop_relay::subject_relay(link)
    }

    fn ask_others(&self, question: Vec<u8>) -> BoxFuture<Answers> {
        let Some(mesh) = self.mesh.clone() else {
            return Box::pin(ready(Answers::new()));
        };
        let request = Request::new(Method::Get, self.project.to_string()).with_raw_body(question);
        Box::pin(async move {
            let read = |answer: Option<Response>| Some(answer?.body::<ByteVec>().ok()?.into());
            let answers = mesh.ask_others(SERVICE, request).await;
            answers.into_iter().map(read).collect()
        })
    }
}
