//! Records of any kind, by key and in order.

use std::ops::Bound;
use std::str::FromStr;
use std::sync::Arc;

use imbl::OrdMap;
use uuid::Uuid;

use crate::policy::model::records::*;
use crate::policy::{ChangeError, Kind, Policy, Record, User, UserKey};

const READ_AHEAD: usize = 64;

type Records<'p> = Box<dyn Iterator<Item = Record> + 'p>;

/// Calls `$with(table, wrap, $key)` on the table of a kind.
macro_rules! in_table {
    ($policy:ident, $kind:ident, $with:ident, $key:expr) => {
        match $kind {
            Kind::Tenant => $with(&$policy.tenants, Record::Tenant, $key),
            Kind::Function => $with(&$policy.functions, Record::Function, $key),
            Kind::Dimension => $with(&$policy.dimensions, Record::Dimension, $key),
            Kind::Kpi => $with(&$policy.kpis, Record::Kpi, $key),
            Kind::Role => $with(&$policy.roles, Record::Role, $key),
            Kind::Group => $with(&$policy.groups, Record::Group, $key),
            Kind::User => $with(&$policy.users, Record::User, $key),
            Kind::Membership => $with(&$policy.memberships, Record::Membership, $key),
            Kind::Binding => $with(&$policy.bindings, Record::Binding, $key),
            Kind::Grant => $with(&$policy.grants, Record::Grant, $key),
            Kind::Scope => $with(&$policy.scopes, Record::Scope, $key),
            Kind::Exclusion => $with(&$policy.exclusions, Record::Exclusion, $key),
            Kind::FormerTenant => $with(&$policy.former_tenants, Record::FormerTenant, $key),
            Kind::DirectoryRead => $with(&$policy.directory_reads, Record::DirectoryRead, $key),
            Kind::Matrix => $with(&$policy.matrices, Record::Matrix, $key),
            Kind::ScimUser => $with(&$policy.scim_users, Record::ScimUser, $key),
            Kind::ScimGroup => $with(&$policy.scim_groups, Record::ScimGroup, $key),
            Kind::AccessRequest => $with(&$policy.requests, Record::AccessRequest, $key),
            Kind::Review => $with(&$policy.reviews, Record::Review, $key),
            Kind::ReviewDecision => $with(&$policy.decisions, Record::ReviewDecision, $key),
        }
    };
}

impl Policy {
    /// `key` is as [`Record::key`] gives it.
    pub fn record(&self, kind: Kind, key: &str) -> Option<Record> {
        in_table!(self, kind, one, key)
    }

    pub fn existing(&self, kind: Kind, key: &str) -> Result<Record, ChangeError> {
        self.record(kind, key).ok_or_else(|| ChangeError::missing(kind, key))
    }

    /// Those after a key, or all. Nothing if that is no key of this kind.
    pub fn records(&self, kind: Kind, after: Option<&str>) -> Option<Records<'_>> {
        in_table!(self, kind, following, after)
    }

    pub fn all(&self, kind: Kind) -> impl Iterator<Item = Record> {
        self.records(kind, None).into_iter().flatten()
    }

    /// Every user, quickly. `touch` reads a little of what the caller will. It
    /// runs on several users at once, so that the waits for their memory overlap.
    pub fn scan_users(&self, touch: fn(&User) -> usize) -> impl Iterator<Item = &User> {
        let mut users = self.users.values().map(AsRef::as_ref);
        let batches = std::iter::from_fn(move || {
            let batch: Vec<&User> = users.by_ref().take(READ_AHEAD).collect();
            for read in [|user: &User| user.entra_groups.len() + user.name.iter().count(), touch] {
                std::hint::black_box(batch.iter().map(|user| read(user)).sum::<usize>());
            }
            (!batch.is_empty()).then_some(batch)
        });
        batches.flatten()
    }

    pub fn kpi_in(&self, tenant: &str, id: &str) -> Option<&Kpi> {
        let kpi = self.kpis.get(id).filter(|kpi| {
            self.tenants.contains_key(tenant) && is_usable_in(tenant, &kpi.tenant_id)
        });
        kpi.map(AsRef::as_ref)
    }

    /// Those with this object id, in any directory.
    pub fn users_with_id(&self, object: Uuid) -> impl Iterator<Item = UserKey> {
        let after = |key: &UserKey| {
            let last = Bound::Excluded(UserKey { object: Uuid::max(), ..*key });
            self.users.range((last, Bound::Unbounded)).next().map(|(next, _)| *next)
        };
        let one_of_each_directory = std::iter::successors(self.users.keys().next().copied(), after);
        let keys = one_of_each_directory.map(move |key| UserKey { object, ..key });
        keys.filter(|key| self.users.contains_key(key))
    }

    /// Of a local group.
    pub fn members(&self, group: &Id) -> impl Iterator<Item = &Arc<Membership>> {
        let first = Pair(group.clone(), UserKey::default());
        self.memberships.range(first..).map(|(_, it)| it).take_while(move |it| it.group == *group)
    }
}

