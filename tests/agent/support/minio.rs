//! A real MinIO, which ends when the test does, with boto3 as its other client.

use super::{free_address, openssl, peers_bin, unique, wait_until};
use base64::{Engine, engine::general_purpose::STANDARD};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpStream},
    path::{Path, PathBuf},
    process::{Child, ChildStdout, Command, Stdio},
    sync::{Arc, Mutex, Weak},
};

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub struct Minio {
    pub address: SocketAddr,
    url: String,
    folder: tempfile::TempDir,
    server: Mutex<Option<Child>>,
    boto3: Mutex<Boto3>,
}

struct Boto3 {
    process: Child,
    output: BufReader<ChildStdout>,
}

pub struct Bucket {
    pub server: Arc<Minio>,
    pub name: String,
}

impl Minio {
    pub const KEY_ID: &str = "p2pagent-key";
    pub const SECRET: &str = "the-secret-of-the-bucket";
    pub const REGION: &str = "eu-test-1";

    pub fn is_installed() -> bool {
        project("target/servers/bin/minio").exists() && peers_bin("../requirements.txt").exists()
    }

    /// A server of the test's own, which it may stop.
    pub fn start() -> Arc<Minio> {
        Minio::start_as("http", free_address(), tempfile::tempdir().unwrap())
    }

    pub fn start_with_tls() -> Arc<Minio> {
        let address = free_address();
        let folder = tempfile::tempdir().unwrap();
        let files = format!("-keyout {0}/private.key -out {0}/public.crt", folder.path().display());
        let names = format!("-subj /CN=minio -addext subjectAltName=IP:{}", address.ip());
        openssl(&format!("req -x509 -nodes -newkey rsa:2048 {files} {names}"), b"");
        Minio::start_as("https", address, folder)
    }

    fn start_as(scheme: &str, address: SocketAddr, folder: tempfile::TempDir) -> Arc<Minio> {
        let url = format!("{scheme}://{address}");
        let mut process = Command::new(peers_bin("python"))
            .arg("-B")
            .arg(project("tests/peers/s3_client.py"))
            .args([&url, Minio::KEY_ID, Minio::SECRET, Minio::REGION])
            .env_clear()
            .env("AWS_EC2_METADATA_DISABLED", "true")
            .env("PYTHONWARNINGS", "ignore")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(process.stdout.take().unwrap());

        let boto3 = Mutex::new(Boto3 { process, output });
        let minio = Minio { address, url, folder, server: Mutex::default(), boto3 };
        minio.start_again();
        Arc::new(minio)
    }

    /// After `stop`, on the same port and with the same objects.
    pub fn start_again(&self) {
        let mut server = Command::new(project("target/servers/bin/minio"))
            .args(["server", "--quiet", "--address", &self.address.to_string()])
            .arg("--certs-dir")
            .args([self.folder.path(), &self.folder.path().join("data")])
            .env_clear()
            .env("HOME", self.folder.path())
            .env("MINIO_ROOT_USER", Minio::KEY_ID)
            .env("MINIO_ROOT_PASSWORD", Minio::SECRET)
            .env("MINIO_SITE_REGION", Minio::REGION)
            // It must not look for a newer release, nor open a second port.
            .envs([("MINIO_UPDATE", "off"), ("MINIO_BROWSER", "off"), ("MINIO_CI_CD", "on")])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();

        wait_until("MinIO to start", || {
            assert_eq!(server.try_wait().unwrap(), None, "MinIO has exited");
            TcpStream::connect(self.address).is_ok() && self.try_call("list_buckets", json!({})).is_ok()
        });
        *self.server.lock().unwrap() = Some(server);
    }

    /// Kills it.
    pub fn stop(&self) {
        if let Some(mut server) = self.server.lock().unwrap().take() {
            server.kill().and_then(|()| server.wait()).unwrap();
        }
    }

    pub fn restart(&self) {
        self.stop();
        self.start_again();
    }

