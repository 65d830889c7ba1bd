//! The object identifiers of CMS. Digests and ciphers have theirs in `algorithms`.

pub use der::asn1::ObjectIdentifier as Oid;

pub const fn oid(dotted: &str) -> Oid {
    Oid::new_unwrap(dotted)
}

pub const DATA: Oid = oid("1.2.840.113549.1.7.1");
pub const SIGNED_DATA: Oid = oid("1.2.840.113549.1.7.2");
pub const ENVELOPED_DATA: Oid = oid("1.2.840.113549.1.7.3");
pub const DIGESTED_DATA: Oid = oid("1.2.840.113549.1.7.5");
pub const ENCRYPTED_DATA: Oid = oid("1.2.840.113549.1.7.6");
pub const COMPRESSED_DATA: Oid = oid("1.2.840.113549.1.9.16.1.9");
pub const AUTH_ENVELOPED_DATA: Oid = oid("1.2.840.113549.1.9.16.1.23");
pub const ZLIB: Oid = oid("1.2.840.113549.1.9.16.3.8");

pub const CONTENT_TYPE: Oid = oid("1.2.840.113549.1.9.3");
pub const MESSAGE_DIGEST: Oid = oid("1.2.840.113549.1.9.4");
pub const SIGNING_TIME: Oid = oid("1.2.840.113549.1.9.5");
pub const ALGORITHM_PROTECTION: Oid = oid("1.2.840.113549.1.9.52");

pub const RSA: Oid = oid("1.2.840.113549.1.1.1");
pub const RSA_OAEP: Oid = oid("1.2.840.113549.1.1.7");
pub const MGF1: Oid = oid("1.2.840.113549.1.1.8");
pub const RSA_PSS: Oid = oid("1.2.840.113549.1.1.10");
pub const DSA: Oid = oid("1.2.840.10040.4.1");
pub const EC: Oid = oid("1.2.840.10045.2.1");

pub const KEY_BAG: Oid = oid("1.2.840.113549.1.12.10.1.1");
pub const SHROUDED_KEY_BAG: Oid = oid("1.2.840.113549.1.12.10.1.2");
