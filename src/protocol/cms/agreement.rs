//! Key agreement with elliptic-curve keys: the ephemeral-static ECDH of RFC 5753.
//!
//! The sender makes a key for the one message. What that key and the recipient's agree on gives a
//! wrapping key, under which the content key travels.

use super::{
    CertificateId,
    algorithms::Cipher,
    ber::{Node, tag},
    encode, names,
    oid::{self, Oid, oid},
};
use crate::{
    base::{
        fault::{AlgorithmUse, Fault, Problem, Result, refuse},
        platform::kdf,
    },
    protocol::x509::{Certificate, Identity},
};
use openssl::{
    bn::BigNumContext,
    cipher_ctx::{CipherCtx, CipherCtxFlags},
    derive::Deriver,
    ec::{EcKey, EcPoint, PointConversionForm},
    error::ErrorStack,
    hash::MessageDigest,
    pkey::{PKey, Public},
};

/// The tag of a KeyAgreeRecipientInfo.
pub const TAG: u8 = tag::explicit(1);
const ORIGINATOR_KEY: u8 = tag::explicit(1);
const USER_KEYING_MATERIAL: u8 = tag::explicit(1);

/// A key derivation, which has one identifier for standard ECDH and one for cofactor ECDH. The two
/// agree on the NIST prime curves and the Brainpool curves, whose cofactor is 1.
struct Scheme {
    standard: Oid,
    cofactor: Oid,
    digest: fn() -> MessageDigest,
}

const SHA1: Scheme = Scheme {
    standard: oid("1.3.133.16.840.63.0.2"),
    cofactor: oid("1.3.133.16.840.63.0.3"),
    digest: MessageDigest::sha1,
};
const SHA224: Scheme =
    Scheme { standard: oid("1.3.132.1.11.0"), cofactor: oid("1.3.132.1.14.0"), digest: MessageDigest::sha224 };
const SHA256: Scheme =
    Scheme { standard: oid("1.3.132.1.11.1"), cofactor: oid("1.3.132.1.14.1"), digest: MessageDigest::sha256 };
const SHA384: Scheme =
    Scheme { standard: oid("1.3.132.1.11.2"), cofactor: oid("1.3.132.1.14.2"), digest: MessageDigest::sha384 };
const SHA512: Scheme =
    Scheme { standard: oid("1.3.132.1.11.3"), cofactor: oid("1.3.132.1.14.3"), digest: MessageDigest::sha512 };

struct KeyWrap {
    id: Oid,
    parameters: &'static [u8],
    openssl_name: &'static str,
    key_len: usize,
}

const AES128_WRAP: KeyWrap =
    KeyWrap { id: oid("2.16.840.1.101.3.4.1.5"), parameters: &[], openssl_name: "AES-128-WRAP", key_len: 16 };
const AES192_WRAP: KeyWrap =
    KeyWrap { id: oid("2.16.840.1.101.3.4.1.25"), parameters: &[], openssl_name: "AES-192-WRAP", key_len: 24 };
const AES256_WRAP: KeyWrap =
    KeyWrap { id: oid("2.16.840.1.101.3.4.1.45"), parameters: &[], openssl_name: "AES-256-WRAP", key_len: 32 };
const TRIPLE_DES_WRAP: KeyWrap =
    KeyWrap { id: oid("1.2.840.113549.1.9.16.3.6"), parameters: encode::NULL, openssl_name: "DES3-WRAP", key_len: 24 };

#[derive(Clone, Copy)]
enum Direction {
    Wrap,
    Unwrap,
}

impl KeyWrap {
    /// RFC 8551 section 2.3 wants the wrapping key as long as the content key.
    fn for_content(cipher: Cipher) -> KeyWrap {
        match (cipher, cipher.key_len()) {
            (Cipher::TripleDes, _) => TRIPLE_DES_WRAP,
            (_, 16) => AES128_WRAP,
            (_, 24) => AES192_WRAP,
            _ => AES256_WRAP,
        }
    }

