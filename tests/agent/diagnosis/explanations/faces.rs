use super::*;

const REFUSED: &str = "RETAIL's server takes no messages at the URL that we have (HTTP 404).";

fn alert_with(agent: &Agent, part: &str) -> String {
    let text = || agent.names("alerts").iter().map(|name| agent.read(&format!("alerts/{name}"))).collect::<String>();
    wait_for("the alert", || text().lines().find(|line| line.contains(part)).map(str::to_owned))
}

#[test]
fn the_console_doctor_and_alerts_open_with_the_sentence() {
    let partner = Partner::answering(404);
    let agent = Agent::acme(&partner.url, "set --alert=alerts");
    let opening = format!("{REFUSED} The fault may be on either side. Ask them for their full AS2 URL, and set it.");

    assert_has(agent.fails("send http ACME RETAIL -fNorder.edi --wait"), &format!("message 1 failed\n{opening}\n"));
    assert_has(agent.ctl("listmessages").text, REFUSED);
    assert!(agent.fails("doctor ACME RETAIL").starts_with(&opening));

    let shown = agent.ctl("showmessage 1").text;
    assert!(shown.starts_with(&format!("{opening}\nLook at the URL. `showpartner RETAIL`")), "{shown}");
    assert_has(&shown, "the partner answered HTTP 404");
    assert_has(&shown, "for the partner:\n  Subject: AS2: a problem with our message from ACME to RETAIL\n");

    let alert = alert_with(&agent, "message 1");
    let (_time, words) = alert.split_once(' ').unwrap();
    assert!(words.starts_with(&format!("{opening} Details: message 1, ACME -> RETAIL")), "{alert}");
}

fn x12(from: &str, to: &str, function: &str, sets: &[String]) -> String {
    format!(
        "ISA*00*{0:10}*00*{0:10}*ZZ*{from:15}*ZZ*{to:15}*260101*1200*U*00401*000000101*0*P*>~\
         GS*{function}*{from}*{to}*20260101*1200*101*X*004010~{1}GE*{2}*101~IEA*1*000000101~",
        "",
        sets.concat(),
        sets.len()
    )
}

#[test]
fn a_rejecting_997_names_the_invoice_and_the_reason() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "set --alert=alerts");
    let invoices = [1, 2, 3].map(|n| format!("ST*810*000{n}~BIG*20260105*INV900{n}*20260101*4711~SE*3*000{n}~"));
    agent.write("order.edi", x12("ACME", "RETAIL", "IN", &invoices));
    let sent = agent.send("");

    let answer = "ST*997*0001~AK1*IN*101~AK2*810*0002~AK3*IT1*7**8~AK4*4*212*1*PRICE~AK5*R*5~AK9*P*3*3*2~SE*8*0001~";
    agent.post(&document(x12("RETAIL", "ACME", "FA", &[answer.to_owned()])).as2());

    let sentence = "RETAIL rejected invoice INV9002, one of 3: a mandatory element is missing in segment 7 (IT1).";
    assert_eq!(gist(&agent, &sent), format!("ours documents: {sentence}"));
    assert_has(alert_with(&agent, "It has rejected"), &format!("Z {sentence} The fault is on our side."));
}

#[test]
fn a_document_that_is_set_aside_can_be_released() {
    let agent = Agent::acme("*", "set --edi-check=reject");
    let miscounted = "ST*850*0001~BEG*00*SA*4711~SE*9*0001~".to_owned();
    agent.post(&document(x12("RETAIL", "ACME", "PO", &[miscounted])).as2());

    let message = agent.messages("").remove(0);
    assert_has(gist(&agent, &message), "partner redeliver: RETAIL's document is set aside");
    agent.ok("redeliver 1");
    assert_eq!(agent.ok("showmessage 1")["explanation"], Value::Null);
}
