//! An upstream's servers, the connections to them, and one call on a connection.

mod call;
mod endpoint;
mod own_call;
mod pool;
mod upkeep;

pub use call::{Call, Event};
pub use endpoint::Endpoint;
pub use pool::Pool;
pub use upkeep::try_connect;
