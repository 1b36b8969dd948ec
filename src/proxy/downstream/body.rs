//! A request's body, read whole for a route that must see it.

use std::time::Duration;

use bytes::BytesMut;
use http::StatusCode;
use http::header::CONTENT_LENGTH;

use super::Downstream;
use super::head::expects_continue;
use crate::proxy::authorize::request::Content;
use crate::web::problem::Problem;
use crate::web::request_limits;

pub async fn read_body(
    client: &mut Downstream,
    limit: usize,
    deadline: Duration,
    buffer_budget: &request_limits::BufferBudget,
) -> Result<Content, Problem> {
    let too_large = || {
        let detail = format!("This route checks the body, which may have up to {limit} bytes.");
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "body_too_large", detail)
    };
    let broken =
        |_| Problem::bad_request("malformed_request", "The body could not be read to its end.");
    let declared = client.head().headers.get(CONTENT_LENGTH);
    let declared = declared.and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    if declared.is_some_and(|length| length > limit as u64) {
        return Err(too_large());
    }
    if let Some(bytes) = client.whole_body() {
        return Ok(Content { bytes: bytes.clone(), new_type: None });
    }
    let read = async {
        let client = client.session().await.map_err(broken)?;
        if expects_continue(client.req_header()) {
            client.write_continue_response().await.map_err(broken)?;
        }
        let mut body = BytesMut::new();
        while let Some(chunk) = client.read_request_body().await.map_err(broken)? {
            if body.len() + chunk.len() > limit {
                return Err(too_large());
            }
            buffer_budget.add(chunk.len())?;
            body.extend_from_slice(&chunk);
        }
        Ok(Content { bytes: body.freeze(), new_type: None })
    };
    let read = tokio::time::timeout(deadline, Box::pin(read)).await;
    read.unwrap_or_else(|_| {
        client.close_after_response();
        Err(request_limits::slow_body(deadline))
    })
}
