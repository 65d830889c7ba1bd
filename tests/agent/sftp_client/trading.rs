//! An SFTP partner in the rest of the agent: EDI both ways, a fleet, and a change of our certificate.

use super::*;

fn interchange(from: &str, to: &str, group: &str, set: &str) -> String {
    format!(
        "ISA*00*{0:10}*00*{0:10}*ZZ*{from:15}*ZZ*{to:15}*260101*1200*U*00401*000000007*0*P*>~\
         GS*{group}*{from}*{to}*20260101*1200*7*X*004010~{set}GE*1*7~IEA*1*000000007~",
        ""
    )
}

/// It appears whole, as a partner's program would write it.
fn offer(sshd: &Sshd, name: &str, content: impl AsRef<[u8]>) {
    fs::write(sshd.path("next"), content).unwrap();
    fs::rename(sshd.path("next"), sshd.path("out").join(name)).unwrap();
}

fn with_partner(sshd: &Sshd, options: &str) -> Agent {
    let configuration = format!(
        "set -sC -e -r1 --require=sign,encrypt --settle=200ms
         addpartner RETAIL --as=ACME --url={} --pull={} --pull-every=250ms {} {options}",
        sshd.url("in"),
        sshd.url("out"),
        sshd.options()
    );
    Home::new().configured(&configuration).start()
}

#[test]
fn an_850_that_is_pulled_gets_its_997_pushed_back() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let agent = with_partner(&sshd, "--acknowledge=997");
    let order = interchange("RETAIL", "ACME", "PO", "ST*850*0001~BEG*00*SA*4711~SE*3*0001~");
    offer(&sshd, "po.edi", &order);

    agent.wait_count("sent", 1);
    let [name] = &sshd.names("in")[..] else { panic!("{:?}", all_names(&sshd)) };
    let answer = fs::read_to_string(sshd.path("in").join(name)).unwrap();
    assert!(answer.starts_with("ISA*"), "{answer}");
    assert_has(&answer, "AK1*PO*7~");
    assert_has(&answer, "AK9*A*1*1*1~");

    assert_eq!(agent.inbox(), [order.into_bytes()]);
    wait_until("the order's removal", || sshd.names("out").is_empty());
    assert!(!agent.log().contains("certificate"), "{}", agent.log());
}

#[test]
fn a_997_that_is_pulled_answers_the_invoice_that_was_pushed() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let agent = with_partner(&sshd, "--ack-wait=1h");
    agent.write("order.edi", interchange("ACME", "RETAIL", "IN", "ST*810*0001~BIG*20260101*INV1**4711~SE*3*0001~"));
    let acknowledgement = || agent.ok("listdocuments --type=810")[0]["ack"].clone();

    assert_eq!(agent.send("")["state"], "sent");
    assert_eq!(acknowledgement(), "awaited");
    offer(&sshd, "997.edi", interchange("RETAIL", "ACME", "FA", "ST*997*0001~AK1*IN*7~AK9*A*1*1*1~SE*4*0001~"));
    wait_until("the acknowledgement", || acknowledgement() == "accepted");
}

#[test]
fn a_pull_takes_any_name_from_a_server_that_is_not_like_openssh() {
    use std::os::unix::ffi::OsStrExt;

    needs!(Sshd::is_installed(), "sshd");
    let sshd = meddled_with("odd");
    let agent = with_partner(&sshd, "");
    let content = Random(3).bytes(200_000);
    fs::write(sshd.path("next"), &content).unwrap();
    fs::rename(sshd.path("next"), sshd.path("out").join(std::ffi::OsStr::from_bytes(b"gr\xf6\xdfe.bin"))).unwrap();

    agent.wait_count("received", 1);
    assert!(agent.inbox() == [content]);
    wait_until("the removal", || sshd.names("out").is_empty());
}

#[test]
fn an_admin_connects_through_its_transport_which_gets_no_key() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let secret = "set --cluster-secret=0123456789abcdef";
    let transport = Home::new();
    let start = format!("{secret}\nstart p2p://{}", transport.address);
    let transport = transport.configured(&start).start();
    let fleet = format!("{secret}\naddserver T1 1 T {} {}", free_address(), transport.address);
    let admin = acme(&sshd.url("in"), &format!("{} -n1", sshd.options()), &fleet);
    wait_until("the fleet", || admin.ok("listservers")[0]["state"] == "up");

    assert_eq!(admin.send("")["state"], "sent");
    assert_eq!(sshd.names("in"), ["order.edi"]);
    assert!(!transport.ctl("showconfig").text.contains("--ssh-key"));

    drop(transport);
    assert_eq!(admin.send("")["state"], "failed");
    assert_eq!(sshd.names("in"), ["order.edi"]);
}

#[test]
fn a_change_of_our_certificate_leaves_out_a_partner_that_has_none_of_ours() {
    let more = "addpartner HARBOR --as=ACME --url=https://127.0.0.1:1/
        addpair RETAIL ACME * * * inbox in
        importkey ACME * E -fCacme.crt -fKacme.key
        set --key-secret=sesame";
    let agent = acme("sftp://acme@127.0.0.1:1/in", "", more);
    agent.ok("rollover ACME --activate=30d -fCstranger.crt -fKstranger.key");

    let rows = agent.ok("listrollover");
    assert_eq!(rows.as_array().unwrap().iter().map(|row| &row["partner"]).collect::<Vec<_>>(), ["HARBOR"]);
}
