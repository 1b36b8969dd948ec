//! The policy that a world makes, through the changes that an administrator would send.

use std::sync::Arc;

use super::*;

struct Builder {
    policy: Policy,
    edits: Vec<Edit>,
}

impl Builder {
    /// A twin, a scope on a dimension that its KPI lacks, and rows of a KPI without dimensions are
    /// refused. The naive model gives nothing for them either.
    fn change(&mut self, change: Change) -> bool {
        match self.policy.apply(&change, &Stamp { actor: "test".into(), at: 0 }) {
            Ok(outcome) => self.edits.extend(outcome.into_iter().flat_map(|it| it.edits)),
            Err(
                ChangeError::Exists(_) | ChangeError::Invalid { field: "dimension" | "rows", .. },
            ) => {
                return false;
            }
            Err(error) => panic!("{change:?}: {error}"),
        }
        true
    }

    fn create(&mut self, record: impl Into<Record>) -> bool {
        self.change(Change::Create(record.into()))
    }
}

impl World {
    pub fn build(&self) -> (Policy, Vec<Edit>) {
        let mut made = Builder { policy: empty_policy(), edits: Vec::new() };
        self.build_definitions(&mut made);
        self.build_users(&mut made);
        self.build_access(&mut made);
        (made.policy, made.edits)
    }

    fn build_definitions(&self, made: &mut Builder) {
        let tenant = |id: &&str| Tenant { id: (*id).into(), name: "T".into() };
        // One tenant before the roles and the rest after, since defaults reach them differently.
        made.create(tenant(&TENANTS[0]));
        for id in FUNCTIONS {
            made.create(Function {
                id: (*id).into(),
                name: "F".into(),
                dashboard: DASHBOARDS.contains(id),
            });
        }
        for (id, parents) in DIMENSIONS.iter().zip(&self.parents) {
            made.create(Dimension {
                id: (*id).into(),
                name: "D".into(),
                tenant_id: None,
                values: None,
                parents: parents
                    .iter()
                    .map(|(child, parent)| ((*child).into(), (*parent).into()))
                    .collect(),
                attributes: [ATTRIBUTE.into()].into(),
            });
        }
        for KpiFacts { id, dimensions, level, .. } in &self.kpis {
            made.create(Kpi {
                id: (*id).into(),
                name: "K".into(),
                tenant_id: None,
                dimensions: ids(dimensions),
                level: *level,
                grant_role: None,
            });
        }
        for id in GROUPS {
            let entra =
                (*id != "local").then(|| Claim::new(user_key(0).directory, &id.to_uppercase()));
            made.create(Group {
                id: (*id).into(),
                name: "G".into(),
                tenant_id: None,
                entra,
                owner: None,
            });
        }
        for role in &self.roles {
            made.create(Role {
                id: role.id.into(),
                name: "R".into(),
                tenant_id: None,
                permissions: role.permissions.iter().map(|text| text.parse().unwrap()).collect(),
                admin_permissions: BTreeSet::new(),
                kpis: role.kpis.iter().map(|(id, access)| ((*id).into(), *access)).collect(),
                functions: role.functions.iter().map(|(id, cell)| ((*id).into(), *cell)).collect(),
                contains: BTreeSet::new(),
            });
        }
        for KpiFacts { id, grant_role, .. } in &self.kpis {
            let kpi =
                Kpi { grant_role: grant_role.map(Id::from), ..Kpi::clone(&made.policy.kpis[*id]) };
            made.change(Change::Update(kpi.into()));
        }
        TENANTS[1..].iter().for_each(|id| _ = made.create(tenant(id)));
        for ((tenant, role, function), value) in &self.saved_cells {
            let matrix = made.policy.matrix(tenant).unwrap().clone();
            let mut cells = made.policy.grid(&matrix);
            cells
                .iter_mut()
                .find(|it| it.role == *role && it.function == *function)
                .unwrap()
                .value = *value;
            made.change(Change::SaveMatrix {
                tenant: (*tenant).into(),
                version: matrix.version,
                cells,
            });
        }
    }

