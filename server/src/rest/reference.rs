//! The API reference: one page, rendered from the OpenAPI document, with no script.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use axum::Router;
use axum::http::header;
use axum::response::Html;
use axum::routing::get;
use serde_json::Value;

use super::pages::escape;

const POLICY: &str = "default-src 'none'; style-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const STYLE: &str = include_str!("reference.css");

pub(super) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    static PAGE: LazyLock<String> =
        LazyLock::new(|| page(&serde_json::from_str(&super::openapi_json()).unwrap_or_default()));
    Router::new()
        .route(
            "/api/reference",
            get(async || {
                (
                    [(header::CONTENT_SECURITY_POLICY, POLICY)],
                    Html(PAGE.as_str()),
                )
            }),
        )
        .route(
            "/api/reference.css",
            get(async || ([(header::CONTENT_TYPE, "text/css")], STYLE)),
        )
}

fn page(document: &Value) -> String {
    let mut groups = BTreeMap::<_, (String, String)>::new();
    for (path, methods) in entries(&document["paths"]) {
        for (method, about) in entries(methods) {
            let (links, sections) = groups.entry(text(&about["tags"][0])).or_default();
            let (id, summary) = (text(&about["operationId"]), text(&about["summary"]));
            *links += &format!("<li><a href=\"#{id}\">{summary}</a>");
            *sections += &format!(
                "<section id=\"{id}\"><h3>{summary}</h3><p class=\"route\"><b>{}</b> {}</p>{}</section>",
                escape(&method.to_uppercase()),
                escape(path),
                operation(about),
            );
        }
    }
    let (mut navigation, mut main) = (String::new(), String::new());
    for (tag, (links, sections)) in groups {
        navigation += &format!("<h2>{tag}</h2><ul>{links}</ul>");
        main += &format!("<h2>{tag}</h2>{sections}");
    }
    main += "<h2>types</h2>";
    for (name, schema) in entries(&document["components"]["schemas"]) {
        let (name, about) = (escape(name), prose(&schema["description"]));
        main += &format!(
            "<section id=\"type-{name}\"><h3>{name}</h3>{about}{}</section>",
            definition(schema)
        );
    }
    format!(
        "<!doctype html><html lang=\"en\"><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <title>Strop API reference</title><link rel=\"stylesheet\" href=\"reference.css\">\
         <nav aria-label=\"Operations\">{navigation}</nav><main><h1>Strop API {}</h1>{}\
         <p>Send <code>Authorization: Bearer TOKEN</code>. For programs, this page is \
         <a href=\"v1/openapi.json\">openapi.json</a>.</p>{main}</main></html>",
        text(&document["info"]["version"]),
        prose(&document["info"]["description"]),
    )
}

fn operation(about: &Value) -> String {
    let mut html = prose(&about["description"]);
    if items(&about["security"]).any(|choice| entries(choice).next().is_none()) {
        html += "<p>It needs no token.</p>";
    }
    let parameters = items(&about["parameters"]).map(|parameter| {
        let name = format!(
            "<code>{}</code> <small>{}</small>",
            text(&parameter["name"]),
            text(&parameter["in"])
        );
        let words = prose(&parameter["description"]) + &facts(&parameter["schema"]);
        [name, kind(&parameter["schema"]), words]
    });
    html += &table(["Parameter", "Type", "Meaning"], parameters);
    for (_, body) in entries(&about["requestBody"]["content"]) {
        html += &format!("<p>Body: {}</p>", kind(&body["schema"]));
    }
    let answers = entries(&about["responses"]).map(|(status, answer)| {
        let bodies = entries(&answer["content"]).map(|(_, body)| kind(&body["schema"]));
        [
            escape(status),
            bodies.collect(),
            prose(&answer["description"]),
        ]
    });
    html + &table(["Status", "Body", "Meaning"], answers)
}

fn definition(schema: &Value) -> String {
    let parts: Vec<_> = ["allOf", "oneOf"]
        .iter()
        .flat_map(|key| items(&schema[key]))
        .collect();
    if !parts.is_empty() {
        let joint = if schema["oneOf"].is_array() {
            "<p>or</p>"
        } else {
            "<p>and</p>"
        };
        return Vec::from_iter(parts.into_iter().map(definition)).join(joint);
    }
    if !schema["properties"].is_object() {
        return format!("<p>{}</p>{}", kind(schema), facts(schema));
    }
    let fields = entries(&schema["properties"]).map(|(name, field)| {
        let is_required = items(&schema["required"]).any(|required| required == name);
        let note = if is_required {
            ""
        } else {
            " <small>optional</small>"
        };
        // A nullable reference keeps its description on the alternative that is not null.
        let described = items(&field["oneOf"]).chain([field]);
        let words: String = described.map(|part| prose(&part["description"])).collect();
        [
            format!("<code>{}</code>{note}", escape(name)),
            kind(field),
            words + &facts(field),
        ]
    });
    table(["Field", "Type", "Meaning"], fields) + &facts(schema)
}

/// A schema in a few words, or a link to it.
fn kind(schema: &Value) -> String {
    if let Some((_, name)) = schema["$ref"]
        .as_str()
        .and_then(|path| path.rsplit_once('/'))
    {
        return format!("<a href=\"#type-{0}\">{0}</a>", escape(name));
    }
    let choices: Vec<_> = match (&schema["oneOf"], &schema["enum"], &schema["type"]) {
        (Value::Array(schemas), ..) => schemas.iter().map(kind).collect(),
        (_, Value::Array(words), _) => words.iter().map(code).collect(),
        (.., Value::Array(names)) => names.iter().map(text).collect(),
        // Each list has its own copy of the schema of its items.
        _ if schema["items"]["properties"].is_object() => {
            vec![format!("array of{}", definition(&schema["items"]))]
        }
        (.., name) if name == "array" => vec![format!("array of {}", kind(&schema["items"]))],
        (.., name) => vec![text(name)],
    };
    choices.join(" or ")
}

fn facts(schema: &Value) -> String {
    let names = [
        "default",
        "minimum",
        "maximum",
        "minLength",
        "maxLength",
        "pattern",
        "example",
    ];
    let given = names.into_iter().map(|name| (name, &schema[name]));
    given
        .chain([("example", &schema["examples"][0])])
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| format!("<small>{name} {}</small> ", code(value)))
        .collect()
}

fn table(headings: [&str; 3], rows: impl Iterator<Item = [String; 3]>) -> String {
    let rows: String = rows
        .map(|cells| format!("<tr><td>{}", cells.join("<td>")))
        .collect();
    if rows.is_empty() {
        return rows;
    }
    format!("<table><tr><th>{}{rows}</table>", headings.join("<th>"))
}

/// Doc comments use no more of Markdown than paragraphs and backticks.
fn prose(markdown: &Value) -> String {
    let paragraph = |words: &str| {
        let spans = words
            .split('`')
            .enumerate()
            .map(|(index, span)| match index % 2 {
                0 => span.to_owned(),
                _ => format!("<code>{span}</code>"),
            });
        format!("<p>{}</p>", String::from_iter(spans))
    };
    text(markdown)
        .split_terminator("\n\n")
        .map(paragraph)
        .collect()
}

fn code(value: &Value) -> String {
    format!("<code>{}</code>", escape(&value.to_string()))
}

fn text(value: &Value) -> String {
    escape(value.as_str().unwrap_or_default())
}

fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}
