//! The database commands and tables. They run on both stores.

use crate::support::*;

const SECRET: &str = "set --key-secret=0123456789abcdef --workorder-interval=100ms";

fn count(agent: &Agent, list: &str) -> usize {
    agent.ok(list).as_array().unwrap().len()
}

#[test]
fn insert_and_delete_change_the_database_and_get_loads_it() {
    let agent = Agent::acme("*", SECRET);
    agent.ok("insertpair \"Big Shop\" ACME * * * old in");
    agent.ok("insertpair \"Big Shop\" ACME * * notify \"in box\" in --require=sign,encrypt \"--subject=a \"\"b\"\"\"");
    agent.ok("insertkey ACME \"Big Shop\" J pki/stranger.crt *");
    agent.ok("insertkey ACME \"Big Shop\" J pki/retail.crt *");
    agent.ok("insertkey ACME \"Big Shop\" E acme.crt acme.key Y");
    agent.ok("insertkey ACME \"Big Shop\" E forged.crt forged.key Y -p");
    agent.ok("insertserver t1 1 T 127.0.0.1:1 127.0.0.1:2");
    assert_eq!(["listpairs", "listkeys", "listservers"].map(|list| count(&agent, list)), [2, 2, 0]);
    assert_eq!(["getpairs", "getkeys", "getservers"].map(|get| agent.ok(get)["loaded"].clone()), [1, 3, 1]);
    assert_has(agent.ok("listpairs"), r#"--subject=a \"\"b\"\""#);
    assert_eq!(agent.ok("listservers")[0]["control_url"], "p2p://127.0.0.1:2");

    let from_shop = |message: Message| agent.post(&message.as2().with("AS2-From", "\"Big Shop\""));
    assert_has(from_shop(document(ORDER)).disposition(), "insufficient-message-security");
    let receipt = from_shop(document(ORDER).signed("retail", "").encrypted("acme", "-aes256"));
    assert_eq!((receipt.verified("acme").disposition(), agent.names("in box").len()), ("processed".into(), 1));

    for delete in ["deletepair \"Big Shop\" ACME http", "deletekey ACME \"Big Shop\" E y", "deleteserver t1"] {
        agent.ok(delete);
        assert_has(agent.fails(delete), "no such row");
    }
    let counts =
        "SELECT (SELECT count(*) FROM relationship), (SELECT count(*) FROM certkey), (SELECT count(*) FROM server)";
    assert_eq!((agent.sql(counts), count(&agent, "listpairs")), ("0|2|0".into(), 3));
}

#[test]
fn a_stored_private_key_opens_only_with_the_secret() {
    let agent = Agent::acme("*", "");
    assert_has(agent.fails("insertkey A B E acme.crt acme.key N"), "--key-secret");
    agent.ok(SECRET);
    agent.ok("insertkey A B E acme.crt acme.key N");
    let stored = agent.sql("SELECT private_key FROM certkey");
    let lines: Vec<_> = stored.split("-----").nth(2).unwrap().split_whitespace().collect();
    let label = "ENCRYPTED PRIVATE KEY";
    let pem = format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"));
    assert_eq!(openssl("pkey -passin pass:0123456789abcdef", pem.as_bytes()), openssl("pkey -in acme.key", b""));
    agent.ok("set --key-secret=another");
    assert_has(agent.fails("getkeys"), "not the one that it was stored under");
}

#[test]
fn with_df_console_changes_outlast_a_restart_and_a_reload() {
    let mut agent = Agent::acme("*", &format!("{SECRET}\ngetpairs\ngetkeys\nset -df"));
    for command in [
        "addpair A ACME * * * inbox in",
        "addpair B ACME * * * inbox in",
        "removepair B ACME",
        "addkey ACME A E 1024 self CN=a",
    ] {
        agent.ok(command);
    }
    agent.crash_and_restart();
    agent.ok("reload");
    assert_eq!((count(&agent, "listpairs"), count(&agent, "listkeys")), (3, 3));
    agent.ok("removekey ACME A E");
    agent.sql("INSERT INTO relationship (sender, receiver, options) VALUES ('C', 'ACME', '--require=sing')");
    assert_has(agent.fails("getpairs"), "pair C -> ACME: --require=sing");
    assert_eq!((count(&agent, "listpairs"), agent.sql("SELECT count(*) FROM certkey")), (3, "0".into()));
}

#[test]
fn a_work_order_row_runs_once_with_a_work_orders_rights_and_notices_are_rows() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, &format!("{SECRET} -nd"));
    agent.sql("INSERT INTO workorder (command) VALUES ('send http ACME RETAIL -fNorder.edi'), ('send http ACME RETAIL -fNpki/acme.key'), ('dbconnect')");
    wait_until("the orders", || agent.sql("SELECT status FROM workorder ORDER BY id") == "done failed failed");
    assert_has(agent.sql("SELECT result FROM workorder WHERE id = 2"), "may not use");
    wait_until("the notice", || agent.sql("SELECT operation, sender, state FROM notice") == "send|ACME|sent");
    assert_eq!(partner.seen().len(), 1);
}

