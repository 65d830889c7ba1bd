//! From what `addpartner` is told to the pairs and the certificate that it stands for.

use super::{Change, Config, Draft, Prepared};
use crate::model::template::Review;
use crate::{
    base::fault::{Result, refuse},
    keys::Key,
    model::{
        Direction, KeyFiles, Location, PartnerId, Partnership, Party,
        settings::{Key as SettingKey, Overrides, Traits},
    },
    protocol::x509::Usage,
};
use std::{collections::BTreeSet, path::PathBuf};
use url::Url;

#[derive(Debug, Clone)]
pub struct PartnerSpec {
    pub name: Party,
    /// It may be left out where we have one name.
    pub us: Option<Party>,
    pub url: Option<Url>,
    pub mdn_url: Option<Url>,
    pub certificate: Option<PathBuf>,
    pub inbox: Option<Location>,
    /// Those of both directions.
    pub overrides: Overrides,
}

pub struct NewPartner {
    pub id: PartnerId,
    /// One with neither a URL nor an SFTP user only sends to us.
    pub outbound: Option<Partnership>,
    pub inbound: Partnership,
    pub certificate: Option<Key>,
}

/// Whether a setting of a partner has any effect on the pair of this direction.
pub fn concerns(key: SettingKey, direction: Direction) -> bool {
    use SettingKey::*;

    let is_source =
        matches!(key, Files | Outbox | OutboxPattern | SentSuffix | Repeat | RepeatUntil | Settle | AlwaysSettle)
            || matches!(key, Exclude | SentPlace | SentName | FailedPlace);
    let is_sealing =
        matches!(key, Sign | Encrypt | Compress | CompressionOrder | Digest | Cipher | KeyTransport | Micalg);
    let is_labelling =
        matches!(key, Edi | ContentType | PayloadEncoding | Subject | NameStyle | MimeHeaders | Attachments | Chunked);
    let is_answer = matches!(key, Mdn | AsyncMdn | MdnWait | Resends | NotificationTo | AckWait | OnDelivered);
    let is_pace = matches!(key, Restart | Rate | Pause | Zone | SftpFetchWithin | SftpRemoveFetched);

    match direction {
        Direction::Both => true,
        Direction::Out => !key.is(Traits::INBOUND) && !matches!(key, SftpAuthorizedKeys | SftpPassword),
        // An inbox or a `--pull` on an SFTP server needs these too.
        Direction::In if matches!(key, SshKey | SshKeyPassword | Settle | AlwaysSettle) => true,
        Direction::In => !(is_source || is_sealing || is_labelling || is_answer || is_pace || key.is_credential()),
    }
}

impl PartnerSpec {
    /// Reads the certificate, and refuses what could not work.
    pub fn resolve(mut self, config: &Config) -> Result<NewPartner> {
        let settings = self.overrides.over_defaults();
        let folders = self.inbox.iter().chain(&settings.source.outbox).filter_map(Location::as_remote);
        for folder in folders.chain(&settings.remote.pull) {
            self.overrides.give_password_to_sftp_folder(Some(folder), self.url.as_ref());
        }

        let us = match &self.us {
            Some(us) => us.clone(),
            None => config.partners().our_only_name()?,
        };
        if self.us.is_none() && us == self.name {
            refuse!(BadParameter, "{us} is our own name; give the partner's");
        }
        let id = PartnerId { name: self.name.clone(), us };

        self.check_sftp_login(config, &id)?;
        let outbound = self.outbound(config, &id)?;
        let inbound = Partnership {
            inbox: self.inbox.clone(),
            overrides: self.overrides_for(Direction::In),
            ..Partnership::new(id.inbound(), Direction::In)
        };
        let certificate = match self.certificate {
            Some(file) => {
                let files = KeyFiles { certificate_file: Some(file), ..KeyFiles::default() };
                Some(config.import_key(Usage::PARTNERS, &files)?)
            }
            None => None,
        };
        NewPartner { id, outbound, inbound, certificate }.checked()
    }

