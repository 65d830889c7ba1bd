//! Pairs, keys, servers and routes, as we write them and as other programs do.

use super::{
    acme, count,
    databases::{NEEDED, Tables, Way},
};
use crate::support::*;

on_each_database!(what_is_inserted_is_loaded_and_deleted, rows_of_other_programs_are_loaded);

fn what_is_inserted_is_loaded_and_deleted(way: Way) {
    let tables = Tables::new(way);
    let mut agent = acme(&tables, "*", "getpairs\ngetkeys\nset -df").start();
    for command in [
        "insertpair \"Big Shop\" ACME * * * old in",
        "insertpair \"Big Shop\" ACME * * notify \"in box\" in --require=sign,encrypt \"--subject=é';-- ?\"",
        "insertpair \"big shop\" ACME * * * other in",
        "insertpair ACME \"Big Shop\" https://127.0.0.1:1/ * * * out -sC -e -r1",
        "insertkey ACME \"Big Shop\" J pki/stranger.crt *",
        "insertkey ACME \"Big Shop\" J pki/retail.crt *",
        "insertkey ACME \"Big Shop\" E acme.crt acme.key Y",
        "insertkey ACME \"Big Shop\" E forged.crt forged.key Y -p",
        "insertserver t1 1 T 127.0.0.1:1 127.0.0.1:2",
        "addroute RETAIL ACME filename *.edi routed",
    ] {
        agent.ok(command);
    }
    let columns =
        "protocol, hashoption, cipheroption, compressionoption, requestreceipt, receipthashoption, sendparams";
    assert_eq!(
        tables.sql(&format!("SELECT {columns} FROM relationship WHERE fromname = 'ACME'")),
        "4|1|1|0|Y|1|out -sC -e -r1"
    );
    assert_eq!(tables.sql("SELECT count(*) FROM certkey WHERE keydata LIKE '%ENCRYPTED PRIVATE KEY%'"), "2");

    agent.crash_and_restart();
    agent.ok("reload");
    assert_eq!(["getpairs", "getkeys", "getservers"].map(|get| agent.ok(get)["loaded"].clone()), [4, 3, 1]);
    assert_has(agent.ok("listpairs"), "--subject=é';-- ?");
    assert_has(agent.ok("listroutes"), "routed");
    assert_eq!(agent.ok("status")["roles"], serde_json::json!(["transport"]));

    let from_shop = |message: Message| agent.post(&message.as2().with("AS2-From", "\"Big Shop\""));
    assert_has(from_shop(document(ORDER)).disposition(), "insufficient-message-security");
    let receipt = from_shop(document(ORDER).signed("retail", "").encrypted("acme", "-aes256"));
    assert_eq!(receipt.verified("acme").disposition(), "processed");
    assert_eq!(agent.names("in box").len(), 1);

    let long_inbox = format!("addpair LONG ACME * * * {} in", "x".repeat(41));
    assert_has(agent.fails(&long_inbox), "relationship.inbox holds 40 characters, and this value has 41");
    assert_has(agent.fails("insertserver t2 1 T 127.0.0.1:3 127.0.0.1:4 --secret=x"), "no column for options");
    assert_has(agent.fails("insertpair \"Big Shop \" ACME * * * other in"), "blank");
    assert_eq!(count(&agent, "listpairs"), 5);

    for delete in ["deletepair \"Big Shop\" ACME http", "deletekey ACME \"Big Shop\" E y", "deleteserver t1"] {
        agent.ok(delete);
        assert_has(agent.fails(delete), "no such row");
    }
    agent.ok("removeroute RETAIL ACME");
    let counts =
        ["keypair", "certkey", "server", "p2proute"].map(|table| tables.sql(&format!("SELECT count(*) FROM {table}")));
    assert_eq!(counts, ["2", "2", "0", "0"]);
    assert_eq!(tables.sql("SELECT fromname FROM relationship WHERE toname = 'ACME'"), "big shop");
}

