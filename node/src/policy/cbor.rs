//! The CBOR form. Every node of the tree is `[variant, [fields…]]`.

use std::convert::Infallible;

use minicbor::data::Type;
use minicbor::decode::Error;
use minicbor::{Decoder, Encoder};

use super::boolean::Boolean;
use super::expr::{Expr, Operator};
use super::{MAX_DEPTH, MAX_LENGTH, Policy, PolicyError, full};

pub(super) fn encode(policy: &Policy) -> Vec<u8> {
    let mut out = Encoder::new(Vec::new());
    let written = match &policy.0.boolean {
        None => variant(&mut out, FULL, 1).and_then(|out| put_expr(out, &policy.0.expr)),
        Some(tree) => variant(&mut out, BOOLEAN, 1).and_then(|out| put_boolean(out, tree)),
    };
    written.expect("writing to a Vec cannot fail");
    out.into_writer()
}

/// Goes by way of the text, so that a decoded policy obeys the same rules and can be stored.
pub(super) fn decode(bytes: &[u8]) -> Result<Policy, PolicyError> {
    if bytes.len() > MAX_CBOR_LENGTH {
        return Err(PolicyError::in_cbor(MAX_CBOR_LENGTH, "it is too long"));
    }
    let mut input = Decoder::new(bytes);
    let policy = take_variant(&mut input, 0, |input, number| match number {
        FULL => take_expr(input, 1).and_then(from_expr),
        BOOLEAN => take_boolean(input, 1).and_then(from_boolean),
        _ => Err(Error::unknown_variant(number.into())),
    });
    policy.map_err(|error| PolicyError::in_cbor(input.position(), error))
}

/// `0.0` and a space are four characters, and twelve bytes here.
const MAX_CBOR_LENGTH: usize = 4 * MAX_LENGTH;

const FULL: u32 = 0;
const BOOLEAN: u32 = 1;

const TEXT: u32 = 1;
const INTEGER: u32 = 2;
const FLOAT: u32 = 3;
const BOOL: u32 = 4;
const NAME: u32 = 5;
const SEQUENCE: u32 = 6;
const CALL: u32 = 7;

const FLAG: u32 = 0;
const PAIR: u32 = 1;
const IDENTIFIER: u32 = 2;
const OR: u32 = 3;
const AND: u32 = 4;
const NOT: u32 = 5;
const EMPTY: u32 = 6;

type Output = Encoder<Vec<u8>>;
type Written<'a> = Result<&'a mut Output, minicbor::encode::Error<Infallible>>;

fn variant(out: &mut Output, number: u32, fields: u64) -> Written<'_> {
    out.array(2)?.u32(number)?.array(fields)
}

fn put_expr<'a>(out: &'a mut Output, expr: &Expr) -> Written<'a> {
    match expr {
        Expr::Text(text) => variant(out, TEXT, 1)?.str(text),
        Expr::Integer(number) => variant(out, INTEGER, 1)?.i64(*number),
        Expr::Float(number) => variant(out, FLOAT, 1)?.f64(*number),
        Expr::Bool(truth) => variant(out, BOOL, 1)?.bool(*truth),
        Expr::Name(name) => variant(out, NAME, 1)?.str(name),
        Expr::Sequence(items) => {
            variant(out, SEQUENCE, 1)?.array(items.len() as u64)?;
            items.iter().try_fold(out, put_expr)
        }
        Expr::Call(operator, arguments) => {
            variant(out, CALL, 1)?.array(arguments.len() as u64 + 1)?;
            variant(out, NAME, 1)?.str(operator.name())?;
            arguments.iter().try_fold(out, put_expr)
        }
    }
}

fn put_boolean<'a>(out: &'a mut Output, tree: &Boolean) -> Written<'a> {
    match tree {
        Boolean::Flag(name) => variant(out, FLAG, 1)?.str(name),
        Boolean::Pair(name, value) => variant(out, PAIR, 2)?.str(name)?.str(value),
        Boolean::Identifier(identifier) => variant(out, IDENTIFIER, 1)?.str(identifier),
        Boolean::Or(left, right) => put_boolean(put_boolean(variant(out, OR, 2)?, left)?, right),
        Boolean::And(left, right) => put_boolean(put_boolean(variant(out, AND, 2)?, left)?, right),
        Boolean::Not(operand) => put_boolean(variant(out, NOT, 1)?, operand),
    }
}

