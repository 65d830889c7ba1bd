//! `--acknowledge`.

use super::*;
use std::process::Command;

fn peers_are_installed() -> bool {
    Command::new(peers_bin("python"))
        .args(["-c", "import pyx12, pydifact"])
        .status()
        .is_ok_and(|status| status.success())
}

/// What pyx12 or pydifact reads in each, none of which they may find fault with.
fn read_by_peers(home: &Home, replies: &[String]) -> Vec<Value> {
    let mut command = Command::new(peers_bin("python"));
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/edi_reader.py"));
    for (index, reply) in replies.iter().enumerate() {
        home.write(&format!("replies/{index}"), reply);
        command.arg(home.path(&format!("replies/{index}")));
    }

    let output = command.output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    let read: Vec<Value> = serde_json::from_slice(&output.stdout).expect(&complaints);
    for (one, reply) in read.iter().zip(replies) {
        assert!(one["errors"] == serde_json::json!([]) && one["fits_the_map"] != false, "{reply}\n{one}\n{complaints}");
    }
    read
}

fn segments<'a>(read: &'a Value, tags: &[&str]) -> Vec<&'a str> {
    let all = read["segments"].as_array().unwrap().iter().map(|segment| segment.as_str().unwrap());
    all.filter(|segment| tags.iter().any(|tag| segment.starts_with(tag))).collect()
}

#[test]
fn pyx12_and_pydifact_read_our_answers_to_the_corpus() {
    needs!(corpus().is_dir(), "the corpus");
    needs!(peers_are_installed(), "pyx12 and pydifact");
    let invoices = "AK1*IN*1 AK2*810*000000001 AK5*A AK2*810*000000002 AK5*A AK9*A*2*2*2";
    let dual = format!("TA1*000000020*960807*1548*E*025 {invoices} AK1*PO*165 AK2*850*000191240 AK5*A AK9*A*1*1*1");
    let ids = "5400110000009:14+5013546107732:14";
    let grouped = format!("UCI+2722166169492+{ids}+7 UCF+1+{ids}+7 UCM+1+ORDERS:D:96B:UN:EAN008B+7+29+UNT");
    // Some of these files have wrong counts, and some have the control number of another.
    let cases = [
        ("staedi/x12/simple810.edi", "00401", invoices),
        ("staedi/x12/invoice810_po850_dual.edi", "00401", &dual),
        ("staedi/x12/ts210_80char.edi", "00401", "AK1*IM*2619 AK2*210*1305 AK5*A AK9*A*1*1*1"),
        ("staedi/x12/ts214_ellipses_segterm.edi", "00400", "AK1*QM*75776 AK2*214*757760001 AK5*A AK9*A*1*1*1"),
        ("libas2/sample_edi.edi", "00403", "AK1*OW*43501 AK2*940*43501 AK5*A AK9*A*1*1*1"),
        ("gozer/po850.txt", "00400", "AK1*PO*1421 AK2*850*000000010 AK5*E*4 AK9*E*1*1*1"),
        ("gozer/asn856.txt", "00400", "TA1*000003438*101127*1719*E*025 AK1*SH*49 AK2*856*0008 AK5*A AK9*A*1*1*1"),
        ("staedi/edifact/invoic_d93a_una.edi", "2", "UCI+9908021557+FHPEDAL+HUBERGMBH+7"),
        ("staedi/edifact/invoic_d97b.edi", "3", "UCI+00000000000778+005435656:1+006415160:1+7"),
        ("staedi/edifact/invoic_d97b_una.edi", "3", "UCI+00000000000778+005435656:1+006415160:1+7+26+UNB"),
        ("staedi/edifact/wrapped_invoic_d97b_una.edi", "3", "UCI+00000000000778+005435656:1+006415160:1+7+26+UNB"),
        ("staedi/edifact/orders-with-group.edi", "3", &grouped),
    ];
    let acknowledgements = [
        "staedi/x12/simple997.edi",
        "staedi/x12/simple997-multiple-interchanges.edi",
        "staedi/x12/simple999.edi",
        "staedi/x12/simple_with_binary_segment.edi",
        "mako/contrl_action_4.edi",
        "mako/contrl_action_7.edi",
    ];

    let trade = Trade::new("--acknowledge=auto --control-start=700");
    let file = |name: &str| std::fs::read(corpus().join(name)).unwrap();
    for name in acknowledgements {
        trade.receive(file(name));
    }
    let replies: Vec<_> = cases.iter().map(|(name, ..)| trade.reply_to(file(name))).collect();

    for (index, (read, (name, version, wanted))) in read_by_peers(&trade.agent, &replies).iter().zip(cases).enumerate()
    {
        assert_eq!(segments(read, &["TA1", "AK", "UC"]).join(" "), wanted, "{name}");
        assert_eq!(read["version"], version, "{name}");

        let header = segments(read, &["ISA", "UNB"])[0];
        let control = header.split('*').nth(13).or(header.split('+').nth(5)).unwrap();
        assert_eq!(control.parse(), Ok(700 + index), "{name}");
    }
}

