//! The OpenAPI document, for reading.

use std::collections::BTreeMap;

use super::prelude::*;

/// No schema of ours is deeper, and a `$ref` is a link.
const MAX_DEPTH: usize = 8;

pub fn show(cx: &Context) -> Answer {
    let document = cx.admin_caller.openapi();
    let mut by_tag = BTreeMap::<&str, Vec<Markup>>::new();
    for (path, methods) in members(document.get("paths")) {
        for (method, it) in members(Some(methods)) {
            by_tag
                .entry(text(it.pointer("/tags/0")))
                .or_default()
                .push(operation(method, path, it));
        }
    }
    let body = html! {
        nav.switch.wrap aria-label="Sections" { @for tag in by_tag.keys() { a href={ "#on-" (tag) } { (tag) } } }
        @for (tag, operations) in &by_tag {
            section.card id={ "on-" (tag) } { header { h2 { (labels::capitalised(tag).replace("Kpi", "KPI")) } } @for it in operations { (it) } }
        }
        (card("Types", None, html! { @for (name, it) in members(document.pointer("/components/schemas")) {
            details.entry.short { summary { code { (name) } } div.inside id={ "type-" (name) } { (shape(it, 0)) } }
        } }))
    };
    View::new(
        "API reference",
        "All that the console does, for programs. Send an Entra token as “Authorization: Bearer”.",
    )
    .actions(html! { a.button href="/api/openapi.json" download { "OpenAPI document" } })
    .show(body)
}

fn operation(method: &str, path: &str, operation: &Value) -> Markup {
    let tone = match method {
        "get" => "info",
        "delete" => "bad",
        "post" => "good",
        _ => "warn",
    };
    let parameters = items(operation.get("parameters"));
    let content = |it: Option<&Value>| {
        html! { @for (media, content) in members(it.and_then(|it| it.get("content"))) {
            div { @match content.get("schema").filter(|_| media.contains("json")) { Some(it) => (shape(it, 0)), None => code { (media) } } }
        } }
    };
    html! { details.entry.call {
        summary { span { (badge(tone, method.to_uppercase())) } code { (path) } span { (text(operation.get("summary"))) } }
        div.inside {
            @if !parameters.is_empty() {
                h3 { "Parameters" }
                ul.schema { @for it in parameters {
                    (member(text(it.get("name")), it.get("required") == Some(&Value::Bool(true)), it.get("schema").unwrap_or(&Value::Null), 0))
                } }
            }
            @if let Some(it) = operation.get("requestBody") { h3 { "Body" } (content(Some(it))) }
            @for (status, it) in members(operation.get("responses")) { h3 { (status) " " span.muted { (text(it.get("description"))) } } (content(Some(it))) }
        }
    } }
}

fn member(name: &str, is_required: bool, schema: &Value, depth: usize) -> Markup {
    html! { li {
        code { (name) } " " @if is_required { (badge("", "required")) " " }
        (shape(schema, depth + 1))
        @if let Some(about) = schema.get("description") { small { (text(Some(about))) } }
    } }
}

fn shape(schema: &Value, depth: usize) -> Markup {
    if depth > MAX_DEPTH {
        return html! { "…" };
    }
    let choices: Vec<_> = ["oneOf", "anyOf"]
        .iter()
        .flat_map(|it| items(schema.get(it)))
        .filter(|it| text(it.get("type")) != "null")
        .collect();
    let words: Vec<_> = items(schema.get("enum"))
        .iter()
        .chain(schema.get("const"))
        .filter_map(Value::as_str)
        .collect();
    let types = items(schema.get("type"))
        .iter()
        .chain(schema.get("type"))
        .filter_map(Value::as_str)
        .filter(|it| *it != "null");
    html! {
        @if let Some(name) = text(schema.get("$ref")).strip_prefix("#/components/schemas/") { a href={ "#type-" (name) } { (name) } }
        @else if let [only] = choices[..] { (shape(only, depth + 1)) }
        @else if !choices.is_empty() { (none("one of")) ul.schema { @for it in choices { li { (shape(it, depth + 1)) } } } }
        @else if !words.is_empty() { (joined(words.iter().map(|it| html! { code { (it) } }))) }
        @else if let Some(item) = schema.get("items") { (none("list of ")) (shape(item, depth + 1)) }
        @else if let Some(properties) = schema.get("properties") {
            ul.schema { @for (name, it) in members(Some(properties)) {
                (member(name, items(schema.get("required")).contains(&json!(name)), it, depth))
            } }
        }
        @else if let Some(value) = schema.get("additionalProperties").filter(|it| it.is_object()) { (none("map to ")) (shape(value, depth + 1)) }
        @else { (none(Some(Vec::from_iter(types).join(" or ")).filter(|it| !it.is_empty()).as_deref().unwrap_or("any JSON"))) }
    }
}

fn members(value: Option<&Value>) -> impl Iterator<Item = (&String, &Value)> {
    value.and_then(Value::as_object).into_iter().flatten()
}

fn items(value: Option<&Value>) -> &[Value] {
    value.and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

fn text(value: Option<&Value>) -> &str {
    value.and_then(Value::as_str).unwrap_or_default()
}
