//! Giving a KPI's rows to a person or a group, and taking them away.

use super::owned::Place;
use super::prelude::*;
use super::records::Collection;
use crate::admin::changes::{ResourceKind, SentChange};
use crate::console::parts::impact;
use crate::policy::insight::Impact;
use crate::policy::{Change, KpiAccess, Reach};

const LISTS: &[(&str, &str)] = &[("scope", "Scopes"), ("grant", "Direct grants")];

pub fn show(cx: &Context) -> Answer {
    render(cx, None)
}

pub fn act(cx: &Context) -> Answer {
    let place = Place::of(cx)?;
    if cx.sent.get(ACTION) == "remove" {
        let kind =
            if listed(cx) == Kind::Grant { ResourceKind::Grant } else { ResourceKind::Scope };
        cx.apply(&[SentChange::Delete { kind, id: cx.sent.get("id").into() }])?;
        return cx.done(Done::Removed);
    }
    let changes = changes(cx, &place)?;
    // It counts only for the very changes that were warned of.
    if serde_json::from_str(cx.sent.get("confirmed")).ok() != Some(json!(changes)) {
        match cx.simulate(&changes) {
            Ok(impact)
                if impact.warnings.is_empty() && unchosen(cx, &place, &impact).is_empty() => {}
            Ok(impact) => return render(cx, Some((&impact, &changes))),
            // Whoever may give but not see who holds what gets no warnings.
            Err(problem) if problem.status == http::StatusCode::FORBIDDEN => {}
            Err(problem) => return Err(problem),
        }
    }
    cx.apply(&changes)?;
    Done::Given.at(&cx.path, &cx.unpaged().without(&["who"]))
}

/// Values that would open as well: getting a KPI wakes the scopes that a person already has.
fn unchosen(cx: &Context, place: &Place, impact: &Impact) -> Vec<String> {
    let chosen = access::scope_values(&cx.sent, place.kpi);
    let gained = impact.totals.iter().filter(|it| it.gained_by > 0).map(|it| &it.entitlement);
    gained
        .filter_map(|it| it.dimension.as_ref().zip(it.value.as_deref()))
        .filter(|(dimension, value)| !chosen.get(*dimension).is_some_and(|it| it.contains(*value)))
        .map(|(dimension, value)| {
            format!("{}: {}", cx.name(Kind::Dimension, dimension), words::scope_value(value))
        })
        .collect()
}

/// What the form asks for and the subject does not have yet.
fn changes(cx: &Context, place: &Place) -> Result<Vec<SentChange>, Problem> {
    let ((field, subject), policy) = (cx.subject(&cx.sent)?, cx.policy());
    let create = |kind, own: &[(&str, &str)]| {
        let common =
            [("tenantId", place.tenant.as_str()), ("kpi", &place.kpi.id), (field, &subject)];
        let end = cx.sent.filled("validUntil").map(|day| ("validUntil", day));
        SentChange::Create { kind, value: own.iter().copied().chain(common).chain(end).collect() }
    };
    let mut changes = Vec::new();
    for (dimension, values) in access::scope_values(&cx.sent, place.kpi) {
        let known = policy.dimensions.get(&dimension);
        if let Some(unknown) = values.iter().find(|value| known.is_some_and(|it| !it.knows(value)))
        {
            return Err(invalid(
                &access::scope_field(&dimension),
                format!("{unknown:?} is not one of its values"),
            ));
        }
        changes.extend(
            values
                .iter()
                .map(|it| create(ResourceKind::Scope, &[("dimension", &dimension), ("value", it)])),
        );
    }
    let is_whole = place.kpi.dimensions.is_empty();
    if changes.is_empty() && !is_whole {
        return Err(invalid("scopes", "choose at least one value"));
    }
    if field == "user" {
        let key = cx.operator.find_user(&subject).map_err(|fault| invalid("who", fault))?;
        let has_access = policy
            .users
            .get(&key)
            .is_some_and(|it| policy.access(it).read(&place.tenant, place.kpi, cx.now).is_some());
        let access = if is_whole { KpiAccess::Full } else { KpiAccess::Restricted };
        changes.extend(
            (!has_access).then(|| create(ResourceKind::Grant, &[("access", access.as_str())])),
        );
    } else if is_whole {
        return Err(invalid("who", "a group gets this KPI only through a role; name a person"));
    }
    let draft = cx.operator.draft(policy)?;
    changes.retain(|it| match it.resolve(&draft, &Reach::Everywhere) {
        Ok(Change::Create(record)) => policy.twin_of(&record).is_none(),
        _ => true,
    });
    if changes.is_empty() {
        Err(invalid("who", "they have all of this already"))
    } else {
        Ok(changes)
    }
}

