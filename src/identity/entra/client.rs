//! Rowgate as a client of Entra: the authorisation URL and the token endpoint's three grants.

use std::sync::Arc;
use std::time::{Duration, Instant};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeyPair;
use aws_lc_rs::signature::RSA_PSS_SHA256;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Method, Response, StatusCode};
use moka::sync::Cache;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use url::Url;
use url::form_urlencoded::Serializer;
use uuid::Uuid;

use super::grant_error::GrantError;
use super::http_client::{CallError, Outbound};
use super::jwks::{Discovery, KeySource};
use crate::config::{AuthContext, ClientCredential, EntraConfig, require_secure};
use crate::identity::secret::{encode, sha256};
use crate::net::http_client::{LONGEST_PAUSE, retry_after};
use crate::util::clock;

const SIGN_IN_SCOPES: &str = "openid profile email offline_access";
const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
/// After a 429 that names no time, as in Microsoft's own libraries.
const USUAL_PAUSE: Duration = Duration::from_secs(60);

/// What one sign-in proves itself with.
pub struct AuthFlowSecrets {
    pub state: String,
    pub nonce: String,
    pub verifier: String,
    pub redirect_uri: Url,
}

/// What a sign-in asks of Entra besides the usual.
#[derive(Clone, Copy, Default)]
pub struct SignInOptions<'a> {
    pub prompt: Option<&'a str>,
    pub login_hint: Option<&'a str>,
    pub domain_hint: Option<&'a str>,
    pub auth_context: Option<AuthContext>,
}

pub struct UserTokens {
    pub id_token: SecretString,
    pub refresh_token: Option<SecretString>,
}

pub struct EntraClient {
    config: EntraConfig,
    credential: ClientCredential,
    outbound: Outbound,
    keys: Arc<KeySource>,
    /// Until when Entra asked to be spared each kind of grant, by directory.
    pauses: Cache<(&'static str, Option<Uuid>), Instant>,
}

impl EntraClient {
    /// None without a credential.
    pub fn new(
        config: &EntraConfig,
        outbound: &Outbound,
        keys: &Arc<KeySource>,
    ) -> Option<Arc<Self>> {
        let credential = config.credential.clone()?;
        Some(Arc::new(Self {
            config: config.clone(),
            credential,
            outbound: outbound.clone(),
            keys: keys.clone(),
            pauses: Cache::builder().time_to_live(LONGEST_PAUSE).build(),
        }))
    }

