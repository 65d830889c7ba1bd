//! Exchanges with pyas2lib, an AS2 implementation that shares nothing with ours.

use crate::support::*;
use serde_json::{Value, json};

const BINARY: &str = "application/octet-stream";
const PAYLOADS: [(&[u8], &str); 5] = [
    (ORDER, "application/edi-x12"),
    (b"UNA:+.? 'UNB+UNOC:3+ACME+RETAIL'UNH+1+ORDERS:D:96A:UN'UNT+2+1'UNZ+1+1'", "application/edifact"),
    (b"<?xml version=\"1.0\"?>\r\n<order id=\"4711\"/>\r\n", "application/xml"),
    (b"lone\rCR, lone\nLF, \0 NUL, \xff\xfe\r\n\n\r", BINARY),
    (b"", BINARY),
];

/// Sign, encrypt, compress, and the receipt: 0 none, 1 unsigned, 2 signed.
fn permutations() -> impl Iterator<Item = (bool, bool, bool, usize)> {
    (0..24).map(|n| (n & 1 != 0, n & 2 != 0, n & 4 != 0, n / 8))
}

#[track_caller]
fn send_to(peer: &Pyas2, agent: &Agent, payload: &[u8], options: &str) {
    agent.write("order.edi", payload);
    let message = agent.send(options);
    let case = format!("{options} with {:?}: {message}", String::from_utf8_lossy(payload));
    assert_eq!(message["state"], if options.contains("-r") { "delivered" } else { "sent" }, "{case}");
    assert_eq!(peer.take(), payload, "{case}");
    if options.contains("-sC") && options.contains("-r") {
        let shown = agent.ok(&format!("showmessage {}", message["id"]));
        let value = |mic: &Value| mic.as_str().unwrap().split(',').next().unwrap().to_owned();
        assert_eq!(value(&shown["receipt"]["mic"]), value(&message["mic"]), "{case}");
    }
}

#[track_caller]
fn receive_from(peer: &Pyas2, agent: &Agent, (payload, content_type): (&[u8], &str), partner: Value) {
    let sent = peer.send(&agent.url(), payload, content_type, partner.clone());
    let case = format!("{partner} with {:?}: {sent}", String::from_utf8_lossy(payload));
    assert_eq!(sent["status"], 200, "{case}");
    if partner["mdn_mode"] == "SYNC" {
        assert_eq!(sent["receipt"], "processed", "{case}");
    }
    assert_eq!(agent.inbox(), [payload], "{case}");
    std::fs::remove_file(agent.path("inbox/sent.edi")).unwrap();
    if partner["sign"] == true {
        assert_has(&agent.ok("listmessages --limit=1")[0]["mic"], &format!("\"{}, ", sent["mic"].as_str().unwrap()));
    }
}

#[test]
fn we_send_every_permutation() {
    needs!(Pyas2::is_installed(), "pyas2lib");
    let peer = Pyas2::start();
    let agent = Agent::acme(&peer.url, "set -n1");
    for (sign, encrypt, compress, receipt) in permutations() {
        let flags = [(sign, "-sC "), (encrypt, "-e "), (compress, "-oZ "), (true, ["", "-r", "-r1"][receipt])];
        let options: String = flags.iter().filter(|(on, _)| *on).map(|(_, flag)| *flag).collect();
        PAYLOADS.iter().for_each(|(payload, _)| send_to(&peer, &agent, payload, &options));
    }
}

#[test]
fn we_receive_every_permutation() {
    needs!(Pyas2::is_installed(), "pyas2lib");
    let (peer, agent) = (Pyas2::start(), Agent::acme("*", ""));
    for (sign, encrypt, compress, receipt) in permutations() {
        let (mode, digest) = ((receipt > 0).then_some("SYNC"), (receipt > 1).then_some("sha256"));
        let partner = json!({
            "sign": sign, "encrypt": encrypt, "compress": compress, "mdn_mode": mode, "mdn_digest_alg": digest,
        });
        PAYLOADS.into_iter().for_each(|payload| receive_from(&peer, &agent, payload, partner.clone()));
    }
}

#[test]
fn each_shared_algorithm_works_both_ways() {
    needs!(Pyas2::is_installed(), "pyas2lib");
    let peer = Pyas2::start();
    let agent = Agent::acme(&peer.url, "set -n1");
    let both_ways = |ours: &str, theirs: Value| {
        send_to(&peer, &agent, ORDER, &format!("-sC -e -r1 {ours}"));
        let mut partner = json!({ "sign": true, "encrypt": true, "mdn_mode": "SYNC", "mdn_digest_alg": "sha256" });
        partner.as_object_mut().unwrap().extend(theirs.as_object().unwrap().clone());
        receive_from(&peer, &agent, PAYLOADS[0], partner);
    };
    for digest in ["md5", "sha1", "sha224", "sha256", "sha384", "sha512"] {
        both_ways(&format!("--digest={digest}"), json!({ "digest_alg": digest, "mdn_digest_alg": digest }));
    }
    for (ours, theirs) in [
        ("3des", "tripledes_192_cbc"),
        ("rc2", "rc2_128_cbc"),
        ("aes128-cbc", "aes_128_cbc"),
        ("aes192-cbc", "aes_192_cbc"),
        ("aes256-cbc", "aes_256_cbc"),
    ] {
        both_ways(&format!("--cipher={ours}"), json!({ "enc_alg": theirs }));
    }
    both_ways("--signature=pss", json!({ "sign_alg": "rsassa_pss" }));
    both_ways("-oZ --compress=after-sign --micalg=rfc3851", json!({ "compress": true }));
}

#[test]
fn asynchronous_receipts_work_both_ways() {
    needs!(Pyas2::is_installed(), "pyas2lib");
    let peer = Pyas2::start();
    let agent = Agent::acme(&peer.url, "");
    send_to(&peer, &agent, ORDER, "-sC -e -r1 --async");
    let partner = json!({ "sign": true, "encrypt": true, "mdn_mode": "ASYNC", "mdn_digest_alg": "sha256" });
    receive_from(&peer, &agent, PAYLOADS[0], partner);
    let verdict = wait_for("our receipt", || peer.receipts().as_object().unwrap().values().next().cloned());
    assert_eq!(verdict["receipt"], "processed", "{verdict}");
}
