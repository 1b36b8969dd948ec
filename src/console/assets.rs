//! The stylesheet, the script and the icon, which are in the binary and need no sign-in.

use std::sync::LazyLock;

use axum::Router;
use axum::routing::get;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};

use crate::identity::sha256;

const STYLE: &str = concat!(
    include_str!("assets/frame.css"),
    include_str!("assets/forms.css"),
    include_str!("assets/data.css")
);
const FILES: [(&str, &str, &str); 3] = [
    ("console.css", "text/css; charset=utf-8", STYLE),
    ("console.js", "text/javascript; charset=utf-8", include_str!("assets/console.js")),
    ("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];

/// In each URL, so that browsers may keep the files and still get an upgrade's.
static FINGERPRINT: LazyLock<String> = LazyLock::new(|| {
    let all = FILES.map(|(_, _, text)| text).concat();
    hex::encode(sha256(all.as_bytes())).chars().take(12).collect()
});

pub fn url(name: &str) -> String {
    format!("/assets/{name}?v={}", *FINGERPRINT)
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.into_iter().fold(Router::new(), |router, (name, kind, text)| {
        let headers = [(CONTENT_TYPE, kind), (CACHE_CONTROL, "public, max-age=3600")];
        router.route(&format!("/assets/{name}"), get(async move || (headers, text)))
    })
}
