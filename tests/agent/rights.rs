//! What each face may do, through the faces themselves; and that reading a file changes nothing.

use crate::support::*;
use std::path::{Path, PathBuf};

const WATCH: &str = "set -opworkorder";
const PROFILE: &str = "<partner-profile action=\"add\"><name>HARBOR</name><our-name>ACME</our-name>\
    <url>http://127.0.0.1:9/</url></partner-profile>";

/// Drops a work order, and gives the reason if it fails.
fn order(agent: &Agent, content: &str) -> Result<(), String> {
    let name = format!("{}.wo", unique());
    agent.write(&format!("workorder/{name}"), content);
    wait_for(content, || {
        let reason = agent.read(&format!("error/{name}.reason.txt"));
        let is_done = agent.log().contains(&format!("workorder/{name} is done"));
        if reason.is_empty() { is_done.then_some(Ok(())) } else { Some(Err(reason)) }
    })
}

#[track_caller]
fn assert_refused(agent: &Agent, content: &str, reason: &str) {
    assert_has(order(agent, content).expect_err(content), reason);
}

#[test]
fn order_rights_confine_work_orders_step_by_step() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, &format!("{WATCH} --order-rights=send"));
    let of_partners = ["addpair ACME DEPOT http://127.0.0.1:9/ * * *", "importkey ACME DEPOT J -fCretail.crt", PROFILE];
    let of_all = [
        "set --charset=ibm037",
        "set -m4",
        "importkey ACME DEPOT E -fCacme.crt -fKacme.key",
        "start http://127.0.0.1:0/",
    ];
    agent.write("nested.txt", "set -m4");

    assert_eq!(order(&agent, "send http ACME RETAIL -fNorder.edi"), Ok(()));
    for content in of_partners.iter().chain(&of_all).chain(&["batch nested.txt"]) {
        assert_refused(&agent, content, "--order-rights=send");
    }
    agent.sql("INSERT INTO workorder (command) VALUES ('shutdown')");
    agent.ok("set --workorder-interval=100ms");
    wait_until("the row to fail", || agent.sql("SELECT result FROM workorder").contains("--order-rights=send"));
    assert_eq!(agent.ok("listpairs").as_array().unwrap().len(), 2);

    agent.ok("set --order-rights=partners");
    for content in of_partners {
        assert_eq!(order(&agent, content), Ok(()));
    }
    for content in of_all {
        assert_refused(&agent, content, "--order-rights=partners");
    }

    agent.ok("set --order-rights-");
    for content in of_all {
        assert_eq!(order(&agent, content), Ok(()));
    }
    assert_refused(&agent, "set --order-rights=all", "may not use --order-rights");
}

#[test]
fn init_confines_work_orders_to_partners_and_check_says_so() {
    let home = Home::new();
    assert_eq!(home.run(&["init", "site", "--name=ACME"]).code, 0);
    home.write("site/louder.wo", "<command>shutdown</command>");

    let output = home.run(&["check", "-f", "site/p2pagent.cfg", "site/louder.wo"]);
    assert_has(output.text, "--order-rights=partners");
}

#[test]
fn no_secret_is_read_for_a_work_order() {
    let agent = Agent::acme("http://127.0.0.1:9/", WATCH);
    agent.write("nested.txt", "send http ACME RETAIL -fNorder.edi --user=a --password=file:missing");

    // A reference that had been followed would have failed for what it names.
    for content in [
        "send http ACME RETAIL -fNorder.edi --user=a --password=file:missing",
        "addpair ACME DEPOT * * * * --basic-auth=file:order.edi",
        "addpartner DEPOT --basic-auth=a:env:NOT_SET_ANYWHERE",
        "importkey ACME DEPOT J -fCretail.crt --password=file:missing",
        "insertkey ACME DEPOT J retail.crt * --password=file:missing",
        "batch nested.txt",
        &PROFILE.replace("</url>", "</url><send-options>--user=a --password=file:missing</send-options>"),
    ] {
        assert_refused(&agent, content, "may not read secrets");
    }
    assert_has(agent.fails("set --password=file:missing"), "--password=***: cannot open");
}

