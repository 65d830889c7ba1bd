//! How an envelope's content key reaches a recipient: by RSA key transport, or by key agreement.

use super::{
    CertificateId,
    agreement::{self, Agreement},
    algorithms::{Digest, KeyType, RsaParameters, set_oaep},
    ber::{Node, tag},
    encode,
    enveloped::Encryption,
    first_few, names, oid,
};
use crate::{
    base::fault::{AlgorithmUse, Cause, Problem, Result, refuse},
    protocol::x509::{Identity, RsaPadding},
};
use openssl::pkey_ctx::PkeyCtx;
use std::rc::Rc;

/// Each costs a private-key operation.
const MAX_UNWRAPS: usize = 4;
const MAX_NAMED: usize = 16;

/// The RecipientInfo that gives `content_key` to the holder of a certificate.
pub fn write(encryption: Encryption, content_key: &[u8]) -> Result<Vec<u8>> {
    let Encryption { recipient, cipher, oaep, .. } = encryption;
    if recipient.key_type == KeyType::Ec {
        return agreement::write(recipient, cipher, content_key);
    }

    let mut context = PkeyCtx::new(&recipient.key)?;
    context.encrypt_init()?;
    let algorithm = if oaep {
        set_oaep(&mut context, Digest::Sha256, Digest::Sha256)?;
        encode::algorithm(oid::RSA_OAEP, &encode::sequence(&[&Digest::Sha256.rsa_parameters(Digest::Sha256)]))
    } else {
        encode::algorithm(oid::RSA, encode::NULL)
    };

    let mut wrapped = Vec::new();
    context.encrypt_to_vec(content_key, &mut wrapped)?;
    let wrapped = encode::value(tag::OCTET_STRING, &wrapped);
    Ok(encode::sequence(&[&encode::integer(0), &CertificateId::encode(recipient), &algorithm, &wrapped]))
}

enum Method {
    /// With its AlgorithmIdentifier.
    Transport(Node),
    /// One agreement may serve many recipients.
    Agreement(Rc<Agreement>),
}

struct Recipient {
    id: CertificateId,
    method: Method,
    wrapped_key: Vec<u8>,
}

/// The recipients of an envelope, as received.
#[derive(Default)]
pub struct Recipients {
    with_certificate: Vec<Recipient>,
    /// In words, those that no certificate stands for.
    others: Vec<&'static str>,
}

pub struct ContentKey {
    pub bytes: Vec<u8>,
    pub came_by_oaep: bool,
}

impl Recipients {
    pub fn read(set: &Node) -> Result<Recipients> {
        let mut recipients = Recipients::default();
        for info in set.expect(tag::SET, "recipient list")?.children()? {
            match info.tag {
                tag::SEQUENCE => recipients.with_certificate.push(Recipient::by_transport(&info)?),
                agreement::TAG => recipients.with_certificate.extend(Recipient::by_agreement(&info)?),
                other if other == tag::explicit(2) => recipients.others.push("a secret key that was shared beforehand"),
                other if other == tag::explicit(3) => recipients.others.push("a password"),
                _ => recipients.others.push("a recipient of a kind that we do not support"),
            }
        }
        Ok(recipients)
    }

    /// The first few, which is enough to tell whom a message was for.
    pub fn ids(&self) -> Vec<CertificateId> {
        self.with_certificate.iter().take(MAX_NAMED).map(|recipient| recipient.id.clone()).collect()
    }

    /// Fails if none of our keys is named. Gives `None` if those that are named unwrap no key of this length.
    pub fn unwrap(&self, keys: &[Identity], key_len: usize) -> Result<Option<ContentKey>> {
        let ours = self.with_certificate.iter().flat_map(|recipient| {
            let named = keys.iter().filter(|identity| recipient.id.names(&identity.certificate));
            named.map(move |identity| (recipient, identity))
        });
        let ours: Vec<_> = ours.take(MAX_UNWRAPS).collect();

        if ours.is_empty() {
            let certificates = self.with_certificate.iter().map(|recipient| recipient.id.to_string());
            let found = first_few(certificates.chain(self.others.iter().map(ToString::to_string)));
            let expected = first_few(keys.iter().map(|identity| &identity.certificate));
            return Err(Problem::WrongRecipient { expected, found }.into());
        }

        for (recipient, identity) in ours {
            if let Some(key) = recipient.unwrap(identity)?.filter(|key| key.bytes.len() == key_len) {
                return Ok(Some(key));
            }
        }
        Ok(None)
    }
}

impl Recipient {
    fn by_transport(info: &Node) -> Result<Recipient> {
        let [_version, id, algorithm, wrapped_key, ..] = &info.children()?[..] else {
            refuse!(MalformedCms, "a CMS RecipientInfo lacks a required field");
        };
        Ok(Recipient {
            id: CertificateId::read(id)?,
            method: Method::Transport(algorithm.clone()),
            wrapped_key: wrapped_key.octets(),
        })
    }

    fn by_agreement(info: &Node) -> Result<impl Iterator<Item = Recipient> + use<>> {
        let (agreement, wrapped_keys) = Agreement::read(info)?;
        let agreement = Rc::new(agreement);
        Ok(wrapped_keys.into_iter().map(move |key| Recipient {
            id: key.recipient,
            method: Method::Agreement(agreement.clone()),
            wrapped_key: key.bytes,
        }))
    }

    fn unwrap(&self, identity: &Identity) -> Result<Option<ContentKey>> {
        let certificate = &identity.certificate;
        match (&self.method, certificate.key_type) {
            (Method::Transport(algorithm), KeyType::Rsa) => self.unwrap_by_rsa(identity, algorithm),
            (Method::Agreement(agreement), KeyType::Ec) => {
                let bytes = agreement.unwrap(identity, &self.wrapped_key)?;
                Ok(bytes.map(|bytes| ContentKey { bytes, came_by_oaep: false }))
            }
            (_, key_type) => refuse!(
                Decrypt,
                "the message is encrypted for our certificate of {} in a way that its {} key cannot open; \
                 send the partner our encryption certificate",
                certificate.subject(),
                key_type.title()
            ),
        }
    }

    fn unwrap_by_rsa(&self, identity: &Identity, algorithm: &Node) -> Result<Option<ContentKey>> {
        let padding = read_padding(algorithm)?;
        let bytes = identity.key.unwrap(&padding, &self.wrapped_key)?;
        Ok(bytes.map(|bytes| ContentKey { bytes, came_by_oaep: padding != RsaPadding::Pkcs1 }))
    }
}

fn read_padding(algorithm: &Node) -> Result<RsaPadding> {
    match algorithm.algorithm()? {
        (oid::RSA, _) => Ok(RsaPadding::Pkcs1),
        (oid::RSA_OAEP, parameters) => {
            let RsaParameters { hash, mask, third } = RsaParameters::read(parameters.as_ref())
                .map_err(|fault| fault.with_cause(Cause::Decrypt).during("in RSA-OAEP"))?;
            let label = match third {
                Some(source) => source.child(1)?.octets(),
                None => Vec::new(),
            };
            Ok(RsaPadding::Oaep { hash, mask, label })
        }
        (other, _) => Err(Problem::Unsupported { purpose: AlgorithmUse::KeyTransport, name: names::of(other) }.into()),
    }
}
