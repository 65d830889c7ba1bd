//! Changes to partners that are saved in the ledger, and following those that other nodes have saved.
//!
//! An edit is in force only once it is committed, and by the same way on every node: it is read back from the ledger.

use super::{Config, Conflict, Registry, Saved, tables};
use crate::{
    access::trail,
    base::{
        fault::{Result, refuse},
        log::{self, lock},
    },
    keys::Key,
    model::{Edit, PartnerId, Partnership, PartnershipId, Provenance, Route, SavedEdit, Scope, StoredPair, Supersedes},
    protocol::x509::{Certificate, Identity, Usage},
    store::{
        Store,
        ledger::{Db, NewEdit},
        rows::RowChange,
    },
};
use jiff::Timestamp;
use std::{
    collections::BTreeSet,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard},
};

pub struct Editor {
    registry: Arc<Registry>,
    store: Arc<Store>,
    /// Held from a look at what is in force until the edit that was based on it is in force too.
    turn: Mutex<()>,
}

impl Registry {
    /// Takes all the edits that the ledger has, in place of those that were known.
    pub fn load_all_saved(&self, db: &Db) -> Result<Vec<Conflict>> {
        let edits = self.ready_to_apply(db.edits().all()?);
        Ok(self.change(|layers| layers.set_saved(edits)))
    }

    /// Takes the edits that are new. `None` if there is none.
    pub fn load_new_saved(&self, db: &Db) -> Result<Option<Vec<Conflict>>> {
        let known = self.read().layers.last_saved();
        let rows = db.edits().of_pairs_changed_after(known)?;
        if rows.is_empty() {
            return Ok(None);
        }
        let edits = self.ready_to_apply(rows);
        Ok(Some(self.change(|layers| layers.put_saved(edits))))
    }

    fn ready_to_apply(&self, rows: Vec<SavedEdit>) -> Vec<Saved> {
        let ready = |mut row: SavedEdit| {
            if let Some(pair) = row.edit.pair_mut() {
                pair.overrides.upgrade(&self.home, |word| self.wording.read_word(word, &self.home));
            }
            Saved::load(row, &self.home)
        };
        rows.into_iter().map(ready).collect()
    }
}

impl Editor {
    pub fn new(registry: Arc<Registry>, store: Arc<Store>) -> Editor {
        Editor { registry, store, turn: Mutex::default() }
    }

    /// Brings new edits into force, which another node may have made. False if there was none.
    pub fn follow(&self) -> Result<bool> {
        let _turn = lock(&self.turn);
        self.follow_others()
    }

    /// Reads all edits again, with the secrets that they refer to, and forgets those that have been reverted.
    /// Also learns which files anything in the ledger has as its secrets.
    pub fn refresh(&self) -> Result<()> {
        let _turn = lock(&self.turn);
        report(self.store.ledger.read(|db| self.registry.load_all_saved(db))?);

        let files = self.store.ledger.read(|db| secret_files_in(&self.registry.get(), db))?;
        self.registry.note_private_files(files);
        Ok(())
    }

    /// Begins a change that is saved whole or not at all. No other begins on this node until it ends.
    pub fn begin(&self, author: Provenance) -> Result<Draft<'_>> {
        let turn = lock(&self.turn);
        self.follow_others()?;

        Ok(Draft {
            editor: self,
            _turn: turn,
            config: self.registry.get(),
            author,
            scope: Scope::All,
            edits: Vec::new(),
            row_changes: Vec::new(),
            ledger_writes: Vec::new(),
            unchanged: Vec::new(),
            outcome: Committed::default(),
        })
    }

    /// Forgets a pair's saved edits, so that it is as the file has it.
    pub fn revert(&self, names: &PartnershipId) -> Result<()> {
        let _turn = lock(&self.turn);
        self.follow_others()?;
        if self.registry.read().layers.saved_of(names).iter().all(Saved::is_forgetting) {
            refuse!(
                BadParameter,
                "the web console and addpartner have changed nothing of {names}; a pair is one direction"
            );
        }

        let reverted = names.clone();
        self.store.ledger.write(move |db| db.edits().remove(&reverted, "")).wait()?;
        self.registry.change(|layers| layers.revert(names));
        Ok(())
    }

    /// What other nodes have saved is in the record under their names, and not under that of whoever looks.
    fn follow_others(&self) -> Result<bool> {
        trail::aside(|| self.follow_in_turn())
    }

    fn follow_in_turn(&self) -> Result<bool> {
        let needs_all = self.registry.read().layers.lacks_saved_history();
        let troubles = self.store.ledger.read(|db| match needs_all {
            true => self.registry.load_all_saved(db).map(Some),
            false => self.registry.load_new_saved(db),
        })?;
        Ok(troubles.map(report).is_some())
    }
}

