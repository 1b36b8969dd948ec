//! What Rowgate's own calls share: those to Entra, Graph, a webhook and a collector.

use std::time::Duration;

use http::HeaderMap;
use http::header::RETRY_AFTER;

const TIMEOUT: Duration = Duration::from_secs(10);
/// The most of a `Retry-After` that is heeded.
pub const LONGEST_PAUSE: Duration = Duration::from_secs(600);

pub fn client_builder() -> reqwest::ClientBuilder {
    reqwest::Client::builder()
        .user_agent(concat!("rowgate/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none())
        .pool_idle_timeout(super::IDLE_TIMEOUT)
        .timeout(TIMEOUT)
}

/// In seconds or as a date. Graph has been seen to send fractions of a second.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let seconds = text.parse().ok().or_else(|| {
        let until = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?;
        Some(until.duration_since(jiff::Timestamp::now()).as_secs_f64().max(0.0))
    })?;
    Some(Duration::try_from_secs_f64(seconds).ok()?.min(LONGEST_PAUSE))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_is_read_in_either_form_and_limited() {
        let read =
            |text: &str| retry_after(&[(RETRY_AFTER, text.parse().unwrap())].into_iter().collect());
        assert_eq!(read("1.5"), Some(Duration::from_millis(1500)));
        assert_eq!(read("Thu, 01 Jan 1970 00:00:00 GMT"), Some(Duration::ZERO));
        assert_eq!(read("Fri, 01 Jan 2100 00:00:00 GMT"), Some(LONGEST_PAUSE));
        assert_eq!([read("-1"), read("soon")], [None, None]);
    }
}
