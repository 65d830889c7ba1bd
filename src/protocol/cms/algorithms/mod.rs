//! Digests, signature algorithms and ciphers: their names, identifiers and OpenSSL implementations.

/// The variants that a table has rows for, as an array. It does not compile if they are out of order.
macro_rules! column {
    ($table:ident, $field:ident) => {{
        let mut all = [$table[0].$field; $table.len()];
        let mut index = 0;
        while index < all.len() {
            all[index] = $table[index].$field;
            assert!(all[index] as usize == index, "the rows are in the order of the variants");
            index += 1;
        }
        all
    }};
}

mod cipher;
mod digest;
mod signature;

pub use cipher::{Cipher, Mode};
pub use digest::{Digest, Hashers, Hashes};
pub use signature::{KeyType, Pss, set_oaep, set_pss};
pub(super) use signature::{RsaParameters, signature_algorithm, signature_oid};

use openssl::provider::Provider;
use std::sync::OnceLock;

/// Loads the legacy provider, which RC2 and old PKCS#12 files need. It stays loaded.
pub fn load_legacy() {
    static LEGACY: OnceLock<Option<Provider>> = OnceLock::new();
    LEGACY.get_or_init(|| Provider::try_load(None, "legacy", true).ok());
}
