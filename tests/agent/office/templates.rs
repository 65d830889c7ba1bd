//! Templates, and the outboxes that exclude, keep and route their files.

use crate::support::*;
use std::path::Path;

const INVOICE: &str = "ISA*00*          *00*          *ZZ*RETAILEDI      *ZZ*ACMEEDI        *270101*1200*U*00401*000000007*0*P*>~\
    GS*IN*RETAIL*ACME*20270101*1200*7*X*004010~ST*810*0001~BIG*20270101*INV9~SE*3*0001~GE*1*7~IEA*1*000000007~";

fn this_year() -> String {
    jiff::ZonedDateTime::now().strftime("%Y").to_string()
}

fn sha256(bytes: &[u8]) -> String {
    openssl::sha::sha256(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn named(name: &str, content: impl AsRef<[u8]>) -> Message {
    document(content).with("Content-Disposition", &format!("attachment; filename=\"{name}\"")).as2()
}

/// The paths of the visible files below a folder, from there.
pub fn tree(folder: &Path) -> Vec<String> {
    let mut paths = Vec::new();
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if entry.path().is_dir() {
            paths.extend(tree(&entry.path()).iter().map(|path| format!("{name}/{path}")));
        } else if !name.starts_with('.') {
            paths.push(name);
        }
    }
    paths.sort();
    paths
}

/// Puts a whole file into a folder at once.
fn hand_over(agent: &Agent, path: &str, content: impl AsRef<[u8]>) {
    agent.write("handed-over", content);
    std::fs::rename(agent.path("handed-over"), agent.path(path)).unwrap();
}

fn target(request: &Message) -> &str {
    request.head.split(' ').nth(1).unwrap()
}

#[test]
fn an_inbox_and_its_names_are_filled_for_each_message() {
    let agent = Agent::acme(
        "*",
        r"addpair RETAIL ACME * * * in/{from}/{date:%Y}/{edi.type}/{store} in --name-pattern=^s(?<store>\d+)- --filename={edi.number}-{hash.sha256:12}.{ext}
          addroute * * subject urgent urgent/{to}/{header.X-Plant}",
    );
    let large = format!("{INVOICE}{}", " ".repeat(2 << 20));
    let first = named("s12-a.edi", INVOICE);
    for message in [&first, &first, &named("s13-b.x12", &large), &named("other.txt", "words")] {
        assert_eq!(agent.post(message).disposition(), "processed");
    }
    let urgent = named("s14-c.edi", INVOICE).with("Subject", "urgent").with("X-Plant", "Leeds");
    assert_eq!(agent.post(&urgent).disposition(), "processed");

    let year = this_year();
    let hash = |content: &str| sha256(content.as_bytes())[..12].to_owned();
    let invoice = format!("RETAIL/{year}/810/12/INV9-{}.edi", hash(INVOICE));
    let expected = [
        invoice.clone(),
        format!("RETAIL/{year}/810/13/INV9-{}.x12", hash(&large)),
        format!("RETAIL/{year}/_/_/{}.txt", hash("words")),
    ];
    assert_eq!(tree(&agent.path("in")), expected);
    assert_eq!(tree(&agent.path("urgent")), [format!("ACME/Leeds/INV9-{}.edi", hash(INVOICE))]);

    std::fs::remove_dir_all(agent.path(&format!("in/RETAIL/{year}"))).unwrap();
    agent.ok(&format!("redeliver {}", agent.messages("").last().unwrap()["id"]));
    assert_eq!(tree(&agent.path("in")), [invoice]);
    agent.ok("audit");
}

#[test]
fn a_partners_values_stay_text_in_a_path() {
    let agent = Agent::acme("*", "addpair RETAIL ACME * * * in/{subject}/{header.X-Plant} in --filename={subject}");
    let hostile = [
        ("../../workorder", "_.._workorder"),
        ("/etc", "_etc"),
        ("..", "_"),
        (r"a\..\b", "a_.._b"),
        (".p2pagent-1", "p2pagent-1"),
        ("{to}", "{to}"),
        ("=?utf-8?B?YQpiAGM=?=", "a_b_c"),
    ];
    for (value, folder) in hostile {
        let message = named("po.edi", value).with("Subject", value).with("X-Plant", value);
        assert_eq!(agent.post(&message).disposition(), "processed", "{value}");

        let name = if folder == "_" { "po.edi" } else { folder };
        assert_eq!(agent.read(&format!("in/{folder}/{folder}/{name}")), value, "{:?}", tree(&agent.path("in")));
    }
    assert_eq!(tree(&agent.path("in")).len(), hostile.len());
}

#[test]
fn a_partner_cannot_choose_one_of_the_agents_own_folders() {
    let agent =
        Agent::acme("*", "set -opworkorder -lplog -npnotice -rpreceipts\naddpair RETAIL ACME * * * {subject} in");
    for folder in ["workorder", "pki", "state", "log", "notice", "receipts", "error"] {
        let answer = agent.post(&named("taken.wo", "shutdown").with("Subject", folder));
        assert_eq!(answer.status(), 503, "{folder}");
        assert!(!agent.path(folder).join("taken.wo").exists());
    }
}

#[test]
fn each_attempt_has_the_same_url_subject_and_headers() {
    let partner = Partner::new(|_, count| Message::default().response(if count == 0 { 503 } else { 200 }));
    let pair = format!(
        r#"addpair ACME RETAIL {}/{{store}}/{{date:%Y}}/{{filename}}?type={{edi.type}}&id={{uuid}} * * * out "--name-pattern=^(?<store>\d+)_(?<filename>.+)" "--subject={{edi.number}} for {{to}}" "--header=X-Sum: {{hash.sha256}}" "--header=X-Ticket: {{random:6}}""#,
        partner.url
    );
    let agent = Agent::acme("*", &pair);
    agent.write("12_inv.edi", INVOICE);
    agent.ok("send http ACME RETAIL -fN12_inv.edi --wait");

    let request = partner.request(0);
    let id = target(&request).strip_prefix(&format!("/as2/12/{}/inv.edi?type=810&id=", this_year()));
    assert_eq!(id.map(str::len), Some(36), "{}", request.head);
    assert_eq!(request.header("Subject"), "INV9 for RETAIL");
    assert_eq!(request.header("X-Sum"), sha256(INVOICE.as_bytes()));
    assert_eq!(request.header("X-Ticket").len(), 6);
    assert_eq!(request.header("Content-Disposition"), "attachment; filename=inv.edi");
    assert_eq!(partner.request(1), request);

    agent.ok("resubmit 1");
    assert_has(target(&partner.request(2)), &format!("/as2/12/{}/inv.edi?type=810", this_year()));
    assert_has(agent.fails("send http ACME RETAIL -fNorder.edi"), "order.edi does not match");
    assert_has(agent.ctl("listpairs").text, "/as2/{store}/{date:%Y}/{filename}");
}

#[test]
fn a_name_stays_text_in_a_url_and_a_header() {
    let partner = Partner::answering(200);
    let pair = format!(
        r#"addpair ACME RETAIL {}/{{1}}/in?name={{filename}}&a=1 * * * out --name-pattern=(?s)^x(.*)\.edi "--header=X-Name: {{filename}}" --subject={{1}}"#,
        partner.url
    );
    let agent = Agent::acme("*", &pair);
    for name in ["x...edi", "xa\r\nX-Evil: 1.edi", "x?b=2&a=#%2f {to}.edi"] {
        agent.write(&format!("out/{name}"), name);
    }
    agent.ok("send http ACME RETAIL -fPout --wait --parallel=1");

    let seen = partner.seen();
    let [dots, marks, lines] = [0, 1, 2].map(|index| &seen[index].request);
    assert_eq!(target(dots), "/as2/__/in?name=x...edi&a=1");
    let encoded = "/as2/%3Fb=2%26a=%23%252f%20%7Bto%7D/in?name=x%3Fb%3D2%26a%3D%23%252f%20%7Bto%7D.edi&a=1";
    assert_eq!(target(marks), encoded);
    assert_eq!(marks.header("Subject"), "?b=2&a=#%2f {to}");
    assert_eq!(lines.header("X-Name"), "xa  X-Evil: 1.edi");
    assert_eq!(lines.header("X-Evil"), "");
}

#[test]
fn braces_that_hold_no_field_work_as_they_are_written() {
    let partner = Partner::answering(200);
    let more = format!(
        r#"addpair ACME RETAIL {}/{{tenant}}?f={{a:1}} * * * out --subject={{urgent}} "--header=X-Meta: {{""id"":{{""a"":1}}}}"
           addpair RETAIL ACME * * * in/{{6B29FC40-CA47}} in --filename={{Message-ID}}"#,
        partner.url
    );
    let agent = Agent::acme("*", &more);
    agent.send("");

    let request = partner.last();
    assert_eq!(target(&request), "/as2/%7Btenant%7D?f={a:1}");
    assert_eq!(request.header("Subject"), "{urgent}");
    assert_eq!(request.header("X-Meta"), r#"{"id":{"a":1}}"#);

    agent.post(&document(ORDER).as2().with("Message-ID", "<1@retail>"));
    assert_eq!(tree(&agent.path("in")), ["{6B29FC40-CA47}/1@retail"]);
}

#[test]
fn check_shows_each_mistake_in_a_template() {
    let errors = [
        ("addpair A B * * * in/{date:%!} in", "expected a date's format"),
        ("addpair A B * * * in/{date:yyyy-MM-dd} in", "is written as %Y-%m-%d"),
        ("addpair A B * * * in in --filename={form}", "did you mean {from}?"),
        ("set --filename={store}", "unknown field {store}"),
        ("addpair A B http://b.test/{hash.crc} * * * out", "expected hash.md5"),
        ("addroute * * subject a in/{edi.kind}", "expected edi.type"),
        ("set --subject={header.X}", "only a message that we receive"),
        ("set \"--mime-header=X-Sum: {hash.md5}\"", "before the document is read"),
        ("addpair A B * * * * --name-pattern=(a", "unclosed group"),
        ("addpair A B * * * * --name-pattern=(?<date>a)", "cannot be called date"),
        ("send http ACME RETAIL -fPout --exclude=regex:(?!a)", "look-around"),
        ("send http ACME RETAIL -fPout --sent=out", "another folder than the outbox"),
        ("send http ACME RETAIL -fPout --sent=sent -fE.sent", "either marked"),
        ("send http ACME RETAIL -fNorder.edi --sent=sent", "go with an outbox"),
        ("send http ACME * -fPout", "a group called to"),
        ("send http ACME * -fPout --name-pattern=(?<to>.+) --user=a --password=b", "would go to every partner"),
    ];
    let lines: Vec<_> = errors.iter().map(|(line, _)| *line).collect();
    let more = format!("{}\naddpair A C http://c.test/ * * * out --subject={{filenam}}", lines.join("\n"));
    let checked = Home::new().trading("ACME", "RETAIL", "http://retail.test/", &more).run(&["check"]);

    for (_, complaint) in errors {
        assert_has(&checked.text, complaint);
    }
    assert_has(&checked.text, &format!("{} error(s)", errors.len()));
    assert_has(&checked.text, "--subject keeps a word in braces as it is written");
}

#[test]
fn check_warns_of_unknown_words_in_the_places_of_sent_and_failed_files() {
    let send = "send http ACME RETAIL -fPout -tC5s --name-pattern=(?<store>.+) \
        --sent=sent/{Date} --sent-name={nam} --failed=failed/{store}";
    let said = Home::new().trading("ACME", "RETAIL", "http://retail.test/", send).run(&["check"]).text;

    assert_has(&said, "--sent keeps a word in braces as it is written: unknown field {Date}");
    assert_has(&said, "--sent-name keeps a word in braces as it is written: unknown field {nam}");
    assert!(!said.contains("--failed keeps"), "{said}");
}

#[test]
fn mime_headers_lie_just_inside_the_outermost_layer() {
    let (acme, retail) = Agent::both("");
    let header = "\"--mime-header=X-Plant: {name}\"";
    for layers in ["", "-e", "-sC", "-oZ", "-sC -e", "-sC -oZ", "-oZ -e", "-sC -oZ -e", "-sC -oZ --compress=after-sign"]
    {
        assert_eq!(acme.send(&format!("{layers} -r1 {header}"))["state"], "delivered", "{layers}");
    }
    assert!(retail.inbox().iter().all(|document| document == ORDER));

    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let sent = |options: &str| {
        agent.send(&format!("{options} {header}"));
        partner.last()
    };
    assert_eq!(sent("").header("X-Plant"), "order");
    assert_eq!(sent("-sC -oZ").verified("acme").header("X-Plant"), "order");

    let request = sent("-sC -e --name-style=none");
    let signed = request.decrypted("retail");
    let payload = signed.verified("acme");
    assert_eq!([&request, &signed, &payload].map(|entity| entity.header("X-Plant")), ["", "order", ""]);
    assert_eq!(payload.header("Content-Disposition"), "");
}

#[test]
fn an_outbox_leaves_excluded_files_and_keeps_sent_and_failed_ones() {
    let partner =
        Partner::new(|request, _| Message::default().response(if request.body == b"bad" { 400 } else { 200 }));
    let other_file_system = tempfile::tempdir_in("/dev/shm").unwrap();
    let more = format!(
        r"send http ACME RETAIL -fPout -tC1s --exclude=bak --exclude=regex:draft-\d+\.edi --sent=sent/{{to}}/{{date:%Y}} --sent-name={{name}}-{{hash.md5:6}}.{{ext}} --failed=failed/{{to}}
          send http ACME RETAIL -fPfar -tC1s --sent={}",
        other_file_system.path().display()
    );
    let agent = Agent::acme(&partner.url, &more);
    for name in ["a.BAK", "draft-1.edi", "DRAFT-1.edi"] {
        hand_over(&agent, &format!("out/{name}"), "good");
    }
    hand_over(&agent, "out/b.edi", "bad");
    hand_over(&agent, "far/c.edi", "far away");

    let left = ["a.BAK", "draft-1.edi"];
    let kept = [format!("RETAIL/{}/DRAFT-1-755f85.edi", this_year())];
    wait_until("the files to leave", || agent.names("out") == left && tree(&agent.path("sent")) == kept);
    wait_until("the failure", || tree(&agent.path("failed")) == ["RETAIL/b.edi", "RETAIL/b.edi.reason.txt"]);
    wait_until("the copy", || tree(other_file_system.path()) == ["c.edi"]);
    assert_eq!(std::fs::read(other_file_system.path().join("c.edi")).unwrap(), b"far away");
    assert_eq!(std::fs::read_dir(agent.path("far")).unwrap().count(), 0);
    assert_eq!(partner.seen().len(), 3);
}

#[test]
fn a_file_that_is_replaced_during_its_send_is_kept_as_it_was_sent() {
    let gate = Gate::default();
    let partner = gate.partner();
    let agent = Agent::acme(&partner.url, "send http ACME RETAIL -fPout -tC1s --sent=sent");
    hand_over(&agent, "out/stock.csv", "first");
    partner.request(0);
    hand_over(&agent, "out/stock.csv", "second");
    partner.request(1);
    gate.open();

    wait_until("both to be kept", || agent.names("sent").len() == 2 && agent.names("out").is_empty());
    let mut kept: Vec<_> = agent.names("sent").iter().map(|name| agent.read(&format!("sent/{name}"))).collect();
    kept.sort();
    assert_eq!(kept, ["first", "second"]);
}

#[test]
fn a_file_that_goes_through_at_a_later_try_is_kept_once() {
    let partner = Partner::new(|_, count| Message::default().response(if count < 3 { 400 } else { 200 }));
    let agent = Agent::acme(&partner.url, "send http ACME RETAIL -fPout -tC1s --sent=sent");
    for name in ["a.edi", "b.edi", "c.edi"] {
        hand_over(&agent, &format!("out/{name}"), name);
        wait_until("the failure", || {
            agent.sql("SELECT count(*) FROM claim") == "0" && agent.path("recycle").join(name).exists()
        });
    }

    agent.ok("resend 1");
    agent.ok("resubmit 2");
    std::fs::rename(agent.path("recycle/c.edi"), agent.path("out/c.edi")).unwrap();
    wait_until("all to be kept", || agent.names("sent").len() >= 3 && agent.names("out").is_empty());
    wait_until("the failed copies to go", || {
        !agent.path("recycle/a.edi").exists() && !agent.path("recycle/b.edi").exists()
    });
    assert_eq!(agent.names("sent"), ["a.edi", "b.edi", "c.edi"]);
    assert_eq!(agent.read("sent/b.edi"), "b.edi");
}

#[test]
fn receipts_are_kept_by_pair_and_date_but_strangers_make_no_folders() {
    let partner = Partner::with_receipt(|receipt| receipt);
    let agent = Agent::acme(&partner.url, "set -rpmdn/{from}-{to}/{date:%Y}");
    agent.send("-r");
    agent.post(&document(ORDER).as2());
    agent.post(&document(ORDER).signed("stranger", "").as2());
    agent.post(&document(ORDER).as2().with("AS2-From", "NOBODY"));

    let folders = || {
        let mut folders: Vec<_> =
            tree(&agent.path("mdn")).iter().map(|path| path.rsplit_once('/').unwrap().0.to_owned()).collect();
        folders.dedup();
        folders
    };
    wait_until("the receipts", || folders().len() >= 3);
    let year = this_year();
    assert_eq!(folders(), [format!("ACME-RETAIL/{year}"), format!("RETAIL-ACME/{year}"), "rejected".to_owned()]);
}

#[test]
fn each_file_of_a_common_outbox_goes_to_the_pair_that_it_names() {
    let retail = Partner::answering(200);
    let harbor = Partner::answering(200);
    let more = format!(
        "set --alert=alerts
         addpair ACME HARBOR {} * * * out --subject={{to}}
         addpair ACME NOKEY {0} * * * out -e
         send http * * -fPany -tC100ms --sent=sent/{{to}} --name-pattern=^(?<from>[^-]+)-(?<to>[^-]+)-(?<filename>.+)",
        harbor.url
    );
    let mut agent = Agent::acme(&retail.url, &more);
    agent.kill();
    let names = [
        "ACME-NOKEY-0.edi",
        "ACME-RETAIL-po-1.edi",
        "ACME-HARBOR-2.edi",
        "ACME-NOBODY-3.edi",
        "RETAIL-ACME-4.edi",
        "5.edi",
    ];
    for name in names {
        agent.write(&format!("any/{name}"), name);
    }
    agent.start();

    wait_until("the sends", || tree(&agent.path("sent")) == ["HARBOR/2.edi", "RETAIL/po-1.edi"]);
    assert_eq!(retail.last().header("Content-Disposition"), "attachment; filename=po-1.edi");
    assert_eq!(retail.bodies(), ["ACME-RETAIL-po-1.edi"]);
    assert_eq!(harbor.last().header("Subject"), "HARBOR");

    for (name, reason) in
        [(names[3], "unknown pair ACME -> NOBODY"), (names[4], "`in` pair"), (names[5], "does not match")]
    {
        agent.wait_log(&format!("it is now recycle/{name}"));
        assert_eq!(agent.read(&format!("recycle/{name}")), name);
        assert_has(agent.read(&format!("recycle/{name}.reason.txt")), reason);
    }
    wait_until("an alert", || !agent.names("alerts").is_empty());
    assert_eq!(agent.names("any"), [names[0]]);
    assert_eq!(agent.log().matches("it waits in the outbox").count(), 1);

    agent.ok("importkey ACME NOKEY J -fCretail.crt");
    wait_until("the file that waited", || agent.names("sent/NOKEY") == ["0.edi"]);

    agent.write("once/nobody.edi", "x");
    let refusal = agent.fails("send http ACME * -fPonce --name-pattern=^(?<to>[^.]+)");
    assert_has(refusal, "0 file(s) are queued, but 1 are not");
}

#[test]
fn each_file_that_waits_in_a_common_outbox_is_reported_though_its_name_was_met_before() {
    let partner = Partner::answering(200);
    let pair = |options: &str| format!("addpair ACME DEPOT {} * * * out {options}", partner.url);
    let send = "send http ACME * -fPoutbox -tC200ms --name-pattern=^(?<to>[^-]+)-(?<filename>.+)";
    let agent = Agent::acme("*", &format!("{}\n{send}", pair("")));

    for round in 1..=2 {
        agent.ok(&pair("-e"));
        hand_over(&agent, "outbox/DEPOT-po.edi", format!("order {round}"));
        wait_until("the report", || agent.log().matches("it waits in the outbox").count() == round);

        agent.ok(&pair(""));
        agent.wait_count("sent", round);
        wait_until("the file to go", || agent.names("outbox").is_empty());
    }
}

#[test]
fn a_secret_is_hidden_in_each_kind_of_header() {
    let partner = Partner::answering(200);
    let pair = format!(r#"addpair ACME RETAIL {} * * * out "--mime-header=X-Token: a{{sesame}}""#, partner.url);
    let agent = Agent::acme("*", &format!("set -m6 -npnotice\n{pair}"));
    agent.send(r#""--message-header=X-Api-Key: sesame""#);
    assert_eq!(partner.last().header("X-Token"), "a{sesame}");
    assert_eq!(partner.last().header("X-Api-Key"), "sesame");

    wait_until("the notice", || !agent.names("notice").is_empty());
    let notice = agent.read(&format!("notice/{}", agent.names("notice")[0]));
    for shown in [agent.log(), notice, agent.ok("listpairs").to_string(), agent.run(&["check"]).text] {
        assert!(!shown.contains("sesame"), "{shown}");
    }
}
