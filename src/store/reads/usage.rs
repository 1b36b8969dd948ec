//! When people last used their access, and who has not for a long time.

use std::collections::BTreeMap;

use sqlx::Row;

use super::query::damaged;
use crate::policy::{Id, Millis, Policy, UserKey, is_within};
use crate::store::query_builder::Statement;
use crate::store::{Store, StoreError};
use crate::util::clock::DAY;

pub const UNUSED_DAYS: i64 = 90;

/// By KPI and user: each tenant, and their last request there.
#[derive(Default)]
pub struct LastReads(BTreeMap<(Id, UserKey), Vec<(Id, Millis)>>);

impl LastReads {
    /// In the tenant or below.
    pub fn get(&self, tenant: &str, kpi: &Id, user: UserKey) -> Option<Millis> {
        let places = self.0.get(&(kpi.clone(), user))?.iter();
        places.filter(|(own, _)| is_within(own, tenant)).map(|(_, at)| *at).max()
    }
}

/// Tells who has held a KPI for [`UNUSED_DAYS`], and has not used it in that time.
pub struct UnusedAccess {
    kpi: Id,
    last_reads: LastReads,
    start: Millis,
    /// As it was at `start`. None if the history does not reach so far.
    earlier: Option<Policy>,
}

impl UnusedAccess {
    pub fn includes(&self, tenant: &Id, user: UserKey) -> bool {
        let held_it = |policy: &Policy| {
            let both = policy.users.get(&user).zip(policy.kpi_in(tenant, &self.kpi));
            both.is_some_and(|(user, kpi)| {
                policy.held_access(user, tenant, kpi, self.start).is_some()
            })
        };
        !self.has_read(tenant, user) && self.earlier.as_ref().is_none_or(held_it)
    }

    pub fn has_read(&self, tenant: &str, user: UserKey) -> bool {
        self.last_reads.get(tenant, &self.kpi, user).is_some_and(|at| at >= self.start)
    }
}

impl Store {
    /// Of one KPI or all, and of some users or all.
    pub async fn last_reads(
        &self,
        policy: &Policy,
        kpi: Option<&str>,
        users: Option<&[UserKey]>,
    ) -> Result<LastReads, StoreError> {
        let mut query =
            Statement::new("SELECT tenant_id, kpi, user_key, at FROM last_reads WHERE 1 = 1")
                .and("kpi = ", kpi);
        if let Some(users) = users {
            // PostgreSQL takes no empty list.
            let keys = users.iter().map(ToString::to_string).chain([String::new()]);
            query = query.push(" AND user_key IN ").list(keys);
        }
        let mut found = LastReads::default();
        for row in self.ask_read_log(query).await? {
            let (tenant, at): (&str, Millis) = (row.try_get(0)?, row.try_get(3)?);
            if policy.former_tenants.get(tenant).is_none_or(|former| at > former.until) {
                let user = row
                    .try_get::<&str, _>(2)?
                    .parse()
                    .map_err(|_| damaged("a user is malformed"))?;
                found
                    .0
                    .entry((row.try_get::<&str, _>(1)?.into(), user))
                    .or_default()
                    .push((tenant.into(), at));
            }
        }
        Ok(found)
    }

    /// None unless the log is complete for those days. It can take long, as [`Store::rollback`] can.
    pub async fn unused_access(
        &self,
        policy: &Policy,
        kpi: &Id,
        now: Millis,
    ) -> Result<Option<UnusedAccess>, StoreError> {
        let start = now - UNUSED_DAYS * DAY;
        if !self.read_log_status().await?.is_complete_from(start) {
            return Ok(None);
        }
        let mut earlier = None;
        if self.history_start().await? <= start {
            self.rollback(policy.version, start).await?.apply(earlier.insert(policy.clone()));
        }
        let last_reads = self.last_reads(policy, Some(kpi), None).await?;
        Ok(Some(UnusedAccess { kpi: kpi.clone(), last_reads, start, earlier }))
    }
}
