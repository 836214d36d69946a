//! The full syntax: `(and (= subject.role "db") (exists? subject.web))`.

use super::expr::{Expr, Operator};
use super::{MAX_DEPTH, PolicyError};

pub(super) fn parse(text: &str) -> Result<Expr, PolicyError> {
    let mut parser = Parser {
        text,
        offset: 0,
        depth: 0,
    };
    parser.skip_blanks()?;
    if !parser.rest().starts_with('(') {
        // The parentheses that were left out are a level too, which every other form has.
        parser.depth = 1;
        return parser.call(None);
    }
    let expr = parser.expr()?;
    parser.skip_blanks()?;
    if parser.rest().is_empty() {
        Ok(expr)
    } else {
        Err(parser.expected("the end of the policy"))
    }
}

/// Whether a text that neither syntax accepts is better explained by this one.
pub(super) fn seems_meant(text: &str) -> bool {
    let mut words = text.split(is_delimiter).filter(|word| !word.is_empty());
    // `not` begins policies of both syntaxes.
    let first = words.find(|word| *word != "not");
    first.and_then(Operator::from_name).is_some() || text.contains("subject.")
}

pub(super) fn is_name(word: &str) -> bool {
    let may_begin = |c: char| c.is_ascii_alphabetic() || "!%&*/<=>?~_^".contains(c);
    let may_follow = |c: char| may_begin(c) || c.is_ascii_digit() || "$+-.:@".contains(c);
    word.starts_with(may_begin) && word.chars().all(may_follow) && literal(word).is_none()
}

struct Parser<'a> {
    text: &'a str,
    offset: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn expr(&mut self) -> Result<Expr, PolicyError> {
        let start = self.offset;
        let opener = match self.rest().chars().next() {
            Some('"') => return self.string(),
            Some(opener @ ('(' | '[')) => opener,
            _ => return self.atom(),
        };
        if self.depth == MAX_DEPTH {
            return Err(PolicyError::too_deep(self.text, start));
        }
        self.offset += 1;
        self.depth += 1;
        let expr = if opener == '(' {
            self.call(Some(')'))
        } else {
            self.sequence(start)
        };
        self.depth -= 1;
        expr
    }

    /// An operator and its arguments, up to `closer` or, without one, the end of the text.
    fn call(&mut self, closer: Option<char>) -> Result<Expr, PolicyError> {
        self.skip_blanks()?;
        let start = self.offset;
        let operator = self.operator()?;
        let arguments = self.items(closer)?;
        match operator.unmet_need(&arguments) {
            Some(need) => Err(self.error(start, format!("`{}` takes {need}", operator.name()))),
            None => Ok(Expr::Call(operator, arguments)),
        }
    }

    fn operator(&mut self) -> Result<Operator, PolicyError> {
        let start = self.offset;
        let word = self.word("an operator")?;
        Operator::from_name(word).ok_or_else(|| {
            let known = "and, or, not, if, =, !=, <, >, member?, exists?";
            self.error(
                start,
                format!("`{word}` is not an operator; one of these comes first: {known}"),
            )
        })
    }

    fn sequence(&mut self, start: usize) -> Result<Expr, PolicyError> {
        let items = self.items(Some(']'))?;
        let mut types = items.iter().filter_map(Expr::literal_type);
        if let Some(first) = types.next()
            && let Some(other) = types.find(|other| *other != first)
        {
            return Err(self.error(start, format!("this sequence mixes {first} with {other}")));
        }
        Ok(Expr::Sequence(items))
    }

    fn items(&mut self, closer: Option<char>) -> Result<Vec<Expr>, PolicyError> {
        let mut items = Vec::new();
        loop {
            self.skip_blanks()?;
            match (self.rest().chars().next(), closer) {
                (next, _) if next == closer => {
                    self.offset += usize::from(closer.is_some());
                    return Ok(items);
                }
                (Some(','), _) => {
                    return Err(self.error(self.offset, "separate items with spaces, not commas"));
                }
                (None | Some(')' | ']'), Some(closer)) => {
                    return Err(self.expected(&format!("`{closer}`")));
                }
                _ => items.push(self.expr()?),
            }
        }
    }

    fn atom(&mut self) -> Result<Expr, PolicyError> {
        let start = self.offset;
        let word = self.word("a value")?;
        if is_name(word) {
            return Ok(Expr::Name(word.into()));
        }
        literal(word).ok_or_else(|| {
            let problem = format!(
                "`{word}` is neither a name nor a 64-bit number; a string goes between straight `\"`"
            );
            self.error(start, problem)
        })
    }

    fn string(&mut self) -> Result<Expr, PolicyError> {
        let start = self.offset;
        self.offset += 1;
        let mut bytes = Vec::new();
        loop {
            let at = self.offset;
            let Some(character) = self.rest().chars().next() else {
                return Err(self.error(start, "this `\"` is never closed"));
            };
            self.offset += character.len_utf8();
            match character {
                '"' => break,
                '\\' => {
                    let unknown = "unknown escape; write `\\\\` for a backslash";
                    let length = unescape(self.rest(), &mut bytes);
                    self.offset += length.ok_or_else(|| self.error(at, unknown))?;
                }
                _ => bytes.extend_from_slice(&self.text.as_bytes()[at..self.offset]),
            }
        }
        let text = String::from_utf8(bytes);
        text.map(Expr::Text)
            .map_err(|_| self.error(start, "the escapes of this string are not UTF-8"))
    }

    fn word(&mut self, wanted: &str) -> Result<&'a str, PolicyError> {
        let rest = self.rest();
        let length = rest.find(is_delimiter).unwrap_or(rest.len());
        if length == 0 {
            return Err(self.expected(wanted));
        }
        self.offset += length;
        Ok(&rest[..length])
    }

    fn skip_blanks(&mut self) -> Result<(), PolicyError> {
        loop {
            self.offset = self.text.len() - self.rest().trim_start().len();
            let rest = self.rest();
            self.offset += if rest.starts_with(";;") {
                rest.find('\n').unwrap_or(rest.len())
            } else if rest.starts_with("(;") {
                block_comment_length(rest.as_bytes())
                    .ok_or_else(|| self.error(self.offset, "this comment is never closed"))?
            } else {
                return Ok(());
            };
        }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    fn error(&self, offset: usize, problem: impl Into<String>) -> PolicyError {
        PolicyError::at(self.text, offset, problem)
    }

    fn expected(&self, wanted: &str) -> PolicyError {
        PolicyError::expected(self.text, self.offset, wanted)
    }
}

