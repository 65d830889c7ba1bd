//! Expectations at one agent.

use super::*;
use jiff::{Timestamp, ZonedDateTime};

#[track_caller]
fn wait_alerts(agent: &Agent, part: &str, count: usize) {
    wait_until(part, || alert_lines(agent, part).len() >= count);
    assert_eq!(alert_lines(agent, part).len(), count, "{part}");
}

#[test]
fn an_order_without_its_ship_notice_alerts_once_and_clears_when_that_has_gone() {
    let partner = Partner::new(|_, count| Message::default().response(if count == 1 { 400 } else { 200 }));
    let mut agent = Agent::acme(
        &partner.url,
        "set --alert=alerts --alert-interval=1s\naddexpectation asn out * 856 --after=850 --within=1s",
    );

    // Orders 1 and 2 are met ahead of time, so the test does not race the clock.
    send(&agent, &ship_notice(&["1", "2"]));
    receive(&agent, &orders(&["1", "2", "3", "4"]));
    assert_eq!(send(&agent, &ship_notice(&["3"]))["state"], "failed");

    // Nothing asks the agent, so it is its own timer that finds them.
    wait_alerts(&agent, "asn is missed", 2);
    assert_has(
        alert_lines(&agent, "order 3").concat(),
        "RETAIL: expectation asn is missed: no 856 for order 3 had been sent by",
    );
    assert_eq!(listed(&agent, "listmissed", "expectation partner order"), "asn RETAIL 3, asn RETAIL 4");

    agent.crash_and_restart();
    receive(&agent, &orders(&["2", "4", "5"]));
    wait_alerts(&agent, "order 5", 1);
    assert_eq!(alert_lines(&agent, "asn is missed").len(), 3);

    send(&agent, &ship_notice(&["3"]));
    assert_eq!(listed(&agent, "listmissed", "order"), "5, 4");
    assert_eq!(agent.ok("dismissmissed asn --order=4")["dismissed"], 1);
    assert_has(agent.fails("dismissmissed asn --order=4"), "there is no such miss");
    assert_eq!(listed(&agent, "listexpectations", "name missed"), "asn 1");
    assert_eq!(listed(&agent, "listmissed --all --partner=RETAIL --since=1h", "order"), "5, 3, 4");
    assert_eq!(listed(&agent, "listmissed --all --until=1h", "order"), "");
}

#[test]
fn only_a_document_that_stands_meets_an_order_however_old_it_is() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let invoice =
        |order: &str, control| x12("ACME", "RETAIL", control, &[("810", format!("BIG*20260101*I{control}**{order}~"))]);
    let reject = |group: u32| {
        receive(&agent, &x12("RETAIL", "ACME", group + 50_000, &[("997", format!("AK1*IN*{group}~AK9*R*1*1*0~"))]))
    };
    let wait_missed = |orders: &str| wait_until(orders, || listed(&agent, "listmissed", "order") == orders);

    send(&agent, &invoice("OLD", 1));
    send(&agent, &invoice("VOID", 2));
    agent.ok("addexpectation bill out * 810 --after=850 --within=1s");
    send(&agent, &invoice("TRIED", 3).replace("*P*>~", "*T*>~"));
    receive(&agent, &orders(&["OLD", "TRIED", "VOID"]));
    wait_missed("TRIED");

    reject(2);
    wait_missed("TRIED, VOID");
    send(&agent, &invoice("VOID", 4));
    wait_missed("TRIED");
    reject(4);
    wait_missed("TRIED, VOID");
    wait_until("the log", || agent.log().matches("bill is missed").count() == 2);
}

#[test]
fn a_redelivery_meets_nothing() {
    let agent = Agent::acme("*", "addexpectation orders in RETAIL 850 --every=1s");
    receive(&agent, &orders(&["1"]));
    let missed = wait_for("the miss", || Some(listed(&agent, "listmissed", "due")).filter(|due| !due.is_empty()));

    agent.ok("redeliver 1");
    assert_eq!(listed(&agent, "listmissed", "due"), missed);
}

#[test]
fn a_warning_comes_while_there_is_time_and_a_997_is_about_the_orders_that_it_answers() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "set --alert=alerts --alert-interval=1s");
    agent.ok("addexpectation fa out RETAIL 997 --after=850 --within=3600s --warn-before=3599s");
    agent.ok("addexpectation late out RETAIL 997 --after=850 --within=1s");

    let order = |number: &str, control| x12("RETAIL", "ACME", control, &[("850", format!("BEG*00*SA*{number}~"))]);
    receive(&agent, &order("A1", 71));
    receive(&agent, &order("A2", 72));
    wait_alerts(&agent, "fa is due soon: no 997 for order", 2);
    wait_alerts(&agent, "late is missed", 2);

    send(&agent, &x12("ACME", "RETAIL", 1, &[("997", "AK1*PO*72~AK9*A*1*1*1~".to_owned())]));
    assert_eq!(listed(&agent, "listmissed", "expectation order"), "late A1");
}

