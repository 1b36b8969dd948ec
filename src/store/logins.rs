//! Browser logins: in the database, and in memory while they are in use.

use std::sync::Arc;
use std::sync::atomic::{
    AtomicI64,
    Ordering::{Relaxed, SeqCst},
};
use std::time::Duration;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use sqlx::Row;
use sqlx::any::AnyRow;

use super::pool::Transaction;
use super::query_builder::{Statement, insert_rows};
use super::{DEADLINE, Store, StoreError, within};
use crate::policy::{Millis, UserKey};
use crate::util::clock;

const MAX_IN_MEMORY: u64 = 200_000;
const MAX_PER_USER: i64 = 50;

pub struct Login {
    /// The hash of its cookie.
    pub id: String,
    pub user: UserKey,
    /// Entra's `sid`.
    pub entra_session: Option<String>,
    pub logout_hint: Option<String>,
    pub created_at: Millis,
    pub ends_at: Millis,
    pub times: LoginTimes,
    /// Held by the one task on this node that refreshes it.
    pub refreshing: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Default)]
pub struct LoginTimes {
    pub last_seen_at: AtomicI64,
    pub last_saved_at: AtomicI64,
    pub refresh_at: AtomicI64,
    /// When Entra's last ID token for it expires.
    pub id_token_expires_at: AtomicI64,
}

