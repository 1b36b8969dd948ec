//! Decides on a request, and works out what may be forwarded. It knows nothing of connections.

pub mod cache;
mod digit;
pub mod digit_accounts;
pub mod dry_run;
pub mod recheck;
pub mod report_mode;
pub mod request;

use std::sync::Arc;

use http::{HeaderValue, Method};
use smol_str::SmolStr;

use super::response::ReplyFilter;
use crate::config::{IdSource, Profile, Requirement, Route, Rules};
use crate::identity::AuthError;
use crate::policy::{Denial, Id, Millis, Policy, TENANT_DIMENSION, User};
use crate::rewrite::digit::{ACCOUNT_DIMENSION, AccountQuery};
use crate::rewrite::via::odata::Resource;
use crate::rewrite::via::promql::Verdict;
use crate::rewrite::via::sql;
use crate::rewrite::{
    Lookup, Message, Places, RewriteError, RewriteResult, RowFilter, RowRule, Source,
    full_scope_header,
};
use crate::util::text::fold_case;
use crate::web::problem::Problem;
use cache::{CachedPermit, DecisionCache, DecisionKey, OwnedAccessQuery};
use digit::CallerAccount;
use digit_accounts::{Accounts, FoundAccount};
use request::{Content, Incoming};

/// What may be sent upstream. It cannot be made without a permit.
pub struct AuthorizedRequest {
    pub cached_permit: Arc<CachedPermit>,
    /// For the tables of other KPIs that a query reads.
    further_permits: Vec<Arc<CachedPermit>>,
    /// The canonical path and query.
    pub target: String,
    pub writes: bool,
    pub opens_websocket: bool,
    /// Replaces the client's, which has been read.
    pub body: Option<Content>,
    pub reply: ReplyFilter,
    /// In report mode, it stands in for the permit's scope.
    pub waived_scope: Option<String>,
    /// The DIGIT account that the request is made as.
    pub account: Option<Arc<FoundAccount>>,
}

pub enum Decision {
    /// Once each of the lookups has passed.
    Forward(AuthorizedRequest, Vec<Lookup>),
    /// With this JSON, in the upstream's place.
    Answer(&'static str),
    /// The caller's DIGIT account is not at hand. Fetch it, and decide again.
    FetchAccount(AccountQuery),
}

#[derive(Clone, Copy)]
pub struct DecisionContext<'a> {
    /// Needed unless the route is public.
    pub caller: Option<(&'a Policy, &'a Arc<User>)>,
    /// None for a policy that is only simulated.
    pub decision_cache: Option<&'a DecisionCache>,
    pub accounts: Option<&'a Arc<Accounts>>,
    /// One that was fetched for this request, and holds for as long as it lasts.
    pub account: Option<&'a Arc<FoundAccount>>,
    pub now: Millis,
}

impl AuthorizedRequest {
    pub fn permits(&self) -> impl Iterator<Item = &Arc<CachedPermit>> {
        std::iter::once(&self.cached_permit).chain(&self.further_permits)
    }

    /// Whether this allows all that `earlier` did.
    pub fn covers(&self, earlier: &Self) -> bool {
        let covers = |(own, theirs): (&Arc<CachedPermit>, &Arc<CachedPermit>)| {
            own.permit.covers(&theirs.permit) && (theirs.limits_tenant() || !own.limits_tenant())
        };
        self.further_permits.len() == earlier.further_permits.len()
            && (earlier.reply.is_needed() || !self.reply.is_needed())
            && self.permits().zip(earlier.permits()).all(covers)
    }

    /// What the upstream is told of the rows.
    pub fn scope(&self) -> Option<&str> {
        self.waived_scope.as_deref().or(self.cached_permit.scope.as_deref())
    }
}

impl DecisionContext<'_> {
    fn evaluate(self, decision_key: DecisionKey) -> Result<Arc<CachedPermit>, Denial> {
        match (self.caller, self.decision_cache) {
            (Some((policy, user)), Some(decision_cache)) => {
                decision_cache.get(policy, user, decision_key, self.now)
            }
            (Some((policy, user)), None) => {
                CachedPermit::new(policy, user, &decision_key, self.now)
            }
            (None, _) => Err(Denial::UserDisabled {}),
        }
    }
}

