//! Saved edits, read from their stored form and ready to apply.

use super::{amendment, conflict::Conflict, layer::Layer, routes::Rule, tables};
use crate::{
    base::fault::{Cause, Fault, Result, refuse},
    keys::{Key, KeyFile, secrets},
    model::{
        Edit, Location, Partnership, PartnershipId, Provenance, SavedEdit, StoredPair, Table, address, location,
        settings::{Given, Overrides, Setting},
    },
    protocol::x509::Usage,
};
use jiff::Timestamp;
use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    sync::Arc,
};

/// Where a certificate that `addpartner` has saved says that it came from.
const PARTNER_SOURCE: &str = "(addpartner)";

pub fn is_from_addpartner(key: &Key) -> bool {
    key.files.first().is_some_and(|file| file.as_os_str() == PARTNER_SOURCE)
}

#[derive(Clone)]
pub struct Saved {
    pub id: i64,
    pub names: PartnershipId,
    pub author: Provenance,
    action: Action,
}

#[derive(Clone)]
enum Action {
    AmendPair(Arc<Partnership>),
    ReplacePairs(Arc<Partnership>),
    RemovePairs,
    AddCertificate(Box<Key>),
    RemoveCertificate {
        fingerprint: String,
    },
    ShareKeys {
        partner: String,
    },
    AddOwnKey(Box<Key>),
    SetPublicUrl(Box<url::Url>),
    RemoveRoute(Rule),
    ForgetRoutes,
    Forget,
    /// It could not be read. It is kept so that it is not read again and again, and can be reverted.
    Unreadable(Box<Fault>),
}

impl Saved {
    /// Reads the certificate or the secrets that it holds or refers to.
    pub fn load(row: SavedEdit, home: &Path) -> Saved {
        let SavedEdit { id, names, author, edit } = row;
        let action = Action::load(edit, &names, &author, home);
        Saved { id, names, author, action: action.unwrap_or_else(|fault| Action::Unreadable(Box::new(fault))) }
    }

    /// Why it could not be read, if so.
    pub fn trouble(&self) -> Option<Conflict> {
        let Action::Unreadable(fault) = &self.action else { return None };
        Some(Conflict::no_longer_applies(&self.names, &self.author, fault))
    }

    pub fn is_forgetting(&self) -> bool {
        matches!(self.action, Action::Forget | Action::ForgetRoutes)
    }

    pub(super) fn removes_route(&self) -> bool {
        matches!(self.action, Action::RemoveRoute(_))
    }

    /// Whether it ranks with the commands. The API's edits lie above those, but routes have no such layer.
    pub(super) fn is_command(&self) -> bool {
        self.author != Provenance::Web || self.removes_route()
    }

    /// Whether it is a profile's copy of rows that `file` loads itself.
    pub(super) fn yields_to_tables_of(&self, file: &Layer) -> bool {
        let table = match self.action {
            Action::AddCertificate(_) | Action::RemoveCertificate { .. } => Table::Keys,
            Action::RemoveRoute(_) => return false,
            _ => Table::Pairs,
        };
        self.author == Provenance::Profile && file.has_loaded(table)
    }

    /// Whether a second reading of it should be applied too: this one has failed, or its pair is still in `layer`
    /// and may have a secret that has changed.
    pub(super) fn is_worth_repeating_in(&self, layer: &Layer) -> bool {
        match &self.action {
            Action::ReplacePairs(pair) => layer.pairs_of(&self.names).iter().any(|own| Arc::ptr_eq(own, pair)),
            Action::Unreadable(_) => true,
            _ => false,
        }
    }

    pub(super) fn secret_files(&self) -> Vec<PathBuf> {
        match &self.action {
            Action::ReplacePairs(pair) => pair.overrides.secret_files(),
            _ => Vec::new(),
        }
    }

    /// Applying it twice changes no more than once.
    pub(super) fn apply(&self, layer: &mut Layer) -> Result<()> {
        let names = &self.names;
        match &self.action {
            Action::AmendPair(wanted) => {
                let amended = amendment::apply(wanted, layer.pairs_of(names));
                // A pair that is alone is replaced whatever its protocol.
                if layer.pairs_of(names).len() == 1 {
                    layer.pairs_mut().replace(names, &[]);
                }
                layer.pairs_mut().put(Arc::new(amended));
            }
            Action::ReplacePairs(pair) => layer.pairs_mut().replace(names, std::slice::from_ref(pair)),
            Action::RemovePairs => layer.remove_pairs(names),
            Action::AddCertificate(key) => layer.keys_mut().add(&names.from, &names.to, Key::clone(key)),
            Action::AddOwnKey(key) => add_as_oldest(layer, names, key),
            Action::SetPublicUrl(url) => set_public_url(layer, url),
            Action::RemoveCertificate { fingerprint } => remove_certificate(layer, names, fingerprint),
            Action::ShareKeys { partner } => share_keys(layer, names, partner)?,
            Action::RemoveRoute(rule) => layer.routes_mut().retain(|route| !rule.is_of(route, names)),
            Action::Forget | Action::ForgetRoutes | Action::Unreadable(_) => {}
        }
        Ok(())
    }