#[test]
fn a_driver_without_utf16_and_a_password_of_any_characters_serve_too() {
    needs!(Way::PostgresOdbc.is_there(), NEEDED);
    let tables = Tables::new(Way::PostgresOdbc);
    let user = format!("user{}", unique());
    let password = "a+b%41;}c{=d";
    tables
        .run(&format!("CREATE USER {user} PASSWORD '{password}'; GRANT ALL ON ALL TABLES IN SCHEMA public TO {user}"));
    let settings = format!("{} -ddPostgreSQL-ANSI -du{user} -dw{password}", tables.settings());
    let agent = Home::new().configured(&format!("{settings}\ndbconnect")).start();

    agent.ok("insertpair A B * * * inbox in --subject=é日😀");
    assert_eq!(tables.sql("SELECT sendparams FROM relationship"), "in --subject=é日😀");
    agent.ok("getpairs");
    assert_has(agent.ok("listpairs"), "--subject=é日😀");

    agent.ok("removepartner A");
    assert_eq!(tables.sql("SELECT count(*) FROM relationship"), "0");
}

#[test]
fn without_the_tables_addserver_makes_a_listening_agent_an_admin() {
    let agent = Agent::acme("http://127.0.0.1:9/", "");
    agent.ok(&format!("addserver T1 1 T {} {}", free_address(), free_address()));

    assert_has(&agent.ok("status")["roles"], "admin");
}

fn rows_of_other_programs_are_loaded(way: Way) {
    let tables = Tables::new(way);
    let retail = Home::new().trading("RETAIL", "ACME", "*", "set --require=sign,encrypt").start();
    let hex = |der: Vec<u8>| der.iter().map(|byte| format!("{byte:02X}")).collect::<String>();
    let base64 = |der: Vec<u8>| String::from_utf8(openssl("base64 -A", &der)).unwrap();

    let certificate = hex(openssl("x509 -in acme.crt -outform DER", b""));
    let private_key = base64(openssl("rsa -in acme.key -traditional -outform DER", b""));
    tables.run(&format!(
        "INSERT INTO relationship VALUES
           ('ACME', 'RETAIL', 3, ' ', '*', '{}', '*', ' ', 2, 5, 1, 'Y', 'N', 2, 7, 7, 8, 8, 1),
           ('BROKEN', 'ACME', 3, ' ', 'inbox', '*', '*', '--require=sing', 0, 0, 0, 'N', 'N', 0, 0, 0, 0, 0, 2);
         INSERT INTO certkey VALUES (1, ' ', ' ', 'E', ' ', ' ', ' ', '{certificate}', '{private_key}'),
           (2, ' ', ' ', 'J', ' ', ' ', ' ', 'in a form of its own', NULL);
         INSERT INTO keypair VALUES ('ACME', 'RETAIL', 'E', 'N', 'N', ' ', 1, ' ', ' '),
           ('ACME', 'RETAIL', 'J', 'N', 'N', 'A', 2, 'pki/retail.crt', ' ')",
        retail.address
    ));
    let agent = Home::new().configured(&format!("{}\ndbconnect\ngetkeys", tables.settings())).start();
    assert_has(agent.fails("getpairs"), "pair BROKEN -> ACME: --require=sing");

    assert_has(agent.run(&["check"]).text, "1 private key(s) are in the table certkey in the clear");

    let sent = agent.send("");
    assert_eq!(sent["state"], "delivered");
    assert_has(&sent["layers"], "compressed");
    assert_eq!(retail.inbox(), [ORDER]);

    agent.ok("insertpair ACME RETAIL http://127.0.0.1:1/ * * *");
    assert_eq!(tables.sql("SELECT id, fromorgid, hashoption FROM relationship WHERE fromname = 'ACME'"), "1|7|0");
    assert_has(agent.fails("insertkey ACME RETAIL E acme.crt acme.key"), "--key-secret=");
}
