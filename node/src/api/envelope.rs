//! The envelope: a BARE length, a CBOR header, and then the body up to that length.

use std::fmt;

use minicbor::data::Type;
use minicbor::{Decode, Decoder, Encode};

use crate::routing::PeerText;
use crate::{Error, bare, cbor};

/// A request to a service.
#[derive(Clone, PartialEq, Eq)]
pub struct Request {
    id: u32,
    method: Method,
    path: String,
    body: Option<Vec<u8>>,
}

impl Request {
    /// A request without a body.
    pub fn new(method: Method, path: impl Into<String>) -> Self {
        Self {
            id: rand::random_range(1..=u32::MAX),
            method,
            path: path.into(),
            body: None,
        }
    }

    /// Adds a CBOR body.
    pub fn with_body(self, body: &impl Encode<()>) -> Self {
        self.with_raw_body(cbor::to_vec(body))
    }

    /// Adds a body that is already encoded.
    pub fn with_raw_body(self, body: Vec<u8>) -> Self {
        Self {
            body: Some(body),
            ..self
        }
    }

    /// The method.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The path as it was sent.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The path split at `/`, after leading slashes. Both `""` and `"/"` give one empty segment.
    pub fn segments(&self) -> Vec<&str> {
        self.path.trim_start_matches('/').split('/').collect()
    }

    /// Decodes the CBOR body. The failure is a 400.
    pub fn body<'b, T: Decode<'b, ()>>(&'b self) -> Result<T, Failure> {
        minicbor::decode(self.raw_body()).map_err(|error| {
            Failure::new(
                Status::BadRequest,
                format!("the request's body is malformed: {error}"),
            )
        })
    }

    /// The body, undecoded.
    pub fn raw_body(&self) -> &[u8] {
        self.body.as_deref().unwrap_or_default()
    }

    /// The 400 with which a service answers a method and path that it does not know.
    pub fn unknown_endpoint(&self) -> Failure {
        Failure::new(
            Status::BadRequest,
            format!(
                "this service has no {} {}",
                self.method,
                PeerText(&self.path)
            ),
        )
    }

    pub(crate) fn id(&self) -> u32 {
        self.id
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let header = RequestHeader {
            id: self.id,
            path: &self.path,
            method: Some(self.method),
            has_body: self.body.is_some(),
        };
        join(&header, self.raw_body())
    }

    pub(crate) fn from_bytes(payload: &[u8]) -> Result<Self, Failure> {
        let malformed = |message| Failure::new(Status::BadRequest, message);
        let (header, body) = split::<RequestHeader>(payload)
            .ok_or_else(|| malformed("the message is not a request"))?;
        Ok(Self {
            id: header.id,
            method: header
                .method
                .ok_or_else(|| malformed("the request's method is unknown"))?,
            path: header.path.into(),
            body: header.has_body.then(|| body.to_vec()),
        })
    }
}

/// Leaves the body out, since it may hold a ticket's code or a token.
impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Request({} {:?})", self.method, self.path)
    }
}

/// A successful answer: status 200.
#[derive(Clone, PartialEq, Eq)]
pub struct Response(Option<Vec<u8>>);

impl Response {
    /// An answer with a CBOR body.
    pub fn new(body: &impl Encode<()>) -> Self {
        Self(Some(cbor::to_vec(body)))
    }

    /// An answer without a body.
    pub fn empty() -> Self {
        Self(None)
    }

    /// Decodes the CBOR body.
    pub fn body<'b, T: Decode<'b, ()>>(&'b self) -> Result<T, Error> {
        minicbor::decode(self.raw_body()).map_err(|_| Error::Malformed("response body"))
    }

    /// The body, undecoded.
    pub fn raw_body(&self) -> &[u8] {
        self.0.as_deref().unwrap_or_default()
    }

