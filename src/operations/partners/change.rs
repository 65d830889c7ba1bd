//! `addpartner`, and the API's changes to a partner's fields.

use super::{
    PartnerName, Revision,
    credentials::{self, wrong},
    inboxes::FreeInboxes,
    view::keep_for,
};
use crate::registry::{AS2_KEYS, asks_for_as2};
use crate::{
    access::Principal,
    base::{
        clock::Clock,
        fault::{Result, refuse},
        files, log,
    },
    model::{
        Credential, Direction, Location, Partner, PartnerId, Partnership, PartnershipId, Provenance,
        masking::masked_url,
        settings::{Assignment, Given, Key, Overrides, Setting, Settings},
    },
    net::{client::Route, tls::TlsFiles},
    operations::{Call, Edits, PartnerEdit},
    registry::{Config, Draft, NewPartner, OAUTH_KEYS, PartnerSpec, Registry, describe_loss, is_for_web_users},
};
use serde::Serialize;
use std::{collections::HashSet, sync::Arc, time::Duration};
use url::Url;

/// Adds a partner, in place of the pairs that it has. Unless the configuration file gives it, it is saved.
pub struct AddPartner {
    pub spec: PartnerSpec,
    /// For the policy, with `*` for a name of ours that is left out.
    pub(in crate::operations) names: PartnershipId,
}

impl AddPartner {
    pub fn new(spec: PartnerSpec) -> AddPartner {
        AddPartner { names: PartnerName::new(spec.name.clone(), spec.us.clone()).names, spec }
    }
}

#[derive(Serialize)]
pub struct AddedPartner {
    pub name: String,
    #[serde(rename = "as")]
    pub us: String,
    /// It has taken the place of one with these names.
    pub replaced: bool,
    pub warnings: Vec<String>,
}

/// What a partner must be like for a change to go ahead.
#[derive(Debug, Clone)]
pub enum Precondition {
    None,
    Absent,
    Present,
    /// One of these.
    At(Vec<Revision>),
}

impl Precondition {
    /// `present` is the partner's revision, if it exists.
    pub fn holds_for(&self, present: Option<&Revision>) -> bool {
        match self {
            Precondition::None => true,
            Precondition::Absent => present.is_none(),
            Precondition::Present => present.is_some(),
            Precondition::At(seen) => present.is_some_and(|revision| seen.contains(revision)),
        }
    }

    /// Also keeps another node from changing the partner before the draft is committed.
    pub(super) fn check(&self, registry: &Registry, draft: &mut Draft, id: &PartnerId) -> Result<()> {
        let config = draft.config().clone();
        let present = config.partners().get(id).map(|partner| Revision::of(registry, &config, partner));

        match (self, &present) {
            (Precondition::None, _) => {}
            _ if self.holds_for(present.as_ref()) => draft.insist_on_unchanged(id),
            (Precondition::Absent, _) => refuse!(Stale, "{} is already a partner of {}", id.name, id.us),
            (_, Some(_)) => refuse!(Stale, "somebody else has changed {} since it was read; read it again", id.name),
            (_, None) => refuse!(Stale, "{} is no partner of {} any more", id.name, id.us),
        }
        Ok(())
    }
}

/// A field of a change.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Patch<T> {
    #[default]
    Keep,
    Clear,
    Set(T),
}

impl<T> Patch<T> {
    fn into_assignment(self, key: Key, setting: fn(T) -> Setting) -> Option<Assignment> {
        match self {
            Patch::Keep => None,
            Patch::Clear => Some(Assignment::Reset(key)),
            Patch::Set(value) => Some(Assignment::Set(setting(value))),
        }
    }

    fn apply_to(self, field: &mut Option<T>) {
        match self {
            Patch::Keep => {}
            Patch::Clear => *field = None,
            Patch::Set(value) => *field = Some(value),
        }
    }
}

/// What is left out stays as it is.
#[derive(Debug, Default, PartialEq)]
pub struct PartnerFields {
    /// Without one, we no longer send to the partner.
    pub url: Patch<Url>,
    pub mdn_url: Patch<Url>,
    pub inbox: Patch<Location>,
    pub contact: Patch<String>,
    /// How long the archive keeps its exchanges.
    pub keep: Patch<Duration>,
    /// A setting that is taken back is then as `set` has it.
    pub sending: Vec<Assignment>,
    pub receiving: Vec<Assignment>,
    /// Each value is meant as the partner's own, even if it is in force already. Otherwise it may just have been sent back.
    pub are_own: bool,
}

/// Adds or changes a partner with a web user's rights, all of it or nothing.
pub struct ChangePartner {
    pub id: PartnerId,
    pub precondition: Precondition,
    pub fields: PartnerFields,
    /// Whole pairs, and keys.
    pub edits: Vec<PartnerEdit>,
    /// Its entry in the record of changes.
    pub description: String,
    /// All the pairs that it changes or reads, for the policy.
    pub(in crate::operations) pairs: Vec<PartnershipId>,
}

