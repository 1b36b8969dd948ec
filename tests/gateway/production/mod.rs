//! What an operator relies on: a cluster, faults, every kind of traffic, and monitoring.

mod backup;
mod cluster;
mod deploy;
mod fast_path;
mod faults;
mod floods;
mod framing;
mod lost_connections;
mod postgres;
mod rewrite_cache;
mod routing;
mod stalls;
mod streams;
mod tls;
mod traces;
mod upstreams;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use nix::sys::signal::Signal;

use crate::harness::process::{Process, finish};
use crate::harness::tools::{passes, tool};
use crate::harness::*;

const MANAGER: &[&str] = &["managers", "sales-na"];

fn scope_of(region: &str) -> Value {
    json!({ "tenantId": "acme", "group": "sales-na", "dimension": "region", "value": region })
}

/// Eight callers in a loop, each of whose calls must get the same status.
struct Load {
    is_over: Arc<AtomicBool>,
    count: Arc<AtomicUsize>,
    callers: tokio::task::JoinSet<()>,
}

impl Load {
    fn start(status: u16, call: impl Fn() -> Call + Clone + Send + 'static) -> Self {
        let mut load =
            Self { is_over: Arc::default(), count: Arc::default(), callers: Default::default() };
        for _ in 0..8 {
            let (is_over, count, call) = (load.is_over.clone(), load.count.clone(), call.clone());
            load.callers.spawn(async move {
                while !is_over.load(Relaxed) {
                    let reply = call().await;
                    assert_eq!(reply.status, status, "{reply:?}");
                    count.fetch_add(1, Relaxed);
                }
            });
        }
        load
    }

    /// Waits for a hundred more calls.
    async fn goes_on(&mut self) {
        let enough = self.count.load(Relaxed) + 100;
        eventually("the load goes on", async || {
            self.callers.try_join_next().into_iter().for_each(Result::unwrap);
            (self.count.load(Relaxed) >= enough).then_some(())
        })
        .await;
    }

    async fn stop(mut self) {
        self.goes_on().await;
        self.is_over.store(true, Relaxed);
        self.callers.join_all().await;
    }
}

impl Gateway {
    /// Saves the set-up's configuration, and waits until the node has taken or refused it.
    async fn reload(&self) {
        let count = || self.node.process.output().matches(" reloaded").count();
        let before = count();
        std::fs::write(self.setup.folder.path().join("rowgate.toml"), &self.setup.config).unwrap();
        self.node.process.signal(Signal::SIGHUP);
        eventually("the node reloads", async || (count() > before).then_some(())).await;
    }

    async fn verifies(&self) {
        assert_mentions(
            &passes(self.setup.command(&["audit", "verify"])).await,
            &["The audit is whole"],
        );
    }
}

/// Only a notification moves this counter; the poll does not.
async fn hears_notifications(node: &Node, database_url: &str) {
    let heard = || node.metric(r#"rowgate_database_operations_total{operation="notified"}"#);
    let before = heard().await;
    eventually("the node hears a notification", async || {
        database::execute(database_url, "NOTIFY rowgate").await;
        (heard().await > before).then_some(())
    })
    .await;
}

fn open_route(path: &str, upstream: &str) -> String {
    format!("[[routes]]\npath = '{path}'\nupstream = '{upstream}'\naccess = 'public'\n")
}

fn guarded_route(path: &str, upstream: &str, more: &str) -> String {
    format!(
        "[[routes]]\npath = '{path}'\nupstream = '{upstream}'\ntenant = 'acme'\nkpi = 'orders'\n\
         rows = [{{ via = 'header', dimensions = ['region'] }}]\n{more}\n"
    )
}
