//! One function per target. Each rereads the output with other code than what wrote it.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use url::form_urlencoded;

use crate::caller::ROW_FILTER;
use crate::policy::Id;
use crate::rewrite::request::path::{Pattern, RequestPath};
use crate::rewrite::via::odata::{ODataRule, Resource};
use crate::rewrite::via::promql::PromQlRule;
use crate::rewrite::via::sql::{Dialect, ScopeColumn, SqlRule, Table};
use crate::rewrite::*;
use crate::scim::{filter, patch, schema};

fn region<P>(place: P) -> BTreeMap<Id, P> {
    BTreeMap::from([("region".into(), place)])
}

fn values_of(name: &str, query: &str) -> Vec<String> {
    let pairs = form_urlencoded::parse(query.as_bytes());
    pairs
        .filter(|(given, _)| given.eq_ignore_ascii_case(name))
        .map(|(_, value)| value.into())
        .collect()
}

pub fn path(text: &str) {
    _ = text.parse::<Pattern>();
    let everything: Pattern = "/{*rest}".parse().unwrap();
    // The proxy cuts the query off first.
    if let Ok(raw) = RequestPath::parse_allowing_raw(text.split('?').next().unwrap()) {
        // A URL parser would remove a dot segment.
        let forwarded = everything.canonical(&raw, 0);
        assert_eq!(url::Url::parse(&format!("http://host{forwarded}")).unwrap().path(), forwarded);
    }
    let Ok(path) = text.parse::<RequestPath>() else { return };
    let canonical = everything.canonical(&path, 0);
    let again: RequestPath = canonical.parse().unwrap();
    assert_eq!(everything.canonical(&again, 0), canonical);
    assert!(
        again
            .segments()
            .iter()
            .map(|it| &it.decoded)
            .eq(path.segments().iter().map(|it| &it.decoded))
    );
    assert_eq!(url::Url::parse(&format!("http://host{canonical}")).unwrap().path(), canonical);
}

/// The first line is the URL's query, and the rest a form.
pub fn query(text: &str) {
    let (in_url, in_form) = text.split_once('\n').unwrap_or((text, ""));
    for style in [Style::Repeat, Style::Comma, Style::Single] {
        let mut message = Message::new(in_url, in_form.as_bytes(), BodyKind::Form);
        let rule = QueryRule { map: region("region".into()), style, allow: None };
        if rule.narrow(&mut message, &ROW_FILTER, ParameterSources::UrlAndForm).is_ok() {
            let sent = message.finish();
            assert_eq!(values_of("region", &sent.query.replace(';', "&")), ["NA"]);
            assert!(
                values_of("region", str::from_utf8(&sent.body.unwrap_or_default()).unwrap())
                    .is_empty()
            );
        }
    }
}

pub fn json(text: &str) {
    let theirs = serde_json::from_str::<Value>(text.strip_prefix('\u{feff}').unwrap_or(text));
    let ours = match Json::parse(text.as_bytes()) {
        Ok(ours) => ours,
        Err(fault) => {
            let rule = response_rule("/region", "/n");
            assert_eq!(rule.filter_text(text.as_bytes(), &ROW_FILTER), None);
            return assert!(theirs.is_err() || fault.contains("twice"), "{fault}");
        }
    };
    assert_eq!(Json::parse(ours.to_string().as_bytes()).as_ref(), Ok(&ours));
    match theirs {
        Ok(theirs) => assert_eq!(serde_json::from_str::<Value>(&ours.to_string()).unwrap(), theirs),
        Err(error) => {
            return assert!(
                ["out of range", "recursion"].iter().any(|it| error.to_string().contains(it))
            );
        }
    }

    for (field, dropped) in [("/region", "/filter/*/n"), ("/region", "/n"), ("/n/region", "/n")] {
        let rule = response_rule(field, dropped);
        // Row by row it may refuse more, but never give anything else.
        let mut tree = ours.clone();
        if let Ok(()) = rule.filter(&mut tree, &ROW_FILTER)
            && let Ok(streamed) = rule.filter_text(text.as_bytes(), &ROW_FILTER).unwrap()
        {
            assert_eq!(Json::parse(streamed.as_bytes()), Ok(tree));
        }
    }

    let map = region("/filter/region".parse().unwrap());
    let check = |apply: &dyn Fn(&mut Message) -> RewriteResult| {
        let mut message = Message::new("", text.as_bytes(), BodyKind::Json);
        if apply(&mut message).is_ok() {
            let sent: Value = serde_json::from_slice(&message.finish().body.unwrap()).unwrap();
            let value = &sent["filter"]["region"];
            assert!(
                value == "NA"
                    || value
                        .as_array()
                        .is_some_and(|all| !all.is_empty() && all.iter().all(|it| it == "NA"))
            );
        }
    };
    check(&|message| {
        JsonRule { map: map.clone(), style: Style::Repeat, numeric: [].into(), allow: None }
            .narrow(message, &ROW_FILTER)
            .map(drop)
    });
    check(&|message| {
        GuardRule { map: map.clone(), optional: false }.check(message, &ROW_FILTER).map(drop)
    });
}

