//! A rate limit for each key, which forgets the keys that have gone quiet.

use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use governor::clock::Clock;
use governor::{DefaultKeyedRateLimiter, Quota};

use crate::util::background;

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub struct RateLimiter<K: Clone + Eq + Hash>(Arc<DefaultKeyedRateLimiter<K>>);

impl<K: Clone + Eq + Hash + Send + Sync + 'static> RateLimiter<K> {
    pub fn new(quota: Quota) -> Self {
        let limiter = Arc::new(DefaultKeyedRateLimiter::keyed(quota));
        let weak = Arc::downgrade(&limiter);
        background::spawn("rate-limit-sweep", async move {
            while weak.upgrade().map(|limiter| limiter.retain_recent()).is_some() {
                tokio::time::sleep(SWEEP_INTERVAL).await;
            }
        });
        Self(limiter)
    }

    /// Counts one use. Past the limit, it gives how long to wait.
    pub fn check(&self, key: &K) -> Result<(), Duration> {
        self.0.check_key(key).map_err(|refusal| refusal.wait_time_from(self.0.clock().now()))
    }
}