fn listed(cx: &Context) -> Kind {
    if cx.chosen("list", LISTS) == "grant" { Kind::Grant } else { Kind::Scope }
}

fn render(cx: &Context, warned: Option<(&Impact, &[SentChange])>) -> Answer {
    let (place, kind, filter) = (Place::of(cx)?, listed(cx), cx.filter());
    let who = cx.policy().record(Kind::Group, cx.query.get("who")).filter(|it| cx.sees(it));
    let form =
        cx.form("give", Fields::of([("who", &who.map(|it| cx.typed(&it)).unwrap_or_default())]));
    let mut query = place.filter().at_page_of(&cx.query, PAGE_SIZE);
    if cx.query.filled("for").is_some()
        && let Some((field, subject)) = cx.attempt(
            cx.subject(&Fields::of([("who", cx.query.get("for"))])).map_err(|it| blame("for", it)),
        )
    {
        query.push(field, subject);
    }
    let page = cx
        .attempt(Collection::of(kind).list(cx, &query).map_err(|it| blame("for", it)))
        .unwrap_or_default();
    let rows = page.items.iter().map(|it| {
        let text = |key: &str| it.get(key).and_then(Value::as_str).unwrap_or_default();
        let (whom, id) = if text("group").is_empty() { (Kind::User, text("user")) } else { (Kind::Group, text("group")) };
        let what = match kind {
            Kind::Grant => words::label(words::ACCESS_CHOICES, text("access")).into(),
            _ => format!("{}: {}", cx.name(Kind::Dimension, text("dimension")), words::scope_value(text("value"))),
        };
        let (end, question) = (it.get("validUntil").and_then(Value::as_i64), format!("Take {what} away from {}?", cx.name(whom, id)));
        html! {
            td { (cx.link(whom, id)) @if whom == Kind::Group { small { "Group" } } }
            td { (what) }
            td { (until(end)) @if end.is_some_and(|it| it <= cx.now) { " " (badge("", "Ended")) } }
            td.end { @if cx.may(&Change::Delete(kind, text("id").into())) {
                (cx.button("remove", &Fields::of([("id", text("id"))]), "small", "Remove", Some(&question)))
            } }
        }
    });
    let giving = form.post("stack", html! {
        (form.person_or_group())
        (access::scope_fields(&form, place.kpi))
        (form.end_date())
        p.hint { "A person who lacks the KPI gets it too. A group's members see these rows if they have the KPI." }
        @if let Some((impact, changes)) = warned {
            (impact::warnings(&impact.warnings))
            @let others = unchosen(cx, &place, impact);
            @if !others.is_empty() {
                p.banner.warn { "Through scopes they already have, this also opens: " (others.join(", ")) "." }
            }
            div.actions { button.primary name="confirmed" value=(json!(changes)) autofocus { "Give anyway" } }
        } @else { div.actions { button.primary { "Give access" } } }
    });
    place.show(html! { div.split {
        div {
            (cx.switch("List", "list", LISTS))
            (filter.bar(&["list"], html! { (filter.field("for", "Only for", Control::Search("/suggest/who".into()))) }))
            div.card { (table(&["Who", "What", "Last day", "_Action"], rows, "Nothing has been given for this KPI alone.")) }
            (cx.pager(page.next.as_deref()))
            p.note { "Scopes that cover every KPI are an administrator's. They show under " a href=(place.url("")) { "Who sees what" } "." }
        }
        @if place.manages(Kind::Scope) { (card("Give rows", None, giving)) }
    } })
}
