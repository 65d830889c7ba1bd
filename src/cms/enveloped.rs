//! EnvelopedData and AuthEnvelopedData.
//!
//! Decryption gives no oracle: a key that does not unwrap is replaced by a random one, and
//! what went wrong is told only by [`Decryptor::finish`], for the caller to weigh last.

use super::{
    CertificateId,
    algorithms::{Cipher, Digest, RsaParameters},
    ber::{Node, Reader, tag},
    encode, list, oid,
};
use crate::{
    fault::{Cause, Fault, Result, refuse},
    pki::{Certificate, Identity},
    stream::{BLOCK, Convert, Sink},
};
use openssl::{cipher_ctx::CipherCtx, error::ErrorStack, pkey_ctx::PkeyCtx, rand::rand_bytes, rsa::Padding};
use std::io::{self, Write};

const TAG_LEN: usize = 16;
/// The RC2 parameter versions, with their effective key bits.
const RC2_VERSIONS: [(u32, usize); 3] = [(58, 128), (120, 64), (160, 40)];
/// Each costs a private-key operation.
const MAX_UNWRAPS: usize = 4;

fn random(len: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    rand_bytes(&mut bytes)?;
    Ok(bytes)
}

fn set_oaep<T>(context: &mut PkeyCtx<T>, hash: Digest, mask: Digest) -> Result<(), ErrorStack> {
    context.set_rsa_padding(Padding::PKCS1_OAEP)?;
    context.set_rsa_oaep_md(hash.md())?;
    context.set_rsa_mgf1_md(mask.md())
}

/// Encrypts one content of known length to one recipient.
pub struct Encryptor {
    cipher: Cipher,
    context: CipherCtx,
    header: Vec<u8>,
    pub key: Vec<u8>,
    /// The length of the whole CMS object.
    pub len: u64,
}

impl Encryptor {
    pub fn new(recipient: &Certificate, cipher: Cipher, oaep: bool, content_len: u64) -> Result<Encryptor> {
        let mut key = random(cipher.key_len())?;
        if cipher == Cipher::TripleDes {
            key.iter_mut().for_each(|byte| *byte ^= u8::from(byte.count_ones() % 2 == 0));
        }
        let iv = random(if cipher.is_gcm() { 12 } else { cipher.block_len() })?;
        let mut context = CipherCtx::new()?;
        context.encrypt_init(Some(cipher.implementation(128)?), Some(&key), Some(&iv))?;

        let iv = encode::value(tag::OCTET_STRING, &iv);
        let block = cipher.block_len() as u64;
        let padded = (content_len / block + 1) * block;
        let (kind, parameters, encrypted_len, trailer) = match cipher {
            _ if cipher.is_gcm() => {
                let parameters = encode::sequence(&[&iv, &encode::integer(TAG_LEN as u8)]);
                (oid::AUTH_ENVELOPED_DATA, parameters, content_len, 2 + TAG_LEN as u64)
            }
            Cipher::Rc2 => (oid::ENVELOPED_DATA, encode::sequence(&[&encode::integer(58), &iv]), padded, 0),
            _ => (oid::ENVELOPED_DATA, iv, padded, 0),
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
        let fields = [encode::integer(0), encode::value(tag::SET, &wrap(recipient, &key, oaep)?), content];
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
            let mut mac = [0; TAG_LEN];
            self.context.tag(&mut mac)?;
            buffer.extend(encode::value(tag::OCTET_STRING, &mac));
        }
        Ok(out.write_all(&buffer)?)
    }
}

