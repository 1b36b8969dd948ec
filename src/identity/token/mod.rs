//! Verifies Entra's tokens, and keeps users up to date with what they say.

pub mod claims;
pub mod provision;
pub mod verify;
