//! Validates Entra's access tokens and ID tokens.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;
use smol_str::SmolStr;

use super::claims::{
    Claims, ClientApplication, EntraSession, Overage, Version, attribute_values, required,
};
use crate::config::{AttributeSource, AuthContext, EntraConfig};
use crate::identity::entra::http_client::Outbound;
use crate::identity::entra::jwks::{KeySource, SigningKey, is_issuer};
use crate::identity::error::{AuthError, TokenError};
use crate::policy::{Claim, Denial, Millis, TokenFacts};
use crate::telemetry::metrics::Metrics;
use crate::util::background;

const GRAPH_APPLICATION: &str = "00000003-0000-0000-c000-000000000000";

#[derive(Clone)]
pub struct VerifiedToken {
    pub facts: Arc<TokenFacts>,
    /// Set if Entra left the groups out, so that `facts` lacks them.
    pub overage: Option<Overage>,
    scopes: Vec<SmolStr>,
    /// None for an ID token.
    pub client: Option<ClientApplication>,
    pub auth_contexts: Vec<AuthContext>,
    /// In epoch seconds, with the skew added.
    pub good_until: i64,
    key: Arc<SigningKey>,
}

impl VerifiedToken {
    pub fn still_holds(&self, now: i64) -> bool {
        now < self.good_until && !self.key.is_withdrawn()
    }

    pub fn has_scope(&self, name: &str) -> bool {
        self.scopes.contains(&Claim::fold(name))
    }

    pub fn approximate_bytes(&self) -> u32 {
        let values = self.facts.groups.len() + self.facts.app_roles.len() + self.scopes.len();
        u32::try_from(768 + 100 * values).unwrap_or(u32::MAX)
    }
}

/// `jku`, `jwk` and `x5u` are not read: a token never chooses where its key comes from.
#[derive(Deserialize)]
struct Header {
    alg: SmolStr,
    kid: Option<String>,
    crit: Option<IgnoredAny>,
}

pub struct Verifier {
    config: EntraConfig,
    v1_keys: Arc<KeySource>,
    v2_keys: Arc<KeySource>,
}

impl Verifier {
    pub fn start(config: &EntraConfig, outbound: &Outbound, metrics: &Arc<Metrics>) -> Self {
        let [v1_keys, v2_keys] = [Version::One, Version::Two].map(|version| {
            let source = KeySource::new(version, config, outbound, metrics);
            background::spawn("signing-keys", source.clone().keep_fresh());
            source
        });
        Self { config: config.clone(), v1_keys, v2_keys }
    }

    pub fn v2_keys(&self) -> &Arc<KeySource> {
        &self.v2_keys
    }

    /// The claims are checked before the signature: that explains Graph's tokens, which no other
    /// party can verify, and spares Entra a key fetch for a token that would fail anyway.
    pub async fn verify_access(&self, token: &str, now: i64) -> Result<VerifiedToken, AuthError> {
        let (header, claims) = peek(token)?;
        self.check_audience(&claims)?;
        self.check_is_access_token(&claims)?;
        self.verify(token, &header, &claims, now).await
    }

    /// For an ID token that was asked of the token endpoint at `asked_at`.
    pub async fn verify_id(
        &self,
        token: &str,
        nonce: Option<&str>,
        asked_at: Millis,
    ) -> Result<(VerifiedToken, EntraSession), AuthError> {
        let (header, claims) = peek(token)?;
        if !matches!(claims.audiences(), [only] if only.parse() == Ok(self.config.client_id)) {
            return Err(TokenError::Claim("aud".into()).into());
        }
        if nonce.is_some() && claims.nonce.get() != nonce {
            return Err(TokenError::Claim("nonce".into()).into());
        }
        let mut verified =
            self.verify(token, &header, &claims, crate::util::clock::now() / 1000).await?;
        let facts = Arc::make_mut(&mut verified.facts);
        (facts.issued_after, facts.is_fresh) = (asked_at, true);
        Ok((verified, claims.session()))
    }

    async fn verify(
        &self,
        token: &str,
        header: &Header,
        claims: &Claims,
        now: i64,
    ) -> Result<VerifiedToken, AuthError> {
        let good_until = self.check_lifetime(claims, now)?;
        let mut facts = claims.facts()?;
        if !self.config.directories.contains(&facts.key.directory) {
            return Err(TokenError::Directory(facts.key.directory).into());
        }
        let key = self.check_signature(token, header, claims).await?;
        if !self.config.attributes.is_empty() {
            let all: serde_json::Value = decode_part(token.split('.').nth(1).unwrap_or_default())?;
            facts.attributes.extend(self.config.attributes.iter().filter_map(|(name, source)| {
                match source {
                    AttributeSource::Claim(claim) => {
                        Some((name.clone(), attribute_values(all.get(claim)?)))
                    }
                    AttributeSource::Graph(_) => None,
                }
            }));
        }
        let scopes = claims.scopes().map(Claim::fold).collect();
        Ok(VerifiedToken {
            facts: Arc::new(facts),
            overage: claims.overage(self.config.groups_as_roles),
            scopes,
            client: claims.client_application(),
            auth_contexts: claims.auth_contexts(),
            good_until,
            key,
        })
    }

