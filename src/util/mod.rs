//! Small tools that know nothing of Rowgate.

pub mod background;
pub mod clock;
pub mod encoding;
pub mod enums;
pub mod files;
pub mod json_diff;
pub mod rate_limiter;
pub mod text;
