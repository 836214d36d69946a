//! CBOR written and read as JSON, so that the tests share no type with the server.
//!
//! Keys of digits are numbers, and 32 bytes are an identifier.

use minicbor::data::Type;
use minicbor::{Decoder, Encoder};
use serde_json::Value;
use strop_node::identity::Identifier;

pub(super) fn encode(value: &Value, to: &mut Encoder<Vec<u8>>) {
    match value {
        Value::Null => drop(to.null()),
        Value::Bool(flag) => drop(to.bool(*flag)),
        Value::Number(number) => drop(to.u64(number.as_u64().unwrap())),
        Value::String(text) => match text.parse::<Identifier>() {
            Ok(identifier) => drop(to.bytes(identifier.as_bytes())),
            Err(_) => drop(to.str(text)),
        },
        Value::Array(items) => {
            to.array(items.len() as u64).unwrap();
            items.iter().for_each(|item| encode(item, to));
        }
        Value::Object(fields) => {
            to.map(fields.len() as u64).unwrap();
            for (key, field) in fields {
                let key = key
                    .parse::<u8>()
                    .map_or_else(|_| key.as_str().into(), Value::from);
                encode(&key, to);
                encode(field, to);
            }
        }
    }
}

pub(super) fn decode(from: &mut Decoder) -> Value {
    match from.datatype() {
        Err(_) => Value::Null,
        Ok(Type::Bool) => from.bool().unwrap().into(),
        Ok(Type::String) => from.str().unwrap().into(),
        Ok(Type::Bytes) => from.decode::<Identifier>().unwrap().to_string().into(),
        Ok(Type::Array) => (0..from.array().unwrap().unwrap())
            .map(|_| decode(from))
            .collect(),
        Ok(Type::Map) => (0..from.map().unwrap().unwrap())
            .map(|_| (from.u8().unwrap().to_string(), decode(from)))
            .collect(),
        Ok(_) => from.u64().unwrap().into(),
    }
}
