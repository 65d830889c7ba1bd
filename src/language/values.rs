//! The values that options and arguments take, from the text that users type.

use crate::protocol::as2::open::Requirement;
use ipnet::IpNet;
use jiff::{Timestamp, civil, tz::TimeZone};
use std::{
    fmt,
    path::{Component, Path, PathBuf},
    time::Duration,
};
use url::Url;

pub type Parsed<T> = Result<T, String>;

/// Ten years: beyond any use, and safe to add to a clock.
const LONGEST_TIME: u64 = 3650 * 86_400_000;
const TIME_UNITS: [(&str, u64); 5] = [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)];

/// A password or token. Only [`Secret::reveal`] gives its text.
#[derive(Clone, PartialEq)]
pub struct Secret {
    value: String,
    pub file: Option<PathBuf>,
    /// It was given as `env:` or `file:`.
    pub is_reference: bool,
}

impl Secret {
    pub fn parse(text: &str, home: &Path) -> Parsed<Secret> {
        let (value, file) = if let Some(name) = text.strip_prefix("env:") {
            (std::env::var(name).map_err(|_| format!("the environment variable {name} is not set"))?, None)
        } else if let Some(name) = text.strip_prefix("file:") {
            let file = path(name, home);
            let bytes = super::script::read_small(&file, 64 * 1024).map_err(|fault| fault.text)?;
            (crate::base::text::decode_file(&bytes).trim_end_matches('\n').to_owned(), Some(file))
        } else {
            return Ok(Secret::literal(text));
        };
        Ok(Secret { value, file, is_reference: true })
    }

    pub fn literal(text: &str) -> Secret {
        Secret { value: text.to_owned(), file: None, is_reference: false }
    }

    pub fn reveal(&self) -> &str {
        &self.value
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("***")
    }
}

fn split_number(text: &str) -> Option<(u64, &str)> {
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    Some((digits.parse().ok()?, unit))
}

/// `500ms`, `30s`, `5m`, `2h`, `90d`; a bare number is seconds.
pub fn time(text: &str) -> Parsed<Duration> {
    let millis = split_number(text).and_then(|(n, unit)| {
        let unit = if unit.is_empty() { "s" } else { unit };
        n.checked_mul(TIME_UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?.1)
    });
    let millis = millis.filter(|millis| (1..=LONGEST_TIME).contains(millis));
    millis
        .map(Duration::from_millis)
        .ok_or_else(|| "expected a time above zero, such as 500ms, 30s, 5m, 2h or 90d".to_owned())
}

pub fn show_time(time: Duration) -> String {
    let millis = time.as_millis() as u64;
    let (name, size) =
        TIME_UNITS.into_iter().find(|&(_, size)| millis >= size && millis.is_multiple_of(size)).unwrap_or(("ms", 1));
    format!("{}{name}", millis / size)
}

/// `4096`, `64KiB`, `10M`, `2GB`.
pub fn size(text: &str) -> Parsed<u64> {
    let bytes = split_number(text).and_then(|(n, unit)| {
        let unit = unit.to_ascii_lowercase();
        let power = unit.chars().next().and_then(|c| "kmgt".find(c)).map_or(0, |at| at as u32 + 1);
        match (power, &unit[usize::from(power > 0)..]) {
            (_, "b") => n.checked_mul(1000u64.pow(power)),
            (_, "") | (1.., "ib") => n.checked_mul(1024u64.pow(power)),
            _ => None,
        }
    });
    bytes.ok_or_else(|| "expected a size such as 4096, 64KiB, 10MiB or 2GiB".to_owned())
}

/// `YYYYMMDDhhmmss` in local time.
pub fn end_time(text: &str) -> Parsed<Timestamp> {
    let civil = civil::DateTime::strptime("%Y%m%d%H%M%S", text).ok().filter(|_| text.len() == 14);
    civil
        .and_then(|civil| TimeZone::system().to_timestamp(civil).ok())
        .ok_or_else(|| "expected a local time written YYYYMMDDhhmmss".to_owned())
}