fn is_delimiter(character: char) -> bool {
    character.is_whitespace() || "()[]\";,".contains(character)
}

fn literal(word: &str) -> Option<Expr> {
    if let Ok(truth) = word.parse() {
        return Some(Expr::Bool(truth));
    }
    let (sign, magnitude) = word.split_at(usize::from(word.starts_with(['+', '-'])));
    if matches!(magnitude, "inf" | "nan") {
        return word.parse().ok().map(Expr::Float);
    }
    let (digits, radix) = magnitude
        .strip_prefix("0x")
        .map_or((magnitude, 10), |hex| (hex, 16));
    if !digits.starts_with(|c: char| c.is_digit(radix)) {
        return None;
    }
    let number = format!("{sign}{}", digits.replace('_', ""));
    if radix == 10 && digits.contains(['.', 'e', 'E']) {
        number.parse().ok().map(Expr::Float)
    } else {
        i64::from_str_radix(&number, radix).ok().map(Expr::Integer)
    }
}

/// Appends what the escape at the start of `text` stands for, and gives its length.
fn unescape(text: &str, out: &mut Vec<u8>) -> Option<usize> {
    let (byte, length) = match *text.as_bytes().first()? {
        b't' => (b'\t', 1),
        b'n' => (b'\n', 1),
        b'r' => (b'\r', 1),
        itself @ (b'"' | b'\'' | b'\\') => (itself, 1),
        b'u' => {
            let (digits, _) = text.strip_prefix("u{")?.split_once('}')?;
            let character = char::from_u32(u32::from_str_radix(digits, 16).ok()?)?;
            out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            return Some(digits.len() + "u{}".len());
        }
        _ => (*hex::decode(text.get(..2)?).ok()?.first()?, 2),
    };
    out.push(byte);
    Some(length)
}

/// The length of the `(; … ;)` comment that `text` starts with. Such comments nest.
fn block_comment_length(text: &[u8]) -> Option<usize> {
    let (mut open, mut length) = (1, 2);
    while open > 0 {
        (open, length) = match text.get(length..length + 2)? {
            b"(;" => (open + 1, length + 2),
            b";)" => (open - 1, length + 2),
            _ => (open, length + 1),
        };
    }
    Some(length)
}
