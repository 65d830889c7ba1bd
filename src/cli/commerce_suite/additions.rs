//! What Commerce Suite took for granted, and we must be told: its algorithms, and whom a cluster trusts.

use super::{Options, commands, new_home::NewHome, script::Addition};
use crate::{
    base::{
        fault::{Result, refuse},
        files, text,
    },
    cli::import::Report,
    language::script::Statement,
    model::{Service, address},
    registry::risks::is_loopback,
    store,
};
use ipnet::Ipv4Net;
use std::{
    collections::BTreeSet,
    net::IpAddr,
    path::{Path, PathBuf},
};
use url::{Host, Url};

const SECRET_FILE: &str = "pki/cluster.secret";
const LONGEST_SECRET: usize = 4096;
/// The size of a network of which we know only one address.
const USUAL_PREFIX: u8 = 24;

pub struct Site<'a> {
    /// The commands that run at the start.
    pub statements: Vec<&'a Statement>,
    /// Options that name a default folder as it is spelled here.
    pub usual_folders: Vec<String>,
    /// The outboxes that work orders name outside the home.
    pub outer_outboxes: BTreeSet<PathBuf>,
    pub options: &'a Options,
    pub is_from_windows: bool,
}

impl Site<'_> {
    fn has_command(&self, names: &[&str]) -> bool {
        self.statements.iter().any(|statement| names.contains(&commands::name_of(statement)))
    }

    fn has_option(&self, name: &str) -> bool {
        self.statements.iter().any(|statement| commands::option(statement, name).is_some())
    }

    fn has_flag(&self, name: &str) -> bool {
        self.statements.iter().rev().find_map(|statement| commands::option(statement, name)) == Some("")
    }

    /// The word at `index` in each use of these commands.
    fn arguments(&self, names: &[&str], index: usize) -> Vec<&str> {
        let uses = self.statements.iter().filter(|statement| names.contains(&commands::name_of(statement)));
        uses.filter_map(|statement| statement.words.get(index)).map(|word| word.text.as_str()).collect()
    }

    fn starts(&self, what: &str) -> bool {
        self.arguments(&["start"], 1).iter().any(|word| word.eq_ignore_ascii_case(what))
    }

    fn listeners(&self) -> Vec<(Service, Url)> {
        let words = self.arguments(&["start"], 1);
        let urls = words.iter().filter(|word| word.contains(':')).filter_map(|word| address::service_url(word).ok());

        let mut listeners: Vec<_> = urls.collect();
        if self.starts("p2p://") {
            let host = self.statements.iter().rev().find_map(|statement| commands::option(statement, "-ca"));
            listeners.extend(address::service_url(&format!("p2p://{}", host.unwrap_or("127.0.0.1"))));
        }
        listeners
    }

    fn listeners_for(&self, wanted: Service) -> Vec<Url> {
        self.listeners().into_iter().filter(|(service, _)| *service == wanted).map(|(_, url)| url).collect()
    }

    fn is_in_cluster(&self) -> bool {
        self.starts("router")
            || self.starts("beacon")
            || !self.listeners_for(Service::Control).is_empty()
            || self.is_admin()
    }

    /// A Transport may list servers without managing them.
    fn is_admin(&self) -> bool {
        let may_manage = self.has_flag("-ga") || !self.has_flag("-gt") || self.gives_orders();
        self.has_servers() && may_manage
    }

    fn has_servers(&self) -> bool {
        self.has_command(&["addserver", "getservers"])
    }

    fn gives_orders(&self) -> bool {
        self.has_command(&["remoteserver", "remotepair", "remotekey"])
    }

    /// Whether an Admin's orders cross the network, to this agent or from it.
    fn has_remote_control(&self) -> bool {
        let of_fleet = self.arguments(&["addserver", "insertserver"], 5);
        let mut of_fleet = of_fleet.iter().filter_map(|word| address::service_url(word).ok()).map(|(_, url)| url);
        let is_remote = |url: Url| !is_loopback(&url);
        let has_remote_fleet = self.has_command(&["getservers"]) || of_fleet.any(is_remote);
        (self.is_admin() && has_remote_fleet) || self.listeners_for(Service::Control).into_iter().any(is_remote)
    }
}

