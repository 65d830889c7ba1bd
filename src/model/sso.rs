//! Single sign-on: who the identity provider says has logged in, and what their groups give them.

use super::{Role, Scope, address::Parsed, settings::OidcSettings};
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr, sync::Arc};
use url::{Host, Url};

/// Of the roles that somebody's groups give, the first here counts.
const STRONGEST_FIRST: [Role; 5] = [Role::Admin, Role::Operator, Role::Viewer, Role::Auditor, Role::Metrics];

/// Somebody whom the identity provider has vouched for.
#[derive(Debug, Clone, PartialEq)]
pub struct Identity {
    /// The provider's lasting id for them.
    pub subject: String,
    /// For people. It may change, and two may share it.
    pub name: String,
    pub groups: Groups,
}

/// What the provider has told of somebody's groups.
#[derive(Debug, Clone, PartialEq)]
pub enum Groups {
    Listed(Vec<String>),
    /// There is no such claim.
    Untold,
    /// The provider has left them out because there are too many, as Entra ID does.
    TooMany,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub role: Role,
    pub scope: Scope,
}

/// One `--oidc-role=GROUP:ROLE[:PARTNERS]`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct GroupRole {
    pub group: String,
    pub grant: Grant,
    /// Partners in another order could read differently, so it is shown as it was typed.
    written: String,
}

impl FromStr for GroupRole {
    type Err = String;

    /// Both groups and partners may have colons in their names, so the role is the last part that is one.
    fn from_str(written: &str) -> Parsed<GroupRole> {
        let parts: Vec<_> = written.split(':').collect();
        let last_role = parts.iter().enumerate().rev().find_map(|(at, part)| Some((at, Role::from_name(part)?)));
        let Some((at, role)) = last_role else {
            return Err("expected GROUP:ROLE[:PARTNERS], with admin, operator, viewer, auditor or metrics".to_owned());
        };

        let group = parts[..at].join(":");
        if group.is_empty() || group.contains(char::is_control) {
            return Err(format!("expected a group before the role, as in edi-team:{}", role.name()));
        }
        if group == "*" {
            return Err("* is no group; name one that everybody is in".to_owned());
        }

        let scope = match &parts[at + 1..] {
            [] => Scope::All,
            partners => partners.join(":").parse()?,
        };
        Ok(GroupRole { group, grant: Grant { role, scope }, written: written.to_owned() })
    }
}

impl fmt::Display for GroupRole {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.written)
    }
}

impl OidcSettings {
    /// The options without which there is no single sign-on.
    pub fn missing_options(&self) -> Vec<&'static str> {
        let options = [
            ("--oidc-issuer", self.issuer.is_some()),
            ("--oidc-client-id", self.client_id.is_some()),
            ("--oidc-role", !self.roles.is_empty()),
        ];
        options.into_iter().filter(|(_, is_given)| !is_given).map(|(option, _)| option).collect()
    }

    pub fn is_complete(&self) -> bool {
        self.missing_options().is_empty()
    }

    /// What a group gives. A later `--oidc-role` for a group replaces an earlier one.
    pub fn grant_of(&self, group: &str) -> Option<&Grant> {
        self.roles.iter().rfind(|mapping| mapping.group == group).map(|mapping| &mapping.grant)
    }

    /// The strongest role of these groups, for the partners of the groups that give that very role.
    pub fn grant_for(&self, groups: &[String]) -> Option<Grant> {
        let grants: Vec<_> = groups.iter().filter_map(|group| self.grant_of(group)).collect();
        let role = STRONGEST_FIRST.into_iter().find(|role| grants.iter().any(|grant| grant.role == *role))?;

        let of_role = grants.iter().filter(|grant| grant.role == role);
        let lists: Option<Vec<_>> = of_role.map(|grant| grant.scope.partners()).collect();
        let scope = match lists {
            Some(lists) => Scope::Partners(Arc::new(lists.into_iter().flatten().cloned().collect())),
            None => Scope::All,
        };
        Some(Grant { role, scope })
    }
}

