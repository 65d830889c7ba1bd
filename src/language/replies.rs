//! The outcome of each operation, in the words of the console.

use super::{Reply, Shape, expectations};
use crate::{
    base::text,
    model::{State, explanation::Explanation},
    operations::*,
};
use serde::Serialize;

const PAIR_COLUMNS: &str =
    "from to url receipt_url notify_name inbox direction options partner_product partner_features";
const PARTNER_COLUMNS: &str = "name as url last_received last_sent queued failing held contact";
const KEY_COLUMNS: &str = "from to usage state revocation active_from last_used files token not_before not_after subject issuer serial fingerprint";
const TOKEN_COLUMNS: &str = "name role partners state expires last_used created_by";
const SERVER_COLUMNS: &str = "name group role url control_url state last_contact held error";

#[derive(Serialize)]
struct Id<T> {
    id: T,
}

impl From<Outcome> for Reply {
    fn from(outcome: Outcome) -> Reply {
        match outcome {
            Outcome::ListTransactionSets(page) => documents(page),
            Outcome::ShowOrder(thread) => order(thread),
            Outcome::ListMessages(page) => messages(page),
            Outcome::ShowMessage(details) => shown_message(details),
            Outcome::Dismiss(done) => Reply::note(format!("{} message(s) dismissed", done.ids.len()), done),
            Outcome::Undismiss(done) => {
                Reply::note(format!("{} message(s) back on the dashboard", done.ids.len()), done)
            }
            Outcome::Replay(done) => replayed(done),
            Outcome::Redeliver(done) => redelivered(done),
            Outcome::ExportEvidence(done) => evidence(done),

            Outcome::SendFiles(Sent::Repeating(id)) => {
                Reply::note(format!("repeating send s{id}"), Id { id: format!("s{id}") })
            }
            Outcome::SendFiles(Sent::Once(batch)) => sent(batch),
            Outcome::ListSends(pending) => pending_sends(pending),
            Outcome::Resend(done) => resent(done),
            Outcome::Resubmit(done) => affected(done, "queued as new"),
            Outcome::Cancel(done) => affected(done, "cancelled"),
            Outcome::CancelRepeating(id) => Reply::note(
                format!("repeating send s{id} cancelled; what it has queued stays queued"),
                Id { id: format!("s{id}") },
            ),
            Outcome::CancelDelivery(CancelledDelivery { id, kept }) => {
                let fate = kept.map_or(String::new(), |kept| format!("; it is now {kept}"));
                Reply::note(format!("delivery d{id} cancelled{fate}"), Id { id: format!("d{id}") })
            }
            Outcome::Hold(done) => held(done),
            Outcome::Release(done) if done.was_held => Reply::note("", done),
            Outcome::Release(done) => Reply::note(format!("{} was not held", done.names), done),
            Outcome::ImportMdn(message) => imported_mdn(message),
            Outcome::Diagnose(diagnosis) | Outcome::DiagnoseAddress(diagnosis) | Outcome::DiagnoseBucket(diagnosis) => {
                diagnosed(diagnosis)
            }

            Outcome::Apply(done) => {
                Reply::done_with(done.warnings.iter().chain(&done.notes).cloned().collect::<Vec<_>>().join("\n"), done)
            }
            Outcome::DeleteKey(done) => Reply::done_with(done.warnings.join("\n"), done),
            Outcome::LoadTable(done) => loaded(done),
            Outcome::Reload(done) | Outcome::Revert(done) => reloaded(done),
            Outcome::AddPartner(done) => Reply::done_with(done.warnings.join("\n"), done),
            Outcome::ListPartners(list) => Reply::list("partner", PARTNER_COLUMNS, list.partners),
            Outcome::ShowPartner(details) => Reply::new(Shape::Record, details),
            Outcome::RemovePartner(done) => Reply::done_with(done.to_string(), done),
            Outcome::ExportPartners(partners) => super::sheet::exported(partners),
            Outcome::ImportPartners(imported) => super::sheet::imported(imported),
            Outcome::SetUp(done) => Reply::done_with("", done),
            Outcome::ShowConfig(in_force) => match super::listing::write(&in_force) {
                Ok(text) => Reply::new(Shape::Help(text.clone()), serde_json::json!({ "configuration": text })),
                Err(fault) => Reply::failed(&fault, format!("error: {fault}")),
            },
            Outcome::ShowProfile(shown) => super::onboarding::profiles(shown),
            Outcome::Invite(done) => super::onboarding::invited(done),
            Outcome::ListInvitations(list) => super::onboarding::invitations(list),
            Outcome::Approve(done) => super::onboarding::approved(done),
            Outcome::ListPairs(rows) => Reply::list("pair", PAIR_COLUMNS, rows),
            Outcome::ListRoutes(rows) => Reply::list("route", "from to condition filter inbox", rows),

            Outcome::AddExpectation(done) => Reply::done_with("", done),
            Outcome::RemoveExpectation(done) => expectations::removed(done),
            Outcome::ListExpectations(rows) => expectations::listed(rows),
            Outcome::ListMissed(list) => expectations::missed(list),
            Outcome::DismissMissed(done) => {
                Reply::done_with(format!("{} missed deadline(s) dismissed", done.dismissed), done)
            }
            Outcome::MakeReport(made) => expectations::report(made),

            Outcome::ListKeys(rows) => Reply::list("key", KEY_COLUMNS, rows),
            Outcome::ExportKey(done) => exported_key(done),
            Outcome::RequestCertificate(done) => certificate_request(done),
            Outcome::OfferKey(done) => Reply::note(done.outlook.clone(), done),
            Outcome::ChangeRollover(done) => super::rollover::changed(done),
            Outcome::ListRollover(list) => super::rollover::listed(list),
            Outcome::ShowRolloverLetter(letter) => super::rollover::letter(letter),
            Outcome::AnswerOffer(done) => Reply::note(done.to_string(), done),

            Outcome::ShowStatus(status) => Reply::new(Shape::Record, status),
            Outcome::StartListener(started) | Outcome::StartControl(started) => Reply::note("", started),
            Outcome::ListListeners(rows) => Reply::list("inbound controller", "url address requests options", rows),
            Outcome::ListTransports(rows) => Reply::list("transport", "url state heard active requests", rows),
            Outcome::ListServers(rows) => Reply::list("server", SERVER_COLUMNS, rows),
            Outcome::SyncServer(done) | Outcome::SyncKey(done) => Reply::done_with(done.note().unwrap_or_default(), ()),
            Outcome::Connect(done) => Reply::done_with(done.note.clone(), done),

            Outcome::AddUser(done) => added_user(done),
            Outcome::RemoveUser(done) => Reply::done_with(with_warnings(None, &done.warnings), done),
            Outcome::ListUsers(rows) => Reply::list("user", "name role partners totp recovery_codes_left", rows),
            Outcome::AddToken(done) => added_token(done),
            Outcome::ListTokens(rows) => Reply::list("token", TOKEN_COLUMNS, rows),
            Outcome::ListChanges(page) => super::record::listed(page),
            Outcome::Audit(report) => audited(report),
            Outcome::Rekey(done) => rekeyed(done),
            Outcome::Backup(done) => {
                Reply::note(format!("the ledger and {} archive file(s) are in {}", done.archive_files, done.path), done)
            }

            Outcome::Insert(())
            | Outcome::DeletePair(())
            | Outcome::StopListener(())
            | Outcome::StartDuty(())
            | Outcome::StopDuty(())
            | Outcome::ResetTotp(())
            | Outcome::RemoveToken(())
            | Outcome::Decline(())
            | Outcome::RemoveInvitation(())
            | Outcome::Shutdown(()) => Reply::done(),
        }
    }
}

