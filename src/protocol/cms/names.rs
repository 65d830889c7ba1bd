//! Names for the algorithms that we refuse, so that an operator can tell the partner what to change.

use super::oid::Oid;
use openssl::asn1::Asn1Object;

/// Those that AS2 products offer, and those that OpenSSL has no name for. An entry that ends in a
/// dot stands for all the identifiers below it.
const NAMES: &[(&str, &str)] = &[
    ("1.2.840.113533.7.66.10", "CAST5"),
    ("1.3.6.1.4.1.188.7.1.1.2", "IDEA"),
    ("1.3.14.3.2.7", "single DES"),
    ("1.2.840.113549.3.4", "RC4"),
    ("1.2.840.113549.1.9.16.3.18", "ChaCha20-Poly1305"),
    ("1.2.840.113549.1.9.16.3.31", "a key derived by HKDF (RFC 9709)"),
    ("1.2.410.200004.1.4", "SEED"),
    ("1.2.840.113549.1.9.16.3.14", "RSA-KEM"),
    ("1.2.840.113549.1.9.16.3.5", "Diffie-Hellman key agreement"),
    ("1.3.133.16.840.63.0.16", "ECMQV key agreement"),
    ("1.3.132.1.15.", "ECMQV key agreement"),
    ("1.2.840.113549.1.9.16.3.19", "ECDH with HKDF"),
    ("1.2.840.113549.1.9.16.3.20", "ECDH with HKDF"),
    ("1.2.840.113549.1.9.16.3.21", "ECDH with HKDF"),
    ("1.2.840.113549.2.2", "MD2"),
    ("1.3.36.3.2.1", "RIPEMD-160"),
    ("1.3.36.3.2.2", "RIPEMD-128"),
    ("1.3.36.3.2.3", "RIPEMD-256"),
    ("2.16.840.1.101.3.4.2.5", "SHA-512/224"),
    ("2.16.840.1.101.3.4.2.6", "SHA-512/256"),
];

/// The name of any algorithm. Its identifier is shown only where nobody here has a name for it.
pub fn of(id: Oid) -> String {
    let dotted = id.to_string();
    let is_it = |known: &str| known == dotted || (known.ends_with('.') && dotted.starts_with(known));
    if let Some((_, name)) = NAMES.iter().find(|(known, _)| is_it(known)) {
        return (*name).to_owned();
    }

    match Asn1Object::from_str(&dotted).map(|object| object.to_string()) {
        Ok(name) if name == dotted => format!("an unknown algorithm ({dotted})"),
        // OpenSSL writes ciphers and digests in lower case, and schemes as their standards do.
        Ok(name) if name == name.to_ascii_lowercase() => name.to_ascii_uppercase(),
        Ok(name) => name,
        Err(_) => format!("an unknown algorithm ({dotted})"),
    }
}
