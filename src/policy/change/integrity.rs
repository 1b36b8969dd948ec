//! Updating and deleting a record, without leaving another one pointing at nothing.

use std::sync::Arc;

use crate::policy::model::records::*;
use crate::policy::{ChangeError, Edit, Kind, Policy, Record, RequestStatus, Stamp};

const MAX_NAMED_USES: usize = 20;

impl Policy {
    pub(in crate::policy) fn update(&self, after: &Record) -> Result<Option<Edit>, ChangeError> {
        let before = self.existing(after.kind(), &after.key())?;
        if before == *after {
            return Ok(None);
        }
        if before.tenant() != after.tenant() {
            return Err(ChangeError::invalid(
                "tenantId",
                "a record stays in its tenant: create another instead",
            ));
        }
        match &before {
            Record::AccessRequest(it) if it.status != RequestStatus::Pending => {
                return Err(ChangeError::Settled(format!("this request is {} already", it.status)));
            }
            Record::Review(it)
                if it.closed.is_some()
                    && !matches!(after, Record::Review(own) if own.is_rescheduled(it)) =>
            {
                return Err(ChangeError::Settled("this review is closed".into()));
            }
            // What was asked may no longer be valid, and must still be open to denial.
            Record::AccessRequest(_) | Record::Review(_) => {}
            // Taking one out of a copy of the policy would copy all that its subject has.
            Record::Binding(_) | Record::Grant(_) | Record::Scope(_) | Record::Exclusion(_) => {
                self.validate(after)?
            }
            _ => {
                let mut without = self.clone();
                without.replay(&Edit::Delete(before.clone()));
                without.validate_new(after)?;
            }
        }
        refuse_uses(
            format!("what this takes from {}", before.label()),
            self.broken_by(&before, after),
        )?;
        Ok(Edit::between(Some(before), Some(after.clone())))
    }

    pub(in crate::policy) fn delete(&self, kind: Kind, key: &str) -> Result<Edit, ChangeError> {
        let record = self.existing(kind, key)?;
        refuse_uses(record.label(), self.uses(&record))?;
        Ok(Edit::Delete(record))
    }

    /// What exists only as part of a deleted record.
    pub(in crate::policy) fn remains_of(&self, deleted: &Record, stamp: &Stamp) -> Vec<Edit> {
        match deleted {
            Record::Tenant(it) => {
                let former = FormerTenant { id: it.id.clone(), until: stamp.at };
                let former =
                    Edit::between(self.record(Kind::FormerTenant, &it.id), Some(former.into()));
                self.record(Kind::Matrix, &it.id)
                    .map(Edit::Delete)
                    .into_iter()
                    .chain(former)
                    .collect()
            }
            Record::Group(it) => {
                self.members(&it.id).cloned().map(Record::Membership).map(Edit::Delete).collect()
            }
            Record::Role(role) => {
                let without_row = |matrix: &Arc<Matrix>| {
                    let mut after = Matrix {
                        updated_by: stamp.actor.clone(),
                        updated_at: stamp.at,
                        ..Matrix::clone(matrix)
                    };
                    after.rows.remove(&role.id)?;
                    Edit::between(Some(Record::Matrix(matrix.clone())), Some(after.into()))
                };
                self.matrices.values().filter_map(without_row).collect()
            }
            _ => Vec::new(),
        }
    }

    /// What changes along with an updated record: a grant stops naming a dimension that its KPI lost.
    pub(in crate::policy) fn following_from(&self, updated: &Record) -> Vec<Edit> {
        let Record::Kpi(kpi) = updated else { return Vec::new() };
        let trimmed = |grant: &Arc<Grant>| {
            let mut after = Grant::clone(grant);
            after.rows.as_mut()?.retain(|dimension, _| kpi.dimensions.contains(dimension));
            Edit::between(Some(Record::Grant(grant.clone())), Some(after.into()))
        };
        self.grants.values().filter(|grant| grant.kpi == kpi.id).filter_map(trimmed).collect()
    }