pub enum Logins<'a> {
    One(&'a str),
    OfEntraSession(&'a str),
    /// Those of an Entra session on the main host of either port.
    OnMainHosts(&'a str),
    OfUser(UserKey),
    /// A user's oldest, past the most that one may have.
    Surplus(UserKey),
}

/// `None` marks a login that has ended, so that a read already under way cannot bring it back.
#[derive(Clone)]
pub(super) struct LoginCache {
    by_id: Cache<String, Option<Arc<Login>>>,
    logouts: Arc<AtomicI64>,
}

impl LoginCache {
    pub fn new(logouts: i64) -> Self {
        let cache =
            Cache::builder().max_capacity(MAX_IN_MEMORY).eviction_policy(EvictionPolicy::lru());
        let by_id = cache.time_to_idle(Duration::from_secs(3600)).build();
        Self { by_id, logouts: Arc::new(logouts.into()) }
    }

    /// How many logouts it knows of.
    pub fn logouts(&self) -> i64 {
        self.logouts.load(SeqCst)
    }

    /// Takes note of the logouts after `known` and up to `latest`, on any node. The caller read
    /// `known` first, so a lower `latest` means a restored database.
    pub async fn follow(
        &self,
        connection: &mut Transaction,
        known: i64,
        latest: i64,
    ) -> sqlx::Result<()> {
        if latest == known {
            return Ok(());
        }
        let ended = sqlx::query_as(
            "SELECT logout, id_hash FROM ended_logins WHERE logout > $1 ORDER BY logout",
        );
        let ended: Vec<(i64, String)> = ended.bind(known).fetch_all(connection).await?;
        // Some were pruned, or the database was restored, so nothing in memory can be trusted.
        if latest < known || ended.first().is_none_or(|(first, _)| *first != known + 1) {
            self.by_id.invalidate_all();
        }
        ended.into_iter().for_each(|(_, id)| self.by_id.insert(id, None));
        _ = self.logouts.compare_exchange(known, latest, SeqCst, SeqCst);
        Ok(())
    }
}

impl LoginTimes {
    fn read(&self, row: &AnyRow) -> sqlx::Result<()> {
        self.last_seen_at.fetch_max(row.try_get("last_seen_at")?, Relaxed);
        self.last_saved_at.fetch_max(row.try_get("last_seen_at")?, Relaxed);
        self.refresh_at.store(row.try_get("refresh_at")?, Relaxed);
        self.id_token_expires_at.store(row.try_get("vouched_until")?, Relaxed);
        Ok(())
    }
}

impl Login {
    /// The hash of its cookie, and `@host` unless it is on its port's main host.
    pub fn id_of(cookie_hash: &[u8], other_host: Option<&str>) -> String {
        let hash = hex::encode(cookie_hash);
        other_host.map_or_else(|| hash.clone(), |host| format!("{hash}@{host}"))
    }

    fn read(row: &AnyRow) -> sqlx::Result<Self> {
        let user = UserKey::try_from(row.try_get::<String, _>("user_key")?);
        let login = Self {
            id: row.try_get("id_hash")?,
            user: user.map_err(|fault| sqlx::Error::Decode(fault.into()))?,
            entra_session: row.try_get("entra_session")?,
            logout_hint: row.try_get("logout_hint")?,
            created_at: row.try_get("created_at")?,
            ends_at: row.try_get("ends_at")?,
            times: LoginTimes::default(),
            refreshing: Arc::default(),
        };
        login.times.read(row).map(|()| login)
    }
}

impl Store {
    pub async fn create_login(
        &self,
        login: Login,
        refresh_token: Option<String>,
    ) -> Result<(), StoreError> {
        let columns = "INSERT INTO logins (id_hash, user_key, entra_session, logout_hint, refresh_token, \
                       created_at, ends_at, last_seen_at, refresh_at, vouched_until, leased_until) VALUES ";
        let insert = Statement::new(columns).list::<super::query_builder::Value>([
            login.id.as_str().into(),
            login.user.to_string().into(),
            login.entra_session.as_deref().into(),
            login.logout_hint.as_deref().into(),
            refresh_token.into(),
            login.created_at.into(),
            login.ends_at.into(),
            login.created_at.into(),
            login.times.refresh_at.load(Relaxed).into(),
            login.times.id_token_expires_at.load(Relaxed).into(),
            0.into(),
        ]);
        self.on_logins(insert).await?;
        self.end_logins(Logins::Surplus(login.user)).await?;
        self.logins.by_id.entry(login.id.clone()).or_insert(Some(Arc::new(login)));
        Ok(())
    }

    /// From memory, if this node has met it.
    pub async fn login(&self, id: &str) -> Result<Option<Arc<Login>>, StoreError> {
        if let Some(known) = self.logins.by_id.get(id) {
            return Ok(known);
        }
        let login = self.login_row(id).await?.as_ref().map(Login::read).transpose()?;
        Ok(self.logins.by_id.entry_by_ref(id).or_insert(login.map(Arc::new)).into_value())
    }

    /// Learns what other nodes did with it. False if it has ended.
    pub async fn reread_login(&self, login: &Login) -> Result<bool, StoreError> {
        let row = self.login_row(&login.id).await?;
        Ok(row.map(|row| login.times.read(&row)).transpose()?.is_some())
    }

    pub async fn save_last_seen(&self, id: &str, at: Millis) -> Result<(), StoreError> {
        let update = Statement::new("UPDATE logins SET last_seen_at = ")
            .bind(at)
            .push(" WHERE id_hash = ")
            .bind(id);
        self.on_logins(update.and("last_seen_at < ", Some(at))).await.map(drop)
    }

    /// Makes this node the one that refreshes it, if that is due and no other node is at it. The
    /// inner value is its sealed refresh token.
    pub async fn lease_refresh(
        &self,
        id: &str,
        until: Millis,
    ) -> Result<Option<Option<String>>, StoreError> {
        let now = Some(clock::now());
        let update = Statement::new("UPDATE logins SET leased_until = ")
            .bind(until)
            .push(" WHERE id_hash = ")
            .bind(id);
        let update = update
            .and("refresh_at <= ", now)
            .and("leased_until <= ", now)
            .push(" RETURNING refresh_token");
        Ok(self.on_logins(update).await?.first().map(|row| row.try_get(0)).transpose()?)
    }

    /// Saves the login's times and any new refresh token, and gives up the lease.
    pub async fn finish_refresh(
        &self,
        login: &Login,
        refresh_token: Option<String>,
    ) -> Result<(), StoreError> {
        let update = Statement::new("UPDATE logins SET leased_until = 0, refresh_at = ")
            .bind(login.times.refresh_at.load(Relaxed))
            .push(", vouched_until = ")
            .bind(login.times.id_token_expires_at.load(Relaxed))
            .push(", refresh_token = COALESCE(")
            .bind(refresh_token)
            .push(", refresh_token) WHERE id_hash = ")
            .bind(login.id.as_str());
        self.on_logins(update).await.map(drop)
    }

    /// They are refused on this node once this returns, and on the others after their next poll.
    pub async fn end_logins(&self, which: Logins<'_>) -> Result<(), StoreError> {
        let select = Statement::new("SELECT id_hash FROM logins WHERE ");
        let select = match which {
            Logins::One(id) => select.push("id_hash = ").bind(id),
            Logins::OfEntraSession(session) => select.push("entra_session = ").bind(session),
            Logins::OnMainHosts(session) => {
                select.push("id_hash NOT LIKE '%@%' AND entra_session = ").bind(session)
            }
            Logins::OfUser(user) => select.push("user_key = ").bind(user.to_string()),
            Logins::Surplus(user) => {
                let own = select.push("user_key = ").bind(user.to_string());
                own.push(" ORDER BY last_seen_at DESC LIMIT 1000 OFFSET ").bind(MAX_PER_USER)
            }
        };
        // Read first: anyone can ask for a front-channel logout, and that must not cost a write.
        let rows = self.on_logins(select).await?;
        let ids: Vec<String> = rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?;
        if ids.is_empty() {
            return Ok(());
        }
        within(DEADLINE, async {
            let mut transaction = self.pool.begin_locking().await?;
            let count =
                sqlx::query_scalar("UPDATE log_head SET logouts = logouts + 1 RETURNING logouts");
            let logout: i64 = count.fetch_all(&mut transaction).await?.pop().unwrap_or_default();
            let ended =
                ids.iter().map(|id| [logout.into(), id.as_str().into(), clock::now().into()]);
            insert_rows(
                &mut transaction,
                "INSERT INTO ended_logins (logout, id_hash, at)",
                ended.collect(),
                "",
            )
            .await?;
            let delete = Statement::new("DELETE FROM logins WHERE id_hash IN ")
                .list(ids.iter().map(String::as_str));
            delete.fetch(&mut transaction).await?;
            super::notify::notify(&mut transaction).await?;
            Ok(transaction.commit().await?)
        })
        .await?;
        ids.into_iter().for_each(|id| self.logins.by_id.insert(id, None));
        Ok(())
    }

    /// Also catches up, since the refresh that the row tells of may have changed its user's groups.
    async fn login_row(&self, id: &str) -> Result<Option<AnyRow>, StoreError> {
        let select = Statement::new("SELECT * FROM logins WHERE id_hash = ").bind(id);
        let row = self.on_logins(select).await?.pop();
        if row.is_some() {
            self.catch_up().await?;
        }
        Ok(row)
    }

    async fn on_logins(&self, statement: Statement) -> Result<Vec<AnyRow>, StoreError> {
        self.metrics.count_database("logins");
        within(DEADLINE, async { Ok(statement.fetch(&self.pool).await?) }).await
    }
}
