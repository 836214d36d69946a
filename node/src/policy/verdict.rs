//! A policy's decision, in words.

use std::fmt;

use super::Subject;
use super::evaluate::Stop;
use super::expr::Expr;
use crate::identity::Attributes;

/// What [`Policy::explain`](super::Policy::explain) found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The policy is true for the peer.
    Admitted,
    /// The policy is false, unknown or faulty for the peer.
    Refused(Refusal),
}

/// Why a peer is refused. It displays as a plain clause, fit for a log line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// The policy asks about a credential, and the peer holds no valid one.
    NoCredential,
    /// The outcome depends on this attribute, which the peer lacks.
    MissingAttribute(String),
    /// The policy is false. These are the peer's attributes that it mentions.
    NotSatisfied(Attributes),
    /// The policy cannot be evaluated, for this reason.
    FaultyPolicy(String),
}

impl Verdict {
    /// Whether the peer is admitted.
    pub fn is_admitted(&self) -> bool {
        *self == Self::Admitted
    }

    pub(super) fn new(
        outcome: Result<bool, Stop<'_>>,
        policy: &Expr,
        subject: &Subject<'_>,
    ) -> Self {
        Self::Refused(match outcome {
            Ok(true) => return Self::Admitted,
            Ok(false) => Refusal::for_false(policy, subject),
            Err(Stop::Unknown(_)) if subject.attributes.is_none() => Refusal::NoCredential,
            Err(Stop::Unknown(name)) => Refusal::MissingAttribute(name.into()),
            Err(Stop::Unbound(name)) => Refusal::FaultyPolicy(format!(
                "`{name}` stands for nothing; an attribute is written `subject.NAME`, \
                 and a string goes in double quotes"
            )),
            Err(Stop::Incomparable(left, right)) => {
                Refusal::FaultyPolicy(format!("it compares {left} with {right}"))
            }
            Err(Stop::Expected { wanted, found }) => {
                Refusal::FaultyPolicy(format!("it has {found} where {wanted} is needed"))
            }
        })
    }
}

impl Refusal {
    fn for_false(policy: &Expr, subject: &Subject<'_>) -> Self {
        let mut mentioned = Attributes::new();
        let mut needs_credential = false;
        policy.visit_names(&mut |name| match name.strip_prefix("subject.") {
            None | Some("identifier") => {}
            Some("has_credential") => needs_credential = true,
            Some(name) => {
                needs_credential = true;
                if let Some(value) = subject.attributes.and_then(|all| all.get(name)) {
                    mentioned.insert(name.into(), value.clone());
                }
            }
        });
        if needs_credential && subject.attributes.is_none() {
            Self::NoCredential
        } else {
            Self::NotSatisfied(mentioned)
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Admitted => f.write_str("the policy admits the peer"),
            Self::Refused(refusal) => refusal.fmt(f),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoCredential => f.write_str("the peer holds no valid credential"),
            Self::MissingAttribute(name) => write!(f, "the peer has no attribute `{name}`"),
            Self::NotSatisfied(attributes) => {
                f.write_str("the policy is false for this peer")?;
                for (index, (name, value)) in attributes.iter().enumerate() {
                    let lead = if index == 0 { ", which has" } else { "," };
                    write!(f, "{lead} {name}={value:?}")?;
                }
                Ok(())
            }
            Self::FaultyPolicy(reason) => write!(f, "the policy is faulty: {reason}"),
        }
    }
}