fn messages(MessagePage { messages, .. }: MessagePage) -> Reply {
    let columns = if messages.iter().any(|message| message.replaced_by.is_some()) {
        "id created direction from to state replaced_by filename size attempts error"
    } else {
        "id created direction from to state filename size attempts error"
    };
    Reply::list("message", columns, messages)
}

fn shown_message(details: MessageDetails) -> Reply {
    let opening = details.message.explanation.as_ref().map(Explanation::for_console);
    Reply::new(opening.map_or(Shape::Record, Shape::Explained), details)
}

const STILL_INDEXING: &str = "; some messages are still being indexed from the archive";

fn documents(DocumentPage { documents, next, is_complete }: DocumentPage) -> Reply {
    let more = next.map(|next| format!("; --before={next} shows older ones")).unwrap_or_default();
    let count = format!("{} document(s){more}{}", documents.len(), if is_complete { "" } else { STILL_INDEXING });
    let shape = document_list("id created direction partner type number orders control test", &documents);
    Reply { true_count: Some(count), ..Reply::new(shape, documents) }
}

fn document_list(first_columns: &str, documents: &[DocumentRow]) -> Shape {
    let set_aside = if documents.iter().any(|document| document.set_aside) { "set_aside" } else { "" };
    let columns = format!("{first_columns} state {set_aside} ack ack_reason");
    Shape::List("document".to_owned(), columns.split_whitespace().map(str::to_owned).collect())
}

