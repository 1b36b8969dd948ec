//! The proxy port: match a route, decide, and forward only what was decided on.

mod accounts;
mod body;
mod client;
mod cors;
mod decompress;
mod digit_token;
mod direct;
mod enforce;
mod errors;
mod exchange;
mod export;
mod fields;
mod forward;
mod handle;
mod headers;
mod incoming;
mod listener;
mod oversize;
mod provenance;
mod rehearsal;
mod reply;
mod report;
mod router;
mod ruling;
mod table;
mod upstream;
mod vigil;

pub use handle::Proxy;
pub use listener::{Workers, serve};
pub use rehearsal::Forwarded;
pub use ruling::{Asked, Rulings};
pub use table::Routing;
pub use upstream::try_connect;
