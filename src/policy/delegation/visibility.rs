//! Which records an administrator or an owner may see.

use std::collections::BTreeSet;

use crate::policy::model::records::*;
use crate::policy::{Authority, Denial, Kind, Permission, Policy, Reach, Record, UserKey};

#[derive(Clone)]
pub struct Sight {
    pub reach: Reach,
    /// Tenant and KPI.
    pub owned: BTreeSet<(Id, Id)>,
    pub viewer: UserKey,
}

impl Authority<'_> {
    /// A denial if this user can see no record of the kind.
    pub fn sight(&self, kind: Kind, now: Millis) -> Result<Sight, Denial> {
        match kind {
            Kind::Function | Kind::Role | Kind::Binding | Kind::User => Ok(Sight {
                reach: self.reach(&kind.reading())?,
                ..self.owners_sight(now).without_kpis()
            }),
            // Everyone sees their own.
            Kind::AccessRequest => {
                Ok(self.sight_by(&kind.reading(), now).unwrap_or_else(|_| self.owners_sight(now)))
            }
            _ => self.sight_by(&kind.reading(), now),
        }
    }

    /// What a permission shows, and what ownership does. A denial if neither shows anything.
    pub fn sight_by(&self, permission: &Permission, now: Millis) -> Result<Sight, Denial> {
        let own = self.owners_sight(now);
        match self.reach(permission) {
            Err(_) if !own.owned.is_empty() => Ok(own),
            reach => Ok(Sight { reach: reach?, ..own }),
        }
    }

    /// Where this user may see who holds what.
    pub fn reach_over_access(&self) -> Result<Reach, Denial> {
        Ok(match (self.reach(&Kind::User.reading())?, self.reach(&Kind::Role.reading())?) {
            (Reach::Tenants(users), Reach::Tenants(roles)) => Reach::Tenants(&users & &roles),
            (Reach::Everywhere, other) | (other, Reach::Everywhere) => other,
        })
    }

    pub fn owners_sight(&self, now: Millis) -> Sight {
        Sight {
            reach: Reach::Tenants(BTreeSet::new()),
            owned: self.owned(now),
            viewer: self.user().key,
        }
    }
}

impl Sight {
    pub fn sees(&self, policy: &Policy, record: &Record) -> bool {
        let owns_any = |test: &dyn Fn(&Id, &Id) -> bool| {
            self.owned.iter().any(|(tenant, kpi)| test(tenant, kpi))
        };
        match record {
            Record::Function(_) => self.reach.can_use(&None),
            Record::Tenant(it) => {
                self.reach.includes(&it.id) || owns_any(&|tenant, _| *tenant == it.id)
            }
            Record::Role(it) => self.reach.can_use(&it.tenant_id),
            Record::Kpi(it) => {
                self.reach.can_use(&it.tenant_id) || owns_any(&|_, kpi| *kpi == it.id)
            }
            Record::Group(it) => {
                self.reach.can_use(&it.tenant_id)
                    || owns_any(&|tenant, _| is_usable_in(tenant, &it.tenant_id))
            }
            Record::Dimension(it) => {
                self.reach.can_use(&it.tenant_id)
                    || owns_any(&|_, kpi| {
                        policy.kpis.get(kpi).is_some_and(|kpi| kpi.dimensions.contains(&it.id))
                    })
            }
            Record::AccessRequest(it) if it.user == self.viewer => true,
            other => match other.tenant() {
                Some(tenant) => self.covers(tenant, other.kpi()),
                None => self.reach == Reach::Everywhere,
            },
        }
    }

    pub fn covers(&self, tenant: &Id, kpi: Option<&Id>) -> bool {
        self.reach.includes(tenant)
            || kpi.is_some_and(|kpi| self.owned.contains(&(tenant.clone(), kpi.clone())))
    }

    fn without_kpis(self) -> Self {
        Self { owned: BTreeSet::new(), ..self }
    }
}
