//! `p2pagent demo`: two real agents, as child processes on loopback, exchange one document.

pub mod cluster;
pub mod web;

use super::{DEFAULT_FILE, SAMPLE_ORDER, ctl::show_progress, new_file::NewFile};
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        text,
    },
    console::{socket, write_out},
    protocol::x509::Subject,
    store::files,
};
use jiff::Timestamp;
use serde_json::Value;
use std::{
    fs::File,
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Child, Command, ExitCode, Stdio},
    time::{Duration, Instant},
};

const START_PATIENCE: Duration = Duration::from_secs(30);

/// An agent whose console is our pipe, so that it ends when we do, however we end.
struct Running {
    home: PathBuf,
    child: Child,
}

impl Running {
    fn start(home: PathBuf, commands: &str) -> Result<Running> {
        let lines: String = commands.lines().map(|line| format!("<command>{}</command>\n", line.trim())).collect();
        files::create(&home.join(DEFAULT_FILE), 0o600, format!("<xml>\n{lines}</xml>\n").as_bytes())?;
        Running::launch(home)
    }

    /// In a home that has its configuration.
    fn launch(home: PathBuf) -> Result<Running> {
        let child = Command::new(std::env::current_exe()?)
            .current_dir(&home)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .spawn()?;

        let mut running = Running { home, child };
        let began = Instant::now();
        while running.call(&["status"]).is_err() {
            if running.child.try_wait()?.is_some() || began.elapsed() > START_PATIENCE {
                refuse!(Busy, "the agent in {} did not start; its log/ folder says why", running.home.display());
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(running)
    }

    fn call(&self, words: &[&str]) -> Result<Value> {
        let words: Vec<_> = words.iter().map(ToString::to_string).collect();
        let reply = socket::call(&self.home.join("state"), &words, show_progress)
            .map_err(|_| Cause::Busy.because("an agent of the demo does not answer"))?;
        show_progress(&[]);
        reply.error.map_or(Ok(reply.data), |error| Err(Cause::BadParameter.because(error)))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Waiting closes its input first.
        let _ = self.child.wait();
    }
}

fn is_same(one: &Path, other: &Path) -> Result<bool> {
    let open = |path| File::open(path).map(BufReader::new).on(Cause::FileOpen, path);
    let mut one = open(one)?;
    let mut other = open(other)?;
    loop {
        let left = one.fill_buf()?;
        let right = other.fill_buf()?;
        let n = left.len().min(right.len());
        if n == 0 || left[..n] != right[..n] {
            return Ok(left.is_empty() && right.is_empty());
        }
        one.consume(n);
        other.consume(n);
    }
}

fn say(step: u8, line: impl std::fmt::Display) {
    write_out(&format!("{step}. {line}"));
}

/// A string in an agent's reply.
fn field(value: &Value) -> String {
    text::printable(value.as_str().unwrap_or_default()).into_owned()
}

/// Makes a key called `name` in the home `owner`, and puts its certificate into both `acme/` and `retail/`.
fn make_key(root: &Path, owner: &str, name: &str, made: Timestamp) -> Result<()> {
    let subject =
        Subject::parse(&format!("O=p2pagent demo;CN={name}")).map_err(|text| Cause::BadParameter.because(text))?;
    let identity = crate::keys::generate(2048, &subject, made)?;

    NewFile::secret(format!("pki/{name}.key"), identity.key.to_pem(None)?).create_in(&root.join(owner))?;
    let certificate = NewFile::public(format!("pki/{name}.crt"), identity.certificate.to_pem());
    certificate.create_in(&root.join("acme"))?;
    certificate.create_in(&root.join("retail"))
}

fn make_keys(root: &Path) -> Result<()> {
    make_key(root, "acme", "acme", Timestamp::now())?;
    make_key(root, "retail", "retail", Timestamp::now())
}

pub fn run(document: Option<&Path>) -> Result<ExitCode> {
    let given = document
        .map(|path| crate::base::files::open_regular(path).and_then(|_| path.canonicalize().on(Cause::FileOpen, path)))
        .transpose()?;
    let root = tempfile::Builder::new().prefix("p2pagent-demo-").tempdir()?.keep();
    let document = given.clone().unwrap_or_else(|| root.join("po-4711.edi"));
    if given.is_none() {
        files::create(&document, 0o644, SAMPLE_ORDER.as_bytes())?;
    }

    make_keys(&root)?;
    say(1, "ACME and Big Retail each made an RSA-2048 key, and swapped certificates.");

    let retail = Running::start(
        root.join("retail"),
        "set -lplog -rpreceipt --require=sign,encrypt
         addpair ACME \"Big Retail\" * * * inbox in
         importkey ACME \"Big Retail\" E -fCretail.crt -fKretail.key
         importkey ACME \"Big Retail\" J -fCacme.crt
         start http://127.0.0.1:0/",
    )?;
    let url = field(&retail.call(&["listinbound"])?[0]["url"]);
    say(2, format!("Big Retail's agent listens on {url} and demands signing and encryption."));

    let acme = Running::start(
        root.join("acme"),
        &format!(
            "set -lplog -rpreceipt
             addpair ACME \"Big Retail\" {url} * * * out -oZ -sC -e -r1 -n1
             importkey ACME \"Big Retail\" E -fCacme.crt -fKacme.key
             importkey ACME \"Big Retail\" J -fCretail.crt"
        ),
    )?;
    let sent = acme.call(&["send", "http", "ACME", "Big Retail", &format!("-fN{}", document.display()), "--wait"])?;
    let size = text::byte_size(sent["size"].as_u64().unwrap_or_default());
    say(
        3,
        format!(
            "ACME's agent sent {} ({size}, {}):\n     {}\n     Message-ID {}",
            field(&sent["filename"]),
            field(&sent["content_type"]),
            field(&sent["layers"]),
            field(&sent["message_id"])
        ),
    );

    let received = retail.call(&["showmessage", &field(&sent["message_id"])])?;
    let delivered = field(&received["files"][0]);
    if !is_same(&document, Path::new(received["files"][0].as_str().unwrap_or_default()))? {
        refuse!(Integrity, "{delivered} differs from {}", document.display());
    }
    say(4, "Big Retail decrypted it, verified the signature, decompressed it and stored it.");
    write_out("     The file in its inbox is the same, byte for byte.");

    let mdn = &acme.call(&["showmessage", &sent["id"].to_string()])?["receipt"];
    say(
        5,
        format!(
            "ACME verified the signed receipt:\n     Disposition  {}\n     MIC sent     {}\n     MIC returned {}",
            field(&mdn["disposition"]),
            field(&sent["mic"]),
            field(&mdn["mic"])
        ),
    );

    let root = root.display();
    write_out(&format!(
        "\nThe message is {}.\n\n  \
         document  {delivered}\n  \
         receipt   {root}/acme/receipt/\n  \
         logs      {root}/acme/log/ and {root}/retail/log/",
        field(&sent["state"])
    ));
    Ok(ExitCode::SUCCESS)
}
