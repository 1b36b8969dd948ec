//! The paths that Rowgate answers itself, on both ports.

use std::sync::Arc;

use http::header::{ALLOW, CACHE_CONTROL};
use http::{HeaderValue, Method, Response, StatusCode};
use serde_json::json;

use super::{Notice, Visit, redirect_to};
use crate::identity::{AuthError, Caller, Pending, Redirect, SignIn, Site, first_line};
use crate::rewrite::Query;
use crate::store::Logins;
use crate::util::clock;
use crate::web::problem::{Problem, own_response};

type Answer = Result<Response<String>, Problem>;

#[derive(Clone, Copy)]
pub enum Endpoint {
    Start,
    Callback,
    SignOut,
    SignedOut,
    FrontChannelLogout,
    UserInfo,
    Jwks,
}

impl Endpoint {
    /// The endpoint at this path, with its name for logs and metrics.
    pub fn at(path: &str) -> Option<(Self, &'static str)> {
        const ALL: [(Endpoint, &str); 7] = [
            (Endpoint::Start, "/oauth2/start"),
            (Endpoint::Callback, "/oauth2/callback"),
            (Endpoint::SignOut, "/oauth2/sign_out"),
            (Endpoint::SignedOut, "/oauth2/signed_out"),
            (Endpoint::FrontChannelLogout, "/oauth2/frontchannel_logout"),
            (Endpoint::UserInfo, "/oauth2/userinfo"),
            (Endpoint::Jwks, "/.well-known/rowgate/jwks.json"),
        ];
        ALL.into_iter().find(|(_, own)| *own == path)
    }

    /// Leaves whom it authenticated in `caller`, for the logs.
    pub async fn serve(self, visit: &Visit<'_>, caller: &mut Option<Caller>) -> Answer {
        let (methods, takes_post) = match self {
            Self::SignOut => ("GET, HEAD, POST", true),
            _ => ("GET, HEAD", false),
        };
        if !([Method::GET, Method::HEAD].contains(visit.method)
            || takes_post && visit.method == Method::POST)
        {
            let problem = Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "method_not_allowed",
                format!("This path takes {methods}."),
            );
            return Err(problem.with_header(ALLOW, methods));
        }
        let query = Query::parse(visit.uri.query().unwrap_or_default())?;
        match self {
            Self::Jwks => jwks(visit),
            Self::UserInfo => {
                user_info(caller.insert(visit.authenticate().await?), query.single("tenant")?)
            }
            Self::Start => {
                let (sign_in, site) = enabled(visit)?;
                Ok(redirect_to(sign_in.begin(
                    site,
                    visit.headers,
                    query.single("rd")?.unwrap_or("/"),
                )?))
            }
            Self::Callback => callback(visit, &query).await,
            Self::SignOut => sign_out(visit, query.single("rd")?).await,
            Self::SignedOut => signed_out(visit, query.single("state")?),
            Self::FrontChannelLogout => front_channel_logout(visit, query.single("sid")?).await,
        }
    }
}

fn enabled<'v>(visit: &Visit<'v>) -> Result<(&'v Arc<SignIn>, &'v Site), Problem> {
    visit.node.identity.sign_in.as_ref().zip(visit.site).ok_or_else(|| {
        Problem::not_found(
            "Sign-in is off on this port: it needs a client credential and an https public_url.",
        )
    })
}

fn jwks(visit: &Visit) -> Answer {
    let asserter = visit.node.asserter.as_ref();
    let keys = asserter.map_or_else(|| json!({ "keys": [] }), |it| it.jwks(clock::now() / 1000));
    let mut response = own_response(StatusCode::OK, "application/json", keys.to_string());
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("public, max-age=300"));
    Ok(response)
}

fn user_info(Caller { user, policy, .. }: &Caller, tenant: Option<&str>) -> Answer {
    policy.admit(user, None)?;
    let access = policy.access(user);
    let tenants = policy
        .tenants
        .keys()
        .filter(|id| access.tenants().any(|given_in| crate::policy::is_within(id, given_in)));
    let identity = json!({
        "id": user.key.object,
        "directory": user.key.directory,
        "kind": user.kind,
        "name": user.name,
        "email": user.address(),
        "username": user.username,
        "attributes": user.attributes,
        "tenants": tenants.collect::<Vec<_>>(),
        "tenantId": tenant,
    });
    #[derive(serde::Serialize)]
    struct Both<A, B> {
        #[serde(flatten)]
        identity: A,
        #[serde(flatten)]
        overview: B,
    }
    let overview = tenant.map(|tenant| policy.overview(user, tenant, clock::now())).transpose()?;
    Ok(own_response(
        StatusCode::OK,
        "application/json",
        json!(Both { identity, overview }).to_string(),
    ))
}

async fn callback(visit: &Visit<'_>, query: &Query) -> Answer {
    let (sign_in, site) = enabled(visit)?;
    let state = query.single("state")?.ok_or(AuthError::UnknownSignIn)?;
    // First, so that a made-up link cannot put its own words on our page.
    let pending = sign_in.take_pending(site, visit.headers, state)?;
    let Some(code) = query.single("code")? else {
        let said =
            query.single("error_description")?.or(query.single("error")?).unwrap_or("no reason");
        let detail = format!("Entra did not sign you in: {}", first_line(said));
        return Err(Problem::new(StatusCode::FORBIDDEN, "sign_in_failed", detail));
    };
    let mut redirect = sign_in.finish(site, visit.headers, pending, code).await?;
    redirect.cookies.extend(Pending::forget(site, visit.headers, state));
    Ok(redirect_to(redirect))
}

async fn sign_out(visit: &Visit<'_>, return_to: Option<&str>) -> Answer {
    let (sign_in, site) = enabled(visit)?;
    let return_to = return_to.map(|asked| sign_in.return_address(site, asked)).transpose()?;
    let names_its_source =
        visit.headers.contains_key("sec-fetch-site") || visit.headers.contains_key("origin");
    // Another site may send people here, but may not sign them out unasked.
    if names_its_source && site.require_same_origin(visit.headers).is_err() {
        let own = visit.uri.path_and_query().map_or("/oauth2/sign_out", |target| target.as_str());
        return Ok(Notice::new("Sign out?", "Another site asks to sign you out.")
            .with_button("Sign out", own)
            .into_response());
    }
    Ok(redirect_to(sign_in.sign_out(site, visit.headers, return_to.as_deref()).await?))
}

/// Entra sends the browser here, the one registered address, with the return address as `state`.
fn signed_out(visit: &Visit, return_to: Option<&str>) -> Answer {
    let (sign_in, site) = enabled(visit)?;
    Ok(match return_to.and_then(|asked| sign_in.return_address(site, asked).ok()) {
        Some(to) => redirect_to(Redirect { to, cookies: Vec::new() }),
        None => Notice::new("You are signed out", "You can close this window.")
            .with_link("Sign in again", "/oauth2/start")
            .into_response(),
    })
}

/// Entra loads this in a frame, with no `iss` and usually no cookie.
async fn front_channel_logout(visit: &Visit<'_>, session: Option<&str>) -> Answer {
    enabled(visit)?;
    if let Some(session) = session.filter(|id| !id.contains(char::is_control)) {
        visit.node.store.end_logins(Logins::OfEntraSession(session)).await?;
    }
    Ok(own_response(StatusCode::OK, "text/html; charset=utf-8", String::new()))
}