/// The files that stored rows and sends take secrets from, whether or not those are loaded or running.
fn secret_files_in(config: &Config, db: &Db) -> Result<Vec<PathBuf>> {
    let mut stored = db.open_sends_settings_with_secret_files()?;
    stored.extend(db.repeating().all()?.into_iter().map(|send| send.settings));

    let mut files = tables::secret_files(config, db)?;
    for given in stored.iter().filter_map(|settings| settings.restore(&config.home).ok()).flatten() {
        files.extend(given.secrets().iter().filter_map(|secret| secret.file().map(PathBuf::from)));
    }
    Ok(files)
}

fn report(troubles: Vec<Conflict>) {
    for trouble in troubles {
        log::error!("POPT", log::AGENT, "{trouble}");
    }
}

/// A write, which says how many rows it changed.
pub type LedgerWrite = Box<dyn FnOnce(&Db) -> Result<u64> + Send>;

/// What is left to do once a change is saved and in force.
#[derive(Default)]
pub struct Committed {
    pub removed_certificates: Vec<RemovedCertificate>,
    /// What has stopped working with their removal.
    pub warnings: Vec<String>,
}

pub struct RemovedCertificate {
    pub names: PartnershipId,
    pub fingerprint: String,
}

/// Edits that are judged one by one against what was in force when the draft began.
pub struct Draft<'a> {
    editor: &'a Editor,
    _turn: MutexGuard<'a, ()>,
    config: Arc<Config>,
    author: Provenance,
    /// The partners that the author is confined to.
    scope: Scope,
    edits: Vec<NewEdit>,
    row_changes: Vec<RowChange>,
    ledger_writes: Vec<LedgerWrite>,
    /// Pairs that no other node may have edited meanwhile, each with its newest edit.
    unchanged: Vec<(PartnershipId, i64)>,
    outcome: Committed,
}

