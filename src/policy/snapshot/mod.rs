//! The whole policy at one version, with the indexes that decisions read.

mod describe;
pub mod index;
pub mod managers;
pub mod query;
pub mod tree;

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::OrdMap;
use uuid::Uuid;

use super::model::records::*;
use super::{
    AccessRequest, DirectoryRead, Edit, GroupSource, Kind, Pair, Record, Review, ReviewDecision,
    ScimGroup, ScimUser, User, UserKey,
};
use index::Index;
use tree::Tree;

/// How long the record of a directory read may take to reach every node.
const REPLICATION_MARGIN: Millis = 60_000;

/// What a policy takes from the configuration, and not from the log.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The home directory.
    pub home: Uuid,
    pub group_source: GroupSource,
    pub attributes_from_claims: BTreeSet<Id>,
    pub attributes_from_graph: BTreeSet<Id>,
    /// For how long after a [`DirectoryRead`] the attributes from Graph decide.
    pub attribute_max_age: Millis,
}

/// Two policies of one cache epoch give an unchanged user the same answers.
#[derive(Clone, Debug, Default)]
pub struct CacheEpoch(Arc<()>);

impl PartialEq for CacheEpoch {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// Cloning is cheap: the maps are persistent, so one change copies only what it touches.
#[derive(Clone, Debug, Default)]
pub struct Policy {
    pub version: i64,
    pub cache_epoch: CacheEpoch,
    pub settings: Arc<Settings>,
    pub tenants: OrdMap<Id, Arc<Tenant>>,
    pub functions: OrdMap<Id, Arc<Function>>,
    pub dimensions: OrdMap<Id, Arc<Dimension>>,
    pub kpis: OrdMap<Id, Arc<Kpi>>,
    pub roles: OrdMap<Id, Arc<Role>>,
    pub groups: OrdMap<Id, Arc<Group>>,
    pub users: OrdMap<UserKey, Arc<User>>,
    pub matrices: OrdMap<Id, Arc<Matrix>>,
    pub scopes: OrdMap<Uuid, Arc<Scope>>,
    pub memberships: OrdMap<Pair<Id>, Arc<Membership>>,
    pub bindings: OrdMap<Uuid, Arc<Binding>>,
    pub grants: OrdMap<Uuid, Arc<Grant>>,
    pub exclusions: OrdMap<Uuid, Arc<Exclusion>>,
    pub former_tenants: OrdMap<Id, Arc<FormerTenant>>,
    pub directory_reads: OrdMap<Uuid, Arc<DirectoryRead>>,
    pub requests: OrdMap<Uuid, Arc<AccessRequest>>,
    pub reviews: OrdMap<Uuid, Arc<Review>>,
    pub decisions: OrdMap<Pair<Uuid>, Arc<ReviewDecision>>,
    pub scim_users: OrdMap<Uuid, Arc<ScimUser>>,
    pub scim_groups: OrdMap<Uuid, Arc<ScimGroup>>,
    pub(super) scim_users_by_name: Index<smol_str::SmolStr, ScimUser>,
    pub(super) scim_users_by_key: Index<UserKey, ScimUser>,
    pub(super) requests_by_user: Index<UserKey, AccessRequest>,
    pub(super) groups_by_claim: Index<Claim, Group>,
    pub(super) memberships_by_user: Index<UserKey, Membership>,
    pub(super) bindings_by_subject: Index<Subject, Binding>,
    pub(super) grants_by_subject: Index<Subject, Grant>,
    pub(super) scopes_by_subject: Index<Subject, Scope>,
    pub(super) exclusions_by_user: Index<UserKey, Exclusion>,
    /// By the manager's object id.
    pub(super) reports_by_manager: Index<Uuid, User>,
    /// The scopes and grants that take values from the caller, by id.
    pub(super) taking_caller_values: OrdMap<Uuid, Record>,
    reports_versions: OrdMap<Uuid, u64>,
    trees: OrdMap<Id, Arc<Tree>>,
}

impl Policy {
    pub fn empty(settings: Arc<Settings>) -> Self {
        Self { settings, ..Self::default() }
    }

    /// Applies an edit that was already validated: one just made, or one read from the history.
    pub fn replay(&mut self, edit: &Edit) {
        self.note_change(edit);
        if let Some(before) = edit.before() {
            self.remove(before);
        }
        if let Some(after) = edit.after() {
            self.insert(after.clone());
        }
    }

    /// Adds a stored record to a policy from which nothing has been decided yet.
    pub fn load(&mut self, record: Record) {
        self.insert(record);
    }

    /// Makes a record what it once was: `then`, or absent.
    pub fn restore(&mut self, kind: Kind, key: &str, then: Option<Record>) {
        self.cache_epoch = CacheEpoch::default();
        // Users are most of what changes, and inserting one replaces it.
        if !matches!(then, Some(Record::User(_)))
            && let Some(now) = self.record(kind, key)
        {
            self.remove(&now);
        }
        if let Some(then) = then {
            self.insert(then);
        }
    }

