//! TLS on both ports, and to upstreams. curl is the client.

use std::path::Path;
use std::process::Command;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::*;

struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    /// Its certificate is saved as `<name>.pem`.
    fn new(folder: &Path, name: &str) -> Self {
        let mut settings = CertificateParams::default();
        settings.distinguished_name.push(DnType::CommonName, name);
        settings.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(settings, KeyPair::generate().unwrap()).unwrap();
        std::fs::write(folder.join(format!("{name}.pem")), issuer.pem()).unwrap();
        Self(issuer)
    }

    /// Saves `<file>.pem` and `<file>.key`.
    fn issue(&self, folder: &Path, file: &str, host: &str) {
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new([host.into()]).unwrap().signed_by(&key, &self.0).unwrap();
        std::fs::write(folder.join(format!("{file}.key")), key.serialize_pem()).unwrap();
        std::fs::write(folder.join(format!("{file}.pem")), certificate.pem()).unwrap();
    }
}

#[tokio::test]
async fn both_ports_speak_tls_and_take_a_renewed_certificate() {
    let files = "tls = { certificate_file = 'own.pem', private_key_file = 'own.key' }";
    let setup = Setup::sqlite().await.with("server", files).with("admin", files);
    let folder = setup.folder.path();
    let (first, second) = (Authority::new(folder, "first"), Authority::new(folder, "second"));
    first.issue(folder, "own", "127.0.0.1");
    let node = setup.spawn().await;
    let curl = async |trusted: &str, version: &str, port: &Port, path: &str| {
        let mut command = Command::new("curl");
        command.current_dir(folder).args([
            "--noproxy",
            "*",
            "-so/dev/null",
            "-w%{http_version} %{http_code}",
            "--cacert",
            trusted,
            version,
        ]);
        let output = tokio::task::spawn_blocking({
            command.arg(format!("https://{}{path}", port.address));
            move || command.output().unwrap()
        });
        String::from_utf8(output.await.unwrap().stdout).unwrap()
    };
    assert_eq!(curl("first.pem", "--http2", &node.proxy, "/public").await, "2 200");
    assert_eq!(curl("first.pem", "--http1.1", &node.proxy, "/me").await, "1.1 401");
    assert_eq!(curl("first.pem", "--http2", &node.side, "/healthz").await, "1.1 200");
    assert_eq!(header(&setup.echo.take_received()[0], "x-forwarded-proto"), Some("https"));
    assert_eq!(curl("second.pem", "--http2", &node.proxy, "/public").await, "0 000");

    second.issue(folder, "renewed", "127.0.0.1");
    let renew = |part: &str| {
        std::fs::rename(folder.join(format!("renewed.{part}")), folder.join(format!("own.{part}")))
            .unwrap()
    };
    renew("pem");
    node.process.line_with("does not go with the first certificate").await;
    assert_eq!(curl("first.pem", "--http2", &node.proxy, "/public").await, "2 200");
    renew("key");
    for (port, path) in [(&node.proxy, "/public"), (&node.side, "/healthz")] {
        eventually("the new one is served", async || {
            curl("second.pem", "--http2", port, path).await.ends_with("200").then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn a_handshake_takes_one_round_trip_in_the_group_that_the_client_leads_with() {
    use rustls::crypto::aws_lc_rs::kx_group::{SECP256R1, SECP384R1, X25519, X25519MLKEM768};
    use rustls::crypto::{CryptoProvider, aws_lc_rs};

    let files = "tls = { certificate_file = 'own.pem', private_key_file = 'own.key' }";
    let setup = Setup::sqlite().await.with("server", files).with("admin", files);
    let authority = Authority::new(setup.folder.path(), "ours");
    authority.issue(setup.folder.path(), "own", "127.0.0.1");
    let node = setup.spawn().await;
    for kx_groups in [
        vec![X25519MLKEM768, X25519, SECP384R1],
        vec![X25519, SECP256R1, SECP384R1],
        vec![SECP256R1, SECP384R1],
        vec![SECP384R1],
    ] {
        let expected = kx_groups[0].name();
        let mut roots = rustls::RootCertStore::empty();
        roots.add(authority.0.der().clone()).unwrap();
        let provider = CryptoProvider { kx_groups, ..aws_lc_rs::default_provider() };
        let config = rustls::ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        let client = tokio_rustls::TlsConnector::from(std::sync::Arc::new(config));
        for port in [&node.proxy, &node.side] {
            let stream = tokio::net::TcpStream::connect(&port.address).await.unwrap();
            let stream = client.connect("127.0.0.1".try_into().unwrap(), stream).await.unwrap();
            let session = stream.get_ref().1;
            assert_eq!(session.negotiated_key_exchange_group().unwrap().name(), expected);
            assert_eq!(session.handshake_kind(), Some(rustls::HandshakeKind::Full));
        }
    }
}

#[tokio::test]
async fn an_upstream_is_verified_and_shown_our_certificate() {
    let setup = Setup::sqlite().await;
    let folder = setup.folder.path().to_owned();
    let (authority, _) = (Authority::new(&folder, "ours"), Authority::new(&folder, "other"));
    authority.issue(&folder, "service", "service.example");
    authority.issue(&folder, "gateway", "gateway.example");
    let service = Process::spawn(tool("node", "tls-service.js", &[folder.to_str().unwrap()]));
    let url = service.line_with("https://").await;

    let (name, own) = (
        "server_name = 'service.example'",
        "certificate_file = 'gateway.pem', private_key_file = 'gateway.key'",
    );
    let cases = [
        ("http1", format!("ca_file = 'ours.pem', {name}, {own}"), Some("1.1")),
        ("http2", format!("ca_file = 'ours.pem', {name}, {own}"), Some("2.0")),
        ("http1", format!("ca_file = 'ours.pem', {name}"), None),
        ("http1", format!("ca_file = 'ours.pem', {own}"), None),
        ("http1", format!("ca_file = 'other.pem', {name}, {own}"), None),
        ("http1", format!("{name}, {own}"), None),
    ];
    let upstream = |(number, (protocol, tls, _)): (usize, &(&str, String, _))| {
        format!(
            "[upstreams.u{number}]\nservers = ['{url}']\nprotocol = '{protocol}'\ntls = {{ {tls} }}\n{}",
            open_route(&format!("/u{number}"), &format!("u{number}"))
        )
    };
    let gateway = setup
        .with("routes", &String::from_iter(cases.iter().enumerate().map(upstream)))
        .start()
        .await;
    for (number, (.., version)) in cases.iter().enumerate().flat_map(|it| [it; 2]) {
        let reply = gateway.node.proxy.call("POST", &format!("/u{number}")).body("sent").await;
        match version {
            Some(version) => assert_eq!(reply.text, format!("{version} DNS:gateway.example sent")),
            None => _ = reply.problem(502, "upstream_failed"),
        }
    }
    eventually("the service has logged", async || {
        (service.output().matches("served").count() >= 4).then_some(())
    })
    .await;
    assert_eq!(service.output().matches("served").count(), 4);
}
