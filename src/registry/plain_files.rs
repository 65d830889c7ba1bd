//! The settings of a pair whose documents go as plain files, by SFTP.
//!
//! `set` is written with AS2 partners in mind. Its layers, its receipts and its HTTP login are not for such a pair.

use super::Config;
use crate::{
    base::fault::{Cause, Result},
    model::{
        Partnership, PartnershipId, SftpAddress,
        settings::{Given, Key, MdnRequest, Overrides, PayloadEncoding, Setting, Settings},
    },
};

/// The settings that ask for something which only AS2 has.
pub const AS2_KEYS: [Key; 7] =
    [Key::Sign, Key::Encrypt, Key::Compress, Key::Mdn, Key::AsyncMdn, Key::PayloadEncoding, Key::Restart];

pub fn asks_for_as2(given: &Given) -> bool {
    match given.setting() {
        None | Some(Setting::Mdn(MdnRequest::None) | Setting::PayloadEncoding(PayloadEncoding::Binary)) => false,
        Some(Setting::Sign(false) | Setting::Encrypt(false) | Setting::Compress(false)) => false,
        Some(Setting::AsyncMdn(false) | Setting::Restart(false)) => false,
        Some(setting) => AS2_KEYS.contains(&setting.key()),
    }
}

impl Config {
    /// What `set` gives to the SFTP server at this address. A password that `set` has for another user is left out.
    pub fn shared_sftp_settings(&self, address: &SftpAddress) -> Settings {
        let shared = self.settings();
        match &shared.login.user {
            Some(user) if *user != address.user => shared.without(&[Key::User, Key::Password]),
            _ => shared.clone(),
        }
    }

    /// Whether we send plain files by this pair, and could take no AS2 message the other way. Then no certificate
    /// matters to either side.
    pub fn trades_only_files_with(&self, outbound: &PartnershipId) -> bool {
        let mut sending = self.pairs_of(outbound).iter().filter(|pair| pair.sends()).peekable();
        if sending.peek().is_none() || !sending.all(|pair| pair.sends_plain()) {
            return false;
        }

        let has_certificate = !self.keys.verifiers(&outbound.from, &outbound.to).is_empty();
        let takes_as2 = |pair: &Partnership| {
            pair.receives() && (has_certificate || !self.settings_for(Some(pair), None).receiving.require.signed)
        };
        !self.pairs_of(&outbound.reversed()).iter().any(|pair| takes_as2(pair))
    }

    /// Refuses what the pair itself or a send asks for, and a plain file cannot have.
    pub fn refuse_as2_options(&self, pair: &Partnership, send: &Overrides) -> Result<()> {
        let of_pair = pair.overrides.iter().filter(|given| !send.has(given.key()));
        let Some(given) = of_pair.chain(send).find(|given| asks_for_as2(given)) else { return Ok(()) };

        let option = self.wording.option(given);
        let fault =
            Cause::BadParameter.because(format!("{option} is for AS2, but {} sends plain files by SFTP", pair.names));
        Err(fault.with_explanation(format!(
            "{} gets plain files by SFTP, which have no signature, encryption, compression or receipt.",
            pair.names.to
        )))
    }
}
