//! The guide's chapters 7 and 8, from their listings.

use super::{
    count,
    databases::{Tables, Way},
};
use crate::support::*;

on_each_database!(chapter_7_runs_a_fleet_from_the_tables, chapter_8_fills_the_tables_and_reads_them);

/// The one line that both chapters lack, since we store no private key in the clear.
const KEY_SECRET: &str = "set --key-secret=0123456789abcdef";

fn tagged(commands: &[String]) -> String {
    commands.iter().map(|command| format!("<command>{command}</command>\n")).collect()
}

/// Listing 8-2, with this database's values where the guide asks for the reader's own.
fn database_commands(tables: &Tables) -> Vec<String> {
    let own = tables.settings();
    let with_own_value = |command: String| {
        let option = ["-dh", "-dd", "-dn", "-du", "-dw"].into_iter().find(|name| command.starts_with(&format!("set {name}")));
        option.map_or(command, |name| format!("set {}", own.split(' ').find(|word| word.starts_with(name)).unwrap()))
    };
    Guide::get().listing("8-2").commands().into_iter().map(with_own_value).collect()
}

/// What the guide's example types, without what it shows as the answer.
fn typed(chapter: u32, start: &str) -> String {
    let example = Guide::get().examples(chapter, start)[0].one_line();
    example.split(" ok").next().unwrap().to_owned()
}

/// The text of each line of the log that a listing shows under this tag.
fn logged_in(text: &str, tag: &str) -> Vec<String> {
    let marker = format!("{tag} OK ");
    let line = |rest: &str| rest.split(" 200").next().unwrap().split(" list").next().unwrap().trim().to_owned();
    text.split(&marker).skip(1).map(line).collect()
}

fn chapter_8_fills_the_tables_and_reads_them(way: Way) {
    let tables = Tables::new(way);
    let partner = Partner::answering(200);
    let own = ["set --session-log".to_owned(), format!("addpair ACME RETAIL {} * * *", partner.url), "start URL".into()];
    let mut agent = Home::new().configured(&tagged(&[&own[..], &database_commands(&tables)].concat())).start();
    assert_has(agent.log(), &logged_in(&Guide::get().listing("8-3").one_line(), "DBCO")[0]);

    // Its CONTROL-URL lacks a part of the address, and the colon.
    for example in ["addserver Transport1", "insertserver Transport1"] {
        let command = typed(8, example);
        assert_has(agent.fails(&command), "127.0.0.6080");
        agent.ok(&command.replace("127.0.0.6080", "127.0.0.1:6080"));
    }
    assert_eq!(agent.ok("status")["roles"], serde_json::json!(["transport"]));
    assert_eq!(agent.send("")["state"], "sent");

    agent.ok(&typed(8, "addpair TP1"));
    agent.ok(&typed(8, "insertpair TP1"));
    assert_has(agent.fails(&typed(8, "addkey TP1")), "set --key-secret=");
    agent.ok(KEY_SECRET);
    agent.ok(&typed(8, "addkey TP1"));
    let export = Guide::get().examples(8, "addkey TP1")[0].text.lines().find(|line| line.starts_with("exportkey"));
    agent.ok(export.unwrap());
    agent.ok(&typed(8, "importkey TP1"));

    agent.crash_and_restart();
    agent.ok(KEY_SECRET);
    for (get, tag) in [("getservers ok", "PGSC"), ("getpairs ok", "PGRC"), ("getkeys ok", "PGKC")] {
        agent.ok(&typed(8, get));
        for line in logged_in(&Guide::get().examples(8, get)[0].one_line(), tag) {
            agent.wait_log(&line);
        }
    }
    assert_eq!(agent.ok("listservers")[0]["name"], "Transport1");
    assert_has(agent.ok("listpairs"), "http://127.0.0.1:4080/");
    assert_has(agent.ok("listkeys"), "CN=iSoft");

    assert_eq!(agent.send("")["state"], "sent");
    tables.wait("SELECT opcode, agentrole FROM notice", "SEND|T SEND|T");
}

/// A home with a listing as its configuration. `more` goes before its commands.
fn home_of(listing: &str, more: &[String]) -> Home {
    let home = Home::new();
    let text = &Guide::get().listing(listing).text;
    home.write("p2pagent.cfg", text.replacen("<xml>", &format!("<xml>\n{}", tagged(more)), 1));
    home.write("outbox/edix12.txt", ORDER);
    home
}