/// `body` is needed if the route inspects bodies. `record` is given what the evaluator was asked.
pub fn authorize(
    request: &Incoming,
    body: Option<&Content>,
    route: &Route,
    context: DecisionContext,
    record: Option<&mut Option<OwnedAccessQuery>>,
) -> Result<Decision, Problem> {
    request.refuse_method_override(route)?;
    if request.opens_websocket() && !route.allows_websockets() {
        return Err(Problem::bad_request(
            "unsupported_upgrade",
            "This route checks what it carries, so it takes no WebSocket.",
        ));
    }
    let mut rewriter = RequestRewriter::new(request, body, route);
    let cached_permit = match &route.requirement {
        Requirement::Public => CachedPermit::public(),
        _ if context.caller.is_none() => return Err(AuthError::Missing.into()),
        Requirement::Authenticated { tenant } => {
            context.evaluate(DecisionKey::Admit(rewriter.choose_any("tenant", tenant)?))?
        }
        Requirement::Rules(rules) => {
            rewriter.apply_rules(rules, context, record).map_err(|mut problem| {
                // An empty result stands in for a read, never for a write that did not happen.
                problem.means_no_rows &= !rewriter.writes;
                problem
            })?
        }
    };
    rewriter.finish(cached_permit, body, context)
}

/// For a route in report mode: the caller must be known, and the request goes on as it came.
pub fn authorize_report_only(
    request: &Incoming,
    body: Option<&Content>,
    route: &Route,
    context: DecisionContext,
) -> Result<Decision, Problem> {
    let (Requirement::Rules(rules), Some((policy, _))) = (&route.requirement, context.caller)
    else {
        return Err(AuthError::Missing.into());
    };
    // The method that it names may belong to a route that does enforce.
    request.refuse_method_override(route)?;
    let mut reading = RequestRewriter::new(request, body, route);
    let tenant = reading.choose("tenant", &rules.tenant).ok();
    let cached_permit = context
        .evaluate(DecisionKey::Admit(tenant.filter(|it| policy.tenants.contains_key(it))))?;
    // A service that applies the scope itself shows nothing without one.
    let is_told = route.relies_on_scope_header();
    let kpi = reading.choose_any("kpi", &rules.kpi).ok().flatten();
    let waived_scope =
        kpi.filter(|it| is_told && policy.kpis.contains_key(it)).map(|it| full_scope_header(&it));
    let rewriter = RequestRewriter::new(request, body, route);
    let writes = rules.writes.unwrap_or(rewriter.writes);
    RequestRewriter { writes, waived_scope, ..rewriter }.finish(cached_permit, body, context)
}

struct RequestRewriter<'a> {
    request: &'a Incoming<'a>,
    route: &'a Route,
    message: Message<'a>,
    writes: bool,
    further_permits: Vec<Arc<CachedPermit>>,
    lookups: Vec<Lookup>,
    reply: ReplyFilter,
    answer: Option<&'static str>,
    /// Whether the route's rules for citizens apply.
    is_citizen: bool,
    account: Option<CallerAccount>,
    waived_scope: Option<String>,
}

impl<'a> RequestRewriter<'a> {
    fn new(request: &'a Incoming<'a>, body: Option<&'a Content>, route: &'a Route) -> Self {
        let (further_permits, lookups, reply, answer) = Default::default();
        // Nothing tells what a WebSocket's messages do.
        let writes = !request.is_read() || request.opens_websocket();
        Self {
            request,
            route,
            message: request.message(body),
            writes,
            further_permits,
            lookups,
            reply,
            answer,
            is_citizen: false,
            account: None,
            waived_scope: None,
        }
    }

