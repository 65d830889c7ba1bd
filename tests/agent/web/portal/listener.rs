//! The portal's listener, the address in its links, and our profile.

use super::*;
use std::{io::Write, process::Command};

#[test]
fn a_home_from_init_has_a_profile_with_its_url_and_certificate() {
    let home = Home::new();
    let listen = home.address.to_string();
    let made = home.run(&["init", "--name", "NEW", "--listen", &listen, "--url", "https://as2.new.example/in"]);
    assert_eq!(made.code, 0, "{}", made.text);
    let agent = home.start();

    let profile = agent.ok("showprofile NEW")["profiles"][0].clone();
    assert_eq!(profile["url"], "https://as2.new.example/in");
    assert_eq!(profile["certificates"][0]["pem"], agent.read("pki/new.crt"));
    assert_has(agent.ctl("showprofile").text, "Encryption:    required");
    assert_has(agent.fails("showprofile OTHER"), "no AS2 name of ours");
    assert_has(agent.fails("invite NORDIC"), "start portal://");
}

#[test]
fn a_partner_gets_our_key_where_each_partner_has_its_own() {
    let portal = free_address();
    let (agent, admin) = console("*", &format!("start portal://{portal}/"));
    let site = Site { agent, admin, portal };
    assert_eq!(site.admin.get("/api/profile")["profiles"][0]["certificates"][0]["fingerprint"], fingerprint("acme"));

    let nordic = site.onboard(&nowhere());
    assert_eq!(site.post_from_nordic(sealed(test_text(&nordic), "stranger")).disposition(), "processed");
}

#[test]
fn check_warns_of_a_plain_portal_and_refuses_what_cannot_work() {
    let check = |lines: &str| Home::new().trading("ACME", "RETAIL", "*", lines).run(&["check"]).text;

    assert_has(check("start portal://0.0.0.0:4443/"), "use portals://");
    assert!(!check("start portal://127.0.0.1:4443/").contains("use portals://"));
    assert_has(check("start portals://127.0.0.1:4443/"), "needs --tls-cert");
    assert_has(check("start portal://127.0.0.1:4443/ --basic-auth=a:b"), "takes no --basic-auth");
    assert_has(check("set --portal-url=https://example.com/portal"), "ends in /");
    assert_has(check("invite NORDIC"), "nobody to show a link to");
}

#[test]
fn the_portal_speaks_tls_and_the_proxy_protocol_and_its_links_name_the_public_address() {
    let secure = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let proxied = free_address();
    let site = Site::new(&format!(
        "set --trusted-proxy=127.0.0.0/8
         start portals://{secure}/ --tls-cert=issued.crt --tls-key=issued.key
         start portal://{proxied}/ --proxy-protocol --allow-from=192.0.2.0/24"
    ));
    let link = site.agent.ok("invite NORDIC")["url"].as_str().unwrap().to_owned();
    let secret = link.strip_prefix(&format!("https://{secure}/#")).unwrap();

    let mut curl = Command::new("curl");
    curl.args(["-sSf", "-H", &format!("Authorization: Bearer {secret}"), &format!("https://{secure}/api/page")]);
    assert_has(tools::succeeds(curl.arg("--cacert").arg(key("ca.crt"))), "NORDIC");

    let status_from = |client: &str| {
        let mut stream = Message::connect(proxied);
        let preamble = format!("PROXY TCP4 {client} 192.0.2.9 50000 443\r\n");
        let request = format!("GET /api/page HTTP/1.1\r\nHost: p\r\nAuthorization: Bearer {secret}\r\n\r\n");
        stream.get_mut().write_all((preamble + &request).as_bytes()).unwrap();
        Message::read(&mut stream).unwrap().status()
    };
    assert_eq!([status_from("192.0.2.7"), status_from("198.51.100.7")], [200, 403]);

    site.agent.ok("set --portal-url=https://edi.acme.example/partners/");
    assert_has(&site.agent.ok("invite NORDIC")["url"], "https://edi.acme.example/partners/#");
    assert_has(site.agent.ctl("showconfig").text, &format!("start portals://{secure}/"));
}
