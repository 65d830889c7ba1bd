//! `p2pagent init`: a home that is ready to run.

use super::{DEFAULT_FILE, SAMPLE_ORDER};
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        text,
    },
    console::write_out,
    diagnosis::doctor::TESTS,
    language::values::{self, Parsed},
    protocol::{
        as2::headers::is_valid_name,
        x509::{self, Certificate, Subject},
    },
    registry::read_key_file,
    store::files,
};
use std::{
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
};

const KEY_BITS: u32 = 2048;
const FOLDERS: [&str; 8] = ["inbox", "outbox", "error", "recycle", "notice", "receipt", "log", "workorder"];

#[derive(clap::Args)]
pub struct Answers {
    /// The new home
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,
    /// Our AS2 name. With this flag nothing is asked
    #[arg(long, visible_alias = "as2-name")]
    name: Option<String>,
    /// The address to listen on [default: 0.0.0.0, and the port of an http --url or else 4080]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Option<String>,
    /// The URL at which partners reach us [default: this host and that port]
    #[arg(long, visible_alias = "public-url")]
    url: Option<String>,
    /// The address that partners and notices name as our contact
    #[arg(long, visible_alias = "email", value_name = "ADDRESS")]
    notify: Option<String>,
    /// Our certificate's subject, such as "C=US;O=Acme;CN=acme" [default: CN=NAME]
    #[arg(long)]
    subject: Option<String>,
    /// The first partner's AS2 name
    #[arg(long, value_name = "NAME")]
    partner: Option<String>,
    /// Its URL
    #[arg(long, value_name = "URL", requires = "partner")]
    partner_url: Option<String>,
    /// Its certificate
    #[arg(long, value_name = "FILE", requires = "partner")]
    partner_cert: Option<String>,
}

/// Takes a flag's value, else asks until the answer is good, else takes the default.
struct Asker {
    asks: bool,
}

impl Asker {
    fn get<T>(
        &self,
        flag: &str,
        given: Option<String>,
        question: &str,
        default: &str,
        read: impl Fn(&str) -> Parsed<T>,
    ) -> Result<T> {
        let refusal = |text| Cause::BadParameter.because(format!("--{flag}: {text}"));
        if given.is_some() || !self.asks {
            return read(given.as_deref().unwrap_or(default)).map_err(refusal);
        }
        loop {
            print!("{question}{}: ", if default.is_empty() { String::new() } else { format!(" [{default}]") });
            std::io::stdout().flush()?;
            let mut line = String::new();
            let has_ended = std::io::stdin().read_line(&mut line)? == 0;
            match read(Some(line.trim()).filter(|answer| !answer.is_empty()).unwrap_or(default)) {
                Err(text) if !has_ended => write_out(&format!("  {text}")),
                result => return result.map_err(refusal),
            }
        }
    }
}

fn as2_name(name: &str) -> Parsed<String> {
    if is_valid_name(name) && name != "*" {
        Ok(name.to_owned())
    } else {
        Err("an AS2 name is 1 to 128 printable ASCII characters".to_owned())
    }
}

fn optional<T>(read: impl Fn(&str) -> Parsed<T>) -> impl Fn(&str) -> Parsed<Option<T>> {
    move |answer| if answer.is_empty() { Ok(None) } else { read(answer).map(Some) }
}

