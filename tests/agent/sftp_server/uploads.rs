//! `/in`.

use super::*;

#[test]
fn an_order_is_routed_hooked_and_acknowledged_in_out() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let hook = Partner::answering(200);
    let options = format!("--acknowledge=997 --on-receive={}", hook.url);
    let site = Site::new(&options, "addroute RETAIL ACME edi-type 850 orders");
    site.write("po.edi", order(7));

    site.sftp("put -p po.edi /in/");
    assert_eq!(site.read("orders/po.edi"), order(7));
    assert_has(hook.request(0).text(), "po.edi");

    let message = site.messages("--state=received").remove(0);
    assert_eq!(message["layers"], "plain, by SFTP");
    assert_eq!(message["content_type"], "application/edi-x12");
    assert_has(&message["address"], "127.");
    assert_has(site.fails(&format!("evidence {} proof.zip", message["id"])), "travelled by SFTP");

    let reply = wait_for("the 997", || site.out().pop());
    site.sftp(&format!("get /out/{reply} reply.edi\nrm /out/{reply}"));
    assert_has(site.read("reply.edi"), "AK1*PO*7~");
    assert_eq!(site.messages("--state=sent").len(), 1);
    assert_eq!(site.ok("listdocuments --type=850")[0]["ack"], "accepted");
    site.ok("audit");
}

#[test]
fn a_file_is_one_document_whatever_it_looks_like_and_is_redelivered_as_it_came() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    let envelope = openssl("cms -encrypt -binary -aes256 -outform DER acme.crt", ORDER);
    let files = [
        ("envelope.edi", envelope),
        ("receipt", b"Content-Type: multipart/report; boundary=b\r\n\r\n--b--\r\n".to_vec()),
        ("large é.bin", Random(1).bytes(700_000)),
        ("empty", Vec::new()),
    ];

    for (name, content) in &files {
        site.write(name, content);
        site.sftp(&format!("put \"{name}\" /in/"));
        assert!(site.bytes(&format!("inbox/{name}")) == *content, "{name}");

        fs::remove_file(site.path(&format!("inbox/{name}"))).unwrap();
        site.ok(&format!("redeliver {}", site.messages("").remove(0)["id"]));
        assert!(site.bytes(&format!("inbox/{name}")) == *content, "{name}");
    }
    site.ok("audit");
}

#[test]
fn an_upload_is_a_repeat_if_it_equals_the_last_of_its_name() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let mut site = Site::new("", "");
    site.retail().put("/in/stock.csv", "ten");
    site.agent.crash_and_restart();

    let mut client = site.retail();
    let mut count_after = |name: &str, text: &str| {
        client.put(&format!("/in/{name}"), text);
        site.inbox().len()
    };
    assert_eq!(count_after("stock.csv", "ten"), 1);
    assert_eq!(count_after("other.csv", "ten"), 2);
    assert_eq!(count_after("stock.csv", "nine"), 3);
    assert_eq!(count_after("stock.csv", "ten"), 4);
    assert_eq!(count_after("stock.csv", "ten"), 4);
    assert_has(site.show(&json!(1))["history"].to_string(), "repeated");

    site.harbor().put("/in/stock.csv", "ten");
    assert_eq!(site.names("harbor"), ["stock.csv"]);
}

#[test]
fn the_habits_of_clients_work() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    let mut client = site.retail();

    assert_eq!(client.ok(json!(["call", "normalize", "."])), "/");
    assert_eq!(client.ok(json!(["call", "listdir", "."])), json!(["in", "out"]));
    client.ok(json!(["call", "mkdir", "/in/"]));

    // paramiko pipelines its writes, and then compares the size.
    let content = Random(2).bytes(1_500_000);
    site.write("large", &content);
    client.ok(json!(["put", site.path("large"), "in/large"]));
    client.ok(json!(["call", "chmod", "/in/large", 0o600]));
    client.ok(json!(["call", "utime", "/in/large", [1, 1]]));
    assert!(site.bytes("inbox/large") == content);
    assert_eq!(client.ok(json!(["call", "listdir", "/in"])), json!(["large"]));
    assert_has(client.fails(json!(["call", "remove", "/in/large"])), "has been delivered");

    let handle = client.ok(json!(["open", "/in/shuffled", WRITE]));
    for (offset, text) in [(6, "ghi"), (0, "abc"), (9, "j"), (3, "def")] {
        client.ok(json!(["write", handle, offset, text]));
    }
    client.ok(json!(["close", handle]));
    assert_eq!(site.read("inbox/shuffled"), "abcdefghij");

    site.sftp("cd in\ncd ..\ncd in\nput order.edi\nls -l");
    let copied =
        finish(site.openssh("scp", site.sftp, "retail_key").args(["-s", "order.edi", "retail@acme:/in/copied"]));
    assert_eq!(copied.code, 0, "{}", copied.text);
    assert_eq!(site.names("inbox"), ["copied", "large", "order.edi", "shuffled"]);
}

