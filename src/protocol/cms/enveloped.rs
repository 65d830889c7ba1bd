//! EnvelopedData and AuthEnvelopedData.
//!
//! Decryption gives no oracle: a key that does not unwrap is replaced by a random one, and
//! what went wrong is told only by [`Decryptor::finish`], for the caller to weigh last.

use super::{
    CertificateId, ContentType,
    algorithms::{Cipher, KeyType, Mode},
    ber::{Node, Reader, tag},
    encode, names, oid,
    recipients::{self, ContentKey, Recipients},
};
use crate::{
    base::{
        fault::{AlgorithmUse, Cause, Fault, Problem, Result, refuse},
        stream::{BLOCK, Convert, Sink},
    },
    protocol::x509::{Certificate, Identity},
};
use openssl::{cipher_ctx::CipherCtx, rand::rand_bytes};
use std::io::{self, Write};

const NONCE_LEN: usize = 12;
/// What RFC 5084 takes the tag's length to be where the parameters give none.
const DEFAULT_TAG_LEN: u32 = 12;
const TAG_LEN: usize = 16;
/// The RC2 parameter versions, with their effective key bits.
const RC2_VERSIONS: [(u32, usize); 3] = [(58, 128), (120, 64), (160, 40)];

fn random(len: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    rand_bytes(&mut bytes)?;
    Ok(bytes)
}

/// For whom, and how, a content is encrypted.
#[derive(Clone, Copy)]
pub struct Encryption<'a> {
    pub recipient: &'a Certificate,
    /// It gets a copy of the content key, so that it can read what it has sent.
    pub sender: Option<&'a Certificate>,
    pub cipher: Cipher,
    /// OAEP padding, where the recipient's key is RSA.
    pub oaep: bool,
}

/// Encrypts one content of known length.
pub struct Encryptor {
    cipher: Cipher,
    context: CipherCtx,
    header: Vec<u8>,
    pub key: Vec<u8>,
    /// The length of the whole CMS object.
    pub len: u64,
}

impl Encryptor {
    pub fn new(encryption: Encryption, content_len: u64) -> Result<Encryptor> {
        let Encryption { recipient, sender, cipher, .. } = encryption;
        let mut key = random(cipher.key_len())?;
        if cipher == Cipher::TripleDes {
            // Each byte of a DES key has odd parity.
            for byte in &mut key {
                *byte ^= u8::from(byte.count_ones() % 2 == 0);
            }
        }
        let iv = random(if cipher.is_gcm() { NONCE_LEN } else { cipher.block_len() })?;
        let mut context = CipherCtx::new()?;
        context.encrypt_init(Some(cipher.implementation(128)?), Some(&key), Some(&iv))?;

        let iv = encode::value(tag::OCTET_STRING, &iv);
        let parameters = match cipher.mode() {
            Mode::Gcm | Mode::GcmEnveloped => encode::sequence(&[&iv, &encode::integer(TAG_LEN as u16)]),
            Mode::Cbc if cipher == Cipher::Rc2 => encode::sequence(&[&encode::integer(58), &iv]),
            Mode::Cbc => iv,
        };
        let block = cipher.block_len() as u64;
        let (kind, encrypted_len, trailer) = match cipher.mode() {
            Mode::Cbc => (oid::ENVELOPED_DATA, (content_len / block + 1) * block, 0),
            Mode::Gcm => (oid::AUTH_ENVELOPED_DATA, content_len, 2 + TAG_LEN as u64),
            Mode::GcmEnveloped => (oid::ENVELOPED_DATA, content_len + TAG_LEN as u64, 0),
        };
        let content = encode::open(
            tag::SEQUENCE,
            &[
                &encode::oid(oid::DATA),
                &encode::algorithm(cipher.oid(), &parameters),
                &encode::open(tag::IMPLICIT_0, &[], encrypted_len),
            ],
            encrypted_len,
        );

        // RFC 5652 section 6.1 raises the version of EnvelopedData for key agreement. RFC 5083 does not.
        let readers = || std::iter::once(recipient).chain(sender);
        let has_agreement = readers().any(|reader| reader.key_type == KeyType::Ec);
        let version = if has_agreement && !cipher.is_auth_enveloped() { 2 } else { 0 };

        // The set is not sorted, since some products look only at its first member.
        let mut recipient_infos = Vec::new();
        for recipient in readers() {
            recipient_infos.extend(recipients::write(Encryption { recipient, ..encryption }, &key)?);
        }
        let fields = [encode::integer(version), encode::value(tag::SET, &recipient_infos), content];
        let header = super::content_info(kind, &fields.concat(), encrypted_len + trailer);
        Ok(Encryptor { cipher, context, len: header.len() as u64 + encrypted_len + trailer, header, key })
    }

