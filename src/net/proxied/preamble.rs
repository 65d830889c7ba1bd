//! The header of the PROXY protocol, versions 1 and 2, with which a proxy begins a connection.

use crate::base::text;
use ppp::{v1, v2};
use std::net::{IpAddr, SocketAddr};

const V1_START: &[u8] = b"PROXY ";
const V1_LONGEST: usize = 107;
/// The signature, the command, the address family, and the length of the rest.
const V2_FIXED: usize = 16;
/// Proxies add a few hundred bytes of TLVs at most. They are skipped.
const V2_LONGEST: usize = 16 * 1024;

/// What the first bytes of a connection are.
#[derive(Debug, PartialEq)]
pub(super) enum Preamble {
    /// More bytes will tell.
    Incomplete,
    /// The connection begins with something else.
    Absent,
    Malformed(String),
    Whole {
        len: usize,
        /// `None` for LOCAL and UNKNOWN, and for a client that has no IP address.
        source: Option<SocketAddr>,
    },
}

impl Preamble {
    /// Whether these bytes are, beyond doubt, the start of a header.
    pub fn begins(bytes: &[u8]) -> bool {
        bytes.starts_with(V1_START) || bytes.starts_with(v2::PROTOCOL_PREFIX)
    }

    pub fn read(bytes: &[u8]) -> Preamble {
        if bytes.starts_with(V1_START) {
            read_v1(bytes)
        } else if bytes.starts_with(v2::PROTOCOL_PREFIX) {
            read_v2(bytes)
        } else if V1_START.starts_with(bytes) || v2::PROTOCOL_PREFIX.starts_with(bytes) {
            Preamble::Incomplete
        } else {
            Preamble::Absent
        }
    }
}

fn source(address: impl Into<IpAddr>, port: u16) -> Option<SocketAddr> {
    Some(SocketAddr::new(address.into().to_canonical(), port))
}

fn read_v1(bytes: &[u8]) -> Preamble {
    let line = match bytes.iter().take(V1_LONGEST).position(|byte| *byte == b'\n') {
        Some(end) => &bytes[..=end],
        None if bytes.len() < V1_LONGEST => return Preamble::Incomplete,
        None => return Preamble::Malformed(format!("its line is longer than {V1_LONGEST} bytes")),
    };

    // Whatever follows UNKNOWN is to be ignored, and the parser takes only a few words there.
    let len = line.len();
    if line.starts_with(b"PROXY UNKNOWN ") && line.ends_with(b"\r\n") {
        return Preamble::Whole { len, source: None };
    }
    let header = v1::Header::try_from(line).ok().filter(|_| line.ends_with(b"\r\n"));
    let source = match header.map(|header| header.addresses) {
        Some(v1::Addresses::Tcp4(ends)) => source(ends.source_address, ends.source_port),
        Some(v1::Addresses::Tcp6(ends)) => source(ends.source_address, ends.source_port),
        Some(v1::Addresses::Unknown) => None,
        None => return Preamble::Malformed(format!("its line is {}", text::excerpt(line))),
    };
    Preamble::Whole { len, source }
}

