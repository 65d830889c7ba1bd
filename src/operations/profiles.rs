//! A partner profile: both pairs and the certificate of one partner, all or nothing.

use super::{Call, Edits, PartnerRemoval, Precondition, Services, Time};
use crate::{
    access::trail,
    base::{
        clock::Clock,
        fault::{Cause, Fault, Result, refuse},
        log,
    },
    keys::{Key, KeyFile},
    model::{PartnerId, Partnership, PartnershipId, Provenance},
    net::{
        client::{Outgoing, Route},
        tls::TlsFiles,
    },
    outbound::Outbound,
    protocol::{mime::Headers, x509::Usage},
    registry::{
        Change, Config, Draft, Prepared, Registry, describe_loss,
        tables::{self, KEY_SOURCE},
    },
    store::{self, Store, files},
};
use serde::Serialize;
use std::{io::Write, sync::Arc};
use tokio::runtime::Handle;
use url::Url;

/// The answer is the reason if the profile is refused. An error is trouble on this machine, after which it may be
/// tried again.
pub struct TakeProfile {
    /// Of the work order or file.
    pub name: String,
    /// One that could not be read gets its notice too.
    pub profile: Result<Profile>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ProfileAction {
    Add,
    Edit,
    Delete,
}

impl ProfileAction {
    fn name(self) -> &'static str {
        match self {
            ProfileAction::Add => "add",
            ProfileAction::Edit => "edit",
            ProfileAction::Delete => "delete",
        }
    }
}

pub struct Profile {
    pub action: ProfileAction,
    /// Ours, then the partner's.
    pub names: PartnershipId,
    pub pairs: Vec<Partnership>,
    pub certificate: Option<Vec<u8>>,
    pub certificate_url: Option<Url>,
}

impl Profile {
    fn check_action(&self, config: &Config) -> Result<()> {
        let names = &self.names;
        let exists = !config.pairs_of(names).is_empty() || !config.pairs_of(&names.reversed()).is_empty();
        // A crash may make an order run twice.
        let is_there = |pair: &Partnership| config.pairs_of(&pair.names).iter().any(|other| other.says_the_same(pair));

        if self.action == ProfileAction::Add && exists && !self.pairs.iter().all(is_there) {
            refuse!(BadParameter, "{names} exists; use action=\"edit\"");
        } else if self.action != ProfileAction::Add && !exists {
            refuse!(UnknownPair, "there is no partner {} of {}; use action=\"add\"", names.to, names.from);
        }
        Ok(())
    }

    fn loss(&self, config: &Config) -> Option<String> {
        let lost = self.pairs.iter().flat_map(|pair| config.options_lost(&pair.names, Some(pair)));
        describe_loss(&self.names.to, lost.collect())
    }

    /// The partner is saved, and written to the shared tables too.
    fn fill(&self, draft: &mut Draft, key: Option<Key>) -> Result<()> {
        let partner = PartnerId::receiver_of(&self.names);
        let mut rows = Vec::new();
        for pair in &self.pairs {
            draft.replace_pair(pair);
            rows.push(Prepared::Plain(Change::RemovePair(pair.names.clone())));
            rows.push(Prepared::Plain(Change::AddPair(Box::new(pair.clone()))));
        }
        if let Some(key) = key {
            draft.remove_certificates(&partner);
            draft.add_certificate(&self.names, key.certificate.clone(), key.active_from)?;
            for names in partner.directions() {
                rows.push(Prepared::Plain(Change::RemoveKey { names, usage: Usage::PARTNERS, fingerprint: None }));
            }
            rows.push(Prepared::Key(self.names.clone(), key));
        }

        let manner = tables::Manner { is_privileged: false, replaces: false, is_pending: false };
        for row in &rows {
            if let Some(write) = tables::write(draft.config(), row, manner)? {
                draft.also_change(write);
            }
        }
        Ok(())
    }
}

pub fn profile_key(bytes: &[u8]) -> Result<Key> {
    let certificate = KeyFile::read(bytes, None).and_then(|contents| contents.certificate(None));
    Ok(Key::new(
        Usage::PARTNERS,
        certificate.map_err(|fault| fault.during("the profile's certificate"))?,
        None,
        vec![KEY_SOURCE.into()],
    ))
}

#[derive(Serialize)]
struct Notice<'a> {
    operation: &'static str,
    action: Option<&'static str>,
    state: &'static str,
    from: &'a str,
    to: &'a str,
    filename: &'a str,
    end: Time,
    agent: &'a str,
    error_code: u16,
    error: Option<&'a str>,
}

