//! A certificate and its key, which follow their files.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use rustls::SignatureScheme;
use rustls::client::ResolvesClientCert;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use crate::util::background;
use crate::util::encoding::read_text;

const LOOK_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct Certificate {
    chain_file: PathBuf,
    key_file: PathBuf,
    current: ArcSwap<CertifiedKey>,
}

impl Certificate {
    pub fn load(chain_file: PathBuf, key_file: PathBuf) -> Result<Arc<Self>, String> {
        let current = ArcSwap::from_pointee(read(&chain_file, &key_file)?);
        Ok(Arc::new(Self { chain_file, key_file, current }))
    }

    /// For as long as it is in use. A faulty or half-written pair leaves the last good one in place.
    pub fn follow_files(self: &Arc<Self>) {
        let weak = Arc::downgrade(self);
        background::spawn("certificate-reload", async move {
            let mut last_fault = None;
            loop {
                tokio::time::sleep(LOOK_INTERVAL).await;
                let Some(this) = weak.upgrade() else { return };
                let refresh = move || this.refresh().err();
                let fault =
                    background::spawn_blocking("certificate-reload", refresh).await.ok().flatten();
                if let Some(fault) = fault.as_ref().filter(|_| fault != last_fault) {
                    tracing::warn!(
                        fault,
                        "a certificate cannot be reloaded, so the last one stays"
                    );
                }
                last_fault = fault;
            }
        });
    }

    fn refresh(&self) -> Result<(), String> {
        if read_certificates(&self.chain_file)? != self.current.load().cert {
            self.current.store(read(&self.chain_file, &self.key_file)?.into());
            tracing::info!(file = %self.chain_file.display(), "a certificate was reloaded");
        }
        Ok(())
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        Some(self.current.load_full())
    }
}

impl ResolvesClientCert for Certificate {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        Some(self.current.load_full())
    }

    fn has_certs(&self) -> bool {
        true
    }
}

pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::aws_lc_rs::default_provider().into()
}

/// At least one.
pub fn read_certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem(file)?.as_bytes()).collect();
    all.ok()
        .filter(|it| !it.is_empty())
        .ok_or_else(|| format!("{} holds no PEM certificate", file.display()))
}

fn read(chain_file: &Path, key_file: &Path) -> Result<CertifiedKey, String> {
    let chain = read_certificates(chain_file)?;
    let key = PrivateKeyDer::from_pem_slice(pem(key_file)?.as_bytes())
        .map_err(|_| format!("{} holds no unencrypted PEM private key", key_file.display()))?;
    CertifiedKey::from_der(chain, key, &provider()).map_err(|error| {
        format!(
            "the key in {} does not go with the first certificate in {} ({error})",
            key_file.display(),
            chain_file.display()
        )
    })
}

fn pem(file: &Path) -> Result<String, String> {
    read_text(file).map_err(|fault| format!("{} {fault}", file.display()))
}