fn read_v2(bytes: &[u8]) -> Preamble {
    let Some(&[.., high, low]) = bytes.first_chunk::<V2_FIXED>() else { return Preamble::Incomplete };
    let len = V2_FIXED + usize::from(u16::from_be_bytes([high, low]));
    if len > V2_LONGEST {
        return Preamble::Malformed(format!("it has {len} bytes, and {V2_LONGEST} are the most"));
    }
    let Some(whole) = bytes.get(..len) else { return Preamble::Incomplete };

    let header = match v2::Header::try_from(whole) {
        Ok(header) => header,
        Err(error) => return Preamble::Malformed(error.to_string()),
    };
    let source = match (header.command, header.protocol, header.addresses) {
        (v2::Command::Local, ..) | (_, v2::Protocol::Unspecified, _) => None,
        (_, v2::Protocol::Datagram, _) => return Preamble::Malformed("it is for UDP".to_owned()),
        (.., v2::Addresses::IPv4(ends)) => source(ends.source_address, ends.source_port),
        (.., v2::Addresses::IPv6(ends)) => source(ends.source_address, ends.source_port),
        (.., v2::Addresses::Unix(_) | v2::Addresses::Unspecified) => None,
    };
    Preamble::Whole { len, source }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::*, test_runner::RngSeed};

    fn version_1(from: SocketAddr) -> Vec<u8> {
        let family = if from.is_ipv4() { "TCP4" } else { "TCP6" };
        format!("PROXY {family} {0} {0} {1} 443\r\n", from.ip(), from.port()).into_bytes()
    }

    fn version_2(command: u8, family: u8, rest: &[u8]) -> Vec<u8> {
        [b"\r\n\r\n\0\r\nQUIT\n", &[command, family][..], &(rest.len() as u16).to_be_bytes(), rest].concat()
    }

    fn version_2_from(from: SocketAddr, tlv: &[u8]) -> Vec<u8> {
        let (family, address) = match from.ip() {
            IpAddr::V4(address) => (0x11, address.octets().to_vec()),
            IpAddr::V6(address) => (0x21, address.octets().to_vec()),
        };
        let tlv = [&[0xe0][..], &(tlv.len() as u16).to_be_bytes(), tlv].concat();
        version_2(0x21, family, &[&address[..], &address, &from.port().to_be_bytes(), &[1, 187], &tlv].concat())
    }

    #[test]
    fn a_health_check_names_nobody() {
        let unnamed = [
            b"PROXY UNKNOWN\r\n".to_vec(),
            b"PROXY UNKNOWN ffff::1 ffff::2 65535 65535\r\n".to_vec(),
            version_2(0x20, 0x00, &[]),
            version_2(0x20, 0x11, &[192, 0, 2, 7, 192, 0, 2, 8, 0, 1, 0, 2]),
            version_2(0x21, 0x31, &[0; 216]),
        ];
        for header in unnamed {
            assert_eq!(Preamble::read(&header), Preamble::Whole { len: header.len(), source: None }, "{header:?}");
        }
    }

    #[test]
    fn a_flawed_header_is_refused() {
        let flawed = [
            b"PROXY TCP4 192.0.2.7 192.0.2.8 1 2\n".to_vec(),
            b"PROXY TCP4 192.0.2.7 192.0.2.8 1 2 \n".to_vec(),
            b"PROXY TCP4 192.0.2.7 192.0.2.8 1\r\n".to_vec(),
            b"PROXY TCP4 ::1 ::1 1 2\r\n".to_vec(),
            b"PROXY TCP4 192.0.2.7 192.0.2.8 65536 2\r\n".to_vec(),
            [V1_START, &[b'x'; V1_LONGEST]].concat(),
            version_2(0x11, 0x11, &[0; 12]),
            version_2(0x21, 0x12, &[0; 12]),
            version_2(0x21, 0x21, &[0; 12]),
            version_2(0x21, 0x11, &[0; V2_LONGEST])[..V2_FIXED].to_vec(),
        ];
        for header in flawed {
            assert!(matches!(Preamble::read(&header), Preamble::Malformed(_)), "{header:?}");
        }
        assert_eq!(Preamble::read(b"POST / HTTP/1.1\r\n"), Preamble::Absent);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(107), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_header_is_read_whole_however_it_arrives(address: IpAddr, port: u16, tlv: Vec<u8>, following: Vec<u8>) {
            let from = SocketAddr::new(address, port);
            for header in [version_1(from), version_2_from(from, &tlv)] {
                for cut in 0..header.len() {
                    prop_assert_eq!(Preamble::read(&header[..cut]), Preamble::Incomplete);
                }
                let whole = Preamble::Whole { len: header.len(), source: source(address, port) };
                prop_assert_eq!(Preamble::read(&[&header[..], &following].concat()), whole);
            }
        }

        #[test]
        fn a_damaged_header_never_claims_more_than_has_come(from: SocketAddr, at: prop::sample::Index, byte: u8) {
            for mut header in [version_1(from), version_2_from(from, b"tlv")] {
                let at = at.index(header.len());
                header[at] = byte;
                if let Preamble::Whole { len, .. } = Preamble::read(&header) {
                    prop_assert!(len <= header.len());
                }
            }
        }
    }
}
