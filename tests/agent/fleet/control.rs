//! The control port, with `openssl s_client` as the client.

use super::*;
use std::{
    io::Write,
    process::{Command, Stdio},
};

/// Gives orders that would rename the agent, and returns the answer.
fn give_orders(outer: &Outer, secret: Option<&str>, version: &str) -> String {
    let mut command = Command::new("openssl");
    command.args(["s_client", "-quiet", "-connect", &outer.agent.address.to_string(), "-alpn", version]);
    if let Some(secret) = secret {
        let kdf = format!(
            "kdf -keylen 32 -kdfopt digest:SHA256 -kdfopt pass:{secret} -kdfopt hexsalt:7032706167656e7420636f6e74726f6c -kdfopt iter:200000 PBKDF2"
        );
        command.args([
            "-psk_identity",
            "p2pagent",
            "-psk",
            String::from_utf8(openssl(&kdf, b"")).unwrap().replace(':', "").trim(),
        ]);
    }
    let mut client = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let orders = r#"{"settings":["-cnrenamed"],"listener":null,"pool":[],"pairs":[],"keys":[],"certificates":{}}"#;
    let _ = write!(
        client.stdin.take().unwrap(),
        "POST /orders HTTP/1.1\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{orders}",
        orders.len()
    );
    String::from_utf8_lossy(&client.wait_with_output().unwrap().stdout).into_owned()
}

#[test]
fn no_secret_a_wrong_one_and_another_version_are_refused_and_change_nothing() {
    let outer = Outer::start();
    let refused = [
        (None, "p2pagent-control/1", "has no secret"),
        (Some("wrong"), "p2pagent-control/1", "a wrong secret"),
        (Some(SECRET), "p2pagent-control/2", "another version"),
    ];
    for (secret, version, why) in refused {
        assert_eq!(give_orders(&outer, secret, version), "");
        assert_has(outer.agent.wait_log(why), "CTLS ERR refused 127.");
    }
    assert_eq!(outer.agent.ok("status")["name"], "p2pagent");
    assert_has(give_orders(&outer, Some(SECRET), "p2pagent-control/1"), "200 OK");
    assert_eq!(outer.agent.ok("status")["name"], "renamed");
}

#[test]
fn an_admin_gives_nothing_to_an_agent_that_cannot_prove_the_secret() {
    let outer = Outer::start();
    outer.agent.ok("set --cluster-secret=wrong");
    let admin = admin_home("*", &outer, &outer.line("T1")).start();
    assert_has(admin.fails("remoteserver T1"), "another secret, or none");
    outer.agent.ok("set --cluster-secret-");
    assert_has(admin.fails("remoteserver T1"), "another secret, or none");
    outer.agent.wait_log("one side has no secret");
    assert_eq!(outer.agent.ok("status")["counts"]["keys"], 0);
    admin.ok("set --cluster-secret-");
    admin.ok("remoteserver T1");
}

#[test]
fn without_a_secret_the_port_is_for_loopback_only() {
    let (Some(inner), Some(dmz)) = (Network::new(), Network::new()) else { return missing("network namespaces") };
    inner.join(&dmz, 1);
    let outer = dmz.inside(|| Home::new().configured("set -ca10.77.1.2\nstart p2p://").start());
    let admin = inner.inside(|| Home::new().configured("addserver T1 1 T 10.77.1.2:4080 10.77.1.2").start());
    outer.wait_log("refused 10.77.1.1: without set --cluster-secret=");
    admin.fails("remoteserver T1");
    assert_eq!(outer.ok("status")["counts"]["listeners"], 0);
}
