//! Finding a KPI for someone who may not list them.

use crate::console::context::{Context, invalid};
use crate::console::fields::Fields;
use crate::policy::{Id, Kpi, is_usable_in};
use crate::web::problem::Problem;

/// The tenant and KPI that the fields name. Only a whole name finds one, so nobody can list them.
pub fn kpi_by_name<'c>(cx: &'c Context, fields: &Fields) -> Result<(&'c Id, &'c Kpi), Problem> {
    let policy = cx.policy();
    let named = fields.get("tenantId");
    let is_called = |text: &str, id: &str, name: &str| {
        text.eq_ignore_ascii_case(id) || text.to_lowercase() == name.to_lowercase()
    };
    let text = fields.get("kpi");
    let kpis: Vec<&Kpi> = match policy.kpis.get(text) {
        Some(exact) => vec![exact],
        None => policy
            .kpis
            .values()
            .map(AsRef::as_ref)
            .filter(|it| is_called(text, &it.id, &it.name))
            .collect(),
    };
    let tenants = policy.tenants.values().filter(|it| match policy.tenants.contains_key(named) {
        true => it.id == named,
        false => named.is_empty() || is_called(named, &it.id, &it.name),
    });
    let places = tenants.flat_map(|tenant| kpis.iter().map(move |kpi| (&tenant.id, *kpi)));
    let all: Vec<_> = places.filter(|(tenant, kpi)| is_usable_in(tenant, &kpi.tenant_id)).collect();
    let own: Vec<_> =
        all.iter().copied().filter(|(tenant, _)| cx.has(|it| it.has_access_in(tenant))).collect();
    match (&all[..], &own[..]) {
        ([only], _) | (_, [only]) => Ok(*only),
        ([], _) => Err(invalid("kpi", "there is no KPI of this name")),
        _ => Err(invalid("tenantId", "several have a KPI of this name, so say which")),
    }
}
