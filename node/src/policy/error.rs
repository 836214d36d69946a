//! Why a policy cannot be read.

use super::MAX_DEPTH;

/// A policy that cannot be read: what is wrong, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem} (at {unit} {position})")]
pub struct PolicyError {
    problem: String,
    unit: &'static str,
    position: usize,
}

impl PolicyError {
    /// Where the fault is, counting from 1: a character of the text, or a byte of the CBOR form.
    pub fn position(&self) -> usize {
        self.position
    }

    pub(super) fn at(text: &str, offset: usize, problem: impl Into<String>) -> Self {
        let before = text.char_indices().take_while(|(at, _)| *at < offset);
        Self {
            problem: problem.into(),
            unit: "character",
            position: before.count() + 1,
        }
    }

    pub(super) fn expected(text: &str, offset: usize, wanted: &str) -> Self {
        let problem = match text[offset..].chars().next() {
            None => format!("expected {wanted}, but the policy ends"),
            Some(found @ ('\'' | '‘' | '’' | '“' | '”' | '„')) => {
                format!("found `{found}`; values are quoted with a straight `\"`")
            }
            Some('&' | '|') => "write `and` and `or` as words".into(),
            Some('!') => "write `not` as a word, as in `not role=db`".into(),
            Some(found) if found.is_whitespace() => format!("expected {wanted}, found white space"),
            Some(found) => format!("expected {wanted}, found `{}`", found.escape_debug()),
        };
        Self::at(text, offset, problem)
    }

    pub(super) fn too_deep(text: &str, offset: usize) -> Self {
        let problem = format!(
            "a policy may nest or chain at most {MAX_DEPTH} conditions; \
             `(member? subject.NAME [\"a\" \"b\"])` takes a longer list"
        );
        Self::at(text, offset, problem)
    }

    pub(super) fn in_cbor(offset: usize, problem: impl std::fmt::Display) -> Self {
        Self {
            problem: format!("not a policy in CBOR: {problem}"),
            unit: "byte",
            position: offset + 1,
        }
    }
}
