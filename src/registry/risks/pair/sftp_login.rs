//! The mistakes in a partner's login at our SFTP server.

use super::{Risk, Warning};
use crate::{
    model::{Partner, PartnerId, Partnership, PartnershipId, settings::Key},
    registry::Config,
};

fn risk(at_console: impl Into<String>, field: &'static str, text: &str) -> Risk {
    Risk { at_console: at_console.into(), warning: Warning::at(field, text) }
}

fn partner_of<'a>(config: &'a Config, pair: &Partnership) -> Option<&'a Partner> {
    let partner = |names: &PartnershipId| config.partners().get(&PartnerId::receiver_of(names));
    partner(&pair.names).or_else(|| partner(&pair.names.reversed()))
}

pub(super) fn of_pair(config: &Config, pair: &Partnership) -> Vec<Risk> {
    let is_about_login = |key| pair.overrides.has(key);
    if ![Key::SftpUser, Key::SftpAuthorizedKeys, Key::SftpPassword].into_iter().any(is_about_login) {
        return Vec::new();
    }

    let own = pair.overrides.over_defaults().sftp;
    let Some(account) = partner_of(config, pair).and_then(|partner| config.sftp_account(&partner.id)) else {
        let text = "The SFTP key or password does nothing, since the partner has no SFTP user.";
        let is_idle = own.password.is_some() || !own.authorized_keys.is_empty();
        let at_console = "its SFTP key or password does nothing without --sftp-user";
        return Vec::from_iter(is_idle.then(|| risk(at_console, "receiving.sftp_user", text)));
    };

    let mut risks = Vec::new();
    if account.keys.is_empty() && account.password.is_none() {
        risks.push(risk(
            "its --sftp-user has no --sftp-authorized-key and no --sftp-password, so it cannot log in",
            "receiving.sftp_authorized_keys",
            "The SFTP user has no key and no password, so it cannot log in.",
        ));
    }
    if let Some(objection) = config.objection_to_sftp_user(&account.partner, &account.user) {
        risks.push(risk(
            format!("{objection}, so neither can log in"),
            "receiving.sftp_user",
            "Another partner has the same SFTP user, so neither can log in.",
        ));
    }
    if own.user.as_ref().is_some_and(|user| *user != account.user) {
        risks.push(risk(
            format!("the pair back has another --sftp-user, and only that one, {}, can log in", account.user),
            "receiving.sftp_user",
            "The configuration gives the partner two SFTP users, and only one can log in.",
        ));
    }
    if own.password.as_ref().is_some_and(|password| password.is_guessable()) {
        risks.push(risk(
            "its --sftp-password is short enough to guess; use 16 characters or more, or a key",
            "receiving.sftp_password",
            "The SFTP password is short enough to guess. Use 16 characters or more, or a key.",
        ));
    }
    if own.authorized_keys.iter().any(|key| key.file().is_some()) {
        risks.push(risk(
            "its --sftp-authorized-key names a file, which is not read here; give the key itself",
            "receiving.sftp_authorized_keys",
            "One of the SFTP keys is only the name of a file. Give the key itself.",
        ));
    }
    risks
}
