//! Chapter 6: an Admin that configures a Router and two Transports, each on its own machine.

use super::*;

const ROUTER: &str = "10.78.6.1";
const TRANSPORTS: [&str; 2] = ["10.78.6.2", "10.78.6.3"];
const ADMIN: &str = "10.78.6.8";
const PARTNER: &str = "10.78.6.9";

/// The guide has every agent on one address, and tells them apart by their ports.
fn placed(text: &str) -> String {
    let hosts = [("081", ROUTER), ("082", TRANSPORTS[0]), ("083", TRANSPORTS[1]), ("080", PARTNER)];
    let with_host = |text: String, (port_end, host): (&str, &str)| {
        ["4", "5", "6"].iter().fold(text, |text, start| {
            text.replace(&format!("127.0.0.1:{start}{port_end}"), &format!("{host}:{start}{port_end}"))
        })
    };
    hosts.into_iter().fold(text.to_owned(), with_host)
}

fn on_its_host(text: &str, host: &Host) -> String {
    placed(text).replace("127.0.0.1", &host.address)
}

fn admin_configuration(chapter: &Chapter, host: &Host) -> String {
    // The Admin's own pair keeps the Router's URL, so only the URLs of remotepair lead to the partner.
    let to_router = "remotepair T2 MyName ExtTP http://127.0.0.1:5081/";
    let listed = chapter.listing("6-4").corrected(to_router, &to_router.replace("5081", "4080"));
    on_its_host(listed.corrected("set -nd<", "set -nd-<").text(), host)
}

/// As the console shows it, in either product.
#[track_caller]
fn assert_lists_nothing(chapter: &Chapter, number: &str, agent: &Agent) {
    let listed = chapter.listing(number);
    let lines: Vec<_> = listed.text().lines().filter(|line| !line.is_empty()).collect();
    assert_eq!(Some(agent.ctl(lines[0]).text.trim()), lines.last().copied());
}

#[test]
fn chapter_6_has_an_admin_configure_receive_and_send_through_its_fleet() {
    let lan = new_lan!();
    let chapter = Chapter::new(6);
    let [front, one, two, inside, outside] =
        [ROUTER, TRANSPORTS[0], TRANSPORTS[1], ADMIN, PARTNER].map(|address| lan.host(address));
    let shared = empty_home();
    let secret = format!("--cluster-secret-file={}", shared.path("fleet.secret").display());

    let mut admin = inside.start_imported(&admin_configuration(&chapter, &inside), &[&secret]);
    make_key(&chapter, &admin, "MyName");
    let configuration = outside_partner(&chapter, "6-5").fill("127.0.0.1:5080", &front.at(5081));
    let mut partner = outside.start_imported(&placed(configuration.text()), &[]);
    make_key(&chapter, &partner, "ExtTP");
    copy(&admin, "pki/MyName.cer", &partner, "pki/MyName.cer");
    copy(&partner, "pki/ExtTP.cer", &admin, "pki/ExtTP.cer");
    outside.restart(&mut partner);
    admin.ok("shutdown");
    assert_eq!(admin.exit_code(), Some(0));

    let configuration = chapter.listing("6-1").corrected("-lpllog", "-lplog");
    let router = front.start_imported(&on_its_host(configuration.text(), &front), &[&secret]);
    let first = one.start_imported(&on_its_host(chapter.listing("6-2").text(), &one), &[&secret]);
    let second = two.start_imported(&on_its_host(chapter.listing("6-3").text(), &two), &[&secret]);
    for (number, agent) in [("6-6", &router), ("6-7", &first), ("6-8", &second)] {
        chapter.listing(number).assert_logged_by(agent);
    }
    assert_lists_nothing(&chapter, "6-9", &second);
    assert_lists_nothing(&chapter, "6-10", &second);

    first.ok(&chapter.example("set -m6").command());
    admin.write("output.txt", "");
    inside.network.inside(|| admin.start());
    assert_has_started_well(&admin);
    for agent in [&router, &admin, &second] {
        agent.ok(&chapter.example("set -m3").command());
    }
    wait_until("the fleet", || admin.ok("listservers").as_array().unwrap().iter().all(|row| row["state"] == "up"));
    check_what_the_admin_has_given(&chapter, &admin, &router, &first);

    receive(&chapter, &partner, &admin, &router, [&first, &second]);
    send(&chapter, &partner, &admin, [&first, &second]);

    admin.ok("shutdown");
    assert_eq!(admin.exit_code(), Some(0));
    for transport in [&first, &second] {
        transport.wait_log("carried an Admin's connection");
        transport.ok("shutdown");
        transport.wait_log("OK  stopped");
        assert!(!transport.log().contains("SSL") && !transport.log().contains(" ERR "), "{}", transport.log());
    }
    assert!(!admin.log().contains("SSL routines") && !admin.log().contains(" ERR "), "{}", admin.log());
    chapter.finish();
}

