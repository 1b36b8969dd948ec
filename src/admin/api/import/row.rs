//! What one row of a file gives: a scope, a scope for each of its values, or a grant with `rows`.

use std::cell::OnceCell;
use std::collections::{BTreeSet, HashMap};

use uuid::Uuid;

use super::end_date::end_date;
use super::pool::Pool;
use super::table::{Cells, is_heading_of};
use super::values::values_in;
use super::{File, invalid, unconfirmed_encoding};
use crate::admin::draft::Draft;
use crate::admin::spreadsheet::Row;
use crate::policy::{
    Grant, Id, Kind, Policy, Record, Scope, ScopeValue, Subject, Values, WILDCARD, id_in_any_case,
    is_usable_in,
};
use crate::web::problem::Problem;

pub struct RowReader<'f> {
    file: &'f File,
    /// By kind, tenant and KPI, whether the caller may give there.
    allowed: HashMap<(Kind, Id, Option<Id>), Result<(), Problem>>,
    /// By tenant and subject, in a sheet with a column for each dimension.
    pooled: HashMap<(Id, Subject), Pool>,
    /// Whether a row of such a sheet names a KPI.
    has_grants: bool,
    kpi_names: Names,
    group_names: Names,
    pub decoded_values: BTreeSet<Id>,
}

impl<'f> RowReader<'f> {
    pub fn new(file: &'f File) -> Self {
        let table = &file.table;
        let names_kpi = |row| table.cells(row).is_ok_and(|cells| cells.kpi.is_some());
        Self {
            file,
            allowed: HashMap::new(),
            pooled: HashMap::new(),
            has_grants: table.has_dimension_columns() && table.rows.iter().any(names_kpi),
            kpi_names: Names::default(),
            group_names: Names::default(),
            decoded_values: BTreeSet::new(),
        }
    }

    pub fn records(&mut self, row: &Row, draft: &Draft) -> Result<Vec<Record>, Problem> {
        let table = &self.file.table;
        let cells = table.cells(row).map_err(invalid)?;
        let policy = &draft.policy;
        let tenant_id = spelled(&policy.tenants, required(cells.tenant, "tenant")?);
        let kpi = cells.kpi.map(|text| {
            self.kpi_names.find(&policy.kpis, &tenant_id, text, |kpi| (&kpi.name, &kpi.tenant_id))
        });
        if kpi.is_none() && self.has_grants {
            return Err(invalid("it names no KPI, as other rows do; fill it in, or put scopes for every KPI in a file of their own".into()));
        }
        let granted_kpi = kpi.clone().filter(|_| table.has_dimension_columns());
        let kind = if granted_kpi.is_some() { Kind::Grant } else { Kind::Scope };
        let may_give =
            || Ok(draft.authority.may_manage(kind, Some(&tenant_id), kpi.as_ref(), draft.now)?);
        self.allowed
            .entry((kind, tenant_id.clone(), kpi.clone()))
            .or_insert_with(may_give)
            .clone()?;

        let subject = match (cells.user, cells.group) {
            (Some(name), None) => Subject::User(draft.recipient("user", name)?),
            (None, Some(group)) => {
                Subject::Group(
                    self.group_names
                        .find(&policy.groups, &tenant_id, group, |it| (&it.name, &it.tenant_id)),
                )
            }
            _ => return Err(invalid("it must name exactly one of a user and a group".into())),
        };
        let valid_until =
            draft.future(cells.valid_until.map(end_date).transpose().map_err(invalid)?)?;
        let mut values = match table.has_dimension_columns() {
            true => by_dimension(&cells, policy, &tenant_id).map_err(invalid)?,
            false => {
                let dimension =
                    spelled(&policy.dimensions, required(cells.dimension, "dimension")?);
                [(dimension, [required(cells.value, "value")?].into())].into()
            }
        };
        self.check_encoding(policy, &values)?;

        if let Some(kpi) = granted_kpi {
            // One sheet can hold KPIs with different dimensions.
            let has = |id: &Id| policy.kpis.get(&kpi).is_none_or(|kpi| kpi.dimensions.contains(id));
            values.retain(|id, values| has(id) || !values.contains(WILDCARD));
            let rows = values.into_iter().map(|(id, values)| (id, values.into())).collect();
            return Ok(vec![
                Grant { valid_until, ..Grant::of_rows(tenant_id, subject, kpi, rows) }.into(),
            ]);
        }
        if values.is_empty() {
            return Err(invalid("it has no value in any dimension's column".into()));
        }
        if table.has_dimension_columns() {
            let pool = self.pooled.entry((tenant_id.clone(), subject.clone()));
            pool.or_insert_with(|| Pool::of(policy, &tenant_id, &subject, draft.now))
                .add(row.number, &values);
        }
        let each =
            values.iter().flat_map(|(id, values)| values.iter().map(move |value| (id, value)));
        let scope = |(dimension, value): (&Id, &Id)| Scope {
            id: Uuid::new_v4(),
            tenant_id: tenant_id.clone(),
            subject: subject.clone(),
            dimension: dimension.clone(),
            value: ScopeValue::Fixed(value.clone()),
            kpi: kpi.clone(),
            valid_until,
        };
        Ok(each.map(scope).map(Record::from).collect())
    }