impl ChangePartner {
    pub fn new(
        id: PartnerId,
        precondition: Precondition,
        fields: PartnerFields,
        edits: Vec<PartnerEdit>,
        description: String,
    ) -> ChangePartner {
        let pairs = id.directions().into_iter().chain(edits.iter().flat_map(PartnerEdit::pairs)).collect();
        ChangePartner { id, precondition, fields, edits, description, pairs }
    }
}

fn check_inbox(config: &Config, inbox: &Location, who: &Principal) -> Result<()> {
    if let Some(objection) = config.objection_to_inbox(inbox) {
        refuse!(BadParameter, "{objection}");
    }

    // A share that hangs must not hold up the start, so `check` judges the file's folders.
    if let Some(folder) = inbox.as_folder().filter(|_| *who != Principal::Configuration)
        && let Some(file) = files::in_the_way_of(folder)
    {
        refuse!(FileCreate, "--inbox: {} is not a folder", config.show_path(file));
    }
    Ok(())
}

pub struct PartnerChanges {
    pub registry: Arc<Registry>,
    pub edits: Arc<Edits>,
    pub clock: Clock,
}

impl PartnerChanges {
    pub(in crate::operations) fn add(&self, call: &Call, request: AddPartner) -> Result<AddedPartner> {
        let config = self.registry.get();
        let partner = request.spec.resolve(&config)?;
        check_login(&config, &partner, &call.provenance)?;
        if let Some(inbox) = &partner.inbound.inbox {
            check_inbox(&config, inbox, call.permit.principal())?;
        }
        let replaced = partner.id.directions().iter().any(|names| !config.pairs_of(names).is_empty());

        let mut warnings = Vec::new();
        if *call.permit.principal() == Principal::Configuration {
            let changes = partner.changes(&config);
            drop(config);
            for change in changes {
                self.registry.apply(change, &call.provenance)?;
            }
        } else {
            let loss = describe_loss(&partner.id.name, partner.options_lost(&config));
            drop(config);
            self.edits.save(call.provenance.clone(), |draft| partner.save_in(draft))?;

            if let Some(loss) = loss {
                log::warning!("POPT", log::AGENT, "{loss}");
                warnings.push(loss);
            }
            warnings.extend(self.warnings(&partner));
        }

        let PartnerId { name, us } = &partner.id;
        Ok(AddedPartner { name: str::to_owned(name), us: str::to_owned(us), replaced, warnings })
    }

    fn warnings(&self, partner: &NewPartner) -> Vec<String> {
        let config = self.registry.get();
        let now = self.clock.now();

        let pairs = partner.pairs().flat_map(|pair| config.pairs_of(&pair.names));
        let mut warnings: Vec<_> = pairs.flat_map(|pair| config.pair_risks(pair, now)).collect();
        // Both directions have the settings that concern both.
        let mut seen = HashSet::new();
        warnings.retain(|warning| seen.insert(warning.clone()));

        if let Some(key) = &partner.certificate {
            warnings.extend(config.keys.warnings_for_new(&partner.id.us, &partner.id.name, key, now));
        }
        warnings
    }

    pub(in crate::operations) fn change(&self, call: &Call, request: ChangePartner) -> Result<()> {
        let ChangePartner { id, precondition, fields, edits, .. } = request;

        self.edits.save(Provenance::Web, |draft| {
            draft.confine_to(call.permit.scope());
            precondition.check(&self.registry, draft, &id)?;
            let has_whole_pair = edits.iter().any(|edit| matches!(edit, PartnerEdit::Pair(_)));
            if fields != PartnerFields::default() || (matches!(precondition, Precondition::Absent) && !has_whole_pair) {
                let mut inboxes = FreeInboxes::of(draft.config(), call.permit.scope());
                fields.save_in(draft, &id, &mut inboxes)?;
            }
            edits.into_iter().try_for_each(|edit| edit.add_to(draft))
        })
    }
}

/// Refuses a login that lacks a part, or TLS files that cannot be used, which would otherwise show only at the first send.
fn check_login(config: &Config, partner: &NewPartner, provenance: &Provenance) -> Result<()> {
    let Some(pair) = &partner.outbound else { return Ok(()) };
    if pair.is_fetched() {
        return config.refuse_as2_options(pair, &Overrides::default());
    }
    let pair = pair.clone().given_by(provenance);
    if let Some(address) = pair.sftp_address() {
        config.refuse_as2_options(&pair, &Overrides::default())?;
        // A missing host key is only warned of, so that `doctor` can show the server's.
        let server = crate::net::sftp::Server::as_given(&address, &config.settings_for(Some(&pair), None));
        return if *provenance == Provenance::Console { server.check_key() } else { Ok(()) };
    }

    let endpoint = config.endpoint(&pair, None)?;
    let route = Route::to(&endpoint, &config.settings_for(Some(&pair), None))?;

    // `check` judges those that the configuration file names, and a file that is missing at a start may yet come.
    if *provenance == Provenance::Console && route.tls != TlsFiles::default() {
        route.tls.connector(config)?;
    }
    Ok(())
}