pub fn odata(text: &str) {
    _ = Resource::of(&text.split('/').collect::<Vec<_>>(), 1);
    let rule = ODataRule {
        map: region("Region".into()),
        navigations: ["Address".into()].into(),
        filtered_navigations: [("Lines".into(), region("Region".into()))].into(),
        ..ODataRule::default()
    };
    let rewrite = |query: &str| {
        let mut parameters = Parameters::parse(query)?;
        rule.apply(&Resource::Collection, false, &mut parameters, &ROW_FILTER)
            .map(|_| parameters.url_query())
    };
    let Ok(sent) = rewrite(text) else { return };
    if let [transformations] = values_of("$apply", &sent).as_slice() {
        return assert!(
            transformations.starts_with("filter((Region eq 'NA'))"),
            "{transformations}"
        );
    }
    let filters = values_of("$filter", &sent);
    let [filter] = filters.as_slice() else { panic!("{filters:?}") };

    // Outside strings and parentheses, only `and` may be left.
    let (mut depth, mut outermost) = (0_u32, String::new());
    for character in filter.split('\'').step_by(2).flat_map(str::chars) {
        match character {
            '(' => depth += 1,
            ')' => depth = depth.checked_sub(1).unwrap(),
            _ if depth == 0 => outermost.push(character),
            _ => {}
        }
    }
    assert!(depth == 0 && outermost.split_whitespace().all(|word| word == "and"), "{filter}");
    // The scope comes first if the caller has a lambda.
    let has_scope =
        filter.ends_with("(Region eq 'NA')") || filter.starts_with("(Region eq 'NA') and (");
    assert!(has_scope && filter.matches('\'').count() % 2 == 0, "{filter}");
    match rewrite(
        &form_urlencoded::Serializer::new(String::new()).append_pair("$filter", filter).finish(),
    ) {
        Ok(next_page) => assert_eq!(values_of("$filter", &next_page), filters),
        Err(error) => assert!(error.to_string().contains("deeper"), "{error}"),
    }
}

pub fn scim_filter(text: &str) {
    let user = json!({ "userName": "a", "active": true, "name": { "givenName": "A" }, "emails": [{ "type": "work", "value": "a" }] });
    let mut user = user.as_object().unwrap().clone();
    if let Ok(parsed) = filter::Filter::parse(&schema::USER, text)
        && let Ok(negated) = filter::Filter::parse(&schema::USER, &format!("not ({text})"))
    {
        assert_ne!(parsed.matches(&user), negated.matches(&user));
    }
    let as_path = || json!({ "Operations": [{ "op": "add", "path": text, "value": "x" }] });
    if let Ok(patch) = patch::Patch::parse(
        &schema::USER,
        &serde_json::from_str(text).unwrap_or_else(|_| as_path()),
    ) && patch.apply(&schema::USER, &mut user).is_ok()
    {
        assert_eq!(crate::scim::document::read(&schema::USER, user.clone().into()).unwrap(), user);
    }
}

pub fn sql(text: &str) {
    for dialect in Dialect::ALL {
        let table = |name: &str, columns| Table { name: name.into(), columns, ..Table::default() };
        let tables = vec![
            table("sales", region(ScopeColumn::Own("region".into()))),
            table("calendar", BTreeMap::new()),
        ];
        let rule = SqlRule {
            id: Default::default(),
            at: Source::Path(0),
            dialect,
            tables,
            functions: [].into(),
            types: [].into(),
        };
        let Ok(sent) = rule.rewrite(text, &|_| Ok(ROW_FILTER.clone())) else { continue };
        // Each read of the table has its scope, but for one that gives no row.
        let reads = sent.matches(".\"sales\" AS ").count()
            - sent.matches("AS rowgate_rows WHERE 1 = 0").count();
        assert!(text.contains(['"', '\'']) || reads <= sent.matches("IN ('NA')").count(), "{sent}");
    }
}

pub fn promql(text: &str) {
    let mut parameters = Parameters::default();
    parameters.replace("query", vec![text.into()]);
    let rule = PromQlRule {
        id: Default::default(),
        map: region("region".into()),
        metrics: None,
        at: None,
    };
    if rule.apply(&["api", "v1", "query"], 0, &mut parameters, &ROW_FILTER, None).is_ok() {
        let sent = match promql_parser::parser::parse(parameters.single("query").unwrap().unwrap())
        {
            // Rowgate leaves a caller's regex to Prometheus, whose syntax differs from this parser's.
            Err(fault) if fault.starts_with("illegal regex") => return,
            parsed => parsed.unwrap(),
        };
        let tree = format!("{sent:?}");
        assert!(
            tree.matches("VectorSelector { name").count()
                <= tree.matches(r#"name: "region", value: "NA""#).count(),
            "{sent}"
        );
    }
}

/// For the rows at `/filter`, whose region is at `field`.
fn response_rule(field: &str, dropped: &str) -> ResponseRule {
    ResponseRule {
        at: "/filter".parse::<Pointer>().unwrap().for_responses(),
        map: region(field.parse::<Pointer>().unwrap().for_responses()),
        drop: vec![dropped.parse().unwrap()],
        drop_headers: Vec::new(),
        format: None,
    }
}
