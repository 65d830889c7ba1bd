//! Nodes that share PostgreSQL and a bucket, and no folder.

use super::*;
use serde_json::json;
use std::{
    collections::{BTreeMap, BTreeSet},
    io::Write,
    time::{Duration, Instant},
};

pub fn is_full_size() -> bool {
    std::env::var_os("P2PAGENT_TEST_FULL").is_some_and(|value| value == "1")
}

fn content_of(number: usize) -> Vec<u8> {
    let size = if number.is_multiple_of(50) { 300_000 } else { 200 };
    [format!("{number}\n").into_bytes(), Random(number as u64).bytes(size)].concat()
}

/// Puts a file of this many MiB into the bucket, and gives its SHA-256.
fn put_large(bucket: &Bucket, key: &str, mebibytes: u64) -> String {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    let mut block = Random(mebibytes).bytes(1 << 20);
    for number in 0..mebibytes {
        block[..8].copy_from_slice(&number.to_be_bytes());
        file.write_all(&block).unwrap();
    }
    bucket.put_file(key, file.path());
    bucket.sha256(key)
}

/// Each node is both ACME and RETAIL. It sends to the next node, so every document crosses from one to another.
fn start_pool(database: &Database, bucket: &Bucket) -> [Agent; 3] {
    let homes = [(); 3].map(|()| Home::new());
    let mut urls = homes.each_ref().map(Home::url).into_iter().cycle().skip(1);

    // Under the full load, nodes with the tests' short lease would take each other for dead.
    let lease = if is_full_size() { "set --lease=10s" } else { "" };

    homes.map(|home| {
        let configuration = format!(
            "{}set --archive={} --resend-wait=200ms -n1000000
             {}
             {lease}
             dbconnect
             addpair ACME RETAIL {} * * {}
             importkey ACME RETAIL E -fCacme.crt -fKacme.key
             importkey ACME RETAIL J -fCretail.crt
             importkey RETAIL ACME E -fCretail.crt -fKretail.key
             importkey RETAIL ACME J -fCacme.crt
             start URL
             send http ACME RETAIL -fP{} -tC500ms -sC -e -r1\n",
            bucket.settings(),
            bucket.url("archive"),
            database.settings(),
            urls.next().unwrap(),
            bucket.url("in"),
            bucket.url("out"),
        );
        home.configured(&configuration).start()
    })
}

/// Takes the objects out of the inbox as they come, as a back office would, and so sees each repeat.
struct Consumer<'a> {
    bucket: &'a Bucket,
    /// How often each key has been taken.
    taken: BTreeMap<String, usize>,
    large_digest: String,
}

impl Consumer<'_> {
    fn take_some(&mut self) {
        let listing = self.bucket.call("list_objects_v2", json!({ "Prefix": "in/", "MaxKeys": 20 }));
        for object in listing["Contents"].as_array().into_iter().flatten() {
            let key = object["Key"].as_str().unwrap();
            let name = key.strip_prefix("in/").unwrap();
            match name.strip_suffix(".edi").map(str::parse) {
                Some(Ok(number)) => assert!(self.bucket.get(key) == content_of(number), "{key} is damaged"),
                None if name == "large.bin" => assert_eq!(self.bucket.sha256(key), self.large_digest),
                _ => panic!("a document has come under another key: {key}"),
            }
            self.bucket.delete(key);
            *self.taken.entry(name.to_owned()).or_default() += 1;
        }
    }

    /// The large document may take longer than any one wait, so this fails only after a long time without any arrival.
    fn take_until(&mut self, what: &str, mut is_so: impl FnMut(&Self) -> bool) {
        let patience = if is_full_size() { 10 * PATIENCE } else { PATIENCE };
        let mut last_arrival = Instant::now();
        while !is_so(self) {
            let before = self.taken.len();
            self.take_some();
            if self.taken.len() > before {
                last_arrival = Instant::now();
            } else {
                assert!(last_arrival.elapsed() < patience, "{what} did not come; {before} have arrived");
                std::thread::sleep(Duration::from_millis(50));
            }
        }
    }
}

fn wipe_disk(node: &Agent) {
    for folder in ["state", "error", "recycle", "overflow", "inbox"] {
        if node.path(folder).exists() {
            fs::remove_dir_all(node.path(folder)).unwrap();
        }
    }
}

