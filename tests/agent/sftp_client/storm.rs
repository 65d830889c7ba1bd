//! Many files each way through OpenSSH, while the agent and the server are killed and connections are cut.

use super::*;
use std::collections::BTreeMap;

fn content(number: usize) -> Vec<u8> {
    let mut random = Random(number as u64);
    let size = if number.is_multiple_of(40) { 300_000 } else { 200 + random.below(6000) as usize };
    random.bytes(size)
}

/// A program that takes each file as soon as it sees it, so that a repeat cannot hide behind the first copy.
#[derive(Default)]
struct Consumer(BTreeMap<String, usize>);

impl Consumer {
    fn empty(&mut self, folder: &std::path::Path) {
        for path in files_in(folder) {
            let name = path.file_name().unwrap().to_string_lossy().into_owned();
            let number = name.strip_suffix(".edi").and_then(|stem| stem.parse().ok());
            assert!(fs::read(&path).unwrap() == content(number.expect(&name)), "{name} is not whole");
            fs::remove_file(path).unwrap();
            *self.0.entry(name).or_default() += 1;
        }
    }

    fn doubled(&self) -> Vec<&String> {
        self.0.keys().filter(|name| self.0[*name] > 1).collect()
    }
}

#[test]
fn each_file_arrives_whole_and_once_through_kills_and_cuts() {
    needs!(Sshd::is_installed(), "sshd");
    let is_full = std::env::var_os("P2PAGENT_TEST_FULL").is_some_and(|value| value == "1");
    let count = if is_full { 2000 } else { 60 };
    let kills = if is_full { 30 } else { 4 };

    let mut sshd = Sshd::start();
    let relay = Relay::to(sshd.address);
    relay.cut_every(if is_full { 1_000_000 } else { 500_000 });
    let options = format!("{} --retry-for=1h", sshd.options());
    let pull = format!("--pull={} --pull-every=250ms {}", sshd.url_at(relay.address, "out"), sshd.options());
    let more = format!("send http ACME RETAIL -fPoutbox -tC1s\naddpair RETAIL ACME * * * inbox in {pull}");
    let mut agent = acme(&sshd.url_at(relay.address, "in"), &options, &more);
    for number in 0..count {
        agent.write("next", content(number));
        fs::rename(agent.path("next"), agent.path(&format!("outbox/{number}.edi"))).unwrap();
        fs::write(sshd.path("next"), content(number)).unwrap();
        fs::rename(sshd.path("next"), sshd.path(&format!("out/{number}.edi"))).unwrap();
    }

    let mut partner = Consumer::default();
    let mut back_office = Consumer::default();
    for kill in 1..=kills + 1 {
        wait_until("more files", || {
            partner.empty(&sshd.path("in"));
            back_office.empty(&agent.path("inbox"));
            partner.0.len() + back_office.0.len() >= 2 * count * kill / (kills + 1)
        });
        if kill.is_multiple_of(3) { sshd.restart() } else { agent.crash_and_restart() }
    }
    agent.wait_count("sent", count);
    partner.empty(&sshd.path("in"));

    wait_until("the last removal", || sshd.names("out").is_empty());
    back_office.empty(&agent.path("inbox"));

    assert_eq!(partner.doubled(), [""; 0]);
    assert_eq!(back_office.doubled(), [""; 0]);
    assert_eq!(agent.messages("").len(), 2 * count);
    assert_eq!(all_names(&sshd), [""; 0], "leftovers");
    assert!(relay.cuts() > 0);
    assert_eq!(agent.ctl("audit").code, 0);
    println!("{count} files each way, {} cuts, {} kills", relay.cuts(), kills + 1);
}
