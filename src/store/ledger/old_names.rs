//! The flat methods that the subject types replace. Each goes when its last caller has.
#![allow(dead_code, unused_imports)]

use super::{acknowledgements::AcknowledgementMatcher, *};
use crate::{
    model::*,
    protocol::{as2::mdn::Wire, edi::Awaited},
    store::archive::Archived,
};
use jiff::Timestamp;
use std::{collections::HashMap, path::PathBuf};

impl Db {
    pub fn add_attempt(&self, message: i64, attempt: &Attempt) -> Result<()> {
        self.attempts().add(message, attempt)
    }

    pub fn put_mdn(&self, message: i64, mdn: &Wire) -> Result<()> {
        self.mdns().put(message, mdn)
    }

    pub fn mdn(&self, message: i64) -> Result<Option<Wire>> {
        self.mdns().get(message)
    }

    pub fn drop_mdn(&self, message: i64) -> Result<()> {
        self.mdns().remove(message)
    }

    pub fn mdn_url(&self, message: i64) -> Result<Option<String>> {
        self.mdns().url(message)
    }

    pub fn insert_message(&self, message: &mut Message) -> Result<()> {
        self.messages().insert(message)
    }

    pub fn update_message(&self, m: &mut Message) -> Result<()> {
        self.messages().update(m)
    }

    pub fn update_sealing(&self, m: &Message) -> Result<()> {
        self.messages().update_sealing(m)
    }

    pub fn update_files(&self, id: i64, files: &[Placed]) -> Result<()> {
        self.messages().update_files(id, files)
    }

    pub fn message(&self, id: i64) -> Result<Option<Message>> {
        self.messages().get(id)
    }

    pub fn message_named(&self, name: &str, outbound_only: bool) -> Result<Option<Message>> {
        self.messages().named(name, outbound_only)
    }

    pub fn first_copy(&self, value: &Message, since: Timestamp) -> Result<Option<Message>> {
        self.messages().first_copy(value, since)
    }

    pub fn received_as(&self, value: &Message) -> Result<Option<Message>> {
        self.messages().received_as(value)
    }

    pub fn outbound_message(&self, names: &PartnershipId, message_id: &str) -> Result<Option<Message>> {
        self.messages().outbound(names, message_id)
    }

    pub fn has_message(&self, uid: &str) -> Result<bool> {
        self.messages().has_uid(uid)
    }

    pub fn staged_document(&self, name: &str) -> Result<Option<(i64, PathBuf)>> {
        self.messages().staged_document(name)
    }

    pub fn put_archive(&self, message: i64, archived: &Archived) -> Result<()> {
        self.archive().put(message, archived)
    }

    pub fn archived(&self, message: i64) -> Result<Option<Archived>> {
        self.archive().get(message)
    }

    pub fn archived_after(&self, message: i64) -> Result<Vec<(i64, Archived)>> {
        self.archive().page_after(message)
    }

    pub fn has_archive_file(&self, name: &str) -> Result<bool> {
        self.archive().has_file(name)
    }

    pub fn archive_files(&self, after: &str) -> Result<Vec<String>> {
        self.archive().files_after(after)
    }

    pub fn mark_replaced(&self, old: i64, new: &Message) -> Result<()> {
        self.replacements().mark(old, new)
    }

    pub fn make_last_of_chain(&self, message: &Message) -> Result<()> {
        self.replacements().make_last_of_chain(message)
    }

    pub fn put_back(&self, new: &Message) -> Result<Option<PutBack>> {
        self.replacements().put_back(new)
    }

    pub fn hold_for_admin(&self, message: i64, kind: HeldKind) -> Result<()> {
        self.handovers().add(message, kind)
    }

    pub fn count_held(&self) -> Result<u64> {
        self.handovers().count()
    }

    pub fn held(&self, limit: u64) -> Result<Vec<Held>> {
        self.handovers().due(limit)
    }

    pub fn update_held(&self, message: i64, ledger: Option<&str>, due: Timestamp) -> Result<bool> {
        self.handovers().update(message, ledger, due)
    }

    pub fn release_held(&self, message: i64) -> Result<()> {
        self.handovers().release(message)
    }

