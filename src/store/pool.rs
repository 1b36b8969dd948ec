//! Connections to either kind of database, behind one type.
//!
//! sqlx's own pool waits without end for a connection that the network has dropped silently, and its
//! `Any` driver sends a start-up parameter that PgBouncer refuses. Here every wait for PostgreSQL has
//! a limit. Every statement for it runs in a transaction and leaves nothing in the session, so a
//! pooler may give each transaction another server connection.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use sqlx::any::{AnyQueryResult, AnyRow, AnyStatement, AnyTypeInfo};
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{
    Any, AssertSqlSafe, ConnectOptions, Either, Execute, Executor, PgConnection, SqlSafeStr,
    SqlStr, SqliteConnection,
};
use sqlx_core::any::AnyConnectionBackend;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// For a turn at a connection, and then for a new one.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A connection that takes longer to answer `BEGIN` is taken to be lost.
pub const IDLE_CHECK_TIMEOUT: Duration = Duration::from_millis(500);
/// How long PostgreSQL may say nothing while a statement runs.
pub const SILENCE_LIMIT: Duration = Duration::from_secs(60);

/// `FULL` syncs each commit to disk: an acknowledged revocation must survive a power cut. Each
/// connection's cache is small, since the snapshot answers most reads and the system caches too.
const SQLITE_SETTINGS: &str = "PRAGMA busy_timeout = 8000; PRAGMA journal_mode = WAL; \
                               PRAGMA synchronous = FULL; PRAGMA cache_size = -512;";

/// How long a transaction that holds locks may say nothing before PostgreSQL ends it. A node that
/// freezes or loses its connection then holds up the others' writes for less than their deadline.
const LOCKED_PAUSE_LIMIT: Duration = Duration::from_secs(5);
/// The same for any other transaction.
const PAUSE_LIMIT: Duration = Duration::from_secs(60);
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub enum Options {
    Sqlite(Box<SqliteConnectOptions>),
    Postgres(Box<PgConnectOptions>),
}

pub enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

impl Connection {
    async fn open(options: &Options) -> sqlx::Result<Self> {
        Ok(match options {
            Options::Sqlite(options) => {
                let mut connection = options.connect().await?;
                connection.execute(SQLITE_SETTINGS).await?;
                Self::Sqlite(connection)
            }
            Options::Postgres(options) => Self::Postgres(options.connect().await?),
        })
    }

    fn driver(&mut self) -> &mut dyn AnyConnectionBackend {
        match self {
            Self::Sqlite(connection) => connection,
            Self::Postgres(connection) => connection,
        }
    }
}

#[derive(Clone)]
pub struct Pool {
    options: Arc<Options>,
    idle: Arc<Mutex<Vec<Connection>>>,
    turns: Arc<Semaphore>,
}

/// The options may hold a password.
impl std::fmt::Debug for Pool {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("Pool")
    }
}

impl Pool {
    /// Connects when it is first used.
    pub fn new(options: Options, max_connections: usize) -> Self {
        let turns = Semaphore::new(max_connections).into();
        Self { options: options.into(), idle: Arc::default(), turns }
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn is_sqlite(&self) -> bool {
        matches!(*self.options, Options::Sqlite(_))
    }

    pub async fn begin(&self) -> sqlx::Result<Transaction> {
        self.start(Some(self.begin_statement("BEGIN", PAUSE_LIMIT))).await
    }

    /// For a transaction that locks rows for which other nodes wait.
    pub async fn begin_locking(&self) -> sqlx::Result<Transaction> {
        self.start(Some(self.begin_statement("BEGIN", LOCKED_PAUSE_LIMIT))).await
    }

    /// Sees the database as it was at the first statement, and blocks no writer.
    pub async fn begin_snapshot(&self) -> sqlx::Result<Transaction> {
        let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
        self.start(Some(self.begin_statement(begin, PAUSE_LIMIT))).await
    }

    /// For one statement, which may lock rows. SQLite runs some statements, such as `VACUUM`, only
    /// outside a transaction.
    pub async fn begin_unless_sqlite(&self) -> sqlx::Result<Transaction> {
        if self.is_sqlite() { self.start(None).await } else { self.begin_locking().await }
    }

    fn begin_statement(&self, for_postgres: &str, pause_limit: Duration) -> SqlStr {
        if self.is_sqlite() {
            return "BEGIN".into_sql_str();
        }
        let sql: Arc<str> = format!("{for_postgres}; {}", set_pause_limit(pause_limit)).into();
        AssertSqlSafe(sql).into_sql_str()
    }

    async fn start(&self, begin: Option<SqlStr>) -> sqlx::Result<Transaction> {
        let turn = tokio::time::timeout(CONNECT_TIMEOUT, self.turns.clone().acquire_owned()).await;
        let turn = turn.ok().and_then(Result::ok).ok_or(sqlx::Error::PoolTimedOut)?;
        let begun = async |mut connection: Connection| {
            if begin.is_some() {
                connection.driver().begin(begin.clone()).await?;
            }
            Ok(connection)
        };
        let idle = self.idle().pop();
        let reused = match idle {
            Some(connection) => self.within(IDLE_CHECK_TIMEOUT, begun(connection)).await.ok(),
            None => None,
        };
        let connection = match reused {
            Some(connection) => connection,
            None => {
                let opening = Connection::open(&self.options).and_then(begun);
                self.within(CONNECT_TIMEOUT, opening).await?
            }
        };
        let held = Some((connection, turn));
        Ok(Transaction { held, pool: self.clone(), silence_limit: SILENCE_LIMIT })
    }

    /// Whatever dropped one connection has probably dropped the idle ones too. SQLite has no network
    /// to fail, and so no limit.
    async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = sqlx::Result<T>>,
    ) -> sqlx::Result<T> {
        if self.is_sqlite() {
            return work.await;
        }
        tokio::time::timeout(limit, work).await.unwrap_or_else(|_| {
            self.idle().clear();
            Err(no_answer(limit))
        })
    }