    pub fn authorize_url(
        &self,
        flow_secrets: &AuthFlowSecrets,
        options: SignInOptions,
    ) -> Result<Url, GrantError> {
        let published = self.discovery()?.authorization_endpoint;
        let mut url = self.endpoint("authorization_endpoint", published, None)?;
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", &self.config.client_id.to_string()),
            ("redirect_uri", flow_secrets.redirect_uri.as_str()),
            ("scope", SIGN_IN_SCOPES),
            ("state", &flow_secrets.state),
            ("nonce", &flow_secrets.nonce),
            ("code_challenge", &encode(sha256(flow_secrets.verifier.as_bytes()))),
            ("code_challenge_method", "S256"),
        ]);
        let claims = options.auth_context.map(|it| json!({ "id_token": claims_request(it) }));
        let claims = claims.as_ref().map(Value::to_string);
        let optional = [
            ("claims", claims.as_deref()),
            ("prompt", options.prompt),
            ("login_hint", options.login_hint),
            ("domain_hint", options.domain_hint),
        ];
        url.query_pairs_mut()
            .extend_pairs(optional.into_iter().filter_map(|(name, value)| Some((name, value?))));
        Ok(url)
    }

    /// Where a browser ends its session with Entra, if the provider has such a place.
    pub fn logout_url(
        &self,
        back_to: &Url,
        state: Option<&str>,
        hint: Option<&str>,
    ) -> Option<Url> {
        let mut url = self.discovery().ok()?.end_session_endpoint?;
        let client_id = self.config.client_id.to_string();
        let pairs = [
            ("client_id", Some(client_id.as_str())),
            ("post_logout_redirect_uri", Some(back_to.as_str())),
            ("state", state),
            ("logout_hint", hint),
        ];
        url.query_pairs_mut()
            .extend_pairs(pairs.into_iter().filter_map(|(name, value)| Some((name, value?))));
        Some(url)
    }

    pub async fn redeem_code(
        &self,
        code: &str,
        flow_secrets: &AuthFlowSecrets,
    ) -> Result<UserTokens, GrantError> {
        let fields = [
            ("code", code),
            ("code_verifier", &flow_secrets.verifier),
            ("redirect_uri", flow_secrets.redirect_uri.as_str()),
        ];
        user_tokens(&self.post_grant("authorization_code", None, &fields).await?)
    }

    pub async fn refresh(&self, refresh_token: &str) -> Result<UserTokens, GrantError> {
        let token = ("refresh_token", refresh_token);
        // Entra has refused refreshes that name no scope; other providers refuse a scope that they
        // did not grant.
        let mut body =
            self.post_grant("refresh_token", None, &[token, ("scope", SIGN_IN_SCOPES)]).await?;
        if body.get("error").is_some_and(|error| error == "invalid_scope") {
            body = self.post_grant("refresh_token", None, &[token]).await?;
        }
        user_tokens(&body)
    }

    /// Our own token for Graph in `directory`, and how long it lasts.
    pub async fn graph_token(
        &self,
        directory: Uuid,
    ) -> Result<(SecretString, Duration), GrantError> {
        let scope = format!("{}/.default", self.config.graph_url.origin().ascii_serialization());
        let body =
            self.post_grant("client_credentials", Some(directory), &[("scope", &scope)]).await?;
        let token = token_in(&body, "access_token")?.ok_or_else(not_oauth)?;
        // The v1 endpoints, and some clouds, give it as text.
        let seconds = body
            .get("expires_in")
            .and_then(|given| given.as_u64().or_else(|| given.as_str()?.trim().parse().ok()));
        Ok((token, Duration::from_secs(seconds.unwrap_or_default().min(86_400))))
    }

    /// The token endpoint's JSON, be that tokens or an OAuth 2.0 error.
    async fn post_grant(
        &self,
        grant_type: &'static str,
        directory: Option<Uuid>,
        fields: &[(&str, &str)],
    ) -> Result<Value, GrantError> {
        if self.pauses.get(&(grant_type, directory)).is_some_and(|until| Instant::now() < until) {
            return Err(GrantError::Unavailable("Entra has asked Rowgate to wait".into()));
        }
        let url = self.endpoint("token_endpoint", self.discovery()?.token_endpoint, directory)?;
        let proof = self.authentication(&url).await?;
        let form = Serializer::new(String::new())
            .append_pair("grant_type", grant_type)
            .append_pair("client_id", &self.config.client_id.to_string())
            .extend_pairs(fields)
            .extend_pairs(proof)
            .finish();
        let mut request = reqwest::Request::new(Method::POST, url.clone());
        let form_type = HeaderValue::from_static("application/x-www-form-urlencoded");
        request.headers_mut().insert(CONTENT_TYPE, form_type);
        *request.body_mut() = Some(form.into());

        let unavailable = |error: CallError| GrantError::Unavailable(error.to_string());
        let response = self.outbound.send(request).await.map_err(unavailable)?;
        if let Some(pause) = asked_pause(&response) {
            self.pauses.insert((grant_type, directory), Instant::now() + pause);
        }
        let status = response.status();
        if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS {
            return Err(unavailable(CallError::refused(&url, &response)));
        }
        // Not the parser's message, which can quote a token.
        let body: Value = serde_json::from_slice(response.body()).map_err(|_| not_oauth())?;
        if status.is_success() || body.get("error").is_some() { Ok(body) } else { Err(not_oauth()) }
    }

    fn discovery(&self) -> Result<Discovery, GrantError> {
        self.keys.discovery().ok_or_else(|| {
            GrantError::Unavailable("Entra's discovery document is not in yet".into())
        })
    }

    /// An application's own token must be asked of one directory, never of the shared endpoints.
    fn endpoint(
        &self,
        name: &str,
        published: Option<Url>,
        directory: Option<Uuid>,
    ) -> Result<Url, GrantError> {
        let checked = published.ok_or("it is missing".to_owned()).and_then(require_secure);
        let mut url = checked
            .map_err(|fault| GrantError::Misconfigured(format!("discovery's {name}: {fault}")))?;
        if let Some(directory) = directory.or(self.config.sign_in_directory) {
            let shared = format!("/{}/", self.config.endpoint_tenant);
            url.set_path(&url.path().replacen(&shared, &format!("/{directory}/"), 1));
        }
        Ok(url)
    }

    /// The form fields that prove who we are. Entra wants them on every grant.
    async fn authentication(
        &self,
        token_url: &Url,
    ) -> Result<Vec<(&'static str, String)>, GrantError> {
        let assertion = match &self.credential {
            ClientCredential::Secret(secret) => {
                return Ok(vec![("client_secret", secret.expose_secret().into())]);
            }
            ClientCredential::Certificate { der, key, .. } => {
                self.sign_assertion(der, key, token_url.as_str())?
            }
            ClientCredential::FederatedTokenFile(path) => {
                tokio::fs::read_to_string(path).await.map_err(|error| {
                    GrantError::Misconfigured(format!(
                        "the federated token file {} cannot be read: {error}",
                        path.display()
                    ))
                })?
            }
        };
        Ok(vec![
            ("client_assertion_type", ASSERTION_TYPE.into()),
            ("client_assertion", assertion.trim().into()),
        ])
    }

    fn sign_assertion(
        &self,
        certificate: &[u8],
        key: &KeyPair,
        audience: &str,
    ) -> Result<String, GrantError> {
        let now = clock::now() / 1000;
        let client = self.config.client_id;
        let header =
            json!({ "alg": "PS256", "typ": "JWT", "x5t#S256": encode(sha256(certificate)) });
        let claims = json!({
            "aud": audience, "iss": client, "sub": client, "jti": Uuid::new_v4(),
            "iat": now, "nbf": now, "exp": now + 300,
        });
        let message = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
        let mut signature = vec![0; key.public_modulus_len()];
        key.sign(&RSA_PSS_SHA256, &SystemRandom::new(), message.as_bytes(), &mut signature)
            .map_err(|_| GrantError::Misconfigured("the certificate's key cannot sign".into()))?;
        Ok(format!("{message}.{}", encode(signature)))
    }
}

/// Asks that a token show this authentication context.
pub fn claims_request(context: AuthContext) -> Value {
    json!({ "acrs": { "essential": true, "value": context.to_string() } })
}

fn asked_pause(response: &Response<Vec<u8>>) -> Option<Duration> {
    let usual = (response.status() == StatusCode::TOO_MANY_REQUESTS).then_some(USUAL_PAUSE);
    retry_after(response.headers()).or(usual).filter(|_| !response.status().is_success())
}

/// The ID token is passed on unread, for the one verifier that knows Entra's issuers and keys.
fn user_tokens(body: &Value) -> Result<UserTokens, GrantError> {
    let id_token = token_in(body, "id_token")?
        .ok_or_else(|| GrantError::Rejected("Entra sent no ID token".into()))?;
    Ok(UserTokens { id_token, refresh_token: token_in(body, "refresh_token")? })
}

fn token_in(body: &Value, name: &str) -> Result<Option<SecretString>, GrantError> {
    match GrantError::of_response(body) {
        Some(error) => Err(error),
        None => Ok(body.get(name).and_then(Value::as_str).map(Into::into)),
    }
}

fn not_oauth() -> GrantError {
    GrantError::Unavailable("the token endpoint's answer is not an OAuth 2.0 response".into())
}