/// Whether what travels to this URL is hidden from the network: it is https, or stays on this machine.
pub fn is_private_channel(url: &Url) -> bool {
    match (url.scheme(), url.host()) {
        ("https", _) => true,
        ("http", Some(Host::Domain(name))) => name == "localhost",
        ("http", Some(Host::Ipv4(address))) => address.is_loopback(),
        ("http", Some(Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    }
}

/// An issuer stays text, since tokens must name it letter for letter.
pub fn check_issuer(text: &str) -> Parsed<()> {
    let url = Url::parse(text).ok().filter(is_private_channel);
    let url = url.ok_or("expected an https URL, such as https://login.example.com/realms/acme")?;

    if url.path().contains("/.well-known/") {
        return Err("leave out /.well-known/openid-configuration".to_owned());
    }
    check_is_bare(&url)
}

/// The address at which a browser has the console, to which the provider sends it back.
pub fn console_url(text: &str) -> Parsed<Url> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or("expected the console's own address, such as https://edi.example.com/")?;

    check_is_bare(&url)?;
    if !url.path().ends_with('/') {
        return Err("expected the console's own address, which ends in /".to_owned());
    }
    Ok(url)
}

fn check_is_bare(url: &Url) -> Parsed<()> {
    let has_login = !url.username().is_empty() || url.password().is_some();
    if has_login || url.query().is_some() || url.fragment().is_some() {
        return Err("expected a URL without a login, a ? or a #".to_owned());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn mapped(lines: &[&str]) -> OidcSettings {
        OidcSettings { roles: lines.iter().map(|line| line.parse().unwrap()).collect(), ..OidcSettings::default() }
    }

    #[test]
    fn groups_and_partners_may_have_colons() {
        let read = |text: &str| text.parse().map(|GroupRole { group, grant, .. }| (group, grant.role, grant.scope));

        assert_eq!(read("/edi/app:admin:viewer"), Ok(("/edi/app:admin".to_owned(), Role::Viewer, Scope::All)));
        assert_eq!(read("urn:a:Admin:ZZ:1,B"), Ok(("urn:a".to_owned(), Role::Admin, "B,ZZ:1".parse().unwrap())));
        for wrong in ["", "admin", ":admin", "staff", "staff:boss", "staff:admin:", "staff:admin:*", "*:viewer"] {
            assert!(read(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_later_line_for_a_group_replaces_the_earlier() {
        assert_eq!(mapped(&["a:admin", "a:viewer"]).grant_for(&["a".to_owned()]).unwrap().role, Role::Viewer);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn whoever_is_in_several_groups_gets_for_each_partner_what_one_of_them_gives(
            lines in prop::collection::vec("[a-d]:(admin|operator|viewer|auditor|metrics)(:[A-C](,[A-C])?)?", 0..6),
            groups in prop::collection::vec("[a-e]", 0..4),
        ) {
            let settings = mapped(&Vec::from_iter(lines.iter().map(String::as_str)));
            let own: Vec<_> = groups.iter().filter_map(|group| settings.grant_of(group)).collect();
            let granted = settings.grant_for(&groups);
            prop_assert_eq!(granted.is_some(), !own.is_empty());

            if let Some(Grant { role, scope }) = granted {
                for partner in ["A", "B", "C", "D"] {
                    let is_given = own.iter().any(|grant| grant.role == role && grant.scope.has_partner(partner));
                    prop_assert_eq!(scope.has_partner(partner), is_given);
                }
            }
        }

        #[test]
        fn any_group_is_read_whole(group in "[a-z/é ](admin|viewer|[a-z:/=, ]){0,8}", partners in "(:ZZ:1,B)?") {
            let mapping: GroupRole = format!("{group}:auditor{partners}").parse().unwrap();
            prop_assert_eq!((mapping.group, mapping.grant.scope.is_confined()), (group, !partners.is_empty()));
        }
    }
}
