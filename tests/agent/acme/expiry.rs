//! Warnings of the certificates in TLS files.

use super::*;

/// Writes NAME.key, and gives a certificate for it that lasts so many days.
fn certificate(home: &Home, name: &str, days: u32) -> Vec<u8> {
    let key = home.path(&format!("{name}.key"));
    let kind = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    openssl(&format!("req -x509 {kind} -days {days} -subj /CN={name} -keyout {}", key.display()), b"")
}

#[test]
fn each_kind_of_tls_file_is_warned_of_in_every_way() {
    let home = Home::new();
    home.write("server.crt", [certificate(&home, "server", 400), certificate(&home, "intermediate", 5)].concat());
    home.write("client.crt", certificate(&home, "client", 20));
    home.write("clients.crt", certificate(&home, "clients", 25));
    home.write("renewed.crt", [certificate(&home, "renewed", 3), certificate(&home, "renewed", 400)].concat());

    let console = free_address();
    let more = format!(
        "set --alert=alerts --alert-interval=1s --api-token={TOKEN} --hook-ca=renewed.crt
        start web://{console}/
        start https://{}/ --tls-cert=server.crt --tls-key=server.key --tls-client-ca=clients.crt
        addpair ACME HARBOR https://harbor.test/ * * * out --tls-ca=pki/expired.crt --tls-cert=client.crt --tls-key=client.key",
        secure(&home)
    );
    let listener = format!("https://{}/", secure(&home));
    let expected = [
        "CN=expired (--tls-ca=pki/expired.crt of pair ACME -> HARBOR) has expired".to_owned(),
        format!("CN=intermediate (--tls-cert=server.crt of {listener}) expires"),
        "CN=client (--tls-cert=client.crt of pair ACME -> HARBOR) expires".to_owned(),
        format!("CN=clients (--tls-client-ca=clients.crt of {listener}) expires"),
    ];

    let home = home.trading("ACME", "RETAIL", "*", &more);
    let checked = home.run(&["check"]).text;
    assert_eq!(checked.matches("the TLS certificate").count(), expected.len(), "{checked}");
    let agent = home.start();
    for words in &expected {
        assert_has(&checked, words);
        agent.wait_log(words);
    }
    assert_has(agent.wait_log("CN=intermediate"), "within 7 day(s)");
    wait_alert(&agent, "CN=expired");

    let dashboard: Value = serde_json::from_slice(&console_get(console, "/api/dashboard").body).unwrap();
    let subjects: Vec<_> = dashboard["expiring_tls"].as_array().unwrap().iter().map(|row| &row["subject"]).collect();
    assert_eq!(subjects, ["CN=expired", "CN=intermediate", "CN=client", "CN=clients"]);
    let metrics = console_get(console, "/metrics").text();
    assert_eq!(metrics.matches("p2pagent_tls_certificate_expiry_timestamp_seconds{").count(), 6, "{metrics}");

    // A user who is confined to another partner learns of none of them.
    let token = agent.ok("addtoken retail viewer --partners=RETAIL")["token"].as_str().unwrap().to_owned();
    for path in ["/api/dashboard", "/metrics"] {
        let request = format!("GET {path} HTTP/1.1\r\nHost: acme.test\r\nAuthorization: Bearer {token}\r\n\r\n");
        let answer = Message::exchange(console, request.as_bytes());
        assert!(answer.status() == 200 && !answer.text().contains("--tls-"), "{}", answer.text());
    }
}
