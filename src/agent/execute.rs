//! The one way in for every command.

use super::{Agent, Caller, Reply, Shape, rights};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log,
    },
    language::{
        self, Change, Command, catalog,
        script::{Mistake, Statement},
    },
    model::{Origin, PartnershipId},
    protocol::x509::Usage,
    registry::{
        Prepared,
        tables::{self as rows, Manner},
    },
    store::{
        files,
        ledger::{JobKind, Lane},
    },
};
use serde_json::json;
use std::{path::Path, sync::Arc};

impl Agent {
    /// `file` is where the statement was read, for errors to name. Blocks.
    pub fn run(self: &Arc<Self>, statement: &Statement, file: Option<&str>, caller: &Caller) -> Reply {
        self.try_run(statement, caller).unwrap_or_else(|(mistake, is_misuse)| Reply {
            is_misuse,
            ..Reply::failed(&mistake.fault, statement.explain(file, &mistake))
        })
    }

    /// Runs a command that a face has put together. A failure that has data is in the reply. Blocks.
    pub fn call(self: &Arc<Self>, words: &[&str], caller: &Caller) -> Result<Reply> {
        let statement = Statement::from_words(words.iter().map(ToString::to_string));
        self.try_run(&statement, caller).map_err(|(mistake, _)| mistake.fault)
    }

    /// The error says whether the statement was not even understood.
    pub(super) fn try_run(self: &Arc<Self>, statement: &Statement, caller: &Caller) -> Result<Reply, (Mistake, bool)> {
        let home = self.context.config.get().home.clone();
        let command = language::parse(statement, &home).map_err(|mistake| (mistake, true))?;
        // The configuration file is its own record; changes made later need one in the log.
        let is_news = matches!(
            command,
            Command::Change(_) | Command::Store(_) | Command::DeletePair { .. } | Command::DeleteKey { .. }
        ) && caller.origin != Origin::Configuration;
        let reply = self.execute(command, caller).map_err(|fault| (statement.blame(fault), false))?;
        if is_news {
            log::ok!("POPT", log::AGENT, "{}", statement.show());
        } else {
            log::debug!("POPT", log::AGENT, "{}", statement.show());
        }
        Ok(reply)
    }

