//! Small random worlds, as plain data.

mod build;

use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::{btree_map, btree_set, vec};
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;
use uuid::Uuid;

use crate::policy::*;

type Name = &'static str;

/// `kenya` only looks like a descendant of `ke`.
pub const TENANTS: &[Name] = &["ke", "ke.bomet", "kenya"];
const ROLES: &[Name] = &["r0", "r1", "r2"];
/// The last is local; the others come from Entra.
const GROUPS: &[Name] = &["g0", "g1", "local"];
const FUNCTIONS: &[Name] = &["EDIT", "DASH", "WALL"];
pub const DASHBOARDS: &[Name] = &["DASH", "WALL"];
const KPIS: &[Name] = &["k0", "k1"];
pub const DIMENSIONS: &[Name] = &["region", "site"];
/// It may decide either dimension.
const ATTRIBUTE: Name = "desk";
const USERS: usize = 5;
pub const PERMISSIONS: &[Name] = &["read:report", "read:*", "*:report", "*:*", "lms:*", "lms:edit"];
/// This user is from another directory.
pub const FOREIGNER: usize = 2;
pub const GUEST: usize = 4;

#[derive(Clone, Debug)]
pub struct World {
    pub kpis: Vec<KpiFacts>,
    pub roles: Vec<RoleFacts>,
    pub users: Vec<UserFacts>,
    pub bindings: Vec<Given<(Name, Option<BTreeSet<Name>>)>>,
    pub grants: Vec<Given<GrantFacts>>,
    /// A user, a tenant, a KPI and an end.
    pub exclusions: Vec<(usize, Name, Name, Option<Millis>)>,
    /// By dimension, the value above each value.
    pub parents: [BTreeMap<Name, Name>; 2],
    pub scopes: Vec<Given<ScopeFacts>>,
    /// Tenant, role and function to the value that was saved over the default.
    pub saved_cells: BTreeMap<(Name, Name, Name), Cell>,
}

#[derive(Clone, Debug)]
pub struct KpiFacts {
    pub id: Name,
    pub dimensions: BTreeSet<Name>,
    pub level: Option<Level>,
    pub grant_role: Option<Name>,
}

#[derive(Clone, Debug)]
pub struct RoleFacts {
    pub id: Name,
    pub permissions: BTreeSet<Name>,
    pub kpis: BTreeMap<Name, KpiAccess>,
    pub functions: BTreeMap<Name, Cell>,
}

#[derive(Clone, Debug)]
pub struct UserFacts {
    pub active: bool,
    pub groups: BTreeSet<Name>,
    pub has_app_role: bool,
    pub disabled_in: Option<Name>,
    /// The values of their attribute.
    pub own_values: BTreeSet<Name>,
    /// The chain can have cycles.
    pub manager: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct GrantFacts {
    pub kpi: Name,
    pub access: KpiAccess,
    /// By dimension, of which only the KPI's count.
    pub rows: Option<[Vec<Wanted>; 2]>,
    pub until: Option<Millis>,
}

/// What a scope or a grant names in one dimension.
#[derive(Clone, Copy, Debug)]
pub enum Wanted {
    Value(Name),
    OfCaller { reports: bool },
}

#[derive(Clone, Debug)]
pub struct ScopeFacts {
    pub dimension: Name,
    pub value: Wanted,
    pub kpi: Option<Name>,
    pub until: Option<Millis>,
    pub is_removed: bool,
}

#[derive(Clone, Debug)]
pub struct Given<T> {
    pub tenant: Name,
    pub to: Who,
    pub what: T,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Who {
    User(usize),
    Group(Name),
    AppRole,
}

#[derive(Clone, Debug)]
pub struct Ask {
    pub user: usize,
    pub tenant: Name,
    pub roles: BTreeSet<Name>,
    pub permission: Option<Name>,
    pub function: Option<Name>,
    pub kpi: Option<Name>,
    pub writes: bool,
    pub now: Millis,
}

#[derive(Debug)]
pub struct Row([Name; 2]);

impl Row {
    /// Nothing is given `z` by name, and only an attribute can hold the text `*`.
    pub fn all() -> impl Iterator<Item = Row> {
        const VALUES: [Name; 5] = ["top", "x", "y", "z", "*"];
        VALUES.into_iter().flat_map(|region| VALUES.map(|site| Row([region, site])))
    }

