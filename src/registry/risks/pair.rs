//! The risks of one pair.

mod sftp_login;

use super::{encrypts_weakly, signs_weakly, weak_tls};
use crate::{
    model::{
        Direction, Location, Partnership,
        address::Scheme,
        settings::{EdiCheck, Header, Key, MdnRequest, PayloadEncoding, Settings, Traits},
    },
    protocol::x509::Usage,
    registry::Config,
};
use jiff::Timestamp;
use serde::Serialize;
use std::collections::BTreeSet;
use utoipa::ToSchema;

/// What is allowed for a partner but is likely to hurt, in words that name no option.
#[derive(Clone, PartialEq, Serialize, ToSchema)]
#[schema(as = PartnerWarning)]
pub struct Warning {
    /// The field whose change would mend it, if there is one.
    pub field: Option<&'static str>,
    pub text: String,
}

impl Warning {
    pub fn at(field: &'static str, text: impl Into<String>) -> Warning {
        Warning { field: Some(field), text: text.into() }
    }

    /// The cure is not among a partner's fields.
    fn general(text: impl Into<String>) -> Warning {
        Warning { field: None, text: text.into() }
    }
}

pub(super) struct Risk {
    pub at_console: String,
    pub warning: Warning,
}

pub(super) struct PairReview<'a> {
    config: &'a Config,
    pair: &'a Partnership,
    settings: Settings,
    now: Timestamp,
    risks: Vec<Risk>,
}

