//! The chains of addresses in `Forwarded` (RFC 7239) and `X-Forwarded-For`.
//!
//! Each proxy adds its own client at the right, so a chain is read from there, and only as far as the first address that
//! is not trusted. What stands to the left of that is the client's text. It is never parsed, so an open quote in it
//! cannot swallow a proxy's entry.

use crate::{
    base::{
        fault::{Result, refuse},
        text,
    },
    protocol::mime::Headers,
};
use std::net::{IpAddr, SocketAddr};

#[derive(Debug, Clone, Copy)]
pub(super) enum Field {
    Forwarded,
    XForwardedFor,
}

impl Field {
    pub fn name(self) -> &'static str {
        match self {
            Field::Forwarded => "Forwarded",
            Field::XForwardedFor => "X-Forwarded-For",
        }
    }

    pub fn entry(self, address: IpAddr) -> String {
        match (self, address) {
            (Field::XForwardedFor, _) => address.to_string(),
            (Field::Forwarded, IpAddr::V4(_)) => format!("for={address}"),
            (Field::Forwarded, IpAddr::V6(_)) => format!("for=\"[{address}]\""),
        }
    }

    /// The last address that is not trusted, or the first of a chain that is all trusted. `None` without a chain.
    pub fn client(self, headers: &Headers, is_trusted: impl Fn(IpAddr) -> bool) -> Result<Option<SocketAddr>> {
        let lines: Vec<_> = headers.iter().filter(|(name, _)| name.eq_ignore_ascii_case(self.name())).collect();

        let mut client = None;
        for entry in lines.into_iter().rev().flat_map(|(_, line)| from_the_right(line, b',')) {
            let Some(address) = self.address_in(entry) else {
                refuse!(
                    BadParameter,
                    "{} has {} where the client's address should be; have the proxy write the address, \
                     or name the header that it does write with --forwarded-header=",
                    self.name(),
                    text::excerpt(entry)
                );
            };
            client = Some(address);
            if !is_trusted(address.ip()) {
                break;
            }
        }
        Ok(client)
    }

    fn address_in(self, entry: &[u8]) -> Option<SocketAddr> {
        let node = match self {
            Field::XForwardedFor => entry,
            Field::Forwarded => for_parameter(entry)?,
        };
        parse_node(str::from_utf8(node).ok()?)
    }
}

/// The pieces between separators that are outside quotes, last first, trimmed, and without the empty ones.
fn from_the_right(mut rest: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let pieces = std::iter::from_fn(move || {
        if rest.is_empty() {
            return None;
        }
        let (before, piece) = match last_separator(rest, separator) {
            Some(at) => (&rest[..at], &rest[at + 1..]),
            None => (&rest[..0], rest),
        };
        rest = before;
        Some(piece.trim_ascii())
    });
    pieces.filter(|piece| !piece.is_empty())
}

fn last_separator(text: &[u8], separator: u8) -> Option<usize> {
    let mut is_quoted = false;
    for (at, &byte) in text.iter().enumerate().rev() {
        match byte {
            // An opening quote follows an equals sign, so one after a backslash is part of the value.
            b'"' if is_quoted && text[..at].ends_with(b"\\") => {}
            b'"' => is_quoted = !is_quoted,
            _ if byte == separator && !is_quoted => return Some(at),
            _ => {}
        }
    }
    None
}

/// The value of an entry's only `for`, without its quotes.
fn for_parameter(entry: &[u8]) -> Option<&[u8]> {
    let mut values = from_the_right(entry, b';').filter_map(|parameter| {
        let (name, value) = parameter.split_at_checked("for=".len())?;
        name.eq_ignore_ascii_case(b"for=").then_some(value)
    });
    let value = values.next()?;
    if values.next().is_some() {
        return None;
    }
    Some(value.strip_prefix(b"\"").and_then(|inner| inner.strip_suffix(b"\"")).unwrap_or(value))
}