fn order(thread: OrderThread) -> Reply {
    let missing = match &thread.missing[..] {
        [] => "nothing is missing".to_owned(),
        types => format!("missing: {}", types.join(", ")),
    };
    let doubt = if thread.complete { "" } else { "; older documents may not be shown" };
    let summary = format!("order {} with {}; {missing}{doubt}", thread.order, thread.partner);

    let shape = document_list("id created direction type number test", &thread.documents);
    Reply { true_count: Some(crate::base::text::printable(&summary).into_owned()), ..Reply::new(shape, thread) }
}

fn redelivered(done: Redelivered) -> Reply {
    let mut note = match &done.one {
        Some(RedeliveredMessage { id, repeat: Some(repeat), files }) => {
            format!("message {id} is delivered again (repeat {repeat}) to {}", files.join(", "))
        }
        Some(RedeliveredMessage { id, files, .. }) => format!("message {id} is released to {}", files.join(", ")),
        None => format!("{} message(s) delivered again", done.ids.len()),
    };
    if !done.skipped.is_empty() {
        note += &format!("; {} skipped, since they are set aside. redeliver ID releases one", done.skipped.len());
    }
    let failure = done.first_error.as_ref().map(|error| format!("{} failed; the first: {error}", done.failed.len()));
    Reply::note(note, done).unless(failure)
}

fn replayed(done: Replayed) -> Reply {
    let Replayed { rejected, message: MessageSummary { id, .. }, .. } = done;
    let note = if done.is_new {
        format!(
            "message {rejected} is delivered as message {id}; unless its receipt is asynchronous, \
             the partner still takes it for refused"
        )
    } else {
        format!("message {rejected} was already delivered as message {id}, and is not delivered again")
    };
    Reply::note(note, done)
}

fn evidence(done: ExportedEvidence) -> Reply {
    let conclusion = done.findings.last().map_or("", String::as_str);
    Reply::note(format!("the evidence of message {} is in {}\n{conclusion}", done.message, done.shown_path), done)
}

fn sent(Batch { source, messages, was_awaited }: Batch) -> Reply {
    let line = |message: &MessageSummary| match &message.warning {
        _ if !was_awaited => format!("message {} queued", message.id),
        Some(warning) => format!("message {} {}, with a warning: {warning}", message.id, message.state.name()),
        None => format!("message {} {}", message.id, message.state.name()),
    };
    let mut lines: Vec<_> = messages.iter().map(line).collect();
    let failed = messages.iter().find(|message| was_awaited && !message.state.is_success());
    let failure = failed.map(why_not_through);
    lines.extend(failed.and_then(|message| message.explanation.as_ref()).map(Explanation::for_console));

    match source {
        BatchSource::Files => return Reply::note(lines.join("\n"), messages.last()).unless(failure),
        BatchSource::Queue => lines.push(format!("{} message(s) taken from the queue", messages.len())),
        BatchSource::Outbox { unfinished } => {
            lines.push(format!("{} file(s) taken from the outbox", messages.len()));
            if unfinished > 0 {
                lines.push(format!("{unfinished} file(s) are still being written, and were left"));
            }
        }
    }
    Reply::note(lines.join("\n"), messages).unless(failure)
}

fn why_not_through(message: &MessageSummary) -> String {
    match (&message.error, message.error_code) {
        _ if message.state.is_under_way() => "the agent is stopping; the send goes on at its next start".to_owned(),
        (Some(error), Some(code)) => format!("{error} (error {code})"),
        _ => format!("the send was {}", message.state.name()),
    }
}

fn pending_sends(PendingSends { shown, total }: PendingSends) -> Reply {
    let listed = shown.len() as u64;
    let true_count = (total > listed)
        .then(|| format!("{total} send(s); {listed} are shown, and listmessages --state=queued finds the others"));
    Reply { true_count, ..Reply::list("send", "id from to state source attempts due options error", shown) }
}

fn resent(done: Resent) -> Reply {
    match done {
        Resent::Sends(sends) => affected(sends, "queued again"),
        Resent::Mdn { message } => Reply::note(
            format!("our receipt for message {message} is queued again"),
            Affected { id: Some(message), ids: vec![message], ..Affected::default() },
        ),
        Resent::Unpinned { document } => {
            Reply::note(format!("message {document} may now go to any Admin"), Id { id: document })
        }
    }
}

fn affected(done: Affected, fate: &str) -> Reply {
    let mut note = match done.id {
        Some(id) => format!("message {id} {fate}"),
        None => format!("{} message(s) {fate}", done.ids.len()),
    };
    if !done.skipped.is_empty() {
        note += &format!("; {} skipped, since other messages have replaced them", done.skipped.len());
    }
    let failure = done.first_failure.as_ref().map(|fault| format!("{} failed; the first: {fault}", done.failed));
    Reply::note(note, done).unless(failure)
}