#[test]
fn documents_go_from_bucket_to_bucket_while_nodes_are_wiped_and_the_server_restarts() {
    needs!(Postgres::is_installed() && Minio::is_installed(), "PostgreSQL and MinIO");
    let documents = if is_full_size() { 5000 } else { 120 };
    let rounds = if is_full_size() { 10 } else { 3 };
    let database = Database::new();
    let bucket = Minio::start().bucket();
    let mut nodes = start_pool(&database, &bucket);

    let large_digest = put_large(&bucket, "out/large.bin", if is_full_size() { 1024 } else { 12 });
    let mut consumer = Consumer { bucket: &bucket, taken: BTreeMap::new(), large_digest };
    let share = documents / rounds;
    for round in 0..rounds {
        // Each fault comes while this round's documents are at every stage of their way.
        let first = round * share;
        for number in first..first + share {
            bucket.put(&format!("out/{number}.edi"), content_of(number));
            if number == first + share * 3 / 4 {
                let arrivals =
                    || database.sql("SELECT count(*) FROM message WHERE direction = 'in'").parse::<usize>().unwrap();
                consumer.take_until("an arrival", |_| first < arrivals());
            }
        }

        let victim = &mut nodes[round % 3];
        victim.kill();
        if round % 4 == 1 {
            bucket.server.restart();
        }
        wipe_disk(victim);
        victim.start();
    }

    let is_all_done = |_: &Consumer| {
        let unfinished = "SELECT (SELECT count(*) FROM delivery) + (SELECT count(*) FROM claim WHERE phase <> 'missing') + (SELECT count(*) FROM job)";
        bucket.keys("out/").is_empty() && database.sql(unfinished) == "0" && bucket.keys("in/").is_empty()
    };
    consumer.take_until("every document", |consumer| consumer.taken.len() > documents);
    consumer.take_until("the end of all work", is_all_done);

    let expected: BTreeSet<_> =
        (0..documents).map(|number| format!("{number}.edi")).chain(["large.bin".into()]).collect();
    assert!(consumer.taken.keys().eq(&expected));
    // A request that its sender's death has cut off is on record too, as rejected.
    let is_whole = "NOT (state = 'rejected' AND error_code = 5393)";
    let states =
        database.sql(&format!("SELECT state, count(*) FROM message WHERE {is_whole} GROUP BY state ORDER BY state"));
    assert_eq!(states, format!("delivered|{0} received|{0}", documents + 1), "each was sent once, and stored once");
    assert_eq!(database.sql("SELECT count(*) FROM node"), (3 + rounds).to_string(), "a wiped node is a new one");

    let repeats: usize = consumer.taken.values().map(|count| count - 1).sum();
    let memory = nodes.iter().map(Agent::peak_data).max().unwrap();
    println!("{} documents, {repeats} repeat(s) under the same key, at most {memory} MiB a node", documents + 1);
    nodes[0].ok("audit");
}

#[test]
fn another_node_delivers_the_attachments_that_a_lost_one_had_acknowledged() {
    needs!(Postgres::is_installed() && Sshd::is_installed(), "PostgreSQL and OpenSSH");
    let database = Database::new();
    let mut server = Server::sftp();
    let more = format!("{}addpair RETAIL ACME * * * {} in", server.settings(), server.url("in"));
    let node = || {
        let home = Home::new().trading("ACME", "RETAIL", "*", &more);
        home.write("p2pagent.cfg", database.connect() + &home.read("p2pagent.cfg"));
        home.start()
    };
    let lost = node();
    server.stop();

    let contents = [ORDER.to_vec(), Random(1).bytes(300_000), Random(2).bytes(200_000)];
    let mut body = Vec::new();
    for (number, content) in contents.iter().enumerate() {
        let part = document(content).with("Content-Disposition", &format!("attachment; filename={number}.bin"));
        body.extend([b"--b\r\n".as_slice(), &part.entity(), b"\r\n"].concat());
    }
    body.extend(b"--b--\r\n");
    let message = Message::new("multipart/related; boundary=b", body).signed("retail", "").encrypted("acme", "-aes256");
    assert_eq!(lost.post(&message.as2()).disposition(), "processed");
    drop(lost);

    server.start_again();
    let _heir = node();
    assert_eq!(server.wait_for_names("in", 3), ["0.bin", "1.bin", "2.bin"]);
    assert!([0, 1, 2].map(|number| server.get(&format!("in/{number}.bin"))) == contents);
}

#[test]
fn nodes_that_watch_and_pull_from_the_same_sftp_folders_take_each_file_once() {
    needs!(Postgres::is_installed() && Sshd::is_installed(), "PostgreSQL and OpenSSH");
    let database = Database::new();
    let server = Server::sftp();
    let partner = Partner::answering(200);
    let configuration = format!(
        "{}{}set --settle=200ms
         addpair ACME RETAIL {} * * * out
         addpair RETAIL ACME * * * {} in --pull={} --pull-every=250ms
         send http ACME RETAIL -fP{} -tC250ms\n",
        database.connect(),
        server.settings(),
        partner.url,
        server.url("in"),
        server.url("theirs"),
        server.url("out"),
    );
    let nodes = [(); 3].map(|()| Home::new().configured(&configuration).start());

    for number in 0..40 {
        server.put(&format!("out/{number}.edi"), format!("to them {number}"));
        server.put(&format!("theirs/{number}.edi"), format!("to us {number}"));
    }
    // A single pass does not wait for its turn, so here only the claims keep the nodes apart.
    let pass = format!("send http ACME RETAIL -fP{}", server.url("out"));
    std::thread::scope(|scope| {
        for node in &nodes {
            scope.spawn(|| node.ctl(&pass));
        }
    });

    server.wait_for_names("out", 0);
    server.wait_for_names("theirs", 0);
    server.wait_for_names("in", 40);
    assert_eq!(
        database.sql("SELECT state, count(*) FROM message GROUP BY state ORDER BY state"),
        "received|40 sent|40"
    );
    assert_eq!(BTreeSet::from_iter(partner.bodies()).len(), 40);
}