#[test]
fn a_997_and_a_999_fit_the_maps_of_pyx12_and_a_contrl_keeps_its_syntax_version() {
    needs!(peers_are_installed(), "pyx12 and pydifact");
    let claim =
        |control| x12(control).replace("GS*PO", "GS*HC").replace("ST*850", "ST*837").replace("*0*P*>", "*1*P*:");
    let of_5010 = |control| {
        let versions = claim(control).replace("U*00401", "^*00501").replace("X*004010", "X*005010X222A1");
        versions.replace("837*0001", "837*0001*005010X222A1")
    };
    let of_version_4 = "UNA:+.?*'UNB+UNOC:4+A?*B:ZZ+ACME:ZZ+20260101:1200+R?+1'UNG+ORDERS+A+B+20260101:1200+G'\
        UNH+1+ORDERS:D:01B:UN'UNT+9+1'UNE+1+G'UNZ+1+R?+1'";

    let trade = Trade::new("--acknowledge=auto");
    let documents = [claim(1), claim(2).replace("SE*3", "SE*4"), of_5010(3), of_5010(4).replace("GE*1", "GE*2")];
    let mut replies = documents.map(|document| trade.reply_to(document)).to_vec();
    replies.push(trade.reply_to(of_version_4));

    let read = read_by_peers(&trade.agent, &replies);
    assert!(read[..4].iter().all(|one| one["fits_the_map"] == true));
    assert_eq!(
        segments(&read[1], &["ST", "AK5", "TA1"]),
        ["TA1*000000002*260101*1200*A*000", "ST*997*0001", "AK5*E*4"]
    );
    assert_eq!(segments(&read[3], &["ST", "IK5", "AK9"]), ["ST*999*0001*005010X231A1", "IK5*A", "AK9*E*2*1*1*5"]);
    assert_eq!(
        segments(&read[4], &["UNH", "UC"]),
        ["UNH+1+CONTRL:4:1:UN", "UCI+R+1+A*B:ZZ+ACME:ZZ+7", "UCF+G+A+B+7", "UCM+1+ORDERS:D:01B:UN+7+29+UNT"]
    );
}

