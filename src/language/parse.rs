//! From a statement's words to a typed command.
//!
//! This file says which request each command makes. The words of a command are read in the file of its subject.

mod doctor;
mod documents;
mod expectations;
mod invitations;
mod keys;
mod messages;
mod partners;
mod record;
mod rollover;
mod secrets;
mod services;
mod storage;
mod users;
mod words;

use super::{
    Command, catalog,
    options::Spec,
    script::{Mistake, Statement},
};
use crate::{model::Table, operations::*, registry::Change};
use secrets::References;
use std::path::Path;
use words::Words;

type Outcome<T> = Result<T, Mistake>;

/// Relative paths start at `home`. The secrets that it refers to are read.
pub fn parse(statement: &Statement, home: &Path) -> Outcome<Command> {
    parse_with(statement, home, References::Read)
}

/// For a command of a work order, on whose behalf no secret is read.
pub(super) fn parse_ordered(statement: &Statement, home: &Path) -> Outcome<Command> {
    parse_with(statement, home, References::LeftUnread)
}

fn parse_with(statement: &Statement, home: &Path, references: References) -> Outcome<Command> {
    if let Some(flaw) = &statement.flaw {
        return Err(Mistake::at(0, flaw));
    }
    let name = statement.words.first().map_or("", |word| &word.text);
    let entry = catalog::find(name).map_err(|text| Mistake::at(0, text))?;
    let mut words = Words { statement, entry, home, references, at: 1 };
    let command = words.command()?;
    match words.peek() {
        Some(_) => Err(words.unexpected()),
        None => Ok(command),
    }
}

impl Statement {
    /// Whether going on without this failed command could leave the agent less protected than meant.
    pub fn guards_security(&self) -> bool {
        let name = self.words.first().and_then(|word| catalog::find(&word.text).ok()).map(|entry| entry.names[0]);
        let is_security = |word: &str| {
            let spec = Spec::find(word, u64::MAX).map(|(spec, _)| spec).or_else(|| Spec::nearest(word, u64::MAX));
            word.starts_with(['-', '\u{2013}', '\u{2014}']) && spec.is_some_and(|spec| spec.is_about_security())
        };
        let near_set = |word: &super::script::Word| crate::base::text::nearest(&word.text, ["set", "start"]).is_some();
        let sets = matches!(name, Some("set" | "start"))
            || (name.is_none() && self.words.iter().take(2).any(|word| near_set(word) || word.text.ends_with(">set")));
        (sets && self.words.iter().any(|word| is_security(&word.text)))
            || (self.words.is_empty() && self.flaw.is_some())
    }
}