pub fn needed(site: &Site, home: &mut NewHome, report: &mut Report) -> Result<Vec<Addition>> {
    let networks = own_networks();
    look_at_listeners(site, &networks, report);
    look_at_services(site, report);

    let mut additions = habits(site);
    additions.extend(algorithms(site, report));
    if !site.has_option("--cluster-secret") {
        let secret = cluster_secret(site, home, report)?;
        additions.extend(secret.or_else(|| trusted_beacons(site, &networks, report)));
    }
    additions.extend(outbox_roots(site));
    Ok(additions)
}

fn set(options: impl IntoIterator<Item = impl Into<String>>, reason: &str) -> Addition {
    let words = ["set".to_owned()].into_iter().chain(options.into_iter().map(Into::into));
    Addition { words: words.collect(), reason: reason.to_owned() }
}

fn habits(site: &Site) -> Vec<Addition> {
    let mut additions = vec![
        set(["--session-log"], "Scripts may look for Commerce Suite's lines in the log."),
        set(["--match-protocol"], "Commerce Suite takes a pair's messages only by the protocol of its URL."),
    ];
    if site.is_from_windows {
        additions.push(set(["--ignore-case"], "Later work orders may spell a file's name in any letter case."));
    }
    if site.has_flag("-gt") && site.has_servers() && !site.has_option("-ga") {
        additions.push(if site.gives_orders() {
            set(["-ga"], "A Transport gives orders to other agents only if it is an Admin too.")
        } else {
            set(["-ga-"], "This Transport lists servers, and does not manage them.")
        });
    }
    if !site.usual_folders.is_empty() {
        additions.push(set(&site.usual_folders, "A default folder has another spelling or place here."));
    }
    additions
}

fn algorithms(site: &Site, report: &mut Report) -> Option<Addition> {
    if !site.has_command(&["addpair", "insertpair", "remotepair", "getpairs"]) {
        return None;
    }
    if site.options.modern_algorithms {
        report.note(
            "Sends use SHA-256 and AES-256. Give --digest=sha1 --cipher=3des to each pair that cannot read them.",
        );
        return None;
    }

    report.note(
        "Sends keep SHA-1 and Triple DES, which are weak. Give --digest=sha256 --cipher=aes256-cbc to each pair \
         whose partner agrees.",
    );
    let options = ["--digest=sha1", "--micalg=rfc3851", "--cipher=3des"];
    Some(set(options, "Partners of Commerce Suite expect SHA-1 and Triple DES."))
}

fn cluster_secret(site: &Site, home: &mut NewHome, report: &mut Report) -> Result<Option<Addition>> {
    let secret = match &site.options.cluster_secret_file {
        Some(file) if site.is_in_cluster() => shared_secret(file)?,
        None if site.has_remote_control() => {
            report.obstacle(format!(
                "An Admin and its agents must prove one secret to each other, and this home has a new one. Copy one \
                 {SECRET_FILE} to all of them, or import each with the same --cluster-secret-file=FILE."
            ));
            new_secret()?
        }
        _ => return Ok(None),
    };

    home.add_text(Path::new(SECRET_FILE), secret);
    let option = format!("--cluster-secret=file:{SECRET_FILE}");
    Ok(Some(set([option], "The agents of a cluster obey only those that know its secret.")))
}

fn shared_secret(file: &Path) -> Result<String> {
    if !file.exists() {
        store::files::create(&super::real_path(file)?, 0o600, new_secret()?.as_bytes())?;
    }
    let secret = text::decode(&files::read_small(file, LONGEST_SECRET)?).into_owned();
    if secret.trim().is_empty() {
        refuse!(BadParameter, "{} is empty; remove it, and the import makes a secret there", file.display());
    }
    Ok(secret)
}

fn new_secret() -> Result<String> {
    let mut bytes = [0; 32];
    openssl::rand::rand_bytes(&mut bytes)?;
    Ok(text::hex(&bytes) + "\n")
}

