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
use crate::config::{Choice, Profile, Requirement, Route, Rules};
use crate::identity::AuthError;
use crate::policy::{Denial, Id, Millis, Policy, TENANT_DIMENSION, User};
use crate::rewrite::digit::{ACCOUNT_DIMENSION, AccountQuery};
use crate::rewrite::via::odata::Resource;
use crate::rewrite::via::promql::Verdict;
use crate::rewrite::via::sql;
use crate::rewrite::{
    Limits, Lookup, Message, Places, Rewrite, RewriteError, RowRule, Source, full_scope_header,
};
use crate::util::text::fold_case;
use crate::web::problem::Problem;
use cache::{Asked, Question, Ruling, Rulings};
use digit::CallerAccount;
use digit_accounts::{Accounts, FoundAccount};
use request::{Content, Incoming};

/// What may be sent upstream. It cannot be made without a permit.
pub struct Cleared {
    pub ruling: Arc<Ruling>,
    /// For the tables of other KPIs that a query reads.
    further_rulings: Vec<Arc<Ruling>>,
    /// The canonical path and query.
    pub target: String,
    pub writes: bool,
    pub opens_socket: bool,
    /// Replaces the client's, which has been read.
    pub body: Option<Content>,
    pub reply: ReplyFilter,
    /// In report mode, it stands in for the ruling's.
    pub waived_scope: Option<String>,
    /// The DIGIT account that the request is made as.
    pub account: Option<Arc<FoundAccount>>,
}

pub enum Decision {
    /// Once each of the lookups has passed.
    Forward(Cleared, Vec<Lookup>),
    /// With this JSON, in the upstream's place.
    Answer(&'static str),
    /// The caller's DIGIT account is not at hand. Fetch it, and decide again.
    FetchAccount(AccountQuery),
}

#[derive(Clone, Copy)]
pub struct Judging<'a> {
    /// Needed unless the route is public.
    pub caller: Option<(&'a Policy, &'a Arc<User>)>,
    /// None for a policy that is only supposed.
    pub rulings: Option<&'a Rulings>,
    pub accounts: Option<&'a Arc<Accounts>>,
    /// One that was fetched for this request, and holds for as long as it lasts.
    pub account: Option<&'a Arc<FoundAccount>>,
    pub now: Millis,
}

impl Cleared {
    pub fn rulings(&self) -> impl Iterator<Item = &Arc<Ruling>> {
        std::iter::once(&self.ruling).chain(&self.further_rulings)
    }

    /// Whether this allows all that `earlier` did.
    pub fn covers(&self, earlier: &Self) -> bool {
        let covers = |(own, theirs): (&Arc<Ruling>, &Arc<Ruling>)| {
            own.permit.covers(&theirs.permit) && (theirs.limits_tenant() || !own.limits_tenant())
        };
        self.further_rulings.len() == earlier.further_rulings.len()
            && (earlier.reply.is_needed() || !self.reply.is_needed())
            && self.rulings().zip(earlier.rulings()).all(covers)
    }

    /// What the upstream is told of the rows.
    pub fn scope(&self) -> Option<&str> {
        self.waived_scope.as_deref().or(self.ruling.scope.as_deref())
    }
}

impl Judging<'_> {
    fn ask(self, question: Question) -> Result<Arc<Ruling>, Denial> {
        match (self.caller, self.rulings) {
            (Some((policy, user)), Some(rulings)) => rulings.get(policy, user, question, self.now),
            (Some((policy, user)), None) => Ruling::new(policy, user, &question, self.now),
            (None, _) => Err(Denial::UserDisabled {}),
        }
    }
}

/// `body` is needed if the route inspects bodies. `record` is given what the evaluator was asked.
pub fn decide(
    request: &Incoming,
    body: Option<&Content>,
    route: &Route,
    judging: Judging,
    record: Option<&mut Option<Asked>>,
) -> Result<Decision, Problem> {
    request.refuse_method_override(route)?;
    if request.opens_socket() && !route.takes_sockets() {
        return Err(Problem::bad_request(
            "unsupported_upgrade",
            "This route checks what it carries, so it takes no WebSocket.",
        ));
    }
    let mut work = Work::new(request, body, route);
    let ruling = match &route.requirement {
        Requirement::Public => Ruling::public(),
        _ if judging.caller.is_none() => return Err(AuthError::Missing.into()),
        Requirement::Authenticated { tenant } => {
            judging.ask(Question::Admit(work.choose_any("tenant", tenant)?))?
        }
        Requirement::Rules(rules) => {
            work.apply(rules, judging, record).map_err(|mut problem| {
                // An empty result stands in for a read, never for a write that did not happen.
                problem.means_no_rows &= !work.writes;
                problem
            })?
        }
    };
    work.finish(ruling, body, judging)
}