#[test]
fn each_flaw_gets_its_code_and_only_reject_keeps_it_from_the_inbox() {
    let uci = |control| format!("UCI+{control}+RETAIL:ZZ+ACME:ZZ");
    let test_flag = "1200+7++++++1'";
    let cases = [
        (x12(2).replace("SE*3", "SE*4"), "AK5*R*4 AK9*R*1*1*0".to_owned(), "has 3 segments, but its SE says 4"),
        (x12(1), "TA1*000000001*R*025".to_owned(), "has the control number of an interchange in message 1"),
        (x12(3).replace("*ACME  ", "*OTHER "), "TA1*000000003*R*008".to_owned(), "to ZZ:OTHER, not to ZZ:ACME"),
        (x12(4).replace("*ZZ*RETAIL", "*01*RETAIL"), "TA1*000000004*R*006".to_owned(), "from 01:RETAIL, not from"),
        (x12(5).replace("*0*P*", "*0*T*"), "TA1*000000005*R*020".to_owned(), "is marked as a test"),
        (edifact(6).replace("UNT+3", "UNT+4"), uci(6) + "+7 UCM+1+ORDERS:D:96A:UN+4+29+UNT", "its UNT says 4"),
        (edifact(1), uci(1) + "+4+26+UNB", "has the control number of an interchange in message 3"),
        (edifact(7).replace("1200+7'", test_flag), uci(7) + "+4+25+UNB", "is marked as a test"),
        (edifact(8).replace("ACME", "OTHER"), "UCI+8+RETAIL:ZZ+OTHER:ZZ+4+7+UNB".to_owned(), "to ZZ:OTHER"),
    ];

    for rule in ["reject", "warn"] {
        let expected = "--edi-id=ZZ:SHOP,ZZ:RETAIL --edi-own-id=ZZ:ACME --edi-usage=production";
        let trade = Trade::new(&format!("--acknowledge=auto --edi-check={rule} {expected}"));
        assert_eq!(verdicts(&trade.reply_to(x12(1))), "AK5*A AK9*A*1*1*1");
        assert_eq!(verdicts(&trade.reply_to(edifact(1))), uci(1) + "+7");

        for (document, rejection, words) in &cases {
            let reply = verdicts(&trade.reply_to(document));
            let message = trade.agent.messages("--state=received").remove(0);
            if rule == "reject" {
                assert_eq!(&reply, rejection);
                assert_has(&message["error"], words);
            } else {
                assert_has(
                    reply,
                    &rejection.replace("*R*1*1*0", "*E*1*1*1").replace("*R*", "*E*").replace("+4+", "+7+"),
                );
                assert_has(&message["warning"], words);
            }
        }
        assert_eq!(trade.agent.inbox().len(), if rule == "reject" { 2 } else { 2 + cases.len() });
    }
}

#[test]
fn a_sealed_order_is_answered_once_and_two_agents_do_not_answer_each_other_for_ever() {
    let (acme, retail) = Agent::both("set -sC -e -r1 --acknowledge=997 --edi-check=reject");
    acme.write("order.edi", outgoing(&x12(9)));
    let id = acme.send("")["id"].clone();
    let acknowledgement = |state| acme.ok(&format!("showmessage {id}"))["acknowledgements"][0]["state"] == state;
    wait_until("the 997", || acknowledgement("accepted"));

    acme.ok(&format!("resend {id}"));
    retail.wait_log("is a duplicate of message 1");
    retail.wait_count("delivered", 1);
    assert_has(retail.ok("showmessage 1"), "997-000000001.edi is message 2");
    assert_eq!([&acme, &retail].map(|agent| agent.sql("SELECT count(*) FROM owed_reply")), ["0", "0"]);
    assert_eq!([acme.messages("").len(), retail.messages("").len()], [2, 2]);
}

#[test]
fn each_attachment_and_each_interchange_is_answered() {
    let trade = Trade::new("--acknowledge=997");
    let part = |content: &str| [b"--b\r\n", &*document(content).entity(), b"\r\n"].concat();
    let parts = [part("%PDF-1.7"), part(&(x12(1) + &x12(2))), part(&edifact(3)), part(&x12(4)), b"--b--\r\n".to_vec()];
    let message = Message::new("multipart/related; boundary=b", parts.concat());
    assert_eq!(trade.agent.post(&message.compressed().as2()).disposition(), "processed");

    trade.agent.wait_count("sent", 2);
    let mut replies = trade.partner.bodies();
    replies.sort_by_key(|reply| reply.contains("AK1*PO*4"));
    let numbers = |reply: &String| {
        let wanted = reply.split('~').filter(|segment| segment.starts_with("AK1") || segment.starts_with("IEA"));
        wanted.collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        replies.iter().map(numbers).collect::<Vec<_>>(),
        ["AK1*PO*1 IEA*1*000000001 AK1*PO*2 IEA*1*000000002", "AK1*PO*4 IEA*1*000000003"]
    );
    assert_eq!(trade.partner.last().header("Content-Type"), "application/edi-x12");
}

