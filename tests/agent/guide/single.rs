//! Chapters 2 to 4: one agent, its configuration, and its first sends.

use super::*;

#[test]
fn chapter_2_starts_reports_and_stops() {
    let lan = new_lan!();
    let chapter = Chapter::new(2);
    let host = lan.host("100.100.100.57");

    let program = chapter.example("c:").command();
    assert_eq!(program.rsplit('\\').next(), BINARY.rsplit('/').next());
    let configuration = "set -eperror -ef -lplog -lf -npnotice -nf -opworkorder -oswo -pppki -rpreceipt
        set -ca100.100.100.57
        start http://100.100.100.57:5080/";
    let mut agent = host.start_imported(configuration, &[]);
    chapter.example("Microsoft").assert_logged_by(&agent);

    let facts = [
        "100.100.100.57:3501",
        "data source",
        "smtp host",
        "smtp user",
        "trace level",
        "resend wait",
        "beacon wait",
        "notice",
        "workorder",
        "receipt",
        "pki",
    ];
    chapter.example_of("status", "ok Build").has_the_facts_of(&agent.ctl("status").text, &facts);

    assert_eq!(agent.ctl("shutdown").text.trim(), "ok");
    assert_eq!(agent.exit_code(), Some(0));
    chapter.example("Command Prompt").assert_logged_by(&agent);
    assert_has(agent.read(&format!("log/{}", agent.names("log")[0])), "      OUTM OK  Outbound service stopping\n");
    chapter.finish();
}

#[test]
fn chapter_3_trades_by_its_configuration_and_takes_a_work_order() {
    let lan = new_lan!();
    let chapter = Chapter::new(3);
    let here = lan.host("24.141.17.210");
    let there = lan.host("24.141.17.13");

    let partner = there.start(Home::new().configured(
        "addpair QA_b QA_a http://24.141.17.210:40080 * * * out
         addpair QA_a QA_b * * * inbox in --require=sign,encrypt
         addpair CompanyA CompanyB * * * orders in
         importkey QA_b QA_a E -fCretail.crt -fKretail.key
         importkey QA_b QA_a J -fCacme.crt
         start http://24.141.17.13:40081",
    ));
    let watching = chapter.example("<command>set");
    let configuration = chapter.listing("3-1").fill("</xml>", &format!("{}</xml>", watching.text()));
    let old = home_with(configuration.text());
    give_key(&old, "acme.crt", "pki/devel.cer");
    give_key(&old, "acme.key", "pki/test.prv");
    give_key(&old, "retail.crt", "pki/test.cer");
    let agent = here.start(here.import(&old, &[]));
    assert_has_started_well(&agent);

    agent.write("Test.txt", ORDER);
    assert_eq!(agent.ok("send http QA_a QA_b -fNTest.txt -sC -e -r1 --wait")["state"], "delivered");
    assert_eq!(partner.ok("send http QA_b QA_a -fNorder.edi -sC -e -r1 --wait")["state"], "delivered");
    assert_eq!([agent.inbox(), partner.inbox()], [[ORDER], [ORDER]]);
    assert_eq!(agent.ok("listinbound").as_array().unwrap().len(), 2);
    wait_until("both notices", || agent.names("notice").len() == 2);

    agent.ok("addpair CompanyA CompanyB http://24.141.17.13:40081 * * * out");
    agent.write("workorder/SendFile.wo", chapter.listing("3-2").text());
    wait_until("the order's file", || contents(&partner, "orders") == [ORDER]);
    wait_until("the order to go", || agent.names("workorder").is_empty());
    chapter.finish();
}

/// Runs the chapter's next `batch` example, on a file with this command. The file's name is in another letter case.
#[track_caller]
fn run_batch(chapter: &Chapter, agent: &Agent, file: &str, command: &str) {
    agent.write(&file.to_uppercase(), format!("<xml>\n<command>{command}</command>\n</xml>\n"));
    agent.ok(&chapter.example(&format!("batch {file}")).command());
}