#[test]
fn a_send_root_confines_the_files_of_work_orders() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, &format!("{WATCH} --send-root=ready,also"));
    for file in ["ready/a.edi", "also/b.edi", "ready/out/c.edi", "ready-not/d.edi"] {
        agent.write(file, file);
    }
    std::os::unix::fs::symlink(agent.path("order.edi"), agent.path("ready/link.edi")).unwrap();
    agent.ok(&format!("addpair ACME DEPOT {} * * * -fNorder.edi", partner.url));

    let outside = ["-fNorder.edi", "-fNready/../order.edi", "-fNready/link.edi", "-fNready-not/d.edi", "-fPready-not"];
    for source in outside.into_iter().chain(["-fNready/a.edi -fNorder.edi", "-fNmissing.edi"]) {
        assert_refused(&agent, &format!("send http ACME RETAIL {source}"), "outside set --send-root=");
    }
    assert_refused(&agent, "send http ACME DEPOT", "outside set --send-root=");
    assert_refused(&agent, "set --send-root=.", "may not use --send-root");
    assert!(agent.messages("").is_empty());

    for source in ["-fNready/a.edi", "-fNalso/b.edi", "-fPready/out"] {
        assert_eq!(order(&agent, &format!("send http ACME RETAIL {source}")), Ok(()));
    }
    agent.queue("");
    agent.wait_count("sent", 4);
}

#[test]
fn a_work_orders_pair_takes_in_nothing_that_set_refuses() {
    let limits = "--allow-from=10.0.0.0/8 --basic-auth=edi:sesame --max-size=1MiB --max-partial=1MiB --expired=reject";
    let agent = Agent::acme("http://127.0.0.1:9/", &format!("{WATCH} {limits} --as2-version=1.3"));
    let wider = [
        "--allow-from=0.0.0.0/0",
        "--allow-from=10.1.0.0/16,::/0",
        "--allow-from=10.1.0.0/16 --allow-from=192.0.2.1",
        "--allow-from-",
        "--basic-auth=edi:other",
        "--max-size=2MiB",
        "--max-partial=2MiB",
        "--expired=warn",
        "--expired-",
        "--as2-version=1.2",
        "--as2-version-",
    ];
    for option in wider {
        assert_refused(&agent, &format!("addpair DEPOT ACME * * * inbox in {option}"), "what set refuses");
    }
    assert_refused(&agent, "insertpair DEPOT ACME * * * inbox in --allow-from=0.0.0.0/0", "what set refuses");
    let options = "<receive-options>--allow-from=0.0.0.0/0</receive-options></partner-profile>";
    assert_refused(&agent, &PROFILE.replace("</partner-profile>", options), "what set refuses");
    assert_eq!(agent.ok("listpairs").as_array().unwrap().len(), 2);

    let narrower = "--allow-from=10.1.0.0/16 --basic-auth=edi:sesame --max-size=1KiB --require=sign --as2-version=1.3";
    assert_eq!(order(&agent, &format!("addpair DEPOT ACME * * * inbox in {narrower}")), Ok(()));
}

#[test]
fn a_work_order_gives_no_sftp_login_where_set_demands_more_than_a_plain_file_has() {
    let login = "--sftp-user=depot --sftp-password=sesame";
    let commands = [
        format!("addpartner DEPOT --as=ACME {login}"),
        format!("addpair DEPOT ACME * * * inbox in {login}"),
        // A login belongs to the partner, whichever of its pairs has it.
        format!("addpair ACME DEPOT * * * * out {login}"),
    ];
    let agent = Agent::acme("http://127.0.0.1:9/", WATCH);

    for demand in ["--require=sign", "--require=encrypt", "--require=none --basic-auth=edi:sesame"] {
        agent.ok(&format!("set {demand}"));
        for command in &commands {
            assert_refused(&agent, command, "what set refuses (--sftp-user");
        }
    }

    agent.ok("set --basic-auth-");
    assert_eq!(order(&agent, &commands[0]), Ok(()));
}

