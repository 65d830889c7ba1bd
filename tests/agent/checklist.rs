//! `check` against the security checklist.

use crate::support::*;
use std::{fs, os::unix::fs::PermissionsExt};

const PAIRS: &str = "addpair ACME RETAIL http://retail.test/ * * * out
    addpair RETAIL ACME * * * inbox in
    importkey ACME RETAIL E -fCacme.crt -fKacme.key
    importkey ACME RETAIL J -fCretail.crt";

const SAFE: &str = "set --require=sign,encrypt -sC -e -r1 --revocation=warn --require-totp --alert=alerts
    set --storage-key=file:storage.key
    start http://0.0.0.0:4080/
    start web://127.0.0.1:8080/";

fn set_mode(home: &Home, name: &str, mode: u32) {
    fs::set_permissions(home.path(name), fs::Permissions::from_mode(mode)).unwrap();
}

/// A site that meets every item, but for what `more` spoils.
fn site(more: &str) -> Home {
    let home = Home::new();
    home.write("p2pagent.cfg", format!("{PAIRS}\n{SAFE}\n{more}\n"));
    home.write("storage.key", "a storage key that is long enough");
    home.write("short.key", "short");
    for name in ["p2pagent.cfg", "storage.key", "short.key", "pki/acme.key"] {
        set_mode(&home, name, 0o600);
    }
    home
}

fn open_items(output: &Output) -> Vec<&str> {
    output.stdout.lines().filter_map(|line| line.strip_prefix("OPEN")?.split_whitespace().next()).collect()
}

#[test]
fn each_weakness_opens_its_own_item_and_names_the_cure() {
    let safe = site("").run(&["check", "--security"]);
    assert_eq!((safe.code, open_items(&safe)), (0, vec![]), "{}", safe.text);

    for (weakness, item, cure) in [
        ("set --require=encrypt", "signatures", "--require=sign,encrypt"),
        ("set -e-", "encryption", "add -e"),
        ("set --require=sign", "encryption", "may come in the clear"),
        ("set --user=acme --password=file:storage.key", "encryption", "a login travels over http"),
        ("set --on-failure=http://erp.test/ --hook-secret=file:storage.key", "encryption", "a webhook"),
        ("set -r", "receipts", "add -r1"),
        ("set -sC-", "receipts", "add -sC"),
        ("set --digest=sha1", "algorithms", "--digest=sha256"),
        ("set --cipher=3des", "algorithms", "--cipher=aes256-cbc"),
        ("set --tls-min=1.0", "algorithms", "--tls-min"),
        ("set --revocation=off", "revocation", "--revocation=warn"),
        ("set --trusted-proxy=0.0.0.0/1,128.0.0.0/1", "proxies", "name only the proxies"),
        ("start beacon", "cluster", "--cluster-secret="),
        ("set --storage-key=file:short.key", "storage-key", "rekey"),
        ("set --hook-secret=typed-out-secret", "secrets", "--hook-secret"),
        ("set --header=X-Api-Key:typed-out-secret", "secrets", "--header"),
        ("start http://127.0.0.1:4081/ --basic-auth=retail:typed-out-secret", "secrets", "--basic-auth"),
        ("importkey ACME * E -fCacme.crt -fKacme.key --password=typed-out-secret", "secrets", "importkey"),
        ("adduser ann admin --password=typed-out-secret", "secrets", "adduser"),
        ("send http ACME RETAIL -fPoutbox -tC10s --header=X-Api-Key:typed-out-secret", "secrets", "--header"),
        ("set --hook-secret=file:order.edi", "files", "order.edi"),
        ("set -opworkorder --send-root=pki", "work-orders", "--order-rights="),
        ("set -opworkorder --order-rights=send", "work-orders", "--send-root="),
        ("start web://0.0.0.0:8081/", "console-tls", "webs://"),
        ("set --require-totp-", "second-factor", "--require-totp"),
        ("set --api-token=file:storage.key", "tokens", "addtoken"),
        ("set --alert=-", "alerts", "--alert="),
        ("set --alert=mailto:edi@acme.test", "alerts", "--smtp="),
        ("set -opworkorder --order-rights=send --send-root=/", "work-orders", "limits nothing"),
    ] {
        let output = site(weakness).run(&["check", "--security"]);
        assert_eq!((output.code, open_items(&output)), (1, vec![item]), "{weakness}: {}", output.text);
        assert_has(output.stdout.split("OPEN").nth(1).unwrap(), cure);
        assert_has(&output.stdout, " 1 error(s)");
        assert!(!output.text.contains("typed-out-secret"));
    }
}

#[test]
fn an_open_item_fails_only_when_asked_and_can_be_accepted() {
    let home = site("set --digest=sha1");
    set_mode(&home, "pki/acme.key", 0o644);

    let usual = home.run(&["check"]);
    assert_eq!(usual.code, 0);
    assert_has(&usual.stdout, "security checklist: open are algorithms, files;");

    assert_eq!(open_items(&home.run(&["check", "--security", "--accept=algorithms"])), ["files"]);
    let accepted = home.run(&["check", "--security", "--accept=algorithms,files"]);
    assert_eq!(accepted.code, 0);
    assert_has(&accepted.stdout, "accepted algorithms");
    assert_eq!(home.run(&["check", "--security", "--accept=algorithm"]).code, 2);
}

#[test]
fn tokens_in_the_ledger_are_checked() {
    let agent = Agent::acme("http://retail.test/", &format!("start web://{}/", free_address()));
    agent.ok("addtoken erp operator --expires=90d");
    assert!(!open_items(&agent.run(&["check", "--security"])).contains(&"tokens"));

    agent.ok("addtoken prometheus metrics");
    assert_has(&agent.run(&["check", "--security"]).stdout, "the token prometheus never expires");
}

#[test]
fn a_command_that_lacks_its_tags_is_warned_of() {
    const WARNING: &str = "p2pagent.cfg:4: this set does not run";

    let home = Home::new();
    home.write(
        "p2pagent.cfg",
        "<xml>
        Start the agent - and then send the order.
        <command>set --session-life=8</command>
        set --require-totp --hook-secret=typed-out-secret
        # set --require-totp
        <!-- set --require-totp -->
        <command>
        set --revocation=warn
        </command>
        </xml>",
    );

    let checked = home.run(&["check"]);
    assert_eq!((checked.code, checked.text.matches("does not run").count()), (0, 1), "{}", checked.text);
    assert_has(&checked.text, WARNING);
    assert_has(&checked.text, "--session-life=8 means 8 seconds; for hours, write --session-life=8h");

    let agent = home.start();
    assert_has(agent.log(), WARNING);
    assert_has(agent.ctl("reload").text, WARNING);
    assert!(!agent.log().contains("typed-out-secret"));
}

#[test]
fn a_password_that_lacks_its_option_is_not_shown() {
    let checked = site("adduser ann admin typed-out-secret").run(&["check"]);
    assert_has(&checked.text, "unexpected word ***");
    assert!(!checked.text.contains("typed-out-secret"));
}
