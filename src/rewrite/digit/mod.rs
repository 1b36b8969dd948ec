//! DIGIT's services verify no token. They trust the body's `RequestInfo.userInfo`.

mod account;

use std::collections::{BTreeMap, BTreeSet};

pub use super::via::digit_analytics::AnalyticsRule;
pub use account::{Account, AccountMatching, AccountQuery, AccountType, NoAccount};

use super::request::json::Json;
use super::{Pointer, RewriteError, RewriteResult};
use crate::policy::{Id, Permit, User, UserKind};

/// In a route's rules for citizens, the dimension whose one value is the caller's `uuid`.
pub const ACCOUNT_DIMENSION: &str = "account";
const CITIZEN_CODE: &str = "CITIZEN";

/// Rowgate's roles to DIGIT's role codes. A role that is not listed keeps its id.
pub type RoleCodes = BTreeMap<Id, BTreeSet<Id>>;

/// A body's `RequestInfo.authToken`.
pub fn auth_token(body: &[u8]) -> Option<String> {
    let body = Json::parse(body).ok()?;
    let token = Pointer::to(&["RequestInfo", "authToken"]).find_one(&body).ok()??.as_scalar()?;
    (!token.is_empty()).then(|| token.into())
}

/// Replaces whatever the client claimed.
pub fn set_identity(body: &mut Json, user_info: Json) -> RewriteResult {
    *Pointer::to(&["RequestInfo", "authToken"]).place(body)? = Json::Null;
    *Pointer::to(&["RequestInfo", "userInfo"]).place(body)? = user_info;
    Ok(())
}

/// PGR copies this field to the complainant's account. Where citizens are found by their address,
/// that would let a caller take over another's account, or lock them out of it.
pub fn refuse_new_email(body: &Json, own: Option<&Account>) -> RewriteResult {
    let pointer = Pointer::to(&["service", "extendedAttributes", "email"]);
    let Some(given) = pointer.find_one(body)? else { return Ok(()) };
    let as_citizen = own.filter(|account| account.account_type == AccountType::Citizen);
    if as_citizen
        .and_then(|account| account.email_id.as_deref())
        .is_some_and(|own| given.as_scalar() == Some(own))
    {
        return Ok(());
    }
    Err(RewriteError::Body(format!(
        "Leave out {pointer}. It would change the address by which a citizen's account is found. \
         An administrator can allow it by setting citizen_attribute in [digit]."
    )))
}

/// Whether someone with these roles acts as a citizen. Staff who are citizens too choose, as
/// DIGIT's UI does, by the `type` that they claim; either way they get only what is theirs.
pub fn acts_as_citizen(roles: &BTreeSet<Id>, role_codes: &RoleCodes, body: Option<&Json>) -> bool {
    let claims_it = || {
        let pointer = Pointer::to(&["RequestInfo", "userInfo", "type"]);
        body.and_then(|body| pointer.find_one(body).ok()??.as_scalar()) == Some(CITIZEN_CODE)
    };
    let citizen_roles = roles.iter().filter(|role| is_citizen_role(role, role_codes)).count();
    citizen_roles > 0 && (citizen_roles == roles.len() || claims_it())
}

/// The `userInfo` of the caller's account, with the roles that Rowgate gives them. PGR tells
/// citizens from staff by their role codes, so the two are never mixed.
pub fn account_info(account: &Account, permit: &Permit, role_codes: &RoleCodes) -> Json {
    let roles = if account.account_type == AccountType::Citizen {
        role_list([CITIZEN_CODE].into(), permit)
    } else {
        let held = permit.roles().iter().filter(|role| !is_citizen_role(role, role_codes));
        role_list(held.flat_map(|role| codes_of(role, role_codes)).collect(), permit)
    };
    Json::object([
        ("id", Json::Bare(account.id.to_string().into())),
        ("uuid", Json::text(&account.uuid)),
        ("userName", Json::text(&account.user_name)),
        ("name", optional(account.name.as_deref())),
        ("emailId", optional(account.email_id.as_deref())),
        ("type", Json::text(account.account_type.as_str())),
        ("roles", roles),
        ("tenantId", Json::text(&account.tenant_id)),
    ])
}

/// The `userInfo` of a configuration without `[digit]`: the caller as Entra knows them.
pub fn entra_info(user: &User, permit: &Permit, role_codes: &RoleCodes) -> Json {
    let codes = permit.roles().iter().flat_map(|role| codes_of(role, role_codes));
    let is_application = user.kind == UserKind::Application;
    let account_type = if is_application { AccountType::System } else { AccountType::Employee };
    Json::object([
        ("uuid", Json::text(&user.key.object.to_string())),
        ("userName", optional(user.username.as_deref())),
        ("name", optional(user.name.as_deref())),
        ("emailId", optional(user.address())),
        ("type", Json::text(account_type.as_str())),
        ("roles", role_list(codes.collect(), permit)),
        ("tenantId", optional(permit.tenant().map(Id::as_str))),
    ])
}

/// DIGIT searches an undotted tenant as a bare prefix, so `ke` also finds `kenya.nairobi`.
pub fn is_matched_by_prefix(tenant: &str) -> bool {
    !tenant.contains('.')
}

fn codes_of<'r>(role: &'r Id, role_codes: &'r RoleCodes) -> Vec<&'r str> {
    match role_codes.get(role) {
        Some(codes) => codes.iter().map(Id::as_str).collect(),
        None => vec![role],
    }
}

fn is_citizen_role(role: &Id, role_codes: &RoleCodes) -> bool {
    codes_of(role, role_codes).contains(&CITIZEN_CODE)
}

fn role_list(codes: BTreeSet<&str>, permit: &Permit) -> Json {
    let tenant = optional(permit.tenant().map(Id::as_str));
    let role = |code| {
        Json::object([
            ("code", Json::text(code)),
            ("name", Json::text(code)),
            ("tenantId", tenant.clone()),
        ])
    };
    Json::List(codes.into_iter().map(role).collect())
}

fn optional(text: Option<&str>) -> Json {
    text.map_or(Json::Null, Json::text)
}
