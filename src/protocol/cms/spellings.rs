//! The one table of how digests and ciphers are spelled, by the RFCs and by other AS2 products.
//!
//! Letter case, quotes and the separators `-`, `_` and space never matter, so `sha256` also stands
//! for `SHA-256`, and `sha2_256` for `SHA2-256`.

use super::algorithms::{Cipher, Digest};

/// The spellings besides our own name. OpenAS2 and phase2 write `sha2_256`.
const DIGESTS: &[(Digest, &str)] = &[
    (Digest::Sha224, "sha2_224"),
    (Digest::Sha256, "sha2_256"),
    (Digest::Sha384, "sha2_384"),
    (Digest::Sha512, "sha2_512"),
    // RFC 4130 section 7.4.3 tells of these two, from early versions of S/MIME.
    (Digest::Md5, "rsa-md5"),
    (Digest::Sha1, "rsa-sha1"),
];

/// What stands before and after a digest's name where a whole signature scheme is named in its place.
const SCHEMES: &[(&str, &str)] = &[
    // OpenSSL: `RSA-SHA256`.
    ("rsa", ""),
    // phase2: `rsassa-pss-sha-256`.
    ("rsassa-pss", ""),
    // mendelson: `sha-256-rsassa-pss`.
    ("", "rsassa-pss"),
    // Java and PKCS#1: `SHA256withRSA`, `sha256WithRSAEncryption`.
    ("", "withRSA"),
    ("", "withRSAandMGF1"),
    ("", "withRSAEncryption"),
];

/// The spellings besides our own name. OpenAS2 and mendelson leave out `cbc`.
const CIPHERS: &[(Cipher, &str)] = &[
    (Cipher::Aes128Cbc, "aes128"),
    (Cipher::Aes192Cbc, "aes192"),
    (Cipher::Aes256Cbc, "aes256"),
    (Cipher::TripleDes, "des-ede3-cbc"),
    (Cipher::TripleDes, "des3"),
    (Cipher::TripleDes, "tripledes"),
    (Cipher::Rc2, "rc2_cbc"),
];

/// The form in which spellings are compared.
fn bare(spelling: &str) -> String {
    spelling.trim().replace(['-', '_', ' ', '"'], "").to_ascii_lowercase()
}

fn find<T: Copy>(spelling: &str, all: &[T], our_name: fn(T) -> &'static str, others: &[(T, &str)]) -> Option<T> {
    let wanted = bare(spelling);
    let ours = all.iter().map(|&item| (item, our_name(item)));

    ours.chain(others.iter().copied()).find(|(_, known)| bare(known) == wanted).map(|(item, _)| item)
}

fn plain_digest(spelling: &str) -> Option<Digest> {
    find(spelling, &Digest::ALL, Digest::name, DIGESTS)
}

/// The digest that is named alone, as part of a signature scheme, or by its object identifier.
pub(super) fn digest(spelling: &str) -> Option<Digest> {
    let spelling = bare(spelling);
    let in_scheme = |(before, after): &(&str, &str)| {
        plain_digest(spelling.strip_prefix(&bare(before))?.strip_suffix(&bare(after))?)
    };

    plain_digest(&spelling)
        .or_else(|| SCHEMES.iter().find_map(in_scheme))
        .or_else(|| Digest::ALL.into_iter().find(|digest| digest.oid().to_string() == spelling))
}

pub(super) fn cipher(spelling: &str) -> Option<Cipher> {
    find(spelling, &Cipher::ALL, Cipher::name, CIPHERS)
}

/// Our name for the digest or cipher that an operator has typed. A signature scheme is not taken
/// for its digest here, since its padding would be dropped without a word.
pub fn our_name(spelling: &str) -> Option<&'static str> {
    plain_digest(spelling).map(Digest::name).or_else(|| cipher(spelling).map(Cipher::name))
}

/// Whether a `signed-receipt-protocol` is ours. RFC 4130 has it bare, but people copy the media type.
pub fn is_pkcs7_signature(spelling: &str) -> bool {
    let spelling = bare(spelling);
    matches!(spelling.strip_prefix("application/").unwrap_or(&spelling), "pkcs7signature" | "xpkcs7signature")
}

/// How a pair spells the digest that it sends: the value of `--micalg`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Micalg<'a> {
    Rfc5751,
    Rfc3851,
    Exactly(&'a str),
}

impl<'a> Micalg<'a> {
    pub fn parse(text: &'a str) -> Option<Micalg<'a>> {
        let fits_a_header = text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));

        match bare(text).as_str() {
            "rfc5751" => Some(Micalg::Rfc5751),
            "rfc3851" => Some(Micalg::Rfc3851),
            _ if fits_a_header && digest(text).is_some() => Some(Micalg::Exactly(text)),
            _ => None,
        }
    }

    /// `None` if it is the spelling of another digest.
    pub fn spell(self, wanted: Digest) -> Option<&'a str> {
        match self {
            Micalg::Rfc5751 => Some(wanted.hyphenated()),
            Micalg::Rfc3851 => Some(wanted.name()),
            Micalg::Exactly(spelling) => (digest(spelling) == Some(wanted)).then_some(spelling),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn no_spelling_names_two_things() {
        for wanted in Digest::ALL {
            assert_eq!(digest(wanted.name()), Some(wanted));
            assert_eq!(digest(wanted.hyphenated()), Some(wanted));
        }
        for wanted in Cipher::ALL {
            assert_eq!(cipher(wanted.name()), Some(wanted));
        }
        for unknown in ["", "sha", "sha2", "sha3", "rsa", "sha512-256", "md2", "rsassa-pss", "unknown"] {
            assert_eq!(digest(unknown), None, "{unknown}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_chosen_spelling_is_one_word_in_a_header(text in "[ \"]?(sha|SHA)[-_ ;\r\n]?2?[-_ ]?256[ \"\n]?") {
            if let Some(spelling) = Micalg::parse(&text).and_then(|micalg| micalg.spell(Digest::Sha256)) {
                prop_assert!(!spelling.contains([' ', '"', ';', '\r', '\n']));
            }
        }
    }
}