fn check_what_the_admin_has_given(chapter: &Chapter, admin: &Agent, router: &Agent, transport: &Agent) {
    chapter.listing("6-11").assert_logged_but_for(admin, &["HPOS OK Outbound session"]);
    chapter.listing("6-12").assert_logged_by(router);

    let facts = ["MyName", "ExtTP", ":4080/", ":5081/", "name@myname.com", "2 pair(s)"];
    chapter.listing("6-13").has_the_facts_of(&transport.ctl("listpairs").text, &facts);
    let pairs = transport.ok("listpairs");
    assert!(pairs.as_array().unwrap().iter().all(|pair| pair["notify_name"] == "name@myname.com"), "{pairs}");
    assert_eq!(pairs[1]["url"], format!("http://{PARTNER}:4080/"));
    chapter.listing("6-14").has_the_facts_of(&transport.ctl("listkeys").text, &["MyName", "ExtTP", "4 key(s)"]);

    let inner_steps = ["PCMD", "PSTR", "SINB", "DCTL", "DCMD", "PHDR", "CTLS OK #"];
    chapter.listing("6-15").assert_logged_but_for(transport, &inner_steps);
}

fn receive(chapter: &Chapter, partner: &Agent, admin: &Agent, router: &Agent, transports: [&Agent; 2]) {
    partner.write("outbox/edix12.txt", ORDER);
    partner.write("Send2.wo", chapter.listing("6-16").text());
    partner.ok(&chapter.example("batch send2.wo").command());
    partner.wait_count("delivered", 2);
    wait_until("the Admin's inbox", || admin.inbox() == [ORDER, ORDER]);
    chapter.listing("6-17").assert_logged_by(router);

    let order = chapter.listing("6-19").with_digits();
    let total = 2 + order.listing.commands().len();
    partner.write("send10.wo", order.text());
    partner.ok(&chapter.example("batch send10.wo").command());
    partner.wait_count("delivered", total);
    wait_until("the Admin's inbox", || admin.inbox().len() == total);
    for transport in transports {
        chapter.listing("6-18").assert_logged_by(transport);
        wait_until("the handover", || transport.ok("status")["counts"]["held_for_admin"] == 0);
    }
}

fn send(chapter: &Chapter, partner: &Agent, admin: &Agent, transports: [&Agent; 2]) {
    admin.write("outbox/edix12.txt", ORDER);
    admin.write("Rsend2.wo", chapter.listing("6-20").with_digits().text());
    admin.ok(&chapter.example("batch rsend2.wo").command());
    admin.wait_count("delivered", 2);
    assert_eq!(contents(partner, "inbox/MyName"), [ORDER, ORDER]);

    chapter.listing("6-21").assert_logged_by(admin);
    // The Admin seals the message and checks the receipt, so these lines are its own.
    chapter.listing("6-22").assert_logged_by(admin);
    chapter.listing("6-22").assert_logged_but_for(transports[0], &["HPOS", "PMDN"]);
    chapter.listing("6-23").assert_logged_by(partner);
    for address in TRANSPORTS {
        partner.wait_log(&format!("HTTP client: {address}:"));
    }
}

#[test]
fn an_admin_as_printed_names_the_line_that_its_fleet_lacks() {
    let lan = new_lan!();
    let [outer, inner] = [TRANSPORTS[0], ADMIN].map(|address| lan.host(address));
    let transport = outer.start(home_with(&on_its_host(&Guide::get().listing("6-2").text, &outer)));
    let admin = inner.start(home_with(&on_its_host(&Guide::get().listing("6-4").text, &inner)));

    let line = "set --cluster-secret=SECRET";
    for (agent, complaint) in [(&admin, "server T1: "), (&transport, "refused ")] {
        assert_has(agent.wait_log(complaint), &format!("add the line {line}"));
    }
    for agent in [&admin, &transport] {
        agent.ok(&line.replace("SECRET", "0123456789abcdef"));
    }
    admin.wait_log("server T1 is up");
}
