//! The values that one request may touch.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use smallvec::SmallVec;
use smol_str::SmolStr;

use super::request::json::Json;
use super::{Pointer, RewriteError, RewriteResult};
use crate::policy::{self, Combinations, Denial, Id, KpiAccess, KpiPermit, TENANT_DIMENSION};
use crate::util::text::is_plain_word;

const MAX_ECHOED_VALUES: usize = 20;
const MAX_ECHOED_COMBINATIONS: usize = 20;

/// The rows of one KPI that a caller may touch: those of any of its combinations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RowFilter {
    pub(super) tenant: Id,
    pub(super) kpi: Id,
    pub(super) access: KpiAccess,
    /// The only combination, or the smallest one that contains them all.
    bounds: Combination,
    several: Option<Arc<Several>>,
}

/// Combinations that do not merge into one.
#[derive(Debug, PartialEq, Eq)]
struct Several {
    each: Vec<Combination>,
    rows: Combinations,
    /// The dimensions in which they differ.
    varying: Vec<Id>,
}

/// Allowed values by dimension, in order. A dimension that is absent is not limited.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Combination(SmallVec<[(Id, Values); 2]>);

/// The values that a request names, by dimension.
pub type Asked = Vec<(Id, BTreeSet<SmolStr>)>;

/// The dimensions in which a request's own filters left only some of the caller's values, with those.
pub type Narrowed = Vec<(Id, Arc<[SmolStr]>)>;

/// The allowed values of one dimension, sorted and never empty.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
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

    /// An entry of [`Narrowed`], if these are fewer than `allowed`.
    pub(super) fn if_fewer(&self, dimension: &Id, allowed: &Self) -> Option<(Id, Arc<[SmolStr]>)> {
        (self.len() < allowed.len()).then(|| (dimension.clone(), self.all.clone()))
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

impl Combination {
    fn new(values: &policy::Values) -> Self {
        let limit = |(id, all): (&Id, &BTreeSet<_>)| {
            (id.clone(), Values::new(all.iter().cloned().collect()))
        };
        Self(values.iter().map(limit).collect())
    }

    pub(super) fn limits(&self) -> impl Iterator<Item = (&Id, &Values)> {
        self.0.iter().map(|(id, values)| (id, values))
    }

    /// The entries of a rule's `map` whose dimension it limits, each with its values.
    pub(super) fn on<'a, P>(
        &'a self,
        map: &'a BTreeMap<Id, P>,
    ) -> impl Iterator<Item = (&'a Id, &'a P, &'a Values)> {
        self.limits().filter_map(|(id, values)| Some((id, map.get(id)?, values)))
    }
}

impl Hash for RowFilter {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.tenant, &self.kpi, self.combinations()).hash(state);
    }
}

impl RowFilter {
    /// With `by_tenant`, even a caller who sees all rows sees only the tenant's.
    pub fn new(tenant: &Id, kpi: &KpiPermit, by_tenant: bool) -> Result<Self, Denial> {
        let own = by_tenant.then(|| {
            kpi.rows().narrowed(&Id::new_static(TENANT_DIMENSION), &[tenant.clone()].into())
        });
        let rows = own.as_ref().unwrap_or(kpi.rows());
        // A permit always has rows. Should one lack them, fail closed.
        Self::of_rows(tenant, kpi.id(), kpi.access(), rows).ok_or_else(|| Denial::NoScope {
            tenant: tenant.clone(),
            kpi: kpi.id().clone(),
            dimensions: Vec::new(),
        })
    }

    /// None if there are no rows.
    fn of_rows(tenant: &Id, kpi: &Id, access: KpiAccess, rows: &Combinations) -> Option<Self> {
        let (bounds, several) = match rows.as_slice() {
            [only] => (Combination::new(only), None),
            all => {
                let bounds = rows.bounds()?;
                let mut varying = BTreeSet::from_iter(all.iter().flat_map(|it| it.keys()).cloned());
                varying.retain(|id| all.iter().any(|own| own.get(id) != bounds.get(id)));
                let several = Several {
                    each: all.iter().map(Combination::new).collect(),
                    rows: rows.clone(),
                    varying: Vec::from_iter(varying),
                };
                (Combination::new(&bounds), Some(Arc::new(several)))
            }
        };
        Some(Self { tenant: tenant.clone(), kpi: kpi.clone(), access, bounds, several })
    }

    /// Another filter for the same request, or None if there are no rows.
    pub(super) fn with_rows(&self, rows: &Combinations) -> Option<Self> {
        Self::of_rows(&self.tenant, &self.kpi, self.access, rows)
    }

    pub(super) fn rows(&self) -> Combinations {
        let limit = |(id, all): (&Id, &Values)| (id.clone(), all.iter().cloned().collect());
        match &self.several {
            Some(several) => several.rows.clone(),
            None => Combinations::merged(vec![self.bounds.limits().map(limit).collect()]),
        }
    }

    /// There is at least one.
    pub(super) fn combinations(&self) -> &[Combination] {
        self.several.as_ref().map_or(std::slice::from_ref(&self.bounds), |several| &several.each)
    }

    /// A filter for each combination.
    pub(super) fn each_alone(&self) -> impl Iterator<Item = Self> {
        self.combinations().iter().map(|only| Self { bounds: only.clone(), ..self.widened() })
    }

