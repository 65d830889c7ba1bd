use super::*;
use serde_json::Value;
use std::os::unix::fs::PermissionsExt;

/// Another process writes it, since a file that this one has open cannot be run.
fn program(home: &Home, name: &str, script: &str) {
    home.write("script", format!("#!/bin/sh\n{script}\n"));
    assert!(std::process::Command::new("cp").args([home.path("script"), home.path(name)]).status().unwrap().success());
    std::fs::set_permissions(home.path(name), std::fs::Permissions::from_mode(0o755)).unwrap();
}

#[test]
fn a_program_gets_facts_as_text_once_the_file_is_there() {
    let home = Home::new().trading("ACME", "RETAIL", "*", "set --on-receive=hook");
    program(
        &home,
        "hook",
        r#"printf '%s|%s|%s|%s\n' "$P2P_EVENT" "$P2P_AS2_FROM" "$P2P_SUBJECT" "$(cat "$P2P_PATH")" >>calls"#,
    );
    let (agent, message) = (home.start(), nasty());
    (0..2).for_each(|_| drop(agent.post(&message)));
    wait_none_waiting(&agent);
    assert_eq!(agent.read("calls"), format!("received|RETAIL|{SAFE_SUBJECT}|{}\n", String::from_utf8_lossy(ORDER)));
    assert!(!agent.path("pwned").exists());
}

#[test]
fn a_program_that_hangs_or_fails_holds_nothing_up_and_is_retried() {
    let home = Home::new().trading("ACME", "RETAIL", "*", "set --on-receive=hook --hook-timeout=2s");
    program(
        &home,
        "hook",
        r#"[ -e mended ] || case $P2P_SUBJECT in hang) sleep 600 ;; fail) echo broken >&2; exit 3 ;; esac; echo "$P2P_SUBJECT" >>calls"#,
    );
    let mut agent = home.start();
    for subject in ["hang", "fail", "fine"] {
        assert_eq!(agent.post(&document(ORDER).as2().with("Subject", subject)).disposition(), "processed");
    }
    for part in ["--hook-timeout", "exit status: 3, and said \"broken\""] {
        agent.wait_log(part);
    }
    wait_until("the good call", || waiting(&agent) == 2);
    agent.write("mended", "");
    agent.ok("shutdown");
    agent.exit_code();
    agent.start();
    wait_none_waiting(&agent);
    let calls = agent.read("calls");
    assert_eq!(calls.lines().collect::<std::collections::BTreeSet<_>>(), ["fail", "fine", "hang"].into());
}

#[test]
fn a_webhook_is_signed_and_outlasts_its_server_and_a_crash() {
    let (address, partner) = (free_address(), Partner::new(|_, count| Message::default().response([200, 400][count])));
    let hooks = ["receive", "delivered", "failure"]
        .map(|event| format!("--on-{event}=http://{address}/edi?token=hidden"))
        .join(" ");
    let mut agent =
        Agent::acme(&partner.url, &format!("set {hooks} --hook-secret=0123456789abcdef --user=a --password=b"));
    agent.post(&nasty());
    (0..2).for_each(|_| drop(agent.send("")));
    agent.post(&document(ORDER).signed("stranger", "").as2());
    agent.post(&document(ORDER).as2().with("AS2-From", "STRANGER"));
    assert_eq!(waiting(&agent), 4);
    agent.crash_and_restart();

    let server = Partner::at(address, |_, count| Message::default().response(if count == 0 { 503 } else { 204 }));
    wait_none_waiting(&agent);
    let calls: Vec<_> = server.seen().into_iter().map(|seen| seen.request).collect();
    let facts: Vec<Value> = calls.iter().map(|call| serde_json::from_slice(&call.body).unwrap()).collect();
    assert_eq!(
        facts.iter().map(|facts| &facts["state"]).collect::<Vec<_>>(),
        ["received", "received", "sent", "failed", "rejected"]
    );
    assert_eq!(
        (calls[0].header("Webhook-Id"), &facts[0]["subject"]),
        (calls[1].header("Webhook-Id"), &SAFE_SUBJECT.into())
    );
    for call in &calls {
        let signed = format!("{}.{}.{}", call.header("Webhook-Id"), call.header("Webhook-Timestamp"), call.text());
        let mac = openssl("dgst -sha256 -hmac 0123456789abcdef -binary", signed.as_bytes());
        assert_eq!(
            (call.header("Webhook-Signature").split(' ').next().unwrap(), call.header("Authorization")),
            (&*format!("v1,{}", openssl::base64::encode_block(&mac)), "")
        );
    }
    assert!(!agent.log().contains("hidden"));
}

