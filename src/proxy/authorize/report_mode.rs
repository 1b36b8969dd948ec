//! `mode = "report"`: what a route would have done is recorded, and not done.

use http::StatusCode;
use pingora::http::RequestHeader;
use serde_json::json;

use super::request::{Content, Incoming};
use super::{Decision, authorize_report_only};
use crate::config::Route;
use crate::proxy::context::RequestContext;
use crate::web::problem::Problem;

impl RequestContext<'_> {
    /// Takes what enforcing gave, and gives what happens instead.
    pub async fn report(
        &mut self,
        head: &RequestHeader,
        route: &Route,
        body: Option<&Content>,
        enforced: Result<Decision, Problem>,
    ) -> Result<Decision, Problem> {
        let proxy = &self.connection.proxy;
        let request = Incoming::parse(&head.method, head.raw_path(), &head.headers)?;
        let waived = self
            .decide_with_account(|context| authorize_report_only(&request, body, route, context))
            .await?;
        if let Some(finding) = finding(enforced) {
            proxy.node.note_waived(&self.refused(head), &finding);
            self.reported = Some(finding.code);
        }
        Ok(waived)
    }
}

fn finding(enforced: Result<Decision, Problem>) -> Option<Problem> {
    let narrowed = |detail: String| Problem::new(StatusCode::OK, "narrowed", detail);
    match enforced {
        Err(problem) => Some(problem),
        Ok(Decision::FetchAccount(_)) => None,
        Ok(Decision::Answer(_)) => Some(narrowed("The answer would have been empty.".into())),
        Ok(Decision::Forward(authorized, _)) => {
            let limited = authorized
                .permits()
                .find(|it| it.row_filter.as_ref().is_some_and(|it| it.limits_any()))?;
            let permit = &limited.permit;
            let scope = limited.scope.as_deref()?;
            let problem = narrowed(format!("The rows would have been limited to {scope}."));
            Some(
                problem
                    .with_reason(json!({ "tenant": permit.tenant(), "kpi": permit.kpi()?.id() })),
            )
        }
    }
}
