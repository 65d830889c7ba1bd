//! `/out`.

use super::*;

fn outcomes(message: &Value) -> Vec<&str> {
    message["history"].as_array().unwrap().iter().map(|event| event["outcome"].as_str().unwrap()).collect()
}

#[test]
fn a_send_ends_when_its_file_has_been_fetched_and_removed() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let hook = Partner::answering(200);
    let mut site = Site::new(&format!("--on-delivered={}", hook.url), "");
    let id = site.offer("invoice.edi", "0123456789");

    let mut client = site.retail();
    assert_eq!(client.ok(json!(["size", "/out/invoice.edi"])), 10);
    let handle = client.ok(json!(["open", "/out/invoice.edi", READ]));
    assert_eq!(client.ok(json!(["read", handle, 0, 4])), "0123");
    client.ok(json!(["close", handle]));
    assert_has(client.fails(json!(["call", "remove", "/out/invoice.edi"])), "only after it has been fetched");

    site.sftp("get /out/invoice.edi");
    assert_eq!(site.read("invoice.edi"), "0123456789");
    site.agent.crash_and_restart();
    assert_eq!(site.show(&id)["state"], "queued");
    assert_eq!(site.out(), ["invoice.edi"]);

    site.sftp("rm /out/invoice.edi");
    let message = site.show(&id);
    assert_eq!(message["state"], "sent");
    assert_eq!(outcomes(&message)[..3], ["offered", "fetched", "sent"]);
    assert_has(hook.request(0).text(), "invoice.edi");
    assert_eq!(site.out(), [] as [&str; 0]);

    site.ok(&format!("resend {id}"));
    site.sftp_fails("rm /out/invoice.edi");
    site.sftp("get /out/invoice.edi again\nrm /out/invoice.edi");
    assert_eq!(site.read("again"), "0123456789");
    site.ok("audit");
}

#[test]
fn a_broken_download_can_be_resumed() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    let content = Random(4).bytes(3_000_000);
    let id = site.offer("large", &content);
    site.offer("empty", "");

    site.write("large", &content[..1_234_567]);
    site.sftp("reget /out/large\nget /out/empty\nrm /out/empty");
    site.retail().ok(json!(["call", "get", "/out/large", site.path("prefetched")]));
    assert!(site.bytes("large") == content && site.bytes("prefetched") == content);

    site.sftp("rm /out/large");
    assert_eq!(site.show(&id)["state"], "sent");
}

#[test]
fn two_documents_of_one_name_each_keep_their_own() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    site.offer("invoice.edi", "first");
    let second = format!("invoice-{}.edi", site.offer("invoice.edi", "second"));
    assert_eq!(site.out(), [second.as_str(), "invoice.edi"]);

    site.sftp("get /out/invoice.edi\nrm /out/invoice.edi");
    assert_eq!(site.out(), [&*second]);
    site.sftp(&format!("get /out/{second}"));
    assert_eq!([site.read("invoice.edi"), site.read(&second)], ["first", "second"]);

    // A removal that is repeated, since its answer was lost, does not hit the next file of that name.
    site.offer("invoice.edi", "third");
    site.sftp_fails("rm /out/invoice.edi");
}

#[test]
fn a_hold_hides_the_files_and_cancel_withdraws_one() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    let unread = site.offer("a.edi", "unread");
    let read = site.offer("b.edi", "read");
    site.sftp("get /out/b.edi");

    site.ok("hold ACME RETAIL");
    assert_eq!(site.out(), [] as [&str; 0]);
    site.sftp_fails("get /out/a.edi");
    site.sftp_fails("get /out/b.edi");
    site.ok("release ACME RETAIL");
    assert_eq!(site.out(), ["a.edi", "b.edi"]);

    let mut client = site.retail();
    let handle = client.ok(json!(["open", "/out/a.edi", READ]));
    site.ok(&format!("cancel {unread}"));
    site.ok(&format!("cancel {read}"));
    assert_has(client.fails(json!(["read", handle, 0, 100])), "withdrawn");
    assert_eq!(site.out(), [] as [&str; 0]);
    assert_eq!(site.show(&unread)["warning"], Value::Null);
    assert_has(&site.show(&read)["warning"], "the partner may have it");
}

#[test]
fn a_file_that_nobody_fetches_is_reported_and_stays() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("--sftp-fetch-within=1s", "");
    let id = site.offer("invoice.edi", ORDER);

    site.wait_for_alert("RETAIL has not fetched /out/invoice.edi");
    assert_has(&site.show(&id)["warning"], "has not fetched");

    site.sftp("get /out/invoice.edi\nrm /out/invoice.edi");
    let message = site.show(&id);
    assert_eq!(outcomes(&message), ["offered", "fetch-overdue", "fetched", "sent"]);
    assert_eq!(message["warning"], Value::Null);
}

#[test]
fn a_partner_that_removes_nothing_can_have_whole_downloads_count() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("--sftp-remove-fetched", "");
    let id = site.offer("a.edi", "0123456789");
    site.offer("b.edi", "b");

    let mut client = site.retail();
    let handle = client.ok(json!(["open", "/out/a.edi", READ]));
    client.ok(json!(["read", handle, 5, 100]));
    client.ok(json!(["close", handle]));
    let handle = client.ok(json!(["open", "/out/a.edi", READ]));
    client.ok(json!(["read", handle, 0, 100]));
    drop(client);
    assert_eq!(site.out(), ["a.edi", "b.edi"]);

    site.sftp("get /out/a.edi\nget /out/b.edi\nrm /out/b.edi");
    assert_eq!(site.out(), [] as [&str; 0]);
    assert_eq!(site.show(&id)["state"], "sent");
}

#[test]
fn a_flawed_envelope_is_not_offered_under_reject() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("--edi-check=reject", "");
    let flawed = order(1).replace("SE*3*", "SE*9*");

    site.write("outbox/flawed.edi", &flawed);
    site.ok("send http ACME RETAIL -fPoutbox -tC1s");
    site.wait_count("failed", 1);
    assert_eq!(site.out(), [] as [&str; 0]);

    site.retail().put("/in/flawed.edi", &flawed);
    assert_eq!(site.inbox().len(), 0);
    assert_eq!(site.read("error/flawed.edi"), flawed);
}

#[test]
fn the_queue_follows_a_partner_between_as2_and_fetching() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "importkey ACME RETAIL E -fCacme.crt -fKacme.key");
    let partner = Partner::answering(200);
    let fetching = "addpartner RETAIL --as=ACME --sftp-user=retail --sftp-authorized-key=retail_key.pub";
    let posting = format!("{fetching} --url={} --cert=pki/retail.crt -r-", partner.url);

    site.ok("hold ACME RETAIL");
    site.ok(&posting);
    site.offer("sealed.edi", ORDER);
    site.ok(fetching);
    site.ok("release ACME RETAIL");
    site.sftp("get /out/sealed.edi\nrm /out/sealed.edi");
    assert_eq!(site.bytes("sealed.edi"), ORDER);

    let id = site.offer("waiting.edi", ORDER);
    assert_eq!(site.out(), ["waiting.edi"]);
    site.ok(&format!("{posting} -sC- -e-"));
    assert_has(&site.wait_state(&id, "failed")["error"], "prepares it again");
    site.ok(&format!("resend {id}"));
    site.wait_state(&id, "sent");
    assert_eq!(partner.request(0).body, ORDER);
    assert_eq!(site.out(), [] as [&str; 0]);
}