/// Makes both sides' keys as the chapter does, and gives their files the names that its other steps use.
fn make_keys(homes: [&Home; 2]) {
    let maker = Home::new().configured("").start();
    for name in ["MyName", "ExtTP"] {
        maker.ok(&typed(7, &format!("addkey {name}")));
        maker.ok(&typed(7, &format!("exportkey {name}")));
        for ending in ["cer", "prv"] {
            let exported = maker.path(&format!("ExtTP.{ending}"));
            for home in homes {
                home.write(&format!("pki/{name}.{ending}"), std::fs::read(&exported).unwrap());
            }
            std::fs::remove_file(exported).unwrap();
        }
    }
}

/// All of the chapter's addresses are on loopback and its ports are fixed, so it has a network of its own.
fn chapter_7_runs_a_fleet_from_the_tables(way: Way) {
    let Some(network) = Network::new() else { return missing("network namespaces") };
    network.inside(|| run_fleet(&Tables::on_own_server(way)));
}

fn run_fleet(tables: &Tables) {
    let _router = home_of("7-1", &[]).start();
    let transports = [("7-2", 6082), ("7-3", 6083)]
        .map(|(listing, port)| home_of(listing, &[format!("start p2p://127.0.0.1:{port}")]).start());
    assert_eq!(["listpairs", "listkeys"].map(|list| count(&transports[1], list)), [0, 0]);

    let admin = home_of("7-4", &[database_commands(tables), vec![KEY_SECRET.to_owned()]].concat());
    let partner = home_of("7-5", &[]);
    make_keys([&admin, &partner]);
    partner.write("pki/ExtTP1.prv", std::fs::read(partner.path("pki/ExtTP.prv")).unwrap());

    // The chapter takes the tables to be filled already.
    let mut admin = admin.start();
    tables.run(
        "INSERT INTO server VALUES ('A1', '1', 'A', ' ', ' ', 0), ('R1', '1', 'R', '127.0.0.1:5080', '127.0.0.1:6081', 0),
           ('T1', '1', 'T', '127.0.0.1:5081', '127.0.0.1:6082', 0), ('T2', '1', 'T', '127.0.0.1:5082', '127.0.0.1:6083', 0)",
    );
    admin.ok("insertpair MyName ExtTP http://127.0.0.1:4080/ * name@myname.com *");
    admin.ok("insertpair ExtTP MyName http://127.0.0.1:5081/ * name@myname.com inbox");
    for names in ["MyName ExtTP", "ExtTP MyName"] {
        admin.ok(&format!("insertkey {names} E MyName.cer MyName.prv"));
        admin.ok(&format!("insertkey {names} J ExtTP.cer *"));
    }
    admin.crash_and_restart();
    let partner = partner.start();

    wait_until("the fleet", || admin.ok("listservers").as_array().unwrap().iter().all(|server| server["state"] == "up"));
    for (list, listing, noun) in [("listpairs", "7-11", "pair(s)"), ("listkeys", "7-12", "key(s)")] {
        for transport in &transports {
            let shown = format!(" {} {noun}", count(transport, list));
            assert!(Guide::get().listing(listing).one_line().ends_with(&shown), "{list} gives{shown}");
        }
    }

    // Listing 7-14 has a letter for the digit in -n1.
    partner.write("send2.wo", Guide::get().listing("7-14").text.replace("-nl", "-n1"));
    partner.write("send10.wo", &Guide::get().listing("7-17").text);
    admin.write("rsend2.wo", &Guide::get().listing("7-18").text);
    partner.ok(&typed(7, "batch send2.wo"));
    partner.ok(&typed(7, "batch send10.wo"));
    admin.ok(&typed(7, "batch rsend2.wo"));

    let inbound = ["7-14", "7-17"].iter().map(|listing| Guide::get().listing(listing).commands().len()).sum();
    partner.wait_count("delivered", inbound);
    wait_until("the Admin's inbox", || admin.inbox().len() == inbound);
    admin.wait_count("delivered", 2);
    assert_eq!(partner.names("inbox/MyName").len(), 2);
    // Listing 7-4 turns notices off.
    assert_eq!(tables.sql("SELECT count(*) FROM notice"), "0");
}
