//! Data Asset Protection.

use super::*;
use std::{fs, os::unix::fs::FileExt, path::Path};

const MARKER: &[u8] = b"MARKER-7f3a9c-PRICE-LIST";

/// Every file under the folder, the log among them.
fn files(folder: &Path) -> Vec<u8> {
    let read = |entry: fs::DirEntry| {
        if entry.path().is_dir() { files(&entry.path()) } else { fs::read(entry.path()).unwrap_or_default() }
    };
    fs::read_dir(folder).unwrap().flatten().flat_map(read).collect()
}

/// All its writable memory, and the files that it has open.
fn memory(agent: &Agent) -> Vec<u8> {
    let process = format!("/proc/{}", agent.pid());
    let (memory, mut dump) = (fs::File::open(format!("{process}/mem")).unwrap(), Vec::new());
    for region in fs::read_to_string(format!("{process}/maps")).unwrap().lines().filter(|line| line.contains(" rw")) {
        let (start, end) = region.split(' ').next().unwrap().split_once('-').unwrap();
        let [start, end] = [start, end].map(|hex| u64::from_str_radix(hex, 16).unwrap());
        let mut bytes = vec![0; (end - start) as usize];
        dump.extend(memory.read_exact_at(&mut bytes, start).map_or(&[][..], |()| &bytes));
    }
    let open = fs::read_dir(format!("{process}/fd"))
        .unwrap()
        .flatten()
        .map(|entry| entry.path())
        .filter(|file| file.is_file());
    open.for_each(|file| dump.extend(fs::read(file).unwrap_or_default()));
    dump
}

/// Whether the marker, and ACME's private key in any of its forms, are in the bytes.
fn search(bytes: &[u8]) -> [bool; 2] {
    let pem = fs::read(key("acme.key")).unwrap();
    let prime = openssl::rsa::Rsa::private_key_from_pem(&pem).unwrap().p().unwrap().to_vec();
    let words: Vec<_> = prime.iter().rev().copied().collect();
    let forms = [&prime[..32], &words[..32], pem.split(|byte| *byte == b'\n').nth(12).unwrap()];
    let has = |part: &[u8]| memchr::memmem::find(bytes, part).is_some();
    [has(MARKER), forms.into_iter().any(has)]
}

#[test]
fn no_plain_text_and_no_key_reaches_the_outer_agents() {
    for protection in ["set --dap", ""] {
        let (router, transport) = (Outer::start(), Outer::start());
        let retail = Home::new().trading("RETAIL", "ACME", &format!("http://{}/", router.front), "").start();
        let mut admin =
            admin_home(&retail.url(), &router, &(router.line("R1") + &transport.line("T1") + protection)).start();
        wait_up(&admin);
        for (repeats, options) in [(3, ""), (3, "--async"), (100_000, ""), (100_000, "--async")] {
            [&admin, &retail].iter().for_each(|agent| agent.write("order.edi", MARKER.repeat(repeats)));
            assert_eq!(admin.send(options)["state"], "delivered");
            retail.ok(&format!("send http RETAIL ACME -fNorder.edi -sC -e -r1 --wait {options}"));
        }
        wait_until("the documents", || admin.inbox().len() == 4);
        admin.kill();
        let answer = router.post(&sealed(MARKER));
        let found = |outer: &Outer| [search(&files(&outer.agent.path(""))), search(&memory(&outer.agent))];
        assert_eq!(found(&router), [[false; 2]; 2]);
        if protection.is_empty() {
            assert_eq!((answer.disposition(), found(&transport)), ("processed".into(), [[true, false], [true, true]]));
        } else {
            assert_eq!((answer.status(), found(&transport)), (503, [[false; 2]; 2]));
        }
    }
}

#[test]
fn messages_must_be_encrypted_both_ways() {
    let transport = Outer::start();
    let admin = admin_home(&Partner::answering(200).url, &transport, &(transport.line("T1") + "set --dap")).start();
    wait_up(&admin);
    assert_has(admin.fails("send http ACME RETAIL -fNorder.edi -e-"), "must encrypt");
    assert_has(
        transport.post(&document(ORDER).signed("retail", "").as2()).disposition(),
        "insufficient-message-security",
    );
    assert_eq!(transport.post(&document(vec![b'x'; 500_000]).as2()).status(), 400);
    // A partner cannot pass its message off as one that a Transport has acknowledged.
    let handover = openssl::base64::encode_block(br#"{"kind":"document","uid":"","millis":0}"#);
    assert_eq!(transport.post(&document(ORDER).addressed().with("P2P-Handover", &handover)).status(), 400);
    assert!(admin.inbox().is_empty());
}