/// `YYYYMMDD` or `YYYYMMDDhhmmss` in local time. It must be tried before [`time`], which would take it for seconds.
fn date_in_digits(text: &str) -> Option<Timestamp> {
    let is_recent = text.starts_with("20");
    end_time(text).or_else(|_| end_time(&format!("{text}000000"))).ok().filter(|_| is_recent || text.len() == 14)
}

/// `now`, `never`, a time from now, or a date as [`since`] takes it.
pub fn start_time(text: &str) -> Parsed<Timestamp> {
    let later = || Timestamp::now().checked_add(time(text).ok()?).ok();
    let moment = match &*text.to_ascii_lowercase() {
        "now" => Some(Timestamp::UNIX_EPOCH),
        "never" => Some(Timestamp::MAX),
        _ => date_in_digits(text).or_else(later).or_else(|| since(text).ok()),
    };
    moment
        .ok_or_else(|| "expected now, never, a time from now such as 2h, or a date such as 2027-03-01T09:00".to_owned())
}

/// A time ago, a local date or date and time, or an RFC 3339 time.
pub fn since(text: &str) -> Parsed<Timestamp> {
    let local = || TimeZone::system().to_timestamp(text.parse().ok()?).ok();
    let ago = || Timestamp::now().checked_sub(time(text).ok()?).ok();
    let moment = date_in_digits(text).or_else(|| text.parse().ok()).or_else(local).or_else(ago);
    moment.ok_or_else(|| "expected a time ago such as 2h, or a date such as 2026-01-31 or 2026-01-31T08:00".to_owned())
}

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

/// Whether it is a URL that names no folder.
pub fn is_url(text: &str) -> bool {
    let lower = text.to_ascii_lowercase();
    !lower.starts_with("file://") && (lower.contains("://") || lower.starts_with("mailto:"))
}

