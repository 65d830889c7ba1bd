//! Key files, file names and outboxes.

use super::{delivered, refused};
use crate::support::*;
use std::{fs, io::Write};

#[test]
fn q36_the_end_certificate_of_a_chain_is_trusted_and_never_the_ca() {
    let agent = Agent::acme("*", "");
    for chain in ["-certfile ca.crt -certfile issued.crt -outform DER", "-certfile issued.crt -certfile ca.crt"] {
        agent.ok("removekey ACME RETAIL J");
        agent.write("partner.txt", openssl(&format!("crl2pkcs7 -nocrl {chain}"), b""));
        agent.ok("importkey ACME RETAIL J -fCpartner.txt");
        delivered(&agent, &document(ORDER).signed("issued", "").as2());
        refused(&agent, &document(ORDER).signed("ca", "").as2(), "authentication-failed", "CN=ca");
    }
    assert_has(agent.fails("importkey ACME RETAIL J -fCorder.edi"), "error 5121");
}

#[test]
fn q37_a_badly_encoded_certificate_is_kept_as_it_is() {
    let good = openssl("x509 -in retail.crt -outform DER", b"");
    let at = memchr::memmem::find(&good, b"\x02\x01\x22").unwrap();
    let mut padded = [&good[..at], b"\x02\x03\x00\x00\x22", &good[at + 3..]].concat();
    for length in [2, 6] {
        let longer = u16::from_be_bytes([padded[length], padded[length + 1]]) + 2;
        padded[length..length + 2].copy_from_slice(&longer.to_be_bytes());
    }
    let more = "removekey ACME RETAIL J\nimportkey ACME OTHER J -fCorder.edi\nimportkey ACME RETAIL J -fCold.cer";
    let home = Home::new().trading("ACME", "RETAIL", "*", more);
    home.write("old.cer", &padded);
    let agent = home.start();
    delivered(&agent, &document(ORDER).signed("retail", "").as2());
    let fingerprint: String = openssl::sha::sha256(&padded).iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(agent.ok("importkey ACME RETAIL J -fCold.cer")["fingerprint"], fingerprint);
}

#[test]
fn q38_tls_ca_takes_the_servers_own_certificate_and_failures_are_named() {
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let url = retail.ok("start https://127.0.0.1:0/ --tls-cert=tls.crt --tls-key=tls.key")["url"].clone();
    let acme = Agent::acme(url.as_str().unwrap(), "set -n1");
    assert_has(&acme.send("")["error"], "self-signed certificate");
    assert_eq!(acme.send("--tls-ca=tls.crt")["state"], "sent");

    let (address, mut server) = (free_address(), std::process::Command::new("openssl"));
    server
        .args(format!("s_server -quiet -cert tls.crt -key tls.key -tls1_2 -cipher aRSA -accept {address}").split(' '))
        .current_dir(key(""));
    let _server = Server::start(server.stderr(std::process::Stdio::null()), address);
    acme.ok(&format!("addpair ACME RETAIL https://{address}/ * * * out"));
    assert_has(&acme.send("")["error"], "no cipher suite");
}

#[test]
fn q39_any_name_becomes_a_safe_visible_one() {
    let agent = Agent::acme("*", "");
    for (n, (given, expected)) in [
        ("", "a_b=0@x"),
        (".*", "a_b=1@x"),
        ("..", "a_b=2@x"),
        ("../../up.edi", "up.edi"),
        ("C:\\out\\.po.edi", "po.edi"),
    ]
    .iter()
    .enumerate()
    {
        let message = document(ORDER).with("Content-Disposition", &format!("attachment; filename=\"{given}\""));
        agent.post(&message.as2().with("Message-ID", &format!("<a/b={n}@x>")));
        fs::remove_file(agent.path("inbox").join(expected)).unwrap();
    }
}

#[test]
fn q40_documents_of_one_name_are_all_kept() {
    let agent = &Agent::acme("*", "");
    let payloads: Vec<_> = (0..24).map(|n| vec![n; usize::from(n) * 10_000]).collect();
    std::thread::scope(|scope| {
        payloads.iter().for_each(|payload| drop(scope.spawn(move || agent.post(&document(payload).as2()))))
    });
    let mut inbox = agent.inbox();
    inbox.sort();
    assert!(inbox == payloads);
    assert_eq!(agent.ok("audit")["archive_files"], 10);
}

#[test]
fn q41_a_file_name_is_quoted_only_when_it_must_be() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    for (name, written) in [("a.csv", "a.csv"), ("a b.csv", "\"a b.csv\"")] {
        agent.write(name, "x");
        agent.ok(&format!("send http ACME RETAIL \"-fN{name}\" --wait"));
        assert_eq!(partner.last().header("Content-Disposition"), format!("attachment; filename={written}"));
    }
}

#[test]
fn q42_slow_temporary_bad_and_many_files() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "send http ACME RETAIL -fPoutbox -tC50ms");
    let mut slow = fs::File::create(agent.path("outbox/slow.edi")).unwrap();
    agent.write("outbox/copy.edi.part", "copied");
    rustix::fs::mkfifoat(rustix::fs::CWD, agent.path("outbox/pipe"), rustix::fs::Mode::RWXU).unwrap();
    std::os::unix::fs::symlink("nowhere", agent.path("outbox/dangling")).unwrap();
    slow.write_all(b"slow").unwrap();
    let mut expected: Vec<_> = (0..2000).map(|n| n.to_string()).collect();
    expected.iter().for_each(|name| agent.write(&format!("outbox/{name}"), name));
    partner.request(1999);
    slow.write_all(b"ly").unwrap();
    drop(slow);
    fs::rename(agent.path("outbox/copy.edi.part"), agent.path("outbox/copy.edi")).unwrap();
    wait_until("the files to go", || agent.names("outbox") == ["dangling", "pipe"]);
    expected.extend(["slowly".to_owned(), "copied".to_owned()]);
    let mut bodies = partner.bodies();
    [&mut bodies, &mut expected].into_iter().for_each(|list| list.sort());
    assert!(bodies == expected);
}

#[test]
fn q43_a_file_is_marked_only_on_success_and_else_recycled() {
    let partner = Partner::new(|request, _| match &*request.text() {
        "good" => receipt(request, "processed").response(200),
        "refused" => receipt(request, "processed/error: no").response(200),
        "silent" => Message::default().response(200),
        _ => Message::default().response(500),
    });
    let agent = Agent::acme(&partner.url, "");
    ["good", "refused", "silent", "broken"].iter().for_each(|name| agent.write(&format!("outbox/{name}"), name));
    agent.fails("send http ACME RETAIL -fPoutbox -fE.sent -r -n2 --wait");
    assert_eq!(agent.names("outbox"), ["good.sent"]);
    for (name, reason) in
        [("refused", "failed: the partner refused"), ("silent", "unconfirmed: "), ("broken", "HTTP 500")]
    {
        assert_eq!(agent.read(&format!("recycle/{name}")), name);
        assert_has(agent.read(&format!("recycle/{name}.reason.txt")), reason);
    }
}