    pub(crate) fn decode(payload: &[u8]) -> Result<Self, Error> {
        let (header, body) =
            split::<ResponseHeader>(payload).ok_or(Error::Malformed("response"))?;
        match header.status {
            Some(Status::Ok) => Ok(Self(header.has_body.then(|| body.to_vec()))),
            status => Err(Failure::new(
                status.unwrap_or(Status::InternalError),
                error_message(body).unwrap_or_default(),
            )
            .into()),
        }
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Response({} bytes)", self.raw_body().len())
    }
}

/// An answer with another status than 200. The stock client shows the message to its user.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Failure {
    status: Status,
    message: String,
}

impl Failure {
    /// `message` should name the cause and, if there is one, the cure.
    pub fn new(status: Status, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
        }
    }

    /// The status.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The message as it was sent. `Display` makes it fit for a terminal.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message.as_str() {
            "" => write!(f, "the request failed with status {}", self.status as u16),
            message => PeerText(message).fmt(f),
        }
    }
}

impl std::error::Error for Failure {}

/// A request's method.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Encode, Decode)]
#[cbor(index_only)]
#[expect(missing_docs, reason = "as in HTTP")]
pub enum Method {
    #[n(0)]
    Get,
    #[n(1)]
    Post,
    #[n(2)]
    Put,
    #[n(3)]
    Delete,
    #[n(4)]
    Patch,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_uppercase())
    }
}

/// The only statuses that the stock client can read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Encode, Decode)]
#[cbor(index_only)]
#[expect(missing_docs, reason = "as in HTTP")]
#[non_exhaustive]
pub enum Status {
    #[n(200)]
    Ok = 200,
    #[n(400)]
    BadRequest = 400,
    #[n(401)]
    Unauthorized = 401,
    #[n(403)]
    Forbidden = 403,
    #[n(404)]
    NotFound = 404,
    #[n(405)]
    MethodNotAllowed = 405,
    #[n(408)]
    Timeout = 408,
    #[n(409)]
    Conflict = 409,
    #[n(500)]
    InternalError = 500,
    #[n(501)]
    NotImplemented = 501,
}

pub(crate) fn encode_outcome(request_id: u32, outcome: Result<Response, Failure>) -> Vec<u8> {
    let (status, body) = match outcome {
        Ok(Response(body)) => (Status::Ok, body),
        Err(failure) => (
            failure.status,
            Some(cbor::to_vec(&ErrorBody {
                message: Some(&failure.message),
            })),
        ),
    };
    let header = ResponseHeader {
        id: rand::random_range(1..=u32::MAX),
        re: request_id,
        status: Some(status),
        has_body: body.is_some(),
    };
    join(&header, &body.unwrap_or_default())
}

#[derive(Encode, Decode)]
#[cbor(map)]
struct RequestHeader<'a> {
    #[n(1)]
    id: u32,
    #[b(2)]
    path: &'a str,
    #[n(3)]
    method: Option<Method>,
    #[n(4)]
    has_body: bool,
}

#[derive(Encode, Decode)]
#[cbor(map)]
struct ResponseHeader {
    #[n(1)]
    id: u32,
    #[n(2)]
    re: u32,
    #[n(3)]
    status: Option<Status>,
    #[n(4)]
    has_body: bool,
}

#[derive(Encode, Decode)]
#[cbor(map)]
struct ErrorBody<'a> {
    #[b(3)]
    message: Option<&'a str>,
}

fn error_message(body: &[u8]) -> Option<&str> {
    let mut decoder = Decoder::new(body);
    match decoder.datatype().ok()? {
        Type::String => decoder.str().ok(),
        Type::Bytes => std::str::from_utf8(decoder.bytes().ok()?).ok(),
        _ => decoder.decode::<ErrorBody>().ok()?.message,
    }
}

fn join(header: &impl Encode<()>, body: &[u8]) -> Vec<u8> {
    bare::encode(&[&cbor::to_vec(header), body].concat())
}

fn split<'b, Header: Decode<'b, ()>>(payload: &'b [u8]) -> Option<(Header, &'b [u8])> {
    let content = bare::decode(payload).ok()?;
    let mut decoder = Decoder::new(content);
    Some((decoder.decode().ok()?, content.get(decoder.position()..)?))
}
