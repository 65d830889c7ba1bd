//! What a work order may give to an operation that its rights allow. The files that it sends are judged again
//! when they are opened.

use super::{FileUse, Resource, Site};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        files,
    },
    model::{
        Location, Secret,
        settings::{ExpiredRule, Given, Key, Overrides, Setting, Settings, Traits},
    },
    protocol::as2::Version,
};
use std::{fmt::Display, path::Path};

const WHO: &str = "a dropped work order";

pub(super) fn may_not(deed: impl Display) -> Fault {
    Cause::Forbidden.because(format!("{WHO} may not {deed}; use ctl, or put it in the configuration"))
}

pub(super) fn check(resource: Resource, site: &dyn Site) -> Result<()> {
    if resource.secrets().iter().any(Secret::is_reference) {
        return Err(may_not("read secrets with env: or file:"));
    }
    if let Some(options) = resource.options() {
        check_options(options, site)?;
    }
    match resource {
        Resource::Settings(options) => match options.iter().find(|given| given.is_about_security()) {
            Some(given) => Err(may_not(format_args!("set {}", site.option_name(given)))),
            None => Ok(()),
        },
        Resource::NewPair { inbox, options, .. } => check_pair(inbox, options, site),
        Resource::NewRoute { inbox, .. } => site.inbox_guard().check(inbox, WHO),
        Resource::NewSend { options, .. } => check_sources(options, site),
        Resource::NewKey { files: Some(files), .. } if files.token().is_some() => {
            Err(may_not("name a token, since that loads a library"))
        }
        Resource::Agent
        | Resource::Service(_)
        | Resource::Pair(_)
        | Resource::Pairs(_)
        | Resource::NewKey { .. }
        | Resource::NewUser { .. } => Ok(()),
    }
}

fn check_options(options: &Overrides, site: &dyn Site) -> Result<()> {
    if let Some(given) = options.iter().find(|given| given.key().is(Traits::PRIVILEGED)) {
        return Err(may_not(format_args!("use {}", site.option_name(given))));
    }
    if options.over_defaults().source.waits_for_end {
        refuse!(BadParameter, "--wait would hold up all other work orders; use it with ctl");
    }
    Ok(())
}

fn check_pair(inbox: Option<&Location>, options: &Overrides, site: &dyn Site) -> Result<()> {
    // Whoever runs the pair's send later must not be made to send what this order could not.
    if options.has(Key::Files) || options.has(Key::Outbox) {
        refuse!(Forbidden, "{WHO} may give -fN and -fP only to send, not to a pair");
    }

    let pair = site.settings().with(options);
    if let Some(given) = options.iter().find(|given| lets_more_in(given, site.settings(), &pair)) {
        return Err(may_not(format_args!("let a pair take in what set refuses ({})", site.option_name(given))));
    }
    match inbox {
        Some(inbox) => site.inbox_guard().check(inbox, WHO),
        None => Ok(()),
    }
}

/// Whether this option of a pair would admit a message that the agent's own settings refuse.
fn lets_more_in(given: &Given, agent: &Settings, pair: &Settings) -> bool {
    let key = given.key();
    if key.is(Traits::INBOUND) && given.setting().is_none() {
        return true;
    }

    match key {
        Key::Require => {
            let least = agent.receiving.require;
            let own = pair.receiving.require;
            (least.signed && !own.signed) || (least.encrypted && !own.encrypted)
        }
        Key::AllowFrom => {
            let allowed = &agent.receiving.allow_from;
            let is_within = |own| allowed.iter().any(|network| network.contains(own));
            !allowed.is_empty() && !pair.receiving.allow_from.iter().all(is_within)
        }
        Key::BasicAuth => {
            let known = &agent.receiving.logins;
            !known.is_empty() && !pair.receiving.logins.iter().all(|login| known.contains(login))
        }
        // An upload to our SFTP server needs no signature, no encryption and no HTTP login.
        Key::SftpUser | Key::SftpAuthorizedKeys | Key::SftpPassword => {
            let least = agent.receiving.require;
            given.setting().is_some() && (least.signed || least.encrypted || !agent.receiving.logins.is_empty())
        }
        Key::MaxSize => pair.limits.size > agent.limits.size,
        Key::MaxPartial => pair.limits.partial_size > agent.limits.partial_size,
        Key::Expired => agent.keys.expired == ExpiredRule::Reject && pair.keys.expired != ExpiredRule::Reject,
        Key::As2Version => {
            let keeps_newest = matches!(given.setting(), Some(Setting::As2Version(Version::V1_3)));
            agent.sealing.version == Version::V1_3 && !keeps_newest
        }
        // A guard on receiving that has no comparison above is taken to be loosened.
        _ => key.is(Traits::INBOUND) && key.is(Traits::SECURITY),
    }
}

fn check_sources(options: &Overrides, site: &dyn Site) -> Result<()> {
    let source = options.over_defaults().source;
    for path in &source.files {
        check_sent_file(path, site)?;
    }
    match &source.outbox {
        Some(Location::Folder(outbox)) => site.outbox_guard().check(outbox),
        // The agent's own login would send away, and remove, whatever it can reach there.
        Some(remote) => Err(may_not(format_args!("send from {remote}"))),
        None => Ok(()),
    }
}

fn check_sent_file(path: &Path, site: &dyn Site) -> Result<()> {
    match files::open_regular(path) {
        Ok(file) => site.file_guard().check(&file, path, FileUse::OrderedSend),
        Err(fault) if fault.cause == Cause::Forbidden => {
            refuse!(Forbidden, "{WHO} may not use {}: it is the ledger", path.display())
        }
        // An earlier command of the order may yet make the file.
        Err(_) => site.file_guard().check_missing(path),
    }
}
