//! The subcommands, start-up, and the examples in `config/` and `workorder/`.

use crate::support::*;
use std::{fs, os::unix::fs::PermissionsExt, path::Path};

#[test]
fn the_demo_delivers_a_document() {
    let home = Home::new();
    for arguments in [&["demo"][..], &["demo", "order.edi"]] {
        let output = home.run(arguments);
        assert_eq!(output.code, 0, "{}", output.text);
        assert_has(&output.text, "encrypted (aes256-cbc), signed (sha256), compressed");
        assert_has(&output.text, "The message is delivered.");
    }
}

#[test]
fn the_cluster_demo_loses_nothing() {
    let output = Home::new().run(&["demo", "--cluster"]);
    assert_eq!(output.code, 0, "{}", output.text);
    ["took 2, 2, 2 of them", "killed with SIGKILL", "in 1 attempt", "all 7 documents"]
        .iter()
        .for_each(|part| assert_has(&output.text, part));
}

#[test]
fn init_makes_a_home_that_passes_the_five_tests() {
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let (home, certificate) = (Home::new(), key("retail.crt"));
    fs::remove_dir_all(home.path("pki")).unwrap();
    let flags = format!(
        "init --name ACME --listen {} --partner RETAIL --partner-url {} --partner-cert",
        home.address,
        retail.url()
    );
    let arguments: Vec<_> = flags.split(' ').chain(certificate.to_str()).collect();
    assert_eq!(home.run(&arguments).code, 0);
    assert_has(home.run(&arguments).text, "overwrites nothing");
    assert_has(home.run(&["check"]).text, "0 error(s), 0 warning(s)");
    assert_eq!(fs::metadata(home.path("pki/acme.key")).unwrap().permissions().mode() & 0o777, 0o600);
    assert_has(
        String::from_utf8(openssl("x509 -noout -text", home.read("profile.txt").as_bytes())).unwrap(),
        "Version: 3",
    );

    retail.ok(&format!("importkey RETAIL ACME J -fC{}", home.path("pki/acme.crt").display()));
    let acme = home.start();
    for name in acme.names("workorder/examples").iter().filter(|name| name.ends_with(".wo")) {
        acme.write(&format!("workorder/{name}"), acme.read(&format!("workorder/examples/{name}")));
    }
    acme.write("outbox/retail/a.edi", ORDER);
    acme.wait_count("delivered", 5);
    retail.wait_count("received", 6);
    assert_eq!(acme.post(&document(ORDER).as2()).disposition(), "processed/error: insufficient-message-security");
    wait_until("receipts, notices and the log", || {
        ["receipt", "notice", "log"].map(|folder| acme.names(folder).len()) == [6, 7, 1]
    });
}

#[test]
fn every_example_runs() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    assert_eq!(files_in(&root.join("config")).len(), 8, "the others run in cluster::, fleet:: and web::");
    for (example, scheme, tls) in
        [("partner.cfg", "http", ""), ("https.cfg", "https", "--tls-cert=tls.crt --tls-key=tls.key")]
    {
        let (home, retail) = (Home::new(), Home::new());
        let (own_url, partner_url) =
            (format!("{scheme}://{}/", home.address), format!("{scheme}://{}/", retail.address));
        let configuration = format!(
            "addpair ACME \"Big Retail\" * * * inbox in --require=sign,encrypt
             addpair \"Big Retail\" ACME {own_url} * * * out --tls-ca=tls.crt --user=retail --password=ours
             importkey ACME \"Big Retail\" E -fCretail.crt -fKretail.key
             importkey ACME \"Big Retail\" J -fCacme.crt
             start {partner_url} {tls}"
        );
        retail.write("p2pagent.cfg", configuration);
        let text = fs::read_to_string(root.join("config").join(example)).unwrap();
        let text = text.replace("as2.example.com:4080", &retail.address.to_string());
        let own = home.address.to_string();
        home.write("p2pagent.cfg", text.replace("acme.example.com:5080", &own).replace("0.0.0.0:5080", &own));
        let (acme, retail) =
            (home.start_under(&["env", "RETAIL_PASSWORD=theirs", "OUR_PASSWORD=ours"]), retail.start());
        for order in files_in(&root.join("workorder")) {
            acme.ok(&format!("batch {}", order.display()));
        }
        acme.write("outbox/a.out", ORDER);
        acme.wait_count("delivered", 2);
        retail.ok("send http \"Big Retail\" ACME -fNorder.edi -sC -e -r1 --wait");
        assert!(!acme.log().contains(" ERR "), "{}", acme.log());
    }
}

