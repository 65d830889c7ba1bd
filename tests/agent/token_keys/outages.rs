//! A token that is away, hangs, has another key or refuses the PIN.

use super::*;
use rustix::fs::{FlockOperation, fcntl_lock};

#[test]
fn a_token_that_goes_away_only_delays() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    let certificate = hsm.generate("acme", "rsa:2048");
    let partner = Partner::answering(200);

    hsm.take_away();
    let more = "send http ACME RETAIL -fPoutbox -tC1s -sC -n1\nset -opworkorder -oswo";
    let agent = hsm.start(hsm.home("acme", &partner.url, more));

    for round in 0..2 {
        wait_until("the key to be missed", || health(&agent).contains("object=acme"));
        agent.write(&format!("outbox/{round}.edi"), format!("document {round}"));
        agent.write(&format!("workorder/{round}.wo"), "send http ACME RETAIL -fNorder.edi -sC -n1");
        let message = order_for(&certificate, "");
        assert_eq!(agent.post(&message).status(), 503);
        assert_has(agent.fails("send http ACME RETAIL -fNorder.edi -sC"), "our private key is unavailable");

        hsm.bring_back();
        wait_until_processed(&agent, &message);
        agent.wait_count("sent", 2 * round + 2);
        wait_until("the key to be well", || !health(&agent).contains("object=acme"));

        hsm.take_away();
        assert_eq!(agent.post(&order_for(&certificate, "")).status(), 503);
    }
    assert_eq!(agent.messages("").len(), 6, "nothing has failed or was rejected");
    assert_eq!(partner.seen().len(), 4);
}

#[test]
fn a_token_that_hangs_stops_no_partner_with_a_key_in_memory() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    let certificate = hsm.generate("acme", "rsa:2048");
    let other = "addpair OTHER ACME * * * inbox in
        importkey ACME OTHER E -fCacme.crt -fKacme.key
        importkey ACME OTHER J -fCretail.crt";
    let mut agent = hsm.start(hsm.home("acme", "*", other));
    wait_until_processed(&agent, &order_for(&certificate, ""));

    // SoftHSM waits for the locks on its files.
    let token = fs::read_dir(hsm.path("tokens")).unwrap().next().unwrap().unwrap().path();
    let open = |path| fs::File::options().write(true).open(path).unwrap();
    let locks: Vec<_> = files_in(&token).into_iter().map(open).collect();
    locks.iter().for_each(|file| fcntl_lock(file, FlockOperation::LockExclusive).unwrap());

    let message = order_for(&certificate, "");
    std::thread::scope(|scope| {
        let waiting: Vec<_> = (0..12).map(|_| scope.spawn(|| agent.post(&message).status())).collect();
        for _ in 0..3 {
            assert_eq!(agent.post(&order_for("acme", "").with("AS2-From", "OTHER")).disposition(), "processed");
        }
        assert!(waiting.iter().all(|post| !post.is_finished()), "the token does not hang");
        assert!(waiting.into_iter().all(|post| post.join().unwrap() == 503));
    });
    wait_until("the key to be missed", || health(&agent).contains("has not answered"));

    drop(locks);
    wait_until_processed(&agent, &message);

    agent.ok("shutdown");
    assert_eq!(agent.exit_code(), Some(0));
}

#[test]
fn a_wrong_pin_is_tried_once_and_reload_takes_the_right_one() {
    needs!(is_installed(), "SoftHSM");
    let spy = format!("/usr/lib/{}-linux-gnu/pkcs11/pkcs11-spy.so", std::env::consts::ARCH);
    needs!(Path::new(&spy).exists(), "OpenSC's pkcs11-spy");
    let hsm = Hsm::new();
    let certificate = hsm.generate("acme", "rsa:2048");
    fs::write(hsm.path("pin"), "not-the-pin").unwrap();

    let home = hsm.home("acme", "*", "");
    home.write("p2pagent.cfg", home.read("p2pagent.cfg").replace(MODULE, &spy));
    let agent = home.start_under(&[
        "env",
        &format!("SOFTHSM2_CONF={}", hsm.path("softhsm2.conf")),
        &format!("PKCS11SPY={MODULE}"),
        "PKCS11SPY_OUTPUT=calls.txt",
    ]);
    wait_until("the key to be missed", || health(&agent).contains("has refused the PIN"));
    let message = order_for(&certificate, "");
    wait_until("more sessions", || {
        assert_eq!(agent.post(&message).status(), 503);
        agent.read("calls.txt").matches(": C_OpenSession").count() >= 3
    });
    assert_eq!(agent.read("calls.txt").matches(": C_Login").count(), 1);

    fs::write(hsm.path("pin"), PIN).unwrap();
    agent.ok("reload");
    wait_until_processed(&agent, &message);
}

#[test]
fn another_key_under_the_label_is_never_blamed_on_the_partner() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    for (label, kind, wrong) in [("rsa", "rsa:2048", "acme"), ("curve", "EC:prime256v1", "ec")] {
        let certificate = hsm.generate(label, kind);
        fs::copy(key(&format!("{wrong}.crt")), format!("{certificate}.crt")).unwrap();
        let agent = hsm.start(hsm.home(label, "*", ""));

        assert_eq!(agent.post(&order_for(wrong, "")).status(), 503);
        assert_has(agent.fails(&hsm.import(label, "OTHER")), "does not match the certificate");
    }
}
