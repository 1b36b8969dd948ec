//! Authorizes one request: asks the policy, and rewrites the request by each entry of `rows`.

use std::sync::Arc;

use http::{HeaderValue, Method};
use smol_str::SmolStr;

use super::cache::{CachedPermit, DecisionKey, OwnedAccessQuery};
use super::digit::CallerAccount;
use super::request::{Content, Incoming};
use super::{AuthorizedRequest, Decision, DecisionContext};
use crate::config::{AccessRules, IdSource, Profile, Route};
use crate::policy::{Denial, Id, TENANT_DIMENSION};
use crate::proxy::response::ResponseFilter;
use crate::rewrite::digit::ACCOUNT_DIMENSION;
use crate::rewrite::via::odata::Resource;
use crate::rewrite::via::promql::{PromQlRule, Verdict};
use crate::rewrite::via::sql;
use crate::rewrite::{
    CombinationSupport, Lookup, Message, Narrowed, ParameterSources, RewriteCache, RewriteError,
    RewriteResult, RowFilter, RowRule, Source, scope_header,
};
use crate::util::text::fold_case;
use crate::web::problem::Problem;

/// One request, and what the rules have made of it so far.
pub(super) struct RequestAuthorizer<'a> {
    pub request: &'a Incoming<'a>,
    pub route: &'a Route,
    pub message: Message<'a>,
    pub writes: bool,
    further_permits: Vec<Arc<CachedPermit>>,
    pub lookups: Vec<Lookup>,
    /// What guards need of the records that are looked up.
    conditions_on_stored: Vec<RowFilter>,
    response_filter: ResponseFilter,
    answer: Option<&'static str>,
    /// Whether the route's rules for citizens apply.
    pub is_citizen: bool,
    account: Option<CallerAccount>,
    pub own_scope_header: Option<String>,
    pub narrowed: Narrowed,
    pub unfiltered_kpi: Option<Id>,
    reads_own_kpi: bool,
}

impl<'a> RequestAuthorizer<'a> {
    pub fn new(request: &'a Incoming<'a>, body: Option<&'a Content>, route: &'a Route) -> Self {
        // Nothing tells what a WebSocket's messages do.
        let writes = !request.is_read() || request.opens_websocket();
        Self {
            request,
            route,
            message: request.message(body),
            writes,
            further_permits: Vec::new(),
            lookups: Vec::new(),
            conditions_on_stored: Vec::new(),
            response_filter: ResponseFilter::default(),
            answer: None,
            is_citizen: false,
            account: None,
            own_scope_header: None,
            narrowed: Narrowed::new(),
            unfiltered_kpi: None,
            reads_own_kpi: true,
        }
    }

