//! Short free text, by which people tell records apart.

use std::fmt;
use std::str::FromStr;

use crate::InvalidValue;
use crate::columns::column_type;

const MAX_CHARACTERS: usize = 200;

/// One line of text: a ticket's label, a member's name, the reason for a ban.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label(String);

impl Label {
    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Label {
    type Err = InvalidValue;

    /// White space at the ends is dropped.
    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let text = text.trim();
        if !(1..=MAX_CHARACTERS).contains(&text.chars().count()) || text.contains(char::is_control)
        {
            return Err(InvalidValue(
                "must be one line of 1 to 200 characters, with no control characters",
            ));
        }
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

column_type!(Label as Text, |label| label.0.clone(), |text| Some(Label(
    text
)));
