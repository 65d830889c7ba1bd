//! A partner's SFTP user is one field of the API, but both of its pairs have it. A pair that sends and has no URL
//! needs it to be fetched.

use super::{
    change::{PartnerFields, Patch},
    credentials::wrong,
};
use crate::{
    base::fault::Result,
    model::{
        Partner, PartnerId,
        settings::{Assignment, Key, Setting},
    },
    registry::Config,
};

impl PartnerFields {
    /// Gives the pair that sends the user of the one that receives. Says whether the partner then fetches our sends.
    pub(super) fn follow_sftp_user(&mut self, config: &Config, id: &PartnerId) -> Result<bool> {
        let partner = config.partners().get(id);
        let sending = partner.and_then(Partner::sending);
        let shown = partner.and_then(Partner::receiving).and_then(|pair| pair.sftp_user());

        let changed = self.given_sftp_user().filter(|given| given.as_deref() != shown);
        if let Some(Some(user)) = &changed
            && let Some(objection) = config.objection_to_sftp_user(id, user)
        {
            return Err(wrong("receiving.sftp_user", &objection));
        }

        let has_url = match self.url {
            Patch::Keep => partner.and_then(Partner::url).is_some(),
            Patch::Clear => false,
            Patch::Set(_) => true,
        };
        let may_send = sending.is_some() || changed.is_some() || !self.sending.is_empty();
        let user = changed.unwrap_or_else(|| partner.and_then(Partner::sftp_user).map(str::to_owned));
        let is_fetched = !has_url && may_send && user.is_some();

        let present = sending.and_then(|pair| pair.sftp_user());
        if present != user.as_deref() && (is_fetched || (has_url && present.is_some())) {
            self.sending
                .push(user.map_or(Assignment::Reset(Key::SftpUser), |user| Assignment::Set(Setting::SftpUser(user))));
        }
        Ok(is_fetched)
    }

    /// `Some(None)` if it is taken away.
    fn given_sftp_user(&self) -> Option<Option<String>> {
        self.receiving.iter().find_map(|assignment| match assignment {
            Assignment::Set(Setting::SftpUser(user)) => Some(Some(user.clone())),
            Assignment::Reset(Key::SftpUser) => Some(None),
            _ => None,
        })
    }
}