pub fn folder(text: &str, home: &Path) -> Parsed<PathBuf> {
    if text.to_ascii_lowercase().starts_with("file://") {
        super::paths::folder(&text["file://".len()..], home)
    } else if is_url(text) {
        Err("expected a folder, or file://FOLDER".to_owned())
    } else {
        super::paths::folder(text, home)
    }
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

pub fn broker(text: &str) -> Parsed<(&str, Url)> {
    let (name, url) = text
        .split_once('=')
        .filter(|(name, _)| !name.is_empty() && !name.contains('/'))
        .ok_or("expected MANAGER=amqp[s]://HOST[:PORT]")?;
    Ok((name, server_url(url, "amqp")?))
}

/// The queue in `MAILBOXID=QUEUE`.
pub fn mailbox(text: &str) -> Parsed<&str> {
    let queue = text.split_once('=').filter(|(key, queue)| key.eq_ignore_ascii_case("MAILBOXID") && !queue.is_empty());
    queue.map(|(_, queue)| queue).ok_or_else(|| "expected MAILBOXID=QUEUE".to_owned())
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

/// Where a service listens: `rhttp` and `rhttps` are a Router's, `p2p` is a control port, and `web` and
/// `webs` are the web console.
pub fn service_url(text: &str) -> Parsed<(crate::model::Service, Url)> {
    use crate::model::Service::*;
    const CONTROL_PORT: u16 = 3501;
    let text = text.replace("//*:", "//0.0.0.0:");
    let (scheme, rest) = text.split_once("://").unwrap_or(("http", &text));
    match &*scheme.to_ascii_lowercase() {
        "rhttp" | "rhttps" => Ok((Router, url(&text[1..])?)),
        "p2p" => {
            let mut control = url(&format!("http://{rest}"))?;
            if control.port().is_none() && !rest.trim_end_matches('/').ends_with(":80") {
                let _ = control.set_port(Some(CONTROL_PORT));
            }
            Ok((Control, control))
        }
        "web" => Ok((Web, url(&format!("http://{rest}"))?)),
        "webs" => Ok((Web, url(&format!("https://{rest}"))?)),
        _ => Ok((Transport, url(&text)?)),
    }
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

/// A URL fit to show: without its password.
pub fn show_url(url: &Url) -> String {
    let mut url = url.clone();
    if url.password().is_some() {
        let _ = url.set_password(Some("***"));
    }
    url.into()
}

pub fn networks(text: &str) -> Parsed<Vec<IpNet>> {
    let network = |item: &str| item.parse().ok().or_else(|| item.parse::<std::net::IpAddr>().ok().map(IpNet::from));
    let wrong = |item| format!("\"{item}\" is not an address or a network such as 192.0.2.0/24");
    text.split(',').map(|item| network(item.trim()).ok_or_else(|| wrong(item))).collect()
}

pub fn requirement(text: &str) -> Parsed<Requirement> {
    text.split(',').try_fold(Requirement::default(), |require, item| match item.trim() {
        "sign" => Ok(Requirement { signed: true, ..require }),
        "encrypt" => Ok(Requirement { encrypted: true, ..require }),
        "none" if text == "none" => Ok(require),
        _ => Err("expected sign, encrypt, sign,encrypt or none".to_owned()),
    })
}

/// `Name: value`, for a header that the protocol does not already decide.
pub fn header(text: &str) -> Parsed<(String, String)> {
    const OURS: [&str; 9] = [
        "as2-from",
        "as2-to",
        "message-id",
        "content-type",
        "content-length",
        "transfer-encoding",
        "connection",
        "expect",
        "receipt-delivery-option",
    ];
    let (name, value) = text.split_once(':').map(|(name, value)| (name.trim(), value.trim())).unwrap_or_default();
    if hyper::header::HeaderName::try_from(name).is_err() || crate::base::text::ascii(value) != value {
        return Err("expected \"Name: value\" in printable ASCII".to_owned());
    }
    let lower = name.to_ascii_lowercase();
    if OURS.contains(&&*lower) || lower.starts_with("disposition-notification") {
        return Err(format!("{name} is set by the agent, and cannot be replaced"));
    }
    Ok((name.to_owned(), value.to_owned()))
}

pub const TEMPLATE_FIELDS: [&str; 10] =
    ["filename", "name", "ext", "from", "to", "messageid", "id", "date", "time", "subject"];

/// Replaces each `{field}` of a file-name template.
pub fn fill_template(template: &str, value: impl Fn(&str) -> String) -> Parsed<String> {
    let mut pieces = template.split('{');
    let mut out = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (field, rest) = piece.split_once('}').ok_or("a { is not closed")?;
        let field = field.replace(['-', '_'], "").to_ascii_lowercase();
        if !TEMPLATE_FIELDS.contains(&&*field) {
            return Err(format!("unknown field {{{field}}}; the fields are {{{}}}", TEMPLATE_FIELDS.join("} {")));
        }
        out = out + &value(&field) + rest;
    }
    Ok(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_and_sizes() {
        for written in ["500ms", "30s", "5m", "2h", "90d"] {
            assert_eq!(show_time(time(written).unwrap()), written);
        }
        assert_eq!(time("300"), Ok(Duration::from_secs(300)));
        assert!(["0s", "5x", "s", "-1s", "99999999999999999999d"].iter().all(|wrong| time(wrong).is_err()));
        assert_eq!([size("7"), size("2k"), size("2KB"), size("64GiB")], [Ok(7), Ok(2048), Ok(2000), Ok(64 << 30)]);
        assert!(size("1é").is_err());
    }

    #[test]
    fn a_date_in_digits_is_no_number_of_seconds() {
        for read in [since, start_time] {
            assert_eq!(read("20270301"), read("2027-03-01"));
            assert_eq!(read("20270301093000"), read("2027-03-01T09:30"));
        }
    }

    #[test]
    fn paths_start_at_home() {
        assert_eq!(path(r".\inbox\..\in\a\", Path::new("/h")), Path::new("/h/in/a"));
        assert_eq!(folder("FILE:///x", Path::new("/h")).unwrap(), Path::new("/x"));
    }
}