/// An address, with or without brackets and a port. The port may be hidden, as in `192.0.2.7:_x`.
fn parse_node(node: &str) -> Option<SocketAddr> {
    let address = node.parse::<SocketAddr>().ok().or_else(|| {
        let host = node.split_once(":_").map_or(node, |(host, _)| host);
        let bare = host.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(host);
        Some(SocketAddr::new(bare.parse().ok()?, 0))
    })?;
    Some(SocketAddr::new(address.ip().to_canonical(), address.port()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::*, test_runner::RngSeed};

    fn is_trusted(address: IpAddr) -> bool {
        matches!(address, IpAddr::V4(address) if address.octets()[0] == 10)
    }

    fn client(field: Field, lines: &[&[u8]]) -> Result<Option<SocketAddr>> {
        let headers = lines.iter().fold(Headers::default(), |headers, line| headers.with(field.name(), line));
        field.client(&headers, is_trusted)
    }

    #[test]
    fn each_spelling_of_an_address_is_read() {
        let spellings = [
            (Field::XForwardedFor, "192.0.2.7", "192.0.2.7:0"),
            (Field::XForwardedFor, "192.0.2.7:4711 ,, 10.0.0.2,", "192.0.2.7:4711"),
            (Field::XForwardedFor, "2001:db8::7", "[2001:db8::7]:0"),
            (Field::XForwardedFor, "[2001:db8::7]:443", "[2001:db8::7]:443"),
            (Field::XForwardedFor, "::ffff:192.0.2.7, ::ffff:10.0.0.2", "192.0.2.7:0"),
            (Field::XForwardedFor, "10.0.0.3, 10.0.0.2", "10.0.0.3:0"),
            (Field::Forwarded, "For=\"[2001:db8:cafe::17]:4711\"", "[2001:db8:cafe::17]:4711"),
            (Field::Forwarded, "for=192.0.2.60;proto=http;by=203.0.113.43", "192.0.2.60:0"),
            (Field::Forwarded, "for=192.0.2.43, for=198.51.100.17", "198.51.100.17:0"),
            (Field::Forwarded, "for=\"192.0.2.7:_hidden\"", "192.0.2.7:0"),
            (Field::Forwarded, r#"for=192.0.2.7;host="a\",for=192.0.2.8;x=\\""#, "192.0.2.7:0"),
        ];
        for (field, line, expected) in spellings {
            assert_eq!(client(field, &[line.as_bytes()]).unwrap().unwrap().to_string(), expected, "{line}");
        }
    }

    #[test]
    fn an_entry_without_one_address_is_not_skipped() {
        for entry in ["for=unknown", "for=_hidden", "proto=https", "for=192.0.2.7;for=192.0.2.8", "for=\"192.0.2.7"] {
            assert!(client(Field::Forwarded, &[b"for=192.0.2.1", entry.as_bytes()]).is_err(), "{entry}");
        }
        for entry in ["unknown", "unix:", "192.0.2", "192.0.2.7 192.0.2.8", "0300.0.2.7"] {
            assert!(client(Field::XForwardedFor, &[b"192.0.2.1", entry.as_bytes()]).is_err(), "{entry}");
        }
    }

    fn any_field() -> impl Strategy<Value = Field> {
        prop_oneof![Just(Field::Forwarded), Just(Field::XForwardedFor)]
    }

    fn forgery() -> impl Strategy<Value = Vec<u8>> {
        let likely = r#"(for=|10\.0\.0\.1|192\.0\.2\.1|[",;\\ \[\]:=]){0,12}"#.prop_map(String::into_bytes);
        prop_oneof![likely, any::<Vec<u8>>()]
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7239), failure_persistence: None, ..Default::default() })]

        #[test]
        fn nothing_that_a_client_writes_changes_its_address(
            field in any_field(),
            forged in forgery(),
            address in any::<IpAddr>().prop_map(|address| address.to_canonical()),
            inner_proxies in 0..3_usize,
        ) {
            prop_assume!(!is_trusted(address));
            let genuine = field.entry(address) + &format!(", {}", field.entry([10, 0, 0, 2].into())).repeat(inner_proxies);
            let appended = [&forged[..], b", ", genuine.as_bytes()].concat();

            let expected = Some(SocketAddr::new(address, 0));
            prop_assert_eq!(client(field, &[&appended]).unwrap(), expected);
            prop_assert_eq!(client(field, &[&forged, genuine.as_bytes()]).unwrap(), expected);
        }

        #[test]
        fn only_a_blank_chain_names_nobody(field in any_field(), line in forgery()) {
            let is_blank = line.iter().all(|byte| *byte == b',' || byte.is_ascii_whitespace());
            prop_assert_eq!(matches!(client(field, &[&line]), Ok(None)), is_blank);
        }
    }
}