    /// `Signal::STOP` makes it hang, and `Signal::CONT` lets it go on.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.server.lock().unwrap().as_ref().unwrap()), signal).unwrap();
    }

    /// The file of its TLS certificate, if it has one.
    pub fn certificate(&self) -> PathBuf {
        self.folder.path().join("public.crt")
    }

    /// The line of a configuration by which an agent reaches it.
    pub fn settings(&self) -> String {
        let login = format!("--s3-key-id={} --s3-secret={}", Minio::KEY_ID, Minio::SECRET);
        format!("set --s3-endpoint={} --s3-region={} {login}\n", self.url, Minio::REGION)
    }

    pub fn bucket(self: &Arc<Self>) -> Bucket {
        let bucket = Bucket { server: self.clone(), name: format!("bucket{}", unique()) };
        bucket.call("create_bucket", json!({}));
        bucket
    }

    /// Calls a method of boto3's client.
    pub fn try_call(&self, method: &str, arguments: Value) -> Result<Value, String> {
        let mut boto3 = self.boto3.lock().unwrap();
        let call = json!({ "method": method, "arguments": arguments }).to_string() + "\n";
        boto3.process.stdin.as_ref().unwrap().write_all(call.as_bytes()).unwrap();

        let mut line = String::new();
        boto3.output.read_line(&mut line).unwrap();
        let mut outcome: Value = serde_json::from_str(&line).expect("boto3 to answer");
        match outcome["error"].as_str() {
            Some(error) => Err(error.to_owned()),
            None => Ok(outcome["result"].take()),
        }
    }
}

impl Drop for Minio {
    fn drop(&mut self) {
        self.stop();
        if let Ok(Boto3 { process, .. }) = self.boto3.get_mut() {
            process.kill().and_then(|()| process.wait()).unwrap();
        }
    }
}

impl Bucket {
    /// On a server that the tests of the moment share, and must not stop.
    pub fn new() -> Bucket {
        static SHARED: Mutex<Weak<Minio>> = Mutex::new(Weak::new());
        let mut shared = SHARED.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let server = shared.upgrade().unwrap_or_else(Minio::start);
        *shared = Arc::downgrade(&server);
        drop(shared);
        server.bucket()
    }

    /// `s3://BUCKET/PREFIX`.
    pub fn url(&self, prefix: &str) -> String {
        format!("s3://{}/{prefix}", self.name)
    }

    pub fn settings(&self) -> String {
        self.server.settings()
    }

    /// Calls a method of boto3's client on this bucket.
    #[track_caller]
    pub fn call(&self, method: &str, mut arguments: Value) -> Value {
        arguments["Bucket"] = json!(self.name);
        self.server.try_call(method, arguments).unwrap_or_else(|error| panic!("{method}: {error}"))
    }

    #[track_caller]
    pub fn put(&self, key: &str, body: impl AsRef<[u8]>) {
        self.call("put_object", json!({ "Key": key, "Body": STANDARD.encode(body) }));
    }

    /// For a large file, which goes in parts.
    #[track_caller]
    pub fn put_file(&self, key: &str, file: &Path) {
        self.call("upload_file", json!({ "Key": key, "Filename": file }));
    }

    #[track_caller]
    pub fn get(&self, key: &str) -> Vec<u8> {
        STANDARD.decode(self.call("get_object", json!({ "Key": key }))["Body"].as_str().unwrap()).unwrap()
    }

    /// In hex, for an object that is too large to get.
    #[track_caller]
    pub fn sha256(&self, key: &str) -> String {
        self.call("sha256", json!({ "Key": key })).as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn delete(&self, key: &str) {
        self.call("delete_object", json!({ "Key": key }));
    }

    /// All the keys that start so, in their order.
    #[track_caller]
    pub fn keys(&self, prefix: &str) -> Vec<String> {
        serde_json::from_value(self.call("keys", json!({ "Prefix": prefix }))).unwrap()
    }

    /// How many uploads in parts to this key have been begun, and neither finished nor aborted.
    #[track_caller]
    pub fn open_uploads(&self, key: &str) -> usize {
        self.call("list_multipart_uploads", json!({ "Prefix": key }))["Uploads"].as_array().map_or(0, Vec::len)
    }
}
