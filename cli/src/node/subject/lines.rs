//! The messages in a stream: each line is one.

use std::io::{self, Read};

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};
use strop_subjects::MAX_BODY_BYTES;

const CHUNK_BYTES: usize = 64 << 10;

/// Gives the lines as they come, without their `\n` or `\r\n`, and without a byte-order mark. UTF-16
/// with such a mark becomes UTF-8. All other bytes stay as they are.
pub(super) struct Lines<R> {
    source: R,
    /// The first bytes, until it is clear whether they are a mark.
    start: Option<Vec<u8>>,
    utf16: Option<Decoder>,
    partial: Vec<u8>,
    count: u64,
    has_ended: bool,
}

impl<R: Read> Lines<R> {
    pub(super) fn new(source: R) -> Self {
        Self {
            source,
            start: Some(Vec::new()),
            utf16: None,
            partial: Vec::new(),
            count: 0,
            has_ended: false,
        }
    }

    /// The lines that one more read completes, or `None` at the end.
    pub(super) fn read(&mut self) -> Result<Option<Vec<Vec<u8>>>> {
        // Here, so that the lines before a bad one have all been given out.
        let line = self.count + 1;
        ensure!(
            self.partial.len() <= MAX_BODY_BYTES + 1,
            "line {line} is longer than 8 MiB"
        );
        if self.has_ended {
            return Ok(None);
        }
        let mut chunk = vec![0; CHUNK_BYTES];
        let length = match self.source.read(&mut chunk) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {
                return Ok(Some(Vec::new()));
            }
            other => other.context("cannot read stdin")?,
        };
        chunk.truncate(length);
        self.has_ended = length == 0;

        let mut lines = Vec::new();
        for piece in self.decode(chunk)?.split_inclusive(|byte| *byte == b'\n') {
            self.partial.extend_from_slice(piece);
            if self.partial.pop_if(|byte| *byte == b'\n').is_some() {
                self.partial.pop_if(|byte| *byte == b'\r');
                lines.push(std::mem::take(&mut self.partial));
            }
        }
        if self.has_ended && !self.partial.is_empty() {
            lines.push(std::mem::take(&mut self.partial));
        }
        self.count += lines.len() as u64;
        Ok(Some(lines))
    }

    fn decode(&mut self, mut bytes: Vec<u8>) -> Result<Vec<u8>> {
        if let Some(mut start) = self.start.take() {
            start.append(&mut bytes);
            if start.len() < 3 && !start.contains(&b'\n') && !self.has_ended {
                self.start = Some(start);
                return Ok(Vec::new());
            }
            let (encoding, mark) = Encoding::for_bom(&start).unwrap_or((UTF_8, 0));
            self.utf16 = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
            bytes = start.split_off(mark);
        }
        let Some(decoder) = &mut self.utf16 else {
            return Ok(bytes);
        };
        let mut text = String::with_capacity(2 * bytes.len() + 8);
        match decoder.decode_to_string_without_replacement(&bytes, &mut text, self.has_ended) {
            (DecoderResult::InputEmpty, _) => Ok(text.into_bytes()),
            _ => bail!(
                "stdin begins as UTF-16, and is damaged after line {}; save it as UTF-8",
                self.count
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives one byte at a time.
    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }

    fn all(source: impl Read) -> Result<Vec<Vec<u8>>> {
        let (mut lines, mut all) = (Lines::new(source), Vec::new());
        while let Some(more) = lines.read()? {
            all.extend(more);
        }
        Ok(all)
    }

    #[test]
    fn a_file_gives_the_same_lines_however_it_was_saved() {
        let windows = "\u{feff}é\r\n\r\n🪒 last";
        let utf16 = |order: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(order).collect();
        let files: [Vec<u8>; 4] = [
            "é\n\n🪒 last\n".into(),
            windows.into(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ];
        for file in files {
            let expected = ["é", "", "🪒 last"].map(str::as_bytes);
            assert_eq!(all(&file[..]).unwrap(), expected);
            assert_eq!(all(Trickle(&file)).unwrap(), expected);
        }
        assert_eq!(all(&b"\xe9\0\rx"[..]).unwrap(), [b"\xe9\0\rx"]);
    }

    #[test]
    fn an_endless_line_and_a_cut_character_are_errors() {
        let endless = all(b"one\n".chain(io::repeat(b'x'))).unwrap_err();
        assert_eq!(endless.to_string(), "line 2 is longer than 8 MiB");
        let cut = all(&b"\xff\xfea\0\n\0b"[..]).unwrap_err();
        assert!(cut.to_string().contains("damaged after line 1"), "{cut}");
    }
}
