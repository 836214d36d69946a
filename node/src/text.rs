//! Turns the bytes of a file that a person saved into text.

#[cfg(test)]
pub(crate) mod tests;

use std::io::{self, Read};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The most bytes that [`decode`] accepts. Readers need take only one more than this.
pub const MAX_LENGTH: usize = 1024 * 1024;

/// Reads and [decodes](decode) all of `source`, but never much more than [`MAX_LENGTH`] bytes.
pub fn read(source: impl Read) -> io::Result<String> {
    let mut bytes = Vec::new();
    source.take(MAX_LENGTH as u64 + 1).read_to_end(&mut bytes)?;
    decode(&bytes).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
///
/// A legacy code page is refused, because nothing in a file says which one it is.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    if bytes.len() > MAX_LENGTH {
        return Err(TextError::TooLong);
    }
    let (encoding, mark_length) =
        Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let capacity = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(capacity.ok_or(TextError::TooLong)?);
    // The end is announced separately, to tell a cut character from a wrong one.
    let (body, _) =
        decoder.decode_to_string_without_replacement(&bytes[mark_length..], &mut text, false);
    let is_cut = body == DecoderResult::InputEmpty
        && decoder
            .decode_to_string_without_replacement(&[], &mut text, true)
            .0
            != DecoderResult::InputEmpty;

    let text = text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let line_at = |offset: usize| text[..offset].matches('\n').count() + 1;
    if let Some(offset) = text.find('\0') {
        Err(TextError::NotText {
            line: line_at(offset),
        })
    } else if body != DecoderResult::InputEmpty {
        Err(TextError::WrongEncoding {
            line: line_at(text.len()),
        })
    } else if is_cut {
        Err(TextError::CutOff {
            line: line_at(text.len()),
        })
    } else {
        Ok(text)
    }
}

/// Why a file is not readable as text. Lines count from 1.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TextError {
    /// A byte sequence is not valid, most likely because the file is in a legacy code page.
    #[error("line {line} has a character that is neither UTF-8 nor UTF-16; save the file as UTF-8")]
    WrongEncoding {
        /// The line of the first such sequence.
        line: usize,
    },
    /// There is a zero character, as in a binary or UTF-32 file.
    #[error("line {line} has binary data; save the file as plain text in UTF-8")]
    NotText {
        /// The line of the first zero.
        line: usize,
    },
    /// The last character is incomplete.
    #[error("line {line} is cut off inside a character; copy the file again, or save it as UTF-8")]
    CutOff {
        /// The last line.
        line: usize,
    },
    /// There are more than [`MAX_LENGTH`] bytes.
    #[error("the file is larger than 1 MiB; check that it is the right one")]
    TooLong,
}

/// Tickets and configurations are mostly ASCII, which in UTF-16 has a zero in every other byte.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let zeros_from = |start| {
        bytes
            .iter()
            .skip(start)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    let (even, odd) = (zeros_from(0), zeros_from(1));
    if even.max(odd) * 8 <= bytes.len() {
        UTF_8
    } else if odd > even {
        UTF_16LE
    } else {
        UTF_16BE
    }
}
