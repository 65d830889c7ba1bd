//! What is allowed in a configuration but is likely to hurt. `check` and start-up both report it.

use super::Config;
use crate::model::settings::{Choice, Header, Key, MdnRequest, PayloadEncoding, TlsVersion, Traits};
use crate::protocol::cms::algorithms::Digest;
use crate::{
    model::{
        Direction, Listen, Partnership,
        settings::{Overrides, Settings},
    },
    protocol::{
        cms::algorithms::{Cipher, KeyType},
        x509::Usage,
    },
};
use jiff::{SignedDuration, Timestamp};
use std::os::unix::fs::PermissionsExt;

pub const EXPIRY_WARNING: SignedDuration = SignedDuration::from_hours(30 * 24);

fn weak_tls(settings: &Settings) -> Vec<String> {
    let mut risks = Vec::new();
    if settings.tls.min < TlsVersion::Tls12 {
        let version = settings.tls.min.choice_name();
        risks.push(format!(
            "--tls-min={version} lets old TLS, weak keys and SHA-1 through; remove it once the partner has TLS 1.2"
        ));
    }
    if settings.tls.legacy_renegotiation {
        risks.push(
            "--tls-legacy-renegotiation lets someone on the path put text in front of a request; \
             remove it once the partner has secure renegotiation (RFC 5746)"
                .to_owned(),
        );
    }
    risks
}

