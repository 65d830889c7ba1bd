//! The rules for a login that is given field by field.

use crate::{
    base::fault::{Cause, Fault, Result},
    model::{
        Partnership,
        masking::is_masked_url,
        settings::{Assignment, Given, Key, Overrides, Setting, Settings},
    },
    registry::OAUTH_KEYS,
};

pub(super) fn wrong(field: &str, complaint: &str) -> Fault {
    Cause::BadParameter.because(format!("{field}: {complaint}")).with_field(field)
}

/// Refuses a masked value that stands for nothing, or for a secret that was given for another site.
pub(super) fn check_masked(given: &Given, known: Option<&Partnership>, has_moved: bool) -> Result<()> {
    let field = match given.key() {
        Key::User => "sending.user",
        Key::Password => "sending.password",
        Key::Headers => "sending.headers",
        Key::MimeHeaders => "sending.mime_headers",
        Key::SftpPassword => "receiving.sftp_password",
        _ => "receiving.logins",
    };
    let is_known = known.is_some_and(|known| known.overrides.iter().any(|own| given.stands_for(own)));

    if !given.is_masked() {
        Ok(())
    } else if has_moved && given.key().is_credential() {
        Err(wrong(field, "the stored secret does not follow the pair to another host; give it again, or remove it"))
    } else if !is_known {
        Err(wrong(field, "*** stands for a secret that the partner does not have; give the secret itself"))
    } else {
        Ok(())
    }
}

/// The whole OAuth client after these changes to it. Nothing if it stays as it is.
pub(super) fn oauth_client(changes: &Overrides, in_force: &Settings) -> Result<Vec<Assignment>> {
    let is_news = |given: &Given| match in_force.get(given.key()) {
        Some(known) => !given.stands_for(&known.into()),
        None => given.setting().is_some(),
    };
    if !changes.iter().any(is_news) {
        return Ok(Vec::new());
    }

    let wanted = in_force.with(changes);
    let has_fresh_secret =
        changes.of(Key::OauthClientSecret).any(|given| given.setting().is_some() && !given.is_masked());
    let Some(url) = &wanted.login.oauth_url else {
        if in_force.login.oauth_url.is_none() {
            return Err(wrong("sending.oauth_url", "OAuth needs the token URL"));
        }
        return Ok(OAUTH_KEYS.map(Assignment::Reset).to_vec());
    };

    let is_stored_url = !changes.has(Key::OauthUrl) && url.password().is_some();
    if is_masked_url(url) || is_stored_url {
        return Err(wrong("sending.oauth_url", "give it again with its password"));
    }
    if wanted.login.oauth_client_id.is_none() {
        return Err(wrong("sending.oauth_client_id", "OAuth needs the client's ID"));
    }
    if !has_fresh_secret {
        let complaint = "the secret is needed whenever the token URL, the client or the scope is new";
        return Err(wrong("sending.oauth_client_secret", complaint));
    }
    Ok(OAUTH_KEYS.map(|key| wanted.get(key).map_or(Assignment::Reset(key), Assignment::Set)).to_vec())
}

/// Basic authentication has no room for a colon in the name, so whatever follows one was meant as the password.
pub(super) fn check_user(given: &Given) -> Result<()> {
    match given.setting() {
        Some(Setting::User(user)) if user.contains(':') && !given.is_masked() => {
            Err(wrong("sending.user", "a user's name has no colon; the password has a field of its own"))
        }
        _ => Ok(()),
    }
}
