//! Answers that must not be believed.

use super::*;
use std::process::Command;

/// What `doctor` makes of each answer. Afterwards the last one, which is genuine, must be believed.
fn assert_only_the_last_is_believed(ca: &Authority, retail: &str, answers: Vec<(Vec<u8>, &str)>) {
    ca.behave(Conduct::Down);
    let partner = Partner::answering(200);
    let agent = acme_trusting(&format!("{retail}.pem"), &partner.url, "set --revocation=reject");

    let last = answers.len() - 1;
    for (index, (answer, said)) in answers.into_iter().enumerate() {
        ca.behave(Conduct::Replaying(answer));
        assert_has(agent.ctl("doctor ACME RETAIL").text, said);
        assert_eq!(agent.post(&signed_by(retail)).status(), if index == last { 200 } else { 503 }, "{said}");
    }
}

#[test]
fn a_forged_or_stale_ocsp_response_is_not_believed() {
    needs!(Pyas2::is_installed(), "Python's cryptography");
    let ca = Authority::new();
    let retail = ca.issue("retail", "ocsp");
    let neighbour = ca.issue("neighbour", "ocsp");
    let impostor = Authority::new();
    let books = &ca.books;

    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/stale_ocsp.py");
    let files = [format!("{retail}.crt"), books.path("ca.crt"), books.path("ca.key")];
    let stale = Command::new(peers_bin("python")).arg(script).args(files).output().unwrap().stdout;

    let forged = "is not signed by the issuer or its responder";
    let answers = vec![
        (books.status_of(&retail, &impostor.books.path("ca")), forged),
        (books.status_of(&retail, &impostor.books.path("responder")), forged),
        (books.status_of(&retail, &retail), forged),
        (books.status_of(&neighbour, &books.path("ca")), "is about another certificate"),
        (stale, "its answer is stale"),
        (b"<html>".to_vec(), "is no OCSP response"),
        (vec![0; 300 << 10], "is larger than"),
        (books.status_of(&retail, &books.path("ca")), "it is not revoked"),
    ];
    assert_only_the_last_is_believed(&ca, &retail, answers);
}

#[test]
fn a_forged_stale_or_partial_crl_is_not_believed() {
    let ca = Authority::new();
    let retail = ca.issue("retail", "crl");
    let books = &ca.books;

    let answers = vec![
        (Authority::new().books.crl(""), "is not signed by the certificate's issuer"),
        (books.crl("-crl_lastupdate 20200101000000Z -crl_nextupdate 20200102000000Z"), "its answer is stale"),
        (books.crl("-crl_lastupdate 20900101000000Z -crl_nextupdate 20900102000000Z"), "is in the future"),
        (books.crl("-crlexts elsewhere"), "is for other certificates"),
        (books.crl("-crlexts for_cas"), "is for other certificates"),
        (books.crl("-crlexts delta"), "lists only the changes"),
        (books.crl("-crlexts for_users"), "it is not revoked"),
    ];
    assert_only_the_last_is_believed(&ca, &retail, answers);
}

#[test]
fn a_fetched_issuer_must_have_signed_the_certificate() {
    let ca = Authority::new();
    let retail = ca.issue("retail", "crl issuer");
    let impostor = Authority::new();
    ca.behave(Conduct::Replaying(std::fs::read(impostor.books.path("ca.crt")).unwrap()));
    let agent = acme_trusting(&format!("{retail}.crt"), "*", "set --revocation=reject");

    assert_eq!(agent.post(&signed_by(&retail)).status(), 503);
    let detail = || partners_key(&agent)["revocation_detail"].to_string();
    wait_until("the reason", || detail().contains("does not hold the certificate's issuer"));
}

#[test]
fn only_a_later_answer_ends_a_hold_and_none_ends_a_revocation() {
    let ca = Authority::new();
    let retail = ca.issue("retail", "crl");
    let minutes_ago = |minutes| {
        let then = jiff::Timestamp::now() - jiff::SignedDuration::from_mins(minutes);
        format!("-crl_lastupdate {}", then.strftime("%Y%m%d%H%M%SZ"))
    };
    let [before_hold, after_hold, latest] = [9, 7, 0].map(|minutes| ca.books.crl(&minutes_ago(minutes)));
    ca.books.revoke(&retail, "certificateHold");
    let on_hold = ca.books.crl(&minutes_ago(8));
    let index = ca.books.path("index.txt");
    std::fs::write(&index, std::fs::read_to_string(&index).unwrap().replace("certificateHold", "superseded")).unwrap();
    let revoked = ca.books.crl(&minutes_ago(6));

    ca.behave(Conduct::Down);
    let partner = Partner::answering(200);
    let agent = acme_trusting(&format!("{retail}.pem"), &partner.url, "set --revocation=reject");
    for (crl, said) in [
        (on_hold, "suspended the certificate"),
        (before_hold, "suspended the certificate"),
        (after_hold, "it is not revoked"),
        (revoked, "revoked the certificate"),
        (latest, "revoked the certificate"),
    ] {
        ca.behave(Conduct::Replaying(crl));
        assert_has(agent.ctl("doctor ACME RETAIL").text, said);
    }
}
