//! Keeps asking, for as long as an exchange lasts, whether it would still be let through.

use std::sync::Arc;

use pingora::http::RequestHeader;

use super::cache::Ruling;
use super::request::{Content, Incoming};
use super::{Cleared, Decision, Judging, decide, waive};
use crate::config::Requirement;
use crate::proxy::context::Exchange;
use crate::proxy::pipeline::weighing;
use crate::proxy::routing::{Lane, Table};
use crate::web::problem::Problem;

pub struct Vigil<'a>(Option<Watched<'a>>);

struct Watched<'a> {
    exchange: &'a Exchange<'a>,
    lane: &'a Lane,
    cleared: &'a Cleared,
    sent: Option<&'a Content>,
    /// What let it through last, once that is no longer what did at first.
    renewed: Option<(Arc<Table>, Vec<Arc<Ruling>>)>,
}

impl<'a> Vigil<'a> {
    pub fn new(
        exchange: &'a Exchange<'a>,
        lane: &'a Lane,
        cleared: &'a Cleared,
        sent: Option<&'a Content>,
    ) -> Self {
        Self(Some(Watched { exchange, lane, cleared, sent, renewed: None }))
    }

    /// For a lookup, of which the caller receives nothing.
    pub fn none() -> Self {
        Self(None)
    }

    pub async fn check(&mut self, head: &RequestHeader) -> Result<(), Problem> {
        let Some(Watched { exchange, lane, cleared, sent, renewed }) = &mut self.0 else {
            return Ok(());
        };
        let proxy = &exchange.connection.proxy;
        let caller = match lane.route.requirement {
            Requirement::Public => None,
            _ => Some(exchange.authenticate(head).await?),
        };
        let table = proxy.routing.current();
        let account = cleared.account.as_ref();
        let judging = Judging { account, ..proxy.judging(&table, caller.as_ref()) };
        let holds = |ruling: &Arc<Ruling>| {
            judging.caller.is_none_or(|(policy, user)| ruling.holds(policy, user, judging.now))
        };
        let is_unchanged = match renewed {
            None => std::ptr::eq(&*table, exchange.table) && cleared.rulings().all(holds),
            Some((known, rulings)) => Arc::ptr_eq(&table, known) && rulings.iter().all(holds),
        };
        if is_unchanged {
            return Ok(());
        }

        let request = Incoming::parse(&head.method, head.raw_path(), &head.headers)?;
        let route = &table.lane(&exchange.provenance.asked_host, &request)?.route;
        let decision = weighing(sent.map_or(0, |it| it.bytes.len()), || match route.only_reports {
            true => waive(&request, *sent, route, judging),
            false => decide(&request, *sent, route, judging, None),
        });
        match decision? {
            // More access is no reason to end it.
            Decision::Forward(now, _)
                if route.upstream.name == lane.route.upstream.name && now.covers(cleared) =>
            {
                *renewed = Some((table.clone(), now.rulings().cloned().collect()));
                Ok(())
            }
            _ => Err(Problem::new(
                http::StatusCode::FORBIDDEN,
                "access_changed",
                "Your access changed while this request ran. Send it again.",
            )),
        }
    }
}
