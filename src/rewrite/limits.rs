//! The values that one request may touch.

use std::collections::{BTreeMap, BTreeSet};

use smol_str::SmolStr;

use super::json::Json;
use super::{Pointer, Rewrite};
use crate::policy::{Denial, Id, KpiAccess, KpiPermit, TENANT_DIMENSION};

const MAX_ECHOED_VALUES: usize = 20;

#[derive(Clone, Debug)]
pub struct Limits {
    pub(super) tenant: Id,
    pub(super) kpi: Id,
    pub(super) access: KpiAccess,
    /// A dimension that is absent is not limited. No set is empty.
    pub(super) allowed: BTreeMap<Id, BTreeSet<SmolStr>>,
}

impl Limits {
    /// With `by_tenant`, even a caller who sees all rows sees only the tenant's.
    pub fn new(tenant: &Id, kpi: &KpiPermit, by_tenant: bool) -> Self {
        let scoped = kpi.limits().map(|(id, values)| (id.clone(), values.clone()));
        let own =
            by_tenant.then(|| (Id::new_static(TENANT_DIMENSION), BTreeSet::from([tenant.clone()])));
        Self {
            tenant: tenant.clone(),
            kpi: kpi.id().clone(),
            access: kpi.access(),
            allowed: scoped.chain(own).collect(),
        }
    }

    pub fn limits_any(&self) -> bool {
        !self.allowed.is_empty()
    }

    /// Refuses unless every dimension that limits the caller `is_enforced`.
    pub fn require(&self, is_enforced: impl Fn(&Id) -> bool) -> Result<(), Denial> {
        match self.allowed.keys().find(|dimension| !is_enforced(dimension)) {
            None => Ok(()),
            Some(dimension) => Err(Denial::Unenforced {
                tenant: self.tenant.clone(),
                kpi: self.kpi.clone(),
                dimension: dimension.clone(),
            }),
        }
    }

    /// The entries of a rule's `map` whose dimension limits the caller, each with its values.
    pub fn on<'a, P>(
        &'a self,
        map: &'a BTreeMap<Id, P>,
    ) -> impl Iterator<Item = (&'a Id, &'a P, &'a BTreeSet<SmolStr>)> {
        map.iter()
            .filter_map(|(dimension, place)| Some((dimension, place, self.allowed.get(dimension)?)))
    }

    /// Asked ∩ allowed, or all that is allowed if nothing was asked. Never empty.
    pub(super) fn narrow(&self, dimension: &Id, asked: &[&str]) -> Rewrite<Vec<&str>> {
        let asked_set: BTreeSet<&str> = asked.iter().copied().collect();
        let allowed = self.allowed.get(dimension).into_iter().flatten().map(SmolStr::as_str);
        let kept: Vec<&str> =
            allowed.filter(|value| asked.is_empty() || asked_set.contains(value)).collect();
        if kept.is_empty() { Err(self.outside(dimension, asked).into()) } else { Ok(kept) }
    }

    /// Whether a stored row is in scope: it has each limited field, and all its values are allowed.
    pub(super) fn admits(&self, map: &BTreeMap<Id, Pointer>, row: &Json) -> bool {
        self.on(map).all(|(_, pointer, allowed)| {
            let values = pointer.scalars(row).ok().flatten();
            values.is_some_and(|values| values.iter().all(|value| allowed.contains(*value)))
        })
    }

    pub(super) fn outside(&self, dimension: &Id, asked: &[&str]) -> Denial {
        Denial::OutsideScope {
            tenant: self.tenant.clone(),
            kpi: self.kpi.clone(),
            dimension: dimension.clone(),
            asked: asked.iter().take(MAX_ECHOED_VALUES).map(|value| Denial::quote(value)).collect(),
        }
    }
}