    pub(super) fn forget_in(&self, layer: &mut Layer) {
        if matches!(self.action, Action::ForgetRoutes) {
            return layer.routes_mut().retain(|route| route.names != self.names);
        }
        layer.remove_pairs(&self.names);
        layer.keys_mut().remove(&self.names.from, &self.names.to, |key| key.private.is_none());
    }

    /// Gives `layer` what `file` has of this edit's subject.
    pub(super) fn undo(&self, layer: &mut Layer, file: &Layer) {
        let names = &self.names;
        let fingerprint = match &self.action {
            Action::AddCertificate(key) => &key.certificate.fingerprint,
            Action::RemoveCertificate { fingerprint } => fingerprint,
            Action::ShareKeys { .. } | Action::Forget | Action::ForgetRoutes | Action::Unreadable(_) => return,
            Action::AddOwnKey(_) | Action::SetPublicUrl(_) => return,
            Action::RemoveRoute(rule) => {
                return layer.routes_mut().restore(&file.routes, |route| rule.is_of(route, names));
            }
            Action::AmendPair(_) | Action::ReplacePairs(_) | Action::RemovePairs => {
                return layer.pairs_mut().replace(names, file.pairs_of(names));
            }
        };
        if self.is_command() || matches!(self.action, Action::RemoveCertificate { .. }) {
            remove_certificate(layer, names, fingerprint);
            for key in file.certificates_of(names).filter(|key| key.certificate.fingerprint == *fingerprint) {
                layer.keys_mut().add(&names.from, &names.to, key.clone());
            }
        }
    }

    /// How it overrules what the file says, if it does.
    pub(super) fn conflict_with(&self, file: &Layer) -> Option<Conflict> {
        let pairs = file.pairs_of(&self.names);
        let mut fingerprints = file.certificates_of(&self.names).map(|key| &key.certificate.fingerprint);
        let differs = |pair: &Partnership| !pairs.is_empty() && pairs.iter().all(|own| !own.says_the_same(pair));

        let deed = match &self.action {
            _ if self.yields_to_tables_of(file) => return None,
            Action::AmendPair(wanted) if differs(&amendment::apply(wanted, pairs)) => "has changed the pair",
            Action::ReplacePairs(pair) if differs(pair) => "has changed the pair",
            Action::RemovePairs if !pairs.is_empty() => "has removed the pair",
            Action::RemoveRoute(rule) if file.routes.iter().any(|route| rule.is_of(route, &self.names)) => {
                "has removed a route"
            }
            Action::AddCertificate(key) if *fingerprints.next_back()? != key.certificate.fingerprint => {
                "has put a certificate before the file's"
            }
            Action::RemoveCertificate { fingerprint } if fingerprints.any(|own| own == fingerprint) => {
                "has removed a certificate"
            }
            _ => return None,
        };
        Some(Conflict::overrules(&self.names, &self.author, deed))
    }
}

fn remove_certificate(layer: &mut Layer, names: &PartnershipId, fingerprint: &str) {
    let is_it = |key: &Key| key.private.is_none() && key.certificate.fingerprint == fingerprint;
    layer.keys_mut().remove(&names.from, &names.to, is_it);
}

/// A key that the configuration has been given since then succeeds it.
fn add_as_oldest(layer: &mut Layer, names: &PartnershipId, key: &Key) {
    let later = layer.keys.of(&names.from, &names.to).to_vec();
    let keys = layer.keys_mut();

    keys.remove(&names.from, &names.to, |_| true);
    for key in std::iter::once(key.clone()).chain(later) {
        keys.append(&names.from, &names.to, key);
    }
}

fn set_public_url(layer: &mut Layer, url: &url::Url) {
    let given = Given { provenance: Provenance::Web, ..Setting::PublicUrl(url.clone()).into() };
    if layer.overrides.of(given.key()).all(|known| known.provenance == Provenance::Web) {
        Arc::make_mut(&mut layer.overrides).put(given);
    }
}

fn share_keys(layer: &mut Layer, names: &PartnershipId, partner: &str) -> Result<()> {
    let oldest_first = layer.keys.own(&names.from, partner).into_iter().rev().filter(|key| !key.is_learned());
    let shared: Vec<_> = oldest_first.map(|key| Key { usage: key.usage.own(), ..key.clone() }).collect();
    if shared.is_empty() {
        refuse!(NotAKey, "{} has no key of ours", PartnershipId::new(&names.from, partner));
    }
    for key in shared {
        layer.keys_mut().add(&names.from, &names.to, key);
    }
    Ok(())
}

