//! The TLS-ALPN-01 challenge (RFC 8737). It has a TLS context of its own, so the listener's versions, suites and
//! demand for a client certificate do not apply, and no HTTP is spoken on it.

use crate::{
    base::fault::{Result, refuse},
    model::settings::AcmeChallengeKind,
    net::tls,
    store::ledger::AcmeChallenge,
};
use openssl::{
    asn1::{Asn1Integer, Asn1Object, Asn1OctetString, Asn1Time},
    bn::BigNum,
    ec::{EcGroup, EcKey},
    error::ErrorStack,
    hash::MessageDigest,
    nid::Nid,
    pkey::PKey,
    ssl::{AlpnError, NameType, SniError, Ssl, SslAcceptor, SslMethod, SslRef, select_next_proto},
    x509::{X509, X509Extension, X509Name, extension::SubjectAlternativeName},
};
use std::{io, net::SocketAddr, sync::Arc};
use tokio::{
    io::{AsyncWriteExt, Interest},
    net::TcpStream,
};

/// The protocol's name after its length, as a ClientHello has it.
const PROTOCOL: &[u8] = b"\x0aacme-tls/1";
const ACME_IDENTIFIER: &str = "1.3.6.1.5.5.7.1.31";
const HANDSHAKE_RECORD: u8 = 0x16;
const RECORD_HEAD: usize = 5;
const LONGEST_RECORD: usize = 16 * 1024;

/// Looks for the protocol's name in the client's first record, and takes nothing from the stream. OpenSSL checks the
/// rest, but it cannot wait for the ledger in the middle of a handshake.
pub(super) async fn is_asked_for(stream: &TcpStream) -> io::Result<bool> {
    let [HANDSHAKE_RECORD, _, _, high, low] = peek(stream, RECORD_HEAD).await?[..] else { return Ok(false) };
    let len = usize::from(u16::from_be_bytes([high, low])).min(LONGEST_RECORD);
    Ok(memchr::memmem::find(&peek(stream, RECORD_HEAD + len).await?, PROTOCOL).is_some())
}

/// The first `len` bytes, or fewer if the client closes before.
async fn peek(stream: &TcpStream, len: usize) -> io::Result<Vec<u8>> {
    let check_enough = || match rustix::io::ioctl_fionread(stream)? {
        arrived if arrived < len as u64 => Err(io::Error::from(io::ErrorKind::WouldBlock)),
        _ => Ok(()),
    };
    while !stream.ready(Interest::READABLE).await?.is_read_closed() {
        match stream.try_io(Interest::READABLE, check_enough) {
            Ok(()) => break,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }

    let mut bytes = vec![0; len];
    let arrived = stream.peek(&mut bytes).await?;
    bytes.truncate(arrived);
    Ok(bytes)
}

pub(super) async fn answer(challenges: Arc<[AcmeChallenge]>, stream: TcpStream, client: SocketAddr) -> Result<()> {
    if !challenges.iter().any(|open| open.kind == AcmeChallengeKind::TlsAlpn) {
        refuse!(NotFound, "refused {client}: it asks for the answer to an ACME challenge, and none is open");
    }

    let mut context = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server())?;
    context.set_alpn_select_callback(|_, offered| select_next_proto(PROTOCOL, offered).ok_or(AlpnError::ALERT_FATAL));
    context.set_servername_callback(move |ssl, _| {
        let host = ssl.servername(NameType::HOST_NAME).unwrap_or_default();
        let is_it =
            |open: &&AcmeChallenge| open.kind == AcmeChallengeKind::TlsAlpn && open.host.eq_ignore_ascii_case(host);
        let challenge = challenges.iter().find(is_it).ok_or(SniError::ALERT_FATAL)?;
        present_proof(ssl, challenge).map_err(|_| SniError::ALERT_FATAL)
    });

    let ssl = Ssl::new(context.build().context())?;
    let mut stream = tls::accept(ssl, stream, client).await?;
    let _ = stream.shutdown().await;
    Ok(())
}

/// Presents a self-signed certificate that holds the digest of the key authorization.
fn present_proof(ssl: &mut SslRef, challenge: &AcmeChallenge) -> Result<(), ErrorStack> {
    const OCTET_STRING_OF_32: [u8; 2] = [0x04, 0x20];

    let key = PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?;
    let mut name = X509Name::builder()?;
    name.append_entry_by_nid(Nid::COMMONNAME, "ACME challenge")?;
    let name = name.build();

    let mut certificate = X509::builder()?;
    certificate.set_version(2)?;
    certificate.set_serial_number(&*Asn1Integer::from_bn(&*BigNum::from_u32(1)?)?)?;
    certificate.set_subject_name(&name)?;
    certificate.set_issuer_name(&name)?;
    certificate.set_not_before(&*Asn1Time::days_from_now(0)?)?;
    certificate.set_not_after(&*Asn1Time::days_from_now(1)?)?;
    certificate.set_pubkey(&key)?;

    let host = SubjectAlternativeName::new().dns(&challenge.host).build(&certificate.x509v3_context(None, None))?;
    certificate.append_extension(host)?;
    let digest = openssl::sha::sha256(challenge.key_authorization.as_bytes());
    let proof = Asn1OctetString::new_from_bytes(&[&OCTET_STRING_OF_32[..], &digest].concat())?;
    certificate.append_extension(X509Extension::new_from_der(
        &*Asn1Object::from_str(ACME_IDENTIFIER)?,
        true,
        &proof,
    )?)?;
    certificate.sign(&key, MessageDigest::sha256())?;

    ssl.set_certificate(&certificate.build())?;
    ssl.set_private_key(&key)
}
