//! Evaluation in Kleene's three-valued logic.

use std::cmp::Ordering;

use super::Subject;
use super::expr::{self, Expr, Operator};

/// What the names in a policy stand for.
pub(super) struct Scope<'a> {
    subject: &'a Subject<'a>,
    resource_id: &'a str,
}

/// Why an expression has no value.
#[derive(Clone, Copy, Debug)]
pub(super) enum Stop<'a> {
    /// The third truth value: this attribute is missing. `and` and `or` can get past it.
    Unknown(&'a str),
    /// This name stands for nothing. Like the faults below, it ends the evaluation.
    Unbound(&'a str),
    Incomparable(&'static str, &'static str),
    Expected {
        wanted: &'static str,
        found: &'static str,
    },
}

impl<'a> Scope<'a> {
    pub(super) fn new(subject: &'a Subject<'a>, resource_id: &'a str) -> Self {
        Self {
            subject,
            resource_id,
        }
    }

    pub(super) fn condition(&self, expr: &'a Expr) -> Result<bool, Stop<'a>> {
        self.value(expr)?.truth()
    }

    fn value(&self, expr: &'a Expr) -> Result<Value<'a>, Stop<'a>> {
        match expr {
            Expr::Text(text) => Ok(Value::Text(text)),
            Expr::Integer(number) => Ok(Value::Integer(*number)),
            Expr::Float(number) => Ok(Value::Float(*number)),
            Expr::Bool(truth) => Ok(Value::Bool(*truth)),
            Expr::Name(name) => self.look_up(name),
            Expr::Sequence(items) => self.sequence(items),
            Expr::Call(operator, arguments) => self.call(*operator, arguments),
        }
    }

    fn look_up(&self, name: &'a str) -> Result<Value<'a>, Stop<'a>> {
        // The built-in names come first, so that no attribute can stand in for them.
        match name {
            "subject.identifier" => {
                let mut text = [b'I'; 65];
                hex::encode_to_slice(self.subject.identifier.as_bytes(), &mut text[1..])
                    .expect("an identifier is 64 hex digits");
                Ok(Value::Identifier(text))
            }
            "subject.has_credential" => Ok(Value::Bool(self.subject.attributes.is_some())),
            "resource.id" => Ok(Value::Text(self.resource_id)),
            "action.id" => Ok(Value::Text("handle_message")),
            _ => {
                let attribute = name.strip_prefix("subject.").ok_or(Stop::Unbound(name))?;
                let value = self.subject.attributes.and_then(|all| all.get(attribute));
                value
                    .map(|value| Value::Text(value))
                    .ok_or(Stop::Unknown(attribute))
            }
        }
    }

    fn sequence(&self, items: &'a [Expr]) -> Result<Value<'a>, Stop<'a>> {
        let mut values = Vec::with_capacity(items.len());
        let mut gap = Gap::default();
        for item in items {
            values.extend(gap.note(self.value(item))?);
        }
        gap.or(Value::Sequence(values))
    }

    fn call(&self, operator: Operator, arguments: &'a [Expr]) -> Result<Value<'a>, Stop<'a>> {
        let truth = match (operator, arguments) {
            (Operator::And, _) => return self.connect(arguments, false),
            (Operator::Or, _) => return self.connect(arguments, true),
            (Operator::If, [test, then, otherwise]) => {
                return self.value(if self.condition(test)? {
                    then
                } else {
                    otherwise
                });
            }
            (Operator::Not, [operand]) => self.condition(operand).map(|truth| !truth),
            (Operator::Equal, _) => self.ordered(arguments, Ordering::Equal),
            (Operator::NotEqual, _) => self.ordered(arguments, Ordering::Equal).map(|truth| !truth),
            (Operator::Less, _) => self.ordered(arguments, Ordering::Less),
            (Operator::Greater, _) => self.ordered(arguments, Ordering::Greater),
            (Operator::Member, [wanted, sequence]) => self.member(wanted, sequence),
            (Operator::Exists, names) => Ok(names.iter().all(|name| self.value(name).is_ok())),
            // The parser lets no such call through.
            (Operator::If | Operator::Not | Operator::Member, _) => {
                Err(Stop::Unbound(operator.name()))
            }
        };
        truth.map(Value::Bool)
    }

    /// `or` when `true` is decisive, `and` when `false` is.
    fn connect(&self, arguments: &'a [Expr], decisive: bool) -> Result<Value<'a>, Stop<'a>> {
        let Some((last, others)) = arguments.split_last() else {
            return Ok(Value::Bool(!decisive));
        };
        let mut gap = Gap::default();
        for argument in others {
            if gap.note(self.condition(argument))? == Some(decisive) {
                return Ok(Value::Bool(decisive));
            }
        }
        // The last argument may be of any type.
        match gap.note(self.value(last))? {
            Some(Value::Bool(truth)) if truth == decisive => Ok(Value::Bool(decisive)),
            last => gap.or(last.unwrap_or(Value::Bool(false))),
        }
    }

    /// Whether every neighbouring pair stands in the `wanted` order.
    fn ordered(&self, arguments: &'a [Expr], wanted: Ordering) -> Result<bool, Stop<'a>> {
        let mut gap = Gap::default();
        let mut holds = true;
        let mut previous: Option<Value<'a>> = None;
        for argument in arguments {
            let current = gap.note(self.value(argument))?;
            if let (Some(previous), Some(current)) = (&previous, &current) {
                holds &= previous.compare(current)? == Some(wanted);
            }
            previous = current;
        }
        gap.or(holds)
    }

    fn member(&self, wanted: &'a Expr, sequence: &'a Expr) -> Result<bool, Stop<'a>> {
        let wanted = self.value(wanted)?;
        // A sequence written in place, the usual case, is searched without being built.
        if let Expr::Sequence(items) = sequence {
            return wanted.is_among(items.iter().map(|item| self.value(item)));
        }
        match self.value(sequence)? {
            Value::Sequence(items) => wanted.is_among(items.into_iter().map(Ok)),
            other => Err(Stop::Expected {
                wanted: expr::SEQUENCE,
                found: other.type_name(),
            }),
        }
    }
}

/// The first missing attribute that an operator has stepped over.
#[derive(Default)]
struct Gap<'a>(Option<&'a str>);

impl<'a> Gap<'a> {
    /// Turns "unknown" into `None` and remembers it. Faults pass through.
    fn note<T>(&mut self, outcome: Result<T, Stop<'a>>) -> Result<Option<T>, Stop<'a>> {
        if let Err(Stop::Unknown(attribute)) = outcome {
            self.0.get_or_insert(attribute);
            return Ok(None);
        }
        outcome.map(Some)
    }

    /// "Unknown" if anything was, and otherwise `value`.
    fn or<T>(self, value: T) -> Result<T, Stop<'a>> {
        self.0
            .map_or(Ok(value), |attribute| Err(Stop::Unknown(attribute)))
    }
}

enum Value<'a> {
    Text(&'a str),
    /// A string like any other, held inline to spare an allocation.
    Identifier([u8; 65]),
    Integer(i64),
    Float(f64),
    Bool(bool),
    Sequence(Vec<Value<'a>>),
}

impl<'a> Value<'a> {
    fn truth(&self) -> Result<bool, Stop<'a>> {
        match self {
            Self::Bool(truth) => Ok(*truth),
            _ => Err(Stop::Expected {
                wanted: expr::BOOLEAN,
                found: self.type_name(),
            }),
        }
    }

    fn is_among(
        &self,
        items: impl Iterator<Item = Result<Self, Stop<'a>>>,
    ) -> Result<bool, Stop<'a>> {
        let mut gap = Gap::default();
        for item in items {
            if let Some(item) = gap.note(item)?
                && self.compare(&item)? == Some(Ordering::Equal)
            {
                return Ok(true);
            }
        }
        gap.or(false)
    }

    /// `None` where `nan` is involved.
    fn compare(&self, other: &Self) -> Result<Option<Ordering>, Stop<'a>> {
        if let (Some(left), Some(right)) = (self.text(), other.text()) {
            return Ok(Some(left.cmp(right)));
        }
        match (self, other) {
            (Self::Integer(left), Self::Integer(right)) => Ok(Some(left.cmp(right))),
            (Self::Float(left), Self::Float(right)) => Ok(left.partial_cmp(right)),
            (Self::Bool(left), Self::Bool(right)) => Ok(Some(left.cmp(right))),
            (Self::Sequence(left), Self::Sequence(right)) => {
                let mut order = Some(left.len().cmp(&right.len()));
                for (left, right) in left.iter().zip(right) {
                    if order != Some(Ordering::Equal) {
                        break;
                    }
                    order = left.compare(right)?;
                }
                Ok(order)
            }
            _ => Err(Stop::Incomparable(self.type_name(), other.type_name())),
        }
    }

    fn text(&self) -> Option<&[u8]> {
        match self {
            Self::Text(text) => Some(text.as_bytes()),
            Self::Identifier(text) => Some(text),
            _ => None,
        }
    }

    fn type_name(&self) -> &'static str {
        match self {
            Self::Text(_) | Self::Identifier(_) => expr::STRING,
            Self::Integer(_) => expr::INTEGER,
            Self::Float(_) => expr::FLOAT,
            Self::Bool(_) => expr::BOOLEAN,
            Self::Sequence(_) => expr::SEQUENCE,
        }
    }
}
