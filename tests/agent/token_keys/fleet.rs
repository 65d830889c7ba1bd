//! An Admin whose key is on a token.

use super::*;

const SECRET: &str = "set --cluster-secret=0123456789abcdef";

#[test]
fn a_transport_never_gets_the_key_and_relays_to_the_admin_under_dap() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    let certificate = hsm.generate("acme", "rsa:2048");
    let home = Home::new();
    let control = home.address;
    let _transport = home.configured(&format!("{SECRET}\nstart p2p://{control}")).start();

    let front = free_address();
    let admin = hsm.start(Home::new().configured(&format!(
        "{SECRET}
         addpair RETAIL ACME * * * inbox in
         {}
         importkey ACME RETAIL J -fCretail.crt
         addserver T1 1 T {front} {control}",
        hsm.import("acme", "RETAIL")
    )));
    let server = || admin.ok("listservers")[0].clone();
    wait_until("the refusal", || server()["error"].to_string().contains("cannot leave its token"));
    assert_has(hsm.check(&admin), "so no Transport can have it");

    admin.ok("set --dap");
    wait_until("the Transport to listen", || server()["state"] == "up" && std::net::TcpStream::connect(front).is_ok());
    let request = order_for(&certificate, "").request();
    let answer =
        wait_for("an MDN", || Some(Message::exchange(front, &request)).filter(|answer| answer.status() == 200));
    assert_eq!(answer.verified(&certificate).disposition(), "processed");
}
