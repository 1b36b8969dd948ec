//! Calls to Entra and Graph.

use std::error::Error;

use http::{Response, StatusCode};
use serde::de::DeserializeOwned;
use url::{Position, Url};

use crate::net::http_client::client_builder;

const MAX_RESPONSE_BYTES: usize = 4 << 20;

#[derive(Clone)]
pub struct Outbound {
    /// Honours the system's CA store and proxy variables.
    secure: reqwest::Client,
    /// Plain http is allowed only on loopback, and a proxy's loopback is not ours.
    loopback: reqwest::Client,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum CallError {
    #[error("{place} cannot be reached: {cause}")]
    Unreachable { place: String, cause: String },
    #[error("{place} answered {status}: {said}")]
    Refused { place: String, status: StatusCode, said: String },
    #[error("{place} gave an answer that cannot be used: {cause}")]
    Unusable { place: String, cause: String },
}

impl CallError {
    pub fn unusable(url: &Url, cause: impl ToString) -> Self {
        Self::Unusable { place: place(url), cause: cause.to_string() }
    }

    /// With the response's own words: Entra's `error_description`, or Graph's code and message.
    pub fn refused(url: &Url, response: &Response<Vec<u8>>) -> Self {
        let body: serde_json::Value = serde_json::from_slice(response.body()).unwrap_or_default();
        let parts = ["/error_description", "/error/code", "/error/message"]
            .map(|at| body.pointer(at)?.as_str());
        let said = parts.into_iter().flatten().collect::<Vec<_>>().join(": ");
        let said = if said.is_empty() { "no reason given".into() } else { first_line(&said) };
        Self::Refused { place: place(url), status: response.status(), said }
    }
}

impl Outbound {
    pub fn new() -> reqwest::Result<Self> {
        let loopback = client_builder().no_proxy().build()?;
        Ok(Self { secure: client_builder().build()?, loopback })
    }

    pub async fn get_json<T: DeserializeOwned>(&self, url: &Url) -> Result<T, CallError> {
        json_of(url, &self.send(reqwest::Request::new(http::Method::GET, url.clone())).await?)
    }

    pub async fn send(&self, request: reqwest::Request) -> Result<Response<Vec<u8>>, CallError> {
        let url = request.url().clone();
        let unreachable = |error: reqwest::Error| CallError::Unreachable {
            place: place(&url),
            cause: root_cause(&error.without_url()),
        };
        let client = if url.scheme() == "https" { &self.secure } else { &self.loopback };
        let mut incoming = client.execute(request).await.map_err(unreachable)?;
        let mut response = Response::new(Vec::new());
        *response.status_mut() = incoming.status();
        *response.headers_mut() = std::mem::take(incoming.headers_mut());
        while let Some(chunk) = incoming.chunk().await.map_err(unreachable)? {
            response.body_mut().extend_from_slice(&chunk);
            if response.body().len() > MAX_RESPONSE_BYTES {
                return Err(CallError::unusable(&url, "it is too large"));
            }
        }
        Ok(response)
    }
}

pub fn json_of<T: DeserializeOwned>(
    url: &Url,
    response: &Response<Vec<u8>>,
) -> Result<T, CallError> {
    if !response.status().is_success() {
        return Err(CallError::refused(url, response));
    }
    serde_json::from_slice(response.body()).map_err(|error| CallError::unusable(url, error))
}

/// Entra appends trace ids on further lines.
pub fn first_line(said: &str) -> String {
    said.chars().take_while(|c| !c.is_control()).take(400).collect()
}

pub fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

fn place(url: &Url) -> String {
    url[..Position::AfterPath].to_owned()
}
