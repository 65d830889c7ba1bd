//! The addresses of folders on other machines: a prefix in an S3 bucket, or a folder on an SFTP server.

use super::address::Parsed;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use std::{fmt, net::Ipv6Addr};
use url::Url;

pub(super) const SSH_PORT: u16 = 22;

/// It is stored in the form in which it is shown, which never holds a secret.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum RemoteAddress {
    S3(S3Address),
    Sftp(SftpAddress),
}

/// `s3://BUCKET/PREFIX`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct S3Address {
    pub bucket: String,
    /// With no slash at either end. It is empty for the top of the bucket.
    pub prefix: String,
}

/// `sftp://USER@HOST[:PORT]/PATH`. A path that begins with `/~/` lies in the user's own folder.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SftpAddress {
    pub user: String,
    /// In lower case. An IPv6 address has no brackets.
    pub host: String,
    pub port: u16,
    /// As the server is given it: `/srv/in`, or `in` within the user's own folder, or `.` for that folder.
    pub path: String,
}

impl RemoteAddress {
    /// `None` if the text has neither scheme.
    pub fn parse(text: &str) -> Option<Parsed<RemoteAddress>> {
        let (scheme, _) = text.split_once(':')?;
        match &*scheme.to_ascii_lowercase() {
            "s3" => Some(S3Address::parse(text).map(RemoteAddress::S3)),
            "sftp" => Some(SftpAddress::parse(text).map(RemoteAddress::Sftp)),
            _ => None,
        }
    }

    pub fn as_sftp(&self) -> Option<&SftpAddress> {
        match self {
            RemoteAddress::Sftp(address) => Some(address),
            RemoteAddress::S3(_) => None,
        }
    }

    /// The folder that a path with fields starts in, and the rest of that path. The rest is empty if it has none.
    pub fn split_at_fields(&self) -> (RemoteAddress, String) {
        let whole = self.to_string();
        let Some(slash) = whole.find('{').and_then(|field| whole[..field].rfind('/')) else {
            return (self.clone(), String::new());
        };
        match RemoteAddress::parse(&whole[..=slash]) {
            Some(Ok(start)) => (start, whole[slash + 1..].to_owned()),
            _ => (self.clone(), String::new()),
        }
    }

    /// The folder at this relative path below it.
    pub fn join(&self, path: &str) -> RemoteAddress {
        match self.clone() {
            address if path.is_empty() => address,
            RemoteAddress::S3(address) => RemoteAddress::S3(S3Address { prefix: address.key(path), ..address }),
            RemoteAddress::Sftp(address) => RemoteAddress::Sftp(SftpAddress { path: address.path_of(path), ..address }),
        }
    }

    /// The address of a file or folder in it, for people and for the ledger.
    pub fn show_file(&self, name: &str) -> String {
        format!("{}/{name}", self.to_string().trim_end_matches('/'))
    }
}

impl S3Address {
    pub fn parse(text: &str) -> Parsed<S3Address> {
        let rest = after_scheme(text, "s3://").ok_or("expected s3://BUCKET/PREFIX")?;
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));

        let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
        if bucket.is_empty() || !bucket.chars().all(is_allowed) {
            return Err("expected s3://BUCKET/PREFIX. A bucket's name has letters, digits, dots and hyphens, and the \
                        server and the login are given with --s3-endpoint, --s3-key-id and --s3-secret"
                .to_owned());
        }
        Ok(S3Address { bucket: bucket.to_owned(), prefix: tidy_path(prefix)? })
    }

    /// The key of the object that has this name under the prefix.
    pub fn key(&self, name: &str) -> String {
        if self.prefix.is_empty() { name.to_owned() } else { format!("{}/{name}", self.prefix) }
    }
}

impl SftpAddress {
    pub fn parse(text: &str) -> Parsed<SftpAddress> {
        const FORM: &str = "expected sftp://USER@HOST[:PORT]/PATH";

        let rest = after_scheme(text, "sftp://").ok_or(FORM)?;
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (user, server) = authority.rsplit_once('@').ok_or(FORM)?;
        if user.contains(':') {
            return Err("an sftp address holds no password; give it with --password".to_owned());
        }

        let user = decoded(user)?;
        let server = Url::parse(&format!("sftp://{server}")).map_err(|error| format!("{FORM}: {error}"))?;
        let host = server.host_str().unwrap_or_default().trim_matches(['[', ']']).to_ascii_lowercase();
        let port = server.port().unwrap_or(SSH_PORT);
        let has_more = server.query().is_some() || server.fragment().is_some();
        if user.is_empty() || user.contains(char::is_control) || host.is_empty() || port == 0 || has_more {
            return Err(FORM.to_owned());
        }
        Ok(SftpAddress { user, host, port, path: path_on_server(path)? })
    }

    /// The same from a partner's URL.
    pub fn of_url(url: &Url) -> Parsed<SftpAddress> {
        SftpAddress::parse(url.as_str())
    }

    /// The path of the file that has this name in the folder.
    pub fn path_of(&self, name: &str) -> String {
        match &*self.path {
            "." => name.to_owned(),
            folder => format!("{}/{name}", folder.trim_end_matches('/')),
        }
    }

    pub fn is_same_account(&self, other: &SftpAddress) -> bool {
        self.user == other.user && self.server() == other.server()
    }

    /// `HOST:PORT`.
    pub fn server(&self) -> String {
        format!("{}:{}", self.bracketed_host(), self.port)
    }

    fn bracketed_host(&self) -> String {
        if self.host.parse::<Ipv6Addr>().is_ok() { format!("[{}]", self.host) } else { self.host.clone() }
    }
}

