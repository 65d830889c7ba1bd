//! The layout of Java's key stores, JKS and JCEKS.
//!
//! Certificates are in the clear. Each private key is encrypted by itself, and `keys` opens it. The store's password
//! serves only the checksum at the end.

use crate::base::{
    fault::{Result, refuse},
    text,
};

const JKS_MAGIC: [u8; 4] = [0xfe, 0xed, 0xfe, 0xed];
const JCEKS_MAGIC: [u8; 4] = [0xce, 0xce, 0xce, 0xce];
const CHECKSUM_LEN: usize = 20;

const PRIVATE_KEY_ENTRY: u32 = 1;
const CERTIFICATE_ENTRY: u32 = 2;
const SECRET_KEY_ENTRY: u32 = 3;

#[derive(Debug, PartialEq)]
pub struct JavaStore {
    pub entries: Vec<Entry>,
    /// All that comes before the checksum.
    pub checked_bytes: Vec<u8>,
    pub checksum: Vec<u8>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub alias: String,
    /// An EncryptedPrivateKeyInfo. A trusted certificate has none.
    pub encrypted_key: Option<Vec<u8>>,
    /// The entry's own certificate, and then its issuers, in DER.
    pub chain: Vec<Vec<u8>>,
}

impl JavaStore {
    pub fn is_start_of_one(bytes: &[u8]) -> bool {
        bytes.starts_with(&JKS_MAGIC) || bytes.starts_with(&JCEKS_MAGIC)
    }

    pub fn parse(bytes: &[u8]) -> Result<JavaStore> {
        let mut reader = Reader { rest: bytes, names_certificate_types: true };
        if !JavaStore::is_start_of_one(reader.take(JKS_MAGIC.len())?) {
            refuse!(NotACertificate, "it is not a Java key store");
        }
        reader.names_certificate_types = match reader.number()? {
            1 => false,
            2 => true,
            other => refuse!(NotACertificate, "it is a Java key store of version {other}, and we read 1 and 2"),
        };

        let mut entries = Vec::new();
        for _ in 0..reader.number()? {
            entries.push(reader.entry()?);
        }

        let checked_bytes = bytes[..bytes.len() - reader.rest.len()].to_vec();
        let checksum = reader.take(CHECKSUM_LEN)?.to_vec();
        Ok(JavaStore { entries, checked_bytes, checksum })
    }
}

/// Reads what Java's `DataOutputStream` has written.
struct Reader<'a> {
    rest: &'a [u8],
    names_certificate_types: bool,
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        match self.rest.split_off(..len) {
            Some(taken) => Ok(taken),
            None => refuse!(NotACertificate, "it is a Java key store that is damaged or cut off"),
        }
    }

    fn unsigned(&mut self, len: usize) -> Result<u32> {
        Ok(self.take(len)?.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte)))
    }

    fn number(&mut self) -> Result<u32> {
        self.unsigned(4)
    }

    fn text(&mut self) -> Result<String> {
        let len = self.unsigned(2)?;
        Ok(text::decode(self.take(len as usize)?).into_owned())
    }

    fn bytes(&mut self) -> Result<Vec<u8>> {
        let len = self.number()?;
        Ok(self.take(len as usize)?.to_vec())
    }

    fn certificate(&mut self) -> Result<Vec<u8>> {
        if self.names_certificate_types {
            let _type = self.text()?;
        }
        self.bytes()
    }

    fn entry(&mut self) -> Result<Entry> {
        let kind = self.number()?;
        let alias = self.text()?;
        let _created = self.take(8)?;

        match kind {
            PRIVATE_KEY_ENTRY => {
                let encrypted_key = Some(self.bytes()?);
                let mut chain = Vec::new();
                for _ in 0..self.number()? {
                    chain.push(self.certificate()?);
                }
                Ok(Entry { alias, encrypted_key, chain })
            }
            CERTIFICATE_ENTRY => Ok(Entry { alias, encrypted_key: None, chain: vec![self.certificate()?] }),
            // It is a serialised Java object, whose end cannot be found without reading it.
            SECRET_KEY_ENTRY => refuse!(
                NotACertificate,
                "it is a JCEKS store with the symmetric key \"{}\", which we cannot read past; copy the entry that you \
                 need into a store of its own, with keytool -importkeystore -srcalias",
                text::printable(&alias)
            ),
            _ => refuse!(NotACertificate, "it is a Java key store with an entry of the unknown kind {kind}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{collection::vec, option, prelude::*};

    fn with_length(bytes: &[u8], width: usize) -> Vec<u8> {
        [&(bytes.len() as u32).to_be_bytes()[4 - width..], bytes].concat()
    }

    fn written(entries: &[Entry], version: u32) -> Vec<u8> {
        let mut out = [JKS_MAGIC, version.to_be_bytes(), (entries.len() as u32).to_be_bytes()].concat();
        for entry in entries {
            let kind = if entry.encrypted_key.is_some() { PRIVATE_KEY_ENTRY } else { CERTIFICATE_ENTRY };
            out.extend(kind.to_be_bytes());
            out.extend(with_length(entry.alias.as_bytes(), 2));
            out.extend([0; 8]);
            if let Some(key) = &entry.encrypted_key {
                out.extend(with_length(key, 4));
                out.extend((entry.chain.len() as u32).to_be_bytes());
            }
            for certificate in &entry.chain {
                if version == 2 {
                    out.extend(with_length(b"X.509", 2));
                }
                out.extend(with_length(certificate, 4));
            }
        }
        out.extend([7; CHECKSUM_LEN]);
        out
    }

    fn entries() -> impl Strategy<Value = Vec<Entry>> {
        let bytes = || vec(any::<u8>(), 0..40);
        let entry = ("[a-zé ]{0,12}", option::of(bytes()), vec(bytes(), 1..4));
        let entry = entry.prop_map(|(alias, encrypted_key, mut chain)| {
            if encrypted_key.is_none() {
                chain.truncate(1);
            }
            Entry { alias, encrypted_key, chain }
        });
        vec(entry, 0..5)
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_store_is_read_as_it_was_written(entries in entries(), version in 1..=2u32) {
            let bytes = written(&entries, version);
            let store = JavaStore::parse(&bytes).unwrap();
            prop_assert_eq!(&store.entries, &entries);
            prop_assert_eq!([store.checked_bytes, store.checksum].concat(), bytes);
        }

        #[test]
        fn a_store_that_is_cut_off_is_refused(entries in entries(), at: prop::sample::Index) {
            let bytes = written(&entries, 2);
            prop_assert!(JavaStore::parse(&bytes[..at.index(bytes.len())]).is_err());
        }

        #[test]
        fn damage_never_gives_more_than_the_file_holds(entries in entries(), at: prop::sample::Index, byte: u8) {
            let mut bytes = written(&entries, 2);
            *at.get_mut(&mut bytes) = byte;
            if let Ok(store) = JavaStore::parse(&bytes) {
                let read: usize = store.entries.iter().flat_map(|entry| &entry.chain).map(Vec::len).sum();
                prop_assert!(read < bytes.len() && bytes.starts_with(&store.checked_bytes));
            }
        }
    }
}