#[test]
fn a_temporary_name_delivers_only_by_its_rename() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    let mut client = site.retail();

    for (number, temporary) in ["/in/a.filepart", "/in/b.TMP", "/in/c.part", "/in/.d"].into_iter().enumerate() {
        client.put(temporary, temporary);
        assert_eq!(client.ok(json!(["size", temporary])), temporary.len());
        assert_eq!(site.inbox().len(), number);

        let rename = ["rename", "posix_rename"][number % 2];
        client.ok(json!(["call", rename, temporary, format!("/in/{number}.edi")]));
        assert_eq!(site.read(&format!("inbox/{number}.edi")), temporary);
        client.fails(json!(["size", temporary]));
    }

    client.put("/in/cancelled.filepart", "half");
    client.ok(json!(["call", "remove", "/in/cancelled.filepart"]));
    client.fails(json!(["call", "rename", "/in/cancelled.filepart", "/in/cancelled"]));

    client.put("/in/pooled.tmp", "whole");
    site.harbor().fails(json!(["call", "rename", "/in/pooled.tmp", "/in/stolen"]));
    site.sftp("rename /in/pooled.tmp /in/pooled");

    // A name that does not look temporary is final, but the client is not made to send the file again.
    client.put("/in/x7f3", "early");
    client.ok(json!(["call", "rename", "/in/x7f3", "/in/late"]));
    assert_eq!(site.names("inbox"), ["0.edi", "1.edi", "2.edi", "3.edi", "pooled", "x7f3"]);
}

#[test]
fn an_upload_that_breaks_off_delivers_nothing() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("--max-size=300KiB", "");
    let mut client = site.retail();
    let block = "x".repeat(200 * 1024);

    let handle = client.begin("/in/holed", "abc");
    client.ok(json!(["write", handle, 4, "e"]));
    assert_has(client.fails(json!(["close", handle])), "lacks its bytes from 3 on");

    let handle = client.begin("/in/rewritten", "abc");
    client.fails(json!(["write", handle, 1, "B"]));
    client.fails(json!(["close", handle]));

    let handle = client.begin("/in/garbled", "abc");
    client.fails(json!(["write_malformed", handle]));
    client.fails(json!(["close", handle]));

    let handle = client.ok(json!(["open", "/in/short", WRITE, 10]));
    client.ok(json!(["write", handle, 0, "abc"]));
    client.fails(json!(["close", handle]));

    let handle = client.begin("/in/huge", &block);
    assert_has(client.fails(json!(["write", handle, block.len(), block])), "larger than 300 KiB");
    client.fails(json!(["close", handle]));
    client.fails(json!(["open", "/in/far", WRITE, 1_u64 << 40]));

    client.put("/in/resumed.filepart", "abc");
    assert_has(client.fails(json!(["open", "/in/resumed.filepart", APPEND])), "cannot be resumed");
    site.sftp_fails("reput order.edi /in/order.edi");

    client.begin("/in/cut", &block);
    client.ok(json!(["cut"]));
    site.wait_log("the upload of cut, RETAIL -> ACME, broke off");

    site.retail().begin("/in/killed", &block);
    site.wait_log("the upload of killed, RETAIL -> ACME, broke off");

    assert_eq!(site.messages(""), [] as [Value; 0]);
    assert_eq!(site.names("inbox"), [] as [&str; 0]);
    wait_until("an empty spool", || site.names("state/spool").is_empty());
    site.wait_for_alert("the upload of holed, RETAIL -> ACME, is not delivered");
}

#[test]
fn an_upload_that_cannot_be_stored_is_not_acknowledged() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "addroute RETAIL ACME edi-type 850 blocked/orders");
    let mut client = site.retail();
    let _ = fs::remove_dir_all(site.path("blocked"));
    site.write("blocked", "a file where a folder should be");

    let handle = client.begin("/in/po.edi", &order(1));
    let refusal = client.fails(json!(["close", handle]));
    assert!(refusal.contains("try again later") && !refusal.contains("blocked"), "{refusal}");

    fs::remove_file(site.path("blocked")).unwrap();
    client.put("/in/po.edi", &order(1));
    assert_eq!(site.names("blocked/orders"), ["po.edi"]);
}

#[test]
fn a_large_file_takes_little_memory_either_way() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let mebibytes = if crowd::is_full() { 1024 } else { 64 };
    let site = Site::new("", "");
    let block = Random(3).bytes(1 << 20);
    let mut file = fs::File::create(site.path("large")).unwrap();
    for number in 0..mebibytes {
        write!(file, "{number}").and_then(|()| file.write_all(&block)).unwrap();
    }
    let before = site.peak_data();

    site.sftp("put large /in/");
    site.ok("send http ACME RETAIL -fNinbox/large");
    site.sftp("get /out/large fetched");
    assert!(Command::new("cmp").arg(site.path("large")).arg(site.path("fetched")).status().unwrap().success());

    let growth = site.peak_data().saturating_sub(before);
    println!("{mebibytes} MiB each way took {growth} MiB more than the idle agent's {before}");
    assert!(growth < 40, "{growth} MiB");
}

#[test]
fn under_a_storage_key_no_byte_of_a_file_is_plain_in_state() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::in_home(home_with_keys(), "set --storage-key=the-storage-key-of-all-tests", "", "");
    let is_in_state = |text: &str| {
        Command::new("grep").args(["-rqaF", "-D", "skip", text]).arg(site.path("state")).status().unwrap().success()
    };
    let content = "a-confidential-price ".repeat(50_000);
    site.write("prices", &content);
    site.ok(&format!("addpartner DEPOT --as=ACME --sftp-user=depot --sftp-password={PASSWORD}"));

    site.sftp("put prices /in/waiting.tmp\nput prices /in/prices");
    site.offer("large", &content);
    site.offer("small", &content[..100]);
    site.sftp("get /out/large\nget /out/small");

    assert!(site.read("inbox/prices") == content && site.read("large") == content);
    assert_eq!(site.read("small"), content[..100]);
    assert!(is_in_state("RETAIL") && !is_in_state("a-confidential-price") && !is_in_state(PASSWORD));
}