#[test]
fn check_names_file_line_and_word_and_starts_nothing() {
    let home = Home::new();
    let lines = [
        "<command>addpair A B http://b.test/ * * inbox",
        "  --cipher=aes999</command>",
        "<command>importkey A B E -fCacme.crt -fKretail.key</command>",
        "<command>adduser a admin x</command>",
        "<command>addpair B A * * * inbox in</command>",
        "<command>status",
    ];
    home.write("p2pagent.cfg", lines.join("\r\n"));
    let output = home.run(&["check"]);
    assert_eq!(output.code, 1);
    for part in [
        "p2pagent.cfg:2",
        "--cipher=aes999",
        "error 5163",
        "unexpected word ***",
        "line 6 has no </command>",
        "--require=none",
        "4 error(s)",
    ] {
        assert_has(&output.text, part);
    }
    assert!(!home.path("state").exists());
}

#[test]
fn start_up_goes_on_but_never_with_less_protection() {
    let agent = Agent::acme("*", "bogus\naddpair X ACME * * * inbox in --require=sing");
    assert_has(agent.log(), "p2pagent.cfg:7");
    assert_eq!(agent.post(&document(ORDER).addressed().with("AS2-From", "X")).status(), 403);
    assert_eq!(agent.post(&document(ORDER).addressed()).status(), 200);
    for wrong in ["set --require=sing", "set --requier=sign", "start 127.0.0.1:0 --allow-from=10.0.0.0/99"] {
        let output = Home::new().trading("ACME", "RETAIL", "*", wrong).run(&[]);
        assert_eq!(output.code, 1, "{wrong}");
        assert_has(output.text, "less protected");
    }
    assert_eq!(Agent::acme("*", "dbconnect").post(&document(ORDER).as2()).status(), 503);
}

#[test]
fn ctl_exit_codes_and_one_agent_for_each_state() {
    let mut agent = Agent::acme("*", "");
    assert_eq!(
        ["status", "showmessage 9", "showmessage", "set --cem=maybe"].map(|line| agent.ctl(line).code),
        [0, 1, 2, 2]
    );
    assert_eq!(fs::metadata(agent.path("state/ctl.sock")).unwrap().permissions().mode() & 0o077, 0);
    assert_has(agent.run(&[]).text, "another agent is already running");
    for (command, ending) in
        [("listpairs", "2 pair(s)\n"), ("listkeys", "2 key(s)\n"), ("listinbound", "1 inbound controller(s)\n")]
    {
        assert!(agent.ctl(command).text.ends_with(ending));
    }
    assert_eq!(Message::exchange(agent.address, b"GET /any HTTP/1.0\r\n\r\n").text().lines().count(), 1);
    agent.ok("shutdown");
    assert_eq!((agent.exit_code(), agent.ctl("status").code), (Some(0), 3));
}

#[test]
fn arguments_run_after_the_file_and_the_end_of_input_exits() {
    let partner = Partner::answering(200);
    let home = Home::new().trading("ACME", "RETAIL", &partner.url, "");
    home.write("p2pagent.cfg", format!("set --log-format=json\n{}", home.read("p2pagent.cfg")));
    let output =
        run(Path::new("/"), &["-f", home.path("p2pagent.cfg").to_str().unwrap(), "send http ACME RETAIL -fNorder.edi"]);
    assert_eq!((output.code, partner.seen().len()), (0, 1), "{}", output.text);
    assert!(
        output.stdout.lines().all(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["tag"].is_string())
    );
}

#[test]
fn a_generated_key_can_be_exported_used_and_removed() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let made =
        agent.ok("addkey ACME RETAIL E 2048 self C=US;S=TX;L=Dallas;O=Acme Inc;OU=EDI;CN=acme;E=edi@example.com");
    agent.wait_log("key pair generated");
    agent.ok("exportkey ACME RETAIL E new.crt new.key");
    assert_eq!(fs::metadata(agent.path("new.key")).unwrap().permissions().mode() & 0o777, 0o600);
    agent.send("-sC");
    partner.last().verified(agent.path("new").to_str().unwrap());
    agent.ok(&format!("removekey ACME RETAIL E --fingerprint={}", made["fingerprint"].as_str().unwrap()));
    agent.send("-sC");
    partner.last().verified("acme");
}
