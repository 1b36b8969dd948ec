//! Work that goes on beside requests. A process that has lost any of it is unsound, so a panic
//! there is noted for the whole process, which then stops.

use std::sync::LazyLock;

use tokio::sync::watch;

/// The name of the first task that panicked.
static FAILED: LazyLock<watch::Sender<Option<&'static str>>> =
    LazyLock::new(|| watch::Sender::new(None));

/// Notes a panic that unwinds past it.
struct PanicGuard(&'static str);

impl Drop for PanicGuard {
    fn drop(&mut self) {
        if std::thread::panicking() {
            tracing::error!(task = self.0, "a background task has failed");
            FAILED.send_modify(|first| _ = first.get_or_insert(self.0));
        }
    }
}

pub fn spawn(name: &'static str, task: impl Future<Output = ()> + Send + 'static) {
    tokio::spawn(supervised(name, task));
}

pub fn spawn_thread(
    name: &'static str,
    work: impl FnOnce() + Send + 'static,
) -> std::io::Result<()> {
    let supervised = move || {
        let _guard = PanicGuard(name);
        work();
    };
    std::thread::Builder::new().name(name.into()).spawn(supervised).map(drop)
}

/// For the part of a background task that would block its thread.
pub fn spawn_blocking<T: Send + 'static>(
    name: &'static str,
    work: impl FnOnce() -> T + Send + 'static,
) -> tokio::task::JoinHandle<T> {
    tokio::task::spawn_blocking(move || {
        let _guard = PanicGuard(name);
        work()
    })
}

/// For a task that its owner spawns and waits for.
pub async fn supervised<T>(name: &'static str, task: impl Future<Output = T>) -> T {
    let _guard = PanicGuard(name);
    tokio::select! {
        result = task => result,
        never = panic_on_request(name), if cfg!(debug_assertions) => never,
    }
}

pub fn failed_task() -> Option<&'static str> {
    *FAILED.borrow()
}

/// Ends once a task has panicked.
pub async fn any_failure() {
    _ = FAILED.subscribe().wait_for(Option::is_some).await;
}

/// No input causes a panic, so the tests ask a debug build for one: they name the task in
/// `ROWGATE_TEST_PANIC`, and send SIGUSR2.
#[expect(clippy::panic, reason = "a test asked for it")]
async fn panic_on_request<T>(name: &str) -> T {
    use tokio::signal::unix::{SignalKind, signal};
    if std::env::var("ROWGATE_TEST_PANIC").is_ok_and(|named| named == name)
        && let Ok(mut requests) = signal(SignalKind::user_defined2())
    {
        tracing::info!(task = name, "SIGUSR2 will make a task panic");
        requests.recv().await;
        panic!("as the test asked");
    }
    std::future::pending().await
}
