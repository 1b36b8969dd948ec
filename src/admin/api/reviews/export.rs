//! A review as CSV.

use uuid::Uuid;

use super::find;
use super::items::{ItemView, by_name, item_views, last_reads};
use crate::admin::api::statistics::rfc3339;
use crate::admin::caller::AdminCaller;
use crate::admin::extract::Segment;
use crate::admin::responses::{Download, EXPORT_BATCH};
use crate::admin::spreadsheet::{BYTE_ORDER_MARK, csv_line, rows_cell};
use crate::policy::analysis::AccessPath;
use crate::policy::{Dormancy, Policy, Review, Verdict};
use crate::web::problem::Problem;

const COLUMNS: [&str; 20] = [
    "tenant",
    "kpi",
    "user",
    "name",
    "email",
    "access",
    "rows",
    "paths",
    "verdict",
    "remaining",
    "kind",
    "directory",
    "dormant",
    "decided_by",
    "kept_self",
    "excluded",
    "last_read",
    "unused",
    "kpi_name",
    "through",
];

pub async fn export(
    admin_caller: AdminCaller,
    Segment(id): Segment<Uuid>,
) -> Result<Download, Problem> {
    let file = admin_caller.compute_long(move |admin_caller| {
        let review = find(&admin_caller.draft(admin_caller.policy())?, id)?;
        let (policy, last_reads) = (admin_caller.policy(), last_reads(admin_caller, &review)?);
        let mut text = BYTE_ORDER_MARK.to_owned() + &csv_line(COLUMNS);
        for batch in by_name(policy, &review).chunks(EXPORT_BATCH) {
            let views = item_views(admin_caller, &review, batch, &last_reads, None)?;
            text.extend(views.into_iter().map(|view| export_line(policy, &review, view)));
        }
        Ok(Download(format!("review-{}.csv", review.kpi), text.into()))
    });
    file.await
}

fn export_line(policy: &Policy, review: &Review, item: ItemView) -> String {
    let joined =
        |paths: &[AccessPath]| paths.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n");
    csv_line([
        &*item.tenant_id,
        &review.kpi,
        &item.user.id.to_string(),
        &item.user.name.unwrap_or_default(),
        &item.user.email.unwrap_or_default(),
        item.access.as_str(),
        &rows_cell(item.rows.as_ref(), &item.any_of),
        &joined(&item.paths),
        item.verdict.map_or("", Verdict::as_str),
        &joined(&item.remaining),
        item.user.kind.as_str(),
        &item.user.directory.to_string(),
        item.dormant.map_or("", Dormancy::as_str),
        &item.decided_by.map(|by| by.email.unwrap_or(by.id.to_string())).unwrap_or_default(),
        &item.kept_self.to_string(),
        &item.excluded.to_string(),
        &item.last_read.map(rfc3339).unwrap_or_default(),
        &item.unused.to_string(),
        policy.kpis.get(&review.kpi).map_or("", |kpi| &kpi.name),
        &policy.describe_paths(&item.paths),
    ])
}