#[test]
fn a_file_of_many_orders_is_watched_to_its_last_and_outlasts_its_message() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(
        &partner.url,
        "set --keep=1s --duplicate-window=1s\naddexpectation asn out * 856 --after=850 --within=2s",
    );
    let numbers: Vec<_> = (0..2500).map(|number| format!("N{number}")).collect();
    let numbers: Vec<_> = numbers.iter().map(String::as_str).collect();

    receive(&agent, &orders(&numbers));
    wait_until("clean-up", || agent.messages("").is_empty());
    wait_until("the misses", || listed(&agent, "listexpectations", "missed") == "2500");
    assert_has(agent.ctl("listmissed").text, "the latest 1000 missed deadlines");

    send(&agent, &ship_notice(&numbers[..2499]));
    wait_until("the clearing", || listed(&agent, "listmissed", "order") == "N2499");
    agent.ok("addexpectation asn out * 856 --after=850 --within=1h");
    assert_eq!(listed(&agent, "listmissed", "order"), "N2499");

    agent.ok("removeexpectation asn");
    wait_until("the sweep", || {
        agent.sql("SELECT (SELECT count(*) FROM miss) + (SELECT count(*) FROM awaited_order)") == "0"
    });
}

#[test]
fn a_silence_alerts_once_where_the_partners_alerts_go() {
    let more = "addpair HARBOR ACME * * * inbox in --alert=alerts\naddexpectation stock in * *.csv --every=1s";
    let agent = Agent::acme("*", more);
    let post = |name: &str| {
        let file = document(b"a,b").with("Content-Disposition", &format!("attachment; filename={name}"));
        assert_eq!(agent.post(&file.as2().with("AS2-From", "HARBOR")).disposition(), "processed");
    };

    wait_alerts(&agent, "HARBOR: expectation stock is missed", 1);
    post("stock.txt");
    let first = agent.ok("listmissed --partner=HARBOR");
    assert_eq!(first[0]["order"], Value::Null);

    post("STOCK.CSV");
    assert!(
        agent.ok("listmissed --partner=HARBOR").as_array().unwrap().iter().all(|miss| miss["due"] != first[0]["due"])
    );
    wait_alerts(&agent, "is missed", 2);
    assert_eq!(listed(&agent, "listmissed", "partner"), "HARBOR, RETAIL");

    agent.ok("removepartner HARBOR");
    wait_until("its watch to end", || agent.sql("SELECT partner FROM watch") == "RETAIL");
}

/// A zone in which it is now between 12:00 and 13:00, so that the day lasts for the whole test.
fn at_noon() -> (String, ZonedDateTime) {
    let hour = Timestamp::now().in_tz("UTC").unwrap().hour();
    let zone = format!("Etc/GMT{:+}", hour - 12);
    let now = Timestamp::now().in_tz(&zone).unwrap();
    (zone, now)
}

#[test]
fn a_deadline_by_the_clock_knows_todays_document_and_follows_its_holiday_file() {
    let (zone, now) = at_noon();
    let day = |ahead: i32| now.date() + jiff::Span::new().days(ahead);
    let agent = Agent::acme("*", &format!("set --alert=alerts --zone={zone}"));
    let due = |name: &str| {
        let all = agent.ok("listexpectations");
        let row = all.as_array().unwrap().iter().find(|row| row["name"] == name).unwrap();
        row["due"].as_str().unwrap().parse::<Timestamp>().unwrap().in_tz(&zone).unwrap().datetime()
    };

    receive(&agent, &orders(&["1"]));
    agent.write("days off.txt", format!("\u{feff}{} Founders' Day\r\n", day(1)));
    agent.ok("addexpectation orders in RETAIL 850 --by=18:00 \"--except=days off.txt\"");
    agent.ok("addexpectation changes in RETAIL 860 --by=18:00");
    assert_eq!([due("changes"), due("orders")], [day(0).at(18, 0, 0, 0), day(2).at(18, 0, 0, 0)]);

    agent.write("days off.txt", format!("{}..{}", day(1), day(3)));
    wait_until("the new holidays", || due("orders") == day(4).at(18, 0, 0, 0));
    agent.write("days off.txt", "12/25/2027");
    wait_until("the alert", || {
        due("orders") == day(4).at(18, 0, 0, 0) && !alert_lines(&agent, "days off.txt:1").is_empty()
    });
}

#[test]
fn deadlines_that_pass_while_the_agent_is_stopped_are_missed_when_it_is_back() {
    let (zone, _) = at_noon();
    let mut agent = Agent::acme(
        "*",
        &format!(
            "set --alert=alerts --alert-interval=1s\naddexpectation orders in RETAIL 850 --by=09:00 --zone={zone}"
        ),
    );
    assert_eq!(listed(&agent, "listmissed", "due"), "");

    agent.kill();
    agent.sql("UPDATE watch SET since = since - 2 * 86400000");
    agent.start();
    wait_alerts(&agent, "no 850 for the day had come by", 2);
    assert_eq!(listed(&agent, "listexpectations", "missed"), "2");

    receive(&agent, &orders(&["1"]));
    assert_eq!(listed(&agent, "listmissed", "due"), "");
}

