//! The values that options and arguments take, from the text that users type.

use crate::{
    base::text::TIME_UNITS,
    model::{
        Location, Login, Secret, SecretSource, address, location,
        settings::{Broker, Driver, Header},
    },
    protocol::as2::open::Requirement,
};
use ipnet::IpNet;
use jiff::{Timestamp, civil, tz::TimeZone};
use std::{
    path::{Path, PathBuf},
    time::Duration,
};

pub use address::Parsed;

/// Ten years: beyond any use, and safe to add to a clock.
const LONGEST_TIME: u64 = 3650 * 86_400_000;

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

/// For times where seconds are seldom meant, and would do harm. A date in digits is longer.
pub fn refuse_bare_number(text: &str) -> Parsed<()> {
    const DIGITS_OF_A_DATE: usize = 8;
    if text.len() < DIGITS_OF_A_DATE && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(format!("give it a unit, as in {text}m, {text}h or {text}d"));
    }
    Ok(())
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

/// A time from now, or a date as [`since`] takes it.
pub fn future_time(text: &str) -> Parsed<Timestamp> {
    let moment = start_time(text).ok().filter(|moment| *moment != Timestamp::MAX);
    moment.ok_or_else(|| "expected a time from now such as 2h, or a date such as 2027-03-01T09:00".to_owned())
}

/// A time ago, a local date or date and time, or an RFC 3339 time.
pub fn since(text: &str) -> Parsed<Timestamp> {
    let local = || TimeZone::system().to_timestamp(text.parse().ok()?).ok();
    let ago = || Timestamp::now().checked_sub(time(text).ok()?).ok();
    let moment = date_in_digits(text).or_else(|| text.parse().ok()).or_else(local).or_else(ago);
    moment.ok_or_else(|| "expected a time ago such as 2h, or a date such as 2026-01-31 or 2026-01-31T08:00".to_owned())
}

/// As [`since`], but a date without a time is the end of that day.
pub fn until(text: &str) -> Parsed<Timestamp> {
    let moment = since(text)?;
    let is_date_alone = ["%Y-%m-%d", "%Y%m%d"].iter().find_map(|format| civil::Date::strptime(format, text).ok());
    let end_of = |day: civil::Date| TimeZone::system().to_timestamp(day.tomorrow().ok()?.into()).ok();

    // A few digits are a number of seconds, though they could be read as a date.
    Ok(is_date_alone.filter(|_| text.len() >= "YYYYMMDD".len()).and_then(end_of).unwrap_or(moment))
}

/// A period that is empty would look like one in which nothing happened.
pub fn check_period(since: Option<Timestamp>, until: Option<Timestamp>) -> Parsed<()> {
    match since.zip(until) {
        Some((since, until)) if until <= since => Err("the period ends (until) before it starts (since)".to_owned()),
        _ => Ok(()),
    }
}

/// In a form or a spreadsheet, a word without a scheme is more likely a slip than a host.
pub fn whole_url(text: &str) -> Parsed<url::Url> {
    if !is_url(text) {
        return Err("expected a URL that starts with https:// or http://".to_owned());
    }
    address::url(text)
}

/// The same for a partner's URL, which may be that of an SFTP server.
pub fn whole_partner_url(text: &str) -> Parsed<url::Url> {
    if is_url(text) { address::partner_url(text) } else { whole_url(text) }
}

