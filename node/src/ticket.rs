//! Enrollment tickets: where a project is, who it is, and a code that admits a new member.

mod read;
#[cfg(test)]
mod tests;

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

use crate::identity::ChangeHistory;
use crate::multiaddr::AccessRoute;
use crate::text::{self, TextError};
use crate::websocket::WebSocketUrl;

/// An enrollment ticket. It is a secret, so it has no `Display`, and `Debug` hides the code.
///
/// Parsing takes every form that the stock client writes: text, JSON and legacy JSON, each also
/// in hex. The ticket may be in quotes, wrapped over lines or surrounded by white space.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ticket {
    project: ProjectAccess,
    code: OneTimeCode,
}

impl Ticket {
    /// A ticket to `project`.
    pub fn new(project: ProjectAccess, code: OneTimeCode) -> Self {
        Self { project, code }
    }

    /// Reads the content of a ticket file, in any encoding that [`text::decode`] takes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, TicketError> {
        match text::decode(bytes) {
            Ok(text) => text.parse(),
            Err(TextError::CutOff { .. }) => Err(TicketError::CutOff),
            Err(error) => Err(TicketError::Encoding(error)),
        }
    }

    /// Sixteen hex digits that tell tickets apart, and give nothing of the code away.
    pub fn fingerprint(&self) -> String {
        let labelled = [b"ticket fingerprint", &self.code().as_bytes()[..]].concat();
        hex::encode(&ring::digest::digest(&ring::digest::SHA256, &labelled).as_ref()[..8])
    }

    /// Whether it has [no secret](OneTimeCode::PUBLIC), and only says where the project is and who.
    pub fn is_public(&self) -> bool {
        self.code == OneTimeCode::PUBLIC
    }

    /// The project that the ticket admits to.
    pub fn project(&self) -> &ProjectAccess {
        &self.project
    }

    /// The code to present to the project's authority.
    pub fn code(&self) -> &OneTimeCode {
        &self.code
    }

    /// The stock text form. Write it with no final newline: the stock client trims nothing.
    ///
    /// The form has no field for the project's id, which readers take from the route's first hop.
    /// Nor has it any escaping, so a comma or control character in the name becomes `-`.
    /// A WebSocket URL is an eighth field, which the stock client ignores.
    pub fn to_text(&self) -> String {
        let project = &self.project;
        [
            project.route.to_string(),
            project.history.identifier().to_string(),
            project
                .name
                .replace(|c: char| c == ',' || c.is_control(), "-"),
            hex::encode(self.code.as_bytes()),
            project.history.to_string(),
            project.authority_history.to_string(),
            project.authority_route.to_string(),
        ]
        .into_iter()
        .chain(project.web_socket.iter().map(ToString::to_string))
        .collect::<Vec<_>>()
        .join(",")
    }
}

impl FromStr for Ticket {
    type Err = TicketError;

    fn from_str(text: &str) -> Result<Self, TicketError> {
        read::ticket(text)
    }
}

/// All that a member needs to reach a project and to recognise it. None of it is secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProjectAccess {
    /// The project's unique id.
    pub id: String,
    /// The project's name, for people.
    pub name: String,
    /// The route to the project node, which hosts the relays.
    pub route: AccessRoute,
    /// The project node's identity.
    #[serde(with = "crate::serde_text")]
    pub history: ChangeHistory,
    /// The route to the project's authority.
    pub authority_route: AccessRoute,
    /// The authority's identity, which signs the members' credentials.
    #[serde(with = "crate::serde_text")]
    pub authority_history: ChangeHistory,
    /// Where both routes can also be reached, when their TCP port cannot.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub web_socket: Option<WebSocketUrl>,
}

impl ProjectAccess {
    /// Takes the fields in their order.
    pub fn new(
        id: impl Into<String>,
        name: impl Into<String>,
        route: AccessRoute,
        history: ChangeHistory,
        authority_route: AccessRoute,
        authority_history: ChangeHistory,
    ) -> Self {
        Self {
            id: id.into(),
            name: name.into(),
            route,
            history,
            authority_route,
            authority_history,
            web_socket: None,
        }
    }
}

/// The secret of a ticket. `Debug` hides it, and it is wiped when dropped.
#[derive(Clone, PartialEq, Eq)]
pub struct OneTimeCode([u8; 32]);

impl OneTimeCode {
    /// The code of a ticket that admits nobody, for workloads that have a token.
    pub const PUBLIC: Self = Self([0; 32]);

    /// A new code from a cryptographically secure generator.
    pub fn random() -> Self {
        Self(rand::random())
    }

    /// The code with these bytes.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The secret itself.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl fmt::Debug for OneTimeCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("OneTimeCode(..)")
    }
}

impl Drop for OneTimeCode {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

/// Why a ticket cannot be read. No error repeats any of the input, which may hold the code.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TicketError {
    /// There is nothing but white space.
    #[error("the ticket is empty; check that the command that made it succeeded")]
    Empty,
    /// The end is missing.
    #[error("the ticket is cut off: its end is missing; copy all of it again")]
    CutOff,
    /// The beginning is missing, or something precedes it.
    #[error(
        "the ticket is cut off at its start, or has other text before it; copy all of it again, and nothing else"
    )]
    BadStart,
    /// Something follows the end.
    #[error("the ticket has other text after its end; keep one ticket and nothing else")]
    TrailingText,
    /// The input resembles no form of ticket.
    #[error("this is not a ticket; a ticket begins with `/dnsaddr/` or `/ip4/`, or is JSON or hex")]
    NotATicket,
    /// One part is missing or not valid.
    #[error("the ticket is damaged: its {part} is missing or not valid; copy it again")]
    Damaged {
        /// The part, in words.
        part: &'static str,
    },
    /// The input is not text.
    #[error("the ticket is not readable: {0}")]
    Encoding(TextError),
}