    fn sftp_user(&self) -> Option<String> {
        self.overrides.over_defaults().sftp.user.clone()
    }

    fn check_sftp_login(&self, config: &Config, id: &PartnerId) -> Result<()> {
        let sftp = self.overrides.over_defaults().sftp;
        let has_proof = sftp.password.is_some() || !sftp.authorized_keys.is_empty();
        match &sftp.user {
            None if has_proof => refuse!(BadParameter, "a key or password for our SFTP server needs --sftp-user="),
            None => Ok(()),
            Some(_) if !has_proof => {
                refuse!(BadParameter, "--sftp-user needs --sftp-authorized-key= or --sftp-password=")
            }
            Some(user) => match config.objection_to_sftp_user(id, user) {
                Some(objection) => refuse!(BadParameter, "{objection}"),
                None => Ok(()),
            },
        }
    }

    fn overrides_for(&self, direction: Direction) -> Overrides {
        let mut overrides = self.overrides.clone();
        overrides.retain(|key| concerns(key, direction));
        overrides
    }

    fn outbound(&self, config: &Config, id: &PartnerId) -> Result<Option<Partnership>> {
        if self.url.is_none() && self.sftp_user().is_none() {
            if let Some(given) = self.overrides.iter().find(|given| !concerns(given.key(), Direction::In)) {
                refuse!(BadParameter, "{} is for sending, which needs --url=", config.wording.option(given));
            }
            if self.mdn_url.is_some() {
                refuse!(BadParameter, "--receipt-url is for sending, which needs --url=");
            }
            return Ok(None);
        }

        Ok(Some(Partnership {
            url: self.url.clone(),
            mdn_url: self.mdn_url.clone(),
            overrides: self.overrides_for(Direction::Out),
            ..Partnership::new(id.outbound(), Direction::Out)
        }))
    }
}

impl NewPartner {
    /// An agent may trade with itself, and then both directions are one pair.
    fn checked(self) -> Result<NewPartner> {
        if self.id.name == self.id.us {
            refuse!(BadParameter, "{} is both names; for a test with ourselves, use addpair", self.id.name);
        }
        if let Some(mistake) =
            self.pairs().flat_map(|pair| Review::of(pair, &pair.overrides.over_defaults()).mistakes).next()
        {
            refuse!(BadParameter, "{mistake}");
        }
        Ok(self)
    }

    pub fn pairs(&self) -> impl Iterator<Item = &Partnership> {
        self.outbound.iter().chain([&self.inbound])
    }

    /// The options that `config` has for this partner, and that it would no longer have.
    pub fn options_lost(&self, config: &Config) -> BTreeSet<&'static str> {
        let mut lost = config.options_lost(&self.id.outbound(), self.outbound.as_ref());
        lost.extend(config.options_lost(&self.id.inbound(), Some(&self.inbound)));
        lost
    }

    /// The commands that give this partner in place of the pairs that `config` has for it.
    pub fn changes(&self, config: &Config) -> Vec<Prepared> {
        let known = self.id.directions().into_iter().filter(|names| !config.pairs_of(names).is_empty());
        let removals = known.map(Change::RemovePair);
        let additions = self.pairs().map(|pair| Change::AddPair(Box::new(pair.clone())));

        let certificate = self.certificate.clone().map(|key| Prepared::Key(self.id.outbound(), key));
        removals.chain(additions).map(Prepared::Plain).chain(certificate).collect()
    }

    /// The same as saved edits. Its earlier certificates stay trusted.
    pub fn save_in(&self, draft: &mut Draft) -> Result<()> {
        let outbound = self.id.outbound();
        if self.outbound.is_none() && !draft.config().pairs_of(&outbound).is_empty() {
            draft.remove_pair(&outbound)?;
        }
        for pair in self.pairs() {
            draft.replace_pair(pair);
        }
        match &self.certificate {
            Some(key) => draft.add_certificate(&outbound, key.certificate.clone(), key.active_from),
            None => Ok(()),
        }
    }
}
