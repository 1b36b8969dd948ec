//! Who is using the admin API, and on whose authority a change is made.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::request::Parts;
use serde_json::json;
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use uuid::Uuid;

use super::Admin;
use super::draft::Draft;
use super::recipients::Recipients;
use crate::config::TokenRules;
use crate::identity::{Caller, Graph};
use crate::policy::analysis::{Impact, Warning};
use crate::policy::{Authority, ChangeError, Id, Millis, Policy, User, UserKey};
use crate::proxy::Routing;
use crate::store::{Actor, Proposal, Rollback, Store};
use crate::util::clock::{self, Moment};
use crate::web::problem::Problem;

/// An authenticated user of the admin API. Each operation checks its own right through it.
#[derive(Clone)]
pub struct AdminCaller {
    admin: Arc<Admin>,
    caller: Caller,
    recipients: Arc<Recipients>,
}

pub async fn authenticate(
    State(admin): State<Arc<Admin>>,
    request: Request,
    next: Next,
) -> Response {
    let (mut head, body) = request.into_parts();
    let caller = match admin.browser_request(&head).authenticate().await {
        Ok(caller) => caller,
        Err(error) => return Problem::from(error).into_response(),
    };
    let mut response = match check_credential(&admin, &head, &caller) {
        Err(problem) => problem.into_response(),
        Ok(()) => {
            let graph = admin.node.identity.graph().cloned();
            let recipients = Recipients::new(graph, admin.home_directory).into();
            head.extensions.insert(AdminCaller { admin, caller: caller.clone(), recipients });
            next.run(Request::from_parts(head, body)).await
        }
    };
    response.extensions_mut().insert(caller);
    response
}

fn check_credential(admin: &Admin, head: &Parts, caller: &Caller) -> Result<(), Problem> {
    admin.browser_request(head).guard_cookie(caller, false)?;
    admin.node.identity.requirements.check(caller, &admin.token_rules)?;
    // No upstream ever sees this port's cookie, so only tokens need the scope.
    match admin
        .scope
        .as_ref()
        .filter(|scope| !caller.uses_cookie() && !caller.carries_scope_or_role(scope))
    {
        None => Ok(()),
        Some(scope) => {
            let detail = format!("The admin API needs a token with the scope or app role {scope}.");
            let problem = Problem::new(StatusCode::FORBIDDEN, "insufficient_scope", detail);
            Err(problem.with_reason(json!({ "scope": scope })).with_challenge("insufficient_scope"))
        }
    }
}

impl AdminCaller {
    pub fn policy(&self) -> &Policy {
        &self.caller.policy
    }

    pub fn user(&self) -> &Arc<User> {
        &self.caller.user
    }

    /// None for a bearer token.
    pub fn csrf_token(&self, headers: &http::HeaderMap) -> Option<String> {
        self.admin
            .site
            .as_ref()
            .filter(|_| self.caller.uses_cookie())
            .map(|site| site.csrf_token(headers))
    }

    pub fn store(&self) -> &Store {
        &self.admin.node.store
    }