/// A value as one word of a configuration file.
fn word(text: &str) -> String {
    crate::base::text::quote(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// A name as a file name that needs no quotes.
fn slug(name: &str) -> String {
    name.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' }).collect()
}

struct Home {
    name: String,
    listen: url::Url,
    url: url::Url,
    notify: Option<String>,
    partner: Option<String>,
    partner_url: Option<url::Url>,
    has_partner_certificate: bool,
}

fn refuse_existing(path: &Path) -> Result<()> {
    if path.symlink_metadata().is_ok() {
        refuse!(FileCreate, "{} exists, and init overwrites nothing", path.display());
    }
    Ok(())
}

pub fn run(answers: Answers) -> Result<ExitCode> {
    let folder = std::path::absolute(&answers.folder).on(Cause::FileOpen, &answers.folder)?;
    refuse_existing(&folder.join(DEFAULT_FILE))?;
    let ask = Asker { asks: answers.name.is_none() };
    let name = ask.get("name", answers.name, "Our AS2 name", "", as2_name)?;
    let plain = |answer: &str| {
        crate::model::address::url(answer).and_then(|url| {
            if url.scheme() == "http" {
                Ok(url)
            } else {
                Err("give ADDR:PORT; add TLS to the start command afterwards".to_owned())
            }
        })
    };
    let port = answers.url.as_deref().and_then(|url| plain(url).ok()?.port()).unwrap_or(4080);
    let listen = ask.get("listen", answers.listen, "Address to listen on", &format!("0.0.0.0:{port}"), plain)?;
    let host = listen
        .host_str()
        .filter(|host| !matches!(*host, "0.0.0.0" | "[::]"))
        .map_or_else(|| rustix::system::uname().nodename().to_string_lossy().into_owned(), str::to_owned);
    let usual_url = crate::model::address::url(&format!("{host}:{}", listen.port().unwrap_or(80)))
        .unwrap_or_else(|_| listen.clone());
    let url =
        ask.get("url", answers.url, "URL at which partners reach us", usual_url.as_str(), crate::model::address::url)?;
    let notify = ask.get(
        "notify",
        answers.notify,
        "Notification address (optional)",
        "",
        optional(|answer| Ok(text::printable(answer).into_owned())),
    )?;
    let subject = ask.get(
        "subject",
        answers.subject,
        "Certificate subject",
        &format!("CN={}", text::clip(&name.replace(';', " "), 64)),
        Subject::parse,
    )?;
    let partner = ask.get("partner", answers.partner, "First partner's AS2 name (optional)", "", optional(as2_name))?;
    let ask = Asker { asks: ask.asks && partner.is_some() };
    let partner_url =
        ask.get("partner-url", answers.partner_url, "Its URL (optional)", "", optional(crate::model::address::url))?;
    let read_certificate = |path: &str| {
        read_key_file(Path::new(path), None)
            .and_then(|contents| contents.certificate(None, false))
            .map_err(|fault| fault.text)
    };
    let partner_certificate = ask.get(
        "partner-cert",
        answers.partner_cert,
        "Its certificate file (optional)",
        "",
        optional(read_certificate),
    )?;

    let identity = x509::generate(KEY_BITS, &subject, jiff::Timestamp::now())?;
    let home = Home {
        name,
        listen,
        url,
        notify,
        partner,
        partner_url,
        has_partner_certificate: partner_certificate.is_some(),
    };
    let (us, partner) = (word(&home.name), word(home.partner()));
    let order = |comment: &str, options: &str| {
        format!("<xml>\n# {comment}\n<command>send http {us} {partner} {options}</command>\n</xml>\n")
    };
    let mut outputs = vec![
        (home.key_file("key"), 0o600, text::decode(&identity.key.private_key_to_pem_pkcs8()?).into_owned()),
        (home.key_file("crt"), 0o644, identity.certificate.to_pem()),
        ("profile.txt".to_owned(), 0o644, home.profile(&identity.certificate)),
        ("workorder/examples/test-850.edi".to_owned(), 0o644, SAMPLE_ORDER.to_owned()),
        (
            "workorder/examples/outbox.wo".to_owned(),
            0o644,
            order(
                "Sends each file put into the outbox, from now on and after restarts too.",
                &format!("-fPoutbox/{} -fE.sent -tC30s", slug(home.partner())),
            ),
        ),
    ];
    let test = |(name, options): &(&str, &str)| {
        let content = order(
            "A connectivity test. Copy this file into workorder/, or run it with batch.",
            &format!("-fNworkorder/examples/test-850.edi {options}"),
        );
        (format!("workorder/examples/test{name}.wo"), 0o644, content)
    };
    outputs.extend(TESTS.iter().map(test));
    outputs
        .extend(partner_certificate.map(|certificate| (home.partner_certificate_file(), 0o644, certificate.to_pem())));
    outputs.push((DEFAULT_FILE.to_owned(), 0o600, home.configuration()));
    outputs.iter().try_for_each(|(name, ..)| refuse_existing(&folder.join(name)))?;
    FOLDERS.iter().try_for_each(|name| files::ensure_folder(&folder.join(name)))?;
    outputs
        .iter()
        .try_for_each(|(name, mode, content)| files::create(&folder.join(name), *mode, content.as_bytes()))?;

    let missing = match (&home.partner, &home.partner_url, home.has_partner_certificate) {
        (Some(_), Some(_), true) => "Check the configuration".to_owned(),
        _ => format!("Put the partner's name, URL and certificate into {DEFAULT_FILE}, and check it"),
    };
    write_out(&format!(
        "\nWrote {}. Next, in that folder:\n\n  1. Send profile.txt and {} to your partner. {} stays here.\n  2. {missing}: p2pagent check\n  \
         3. Start the agent: p2pagent\n  4. At its console: batch workorder/examples/test4-encrypted.wo",
        folder.display(),
        home.key_file("crt"),
        home.key_file("key"),
    ));
    Ok(ExitCode::SUCCESS)
}

impl Home {
    fn partner(&self) -> &str {
        self.partner.as_deref().unwrap_or("PARTNER")
    }

    fn key_file(&self, extension: &str) -> String {
        format!("pki/{}.{extension}", slug(&self.name))
    }

    fn partner_certificate_file(&self) -> String {
        format!("pki/partner-{}.crt", slug(self.partner()))
    }

    fn configuration(&self) -> String {
        let (us, partner, inbox) = (word(&self.name), word(self.partner()), slug(self.partner()));
        let unless = |known: bool| if known { "" } else { "# " };
        let (no_partner, no_url, no_certificate) =
            (unless(self.partner.is_some()), unless(self.partner_url.is_some()), unless(self.has_partner_certificate));
        let partner_url = self
            .partner_url
            .as_ref()
            .map_or_else(|| "https://partner.example.com/as2".to_owned(), |url| word(url.as_str()));
        let (url, listen, notify) =
            (word(self.url.as_str()), &self.listen, self.notify.as_deref().map_or_else(|| "*".to_owned(), word));
        let (certificate, key, theirs) = (self.key_file("crt"), self.key_file("key"), self.partner_certificate_file());
        format!(
            "<xml>
# Paths start at this file's folder. After an edit: p2pagent check, then p2pagent ctl reload.
# A line that starts with # does not run.

# Folders: failed messages, the daily log, notices, receipts, outbox files that did not get through.
<command>set -eperror -ef -lplog -lf -npnotice -nf -rpreceipt -yprecycle -yf</command>

# Files named *.wo that appear in workorder/ are run, and then deleted.
<command>set -opworkorder -oswo --order-rights=partners</command>

# Refuse messages that are not signed and encrypted; sign, encrypt and ask for a signed receipt.
<command>set --require=sign,encrypt -sC -e -r1</command>

# Go on trying a partner that is down, for longer than a weekend.
<command>set --retry-for=3d</command>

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
            crate::model::address::show_url(&self.url),
            self.notify.as_deref().unwrap_or("-"),
            certificate.subject(),
            certificate.not_after.strftime("%Y-%m-%d"),
            certificate.fingerprint,
            certificate.to_pem(),
            name = self.name,
        )
    }
}
