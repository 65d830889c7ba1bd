//! Who may log in to our SFTP server. A login belongs to a partner, whichever of its pairs has the settings.

use super::Config;
use crate::{
    base::text,
    model::{Partner, PartnerId, PartnershipId, Secret, settings::AuthorizedKey},
};
use ipnet::IpNet;

pub struct SftpAccount {
    pub partner: PartnerId,
    pub user: String,
    pub keys: Vec<AuthorizedKey>,
    pub password: Option<Secret>,
    /// Any address will do if there are none.
    pub allow_from: Vec<IpNet>,
}

impl Config {
    pub fn sftp_account(&self, id: &PartnerId) -> Option<SftpAccount> {
        let partner = self.partners().get(id)?;
        let user = partner.sftp_user()?.to_owned();
        let pairs = partner.inbound.iter().chain(&partner.outbound);
        let own: Vec<_> = pairs.map(|pair| pair.overrides.over_defaults().sftp).collect();
        let in_force = self.settings_for(partner.receiving().or(partner.sending()).map(|pair| &**pair), None);

        Some(SftpAccount {
            partner: id.clone(),
            user,
            keys: own.iter().flat_map(|sftp| sftp.authorized_keys.clone()).collect(),
            password: own.iter().find_map(|sftp| sftp.password.clone()),
            allow_from: in_force.receiving.allow_from.clone(),
        })
    }

    /// More than one is a mistake, which lets none of them in.
    pub fn partners_with_sftp_user<'a>(&'a self, user: &'a str) -> impl Iterator<Item = &'a Partner> {
        self.partners().iter().filter(move |partner| partner.sftp_user() == Some(user))
    }

    /// Why this partner cannot have that user. The other partner is not named, since the asker may not know of it.
    pub fn objection_to_sftp_user(&self, id: &PartnerId, user: &str) -> Option<String> {
        let is_taken = self.partners_with_sftp_user(user).any(|partner| partner.id != *id);
        is_taken.then(|| format!("another partner has the SFTP user {}", text::quote(user)))
    }

    /// Whether the sends under these names wait on our SFTP server, and are not taken anywhere.
    pub fn is_fetched(&self, names: &PartnershipId) -> bool {
        let pairs = self.pairs_of(names);
        pairs.iter().any(|pair| pair.is_fetched()) && !pairs.iter().any(|pair| pair.sends() && !pair.is_fetched())
    }
}
