//! What `strop doctor` asks. It is no attempt to enroll, so it is neither counted nor listed as one.

use minicbor::bytes::ByteArray;
use minicbor::{Decode, Encode};
use strop_node::Timestamp;
use strop_node::api::{self, Failure, Method, Request, Response};
use strop_node::identity::Attributes;
use strop_node::routing::Link;
use strop_node::ticket::OneTimeCode;

use crate::{Authority, Error, TicketRefusal};

pub(super) async fn answer(
    authority: Authority,
    link: Link,
    request: Request,
) -> Result<Response, Failure> {
    let (Method::Post, [""]) = (request.method(), &*request.segments()) else {
        return Err(request.unknown_endpoint());
    };
    let (mut attributes, mut refusal) = (None, None);
    if let Some(code) = request.body::<Question>()?.code {
        authority.admit_guess(&link)?;
        let (newcomer, code) = (
            api::caller(&link)?.identifier(),
            OneTimeCode::from_bytes(*code),
        );
        match authority.preview_ticket(&newcomer, &code).await {
            Ok(given) => attributes = Some(given),
            Err(error) if error.is_refusal() => {
                if let Error::Ticket(TicketRefusal::Unknown) = error {
                    authority.note_guess(&link);
                }
                refusal = Some(error.to_string());
            }
            Err(error) => return Err(error.into()),
        }
    }
    Ok(Response::new(&Checkup {
        now: authority.clock.now(),
        clock_allowance: authority.signing_key.clock_allowance.as_secs(),
        attributes,
        refusal,
    }))
}

#[derive(Decode)]
#[cbor(map)]
struct Question {
    #[n(1)]
    code: Option<ByteArray<32>>,
}

#[derive(Encode)]
#[cbor(map)]
struct Checkup {
    #[n(1)]
    now: Timestamp,
    #[n(2)]
    clock_allowance: u64,
    #[n(3)]
    attributes: Option<Attributes>,
    #[n(4)]
    refusal: Option<String>,
}