#[test]
fn a_partners_nul_quotes_and_long_ids_stay_text() {
    let agent = Agent::acme("*", "set -nd");
    let id: String = Random(1).bytes(990).iter().map(|byte| char::from(b'#' + byte % 24)).collect();
    let message =
        document(ORDER).as2().with("Subject", "=?utf-8?Q?a=00b'=3B--?=").with("Message-ID", &format!("<{id}>"));
    assert_eq!([(); 2].map(|()| agent.post(&message).disposition()), ["processed"; 2]);
    assert_eq!((agent.inbox().len(), &agent.messages("--search=B';-")[0]["subject"]), (1, &"a\u{fffd}b';--".into()));
}

#[test]
fn a_driver_that_we_lack_is_told_the_ones_we_have() {
    let agent = Home::new().configured("").start();
    agent.ok("set -ddNoSuchBase");
    assert_has(agent.fails("dbconnect"), "postgres and sqlite");
}

#[test]
fn get_drops_what_the_database_no_longer_has_and_nothing_else() {
    let agent = Agent::acme("*", "");
    for command in [
        "insertpair X Y * * * xin in",
        "insertkey ACME X J stranger.crt *",
        "getpairs",
        "getkeys",
        "insertkey ACME X J retail.crt *",
        "getkeys",
    ] {
        agent.ok(command);
    }
    assert_eq!((count(&agent, "listpairs"), count(&agent, "listkeys")), (3, 3));
    for command in ["deletepair X Y http", "deletekey ACME X J n", "getpairs", "getkeys"] {
        agent.ok(command);
    }
    assert_eq!((count(&agent, "listpairs"), count(&agent, "listkeys")), (2, 2));
}

#[test]
fn a_work_order_cannot_take_our_stored_key_away() {
    let agent = Agent::acme("*", &format!("{SECRET} -df\ninsertkey ACME RETAIL E acme.crt acme.key"));
    agent.sql("INSERT INTO workorder (command) VALUES ('deletekey ACME RETAIL E n'), ('removekey ACME RETAIL E'), ('insertkey ACME RETAIL E forged.crt forged.key')");
    wait_until("the orders", || {
        agent.sql("SELECT count(*) FROM workorder WHERE result LIKE '%a private key in the database%'") == "3"
    });
    assert_eq!(agent.sql("SELECT count(*) FROM certkey"), "1");
}

#[test]
fn two_servers_cannot_share_a_control_url() {
    let (agent, control) = (Agent::acme("*", ""), free_address());
    agent.ok(&format!("addserver one 1 T {} {control}", free_address()));
    assert_has(agent.fails(&format!("addserver two 1 T {} {control}", free_address())), "CONTROL-URL of one");
}
