//! Browser logins, from the redirect to Entra to their end.

pub mod cookies;
pub mod pending;
pub mod refresh;
pub mod sign_in;
