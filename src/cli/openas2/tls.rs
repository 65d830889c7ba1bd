//! OpenAS2's key stores for HTTPS, as PEM files.

use super::{
    Output,
    installation::{Installation, Settings},
};
use crate::{
    base::fault::Result,
    cli::{import::Section, new_file::NewFile},
    keys::KeyFile,
};

const TRUSTED_FILE: &str = "pki/tls-trusted.pem";

/// The option that presents a key of this store, which is PKCS#12 or JKS.
pub fn identity(
    installation: &Installation,
    out: &mut Output,
    store: &str,
    password: Option<&str>,
    alias: Option<&str>,
) -> Result<String> {
    let store = KeyFile::open(&installation.path(store), password)?;
    store.check_unlocked()?;
    let identity = store.identity(store.own_certificate(alias)?)?;

    let name = format!("pki/tls-{}.pem", &identity.certificate.fingerprint[..8]);
    let pem = [identity.certificate.chain_pem().into_bytes(), identity.key.to_pem(None)?].concat();
    out.add_file(NewFile::secret(&name, pem));
    Ok(format!("--tls-cert={name}"))
}

/// The option for the trust store. With one, OpenAS2 trusts nothing else, and so do we.
pub fn trust(installation: &Installation, out: &mut Output) -> Option<String> {
    if let Some(script) = installation.script_with("TrustSelfSignedCN") {
        out.report.add(
            Section::Stops,
            format!("{script} trusts servers by their name alone (TrustSelfSignedCN); give each one's certificate to its pair with --tls-ca="),
        );
    }

    let store = installation.key_store("ssl_trust_certs")?;
    match trusted_pem(installation, store) {
        Ok(pem) => {
            out.add_file(NewFile::public(TRUSTED_FILE, pem));
            Some(format!("--tls-ca={TRUSTED_FILE}"))
        }
        Err(fault) => {
            out.report.add(Section::Stops, format!("the trust store, and with it sends by https: {}", fault.text));
            None
        }
    }
}

fn trusted_pem(installation: &Installation, store: &Settings) -> Result<String> {
    let path = installation.path(store.take("filename").unwrap_or_default());
    let store = KeyFile::open(&path, store.take("password"))?;
    if store.certificates.is_empty() {
        crate::base::fault::refuse!(NotACertificate, "{} holds no certificate", path.display());
    }
    Ok(store.certificates.iter().map(|certificate| certificate.to_pem()).collect())
}

pub fn listeners(installation: &Installation, out: &mut Output) {
    out.comment("Each listener takes both messages and receipts.");
    for module in installation.all("AS2ReceiverModule").chain(installation.all("AS2MDNReceiverModule")) {
        let is_secure = module.take("protocol").is_some_and(|scheme| scheme.eq_ignore_ascii_case("https"));
        let address = module.take("address").unwrap_or("0.0.0.0");
        let port = module.take("port").unwrap_or("10080");
        if !is_secure {
            out.command(&["start", &format!("http://{address}:{port}/")], Vec::new());
            continue;
        }

        module.take("ssl_protocol");
        let url = format!("https://{address}:{port}/");
        let store = module.take("ssl_keystore").unwrap_or_default();
        match identity(installation, out, store, module.take("ssl_keystore_password"), None) {
            Ok(option) => out.command(&["start", &url], vec![option]),
            Err(fault) => {
                out.report.add(Section::Stops, format!("{}: the listener {url}: {}", module.title, fault.text))
            }
        }
    }
}