    /// With several combinations it holds rows that the caller may not touch.
    pub(super) fn bounds(&self) -> &Combination {
        &self.bounds
    }

    /// Only its [bounds](Self::bounds), for an entry beside one that filters exactly.
    pub fn widened(&self) -> Self {
        Self { several: None, ..self.clone() }
    }

    pub fn has_several(&self) -> bool {
        self.several.is_some()
    }

    /// The dimensions that tell its combinations apart. Only an entry that maps them all filters exactly.
    pub fn varying_dimensions(&self) -> &[Id] {
        self.several.as_ref().map_or(&[], |several| &several.varying)
    }

    /// This filter, with `dimension` also limited to the one value.
    pub fn with_value(&self, dimension: &str, value: &str) -> Result<Self, Denial> {
        self.require(|limited| limited != dimension)?;
        self.intersected(&vec![(dimension.into(), [value.into()].into())])
    }

    /// The rows that were asked for and are allowed.
    pub fn intersected(&self, asked: &Asked) -> Result<Self, Denial> {
        let mut narrowed = self.clone();
        for (dimension, values) in asked.iter().filter(|(_, values)| !values.is_empty()) {
            let outside =
                || self.outside(dimension, &Vec::from_iter(values.iter().map(SmolStr::as_str)));
            narrowed =
                self.with_rows(&narrowed.rows().narrowed(dimension, values)).ok_or_else(outside)?;
        }
        Ok(narrowed)
    }

    /// Another filter for the same request. The names come in order, and each has a value.
    pub(super) fn replaced_by<'v>(
        &self,
        all: impl Iterator<Item = (&'v String, &'v Vec<String>)>,
    ) -> Self {
        let limit = |(name, values): (&String, &Vec<String>)| {
            (Id::new(name), values.iter().map(SmolStr::new).collect())
        };
        Self { bounds: Combination::new(&all.map(limit).collect()), ..self.widened() }
    }

    fn limited_dimensions(&self) -> impl Iterator<Item = &Id> {
        self.bounds.limits().map(|(id, _)| id).chain(self.varying_dimensions())
    }

    pub fn limits_any(&self) -> bool {
        self.limited_dimensions().next().is_some()
    }

    /// Whether a dimension of a rule's `map` limits the caller.
    pub fn limits_any_of<P>(&self, map: &BTreeMap<Id, P>) -> bool {
        self.limited_dimensions().any(|id| map.contains_key(id))
    }

    /// The number of allowed values in all dimensions and combinations.
    pub fn count_values(&self) -> usize {
        let limits = self.combinations().iter().flat_map(Combination::limits);
        limits.map(|(_, values)| values.len()).sum()
    }

    /// Refuses unless every dimension that limits the caller `is_enforced`.
    pub fn require(&self, is_enforced: impl Fn(&Id) -> bool) -> Result<(), Denial> {
        match self.limited_dimensions().find(|dimension| !is_enforced(dimension)) {
            None => Ok(()),
            Some(dimension) => Err(Denial::Unenforced {
                tenant: self.tenant.clone(),
                kpi: self.kpi.clone(),
                dimension: dimension.clone(),
            }),
        }
    }

    /// Refuses several combinations, for a place that takes only one.
    pub fn require_one(&self) -> RewriteResult {
        let Some(several) = &self.several else { return Ok(()) };
        let choices = several.each.iter().take(MAX_ECHOED_COMBINATIONS).map(|combination| {
            let limits = combination.limits().filter(|(id, _)| several.varying.contains(id));
            limits.map(|(id, values)| (id.clone(), values.iter().cloned().collect())).collect()
        });
        Err(RewriteError::SeveralCombinations {
            tenant: self.tenant.clone(),
            kpi: self.kpi.clone(),
            combinations: choices.collect(),
        })
    }

    /// Asked ∩ allowed, or all that is allowed if nothing was asked. Never empty.
    pub(super) fn narrow(&self, dimension: &Id, asked: &[&str]) -> RewriteResult<Values> {
        let allowed = self.bounds.limits().find(|(id, _)| *id == dimension).map(|it| it.1);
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

    /// Whether a stored row is in scope: it has each field that one combination limits, and that
    /// combination allows all its values.
    pub(super) fn contains_row(&self, map: &BTreeMap<Id, Pointer>, row: &Json) -> bool {
        self.combinations().iter().any(|combination| {
            combination
                .on(map)
                .all(|(_, pointer, allowed)| pointer.has_only(row, |value| allowed.contains(value)))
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
    /// A restricted caller's, with one combination.
    pub fn of(allowed: &[(&str, &[&str])]) -> Self {
        let values = |values: &[&str]| values.iter().map(SmolStr::new).collect();
        let allowed = allowed.iter().map(|(id, all)| (Id::new(id), values(all))).collect();
        Self::restricted(&Combinations::merged(vec![allowed]))
    }

    /// A restricted caller's, as [`Combinations::parse`] reads them.
    pub fn any_of(text: &str) -> Self {
        Self::restricted(&Combinations::parse(text))
    }

    fn restricted(rows: &Combinations) -> Self {
        Self::of_rows(&"acme".into(), &"orders".into(), KpiAccess::Restricted, rows).unwrap()
    }
}