    /// Scopes pool, so two such rows could open a combination that neither of them shows.
    pub fn pooling_faults(&self) -> Vec<(usize, String)> {
        let message = "with this person's or group's other scopes for every KPI, it would open combinations that \
                       no row has; name the KPI in each row, which makes them grants";
        let faulty = self.pooled.values().filter(|pool| pool.opens_more());
        faulty.map(|pool| (pool.last_row, message.into())).collect()
    }

    /// Every other cell must name something that exists, which a wrong reading would not.
    fn check_encoding(&mut self, policy: &Policy, values: &Values) -> Result<(), Problem> {
        for (id, values) in values.iter().filter(|_| self.file.is_legacy_text) {
            let is_certain = |value: &&Id| {
                value.is_ascii() || policy.dimensions.get(id).is_some_and(|it| it.names(value))
            };
            for value in values.iter().filter(|value| !is_certain(value)) {
                if !self.file.is_encoding_confirmed {
                    return Err(invalid(unconfirmed_encoding(value)));
                }
                self.decoded_values.insert(value.clone());
            }
        }
        Ok(())
    }
}

fn by_dimension(cells: &Cells, policy: &Policy, tenant: &Id) -> Result<Values, String> {
    let mut values = Values::new();
    for (heading, cell) in &cells.by_dimension {
        let usable = policy.dimensions.values().filter(|it| is_usable_in(tenant, &it.tenant_id));
        let dimension = match Vec::from_iter(usable.filter(|it| is_heading_of(it, heading)))[..] {
            [only] => only,
            [] if !policy.tenants.contains_key(tenant) => {
                return Err(format!("there is no tenant {tenant:?}"));
            }
            [] => return Err(format!("the tenant {tenant} has no dimension {heading:?}")),
            _ => return Err(format!("several dimensions are called {heading:?}; rename one")),
        };
        if values.insert(dimension.id.clone(), values_in(cell, dimension, policy)?).is_some() {
            return Err(format!("it has two columns for {}", dimension.id));
        }
    }
    Ok(values)
}

fn required(cell: Option<&str>, name: &str) -> Result<Id, Problem> {
    cell.map(Id::from).ok_or_else(|| invalid(format!("it has no {name}")))
}

/// A table's ids by lower-case name. It is made when a row first needs it.
#[derive(Default)]
struct Names(OnceCell<HashMap<String, Vec<IdAndOwner>>>);

type IdAndOwner = (Id, Option<Id>);

impl Names {
    /// The id of the record with this id, or else of the tenant's only one with this name.
    fn find<T>(
        &self,
        table: &imbl::OrdMap<Id, T>,
        tenant: &Id,
        text: &str,
        name_and_owner: fn(&T) -> (&String, &Option<Id>),
    ) -> Id {
        let id = spelled(table, text.into());
        if table.contains_key(&id) {
            return id;
        }
        let by_name = self.0.get_or_init(|| {
            let mut by_name = HashMap::<_, Vec<_>>::new();
            for (id, (name, owner)) in table.iter().map(|(id, record)| (id, name_and_owner(record)))
            {
                by_name
                    .entry(name.to_ascii_lowercase())
                    .or_default()
                    .push((id.clone(), owner.clone()));
            }
            by_name
        });
        let named = by_name.get(&text.to_ascii_lowercase()).into_iter().flatten();
        let mut usable = named.filter(|(_, owner)| is_usable_in(tenant, owner));
        match [usable.next(), usable.next()] {
            [Some((only, _)), None] => only.clone(),
            _ => id,
        }
    }
}

/// An id in the policy's own letter case. No two ids differ by case alone.
fn spelled<T>(table: &imbl::OrdMap<Id, T>, id: Id) -> Id {
    if table.contains_key(&id) { id } else { id_in_any_case(table, &id).cloned().unwrap_or(id) }
}
