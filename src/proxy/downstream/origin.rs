//! Where a request came from. What it says of itself counts only from a trusted proxy.

use std::net::IpAddr;

use http::HeaderValue;
use http::header::HOST;
use pingora::http::RequestHeader;
use smol_str::SmolStr;
use url::Position;

use crate::config::{ServerConfig, plain_host};
use crate::proxy::Proxy;
use crate::proxy::routing::RoutingTable;
use crate::proxy::upstream::headers::listed;
use crate::telemetry::TraceContext;
use crate::web::client_address::{is_trusted, vouched_hops};
use crate::web::problem::new_request_id;

const MAX_REQUEST_ID_LENGTH: usize = 128;

/// The other end of a connection.
pub struct Peer {
    address: IpAddr,
    text: HeaderValue,
    is_trusted: bool,
}

pub struct RequestOrigin {
    pub request_id: HeaderValue,
    pub client: IpAddr,
    pub forwarded_for: HeaderValue,
    pub proto: &'static str,
    /// As routes are matched by it: in lower case, with no port.
    pub asked_host: SmolStr,
    /// The public host and port. That of `public_url` replaces a name that no route lists, unless a
    /// trusted proxy vouches for it.
    pub host: Option<HeaderValue>,
    pub trace: TraceContext,
}

impl Peer {
    pub fn new(address: IpAddr, server: &ServerConfig) -> Self {
        let address = address.to_canonical();
        Self {
            address,
            text: text_value(address.to_string()),
            is_trusted: is_trusted(&address, &server.trusted_proxies),
        }
    }
}

impl RequestOrigin {
    pub fn of(head: &RequestHeader, peer: &Peer, proxy: &Proxy, table: &RoutingTable) -> Self {
        let headers = &head.headers;
        let server = &proxy.server;
        let last_claimed =
            |name: &'static str| peer.is_trusted.then(|| listed(headers, name))?.next_back();

        let mut client = peer.address;
        let mut forwarded_for = peer.text.clone();
        if peer.is_trusted {
            for hop in vouched_hops(peer.address, headers, &server.trusted_proxies) {
                let later = forwarded_for.to_str().unwrap_or_default();
                (client, forwarded_for) = (hop, text_value(format!("{hop}, {later}")));
            }
        }
        let public_url = server.public_url.as_ref();
        let proto = last_claimed("x-forwarded-proto").or(public_url.map(|url| url.scheme()));
        let is_https =
            proto.map_or(server.tls.is_some(), |proto| proto.eq_ignore_ascii_case("https"));
        let value = |text: &str| HeaderValue::from_str(text).ok();
        let proxied_host = last_claimed("x-forwarded-host").and_then(value);
        let is_proxied = proxied_host.is_some();
        let sent_host = proxied_host.or_else(|| match head.uri.authority() {
            Some(authority) => value(authority.as_str()),
            None => headers.get(HOST).cloned(),
        });
        let asked_host = sent_host.as_ref().and_then(|host| host.to_str().ok());
        let asked_host = asked_host.map(plain_host).unwrap_or_default();
        let host = match public_url {
            Some(url) if !is_proxied && !table.lists_host(&asked_host) => {
                value(&url[Position::BeforeHost..Position::AfterPort])
            }
            _ => sent_host,
        };
        let given_id = last_claimed("x-request-id").filter(|id| is_request_id(id));
        let sample = proxy.tracer.as_ref().map(|it| it.sample);
        Self {
            request_id: text_value(given_id.map_or_else(new_request_id, Into::into)),
            client,
            forwarded_for,
            proto: if is_https { "https" } else { "http" },
            asked_host,
            host,
            trace: TraceContext::of(headers, sample),
        }
    }

    pub fn request_id(&self) -> &str {
        self.request_id.to_str().unwrap_or_default()
    }
}

/// For text that is printable ASCII.
fn text_value(text: String) -> HeaderValue {
    text.try_into().unwrap_or(const { HeaderValue::from_static("") })
}

fn is_request_id(id: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
    (1..=MAX_REQUEST_ID_LENGTH).contains(&id.len()) && id.bytes().all(allowed)
}
