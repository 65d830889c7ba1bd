//! Folders, queues, mail addresses and hooks that cannot work as they are given.

use super::is_loopback;
use crate::{
    base::{
        fault::{Result, refuse},
        files, letter_case,
    },
    model::{
        Location,
        settings::{EventSettings, Hook, Key, Overrides},
    },
    registry::Config,
};
use std::{collections::BTreeSet, sync::Arc};

const FOLDER_KEYS: [Key; 10] = [
    Key::ErrorPlace,
    Key::NoticePlace,
    Key::MdnPlace,
    Key::RecyclePlace,
    Key::WorkOrderPlace,
    Key::OverflowFolder,
    Key::LogFolder,
    Key::PkiFolder,
    Key::Alert,
    Key::Report,
];

/// Fails if `--send-root` names something that is no folder, since nothing creates it.
pub fn check_send_roots(config: &Config, settings: &Overrides) -> Result<()> {
    match settings.of(Key::SendRoots).flat_map(|given| given.paths()).find(|root| !root.is_dir()) {
        Some(root) => refuse!(FileOpen, "--send-root: there is no folder {}", config.show_path(&root)),
        None => Ok(()),
    }
}

/// Fails if one of the settings names a file where it needs a folder, or a folder that must exist and does not.
pub fn check_folders(config: &Config, settings: &Overrides) -> Result<()> {
    check_send_roots(config, settings)?;
    for given in settings.iter().filter(|given| FOLDER_KEYS.contains(&given.key())) {
        for path in given.paths() {
            if let Some(file) = files::in_the_way_of(&path) {
                refuse!(FileCreate, "{}: {} is not a folder", config.wording.option(given), file.display());
            }
        }
    }
    Ok(())
}

/// What these settings send to a queue or an address for which no server is known.
pub fn missing_servers(config: &Config, settings: &Overrides) -> Vec<String> {
    let events = settings.over_defaults().events;
    events.alert.iter().chain(&events.report).filter_map(|place| missing_server(config, place)).collect()
}

pub(super) fn risks(config: &Config) -> BTreeSet<String> {
    let of_pairs = config.pairs().map(|pair| pair.overrides.over_defaults().events);
    let events: Vec<_> = of_pairs.chain([config.settings().events.clone()]).collect();

    let mut risks: BTreeSet<_> = places(config, &events).filter_map(|place| missing_server(config, &place)).collect();
    for events in &events {
        let hooks = [&events.on_receive, &events.on_delivered, &events.on_failure];
        risks.extend(hooks.into_iter().flatten().filter_map(|hook| hook_risk(config, hook)));
    }

    let inboxes =
        config.pairs().filter_map(|pair| pair.inbox.as_ref()).chain(config.routes.iter().map(|route| &route.inbox));
    risks
        .extend(inboxes.filter_map(|inbox| config.objection_to_inbox(inbox).or_else(|| unmapped_drive(config, inbox))));

    risks.extend(super::remote::risks(config));

    for broker in &config.settings().brokers.known {
        if broker.url.scheme() == "amqp" && !is_loopback(&broker.url) {
            let name = &broker.manager;
            risks.insert(format!("documents and the login travel in the clear to the broker {name}; use amqps://"));
        }
    }
    risks
}

/// An import makes `d:` a folder, with a link for each map. So a path that no map covers is taken, and leads nowhere.
fn unmapped_drive(config: &Config, inbox: &Location) -> Option<String> {
    let folder = inbox.as_folder()?;
    let written = letter_case::from_drive(folder, &config.home)?;

    let home = config.home.canonicalize().ok()?;
    let existing = folder.ancestors().find_map(|part| part.canonicalize().ok())?;
    let stays_in_home = letter_case::from_drive(&existing, &home).is_some();
    stays_in_home.then(|| {
        format!(
            "the inbox {} passes through no link, so its documents stay in the home; give a path on this machine",
            written.display()
        )
    })
}

/// Every place that is written to or read from.
fn places<'a>(config: &'a Config, events: &'a [Arc<EventSettings>]) -> impl Iterator<Item = Location> + 'a {
    let inboxes = config.pairs().filter_map(|pair| pair.inbox.clone());
    let routes = config.routes.iter().map(|route| route.inbox.clone());
    let alerts = events.iter().filter_map(|events| events.alert.clone()).chain(config.settings().events.report.clone());
    inboxes.chain(routes).chain(alerts).chain(config.remote_record_places()).chain(config.order_place())
}

fn missing_server(config: &Config, place: &Location) -> Option<String> {
    let server = match place {
        Location::Folder(_) | Location::Remote(_) => return None,
        Location::Queue { manager, .. } => config.broker(manager),
        Location::Mail(_) => config.smtp(),
    };
    Some(format!("what is for {place} will wait, since {}", server.err()?.text))
}

fn hook_risk(config: &Config, hook: &Hook) -> Option<String> {
    match hook {
        Hook::Webhook(_) if config.settings().events.hook_secret.is_none() => {
            Some("webhooks go unsigned; add set --hook-secret=".to_owned())
        }
        Hook::Program(program)
            if !program.is_file() || rustix::fs::access(program, rustix::fs::Access::EXEC_OK).is_err() =>
        {
            let program = program.display();
            Some(format!("the hook {program} is no program that can be run; a hook is a path, without arguments"))
        }
        Hook::Webhook(_) | Hook::Program(_) => None,
    }
}
