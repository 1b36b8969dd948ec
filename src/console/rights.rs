//! What to offer this user. The operations check again, so a mistake here opens nothing.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::context::Context;
use crate::admin::api::changes::SentChange;
use crate::policy::{Authority, Change, Id, Kind, Permission, Reach, Record, Sight, UserKey};

/// Each is worked out once for a page.
#[derive(Default)]
pub struct Sights(RefCell<BTreeMap<Kind, Option<Rc<Sight>>>>);

impl Context {
    pub fn sight(&self, kind: Kind) -> Option<Rc<Sight>> {
        let find = || self.operator.authority().ok()?.sight(kind, self.now).ok().map(Rc::new);
        self.sights.0.borrow_mut().entry(kind).or_insert_with(find).clone()
    }

    pub fn sees(&self, record: &Record) -> bool {
        self.sight(record.kind()).is_some_and(|sight| match record {
            Record::User(user) => sight.reach.meets(&self.policy().access(user)),
            other => sight.sees(self.policy(), other),
        })
    }

    pub fn covers(&self, kind: Kind, tenant: &Id, kpi: &Id) -> bool {
        self.sight(kind).is_some_and(|sight| sight.covers(tenant, Some(kpi)))
    }

    /// Whether a tenant's name, and its dimensions' values, may be shown.
    pub fn knows_tenant(&self, tenant: &str) -> bool {
        self.has(|it| it.has_standing_in(tenant))
            || self.policy().record(Kind::Tenant, tenant).is_some_and(|it| self.sees(&it))
    }

    pub fn viewer(&self) -> UserKey {
        self.operator.user().key
    }

    /// Whether an admin permission to read holds anywhere.
    pub fn reads(&self, noun: &'static str) -> bool {
        self.has(|it| it.reach(&Permission::new("read", noun)).is_ok())
    }

    pub fn is_owner(&self) -> bool {
        self.sight(Kind::AccessRequest).is_some_and(|sight| !sight.owned.is_empty())
    }

    pub fn sees_who_holds_what(&self) -> bool {
        self.has(|it| it.reach_over_access().is_ok())
    }

    pub fn may_ask_about_others(&self) -> bool {
        self.sees_who_holds_what() || self.is_owner()
    }

    pub fn may_create(&self, kind: Kind) -> bool {
        let is_for_owners = [Kind::Group, Kind::Scope, Kind::Grant].contains(&kind);
        is_for_owners && self.is_owner()
            || self.has(|it| {
                it.is_global() || kind != Kind::Function && it.reach(&kind.managing()).is_ok()
            })
    }

    pub fn may_manage(&self, kind: Kind, tenant: &Id, kpi: Option<&Id>) -> bool {
        self.has(|it| it.may_manage(kind, Some(tenant), kpi, self.now).is_ok())
    }

    pub fn may(&self, change: &Change) -> bool {
        self.has(|it| it.may(self.policy(), change, self.now).is_ok())
    }

    /// Whether they would go through now, all of them.
    pub fn may_apply(&self, changes: &[SentChange]) -> bool {
        let nowhere = Reach::Tenants(Default::default());
        self.operator.draft(self.policy()).is_ok_and(|mut draft| {
            changes
                .iter()
                .all(|it| it.resolve(&draft, &nowhere).and_then(|it| draft.push(it)).is_ok())
        })
    }

    pub fn has(&self, test: impl FnOnce(&Authority) -> bool) -> bool {
        self.operator.authority().is_ok_and(|authority| test(&authority))
    }
}
