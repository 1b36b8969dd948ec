//! The user × permission matrix, and what lies behind one cell.

use std::collections::BTreeSet;

use super::prelude::*;
use crate::admin::api::permissions::{self, PermissionMatrix};
use crate::policy::{Permission, WILDCARD, is_usable_in, is_within};

const USERS_A_PAGE: usize = 20;
const MANY_COLUMNS: usize = 30;
const MAX_APPLICATIONS: usize = 200;

pub fn show(cx: &Context) -> Answer {
    let form = cx.filter();
    let tenant = cx.picked(&cx.query, Kind::Tenant, "tenantId").unwrap_or_default();
    let query = cx.paged(&["app", "search"], USERS_A_PAGE).with("tenantId", &tenant);
    let matrix = read(cx, &query)?;
    let all = read(cx, &query.only(&["tenantId"]).with("limit", "1"))?.permissions;
    let parts: BTreeSet<String> = all
        .iter()
        .flat_map(|it| it.to_string().split(':').map(String::from).collect::<Vec<_>>())
        .collect();
    let applications = parts
        .into_iter()
        .filter(|it| it != WILDCARD)
        .take(MAX_APPLICATIONS)
        .map(|it| (it.clone(), it));
    let applications = [(String::new(), "All".into())].into_iter().chain(applications).collect();
    let is_filtered = ["app", "search"].iter().any(|it| cx.query.filled(it).is_some());
    let body = html! {
        (form.bar(&[], html! {
            (form.pick(Kind::Tenant, "tenantId", "Tenant", "All"))
            (form.field("app", "Application", Control::Select(applications)))
            (form.search("Name or email"))
        }))
        @if matrix.permissions.len() > MANY_COLUMNS {
            p.banner.warn { "There are " (matrix.permissions.len()) " permissions. Choose an application to see fewer columns." }
        }
        div.card {
            @if !matrix.permissions.is_empty() && !matrix.page.items.is_empty() { (grid(cx, &matrix, &tenant)) }
            @else if is_filtered { (empty("Nothing matches these filters.")) }
            @else { (empty("Nobody has a permission here yet. Give a role some permissions and bind it to a group; its members appear after their first sign-in.")) }
        }
        (cx.pager(matrix.page.next.as_deref()))
    };
    View::new(
        "Permissions",
        "Who holds which permission. Open a cell to see why, or how they could get it.",
    )
    .show(body)
}

fn read(cx: &Context, query: &Fields) -> Result<PermissionMatrix, Problem> {
    let query = query.parameters()?;
    cx.call(|it| permissions::read(it, query))
}

fn grid(cx: &Context, matrix: &PermissionMatrix, tenant: &str) -> Markup {
    html! {
        div.scroll.tall tabindex="0" { table.grid.marks {
            thead { tr { th scope="col" { "User" } @for it in &matrix.permissions { th scope="col" { code { (it) } } } } }
            tbody { @for row in &matrix.page.items {
                @let (id, name) = (row.user.id.to_string(), cx.name(Kind::User, &row.user.id.to_string()));
                tr {
                    th scope="row" { (cx.user_cell(&row.user)) @if !row.active { (badge("bad", "Disabled")) } }
                    @for cell in &row.cells {
                        @let permission = cell.permission.to_string();
                        @let state = match (cell.granted, cell.via_wildcard) { (false, _) => "not granted", (_, true) => "granted via wildcard", _ => "granted" };
                        td { a.mark.on[cell.granted] data-dialog aria-label={ (name) ", " (permission) ": " (state) }
                            href=(Fields::of([("user", &id), ("permission", &permission), ("tenantId", tenant)]).url("/permissions/cell")) {
                            span.dot {} @if cell.granted && cell.via_wildcard { (badge("info", "via wildcard")) }
                        } }
                    }
                }
            } }
        } }
        div.footer {
            p.legend { span.mark.on { span.dot {} } "Granted" span.mark { span.dot {} } "Not granted" }
            p.note { "Showing " (labels::count(matrix.page.items.len(), "user", "users")) }
        }
    }
}

pub fn cell(cx: &Context) -> Answer {
    let permission: Permission =
        cx.query.get("permission").parse().map_err(|fault: String| invalid("permission", fault))?;
    let matrix = read(cx, &cx.query.only(&["tenantId"]).with("search", cx.query.get("user")))?;
    let row = matrix.page.items.iter().find(|it| it.user.id.to_string() == cx.query.get("user"));
    let found =
        row.and_then(|row| Some((row, row.cells.iter().find(|it| it.permission == permission)?)));
    let (row, cell) = found.ok_or_else(|| Problem::not_found("The matrix has no such cell."))?;
    let tenant = cell
        .paths
        .first()
        .map(|it| it.tenant_id.to_string())
        .filter(|_| cx.query.filled("tenantId").is_none());
    let question = cx
        .query
        .only(&["user", "permission"])
        .with("tenantId", tenant.unwrap_or_else(|| likeliest_tenant(cx, &permission)));
    let body = html! { div.card {
        @if cell.granted {
            p.verdict.good { "Granted to " (cx.user_link(&row.user)) ", through:" }
            (access::paths(cx, &cell.paths))
        } @else {
            @let explanation = super::explain::ask(cx, &question)?;
            p.verdict.bad { "Not granted to " (cx.user_link(&row.user)) " in " (cx.name(Kind::Tenant, question.get("tenantId"))) }
            (super::explain::refusal(cx, &explanation))
            (super::explain::fixes(cx, &explanation, 3))
        }
        div.actions { a.button href=(question.url("/explain")) { "Open in Explain" } }
    } };
    View::new(format!("{} → {permission}", cx.name(Kind::User, &row.user.id.to_string())), "")
        .under("Permissions", cx.query.only(&["tenantId"]).url("/permissions"))
        .show(body)
}

/// With no tenant chosen: one where a role has the permission, and best the user's own.
fn likeliest_tenant(cx: &Context, permission: &Permission) -> String {
    let policy = cx.policy();
    let user =
        cx.admin_caller.find_user(cx.query.get("user")).ok().and_then(|key| policy.users.get(&key));
    let own: Vec<&Id> = user.map(|it| policy.access(it).tenants().collect()).unwrap_or_default();
    let roles: Vec<_> = policy
        .roles
        .values()
        .filter(|role| role.permissions.iter().any(|it| it.covers(permission)))
        .collect();
    let tenant_set =
        cx.admin_caller.authority().ok().and_then(|it| it.tenants_with_visible_access().ok());
    let tenants =
        policy.tenants.keys().filter(|id| tenant_set.as_ref().is_some_and(|it| it.includes(id)));
    let best = tenants.min_by_key(|id| {
        (
            !roles.iter().any(|it| is_usable_in(id, &it.tenant_id)),
            !own.iter().any(|it| is_within(id, it)),
        )
    });
    cx.query.filled("tenantId").or(best.map(Id::as_str)).unwrap_or_default().into()
}
