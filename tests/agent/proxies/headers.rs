//! `Forwarded` and `X-Forwarded-For`.

use super::*;

#[test]
fn the_ledger_has_the_partners_address_and_a_forged_header_changes_nothing() {
    needs!(Proxy::is_installed(), "nginx and haproxy");
    for example in [Example::NginxHttp, Example::HaproxyHttp] {
        let agent = receiver(&format!("{TRUST}\nstart URL"));
        let proxy = Proxy::start(example, agent.address);

        assert_eq!(over_tls(PARTNER, proxy.address, &order(&[])), Some(200), "{example:?}");
        let claims_another = order(&[("X-Forwarded-For", "10.1.1.1, \""), ("Forwarded", "for=10.1.1.2")]);
        assert_eq!(over_tls(PARTNER, proxy.address, &claims_another), Some(200));
        assert_eq!(senders(&agent, "received"), [PARTNER; 2]);

        assert_eq!(over_tls(STRANGER, proxy.address, &forged_order()), Some(403));
        assert_eq!(plain("127.7.7.7", agent.address, &forged_order()), Some(403));
        agent.wait_log(&format!("the address {STRANGER} is not in --allow-from"));
        agent.wait_log("the address 127.7.7.7 is not in --allow-from");
        assert_eq!(agent.inbox().len(), 2);
    }
}

#[test]
fn nobody_is_believed_until_a_proxy_is_named() {
    let agent = receiver("start URL");
    assert_eq!(plain(PROXY, agent.address, &forged_order()), Some(403));
    agent.ok(TRUST);
    assert_eq!(plain(PROXY, agent.address, &forged_order()), Some(200));
    agent.ok("set --forwarded-header=none");
    assert_eq!(plain(PROXY, agent.address, &forged_order()), Some(403));
}

#[test]
fn a_header_that_the_proxy_passes_on_is_never_believed() {
    needs!(Proxy::is_installed(), "nginx and haproxy");
    let clearing = "proxy_set_header Forwarded \"\";";
    let appending = "proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;";
    let writing_forwarded = "proxy_set_header Forwarded \"$http_forwarded, for=$remote_addr\";";
    let careless: [(&str, &[(&str, &str)]); 2] =
        [("x-forwarded-for", &[(clearing, "")]), ("forwarded", &[(clearing, writing_forwarded), (appending, "")])];

    for (written, changes) in careless {
        let agent = receiver(&format!("{TRUST}\nstart URL"));
        let proxy = Proxy::start_changed(Example::NginxHttp, agent.address, changes);
        assert_eq!(over_tls(PARTNER, proxy.address, &order(&[])), Some(200));
        assert_eq!(over_tls(STRANGER, proxy.address, &forged_order()), Some(400));
        agent.wait_log("name the one that the proxy writes with --forwarded-header=");

        agent.ok(&format!("set --forwarded-header={written}"));
        assert_eq!(over_tls(STRANGER, proxy.address, &forged_order()), Some(403));
        let claims_another = order(&[("X-Forwarded-For", "10.1.1.1"), ("Forwarded", "for=\"10.1.1.1")]);
        assert_eq!(over_tls(PARTNER, proxy.address, &claims_another), Some(200));
        assert_eq!(senders(&agent, "received"), [PARTNER; 2]);
    }
}

#[test]
fn the_console_sees_the_client() {
    needs!(Proxy::is_installed(), "nginx and haproxy");
    let console = free_address();
    let agent = receiver(&format!("{TRUST} --api-token={TOKEN}\nstart web://{console}/ --allow-from={PARTNER}"));
    let proxy = Proxy::start(Example::NginxHttp, console);
    let forged = console_request(&format!("X-Forwarded-For: {PARTNER}\r\n"));

    assert_eq!(over_tls(PARTNER, proxy.address, &console_request("")), Some(200));
    assert_eq!(over_tls(STRANGER, proxy.address, &forged), Some(403));
    assert_eq!(plain(STRANGER, console, &forged), Some(403));
    assert_eq!(plain(PROXY, console, &console_request("Forwarded: for=unknown\r\n")), Some(400));

    let login = Message::new("application/json", r#"{"name": "ann", "password": "not the password"}"#).request();
    let login = String::from_utf8(login).unwrap().replace("/as2", "/api/session");
    assert_eq!(over_tls(PARTNER, proxy.address, login.as_bytes()), Some(401));
    agent.wait_log(PARTNER);

    // One connection of a proxy carries the requests of several clients.
    let kept = connect_from(PROXY, console);
    let statuses = [PARTNER, STRANGER, PARTNER]
        .map(|client| status_on(&kept, &console_request(&format!("X-Forwarded-For: {client}\r\n"))));
    assert_eq!(statuses, [Some(200), Some(403), Some(200)]);
}

#[test]
fn a_fleets_members_get_the_trusted_proxies_and_a_router_names_the_client() {
    needs!(Proxy::is_installed(), "nginx and haproxy");
    let secret = "set --cluster-secret=0123456789abcdef";
    let members = [(); 3].map(|()| {
        let home = Home::new();
        let configuration = format!("{secret}\nstart p2p://{}", home.address);
        home.configured(&configuration).start()
    });
    let [router, pooled, balanced] = [(); 3].map(|()| free_address());
    let admin = receiver(&format!(
        "{secret}\n{TRUST}
        addserver R1 1 R {router} {}
        addserver T1 1 T {pooled} {}
        addserver T2 1 T {balanced} {} --proxy-protocol",
        members[0].address, members[1].address, members[2].address
    ));
    members.iter().for_each(|member| drop(member.wait_log("an Admin's orders are in force")));
    assert_eq!(members[0].ok("listtransports").as_array().unwrap().len(), 1);

    let before_router = Proxy::start(Example::NginxHttp, router);
    let before_transport = Proxy::start(Example::HaproxyTcp, balanced);
    assert_eq!(over_tls(PARTNER, before_router.address, &order(&[])), Some(200));
    assert_eq!(plain(PARTNER, before_transport.address, &order(&[])), Some(200));
    assert_eq!(over_tls(STRANGER, before_router.address, &forged_order()), Some(403));
    assert_eq!(plain(STRANGER, router, &forged_order()), Some(403));
    assert_eq!(plain(STRANGER, before_transport.address, &forged_order()), Some(403));

    admin.wait_count("received", 2);
    assert_eq!(senders(&admin, "received"), [PARTNER; 2]);
}

#[test]
fn check_warns_of_trusting_everybody() {
    let home = Home::new().configured("set --trusted-proxy=10.0.0.5,0.0.0.0/0\nstart URL");
    assert_has(home.run(&["check"]).text, "--trusted-proxy=0.0.0.0/0 lets every client choose its own address");
}
