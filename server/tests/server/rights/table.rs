//! Reading the tables.

use std::collections::HashMap;

use super::Door;

#[derive(Default)]
pub(super) struct Table {
    pub(super) rows: Vec<Row>,
    pub(super) exempt: Vec<&'static str>,
}

pub(super) struct Row {
    pub(super) file: &'static str,
    pub(super) service: &'static str,
    pub(super) method: &'static str,
    pub(super) path: &'static str,
    pub(super) body: &'static str,
    pub(super) cells: Vec<(&'static str, Outcome)>,
    pub(super) changes_callers: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Success,
    Status(u16),
}

impl Table {
    pub(super) fn of(door: Door) -> Self {
        let text = match door {
            Door::Http => include_str!("tables/http.txt"),
            Door::Controller => include_str!("tables/controller.txt"),
            Door::Authority => include_str!("tables/authority.txt"),
            Door::Node => include_str!("tables/node.txt"),
        };
        let (mut table, mut file) = (Self::default(), "");
        let (mut callers, mut rules) = (Vec::new(), HashMap::<_, Vec<Outcome>>::new());
        for line in lines(text) {
            let mut rest = line;
            match word(&mut rest) {
                "callers" => callers = rest.split_whitespace().collect(),
                "in" => file = rest,
                "exempt" => table.exempt.push(word(&mut rest)),
                "rule" => {
                    let name = word(&mut rest);
                    let outcomes: Vec<_> = rest.split_whitespace().map(Outcome::parse).collect();
                    assert_eq!(outcomes.len(), callers.len(), "{line}");
                    rules.insert(name, outcomes);
                }
                first => {
                    let (service, method) = match door {
                        Door::Http => ("", first),
                        _ => (first, word(&mut rest)),
                    };
                    let (path, marked) = (word(&mut rest), word(&mut rest));
                    let rule = marked.trim_end_matches('!');
                    let (rule, success) = rule.split_once(':').unwrap_or((rule, "+"));
                    let rule = rules.get(rule);
                    let outcomes = rule.unwrap_or_else(|| panic!("no such rule: {line}"));
                    let outcomes = outcomes.iter().map(|&outcome| match outcome {
                        Outcome::Success => Outcome::parse(success),
                        refusal => refusal,
                    });
                    table.rows.push(Row {
                        file,
                        service,
                        method,
                        path: path.trim_matches('"'),
                        body: rest,
                        cells: callers.iter().copied().zip(outcomes).collect(),
                        changes_callers: marked.ends_with('!'),
                    });
                }
            }
        }
        table
    }
}

impl Outcome {
    fn parse(text: &str) -> Self {
        match text {
            "+" => Self::Success,
            status => Self::Status(status.parse().expect("`+` or a status")),
        }
    }
}

/// Those that are not empty or comments.
pub(super) fn lines(text: &str) -> impl Iterator<Item = &str> {
    let lines = text.lines().map(str::trim);
    lines.filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// Takes the first word off.
pub(super) fn word<'a>(line: &mut &'a str) -> &'a str {
    let (word, rest) = line.split_once(' ').unwrap_or((line, ""));
    *line = rest.trim_start();
    word
}