pub struct Profiles {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub edits: Arc<Edits>,
    pub removal: Arc<PartnerRemoval>,
    pub outbound: Arc<Outbound>,
    pub services: Arc<dyn Services>,
    pub runtime: Handle,
    pub clock: Clock,
}

impl Profiles {
    pub(super) fn take(&self, _: &Call, TakeProfile { name, profile }: TakeProfile) -> Result<Option<Fault>> {
        let refusal = match profile.as_ref().map_err(Fault::clone).and_then(|profile| self.apply(profile)) {
            Err(fault) if fault.cause == Cause::Database => return Err(fault),
            outcome => outcome.err(),
        };

        if let Some(fault) = &refusal {
            trail::note_failure(fault);
            log::error!("POPT", log::AGENT, "{name}: {fault}");
        } else if let Ok(Profile { action, names, .. }) = &profile {
            log::ok!("POPT", log::AGENT, "partner profile: {} {names}", action.name());
        }
        self.write_notice(&name, profile.as_ref().ok(), refusal.as_ref())?;
        Ok(refusal)
    }

    fn apply(&self, profile: &Profile) -> Result<()> {
        self.services.check_tables()?;
        profile.check_action(&self.config.get())?;
        if profile.action == ProfileAction::Delete {
            let partner = PartnerId::receiver_of(&profile.names);
            return self.removal.remove(&partner, &Precondition::None, &Provenance::Profile).map(drop);
        }

        let certificate = match &profile.certificate_url {
            Some(url) => Some(self.fetch(url)?),
            None => profile.certificate.clone(),
        };
        let key = certificate.map(|bytes| profile_key(&bytes)).transpose()?;
        let loss = profile.loss(&self.config.get());
        self.edits.save(Provenance::Profile, |draft| profile.fill(draft, key))?;

        if let Some(loss) = loss {
            log::warning!("POPT", log::AGENT, "{loss}");
        }
        Ok(())
    }

    /// Redirects are not followed, since they could lead to a host that is not listed.
    fn fetch(&self, url: &Url) -> Result<Vec<u8>> {
        let config = self.config.get();
        let route = Route {
            method: hyper::Method::GET,
            chunked: false,
            tls: TlsFiles::trusting(config.settings().tls.ca.as_deref()),
            ..Route::to(&crate::model::Endpoint::bare(url.clone()), config.settings())?
        };

        let headers = Headers::default();
        match self.runtime.block_on(self.outbound.client.post(&config, &route, &headers, Outgoing::bytes(Vec::new()))) {
            Ok(answer) if answer.status == 200 => Ok(answer.wire.body),
            Ok(answer) => refuse!(HttpStatus, "<certificate-url> answered HTTP {}", answer.status),
            Err(failure) => Err(failure.fault.during("<certificate-url>")),
        }
    }

    fn write_notice(&self, filename: &str, profile: Option<&Profile>, refusal: Option<&Fault>) -> Result<()> {
        let config = self.config.get();
        let now = self.clock.now();
        let names = profile.map_or_else(|| PartnershipId::new("", ""), |profile| profile.names.clone());
        let state = if refusal.is_some() { "failed" } else { "done" };
        let error_code = refusal.map_or(0, Fault::code);
        let notice = Notice {
            operation: "partner-profile",
            action: profile.map(|profile| profile.action.name()),
            state,
            from: &names.from,
            to: &names.to,
            filename,
            end: Time(now),
            agent: &config.settings().agent.name,
            error_code,
            error: refusal.map(|fault| fault.text.as_str()),
        };
        let record = serde_json::to_string(&notice).map_err(Fault::internal)?;

        let table = self.edits.dependents.events.notice_table();
        if table.is_in_use() {
            let row = store::suite::NoticeRow {
                opcode: crate::places::notice_table::opcode(notice.operation),
                from: names.from.clone(),
                to: names.to.clone(),
                began: store::suite::local_time(now),
                error_code,
                filename: filename.to_owned(),
                error: notice.error.unwrap_or_default().to_owned(),
                ..Default::default()
            };
            self.store.ledger.write(move |db| table.add(db, row)).wait()?;
        } else if config.settings().records.has_notice_rows {
            let record = record.clone();
            self.store
                .ledger
                .write(move |db| db.notices().add_for_profile(&names, state, error_code, &record))
                .wait()?;
        }
        if let Some(folder) = config.notice_folder() {
            let path = folder.join(format!("{}.partner-profile.json", store::new_uid(now)?));
            files::write_unique(&path, "again", true, |file| Ok(writeln!(file, "{record}")?))?;
        }
        Ok(())
    }
}