    fn execute(self: &Arc<Self>, command: Command, caller: &Caller) -> Result<Reply> {
        if caller.origin == Origin::WorkOrder {
            rights::check_work_order(&self.context.config.get(), &command)?;
        } else if caller.origin == Origin::Web {
            rights::check_web(&self.context.store.scratch, &command)?;
        }
        let secrets = command.secrets();
        self.context.config.note_private_files(secrets.iter().filter_map(|secret| secret.file().map(Path::to_owned)));
        match command {
            Command::Change(change) => self.change(change, caller),
            Command::Status => self.status(),
            Command::Help(topic) => {
                let text = topic
                    .map_or_else(|| Ok(catalog::overview()), |name| catalog::find(&name).map(catalog::Entry::explain))
                    .map_err(|text| Cause::BadParameter.because(text))?;
                Ok(Reply::new(Shape::Help(text.clone()), json!({ "help": text })))
            }
            Command::Batch(path) => self.batch(&path, caller),
            Command::Shutdown => {
                self.quit.cancel();
                Ok(Reply::done())
            }
            Command::Reload => self.reload(),
            Command::Start(listen) => {
                self.start_listener(listen, false).map(|url| Reply::note("", json!({ "url": url })))
            }
            Command::StartControl => {
                self.execute(Command::Start(super::fleet::default_control(&self.context.config.get())?), caller)
            }
            Command::Stop(url) => self.stop_listener(&url).map(|()| Reply::done()),
            Command::RemoteServer(name) => self.remote_server(&name),
            Command::RemoteKey { names, usage, files } => self.remote_key(names, usage, files, caller),
            Command::StartDuty(duty, options) => self.start_duty(duty, options).map(|()| Reply::done()),
            Command::StopDuty(duty) => self.stop_duty(duty).map(|()| Reply::done()),
            Command::ListTransports => Ok(self.list_transports()),
            Command::OfferKey(names, options) => self.offer_key(&names, &options),
            Command::DecideKey(names, decision) => self.decide_key(&names, &decision),
            Command::CertRequest(names, file, options) => self.request_certificate(&names, file, &options),
            Command::ListServers => Ok(self.list_servers()),
            Command::Connect(moves) => self.connect(moves),
            Command::Store(change) => self.store_change(change, caller),
            Command::DeletePair { names, https } => {
                self.write_rows(Box::new(move |tx| tx.drop_pair(&names, Some(rows::protocol(https)))))
            }
            Command::DeleteKey { names, usage, is_pending } => self.delete_key(names, usage, is_pending),
            Command::Get(table) => self.get(table),
            Command::ExportKey { names, usage, certificate, key } => {
                self.export_key(&names, usage, &certificate, key.as_deref())
            }
            Command::ListPairs => self.list_pairs(),
            Command::Doctor(names, sends) => self.doctor(&names, sends, caller),
            Command::Evidence(name, path) => self.evidence(&name, &path),
            Command::Replay(name) => self.replay(&name),
            Command::ListRoutes => Ok(self.list_routes()),
            Command::ImportMdn(path) => self.import_mdn(&path, caller),
            Command::ListKeys => Ok(self.list_keys()),
            Command::ListInbound => Ok(self.list_inbound()),
            Command::Send(order) => self.send(order, caller),
            Command::ListMessages(filter) => self.list_messages(&filter),
            Command::ShowMessage(name) => self.show_message(&name),
            Command::ListSends => self.list_sends(),
            Command::Resend(selection, if_replaced) => self.resend(&selection, if_replaced),
            Command::Resubmit(selection, if_replaced) => self.resubmit(&selection, if_replaced, caller),
            Command::Cancel(selection) => self.cancel(&selection),
            Command::Hold(hold) => self.hold(hold),
            Command::Release(names) => self.release(&names),
            Command::Dismiss(selection) => self.dismiss(&selection),
            Command::AddUser { name, role, password } => self.add_user(&name, role, password.as_ref(), caller),
            Command::RemoveUser(name) => self.remove_user(&name),
            Command::ListUsers => self.list_users(),
            Command::ListChanges => {
                Ok(Reply::list("change", "time who address action error", self.changes(i64::MAX, 200)?))
            }
            Command::Revert(names) => self.revert(&names),
            Command::Audit => self.audit(),
            Command::Backup(folder) => {
                let files = self.context.store.backup(&folder)?;
                log::ok!("DBCO", log::AGENT, "state is backed up to {}", folder.display());
                Ok(Reply::note(
                    format!("the ledger and {files} archive file(s) are in {}", folder.display()),
                    json!({ "path": folder.to_string_lossy(), "archive_files": files }),
                ))
            }
        }
    }

