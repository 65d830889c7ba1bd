//! What a site from Commerce Suite relies on beyond the listings: letter case, notices, the trace and remote pairs.

use super::*;
use serde_json::Value;

#[test]
fn a_file_in_another_letter_case_is_named_or_taken() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    agent.write("Out/Test.txt", "the one");
    agent.write("Send.WO", "send http ACME RETAIL -fNout/test.txt --wait");

    let refusal = agent.fails("send http ACME RETAIL -fNout/test.txt");
    assert_has(&refusal, "Out/Test.txt");
    assert_has(agent.fails("batch send.wo"), "Send.WO");
    agent.ok(refusal.split_once("add the line ").unwrap().1.split(" (").next().unwrap());
    agent.ok("batch send.wo");
    assert_eq!(partner.bodies(), ["the one"]);
    agent.ok("importkey ACME SHOP J -fCPKI/Stranger.CRT");

    agent.write("Out/TEST.txt", "another");
    assert_has(agent.fails("send http ACME RETAIL -fNout/test.txt"), "2 files fit");
}

#[test]
fn another_letter_case_gives_a_work_order_no_file_that_it_may_not_send() {
    let agent = Agent::acme(&Partner::answering(200).url, "set --ignore-case -opworkorder");
    agent.write("workorder/key.wo", "send http ACME RETAIL -fNPKI/ACME.KEY");
    agent.write("workorder/own.wo", "send http ACME RETAIL -fNP2PAGENT.CFG");

    wait_until("both to fail", || agent.names("error").len() == 4);
    for order in ["key", "own"] {
        assert_has(agent.read(&format!("error/{order}.wo.reason.txt")), "error 8450");
    }
    assert!(agent.messages("").is_empty());
}

#[test]
fn a_watched_folder_in_another_letter_case_is_warned_of() {
    let more = "set -opworkorder\nsend http ACME RETAIL -fPoutbox/isoft -tC30s";
    let home = Home::new().trading("ACME", "RETAIL", &Partner::answering(200).url, more);
    home.write("Outbox/iSoft/order.edi", ORDER);
    home.write("WorkOrder/order.wo", "status");
    let others = ["Outbox/iSoft", "WorkOrder"].map(|other| format!("but not {}", home.path(other).display()));

    let report = home.run(&["check"]).text;
    let mut agent = home.start();
    for other in &others {
        assert_has(&report, other);
        agent.wait_log(other);
    }

    // The agent has made the folders by now, which must not hide the mistake.
    agent.kill();
    agent.write("output.txt", "");
    agent.start();
    for other in &others {
        agent.wait_log(other);
    }
}

#[test]
fn a_twin_that_is_made_later_is_warned_of_too() {
    let agent = Agent::acme(&Partner::answering(200).url, "send http ACME RETAIL -fPoutbox/isoft -fSout -tC100ms");
    // An outbox that holds nothing to send would be scanned only once a minute.
    agent.ok("hold ACME RETAIL");
    agent.write("outbox/isoft/first.out", ORDER);
    agent.wait_count("queued", 1);
    assert!(!agent.log().contains("is watched, but not"));

    agent.write("outbox/iSoft/second.out", ORDER);
    assert_has(agent.wait_log("is watched, but not"), "outbox/iSoft");
}

#[test]
fn work_orders_of_a_folder_get_notices_when_asked() {
    let agent = Agent::acme(&Partner::answering(200).url, "set -npnotice -nd -opworkorder");
    let run_order = |commands: &str| {
        agent.write("workorder/order.wo", commands);
        wait_until("the order to go", || agent.names("workorder").is_empty());
    };
    let notices = || -> Vec<Value> {
        let names = agent.names("notice").into_iter().filter(|name| name.ends_with(".work-order.json"));
        names.map(|name| serde_json::from_str(&agent.read(&format!("notice/{name}"))).unwrap()).collect()
    };

    run_order("hold ACME RETAIL");
    agent.ok("set --order-notices");
    run_order("send http ACME RETAIL -fNorder.edi");
    run_order("addpair ACME SHOP http://127.0.0.1:9/ * * * out --user=acme --password=sesame");
    run_order("send http ACME RETAIL -fNnone.edi");

    wait_until("the notices", || notices().len() == 2);
    let rows = agent.sql("SELECT state, error_code FROM notice WHERE operation = 'work-order' ORDER BY id");
    assert_eq!(rows, "done|0 failed|4359");
    let all = Value::from(notices()).to_string();
    assert_has(&all, "addpair ACME SHOP");
    assert!(!all.contains("sesame"), "{all}");
}