#[test]
fn what_the_console_changes_outlasts_a_restart_until_the_file_says_something_new() {
    let lines = "addexpectation a in RETAIL 850 --every=1h\naddexpectation b in RETAIL 850 --every=2h\naddexpectation c in * * --every=3h";
    let mut agent = Agent::acme("http://127.0.0.1:9/", lines);
    let in_force = |agent: &Agent| listed(agent, "listexpectations", "name every");

    assert_eq!(agent.ok("addexpectation a in RETAIL 850 --every=5h")["replaced"], true);
    assert_has(agent.ctl("removeexpectation b").text, "still has its line");
    agent.write("holidays.txt", "2027-12-25");
    let all_options = "d out RETAIL {856,810} --by=02:00 --not-before=22:00 --warn-before=1h --days=mon-thu,sun \
        --zone=Asia/Tokyo --except=holidays.txt --holidays=2027-01-01,2027-05-03..2027-05-05";
    agent.ok(&format!("addexpectation {all_options}"));

    agent.crash_and_restart();
    agent.ok("reload");
    assert_eq!(in_force(&agent), "a 5h, c 3h, d null");
    let shown = agent.ok("showconfig")["configuration"].as_str().unwrap().to_owned();
    assert_has(&shown, &format!("<command>addexpectation {all_options}</command>"));
    agent.write("shown.cfg", &shown);
    assert_eq!(agent.run(&["check", "shown.cfg"]).code, 0);

    let changed = "addexpectation b in RETAIL 850 --every=6h";
    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg").replace(lines, changed));
    agent.ok("reload");
    assert_eq!(in_force(&agent), "a 5h, b 6h, d null");
    assert!(listed(&agent, "listexpectations", "source").starts_with("the console, p2pagent.cfg:"));
}

#[test]
fn an_expectation_that_cannot_work_is_refused_with_the_cause() {
    let agent = Agent::acme("http://127.0.0.1:9/", "addpair HARBOR ACME * * * inbox in");
    agent.write("us.txt", "2027-07-05\n12/25/2027\n");

    for (words, cause) in [
        ("x in RETAIL 850", "say when it is due"),
        ("x both RETAIL 850 --every=1h", "expected in, for what we receive"),
        ("x in RETIAL 850 --every=1h", "the nearest is RETAIL"),
        ("x out HARBOR 850 --every=1h", "no pair sends to HARBOR"),
        ("x in RETAIL --every=1h", "TYPE is missing"),
        ("x in RETAIL 850 --every=4", "give it a unit"),
        ("x in RETAIL 850 --every=1h --by=09:00", "only one of"),
        ("x in RETAIL 850 --by=9am", "24-hour clock"),
        ("x in RETAIL 850 --by=00:00", "24:00"),
        ("x in RETAIL 850 --by=09:00 --warn-before=10h", "shorter than the 9h"),
        ("x in RETAIL 850 --by=09:00 --zone=CST6", "not a time zone"),
        ("x in RETAIL 850 --by=09:00 --except=none.txt", "none.txt"),
        ("x in RETAIL 850 --by=09:00 --except=us.txt", "us.txt:2: \"12/25/2027\" is not a date"),
        ("x out RETAIL ASN --after=850 --within=1h", "no set of the type ASN"),
        ("x out RETAIL *.pdf --after=850 --within=1h", "no set of the type *.pdf"),
        ("x out RETAIL 856 --after=85O --within=1h", "no set of the type 85O"),
        ("x out RETAIL 856 --after=997 --within=1h", "no set of the type 997"),
        ("x out RETAIL 856 --after=850", "needs --within"),
        ("x out RETAIL 856 --after=856 --within=1h", "always be met"),
    ] {
        assert_has(agent.fails(&format!("addexpectation {words}")), cause);
    }
    assert_has(agent.fails("listmissed x"), "there is no expectation x");
    assert_has(agent.fails("listmissed --partner=retail"), "did you mean RETAIL?");
    assert_has(agent.fails("removeexpectation x"), "there is no expectation x");
    assert_eq!(agent.ok("listexpectations"), json!([]));

    agent.write(
        "other.cfg",
        "addexpectation x in RETAIL 850 --every=1h\naddexpectation y in * 850 --by=9:00 --except=us.txt",
    );
    let checked = agent.run(&["check", "other.cfg"]);
    assert_ne!(checked.code, 0);
    assert_has(&checked.text, "the expectation x watches nothing: there is no partner RETAIL");
    assert_has(&checked.text, "us.txt:2");
}