    fn build_users(&self, made: &mut Builder) {
        for (index, user) in self.users.iter().enumerate() {
            let key = user_key(index);
            let groups: Vec<&str> = user.groups.iter().copied().collect();
            let app_roles: &[&str] = if user.has_app_role { &["App.Role"] } else { &[] };
            // An older token that carries everything, before and after the one that decides.
            let older = Arc::new(token(key, 1, GROUPS, &["App.Role"]));
            let newer = Arc::new(TokenFacts {
                name: Some("N".into()),
                kind: if index == GUEST { UserKind::Guest } else { UserKind::Member },
                ..token(key, 2, &groups, app_roles)
            });
            [older.clone(), newer, older]
                .into_iter()
                .for_each(|token| _ = made.change(Change::SyncUser(token)));
            if user.groups.contains("local") {
                made.create(Membership { group: "local".into(), user: key });
            }
            let manager = user.manager.map(|index| user_key(index).object.to_string().into());
            made.change(Change::DescribeUser(UserSettings {
                key,
                active: user.active,
                disabled_in: user.disabled_in.map(Id::from).into_iter().collect(),
                attributes: [
                    (ATTRIBUTE.into(), ids(&user.own_values).into_iter().collect()),
                    (MANAGER_ATTRIBUTE.into(), Vec::from_iter(manager)),
                ]
                .into(),
            }));
        }
    }

    fn build_access(&self, made: &mut Builder) {
        let subject = |who: &Who| match who {
            Who::User(index) => Subject::User(user_key(*index)),
            Who::Group(id) => Subject::Group((*id).into()),
            Who::AppRole => Subject::AppRole(Claim::new(user_key(0).directory, "app.role")),
        };
        for Given { tenant, to, what: (role, kpis) } in &self.bindings {
            let tenant_id = (*tenant).into();
            let role = (*role).into();
            let kpis = kpis.as_ref().map(ids);
            made.create(Binding {
                id: Uuid::new_v4(),
                tenant_id,
                role,
                subject: subject(to),
                kpis,
            });
        }
        for Given { tenant, to, what } in &self.grants {
            let dimensions = made.policy.kpis[what.kpi].dimensions.clone();
            let rows = what.rows.as_ref().map(|entries| {
                let own =
                    DIMENSIONS.iter().zip(entries).filter(|(id, _)| dimensions.contains(**id));
                own.map(|(id, wanted)| ((*id).into(), row_values(wanted))).collect()
            });
            made.create(Grant {
                id: Uuid::new_v4(),
                tenant_id: (*tenant).into(),
                subject: subject(to),
                kpi: what.kpi.into(),
                access: what.access,
                rows,
                valid_until: what.until,
            });
        }
        for &(user, tenant, kpi, valid_until) in &self.exclusions {
            made.create(Exclusion {
                id: Uuid::new_v4(),
                tenant_id: tenant.into(),
                user: user_key(user),
                kpi: kpi.into(),
                valid_until,
                reason: None,
                by_owner: false,
            });
        }
        for Given { tenant, to, what } in &self.scopes {
            let id = Uuid::new_v4();
            let is_new = made.create(Scope {
                id,
                tenant_id: (*tenant).into(),
                subject: subject(to),
                dimension: what.dimension.into(),
                value: match what.value {
                    Wanted::Value(value) => ScopeValue::Fixed(value.into()),
                    Wanted::OfCaller { reports } => {
                        ScopeValue::OfCaller(caller_values(reports).into())
                    }
                },
                kpi: what.kpi.map(Id::from),
                valid_until: what.until,
            });
            if is_new && what.is_removed {
                made.change(Change::Delete(Kind::Scope, id.to_string()));
            }
        }
    }
}

fn caller_values(reports: bool) -> CallerValues {
    CallerValues { attribute: ATTRIBUTE.into(), reports }
}

fn row_values(wanted: &[Wanted]) -> RowValues {
    let mut values = BTreeSet::new();
    for one in wanted {
        match *one {
            Wanted::Value(value) => values.insert(value.into()),
            Wanted::OfCaller { reports } => return RowValues::OfCaller(caller_values(reports)),
        };
    }
    values.into()
}

fn ids(names: &BTreeSet<Name>) -> BTreeSet<Id> {
    names.iter().map(|name| (*name).into()).collect()
}