/// For a route in report mode: the caller must be known, and the request goes on as it came.
pub fn waive(
    request: &Incoming,
    body: Option<&Content>,
    route: &Route,
    judging: Judging,
) -> Result<Decision, Problem> {
    let (Requirement::Rules(rules), Some((policy, _))) = (&route.requirement, judging.caller)
    else {
        return Err(AuthError::Missing.into());
    };
    // The method that it names may belong to a route that does enforce.
    request.refuse_method_override(route)?;
    let mut reading = Work::new(request, body, route);
    let tenant = reading.choose("tenant", &rules.tenant).ok();
    let ruling =
        judging.ask(Question::Admit(tenant.filter(|it| policy.tenants.contains_key(it))))?;
    // A service that applies the scope itself shows nothing without one.
    let is_told = route.relies_on_scope_header();
    let kpi = reading.choose_any("kpi", &rules.kpi).ok().flatten();
    let waived_scope =
        kpi.filter(|it| is_told && policy.kpis.contains_key(it)).map(|it| full_scope_header(&it));
    let work = Work::new(request, body, route);
    let writes = rules.writes.unwrap_or(work.writes);
    Work { writes, waived_scope, ..work }.finish(ruling, body, judging)
}

struct Work<'a> {
    request: &'a Incoming<'a>,
    route: &'a Route,
    message: Message<'a>,
    writes: bool,
    further_rulings: Vec<Arc<Ruling>>,
    lookups: Vec<Lookup>,
    reply: ReplyFilter,
    answer: Option<&'static str>,
    /// Whether the route's rules for citizens apply.
    is_citizen: bool,
    account: Option<CallerAccount>,
    waived_scope: Option<String>,
}

