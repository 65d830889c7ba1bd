//! Totals, the report that is sent, and the filters by time and partner.

use super::*;

const FIGURES: &str = "partner type documents received sent bytes failures acknowledged rejected";

fn invoices(control: u32) -> String {
    let sets: Vec<_> = (1..=3).map(|number| ("810", format!("BIG*20260101*INV{number}**4711~"))).collect();
    x12("ACME", "RETAIL", control, &sets)
}

#[test]
fn each_document_counts_once_and_the_totals_outlast_the_messages() {
    let partner = Partner::new(|_, count| Message::default().response(if count == 0 { 400 } else { 200 }));
    let mut agent = Agent::acme(&partner.url, "");

    let failed = send(&agent, &invoices(7));
    let resubmitted = agent.ok(&format!("resubmit {}", failed["id"]))["id"].clone();
    agent.wait_state(&resubmitted, "sent");
    let answer = x12("RETAIL", "ACME", 90, &[("997", "AK1*IN*7~AK2*810*0002~AK5*R*5~AK9*P*3*3*2~".to_owned())]);
    receive(&agent, &answer);
    agent.ok(&format!("resend {resubmitted}"));
    agent.wait_state(&resubmitted, "sent");
    agent.wait_state(&agent.ok(&format!("resubmit {resubmitted}"))["id"], "sent");

    let text = orders(&["1", "2"]);
    let order = document(text.as_bytes()).as2();
    for _ in 0..2 {
        assert_eq!(agent.post(&order).disposition(), "processed");
    }
    agent.ok("redeliver --partner=RETAIL");
    receive(&agent, "not EDI");
    agent.post(&document(ORDER).encrypted("stranger", "").as2());
    agent.post(&document(ORDER).as2().with("AS2-From", "STRANGER"));

    let expected = format!(
        "RETAIL  1 1 0 7 1 0 0, RETAIL 810 3 0 3 {} 3 3 1, RETAIL 850 2 2 0 {} 0 0 0, RETAIL 997 1 1 0 {} 0 0 0",
        invoices(7).len(),
        text.len(),
        answer.len()
    );
    agent.crash_and_restart();
    assert_eq!(listed(&agent, "report", FIGURES), expected);
    let of_invoices = agent.ok("report")[1].clone();
    assert!(of_invoices["ack_seconds_average"].as_f64().unwrap() > 0.0);
    assert_eq!(of_invoices["ack_seconds_average"], of_invoices["ack_seconds_longest"]);

    agent.ok("set --keep=1s --duplicate-window=1s");
    wait_until("clean-up", || agent.messages("").is_empty());
    assert_eq!(listed(&agent, "report --since=1d --partner=RETAIL", FIGURES), expected);
    assert_eq!(listed(&agent, "report --by=direction", "direction documents"), "in 4, out 3");
    assert_eq!(listed(&agent, "report --until=2d", FIGURES), "");
    assert_has(agent.fails("report --partner=retail"), "did you mean RETAIL?");
    assert_has(agent.fails("redeliver --partner=NOPE"), "there is no partner NOPE");
    assert_has(agent.ctl("set --report=mailto:edi@acme.example").text, "will wait, since");
    agent.write("mail.cfg", "set --report=mailto:edi@acme.example");
    assert_has(agent.run(&["check", "mail.cfg"]).text, "will wait, since");
}

