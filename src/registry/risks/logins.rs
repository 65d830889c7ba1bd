//! What is doubtful in the settings for single sign-on.

use crate::model::{settings::OidcSettings, sso::is_private_channel};

pub fn risks(oidc: &OidcSettings) -> Vec<String> {
    let mut risks = Vec::new();
    if !oidc.is_complete() && *oidc != OidcSettings::default() {
        risks.push(format!("single sign-on is off, since it lacks {}", oidc.missing_options().join(" and ")));
    }

    for (place, mapping) in oidc.roles.iter().enumerate() {
        if let Some(later) = oidc.roles[place + 1..].iter().rfind(|later| later.group == mapping.group) {
            risks.push(format!("--oidc-role={mapping} does not count, since --oidc-role={later} replaces it"));
        }
    }

    if oidc.redirect_url.as_ref().is_some_and(|url| !is_private_channel(url)) {
        risks.push("--oidc-redirect-url is not https, so logins travel in the clear".to_owned());
    }
    risks
}