impl<'a> Work<'a> {
    fn new(request: &'a Incoming<'a>, body: Option<&'a Content>, route: &'a Route) -> Self {
        let (further_rulings, lookups, reply, answer) = Default::default();
        // Nothing tells what a WebSocket's messages do.
        let writes = !request.is_read() || request.opens_socket();
        Self {
            request,
            route,
            message: request.message(body),
            writes,
            further_rulings,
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
        ruling: Arc<Ruling>,
        sent: Option<&Content>,
        judging: Judging,
    ) -> Result<Decision, Problem> {
        if let Some(answer) = self.answer {
            return Ok(Decision::Answer(answer));
        }
        let account =
            self.account.take().map_or_else(|| self.find_account(&ruling.permit, judging), Ok);
        let account = match account? {
            CallerAccount::NotFetched(query) => return Ok(Decision::FetchAccount(query)),
            CallerAccount::Found(found) => Some(found),
            CallerAccount::NotNeeded => None,
        };
        if self.route.upstream.profile == Some(Profile::Digit) {
            self.set_identity(&ruling.permit, account.as_deref())?;
        }
        let Self {
            request,
            route,
            message,
            writes,
            further_rulings,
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
        let opens_socket = request.opens_socket();
        Ok(Decision::Forward(
            Cleared {
                ruling,
                further_rulings,
                target,
                writes,
                opens_socket,
                body,
                reply,
                waived_scope,
                account,
            },
            lookups,
        ))
    }

    fn apply(
        &mut self,
        rules: &Rules,
        judging: Judging,
        record: Option<&mut Option<Asked>>,
    ) -> Result<Arc<Ruling>, Problem> {
        // These accept only what reads, however it is posted.
        let takes_queries =
            rules.rows.iter().any(|rule| matches!(rule, RowRule::Sql(_) | RowRule::PromQl(_)));
        self.writes = rules
            .writes
            .unwrap_or(self.writes && !(takes_queries && self.request.method == Method::POST));
        let tenant = self.choose("tenant", &rules.tenant)?;
        let rules = self.citizen_rules(rules, &tenant, judging)?.unwrap_or(rules);
        let (function, kpi) =
            (self.choose_any("function", &rules.function)?, self.choose_any("kpi", &rules.kpi)?);
        let (roles, permission) = (rules.roles.clone(), rules.permission.clone());
        let asked = Asked { tenant, roles, permission, function, kpi, writes: self.writes };
        record.into_iter().for_each(|record| *record = Some(asked.clone()));
        let by_tenant = rules.rows.iter().any(|rule| rule.maps(TENANT_DIMENSION));
        let ruling = judging.ask(Question::Decide { asked: asked.clone(), by_tenant })?;
        let Some(limits) = &ruling.limits else { return Ok(ruling) };
        let mut own_limits = None;
        if self.is_citizen && rules.rows.iter().any(|rule| rule.maps(ACCOUNT_DIMENSION)) {
            let account = self.find_account(&ruling.permit, judging)?;
            match self.account.insert(account) {
                CallerAccount::Found(found) => {
                    own_limits = Some(limits.with_value(ACCOUNT_DIMENSION, &found.account.uuid)?);
                }
                CallerAccount::NotFetched(_) => return Ok(ruling),
                CallerAccount::NotNeeded => {
                    return Err(Problem::internal("a citizen needs no account"));
                }
            }
        }
        let limits = own_limits.as_ref().unwrap_or(limits);
        self.limit_rows(rules, limits, &asked, judging)?;
        Ok(ruling)
    }

    fn limit_rows(
        &mut self,
        rules: &Rules,
        limits: &Limits,
        asked: &Asked,
        judging: Judging,
    ) -> Rewrite {
        let (writes, has_body) = (self.writes, self.message.has_body());
        let effective = rules.rows.iter().filter(|rule| rule.enforces(writes, has_body));
        limits.require(|dimension| effective.clone().any(|rule| rule.maps(dimension)))?;
        self.refuse_tenant_prefix(rules, &asked.tenant)?;

        let further_rulings = std::cell::RefCell::new(Vec::new());
        let limits_of = |table: &sql::Table| {
            let Some(other) = &table.kpi else { return Ok(limits.clone()) };
            let (asked, by_tenant) = (
                Asked { kpi: Some(other.clone()), ..asked.clone() },
                table.columns.contains_key(TENANT_DIMENSION),
            );
            let further = judging.ask(Question::Decide { asked, by_tenant })?;
            further_rulings.borrow_mut().push(further.clone());
            further
                .limits
                .clone()
                .ok_or_else(|| Denial::Unmapped { part: "kpi", value: other.clone() })
        };
        if let Some(allow) = rules.allow.as_ref().filter(|_| limits.limits_any()) {
            allow.check(&mut self.message, writes)?;
        }
        // First, so that a guard judges the query as it was sent, and not as it is narrowed.
        let mut places = Places::UrlAndForm;
        for rule in &rules.rows {
            if let (RowRule::Guard(guard), true) = (rule, writes) {
                guard.check(&mut self.message, limits)?;
                places = Places::Url;
            }
        }
        rules.rows.iter().try_for_each(|rule| self.limit(rule, limits, &limits_of, places))?;
        self.further_rulings = further_rulings.take();
        Ok(())
    }

    fn limit(
        &mut self,
        rule: &RowRule,
        limits: &Limits,
        limits_of: sql::LimitsOf,
        places: Places,
    ) -> Rewrite {
        let (request, pattern) = (self.request, &self.route.pattern);
        let segments =
            || request.path.segments().iter().map(|it| it.decoded.as_str()).collect::<Vec<_>>();
        let applies = rule.enforces(self.writes, self.message.has_body());
        match rule {
            // A query language's allow-lists hold for every caller and every method.
            RowRule::Sql(rule) => rule.apply(&mut self.message, limits_of)?,
            RowRule::PromQl(rule) => {
                if let Verdict::Answer(empty) = rule.apply(
                    &segments(),
                    pattern.before_rest(),
                    self.message.parameters()?,
                    limits,
                )? {
                    self.answer = Some(empty);
                }
            }
            RowRule::OData(rule) => {
                let resource = Resource::of(&segments(), pattern.through_last_literal())?;
                if !self.writes && self.message.has_body() {
                    return Err(RewriteError::Body("An OData read takes no body.".into()));
                }
                rule.apply(resource, self.writes, self.message.parameters()?, limits)?;
                let is_limited = limits.on(&rule.map).next().is_some();
                self.reply.odata =
                    (!self.writes && resource == Resource::Collection).then_some(is_limited);
            }
            RowRule::Query(rule) => self.message.narrow(rule, limits, places)?,
            _ if !applies => {}
            RowRule::Header { .. } | RowRule::Guard(_) => {}
            RowRule::Json(_) if request.is_read() => {
                return Err(RewriteError::Body(
                    "This route takes its filter in a body, so it needs a POST.".into(),
                ));
            }
            RowRule::Json(rule) => rule.narrow(&mut self.message, limits)?,
            RowRule::DigitAnalytics(rule) => {
                let reply_rule = rule.narrow(&mut self.message, limits)?;
                self.reply.rows.extend(reply_rule.map(|rule| (rule.into(), limits.clone())));
            }
            RowRule::Lookup(rule) => {
                let lookups = Lookup::prepare(rule, limits, &mut self.message, |source| {
                    request.value_at(source)
                })?;
                self.lookups.extend(lookups.each);
                self.reply.rows.extend(lookups.reply.filter(|_| !self.writes));
            }
            RowRule::Response(rule) if limits.on(&rule.map).next().is_some() => {
                self.reply.rows.push((rule.clone(), limits.clone()))
            }
            RowRule::Response(_) => {}
        }
        Ok(())
    }

    fn choose_any(&mut self, part: &'static str, choice: &Option<Choice>) -> Rewrite<Option<Id>> {
        choice.as_ref().map(|choice| self.choose(part, choice)).transpose()
    }

    fn choose(&mut self, part: &'static str, choice: &Choice) -> Rewrite<Id> {
        let (source, map) = match choice {
            Choice::Fixed(id) => return Ok(id.clone()),
            Choice::Read { source, map } => (source, map),
        };
        let value = self.read(source)?.ok_or_else(|| source.missing(part))?;
        let Some(map) = map else { return Ok(value) };
        map.get(&fold_case(&value))
            .cloned()
            .ok_or_else(|| Denial::Unmapped { part, value: Denial::quote(&value) }.into())
    }

    fn read(&mut self, source: &Source) -> Rewrite<Option<SmolStr>> {
        match source {
            Source::Path(_) | Source::Header(_) => self.request.value_at(source),
            Source::Query(_) | Source::Json(_) => Ok(self.message.read(source)?.map(Into::into)),
        }
    }
}
