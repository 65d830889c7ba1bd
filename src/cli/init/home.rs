//! The files of a new home.

use crate::{
    base::{fault::Result, text},
    cli::{DEFAULT_FILE, SAMPLE_ORDER, new_file::NewFile},
    model::address::show_own_url,
    protocol::x509::{Certificate, Identity, Subject},
};
use std::sync::Arc;
use url::Url;

/// It is apart from `state/` and `pki/`, which go into backups.
pub const STORAGE_KEY_FILE: &str = "secrets/storage.key";

/// The connectivity tests, each with its options.
const TESTS: [(&str, &str); 5] = [
    ("1-plain", "-sC- -e- -r- -n1"),
    ("2-receipt", "-sC- -e- -r"),
    ("3-signed", "-sC -e- -r1"),
    ("4-encrypted", "-sC -e -r1"),
    ("5-compressed", "-oZ -sC -e -r1"),
];

pub struct Home {
    pub name: String,
    pub listen: Url,
    pub url: Url,
    pub notify: Option<String>,
    pub subject: Subject,
    pub partner: Partner,
}

/// The first partner, as far as it is known. The commands for what is not known are written as remarks.
pub struct Partner {
    pub name: Option<String>,
    pub url: Option<Url>,
    pub certificate: Option<Arc<Certificate>>,
}

impl Partner {
    pub fn is_complete(&self) -> bool {
        self.name.is_some() && self.url.is_some() && self.certificate.is_some()
    }

    fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("PARTNER")
    }

    fn certificate_file(&self) -> String {
        format!("pki/partner-{}.crt", slug(self.name()))
    }
}

/// A value as one word of a configuration file.
fn word(value: &str) -> String {
    text::quote(value).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// A name as a file name that needs no quotes.
fn slug(name: &str) -> String {
    name.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' }).collect()
}

fn new_storage_key() -> Result<String> {
    let mut random = [0; 32];
    openssl::rand::rand_priv_bytes(&mut random)?;
    Ok(format!("{}\n", text::hex(&random)))
}

/// What makes a command a remark, unless the value that it needs is known.
fn remark_unless<T>(known: &Option<T>) -> &'static str {
    if known.is_some() { "" } else { "# " }
}

impl Home {
    /// The configuration comes last, so that a home which has one is whole.
    pub fn files(&self, identity: &Identity) -> Result<Vec<NewFile>> {
        let outbox = self.work_order(
            "Sends each file put into the outbox, from now on and after restarts too.",
            &format!("-fPoutbox/{} -fE.sent -tC30s", slug(self.partner.name())),
        );
        let mut files = vec![
            NewFile::secret(self.key_file("key"), identity.key.to_pem(None)?),
            NewFile::public(self.key_file("crt"), identity.certificate.to_pem()),
            NewFile::secret(STORAGE_KEY_FILE, new_storage_key()?),
            NewFile::public("profile.txt", self.profile(&identity.certificate)),
            NewFile::public("workorder/examples/test-850.edi", SAMPLE_ORDER),
            NewFile::public("workorder/examples/outbox.wo", outbox),
        ];

        for (name, options) in TESTS {
            let order = self.work_order(
                "A connectivity test. Copy this file into workorder/, or run it with batch.",
                &format!("-fNworkorder/examples/test-850.edi {options}"),
            );
            files.push(NewFile::public(format!("workorder/examples/test{name}.wo"), order));
        }
        if let Some(certificate) = &self.partner.certificate {
            files.push(NewFile::public(self.partner.certificate_file(), certificate.to_pem()));
        }
        files.push(NewFile::secret(DEFAULT_FILE, self.configuration()));
        Ok(files)
    }

    pub fn key_file(&self, extension: &str) -> String {
        format!("pki/{}.{extension}", slug(&self.name))
    }

