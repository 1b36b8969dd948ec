//! Scope statistics over time, and by an attribute.

use super::prelude::*;
use super::statistics::{SELECTION, attribute, framed, selection};
use crate::admin::api::statistics::{self, Point};
use crate::console::components::chart::{self, Chart};

const SPANS: &[(&str, &str)] =
    &[("180", "6 months"), ("90", "3 months"), ("30", "30 days"), ("365", "A year")];

pub fn show(cx: &Context) -> Answer {
    framed(cx, || Ok(html! { (charts(cx)?) (breakdown(cx)?) }))
}

fn charts(cx: &Context) -> Result<Markup, Problem> {
    let query = Fields::of([("days", cx.chosen("days", SPANS))]).parameters()?;
    let body = selection(cx)?;
    let timeline = cx.call(|it| statistics::timeline(it, query, body))?;
    let day = |date: &str, format| {
        date.parse::<crate::util::clock::Moment>()
            .map(|it| formatted(it.start(), format))
            .unwrap_or_default()
    };
    let chart = |name, is_percent, value: fn(&Point) -> f64| {
        let points = timeline
            .points
            .iter()
            .map(|it| (day(&it.date, "%-d %b"), (!it.before_history).then(|| value(it))));
        card(name, None, Chart { name, points: points.collect(), is_percent }.line())
    };
    Ok(html! {
        div.toolbar {
            (cx.switch("Period", "days", SPANS))
            p.note {
                "The history starts on " (day(&timeline.history_start, "%-d %b %Y")) "; earlier points are not drawn. "
                @if timeline.retention_days == 0 { "It is kept for ever." } @else { "It is kept for " (timeline.retention_days) " days." }
            }
        }
        div.columns {
            (chart("Governed share", true, |it| it.governed_pct))
            (chart("Assignments", false, |it| it.assignments as f64))
        }
        div.columns {
            (chart("Users", false, |it| it.principals as f64))
            (chart("Resources", false, |it| it.resources as f64))
        }
    })
}

fn breakdown(cx: &Context) -> Result<Markup, Problem> {
    let query = Fields::of([("attribute", attribute(cx))]).parameters()?;
    let body = selection(cx)?;
    let breakdown = cx.call(|it| statistics::breakdown(it, query, body))?;
    let everyone =
        cx.query.only(&[&SELECTION[..], &["days"]].concat()).without(&["value", "lacks"]);
    let rows = breakdown.groups.iter().map(|it| {
        let own = it.group.as_ref().map_or(everyone.clone().with("lacks", "true"), |value| everyone.clone().with("value", value.as_str()));
        html! {
            td { a href=(own.url(&cx.path)) { (it.group.as_deref().unwrap_or("Not set")) } }
            @for number in [it.principals, it.assignments, it.governed, it.ungoverned, it.gaps] { td { (labels::number(number)) } }
            td { (chart::share(it.governed_pct)) }
        }
    });
    let name = labels::capitalised(&breakdown.attribute);
    let all = everyone.url(&cx.path);
    let rows = table(
        &[&name, "Users", "Assignments", "Governed", "Non-governed", "Gaps", "Governed share"],
        rows,
        "Nobody is selected.",
    );
    let is_narrowed = cx.query.filled("value").or(cx.query.filled("lacks")).is_some();
    Ok(card(
        &format!("By {}", breakdown.attribute),
        is_narrowed.then_some(("Back to all", all.as_str())),
        rows,
    ))
}