fn after_scheme<'a>(text: &'a str, scheme: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(scheme.len())?;
    start.eq_ignore_ascii_case(scheme).then_some(rest)
}

fn decoded(text: &str) -> Parsed<String> {
    let decoded = percent_decode_str(text).decode_utf8().map_err(|_| "the address is not in UTF-8")?;
    Ok(decoded.into_owned())
}

/// In a template, a percent sign belongs to the format of a date.
fn is_template(path: &str) -> bool {
    path.contains('{')
}

fn path_on_server(written: &str) -> Parsed<String> {
    let path = if is_template(written) { tidy_path(written)? } else { tidy_path(&decoded(written)?)? };
    if written.is_empty() || path == "~" {
        return Ok(".".to_owned());
    }
    Ok(path.strip_prefix("~/").map_or_else(|| format!("/{path}"), str::to_owned))
}

/// Without empty steps, and with no slash at either end.
fn tidy_path(path: &str) -> Parsed<String> {
    let steps: Vec<_> = path.split('/').filter(|step| !matches!(*step, "" | ".")).collect();
    if steps.contains(&"..") {
        return Err("the path must not hold ..".to_owned());
    }
    if path.contains(char::is_control) {
        return Err("the path must not hold a control character".to_owned());
    }
    Ok(steps.join("/"))
}

impl fmt::Display for RemoteAddress {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            RemoteAddress::S3(address) => address.fmt(out),
            RemoteAddress::Sftp(address) => address.fmt(out),
        }
    }
}

impl fmt::Display for S3Address {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &*self.prefix {
            "" => write!(out, "s3://{}", self.bucket),
            prefix => write!(out, "s3://{}/{prefix}", self.bucket),
        }
    }
}

impl fmt::Display for SftpAddress {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let user = self.user.replace('%', "%25").replace(':', "%3A").replace('/', "%2F");
        let server = if self.port == SSH_PORT { self.bracketed_host() } else { self.server() };
        let path = if is_template(&self.path) { self.path.clone() } else { self.path.replace('%', "%25") };
        match &*path {
            "." => write!(out, "sftp://{user}@{server}/~"),
            absolute if absolute.starts_with('/') => write!(out, "sftp://{user}@{server}{absolute}"),
            relative => write!(out, "sftp://{user}@{server}/~/{relative}"),
        }
    }
}

impl From<RemoteAddress> for String {
    fn from(address: RemoteAddress) -> String {
        address.to_string()
    }
}

impl TryFrom<String> for RemoteAddress {
    type Error = String;

    fn try_from(text: String) -> Parsed<RemoteAddress> {
        RemoteAddress::parse(&text).ok_or("expected s3://BUCKET/PREFIX or sftp://USER@HOST/PATH")?
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Parsed<RemoteAddress> {
        RemoteAddress::try_from(text.to_owned())
    }

    #[test]
    fn an_address_has_one_spelling() {
        let spellings = [
            ("S3://edi//in/", "s3://edi/in"),
            ("s3://edi/", "s3://edi"),
            ("s3://edi/100%25 sure", "s3://edi/100%25 sure"),
            ("sftp://acme@Files.example:22/srv/./in/", "sftp://acme@files.example/srv/in"),
            ("sftp://edi%40acme@[::1]:2222", "sftp://edi@acme@[::1]:2222/~"),
            ("sftp://acme@host/", "sftp://acme@host/"),
            ("sftp://acme@host/~/to%20us", "sftp://acme@host/~/to us"),
            ("sftp://acme@host/in/{date:%d0}", "sftp://acme@host/in/{date:%d0}"),
        ];
        for (written, shown) in spellings {
            assert_eq!(parse(written).unwrap().to_string(), shown);
            assert_eq!(parse(shown), parse(written));
        }
    }

    #[test]
    fn a_path_is_absolute_unless_it_begins_with_a_tilde() {
        let path_of = |text: &str| SftpAddress::parse(text).unwrap().path_of("a.edi");

        assert_eq!(path_of("sftp://acme@host/srv/in"), "/srv/in/a.edi");
        assert_eq!(path_of("sftp://acme@host/"), "/a.edi");
        assert_eq!(path_of("sftp://acme@host/~/in"), "in/a.edi");
        assert_eq!(path_of("sftp://acme@host"), "a.edi");
    }

    #[test]
    fn what_cannot_work_is_refused_without_repeating_a_password() {
        let mistakes = [
            "s3:/edi",
            "s3:///in",
            "s3://key:hidden@edi/in",
            "s3://edi/in/../out",
            "sftp://host/in",
            "sftp://acme:hidden@host/in",
            "sftp://acme@host:0/in",
            "sftp://acme@host:in",
            "sftp://acme@/in",
            "sftp://acme@host/%2e%2e/in",
            "sftp://acme@host/a%0Ab",
        ];
        for text in mistakes {
            assert!(!parse(text).unwrap_err().contains("hidden"), "{text}");
        }
    }

    #[test]
    fn whatever_is_accepted_is_read_back_from_its_shown_form() {
        const PIECES: [&str; 14] = ["/", "/", "~", ".", "%", "%25", "%2F", "@", ":", "a", "B", "22", " ", "é"];

        let mut seed = 18_u64;
        let mut accepted = 0;
        for round in 0..20_000 {
            let mut text = ["s3://b", "sftp://u@h", "sftp://"][round % 3].to_owned();
            for _ in 0..round % 8 {
                seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                text.push_str(PIECES[(seed >> 33) as usize % PIECES.len()]);
            }
            if let Ok(address) = parse(&text) {
                assert_eq!(parse(&address.to_string()), Ok(address), "{text}");
                accepted += 1;
            }
        }
        assert!(accepted > 1_000);
    }
}
