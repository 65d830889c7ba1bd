//! Many files each way with OpenSSH's client, while the agent and the client are killed and connections are cut.

use super::*;
use std::{collections::BTreeMap, fs::File};

pub fn is_full() -> bool {
    std::env::var_os("P2PAGENT_TEST_FULL").is_some_and(|value| value == "1")
}

/// Every tenth is too large for the ledger.
fn documents() -> BTreeMap<String, Vec<u8>> {
    let mut random = Random(18);
    let document = |number: usize| {
        let size = if number % 10 == 3 { 150_000 + random.below(400_000) } else { 8 + random.below(8000) };
        (format!("{number:04}.edi"), random.bytes(size as usize))
    };
    (0..if is_full() { 2000 } else { 100 }).map(document).collect()
}

struct Troubles {
    site: Site,
    relay: Relay,
    random: Random,
    count: usize,
}

impl Troubles {
    fn new() -> Troubles {
        let site = Site::new("", "");
        Troubles { relay: Relay::to(site.sftp), site, random: Random(7), count: 0 }
    }

    /// Runs the commands until the folder `watched` has grown by some files, and then makes trouble. Gives the commands
    /// that are known to have succeeded.
    fn run(&mut self, commands: &[String], watched: &str) -> usize {
        let site = &mut self.site;
        let goal = site.names(watched).len() + 5 + self.random.below(if is_full() { 60 } else { 25 }) as usize;
        let mut sftp = site.batch(self.relay.address, "retail_key", &commands.join("\n"));
        sftp.stdout(File::create(site.path("echo")).unwrap()).stderr(Stdio::null());
        let mut client = sftp.spawn().unwrap();

        let began = std::time::Instant::now();
        while client.try_wait().unwrap().is_none() && site.names(watched).len() < goal {
            assert!(began.elapsed() < PATIENCE, "sftp makes no progress");
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        if client.try_wait().unwrap().is_none() {
            self.count += 1;
            match self.count % 3 {
                0 => client.kill().unwrap(),
                1 => site.agent.crash_and_restart(),
                _ => self.relay.cut_all(),
            }
        }

        // A command is echoed before it is run, and the first failure ends the batch.
        let echoed = |site: &Site| site.read("echo").lines().filter(|line| line.starts_with("sftp>")).count();
        if client.wait().unwrap().success() { commands.len() } else { echoed(site).saturating_sub(1) }
    }
}

#[test]
fn each_upload_arrives_whole_and_once() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let documents = documents();
    let mut troubles = Troubles::new();
    let mut commands = Vec::new();
    for (name, content) in &documents {
        troubles.site.write(&format!("theirs/{name}"), content);
        commands.push(format!("put theirs/{name} /in/{name}"));
    }

    let mut done = 0;
    while done < commands.len() {
        done += troubles.run(&commands[done..], "inbox");
    }

    let site = &troubles.site;
    assert_eq!(site.names("inbox"), documents.keys().cloned().collect::<Vec<_>>());
    assert!(documents.iter().all(|(name, content)| site.bytes(&format!("inbox/{name}")) == *content));
    let messages = site.messages("");
    assert_eq!(messages.len(), documents.len());
    assert!(troubles.count >= 3);
    site.ok("audit");

    let repeats = messages.iter().filter(|message| message["attempts"] != 1).count();
    println!("{} uploads, {} troubles, {repeats} repeats recognised", documents.len(), troubles.count);
}

#[test]
fn each_send_is_fetched_whole_and_any_repeat_has_the_same_name() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let documents = documents();
    let mut troubles = Troubles::new();
    for (name, content) in &documents {
        troubles.site.write(&format!("outbox/{name}"), content);
    }
    troubles.site.ok("send http ACME RETAIL -fPoutbox -tC1s");
    troubles.site.wait_count("queued", documents.len());

    let mut whole_copies = BTreeMap::<String, usize>::new();
    for round in 0.. {
        let waiting = troubles.site.out();
        // No file has left /out without a whole copy of it at the partner.
        assert!(documents.keys().all(|name| whole_copies.contains_key(name) || waiting.binary_search(name).is_ok()));
        if waiting.is_empty() {
            break;
        }

        let folder = format!("round{round}");
        fs::create_dir(troubles.site.path(&folder)).unwrap();
        let fetch = |name: &String| [format!("get /out/{name} {folder}/{name}"), format!("rm /out/{name}")];
        troubles.run(&waiting.iter().flat_map(fetch).collect::<Vec<_>>(), &folder);

        for name in troubles.site.names(&folder) {
            if troubles.site.bytes(&format!("{folder}/{name}")) == documents[&name] {
                *whole_copies.entry(name).or_default() += 1;
            }
        }
    }

    let repeats = whole_copies.values().sum::<usize>() - documents.len();
    assert!(troubles.count >= 3 && repeats <= troubles.count, "{repeats} repeats after {} troubles", troubles.count);
    assert_eq!(troubles.site.messages("--state=sent").len(), documents.len());
    troubles.site.ok("audit");
    println!("{} sends, {} troubles, {repeats} fetched twice", documents.len(), troubles.count);
}
