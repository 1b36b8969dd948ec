//! Responses other than plain JSON.

use std::io;
use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, stream};
use http::StatusCode;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE, LOCATION};

pub use axum::response::NoContent;

use super::caller::AdminCaller;
use crate::policy::User;
use crate::store::StoreError;

pub const EXPORT_BATCH: usize = 1000;
const USERS_AT_A_TIME: usize = 100;

/// With its path under `/api`.
pub struct Created<T>(pub String, pub T);

impl<T: serde::Serialize> IntoResponse for Created<T> {
    fn into_response(self) -> Response {
        (StatusCode::CREATED, [(LOCATION, format!("/api{}", self.0))], Json(self.1)).into_response()
    }
}

/// With its file's name.
pub struct Download(pub String, pub Body);

impl Download {
    /// Streamed, since a log can be larger than memory. `next` gives a batch's text and the cursor
    /// after it. If the database fails midway, the connection is cut.
    pub fn in_batches<C: Send + 'static, F>(
        name: String,
        heading: String,
        start: C,
        next: impl FnMut(C) -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Option<(String, C)>, StoreError>> + Send + 'static,
    {
        Self(
            name,
            Body::from_stream(stream::iter([Ok(heading)]).chain(stream::try_unfold(start, next))),
        )
    }
}

/// What `write` makes of a few users at a time, each time as a long job. One user can have thousands
/// of values, so a file of everyone can be larger than memory.
pub fn written_in_turn<T: Send + 'static>(
    admin_caller: AdminCaller,
    users: Vec<Arc<User>>,
    write: impl Fn(&[Arc<User>]) -> T + Send + Sync + 'static,
) -> impl Stream<Item = io::Result<T>> {
    let write = Arc::new(write);
    stream::iter(users).chunks(USERS_AT_A_TIME).then(move |users| {
        let (admin_caller, write) = (admin_caller.clone(), write.clone());
        async move {
            let written = admin_caller.compute_long(move |_| Ok(write(&users))).await;
            written.map_err(|_| io::Error::other("the export failed"))
        }
    })
}

impl IntoResponse for Download {
    fn into_response(self) -> Response {
        let kind = if self.0.ends_with(".csv") {
            "text/csv; charset=utf-8"
        } else if self.0.ends_with(".json") {
            "application/json"
        } else {
            "application/x-ndjson"
        };
        (
            [
                (CONTENT_TYPE, kind.into()),
                (CONTENT_DISPOSITION, format!("attachment; filename=\"{}\"", self.0)),
            ],
            self.1,
        )
            .into_response()
    }
}
