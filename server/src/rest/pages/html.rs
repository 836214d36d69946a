//! Building a page. Markup is always a literal, and every value is escaped.

use std::fmt::Display;

use axum::http::header;
use axum::response::{Html, IntoResponse, Response};

use crate::rest::problem::Problem;

const POLICY: &str = "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub(super) struct Page {
    html: String,
    problem: Option<Problem>,
}

impl Page {
    /// `root` is the path under which a proxy serves this server. A problem is shown under the
    /// title, and gives the page its status.
    pub(super) fn new(root: &str, title: &str, problem: Option<Problem>) -> Self {
        let mut page = Self {
            html: String::new(),
            problem: None,
        }
        .add(
            r#"<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{} · Strop</title><link rel="stylesheet" href="{}/pages.css">
<header>Strop</header><main><h1>{}</h1>"#,
            &[&title, &root, &title],
        );
        if let Some(problem) = &problem {
            page = page.add(r#"<p role="alert">{}.</p>"#, &[&problem.detail()]);
        }
        Self { problem, ..page }
    }

    /// Appends markup, with a value in place of each `{}`.
    pub(super) fn add(mut self, markup: &'static str, values: &[&dyn Display]) -> Self {
        let mut values = values.iter();
        for piece in markup.split("{}") {
            self.html += piece;
            if let Some(value) = values.next() {
                self.html += &escape(&value.to_string());
            }
        }
        self
    }
}

pub(in crate::rest) fn escape(text: &str) -> String {
    let mut html = String::new();
    for character in text.chars() {
        match character {
            '&' | '<' | '>' | '"' | '\'' => html += &format!("&#{};", u32::from(character)),
            _ => html.push(character),
        }
    }
    html
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        // Under `no-referrer` a browser would send `Origin: null` with our own forms.
        let headers = [
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::REFERRER_POLICY, "same-origin"),
        ];
        let page = (headers, Html(self.html + "</main></html>"));
        match self.problem {
            Some(problem) => problem.with_body(page),
            None => page.into_response(),
        }
    }
}