    pub fn value(&self, dimension: &str) -> Name {
        self.0[usize::from(dimension == "site")]
    }
}

pub fn worlds() -> impl Strategy<Value = World> {
    let access = || {
        select(
            &[
                KpiAccess::Restricted,
                KpiAccess::Restricted,
                KpiAccess::Restricted,
                KpiAccess::Full,
                KpiAccess::Owner,
            ][..],
        )
    };
    let cell = || {
        select(
            &[Cell::No, Cell::ReadOnly, Cell::Operational, Cell::Executive, Cell::Yes, Cell::Yes][..],
        )
    };
    let fit = |function: Name, cell: Cell| {
        if cell.is_level() && function == "EDIT" { Cell::Yes } else { cell }
    };
    let until = || weighted(0.3, 0..3_i64);
    let user = || (0..USERS).prop_map(Who::User);
    let user_or_group = || prop_oneof![user(), select(GROUPS).prop_map(Who::Group)];

    let kpi = |id: &Name| {
        let level = weighted(0.4, select(&[Level::Operational, Level::Executive][..]));
        let dimensions = prop_oneof![
            btree_set(select(DIMENSIONS), 0..=2),
            Just(DIMENSIONS.iter().copied().collect())
        ];
        (Just(*id), dimensions, level, weighted(0.4, select(ROLES))).prop_map(
            |(id, dimensions, level, grant_role)| KpiFacts { id, dimensions, level, grant_role },
        )
    };
    let role = |id: &Name| {
        let kpis = btree_map(select(&["k0", "k1", "*"][..]), access(), 0..=3);
        (
            Just(*id),
            btree_set(select(PERMISSIONS), 0..=2),
            kpis,
            btree_map(select(FUNCTIONS), cell(), 1..=3),
        )
            .prop_map(move |(id, permissions, kpis, cells)| {
                let functions = cells
                    .into_iter()
                    .map(|(function, cell)| (function, fit(function, cell)))
                    .collect();
                RoleFacts { id, permissions, kpis, functions }
            })
    };
    let person = (
        (prop::bool::weighted(0.95), weighted(0.1, select(TENANTS))),
        (btree_set(select(GROUPS), 0..=3), any::<bool>()),
        btree_set(select(&["x", "y", "z", "*", "top"][..]), 0..=2),
        // Not the foreigner, whose object id is the first user's.
        weighted(0.8, select(&[0, 0, 1, 3, GUEST][..])),
    )
        .prop_map(|((active, disabled_in), (groups, has_app_role), own_values, manager)| {
            UserFacts { active, groups, has_app_role, disabled_in, own_values, manager }
        });
    let value = || select(&["x", "x", "x", "y", "y", "y", "*", "top"][..]).prop_map(Wanted::Value);
    let of_caller = || any::<bool>().prop_map(|reports| Wanted::OfCaller { reports });
    let entry =
        || prop_oneof![4 => vec(value(), 1), 1 => vec(value(), 2), 2 => vec(of_caller(), 1)];
    let grant = (select(KPIS), access(), weighted(0.8, [entry(), entry()]), until()).prop_map(
        |(kpi, access, rows, until)| GrantFacts {
            kpi,
            access: if rows.is_some() { KpiAccess::Restricted } else { access },
            rows,
            until,
        },
    );
    // Each parent comes earlier in "top", "x", "y", "z", so there is no cycle.
    let tree = || {
        let above = |choices: &'static [Name]| weighted(0.3, select(choices));
        [above(&["top"]), above(&["top", "x"]), above(&["top", "x", "y"])].prop_map(|parents| {
            ["x", "y", "z"]
                .into_iter()
                .zip(parents)
                .filter_map(|(child, parent)| Some((child, parent?)))
                .collect()
        })
    };
    let binding = (select(ROLES), weighted(0.25, btree_set(select(KPIS), 1..=1)));
    let scope = (
        select(DIMENSIONS),
        prop_oneof![4 => value(), 1 => of_caller()],
        weighted(0.3, select(KPIS)),
        until(),
        prop::bool::weighted(0.1),
    )
        .prop_map(|(dimension, value, kpi, until, is_removed)| ScopeFacts {
            dimension,
            value,
            kpi,
            until,
            is_removed,
        });
    (
        KPIS.iter().map(kpi).collect::<Vec<_>>(),
        ROLES.iter().map(role).collect::<Vec<_>>(),
        vec(person, USERS),
        vec(given(prop_oneof![4 => user_or_group(), 1 => Just(Who::AppRole)], binding), 0..14),
        vec(given(user_or_group(), grant), 0..16),
        vec(given(user_or_group(), scope), 0..24),
        btree_map((select(TENANTS), select(ROLES), select(FUNCTIONS)), cell(), 0..6),
        vec((0..USERS, select(TENANTS), select(KPIS), until()), 0..4),
        [tree(), tree()],
    )
        .prop_map(
            move |(kpis, roles, users, bindings, grants, scopes, cells, exclusions, parents)| {
                let saved_cells =
                    cells.into_iter().map(|(place, cell)| (place, fit(place.2, cell))).collect();
                World {
                    kpis,
                    roles,
                    users,
                    bindings,
                    grants,
                    scopes,
                    saved_cells,
                    exclusions,
                    parents,
                }
            },
        )
}

fn given<T: std::fmt::Debug>(
    to: impl Strategy<Value = Who>,
    what: impl Strategy<Value = T>,
) -> impl Strategy<Value = Given<T>> {
    (select(&["ke", "ke", "ke.bomet", "kenya"][..]), to, what)
        .prop_map(|(tenant, to, what)| Given { tenant, to, what })
}

pub fn asks() -> impl Strategy<Value = Ask> {
    let or_unknown = |names: &'static [Name], unknown: Name| prop_oneof![20 => select(names), 1 => Just(unknown)];
    (
        (0..USERS, or_unknown(TENANTS, "ke.nakuru")),
        prop_oneof![5 => Just(BTreeSet::new()), 1 => btree_set(select(ROLES), 1..=2)],
        weighted(0.25, select(PERMISSIONS)),
        weighted(0.7, or_unknown(FUNCTIONS, "NOTHING")),
        weighted(0.85, or_unknown(KPIS, "k9")),
        (prop::bool::weighted(0.3), 0..3_i64),
    )
        .prop_map(|((user, tenant), roles, permission, function, kpi, (writes, now))| Ask {
            user,
            tenant,
            roles,
            permission,
            function,
            kpi,
            writes,
            now,
        })
}

pub fn user_key(index: usize) -> UserKey {
    // The foreigner shares an object id with the first user.
    let (directory, object) = if index == FOREIGNER { (2, 0) } else { (1, index as u128) };
    UserKey { directory: Uuid::from_u128(directory), object: Uuid::from_u128(object) }
}

pub fn token(key: UserKey, issued_at: i64, groups: &[&str], app_roles: &[&str]) -> TokenFacts {
    let folded = |values: &[&str]| values.iter().map(|value| Claim::fold(value)).collect();
    let groups = folded(groups);
    let app_roles = folded(app_roles);
    TokenFacts {
        key,
        groups,
        app_roles,
        issued_at,
        issued_after: issued_at * 1000,
        ..TokenFacts::default()
    }
}

pub fn empty_policy() -> Policy {
    Policy::empty(Settings { home: user_key(0).directory, ..Settings::default() }.into())
}