fn make_both_keys(chapter: &Chapter, agent: &Agent) {
    let for_test = chapter.example("addkeys Name ISOFT");
    let for_retailer = chapter.example("addkeys Name 089").corrected(" 0 ", " O ");

    for (making, name) in [(for_test, "Name-iSoft"), (for_retailer, "Name-Walmart")] {
        run_batch(chapter, agent, "addkeys.wo", &making.command());
        run_batch(chapter, agent, "exportkeys.wo", &chapter.example("exportkeys").fill("CertName", name).command());
        move_key(agent, name);
    }
}

#[test]
fn chapter_4_makes_keys_and_passes_the_five_tests() {
    let lan = new_lan!();
    let chapter = Chapter::new(4);
    let here = lan.host("63.140.159.2");
    let there = lan.host("63.140.159.17");

    let configuration = chapter.listing("4-1").corrected("{/command>", "</command>").fill("??", "");
    let configuration = configuration.fill("MyName", "Name").fill("127.0.0.1", &here.address);
    let mut agent = here.start_imported(configuration.text(), &[]);
    let pairs = agent.ctl("listpairs").text;
    assert_has(&pairs, "http://161.165.202.30:5080/");
    chapter.example("listpairs").has_the_facts_of(&pairs, &["from", "to", "url"]);
    let listeners = chapter.example_of("listinbound", "ok 127").fill("127.0.0.1:6080", &here.at(5080));
    listeners.has_the_facts_of(&agent.ctl("listinbound").text, &[&here.at(5080), "1 inbound controller(s)"]);

    make_both_keys(&chapter, &agent);
    give_key(&agent, "retail.crt", "pki/ISOFTAS2TEST.cer");
    give_key(&agent, "stranger.crt", "pki/Wal-Mart.cer");
    here.restart(&mut agent);
    agent.ok(&chapter.example("set -m3").command());

    let partner = Home::new().configured(
        "addpair ISOFTAS2TEST Name http://63.140.159.2:5080/ * * * out
         addpair Name ISOFTAS2TEST * * * inbox in
         importkey ISOFTAS2TEST Name E -fCretail.crt -fKretail.key
         importkey ISOFTAS2TEST Name J -fCname.cer
         start http://63.140.159.17:6080/",
    );
    copy(&agent, "pki/Name-iSoft.cer", &partner, "pki/name.cer");
    let partner = there.start(partner);
    assert_eq!(partner.ok("send http ISOFTAS2TEST Name -fNorder.edi -oZ -sC -e -r1 --wait")["state"], "delivered");
    assert_eq!(agent.inbox(), [ORDER]);

    agent.write("Test.txt", ORDER);
    let sealed = "encrypted (3des), signed (sha1)";
    let outcomes = [
        ("sent", "plain"),
        ("delivered", "plain"),
        ("delivered", "signed (sha1)"),
        ("delivered", sealed),
        ("delivered", &format!("{sealed}, compressed")),
    ];
    for ((state, layers), test) in outcomes.into_iter().zip(1..) {
        let before = agent.log().len();
        run_batch(&chapter, &agent, &format!("Test{test}.wo"), &chapter.example("send").with_digits().command());
        chapter.listing(&format!("4-{}", test + 1)).assert_logged_after(&agent, before);

        assert_eq!(agent.messages("")[0]["state"], state);
        assert_eq!(partner.messages("")[0]["layers"], layers);
        assert_eq!(partner.inbox(), vec![ORDER; test]);
    }

    let outbox = chapter.example_of("isoft.wo", "<xml>").fill("http Test", "http Name").corrected("-tE2003", "-tE2093");
    agent.write("iSoft.wo", outbox.text());
    agent.ok(&chapter.example("batch isoft.wo").command());
    agent.write("outbox/isoft/test.out", ORDER);
    wait_until("the mark of a sent file", || agent.names("outbox/isoft") == ["test.out.sent"]);
    assert_eq!(partner.read("inbox/test.out").as_bytes(), ORDER);
    chapter.finish();
}
