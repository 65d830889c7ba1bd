//! The way to the folder that a partner's files are pulled from. Nothing there is read or changed.

use super::{Finding, Network, StepResult};
use crate::{
    base::fault::Result,
    model::{
        PartnershipId, RemoteAddress, S3Address,
        address::Scheme,
        settings::{Key, Settings},
    },
    net::s3::S3,
    registry::Config,
};
use std::{sync::Arc, time::Instant};

const CHECK_THE_BUCKET: &str = "Check the address in --pull, and the --s3- options of set.";
/// The fault's own words are about the server and the key that all partners share.
const NOT_LISTED: &str = "the bucket cannot be listed; an admin of all partners sees why";

pub struct PulledFolder {
    pub address: RemoteAddress,
    settings: Settings,
}

impl PulledFolder {
    /// That of the partner, whichever of its directions the names are.
    pub fn of(config: &Config, names: &PartnershipId) -> Option<PulledFolder> {
        [names.reversed(), names.clone()].iter().find_map(|names| {
            let pair = config.find_receiving_pair(names, Scheme::Http).filter(|pair| pair.overrides.has(Key::Pull))?;
            let address = pair.overrides.over_defaults().remote.pull.clone()?;
            Some(PulledFolder { settings: config.remote_settings(&address, Some(names), None), address })
        })
    }

    /// The name of each step starts with `pull`.
    pub fn examine(&self, network: &Network, s3: &Arc<S3>, is_confined: bool) -> Vec<Finding> {
        let mut steps = match &self.address {
            RemoteAddress::Sftp(address) => network.examine_sftp_source(address, &self.settings),
            RemoteAddress::S3(address) => vec![examine_prefix(s3, address, is_confined)],
        };
        for finding in &mut steps {
            finding.step = format!("pull {}", finding.step);
            // An explanation would speak of sends, and of the partner's URL.
            finding.fault = None;
        }
        steps
    }
}

fn examine_prefix(s3: &Arc<S3>, address: &S3Address, is_confined: bool) -> Finding {
    let began = Instant::now();
    match has_objects(s3, address) {
        Ok(true) => Finding::passed("folder", began, format!("{address} can be listed")),
        Ok(false) => {
            let mut finding = Finding::passed("folder", began, format!("{address} can be listed"));
            finding.excuse(StepResult::Note, "it is empty, which a mistyped prefix would be too");
            finding
        }
        Err(fault) => {
            let detail = if is_confined { NOT_LISTED.to_owned() } else { fault.text };
            Finding::failed("folder", began, detail, Some(CHECK_THE_BUCKET))
        }
    }
}

fn has_objects(s3: &Arc<S3>, address: &S3Address) -> Result<bool> {
    Ok(!s3.bucket(&address.bucket)?.list(&address.key(""), None)?.objects.is_empty())
}
