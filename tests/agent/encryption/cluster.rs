//! Nodes that share PostgreSQL, and moving there.

use super::*;

fn node(database: &Database, partner_url: &str, more: &str) -> (Agent, Api) {
    let api = Api(free_address());
    let pairs = format!("addpair ACME RETAIL {partner_url} * * * out\naddpair RETAIL ACME * * * inbox in");
    let configuration = format!("{more}\n{}{pairs}\nstart URL\n{}", database.connect(), api.settings());
    (home_with_key_file().configured(&configuration).start(), api)
}

#[test]
fn a_node_that_can_read_the_new_key_follows_a_rekey() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let (first, first_api) = node(&database, "*", WITH_KEY);
    let (second, second_api) = node(&database, "*", WITH_KEY);
    let markers = ["marker-before-rekey", "marker-at-the-first", "marker-at-the-second"];
    receive(&second, &marked(markers[0], LARGE));

    first.write("next.key", NEXT_KEY);
    second.write("next.key", NEXT_KEY);
    assert_eq!(first.ok("rekey file:next.key")["warnings"], serde_json::json!([]));
    receive(&first, &marked(markers[1], LARGE));
    receive(&second, &marked(markers[2], LARGE));

    wait_for_conversion(&first);
    assert_eq!(
        database.sql("SELECT DISTINCT storage_key FROM archive"),
        database.sql("SELECT current_key FROM storage")
    );
    let documents = sorted(markers.map(|marker| marked(marker, LARGE)).to_vec());
    assert!(first_api.payloads(&first) == documents && second_api.payloads(&second) == documents);
    Kept::default().and_dump(&database).and_folder(&second.path("state")).assert_hides(&markers);
    second.ok("audit");
}

#[test]
fn a_node_that_lacks_the_new_key_stores_nothing_until_it_is_given() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let partner = Partner::answering(200);
    let (first, _) = node(&database, &partner.url, WITH_KEY);
    let (second, second_api) = node(&database, &partner.url, WITH_KEY);
    let health = || second_api.call("GET /healthz", Message::default()).status();

    assert_has(&first.ok(&format!("rekey {NEXT_KEY}"))["warnings"], "cannot read the new key");
    let message = document(ORDER).as2();
    assert_eq!(second.post(&message).status(), 503);
    assert_has(second.fails("send http ACME RETAIL -fNorder.edi"), "storage key");
    wait_until("the balancer to be told", || health() == 503);

    // It must not spend the attempts of sends that it cannot read.
    first.ok("hold ACME RETAIL");
    (0..8).for_each(|_| drop(first.queue("-n1")));
    second.ok("release ACME RETAIL");
    first.wait_count("sent", 8);

    assert_has(second.fails("rekey another-key-than-theirs"), "the storage key is wrong");
    second.ok(&format!("rekey {NEXT_KEY}"));
    assert_eq!(second.post(&message).disposition(), "processed");
    wait_until("the node to be well", || health() == 200);
    assert_eq!(second.inbox().len(), 1);
    second.ok("audit");
}

#[test]
fn a_node_without_a_key_stores_nothing_plain_once_another_has_brought_one() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let (plain, _) = node(&database, "*", "");
    std::fs::remove_file(plain.path(KEY_FILE)).unwrap();
    receive(&plain, &marked("marker-before-the-key", LARGE));

    let (keyed, _) = node(&database, "*", WITH_KEY);
    plain.wait_log("stores nothing until it has the new key");
    assert_eq!(plain.post(&document(ORDER).as2()).status(), 503);
    wait_for_conversion(&keyed);
    Kept::default().and_dump(&database).assert_hides(&["marker-before-the-key"]);
}

#[test]
fn without_a_storage_key_one_node_uses_the_password_that_another_has_stored() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let partner = Partner::answering(200);
    let (second, _) = node(&database, &partner.url, "");
    let (first, _) = node(&database, &partner.url, "");

    first.ok("hold ACME RETAIL");
    let id = first.queue("--user=ann --password=password-of-a-send");
    drop(first);
    Kept::default().and_dump(&database).assert_hides(&["password-of-a-send"]);

    second.ok("release ACME RETAIL");
    second.wait_state(&id, "sent");
    assert_eq!(partner.last().header("Authorization"), "Basic YW5uOnBhc3N3b3JkLW9mLWEtc2VuZA==");
}

fn migrate(before: &str) {
    let markers = ["marker-received-small", "marker-received-large", "marker-queued-large", "password-of-a-send"];
    let database = Database::new();
    let partner = Partner::answering(200);
    let (other, other_api) = node(&database, &partner.url, WITH_KEY);
    receive(&other, b"takes the first id");

    let rest = format!("addpair ACME RETAIL {} * * * out\naddpair RETAIL ACME * * * inbox in", partner.url);
    let mut agent = home_with_key_file().configured(&format!("{before}\n{rest}\nstart URL")).start();
    let documents = [marked(markers[0], SMALL), marked(markers[1], LARGE), marked(markers[2], LARGE)];
    receive(&agent, &documents[0]);
    receive(&agent, &documents[1]);
    agent.ok("hold ACME RETAIL");
    queue(&agent, &documents[2], "--user=ann --password=password-of-a-send");

    agent.write("p2pagent.cfg", format!("{WITH_KEY}\n{}\ndbmigrate\n{rest}", database.settings()));
    agent.crash_and_restart();
    agent.wait_log("3 message(s) moved");
    wait_for_conversion(&agent);
    Kept::default().and_dump(&database).and_folder(&agent.path("state")).assert_hides(&markers);

    // The ledger that was left behind does not ask for the key of its day.
    agent.write(KEY_FILE, NEXT_KEY);
    other.write(KEY_FILE, NEXT_KEY);
    agent.ok("rekey file:storage.key");
    agent.crash_and_restart();
    drop(agent);

    other.ok("audit");
    let payloads = other_api.payloads(&other);
    assert!(documents.iter().all(|content| payloads.contains(content)));
    other.ok("release ACME RETAIL");
    assert!(partner.request(0).body == documents[2]);
    assert_eq!(partner.last().header("Authorization"), "Basic YW5uOnBhc3N3b3JkLW9mLWEtc2VuZA==");
}

#[test]
fn dbmigrate_moves_an_encrypted_home() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    migrate(WITH_KEY);
}

#[test]
fn dbmigrate_encrypts_a_plain_home_that_joins_an_encrypted_ledger() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    migrate("");
}
