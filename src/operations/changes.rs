//! Changing the configuration in force: settings, pairs, routes, keys and servers.

use super::{Call, Demand, Dependents, Services, fleet, settings_log};
use crate::{
    access::{Action, Principal, Resource},
    base::{
        clock::Clock,
        fault::{Result, refuse},
        lifecycle::Lifecycle,
        log,
    },
    keys::Key,
    model::{PartnershipId, settings},
    protocol::x509::Usage,
    registry::{
        Change, Prepared, Registry, risks,
        tables::{self, Manner},
    },
    store::{
        Store,
        ledger::{JobKind, Lane},
    },
};
use serde::Serialize;
use std::sync::Arc;

/// Under `-df`, the change is written through to the tables too.
pub struct Apply(pub Change);

#[derive(Default, Serialize)]
pub struct Applied {
    /// Of a key that was loaded or made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fingerprint: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// What else the operator should know.
    #[serde(skip)]
    pub notes: Vec<String>,
}

/// What the policy is asked about a change in memory.
pub(super) fn demand_of(change: &Change) -> Demand<'_> {
    let of_key = |usage: &Usage, own| if usage.needs_private_key() { own } else { Action::ChangePartnerCertificates };
    match change {
        Change::Set(overrides) => Action::ChangeSettings.on(Resource::Settings(overrides)),
        Change::AddPair(pair) => Action::ChangePairs.on(Resource::NewPair {
            names: &pair.names,
            inbox: pair.inbox.as_ref(),
            options: &pair.overrides,
        }),
        Change::RemovePair(names) => Action::ChangePairs.on(Resource::Pair(names)),
        Change::AddRoute(route) => {
            Action::ChangeRoutes.on(Resource::NewRoute { names: &route.names, inbox: &route.inbox })
        }
        Change::RemoveRoute(names, _) => Action::ChangeRoutes.on(Resource::Pair(names)),
        Change::AddServer(server) => Action::ManageCluster.on(Resource::Service(&server.overrides)),
        Change::RemoveServer(_) => Action::ManageCluster.on(Resource::Agent),
        Change::RemotePair(_, pair) => Action::ManageCluster.on(Resource::Service(&pair.overrides)),
        Change::ImportKey { names, usage, files } => {
            of_key(usage, Action::ChangeOwnKeys).on(Resource::NewKey { names, files: Some(files) })
        }
        Change::AddKey { names, issuer, files, .. } => {
            let action = if issuer.is_some() { Action::SignCertificate } else { Action::ChangeOwnKeys };
            action.on(Resource::NewKey { names, files: Some(files) })
        }
        Change::RemoveKey { names, usage, .. } => of_key(usage, Action::UnloadOwnKeys).on(Resource::Pair(names)),
    }
}

pub struct Changes {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub dependents: Arc<Dependents>,
    pub edits: Arc<super::Edits>,
    pub services: Arc<dyn Services>,
    pub lifecycle: Lifecycle,
    pub clock: Clock,
}

/// Other settings that are typed end with the process. A storage key leaves the ledger encrypted for good.
fn warnings_of_first_key(overrides: &settings::Overrides) -> Vec<String> {
    let Some(key) = overrides.over_defaults().storage.key.clone() else { return Vec::new() };

    let mut warnings = vec![
        "the ledger is encrypted from now on, and the next start needs this key; put the same set --storage-key= into \
         the configuration, and keep a copy of the key in a safe place"
            .to_owned(),
    ];
    if key.is_guessable() {
        warnings.push("a short storage key can be guessed offline; change it with rekey".to_owned());
    }
    warnings
}

impl Changes {
    pub(super) fn apply(&self, call: &Call, Apply(change): Apply) -> Result<Applied> {
        // In the configuration, a line's other options must still count, and keys are judged together at its end.
        let is_configuration = *call.permit.principal() == Principal::Configuration;
        if let Change::Set(overrides) = &change
            && !is_configuration
        {
            risks::check_folders(&self.config.get(), overrides)?;
        }

        let prepared = self.config.get().prepare(change)?;
        if let Some(names) = prepared.replaced_pairs() {
            self.config.get().check_may_replace(names, &call.provenance)?;
        }
        // A token that is away at the start must not keep its key out, or messages for it would be refused for good.
        if let Prepared::Key(_, Key { private: Some(private), .. }) = &prepared
            && self.lifecycle.started.is_cancelled()
        {
            private.check_available()?;
        }
        self.write_through(call, &prepared)?;
        let was_encrypted = self.store.encryption.is_on();
        if let Prepared::Plain(Change::Set(overrides)) = &prepared {
            self.take_storage_key(overrides)?;
        }
        let unsaved = if is_configuration { Vec::new() } else { self.saved_certificates_in(&prepared) };
        let loss = if is_configuration { None } else { self.loss_from(&prepared) };
        if let Prepared::Plain(Change::AddServer(_)) = &prepared {
            self.services.expect_servers(call.permit.principal())?;
        }
        self.config.apply(prepared.clone(), &call.provenance)?;

        let mut applied = Applied::default();

        match &prepared {
            Prepared::Key(names, key) => {
                self.log_new_key(names, key);
                applied.fingerprint = Some(key.certificate.fingerprint.clone());
                if !is_configuration {
                    applied.warnings = self.warn_of_new_key(names, key);
                }
            }
            Prepared::Plain(Change::RemoveKey { names, usage, fingerprint }) if !is_configuration => {
                if let Some(loss) = loss {
                    self.dependents.warn_of_removal(&loss);
                    applied.warnings.push(loss);
                }
                for fingerprint in unsaved {
                    self.edits.save(call.provenance.clone(), |draft| {
                        draft.unsave_certificate(names, fingerprint);
                        Ok(())
                    })?;
                }
                applied.notes.extend(self.note_on_queue(names)?);
                let start = fingerprint.as_deref().unwrap_or_default().replace(':', "").to_ascii_lowercase();
                self.dependents.rollover.forget_removed(names, *usage, start)?;
            }
            Prepared::Plain(Change::Set(overrides)) if !is_configuration => {
                applied.warnings = self.config.get().doubtful_times(overrides);
                applied.warnings.extend(risks::missing_servers(&self.config.get(), overrides));
                if !was_encrypted {
                    applied.warnings.extend(warnings_of_first_key(overrides));
                }
                applied.notes.extend(risks::stale_confirmation(overrides, self.clock.now()));
            }
            Prepared::Plain(_) => {}
        }

        self.dependents.wake_key_service();
        let changes_settings = match &prepared {
            Prepared::Plain(Change::AddPair(pair)) => pair.overrides.has(settings::Key::Keep),
            other => matches!(other, Prepared::Plain(Change::Set(_))),
        };
        if changes_settings {
            self.services.follow_settings()?;
        } else if self.lifecycle.started.is_cancelled() {
            self.dependents.admin.follow()?;
        }
        match &prepared {
            Prepared::Plain(Change::Set(overrides)) => settings_log::confirm(&self.config.get(), overrides),
            Prepared::Plain(Change::AddServer(_)) if !is_configuration => {
                applied.warnings.extend(self.config.get().unmanaged_servers());
            }
            _ => {}
        }
        if let Prepared::Plain(Change::RemotePair(server, _)) = &prepared {
            applied
                .notes
                .extend(fleet::sync(&self.dependents.admin, &self.config, &[server])?.note().map(str::to_owned));
        }
        Ok(applied)
    }

