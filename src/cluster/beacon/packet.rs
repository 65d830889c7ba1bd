//! The packet: IPv4 address (4 bytes), port (2), protocol (1), group as an ASCII digit (1). The signed
//! form goes on with the time in milliseconds (8) and an HMAC-SHA-256 (32). Numbers are big-endian.

use crate::{base::fault::Result, net::forwarded};
use std::net::SocketAddrV4;

pub const PLAIN: usize = 8;
const SIGNED: usize = PLAIN + 8 + 32;
const LABEL: &str = "p2pagent beacon 1\n";

/// Only `Http` is Commerce Suite's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Leaving = 0,
    Http = 3,
    Https = 4,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Beacon {
    pub address: SocketAddrV4,
    pub protocol: Protocol,
    pub group: u8,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Seal {
    None,
    /// `time` is in milliseconds.
    Good {
        time: i64,
    },
    Bad,
}

impl Beacon {
    pub fn plain(self) -> [u8; PLAIN] {
        let [a, b, c, d] = self.address.ip().octets();
        let [high, low] = self.address.port().to_be_bytes();
        [a, b, c, d, high, low, self.protocol as u8, b'0' + self.group]
    }

    pub fn encode(self, secret: Option<&str>, millis: i64) -> Result<Vec<u8>> {
        let Some(secret) = secret else { return Ok(self.plain().to_vec()) };
        let timed = [self.plain(), millis.to_be_bytes()].concat();
        Ok([&timed[..], &forwarded::mac(secret, LABEL, &[&timed])?].concat())
    }

    pub fn decode(bytes: &[u8], secret: Option<&str>) -> Option<(Beacon, Seal)> {
        let (&[a, b, c, d, high, low, protocol, group @ b'0'..=b'9'], rest) = bytes.split_first_chunk()? else {
            return None;
        };
        let protocol =
            [Protocol::Leaving, Protocol::Http, Protocol::Https].into_iter().find(|known| *known as u8 == protocol)?;
        let address = SocketAddrV4::new([a, b, c, d].into(), u16::from_be_bytes([high, low]));
        let seal = match (bytes.len(), rest.split_first_chunk()) {
            (PLAIN, _) => Seal::None,
            (SIGNED, Some((time, mac))) => {
                let expected = secret.and_then(|secret| forwarded::mac(secret, LABEL, &[&bytes[..PLAIN + 8]]).ok());
                if expected.is_some_and(|expected| forwarded::is_same(&expected, mac)) {
                    Seal::Good { time: i64::from_be_bytes(*time) }
                } else {
                    Seal::Bad
                }
            }
            _ => return None,
        };
        Some((Beacon { address, protocol, group: group - b'0' }, seal))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn example() -> Beacon {
        Beacon { address: "127.0.0.1:5082".parse().unwrap(), protocol: Protocol::Http, group: 1 }
    }

    #[test]
    fn the_plain_form_is_commerce_suites() {
        let bytes = [0x7f, 0, 0, 1, 0x13, 0xda, 3, 0x31];
        assert_eq!(example().encode(None, 0).unwrap(), bytes);
        assert_eq!(Beacon::decode(&bytes, None), Some((example(), Seal::None)));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_changed_bit_keeps_a_seal_good(time: i64, bit in 0..SIGNED * 8) {
            let mut bytes = example().encode(Some("secret"), time).unwrap();
            prop_assert_eq!(Beacon::decode(&bytes, Some("secret")), Some((example(), Seal::Good { time })));
            bytes[bit / 8] ^= 1 << (bit % 8);
            prop_assert!(Beacon::decode(&bytes, Some("secret")).is_none_or(|(_, seal)| seal == Seal::Bad));
        }

        #[test]
        fn what_is_read_is_what_was_written(mut bytes in prop::collection::vec(any::<u8>(), 0..60), tail in [0..6u8, 46..60u8]) {
            bytes.iter_mut().skip(6).zip(tail).for_each(|(byte, new)| *byte = new);
            if let Some((beacon, _)) = Beacon::decode(&bytes, Some("secret")) {
                prop_assert_eq!(&beacon.plain()[..], &bytes[..PLAIN]);
            }
        }
    }
}
