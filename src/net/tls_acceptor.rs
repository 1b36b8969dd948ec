//! The server's side of a TLS handshake.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::server::Acceptor;
use rustls::{NamedGroup, ServerConfig};
use tokio::net::TcpStream;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use super::{Certificate, provider};

const COMMON_GROUPS: [NamedGroup; 2] = [NamedGroup::X25519, NamedGroup::secp256r1];

/// rustls picks P-384 whenever a client lists it. That is far slower than the common groups, and
/// costs most clients a round trip. So it is offered only to a client that lists none of them.
#[derive(Clone)]
pub struct TlsAcceptor {
    usual: Arc<ServerConfig>,
    with_p384: Arc<ServerConfig>,
}

impl TlsAcceptor {
    pub fn new(certificate: &Arc<Certificate>, protocols: &[&[u8]]) -> Result<Self, rustls::Error> {
        certificate.follow_files();
        let config = |provider| {
            let mut config = ServerConfig::builder_with_provider(provider)
                .with_safe_default_protocol_versions()?
                .with_no_client_auth()
                .with_cert_resolver(certificate.clone());
            config.alpn_protocols = protocols.iter().map(|it| it.to_vec()).collect();
            Ok::<_, rustls::Error>(Arc::new(config))
        };
        let mut usual = CryptoProvider::clone(&provider());
        usual.kx_groups.retain(|group| group.name() != NamedGroup::secp384r1);
        Ok(Self { usual: config(usual.into())?, with_p384: config(provider())? })
    }

    pub async fn accept(&self, stream: TcpStream) -> std::io::Result<TlsStream<TcpStream>> {
        let start = LazyConfigAcceptor::new(Acceptor::default(), stream).await?;
        let hello = start.client_hello();
        let groups = hello.named_groups().unwrap_or_default();
        let has_common_group = COMMON_GROUPS.iter().any(|group| groups.contains(group));
        let config = if has_common_group { &self.usual } else { &self.with_p384 };
        start.into_stream(config.clone()).await
    }
}