fn wrap(recipient: &Certificate, key: &[u8], oaep: bool) -> Result<Vec<u8>> {
    let mut context = PkeyCtx::new(&recipient.key)?;
    context.encrypt_init()?;
    let algorithm = if oaep {
        set_oaep(&mut context, Digest::Sha256, Digest::Sha256)?;
        encode::algorithm(oid::RSA_OAEP, &encode::sequence(&[&Digest::Sha256.rsa_parameters()]))
    } else {
        encode::algorithm(oid::RSA, encode::NULL)
    };
    let mut wrapped = Vec::new();
    context.encrypt_to_vec(key, &mut wrapped)?;
    let wrapped = encode::value(tag::OCTET_STRING, &wrapped);
    Ok(encode::sequence(&[&encode::integer(0), &CertificateId::encode(recipient), &algorithm, &wrapped]))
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

impl Decryptor {
    /// Reads up to the encrypted content, where the reader then stands.
    pub fn begin(reader: &mut Reader, authenticated: bool, unlock: Unlock, associated: &[u8]) -> Result<Decryptor> {
        if reader.peek()? == Some(tag::explicit(0)) {
            reader.skip()?;
        }
        let recipients = reader.element()?.expect(tag::SET, "recipient list")?.children()?;
        reader.enter(tag::SEQUENCE, "encryptedContentInfo")?;
        reader.element()?.oid()?;
        let (id, parameters) = reader.element()?.algorithm()?;
        let (Some(cipher), Some(parameters)) = (Cipher::from_oid(id), parameters) else {
            refuse!(Decrypt, "unsupported cipher {id}; ask the partner for AES");
        };
        if cipher.is_gcm() != authenticated {
            refuse!(Decrypt, "{} came in the wrong kind of CMS envelope", cipher.name());
        }
        let (mut key_len, mut tag_len) = (cipher.key_len(), 0);
        let iv = match cipher {
            // pyas2lib gives the IV alone, and means 128 bits.
            Cipher::Rc2 if parameters.tag == tag::OCTET_STRING => parameters.octets(),
            Cipher::Rc2 if parameters.children()?.len() == 1 => parameters.child(0)?.octets(),
            Cipher::Rc2 => {
                let version = parameters.child(0)?.number()?;
                let Some((_, bits)) = RC2_VERSIONS.into_iter().find(|(known, _)| *known == version) else {
                    refuse!(Decrypt, "unsupported RC2 parameter version {version}");
                };
                key_len = bits / 8;
                parameters.child(1)?.octets()
            }
            _ if authenticated => {
                tag_len = parameters.children()?.get(1).map_or(Ok(12), Node::number)? as usize;
                parameters.child(0)?.octets()
            }
            _ => parameters.octets(),
        };
        let fits = if authenticated {
            (1..=64).contains(&iv.len()) && (12..=16).contains(&tag_len)
        } else {
            iv.len() == cipher.block_len()
        };
        if !fits {
            refuse!(Decrypt, "the IV or tag length of {} is wrong", cipher.name());
        }
        let decoy = random(key_len)?;
        let (key, oaep) = match unlock {
            Unlock::ContentKey(key) => (Some(key.to_vec()).filter(|key| key.len() == key_len), false),
            Unlock::PrivateKeys(keys) => unwrap(&recipients, keys, key_len)?,
        };
        let (unwrapped, key) = (key.is_some(), key.unwrap_or(decoy));
        let mut context = CipherCtx::new()?;
        context.decrypt_init(Some(cipher.implementation(key_len * 8)?), None, None)?;
        if authenticated {
            context.set_iv_length(iv.len())?;
        }
        context.decrypt_init(None, Some(&key), Some(&iv))?;
        context.set_padding(false);
        if authenticated && !associated.is_empty() {
            context.cipher_update(associated, None)?;
        }
        let last_block = Vec::new();
        let recipients =
            recipients.iter().take(16).filter_map(|info| CertificateId::read(&info.child(1).ok()?).ok()).collect();
        Ok(Decryptor {
            recipients,
            cipher,
            oaep,
            key,
            context,
            unwrapped,
            tag_len,
            last_block,
            padding_is_good: false,
            encrypted_len: 0,
        })
    }

    /// Reads the rest of the object, once all the content has been read.
    pub fn finish(&mut self, reader: &mut Reader, associated: &[u8]) -> Result<Decrypted> {
        let failed = |text: &str| Ok(Decrypted::Failed(Cause::Decrypt.because(text)));
        reader.leave()?;
        let mut mac = Vec::new();
        if self.cipher.is_gcm() {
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
}

impl Convert for Decryptor {
    fn convert(&mut self, input: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        out.append(&mut self.last_block);
        let block = self.cipher.block_len();
        if !input.is_empty() {
            self.encrypted_len += input.len() as u64;
            self.context.cipher_update_vec(input, out).map_err(Fault::from)?;
            if !self.cipher.is_gcm() {
                self.last_block.extend(out.drain(out.len().saturating_sub(block)..));
            }
        } else if let Some(&last) = out.last() {
            let pad = usize::from(last);
            let mismatches = out.iter().rev().enumerate().filter(|&(n, &byte)| (n < pad) & (byte != last)).count();
            self.padding_is_good = (1..=block).contains(&pad) & (mismatches == 0);
            out.truncate(out.len() - if self.padding_is_good { pad } else { 0 });
        }
        Ok(())
    }
}

/// The content key if one of our keys unwraps it, and whether OAEP was used.
fn unwrap(recipients: &[Node], keys: &[Identity], key_len: usize) -> Result<(Option<Vec<u8>>, bool)> {
    let (mut named, mut tries) = (Vec::new(), 0);
    for recipient in recipients {
        if recipient.tag != tag::SEQUENCE {
            named.push(match recipient.tag & 0x1f {
                1 => "a key-agreement (elliptic-curve) recipient, which is not supported".to_owned(),
                _ => "a recipient of a kind other than key transport".to_owned(),
            });
            continue;
        }
        let [_version, id, algorithm, wrapped, ..] = &recipient.children()?[..] else {
            refuse!(MalformedCms, "a CMS RecipientInfo lacks a required field");
        };
        let id = CertificateId::read(id)?;
        for identity in keys.iter().filter(|identity| id.names(&identity.certificate)).take(MAX_UNWRAPS - tries) {
            tries += 1;
            let (transport, parameters) = algorithm.algorithm()?;
            let mut context = PkeyCtx::new(&identity.key)?;
            context.decrypt_init()?;
            match transport {
                oid::RSA => {}
                oid::RSA_OAEP => {
                    let parameters = RsaParameters::read(parameters.as_ref())?;
                    set_oaep(&mut context, parameters.hash, parameters.mask)?;
                    let label = parameters.third.map(|source| source.child(1)).transpose()?.map(|label| label.octets());
                    if let Some(label) = label.filter(|label| !label.is_empty()) {
                        context.set_rsa_oaep_label(&label)?;
                    }
                }
                other => refuse!(Decrypt, "unsupported key transport {other}"),
            }
            let mut key = Vec::new();
            if context.decrypt_to_vec(&wrapped.octets(), &mut key).is_ok() && key.len() == key_len {
                return Ok((Some(key), transport == oid::RSA_OAEP));
            }
        }
        named.push(id.to_string());
    }
    if tries == 0 {
        refuse!(
            Decrypt,
            "encrypted for [{}], but our decryption keys are [{}]; send the partner our current certificate",
            list(named),
            list(keys.iter().map(|identity| &identity.certificate))
        );
    }
    Ok((None, false))
}
