use crate::support::*;
use std::{path::Path, process::Command};

fn shell(folder: &Path, script: &str) -> bool {
    Command::new("sh").args(["-ec", script]).current_dir(folder).output().unwrap().status.success()
}

/// Unpacks `NAME.zip`, and runs the commands of its statement.
#[track_caller]
fn check_without_us(agent: &Agent, name: &str) -> usize {
    assert!(shell(&agent.path(""), &format!("python3 -m zipfile -e {name}.zip {name}")));
    let statement = agent.read(&format!("{name}/statement.txt"));
    let commands: Vec<_> = statement.lines().filter_map(|line| line.strip_prefix("    ")).collect();
    commands.iter().for_each(|command| assert!(shell(&agent.path(name), command), "{name}: {command}"));
    commands.len()
}

#[test]
fn openssl_and_verify_agree_on_each_kind_of_exchange_at_both_ends() {
    let (acme, retail) = Agent::both("");
    acme.write("large.edi", Random(1).bytes(300_000));
    let cases = [
        ("-sC -e -r1", 7, "who sent it, and who"),
        ("-sC -e -oZ -r1 -fNlarge.edi", 6, "who sent it, and who"),
        ("-r1", 5, "not who sent it"),
        ("-e -oZ -r1", 5, "not who sent it"),
        ("-sC", 4, "not that it was"),
    ];
    for (index, (options, commands, proved)) in cases.into_iter().enumerate() {
        acme.send(options);
        for agent in [&acme, &retail] {
            agent.ok(&format!("evidence {} e{index}.zip", index + 1));
            assert_eq!(check_without_us(agent, &format!("e{index}")), commands);
            assert_has(agent.run(&["verify", &format!("e{index}.zip")]).stdout, proved);
        }
    }
    acme.post(&document(ORDER).signed("retail", "-nodetach").as2());
    acme.ok("evidence 6 opaque.zip");
    assert_eq!(check_without_us(&acme, "opaque"), 7);
    acme.send("-r");
    assert_has(acme.fails("evidence 7 none.zip"), "nothing can be proved");
    assert_has(acme.fails("evidence 1 e0.zip"), "overwrites nothing");
}

#[test]
fn one_changed_byte_or_an_unpinned_signer_fails() {
    let (acme, _retail) = Agent::both("");
    acme.send("-sC -e -r1");
    for line in ["removekey ACME RETAIL J", "removekey ACME RETAIL E", "evidence 1 e.zip"] {
        acme.ok(line);
    }
    check_without_us(&acme, "e");
    assert_eq!(acme.run(&["verify", "e.zip", "--cert=pki/acme.crt", "--cert=pki/retail.crt"]).code, 0);
    assert_has(
        acme.run(&["verify", "e.zip", "--cert=pki/acme.crt", "--cert=pki/forged.crt"]).text,
        "which no --cert= has",
    );

    let verifies = |script: &str| {
        assert!(shell(&acme.path("e"), &format!("{script}; python3 -m zipfile -c ../changed.zip *")));
        acme.run(&["verify", "changed.zip"]).code == 0
    };
    assert!(verifies("true"));
    let sums = acme.read("e/SHA256SUMS");
    for name in sums.lines().map(|line| &line[66..]).chain(["SHA256SUMS"]) {
        let original = std::fs::read(acme.path("e").join(name)).unwrap();
        let mut changed = original.clone();
        changed[original.len() - 5] ^= 1;
        acme.write(&format!("e/{name}"), changed);
        assert!(!verifies("true"), "{name}");
        // What a signature covers fails even with new sums.
        if ["content", "p7s", "edi"].iter().any(|end| name.ends_with(end)) {
            assert!(!verifies("sha256sum */* statement.txt >SHA256SUMS"), "{name}");
        }
        acme.write(&format!("e/{name}"), original);
        acme.write("e/SHA256SUMS", &sums);
    }
    assert!(!verifies("echo >extra.edi; sha256sum */* extra.edi statement.txt >SHA256SUMS"));
    assert!(!verifies(
        "rm extra.edi; sed -i s/CN=retail/CN=other/ statement.txt; sha256sum */* statement.txt >SHA256SUMS"
    ));
}