    /// The bindings, grants and scopes that a group's members get.
    pub(in crate::policy) fn carried_by(
        &self,
        group: &Id,
    ) -> impl Iterator<Item = Record> + use<'_> {
        self.given_to(&Subject::Group(group.clone()))
    }

    /// A subject's own bindings, grants and scopes.
    pub fn given_to<'p>(&'p self, subject: &Subject) -> impl Iterator<Item = Record> + use<'p> {
        let bindings =
            self.bindings_by_subject.shared(subject).iter().cloned().map(Record::Binding);
        let grants = self.grants_by_subject.shared(subject).iter().cloned().map(Record::Grant);
        let scopes = self.scopes_by_subject.shared(subject).iter().cloned().map(Record::Scope);
        bindings.chain(grants).chain(scopes)
    }

    fn uses(&self, record: &Record) -> Vec<Record> {
        use Kind as K;
        let among = |kinds: &[Kind], is_use: &dyn Fn(&Record) -> bool| {
            kinds
                .iter()
                .flat_map(|kind| self.all(*kind))
                .filter(|it| it.is_current() && is_use(it))
                .collect()
        };
        match record {
            Record::Tenant(tenant) => among(
                &[
                    K::Dimension,
                    K::Kpi,
                    K::Role,
                    K::Group,
                    K::Binding,
                    K::Grant,
                    K::Scope,
                    K::Exclusion,
                    K::AccessRequest,
                    K::Review,
                ],
                &|it| it.tenant() == Some(&tenant.id),
            ),
            Record::Function(function) => self.with_cell(&function.id, |_| true),
            Record::Dimension(dimension) => among(&[K::Kpi, K::Scope], &|it| match it {
                Record::Kpi(kpi) => kpi.dimensions.contains(&dimension.id),
                other => matches!(other, Record::Scope(scope) if scope.dimension == dimension.id),
            }),
            Record::Kpi(kpi) => among(
                &[
                    K::Role,
                    K::Binding,
                    K::Grant,
                    K::Scope,
                    K::Exclusion,
                    K::AccessRequest,
                    K::Review,
                ],
                &|it| match it {
                    Record::Role(role) => role.kpis.contains_key(&kpi.id),
                    Record::Binding(binding) => {
                        binding.kpis.as_ref().is_some_and(|all| all.contains(&kpi.id))
                    }
                    other => other.kpi() == Some(&kpi.id),
                },
            ),
            Record::Role(role) => among(&[K::Binding, K::Kpi], &|it| match it {
                Record::Kpi(kpi) => kpi.grant_role.as_ref() == Some(&role.id),
                other => matches!(other, Record::Binding(binding) if binding.role == role.id),
            }),
            Record::Group(group) => {
                let containing =
                    self.roles.values().filter(|role| role.contains.contains(&group.id));
                containing.cloned().map(Record::Role).chain(self.carried_by(&group.id)).collect()
            }
            _ => Vec::new(),
        }
    }

    /// What an update would make invalid.
    fn broken_by(&self, before: &Record, after: &Record) -> Vec<Record> {
        let given =
            |is_scope_broken: &dyn Fn(&Scope) -> bool,
             is_entry_broken: &dyn Fn(&Grant, &Id, &RowValues) -> bool| {
                let scopes = self.scopes.values().filter(|scope| is_scope_broken(scope));
                let grants = self.grants.values().filter(|grant| {
                    grant
                        .rows
                        .iter()
                        .flatten()
                        .any(|(id, values)| is_entry_broken(grant, id, values))
                });
                scopes
                    .cloned()
                    .map(Record::Scope)
                    .chain(grants.cloned().map(Record::Grant))
                    .collect()
            };
        match (before, after) {
            (_, Record::Function(function)) if !function.dashboard => {
                self.with_cell(&function.id, crate::policy::Cell::is_level)
            }
            (_, Record::Dimension(dimension)) => {
                let is_listed =
                    |wanted: &CallerValues| dimension.attributes.contains(&wanted.attribute);
                let is_valid_scope = |scope: &Scope| match &scope.value {
                    ScopeValue::Fixed(value) => dimension.knows(value),
                    ScopeValue::OfCaller(wanted) => is_listed(wanted),
                };
                let is_valid_entry = |values: &RowValues| match values {
                    RowValues::Every => true,
                    RowValues::Listed(values) => values.iter().all(|value| dimension.knows(value)),
                    RowValues::OfCaller(wanted) => is_listed(wanted),
                };
                given(
                    &|scope| scope.dimension == dimension.id && !is_valid_scope(scope),
                    &|_, id, values| *id == dimension.id && !is_valid_entry(values),
                )
            }
            (Record::Kpi(old), Record::Kpi(kpi)) if !old.dimensions.is_subset(&kpi.dimensions) => {
                let is_lost = |named: Option<&Id>, id: &Id| {
                    named == Some(&kpi.id) && !kpi.dimensions.contains(id)
                };
                // Only `*` can be dropped without opening more rows, and only if another entry stays.
                let keeps_one = |grant: &Grant| {
                    grant.rows.iter().flatten().any(|(id, _)| kpi.dimensions.contains(id))
                };
                given(
                    &|scope| is_lost(scope.kpi.as_ref(), &scope.dimension),
                    &|grant, id, values| {
                        is_lost(Some(&grant.kpi), id)
                            && (*values != RowValues::Every || !keeps_one(grant))
                    },
                )
            }
            (_, Record::Group(group)) if group.entra.is_some() => {
                self.members(&group.id).cloned().map(Record::Membership).collect()
            }
            _ => Vec::new(),
        }
    }

    fn with_cell(&self, function: &Id, counts: fn(crate::policy::Cell) -> bool) -> Vec<Record> {
        let has = |row: &std::collections::BTreeMap<Id, crate::policy::Cell>| {
            row.get(function).copied().is_some_and(counts)
        };
        let roles = self.roles.values().filter(|role| has(&role.functions));
        let matrices = self.matrices.values().filter(|matrix| matrix.rows.values().any(has));
        roles.cloned().map(Record::Role).chain(matrices.cloned().map(Record::Matrix)).collect()
    }
}

fn refuse_uses(what: String, uses: Vec<Record>) -> Result<(), ChangeError> {
    match uses.len() {
        0 => Ok(()),
        count => Err(ChangeError::InUse {
            what,
            count,
            uses: uses.iter().take(MAX_NAMED_USES).map(Record::label).collect(),
        }),
    }
}