    /// Writes the object; `content` writes the plain text.
    pub fn write(mut self, out: &mut dyn Write, content: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        out.write_all(&self.header)?;
        let mut buffer = Vec::new();
        content(&mut Sink(|plain: &[u8]| {
            plain.chunks(BLOCK).try_for_each(|block| {
                buffer.resize(buffer.len().max(block.len() + 32), 0);
                let n = self.context.cipher_update(block, Some(&mut buffer)).map_err(Fault::from)?;
                out.write_all(&buffer[..n])
            })
        }))?;
        buffer.clear();
        self.context.cipher_final_vec(&mut buffer)?;
        if self.cipher.is_gcm() {
            let mut mac = vec![0; TAG_LEN];
            self.context.tag(&mut mac)?;
            buffer.extend(if self.cipher.is_auth_enveloped() { encode::value(tag::OCTET_STRING, &mac) } else { mac });
        }
        Ok(out.write_all(&buffer)?)
    }
}

/// What opens an envelope.
#[derive(Clone, Copy)]
pub enum Unlock<'a> {
    PrivateKeys(&'a [Identity]),
    /// The content-encryption key itself, as the archive keeps it.
    ContentKey(&'a [u8]),
}

pub struct Decryptor {
    pub cipher: Cipher,
    pub oaep: bool,
    pub recipients: Vec<CertificateId>,
    pub key: Vec<u8>,
    context: CipherCtx,
    unwrapped: bool,
    tag_len: usize,
    /// CBC: the latest plain-text block, which may turn out to hold the padding.
    last_block: Vec<u8>,
    /// GCM in EnvelopedData: the latest bytes of the content, which may turn out to be the tag.
    tail: Vec<u8>,
    padding_is_good: bool,
    encrypted_len: u64,
}

pub enum Decrypted {
    Good,
    /// Nothing is wrong but the CBC padding.
    BadPadding,
    Failed(Fault),
    /// GCM's associated data follows the ciphertext, so a second pass must start with it.
    NeedsAssociatedData(Vec<u8>),
}

/// An envelope's contentEncryptionAlgorithm.
struct ContentAlgorithm {
    cipher: Cipher,
    iv: Vec<u8>,
    key_len: usize,
    /// Zero for CBC.
    tag_len: usize,
}

impl ContentAlgorithm {
    fn read(node: &Node, envelope: ContentType) -> Result<ContentAlgorithm> {
        let (id, parameters) = node.algorithm()?;
        let mut with_id = Cipher::ALL.into_iter().filter(|cipher| cipher.oid() == id).peekable();
        let Some(&named) = with_id.peek() else {
            return Err(Problem::Unsupported { purpose: AlgorithmUse::Cipher, name: names::of(id) }.into());
        };
        let Some(cipher) =
            with_id.find(|cipher| cipher.is_auth_enveloped() == (envelope == ContentType::AuthEnveloped))
        else {
            refuse!(Decrypt, "{} came in the wrong kind of CMS envelope", named.name());
        };
        let Some(parameters) = parameters else { refuse!(Decrypt, "{} came without its IV", cipher.name()) };

        let mut algorithm = ContentAlgorithm { cipher, iv: Vec::new(), key_len: cipher.key_len(), tag_len: 0 };
        let fits = if cipher.mode() == Mode::Cbc {
            algorithm.read_cbc(&parameters)?;
            algorithm.iv.len() == cipher.block_len()
        } else {
            algorithm.iv = parameters.child(0)?.octets();
            algorithm.tag_len = parameters.children()?.get(1).map_or(Ok(DEFAULT_TAG_LEN), Node::number)? as usize;
            (1..=64).contains(&algorithm.iv.len()) && (12..=16).contains(&algorithm.tag_len)
        };
        if !fits {
            refuse!(Decrypt, "the IV or tag length of {} is wrong", cipher.name());
        }
        Ok(algorithm)
    }

    fn read_cbc(&mut self, parameters: &Node) -> Result<()> {
        // For RC2, pyas2lib gives the IV alone, and means 128 bits.
        if self.cipher != Cipher::Rc2 || parameters.tag == tag::OCTET_STRING {
            self.iv = parameters.octets();
        } else if let [iv] = &parameters.children()?[..] {
            self.iv = iv.octets();
        } else {
            let version = parameters.child(0)?.number()?;
            let Some((_, bits)) = RC2_VERSIONS.into_iter().find(|(known, _)| *known == version) else {
                refuse!(Decrypt, "unsupported RC2 parameter version {version}");
            };
            self.key_len = bits / 8;
            self.iv = parameters.child(1)?.octets();
        }
        Ok(())
    }
}

impl Decryptor {
    /// Reads up to the encrypted content, where the reader then stands.
    pub fn begin(reader: &mut Reader, envelope: ContentType, unlock: Unlock, associated: &[u8]) -> Result<Decryptor> {
        if reader.peek()? == Some(tag::explicit(0)) {
            reader.skip()?;
        }
        let recipients = Recipients::read(&reader.element()?)?;
        reader.enter(tag::SEQUENCE, "encryptedContentInfo")?;
        reader.element()?.oid()?;
        let ContentAlgorithm { cipher, iv, key_len, tag_len } = ContentAlgorithm::read(&reader.element()?, envelope)?;

        let decoy = ContentKey { bytes: random(key_len)?, came_by_oaep: false };
        let key = match unlock {
            Unlock::ContentKey(key) if key.len() != key_len => None,
            Unlock::ContentKey(key) => Some(ContentKey { bytes: key.to_vec(), came_by_oaep: false }),
            Unlock::PrivateKeys(keys) => recipients.unwrap(keys, key_len)?,
        };
        let unwrapped = key.is_some();
        let key = key.unwrap_or(decoy);

        let mut context = CipherCtx::new()?;
        context.decrypt_init(Some(cipher.implementation(key_len * 8)?), None, None)?;
        if cipher.is_gcm() {
            context.set_iv_length(iv.len())?;
        }
        context.decrypt_init(None, Some(&key.bytes), Some(&iv))?;
        context.set_padding(false);
        if cipher.is_auth_enveloped() && !associated.is_empty() {
            context.cipher_update(associated, None)?;
        }

        Ok(Decryptor {
            recipients: recipients.ids(),
            cipher,
            oaep: key.came_by_oaep,
            key: key.bytes,
            context,
            unwrapped,
            tag_len,
            last_block: Vec::new(),
            tail: Vec::new(),
            padding_is_good: false,
            encrypted_len: 0,
        })
    }

    /// Reads the rest of the object, once all the content has been read.
    pub fn finish(&mut self, reader: &mut Reader, associated: &[u8]) -> Result<Decrypted> {
        let failed = |text: &str| Ok(Decrypted::Failed(Cause::Decrypt.because(text)));
        reader.leave()?;
        let mut mac = std::mem::take(&mut self.tail);
        if self.cipher.is_auth_enveloped() {
            let attributes = reader.optional(tag::explicit(1))?.map(|node| encode::value(tag::SET, &node.content));
            if let Some(attributes) = attributes.filter(|attributes| attributes != associated) {
                return Ok(Decrypted::NeedsAssociatedData(attributes));
            }
            mac = reader.element()?.octets();
        }
        reader.finish()?;
        if !self.unwrapped {
            return failed(
                "our private key does not unwrap the content key: the sender used another key with the same issuer and serial, or the message is damaged",
            );
        }
        if self.cipher.is_gcm() {
            let good = mac.len() == self.tag_len
                && self.context.set_tag(&mac).is_ok()
                && self.context.cipher_final(&mut [0; 32]).is_ok();
            return if good { Ok(Decrypted::Good) } else { failed("the GCM tag is wrong: the message was altered") };
        }
        if !self.encrypted_len.is_multiple_of(self.cipher.block_len() as u64) {
            return failed("the encrypted content is not a whole number of blocks");
        }
        Ok(if self.padding_is_good { Decrypted::Good } else { Decrypted::BadPadding })
    }

    fn decrypt(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        if !input.is_empty() {
            self.context.cipher_update_vec(input, out)?;
        }
        Ok(())
    }

    /// Decrypts all but the last `tag_len` bytes that have come so far.
    fn decrypt_before_tag(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let ready = (self.tail.len() + input.len()).saturating_sub(self.tag_len);
        let from_tail: Vec<u8> = self.tail.drain(..ready.min(self.tail.len())).collect();
        let (from_input, kept) = input.split_at(ready - from_tail.len());

        self.tail.extend_from_slice(kept);
        self.decrypt(&from_tail, out)?;
        self.decrypt(from_input, out)
    }

    /// Holds back the latest block, and takes the padding from it at the end of the input.
    fn decrypt_padded(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        out.append(&mut self.last_block);
        let block = self.cipher.block_len();
        if !input.is_empty() {
            self.encrypted_len += input.len() as u64;
            self.decrypt(input, out)?;
            self.last_block.extend(out.drain(out.len().saturating_sub(block)..));
        } else if let Some(&last) = out.last() {
            let pad = usize::from(last);
            let mismatches = out.iter().rev().enumerate().filter(|&(n, &byte)| (n < pad) & (byte != last)).count();
            self.padding_is_good = (1..=block).contains(&pad) & (mismatches == 0);
            out.truncate(out.len() - if self.padding_is_good { pad } else { 0 });
        }
        Ok(())
    }
}

impl Convert for Decryptor {
    fn convert(&mut self, input: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        match self.cipher.mode() {
            Mode::Cbc => self.decrypt_padded(input, out)?,
            Mode::Gcm => self.decrypt(input, out)?,
            Mode::GcmEnveloped => self.decrypt_before_tag(input, out)?,
        }
        Ok(())
    }
}