fn held(done: Held) -> Reply {
    let names = &done.hold.names;
    let note = match &done.earlier {
        Some(earlier) if *earlier == done.hold => format!("{names} was already held"),
        Some(_) => format!("{names} was already held; this hold replaces that one"),
        None => String::new(),
    };
    Reply::note(note, done)
}

fn imported_mdn(message: MessageSummary) -> Reply {
    let why = message.warning.as_ref().filter(|_| message.state.is_under_way()).or(message.error.as_ref());
    let why = why.map_or("the receipt does not prove delivery", String::as_str);
    let failure = (message.state != State::Delivered).then(|| why.to_owned());
    Reply::note(format!("message {} {}", message.id, message.state.name()), message).unless(failure)
}

fn diagnosed(diagnosis: Diagnosis) -> Reply {
    let opening = diagnosis.explanation.as_ref().map(|explanation| explanation.paragraph() + "\n\n");
    let tables = diagnosis.steps.iter().find(|step| step.step == "tables");
    let tables = tables.map(|step| format!("\n\nNot for the partner: {}.", step.detail));
    let report = opening.unwrap_or_default() + &diagnosis.summary + &tables.unwrap_or_default();
    let lines: Vec<_> = report.split('\n').map(text::printable).collect();
    let failure = diagnosis.failed.as_ref().map(|step| format!("{step} failed"));
    Reply::note(lines.join("\n"), &diagnosis).unless(failure)
}

fn loaded(done: LoadedTable) -> Reply {
    let failure =
        done.faults.first().map(|fault| format!("{} could not be loaded; the first: {fault}", done.faults.len()));
    Reply::note(done.to_string(), done).unless(failure)
}

fn reloaded(done: Reloaded) -> Reply {
    match done {
        Reloaded::Done { warnings } => Reply::done_with(warnings.join("\n"), ()),
        Reloaded::Refused { problems, fault } => {
            let explained: Vec<_> = problems.into_iter().map(|problem| problem.explained).collect();
            Reply::failed(&fault, format!("{}\nerror: {fault}", explained.join("\n")))
        }
    }
}

fn exported_key(done: ExportedKey) -> Reply {
    let ExportedKey { shown_path, usage, subject, fingerprint } = &done;
    let note = format!("{shown_path} holds the certificate of {subject}, to {}, SHA-256 {fingerprint}", usage.words());
    Reply::done_with(note, done)
}

fn certificate_request(done: CertificateRequest) -> Reply {
    let key = done.shown_key.as_ref().map_or(String::new(), |path| format!(", and its key in {path}"));
    let note =
        format!("the request is in {}{key}; give the CA's answer to importkey with -fC alone", done.shown_request);
    Reply::note(note, done)
}

fn with_warnings(note: Option<String>, warnings: &[String]) -> String {
    let warnings = warnings.iter().map(|warning| format!("warning: {warning}"));
    Vec::from_iter(note.into_iter().chain(warnings)).join("\n")
}

fn added_user(done: AddedUser) -> Reply {
    let note =
        done.password.as_ref().map(|made| format!("the password of {} is {made}; it is not shown again", done.name));
    Reply::done_with(with_warnings(note, &done.warnings), done)
}

fn added_token(done: AddedToken) -> Reply {
    let end = done.row.expires.map_or("It does not expire".to_owned(), |end| format!("It expires at {:.0}", end.0));
    let note = format!("{}\nThat is the token {}, which is not shown again. {end}.", done.token, done.row.name);
    Reply::done_with(with_warnings(Some(note), &done.warnings), done)
}

fn rekeyed(done: KeyChanged) -> Reply {
    let advice = "the storage key is changed. Now name the new one in the configuration, with set --storage-key=; \
        the next start needs it. Keep the old one for as long as you keep backups from before now";
    let lines: Vec<_> = done.warnings.iter().map(|warning| format!("warning: {warning}\n")).collect();
    Reply::note(lines.concat() + advice, done)
}

fn audited(report: AuditReport) -> Reply {
    let AuditReport { messages, archive_files, record_entries, record_hashes, differences } = &report;
    let record = format!("the record of changes has {record_entries} entries, and ends in {}", record_hashes.join(","));
    let summary =
        format!("{messages} message(s), {archive_files} archive file(s), {} difference(s)", differences.len());
    let failure = (!differences.is_empty())
        .then(|| "the ledger, the spool, the archive or the record of changes is not as it should be".to_owned());
    Reply::note([differences.as_slice(), &[record, summary]].concat().join("\n"), report).unless(failure)
}
