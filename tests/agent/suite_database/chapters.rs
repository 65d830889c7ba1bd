//! The guide's chapters 7 and 8, from their listings.

use super::databases::{Tables, Way};
use crate::{
    guide::{
        chapter::Chapter,
        lan::{Host, Lan, copy, empty_home},
        make_key, outside_partner,
    },
    support::*,
};

on_each_database!(chapter_7_runs_a_fleet_from_the_database, chapter_8_fills_the_database_and_reads_it);

/// The one line that both chapters lack, since we store no private key in the clear.
const KEY_SECRET: &str = "set --key-secret=0123456789abcdef";

const ROUTER: &str = "10.78.7.1";
const TRANSPORTS: [&str; 2] = ["10.78.7.2", "10.78.7.3"];
const ADMIN: &str = "10.78.7.8";
const PARTNER: &str = "10.78.7.9";

fn tagged<S: AsRef<str>>(commands: &[S]) -> String {
    commands.iter().map(|command| format!("<command>{}</command>\n", command.as_ref())).collect()
}

/// The commands of Listing 8-2, with this database's values where the guide asks for the reader's own.
fn database_commands(listing: &Listing, tables: &Tables) -> String {
    let own = tables.settings();
    let with_own_value = |command: String| {
        let is_given = |word: &&str| command.starts_with(&format!("set {}", &word[..3]));
        own.split(' ').find(is_given).map_or(command.clone(), |word| format!("set {word}"))
    };
    tagged(&listing.commands().into_iter().map(with_own_value).collect::<Vec<_>>())
}

/// What an example types, without what it shows as the answer.
fn typed(example: &str) -> &str {
    example.split(" ok").next().unwrap()
}

fn chapter_8_fills_the_database_and_reads_it(way: Way) {
    let chapter = Chapter::new(8);
    chapter.listing("8-1").corrected("NOT NULL,\n);", "NOT NULL\n);");
    let tables = Tables::new(way);
    let partner = Partner::answering(200);

    let before = tagged(&["set --session-log", &format!("addpair ACME RETAIL {} * * *", partner.url), "start URL"]);
    let database = database_commands(&chapter.listing("8-2").listing, &tables);
    let mut agent = Home::new().configured(&(before + &database + &tagged(&["set -gp1 -gt"]))).start();
    chapter.listing("8-3").assert_logged_but_for(&agent, &["POPT OK Database"]);

    for command in ["addserver", "insertserver", "addpair", "insertpair", "addkey", "insertkey"] {
        chapter.example(&format!("{command} <")).syntax();
    }
    for command in ["addserver", "insertserver"] {
        let example = chapter.example(&format!("{command} Transport1")).corrected("127.0.0.6080", "127.0.0.1:6080");
        agent.ok(typed(&example.command()));
    }
    assert_eq!(agent.send("")["state"], "sent");
    for command in ["addpair", "insertpair"] {
        agent.ok(typed(&chapter.example(&format!("{command} TP1")).command()));
    }

    let making = chapter.example("addkey TP1").differs();
    assert_has(agent.fails(typed(&making.command())), "set --key-secret=");
    agent.ok(KEY_SECRET);
    agent.ok(typed(&making.command()));
    agent.ok(making.text().lines().find(|line| line.starts_with("exportkey")).unwrap());
    agent.ok(typed(&chapter.example("importkey TP1").command()));

    agent.crash_and_restart();
    agent.ok(KEY_SECRET);
    read_back(&chapter, &agent, "servers", &["Transport1", "127.0.0.1:5080", "1 server(s)"]);
    read_back(&chapter, &agent, "pairs", &["TP1", "TP2", "127.0.0.1:4080", "inbox"]);
    read_back(&chapter, &agent, "keys", &["TP1", "TP2", "CN=iSoft", "1 key(s)"]);

    assert_eq!(agent.send("")["state"], "sent");
    tables.wait("SELECT opcode, agentrole FROM notice", "SEND|T SEND|T");
    chapter.finish();
}

/// Runs the chapter's `get` and `list` commands for a table.
fn read_back(chapter: &Chapter, agent: &Agent, table: &str, facts: &[&str]) {
    let commands = chapter.example(&format!("get{table} list{table}"));
    let answers: String = commands.command().split(' ').map(|command| agent.ctl(command).text).collect();

    let output = chapter.example(&format!("get{table} ok"));
    let shown = output.command();
    let (log, _) = shown.split_once(" list").unwrap();
    for line in log.split(" OK ").skip(1) {
        agent.wait_log(line.split(" 2003.").next().unwrap());
    }
    output.has_the_facts_of(&answers, facts);
}

