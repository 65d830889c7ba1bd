//! How the API's version of a pair is laid over the pair beneath it.
//!
//! A web user must not come to run a program, or to read a file or a secret. So an amendment gives only harmless
//! settings, and the pair keeps the others that it had. A masked value stands for the one that the pair has. No
//! credential is kept once the URL leads to another site.

use super::{Config, Registry, oauth};
use crate::model::template::{Template, UrlTemplate};
use crate::{
    access::Site,
    base::fault::{Cause, Result, refuse},
    model::{
        Partnership, Provenance,
        masking::{is_masked_url, masked_url},
        settings::{Given, Key, Overrides, Traits},
    },
};
use std::sync::Arc;
use url::Url;

/// Whether a web user may give this setting, or take it away.
pub fn is_for_web_users(key: Key) -> bool {
    // How long a partner's messages are kept is beyond a work order, but is an admin's to decide.
    key == Key::Keep || (!key.is(Traits::PRIVILEGED) && !key.names_a_path())
}

/// What becomes of one setting of an amendment.
enum Ruling<'a> {
    /// It is taken as it is.
    Taken,
    /// It stands for this one, which the pair has.
    Kept(&'a Given),
    Refused(&'static str),
}

/// An amendment beside the pair that it takes the place of.
struct Amendment<'a> {
    wanted: &'a Partnership,
    base: Option<&'a Partnership>,
    /// It has an OAuth client of its own, or turns OAuth off.
    decides_oauth: bool,
}

impl<'a> Amendment<'a> {
    fn new(wanted: &'a Partnership, beneath: &'a [Arc<Partnership>]) -> Amendment<'a> {
        let base = beneath.iter().find(|pair| pair.scheme() == wanted.scheme()).or(beneath.first());
        Amendment { wanted, base: base.map(Arc::as_ref), decides_oauth: oauth::is_decided_by(&wanted.overrides) }
    }

    fn is_same_site(&self) -> bool {
        self.base.is_some_and(|base| base.credential_site() == self.wanted.credential_site())
    }

    fn known_settings(&self) -> impl Iterator<Item = &'a Given> + use<'a> {
        self.base.into_iter().flat_map(|base| &base.overrides)
    }

    fn may_keep(&self, known: &Given) -> bool {
        self.is_same_site() || !known.key().is_credential()
    }

    fn rule_on(&self, given: &Given) -> Ruling<'a> {
        let is_harmless = is_for_web_users(given.key()) || (self.decides_oauth && oauth::is_part(given));
        let is_reference = given.secrets().iter().any(|secret| secret.is_reference());

        match self.known_settings().find(|known| given.stands_for(known)) {
            _ if is_harmless && is_reference => Ruling::Refused("may not use env: or file: here"),
            _ if is_harmless && !given.is_masked() => Ruling::Taken,
            Some(known) if self.may_keep(known) => Ruling::Kept(known),
            Some(_) => Ruling::Refused("does not follow the pair to another host; give it again, or leave it out"),
            None if is_harmless => {
                Ruling::Refused("stands for a secret that the pair does not have; give the secret itself")
            }
            None if oauth::is_part(given) => Ruling::Refused("needs the OAuth client's secret to be given with it"),
            None => Ruling::Refused("may name a file or a program, so only the configuration file can give it"),
        }
    }

    /// The known settings that a masked one stands for. Logins that we demand all look alike when they are masked.
    fn hidden_by<'b>(&'b self, given: &'b Given) -> impl Iterator<Item = &'a Given> + use<'a, 'b> {
        self.known_settings().filter(|known| given.stands_for(known))
    }

    fn overrides(&self) -> Overrides {
        // A credential of `set` that was taken back from the pair must not come back by being left out.
        let withholds = |known: &Given| known.key().is_credential() && known.setting().is_none();
        let is_beyond_reach =
            |known: &&Given| (!is_for_web_users(known.key()) || withholds(known)) && self.may_keep(known);
        let beyond_reach = self.known_settings().filter(is_beyond_reach);
        let mut overrides: Overrides = beyond_reach.cloned().collect();
        if self.decides_oauth {
            oauth::take_back(&mut overrides);
        }

        for given in &self.wanted.overrides {
            match self.rule_on(given) {
                Ruling::Taken if oauth::is_part(given) => overrides.put(given.clone()),
                Ruling::Taken => {
                    // A value that has not changed keeps its provenance and its spelling.
                    let unchanged = self.known_settings().find(|known| *known == given);
                    overrides.put(unchanged.unwrap_or(given).clone());
                }
                Ruling::Kept(known) if is_for_web_users(known.key()) => {
                    for hidden in self.hidden_by(given) {
                        overrides.put(hidden.clone());
                    }
                }
                // The file may have changed since the amendment was accepted.
                Ruling::Kept(_) | Ruling::Refused(_) => {}
            }
        }
        overrides
    }
}

