//! The boolean syntax: `web and (role=db or not guest)`.

use std::fmt;

use super::expr::{Expr, Operator};
use super::{MAX_DEPTH, PolicyError};
use crate::identity::Identifier;

pub(super) fn parse(text: &str) -> Result<Boolean, PolicyError> {
    let mut parser = Parser {
        text,
        offset: 0,
        nesting: 0,
    };
    let (tree, _) = parser.disjunction()?;
    if parser.rest().is_empty() {
        Ok(tree)
    } else {
        Err(parser.unexpected("`and` or `or`"))
    }
}

#[derive(Debug)]
pub(super) enum Boolean {
    Flag(String),
    Pair(String, String),
    Identifier(String),
    Or(Box<Boolean>, Box<Boolean>),
    And(Box<Boolean>, Box<Boolean>),
    Not(Box<Boolean>),
}

impl Boolean {
    pub(super) fn to_expr(&self) -> Expr {
        let equals = |name: &str, value: &str| {
            let name = Expr::Name(format!("subject.{name}"));
            Expr::Call(Operator::Equal, vec![name, Expr::Text(value.into())])
        };
        match self {
            Self::Flag(name) => equals(name, "true"),
            Self::Pair(name, value) => equals(name, value),
            Self::Identifier(identifier) => equals("identifier", identifier),
            Self::Or(left, right) => {
                Expr::Call(Operator::Or, vec![left.to_expr(), right.to_expr()])
            }
            Self::And(left, right) => {
                Expr::Call(Operator::And, vec![left.to_expr(), right.to_expr()])
            }
            Self::Not(operand) => Expr::Call(Operator::Not, vec![operand.to_expr()]),
        }
    }

    fn precedence(&self) -> u8 {
        match self {
            Self::Or(..) => 0,
            Self::And(..) => 1,
            _ => 2,
        }
    }
}

impl fmt::Display for Boolean {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (keyword, operand, least_precedence) = match self {
            Self::Flag(word) | Self::Identifier(word) => return f.write_str(word),
            Self::Pair(name, value) if value.chars().all(is_word_character) => {
                return write!(f, "{name}={value}");
            }
            Self::Pair(name, value) => return write!(f, "{name}=\"{value}\""),
            Self::Or(left, right) => {
                left.fmt(f)?;
                (" or ", right, 1)
            }
            Self::And(left, right) => {
                write_operand(f, left, 1)?;
                (" and ", right, 2)
            }
            Self::Not(operand) => ("not ", operand, 2),
        };
        f.write_str(keyword)?;
        write_operand(f, operand, least_precedence)
    }
}

fn write_operand(
    f: &mut fmt::Formatter<'_>,
    operand: &Boolean,
    least_precedence: u8,
) -> fmt::Result {
    if operand.precedence() < least_precedence {
        write!(f, "({operand})")
    } else {
        write!(f, "{operand}")
    }
}

/// A tree and its height. Chains grow it without any recursion in the parser, so it is counted.
type Measured = (Boolean, usize);

struct Parser<'a> {
    text: &'a str,
    offset: usize,
    nesting: usize,
}

impl<'a> Parser<'a> {
    fn disjunction(&mut self) -> Result<Measured, PolicyError> {
        self.chain("or", Self::conjunction, Boolean::Or)
    }

    fn conjunction(&mut self) -> Result<Measured, PolicyError> {
        self.chain("and", Self::unary, Boolean::And)
    }

    fn chain(
        &mut self,
        keyword: &str,
        operand: fn(&mut Self) -> Result<Measured, PolicyError>,
        join: fn(Box<Boolean>, Box<Boolean>) -> Boolean,
    ) -> Result<Measured, PolicyError> {
        let (mut tree, mut height) = operand(self)?;
        while self.take_keyword(keyword) {
            let (right, right_height) = operand(self)?;
            height = self.one_deeper(height.max(right_height))?;
            tree = join(Box::new(tree), Box::new(right));
        }
        Ok((tree, height))
    }

