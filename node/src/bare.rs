//! The one form of BARE that the protocol uses: a LEB128 length, then that many bytes.

/// Why bytes are not a BARE value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BareError {
    /// The input ends inside the length or the value.
    #[error("the message is shorter than its length says")]
    Truncated,
    /// The length does not fit 64 bits.
    #[error("the message's length is out of range")]
    Overflow,
    /// Text was expected.
    #[error("the message is not UTF-8 text")]
    NotText,
}

/// Puts the length in front of `value`. This is how `ockam message send` encodes its text.
pub fn encode(value: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(value.len() + 4);
    put_length(&mut out, value.len() as u64);
    out.extend_from_slice(value);
    out
}

/// Reads the value at the start of `input`.
pub fn decode(mut input: &[u8]) -> Result<&[u8], BareError> {
    take(&mut input)
}

/// Reads the text at the start of `input`.
pub fn decode_text(input: &[u8]) -> Result<&str, BareError> {
    std::str::from_utf8(decode(input)?).map_err(|_| BareError::NotText)
}

pub(crate) fn take<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], BareError> {
    let length = usize::try_from(take_length(input)?).map_err(|_| BareError::Overflow)?;
    input.split_off(..length).ok_or(BareError::Truncated)
}

pub(crate) fn put_length(out: &mut impl Extend<u8>, mut length: u64) {
    while length >= 0x80 {
        out.extend([length as u8 | 0x80]);
        length >>= 7;
    }
    out.extend([length as u8]);
}

pub(crate) fn take_length(input: &mut &[u8]) -> Result<u64, BareError> {
    let mut length = 0u64;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = *input.split_off_first().ok_or(BareError::Truncated)?;
        let bits = u64::from(byte & 0x7f);
        if (bits << shift) >> shift != bits {
            break;
        }
        length |= bits << shift;
        if byte & 0x80 == 0 {
            return Ok(length);
        }
    }
    Err(BareError::Overflow)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::test_support::{bytes, cases, seeded, vectors};

    #[test]
    fn lengths_match_the_vectors() {
        for case in cases(&vectors()["bare"]) {
            let (length, mut encoded) = (case["length"].as_u64().unwrap(), Vec::new());
            put_length(&mut encoded, length);
            assert_eq!(encoded, bytes(&case["hex"]));
            assert_eq!(take_length(&mut &encoded[..]), Ok(length));
        }
    }

    #[test]
    fn a_length_past_64_bits_is_refused() {
        assert_eq!(
            decode(&[[0xff; 9].as_slice(), &[0x02]].concat()),
            Err(BareError::Overflow)
        );
        assert_eq!(decode(&[0x80; 11]), Err(BareError::Overflow));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_length_survives_a_round_trip(length: u64) {
            let mut encoded = Vec::new();
            put_length(&mut encoded, length);
            prop_assert_eq!(take_length(&mut &encoded[..]), Ok(length));
        }

        #[test]
        fn a_value_is_read_whole_or_not_at_all(value in prop::collection::vec(any::<u8>(), 0..300), cut: prop::sample::Index) {
            let encoded = encode(&value);
            prop_assert_eq!(decode(&encoded), Ok(&value[..]));
            prop_assert_eq!(decode(&encoded[..cut.index(encoded.len())]), Err(BareError::Truncated));
        }
    }
}
