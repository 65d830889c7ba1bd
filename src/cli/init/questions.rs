//! What `init` asks, or takes from its flags.

use super::home::{Home, Partner};
use crate::{
    base::{
        fault::{Cause, Result},
        platform, text,
    },
    console::write_out,
    keys::KeyFile,
    language::values::Parsed,
    model::address,
    protocol::{
        as2::headers::is_valid_name,
        x509::{Certificate, Subject},
    },
};
use std::{
    io::Write,
    path::{Path, PathBuf},
    sync::Arc,
};
use url::Url;

const USUAL_PORT: u16 = 4080;

#[derive(clap::Args)]
pub struct Answers {
    /// The new home
    #[arg(value_name = "DIR", default_value = ".")]
    pub folder: PathBuf,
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

fn plain_url(answer: &str) -> Parsed<Url> {
    let url = address::url(answer)?;
    if url.scheme() != "http" {
        return Err("give ADDR:PORT; add TLS to the start command afterwards".to_owned());
    }
    Ok(url)
}

fn certificate_file(path: &str) -> Parsed<Arc<Certificate>> {
    KeyFile::open(Path::new(path), None).and_then(|file| file.certificate(None)).map_err(|fault| fault.text)
}

/// The URL at which partners probably reach a listener.
fn usual_url(listen: &Url) -> Url {
    let host = match listen.host_str() {
        None | Some("0.0.0.0" | "[::]") => platform::host_name(),
        Some(host) => host.to_owned(),
    };
    address::url(&format!("{host}:{}", listen.port().unwrap_or(80))).unwrap_or_else(|_| listen.clone())
}

impl Answers {
    /// Asks for what is lacking, unless `--name` was given.
    pub(super) fn complete(self) -> Result<Home> {
        let ask = Asker { asks: self.name.is_none() };
        let name = ask.get("name", self.name, "Our AS2 name", "", as2_name)?;

        let port = self.url.as_deref().and_then(|url| plain_url(url).ok()?.port()).unwrap_or(USUAL_PORT);
        let listen = ask.get("listen", self.listen, "Address to listen on", &format!("0.0.0.0:{port}"), plain_url)?;
        let url =
            ask.get("url", self.url, "URL at which partners reach us", usual_url(&listen).as_str(), address::url)?;

        let any_text = optional(|answer| Ok(text::printable(answer).into_owned()));
        let notify = ask.get("notify", self.notify, "Notification address (optional)", "", any_text)?;
        let usual_subject = format!("CN={}", text::clip(&name.replace(';', " "), 64));
        let subject = ask.get("subject", self.subject, "Certificate subject", &usual_subject, Subject::parse)?;

        let partner =
            ask.get("partner", self.partner, "First partner's AS2 name (optional)", "", optional(as2_name))?;
        let ask = Asker { asks: ask.asks && partner.is_some() };
        let partner = Partner {
            name: partner,
            url: ask.get("partner-url", self.partner_url, "Its URL (optional)", "", optional(address::url))?,
            certificate: ask.get(
                "partner-cert",
                self.partner_cert,
                "Its certificate file (optional)",
                "",
                optional(certificate_file),
            )?,
        };
        Ok(Home { name, listen, url, notify, subject, partner })
    }
}