#[test]
fn the_session_lines_come_only_when_asked_for_and_hold_no_secret() {
    let (acme, retail) = Agent::both("");
    acme.send("-sC -e -r1");
    retail.wait_log("received from");
    acme.wait_log("delivered to");
    assert!(!(acme.log() + &retail.log()).contains("session started"));

    for agent in [&acme, &retail] {
        agent.ok("set -m6 -dwsesame");
    }
    acme.send("-sC -e -r1 -n3 --user=acme --password=sesame --header=X-Key:sesame");
    acme.wait_log("HPOS OK Outbound session stopping");
    retail.wait_log("HPIS OK HTTP inbound session stopping");
    assert_has(acme.log(), "attempt=[1 of 3]");
    assert_has(acme.log(), "answered 200");
    assert_has(retail.log(), "PHDR OK AS2-From=[ACME]");
    assert!(!(acme.log() + &retail.log()).contains("sesame"));
}

#[test]
fn a_transport_that_lists_a_server_goes_on_sending_by_itself() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "set -gt -n1");
    let added = agent.ok(&format!("addserver Transport1 1 T {} {}", agent.address, free_address()));
    assert_has(&added["warnings"], "add the line set -ga");
    assert_eq!(agent.send("")["state"], "sent");

    agent.ok("set -ga");
    assert_has(&agent.send("")["error"], "through Transport1");
}

#[test]
fn the_servers_of_its_configuration_make_a_transport_an_admin() {
    let server = |name: &str| format!("addserver {name} 1 T {} {}", free_address(), free_address());
    let agent = Agent::acme(&Partner::answering(200).url, &format!("set -gt -n1\n{}", server("T1")));
    assert_has(&agent.send("")["error"], "through T1");

    agent.ok("removeserver T1");
    agent.ok(&server("T2"));
    assert_has(&agent.send("")["error"], "through T2");
}

#[test]
fn an_admin_that_starts_without_its_database_is_still_an_admin() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let mut agent = Agent::acme(&Partner::answering(200).url, &format!("set -n1\n{}getservers", database.connect()));
    agent.ok(&format!("insertserver T1 1 T {} {}", free_address(), free_address()));

    agent.kill();
    database.server.tell("stop");
    agent.start();
    database.server.tell("start");
    wait_until("the server", || agent.ctl("listservers").text.contains("T1"));
    wait_until("the database", || agent.post(&document(ORDER).as2()).status() == 200);
    assert_has(&agent.send("")["error"], "through T1");
}

#[test]
fn each_transport_posts_to_its_own_url_and_a_login_stays_with_its_site() {
    let [usual, elsewhere] = [(); 2].map(|()| Partner::answering(200));
    let transports = [(); 2].map(|()| {
        let home = Home::new();
        let configuration = format!("start p2p://{}", home.address);
        home.configured(&configuration).start()
    });
    let admin = Home::new().configured(&format!(
        "addserver T1 1 T {} {}
         addserver T2 1 T {} {}
         addpair ACME RETAIL {}/{{filename}} * * * out --user=acme --password=sesame
         remotepair T2 ACME RETAIL {}/by-t2/{{filename}} * * * out",
        free_address(),
        transports[0].address,
        free_address(),
        transports[1].address,
        usual.url,
        elsewhere.url
    ));
    let admin = admin.start();
    for name in ["T1", "T2"] {
        admin.ok(&format!("remoteserver {name}"));
    }

    for _ in 0..4 {
        assert_eq!(admin.send("")["state"], "sent");
    }
    let logins = |partner: &Partner| -> Vec<_> {
        partner.seen().iter().map(|seen| seen.request.header("Authorization").starts_with("Basic")).collect()
    };
    assert_eq!([logins(&usual), logins(&elsewhere)], [[true, true], [false, false]]);
    assert_has(usual.last().head, " /as2/order.edi ");
    assert_has(elsewhere.last().head, " /as2/by-t2/order.edi ");
}