    fn run(&self, direction: Direction, wrapping_key: &[u8], input: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        let cipher = openssl::cipher::Cipher::fetch(None, self.openssl_name, None)?;
        let mut context = CipherCtx::new()?;
        context.set_flags(CipherCtxFlags::FLAG_WRAP_ALLOW);
        match direction {
            Direction::Wrap => context.encrypt_init(Some(&cipher), Some(wrapping_key), None)?,
            Direction::Unwrap => context.decrypt_init(Some(&cipher), Some(wrapping_key), None)?,
        }

        // A wrap adds 16 bytes at most, and is done in one step.
        let mut output = vec![0; input.len() + 32];
        let len = context.cipher_update(input, Some(&mut output))?;
        output.truncate(len);
        Ok(output)
    }
}

/// What both sides put into the wrapping key, besides their two keys.
struct Derivation<'a> {
    scheme: Scheme,
    wrap: KeyWrap,
    /// The wrap's AlgorithmIdentifier, as the message has it.
    wrap_der: Vec<u8>,
    user_keying_material: Option<&'a [u8]>,
}

impl Derivation<'_> {
    fn wrapping_key(&self, secret: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        let field =
            |number, bytes: &[u8]| encode::value(tag::explicit(number), &encode::value(tag::OCTET_STRING, bytes));
        let key_bits = (self.wrap.key_len as u32 * 8).to_be_bytes();
        let user_info = self.user_keying_material.map(|material| field(0, material)).unwrap_or_default();
        let shared_info = encode::sequence(&[&self.wrap_der, &user_info, &field(2, &key_bits)]);

        kdf::x963((self.scheme.digest)(), secret, &shared_info, self.wrap.key_len)
    }
}

/// The KeyAgreeRecipientInfo that gives `content_key` to the holder of an elliptic-curve certificate.
pub fn write(recipient: &Certificate, cipher: Cipher, content_key: &[u8]) -> Result<Vec<u8>> {
    let their_key = recipient.key.ec_key()?;
    let curve = their_key.group();
    let ephemeral = EcKey::generate(curve)?;
    let point =
        ephemeral.public_key().to_bytes(curve, PointConversionForm::UNCOMPRESSED, &mut *BigNumContext::new()?)?;

    // RFC 5753 section 8 pairs each curve with a digest of its strength.
    let scheme = match curve.degree() {
        ..=256 => SHA256,
        257..=384 => SHA384,
        _ => SHA512,
    };
    let wrap = KeyWrap::for_content(cipher);
    let wrap_der = encode::algorithm(wrap.id, wrap.parameters);
    let derivation = Derivation { scheme, wrap, wrap_der, user_keying_material: None };

    let ephemeral = PKey::from_ec_key(ephemeral)?;
    let mut deriver = Deriver::new(&ephemeral)?;
    deriver.set_peer(&recipient.key)?;
    let wrapping_key = derivation.wrapping_key(&deriver.derive_to_vec()?)?;
    let wrapped = derivation.wrap.run(Direction::Wrap, &wrapping_key, content_key)?;

    let public_key = encode::open(tag::BIT_STRING, &[&[0], &point], 0);
    let originator = encode::open(ORIGINATOR_KEY, &[&encode::algorithm(oid::EC, &[]), &public_key], 0);
    let encrypted_key =
        encode::sequence(&[&CertificateId::encode(recipient), &encode::value(tag::OCTET_STRING, &wrapped)]);
    let fields = [
        encode::integer(3),
        encode::value(tag::explicit(0), &originator),
        encode::algorithm(derivation.scheme.standard, &derivation.wrap_der),
        encode::sequence(&[&encrypted_key]),
    ];
    Ok(encode::value(TAG, &fields.concat()))
}

/// A KeyAgreeRecipientInfo as received, less its recipients.
pub struct Agreement {
    originator: Node,
    user_keying_material: Option<Vec<u8>>,
    algorithm: Node,
}

