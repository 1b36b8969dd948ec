//! Limits on a request's size, its time and how often it comes.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use governor::Quota;
use http::header::RETRY_AFTER;
use http::{HeaderMap, StatusCode};

use super::problem::Problem;
use crate::config::RateLimit;
use crate::policy::UserKey;
use crate::util::rate_limiter::RateLimiter;

pub const MAX_TARGET_BYTES: usize = 32 << 10;
/// A token with 200 groups is about 12 KB.
const MAX_HEADER_BYTES: usize = 64 << 10;
/// Of all bodies and responses that are being read whole.
const MAX_BUFFERED_BYTES: usize = 256 << 20;
/// A request that holds no more than this goes on, however much the others hold.
const ALWAYS_BUFFERED_BYTES: usize = 64 << 10;

static ALL_BUFFERED: AtomicUsize = AtomicUsize::new(0);

/// One request's share of the bytes in memory.
#[derive(Default)]
pub struct BufferBudget(AtomicUsize);

impl BufferBudget {
    pub fn add(&self, bytes: usize) -> Result<(), Problem> {
        let [own, all] = [&self.0, &ALL_BUFFERED].map(|it| it.fetch_add(bytes, Relaxed) + bytes);
        // Its own are bounded by its upstream's settings, which may allow more than this.
        if own > ALWAYS_BUFFERED_BYTES && all - own > MAX_BUFFERED_BYTES {
            let detail = "Too many large bodies are being checked at once. Try again in a moment.";
            let problem = Problem::new(StatusCode::SERVICE_UNAVAILABLE, "gateway_busy", detail);
            return Err(problem.with_header(RETRY_AFTER, "1"));
        }
        Ok(())
    }
}

impl Drop for BufferBudget {
    fn drop(&mut self) {
        if let own @ 1.. = *self.0.get_mut() {
            ALL_BUFFERED.fetch_sub(own, Relaxed);
        }
    }
}

pub fn check_head(target_bytes: usize, headers: &HeaderMap) -> Result<(), Problem> {
    if target_bytes > MAX_TARGET_BYTES {
        let detail = format!("The path and query are longer than {} KiB.", MAX_TARGET_BYTES >> 10);
        return Err(Problem::new(StatusCode::URI_TOO_LONG, "uri_too_long", detail));
    }
    let header_bytes: usize =
        headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if header_bytes > MAX_HEADER_BYTES {
        let detail = format!("The headers are larger than {} KiB.", MAX_HEADER_BYTES >> 10);
        return Err(Problem::new(
            StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            "headers_too_large",
            detail,
        ));
    }
    Ok(())
}

pub fn slow_body(waited: Duration) -> Problem {
    Problem::new(
        StatusCode::REQUEST_TIMEOUT,
        "request_timeout",
        format!("The body did not arrive within {waited:?}."),
    )
}

/// A `rate_limit`, which counts each user's requests.
pub struct UserLimiter(RateLimiter<UserKey>);

impl UserLimiter {
    pub fn new(limit: &RateLimit) -> Self {
        let quota = Quota::with_period(limit.period() / limit.requests.get());
        let quota = quota.unwrap_or(Quota::per_second(limit.requests));
        Self(RateLimiter::new(quota.allow_burst(limit.requests)))
    }

    pub fn try_acquire(&self, user: &UserKey) -> Result<(), Problem> {
        self.0.check(user).map_err(|wait| {
            let seconds = wait.as_secs() + 1;
            let detail = format!("You have sent too many requests. Try again in {seconds} s.");
            Problem::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", detail)
                .with_header(RETRY_AFTER, &seconds.to_string())
        })
    }
}