    fn finish(
        mut self,
        cached_permit: Arc<CachedPermit>,
        sent: Option<&Content>,
        context: DecisionContext,
    ) -> Result<Decision, Problem> {
        if let Some(answer) = self.answer {
            return Ok(Decision::Answer(answer));
        }
        let account = self
            .account
            .take()
            .map_or_else(|| self.find_account(&cached_permit.permit, context), Ok);
        let account = match account? {
            CallerAccount::NotFetched(query) => return Ok(Decision::FetchAccount(query)),
            CallerAccount::Found(found) => Some(found),
            CallerAccount::NotNeeded => None,
        };
        if self.route.upstream.profile == Some(Profile::Digit) {
            self.set_identity(&cached_permit.permit, account.as_deref())?;
        }
        let Self {
            request,
            route,
            message,
            writes,
            further_permits,
            lookups,
            reply,
            waived_scope,
            ..
        } = self;
        let rewritten = message.finish();
        let mut target = route.pattern.canonical(&request.path, route.stripped_segments());
        if !rewritten.query.is_empty() {
            target.extend(["?", &rewritten.query]);
        }
        let body = match rewritten.body {
            Some(bytes) => {
                let new_type = rewritten.content_type.map(HeaderValue::try_from);
                Some(Content {
                    bytes: bytes.into(),
                    new_type: new_type.transpose().map_err(Problem::internal)?,
                })
            }
            None => sent.cloned(),
        };
        let opens_websocket = request.opens_websocket();
        Ok(Decision::Forward(
            AuthorizedRequest {
                cached_permit,
                further_permits,
                target,
                writes,
                opens_websocket,
                body,
                reply,
                waived_scope,
                account,
            },
            lookups,
        ))
    }

    fn apply_rules(
        &mut self,
        rules: &Rules,
        context: DecisionContext,
        record: Option<&mut Option<OwnedAccessQuery>>,
    ) -> Result<Arc<CachedPermit>, Problem> {
        let takes_queries = rules.rows.iter().any(RowRule::takes_read_only_queries);
        self.writes = rules
            .writes
            .unwrap_or(self.writes && !(takes_queries && self.request.method == Method::POST));
        let tenant = self.choose("tenant", &rules.tenant)?;
        let rules = self.citizen_rules(rules, &tenant, context)?.unwrap_or(rules);
        let (function, kpi) =
            (self.choose_any("function", &rules.function)?, self.choose_any("kpi", &rules.kpi)?);
        let (roles, permission) = (rules.roles.clone(), rules.permission.clone());
        let asked =
            OwnedAccessQuery { tenant, roles, permission, function, kpi, writes: self.writes };
        record.into_iter().for_each(|record| *record = Some(asked.clone()));
        let by_tenant = rules.rows.iter().any(|rule| rule.maps(TENANT_DIMENSION));
        let cached_permit =
            context.evaluate(DecisionKey::Decide { asked: asked.clone(), by_tenant })?;
        let Some(row_filter) = &cached_permit.row_filter else { return Ok(cached_permit) };
        let mut own_filter = None;
        if self.is_citizen && rules.rows.iter().any(|rule| rule.maps(ACCOUNT_DIMENSION)) {
            let account = self.find_account(&cached_permit.permit, context)?;
            match self.account.insert(account) {
                CallerAccount::Found(found) => {
                    own_filter =
                        Some(row_filter.with_value(ACCOUNT_DIMENSION, &found.account.uuid)?);
                }
                CallerAccount::NotFetched(_) => return Ok(cached_permit),
                CallerAccount::NotNeeded => {
                    return Err(Problem::internal("a citizen needs no account"));
                }
            }
        }
        let row_filter = own_filter.as_ref().unwrap_or(row_filter);
        self.apply_row_filter(rules, row_filter, &asked, context)?;
        Ok(cached_permit)
    }

    fn apply_row_filter(
        &mut self,
        rules: &Rules,
        row_filter: &RowFilter,
        asked: &OwnedAccessQuery,
        context: DecisionContext,
    ) -> RewriteResult {
        let (writes, has_body) = (self.writes, self.message.has_body());
        let effective = rules.rows.iter().filter(|rule| rule.enforces(writes, has_body));
        row_filter.require(|dimension| effective.clone().any(|rule| rule.maps(dimension)))?;
        self.refuse_tenant_prefix(rules, &asked.tenant)?;

        let further_permits = std::cell::RefCell::new(Vec::new());
        let row_filter_of = |table: &sql::Table| {
            let Some(other) = &table.kpi else { return Ok(row_filter.clone()) };
            let (asked, by_tenant) = (
                OwnedAccessQuery { kpi: Some(other.clone()), ..asked.clone() },
                table.columns.contains_key(TENANT_DIMENSION),
            );
            let further = context.evaluate(DecisionKey::Decide { asked, by_tenant })?;
            further_permits.borrow_mut().push(further.clone());
            further
                .row_filter
                .clone()
                .ok_or_else(|| Denial::Unmapped { part: "kpi", value: other.clone() })
        };
        if let Some(allow) = rules.allow.as_ref().filter(|_| row_filter.limits_any()) {
            allow.check(&mut self.message, writes)?;
        }
        // First, so that a guard judges the query as it was sent, and not as it is narrowed.
        let mut places = Places::UrlAndForm;
        for rule in &rules.rows {
            if let (RowRule::Guard(guard), true) = (rule, writes) {
                guard.check(&mut self.message, row_filter)?;
                places = Places::Url;
            }
        }
        rules
            .rows
            .iter()
            .try_for_each(|rule| self.apply_rule(rule, row_filter, &row_filter_of, places))?;
        self.further_permits = further_permits.take();
        Ok(())
    }