#[test]
fn another_node_takes_over_a_dead_ones_deliveries() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let (database, address) = (Database::new(), free_address());
    let configuration =
        format!("{}addpair RETAIL ACME * * * inbox in --on-receive=http://{address}/\nstart URL", database.connect());
    let [mut first, second] = [(); 2].map(|()| Home::new().configured(&configuration).start());
    first.post(&document(ORDER).as2());
    first.kill();
    let server = Partner::at(address, |_, _| Message::default().response(200));
    wait_none_waiting(&second);
    assert_eq!(server.seen().len(), 1);
}

#[test]
fn the_standard_webhooks_library_verifies_each_reading_of_a_secret() {
    needs!(Pyas2::is_installed(), "the Standard Webhooks library");
    let address = free_address();
    let _server = Server::python("webhook_server.py", address, &[]);
    let agent = Agent::acme("*", "");
    let call = |secret: &str, path: &str| {
        agent.ok(&format!("set --hook-secret={secret} --on-receive=http://{address}/{path}"));
        agent.post(&document(ORDER).as2());
    };

    let padded = "b3VyIHNlY3JldCBmb3IgaG9va3M+Pz8=";
    let readings = [
        ("base64", &*format!("whsec_{padded}")),
        ("base64", padded),
        ("base64", padded.trim_end_matches('=')),
        ("base64", "correcthorsebatterystaples"),
        ("text", padded),
        ("text", "not-base64!"),
    ];
    for (reading, secret) in readings {
        call(secret, &format!("{reading}/{secret}"));
        wait_none_waiting(&agent);
    }

    call("another1", &format!("base64/{padded}"));
    agent.wait_log("it answered HTTP 401");
}

#[test]
fn a_node_that_takes_over_a_hook_first_puts_the_document_into_the_inbox() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let shared = Home::new();
    let address = free_address();
    let inbox = shared.path("inbox");
    let configuration = format!(
        "set --lease=1s\n{}addpair RETAIL ACME * * * {} in --on-receive=http://{address}/\nstart URL",
        database.connect(),
        inbox.display()
    );
    let mut first = Home::new().configured(&configuration).start();
    assert_eq!(first.post(&document(ORDER).as2()).disposition(), "processed");
    first.kill();

    // As it would be, had the node died between its commit and its rename.
    let files: serde_json::Value = serde_json::from_str(&database.sql("SELECT files FROM message")).unwrap();
    let entries = std::fs::read_dir(&inbox).unwrap().map(|entry| entry.unwrap().path());
    let stage = entries.into_iter().find(|path| path.is_dir()).unwrap();
    std::fs::rename(inbox.join("po.edi"), stage.join(files[0]["staged"].as_str().unwrap())).unwrap();

    let hook = Partner::at(address, move |_, _| {
        Message::default().response(if inbox.join("po.edi").exists() { 200 } else { 500 })
    });
    let _second = Home::new().configured(&configuration).start();
    wait_until("the call to be noted", || database.sql("SELECT count(*) FROM delivery") == "0");
    assert_eq!(hook.seen().len(), 1);
    assert_eq!(shared.inbox(), [ORDER]);
}

#[test]
fn a_program_gets_no_variable_that_a_secret_was_read_from() {
    let settings = "set --on-receive=hook --hook-secret=env:IN_SET
        addpair ACME SHOP http://shop.test/ * * * out --user=acme --password=env:IN_PAIR
        adduser ann admin --password=env:FOR_USER";
    let home = Home::new().trading("ACME", "RETAIL", "*", settings);
    program(&home, "hook", "env >environment");
    let variables = ["IN_SET=hush-1", "IN_PAIR=hush-2", "FOR_USER=hush-3-4-5", "LATER=hush-6", "OF_THE_SITE=plain"];
    let agent = home.start_under(&[&["env"][..], &variables].concat());

    agent.ok("set --api-token=env:LATER");
    agent.post(&document(ORDER).as2());
    wait_none_waiting(&agent);
    assert_has(agent.read("environment"), "OF_THE_SITE=plain");
    assert!(!agent.read("environment").contains("hush"));
}