fn take_variant<'b, T>(
    input: &mut Decoder<'b>,
    depth: usize,
    take_fields: impl FnOnce(&mut Decoder<'b>, u32) -> Result<T, Error>,
) -> Result<T, Error> {
    // The leaves of the deepest call lie one level below it.
    if depth > MAX_DEPTH + 1 {
        return Err(Error::message("it is nested too deeply"));
    }
    if input.array()? != Some(2) {
        return Err(Error::message("a variant is an array of two"));
    }
    let number = input.u32()?;
    let mut fields = input.clone();
    fields.array()?;
    let value = take_fields(&mut fields, number)?;
    // Skipping the array as a whole passes over extra fields, and over its end mark if it has one.
    input.skip()?;
    if fields.position() > input.position() {
        return Err(Error::message("a variant lacks a field"));
    }
    Ok(value)
}

fn take_expr(input: &mut Decoder<'_>, depth: usize) -> Result<Expr, Error> {
    take_variant(input, depth, |input, number| match number {
        SEQUENCE => take_list(input, depth).map(Expr::Sequence),
        CALL => take_list(input, depth).and_then(into_call),
        _ => take_leaf(input, number),
    })
}

fn take_leaf(input: &mut Decoder<'_>, number: u32) -> Result<Expr, Error> {
    match number {
        TEXT => Ok(Expr::Text(input.str()?.into())),
        INTEGER => input.i64().map(Expr::Integer),
        FLOAT => input.f64().map(Expr::Float),
        BOOL => input.bool().map(Expr::Bool),
        NAME => take_name(input, "").map(Expr::Name),
        _ => Err(Error::unknown_variant(number.into())),
    }
}

fn take_list(input: &mut Decoder<'_>, depth: usize) -> Result<Vec<Expr>, Error> {
    let length = input.array()?;
    let mut items = Vec::new();
    while Some(items.len() as u64) != length {
        if length.is_none() && input.datatype()? == Type::Break {
            break;
        }
        items.push(take_expr(input, depth + 1)?);
    }
    Ok(items)
}

fn into_call(items: Vec<Expr>) -> Result<Expr, Error> {
    let mut items = items.into_iter();
    if let Some(Expr::Name(name)) = items.next()
        && let Some(operator) = Operator::from_name(&name)
    {
        return Ok(Expr::Call(operator, items.collect()));
    }
    Err(Error::message("a call must begin with an operator"))
}

fn take_boolean(input: &mut Decoder<'_>, depth: usize) -> Result<Boolean, Error> {
    let operand = |input: &mut Decoder<'_>| take_boolean(input, depth + 1).map(Box::new);
    take_variant(input, depth, |input, number| match number {
        OR => Ok(Boolean::Or(operand(input)?, operand(input)?)),
        AND => Ok(Boolean::And(operand(input)?, operand(input)?)),
        NOT => operand(input).map(Boolean::Not),
        _ => take_atom(input, number),
    })
}

fn take_atom(input: &mut Decoder<'_>, number: u32) -> Result<Boolean, Error> {
    match number {
        FLAG => take_name(input, "subject.").map(Boolean::Flag),
        PAIR => Ok(Boolean::Pair(
            take_name(input, "subject.")?,
            input.str()?.into(),
        )),
        IDENTIFIER => Ok(Boolean::Identifier(input.str()?.into())),
        EMPTY => Err(Error::message("the policy is empty")),
        _ => Err(Error::unknown_variant(number.into())),
    }
}

/// Names are printed without quotes, so one with a space or a bracket could rewrite the policy.
fn take_name(input: &mut Decoder<'_>, prefix: &str) -> Result<String, Error> {
    let name = input.str()?;
    if full::is_name(&format!("{prefix}{name}")) {
        Ok(name.into())
    } else {
        Err(Error::message(
            "a name has characters that policies do not allow",
        ))
    }
}

fn from_boolean(tree: Boolean) -> Result<Policy, Error> {
    let expr = tree.to_expr();
    match tree.to_string().parse::<Policy>() {
        Ok(policy) if policy.to_full_syntax() == expr.to_string() => Ok(policy),
        // The boolean syntax has no escapes, so it cannot spell every value.
        _ => from_expr(expr),
    }
}

fn from_expr(expr: Expr) -> Result<Policy, Error> {
    let mut text = match expr {
        Expr::Call(..) => expr.to_string(),
        _ => format!("(and {expr})"),
    };
    // `(not true)` would be read as boolean syntax, about an attribute named `true`.
    if super::boolean::parse(&text).is_ok() {
        text.push_str(" ;; full syntax");
    }
    text.parse().map_err(Error::message)
}
