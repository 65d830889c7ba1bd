//! The certificates of TLS servers and clients.

use super::*;

/// RETAIL behind TLS with a certificate that `issue` makes from its options, and RETAIL's URL.
fn server(issue: impl FnOnce(&str) -> String, more: &str) -> (Agent, String) {
    let address = free_address();
    let certificate = issue(&format!("-addext basicConstraints=CA:false -addext subjectAltName=IP:{}", address.ip()));
    let listener = format!("start https://{address}/ --tls-cert={certificate}.pem --tls-key={certificate}.key {more}");
    (Home::new().trading("RETAIL", "ACME", "*", &listener).start(), format!("https://{address}/"))
}

#[test]
fn a_revoked_server_gets_no_document_by_ocsp_or_by_crl() {
    for pointers in ["ocsp", "crl"] {
        let ca = Authority::new();
        let (retail, url) = server(|options| ca.issue_with("server", pointers, options), "");
        let acme = Agent::acme(&url, "set -n1 --revocation=reject --tls-ca=ca.crt");

        assert_eq!(acme.send("")["state"], "failed");
        assert!(ca.server.seen().is_empty(), "its chain has not verified");

        acme.ok(&format!("set --tls-ca={}", ca.books.path("ca.crt")));
        assert_eq!(acme.send("")["state"], "sent");

        ca.books.revoke(&ca.books.path("server"), "keyCompromise");
        assert_has(acme.ctl("doctor ACME RETAIL").text, "revoked the certificate of CN=server");
        let message = acme.send("");
        assert_eq!(message["state"], "failed");
        assert_has(&message["error"], "revoked the certificate of CN=server");
        assert_eq!(retail.inbox().len(), 1);
    }
}

#[test]
fn a_revoked_intermediate_takes_its_servers_with_it() {
    let root = Authority::new();
    let middle = root.issue_with("middle", "crl", "");
    let issue = |options: &str| {
        let stem = root.books.path("server");
        let files = format!("-CA {middle}.crt -CAkey {middle}.key -key tls.key -out {stem}.crt");
        openssl(&format!("req -x509 -subj /CN=server {files} {options}"), b"");
        let chain = [&stem, &middle].map(|stem| std::fs::read(format!("{stem}.crt")).unwrap());
        std::fs::write(format!("{stem}.pem"), chain.concat()).unwrap();
        std::fs::copy(key("tls.key"), format!("{stem}.key")).unwrap();
        stem
    };
    let (_retail, url) = server(issue, "");
    root.books.revoke(&middle, "CACompromise");

    // Whoever has the pinned key could send any issuer along, so that one's addresses are not fetched.
    let acme = Agent::acme(&url, &format!("set -n1 --revocation=reject --tls-ca={}", root.books.path("server.crt")));
    assert_eq!(acme.send("")["state"], "sent");
    assert!(root.server.seen().is_empty());

    acme.ok(&format!("set --tls-ca={}", root.books.path("ca.crt")));
    assert_has(&acme.send("")["error"], "revoked the certificate of CN=middle");
}

#[test]
fn a_revoked_client_is_turned_away() {
    let ca = Authority::new();
    let client = ca.issue("client", "ocsp");
    let more = format!("--tls-client-ca={}\nset --revocation=reject", ca.books.path("ca.crt"));
    let (retail, url) = server(|options| ca.issue_with("server", "", options), &more);
    let tls = format!("--tls-ca={} --tls-cert={client}.crt --tls-key={client}.key", ca.books.path("ca.crt"));
    let acme = Agent::acme(&url, &format!("set -n1 {tls}"));
    assert_eq!(acme.send("")["state"], "sent");

    ca.books.revoke(&client, "keyCompromise");
    wait_until("the revocation", || {
        retail.ok("reload");
        retail.log().contains("revoked the certificate of CN=client")
    });
    let error = acme.send("")["error"].to_string();
    assert!(error.contains("403") && error.contains("revoked the certificate of CN=client"), "{error}");
    assert_eq!(retail.inbox().len(), 1);
}
