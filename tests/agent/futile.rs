//! Input that can be understood, but would do nothing or the wrong thing, is never answered `ok`.

use crate::support::*;

const PROFILE: &str = r#"<?xml version="1.0"?>
<partner-profile action="add"><name>NORDIC</name><our-name>ACME</our-name><url>http://127.0.0.1:9/</url></partner-profile>"#;

fn partners(agent: &Agent) -> Vec<String> {
    let pairs = agent.ok("listpairs");
    pairs.as_array().unwrap().iter().map(|pair| pair["to"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn batch_runs_a_profile_and_refuses_a_file_that_holds_something_else() {
    let agent = Agent::acme("*", "");
    agent.write("profile.xml", PROFILE);
    agent.write("wrong.xml", PROFILE.replace("\"add\"", "\"merge\""));
    agent.write("untagged.wo", "<xml>\nremovepair ACME RETAIL\n</xml>");
    agent.write("invoice.xml", "<?xml version=\"1.0\"?><invoice>1</invoice>");
    agent.write("remarks.wo", "<xml>\n# nothing yet\n#<command>removepair\n ACME RETAIL</command>\n</xml>");

    assert_has(agent.fails("batch wrong.xml"), "needs action=");
    assert_has(agent.fails("batch untagged.wo"), "between <command> and </command>");
    assert_has(agent.fails("batch invoice.xml"), "holds no command");
    assert_has(agent.ctl("batch remarks.wo").text, "holds no command");
    agent.ok("batch remarks.wo");

    agent.ok("batch profile.xml");
    assert_eq!(partners(&agent), ["NORDIC", "RETAIL", "ACME", "ACME"]);
    assert_eq!(agent.sql("SELECT count(*) FROM relationship"), "2");

    let configuration = agent.read("p2pagent.cfg");
    for (file, complaint) in [("profile.xml", "stored once"), ("untagged.wo", "holds no command")] {
        agent.write("p2pagent.cfg", format!("{configuration}batch {file}"));
        let checked = agent.run(&["check"]);
        assert_eq!(checked.code, 1, "{}", checked.text);
        assert_has(checked.text, complaint);
        assert_has(agent.fails("reload"), complaint);
    }
}

#[test]
fn no_table_is_used_after_dbconnect_has_failed() {
    let insert = "insertpair ACME NORDIC http://127.0.0.1:9/ * * * out";
    let at_start = Home::new().configured(&format!("set -ddoracle\ndbconnect\n{insert}")).start();
    let at_console = Home::new().configured("").start();
    at_console.ok("set -ddoracle");
    at_console.fails("dbconnect");

    for agent in [at_start, at_console] {
        agent.write("profile.xml", PROFILE);
        agent.ok("set -df");
        for line in [
            insert,
            "insertkey ACME NORDIC J retail.crt *",
            "insertserver dmz 1 T http://127.0.0.1:9/ 127.0.0.1:9",
            "deletepair ACME NORDIC http",
            "getpairs",
            "batch profile.xml",
            "addpair ACME NORDIC http://127.0.0.1:9/ * * * out",
        ] {
            assert_has(agent.fails(line), "dbconnect has failed");
        }
        assert_eq!(agent.sql("SELECT count(*) FROM relationship"), "0");

        agent.ok("set -ddsqlite");
        agent.ok("dbconnect");
        agent.ok(insert);
    }
}

#[test]
fn dbconnect_does_not_take_one_database_for_another_with_a_longer_name() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let agent = Home::new().configured(&database.connect()).start();

    agent.ok(&format!("set -dn{}", &database.name[..database.name.len() - 1]));
    assert_has(agent.fails("dbconnect"), "only a restart takes another");
}

#[test]
fn only_what_can_be_held_is() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "addpair SHOP ACME * * * inbox");

    assert_has(agent.fails("hold RETAIL ACME"), "Our sends to RETAIL are ACME -> RETAIL");
    assert_has(agent.fails("release RETAIL ACME"), "only receives");
    assert_has(agent.fails("hold SHOP ACME"), "only receives");
    assert_eq!(agent.ok("status")["held"], serde_json::json!([]));

    agent.ok("hold ACME RETAIL");
    let queued = agent.queue("");
    agent.ok("cancel --to=-");
    agent.fails("cancel --state=-");
    agent.wait_state(&queued, "queued");

    agent.ok("removepair ACME RETAIL");
    agent.ok("release ACME RETAIL");
}

