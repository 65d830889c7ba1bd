//! What a key is used for.

use std::fmt;

/// A bit mask, written as the letter `@` plus the mask.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Usage(u8);

impl Usage {
    pub const SIGN: Usage = Usage(1);
    pub const ENCRYPT: Usage = Usage(2);
    pub const DECRYPT: Usage = Usage(4);
    pub const VERIFY: Usage = Usage(8);
    /// `J`: a partner's certificate.
    pub const PARTNERS: Usage = Usage::ENCRYPT.and(Usage::VERIFY);
    /// `E`: a key of ours.
    pub const OURS: Usage = Usage::SIGN.and(Usage::DECRYPT);
    pub const JOBS: [Usage; 4] = [Usage::SIGN, Usage::ENCRYPT, Usage::DECRYPT, Usage::VERIFY];

    pub fn parse(word: &str) -> Option<Usage> {
        match word.to_ascii_uppercase().as_bytes() {
            b"0" => Some(Usage(15)),
            [letter @ b'A'..=b'O'] => Some(Usage(letter - b'@')),
            _ => None,
        }
    }

    pub const fn and(self, other: Usage) -> Usage {
        Usage(self.0 | other.0)
    }

    /// The part of it that needs a private key.
    pub fn own(self) -> Usage {
        Usage(self.0 & Self::OURS.0)
    }

    /// Its parts, one by one.
    pub fn jobs(self) -> impl Iterator<Item = Usage> {
        Self::JOBS.into_iter().filter(move |&job| self.has(job))
    }

    pub fn has(self, other: Usage) -> bool {
        self.0 & other.0 != 0
    }

    pub fn needs_private_key(self) -> bool {
        self.has(Self::SIGN) || self.has(Self::DECRYPT)
    }

    pub fn words(self) -> String {
        let names = ["sign", "encrypt", "decrypt", "verify"].into_iter().enumerate();
        names.filter(|(bit, _)| self.has(Usage(1 << bit))).map(|(_, name)| name).collect::<Vec<_>>().join(",")
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", char::from(b'@' + self.0))
    }
}
