//! Machines on one switch. Each has a network namespace, and the switch leads nowhere else.

use crate::support::{Agent, Home, Network, key, unique};
use std::fs;

pub struct Lan {
    switch: Network,
}

pub struct Host {
    pub network: Network,
    pub address: String,
}

impl Lan {
    /// `None` without the right to make namespaces.
    pub fn new() -> Option<Lan> {
        let switch = Network::new()?;
        switch.ip("link add switch up type bridge");
        Some(Lan { switch })
    }

    pub fn host(&self, address: &str) -> Host {
        let network = Network::new().unwrap();
        let port = format!("port{}", unique());
        network.ip(&format!("link add cable type veth peer name {port} netns {}", self.switch.id()));
        self.switch.ip(&format!("link set {port} up master switch"));

        network.ip(&format!("address add {address}/24 dev cable"));
        network.ip("link set cable up");
        // The guide's addresses are of several networks, and all of them are on this cable.
        network.ip("route add default dev cable");
        Host { network, address: address.to_owned() }
    }
}

impl Host {
    pub fn at(&self, port: u16) -> String {
        format!("{}:{port}", self.address)
    }

    /// What `import commerce-suite` makes of a home from Windows. Its exit code is not asked, since the guide
    /// makes its keys only after the first start.
    #[track_caller]
    pub fn import(&self, old: &Home, options: &[&str]) -> Home {
        old.write("p2pagent.exe", "");
        let new = empty_home();
        let out = format!("--out={}", new.path("").display());
        let arguments = [&["import", "commerce-suite", ".", &out], options].concat();

        let report = self.network.inside(|| old.run(&arguments));
        assert!(new.path("p2pagent.cfg").is_file(), "{}", report.text);
        new
    }

    pub fn start(&self, home: Home) -> Agent {
        self.network.inside(|| home.start())
    }

    #[track_caller]
    pub fn start_imported(&self, configuration: &str, options: &[&str]) -> Agent {
        self.start(self.import(&home_with(configuration), options))
    }

    /// Starts it again after `shutdown`. No command of its configuration may fail this time.
    #[track_caller]
    pub fn restart(&self, agent: &mut Agent) {
        agent.ok("shutdown");
        assert_eq!(agent.exit_code(), Some(0));
        agent.write("output.txt", "");
        self.network.inside(|| agent.start());
        assert_has_started_well(agent);
    }
}

#[track_caller]
pub fn assert_has_started_well(agent: &Agent) {
    agent.wait_log("is ready");
    assert!(!agent.log().contains("POPT ERR"), "{}", agent.log());
}

pub fn empty_home() -> Home {
    let home = Home::new();
    fs::remove_dir_all(home.path("pki")).unwrap();
    fs::remove_file(home.path("order.edi")).unwrap();
    home
}

pub fn home_with(configuration: &str) -> Home {
    let home = empty_home();
    home.write("p2pagent.cfg", configuration);
    home
}

pub fn copy(from: &Home, name: &str, to: &Home, new_name: &str) {
    to.write(new_name, fs::read(from.path(name)).unwrap());
}

/// Puts one of the tests' own key files into a home.
pub fn give_key(home: &Home, name: &str, new_name: &str) {
    home.write(new_name, fs::read(key(name)).unwrap());
}
