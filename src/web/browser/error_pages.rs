//! The few pages that Rowgate itself shows to a browser.

use std::sync::LazyLock;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use http::{HeaderValue, Response, StatusCode};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::identity::sha256;
use crate::web::problem::{Problem, own_response};

const STYLE: &str = include_str!("notice.css");

static POLICY: LazyLock<String> = LazyLock::new(|| {
    let style = BASE64_STANDARD.encode(sha256(STYLE.as_bytes()));
    format!(
        "default-src 'none'; img-src data:; style-src 'sha256-{style}'; base-uri 'none'; frame-ancestors 'none'"
    )
});

pub struct Notice<'a> {
    title: &'a str,
    text: &'a str,
    action: Option<Action<'a>>,
    trace: Option<Trace<'a>>,
}

struct Action<'a> {
    label: &'a str,
    target: &'a str,
    posts: bool,
}

struct Trace<'a> {
    request_id: &'a str,
    code: &'a str,
}

impl<'a> Notice<'a> {
    pub fn new(title: &'a str, text: &'a str) -> Self {
        Self { title, text, action: None, trace: None }
    }

    pub fn with_link(self, label: &'a str, target: &'a str) -> Self {
        Self { action: Some(Action { label, target, posts: false }), ..self }
    }

    pub fn with_button(self, label: &'a str, target: &'a str) -> Self {
        Self { action: Some(Action { label, target, posts: true }), ..self }
    }

    pub fn into_response(self) -> Response<String> {
        let content = html! {
            p.product { "Rowgate" }
            h1 { (self.title) }
            p { (self.text) }
            @match self.action {
                Some(Action { label, target, posts: true }) => form method="post" action=(target) { button.action { (label) } },
                Some(Action { label, target, .. }) => p { a.action href=(target) { (label) } },
                None => {},
            }
            @if let Some(Trace { request_id, code }) = self.trace {
                footer { "If you ask for help, quote the request id " code { (request_id) } " and the code " code { (code) } "." }
            }
        };
        page(plain_page(&format!("{} · Rowgate", self.title), html! {}, content))
    }
}

/// One card, with its style inside it. `head` is added to the page's own.
pub fn plain_page(title: &str, head: Markup, content: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(STYLE)) }
                (head)
            }
            body { main { (content) } }
        }
    };
    page.into_string()
}

fn page(html: String) -> Response<String> {
    let mut response = own_response(StatusCode::OK, "text/html; charset=utf-8", html);
    let headers = response.headers_mut();
    headers.extend(HeaderValue::from_str(&POLICY).map(|policy| (CONTENT_SECURITY_POLICY, policy)));
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("same-origin"));
    response
}

pub fn heading_for(problem: &Problem) -> &'static str {
    match problem.status.as_u16() {
        _ if is_of_sign_in(problem) => "You are not signed in",
        401 => "You are not signed in",
        403 => "You do not have access to this",
        404 => "There is no such page",
        502..=504 => "This is unavailable right now",
        _ => "This request cannot be served",
    }
}

fn is_of_sign_in(problem: &Problem) -> bool {
    problem.code.starts_with("sign_in") || problem.code == "login_ended"
}

pub fn error_page(problem: &Problem, request_id: &str, is_signed_in: bool) -> Response<String> {
    let notice = Notice {
        trace: Some(Trace { request_id, code: problem.code }),
        ..Notice::new(heading_for(problem), &problem.detail)
    };
    let notice = match problem.status {
        _ if problem.request_url.is_some() => {
            notice.with_link("Ask for access", problem.request_url.as_deref().unwrap_or_default())
        }
        _ if is_of_sign_in(problem) => notice.with_link("Sign in again", "/oauth2/start"),
        StatusCode::FORBIDDEN if is_signed_in || problem.code == "user_disabled" => {
            notice.with_button("Sign out", "/oauth2/sign_out")
        }
        _ => notice,
    };
    let mut response = notice.into_response();
    *response.status_mut() = problem.status;
    response.headers_mut().extend(problem.header());
    response
}