#[test]
fn a_report_has_whole_days_and_its_csv_holds_no_formula() {
    let agent = Agent::acme("*", "");
    for (day, partner, documents) in [("2027-01-31", "=cmd", 1), ("2027-02-01", "B", 2), ("2027-02-28", "B", 4)] {
        agent.sql(&format!(
            "INSERT INTO total VALUES ('{day}', '{partner}', 'in', '850', '', {documents}, 10, 0, 2, 0, 3000, 2500)"
        ));
    }

    assert_eq!(listed(&agent, "report --by=month", "month documents"), "2027-01 1, 2027-02 6");
    assert_eq!(
        listed(&agent, "report --by=day --since=2027-02-01 --until=2027-02-28", "day"),
        "2027-02-01, 2027-02-28"
    );
    assert_eq!(
        listed(&agent, "report --by=day --since=2027-01-31T23:00 --until=2027-02-01T00:00", "day"),
        "2027-01-31"
    );
    assert_eq!(
        agent.ctl("report --by=partner,month --until=20270131 --csv").stdout.replace('"', ""),
        "partner,month,documents,received,sent,bytes,failures,acknowledged,rejected,ack_seconds_average,ack_seconds_longest\n\
         '=cmd,2027-01,1,1,0,10,0,2,0,1.5,2.5\n"
    );
    assert_eq!(listed(&agent, "report --partner=B --until=2027-01-31", "type"), "");
    assert_has(agent.ctl("report").stdout, "PARTNER");
    assert_has(agent.fails("report --by=year"), "expected one of: partner, type");
    assert_has(agent.fails("report --by=day,day"), "twice");
    assert_has(agent.fails("report --since=2027-02-01 --until=2027-01-31"), "ends (until) before it starts");
}

#[test]
fn a_ta1_has_a_type_of_its_own() {
    let agent = Agent::acme("*", "");
    let interchange = orders(&["1"]);
    let (header, _) = interchange.split_once("GS*").unwrap();
    let (_, control) = interchange.rsplit_once('*').unwrap();

    receive(&agent, &format!("{header}TA1*000000001*260101*1200*A*000~IEA*0*{control}"));
    assert_eq!(listed(&agent, "report", "type documents"), "TA1 1");
}

#[test]
fn the_monthly_report_is_sent_once_for_all_the_months_that_have_ended() {
    let mut agent = Agent::acme("*", "set --report=reports --report-every=month");
    wait_until("the first period to begin", || agent.sql("SELECT count(reported) FROM books") == "1");

    agent.kill();
    agent.sql("UPDATE books SET reported = 1579089600000");
    for day in ["2019-12-31", "2020-01-01", "2020-03-31"] {
        agent.sql(&format!("INSERT INTO total VALUES ('{day}', 'RETAIL', 'in', '850', '', 1, 10, 0, 0, 0, 0, 0)"));
    }
    agent.start();

    let name = wait_for("the report", || agent.names("reports").pop());
    assert!(name.starts_with("report_2020-01-01_"), "{name}");
    assert_has(agent.read(&format!("reports/{name}")).replace('"', ""), "\r\nRETAIL,in,850,2,2,0,20,");

    agent.crash_and_restart();
    receive(&agent, &orders(&["1"]));
    wait_until("a round", || agent.sql("SELECT count(*) FROM total") == "4");
    assert_eq!(agent.names("reports"), [name]);
}

#[test]
fn messages_are_found_by_partner_and_up_to_a_time() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "addpair HARBOR ACME * * * inbox in");
    receive(&agent, "one");
    agent.post(&document(b"two").as2().with("AS2-From", "HARBOR"));
    send(&agent, "three");
    agent.post(&document(b"four").as2().with("AS2-From", "STRANGER").with("AS2-To", "RETAIL"));
    let ids = |filters: &str| listed(&agent, &format!("listmessages {filters}"), "id");

    assert_eq!(ids("--partner=RETAIL"), "3, 1");
    assert_eq!(ids("--partner=RETAIL --limit=1"), "3");
    assert_eq!(ids("--partner=RETAIL --to=ACME"), "1");
    assert_eq!(ids("--partner=ACME"), "");

    let created = agent.ok("showmessage 3")["created"].as_str().unwrap().to_owned();
    assert_eq!(ids(&format!("--until={created}")), "2, 1");
    assert_eq!(ids(&format!("--until={}", jiff::ZonedDateTime::now().date())), "4, 3, 2, 1");
    assert_eq!(ids("--until=1h"), "");
    assert_eq!(agent.ok("dismiss --partner=STRANGER --state=rejected --until=2999-01-01")["ids"], json!([4]));
}