    /// The key of the start-up was taken when the store opened. Later, `set` can give a first key or the same again.
    fn take_storage_key(&self, overrides: &settings::Overrides) -> Result<()> {
        if !overrides.has(settings::Key::StorageKey) || !self.lifecycle.started.is_cancelled() {
            return Ok(());
        }
        match &overrides.over_defaults().storage.key {
            Some(key) => self.store.keeper.adopt(&self.store.ledger.backend(), key),
            None if self.store.encryption.is_on() => {
                refuse!(BadParameter, "a storage key cannot be taken back; rekey changes it")
            }
            None => Ok(()),
        }
    }

    fn write_through(&self, call: &Call, change: &Prepared) -> Result<()> {
        let config = self.config.get();
        if !config.settings().database.writes_through {
            return Ok(());
        }
        let manner =
            Manner { is_privileged: !call.permit.principal().is_work_order(), replaces: false, is_pending: false };
        if let Some(write) = tables::write(&config, change, manner)? {
            self.services.check_tables()?;
            self.store.change_rows(write)?;
        }
        Ok(())
    }

    /// The certificates from `addpartner` that this change removes. No line of the file would keep them away.
    fn saved_certificates_in(&self, change: &Prepared) -> Vec<String> {
        let Prepared::Plain(Change::RemoveKey { names, usage, fingerprint }) = change else { return Vec::new() };
        let is_doomed =
            |key: &&Key| key.is_named(*usage, fingerprint.as_deref()) && crate::registry::is_from_addpartner(key);

        let config = self.config.get();
        let doomed = config.keys.of(&names.from, &names.to).iter().filter(is_doomed);
        doomed.map(|key| key.certificate.fingerprint.clone()).collect()
    }

    /// What stops working with this change, if it removes a key.
    fn loss_from(&self, change: &Prepared) -> Option<String> {
        let Prepared::Plain(Change::RemoveKey { names, usage, fingerprint }) = change else { return None };
        let is_doomed = |key: &Key| key.is_named(*usage, fingerprint.as_deref());
        self.config.get().keys.warning_for_removal(&names.from, &names.to, is_doomed, self.clock.now())
    }

    fn log_new_key(&self, names: &PartnershipId, key: &Key) {
        let usage = key.usage;
        let fingerprint = &key.certificate.fingerprint;
        if key.files.is_empty() {
            log::suite!("PAKC", log::AGENT, "Keypair generated");
            log::ok!(
                "POKC",
                log::AGENT,
                "key pair generated for {names}, usage {usage}, SHA-256 {fingerprint}; it lasts until exit unless exportkey saves it"
            );
        } else if self.lifecycle.started.is_cancelled() {
            let subject = key.certificate.subject();
            log::ok!("PAKC", log::AGENT, "key imported for {names}, usage {usage}: {subject}, SHA-256 {fingerprint}");
        }
    }

    fn warn_of_new_key(&self, names: &PartnershipId, key: &Key) -> Vec<String> {
        let warnings = self.config.get().keys.warnings_for_new(&names.from, &names.to, key, self.clock.now());
        for warning in &warnings {
            log::warning!("PAKC", log::AGENT, "{warning}");
        }
        warnings
    }

    /// For after a key of these names was removed.
    fn note_on_queue(&self, names: &PartnershipId) -> Result<Option<String>> {
        for names in [names, &names.reversed()] {
            if self.store.ledger.read(|db| db.jobs().head(&Lane::new(JobKind::Send, names)))?.is_some() {
                return Ok(Some(
                    "queued sends may be sealed with that key; resend --state=queued seals them afresh".to_owned(),
                ));
            }
        }
        Ok(None)
    }
}