    pub(super) fn change(self: &Arc<Self>, change: Change, caller: &Caller) -> Result<Reply> {
        let is_set = matches!(change, Change::Set(_));
        // In the configuration the other options of the line must still count, so there `check` reports it.
        if let Change::Set(options) = &change
            && caller.origin != Origin::Configuration
        {
            crate::registry::futile::check_folders(&self.context.config.get(), options)?;
        }
        let remote = if let Change::RemotePair(server, _) = &change { Some(server.clone()) } else { None };
        let prepared = self.context.config.get().prepare(change)?;
        if let Some(config) = Some(self.context.config.get()).filter(|config| config.settings().database.writes_through)
        {
            let manner =
                Manner { is_privileged: caller.origin != Origin::WorkOrder, replaces: false, is_pending: false };
            if let Some(write) = rows::write(&config, &prepared, manner)? {
                self.check_tables()?;
                self.context.store.ledger.write(write).wait()?;
            }
        }
        let mut reply = Reply::done();
        if let Prepared::Key(names, key) = &prepared {
            let (usage, fingerprint) = (key.usage, &key.certificate.fingerprint);
            reply.data = json!({ "ok": true, "fingerprint": fingerprint });
            if key.files.is_empty() {
                log::ok!(
                    "POKC",
                    log::AGENT,
                    "key pair generated for {names}, usage {usage}, SHA-256 {fingerprint}; it lasts until exit unless exportkey saves it"
                );
            } else if self.context.lifecycle.started.is_cancelled() {
                log::ok!(
                    "PAKC",
                    log::AGENT,
                    "key imported for {names}, usage {usage}: {}, SHA-256 {fingerprint}",
                    key.certificate.subject()
                );
            }
        }
        let removal = if let Prepared::Plain(Change::RemoveKey { names, usage, fingerprint }) = &prepared {
            Some((names.clone(), *usage, fingerprint.clone()))
        } else {
            None
        };
        let mut notes = self.apply_with_warnings(prepared, caller)?;
        if !notes.is_empty() {
            reply.data["warnings"] = json!(notes);
        }
        if let Some((names, usage, fingerprint)) = removal.filter(|_| caller.origin != Origin::Configuration) {
            let lanes = [names.clone(), names.reversed()].map(|names| Lane { kind: JobKind::Send, names });
            if self
                .context
                .store
                .ledger
                .read(|db| Ok(db.oldest_job(&lanes[0])?.or(db.oldest_job(&lanes[1])?)))?
                .is_some()
            {
                notes.push(
                    "queued sends may be sealed with that key; resend --state=queued seals them afresh".to_owned(),
                );
            }
            self.rollover.forget_removed(
                &names,
                usage,
                fingerprint.unwrap_or_default().replace(':', "").to_ascii_lowercase(),
            )?;
        }
        reply.shape = Shape::Note(notes.join("\n"));
        self.ring_keys();
        if is_set {
            self.follow_settings()?;
        } else if self.context.lifecycle.started.is_cancelled() {
            self.admin.follow()?;
        }
        remote.map_or(Ok(reply), |server| self.remote_server(&server))
    }

    fn export_key(
        &self,
        names: &PartnershipId,
        usage: Option<Usage>,
        certificate_path: &Path,
        key_path: Option<&Path>,
    ) -> Result<Reply> {
        let config = self.context.config.get();
        let key = config.key_to_export(names, usage, key_path.is_some())?;
        let mut outputs = vec![(certificate_path, 0o644, key.certificate.chain_pem().into_bytes())];
        if let Some((path, private)) = key_path.zip(key.private.as_ref()) {
            let pem = private.private_key_to_pem_pkcs8()?;
            match &mut outputs[0] {
                (same, mode, bytes) if *same == path => (*mode, *bytes) = (0o600, [&bytes[..], &pem].concat()),
                _ => outputs.insert(0, (path, 0o600, pem)),
            }
        }
        outputs
            .retain(|(path, _, bytes)| crate::base::files::read_small(path, bytes.len()).ok().as_ref() != Some(bytes));
        if let Some((path, ..)) = outputs.iter().find(|(path, ..)| path.exists()) {
            refuse!(FileCreate, "{} exists with other content, and exportkey overwrites nothing", path.display());
        }
        outputs.iter().try_for_each(|(path, mode, bytes)| files::create(path, *mode, bytes))?;
        log::ok!("POKC", log::AGENT, "key {} of {names} exported to {}", key.usage, config.show_path(certificate_path));

        let subject = key.certificate.subject();
        let fingerprint = &key.certificate.fingerprint;
        let note = format!(
            "{} holds the certificate of {subject}, to {}, SHA-256 {fingerprint}",
            config.show_path(certificate_path),
            key.usage.words()
        );
        Ok(Reply::note(note, json!({ "ok": true, "subject": subject, "fingerprint": fingerprint })))
    }

    fn audit(&self) -> Result<Reply> {
        let audit = self.context.store.audit()?;
        let summary = format!(
            "{} message(s), {} archive file(s), {} difference(s)",
            audit.messages,
            audit.archive_files,
            audit.differences.len()
        );
        let data = json!({ "messages": audit.messages, "archive_files": audit.archive_files, "differences": audit.differences });
        let failure = (!audit.differences.is_empty()).then(|| "the ledger, spool and archive differ".to_owned());
        Ok(Reply::note([audit.differences, vec![summary]].concat().join("\n"), data).unless(failure))
    }
}
