use proptest::prelude::*;

use super::*;
use crate::test_support::seeded;

/// `text` in UTF-8, UTF-16LE and UTF-16BE, each with and without a byte-order mark.
pub(crate) fn every_encoding(text: &str) -> Vec<Vec<u8>> {
    let encodings = |text: String| {
        let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        [text.into_bytes(), little, big]
    };
    [text.into(), format!("\u{feff}{text}")]
        .into_iter()
        .flat_map(encodings)
        .collect()
}

#[test]
fn every_encoding_and_line_ending_gives_the_same_text() {
    let text = "name: Zürich 東京 🦀\n\nrelay: db\n";
    for ending in ["\n", "\r\n", "\r"] {
        for bytes in every_encoding(&text.replace('\n', ending)) {
            assert_eq!(decode(&bytes).as_deref(), Ok(text));
        }
    }
    assert_eq!(decode(b"").as_deref(), Ok(""));
}

#[test]
fn anything_else_is_refused_with_its_line() {
    let utf32: Vec<u8> = "\u{feff}a"
        .chars()
        .flat_map(|c| u32::from(c).to_le_bytes())
        .collect();
    for (bytes, error) in [
        (
            &b"a\r\nb\rZ\xfcrich\n"[..],
            TextError::WrongEncoding { line: 3 },
        ),
        (
            b"\xff\xfe\n\0\x00\xdca\0",
            TextError::WrongEncoding { line: 2 },
        ),
        (b"name: one\nrelay: \0two\n", TextError::NotText { line: 2 }),
        (&utf32, TextError::NotText { line: 1 }),
        (b"\xff\xfea\0b", TextError::CutOff { line: 1 }),
        (b"a\n\xe6\x9d", TextError::CutOff { line: 2 }),
        (&vec![b'a'; MAX_LENGTH + 1], TextError::TooLong),
    ] {
        assert_eq!(decode(bytes), Err(error));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn mostly_ascii_text_round_trips(text in r"([ -~\n]{4}\PC){0,20}") {
        for bytes in every_encoding(&text) {
            prop_assert_eq!(&decode(&bytes)?, &text);
        }
    }

    #[test]
    fn any_bytes_are_refused_or_clean(bytes in proptest::collection::vec(prop_oneof![0..14u8, any::<u8>()], 0..24)) {
        prop_assert!(!decode(&bytes).is_ok_and(|text| text.contains(['\r', '\0'])));
    }
}
