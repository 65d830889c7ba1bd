//! The subject alternative name of the certificates that we make.

use crate::support::*;

#[test]
fn our_certificates_have_an_alternative_name() {
    let names = |home: &Home, file: &str| {
        let shown = openssl("x509 -noout -ext subjectAltName", home.read(file).as_bytes());
        let shown = String::from_utf8(shown).unwrap();
        assert!(!shown.contains("critical"), "{shown}");
        shown.lines().nth(1).unwrap().trim().to_owned()
    };

    let agent = Agent::acme("*", "");
    let subjects = [
        ("CN=AS2.acme.example;E=edi@acme.example", "DNS:as2.acme.example, email:edi@acme.example"),
        ("CN=192.0.2.7", "IP Address:192.0.2.7"),
        ("O=Acme;CN=Acme EDI", "DirName:/O=Acme/CN=Acme EDI"),
    ];
    for (n, (subject, expected)) in subjects.into_iter().enumerate() {
        agent.ok(&format!("addkey ACME P{n} E 1024 self {subject}"));
        agent.ok(&format!("exportkey ACME P{n} E {n}.crt *"));
        assert_eq!(names(&agent, &format!("{n}.crt")), expected);
    }

    let first = Home::new().configured("set -cnfirst").start();
    first.ok("setup \"Acme EDI\" https://as2.acme.example/in");
    first.ok("exportkey \"Acme EDI\" * E first.crt *");
    assert_eq!(names(&first, "first.crt"), "DNS:as2.acme.example");
}
