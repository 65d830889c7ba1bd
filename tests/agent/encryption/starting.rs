//! Starting, checking and reloading with the right key, a wrong one and none.

use super::*;

#[track_caller]
fn assert_stopped(agent: &mut Agent, reason: &str) {
    agent.kill();
    let check = agent.run(&["check"]);
    assert_has(&check.text, reason);
    assert_ne!(check.code, 0);

    let said = refused_start(agent);
    assert_has(&said, reason);
    assert!(!said.contains("is ready") && !said.contains(NEXT_KEY), "{said}");
}

#[test]
fn a_wrong_or_missing_key_stops_the_start_and_fails_check() {
    let (mut agent, api) = acme("*", WITH_KEY);
    let configuration = agent.read("p2pagent.cfg");
    receive(&agent, &marked("kept", LARGE));

    agent.write(KEY_FILE, NEXT_KEY);
    assert_stopped(&mut agent, "the storage key is wrong");
    assert_has(agent.log(), "from file:storage.key");

    std::fs::remove_file(agent.path(KEY_FILE)).unwrap();
    assert_stopped(&mut agent, KEY_FILE);

    agent.write("p2pagent.cfg", configuration.replace(WITH_KEY, ""));
    assert_stopped(&mut agent, "the ledger is encrypted, and no storage key is given");

    agent.write("p2pagent.cfg", configuration);
    agent.write(KEY_FILE, "");
    assert_stopped(&mut agent, "the ledger is encrypted, and the storage key is empty");

    // Spaces and line ends around the key are no part of it.
    agent.write(KEY_FILE, format!(" {KEY} \r\n \r\n"));
    assert_eq!(agent.run(&["check"]).code, 0);
    agent.start();
    assert!(api.payloads(&agent) == [marked("kept", LARGE)]);
}

#[test]
fn a_first_key_that_is_empty_or_cannot_be_read_stops_the_start() {
    let new_agent = || Home::new().trading("ACME", "RETAIL", "*", WITH_KEY).unstarted(&[]);
    assert_stopped(&mut new_agent(), KEY_FILE);

    let mut agent = new_agent();
    agent.write(KEY_FILE, "\n");
    assert_stopped(&mut agent, "the storage key is empty");
}

#[test]
fn a_path_a_variable_or_raw_bytes_do_not_become_the_key() {
    const CURE: &str = "write file:PATH or env:NAME";

    let forgotten = format!("set --storage-key={KEY_FILE}");
    assert_stopped(&mut home_with_key_file().trading("ACME", "RETAIL", "*", &forgotten).unstarted(&[]), CURE);

    let (agent, _) = acme("*", "");
    agent.write("secrets/next", NEXT_KEY);
    agent.write("raw.key", b"\x8f\x03random\x11bytes\xfe of some length");
    for slip in ["secrets/next", "secrets/mistyped.key", "FILE:secrets/next", "$STORAGE_KEY", "${STORAGE_KEY}"] {
        assert_has(agent.fails(&format!("set --storage-key={slip}")), CURE);
        assert_has(agent.fails(&format!("rekey {slip}")), CURE);
    }
    assert_has(agent.fails("rekey file:raw.key"), "is not text");
    assert_eq!(agent.ok("status")["storage"]["encrypted"], false);

    // Base64 has slashes too.
    agent.ok("rekey /k3Zq0/8vXw1+Tn5bYc7Lr2Hs9Dg4Jf6Ma0Pe1Ui3Ow=");
}

#[test]
fn a_first_key_that_is_typed_warns_until_the_configuration_has_it() {
    let (agent, _) = acme("*", "");
    assert_has(&agent.ok(WITH_KEY)["warnings"], "the next start needs this key");
    assert_has(agent.ctl("reload").text, "the file names no storage key");

    add_to_configuration(&agent, WITH_KEY);
    let reloaded = agent.ctl("reload");
    assert!(reloaded.code == 0 && !reloaded.text.contains("storage key"), "{}", reloaded.text);
}

#[test]
fn only_rekey_changes_the_key_of_a_running_agent() {
    let (mut agent, api) = acme("*", WITH_KEY);
    let configuration = agent.read("p2pagent.cfg");

    assert_has(agent.fails(&format!("set --storage-key={NEXT_KEY}")), "Only rekey changes it");
    assert_has(agent.fails("rekey file:storage.key"), "that is the storage key already");
    assert_has(agent.fails("rekey file:missing.key"), "missing.key");

    agent.write("p2pagent.cfg", configuration.replace(WITH_KEY, &format!("set --storage-key={NEXT_KEY}")));
    assert_has(agent.fails("reload"), "the storage key is wrong");
    agent.write("p2pagent.cfg", configuration.replace(WITH_KEY, ""));
    assert_has(agent.fails("reload"), "no storage key is given");

    receive(&agent, &marked("marker-after-refusals", SMALL));
    Kept::by(&agent).assert_hides(&["marker-after-refusals", KEY, NEXT_KEY]);

    agent.write("p2pagent.cfg", configuration);
    agent.crash_and_restart();
    assert!(api.payloads(&agent) == [marked("marker-after-refusals", SMALL)]);
}

#[test]
fn a_work_order_can_neither_change_the_key_nor_send_it() {
    let partner = Partner::answering(200);
    let (agent, _) = acme(&partner.url, &format!("{WITH_KEY}\nset -oporders -oswo --workorder-interval=100ms"));
    agent.write("next.key", NEXT_KEY);
    agent.ok("rekey file:next.key");

    let sends = ["storage.key", "next.key", "state/secrets.key"].map(|file| format!("send http ACME RETAIL -fN{file}"));
    let changes = [format!("rekey {KEY}"), format!("set --storage-key={NEXT_KEY}")];
    for (number, command) in sends.iter().chain(&changes).enumerate() {
        agent.write(&format!("orders/{number}.wo"), format!("<command>{command}</command>"));
    }
    wait_until("the refusals", || agent.names("orders").iter().all(|name| !name.ends_with(".wo")));

    assert!(agent.messages("").is_empty());
    assert_has(agent.fails("rekey file:next.key"), "that is the storage key already");
}

#[test]
fn init_makes_a_random_key_outside_the_state_folder() {
    use std::os::unix::fs::PermissionsExt;
    const FILE: &str = "secrets/storage.key";

    let homes = [Home::new(), Home::new()];
    for home in &homes {
        let output = home.run(&["init", "--name=SHOP", &format!("--listen={}", home.address)]);
        assert_has(output.text, &format!("Keep a copy of {FILE}"));
        assert_eq!(home.path(FILE).metadata().unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(home.read(FILE).trim().len(), 64);
    }
    assert_ne!(homes[0].read(FILE), homes[1].read(FILE));

    let [home, _] = homes;
    assert_eq!(home.start().ok("status")["storage"]["encrypted"], true);
}