    fn unary(&mut self) -> Result<Measured, PolicyError> {
        self.nesting = self.one_deeper(self.nesting)?;
        let measured = if self.take_keyword("not") {
            let (operand, height) = self.unary()?;
            (Boolean::Not(Box::new(operand)), self.one_deeper(height)?)
        } else if self.take_spaced("(") {
            let inner = self.disjunction()?;
            if !self.take_spaced(")") {
                return Err(self.unexpected("`and`, `or` or `)`"));
            }
            inner
        } else {
            (self.atom()?, 1)
        };
        self.nesting -= 1;
        Ok(measured)
    }

    fn atom(&mut self) -> Result<Boolean, PolicyError> {
        if !self
            .rest()
            .starts_with(|c: char| c.is_ascii_alphabetic() || c == '_' || c == '-')
        {
            return Err(PolicyError::expected(
                self.text,
                self.offset,
                "an attribute name",
            ));
        }
        let name = self.take_word();
        if self.take("=") {
            return Ok(Boolean::Pair(name.into(), self.value()?.into()));
        }
        Ok(match name.parse::<Identifier>() {
            Ok(identifier) => Boolean::Identifier(identifier.to_string()),
            Err(_) => Boolean::Flag(name.into()),
        })
    }

    fn value(&mut self) -> Result<&'a str, PolicyError> {
        let start = self.offset;
        let value = if self.take("\"") {
            let unclosed = || PolicyError::at(self.text, start, "this `\"` is never closed");
            let (value, _) = self.rest().split_once('"').ok_or_else(unclosed)?;
            if value.is_empty() {
                return Err(PolicyError::at(self.text, start, "the value is empty"));
            }
            self.offset += value.len() + 1;
            value
        } else {
            self.take_word()
        };
        if value.is_empty() {
            return Err(PolicyError::expected(self.text, start, "a value after `=`"));
        }
        Ok(value)
    }

    fn take_keyword(&mut self, keyword: &str) -> bool {
        let after = self.rest().trim_start().strip_prefix(keyword);
        let is_whole_word = |after: &str| !after.starts_with(|c| is_word_character(c) || c == '=');
        after.is_some_and(is_whole_word) && self.take_spaced(keyword)
    }

    fn take_spaced(&mut self, token: &str) -> bool {
        let Some(after) = self.rest().trim_start().strip_prefix(token) else {
            return false;
        };
        self.offset = self.text.len() - after.trim_start().len();
        true
    }

    fn take(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        if found {
            self.offset += token.len();
        }
        found
    }

    fn take_word(&mut self) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|c| !is_word_character(c)).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }

    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    fn one_deeper(&self, depth: usize) -> Result<usize, PolicyError> {
        if depth < MAX_DEPTH {
            Ok(depth + 1)
        } else {
            Err(PolicyError::too_deep(self.text, self.offset))
        }
    }

    /// The error for whatever follows a complete condition.
    fn unexpected(&self, wanted: &str) -> PolicyError {
        let (rest, next) = (self.rest(), self.rest().trim_start());
        let is_spaced = next.len() < rest.len();
        if is_spaced && next.is_empty() && self.nesting == 0 {
            PolicyError::at(self.text, self.offset, "remove the white space at the end")
        } else if is_spaced && next.starts_with('=') {
            PolicyError::at(
                self.text,
                self.offset,
                "write `name=value` with no space around `=`",
            )
        } else if !is_spaced
            && next.starts_with(|c: char| c.is_alphanumeric() || "@:/+".contains(c))
        {
            let problem = "only ASCII letters, digits, `.`, `_` and `-` may stand outside quotes, \
                           as in `name=\"any value\"`";
            PolicyError::at(self.text, self.offset, problem)
        } else {
            PolicyError::expected(self.text, self.text.len() - next.len(), wanted)
        }
    }
}

fn is_word_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '.' | '_' | '-')
}
