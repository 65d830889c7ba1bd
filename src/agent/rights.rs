//! What a dropped work order may do. Whoever can drop one need not be the agent's owner.
//! The files that it sends are judged again when they are opened, in `config::guard`.

use crate::{
    base::fault::{Result, refuse},
    language::{Change, Command, options::scope, table},
    registry::Config,
};

const INSTEAD: &str = "put it in the configuration, or run the file with batch";

pub fn check_work_order(config: &Config, command: &Command) -> Result<()> {
    if let Some(options) = command.options() {
        let is_set = matches!(command, Command::Change(Change::Set(_)));
        let forbidden = options
            .entries()
            .iter()
            .map(|entry| entry.spec)
            .find(|spec| spec.is(scope::PRIVILEGED) || (is_set && spec.is(scope::SECURITY)));
        if let Some(spec) = forbidden {
            refuse!(
                Forbidden,
                "a dropped work order may not {} {}; {INSTEAD}",
                if is_set { "set" } else { "use" },
                spec.name()
            );
        }
        if options.secrets().any(|secret| secret.is_reference) {
            refuse!(Forbidden, "a dropped work order may not read secrets with env: or file:; {INSTEAD}");
        }
        if options.layers().value(table::WAIT) {
            refuse!(BadParameter, "--wait would hold up all other work orders; use it with ctl");
        }
    }
    match command {
        Command::Change(Change::AddKey { issuer: Some(_), .. }) => {
            refuse!(Forbidden, "a dropped work order may not sign certificates; {INSTEAD}")
        }
        Command::AddUser { .. }
        | Command::RemoveUser(_)
        | Command::Revert(_)
        | Command::Dismiss(_)
        | Command::Start(crate::model::Listen { service: crate::model::Service::Web, .. }) => {
            refuse!(Forbidden, "a dropped work order may not manage the web console; use ctl")
        }
        Command::Doctor(..) | Command::Replay(_) => {
            refuse!(Forbidden, "a dropped work order may not use doctor or replay; use ctl")
        }
        Command::ExportKey { .. } | Command::Evidence(..) | Command::Backup(_) | Command::CertRequest(..) => {
            refuse!(Forbidden, "a dropped work order may not write keys or state to files; {INSTEAD}")
        }
        Command::Connect(_)
        | Command::StartControl
        | Command::Start(crate::model::Listen { service: crate::model::Service::Control, .. })
        | Command::Change(Change::RemotePair(..))
        | Command::Change(Change::AddServer(_) | Change::RemoveServer(_))
        | Command::Store(Change::AddServer(_) | Change::RemoveServer(_)) => {
            refuse!(Forbidden, "a dropped work order may not choose the database or change the fleet; {INSTEAD}")
        }
        Command::DeleteKey { usage, .. } | Command::Store(Change::ImportKey { usage, .. })
            if usage.needs_private_key() =>
        {
            keeps_own_keys()
        }
        Command::Change(Change::RemoveKey { usage, .. })
            if usage.needs_private_key() && config.layers().value(table::WRITE_THROUGH) =>
        {
            keeps_own_keys()
        }
        Command::Change(Change::AddPair(pair)) | Command::Store(Change::AddPair(pair)) => {
            // Whoever runs the pair's send later must not be made to send what this order could not.
            if pair.options.layers().is_given(table::FILE) || pair.options.layers().is_given(table::OUTBOX) {
                refuse!(Forbidden, "a dropped work order may give -fN and -fP only to send, not to a pair");
            }
            let (least, own) =
                (config.layers().value(table::REQUIRE), config.options(Some(pair), None).value(table::REQUIRE));
            let is_taken_back = |entry: &&crate::language::options::Entry| {
                entry.spec.is(scope::INBOUND) && entry.value == crate::language::options::Value::Off
            };
            if (least.signed && !own.signed)
                || (least.encrypted && !own.encrypted)
                || pair.options.entries().iter().any(|entry| is_taken_back(&entry))
            {
                refuse!(Forbidden, "a dropped work order may not let a pair take in what set refuses; {INSTEAD}");
            }
            pair.inbox.iter().try_for_each(|inbox| config.guard_inbox(inbox, "a dropped work order"))
        }
        Command::Change(Change::AddRoute(route)) => config.guard_inbox(&route.inbox, "a dropped work order"),

        Command::Send(order) => {
            let options = order.options.layers();
            for path in options.all(table::FILE) {
                match crate::language::script::open_regular(path) {
                    Ok(file) => config.guard_file(&file, path, false)?,
                    Err(fault) if fault.cause == crate::base::fault::Cause::Forbidden => {
                        refuse!(Forbidden, "a dropped work order may not use {}: it is the ledger", path.display())
                    }
                    // An earlier command of the order may yet make the file.
                    Err(_) => {}
                }
            }
            options.get(table::OUTBOX).iter().try_for_each(|folder| config.guard_outbox(folder))
        }
        _ => Ok(()),
    }
}

/// The web console makes its commands itself, from a user's text. This is the net under that.
pub fn check_web(scratch: &std::path::Path, command: &Command) -> Result<()> {
    use {crate::language::Selection::Id, Command::*};
    let is_allowed = match command {
        Status | ListPairs | ListKeys | ListServers | ListMessages(_) | ShowMessage(_) => true,
        Resend(Id(_), _) | Resubmit(Id(_), _) | Cancel(Id(_)) | Dismiss(_) | Replay(_) => true,
        Hold(_) | Release(_) | Doctor(..) | DecideKey(..) => true,
        Evidence(_, path) => path.starts_with(scratch),
        Send(order) => order.options.entries().iter().all(|entry| match &entry.value {
            crate::language::options::Value::Path(path) => {
                entry.spec.name() == table::FILE.0.name() && path.starts_with(scratch)
            }
            _ => crate::registry::edits::is_harmless(entry.spec),
        }),
        _ => false,
    };
    if is_allowed { Ok(()) } else { refuse!(Forbidden, "the web console may not do that") }
}

/// The database may have the only copy.
fn keeps_own_keys() -> Result<()> {
    refuse!(Forbidden, "a dropped work order may not delete or replace a private key in the database; {INSTEAD}")
}