    /// The request as it will be forwarded, with its canonical path and DIGIT's identity.
    pub fn finish(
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
            response_filter,
            own_scope_header,
            narrowed,
            unfiltered_kpi,
            reads_own_kpi,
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
                response_filter,
                own_scope_header,
                narrowed,
                unfiltered_kpi,
                reads_own_kpi,
                account,
                mcp_headers: None,
            },
            lookups,
        ))
    }

    /// Asks the policy for what `rules` require, and applies the permit's row filter.
    pub fn decide_and_rewrite(
        &mut self,
        rules: &AccessRules,
        context: DecisionContext,
        asked_out: Option<&mut Option<OwnedAccessQuery>>,
    ) -> Result<Arc<CachedPermit>, Problem> {
        let takes_queries = rules.rows.iter().any(RowRule::takes_read_only_queries);
        self.writes = rules
            .writes
            .unwrap_or(self.writes && !(takes_queries && self.request.method == Method::POST));
        let tenant = self.resolve_id("tenant", &rules.tenant)?;
        let rules = self.citizen_rules(rules, &tenant, context)?.unwrap_or(rules);
        let asked = OwnedAccessQuery {
            tenant,
            roles: rules.roles.clone(),
            permission: rules.permission.clone(),
            function: self.resolve_optional_id("function", &rules.function)?,
            kpi: self.resolve_optional_id("kpi", &rules.kpi)?,
            writes: self.writes,
        };
        if let Some(asked_out) = asked_out {
            *asked_out = Some(asked.clone());
        }
        let by_tenant = rules.rows.iter().any(|rule| rule.maps(TENANT_DIMENSION));
        let decided = context.evaluate(DecisionKey::Decide { asked: asked.clone(), by_tenant });
        let cached_permit = decided.map_err(|denial| {
            let mut problem = Problem::from(denial);
            problem.kpi = asked.kpi.clone().map(Box::new);
            problem
        })?;
        let Some(row_filter) = &cached_permit.row_filter else { return Ok(cached_permit) };
        let mut own_filter = None;
        if self.is_citizen && rules.rows.iter().any(|rule| rule.maps(ACCOUNT_DIMENSION)) {
            let account = self.find_account(&cached_permit.permit, context)?;
            match self.account.insert(account) {
                CallerAccount::Found(found) => {
                    let own_account = [found.account.uuid.as_str().into()].into();
                    self.narrowed.push((Id::new_static(ACCOUNT_DIMENSION), own_account));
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
        self.enforce_row_filter(rules, row_filter, &asked, context)?;
        Ok(cached_permit)
    }

    /// Refuses unless `rules` enforce every dimension that limits the caller, and then applies each.
    fn enforce_row_filter(
        &mut self,
        rules: &AccessRules,
        row_filter: &RowFilter,
        asked: &OwnedAccessQuery,
        context: DecisionContext,
    ) -> RewriteResult {
        let writes = self.writes;
        let guards = rules.rows.iter().filter_map(|rule| match rule {
            RowRule::Guard(guard) if writes => Some(guard),
            _ => None,
        });
        let sources = match guards.clone().next() {
            Some(_) => ParameterSources::Url,
            None => ParameterSources::UrlAndForm,
        };
        let chosen =
            row_filter.has_several().then(|| self.choose_combinations(rules, row_filter, sources));
        let chosen = chosen.transpose()?;
        let row_filter = chosen.as_ref().unwrap_or(row_filter);
        let takes_one_in_header =
            |rule: &RowRule| matches!(rule, RowRule::Header { any_of: false, .. });
        if chosen.is_some() && rules.rows.iter().any(takes_one_in_header) {
            self.own_scope_header = Some(scope_header(row_filter));
        }

        let has_body = self.message.has_body();
        let effective = rules.rows.iter().filter(|rule| rule.counts_as_enforcing(writes, has_body));
        row_filter.require(|dimension| effective.clone().any(|rule| rule.maps(dimension)))?;
        self.refuse_tenant_prefix(rules, &asked.tenant)?;
        if self.route.is_odata() {
            self.check_lookup_by_key(row_filter, context)?;
        }

        let further_permits = std::cell::RefCell::new(Vec::new());
        let names_own_table = std::cell::Cell::new(false);
        let row_filter_of = |table: &sql::Table| {
            let Some(other) = &table.kpi else {
                names_own_table.set(true);
                return Ok(row_filter.clone());
            };
            let asked = OwnedAccessQuery { kpi: Some(other.clone()), ..asked.clone() };
            let by_tenant = table.columns.contains_key(TENANT_DIMENSION);
            let further = context.evaluate(DecisionKey::Decide { asked, by_tenant })?;
            further_permits.borrow_mut().push(further.clone());
            // A permit for a KPI always has a row filter. Should one lack it, fail closed.
            further
                .row_filter
                .clone()
                .ok_or_else(|| Denial::Unmapped { part: "kpi", value: other.clone() })
        };
        if let Some(allow) = rules.allow.as_ref().filter(|_| row_filter.limits_any()) {
            allow.check(&mut self.message, writes)?;
        }
        // First, so that a guard judges the query as it was sent, and not as it is narrowed.
        for guard in guards {
            self.conditions_on_stored.extend(guard.check(&mut self.message, row_filter)?);
        }
        let may_widen = row_filter.has_several()
            && self.check_combinations(rules, row_filter, &self.conditions_on_stored)?;
        let rewrites = context.decision_cache.map(|cache| &cache.rewrites);
        let widened = may_widen.then(|| row_filter.widened());
        for rule in &rules.rows {
            let is_exact = rule.combination_support() == CombinationSupport::Exact;
            let own = widened.as_ref().filter(|_| !is_exact).unwrap_or(row_filter);
            self.apply_via(rule, own, &row_filter_of, sources, rewrites)?;
        }
        self.further_permits = further_permits.take();
        self.reads_own_kpi = names_own_table.get() || self.further_permits.is_empty();
        Ok(())
    }

    /// Only the response shows whether `Sales(2)` is in scope, and only the route of `Sales` knows the scope.
    fn check_lookup_by_key(
        &self,
        row_filter: &RowFilter,
        context: DecisionContext,
    ) -> RewriteResult {
        let Some(set) = self.request.path.without_key() else { return Ok(()) };
        let set = Incoming::with_path(set, self.request.method, b"", self.request.headers);
        let fault = if !context.routers.leads_to_same_route(self.request, &set, self.route) {
            "an entity whose set has another route"
        } else if !self.writes && !self.request.is_read() && row_filter.limits_any() {
            "a key with any method but GET"
        } else {
            return Ok(());
        };
        Err(RewriteError::Unsupported(format!("This OData route cannot take {fault}.")))
    }

    /// Hands the request to the module of one `via`.
    fn apply_via(
        &mut self,
        rule: &RowRule,
        row_filter: &RowFilter,
        row_filter_of: sql::RowFilterOf,
        sources: ParameterSources,
        rewrites: Option<&RewriteCache>,
    ) -> RewriteResult {
        let request = self.request;
        let pattern = &self.route.pattern;
        let segments =
            || request.path.segments().iter().map(|it| it.decoded.as_str()).collect::<Vec<_>>();
        if !rule.counts_as_enforcing(self.writes, self.message.has_body())
            && !rule.runs_on_every_request()
        {
            return Ok(());
        }
        match rule {
            RowRule::Sql(rule) => {
                rule.apply(&mut self.message, row_filter, row_filter_of, rewrites)?
            }
            RowRule::PromQl(rule @ PromQlRule { at: Some(at), .. }) => {
                rule.apply_at(at, &mut self.message, row_filter, rewrites)?
            }
            RowRule::PromQl(rule) => {
                if let Verdict::Answer(empty) = rule.apply(
                    &segments(),
                    pattern.before_rest(),
                    self.message.parameters()?,
                    row_filter,
                    rewrites,
                )? {
                    self.answer = Some(empty);
                }
            }
            RowRule::OData(rule) => {
                let resource = Resource::at(&request.path, pattern, self.message.parameters()?)?;
                if !self.writes && self.message.has_body() {
                    return Err(RewriteError::Body("An OData read takes no body.".into()));
                }
                let check =
                    rule.apply(&resource, self.writes, self.message.parameters()?, row_filter)?;
                self.response_filter.odata.extend(check);
            }
            RowRule::Query(rule) => {
                self.narrowed.extend(rule.narrow(&mut self.message, row_filter, sources)?)
            }
            // The header is added when the request is forwarded, and guards have run already.
            RowRule::Header { .. } | RowRule::Guard(_) => {}
            RowRule::Json(_) if request.is_read() => {
                return Err(RewriteError::Body(
                    "This route takes its filter in a body, so it needs a POST.".into(),
                ));
            }
            RowRule::Json(rule) => {
                self.narrowed.extend(rule.narrow(&mut self.message, row_filter)?)
            }
            RowRule::DigitAnalytics(rule) => {
                let response_rule = rule.narrow(&mut self.message, row_filter)?;
                self.response_filter
                    .rows
                    .extend(response_rule.map(|rule| (rule.into(), row_filter.clone())));
            }
            RowRule::Lookup(rule) => {
                let conditions = &self.conditions_on_stored;
                let lookups =
                    Lookup::prepare(rule, row_filter, conditions, &mut self.message, |source| {
                        request.value_at(source)
                    })?;
                self.lookups.extend(lookups.each);
                self.response_filter.rows.extend(lookups.reply.filter(|_| !self.writes));
            }
            RowRule::Response(rule) if row_filter.limits_any_of(&rule.map) => {
                self.response_filter.rows.push((rule.clone(), row_filter.clone()))
            }
            RowRule::Response(_) => {}
        }
        Ok(())
    }

    pub fn resolve_optional_id(
        &mut self,
        part: &'static str,
        id_source: &Option<IdSource>,
    ) -> RewriteResult<Option<Id>> {
        id_source.as_ref().map(|id_source| self.resolve_id(part, id_source)).transpose()
    }

    /// The id of the tenant, function or KPI, which the route fixes or the request names.
    pub fn resolve_id(&mut self, part: &'static str, id_source: &IdSource) -> RewriteResult<Id> {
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

    pub fn read(&mut self, source: &Source) -> RewriteResult<Option<SmolStr>> {
        match source {
            Source::Path(_) | Source::Header(_) => self.request.value_at(source),
            Source::Query(_) | Source::Json(_) => Ok(self.message.read(source)?.map(Into::into)),
        }
    }
}