/// The content key, as it is wrapped for one recipient.
pub struct WrappedKey {
    pub recipient: CertificateId,
    pub bytes: Vec<u8>,
}

impl Agreement {
    pub fn read(info: &Node) -> Result<(Agreement, Vec<WrappedKey>)> {
        let mut fields = info.children()?;
        let user_keying_material = match fields.get(2) {
            Some(field) if field.tag == USER_KEYING_MATERIAL => Some(fields.remove(2).child(0)?.octets()),
            _ => None,
        };
        let [_version, originator, algorithm, encrypted_keys, ..] = &fields[..] else {
            refuse!(MalformedCms, "a CMS KeyAgreeRecipientInfo lacks a required field");
        };

        let mut recipients = Vec::new();
        for encrypted_key in encrypted_keys.children()? {
            let id = encrypted_key.child(0)?;
            // Here a key identifier is the first field of a structure.
            let id = if id.tag == tag::SEQUENCE { id } else { id.child(0)? };
            recipients
                .push(WrappedKey { recipient: CertificateId::read(&id)?, bytes: encrypted_key.child(1)?.octets() });
        }

        let agreement =
            Agreement { originator: originator.child(0)?, user_keying_material, algorithm: algorithm.clone() };
        Ok((agreement, recipients))
    }

    fn derivation(&self) -> Result<Derivation<'_>> {
        let (id, wrap_algorithm) = self.algorithm.algorithm()?;
        let mut schemes = [SHA1, SHA224, SHA256, SHA384, SHA512].into_iter();
        let Some(scheme) = schemes.find(|scheme| id == scheme.standard || id == scheme.cofactor) else {
            return Err(unsupported(AlgorithmUse::KeyAgreement, names::of(id)));
        };

        let Some(wrap_algorithm) = wrap_algorithm else {
            refuse!(MalformedCms, "a CMS key agreement does not say how the content key is wrapped");
        };
        let (wrap_id, _) = wrap_algorithm.algorithm()?;
        let mut wraps = [AES128_WRAP, AES192_WRAP, AES256_WRAP, TRIPLE_DES_WRAP].into_iter();
        let Some(wrap) = wraps.find(|wrap| wrap.id == wrap_id) else {
            return Err(unsupported(AlgorithmUse::KeyWrap, names::of(wrap_id)));
        };

        let user_keying_material = self.user_keying_material.as_deref();
        Ok(Derivation { scheme, wrap, wrap_der: wrap_algorithm.to_der(), user_keying_material })
    }

    /// The content key, or `None` if our key does not unwrap it.
    pub fn unwrap(&self, identity: &Identity, wrapped: &[u8]) -> Result<Option<Vec<u8>>> {
        let derivation = self.derivation()?;
        if self.originator.tag != ORIGINATOR_KEY {
            return Err(unsupported(AlgorithmUse::KeyAgreement, "static-static ECDH".to_owned()));
        }

        let bits = self.originator.child(1)?.content;
        let point = bits.get(1..).unwrap_or_default();
        let Ok(their_key) = key_on_curve_of(&identity.certificate, point) else { return Ok(None) };
        let Some(secret) = identity.key.agree(&their_key)? else { return Ok(None) };

        let wrapping_key = derivation.wrapping_key(&secret);
        Ok(wrapping_key.and_then(|key| derivation.wrap.run(Direction::Unwrap, &key, wrapped)).ok())
    }
}

/// Fails if `point` is not on the certificate's curve.
fn key_on_curve_of(certificate: &Certificate, point: &[u8]) -> Result<PKey<Public>, ErrorStack> {
    let our_key = certificate.key.ec_key()?;
    let curve = our_key.group();
    let point = EcPoint::from_bytes(curve, point, &mut *BigNumContext::new()?)?;
    PKey::from_ec_key(EcKey::from_public_key(curve, &point)?)
}

fn unsupported(purpose: AlgorithmUse, name: String) -> Fault {
    Problem::Unsupported { purpose, name }.into()
}