/// The same for where a receipt goes, which may be by mail.
pub fn whole_mdn_url(text: &str) -> Parsed<url::Url> {
    if address::mailto(text).is_some() { address::mdn_url(text) } else { whole_url(text) }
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

/// A name such as `s3:old` is that of a local folder.
fn is_remote_folder(text: &str) -> bool {
    let lower = text.to_ascii_lowercase();
    lower.starts_with("s3:/") || lower.starts_with("sftp:/")
}

/// A folder here, in a bucket or on an SFTP server.
pub fn any_folder(text: &str, home: &Path) -> Parsed<Location> {
    if is_remote_folder(text) {
        Ok(Location::Remote(text.to_owned().try_into()?))
    } else if is_url(text) {
        Err("expected a folder, or file://FOLDER, s3://BUCKET/PREFIX or sftp://USER@HOST/PATH".to_owned())
    } else {
        folder(text, home).map(Location::Folder)
    }
}

pub fn location(text: &str, home: &Path) -> Parsed<Location> {
    const LONGEST_FILE_NAME: usize = 255;

    let remote = match (address::mailto(text), location::queue(text)) {
        (Some(address), _) => Location::Mail(address?.to_owned()),
        (_, Some((_, ""))) => return Err("expected mq://MANAGER/QUEUE".to_owned()),
        (_, Some((manager, queue))) => Location::Queue { manager: manager.to_owned(), queue: queue.to_owned() },
        _ if text.to_ascii_lowercase().starts_with("mq:") => return Err("did you mean mq://MANAGER/QUEUE?".to_owned()),
        _ if is_remote_folder(text) => Location::Remote(text.to_owned().try_into()?),
        _ if text.contains('.') && !text.contains(['/', '\\']) && address::address(text).is_ok() => {
            return Err(format!("did you mean mailto:{text}? A folder of that name is ./{text}"));
        }
        _ if is_url(text) => {
            let remote_folders = "s3://BUCKET/PREFIX or sftp://USER@HOST/PATH";
            return Err(format!("expected a folder, mq://MANAGER/QUEUE, mailto:ADDRESS, {remote_folders}"));
        }
        _ => return folder(text, home).map(Location::Folder),
    };

    let is_too_long = remote.folder_for_records(home).file_name().is_some_and(|name| name.len() > LONGEST_FILE_NAME);
    if is_too_long { Err("the location is too long".to_owned()) } else { Ok(remote) }
}

/// `env:NAME`, `file:PATH`, or the secret itself.
pub fn secret(text: &str, home: &Path) -> Secret {
    match text.split_once(':') {
        Some(("env", name)) => Secret::new(SecretSource::Env(name.to_owned())),
        Some(("file", name)) => Secret::new(SecretSource::File(address::path(name, home))),
        _ => Secret::literal(text),
    }
}

/// `USER:PASSWORD`. The password, or the whole, may be a reference.
pub fn login(text: &str, home: &Path) -> Login {
    match text.split_once(':') {
        Some((user, password)) if !matches!(user, "env" | "file") => {
            Login { user: Some(user.to_owned()), secret: secret(password, home) }
        }
        _ => Login { user: None, secret: secret(text, home) },
    }
}

pub fn driver(text: &str) -> Parsed<Driver> {
    if !text.contains(|letter: char| letter.is_ascii_alphanumeric()) {
        return Err("expected postgres, sqlite or the name of an ODBC driver".to_owned());
    }
    Ok(text.to_owned().into())
}

pub fn broker(text: &str) -> Parsed<Broker> {
    let (manager, url) = text
        .split_once('=')
        .filter(|(manager, _)| !manager.is_empty() && !manager.contains('/'))
        .ok_or("expected MANAGER=amqp[s]://HOST[:PORT]")?;
    Ok(Broker { manager: manager.to_owned(), url: address::server_url(url, "amqp")? })
}

/// The queue in `MAILBOXID=QUEUE`.
pub fn mailbox(text: &str) -> Parsed<&str> {
    let queue = text.split_once('=').filter(|(key, queue)| key.eq_ignore_ascii_case("MAILBOXID") && !queue.is_empty());
    queue.map(|(_, queue)| queue).ok_or_else(|| "expected MAILBOXID=QUEUE".to_owned())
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
pub fn header(text: &str) -> Parsed<Header> {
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
    Ok(Header { name: name.to_owned(), value: value.to_owned() })
}

/// A header that belongs to one message. Unlike a pair's, it can replace none of ours.
pub fn message_header(text: &str) -> Parsed<Header> {
    let header = header(text)?;
    if crate::protocol::as2::headers::is_reserved(&header.name) {
        return Err(format!("{} is set by the agent, and cannot be replaced", header.name));
    }
    Ok(header)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_and_sizes() {
        for written in ["500ms", "30s", "5m", "2h", "90d"] {
            assert_eq!(crate::base::text::show_time(time(written).unwrap()), written);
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
        assert_eq!(address::path(r".\inbox\..\in\a\", Path::new("/h")), Path::new("/h/in/a"));
        assert_eq!(folder("FILE:///x", Path::new("/h")).unwrap(), Path::new("/x"));
    }
}