    /// The stored record that gives the same as this binding, grant, scope or exclusion, whatever its id.
    pub fn find_duplicate(&self, record: &Record) -> Option<Record> {
        match record {
            Record::Binding(new) => {
                let mut known = self.bindings_by_subject.shared(&new.subject).iter();
                known
                    .find(|it| Binding { id: new.id, ..Binding::clone(it) } == **new)
                    .cloned()
                    .map(Record::Binding)
            }
            Record::Grant(new) => {
                let mut known = self.grants_like(new).iter().filter(|it| it.rows == new.rows);
                known
                    .find(|it| Grant { id: new.id, ..Grant::clone(it) } == **new)
                    .cloned()
                    .map(Record::Grant)
            }
            Record::Scope(new) => {
                let mut known = self.scopes_like(new).iter();
                known
                    .find(|it| Scope { id: new.id, ..Scope::clone(it) } == **new)
                    .cloned()
                    .map(Record::Scope)
            }
            Record::Exclusion(new) => {
                let mut known = self.exclusions_by_user.shared(&new.user).iter();
                known
                    .find(|it| Exclusion { id: new.id, ..Exclusion::clone(it) } == **new)
                    .cloned()
                    .map(Record::Exclusion)
            }
            _ => None,
        }
    }

    /// The stored grants or scopes that give the same as this one, whatever their ends.
    pub fn giving_the_same(&self, record: &Record) -> Vec<Record> {
        let alike: Vec<Record> = match record {
            Record::Grant(new) => {
                let own = self.grants_like(new).iter();
                own.filter(|it| it.rows == new.rows).cloned().map(Record::Grant).collect()
            }
            Record::Scope(new) => {
                self.scopes_like(new).iter().cloned().map(Record::Scope).collect()
            }
            _ => Vec::new(),
        };
        let bare = |record: &Record| record.reissued(Uuid::nil(), None);
        alike.into_iter().filter(|known| bare(known) == bare(record)).collect()
    }

    /// Those of the same subject and KPI.
    pub(super) fn grants_like(&self, grant: &Grant) -> &[Arc<Grant>] {
        self.grants_by_subject.alike(&grant.subject, grant, by_kpi)
    }

    /// Those of the same subject and value.
    fn scopes_like(&self, scope: &Scope) -> &[Arc<Scope>] {
        self.scopes_by_subject.alike(&scope.subject, scope, by_value)
    }

    /// The subject's own, in every tenant, the ended ones too.
    pub fn scopes_of<'p>(&'p self, subject: &Subject) -> impl Iterator<Item = &'p Scope> + use<'p> {
        self.scopes_by_subject.get(subject)
    }