    pub fn ledger_names(&self, fresh: &str) -> Result<Vec<String>> {
        self.handovers().ledger_names(fresh)
    }

    pub fn await_acknowledgement(&self, message: i64, awaited: &Awaited, wait: Option<u64>) -> Result<()> {
        self.acknowledgements().expect(message, awaited, wait)
    }

    pub fn acknowledgement_matcher<'a>(&'a self, answer: &'a Message) -> AcknowledgementMatcher<'a> {
        self.acknowledgements().matcher(answer)
    }

    pub fn take_overdue(&self) -> Result<Vec<(i64, String)>> {
        self.acknowledgements().take_overdue()
    }

    pub fn note_key_use(&self, fingerprint: &str, at: Timestamp) -> Result<()> {
        self.key_traffic().note(fingerprint, at)
    }

    pub fn key_uses(&self) -> Result<HashMap<String, Timestamp>> {
        self.key_traffic().last_uses()
    }

    pub fn partner_features(&self, names: &PartnershipId) -> Result<Option<PartnerFeatures>> {
        self.partner_software().features(names)
    }

    pub fn learned_keys(&self) -> Result<Vec<CemKey>> {
        self.cem_keys().all()
    }

    pub fn put_learned(&self, key: &CemKey) -> Result<()> {
        self.cem_keys().put(key)
    }

    pub fn change_learned(&self, read: &CemKey, changed: &CemKey) -> Result<bool> {
        self.cem_keys().change(read, changed)
    }

    pub fn put_user(&self, value: &User) -> Result<()> {
        self.users().put(value)
    }

    pub fn drop_user(&self, name: &str) -> Result<bool> {
        self.users().remove(name)
    }

    pub fn user(&self, name: &str) -> Result<Option<User>> {
        self.users().get(name)
    }

    pub fn add_action(&self, value: &Action) -> Result<()> {
        self.changes().add(value)
    }

    pub fn actions(&self, before: i64, limit: u64) -> Result<Vec<(i64, Action)>> {
        self.changes().page_before(before, limit)
    }

    pub fn drop_actions(&self, before: Timestamp) -> Result<()> {
        self.changes().remove_before(before)
    }

    pub fn add_profile_notice(&self, names: &PartnershipId, state: &str, code: u16, record: &str) -> Result<()> {
        self.notices().add_for_profile(names, state, code, record)
    }

    pub fn add_notice(&self, operation: &str, m: &Message, record: &str) -> Result<()> {
        self.notices().add(operation, m, record)
    }

    pub fn put_pair(&self, pair: &PairRow) -> Result<()> {
        self.pair_rows().put(pair)
    }

    pub fn drop_pair(&self, names: &PartnershipId, protocol: Option<&str>) -> Result<u64> {
        self.pair_rows().remove(names, protocol)
    }

    pub fn pairs(&self) -> Result<Vec<PairRow>> {
        self.pair_rows().all()
    }

    pub fn put_key(&self, key: &KeyRow, replaces: bool) -> Result<()> {
        self.key_rows().put(key, replaces)
    }

    pub fn drop_keys(&self, names: &PartnershipId, usage: &str, is_pending: bool, start: &str) -> Result<u64> {
        self.key_rows().remove(names, usage, is_pending, start)
    }

    pub fn keys(&self) -> Result<Vec<KeyRow>> {
        self.key_rows().all()
    }

    pub fn put_server(&self, value: &ServerRow) -> Result<()> {
        self.server_rows().put(value)
    }

    pub fn drop_server(&self, name: &str) -> Result<u64> {
        self.server_rows().remove(name)
    }

    pub fn servers(&self) -> Result<Vec<ServerRow>> {
        self.server_rows().all()
    }

    pub fn put_route(&self, value: &RouteRow) -> Result<()> {
        self.route_rows().put(value)
    }

    pub fn drop_routes(&self, names: &PartnershipId, which: Option<(&str, &str)>) -> Result<u64> {
        self.route_rows().remove(names, which)
    }

    pub fn routes(&self) -> Result<Vec<RouteRow>> {
        self.route_rows().all()
    }
}