/// The table's own spelling of an id. It follows only the prefixes that some id has, in either case.
pub fn id_in_any_case<'t, T>(table: &'t OrdMap<Id, T>, id: &str) -> Option<&'t Id> {
    let mut prefixes = vec![String::new()];
    while let Some(prefix) = prefixes.pop() {
        let from = (Bound::Included(prefix.as_str()), Bound::Unbounded);
        let first = table.range::<_, str>(from).next().map(|(known, _)| known);
        let Some(first) = first.filter(|known| known.starts_with(&prefix)) else { continue };
        if first.eq_ignore_ascii_case(id) {
            return Some(first);
        }
        // Up to the next letter there is only one spelling.
        let rest = id.get(prefix.len()..).unwrap_or_default();
        let (same, rest) =
            rest.split_at(rest.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(rest.len()));
        match rest.chars().next() {
            Some(letter) => prefixes.extend(
                [letter.to_ascii_lowercase(), letter.to_ascii_uppercase()]
                    .map(|it| format!("{prefix}{same}{it}")),
            ),
            None if !same.is_empty() => prefixes.push(prefix + same),
            None => {}
        }
    }
    None
}

/// The key of something of one user's, written `first:tid:oid`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pair<T>(pub T, pub UserKey);

impl<T: FromStr> FromStr for Pair<T> {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (first, user) = text.split_once(':').ok_or(())?;
        Ok(Self(first.parse().map_err(drop)?, user.parse().map_err(drop)?))
    }
}

fn one<K: FromStr + Ord, V>(
    table: &OrdMap<K, Arc<V>>,
    wrap: fn(Arc<V>) -> Record,
    key: &str,
) -> Option<Record> {
    table.get(&key.parse::<K>().ok()?).cloned().map(wrap)
}

fn following<'p, K: FromStr + Ord, V>(
    table: &'p OrdMap<K, Arc<V>>,
    wrap: fn(Arc<V>) -> Record,
    after: Option<&str>,
) -> Option<Records<'p>> {
    let start =
        after.map(str::parse::<K>).transpose().ok()?.map_or(Bound::Unbounded, Bound::Excluded);
    Some(Box::new(table.range((start, Bound::Unbounded)).map(move |(_, it)| wrap(it.clone()))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_found_in_any_case_as_a_search_of_all_would_find_it() {
        let mut random = fastrand::Rng::with_seed(22);
        let mut id = || {
            Id::from_iter(
                (0..random.usize(..6))
                    .map(|_| random.choice(['a', 'A', 'b', 'B', '_', '1', 'é']).unwrap()),
            )
        };
        let table: OrdMap<Id, ()> = (0..300).map(|_| (id(), ())).collect();
        for asked in (0..3000).map(|_| id()) {
            let found = id_in_any_case(&table, &asked);
            assert!(found.is_none_or(|known| known.eq_ignore_ascii_case(&asked)));
            assert_eq!(
                found.is_some(),
                table.keys().any(|known| known.eq_ignore_ascii_case(&asked)),
                "{asked}"
            );
        }
    }
}
