use super::*;
use serde_json::json;
use std::net::{TcpListener, TcpStream};

#[test]
fn behind_a_firewall_an_admin_brings_up_a_fleet_that_trades_with_pyas2lib() {
    needs!(Pyas2::is_installed(), "pyas2lib");
    for protection in ["", "set --dap"] {
        let (Some(inner), Some(dmz)) = (Network::new(), Network::new()) else { return missing("network namespaces") };
        inner.join(&dmz, 1);
        // Only answers from the control ports may go inward.
        dmz.ip("rule add to 10.77.1.1 prohibit priority 20");
        dmz.ip("rule add to 10.77.1.1 ipproto tcp sport 3501-3503 lookup main priority 10");
        let bait = inner.inside(|| TcpListener::bind("10.77.1.1:0").unwrap());
        assert!(dmz.inside(|| TcpStream::connect(bait.local_addr().unwrap())).is_err());

        // pyas2lib is on the DMZ's loopback, which the Admin cannot reach itself.
        let peer = dmz.inside(Pyas2::start);
        let outer = |n: u16| Outer::at(Home::new().at(&format!("10.77.1.2:350{n}")), ([10, 77, 1, 2], 4080 + n).into());
        let [router, first, second] = [1, 2, 3].map(|n| dmz.inside(|| outer(n)));
        let servers = router.line("R1") + &first.line("T1") + &second.line("T2");
        let admin = inner.inside(|| admin_home(&peer.url, &router, &(servers + protection)).start());
        wait_up(&admin);
        assert_eq!(
            [&router, &first].map(|outer| outer.agent.ok("status")["roles"].clone()),
            [json!(["router"]), json!(["transport"])]
        );

        for (count, mode) in ["SYNC", "ASYNC", "SYNC", "ASYNC"].into_iter().enumerate() {
            let options = json!({ "sign": true, "encrypt": true, "mdn_mode": mode, "mdn_digest_alg": "sha256" });
            let sent =
                dmz.inside(|| peer.send(&format!("http://{}/", router.front), ORDER, "application/edi-x12", options));
            let verdict = || {
                if mode == "SYNC" {
                    sent.clone()
                } else {
                    dmz.inside(|| peer.receipts())[sent["message_id"].as_str().unwrap()].clone()
                }
            };
            wait_until("pyas2lib's verdict", || verdict()["receipt"] == "processed");
            wait_until("the Admin's inbox", || admin.inbox() == vec![ORDER; count + 1]);
            assert_eq!(admin.send(if mode == "SYNC" { "" } else { "--async" })["state"], "delivered");
            assert_eq!(peer.take(), ORDER);
        }
        assert_has(&admin.messages("--from=RETAIL")[0]["address"], "10.77.1.2:");
        for transport in [&first, &second] {
            wait_until("its release", || transport.held() == 0 && transport.agent.names("state/held").is_empty());
            transport.agent.wait_log("carried an Admin's connection");
            transport.agent.ok("audit");
        }
    }
}

#[test]
fn the_admin_checks_and_acknowledges_what_a_transport_has_taken() {
    let order = "UNB+UNOA:3+RETAIL+ACME+260101:1200+7'UNH+1+ORDERS:D:96A'UNT+3+1'UNZ+1+7'";
    for protection in ["", "set --dap"] {
        let partner = Partner::with_receipt(|receipt| receipt);
        let transport = Outer::start();
        let more = format!("{}set --acknowledge=auto --edi-check=reject\n{protection}", transport.line("T1"));
        let admin = admin_home(&partner.url, &transport, &more).start();
        wait_up(&admin);

        assert_eq!(transport.post(&sealed(order)).disposition(), "processed");
        assert_has(partner.request(0).decrypted("retail").text(), "UCM+1+ORDERS:D:96A+4+29+UNT'");
        assert_eq!(admin.sql("SELECT count(*) FROM message WHERE direction = 'out'"), "1");
        assert!(admin.inbox().is_empty());
    }
}

#[test]
fn an_agent_is_kept_in_step_and_brought_up_again() {
    let (mut transport, other) = (Outer::start(), Outer::start());
    let admin = admin_home("*", &transport, &(transport.line("T1") + &other.line("T2"))).start();
    admin.ok("remoteserver T1");
    let status = transport.agent.ok("status");
    assert_eq!([&status["name"], &status["group"], &status["counts"]["keys"]], [&json!("T1"), &json!(1), &json!(2)]);

    admin.ok("remotepair T1 SHOP ACME * * * shop in --require=sign");
    admin.ok("remotekey ACME SHOP J -fCstranger.crt");
    let from_shop = |outer: &Outer| {
        outer.post(&document(ORDER).signed("stranger", "").addressed().with("AS2-From", "SHOP")).status()
    };
    assert_eq!([&transport, &other].map(from_shop), [200, 403]);
    wait_until("the document", || admin.names("shop").len() == 1);
    admin.wait_count("rejected", 1);

    transport.agent.crash_and_restart();
    transport.agent.wait_log("listening on");
    admin.ok("remoteserver T1");
    assert_eq!(from_shop(&transport), 200);
    admin.ok("removepair SHOP ACME");
    wait_until("the pair to go", || transport.agent.ok("status")["counts"]["pairs"] == 2);

    admin.ok("removeserver T2");
    wait_until("it to be stood down", || {
        other.agent.ok("status")["counts"]["keys"] == 0 && TcpStream::connect(other.front).is_err()
    });
    transport.agent.kill();
    assert_has(admin.fails("remoteserver T1"), "cannot connect");
    assert_eq!(admin.ok("listservers")[0]["state"], "unreachable");
}

