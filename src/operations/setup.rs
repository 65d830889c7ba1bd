//! `setup`: the first name, key and URL of an agent whose configuration gives none.
//!
//! It only ever adds what is missing, so that a web user can neither replace a key of ours nor overrule the file.

use super::{Call, PartnerChanges};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        text,
    },
    keys,
    model::{Party, Provenance, settings::Key},
    protocol::x509::{Identity, Subject},
    registry::Config,
};
use jiff::Timestamp;
use serde::Serialize;
use url::Url;
use utoipa::ToSchema;

const KEY_BITS: u32 = 3072;
const LONGEST_COMMON_NAME: usize = 64;

pub struct SetUp {
    /// It gets a new key, for all partners.
    pub name: Option<Party>,
    pub url: Option<Url>,
}

#[derive(Serialize, ToSchema)]
pub struct SetUpDone {
    /// The SHA-256 of the new certificate, if one was made.
    pub fingerprint: Option<String>,
}

/// What `setup` can still give.
pub struct SetupNeeds {
    pub may_make_key: bool,
    pub may_set_url: bool,
}

impl SetupNeeds {
    pub fn of(config: &Config) -> SetupNeeds {
        SetupNeeds {
            may_make_key: config.keys.iter().all(|(.., key)| key.private.is_none()),
            may_set_url: config.overrides.of(Key::PublicUrl).all(|given| given.provenance == Provenance::Web),
        }
    }
}

impl SetUp {
    pub(super) fn words(&self) -> String {
        let name = self.name.as_ref().map_or("*".to_owned(), Party::to_string);
        let url = self.url.as_ref().map_or("*".to_owned(), crate::model::address::show_url);
        format!("setup {name} {url}")
    }

    fn check(&self, config: &Config) -> Result<()> {
        let needs = SetupNeeds::of(config);
        let is_partners = |name: &Party| config.partners().iter().any(|partner| partner.id.name == *name);

        match (&self.name, &self.url) {
            (None, None) => Err(refusal("name", "give our AS2 name, our URL or both")),
            (Some(_), _) if !needs.may_make_key => Err(refusal("name", "the agent has a key already")),
            (Some(name), _) if is_partners(name) => Err(refusal("name", "that is a partner's name; give our own")),
            (_, Some(_)) if !needs.may_set_url => Err(refusal("url", "the configuration gives our URL already")),
            (_, Some(url)) if !url.username().is_empty() => {
                Err(refusal("url", "all partners see our URL, so it cannot have a login"))
            }
            _ => Ok(()),
        }
    }
}

fn refusal(field: &str, complaint: &str) -> Fault {
    Cause::BadParameter.because(complaint).with_field(field)
}

fn new_identity(name: &str, url: Option<&Url>, now: Timestamp) -> Result<Identity> {
    let common_name = name.replace(';', " ");
    let subject = Subject::parse(&format!("CN={}", text::clip(&common_name, LONGEST_COMMON_NAME)));
    let mut subject = subject.map_err(|complaint| refusal("name", &complaint))?;
    if let Some(url) = url {
        subject = subject.at(url);
    }
    keys::issue(KEY_BITS, &subject, None, now)
}

impl PartnerChanges {
    pub(super) fn set_up(&self, _: &Call, request: SetUp) -> Result<SetUpDone> {
        // Making a key takes a while, in which no other change should have to wait.
        request.check(&self.registry.get())?;
        let url = request.url.clone().or_else(|| self.registry.get().settings().agent.public_url.clone());
        let identity =
            request.name.as_ref().map(|name| new_identity(name, url.as_ref(), self.clock.now())).transpose()?;

        self.edits.save(Provenance::Web, |draft| {
            request.check(draft.config())?;
            if let Some((name, identity)) = request.name.as_ref().zip(identity.as_ref()) {
                draft.add_first_key(name, identity)?;
            }
            if let Some(url) = &request.url {
                draft.set_public_url(url);
            }
            Ok(())
        })?;
        Ok(SetUpDone { fingerprint: identity.map(|identity| identity.certificate.fingerprint.clone()) })
    }
}
