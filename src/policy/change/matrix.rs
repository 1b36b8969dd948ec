//! Reading, saving and resetting a tenant's role × function matrix.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;

use crate::policy::model::records::*;
use crate::policy::{Cell, ChangeError, Edit, Policy, Record, Stamp};

#[derive(Clone, Debug, PartialEq, Serialize, schemars::JsonSchema)]
pub struct GridCell {
    pub role: Id,
    pub function: Id,
    pub value: Cell,
}

type Rows = BTreeMap<Id, BTreeMap<Id, Cell>>;

impl Policy {
    pub fn matrix(&self, tenant: &str) -> Result<&Arc<Matrix>, ChangeError> {
        let missing = || ChangeError::NotFound(format!("there is no tenant {tenant:?}"));
        self.matrices.get(tenant).ok_or_else(missing)
    }

    /// Every cell, in the canonical order: by role, then by function.
    pub fn grid(&self, matrix: &Matrix) -> Vec<GridCell> {
        self.places(&matrix.tenant_id)
            .map(|(role, function)| GridCell {
                role: role.clone(),
                function: function.clone(),
                value: matrix.cell(role, function),
            })
            .collect()
    }

    pub(in crate::policy) fn save_matrix(
        &self,
        tenant: &str,
        version: u64,
        cells: &[GridCell],
        stamp: &Stamp,
    ) -> Result<Edit, ChangeError> {
        let matrix = self.matrix(tenant)?;
        if version != matrix.version {
            return Err(ChangeError::Stale { sent: version, current: matrix.version });
        }
        let bad_cell = |role: &Id, function: &Id, message: String| ChangeError::BadCell {
            role: role.clone(),
            function: function.clone(),
            message,
        };

        let mut seen = BTreeSet::new();
        let mut rows = Rows::new();
        for GridCell { role, function, value } in cells {
            self.check_cell(tenant, role, function, *value)
                .map_err(|message| bad_cell(role, function, message))?;
            if !seen.insert((role, function)) {
                return Err(bad_cell(role, function, "it is given twice".into()));
            }
            set(&mut rows, role, function, *value);
        }
        match self.places(tenant).find(|place| !seen.contains(place)) {
            Some((role, function)) => {
                Err(bad_cell(role, function, "it is missing: send the whole grid".into()))
            }
            None => Ok(saved(matrix, rows, stamp)),
        }
    }

    pub(in crate::policy) fn set_cell(
        &self,
        tenant: &str,
        role: &Id,
        function: &Id,
        value: Cell,
        stamp: &Stamp,
    ) -> Result<Option<Edit>, ChangeError> {
        let matrix = self.matrix(tenant)?;
        let bad_cell = |message| ChangeError::BadCell {
            role: role.clone(),
            function: function.clone(),
            message,
        };
        self.check_cell(tenant, role, function, value).map_err(bad_cell)?;
        let mut rows = matrix.rows.clone();
        rows.retain(|id, row| {
            row.retain(|column, _| (id, column) != (role, function));
            !row.is_empty()
        });
        set(&mut rows, role, function, value);
        Ok((rows != matrix.rows).then(|| saved(matrix, rows, stamp)))
    }

    pub(in crate::policy) fn reset_matrix(
        &self,
        tenant: &str,
        stamp: &Stamp,
    ) -> Result<Edit, ChangeError> {
        Ok(saved(self.matrix(tenant)?, self.default_rows(tenant), stamp))
    }

    /// A new tenant gets a copy of the defaults, and a new role adds its row to every tenant's.
    pub(in crate::policy) fn copy_defaults_for(
        &self,
        created: &Record,
        stamp: &Stamp,
    ) -> Vec<Edit> {
        match created {
            Record::Tenant(tenant) => {
                let matrix = Matrix {
                    tenant_id: tenant.id.clone(),
                    version: 1,
                    rows: self.default_rows(&tenant.id),
                    updated_by: stamp.actor.clone(),
                    updated_at: stamp.at,
                };
                vec![Edit::Insert(matrix.into())]
            }
            Record::Role(role) => self
                .matrices
                .values()
                .filter(|matrix| is_usable_in(&matrix.tenant_id, &role.tenant_id))
                .filter_map(|matrix| {
                    let mut after = Matrix::clone(matrix);
                    copy_row(&mut after.rows, role);
                    (after != **matrix).then(|| Edit::Update {
                        before: Record::Matrix(matrix.clone()),
                        after: after.into(),
                    })
                })
                .collect(),
            _ => Vec::new(),
        }
    }

    pub fn check_cell(
        &self,
        tenant: &str,
        role: &str,
        function: &str,
        value: Cell,
    ) -> Result<(), String> {
        let in_tenant = |role: &&Arc<Role>| is_usable_in(tenant, &role.tenant_id);
        if self.roles.get(role).filter(in_tenant).is_none() {
            return Err(format!("tenant {tenant} has no role {role:?}"));
        }
        self.check_column(function, value)
    }

    pub(in crate::policy) fn check_column(
        &self,
        function: &str,
        value: Cell,
    ) -> Result<(), String> {
        match self.functions.get(function) {
            None => Err(format!("there is no function {function:?}")),
            Some(column) if value.is_level() && !column.dashboard => Err(format!(
                "only a dashboard function takes \"{value}\"; {function} takes yes, no or read-only"
            )),
            Some(_) => Ok(()),
        }
    }

    fn roles_of<'p>(&'p self, tenant: &'p str) -> impl Iterator<Item = &'p Arc<Role>> {
        self.roles.values().filter(move |role| is_usable_in(tenant, &role.tenant_id))
    }

    fn places<'p>(&'p self, tenant: &'p str) -> impl Iterator<Item = (&'p Id, &'p Id)> {
        self.roles_of(tenant)
            .flat_map(|role| self.functions.keys().map(|function| (&role.id, function)))
    }

    fn default_rows(&self, tenant: &str) -> Rows {
        let mut rows = Rows::new();
        self.roles_of(tenant).for_each(|role| copy_row(&mut rows, role));
        rows
    }
}

fn copy_row(rows: &mut Rows, role: &Role) {
    for (function, value) in &role.functions {
        set(rows, &role.id, function, *value);
    }
}

fn set(rows: &mut Rows, role: &Id, function: &Id, value: Cell) {
    if value != Cell::No {
        rows.entry(role.clone()).or_default().insert(function.clone(), value);
    }
}

fn saved(matrix: &Arc<Matrix>, rows: Rows, stamp: &Stamp) -> Edit {
    let after = Matrix {
        tenant_id: matrix.tenant_id.clone(),
        version: matrix.version + 1,
        rows,
        updated_by: stamp.actor.clone(),
        updated_at: stamp.at,
    };
    Edit::Update { before: Record::Matrix(matrix.clone()), after: after.into() }
}