impl Draft<'_> {
    pub fn config(&self) -> &Arc<Config> {
        &self.config
    }

    pub fn confine_to(&mut self, scope: &Scope) {
        self.scope = scope.clone();
    }

    /// Makes the commit fail if another node saves an edit of this partner first.
    pub fn insist_on_unchanged(&mut self, partner: &PartnerId) {
        for names in partner.directions() {
            let newest = self.editor.registry.newest_saved_of(&names);
            self.unchanged.push((names, newest));
        }
    }

    /// The API's version of a pair.
    pub fn amend_pair(&mut self, wanted: Partnership) -> Result<()> {
        self.config.check_confined_pair(&self.scope, &wanted)?;
        let pair = self.editor.registry.accept_amendment(&self.config, wanted)?;
        let is_alone = self.config.pairs_of(&pair.names).len() < 2;

        let supersedes = if is_alone { Supersedes::WebPairs } else { Supersedes::SameSubject };
        self.push(&pair.names, Edit::Pair(StoredPair::new(&pair, &self.config.home)), supersedes);
        Ok(())
    }

    /// A pair in place of all that its names have.
    pub fn replace_pair(&mut self, pair: &Partnership) {
        self.push(&pair.names, Edit::WholePair(StoredPair::new(pair, &self.config.home)), Supersedes::Pairs);
    }

    pub fn remove_pair(&mut self, names: &PartnershipId) -> Result<()> {
        if self.config.pairs_of(names).is_empty() {
            return Err(self.config.unknown_pair(names));
        }
        self.push(names, Edit::RemovePair, Supersedes::Pairs);
        Ok(())
    }

    /// `names` are ours, then the partner's.
    pub fn add_certificate(
        &mut self,
        names: &PartnershipId,
        certificate: Arc<Certificate>,
        active_from: Timestamp,
    ) -> Result<()> {
        self.check_partner(names)?;
        let is_ours = |own: &&Key| own.certificate.der == certificate.der;
        if names.from != names.to && self.config.keys.own(&names.from, &names.to).iter().any(is_ours) {
            refuse!(NotACertificate, "that certificate is our own; give the partner's");
        }
        let key = Key { active_from, ..Key::new(Usage::PARTNERS, certificate, None, Vec::new()) };
        if let Some(problem) = key.start_problem(Timestamp::now()) {
            refuse!(BadParameter, "{problem}");
        }

        let edit = Edit::Certificate {
            pem: key.certificate.chain_pem(),
            fingerprint: key.certificate.fingerprint.clone(),
            active_from: active_from.as_millisecond(),
        };
        self.push(names, edit, Supersedes::SameSubject);
        Ok(())
    }

    pub fn remove_certificate(&mut self, names: &PartnershipId, fingerprint: &str) -> Result<()> {
        let is_it = |key: &Key| key.private.is_none() && key.certificate.fingerprint == fingerprint;
        if !self.config.keys.of(&names.from, &names.to).iter().any(is_it) {
            refuse!(
                UnknownPair,
                "{names} has no partner certificate with that fingerprint; our own keys are removed at the console"
            );
        }
        let loss = self.config.keys.warning_for_removal(&names.from, &names.to, is_it, Timestamp::now());
        self.outcome.warnings.extend(loss);

        self.note_removal(names, fingerprint);
        self.push(names, Edit::RemoveCertificate { fingerprint: fingerprint.to_owned() }, Supersedes::SameSubject);
        Ok(())
    }

    /// Makes the removal of a certificate last that `addpartner` has saved, and that is no longer in force.
    pub fn unsave_certificate(&mut self, names: &PartnershipId, fingerprint: String) {
        self.push(names, Edit::RemoveCertificate { fingerprint }, Supersedes::SameSubject);
    }

    /// Removes all of a partner's certificates, since another takes their place.
    pub fn remove_certificates(&mut self, partner: &PartnerId) {
        for names in partner.directions() {
            for fingerprint in self.certificates_of(&names) {
                self.note_removal(&names, &fingerprint);
                self.push(&names, Edit::RemoveCertificate { fingerprint }, Supersedes::SameSubject);
            }
        }
    }

    /// Gives a partner the keys of ours that `other` has.
    pub fn share_keys(&mut self, names: &PartnershipId, other: &str) -> Result<()> {
        self.check_partner(names)?;
        if self.config.keys.own(&names.from, other).iter().all(|key| key.is_learned()) {
            refuse!(NotAKey, "{} has no key of ours", PartnershipId::new(&names.from, other));
        }
        self.push(names, Edit::KeysLike { partner: other.to_owned() }, Supersedes::SameSubject);
        Ok(())
    }

    /// A key of ours for all partners.
    pub fn add_first_key(&mut self, us: &str, identity: &Identity) -> Result<()> {
        let names = PartnershipId::new(us, "*");
        let private_key = String::from_utf8_lossy(&identity.key.to_pem(None)?).into_owned();

        // Of two nodes that each make one, the second must fail.
        self.unchanged.push((names.clone(), self.editor.registry.newest_saved_of(&names)));
        let edit = Edit::OwnKey { certificate: identity.certificate.to_pem(), private_key };
        self.push(&names, edit, Supersedes::SameSubject);
        Ok(())
    }

    pub fn set_public_url(&mut self, url: &url::Url) {
        self.push(&PartnershipId::new("*", "*"), Edit::PublicUrl { url: url.to_string() }, Supersedes::SameSubject);
    }

    /// Removes a partner's pairs and certificates, its saved edits and its rows in the tables.
    ///
    /// Only what the file would bring back needs an edit that lasts. So a partner that was never in the file
    /// can be put there later. Says whether the file has one of its pairs.
    pub fn remove_partner(&mut self, partner: &PartnerId) -> bool {
        let mut is_in_file = false;
        let file = self.editor.registry.read().layers.file().clone();

        for names in partner.directions() {
            for fingerprint in self.certificates_of(&names) {
                self.note_removal(&names, &fingerprint);
            }
            self.push(&names, Edit::Forget, Supersedes::Everything);

            if file.pairs_of(&names).iter().any(|pair| !pair.provenance.is_in_tables()) {
                is_in_file = true;
                self.push(&names, Edit::RemovePair, Supersedes::Pairs);
            }
            for key in file.certificates_of(&names).filter(|key| !tables::is_from_table(key)) {
                let fingerprint = key.certificate.fingerprint.clone();
                self.push(&names, Edit::RemoveCertificate { fingerprint }, Supersedes::SameSubject);
            }
            self.row_changes.extend(tables::drop_partners_rows(&names));
        }
        is_in_file
    }

    /// Removes all routes that have the names of these, also from the table. Says whether the file has one.
    pub fn remove_routes(&mut self, routes: &[Arc<Route>]) -> bool {
        let mut is_in_file = false;
        let file = self.editor.registry.read().layers.file().routes.clone();

        for names in routes.iter().map(|route| &route.names).collect::<BTreeSet<_>>() {
            self.push(names, Edit::ForgetRoutes, Supersedes::SameSubject);
            for route in file.of(names).filter(|route| !route.provenance.is_in_tables()) {
                is_in_file = true;
                let condition = route.condition.name().to_owned();
                self.push(
                    names,
                    Edit::RemoveRoute { condition, filter: route.filter.clone() },
                    Supersedes::SameSubject,
                );
            }

            self.also_change(RowChange::RemoveRoutes { names: names.clone(), rule: None });
        }
        is_in_file
    }

    /// A change to the shared tables that is committed with the edits.
    pub fn also_change(&mut self, change: RowChange) {
        self.row_changes.push(change);
    }

    /// The same for any other part of the ledger.
    pub fn also_write(&mut self, write: LedgerWrite) {
        self.ledger_writes.push(write);
    }

    /// Saves the edits, and brings them into force.
    pub fn commit(self) -> Result<Committed> {
        let Draft { editor, _turn, config, edits, mut row_changes, ledger_writes, unchanged, outcome, .. } = self;
        for new in &edits {
            if matches!(new.edit, Edit::WholePair(_) | Edit::RemovePair | Edit::Forget) {
                config.check_may_replace(&new.names, &new.author)?;
            }
        }
        drop(config);

        // No commit spans both databases. In this order, a failure leaves a change that can be made again.
        if let Some(suite) = editor.store.suite.get().filter(|_| !row_changes.is_empty()) {
            suite.change(std::mem::take(&mut row_changes))?;
        }
        let save = move |db: &Db| {
            db.edits().lock()?;
            for (names, newest) in &unchanged {
                if db.edits().newest_of(names)? != *newest {
                    refuse!(Stale, "somebody else has changed {names} meanwhile; read it again");
                }
            }
            for change in row_changes {
                change.apply(db)?;
            }
            for write in ledger_writes {
                write(db)?;
            }
            edits.iter().try_for_each(|edit| db.edits().add(edit))
        };
        editor.store.ledger.write(save).wait()?;

        editor.follow_in_turn()?;
        Ok(outcome)
    }

    fn push(&mut self, names: &PartnershipId, edit: Edit, supersedes: Supersedes) {
        self.edits.push(NewEdit { names: names.clone(), author: self.author.clone(), edit, supersedes });
    }

    fn certificates_of(&self, names: &PartnershipId) -> Vec<String> {
        let theirs = self.config.keys.of(&names.from, &names.to).iter().filter(|key| key.private.is_none());
        theirs.map(|key| key.certificate.fingerprint.clone()).collect()
    }

    fn note_removal(&mut self, names: &PartnershipId, fingerprint: &str) {
        let removed = RemovedCertificate { names: names.clone(), fingerprint: fingerprint.to_owned() };
        self.outcome.removed_certificates.push(removed);
    }

    /// Fails unless the names have a pair in either direction, or get one from this draft.
    fn check_partner(&self, names: &PartnershipId) -> Result<()> {
        let has_pair = |names: &PartnershipId| {
            let adds_it = |new: &NewEdit| new.names == *names && matches!(new.edit, Edit::Pair(_) | Edit::WholePair(_));
            !self.config.pairs_of(names).is_empty() || self.edits.iter().any(adds_it)
        };
        if has_pair(names) || has_pair(&names.reversed()) { Ok(()) } else { Err(self.config.unknown_pair(names)) }
    }
}
