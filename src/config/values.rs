//! The kinds of value that several sections of the configuration take.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use url::{Host, Url};
use uuid::Uuid;

use super::document::{Document, Place};

/// Replaces `${NAME}` by that environment variable; `$${` is a literal `${`.
pub fn expand_environment(text: &str) -> Result<String, String> {
    let mut expanded = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${"]);
            rest = after;
            continue;
        }
        let is_name = |name: &str| {
            !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_')
        };
        let Some((name, after)) = after.split_once('}').filter(|(name, _)| is_name(name)) else {
            return Err(
                "write an environment variable as ${NAME}, and a literal \"${\" as $${".into()
            );
        };
        let value = std::env::var(name)
            .map_err(|_| format!("the environment variable {name} is not set"))?;
        expanded.extend([before, &value]);
        rest = after;
    }
    Ok(expanded + rest)
}

/// A secret given in place under `key`, or in the file that `key_file` names.
pub fn secret(
    document: &Document,
    table: Place,
    key: &str,
    inline: Option<SecretString>,
    file: Option<String>,
) -> Option<SecretString> {
    let file_key = format!("{key}_file");
    let (key, read) = match (inline, file) {
        (None, None) => return None,
        (Some(_), Some(_)) => (key, Err(format!("give either this or `{file_key}`, not both"))),
        (Some(secret), None) => (key, Ok(secret)),
        (None, Some(file)) => {
            let path = document.folder().join(file);
            let text = crate::util::encoding::read_text(&path)
                .map_err(|fault| format!("{} {fault}", path.display()));
            (file_key.as_str(), text.map(|text| text.trim().into()))
        }
    };
    let filled = |secret: SecretString| match secret.expose_secret() {
        "" => Err("it is empty".to_owned()),
        _ => Ok(secret),
    };
    document.checked(table, key, read.and_then(filled))
}

/// Defines a value that is read from a string.
macro_rules! parsed {
    ($(#[$meta:meta])* $name:ident($inner:ty), $parse:expr) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(pub $inner);

        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                let parse: fn(&str) -> Result<$inner, String> = $parse;
                parse(text.trim()).map(Self)
            }
        }
    };
}

parsed!(Listen(SocketAddr), |text| {
    let address = text.replacen("localhost:", "127.0.0.1:", 1).parse();
    address.map_err(|_| format!("{text:?} is not an address and port, such as \"0.0.0.0:8080\""))
});

parsed!(Guid(Uuid), |text| {
    Uuid::try_parse(text).map_err(|_| format!("{text:?} is not a GUID"))
});

parsed!(Network(IpNet), |text| {
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    network.map_err(|_| format!("{text:?} is not an address or a network, such as \"10.0.0.0/8\""))
});

parsed!(
    /// A scheme, a host and perhaps a port.
    Origin(Url),
    |text| match web_url(text)? {
        url if url.path() == "/" => Ok(url),
        _ => Err("give only a scheme, a host and a port, with no path".into()),
    }
);

parsed!(
    /// Where keys come from or credentials go to.
    SecureUrl(Url),
    |text| require_secure(web_url(text)?)
);

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

pub fn require_secure(url: Url) -> Result<Url, String> {
    match url.scheme() {
        "https" => Ok(url),
        "http" if is_loopback(&url) => Ok(url),
        _ => Err("it must use https; plain http is allowed only on loopback".into()),
    }
}

pub fn web_url(text: &str) -> Result<Url, String> {
    // The text is not echoed, since a URL can hold a password.
    match Url::parse(text) {
        Ok(url) if !["http", "https"].contains(&url.scheme()) => {
            Err("it must start with http:// or https://".into())
        }
        Ok(url) if !url.username().is_empty() || url.password().is_some() => {
            Err("it must not hold a user name or password".into())
        }
        Ok(url) if url.query().is_some() || url.fragment().is_some() => {
            Err("it must not have a query or a fragment".into())
        }
        Ok(url) => Ok(url),
        Err(error) => Err(format!("it is not a URL such as \"https://api.example.com\" ({error})")),
    }
}

/// Seconds as a number, or text such as `"500ms"`, `"30s"`, `"5m"`, `"12h"` or `"7d"`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "serde_json::Value")]
pub struct ConfigDuration(pub Duration);

impl TryFrom<serde_json::Value> for ConfigDuration {
    type Error = String;

    fn try_from(value: serde_json::Value) -> Result<Self, String> {
        const LONGEST: Duration = Duration::from_secs(366 * 86_400);
        let text = value.as_str().map_or_else(|| format!("{value}s"), str::to_ascii_lowercase);
        let span = text.trim().parse::<jiff::Span>().ok();
        let signed =
            span.and_then(|it| it.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok());
        let duration =
            signed.and_then(|it| Duration::try_from(it).ok()).filter(|it| *it <= LONGEST);
        duration.map(Self).ok_or_else(|| {
            format!("{value} is not a duration of up to a year, such as \"30s\", \"5m\" or \"12h\"")
        })
    }
}

/// Bytes as a number, or text such as `"512KiB"` or `"4MiB"`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "serde_json::Value")]
pub struct Size(pub usize);

impl TryFrom<serde_json::Value> for Size {
    type Error = String;

    fn try_from(value: serde_json::Value) -> Result<Self, String> {
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_ascii_lowercase);
        let (digits, unit) =
            text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
        let units = [
            ("", 1),
            ("b", 1),
            ("kb", 1000),
            ("kib", 1 << 10),
            ("mb", 1_000_000),
            ("mib", 1 << 20),
            ("gib", 1 << 30),
        ];
        let factor =
            units.into_iter().find(|(name, _)| *name == unit.trim()).map(|(_, factor)| factor);
        let bytes = factor.and_then(|factor| digits.parse::<usize>().ok()?.checked_mul(factor));
        let size = bytes.filter(|bytes| (1..=1 << 30).contains(bytes)).map(Self);
        size.ok_or_else(|| {
            format!("{value} is not a size of up to 1 GiB, such as \"512KiB\" or \"4MiB\"")
        })
    }
}

/// A duration that must not be zero.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "ConfigDuration")]
pub struct Timeout(pub Duration);

impl TryFrom<ConfigDuration> for Timeout {
    type Error = &'static str;

    fn try_from(ConfigDuration(duration): ConfigDuration) -> Result<Self, Self::Error> {
        if duration.is_zero() { Err("it must be longer than zero") } else { Ok(Self(duration)) }
    }
}

impl Timeout {
    pub fn or_seconds(given: Option<Self>, default: u64) -> Duration {
        given.map_or(Duration::from_secs(default), |it| it.0)
    }
}

/// A section, or its defaults if the file leaves it out.
pub fn section<T: Default>(given: Option<toml::Spanned<T>>) -> (Place, T) {
    match given {
        Some(table) => (Place::of(&table), table.into_inner()),
        None => (Place::TOP, T::default()),
    }
}
