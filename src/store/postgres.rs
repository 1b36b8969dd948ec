//! How to reach a PostgreSQL server, from its URL.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

/// The names that sqlx reads for the file of trusted certificates.
const ROOT_PARAMETERS: [&str; 3] = ["sslrootcert", "ssl-root-cert", "ssl-ca"];

pub fn postgres_options(url: &str) -> sqlx::Result<PgConnectOptions> {
    let url: Url = url.parse().map_err(sqlx::Error::config)?;
    let named = url.query_pairs().filter(|(name, _)| ROOT_PARAMETERS.contains(&&**name)).last();
    let roots = named.map(|(_, file)| file.into()).or_else(|| std::env::var("PGSSLROOTCERT").ok());
    // PgBouncer refuses `extra_float_digits`, and before 1.21 it loses prepared statements.
    let mut options =
        PgConnectOptions::from_url(&url)?.extra_float_digits(None).statement_cache_capacity(0);
    // As in libpq: anyone can get a certificate from a public authority, so the name must match.
    let names_system = roots.as_deref() == Some("system");
    if names_system {
        options = options.ssl_mode(PgSslMode::VerifyFull);
    }
    let verifies = matches!(options.get_ssl_mode(), PgSslMode::VerifyCa | PgSslMode::VerifyFull);
    if verifies && (names_system || roots.is_none()) {
        options = options.ssl_root_cert_from_pem(system_roots().into());
    }
    Ok(options)
}

/// As PEM. sqlx adds them to its built-in roots, and would refuse all for one that it cannot use.
fn system_roots() -> String {
    let mut checked = rustls::RootCertStore::empty();
    let found = rustls_native_certs::load_native_certs().certs;
    let usable = found.iter().filter(|&root| checked.add(root.clone()).is_ok());
    let pem = |der| format!("-----BEGIN CERTIFICATE-----\n{der}\n-----END CERTIFICATE-----\n");
    usable.map(|root| pem(BASE64_STANDARD.encode(root))).collect()
}