#[test]
fn a_reply_waits_for_its_pair_and_its_numbers_outlast_a_crash() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme("*", "set --acknowledge=997 --control-start=50");
    let receive =
        |agent: &Agent, control| assert_eq!(agent.post(&document(x12(control)).as2()).disposition(), "processed");
    assert_has(agent.run(&["check"]).text, "so the acknowledgements wait");

    receive(&agent, 1);
    wait_until("the trouble", || agent.ok("status").to_string().contains("they wait (--acknowledge)"));
    agent.crash_and_restart();
    wait_until("the trouble", || agent.ok("status").to_string().contains("they wait (--acknowledge)"));

    let pair = format!("addpair ACME RETAIL {} * * * out", partner.url);
    agent.ok(&pair);
    assert_has(partner.request(0).text(), "IEA*1*000000050~");
    agent.wait_count("sent", 1);

    agent.crash_and_restart();
    agent.ok(&pair);
    for (control, start, wanted) in [(2, 1, "000000051"), (3, 9000, "000009000")] {
        agent.ok(&format!("set --control-start={start}"));
        receive(&agent, control);
        assert_has(partner.request(control as usize - 1).text(), &format!("IEA*1*{wanted}~"));
    }
}

#[test]
fn a_damaged_archive_copy_gets_an_alert_and_holds_up_no_other_reply() {
    let partner = Partner::answering(200);
    let agent = Agent::acme("*", "set --acknowledge=997 --alert=alerts");
    for control in [1, 2] {
        let request = document(x12(control)).signed("retail", "").encrypted("acme", "-aes256").as2();
        assert_eq!(agent.post(&request).disposition(), "processed");
    }
    agent.sql("UPDATE archive SET body = substr(body, 2) WHERE message = 1");
    agent.ok(&format!("addpair ACME RETAIL {} * * * out", partner.url));

    assert_has(partner.request(0).text(), "AK1*PO*2~");
    Trade { agent, partner }.wait_for_alert("message 1, RETAIL -> ACME, gets no acknowledgement");
}

#[test]
fn a_removed_partner_is_owed_nothing() {
    let agent = Agent::acme("*", "set --acknowledge=997");
    assert_eq!(agent.post(&document(x12(1)).as2()).disposition(), "processed");
    wait_until("the trouble", || agent.ok("status").to_string().contains("they wait (--acknowledge)"));

    assert_eq!(agent.ok("removepartner RETAIL")["cancelled"], 1);
    assert_eq!(agent.sql("SELECT count(*) FROM owed_reply"), "0");
    wait_until("the trouble to end", || !agent.ok("status").to_string().contains("they wait"));
}

#[test]
fn a_reply_lists_every_set_of_a_large_file() {
    let count = 20_000;
    let sets: String = (1..=count).map(|control| format!("ST*850*{control:05}~SE*2*{control:05}~")).collect();
    let large = x12(1).replace("ST*850*0001~BEG*00*SA*1~SE*3*0001~GE*1", &format!("{sets}GE*{count}"));

    let reply = Trade::new("--acknowledge=997").reply_to(large);
    assert_eq!(reply.matches("~AK5*A~").count(), count);
    assert_has(&reply[reply.len() - 100..], "AK9*A*20000*20000*20000~SE*40004*0001~");
}
