//! All that one user may do in a tenant, for an application's menus.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;
use smol_str::SmolStr;

use crate::policy::model::records::*;
use crate::policy::{
    Access, AccessQuery, Cell, Denial, KpiAccess, Permission, Policy, User, Values,
};

#[derive(Serialize)]
pub struct Overview {
    pub roles: BTreeSet<Id>,
    pub permissions: BTreeSet<Permission>,
    pub functions: BTreeMap<Id, Cell>,
    pub kpis: BTreeMap<Id, KpiOverview>,
}

#[derive(Serialize)]
pub struct KpiOverview {
    pub name: String,
    pub access: KpiAccess,
    /// As in `X-Rowgate-Scope`.
    pub filters: Option<BTreeMap<Id, BTreeSet<SmolStr>>>,
    /// Dimensions with no scope. With any, the user sees no rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unscoped: Option<Vec<Id>>,
}

impl Policy {
    pub fn overview(
        &self,
        user: &Arc<User>,
        tenant: &str,
        now: Millis,
    ) -> Result<Overview, Denial> {
        let roles = self.admit(user, Some(tenant))?.roles().clone();
        let access = self.access(user);
        let kpis = self.kpis.values().filter_map(|kpi| {
            let Reading { access, limits, unscoped, .. } = access.read(tenant, kpi, now)?;
            let filters = (access == KpiAccess::Restricted).then_some(limits);
            Some((
                kpi.id.clone(),
                KpiOverview { name: kpi.name.clone(), access, filters, unscoped },
            ))
        });
        Ok(Overview {
            permissions: access
                .bound_roles_in(tenant)
                .flat_map(|held| held.role.permissions.iter().cloned())
                .collect(),
            functions: access.widest_cells(tenant),
            kpis: kpis.collect(),
            roles,
        })
    }

    /// The functions through which a KPI can be read. Without a level, no function is the widest.
    pub fn ways_to_read(&self, kpi: &Kpi) -> impl Iterator<Item = Option<&str>> {
        let dashboards = self.functions.values().filter(|it| it.dashboard && kpi.level.is_some());
        dashboards.map(|it| Some(it.id.as_str())).chain(kpi.level.is_none().then_some(None))
    }
}

/// The most that the evaluator allows of a KPI, on any route that could read it.
pub struct Reading<'p> {
    pub access: KpiAccess,
    pub function: Option<&'p str>,
    limits: Values,
    unscoped: Option<Vec<Id>>,
}

impl Reading<'_> {
    /// Each dimension's values, with `*` for all, and all empty if there are no rows. None for
    /// `FULL` and `OWNER`.
    pub fn rows(mut self, kpi: &Kpi) -> Option<Values> {
        (self.access == KpiAccess::Restricted).then(|| {
            for dimension in &kpi.dimensions {
                self.limits.entry(dimension.clone()).or_insert_with(|| [WILDCARD.into()].into());
            }
            self.limits
        })
    }
}

impl<'p> Access<'p> {
    pub fn read(&self, tenant: &str, kpi: &'p Kpi, now: Millis) -> Option<Reading<'p>> {
        let readings = self.policy.ways_to_read(kpi).filter_map(|function| {
            let access_query =
                AccessQuery { tenant, function, kpi: Some(&kpi.id), ..AccessQuery::default() };
            let (access, limits, unscoped) = match self.evaluate(&access_query, now) {
                Ok(permit) => {
                    let permit = permit?;
                    (permit.access(), permit.into_scope_values(), None)
                }
                Err(Denial::NoScope { dimensions, .. }) => {
                    let nothing = kpi.dimensions.iter().map(|id| (id.clone(), BTreeSet::new()));
                    (KpiAccess::Restricted, nothing.collect(), Some(dimensions))
                }
                Err(_) => return None,
            };
            Some(Reading { access, function, limits, unscoped })
        });
        readings.max_by_key(|reading| reading.access)
    }

    pub fn has_rows(&self, tenant: &str, kpi: &'p Kpi, now: Millis) -> bool {
        self.read(tenant, kpi, now).is_some_and(|it| it.unscoped.is_none())
    }

    pub(in crate::policy) fn widest_cells(&self, tenant: &str) -> BTreeMap<Id, Cell> {
        let matrix = self.policy.matrices.get(tenant);
        let widest = |function: &Id| {
            let cells = self
                .bound_roles_in(tenant)
                .filter_map(|held| Some(matrix?.cell(&held.role.id, function)));
            cells.fold(Cell::No, |one, other| {
                if one != other && one.is_level() && other.is_level() {
                    Cell::Yes
                } else {
                    one.max(other)
                }
            })
        };
        self.policy.functions.keys().map(|id| (id.clone(), widest(id))).collect()
    }
}
