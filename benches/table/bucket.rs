//! A gigabyte into a bucket: by boto3, and by the agent. They take turns at one MinIO, which shares the cores.

use crate::{
    Bench, GIB,
    load::{Connection, new_message_id, request_head},
    messages::{Keys, document},
    server::{Server, wait_until},
    table::{Figures, Table},
};
use serde_json::{Value, json};
use std::{
    fs::File,
    io::{self, BufRead, BufReader, Write},
    net::{TcpListener, TcpStream},
    path::{Path, PathBuf},
    process::{Child, ChildStdout, Command, Stdio},
    time::{Duration, Instant},
};

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");
const ROUNDS: usize = 3;
const MIB: usize = 1 << 20;
const BUCKET: &str = "bench";
const KEY_ID: &str = "benchmark";
const SECRET: &str = "the-secret-of-the-benchmark";

struct Minio {
    url: String,
    server: Child,
    boto3: Child,
    answers: BufReader<ChildStdout>,
    _folder: tempfile::TempDir,
}

impl Minio {
    fn start(under: &Path) -> Minio {
        let folder = tempfile::tempdir_in(under).unwrap();
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let url = format!("http://{address}");

        let server = Command::new(format!("{PROJECT}/target/servers/bin/minio"))
            .args(["server", "--quiet", "--address", &address.to_string()])
            .arg(folder.path().join("data"))
            .env_clear()
            .env("HOME", folder.path())
            .envs([("MINIO_ROOT_USER", KEY_ID), ("MINIO_ROOT_PASSWORD", SECRET)])
            .envs([("MINIO_UPDATE", "off"), ("MINIO_BROWSER", "off"), ("MINIO_CI_CD", "on")])
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut boto3 = Command::new(format!("{PROJECT}/target/peers/bin/python"))
            .args(["-B", &format!("{PROJECT}/tests/peers/s3_client.py"), &url, KEY_ID, SECRET, "us-east-1"])
            .env_clear()
            .env("AWS_EC2_METADATA_DISABLED", "true")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();

        let answers = BufReader::new(boto3.stdout.take().unwrap());
        let mut minio = Minio { url, server, boto3, answers, _folder: folder };
        let is_ready = || TcpStream::connect(address).is_ok() && minio.call("create_bucket", json!({})).is_some();
        wait_until("MinIO", Duration::from_millis(100), is_ready);
        minio
    }

    fn call(&mut self, method: &str, mut arguments: Value) -> Option<Value> {
        arguments["Bucket"] = json!(BUCKET);
        writeln!(self.boto3.stdin.as_ref().unwrap(), "{}", json!({ "method": method, "arguments": arguments }))
            .unwrap();

        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        serde_json::from_str::<Value>(&line).unwrap().get("result").cloned()
    }

    fn settings(&self) -> String {
        format!("set --s3-endpoint={} --s3-region=us-east-1 --s3-key-id={KEY_ID} --s3-secret={SECRET}", self.url)
    }

    fn keys(&mut self, prefix: &str) -> Vec<String> {
        let keys: Vec<String> =
            serde_json::from_value(self.call("keys", json!({ "Prefix": prefix })).unwrap()).unwrap();
        keys.into_iter().filter(|key| !key.contains("/.")).collect()
    }

    /// Deletes the one object that a run must have left under the prefix.
    fn take(&mut self, prefix: &str) {
        let [key] = &self.keys(prefix)[..] else { panic!("one object should be under {prefix}") };
        assert_eq!(self.call("head_object", json!({ "Key": key })).unwrap()["ContentLength"], GIB);
        self.call("delete_object", json!({ "Key": key })).unwrap();
        rustix::fs::sync();
    }
}

impl Drop for Minio {
    fn drop(&mut self) {
        for child in [&mut self.server, &mut self.boto3] {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

fn write_file(folder: &Path) -> PathBuf {
    let path = folder.join("large.edi");
    let block = document(0, MIB);
    let mut file = File::create(&path).unwrap();
    (0..GIB / MIB as u64).for_each(|_| file.write_all(&block).unwrap());
    file.sync_all().unwrap();
    path
}

/// As `aws s3 cp` does it: in parts of 8 MiB, ten at once, each with a CRC32.
fn by_boto3(minio: &mut Minio, file: &Path) -> Figures {
    let arguments =
        json!({ "Key": "plain/large.edi", "Filename": file, "ExtraArgs": { "ChecksumAlgorithm": "CRC32" } });
    let began = Instant::now();
    minio.call("upload_file", arguments).unwrap();
    let wall = began.elapsed();

    minio.take("plain/");
    Figures { count: 1, bytes: GIB, wall, ..Figures::default() }
}

/// From the `send` until the message is queued. The pair is held, so nothing is posted.
fn into_archive(keys: &Keys, disk: &Path, minio: &mut Minio, file: &Path) -> Figures {
    let pair = "addpair ACME RETAIL http://ADDRESS/ * * * out\nhold ACME RETAIL";
    let agent = Server::agent(keys, disk, &format!("{} --archive=s3://{BUCKET}/archive\n{pair}", minio.settings()));
    let (_, figures) = agent.measure(|| agent.ctl(&format!("send http ACME RETAIL -fN{}", file.display())));

    drop(agent);
    minio.take("archive/");
    Figures { bytes: GIB, ..figures }
}

/// From the first byte of a partner's plain post until the document is in the bucket.
fn into_inbox(keys: &Keys, disk: &Path, minio: &mut Minio, file: &Path) -> Figures {
    let pair = format!("addpair ACME RETAIL * * * s3://{BUCKET}/inbox in\nstart http://ADDRESS/");
    let agent = Server::agent(keys, disk, &format!("{}\n{pair}", minio.settings()));
    let headers = "AS2-From: ACME\r\nAS2-To: RETAIL\r\nContent-Type: application/octet-stream\r\n";

    let ((), figures) = agent.measure(|| {
        Connection::new(agent.address).post(|stream| {
            stream.write_all(&request_head(headers, &new_message_id(), GIB))?;
            io::copy(&mut File::open(file)?, stream).map(drop)
        });
        wait_until("the document", Duration::from_millis(100), || !minio.keys("inbox/").is_empty());
    });

    drop(agent);
    minio.take("inbox/");
    Figures { bytes: GIB, ..figures }
}

fn report(table: &mut Table, work: &str, plain: &Figures, runs: Vec<Figures>) {
    let peak = runs.iter().filter_map(|run| run.peak_mib).fold(0.0, f64::max);
    let ours = Figures::median(runs);
    table.row(work, "p2pagent", &ours);
    table.at_least(&format!("{work}: speed ÷ boto3's"), plain.wall.as_secs_f64() / ours.wall.as_secs_f64(), 0.7);
    table.at_most(&format!("{work}: peak MiB"), peak, 64.0);
}

pub fn run(Bench { keys, table, disk }: &mut Bench) {
    let mut minio = Minio::start(disk);
    let folder = tempfile::tempdir_in(&*disk).unwrap();
    let file = write_file(folder.path());

    let mut plain = Vec::new();
    let mut archived = Vec::new();
    let mut delivered = Vec::new();
    for _ in 0..ROUNDS {
        plain.push(by_boto3(&mut minio, &file));
        archived.push(into_archive(keys, disk, &mut minio, &file));
        delivered.push(into_inbox(keys, disk, &mut minio, &file));
    }

    let plain = Figures::median(plain);
    table.row("1 GiB from a file to S3", "boto3", &plain);
    report(table, "1 GiB from a file to an archive in S3", &plain, archived);
    report(table, "1 GiB from a partner to an inbox in S3", &plain, delivered);
}
