//! DIGIT's services verify no token. They trust the body's `RequestInfo.userInfo`.

use std::collections::{BTreeMap, BTreeSet};

use super::json::Json;
use super::{Pointer, Rewrite};
use crate::policy::{Id, Permit, UserKind};

/// Rowgate's roles to DIGIT's role codes. A role that is not listed keeps its id.
pub type RoleCodes = BTreeMap<Id, BTreeSet<Id>>;

/// A body's `RequestInfo.authToken`.
pub fn auth_token(body: &[u8]) -> Option<String> {
    let body = Json::parse(body).ok()?;
    let token = Pointer::to(&["RequestInfo", "authToken"]).find_one(&body).ok()??.as_scalar()?;
    (!token.is_empty()).then(|| token.into())
}

/// Replaces whatever the client claimed by the verified caller, or by nobody.
pub fn set_identity(body: &mut Json, permit: &Permit, role_codes: &RoleCodes) -> Rewrite {
    *Pointer::to(&["RequestInfo", "authToken"]).place(body)? = Json::Null;
    *Pointer::to(&["RequestInfo", "userInfo"]).place(body)? =
        permit.user().map_or(Json::Null, |user| {
            let optional = |text: Option<&str>| text.map_or(Json::Null, Json::text);
            let tenant = optional(permit.tenant().map(Id::as_str));
            let codes_of =
                |role| role_codes.get(role).map_or(vec![role], |codes| codes.iter().collect());
            let codes: BTreeSet<&Id> = permit.roles().iter().flat_map(codes_of).collect();
            let role = |code: &Id| {
                Json::object([
                    ("code", Json::text(code)),
                    ("name", Json::text(code)),
                    ("tenantId", tenant.clone()),
                ])
            };
            Json::object([
                ("uuid", Json::text(&user.key.object.to_string())),
                ("userName", optional(user.username.as_deref())),
                ("name", optional(user.name.as_deref())),
                ("emailId", optional(user.address())),
                (
                    "type",
                    Json::text(if user.kind == UserKind::Application {
                        "SYSTEM"
                    } else {
                        "EMPLOYEE"
                    }),
                ),
                ("roles", Json::List(codes.into_iter().map(role).collect())),
                ("tenantId", tenant),
            ])
        });
    Ok(())
}

/// DIGIT searches an undotted tenant as a bare prefix, so `ke` also finds `kenya.nairobi`.
pub fn is_matched_by_prefix(tenant: &str) -> bool {
    !tenant.contains('.')
}