    fn idle(&self) -> std::sync::MutexGuard<'_, Vec<Connection>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn set_pause_limit(limit: Duration) -> String {
    format!("SET LOCAL idle_in_transaction_session_timeout = {}", limit.as_millis())
}

pub fn no_answer(limit: Duration) -> sqlx::Error {
    let text = format!("no answer within {limit:?}");
    std::io::Error::new(std::io::ErrorKind::TimedOut, text).into()
}

/// Rolled back if it is dropped.
pub struct Transaction {
    held: Option<(Connection, OwnedSemaphorePermit)>,
    pool: Pool,
    pub silence_limit: Duration,
}

impl std::fmt::Debug for Transaction {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("Transaction")
    }
}

impl Transaction {
    pub fn is_sqlite(&self) -> bool {
        self.pool.is_sqlite()
    }

    /// For work that has no limit on its time.
    pub fn connection(&mut self) -> sqlx::Result<&mut Connection> {
        self.held.as_mut().map(|held| &mut held.0).ok_or(sqlx::Error::PoolClosed)
    }

    /// For long work on this thread, during which nothing can be said to PostgreSQL.
    pub async fn allow_pauses_of(&mut self, limit: Duration) -> sqlx::Result<()> {
        if !self.is_sqlite() {
            sqlx::raw_sql(AssertSqlSafe(set_pause_limit(limit))).execute(self).await?;
        }
        Ok(())
    }

    /// Waits for work on another thread, and meanwhile shows PostgreSQL that this node is alive.
    pub async fn kept_open_during<T>(&mut self, work: impl Future<Output = T>) -> sqlx::Result<T> {
        let mut work = std::pin::pin!(work);
        loop {
            if let Ok(result) = tokio::time::timeout(HEARTBEAT_INTERVAL, &mut work).await {
                return Ok(result);
            }
            let pool = self.pool.clone();
            let heartbeat = sqlx::raw_sql("SELECT 1").execute(&mut *self);
            pool.within(LOCKED_PAUSE_LIMIT, heartbeat).await?;
        }
    }

    pub async fn commit(mut self) -> sqlx::Result<()> {
        let (pool, limit) = (self.pool.clone(), self.silence_limit);
        let driver = self.connection()?.driver();
        if driver.is_in_transaction() {
            pool.within(limit, driver.commit()).await?;
        }
        if let Some((connection, _turn)) = self.held.take() {
            pool.idle().push(connection);
        }
        Ok(())
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        let (Some((mut connection, turn)), Ok(runtime)) =
            (self.held.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        // The next caller need not wait for a connection that may be lost.
        drop(turn);
        let pool = self.pool.clone();
        runtime.spawn(async move {
            let driver = connection.driver();
            driver.start_rollback();
            if pool.within(IDLE_CHECK_TIMEOUT, driver.ping()).await.is_ok()
                && !driver.is_in_transaction()
            {
                let mut idle = pool.idle();
                if idle.len() < pool.turns.available_permits() {
                    idle.push(connection);
                }
            }
        });
    }
}

type Answer = Either<AnyQueryResult, AnyRow>;

impl<'c> Executor<'c> for &'c mut Transaction {
    type Database = Any;

    fn fetch_many<'e, 'q: 'e, E>(self, mut query: E) -> BoxStream<'e, sqlx::Result<Answer>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        let (pool, limit) = (self.pool.clone(), self.silence_limit);
        let answers = self.connection().and_then(|connection| {
            let arguments = query.take_arguments().map_err(sqlx::Error::Encode)?;
            // A prepared statement would stay in PostgreSQL's session.
            Ok(connection.driver().fetch_many(query.sql(), pool.is_sqlite(), arguments))
        });
        match answers {
            Ok(answers) => {
                stream::try_unfold((answers, pool), move |(mut answers, pool)| async move {
                    let answer = pool.within(limit, answers.try_next()).await?;
                    Ok(answer.map(|answer| (answer, (answers, pool))))
                })
                .boxed()
            }
            Err(error) => stream::iter([Err(error)]).boxed(),
        }
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<AnyRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        self.fetch_all(query).map_ok(|rows| rows.into_iter().next()).boxed()
    }

    fn prepare_with<'e>(
        self,
        _: SqlStr,
        _: &'e [AnyTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<AnyStatement>>
    where
        'c: 'e,
    {
        never_prepared()
    }
}

/// Each statement is a transaction of its own, and its rows come once that has committed.
impl<'c> Executor<'c> for &'c Pool {
    type Database = Any;

    fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> BoxStream<'e, sqlx::Result<Answer>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        let answers = async move {
            let mut transaction = self.begin_unless_sqlite().await?;
            let answers: Vec<Answer> = transaction.fetch_many(query).try_collect().await?;
            transaction.commit().await?;
            Ok(stream::iter(answers).map(Ok))
        };
        answers.try_flatten_stream().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<AnyRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Any>,
    {
        self.fetch_all(query).map_ok(|rows| rows.into_iter().next()).boxed()
    }

    fn prepare_with<'e>(
        self,
        _: SqlStr,
        _: &'e [AnyTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<AnyStatement>>
    where
        'c: 'e,
    {
        never_prepared()
    }
}

fn never_prepared<'e>() -> BoxFuture<'e, sqlx::Result<AnyStatement>> {
    let error = sqlx::Error::InvalidArgument("a statement cannot be prepared in a pool".into());
    std::future::ready(Err(error)).boxed()
}