impl Config {
    pub fn risks(&self, now: Timestamp) -> Vec<String> {
        let mut risks = Vec::from_iter(self.office_risks());
        risks.extend(self.idle_routes());
        risks.extend(weak_tls(self.settings()).into_iter().map(|risk| format!("for every pair, {risk}")));
        for pair in self.pairs() {
            risks.extend(self.pair_risks(pair, now).into_iter().map(|risk| format!("pair {}: {risk}", pair.names)));
        }
        let mut seen = std::collections::HashSet::new();
        for (from, to, key) in self.keys.iter().filter(|(.., key)| seen.insert(&key.certificate.fingerprint)) {
            let certificate = &key.certificate;
            let mut found = Vec::from_iter(certificate.date_problem(now));
            if found.is_empty() && certificate.not_after.duration_since(now) < EXPIRY_WARNING {
                found.push(format!(
                    "the certificate of {} expires on {}",
                    certificate.subject(),
                    certificate.not_after.strftime("%Y-%m-%d")
                ));
            }
            if key.active_from > certificate.not_after && key.active_from != crate::keys::Key::PENDING {
                found.push("it expires before its --activate date, so it will never be used".to_owned());
            }
            if certificate.key_type != KeyType::Ec && certificate.key.bits() < 2048 {
                found.push(format!("a key of {} bits is weak; use 2048 or more", certificate.key.bits()));
            }
            let is_open = |path: &&std::path::PathBuf| {
                path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o007 != 0)
            };
            if let Some(path) = key.files.last().filter(|_| key.private.is_some()).filter(is_open) {
                found.push(format!("any user can read {}; chmod it to 600", self.show_path(path)));
            }
            risks.extend(
                found
                    .into_iter()
                    .map(|risk| format!("key {} of {}: {risk}", key.usage, crate::model::PartnershipId::new(from, to))),
            );
        }
        risks
    }

    pub fn listener_risks<'a>(&self, listeners: impl Iterator<Item = &'a Listen> + Clone) -> Vec<String> {
        let mut risks = self.web_risks(listeners.clone());
        for listen in listeners.filter(|listen| listen.url.scheme() == "https") {
            let address = listen.service.show(&listen.url);
            risks.extend(
                weak_tls(&listen.overrides.over_defaults()).into_iter().map(|risk| format!("on {address}, {risk}")),
            );
        }
        risks
    }

    fn web_risks<'a>(&self, listeners: impl Iterator<Item = &'a Listen>) -> Vec<String> {
        let is_local = |host: &str| {
            host == "localhost"
                || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
        };
        let open = listeners.filter(|listen| {
            listen.service == crate::model::Service::Web
                && listen.url.scheme() == "http"
                && !listen.url.host_str().is_some_and(is_local)
        });
        let open = open.map(|listen| {
            format!(
                "on {} passwords travel in the clear; use webs://, or 127.0.0.1 behind a proxy",
                listen.service.show(&listen.url)
            )
        });
        let tokens =
            [("--api-token", &self.settings().web.api_token), ("--viewer-token", &self.settings().web.viewer_token)]
                .into_iter();
        let short = tokens.filter(|(_, token)| token.as_ref().is_some_and(|token| token.reveal().len() < 16));
        open.chain(
            short.map(|(name, _)| format!("{name} is short enough to guess; openssl rand -hex 16 makes a good one")),
        )
        .collect()
    }

    pub fn pair_risks(&self, pair: &Partnership, now: Timestamp) -> Vec<String> {
        let mut found = if pair.direction == Direction::Out { Vec::new() } else { self.receiving_risks(pair, now) };
        if pair.direction != Direction::In && pair.url.is_some() {
            found.extend(self.sending_risks(pair, now));
        }
        found.extend(weak_tls(&pair.overrides.over_defaults()));
        found.extend(misplaced(self, pair.direction, &pair.overrides));
        found.extend(self.likely_slip(pair));
        found
    }

    fn receiving_risks(&self, pair: &Partnership, now: Timestamp) -> Vec<String> {
        let (partner, us) = (&pair.names.from, &pair.names.to);
        let require = self.settings_for(Some(pair), None).receiving.require;
        let mut risks = Vec::new();
        if !require.signed {
            let cure = if pair.direction == Direction::Both && pair.url.is_some() {
                ", or `out` if it only sends"
            } else {
                ""
            };
            let level = if require.encrypted { "encrypt" } else { "none" };
            risks.push(format!(
                "with --require={level}, anyone who knows the two names can deliver; add --require=sign,encrypt{cure}"
            ));
        }
        let receives = pair.direction == Direction::In || pair.url.is_none();
        if receives && require.signed && self.keys.verifiers(us, partner).is_empty() {
            risks.push(
                "it demands signatures but has no partner certificate (importkey ... J), so every message is refused"
                    .to_owned(),
            );
        }
        if receives && require.encrypted && self.keys.decrypters(us, partner).is_empty() {
            risks.push(
                "it demands encryption but has no key of ours (importkey ... E), so every message is refused"
                    .to_owned(),
            );
        } else if receives && require.signed && self.keys.mdn_signer(us, partner, now).is_none() {
            risks.push("it has no key of ours (importkey ... E), so its receipts go unsigned".to_owned());
        }
        risks
    }

    fn sending_risks(&self, pair: &Partnership, now: Timestamp) -> Vec<String> {
        let (us, partner) = (&pair.names.from, &pair.names.to);
        let settings = self.settings_for(Some(pair), None);
        let (sign, encrypt) = (settings.sealing.sign, settings.sealing.encrypt);
        let has_login = settings.login.password.as_ref().is_some() || settings.login.oauth_url.as_ref().is_some();
        let is_auth_enveloped = settings.sealing.cipher.is_auth_enveloped();
        let claims_base64 = settings.http.headers.iter().any(|Header { name, value }| {
            name.eq_ignore_ascii_case("Content-Transfer-Encoding") && value.eq_ignore_ascii_case("base64")
        });
        let no_signer = match self.keys.wait_for_next(us, partner, Usage::SIGN, now) {
            Some(wait) => format!("it signs (-sC), but {wait}"),
            None => "it signs (-sC) but has no key of ours (importkey ... E)".to_owned(),
        };
        let no_recipient = match self.keys.wait_for_next(us, partner, Usage::ENCRYPT, now) {
            Some(wait) => format!("it encrypts (-e), but {wait}"),
            None => "it encrypts (-e) but has no partner certificate (importkey ... J)".to_owned(),
        };
        let checks = [
            (sign && self.keys.signer(us, partner, now).is_none(), no_signer.as_str()),
            (encrypt && self.keys.recipient(us, partner, now).is_none(), no_recipient.as_str()),
            (
                settings.mdn.request == MdnRequest::Signed && self.keys.mdn_verifiers(us, partner).is_empty(),
                "it asks for signed receipts (-r1) but has no partner certificate (importkey ... J)",
            ),
            (
                settings.mdn.is_async && pair.mdn_url.is_none(),
                "it asks for asynchronous receipts but has no RECEIPT-URL",
            ),
            (!encrypt && !pair.is_https(), "unless a send adds -e, documents travel in the clear"),
            (
                settings.mdn.request == MdnRequest::None,
                "unless a send adds -r1, nothing confirms that a document arrived",
            ),
            (has_login && !pair.is_https(), "its login travels in the clear; use an https URL"),
            (
                sign && matches!(settings.sealing.digest, Digest::Md5 | Digest::Sha1),
                "its --digest is weak; use sha256 if the partner can",
            ),
            (
                encrypt && matches!(settings.sealing.cipher, Cipher::Rc2 | Cipher::TripleDes),
                "its --cipher is weak; use AES if the partner can",
            ),
            (
                encrypt && is_auth_enveloped && settings.mdn.request != MdnRequest::Signed,
                "a partner that does not know its --cipher may store the ciphertext, and only a MIC shows that; add -r1",
            ),
            (
                claims_base64 && settings.document.encoding != PayloadEncoding::Base64,
                "its --header says base64, but encodes nothing; use --payload-encoding=base64 in its place",
            ),
        ];
        let mut risks: Vec<_> =
            checks.into_iter().filter(|(applies, _)| *applies).map(|(_, risk)| risk.to_owned()).collect();

        if sign && let Some(signer) = self.keys.signer(us, partner, now) {
            let objection = signer.certificate.objection(Usage::SIGN);
            risks.extend(objection.map(|objection| format!("it signs (-sC), but {objection}")));
        }
        if encrypt && let Some(recipient) = self.keys.recipient(us, partner, now) {
            let objection = recipient.objection(Usage::ENCRYPT);
            risks.extend(objection.map(|objection| format!("it encrypts (-e), but {objection}")));
        }
        risks
    }
}

/// Whether an option only shapes the documents that we send. Many other sending options apply to our receipts too.
fn shapes_documents(key: Key) -> bool {
    matches!(key, Key::PayloadEncoding | Key::ContentType | Key::Cipher | Key::KeyTransport | Key::CompressionOrder)
}

fn misplaced(config: &Config, direction: Direction, settings: &Overrides) -> impl Iterator<Item = String> {
    settings.iter().filter_map(move |given| {
        let name = config.wording.option(given);
        match direction {
            Direction::Out if given.key().is(Traits::INBOUND) => {
                Some(format!("{name} does nothing on an `out` pair; put it on the pair that receives"))
            }
            Direction::In if shapes_documents(given.key()) => {
                Some(format!("{name} does nothing on an `in` pair; put it on the pair that sends"))
            }
            _ => None,
        }
    })
}