    fn work_order(&self, comment: &str, options: &str) -> String {
        let us = word(&self.name);
        let partner = word(self.partner.name());
        format!("<xml>\n# {comment}\n<command>send http {us} {partner} {options}</command>\n</xml>\n")
    }

    fn configuration(&self) -> String {
        let us = word(&self.name);
        let url = word(self.url.as_str());
        let listen = &self.listen;
        let notify = self.notify.as_deref().map_or_else(|| "*".to_owned(), word);
        let certificate = self.key_file("crt");
        let key = self.key_file("key");

        let partner = word(self.partner.name());
        let partner_url = word(self.partner.url.as_ref().map_or("https://partner.example.com/as2", Url::as_str));
        let inbox = slug(self.partner.name());
        let theirs = self.partner.certificate_file();
        let no_partner = remark_unless(&self.partner.name);
        let no_url = remark_unless(&self.partner.url);
        let no_certificate = remark_unless(&self.partner.certificate);

        format!(
            "<xml>
# Paths start at this file's folder. After an edit: p2pagent check, then p2pagent ctl reload.
# A line that starts with # does not run.

# Encrypt what the agent stores. Keep a copy of this key apart from the backups: without it, they cannot be opened.
<command>set --storage-key=file:{STORAGE_KEY_FILE}</command>

# Folders: failed messages, the daily log, notices, receipts, outbox files that did not get through.
<command>set -eperror -ef -lplog -lf -npnotice -nf -rpreceipt -yprecycle -yf</command>

# Files named *.wo that appear in workorder/ are run, and then deleted.
<command>set -opworkorder -oswo --order-rights=partners</command>

# Refuse messages that are not signed and encrypted; sign, encrypt and ask for a signed receipt.
<command>set --require=sign,encrypt -sC -e -r1</command>

# Ask the CAs of partners' certificates whether those are revoked, and alert if so. reject also refuses them.
<command>set --revocation=warn</command>

# Go on trying a partner that is down, for longer than a weekend.
<command>set --retry-for=3d</command>

# Warn of EDI envelopes with wrong counts or repeated control numbers; reject would keep them from going through.
# If your translator sends no 997s or CONTRLs, give the pair that receives --acknowledge=auto.
<command>set --edi-check=warn</command>

# The URL at which partners reach us. showprofile prints it with our name and certificate.
<command>set --public-url={url}</command>

# Our key, for all partners.
<command>importkey {us} * E -fC{certificate} -fK{key}</command>

# A partner takes three commands: what we send, what we receive, and its certificate.
#   addpair FROM TO TO-URL RECEIPT-URL NOTIFY-NAME INBOX in|out [OPTIONS]
{no_url}<command>addpair {us} {partner} {partner_url} {url} {notify} * out</command>
{no_partner}<command>addpair {partner} {us} * * {notify} inbox/{inbox} in</command>
{no_certificate}<command>importkey {us} {partner} J -fC{theirs}</command>

# For HTTPS: start https://ADDR:PORT/ --tls-cert=FILE --tls-key=FILE
<command>start {listen}</command>

# The web console, for this machine alone. Make a user with: p2pagent ctl adduser NAME admin
#<command>start web://127.0.0.1:8080/</command>
</xml>
"
        )
    }

    fn profile(&self, certificate: &Certificate) -> String {
        format!(
            "AS2 profile of {name}

AS2 name:      {name}
URL:           {}
Contact:       {}
Signing:       required; we sign with SHA-256
Encryption:    required; we encrypt with AES-256-CBC
Compression:   accepted
Receipts:      we ask for a signed, synchronous one, and give any kind

Certificate, for signing and encryption:
  Subject:     {}
  Valid until: {}
  SHA-256:     {}

{}",
            show_own_url(&self.url),
            self.notify.as_deref().unwrap_or("-"),
            certificate.subject(),
            certificate.not_after.strftime("%Y-%m-%d"),
            certificate.fingerprint,
            certificate.to_pem(),
            name = self.name,
        )
    }
}
