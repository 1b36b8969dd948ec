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
            Record::Review(it) if it.closed.is_some() => {
                return Err(ChangeError::Settled("this review is closed".into()));
            }
            // What was asked may no longer be valid, and must still be open to denial.
            Record::AccessRequest(_) | Record::Review(_) => {}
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
                self.record(Kind::Matrix, &it.id).map(Edit::Delete).into_iter().collect()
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

    /// The bindings and scopes that a group's members get.
    pub(in crate::policy) fn carried_by(
        &self,
        group: &Id,
    ) -> impl Iterator<Item = Record> + use<'_> {
        let subject = Subject::Group(group.clone());
        let bindings =
            self.bindings_by_subject.shared(&subject).iter().cloned().map(Record::Binding);
        bindings.chain(self.scopes_by_subject.shared(&subject).iter().cloned().map(Record::Scope))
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
                &[K::Role, K::Binding, K::Grant, K::Scope, K::AccessRequest, K::Review],
                &|it| match it {
                    Record::Role(role) => role.kpis.contains_key(&kpi.id),
                    Record::Binding(binding) => {
                        binding.kpis.as_ref().is_some_and(|all| all.contains(&kpi.id))
                    }
                    other => other.kpi() == Some(&kpi.id),
                },
            ),
            Record::Role(role) => {
                among(&[K::Binding], &|it| matches!(it, Record::Binding(it) if it.role == role.id))
            }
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
        let scopes = |is_broken: &dyn Fn(&Scope) -> bool| {
            self.scopes.values().filter(|it| is_broken(it)).cloned().map(Record::Scope).collect()
        };
        match (before, after) {
            (_, Record::Function(function)) if !function.dashboard => {
                self.with_cell(&function.id, crate::policy::Cell::is_level)
            }
            (_, Record::Dimension(it)) if it.values.is_some() => {
                scopes(&|scope| scope.dimension == it.id && !it.knows(&scope.value))
            }
            (Record::Kpi(old), Record::Kpi(kpi)) if !old.dimensions.is_subset(&kpi.dimensions) => {
                scopes(&|scope| {
                    scope.kpi.as_ref() == Some(&kpi.id)
                        && !kpi.dimensions.contains(&scope.dimension)
                })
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
