//! Paths, URLs and mail addresses, from the text that operators and partners write.

use std::path::{Component, Path, PathBuf};
use url::Url;

/// The error is a complaint about the text.
pub type Parsed<T> = Result<T, String>;

/// An absolute path with `\` read as a separator, and `.` and `..` resolved.
pub fn path(text: &str, home: &Path) -> PathBuf {
    let mut path = PathBuf::new();
    for component in home.join(text.replace('\\', "/")).components() {
        match component {
            Component::ParentDir => drop(path.pop()),
            other => path.push(other),
        }
    }
    path
}

pub fn address(text: &str) -> Parsed<()> {
    text.parse::<lettre::Address>()
        .ok()
        .filter(|_| crate::base::text::ascii(text) == text)
        .map(drop)
        .ok_or_else(|| "expected one mail address, such as edi@example.com".to_owned())
}

/// The address of a `mailto:` URL. `None` if it is no such URL.
pub fn mailto(text: &str) -> Option<Parsed<&str>> {
    let rest = text
        .get(..7)
        .filter(|scheme| scheme.eq_ignore_ascii_case("mailto:"))
        .map(|_| text[7..].trim_start_matches('/'))?;
    Some(address(rest).map(|()| rest))
}

/// Where an asynchronous receipt may go.
pub fn mdn_url(text: &str) -> Parsed<Url> {
    mailto(text).map_or_else(
        || url(text),
        |address| Url::parse(&format!("mailto:{}", address?)).map_err(|error| error.to_string()),
    )
}

/// A URL with this scheme, or with its form for TLS.
pub fn server_url(text: &str, scheme: &str) -> Parsed<Url> {
    let fits =
        |url: &Url| url.has_host() && url.scheme().strip_prefix(scheme).is_some_and(|rest| matches!(rest, "" | "s"));
    Url::parse(text)
        .ok()
        .filter(fits)
        .ok_or_else(|| format!("expected {scheme}://HOST[:PORT] or {scheme}s://HOST[:PORT]"))
}

/// An http or https URL; without a scheme it is http.
pub fn url(text: &str) -> Parsed<Url> {
    if text.to_ascii_lowercase().starts_with("mailto:") {
        return Err("expected an http or https URL; only receipts travel by mail".to_owned());
    }
    let whole = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    match Url::parse(&whole) {
        // A mistyped `https:/host` has become the host `https`.
        Ok(url) if whole != text && matches!(url.host_str(), Some("http" | "https")) && url.port().is_none() => {
            Err("expected http:// or https:// before the host".to_owned())
        }
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        Ok(url) => Err(format!("expected an http or https URL, not {}", url.scheme())),
        Err(error) => Err(format!("not a URL: {error}")),
    }
}

/// Where a partner's documents go: by AS2 to an http or https URL, or as plain files to an `sftp://` address.
pub fn partner_url(text: &str) -> Parsed<Url> {
    if !text.get(..5).is_some_and(|scheme| scheme.eq_ignore_ascii_case("sftp:")) {
        return url(text);
    }
    if text.contains(['?', '#', '{']) {
        return Err("the path of a partner's sftp:// URL cannot hold ?, # or {".to_owned());
    }
    let address = super::SftpAddress::parse(text)?.to_string();
    // A partner's URL is stored as text, and must give the same address again.
    let address = address.replace('?', "%3F").replace('#', "%23");
    Url::parse(&address).map_err(|error| format!("not a URL: {error}"))
}

/// Where a service listens: `rhttp` and `rhttps` are a Router's, `p2p` is a control port, and `web` and
/// `webs` are the web console.
pub fn service_url(text: &str) -> Parsed<(super::Service, Url)> {
    use super::Service::*;
    const CONTROL_PORT: u16 = 3501;
    const SSH_PORT: u16 = 22;
    let text = text.replace("//*:", "//0.0.0.0:");
    let (scheme, rest) = text.split_once("://").unwrap_or(("http", &text));
    match &*scheme.to_ascii_lowercase() {
        "rhttp" | "rhttps" => Ok((Router, url(&text[1..])?)),
        "p2p" => Ok((Control, with_usual_port(rest, CONTROL_PORT)?)),
        "sftp" => Ok((Sftp, with_usual_port(rest, SSH_PORT)?)),
        "web" => Ok((Web, url(&format!("http://{rest}"))?)),
        "webs" => Ok((Web, url(&format!("https://{rest}"))?)),
        "portal" => Ok((Portal, url(&format!("http://{rest}"))?)),
        "portals" => Ok((Portal, url(&format!("https://{rest}"))?)),
        _ => Ok((Transport, url(&text)?)),
    }
}

/// An http URL for an address whose own scheme has another usual port.
fn with_usual_port(address: &str, usual: u16) -> Parsed<Url> {
    let mut url = url(&format!("http://{address}"))?;
    if url.port().is_none() && !address.trim_end_matches('/').ends_with(":80") {
        let _ = url.set_port(Some(usual));
    }
    Ok(url)
}

/// Whether an entry of a list of hosts (`HOST`, `HOST:PORT`, `*.DOMAIN`) covers this one.
pub fn is_listed(entry: &str, host: &str, port: Option<u16>) -> bool {
    let host = host.to_ascii_lowercase();
    match (entry.strip_prefix('*'), url(entry)) {
        (Some(domain), _) => {
            domain.is_empty() || (domain.starts_with('.') && host.ends_with(&domain.to_ascii_lowercase()))
        }
        (None, Ok(listed)) => {
            listed.host_str() == Some(&host) && listed.port().is_none_or(|listed| port == Some(listed))
        }
        (None, Err(_)) => host.trim_matches(['[', ']']) == entry,
    }
}

/// A URL fit to show: without its password, or a key in its query.
pub fn show_url(url: &Url) -> String {
    super::template::UrlTemplate::shown(&super::masking::masked_url(url))
}

/// One of ours, whose query partners need as it is.
pub fn show_own_url(url: &Url) -> String {
    let mut shown = super::masking::masked_url(url);
    shown.set_query(url.query());
    shown.into()
}

/// The protocol by which a pair, a send or a listener carries messages. The ledger stores whether it is https.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
#[serde(from = "bool", into = "bool")]
pub enum Scheme {
    #[default]
    Http,
    Https,
}

impl From<bool> for Scheme {
    fn from(is_https: bool) -> Scheme {
        if is_https { Scheme::Https } else { Scheme::Http }
    }
}

impl From<Scheme> for bool {
    fn from(scheme: Scheme) -> bool {
        scheme.uses_tls()
    }
}

impl Scheme {
    pub fn of(url: &Url) -> Scheme {
        Scheme::parse(url.scheme()).unwrap_or_default()
    }

    pub fn parse(name: &str) -> Option<Scheme> {
        [Scheme::Http, Scheme::Https].into_iter().find(|scheme| scheme.name().eq_ignore_ascii_case(name))
    }

    pub fn name(self) -> &'static str {
        match self {
            Scheme::Http => "http",
            Scheme::Https => "https",
        }
    }

    pub fn uses_tls(self) -> bool {
        self == Scheme::Https
    }
}
