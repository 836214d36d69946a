//! The expression that both syntaxes stand for, and how it is printed.

use std::fmt;

#[derive(Clone, Debug)]
pub(super) enum Expr {
    Text(String),
    Integer(i64),
    Float(f64),
    Bool(bool),
    Name(String),
    Sequence(Vec<Expr>),
    Call(Operator, Vec<Expr>),
}

impl Expr {
    /// The type in words, where it is known without evaluation.
    pub(super) fn literal_type(&self) -> Option<&'static str> {
        match self {
            Self::Text(_) => Some(STRING),
            Self::Integer(_) => Some(INTEGER),
            Self::Float(_) => Some(FLOAT),
            Self::Bool(_) => Some(BOOLEAN),
            Self::Sequence(_) => Some(SEQUENCE),
            Self::Name(_) | Self::Call(..) => None,
        }
    }

    pub(super) fn depth(&self) -> usize {
        match self {
            Self::Sequence(items) | Self::Call(_, items) => {
                1 + items.iter().map(Self::depth).max().unwrap_or(0)
            }
            _ => 0,
        }
    }

    pub(super) fn visit_names<'a>(&'a self, visit: &mut impl FnMut(&'a str)) {
        match self {
            Self::Name(name) => visit(name),
            Self::Sequence(items) | Self::Call(_, items) => {
                items.iter().for_each(|item| item.visit_names(visit));
            }
            _ => {}
        }
    }
}

pub(super) const STRING: &str = "a string";
pub(super) const INTEGER: &str = "an integer";
pub(super) const FLOAT: &str = "a float";
pub(super) const BOOLEAN: &str = "a boolean";
pub(super) const SEQUENCE: &str = "a sequence";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    And,
    Or,
    Not,
    If,
    Equal,
    NotEqual,
    Less,
    Greater,
    Member,
    Exists,
}

impl Operator {
    pub(super) fn from_name(name: &str) -> Option<Self> {
        use Operator::*;
        [
            And, Or, Not, If, Equal, NotEqual, Less, Greater, Member, Exists,
        ]
        .into_iter()
        .find(|operator| operator.name() == name)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::And => "and",
            Self::Or => "or",
            Self::Not => "not",
            Self::If => "if",
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::Greater => ">",
            Self::Member => "member?",
            Self::Exists => "exists?",
        }
    }

    /// What the operator takes, in words, if `arguments` are not that.
    pub(super) fn unmet_need(self, arguments: &[Expr]) -> Option<&'static str> {
        let count = arguments.len();
        match self {
            Self::Not if count != 1 => Some("one argument"),
            Self::If if count != 3 => Some("a condition and two branches"),
            Self::Equal | Self::Less | Self::Greater if count < 2 => Some("two or more arguments"),
            Self::Member if count != 2 => Some("a value and a sequence"),
            Self::Exists if !arguments.iter().all(|it| matches!(it, Expr::Name(_))) => {
                Some("only names")
            }
            _ => None,
        }
    }
}

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => write_quoted(f, text),
            Self::Integer(number) => write!(f, "{number}"),
            Self::Float(number) if number.is_nan() => f.write_str("nan"),
            Self::Float(f64::INFINITY) => f.write_str("+inf"),
            Self::Float(number) => write!(f, "{number:?}"),
            Self::Bool(truth) => write!(f, "{truth}"),
            Self::Name(name) => f.write_str(name),
            Self::Sequence(items) => {
                f.write_str("[")?;
                for (index, item) in items.iter().enumerate() {
                    f.write_str(if index == 0 { "" } else { " " })?;
                    item.fmt(f)?;
                }
                f.write_str("]")
            }
            Self::Call(operator, arguments) => {
                write!(f, "({}", operator.name())?;
                for argument in arguments {
                    f.write_str(" ")?;
                    argument.fmt(f)?;
                }
                f.write_str(")")
            }
        }
    }
}

fn write_quoted(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    f.write_str("\"")?;
    for character in text.chars() {
        match character {
            '\'' => f.write_str("'")?,
            // Rust's `\0` is not an escape of the policy syntax.
            '\0' => f.write_str("\\00")?,
            _ => write!(f, "{}", character.escape_debug())?,
        }
    }
    f.write_str("\"")
}
