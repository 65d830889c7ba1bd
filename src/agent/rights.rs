//! What a dropped work order may do. Whoever can drop one need not be the agent's owner.
//! The files that it sends are judged again when they are opened, in `config::guard`.

use crate::language::options;
use crate::model::Secret;
use crate::model::settings::{Given, Key, Traits};
use crate::{
    base::fault::{Result, refuse},
    language::{Change, Command, options::scope},
    registry::Config,
};

const INSTEAD: &str = "put it in the configuration, or run the file with batch";

pub fn check_work_order(config: &Config, command: &Command) -> Result<()> {
    if command.secrets().iter().any(Secret::is_reference) {
        refuse!(Forbidden, "a dropped work order may not read secrets with env: or file:; {INSTEAD}");
    }
    if let Some(overrides) = command.overrides() {
        let is_set = matches!(command, Command::Change(Change::Set(_)));
        let forbidden =
            overrides.iter().find(|given| given.key().is(Traits::PRIVILEGED) || (is_set && given.is_about_security()));
        if let Some(given) = forbidden {
            let verb = if is_set { "set" } else { "use" };
            refuse!(Forbidden, "a dropped work order may not {verb} {}; {INSTEAD}", options::name_of(given));
        }
        if overrides.over_defaults().source.waits_for_end {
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
            if usage.needs_private_key() && config.settings().database.writes_through =>
        {
            keeps_own_keys()
        }
        Command::Change(Change::AddPair(pair)) | Command::Store(Change::AddPair(pair)) => {
            // Whoever runs the pair's send later must not be made to send what this order could not.
            if pair.overrides.has(Key::Files) || pair.overrides.has(Key::Outbox) {
                refuse!(Forbidden, "a dropped work order may give -fN and -fP only to send, not to a pair");
            }
            let (least, own) =
                (config.settings().receiving.require, config.settings_for(Some(pair), None).receiving.require);
            let is_taken_back = |given: &Given| given.key().is(Traits::INBOUND) && given.setting().is_none();
            if (least.signed && !own.signed)
                || (least.encrypted && !own.encrypted)
                || pair.overrides.iter().any(is_taken_back)
            {
                refuse!(Forbidden, "a dropped work order may not let a pair take in what set refuses; {INSTEAD}");
            }
            pair.inbox.iter().try_for_each(|inbox| config.guard_inbox(inbox, "a dropped work order"))
        }
        Command::Change(Change::AddRoute(route)) => config.guard_inbox(&route.inbox, "a dropped work order"),

        Command::Send(order) => {
            let overrides = order.overrides.over_defaults();
            for path in overrides.source.files.iter() {
                match crate::base::files::open_regular(path) {
                    Ok(file) => config.guard_file(&file, path, false)?,
                    Err(fault) if fault.cause == crate::base::fault::Cause::Forbidden => {
                        refuse!(Forbidden, "a dropped work order may not use {}: it is the ledger", path.display())
                    }
                    // An earlier command of the order may yet make the file.
                    Err(_) => {}
                }
            }
            overrides.source.outbox.as_deref().iter().try_for_each(|folder| config.guard_outbox(folder))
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
        Send(order) => order.overrides.iter().all(|given| match given.key() {
            Key::Files => given.paths().iter().all(|path| path.starts_with(scratch)),
            key => crate::registry::is_for_web_users(key),
        }),
        _ => false,
    };
    if is_allowed { Ok(()) } else { refuse!(Forbidden, "the web console may not do that") }
}

/// The database may have the only copy.
fn keeps_own_keys() -> Result<()> {
    refuse!(Forbidden, "a dropped work order may not delete or replace a private key in the database; {INSTEAD}")
}