#[test]
fn a_work_order_stops_neither_the_web_console_nor_the_control_port_by_any_scheme() {
    let web = free_address();
    let control = free_address();
    let agent = Agent::acme("http://127.0.0.1:9/", &format!("{WATCH}\nstart web://{web}/\nstart p2p://{control}"));

    for scheme in ["web", "webs", "http", "rhttp", "p2p"] {
        assert_refused(&agent, &format!("stop {scheme}://{web}"), "a dropped work order may not");
        assert_refused(&agent, &format!("stop {scheme}://{control}"), "a dropped work order may not");
    }
    let services = &agent.ok("status")["services"];
    assert_eq!([&services["web"], &services["control"]], ["on", "on"]);

    assert_eq!(order(&agent, &format!("stop {}", agent.url())), Ok(()));
    agent.ok(&format!("stop http://{web}/"));
}

/// Every file and folder under one, each file with its content.
fn tree(folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        found.push((path.clone(), std::fs::read(&path).unwrap_or_default()));
        if path.is_dir() {
            found.extend(tree(&path));
        }
    }
    found.sort();
    found
}

/// Commands that would each leave a trace if they ran.
fn busy_commands() -> String {
    format!(
        "set -m1 -lpelsewhere -opother -df
         addpair ACME DEPOT http://127.0.0.1:9/ * * new-inbox
         insertpair ACME STORED http://127.0.0.1:9/ * * *
         addkey ACME DEPOT E 2048 self CN=depot
         exportkey ACME DEPOT E depot.crt depot.key
         adduser ann admin --password=open-sesame
         start http://{}/
         hold ACME RETAIL
         send http ACME RETAIL -fNorder.edi
         send http ACME RETAIL -fPoutbox -tC1h
         backup copy\n",
        free_address()
    )
}

#[test]
fn check_changes_no_file() {
    let home = Home::new().trading("ACME", "RETAIL", "http://127.0.0.1:9/", &busy_commands());
    home.write("outbox/waiting.edi", ORDER);
    let before = tree(&home.path(""));

    assert_has(home.run(&["check"]).text, " 0 error(s)");
    assert!(before == tree(&home.path("")));
}

#[test]
fn a_refused_reload_changes_nothing() {
    let agent = Agent::acme("http://127.0.0.1:9/", "");
    let state = || {
        let lists = ["listpairs", "listkeys", "listusers", "listinbound", "listsends", "listmessages"];
        let status = agent.ok("status");
        (lists.map(|list| agent.ok(list)), status["settings"].clone(), status["held"].clone(), agent.names(""))
    };
    let before = state();

    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg") + &busy_commands() + "addpiar A B\n");
    assert_has(agent.fails("reload"), "nothing was reloaded");
    assert_eq!(state(), before);
}

#[test]
fn a_refused_reload_leaves_the_login_to_the_database() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let agent = Home::new().configured(&database.connect()).start();

    agent.write("p2pagent.cfg", database.connect().replace("-dwsesame", "-dwwrong") + "addpiar A B\n");
    assert_has(agent.fails("reload"), "nothing was reloaded");
    database.sql(
        "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity \
         WHERE application_name LIKE 'p2pagent %' AND datname = current_database()",
    );

    wait_until("a new connection", || {
        let output = agent.ctl("adduser ann admin --password=open-sesame");
        assert!(!output.text.contains("password authentication failed"), "{}", output.text);
        output.code == 0
    });
}

#[test]
fn a_refused_revert_keeps_the_saved_changes() {
    let agent = Agent::acme("http://127.0.0.1:9/", WATCH);
    assert_eq!(order(&agent, PROFILE), Ok(()));
    let good = agent.read("p2pagent.cfg");

    agent.write("p2pagent.cfg", format!("{good}addpiar A B\n"));
    assert_has(agent.fails("revert ACME HARBOR"), "nothing was reloaded");
    agent.write("p2pagent.cfg", good);
    agent.ok("reload");
    assert!(agent.ok("listpairs").as_array().unwrap().iter().any(|pair| pair["to"] == "HARBOR"));
}
