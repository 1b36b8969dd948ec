//! `/api/kpis/{id}/entitlements`: everyone's rows of a KPI, for Power BI's own row security.

use axum::body::Body;
use futures_util::{StreamExt, stream};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::statistics::rfc3339;
use crate::admin::caller::AdminCaller;
use crate::admin::extract::{Parameters, Segment};
use crate::admin::responses::{Download, written_in_turn};
use crate::admin::spreadsheet::{BYTE_ORDER_MARK, csv_line};
use crate::policy::analysis::UserMatcher;
use crate::policy::{ChangeError, Id, Kind, Kpi, Millis, Policy, User, is_within};
use crate::util::clock;
use crate::util::enums::string_enum;
use crate::web::problem::Problem;

string_enum! {
    FeedFormat { Csv = "csv", Json = "json" }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Options {
    tenant_id: Id,
    /// JSON unless it says otherwise.
    format: Option<FeedFormat>,
}

/// One version of the policy, which all lines are from.
struct Feed {
    policy: Policy,
    tenant: Id,
    kpi: Kpi,
    format: FeedFormat,
    now: Millis,
}

/// It tells what "Who sees what" does, and so takes the same right.
pub async fn export(
    admin_caller: AdminCaller,
    Segment(id): Segment<Id>,
    Parameters(Options { tenant_id: tenant, format }): Parameters<Options>,
) -> Result<Download, Problem> {
    let format = format.unwrap_or(FeedFormat::Json);
    let name = format!("entitlements.{format}");
    let prepared = admin_caller.compute_long(move |admin_caller| {
        let (policy, now) = (admin_caller.policy(), clock::now());
        let visibility = admin_caller.authority()?.visibility(Kind::Review, now)?;
        let kpi = policy.kpi_in(&tenant, &id).filter(|_| visibility.covers(&tenant, Some(&id)));
        let kpi = Kpi::clone(kpi.ok_or_else(|| ChangeError::missing(Kind::Kpi, &id))?);
        let user_matcher =
            UserMatcher::given_something(policy, |given_in| is_within(&tenant, given_in));
        let users = Vec::from_iter(
            policy.users.values().filter(|user| user_matcher.includes(policy, user)).cloned(),
        );
        Ok((Feed { policy: policy.clone(), tenant, kpi, format, now }, users))
    });
    let (feed, users) = prepared.await?;
    let (start, separator, end) = match format {
        FeedFormat::Json => (r#"{"items":["#.to_owned(), ",", "]}"),
        FeedFormat::Csv => {
            let heading =
                csv_line(["user", "username", "combination", "dimension", "value", "valid_until"]);
            (format!("{BYTE_ORDER_MARK}{heading}"), "", "")
        }
    };
    let batches = written_in_turn(admin_caller, users, move |users| {
        Vec::from_iter(users.iter().flat_map(|user| feed.lines(user)))
    });
    let mut before = "";
    let lines = batches.map(move |lines| {
        let each = lines?
            .into_iter()
            .map(|line| std::mem::replace(&mut before, separator).to_owned() + &line);
        std::io::Result::Ok(each.collect::<String>())
    });
    let whole = stream::iter([Ok(start)]).chain(lines).chain(stream::iter([Ok(end.into())]));
    Ok(Download(name, Body::from_stream(whole)))
}

impl Feed {
    fn lines(&self, user: &User) -> Vec<String> {
        // The reader matches by it, and another directory can give its users any name.
        let is_at_home = user.key.directory == self.policy.settings.home;
        let username = user.username.as_deref().filter(|_| is_at_home);
        let lines = self.policy.access(user).feed_lines(&self.tenant, &self.kpi, self.now);
        let written = lines.into_iter().map(|line| match self.format {
            FeedFormat::Json => json!({
                "user": user.key.object, "username": username, "combination": line.combination,
                "dimension": line.dimension, "value": line.value, "validUntil": line.valid_until,
            })
            .to_string(),
            FeedFormat::Csv => csv_line([
                user.key.object.to_string(),
                username.unwrap_or_default().into(),
                line.combination.to_string(),
                line.dimension.into(),
                line.value.into(),
                line.valid_until.map(rfc3339).unwrap_or_default(),
            ]),
        });
        written.collect()
    }
}