    /// Likewise.
    pub fn grants_of<'p>(&'p self, subject: &Subject) -> impl Iterator<Item = &'p Grant> + use<'p> {
        self.grants_by_subject.get(subject)
    }

    /// Whether nothing has been set up. Users and groups do not count: they come from Entra.
    pub fn is_blank(&self) -> bool {
        self.tenants.is_empty()
            && self.functions.is_empty()
            && self.dimensions.is_empty()
            && self.kpis.is_empty()
            && self.roles.is_empty()
    }

    /// Sign-ins, provisioning and directory reads go on all day, so they keep the cache epoch.
    fn note_change(&mut self, edit: &Edit) {
        fn user(record: Option<&Record>) -> Option<&User> {
            if let Some(Record::User(user)) = record { Some(user) } else { None }
        }
        match (edit.before(), edit.record()) {
            (_, Record::ScimUser(_) | Record::ScimGroup(_)) => {}
            (before, Record::User(_)) => self.note_changed_report(user(before), user(edit.after())),
            // Otherwise decisions may have been kept that lack the attributes.
            (Some(Record::DirectoryRead(last)), Record::DirectoryRead(next))
                if last.attributes == next.attributes
                    && next.finished_at + REPLICATION_MARGIN
                        < last.started_at + self.settings.attribute_max_age => {}
            _ => self.cache_epoch = CacheEpoch::default(),
        }
    }

    fn insert(&mut self, record: Record) {
        match record {
            Record::Tenant(it) => _ = self.tenants.insert(it.id.clone(), it),
            Record::Function(it) => _ = self.functions.insert(it.id.clone(), it),
            Record::FormerTenant(it) => _ = self.former_tenants.insert(it.id.clone(), it),
            Record::DirectoryRead(it) => _ = self.directory_reads.insert(it.directory, it),
            Record::Dimension(it) => {
                if !it.parents.is_empty() {
                    self.trees.insert(it.id.clone(), Tree::new(&it.parents).into());
                }
                self.dimensions.insert(it.id.clone(), it);
            }
            Record::Exclusion(it) => {
                self.exclusions_by_user.add(it.user, it.clone());
                self.exclusions.insert(it.id, it);
            }
            Record::Kpi(it) => _ = self.kpis.insert(it.id.clone(), it),
            Record::Role(it) => _ = self.roles.insert(it.id.clone(), it),
            Record::User(it) => {
                if let Some(replaced) = self.users.insert(it.key, it.clone()) {
                    self.remove_report(&replaced);
                }
                if let Some(manager) = self.manager_of(&it) {
                    self.reports_by_manager.add(manager, it);
                }
            }
            Record::Matrix(it) => _ = self.matrices.insert(it.tenant_id.clone(), it),
            Record::Review(it) => _ = self.reviews.insert(it.id, it),
            Record::ReviewDecision(it) => _ = self.decisions.insert(Pair(it.review, it.user), it),
            Record::AccessRequest(it) => {
                self.requests_by_user.add(it.user, it.clone());
                self.requests.insert(it.id, it);
            }
            Record::Membership(it) => {
                self.memberships_by_user.add(it.user, it.clone());
                self.memberships.insert(Pair(it.group.clone(), it.user), it);
            }
            Record::Binding(it) => {
                self.bindings_by_subject.add(it.subject.clone(), it.clone());
                self.bindings.insert(it.id, it);
            }
            Record::Grant(it) => {
                if it.caller_values().next().is_some() {
                    self.taking_caller_values.insert(it.id, Record::Grant(it.clone()));
                }
                self.grants_by_subject.add_in_order(it.subject.clone(), it.clone(), by_kpi);
                self.grants.insert(it.id, it);
            }
            Record::ScimGroup(it) => _ = self.scim_groups.insert(it.id, it),
            Record::ScimUser(it) => {
                self.scim_users_by_name.add(ScimUser::name_key(&it.user_name), it.clone());
                if let Some(key) = it.user {
                    self.scim_users_by_key.add(key, it.clone());
                }
                self.scim_users.insert(it.id, it);
            }
            Record::Group(it) => {
                if let Some(claim) = &it.entra {
                    self.groups_by_claim.add(claim.clone(), it.clone());
                }
                self.groups.insert(it.id.clone(), it);
            }
            Record::Scope(it) => {
                if it.value.of_caller().is_some() {
                    self.taking_caller_values.insert(it.id, Record::Scope(it.clone()));
                }
                self.scopes_by_subject.add_in_order(it.subject.clone(), it.clone(), by_value);
                self.scopes.insert(it.id, it);
            }
        }
    }

    fn remove_report(&mut self, user: &Arc<User>) {
        if let Some(manager) = self.manager_of(user) {
            self.reports_by_manager.remove(&manager, user);
        }
    }

    fn remove(&mut self, record: &Record) {
        match record {
            Record::Tenant(it) => _ = self.tenants.remove(&it.id),
            Record::Function(it) => _ = self.functions.remove(&it.id),
            Record::FormerTenant(it) => _ = self.former_tenants.remove(&it.id),
            Record::DirectoryRead(it) => _ = self.directory_reads.remove(&it.directory),
            Record::Dimension(it) => {
                self.trees.remove(&it.id);
                self.dimensions.remove(&it.id);
            }
            Record::Exclusion(it) => {
                self.exclusions_by_user.remove(&it.user, it);
                self.exclusions.remove(&it.id);
            }
            Record::Kpi(it) => _ = self.kpis.remove(&it.id),
            Record::Role(it) => _ = self.roles.remove(&it.id),
            Record::User(it) => {
                if let Some(removed) = self.users.remove(&it.key) {
                    self.remove_report(&removed);
                }
            }
            Record::Matrix(it) => _ = self.matrices.remove(&it.tenant_id),
            Record::Review(it) => _ = self.reviews.remove(&it.id),
            Record::ReviewDecision(it) => _ = self.decisions.remove(&Pair(it.review, it.user)),
            Record::AccessRequest(it) => {
                self.requests_by_user.remove(&it.user, it);
                self.requests.remove(&it.id);
            }
            Record::Membership(it) => {
                self.memberships_by_user.remove(&it.user, it);
                self.memberships.remove(&Pair(it.group.clone(), it.user));
            }
            Record::Binding(it) => {
                self.bindings_by_subject.remove(&it.subject, it);
                self.bindings.remove(&it.id);
            }
            Record::Grant(it) => {
                self.taking_caller_values.remove(&it.id);
                self.grants_by_subject.remove_in_order(&it.subject, it, by_kpi);
                self.grants.remove(&it.id);
            }
            Record::ScimGroup(it) => _ = self.scim_groups.remove(&it.id),
            Record::ScimUser(it) => {
                self.scim_users_by_name.remove(&ScimUser::name_key(&it.user_name), it);
                if let Some(key) = &it.user {
                    self.scim_users_by_key.remove(key, it);
                }
                self.scim_users.remove(&it.id);
            }
            Record::Group(it) => {
                if let Some(claim) = &it.entra {
                    self.groups_by_claim.remove(claim, it);
                }
                self.groups.remove(&it.id);
            }
            Record::Scope(it) => {
                self.taking_caller_values.remove(&it.id);
                self.scopes_by_subject.remove_in_order(&it.subject, it, by_value);
                self.scopes.remove(&it.id);
            }
        }
    }
}

fn by_kpi(grant: &Grant) -> &Id {
    &grant.kpi
}

fn by_value(scope: &Scope) -> &ScopeValue {
    &scope.value
}
