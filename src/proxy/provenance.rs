//! Where a request came from. What it says of itself counts only from a trusted proxy.

use std::net::IpAddr;

use http::HeaderValue;
use http::header::HOST;
use pingora::http::RequestHeader;
use smol_str::SmolStr;
use url::Position;

use super::Proxy;
use super::headers::listed;
use crate::config::{Route, plain_host};
use crate::problem::new_request_id;
use crate::telemetry::Trace;

const MAX_REQUEST_ID_LENGTH: usize = 128;

pub struct Provenance {
    pub request_id: HeaderValue,
    pub client: IpAddr,
    pub forwarded_for: HeaderValue,
    pub proto: &'static str,
    /// As routes are matched by it: in lower case, with no port.
    pub asked_host: SmolStr,
    pub trace: Trace,
    sent_host: Option<HeaderValue>,
    /// From a trusted proxy, or `public_url`.
    vouched_host: Option<HeaderValue>,
}

impl Provenance {
    pub fn of(head: &RequestHeader, peer: IpAddr, proxy: &Proxy) -> Self {
        let (headers, server) = (&head.headers, &proxy.server);
        let is_trusted =
            |address: &IpAddr| server.trusted_proxies.iter().any(|net| net.contains(address));
        let via_proxy = is_trusted(&peer);
        let claimed =
            |name: &'static str| via_proxy.then(|| listed(headers, name)).into_iter().flatten();

        // From the right: each trusted hop vouches for the address before it, and for no more.
        let (mut client, mut forwarded_for) = (peer, peer.to_string());
        for hop in claimed("x-forwarded-for").rev() {
            let Some(address) = parse_hop(hop).filter(|_| is_trusted(&client)) else { break };
            (client, forwarded_for) = (address, format!("{address}, {forwarded_for}"));
        }
        let public_url = server.public_url.as_ref();
        let proto = claimed("x-forwarded-proto").next_back().or(public_url.map(|url| url.scheme()));
        let is_https =
            proto.map_or(server.tls.is_some(), |proto| proto.eq_ignore_ascii_case("https"));
        let value = |text: &str| HeaderValue::from_str(text).ok();
        let proxied_host = claimed("x-forwarded-host").next_back().and_then(value);
        let sent_host = proxied_host.clone().or_else(|| {
            head.uri.authority().map_or(headers.get(HOST).cloned(), |it| value(it.as_str()))
        });
        let given_id = claimed("x-request-id").next_back().filter(|id| is_request_id(id));
        let sample = proxy.tracer.as_ref().map_or(0.0, |it| it.sample);
        Self {
            request_id: given_id
                .and_then(value)
                .or_else(|| value(&new_request_id()))
                .unwrap_or(HeaderValue::from_static("")),
            client,
            forwarded_for: value(&forwarded_for).unwrap_or(HeaderValue::from_static("")),
            proto: if is_https { "https" } else { "http" },
            asked_host: sent_host
                .as_ref()
                .and_then(|it| it.to_str().ok())
                .map(plain_host)
                .unwrap_or_default(),
            trace: Trace::continuing(headers, sample),
            vouched_host: proxied_host
                .or_else(|| value(&public_url?[Position::BeforeHost..Position::AfterPort])),
            sent_host,
        }
    }

    pub fn request_id(&self) -> &str {
        self.request_id.to_str().unwrap_or_default()
    }

    /// The host that the caller used. On a route with `hosts`, it is one of those.
    pub fn host(&self, route: &Route) -> Option<&HeaderValue> {
        self.vouched_host.as_ref().filter(|_| route.hosts.is_empty()).or(self.sent_host.as_ref())
    }
}

/// Azure's gateways add the client's port.
fn parse_hop(hop: &str) -> Option<IpAddr> {
    let with_port = || hop.parse::<std::net::SocketAddr>().ok().map(|address| address.ip());
    hop.parse().ok().or_else(with_port).map(|address: IpAddr| address.to_canonical())
}

fn is_request_id(id: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
    (1..=MAX_REQUEST_ID_LENGTH).contains(&id.len()) && id.bytes().all(allowed)
}