impl Words<'_> {
    fn command(&mut self) -> Outcome<Command> {
        Ok(match self.entry.names[0] {
            "help" => Command::Help(self.peek().map(|_| self.word("COMMAND")).transpose()?),
            "batch" => Command::Batch(self.path("FILE")?),
            name => Command::Perform(Box::new(self.request(name)?)),
        })
    }

    fn request(&mut self, name: &str) -> Outcome<Request> {
        Ok(match name {
            "send" => SendFiles(self.send()?).into(),
            "listsends" => ListSends.into(),
            "listdocuments" => self.list_documents()?.into(),
            "showorder" => self.show_order()?.into(),
            "listmessages" => ListMessages(self.arguments()?.filter.into()).into(),
            "showmessage" => ShowMessage(self.message()?).into(),
            "resend" => {
                let (selection, if_replaced) = self.selection_to_send()?;
                Resend { selection, if_replaced }.into()
            }
            "resubmit" => {
                let (selection, if_replaced) = self.selection_to_send()?;
                Resubmit { selection, if_replaced }.into()
            }
            "cancel" => self.cancel()?,
            "hold" => self.hold()?.into(),
            "release" => Release(self.names()?).into(),
            "dismiss" => Dismiss(self.selection()?).into(),
            "undismiss" => Undismiss(self.selection()?).into(),
            "importreceipt" => ImportMdn(self.path("FILE")?).into(),
            "replay" => Replay(self.message()?).into(),
            "redeliver" => Redeliver(self.selection()?).into(),
            "evidence" => ExportEvidence { message: self.message()?, path: self.path("FILE")? }.into(),
            "doctor" => self.doctor()?,

            "addpartner" => AddPartner::new(self.partner_spec()?).into(),
            "listpartners" => ListPartners::default().into(),
            "showpartner" => ShowPartner(self.partner_name()?).into(),
            "removepartner" => RemovePartner { name: self.partner_name()?, precondition: Precondition::None }.into(),
            "showprofile" => self.show_profile()?.into(),
            "exportpartners" => ExportPartners.into(),
            "importpartners" => self.import_partners()?.into(),
            "setup" => self.set_up()?.into(),
            "showconfig" => ShowConfig.into(),
            "listpairs" => ListPairs.into(),
            "listroutes" => ListRoutes.into(),
            "listkeys" => ListKeys.into(),
            "exportkey" => self.export_key()?.into(),
            "certrequest" => self.request_certificate()?.into(),
            "offerkey" => self.offer_key()?.into(),
            "rollover" => self.change_rollover()?.into(),
            "listrollover" => self.list_rollover()?.into(),
            "showrollover" => self.show_rollover()?.into(),
            "acceptkey" | "rejectkey" => self.answer_offer(name)?.into(),

            "invite" => self.invite()?.into(),
            "listinvites" => ListInvitations::default().into(),
            "approve" => self.approve()?.into(),
            "decline" => self.decline()?.into(),
            "removeinvite" => self.remove_invitation()?.into(),

            "addexpectation" => self.add_expectation()?.into(),
            "listexpectations" => ListExpectations.into(),
            "removeexpectation" => self.remove_expectation()?.into(),
            "listmissed" => self.list_missed()?.into(),
            "dismissmissed" => self.dismiss_missed()?.into(),
            "report" => self.report()?.into(),

            "dbconnect" => Connect::AsItIs.into(),
            "dbmigrate" => Connect::Migrating.into(),
            "insertpair" => Insert(self.change("addpair")?).into(),
            "insertserver" => Insert(self.change("addserver")?).into(),
            "insertkey" => Insert(self.insert_key()?).into(),
            "deleteserver" => Insert(self.change("removeserver")?).into(),
            "deletepair" => DeletePair { names: self.names()?, scheme: self.scheme()? }.into(),
            "deletekey" => self.delete_key()?.into(),
            "getpairs" => LoadTable(Table::Pairs).into(),
            "getkeys" => LoadTable(Table::Keys).into(),
            "getservers" => LoadTable(Table::Servers).into(),

            "start" => self.start()?,
            "stop" => self.stop()?,
            "listinbound" => ListListeners.into(),
            "listtransports" => ListTransports.into(),
            "listservers" => ListServers.into(),
            "remoteserver" => SyncServer(self.word("NAME")?).into(),
            "remotekey" => self.sync_key()?.into(),

            "adduser" => self.add_user()?.into(),
            "removeuser" => self.remove_user()?.into(),
            "resettotp" => self.reset_totp()?.into(),
            "listusers" => ListUsers.into(),
            "addtoken" => self.add_token()?.into(),
            "removetoken" => self.remove_token()?.into(),
            "listtokens" => ListTokens.into(),
            "listchanges" => self.list_changes()?.into(),

            "status" => ShowStatus.into(),
            "reload" => Reload.into(),
            "revert" => Revert(self.names()?).into(),
            "audit" => self.audit()?.into(),
            "rekey" => self.rekey()?.into(),
            "backup" => Backup(self.path("DIR")?).into(),
            "shutdown" => Shutdown.into(),
            name => Apply(self.change(name)?).into(),
        })
    }

    fn change(&mut self, name: &str) -> Outcome<Change> {
        Ok(match name {
            "set" if self.peek().is_none() => {
                return Err(Mistake::at(0, "set needs an option; help set lists them, and status shows their values"));
            }
            "set" => Change::Set(self.options()?),
            "addpair" => Change::AddPair(Box::new(self.pair()?)),
            "removepair" => Change::RemovePair(self.names()?),
            "addroute" => Change::AddRoute(Box::new(self.route()?)),
            "removeroute" => Change::RemoveRoute(self.names()?, self.peek().map(|_| self.rule()).transpose()?),
            "importkey" => {
                Change::ImportKey { names: self.key_names()?, usage: self.usage()?, files: self.arguments()?.key }
            }
            "addkey" => self.add_key()?,
            "remotepair" => Change::RemotePair(self.word("NAME")?, Box::new(self.pair()?)),
            "addserver" => Change::AddServer(Box::new(self.server()?)),
            "removeserver" => Change::RemoveServer(self.word("NAME")?),
            _ => Change::RemoveKey {
                names: self.names()?,
                usage: self.usage()?,
                fingerprint: self.arguments()?.fingerprint,
            },
        })
    }
}
