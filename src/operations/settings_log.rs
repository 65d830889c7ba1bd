//! The lines with which Commerce Suite confirms a setting. Scripts and monitors that came with a site look for them.

use crate::{
    base::log,
    model::{
        Location,
        settings::{Given, Overrides, Setting},
    },
    registry::Config,
};

pub(super) fn confirm(config: &Config, overrides: &Overrides) {
    for line in overrides.iter().filter_map(|given| confirmation(config, given)) {
        log::suite!("POPT", log::AGENT, "{line}");
    }
}

fn confirmation(config: &Config, given: &Given) -> Option<String> {
    let set_to = |what: &str, value: &dyn std::fmt::Display| format!("{what} set to [{value}]");
    let place = |what: &str, place: &Location| set_to(what, &config.show_location(place));
    let will = |is_on: &bool| if *is_on { "will" } else { "will not" };

    Some(match given.setting()? {
        Setting::ErrorPlace(location) => place("Error path", location),
        Setting::NoticePlace(location) => place("Notice path", location),
        Setting::WorkOrderPlace(location) => place("Work Order path", location),
        Setting::MdnPlace(location) => place("Async. receipt path", location),
        Setting::LogFolder(path) => set_to("Log path", &config.show_path(path)),
        Setting::PkiFolder(path) => set_to("PKI path", &config.show_path(path)),
        Setting::WorkOrderPattern(pattern) => set_to("Work Order file-spec", pattern),

        Setting::ErrorFiles(is_on) => format!("Inbound errant files {} be stored", will(is_on)),
        Setting::NoticeFiles(is_on) => format!("Notices {} be written to file", will(is_on)),
        Setting::NoticeRows(is_on) => format!("Notices {} be written to data-source", will(is_on)),
        Setting::LogFiles(true) => "Trace set to WRITE_FILE".to_owned(),
        Setting::TraceLevel(6..) => set_to("Trace-level", &"DEBUG"),
        Setting::TraceLevel(3..6) => set_to("Trace-level", &"INFO"),
        Setting::FirstReceiveTimeout(time) => set_to("First-receive interval", &format!("{}ms", time.as_millis())),

        Setting::TransportRole(true) => "Server is a transport server".to_owned(),
        Setting::RouterRole(true) => "Server is a router server".to_owned(),
        Setting::AdminRole(true) => "Server is PRIMARY admin server".to_owned(),
        Setting::PeerGroup(group) => set_to("Peer group", group),
        Setting::AgentName(name) => set_to("Control name", name),
        Setting::ControlAddress(address) => set_to("Control address", address),
        Setting::ControlPort(port) => set_to("Control port", port),

        Setting::DatabaseName(name) => set_to("Database name", name),
        Setting::DatabaseDriver(_) => set_to("Database driver", &given.written.as_deref()?.strip_prefix("-dd")?),
        Setting::DatabaseHosts(hosts) => set_to("Database host", hosts),
        Setting::DatabaseUser(user) => set_to("Database user", user),
        Setting::DatabasePassword(_) => set_to("Database password", &"***"),
        _ => return None,
    })
}