impl<'a> PairReview<'a> {
    pub fn new(config: &'a Config, pair: &'a Partnership, now: Timestamp) -> PairReview<'a> {
        PairReview { config, pair, settings: config.settings_for(Some(pair), None), now, risks: Vec::new() }
    }

    pub fn risks(mut self) -> Vec<Risk> {
        if self.pair.receives() {
            self.review_requirement();
            self.review_receiving_keys();
            self.review_acknowledging();
        }
        if self.pair.sends() && self.pair.sends_plain() {
            self.review_sftp();
        } else if self.pair.sends() {
            self.review_sending_keys();
            self.review_protection();
            self.review_algorithms();
        }
        for risk in weak_tls(&self.pair.overrides.over_defaults()) {
            self.warn(risk, Warning::general("The configuration allows outdated TLS for this partner."));
        }
        self.review_key_strength();
        self.risks.extend(sftp_login::of_pair(self.config, self.pair));
        self.review_edi_check();
        self.review_misplaced_settings();
        self.review_direction();
        self.review_templates();
        self.risks
    }

    fn review_templates(&mut self) {
        let review = crate::model::template::Review::of(self.pair, &self.settings);
        for complaint in review.mistakes.into_iter().chain(review.doubts) {
            let in_a_form = "A word in braces is no field of a template, and so stays as it is written.";
            self.warn(complaint, Warning::general(in_a_form));
        }
    }

    fn warn(&mut self, at_console: impl Into<String>, warning: Warning) {
        self.risks.push(Risk { at_console: at_console.into(), warning });
    }

    fn review_requirement(&mut self) {
        let require = self.settings.receiving.require;
        if !require.signed {
            let level = if require.encrypted { "encrypt" } else { "none" };
            let other_cure = if self.pair.sends() { ", or `out` if it only sends" } else { "" };
            self.warn(format!(
                "with --require={level}, anyone who knows the two names can deliver; add --require=sign,encrypt{other_cure}"
            ), Warning::at("receiving.require", "We take unsigned messages, so anybody who knows the two names can deliver."));
        }
    }

    /// A pair that goes both ways and has a URL is probably meant only for sending.
    fn review_receiving_keys(&mut self) {
        if self.pair.sends() || self.config.trades_only_files_with(&self.pair.names.reversed()) {
            return;
        }
        let keys = &self.config.keys;
        let partner = &self.pair.names.from;
        let us = &self.pair.names.to;
        let require = self.settings.receiving.require;

        if require.signed && keys.verifiers(us, partner).is_empty() {
            self.warn(
                "it demands signatures but has no partner certificate (importkey ... J), so every message is refused",
                Warning::at(
                    "certificate",
                    "We demand signatures but lack the partner's certificate, so each of its messages is refused.",
                ),
            );
        }
        if require.encrypted && keys.decrypters(us, partner).is_empty() {
            self.warn(
                "it demands encryption but has no key of ours (importkey ... E), so every message is refused",
                Warning::general(
                    "We demand encryption but have no key for this partner, so each of its messages is refused.",
                ),
            );
        } else if require.signed && keys.mdn_signer(us, partner, self.now).is_none() {
            self.warn(
                "it has no key of ours (importkey ... E), so its receipts go unsigned",
                Warning::general("We have no key for this partner, so our receipts go unsigned."),
            );
        }
    }

    fn review_acknowledging(&mut self) {
        let back = self.pair.names.reversed();
        let is_meant_for_sending = self.pair.sends() && !self.pair.overrides.has(Key::Acknowledge);
        let can_answer = self.config.pairs_of(&back).iter().any(|pair| pair.sends());
        if self.settings.edi.acknowledge.is_some() && !can_answer && !is_meant_for_sending {
            self.warn(
                format!("it has --acknowledge, but no pair {back} has a URL, so the acknowledgements wait"),
                Warning::at("url", "Our acknowledgements wait, since the partner has no URL."),
            );
        }
        if self.pair.overrides.has(Key::ControlStart) && self.settings.edi.acknowledge.is_none() {
            self.warn(
                "--control-start does nothing without --acknowledge",
                Warning::at(
                    "receiving.acknowledge",
                    "The first control number does nothing, since we send no acknowledgements.",
                ),
            );
        }
    }

    fn review_edi_check(&mut self) {
        let is_for_the_check = |key| matches!(key, Key::EdiIds | Key::OwnEdiIds | Key::EdiUsage);
        let idle = self.pair.overrides.iter().filter(|given| is_for_the_check(given.key()));
        let options: BTreeSet<_> = idle.map(|given| self.config.wording.option(given)).collect();
        if self.settings.edi.check == EdiCheck::Off {
            let field = if self.pair.sends() { "sending.edi_check" } else { "receiving.edi_check" };
            for option in options {
                self.warn(
                    format!("{option} does nothing with --edi-check=off"),
                    Warning::at(
                        field,
                        "The EDI IDs and the test flag are not checked, since the check of envelopes is off.",
                    ),
                );
            }
        }
    }

    fn review_sending_keys(&mut self) {
        let keys = &self.config.keys;
        let us = &self.pair.names.from;
        let partner = &self.pair.names.to;
        let now = self.now;

        if self.settings.sealing.sign {
            let signer = keys.signer(us, partner, now);
            let objection = match &signer {
                Some(signer) => signer.certificate.objection(Usage::SIGN),
                None => keys.wait_for_next(us, partner, Usage::SIGN, now),
            };
            match objection {
                Some(objection) => self.warn(
                    format!("it signs (-sC), but {objection}"),
                    Warning::general("We sign, but our key is not meant for that, or has not started yet."),
                ),
                None if signer.is_none() => self.warn(
                    "it signs (-sC) but has no key of ours (importkey ... E)",
                    Warning::general("We are to sign but have no key for this partner, so nothing can be sent."),
                ),
                None => {}
            }
        }

        if self.settings.sealing.encrypt {
            let recipient = keys.recipient(us, partner, now);
            let objection = match &recipient {
                Some(recipient) => recipient.objection(Usage::ENCRYPT),
                None => keys.wait_for_next(us, partner, Usage::ENCRYPT, now),
            };
            match objection {
                Some(objection) => self.warn(
                    format!("it encrypts (-e), but {objection}"),
                    Warning::at(
                        "certificate",
                        "We encrypt, but the partner's certificate is not meant for that, or has not started yet.",
                    ),
                ),
                None if recipient.is_none() => self.warn(
                    "it encrypts (-e) but has no partner certificate (importkey ... J)",
                    Warning::at(
                        "certificate",
                        "We are to encrypt but lack the partner's certificate, so nothing can be sent.",
                    ),
                ),
                None => {}
            }
        }

        if self.settings.mdn.request == MdnRequest::Signed && keys.mdn_verifiers(us, partner).is_empty() {
            self.warn(
                "it asks for signed receipts (-r1) but has no partner certificate (importkey ... J)",
                Warning::at(
                    "certificate",
                    "We ask for signed receipts but lack the partner's certificate to check them with.",
                ),
            );
        }
    }

    fn review_sftp(&mut self) {
        if let Err(fault) = self.config.refuse_as2_options(self.pair, &Default::default()) {
            self.warn(
                format!("nothing can be sent, since {}", fault.text),
                Warning::general("Nothing can be sent, since the configuration asks for AS2's protection over SFTP."),
            );
        }
        if self.pair.sftp_address().is_none() {
            return;
        }

        let settings = self.settings.clone();
        if settings.ssh.host_keys.is_empty() {
            self.warn(
                format!(
                    "nothing can be sent without --ssh-host-key=; `doctor {}` shows it",
                    self.pair.names.as_words()
                ),
                Warning::at(
                    "sending.ssh_host_keys",
                    "Nothing can be sent without the server's host key. A test of the connection shows it.",
                ),
            );
        }
        if settings.ssh.key.is_none() && settings.login.password.is_none() {
            self.warn(
                "nothing can be sent without --ssh-key= or --password=",
                Warning::at(
                    "sending.password",
                    "Nothing can be sent, since we have no password or key for the server.",
                ),
            );
        }
        if settings.ssh.is_legacy {
            self.warn(
                "--ssh-legacy allows SHA-1 and CBC; ask the partner for current algorithms",
                Warning::general("The configuration allows outdated SSH algorithms for this partner."),
            );
        }
    }

    fn review_protection(&mut self) {
        let settings = self.settings.clone();
        let is_plain = self.pair.scheme() == Scheme::Http;

        if settings.mdn.is_async && self.pair.mdn_url.is_none() {
            self.warn(
                "it asks for asynchronous receipts but has no RECEIPT-URL",
                Warning::at("receipt_url", "We ask for the receipt to come later, but name no URL for it."),
            );
        }
        if is_plain && !settings.sealing.encrypt {
            self.warn(
                "unless a send adds -e, documents travel in the clear",
                Warning::at(
                    "sending.encrypt",
                    "Documents travel in the clear, since we do not encrypt and the URL is not https.",
                ),
            );
        }
        if settings.mdn.request == MdnRequest::None {
            self.warn(
                "unless a send adds -r1, nothing confirms that a document arrived",
                Warning::at(
                    "sending.receipt",
                    "We ask for no receipt, so nothing confirms that a document has arrived.",
                ),
            );
        }
        if is_plain && (settings.login.password.is_some() || settings.login.oauth_url.is_some()) {
            self.warn(
                "its login travels in the clear; use an https URL",
                Warning::at("url", "Our login travels in the clear, since the URL is not https."),
            );
        }
    }

    /// What the pair's version of AS2 has against the keys of either side.
    fn review_key_strength(&mut self) {
        let names = &self.pair.names;
        let keys = &self.config.keys;
        let mut checks = Vec::new();
        if self.pair.sends() {
            let sealing = &self.settings.sealing;
            let ours = keys.signer(&names.from, &names.to, self.now).filter(|_| sealing.sign);
            let theirs = keys.recipient(&names.from, &names.to, self.now).filter(|_| sealing.encrypt);
            let used = ours.map(|identity| identity.certificate).into_iter().chain(theirs);
            checks.extend(used.map(|certificate| sealing.version.check_key(&certificate)));
        }
        if self.pair.receives() {
            let version = self.config.version_for_receiving(names, Some(self.pair));
            checks.extend(keys.verifiers(&names.to, &names.from).iter().map(|signer| version.check_key(signer)));
        }

        if let Some(fault) = checks.into_iter().find_map(Result::err) {
            let warning =
                Warning::at("sending.as2_version", "A key is too weak for AS2 1.3, so its messages are refused.");
            self.warn(format!("{}, so its messages are refused", fault.text), warning);
        }
    }

    fn review_algorithms(&mut self) {
        let settings = match self.config.settings_for_sealing(self.pair, None) {
            Ok(settings) => settings,
            Err(fault) => {
                let text = "AS2 1.3 does not allow the digest or the cipher as they are set, so nothing can be sent.";
                return self
                    .warn(format!("nothing can be sent: {}", fault.text), Warning::at("sending.as2_version", text));
            }
        };
        let sealing = &settings.sealing;

        if signs_weakly(&settings) {
            self.warn(
                "its --digest is weak; use sha256 if the partner can",
                Warning::at("sending.digest", "The digest is weak. Choose SHA-256 if the partner can take it."),
            );
        }
        if encrypts_weakly(&settings) {
            self.warn(
                "its --cipher is weak; use AES if the partner can",
                Warning::at("sending.cipher", "The cipher is weak. Choose AES if the partner can take it."),
            );
        }
        if sealing.encrypt && sealing.cipher.is_auth_enveloped() && settings.mdn.request != MdnRequest::Signed {
            self.warn("a partner that does not know its --cipher may store the ciphertext, and only a MIC shows that; add -r1", Warning::at("sending.receipt", "A partner that does not know this cipher may store what it cannot read. Only a signed receipt shows that."));
        }

        let claims_base64 = |Header { name, value }: &Header| {
            name.eq_ignore_ascii_case("Content-Transfer-Encoding") && value.eq_ignore_ascii_case("base64")
        };
        if settings.http.headers.iter().any(claims_base64) && settings.document.encoding != PayloadEncoding::Base64 {
            self.warn(
                "its --header says base64, but encodes nothing; use --payload-encoding=base64 in its place",
                Warning::at(
                    "sending.payload_encoding",
                    "One of the HTTP headers says base64, but the transfer encoding is binary.",
                ),
            );
        }
    }

    fn review_misplaced_settings(&mut self) {
        for given in &self.pair.overrides {
            let key = given.key();
            // Many other settings for sending apply to our MDNs too.
            let shapes_documents = matches!(
                key,
                Key::PayloadEncoding | Key::ContentType | Key::Cipher | Key::KeyTransport | Key::CompressionOrder
            );

            let advice = match self.pair.direction {
                Direction::Out if key.is(Traits::INBOUND) => "an `out` pair; put it on the pair that receives",
                Direction::In if shapes_documents => "an `in` pair; put it on the pair that sends",
                _ => continue,
            };
            self.warn(
                format!("{} does nothing on {advice}", self.config.wording.option(given)),
                Warning::general("The configuration gives a setting to the direction that it does not concern."),
            );
        }
    }

    /// Such a pair was probably meant otherwise. It is not refused, since part of it may be in use.
    fn review_direction(&mut self) {
        let pair = self.pair;
        let config = self.config;
        if pair.direction == Direction::Out && !pair.sends() {
            self.warn(
                "it is `out` but has no TO-URL, so it does nothing",
                Warning::at("url", "We cannot send, since the partner has no URL."),
            );
        }

        let is_inbox = |word: &&str| pair.inbox == Some(Location::Folder(config.home.join(word)));
        if pair.direction == Direction::Both
            && let Some(word) = ["in", "out"].into_iter().find(is_inbox)
        {
            self.warn(format!(
                "its INBOX is the folder {word}, and it goes both ways. If the direction was meant, put a * before it"
            ), Warning::at("inbox", format!("The inbox is a folder called {word}, which may be a slip in the configuration.")));
        }
    }
}