impl PartnerFields {
    pub(super) fn save_in(mut self, draft: &mut Draft, id: &PartnerId, inboxes: &mut FreeInboxes) -> Result<()> {
        let config = draft.config().clone();
        let partner = config.partners().get(id);
        let sending = partner.and_then(Partner::sending).map(Arc::as_ref);
        let receiving = partner.and_then(Partner::receiving).map(Arc::as_ref);

        let is_fetched = self.follow_sftp_user(&config, id)?;
        let sends = match self.url {
            _ if is_fetched => true,
            Patch::Keep => sending.is_some_and(|pair| !pair.is_fetched()),
            Patch::Clear => false,
            Patch::Set(_) => true,
        };
        if !sends && (!self.sending.is_empty() || matches!(self.mdn_url, Patch::Set(_))) {
            return Err(wrong("url", "the settings for sending need a url"));
        }
        let receives = receiving.is_some()
            || partner.is_none()
            || !self.receiving.is_empty()
            || matches!(self.inbox, Patch::Set(_));
        if !sends && !receives {
            return Err(wrong(
                "url",
                "we only send to this partner, so without its url nothing is left; remove it instead",
            ));
        }
        let has_inbox = sending.is_some_and(|pair| pair.inbox.is_some());
        if receives && receiving.is_none() && !has_inbox && !matches!(self.inbox, Patch::Set(_)) {
            self.inbox = Patch::Set(inboxes.take_for(id));
        }

        // The time that is shown may be that of only one direction.
        if !self.are_own && partner.is_some_and(|partner| self.keep == Patch::Set(keep_for(&config, partner))) {
            self.keep = Patch::Keep;
        }
        let contact = self.contact.into_assignment(Key::Contact, Setting::Contact);
        for assignment in contact.into_iter().chain(self.keep.into_assignment(Key::Keep, Setting::Keep)) {
            self.sending.push(assignment.clone());
            self.receiving.push(assignment);
        }

        if sends {
            let mut change = PairChange::new(&config, sending, id.outbound(), Direction::Out);
            self.url.apply_to(&mut change.wanted.url);
            self.mdn_url.apply_to(&mut change.wanted.mdn_url);
            // The user decides whether the pair sends plain files, and so which other settings it can have.
            for user in
                self.sending.iter().filter(|assignment| matches!(assignment, Assignment::Set(Setting::SftpUser(_))))
            {
                change.wanted.overrides.put(user.clone());
            }
            change.save_in(draft, self.sending, self.are_own)?;
        } else if sending.is_some() {
            draft.remove_pair(&id.outbound())?;
        }

        if receives {
            let mut change = PairChange::new(&config, receiving, id.inbound(), Direction::In);
            // The inbox that is shown may be one that the pair only takes from its reverse.
            if receiving.is_none_or(|pair| self.inbox != Patch::Set(config.inbox(pair))) {
                self.inbox.apply_to(&mut change.wanted.inbox);
            }
            change.save_in(draft, self.receiving, self.are_own)?;
        }
        Ok(())
    }
}

/// One pair on its way from what is in force to what a web user wants.
struct PairChange<'a> {
    config: &'a Config,
    known: Option<&'a Partnership>,
    wanted: Partnership,
}

/// The pair as a web user would send it back unchanged.
fn as_shown(pair: &Partnership) -> Partnership {
    Partnership {
        url: pair.url.as_ref().map(masked_url),
        mdn_url: pair.mdn_url.as_ref().map(masked_url),
        overrides: pair.overrides.iter().filter(|given| is_for_web_users(given.key())).map(Given::masked).collect(),
        ..pair.clone()
    }
}

impl<'a> PairChange<'a> {
    fn new(config: &'a Config, known: Option<&'a Partnership>, names: PartnershipId, direction: Direction) -> Self {
        let wanted = known.map_or_else(|| Partnership::new(names, direction), as_shown);
        PairChange { config, known, wanted }
    }