impl Action {
    fn load(edit: Edit, names: &PartnershipId, author: &Provenance, home: &Path) -> Result<Action> {
        Ok(match edit {
            Edit::Pair(stored) => {
                // A reference is never read for a web user.
                let overrides = stored.overrides.restore(home)?.into_iter().collect();
                Action::AmendPair(Arc::new(read_pair(names, &stored, overrides, home)?.given_by(author)))
            }
            Edit::WholePair(stored) => {
                let overrides = secrets::load(&stored.overrides, home)?;
                Action::ReplacePairs(Arc::new(read_pair(names, &stored, overrides, home)?.given_by(author)))
            }
            Edit::RemovePair => Action::RemovePairs,
            Edit::Certificate { pem, active_from, .. } => {
                let certificate = KeyFile::read(pem.as_bytes(), None)?.certificate(None)?;
                let shown_source = match author {
                    Provenance::Web => "(web)",
                    Provenance::Profile => tables::KEY_SOURCE,
                    _ => PARTNER_SOURCE,
                };
                let mut key = Key::new(Usage::PARTNERS, certificate, None, vec![shown_source.into()]);
                key.active_from = Timestamp::from_millisecond(active_from).unwrap_or(Key::PENDING);
                Action::AddCertificate(Box::new(key))
            }
            Edit::RemoveCertificate { fingerprint } => Action::RemoveCertificate { fingerprint },
            Edit::KeysLike { partner } => Action::ShareKeys { partner },
            Edit::OwnKey { certificate, private_key } => {
                let file = KeyFile::read(format!("{certificate}{private_key}").as_bytes(), None)?;
                let identity = file.identity(file.certificate(None)?)?;
                let key = Key::new(Usage::OURS, identity.certificate, Some(identity.key), vec!["(setup)".into()]);
                Action::AddOwnKey(Box::new(key))
            }
            Edit::PublicUrl { url } => {
                let url = address::url(&url).map_err(|complaint| Cause::BadUrl.because(complaint))?;
                Action::SetPublicUrl(Box::new(url))
            }
            Edit::RemoveRoute { condition, filter } => Action::RemoveRoute(Rule { condition, filter }),
            Edit::ForgetRoutes => Action::ForgetRoutes,
            Edit::Forget => Action::Forget,
        })
    }
}

/// A field that has a value. In format 1, `*` stood for none.
fn given(field: &Option<String>) -> Option<&str> {
    field.as_deref().filter(|text| *text != "*")
}

fn read_pair(names: &PartnershipId, stored: &StoredPair, overrides: Overrides, home: &Path) -> Result<Partnership> {
    let bad_url = |complaint: String| Cause::BadUrl.because(complaint);
    let read_inbox = |text: &str| match (location::queue(text), address::mailto(text)) {
        (Some((manager, queue)), _) => Location::Queue { manager: manager.to_owned(), queue: queue.to_owned() },
        (None, Some(Ok(address))) => Location::Mail(address.to_owned()),
        (None, _) => Location::parse_remote(text).unwrap_or_else(|| Location::Folder(address::path(text, home))),
    };

    Ok(Partnership {
        url: given(&stored.url).map(address::partner_url).transpose().map_err(bad_url)?,
        mdn_url: given(&stored.mdn_url).map(address::mdn_url).transpose().map_err(bad_url)?,
        notify_name: given(&stored.notify_name).map(str::to_owned),
        inbox: given(&stored.inbox).map(read_inbox),
        overrides,
        ..Partnership::new(names.clone(), stored.direction)
    })
}

/// All saved edits, by the names that they are about.
#[derive(Clone, Default)]
pub(super) struct SavedEdits {
    by_names: BTreeMap<PartnershipId, Vec<Saved>>,
    last_id: i64,
}

impl SavedEdits {
    pub fn is_empty(&self) -> bool {
        self.by_names.is_empty()
    }

    pub fn last_id(&self) -> i64 {
        self.last_id
    }

    pub fn names(&self) -> BTreeSet<PartnershipId> {
        self.by_names.keys().cloned().collect()
    }

    pub fn of(&self, names: &PartnershipId) -> &[Saved] {
        self.by_names.get(names).map_or(&[], Vec::as_slice)
    }

    /// Oldest first.
    pub fn all(&self) -> Vec<&Saved> {
        in_order(self.by_names.values().flatten())
    }

    /// Oldest first.
    pub fn between(&self, all: &BTreeSet<PartnershipId>) -> Vec<&Saved> {
        in_order(all.iter().flat_map(|names| self.of(names)))
    }

    pub fn find(&self, wanted: &Saved) -> Option<&Saved> {
        self.of(&wanted.names).iter().find(|saved| saved.id == wanted.id)
    }

    /// The next edits may come from another ledger, whose ids start anew.
    pub fn forget_last_id(&mut self) {
        self.last_id = 0;
    }

    /// Each pair that is named among `edits` then has only these.
    pub fn replace(&mut self, edits: Vec<Saved>) {
        for saved in &edits {
            self.by_names.remove(&saved.names);
        }
        for saved in edits {
            self.last_id = self.last_id.max(saved.id);
            self.by_names.entry(saved.names.clone()).or_default().push(saved);
        }
    }

    pub fn remove(&mut self, names: &PartnershipId) -> Vec<Saved> {
        self.by_names.remove(names).unwrap_or_default()
    }
}

fn in_order<'a>(edits: impl Iterator<Item = &'a Saved>) -> Vec<&'a Saved> {
    let mut edits: Vec<_> = edits.collect();
    edits.sort_by_key(|saved| saved.id);
    edits
}
