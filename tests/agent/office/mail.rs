use super::*;

#[test]
fn documents_wait_for_the_mail_server_and_arrive_as_attachments() {
    needs!(MailServer::is_installed(), "Mailpit");
    let server = MailServer::unstarted();
    let mut agent = Agent::acme("*", &(server.settings() + "addpair RETAIL ACME * * * mailto:edi@acme.test in"));
    assert_eq!(agent.post(&nasty()).disposition(), "processed");
    agent.wait_log("waits for mailto:edi@acme.test");
    agent.crash_and_restart();

    let server = server.start();
    let [mail] = &server.mails(1)[..] else { panic!("one mail") };
    assert_eq!([&mail["Attachments"][0]["FileName"], &mail["To"][0]["Address"]], [SAFE_NAME, "edi@acme.test"]);
    assert_eq!(
        (mail["Bcc"].as_array().map_or(0, Vec::len), mail["Subject"].as_str().unwrap()),
        (0, &*format!("{SAFE_NAME} from RETAIL"))
    );
    assert_has(mail["Text"].as_str().unwrap(), SAFE_SUBJECT);
    assert_eq!(
        server.get(&format!("message/latest/part/{}", mail["Attachments"][0]["PartID"].as_str().unwrap())),
        ORDER
    );
    wait_none_waiting(&agent);

    agent.ok("set --smtp-password=wrong");
    agent.post(&document(ORDER).as2());
    agent.wait_log("check the user and password");
    agent.ok("set --smtp-password=sesame");
    server.mails(2);
}

#[test]
fn repeats_of_one_cause_make_one_alert() {
    needs!(MailServer::is_installed(), "Mailpit");
    let (server, partner) = (MailServer::unstarted().start(), Partner::answering(404));
    let more = "set --alert=mailto:ops@acme.test --alert-interval=1h\nimportkey ACME OLD J -fCexpired.crt";
    let agent = Agent::acme(&partner.url, &(server.settings() + more));
    assert_has(&server.mails(1)[0]["Text"], "has expired");
    agent.send("");
    assert_has(&server.mails(2)[1]["Text"], "HTTP 404");

    (0..20).for_each(|_| drop(agent.send("")));
    assert_eq!((agent.sql("SELECT max(repeats) FROM alert"), server.mails(2).len()), ("20".into(), 2));
    agent.sql("UPDATE alert SET due = 0");
    let mails = server.mails(3);
    assert_eq!(mails[2]["Subject"], "p2pagent: ACME -> RETAIL: failed (error 8451), 20 times");
    assert_eq!(mails[2]["Text"].as_str().unwrap().matches("order.edi").count(), 20);
}

#[test]
fn a_signed_receipt_goes_by_mail_and_is_imported() {
    needs!(MailServer::is_installed(), "Mailpit");
    let (server, acme, retail) = (MailServer::unstarted().start(), Home::new(), Home::new());
    let pair = format!("addpair ACME RETAIL {} mailto:mdn@acme.test * * out", retail.url());
    let acme = acme.trading("ACME", "RETAIL", &retail.url(), &pair).start();
    let retail = retail.trading("RETAIL", "ACME", &acme.url(), &server.settings()).start();
    let id = acme.queue("-sC -e -r1 --async");
    retail.wait_log("--receipt-hosts=acme.test");
    retail.ok("addpair ACME RETAIL * mailto:mdn@acme.test * inbox in");

    server.mails(1);
    let mail = String::from_utf8(server.get("message/latest/raw")).unwrap();
    assert_has(String::from_utf8_lossy(&openssl("smime -verify -CAfile retail.crt", mail.as_bytes())), "processed");
    assert!(!mail.contains("Return-Path: <as2"));
    acme.wait_state(&id, "awaiting-receipt");
    acme.write("forged.eml", mail.replacen("automatic-action", "Automatic-action", 1));
    acme.fails("importreceipt forged.eml");
    assert_has(acme.fails("importreceipt order.edi"), "holds no receipt");
    acme.write("saved.eml", format!("From as2@acme.test Thu Jan  1 00:00:00 2026\n{}", mail.replace("\r\n", "\n")));
    assert_eq!(acme.ok("importreceipt saved.eml")["state"], "delivered");
}

#[test]
fn a_record_that_was_left_for_an_address_goes_even_if_that_is_no_longer_configured() {
    needs!(MailServer::is_installed(), "Mailpit");
    let server = MailServer::unstarted().start();
    let home = Home::new().trading("ACME", "RETAIL", "*", &server.settings());
    home.write("state/outgoing/mailto%3Aerrors%40acme%2Etest/left.as2", ORDER);
    let agent = home.start();

    let mail = &server.mails(1)[0];
    assert_eq!([&mail["Subject"], &mail["To"][0]["Address"]], ["error: left.as2", "errors@acme.test"]);
    wait_none_waiting(&agent);
}