fn chapter_7_runs_a_fleet_from_the_database(way: Way) {
    let Some(lan) = Lan::new() else { return missing("network namespaces") };
    let chapter = Chapter::new(7);
    let [front, one, two, inside, outside] =
        [ROUTER, TRANSPORTS[0], TRANSPORTS[1], ADMIN, PARTNER].map(|address| lan.host(address));
    let tables = inside.network.inside(|| Tables::on_own_server(way));
    let shared = empty_home();
    let secret = format!("--cluster-secret-file={}", shared.path("fleet.secret").display());

    let configuration = chapter.listing("7-1").corrected("-nnotice", "-npnotice").fill("127.0.0.1", ROUTER);
    let router = front.start_imported(configuration.text(), &[&secret]);
    let first = start_transport(&chapter, "7-2", &one, &secret);
    let second = start_transport(&chapter, "7-3", &two, &secret);
    chapter.listing("7-7").assert_logged_but_for(&first, &["RTRM"]);
    chapter.listing("7-8").differs();
    for number in ["7-9", "7-10"] {
        let listed = chapter.listing(number).command();
        let (command, answer) = listed.split_once(" ok ").unwrap();
        assert_eq!(second.ctl(command).text.trim(), answer);
    }

    let database = database_commands(Guide::get().listing("8-2"), &tables) + &tagged(&[KEY_SECRET]);
    let configuration =
        chapter.listing("7-4").corrected("<xml>", &format!("<xml>\n{database}")).fill("127.0.0.1", ADMIN);
    let mut admin = inside.start_imported(configuration.text(), &[&secret]);
    let configuration =
        outside_partner(&chapter, "7-5").fill("127.0.0.1:5080", &front.at(5080)).fill("127.0.0.1", PARTNER);
    let mut partner = outside.start_imported(configuration.text(), &[]);
    make_key(&chapter, &admin, "MyName");
    make_key(&chapter, &partner, "ExtTP");
    copy(&admin, "pki/MyName.cer", &partner, "pki/MyName.cer");
    copy(&partner, "pki/ExtTP.cer", &admin, "pki/ExtTP.cer");
    outside.restart(&mut partner);

    fill_tables(&tables, &admin);
    first.ok(&chapter.example("set -m6").command());
    inside.restart(&mut admin);
    for agent in [&router, &admin, &second] {
        agent.ok(&chapter.example("set -m3").command());
    }
    wait_until("the fleet", || admin.ok("listservers").as_array().unwrap().iter().all(|row| row["state"] == "up"));

    chapter.listing("7-6").differs().assert_logged_by(&router);
    let facts = ["MyName", "ExtTP", ":4080/", ":5081/", "name@myname.com", "2 pair(s)"];
    chapter.listing("7-11").has_the_facts_of(&first.ctl("listpairs").text, &facts);
    chapter.listing("7-12").has_the_facts_of(&second.ctl("listkeys").text, &["MyName", "ExtTP", "4 key(s)"]);
    let inner_steps = ["OBCM", "PCMD", "PSTR", "SINB", "DCTL", "DCMD", "PHDR", "CTLS OK #"];
    chapter.listing("7-13").assert_logged_but_for(&first, &inner_steps);

    receive(&chapter, &partner, &admin, &router, [&first, &second]);
    send(&chapter, &partner, &admin, &first);
    // Listing 7-4 turns them off.
    assert_eq!(tables.sql("SELECT count(*) FROM notice"), "0");
    chapter.finish();
}

/// The listing names no control port, so no Admin could reach it.
fn start_transport(chapter: &Chapter, number: &str, host: &Host, secret: &str) -> Agent {
    let control = tagged(&[format!("start p2p://{}", host.at(6081))]);
    host.start_imported(chapter.listing(number).corrected("</xml>", &(control + "</xml>")).text(), &[secret])
}

/// With what the chapter's outputs show, since it takes the tables to be filled already.
fn fill_tables(tables: &Tables, admin: &Agent) {
    let [one, two] = TRANSPORTS;
    tables.run(&format!(
        "INSERT INTO server VALUES ('A1', '1', 'A', ' ', ' ', 0), ('R1', '1', 'R', '{ROUTER}:5080', '{ROUTER}:6081', 0),
           ('T1', '1', 'T', '{one}:5081', '{one}:6081', 0), ('T2', '1', 'T', '{two}:5081', '{two}:6081', 0)"
    ));
    admin.ok(&format!("insertpair MyName ExtTP http://{PARTNER}:4080/ * name@myname.com *"));
    admin.ok(&format!("insertpair ExtTP MyName http://{one}:5081/ * name@myname.com inbox"));

    admin.ok("deletekey MyName ExtTP O n");
    for names in ["MyName ExtTP", "ExtTP MyName"] {
        admin.ok(&format!("insertkey {names} E MyName.cer MyName.prv"));
        admin.ok(&format!("insertkey {names} J ExtTP.cer *"));
    }
}

fn receive(chapter: &Chapter, partner: &Agent, admin: &Agent, router: &Agent, transports: [&Agent; 2]) {
    partner.write("outbox/edix12.txt", ORDER);
    partner.write("Send2.wo", chapter.listing("7-14").with_digits().text());
    partner.ok(&chapter.example("batch send2.wo").command());
    partner.wait_count("delivered", 2);
    wait_until("the Admin's inbox", || admin.inbox() == [ORDER, ORDER]);
    chapter.listing("7-15").assert_logged_by(router);

    let order = chapter.listing("7-17");
    let total = 2 + order.listing.commands().len();
    partner.write("send10.wo", order.text());
    partner.ok(&chapter.example("batch send10.wo").command());
    partner.wait_count("delivered", total);
    wait_until("the Admin's inbox", || admin.inbox().len() == total);
    for transport in transports {
        chapter.listing("7-16").assert_logged_by(transport);
    }
}

fn send(chapter: &Chapter, partner: &Agent, admin: &Agent, transport: &Agent) {
    admin.write("outbox/edix12.txt", ORDER);
    admin.write("Rsend2.wo", chapter.listing("7-18").text());
    admin.ok(&chapter.example("batch rsend2.wo").command());
    admin.wait_count("delivered", 2);
    assert_eq!(partner.names("inbox/MyName").len(), 2);

    // The guide has these two the other way round.
    chapter.listing("7-19").differs().assert_logged_by(transport);
    chapter.listing("7-20").differs().assert_logged_by(admin);
    chapter.listing("7-21").assert_logged_by(partner);
}