    fn apply_rule(
        &mut self,
        rule: &RowRule,
        row_filter: &RowFilter,
        row_filter_of: sql::RowFilterOf,
        places: Places,
    ) -> RewriteResult {
        let (request, pattern) = (self.request, &self.route.pattern);
        let segments =
            || request.path.segments().iter().map(|it| it.decoded.as_str()).collect::<Vec<_>>();
        let applies = rule.enforces(self.writes, self.message.has_body());
        match rule {
            // A query language's allow-lists hold for every caller and every method.
            RowRule::Sql(rule) => rule.apply(&mut self.message, row_filter_of)?,
            RowRule::PromQl(rule) => {
                if let Verdict::Answer(empty) = rule.apply(
                    &segments(),
                    pattern.before_rest(),
                    self.message.parameters()?,
                    row_filter,
                )? {
                    self.answer = Some(empty);
                }
            }
            RowRule::OData(rule) => {
                let resource = Resource::of(&segments(), pattern.through_last_literal())?;
                if !self.writes && self.message.has_body() {
                    return Err(RewriteError::Body("An OData read takes no body.".into()));
                }
                rule.apply(resource, self.writes, self.message.parameters()?, row_filter)?;
                let is_limited = row_filter.on(&rule.map).next().is_some();
                self.reply.odata =
                    (!self.writes && resource == Resource::Collection).then_some(is_limited);
            }
            RowRule::Query(rule) => rule.narrow(&mut self.message, row_filter, places)?,
            _ if !applies => {}
            RowRule::Header { .. } | RowRule::Guard(_) => {}
            RowRule::Json(_) if request.is_read() => {
                return Err(RewriteError::Body(
                    "This route takes its filter in a body, so it needs a POST.".into(),
                ));
            }
            RowRule::Json(rule) => rule.narrow(&mut self.message, row_filter)?,
            RowRule::DigitAnalytics(rule) => {
                let reply_rule = rule.narrow(&mut self.message, row_filter)?;
                self.reply.rows.extend(reply_rule.map(|rule| (rule.into(), row_filter.clone())));
            }
            RowRule::Lookup(rule) => {
                let lookups = Lookup::prepare(rule, row_filter, &mut self.message, |source| {
                    request.value_at(source)
                })?;
                self.lookups.extend(lookups.each);
                self.reply.rows.extend(lookups.reply.filter(|_| !self.writes));
            }
            RowRule::Response(rule) if row_filter.on(&rule.map).next().is_some() => {
                self.reply.rows.push((rule.clone(), row_filter.clone()))
            }
            RowRule::Response(_) => {}
        }
        Ok(())
    }

    fn choose_any(
        &mut self,
        part: &'static str,
        id_source: &Option<IdSource>,
    ) -> RewriteResult<Option<Id>> {
        id_source.as_ref().map(|id_source| self.choose(part, id_source)).transpose()
    }

    fn choose(&mut self, part: &'static str, id_source: &IdSource) -> RewriteResult<Id> {
        let (source, map) = match id_source {
            IdSource::Fixed(id) => return Ok(id.clone()),
            IdSource::Read { source, map } => (source, map),
        };
        let value = self.read(source)?.ok_or_else(|| source.missing(part))?;
        let Some(map) = map else { return Ok(value) };
        map.get(&fold_case(&value))
            .cloned()
            .ok_or_else(|| Denial::Unmapped { part, value: Denial::quote(&value) }.into())
    }

    fn read(&mut self, source: &Source) -> RewriteResult<Option<SmolStr>> {
        match source {
            Source::Path(_) | Source::Header(_) => self.request.value_at(source),
            Source::Query(_) | Source::Json(_) => Ok(self.message.read(source)?.map(Into::into)),
        }
    }
}
