//! Asks Entra again about a login: once, however many requests and nodes are using it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use secrecy::ExposeSecret;

use super::sign_in::{SignIn, millis};
use crate::identity::entra::grant_error::GrantError;
use crate::identity::error::AuthError;
use crate::identity::token::verify::VerifiedToken;
use crate::policy::Millis;
use crate::store::{Login, Logins};
use crate::util::clock;

/// Longer than a refresh with a Graph lookup can take, so only a dead node's lease runs out.
const LEASE: Duration = Duration::from_secs(60);
const RETRY_AFTER: Duration = Duration::from_secs(5);
const WAIT_FOR_OTHER_NODE: Duration = Duration::from_secs(10);
const LOOK_AGAIN: Duration = Duration::from_millis(100);

impl SignIn {
    /// While Entra's last token for the login lasts, a refresh runs in the background. After that
    /// the request waits for one.
    pub(in crate::identity) async fn ensure_fresh(
        self: &Arc<Self>,
        login: &Arc<Login>,
        now: Millis,
    ) -> Result<(), AuthError> {
        let times = &login.times;
        let has_live_id_token = || now < times.id_token_expires_at.load(Relaxed);
        if has_live_id_token() && now < times.refresh_at.load(Relaxed) {
            return Ok(());
        }
        let turn = match login.refreshing.clone().try_lock_owned() {
            Ok(turn) => turn,
            Err(_) if has_live_id_token() => return Ok(()),
            Err(_) => login.refreshing.clone().lock_owned().await,
        };
        let this = self.clone();
        let own = login.clone();
        // In a task of its own, so that a caller who hangs up cannot lose the new refresh token.
        let refresh = tokio::spawn(async move {
            let _turn = turn;
            this.refresh_if_due(&own).await.inspect_err(|_| postpone(&own))
        });
        if has_live_id_token() {
            return Ok(());
        }
        refresh.await.unwrap_or(Ok(()))?;
        match self.store().login(&login.id).await? {
            None => Err(AuthError::LoginEnded),
            Some(_) if has_live_id_token() => Ok(()),
            Some(_) => Err(AuthError::EntraUnavailable),
        }
    }

    async fn refresh_if_due(&self, login: &Login) -> Result<(), AuthError> {
        let store = self.store();
        for _ in 0..WAIT_FOR_OTHER_NODE.div_duration_f32(LOOK_AGAIN) as u32 {
            let now = clock::now();
            if now < login.times.refresh_at.load(Relaxed) {
                break;
            }
            if let Some(sealed) = store.lease_refresh(&login.id, now + millis(LEASE)).await? {
                store.reread_login(login).await?;
                return self.refresh(login, sealed, now).await;
            }
            tokio::time::sleep(LOOK_AGAIN).await;
            if !store.reread_login(login).await? {
                return Err(AuthError::LoginEnded);
            }
        }
        Ok(())
    }

    async fn refresh(
        &self,
        login: &Login,
        sealed: Option<String>,
        now: Millis,
    ) -> Result<(), AuthError> {
        let Some(refresh_token) = sealed.and_then(|sealed| self.secret.open(&login.id, &sealed))
        else {
            // With no refresh token, a login lasts as long as its ID token.
            let until = login.times.id_token_expires_at.load(Relaxed);
            if now >= until {
                return self.end(login, "it has no refresh token").await;
            }
            login.times.refresh_at.store(until, Relaxed);
            return Ok(self.store().finish_refresh(login, None).await?);
        };
        let mut next_token = None;
        let renewed = async {
            let unsynced = self.unsynced.get(&login.id);
            let token = match unsynced.filter(|token| token.still_holds(now / 1000)) {
                Some(token) => token,
                None => self.redeem(login, &refresh_token, &mut next_token, now).await?,
            };
            self.provisioner.sync(&token).await.map(|()| token)
        };
        let result = match renewed.await {
            Ok(token) => {
                self.unsynced.invalidate(&login.id);
                self.record_token_expiry(login, &token, token.facts.issued_after);
                Ok(())
            }
            Err(error @ (AuthError::Grant(GrantError::Rejected(_)) | AuthError::Token(_))) => {
                return self.end(login, &error.to_string()).await;
            }
            // Signing in again shows the user, and the log, what Entra objects to.
            Err(error @ AuthError::Grant(GrantError::Misconfigured(_)))
                if now >= login.times.id_token_expires_at.load(Relaxed) =>
            {
                return self.end(login, &error.to_string()).await;
            }
            Err(error) => {
                tracing::warn!(%error, user = %login.user.object, "a login cannot be refreshed now");
                postpone(login);
                Err(error)
            }
        };
        self.store().finish_refresh(login, next_token).await?;
        result
    }

    /// Leaves the sealed refresh token that replaces this one in `next_token`, even after an error.
    async fn redeem(
        &self,
        login: &Login,
        refresh_token: &str,
        next_token: &mut Option<String>,
        now: Millis,
    ) -> Result<VerifiedToken, AuthError> {
        let tokens = self.client.refresh(refresh_token).await?;
        *next_token =
            tokens.refresh_token.and_then(|it| self.secret.seal(&login.id, it.expose_secret()));
        // Entra's refreshed ID tokens may or may not repeat the nonce.
        let (token, _) =
            self.verifier.verify_id(tokens.id_token.expose_secret(), None, now).await?;
        if token.facts.key != login.user {
            return Err(GrantError::Rejected("the new ID token is another user's".into()).into());
        }
        // By the time of a second try, the user may have shown a newer token.
        let mut kept = token.clone();
        Arc::make_mut(&mut kept.facts).is_fresh = false;
        self.unsynced.insert(login.id.clone(), kept);
        Ok(token)
    }

    async fn end(&self, login: &Login, cause: &str) -> Result<(), AuthError> {
        tracing::info!(user = %login.user.object, cause, "a login has ended");
        self.store().end_logins(Logins::One(&login.id)).await?;
        Err(AuthError::LoginEnded)
    }
}

fn postpone(login: &Login) {
    login.times.refresh_at.store(clock::now() + millis(RETRY_AFTER), Relaxed);
}