#[test]
fn a_fleet_comes_from_the_database_with_its_own_secrets_and_tls() {
    let (router, transport) = (Outer::start(), Outer::start());
    transport.agent.ok("set --cluster-secret=its-own");
    let admin = Home::new().configured(&format!("set --cluster-secret={SECRET} --key-secret={SECRET}")).start();
    let tls = "--tls-cert=pki/tls.crt --tls-key=pki/tls.key";
    admin.ok(&format!("insertserver R1 1 R rhttps://{} {} {tls}", router.front, router.agent.address));
    admin.ok(&format!(
        "insertserver T1 1 T https://{} p2p://{} --secret=its-own {tls}",
        transport.front, transport.agent.address
    ));
    let rest = [
        "insertpair ACME RETAIL * * * inbox in",
        "insertkey RETAIL ACME E retail.crt retail.key",
        "insertkey RETAIL ACME J acme.crt *",
    ];
    rest.iter().chain(&["getpairs", "getkeys", "getservers"]).for_each(|command| drop(admin.ok(command)));
    wait_up(&admin);
    let acme = Agent::acme(&format!("https://{}/", router.front), "");
    assert_eq!(acme.send("-sC -e -r1 --tls-ca=pki/tls.crt")["state"], "delivered");
    wait_until("the document", || admin.inbox() == [ORDER]);
    assert!(!transport.agent.log().contains("not known as a Router"));
}

#[test]
fn with_the_admin_away_a_transport_keeps_what_it_has_acknowledged() {
    let (mut first, second) = (Outer::start(), Outer::start());
    let mut admin = admin_home("*", &first, &(first.line("T1") + &second.line("T2"))).start();
    wait_up(&admin);
    admin.kill();
    let (small, large) = (sealed(ORDER), sealed(vec![b'x'; 1_000_000]));
    let reused = sealed("another document").with("Message-ID", small.header("Message-ID"));
    let answers = [(&first, &small), (&first, &large), (&second, &large), (&second, &reused)]
        .map(|(outer, message)| outer.post(message).disposition());
    assert_eq!(answers, ["processed"; 4]);
    first.agent.ok("set --keep=1s");
    first.agent.crash_and_restart();
    assert_eq!(first.held(), 2);

    admin.start();
    wait_until("the handovers", || first.held() == 0 && second.held() == 0);
    let mut sizes: Vec<_> = admin.inbox().iter().map(Vec::len).collect();
    sizes.sort();
    assert_eq!(sizes, [16, ORDER.len(), 1_000_000]);
    [&admin, &first.agent, &second.agent].iter().for_each(|agent| drop(agent.ok("audit")));
}

#[test]
fn two_admins_double_nothing() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    for ledger in [Database::new().connect(), String::new()] {
        for protection in ["", "set --dap"] {
            let outers = [Outer::start(), Outer::start()];
            let more = format!("{ledger}{}{}{protection}", outers[0].line("T1"), outers[1].line("T2"));
            let admins = [(); 2].map(|()| admin_home("*", &outers[0], &more).start());
            admins.iter().for_each(wait_up);
            outers
                .iter()
                .for_each(|outer| wait_until("both Admins", || outer.agent.ok("status")["counts"]["admins"] == 2));
            for message in (0..15).map(|n| sealed(format!("order {n}"))) {
                assert_eq!(outers.each_ref().map(|outer| outer.post(&message).disposition()), ["processed"; 2]);
            }
            wait_until("the handovers", || outers.iter().all(|outer| outer.held() == 0));
            assert_eq!(admins.iter().map(|admin| admin.inbox().len()).sum::<usize>(), 15, "{more}");
        }
    }
}

#[test]
fn the_example_admin_and_outer_agents_run() {
    let example =
        |name: &str| std::fs::read_to_string(format!("{}/config/{name}.cfg", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let (secret, mut text, mut outers) = (format!("CLUSTER_SECRET={SECRET}"), example("admin"), Vec::new());
    for host in ["192.0.2.10", "192.0.2.11", "192.0.2.12"] {
        let (home, front) = (Home::new(), free_address());
        text = text
            .replace(&format!("{host}:4080"), &front.to_string())
            .replace(&format!("{host}:3501"), &home.address.to_string());
        home.write("p2pagent.cfg", example("dmz").replace("0.0.0.0:3501", &home.address.to_string()));
        outers.push(Outer { agent: home.start_under(&["env", &secret]), front });
    }
    let admin = Home::new();
    admin.write("p2pagent.cfg", text.replace("as2.example.com:4080", &free_address().to_string()));
    let admin = admin.start_under(&["env", &secret]);
    wait_up(&admin);
    assert_eq!(
        outers[0].post(&sealed(ORDER).with("AS2-From", "\"Big Retail\"")).verified("acme").disposition(),
        "processed"
    );
    assert_eq!(admin.inbox(), [ORDER]);
}

#[test]
fn a_member_records_what_the_admins_orders_have_changed() {
    let transport = Outer::start();
    let admin = admin_home("http://old.test/", &transport, &transport.line("T1")).start();
    wait_up(&admin);

    admin.ok("addpair ACME RETAIL http://new.test/ * * * out");
    let expected = "pair ACME RETAIL, url: http://old.test/ -> http://new.test/".to_owned();
    wait_until("the entry", || crate::record::differences(&transport.agent, "--face=admin").contains(&expected));
    assert_eq!(transport.agent.ctl("audit").code, 0);
}
