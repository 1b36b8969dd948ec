//! A stand-in for DIGIT's PGR complaint service and the services behind it, on one port, with
//! fictional cases and people.
//!
//! It is written from egovernments/Citizen-Complaint-Resolution-System at 8b1def9 and
//! egovernments/Digit-Core at 8ea5702, with their default settings and seed data, and the inbox
//! switched on. Each module names the classes whose checks it repeats. It stores at once, where the
//! real services store through Kafka.

mod accounts;
mod analytics;
mod cases;
mod complaints;
mod reference;
mod request;
mod search;
mod workflow;

use std::sync::{Arc, Mutex};

use axum::Router;

use super::Server;
use accounts::Accounts;
use cases::Case;

/// What all the services have stored.
struct Data {
    accounts: Accounts,
    cases: Vec<Case>,
}

type Shared = Arc<Mutex<Data>>;

pub async fn start() -> std::io::Result<Server> {
    let data = Data { accounts: Accounts::sample(), cases: cases::sample() };
    let app = Router::new()
        .merge(accounts::routes())
        .merge(analytics::routes())
        .merge(complaints::routes())
        .merge(reference::routes())
        .merge(search::routes())
        .merge(workflow::routes());
    Server::start(|_| app.with_state(Arc::new(Mutex::new(data)))).await
}
