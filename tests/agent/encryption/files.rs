//! The embedded ledger's files: their format, damage to them, and their backup.

use super::{search::files_under, *};
use std::{fs, path::PathBuf, process::Command};

const HEADER: usize = 48;
const STORED_CHUNK: usize = 65_536 + 28;

fn embedded(partner_url: &str) -> (Agent, Api) {
    let api = Api(free_address());
    let pairs = format!("addpair ACME RETAIL {partner_url} * * * out\naddpair RETAIL ACME * * * inbox in");
    let home = home_with_key_file().configured(&format!("{WITH_KEY}\n{pairs}\nstart URL\n{}", api.settings()));
    (home.start(), api)
}

fn file_of(agent: &Agent, id: &Value) -> PathBuf {
    let name = agent.sql(&format!("SELECT file FROM archive WHERE message = {id}"));
    wait_for("the file", || files_under(&agent.path("state/archive")).into_iter().find(|path| path.ends_with(&name)))
}

#[test]
fn python_decrypts_the_archive_by_the_documented_format() {
    needs!(Pyas2::is_installed(), "Python's cryptography");
    let (agent, _) = embedded("*");
    let documents = [SMALL, LARGE, 3 * 65_536].map(|size| Random(size as u64).bytes(size));
    receive(&agent, &documents[0]);
    receive(&agent, &documents[1]);

    agent.write(KEY_FILE, NEXT_KEY);
    agent.ok("rekey file:storage.key");
    receive(&agent, &documents[2]);
    wait_for_conversion(&agent);
    agent.ok("backup saved");

    let read = |id: usize| {
        let mut reader = Command::new(peers_bin("python"));
        reader.arg("-B").arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/read_archive.py"));
        reader.arg(agent.path("saved")).arg(agent.path(KEY_FILE)).arg(id.to_string()).output().unwrap()
    };
    for (content, id) in documents.iter().zip(1..) {
        let output = read(id);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

        let message = Message::from_entity(&output.stdout);
        assert_eq!(message.header("AS2-From"), "RETAIL");
        assert!(message.body == *content);
    }

    agent.write(KEY_FILE, KEY);
    assert_has(String::from_utf8_lossy(&read(1).stderr), "InvalidTag");
}

#[test]
fn a_file_that_is_changed_cut_or_exchanged_is_noticed_and_not_sent() {
    let partner = Partner::answering(200);
    let (agent, api) = embedded(&partner.url);
    agent.ok("hold ACME RETAIL");
    let sound = queue(&agent, &marked("sound", LARGE), "");
    let other_file = fs::read(file_of(&agent, &sound)).unwrap();

    type Damage<'a> = &'a dyn Fn(&mut Vec<u8>);
    let damages: [Damage; 6] = [
        &|file| file[HEADER - 1] ^= 1,
        &|file| file[LARGE] ^= 1,
        &|file| file.truncate(HEADER + 4 * STORED_CHUNK),
        &|file| file.push(0),
        &|file| file[HEADER..HEADER + 2 * STORED_CHUNK].rotate_left(STORED_CHUNK),
        &|file| file.clone_from(&other_file),
    ];
    let mut damaged = Vec::new();
    for damage in damages {
        let id = queue(&agent, &marked("to-be-damaged", LARGE), "-n1");
        let path = file_of(&agent, &id);
        let mut file = fs::read(&path).unwrap();
        damage(&mut file);
        fs::write(path, file).unwrap();
        damaged.push(id);
    }
    // Whoever can change a file can change its checksum too. Then only the encryption is left to notice it.
    agent.sql("UPDATE archive SET checksum = NULL");

    let audit = agent.fails("audit");
    assert!(!audit.contains(&format!("message {sound}:")), "{audit}");
    agent.ok("release ACME RETAIL");
    for id in &damaged {
        assert_has(&audit, &format!("message {id}:"));
        assert_has(&agent.wait_state(id, "failed")["error"], "damaged");
        assert_ne!(api.call(&format!("GET /api/messages/{id}/payload"), Message::default()).status(), 200);
    }
    agent.wait_state(&sound, "sent");
    assert_eq!(partner.seen().len(), 1);
}

#[test]
fn a_body_from_another_row_is_noticed_and_not_sent() {
    let partner = Partner::answering(200);
    let (agent, _) = embedded(&partner.url);
    agent.ok("hold ACME RETAIL");
    let first = queue(&agent, b"100 crates", "");
    let second = queue(&agent, b"900 crates", "");
    agent.sql(&format!(
        "UPDATE archive SET body = (SELECT body FROM archive WHERE message = {second}) WHERE message = {first}"
    ));

    assert_has(agent.fails("audit"), &format!("message {first}:"));
    agent.ok("release ACME RETAIL");
    assert_has(&agent.wait_state(&first, "failed")["error"], "damaged");
    agent.wait_state(&second, "sent");
    assert_eq!(partner.bodies(), ["900 crates"]);
}

#[test]
fn a_backup_is_restored_with_the_key_of_its_day() {
    let partner = Partner::answering(200);
    let (mut agent, api) = embedded(&partner.url);
    receive(&agent, &marked("received", LARGE));
    agent.ok("hold ACME RETAIL");
    let id = queue(&agent, &marked("queued", LARGE), "--user=ann --password=sesame");
    let payloads = api.payloads(&agent);
    agent.ok("backup saved");

    agent.write(KEY_FILE, NEXT_KEY);
    agent.ok("rekey file:storage.key");
    agent.kill();
    fs::remove_dir_all(agent.path("state")).unwrap();
    fs::rename(agent.path("saved"), agent.path("state")).unwrap();
    assert_has(refused_start(&mut agent), "the storage key is wrong");

    agent.write(KEY_FILE, KEY);
    agent.start();
    agent.ok("audit");
    assert!(api.payloads(&agent) == payloads);

    agent.ok("release ACME RETAIL");
    agent.wait_state(&id, "sent");
    assert_eq!(partner.last().header("Authorization"), "Basic YW5uOnNlc2FtZQ==");
}