#[test]
fn words_that_would_be_taken_for_something_else_are_refused() {
    let agent = Agent::acme("*", "");
    let before = agent.names("");

    for (line, complaint) in [
        ("addpair * ACME * * * inbox in", "both AS2 names"),
        ("insertpair ACME * http://127.0.0.1:9/ * * * out", "both AS2 names"),
        ("importkey * * E -fCacme.crt -fKacme.key", "our AS2 name"),
        ("addpair ACME SHOP https:/shop.example/as2 * * * out", "https:// before the host"),
        ("addpair ACME SHOP http//shop.example/as2 * * * out", "https:// before the host"),
        ("start http://edi:sesame@127.0.0.1:0/", "--basic-auth"),
        ("exportkey ACME RETAIL E acme.crt", "KEYFILE is missing"),
        (r"set -lpc:\isoft\log", "Windows drive"),
        ("set -epfile:///c:/isoft/error", "Windows drive"),
        (r"addpair SHOP ACME * * * D:\inbox in", "Windows drive"),
        (r"addroute SHOP ACME subject * \\files\edi", "Windows share"),
        (r"backup c:\backup", "Windows drive"),
        (r"set -np%TEMP%\notices", "not expanded"),
        ("set -rp~/receipts", "not expanded"),
        ("set -op=orders", "without ="),
        ("set -os=wo", "without ="),
        ("set -oswo,xml", "{wo,xml}"),
        ("set -osorders/*.wo", "a file's name"),
        ("addpair SHOP ACME * * * state/spool in", "the agent's own"),
        ("set -eporder.edi", "not a folder"),
        ("set -lporder.edi", "not a folder"),
    ] {
        assert_has(agent.fails(line), complaint);
    }
    assert_eq!(agent.names(""), before);
    assert_eq!(partners(&agent), ["RETAIL", "ACME"]);
}

#[test]
fn a_link_named_after_a_windows_drive_stands_for_it() {
    let agent = Agent::acme("*", "");
    agent.write("mounted/.keep", "");
    std::os::unix::fs::symlink(agent.path("mounted"), agent.path("c:")).unwrap();

    agent.ok(r"addpair RETAIL ACME * * * c:\isoft\inbox in");
    agent.post(&document(ORDER).as2());
    assert_eq!(agent.names("mounted/isoft/inbox").len(), 1);
}

#[test]
fn a_folder_on_a_drive_is_found_in_any_letter_case_and_check_names_one_that_no_link_covers() {
    let agent = Agent::acme("*", "");
    agent.write("mounted/in/.keep", "");
    agent.write("d:/.keep", "");
    std::os::unix::fs::symlink(agent.path("mounted"), agent.path("d:/edi")).unwrap();

    let mapped = r"addpair RETAIL ACME * * * d:\EDI\In\Retail in";
    agent.ok(mapped);
    agent.post(&document(ORDER).as2());
    assert_eq!(agent.names("mounted/in/Retail").len(), 1);
    assert!(!agent.path("d:/EDI").exists());

    agent.write("other.cfg", format!("{mapped}\naddpair SHOP ACME * * * d:/other/in in"));
    let said = agent.run(&["check", "other.cfg"]).text;
    assert_has(&said, "the inbox d:/other/in passes through no link");
    assert_eq!(said.matches("passes through no link").count(), 1);
}

#[test]
fn check_warns_of_pairs_and_routes_that_cannot_do_what_they_seem_to() {
    let more = "addpair ACME SHOP http://127.0.0.1:9/ * * out\naddpair ACME DEPOT * * * * out\naddroute ACME RETAIL edi-type 850 orders";
    let checked = Home::new().trading("ACME", "RETAIL", "http://127.0.0.1:9/", more).run(&["check"]);

    for warning in
        ["its INBOX is the folder out", "ACME -> DEPOT: it is `out` but has no TO-URL", "route ACME -> RETAIL"]
    {
        assert_has(&checked.text, warning);
    }
}

#[test]
fn a_pattern_may_have_a_comma_or_semicolon_that_is_part_of_the_name() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");

    for (pattern, name) in [("*.edi;*", "a.edi;1"), ("ORDERS,*", "ORDERS,7"), ("*.x12[;]1", "b.x12;1")] {
        agent.write(&format!("out/{name}"), ORDER);
        agent.ok(&format!("send http ACME RETAIL -fPout -fS{pattern}"));
        assert_eq!(agent.messages("")[0]["filename"], name);
    }
}