/// `wanted`, with the password of `known` if it is that URL as it is shown.
fn unmasked(wanted: Option<&Url>, known: Option<&Url>) -> Option<Url> {
    let wanted = wanted?;
    Some(known.filter(|known| masked_url(known) == *wanted).unwrap_or(wanted).clone())
}

pub(super) fn apply(wanted: &Partnership, beneath: &[Arc<Partnership>]) -> Partnership {
    let amendment = Amendment::new(wanted, beneath);
    let base = amendment.base;

    Partnership {
        url: unmasked(wanted.url.as_ref(), base.and_then(|base| base.url.as_ref())),
        mdn_url: unmasked(wanted.mdn_url.as_ref(), base.and_then(|base| base.mdn_url.as_ref())),
        overrides: amendment.overrides(),
        is_trusted: amendment.is_same_site() && base.is_some_and(|base| base.is_trusted),
        ..wanted.clone()
    }
}

/// A file's name may use the groups of the pair's patterns, so no one field can be judged alone.
fn check_templates(wanted: &Partnership) -> Result<()> {
    let settings = wanted.overrides.over_defaults();
    let file_name = Template::of_file_name(&settings.receiving.file_name);
    let checks = [
        ("receiving.filename", file_name.check_words(&settings.document.name_patterns)),
        ("inbox", wanted.inbox.as_ref().map_or(Ok(()), |inbox| Template::of(&inbox.to_string()).check())),
        ("url", wanted.url.as_ref().map_or(Ok(()), |url| UrlTemplate::of(url).check())),
    ];

    for (field, checked) in checks {
        checked.map_err(|complaint| Cause::BadParameter.because(format!("{field}: {complaint}")).with_field(field))?;
    }
    Ok(())
}

impl Registry {
    /// Refuses an amendment that asks for something in vain, and gives the form of it to save.
    ///
    /// A secret that the pair beneath has stays masked, so that it is not copied into the ledger. One from the
    /// edit that this one supersedes is taken over.
    pub(super) fn accept_amendment(&self, config: &Config, wanted: Partnership) -> Result<Partnership> {
        let amendment = Amendment::new(&wanted, config.pairs_of(&wanted.names));
        if let Some(inbox) = &wanted.inbox
            && wanted.inbox != amendment.base.and_then(|base| base.inbox.clone())
        {
            config.inbox_guard().check(inbox, "the web console").map_err(|fault| fault.with_field("inbox"))?;
        }

        if let Err(complaint) = wanted.overrides.check_pause() {
            return Err(Cause::BadParameter.because(format!("sending.pause: {complaint}")).with_field("sending.pause"));
        }
        check_templates(&wanted)?;
        let keeps_certificate = amendment.decides_oauth && amendment.is_same_site();
        if keeps_certificate && oauth::would_show_our_certificate(&wanted, &config.settings_for(amendment.base, None)) {
            let complaint =
                "our TLS client certificate would go to that host too, which only the configuration may allow";
            return Err(Cause::Forbidden.because(complaint).with_field("sending.oauth_url"));
        }

        // An OAuth client that is left alone goes over from the edit that this one supersedes.
        let is_carried_over = |known: &&Given| oauth::is_part(known) && known.provenance == Provenance::Web;
        let keeps_oauth = !amendment.decides_oauth && amendment.is_same_site();
        let mut overrides: Overrides =
            amendment.known_settings().filter(|known| keeps_oauth && is_carried_over(known)).cloned().collect();
        for given in &wanted.overrides {
            match amendment.rule_on(given) {
                Ruling::Refused(complaint) => refuse!(BadParameter, "{} {complaint}", config.wording.option(given)),
                Ruling::Kept(known) if !is_for_web_users(known.key()) => {}
                Ruling::Taken => overrides.put(given.clone()),
                Ruling::Kept(_) => {
                    for hidden in amendment.hidden_by(given) {
                        overrides.put(if hidden.provenance == Provenance::Web { hidden } else { given }.clone());
                    }
                }
            }
        }

        let beneath = self.read().layers.commands().clone();
        let over_beneath = apply(&wanted, beneath.pairs_of(&wanted.names));
        let over_present = apply(&wanted, config.pairs_of(&wanted.names));
        let url_to_save = |field: &str, url_of: fn(&Partnership) -> &Option<Url>| -> Result<Option<Url>> {
            let is_masked = |pair| url_of(pair).as_ref().is_some_and(is_masked_url);
            if is_masked(&over_present) {
                return Err(Cause::BadUrl.because("the URL has changed, so give its password again").with_field(field));
            }
            let is_known_beneath = url_of(&over_beneath) == url_of(&over_present);
            Ok(url_of(if is_known_beneath { &wanted } else { &over_present }).clone())
        };

        let url = url_to_save("url", |pair| &pair.url)?;
        let mdn_url = url_to_save("receipt_url", |pair| &pair.mdn_url)?;
        Ok(Partnership { url, mdn_url, overrides, ..wanted })
    }
}
