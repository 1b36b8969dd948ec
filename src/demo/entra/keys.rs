//! The stand-in's signing keys.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::{Value, json};

pub struct SigningKey {
    pub id: String,
    pub cloud: &'static str,
    /// Limits the key to one issuer; by default it serves every directory's.
    pub issuer: Option<String>,
    pair: KeyPair,
}

impl SigningKey {
    pub fn generate() -> anyhow::Result<Self> {
        Ok(Self::of(KeyPair::generate(KeySize::Rsa2048)?))
    }

    pub fn from_pkcs8(der: &[u8]) -> anyhow::Result<Self> {
        Ok(Self::of(KeyPair::from_pkcs8(der)?))
    }

    pub fn to_pkcs8(&self) -> anyhow::Result<Vec<u8>> {
        Ok(AsDer::<Pkcs8V1Der>::as_der(&self.pair)?.as_ref().to_vec())
    }

    fn of(pair: KeyPair) -> Self {
        let id = encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, pair.public_key().as_ref()));
        Self { id, cloud: "microsoftonline.com", issuer: None, pair }
    }

    pub fn sign(&self, claims: &Value) -> String {
        self.sign_with(&self.header(claims), claims)
    }

    pub fn sign_with(&self, header: &Value, claims: &Value) -> String {
        let message = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
        format!("{message}.{}", self.signature(&message))
    }

    /// Graph's tokens are signed over the hash of their header's `nonce`, so that no other API can
    /// verify them.
    pub(super) fn sign_for_graph(&self, claims: &Value) -> String {
        let nonce = uuid::Uuid::new_v4().simple().to_string();
        let header_with = |nonce: &str| json!({ "typ": "JWT", "nonce": nonce, "alg": "RS256", "x5t": self.id, "kid": self.id });
        let signed =
            self.sign_with(&header_with(&encode(digest(&SHA256, nonce.as_bytes()))), claims);
        let rest = signed.split_once('.').unwrap_or_default().1;
        format!("{}.{rest}", encode(header_with(&nonce).to_string()))
    }

    /// As Entra lists it: with no `alg`.
    pub(super) fn jwk(&self) -> Value {
        let public = self.pair.public_key();
        json!({
            "kty": "RSA",
            "use": "sig",
            "kid": self.id,
            "x5t": self.id,
            "n": encode(public.modulus().big_endian_without_leading_zero()),
            "e": encode(public.exponent().big_endian_without_leading_zero()),
            "cloud_instance_name": self.cloud,
        })
    }

    fn header(&self, claims: &Value) -> Value {
        match claims.get("ver").and_then(Value::as_str) {
            Some("1.0") => json!({ "typ": "JWT", "alg": "RS256", "x5t": self.id, "kid": self.id }),
            _ => json!({ "typ": "JWT", "alg": "RS256", "kid": self.id }),
        }
    }

    fn signature(&self, message: &str) -> String {
        let mut signature = vec![0; self.pair.public_modulus_len()];
        // It fails only on a buffer of the wrong size, and then the token is simply invalid.
        _ = self.pair.sign(
            &RSA_PKCS1_SHA256,
            &SystemRandom::new(),
            message.as_bytes(),
            &mut signature,
        );
        encode(signature)
    }
}

pub(super) fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}
