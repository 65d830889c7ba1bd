//! The words for each value of a choice.

use super::capitalized;
use crate::model::settings::Key;

pub(super) fn label(key: Key, value: &str) -> String {
    let words = match (key, value) {
        (Key::Digest, "md5" | "sha1") => return format!("{} (weak)", digest(value)),
        (Key::Digest, _) => return digest(value),
        (Key::Cipher, "3des") => "Triple DES (weak)",
        (Key::Cipher, "rc2") => "RC2 (weak)",
        (Key::Cipher, _) => return aes(value),
        (Key::Charset, _) => return value.replace("ibm", "EBCDIC ").replace("-nl", ", lines end in NL"),

        (Key::As2Version, "1.3") => "1.3 (draft)",
        (Key::Mdn, "none") => "No receipt",
        (Key::Mdn, "unsigned") => "An unsigned one",
        (Key::Mdn, "signed") => "A signed one",
        (Key::SignaturePadding | Key::KeyTransport, "pkcs1") => "PKCS #1 v1.5",
        (Key::SignaturePadding, "pss") => "RSA-PSS",
        (Key::KeyTransport, "oaep") => "RSA-OAEP",
        (Key::CompressionOrder, "before-sign") => "Before signing",
        (Key::CompressionOrder, "after-sign") => "After signing",
        (Key::Attachments, "announced") => "If it has announced that it takes them",
        (Key::NameStyle, "auto") => "In quotes where it must be",
        (Key::NameStyle, "quoted") => "Always in quotes",
        (Key::NameStyle, "none") => "Not sent",
        (Key::Expired, "warn") => "Use it, and warn",
        (Key::Expired, "reject") => "Refuse it",
        (Key::EdiCheck, "off") => "Do not check",
        (Key::EdiCheck, "reject") => "Stop the document",
        (Key::Acknowledge, "contrl") => "CONTRL",
        (Key::Acknowledge, "auto") => "Whichever fits",
        (Key::Multiparts, "split") => "A file for each part",
        (Key::Multiparts, "keep") => "One file of raw MIME",
        (Key::CompressedMic, "rfc5402") => "With its headers (RFC 5402)",
        (Key::CompressedMic, "openas2") => "Without them (OpenAS2)",
        _ => return capitalized(value),
    };
    words.to_owned()
}

fn digest(name: &str) -> String {
    let name = name.to_ascii_uppercase();
    if name.contains('-') { name } else { name.replace("SHA", "SHA-") }
}

fn aes(name: &str) -> String {
    name.to_ascii_uppercase().replace("AES", "AES-").replace("-ENVELOPED", ", as enveloped data")
}