    /// Whether a token names Rowgate as its audience, be it valid or not.
    pub fn is_addressed_to_us(&self, token: &str) -> bool {
        let payload =
            token.split('.').nth(1).and_then(|part| BASE64_URL_SAFE_NO_PAD.decode(part).ok());
        // Any JSON, so that a claim of the wrong type does not make our token look like another's.
        let claims = payload.and_then(|json| serde_json::from_slice::<Value>(&json).ok());
        let audiences = match claims.as_ref().and_then(|claims| claims.get("aud")) {
            Some(Value::Array(several)) => several.as_slice(),
            one => one.map_or(&[][..], std::slice::from_ref),
        };
        let mut audiences = audiences.iter().filter_map(Value::as_str);
        audiences
            .any(|audience| self.config.audiences.contains(&EntraConfig::normal_audience(audience)))
    }

    fn check_audience(&self, claims: &Claims) -> Result<(), TokenError> {
        let client_id = self.config.client_id;
        let mut audiences = claims.audiences().iter().map(|it| EntraConfig::normal_audience(it));
        if audiences.clone().any(|audience| self.config.audiences.contains(&audience)) {
            return Ok(());
        }
        let sent = required("aud", audiences.next())?;
        let is_graph = sent == GRAPH_APPLICATION
            || sent.starts_with("https://graph.microsoft.")
            || sent == EntraConfig::normal_audience(self.config.graph_url.as_str());
        Err(match claims.client() {
            _ if is_graph => TokenError::ForGraph { client_id },
            // A client's ID token has that client, not this API, as its audience.
            None if !claims.has_scopes() => TokenError::IdToken { client_id },
            _ => TokenError::Audience { sent: Denial::quote(&sent), client_id },
        })
    }

    /// With one registration for client and API, an ID token has the right issuer and audience.
    fn check_is_access_token(&self, claims: &Claims) -> Result<(), TokenError> {
        match claims.client() {
            None if claims.has_scopes() => Err(TokenError::Claim("azp".into())),
            None => Err(TokenError::IdToken { client_id: self.config.client_id }),
            Some(_) if claims.has_scopes() || claims.is_app_only() => Ok(()),
            Some(_) => Err(TokenError::NoScope),
        }
    }

    fn check_lifetime(&self, claims: &Claims, now: i64) -> Result<i64, TokenError> {
        let skew = self.config.clock_skew.as_secs() as i64;
        let good_until = required("exp", claims.exp)?.saturating_add(skew);
        // An `iat` in the future would outrank every token that follows it.
        let starts = required("iat", claims.iat)?.max(claims.nbf.unwrap_or_default());
        if now >= good_until {
            Err(TokenError::Expired)
        } else if starts > now + skew {
            Err(TokenError::NotYetValid)
        } else {
            Ok(good_until)
        }
    }

    async fn check_signature(
        &self,
        token: &str,
        header: &Header,
        claims: &Claims,
    ) -> Result<Arc<SigningKey>, AuthError> {
        let source = match required("ver", claims.ver)? {
            Version::One => &self.v1_keys,
            Version::Two => &self.v2_keys,
        };
        let issuer = required("iss", claims.iss.as_deref())?;
        let directory = claims.directory()?;
        let id = required("kid", header.kid.as_deref())?;
        let published = source.with_key(id).await?;
        if !is_issuer(&published.discovery.issuer, issuer, directory) {
            return Err(TokenError::Issuer(Denial::quote(issuer)).into());
        }
        let key = published.keys(id).iter().find(|key| key.signs_for(issuer, directory));
        let key = key.ok_or(TokenError::UnknownKey)?;
        if key.has_signed(token) { Ok(key.clone()) } else { Err(TokenError::Signature.into()) }
    }
}

/// Reads a token without trusting it.
fn peek(token: &str) -> Result<(Header, Claims), TokenError> {
    let mut parts = token.split('.');
    let (Some(header), Some(claims), Some(_), None) =
        (parts.next(), parts.next(), parts.next(), parts.next())
    else {
        return Err(TokenError::NotJwt);
    };
    let header: Header = decode_part(header)?;
    if header.alg != "RS256" {
        return Err(TokenError::Algorithm(Denial::quote(&header.alg)));
    }
    if header.crit.is_some() {
        return Err(TokenError::Claim("crit".into()));
    }
    Ok((header, decode_part(claims)?))
}

fn decode_part<T: DeserializeOwned>(part: &str) -> Result<T, TokenError> {
    let json = BASE64_URL_SAFE_NO_PAD.decode(part).map_err(|_| TokenError::NotJwt)?;
    // Tracking the path is slow, so it is done only to name a fault.
    if let Ok(read) = serde_json::from_slice(&json) {
        return Ok(read);
    }
    let fault =
        serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_slice(&json))
            .err();
    let claim = fault
        .filter(|it| it.inner().is_data())
        .and_then(|it| Some(it.path().iter().next()?.to_string()));
    Err(claim.map_or(TokenError::NotJwt, |claim| TokenError::Claim(Denial::quote(&claim))))
}
