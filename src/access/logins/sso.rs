//! Logins of those whom the identity provider has vouched for. They have no row among the users.

use super::{
    Denial, Logins, NewLogin,
    sessions::{Holder, sso_basis},
    throttle::{Suspect, Try},
};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log, text,
    },
    model::{
        settings::{OidcSettings, Settings},
        sso::{Groups, Identity},
    },
};
use std::net::IpAddr;

const LONGEST_NAME: usize = 200;
const LONGEST_LIST_OF_GROUPS: usize = 1000;

/// A callback that the throttle has let through, so that the provider may be asked about it.
pub struct SsoAttempt {
    counted: Try,
    address: IpAddr,
}

/// No local user's name has a colon, so neither can be taken for the other.
fn marked(name: &str) -> String {
    format!("sso:{}", text::printable(name))
}

/// Those of somebody's groups that give a role.
fn mapped_groups(groups: &Groups, oidc: &OidcSettings) -> Vec<String> {
    let Groups::Listed(groups) = groups else { return Vec::new() };
    groups.iter().filter(|group| oidc.grant_of(group).is_some()).cloned().collect()
}

/// Why somebody gets no role: what they are told, and what the operator needs to know.
fn without_role(groups: &Groups, claim: &str) -> (&'static str, String) {
    match groups {
        Groups::Listed(groups) => (
            "you are in no group that may use this console; ask its administrator",
            format!(
                "no --oidc-role names one of the groups [{}]",
                text::clip(&groups.join(", "), LONGEST_LIST_OF_GROUPS)
            ),
        ),
        Groups::Untold => (
            "you are in no group that may use this console, or the identity provider has not sent your groups; ask \
            the console's administrator",
            format!(
                "neither the ID token nor userinfo has the claim {claim}; see --oidc-groups-claim and --oidc-scopes"
            ),
        ),
        Groups::TooMany => (
            "you are in more groups than the identity provider sends; ask the console's administrator",
            "the provider has left out the groups, as there are too many; have it send only those of this \
            application, or use app roles"
                .to_owned(),
        ),
    }
}

impl Logins {
    pub fn attempt_sso(&self, address: IpAddr) -> Result<SsoAttempt, Denial> {
        Ok(SsoAttempt { counted: self.count_try(vec![Suspect::Callbacks(address)])?, address })
    }

    /// `vouched` is what has come of asking the provider.
    pub fn finish_sso(
        &self,
        attempt: SsoAttempt,
        vouched: Result<Identity>,
        settings: &Settings,
    ) -> Result<NewLogin, Denial> {
        let Identity { subject, name, groups: told } = vouched.map_err(|fault| self.not_vouched(&attempt, fault))?;
        let SsoAttempt { counted, address } = attempt;
        let name = marked(text::clip(&name, LONGEST_NAME));

        let groups = mapped_groups(&told, &settings.oidc);
        let Some(grant) = settings.oidc.grant_for(&groups) else {
            let (advice, why) = without_role(&told, &settings.oidc.groups_claim);
            self.report.failed(Some(&name), address, &why, &counted);
            return Err(Cause::Forbidden.because(advice).into());
        };
        let deed = format!(
            "log in by single sign-on as {} for {} (subject {subject}, in {})",
            grant.role.name(),
            grant.scope,
            groups.join(", ")
        );

        let basis = sso_basis(&settings.oidc, &grant);
        let holder = Holder { account: marked(&subject), name, groups: Some(groups), basis };
        let opening = self.sessions.prepare(settings)?;
        let to_store = opening.clone();
        let stored = self.store.ledger.write_login(move |db| {
            counted.forgive(db)?;
            to_store.store(db, holder)
        })?;

        let login = self.sessions.opened(opening, stored, grant, address);
        self.report.done(&login.visitor.user, &deed);
        Ok(login)
    }

    fn not_vouched(&self, attempt: &SsoAttempt, fault: Fault) -> Fault {
        // A provider that is away is not the visitor's fault, and must not lock their address out.
        if fault.cause.is_local() {
            let counted = attempt.counted.clone();
            if let Err(trouble) = self.store.ledger.write_login(move |db| counted.forgive(db)) {
                log::debug!("WEBS", log::AGENT, "a single sign-on stays counted as failed: {trouble}");
            }
        } else {
            self.report.failed(None, attempt.address, &format!("single sign-on: {}", fault.text), &attempt.counted);
        }
        fault
    }
}