/// Beacons are broadcast, so a Router has heard those of its own networks.
fn trusted_beacons(site: &Site, own: &[Ipv4Net], report: &mut Report) -> Option<Addition> {
    if !site.starts("router") || site.has_option("--trust-beacons") {
        return None;
    }

    let mut networks = BTreeSet::new();
    for url in site.listeners_for(Service::Router).iter().filter(|url| !is_loopback(url)) {
        match url.host() {
            Some(Host::Ipv4(address)) if !address.is_unspecified() => {
                let known = own.iter().find(|network| network.contains(&address)).copied();
                networks.extend(known.or(Ipv4Net::new(address, USUAL_PREFIX).ok()).map(|network| network.trunc()));
            }
            _ => networks.extend(own.iter().map(Ipv4Net::trunc)),
        }
    }
    if networks.is_empty() {
        return None;
    }

    let list = networks.iter().map(ToString::to_string).collect::<Vec<_>>().join(",");
    report.note(format!(
        "The Router believes any beacon from {list}, so any host there can draw traffic to itself. To prevent that, \
         import it and its Transports with the same --cluster-secret-file=FILE."
    ));
    Some(set([format!("--trust-beacons={list}")], "A Router believes only the beacons of networks that it is told of."))
}

fn outbox_roots(site: &Site) -> Option<Addition> {
    let options: Vec<_> = site.outer_outboxes.iter().map(|root| format!("--outbox-root={}", root.display())).collect();
    (!options.is_empty())
        .then(|| set(options, "A work order may have an outbox outside the home only where it is allowed."))
}

/// Each address of this machine with its network, but for loopback.
fn own_networks() -> Vec<Ipv4Net> {
    let network = |interface: if_addrs::Interface| match interface.addr {
        if_addrs::IfAddr::V4(address) if !address.ip.is_loopback() => {
            Ipv4Net::with_netmask(address.ip, address.netmask).ok()
        }
        _ => None,
    };
    if_addrs::get_if_addrs().unwrap_or_default().into_iter().filter_map(network).collect()
}

fn look_at_listeners(site: &Site, own: &[Ipv4Net], report: &mut Report) {
    for (_, url) in site.listeners() {
        let Some(Ok(IpAddr::V4(address))) = url.host_str().map(str::parse) else { continue };
        let is_here =
            address.is_loopback() || address.is_unspecified() || own.iter().any(|network| network.addr() == address);
        if !is_here {
            report.obstacle(format!(
                "This machine does not have the address {address}, so nothing can listen there. Move the address \
                 here, or write 0.0.0.0 in its place in the start command."
            ));
        }
    }
}

/// What the old machine had, and the configuration therefore does not name.
fn look_at_services(site: &Site, report: &mut Report) {
    let mut words = site.statements.iter().flat_map(|statement| &statement.words);
    if words.any(|word| word.text.to_ascii_lowercase().contains("mq://")) && !site.has_option("--broker") {
        report.obstacle(
            "Queues are reached by AMQP 1.0, and not through IBM's client. Add set --broker=MANAGER=amqp://HOST:PORT \
             for each queue manager, before the lines that name its queues.",
        );
    }

    if site.has_command(&["dbconnect"]) {
        report.note(
            "The database was not contacted, so its rows were neither checked nor changed. Run p2pagent check in the \
             new home once its driver is installed.",
        );
    }

    let loads_private_key = site.has_option("-fK") || site.has_command(&["addkey"]);
    let stores_keys = site.has_command(&["insertkey"]) || (site.has_flag("-df") && loads_private_key);
    if site.has_command(&["dbconnect"]) && stores_keys && !site.has_option("--key-secret") {
        report.obstacle(
            "We put a private key into the database only encrypted. Add set --key-secret=file:FILE, with the same \
             secret on each agent that reads those keys.",
        );
    }

    let urls = site.arguments(&["addpair", "insertpair"], 3);
    if urls.iter().any(|url| url.to_ascii_lowercase().starts_with("https:")) {
        report.note(
            "A partner's HTTPS server must have a certificate that we trust, and TLS 1.2 or later. Test each with \
             doctor, which names the option for one that does not.",
        );
    }
}
