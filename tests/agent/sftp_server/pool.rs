//! Two nodes that share PostgreSQL.

use super::*;

#[test]
fn any_node_serves_a_partner() {
    needs!(has_clients() && Postgres::is_installed(), "OpenSSH, paramiko and PostgreSQL");
    let database = Database::new();
    let mut first = Site::in_home(home_with_keys(), &database.connect(), "--acknowledge=997", "");
    let second = Site::in_home(home_with_keys(), &database.connect(), "--acknowledge=997", "");

    first.retail().put("/in/po.edi", &order(1));
    second.retail().put("/in/po.edi", &order(1));
    assert_eq!(second.messages("--state=received").len(), 1);
    assert_eq!(first.inbox().len() + second.inbox().len(), 1);
    let reply = wait_for("the 997", || second.out().pop());

    let content = Random(5).bytes(600_000);
    let id = first.offer("large", &content);
    let namesake = format!("large-{}", second.offer("large", "another"));
    assert_eq!(first.out(), second.out());
    first.sftp(&format!("get /out/{reply}"));
    first.agent.kill();

    second.sftp(&format!("rm /out/{reply}\nget /out/large\nrm /out/large"));
    assert!(second.bytes("large") == content);
    assert_eq!(second.show(&id)["state"], "sent");
    assert_eq!(second.out(), [namesake]);
}
