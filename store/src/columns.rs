//! How Rust values become the three column types, and come back.

use strop_node::Timestamp;
use strop_node::identity::{Attributes, ChangeHistory, Identifier};

/// A type that fits one column.
pub(crate) trait Column: Sized {
    const KIND: Kind;

    fn to_value(&self) -> Value;

    /// `None` if the value is not one that `to_value` could have given.
    fn from_value(value: Value) -> Option<Self>;
}

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Integer,
    Text,
    Bytes,
}

/// A NULL keeps its type, which PostgreSQL needs to know.
pub(crate) enum Value {
    Integer(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

/// Implements [`Column`] from a conversion each way.
macro_rules! column_type {
    ($type:ty as $kind:ident, |$this:ident| $encode:expr, |$raw:ident| $decode:expr) => {
        impl $crate::columns::Column for $type {
            const KIND: $crate::columns::Kind = $crate::columns::Kind::$kind;

            fn to_value(&self) -> $crate::columns::Value {
                let $this = self;
                $crate::columns::Value::$kind(Some($encode))
            }

            fn from_value(value: $crate::columns::Value) -> Option<Self> {
                match value {
                    $crate::columns::Value::$kind(Some($raw)) => $decode,
                    _ => None,
                }
            }
        }
    };
}
pub(crate) use column_type;

column_type!(String as Text, |text| text.clone(), |text| Some(text));
column_type!(bool as Integer, |flag| i64::from(*flag), |number| Some(
    number != 0
));
column_type!(Vec<u8> as Bytes, |bytes| bytes.clone(), |bytes| Some(bytes));
column_type!([u8; 32] as Bytes, |hash| hash.to_vec(), |bytes| bytes
    .try_into()
    .ok());
column_type!(u64 as Integer, |number| saturate(*number), |number| number
    .try_into()
    .ok());
column_type!(
    Timestamp as Integer,
    |time| saturate(time.as_unix()),
    |seconds| { seconds.try_into().ok().map(Timestamp::from_unix) }
);
column_type!(
    Identifier as Bytes,
    |identifier| identifier.as_bytes().to_vec(),
    |bytes| { <[u8; 32]>::try_from(bytes).ok().map(Identifier::from_bytes) }
);
column_type!(
    ChangeHistory as Bytes,
    |history| history.to_bytes(),
    |bytes| { ChangeHistory::from_bytes(&bytes).ok() }
);
column_type!(
    Attributes as Text,
    |attributes| serde_json::Value::from_iter(attributes.clone()).to_string(),
    |json| serde_json::from_str(&json).ok()
);

impl<T: Column> Column for Option<T> {
    const KIND: Kind = T::KIND;

    fn to_value(&self) -> Value {
        match (self, T::KIND) {
            (Some(value), _) => value.to_value(),
            (None, Kind::Integer) => Value::Integer(None),
            (None, Kind::Text) => Value::Text(None),
            (None, Kind::Bytes) => Value::Bytes(None),
        }
    }

    fn from_value(value: Value) -> Option<Self> {
        match value {
            Value::Integer(None) | Value::Text(None) | Value::Bytes(None) => Some(None),
            value => T::from_value(value).map(Some),
        }
    }
}

/// Counts and times beyond 63 bits are never reached, so the nearest that fits serves as well.
fn saturate(number: u64) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}
