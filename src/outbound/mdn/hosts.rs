//! No signature covers the URL in a request, so it must lead to a host that the operator has named.

use crate::{
    base::fault::{Cause, Circumstance, Result},
    model::{PartnershipId, address},
    registry::Config,
};
use url::Url;

/// `names` are ours, then the partner's.
pub(in crate::outbound) fn check_host(config: &Config, names: &PartnershipId, url: &Url) -> Result<()> {
    let mail_domain = || Some(url.path().rsplit_once('@')?.1);
    let host = url.host_str().or_else(mail_domain).unwrap_or_default();

    if !is_configured(config, names, url) && !is_listed(config, names, host, url.port_or_known_default()) {
        let text = format!(
            "the partner wants its receipt at {host}, which is not one of its configured hosts; \
             if that is right, add --receipt-hosts={host} to the pair {}",
            names.reversed()
        );
        return Err(Cause::Forbidden.because(text).with_circumstance(Circumstance::MdnHostNotAllowed));
    }
    Ok(())
}

fn is_configured(config: &Config, names: &PartnershipId, url: &Url) -> bool {
    let incoming = names.reversed();
    let document_urls = config.pairs_of(names).iter().filter_map(|pair| pair.url.as_ref());
    let mdn_urls = config.pairs_of(&incoming).iter().filter_map(|pair| pair.mdn_url.as_ref());

    // A mail address counts as a whole, since anyone may have one at the partner's provider.
    document_urls.chain(mdn_urls).any(|known| {
        if url.has_host() { known.host() == url.host() } else { known.as_str().eq_ignore_ascii_case(url.as_str()) }
    })
}

fn is_listed(config: &Config, names: &PartnershipId, host: &str, port: Option<u16>) -> bool {
    let has_host = |hosts: &[String]| hosts.iter().any(|entry| address::is_listed(entry.trim(), host, port));

    match config.pairs_of(&names.reversed()) {
        [] => has_host(&config.settings().mdn.hosts),
        pairs => pairs.iter().any(|pair| has_host(&config.settings_for(Some(pair), None).mdn.hosts)),
    }
}
