//! Private keys that were made in SoftHSM and cannot leave it.

mod as2;
mod fleet;
mod guards;
mod outages;
mod tls;

use crate::support::*;
use std::{fs, path::Path, process::Command};

const MODULE: &str = "/usr/lib/softhsm/libsofthsm2.so";
const PIN: &str = "pin-4711-secret";

fn is_installed() -> bool {
    Path::new(MODULE).exists() && has_program("softhsm2-util") && has_program("pkcs11-tool")
}

/// A token of its own, labelled `edi keys`. `pin` in its folder has the PIN.
struct Hsm {
    folder: tempfile::TempDir,
}

impl Hsm {
    fn new() -> Hsm {
        let hsm = Hsm { folder: tempfile::tempdir().unwrap() };
        fs::create_dir(hsm.path("tokens")).unwrap();
        fs::write(hsm.path("softhsm2.conf"), format!("directories.tokendir = {}\n", hsm.path("tokens"))).unwrap();
        fs::write(hsm.path("pin"), format!("{PIN}\n")).unwrap();

        hsm.run("softhsm2-util", &["--init-token", "--free", "--label", "edi keys", "--so-pin", "0000", "--pin", PIN]);
        hsm
    }

    fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    #[track_caller]
    fn run(&self, program: &str, arguments: &[&str]) -> String {
        let mut command = Command::new(program);
        let output = command.args(arguments).env("SOFTHSM2_CONF", self.path("softhsm2.conf")).output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success(), "{program} {arguments:?}: {text}");
        text
    }

    #[track_caller]
    fn tool(&self, words: &str) -> String {
        let words = format!("--module {MODULE} --login --pin {PIN} {words}");
        self.run("pkcs11-tool", &words.split_whitespace().collect::<Vec<_>>())
    }

    /// Has the token make a key, and gives it a certificate in `LABEL.crt`. Gives that path without `.crt`.
    fn generate(&self, label: &str, kind: &str) -> String {
        let uses = if kind.starts_with("rsa") { "--usage-decrypt" } else { "--usage-derive" };
        let said =
            self.tool(&format!("--keypairgen --label {label} --usage-sign {uses} --sensitive --key-type {kind}"));
        assert_has(said, "sensitive, always sensitive, never extractable, local");

        let stem = self.path(label);
        self.tool(&format!("--read-object --type pubkey --label {label} --output-file {stem}.der"));
        openssl(&format!("pkey -pubin -inform DER -in {stem}.der -out {stem}.pub"), b"");
        openssl(&format!("x509 -new -force_pubkey {stem}.pub -subj /CN={label} -key ca.key -out {stem}.crt"), b"");
        stem
    }

    fn uri_without_pin(&self, label: &str) -> String {
        format!("pkcs11:token=edi%20keys;object={label};type=private?module-path={MODULE}")
    }

    fn uri(&self, label: &str) -> String {
        format!("{}&pin-source=file:{}", self.uri_without_pin(label), self.path("pin"))
    }

    /// The command that makes this key ACME's towards `partner`.
    fn import(&self, label: &str, partner: &str) -> String {
        format!("importkey ACME {partner} E -fC{}.crt -fK{}", self.path(label), self.uri(label))
    }

    fn tls_options(&self, label: &str) -> String {
        format!("--tls-cert={}.crt --tls-key={}", self.path(label), self.uri(label))
    }

    /// ACME, with this key in place of the one in its file.
    fn home(&self, label: &str, partner_url: &str, more: &str) -> Home {
        let home = Home::new().trading("ACME", "RETAIL", partner_url, more);
        let in_file = "importkey ACME RETAIL E -fCacme.crt -fKacme.key";
        home.write("p2pagent.cfg", home.read("p2pagent.cfg").replace(in_file, &self.import(label, "RETAIL")));
        home
    }

    fn start(&self, home: Home) -> Agent {
        home.start_under(&["env", &format!("SOFTHSM2_CONF={}", self.path("softhsm2.conf"))])
    }

    /// What `p2pagent check` says of this home.
    fn check(&self, home: &Home) -> String {
        let mut command = Command::new(&*BINARY);
        command.arg("check").env("SOFTHSM2_CONF", self.path("softhsm2.conf")).current_dir(home.path(""));
        let output = command.output().unwrap();
        assert!(matches!(output.status.code(), Some(0 | 1)), "{}", output.status);
        String::from_utf8(output.stdout).unwrap()
    }

    fn take_away(&self) {
        fs::rename(self.path("tokens"), self.path("away")).unwrap();
        fs::create_dir(self.path("tokens")).unwrap();
    }

    fn bring_back(&self) {
        fs::rename(self.path("away"), self.path("tokens")).unwrap();
    }
}

/// RETAIL's signed order, encrypted for the certificate at this path.
fn order_for(certificate: &str, options: &str) -> Message {
    document(ORDER).signed("retail", "").encrypted(certificate, &format!("-aes256 {options}")).as2()
}

#[track_caller]
fn wait_until_processed(agent: &Agent, message: &Message) {
    let answer = wait_for("an MDN", || Some(agent.post(message)).filter(|answer| answer.status() != 503));
    assert_eq!(answer.disposition(), "processed");
}

fn health(agent: &Agent) -> String {
    agent.ok("status")["troubles"].to_string()
}
