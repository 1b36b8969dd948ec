//! The values that one request may touch.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use smallvec::SmallVec;
use smol_str::SmolStr;

use super::request::json::Json;
use super::{Pointer, RewriteResult};
use crate::policy::{Denial, Id, KpiAccess, KpiPermit, TENANT_DIMENSION};
use crate::util::text::is_plain_word;

const MAX_ECHOED_VALUES: usize = 20;

/// The rows of one KPI that a caller may touch. A filter with no dimensions allows all rows.
#[derive(Clone, Debug)]
pub struct RowFilter {
    pub(super) tenant: Id,
    pub(super) kpi: Id,
    pub(super) access: KpiAccess,
    /// By dimension, in order. One that is absent is not limited.
    pub(super) allowed: SmallVec<[(Id, Values); 2]>,
}

/// The allowed values of one dimension, sorted and never empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Values {
    all: Arc<[SmolStr]>,
    /// None needs escaping in a URL.
    pub(super) are_plain: bool,
}

impl Values {
    fn new(all: Arc<[SmolStr]>) -> Self {
        Self { are_plain: all.iter().all(|it| is_plain_word(it)), all }
    }

    /// The values joined into one.
    pub(super) fn joined(&self, separator: &str) -> Self {
        Self::new([self.join(separator).into()].into())
    }

    pub(super) fn find(&self, value: &str) -> Option<&SmolStr> {
        self.get(self.binary_search_by(|own| own.as_str().cmp(value)).ok()?)
    }

    pub(super) fn contains(&self, value: &str) -> bool {
        self.find(value).is_some()
    }
}

impl std::ops::Deref for Values {
    type Target = [SmolStr];

    fn deref(&self) -> &[SmolStr] {
        &self.all
    }
}

impl RowFilter {
    /// With `by_tenant`, even a caller who sees all rows sees only the tenant's.
    pub fn new(tenant: &Id, kpi: &KpiPermit, by_tenant: bool) -> Self {
        let scoped = kpi
            .scope_values()
            .map(|(id, values)| (id.clone(), Values::new(values.iter().cloned().collect())));
        let own = by_tenant
            .then(|| (Id::new_static(TENANT_DIMENSION), Values::new([tenant.clone()].into())));
        let mut allowed: SmallVec<[(Id, Values); 2]> = scoped.chain(own).collect();
        allowed.sort_by(|own, other| own.0.cmp(&other.0));
        Self { tenant: tenant.clone(), kpi: kpi.id().clone(), access: kpi.access(), allowed }
    }

    /// This filter, with `dimension` also limited to the one value.
    pub fn with_value(&self, dimension: &str, value: &str) -> Result<Self, Denial> {
        let dimension = Id::new(dimension);
        let mut narrowed = self.clone();
        match narrowed.allowed.binary_search_by(|(id, _)| id.cmp(&dimension)) {
            Ok(_) => {
                Err(Denial::Unenforced { tenant: narrowed.tenant, kpi: narrowed.kpi, dimension })
            }
            Err(at) => {
                narrowed.allowed.insert(at, (dimension, Values::new([value.into()].into())));
                Ok(narrowed)
            }
        }
    }

    /// Another filter for the same request. The names come in order, and each has a value.
    pub(super) fn replaced_by<'v>(
        &self,
        all: impl Iterator<Item = (&'v String, &'v Vec<String>)>,
    ) -> Self {
        let in_order = |values: &Vec<String>| {
            let distinct: BTreeSet<_> = values.iter().map(SmolStr::new).collect();
            Values::new(distinct.into_iter().collect())
        };
        let allowed = all.map(|(name, values)| (Id::new(name), in_order(values))).collect();
        Self { allowed, ..self.clone() }
    }

    pub fn limits_any(&self) -> bool {
        !self.allowed.is_empty()
    }

    /// The number of allowed values in all dimensions.
    pub fn count_values(&self) -> usize {
        self.allowed.iter().map(|(_, values)| values.len()).sum()
    }

    /// Refuses unless every dimension that limits the caller `is_enforced`.
    pub fn require(&self, is_enforced: impl Fn(&Id) -> bool) -> Result<(), Denial> {
        match self.allowed.iter().map(|it| &it.0).find(|dimension| !is_enforced(dimension)) {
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
    ) -> impl Iterator<Item = (&'a Id, &'a P, &'a Values)> {
        self.allowed.iter().filter_map(|(id, values)| Some((id, map.get(id)?, values)))
    }

    /// Asked ∩ allowed, or all that is allowed if nothing was asked. Never empty.
    pub(super) fn narrow(&self, dimension: &Id, asked: &[&str]) -> RewriteResult<Values> {
        let allowed = self.allowed.iter().find(|it| it.0 == *dimension).map(|it| &it.1);
        if let Some(all) = allowed.filter(|all| asked.is_empty() && !all.is_empty()) {
            return Ok(all.clone());
        }
        let mut kept = Vec::from_iter(asked.iter().filter_map(|it| allowed?.find(it)).cloned());
        kept.sort_unstable();
        kept.dedup();
        match kept.is_empty() {
            true => Err(self.outside(dimension, asked).into()),
            false => Ok(Values::new(kept.into())),
        }
    }

    /// Whether a stored row is in scope: it has each limited field, and all its values are allowed.
    pub(super) fn contains_row(&self, map: &BTreeMap<Id, Pointer>, row: &Json) -> bool {
        self.on(map).all(|(_, pointer, allowed)| {
            let values = pointer.scalars(row).ok().flatten();
            values.is_some_and(|values| values.iter().all(|value| allowed.contains(value)))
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

#[cfg(test)]
impl RowFilter {
    /// A restricted caller's. Give the dimensions and their values in order.
    pub fn of(allowed: &[(&str, &[&str])]) -> Self {
        let values = |values: &[&str]| Values::new(values.iter().map(SmolStr::new).collect());
        let allowed = allowed.iter().map(|(id, all)| (Id::new(id), values(all))).collect();
        Self { tenant: "acme".into(), kpi: "orders".into(), access: KpiAccess::Restricted, allowed }
    }
}