    pub fn authority(&self) -> Result<Authority<'_>, Problem> {
        Ok(self.policy().authority(&self.caller.user, &self.admin.global_admins)?)
    }

    pub fn is_global_administrator(&self, user: &User) -> bool {
        self.policy()
            .authority(user, &self.admin.global_admins)
            .is_ok_and(|authority| authority.is_global())
    }

    pub fn check_client(&self, client: &str, rules: &TokenRules) -> Result<(), Problem> {
        Ok(self.admin.node.identity.requirements.check_client(client, rules)?)
    }

    pub fn graph(&self) -> Option<&Arc<Graph>> {
        self.admin.node.identity.graph()
    }

    /// A recipient whom Graph has described during this request.
    pub fn found_in_graph(&self, key: &UserKey) -> Option<Arc<User>> {
        self.recipients.user(key)
    }

    pub fn home_directory(&self) -> Uuid {
        self.admin.home_directory
    }

    pub fn routing(&self) -> &Routing {
        &self.admin.routing
    }

    /// Where rows that become several combinations meet a route that takes one at a time.
    pub fn combination_warnings(&self, impact: &Impact) -> Vec<Warning> {
        let kpis = BTreeSet::from_iter(impact.split_rows.iter().map(|(_, kpi)| kpi));
        let warning = |kpi: &Id| {
            let routes = Vec::from_iter(self.routing().routes_taking_one_combination(kpi));
            let message = format!(
                "Someone's rows of {kpi} become several combinations. A request to {} must then ask for one of them at a time.",
                routes.join(" or ")
            );
            (!routes.is_empty()).then_some(Warning { code: "several_combinations", message })
        };
        kpis.into_iter().filter_map(warning).collect()
    }

    pub fn openapi(&self) -> &serde_json::Value {
        &self.admin.openapi
    }

    pub fn retention_days(&self) -> u32 {
        self.admin.retention_days
    }

    /// For an address it may wait for Graph, so call it within `compute`.
    pub fn find_user(&self, name: &str) -> Result<UserKey, String> {
        match name.contains('@').then(|| self.draft(self.policy())) {
            Some(Ok(draft)) => draft.user("user", name).map_err(|error| error.to_string()),
            _ => super::addresses::find_user(
                self.policy(),
                &Default::default(),
                self.admin.home_directory,
                name,
            ),
        }
    }

    pub fn has_graph_failed(&self) -> bool {
        self.recipients.has_graph_failed()
    }

    /// A user, or `system:…`, as the audit and the denial log write them.
    pub fn logged_id(&self, name: &str) -> Result<String, String> {
        match name.to_lowercase() {
            system if system.starts_with("system:") => Ok(system),
            _ => self.find_user(name).map(|key| key.object.to_string()),
        }
    }

    pub async fn logged_filter(
        &self,
        parameter: &'static str,
        name: Option<String>,
    ) -> Result<Option<String>, Problem> {
        let Some(name) = name else { return Ok(None) };
        let invalid =
            move |fault: String| super::api::resources::invalid_parameter(parameter, &fault);
        self.compute(move |it| it.logged_id(&name).map(Some).map_err(invalid)).await
    }

    pub fn draft<'a>(&'a self, policy: &'a Policy) -> Result<Draft<'a>, Problem> {
        let authority =
            policy.authority(policy.user(&self.caller.user.key)?, &self.admin.global_admins)?;
        Ok(Draft {
            authority,
            policy: policy.clone(),
            now: clock::now(),
            home: self.admin.home_directory,
            changes: Vec::new(),
            edits: Vec::new(),
            newcomers: 0,
            recipients: &self.recipients,
            may_call_graph: true,
            addresses: Default::default(),
        })
    }

    /// Commits what `write` drafts, all or none. It runs under the write lock, on the newest policy.
    pub async fn commit<T: Send + 'static>(
        &self,
        write: impl Fn(&mut Draft) -> Result<T, Problem> + Send + Sync + 'static,
    ) -> Result<T, Problem> {
        Ok(self.commit_and_read(write).await?.0)
    }

    /// Also gives the policy as committed, whose time stamps are the log's and not the draft's.
    pub async fn commit_and_read<T: Send + 'static>(
        &self,
        write: impl Fn(&mut Draft) -> Result<T, Problem> + Send + Sync + 'static,
    ) -> Result<(T, Policy), Problem> {
        let propose = Arc::new(move |admin_caller: &AdminCaller, policy: &Policy, is_trial| {
            let mut draft = Draft { may_call_graph: is_trial, ..admin_caller.draft(policy)? };
            let answer = write(&mut draft)?;
            draft.authority.leaves_an_administrator(&draft.policy)?;
            let first = draft.edits.first().map(|edit| policy.parent_of(edit.record()));
            let roles =
                draft.authority.roles(first.as_ref().and_then(|it| it.tenant()).map(Id::as_str));
            Ok::<_, Problem>((
                answer,
                Proposal {
                    actor: Actor::User { key: admin_caller.caller.user.key, roles },
                    changes: draft.changes,
                },
            ))
        });
        // Tried here first, so that what will be refused never takes the write lock, and nobody waits
        // for Graph under it.
        let try_on = async |policy: Arc<Policy>| {
            let trial = propose.clone();
            self.compute(move |it| trial(it, &policy, true).map(drop)).await
        };
        match try_on(self.caller.policy.clone()).await {
            // It may rest on what another node has only just committed.
            Err(problem) if problem.status != StatusCode::FORBIDDEN => {
                self.store().catch_up().await?;
                match self.store().policy()? {
                    same if same.version == self.policy().version => return Err(problem),
                    newer => try_on(newer).await?,
                }
            }
            tried => tried?,
        }
        let ((reply, answer), admin_caller) = (oneshot::channel(), self.clone());
        let committed = self.store().commit(move |policy| {
            let (result, proposal) = match propose(&admin_caller, policy, false) {
                Ok((answer, proposal)) => (Ok(answer), proposal),
                Err(problem) => {
                    (Err(problem), Proposal { actor: Actor::System(""), changes: Vec::new() })
                }
            };
            _ = reply.send(result);
            Ok(proposal)
        });
        let policy = committed.await?.policy;
        Ok((answer.await.map_err(Problem::internal)??, policy))
    }

    /// For work that can read every record, which would hold up the side port's other requests.
    pub async fn compute<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let admin_caller = self.clone();
        tokio::task::spawn_blocking(move || work(&admin_caller)).await.map_err(Problem::internal)?
    }

    pub async fn compute_long<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let turn = self.admin.long_jobs.clone().acquire_owned().await.map_err(Problem::internal)?;
        // The work holds the turn, since it goes on if the caller hangs up.
        self.compute(move |it| (work(it), turn).0).await
    }

    /// The policy of a past instant, or of now, with that time. Only for use within `compute`, as
    /// are the rest.
    pub fn policy_at(&self, at: Option<Moment>) -> Result<(Policy, Millis), Problem> {
        let mut policy = self.policy().clone();
        let now = clock::now();
        let Some(at) = at else { return Ok((policy, now)) };
        if at.start() > now {
            return Err(ChangeError::invalid("at", "`at` is in the future").into());
        }
        let at = at.last().min(now);
        self.rollback(policy.version, at)?.apply(&mut policy);
        Ok((policy, at))
    }

    /// Shows `visit` the policy now, and then at each of some ever earlier instants. The history is read on another
    /// thread meanwhile.
    pub fn walk_back(
        &self,
        now: Millis,
        instants: &[Millis],
        mut visit: impl FnMut(&Policy, Millis),
    ) -> Result<(), Problem> {
        let mut policy = self.policy().clone();
        let runtime = Handle::current();
        std::thread::scope(|scope| {
            let (sender, steps) = std::sync::mpsc::sync_channel(1);
            scope.spawn(move || {
                let (_entered, mut version) = (runtime.enter(), self.policy().version);
                for at in instants {
                    let step = self.rollback(version, *at).inspect(|it| version = it.version);
                    if sender.send(step).is_err() {
                        return;
                    }
                }
            });
            visit(&policy, now);
            for (step, at) in steps.into_iter().zip(instants) {
                step?.apply(&mut policy);
                visit(&policy, *at);
            }
            Ok(())
        })
    }

    fn rollback(&self, version: i64, to: Millis) -> Result<Rollback, Problem> {
        let check = || match self.history_start()? {
            start if to < start => Err(ChangeError::invalid(
                "at",
                format!("the history starts at {}", super::api::statistics::rfc3339(start)),
            )
            .into()),
            _ => Ok(()),
        };
        check()?;
        let rollback = Handle::current().block_on(self.store().rollback(version, to))?;
        // Retention may have taken rows meanwhile.
        check().map(|()| rollback)
    }

    /// The earliest instant that this user may ask about.
    pub fn history_start(&self) -> Result<Millis, Problem> {
        let stored = Handle::current().block_on(self.store().history_start())?;
        Ok(stored.max(self.authority()?.earliest_visible().unwrap_or(stored)))
    }
}
