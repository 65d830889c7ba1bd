//! The settings in force for a pair or a send, and which credential goes to its URL.
//!
//! | Given on | Is for |
//! |---|---|
//! | a pair | the site of that pair's URL |
//! | `set` | every site that an operator has chosen for a pair |
//! | a send | the site that its pair had when the send was given |

use super::Config;
use crate::{
    base::fault::{Cause, Result},
    model::{
        Credential, Endpoint, Origin, Partnership, PartnershipId, SendOrder, Site,
        settings::{Given, Overrides, Settings},
    },
};
use url::Url;

/// Whether a setting of `set` or of a send applies to this pair.
fn reaches(given: &Given, pair: &Partnership) -> bool {
    if !given.key().is_credential() || given.setting().is_none() {
        return true;
    }
    match &given.site {
        Some(site) => pair.url.as_ref().is_some_and(|url| site.has(url)),
        None => pair.is_trusted,
    }
}

fn reaching(overrides: &Overrides, pair: Option<&Partnership>) -> Overrides {
    let mut reaching = overrides.clone();
    if let Some(pair) = pair {
        reaching.retain_given(|given| reaches(given, pair));
    }
    reaching
}

impl Config {
    /// `send` over pair over `set`, without any credential that is not for this pair's site.
    pub fn settings_for(&self, pair: Option<&Partnership>, send: Option<&Overrides>) -> Settings {
        let mut settings = match pair {
            Some(pair) if pair.is_trusted => match pair.sftp_address() {
                Some(address) => self.shared_sftp_settings(&address).with(&pair.overrides),
                None => self.settings().with(&pair.overrides),
            },
            Some(pair) => self.settings().without(&Credential::KEYS).with(&pair.overrides),
            None => self.settings().clone(),
        };
        if let Some(send) = send {
            settings = settings.with(&reaching(send, pair));
        }
        if pair.is_some_and(Partnership::sends_plain) {
            settings = settings.without(&super::AS2_KEYS);
        }
        settings
    }

    /// The same, as one list of what has been given, and by whom.
    pub fn overrides_for(&self, pair: Option<&Partnership>, send: &Overrides) -> Overrides {
        let mut given = reaching(&self.overrides, pair);
        if pair.is_some_and(Partnership::sends_plain) {
            given.retain(|key| !super::AS2_KEYS.contains(&key));
        }
        if let Some(pair) = pair {
            given.update(&pair.overrides);
        }
        given.update(&reaching(send, pair));
        given
    }

    /// Where a pair's documents go.
    pub fn endpoint(&self, pair: &Partnership, send: Option<&Overrides>) -> Result<Endpoint> {
        let url = pair.url.clone().ok_or_else(|| Cause::BadUrl.because("the pair has no TO-URL"))?;
        Ok(Endpoint::new(url, Credential::of(&self.settings_for(Some(pair), send))))
    }

    /// The URL that a partner wants an MDN at, with the credential that was given for its site, if any was.
    /// `names` are ours, then the partner's.
    pub fn mdn_endpoint(&self, names: &PartnershipId, url: Url) -> Endpoint {
        let is_for_it = |pair: &Partnership| pair.credential_site().is_some_and(|site| site.has(&url));

        if let Some(pair) = self.pairs_of(names).iter().find(|pair| pair.url.is_some() && is_for_it(pair)) {
            return Endpoint::new(url, Credential::of(&self.settings_for(Some(pair), None)));
        }
        // The pair that receives names that site by its RECEIPT-URL.
        match self.pairs_of(&names.reversed()).iter().find(|pair| is_for_it(pair)) {
            Some(pair) => Endpoint::new(url, Credential::of(&pair.overrides.over_defaults())),
            None => Endpoint::bare(url),
        }
    }

    /// Ties the credential of a new send to the site that its pair has now. False if it is withheld instead.
    ///
    /// A send in the configuration is given anew at each start and reload, when nobody looks at the URL. So its
    /// credential, like that of `set`, is only for a site that an operator has chosen.
    pub fn bind_credential(&self, order: &mut SendOrder, origin: Origin) -> Result<bool> {
        let pair = self.sending_pair(&order.names, order.scheme)?;
        if pair.is_trusted || origin != Origin::Configuration {
            order.overrides.bind_credential(pair.url.as_ref().and_then(Site::of));
        }
        Ok(order.overrides.iter().all(|given| reaches(given, pair)))
    }
}
