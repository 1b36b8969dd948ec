//! Rowgate's parsers, built from their own source files without the rest of the program, and what
//! must hold for any input to them.
#![allow(dead_code, unused_imports, reason = "each module is used only in part")]

#[path = "../../src/proxy/fast_path/mod.rs"]
mod fast_path;
#[path = "../../src/policy/mod.rs"]
mod policy;
#[path = "../../src/rewrite/mod.rs"]
mod rewrite;

#[path = "../../src/util"]
mod util {
    pub mod clock;
    pub mod enums;
    pub mod text;
}

#[path = "../../src/scim"]
mod scim {
    pub mod document;
    pub mod filter;
    pub mod patch;
    pub mod schema;

    /// In place of the real one, which is also an HTTP reply.
    #[derive(Debug)]
    pub struct ScimError;

    impl ScimError {
        pub fn bad(_: &str, _: impl Into<String>) -> Self {
            Self
        }

        pub fn of_kind(self, _: &str) -> Self {
            self
        }
    }
}

mod caller;
mod checks;
mod framing;

pub use checks::*;
pub use framing::fast_path;