    /// A pair that is not changed is not saved, so that the file goes on deciding it.
    fn save_in(mut self, draft: &mut Draft, assignments: Vec<Assignment>, are_own: bool) -> Result<()> {
        let has_moved = self.known.is_some_and(|known| known.credential_site() != self.wanted.credential_site());
        if has_moved {
            self.wanted.overrides.retain(|key| !key.is_credential());
        }

        if self.wanted.sends_plain() {
            self.wanted.overrides.retain(|key| !AS2_KEYS.contains(&key));
            if assignments.iter().any(|assignment| asks_for_as2(&assignment.clone().into())) {
                return Err(wrong(
                    "url",
                    "a file that goes by SFTP has no signature, encryption, compression or receipt",
                ));
            }
        }

        let in_force = self.config.settings_for(self.known, None);
        let (oauth, others): (Vec<_>, Vec<_>) =
            assignments.into_iter().map(Given::from).partition(|given| OAUTH_KEYS.contains(&given.key()));
        for given in others {
            let is_in_force = match in_force.get(given.key()) {
                Some(known) => given.stands_for(&known.into()),
                None => given.setting().is_none(),
            };
            if are_own || !is_in_force || (has_moved && given.key().is_credential()) {
                self.take(given, has_moved)?;
            }
        }
        let at_this_site = if has_moved { in_force.without(&Credential::KEYS) } else { in_force.clone() };
        for assignment in credentials::oauth_client(&oauth.into_iter().collect(), &at_this_site)? {
            self.wanted.overrides.put(assignment);
        }
        self.check_whole(&in_force, &at_this_site)?;

        let had_credential = self.known.is_some_and(|known| has_credential(&known.overrides));
        if has_moved && had_credential && !has_credential(&self.wanted.overrides) {
            let names = &self.wanted.names;
            log::warning!(
                "POPT",
                log::AGENT,
                "{names} is pointed at another host or port, which does not get its login"
            );
        }

        match self.known {
            Some(known) if as_shown(known).says_the_same(&self.wanted) => Ok(()),
            _ => draft.amend_pair(self.wanted),
        }
    }

    fn take(&mut self, given: Given, has_moved: bool) -> Result<()> {
        let key = given.key();

        // A credential of `set` is taken away by being withheld.
        let is_inherited = key.is_credential() && !has_moved && !self.wanted.overrides.has(key);
        if is_inherited && given.setting().is_none() {
            self.wanted.overrides.put(given);
            return Ok(());
        }

        self.wanted.overrides.retain(|own| own != key);
        for value in each_value(given) {
            credentials::check_user(&value)?;
            credentials::check_masked(&value, self.known, has_moved)?;
            self.wanted.overrides.put(value);
        }
        Ok(())
    }

    /// Refuses what could not work, unless the pair has had it so before.
    fn check_whole(&self, in_force: &Settings, at_this_site: &Settings) -> Result<()> {
        let own = &self.wanted.overrides;
        let had_own_user = self.known.is_some_and(|known| known.overrides.has(Key::User));
        let inherits_user = !own.has(Key::User) && !had_own_user && at_this_site.login.user.is_some();
        let login = own.over_defaults().login;
        if login.password.is_some() && login.user.is_none() && !inherits_user && self.wanted.sftp_address().is_none() {
            return Err(wrong("sending.user", "a password needs a user"));
        }

        let is_async = self.config.settings().with(own).mdn.is_async && !self.wanted.sends_plain();
        let has_lacked_it = in_force.mdn.is_async && self.known.is_some_and(|known| known.mdn_url.is_none());
        if self.wanted.url.is_some() && is_async && self.wanted.mdn_url.is_none() && !has_lacked_it {
            return Err(wrong("receipt_url", "a receipt that comes later needs our URL to come to"));
        }

        let is_new_inbox = |inbox: &&Location| self.known.is_none_or(|known| known.inbox.as_ref() != Some(*inbox));
        let folder = self.wanted.inbox.as_ref().filter(is_new_inbox).and_then(Location::as_folder);
        // Nothing is told of a path that a web user may not give anyway.
        let folder = folder.filter(|folder| folder.starts_with(self.config.home.join("inbox")));
        match folder.and_then(files::in_the_way_of) {
            Some(file) => Err(wrong("inbox", &format!("{} is not a folder", self.config.show_path(file)))),
            None => Ok(()),
        }
    }
}

fn has_credential(overrides: &Overrides) -> bool {
    overrides.iter().any(|given| given.key().is_credential() && given.setting().is_some())
}

/// The headers or logins of a list one by one, so that each that is masked finds the one that it stands for.
fn each_value(given: Given) -> Vec<Given> {
    let values: Vec<Setting> = match given.assignment {
        Assignment::Reset(_) => Vec::new(),
        Assignment::Set(Setting::Headers(all)) => all.into_iter().map(|one| Setting::Headers(vec![one])).collect(),
        Assignment::Set(Setting::BasicAuth(all)) => all.into_iter().map(|one| Setting::BasicAuth(vec![one])).collect(),
        Assignment::Set(setting) => vec![setting],
    };
    values.into_iter().map(Given::from).collect()
}
