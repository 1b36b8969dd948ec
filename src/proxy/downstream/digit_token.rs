//! Finds the Entra token where DIGIT's clients put theirs.

use secrecy::SecretString;

use super::Downstream;
use super::body::read_body;
use crate::config::Upstream;
use crate::proxy::authorize::request::Content;
use crate::proxy::context::RequestContext;
use crate::proxy::errors::Failure;
use crate::proxy::pipeline::offload_if_large;
use crate::rewrite::digit;

/// What its uploads use, having no JSON body.
pub const TOKEN_HEADER: &str = "auth-token";
/// Of a body whose sender is not known yet. The largest that DIGIT's UI sends is a whole case.
const MAX_BYTES_BEFORE_AUTHENTICATION: usize = 256 << 10;

impl RequestContext<'_> {
    /// The token, if there is one, and the body, if it had to be read.
    pub async fn find_digit_token(
        &self,
        client: &mut Downstream,
        upstream: &Upstream,
        has_json_body: bool,
    ) -> Result<(Option<SecretString>, Option<Content>), Failure> {
        let in_header = client.head().headers.get(TOKEN_HEADER).and_then(|it| it.to_str().ok());
        // Its UI writes a missing token as "null".
        if let Some(token) = in_header.filter(|token| !["", "null"].contains(token)) {
            return Ok((Some(token.into()), None));
        }
        if !has_json_body || !client.has_body() {
            return Ok((None, None));
        }
        let limit = upstream.max_body_bytes.min(MAX_BYTES_BEFORE_AUTHENTICATION);
        let timeout = self.connection.proxy.server.client_timeout;
        let body = read_body(client, limit, timeout, &self.buffer_budget).await.map_err(
            |mut problem| {
                if problem.status == http::StatusCode::PAYLOAD_TOO_LARGE
                    && limit < upstream.max_body_bytes
                {
                    problem.detail = format!(
                        "Rowgate looks for RequestInfo.authToken in a body of up to {limit} bytes. \
                     With a larger one, send the token in the header Authorization: Bearer <token>."
                    );
                }
                problem
            },
        )?;
        let token = offload_if_large(body.bytes.len(), || digit::auth_token(&body.bytes));
        Ok((token.map(SecretString::from), Some(body)))
    }
}
