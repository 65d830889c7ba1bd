//! The commands for keys and certificates.

use super::{Outcome, Words};
use crate::{
    language::{
        options::{self, scope},
        paths,
        script::Mistake,
        values::Parsed,
    },
    model::{KeyFiles, PartnershipId},
    operations::{AnswerOffer, DeleteKey, ExportKey, OfferKey, RequestCertificate, SyncKey},
    protocol::x509::{Subject, Usage},
    registry::Change,
    rollover::{Decision, OfferRequest},
};

impl Words<'_> {
    /// The names that a key is for. One of them may stand for all partners.
    pub(super) fn key_names(&mut self) -> Outcome<PartnershipId> {
        let names = self.names()?;
        if names.from == "*" && names.to == "*" {
            return Err(Mistake::at(1, "a key needs our AS2 name, and only the partner may be *"));
        }
        Ok(names)
    }

    pub(super) fn usage(&mut self) -> Outcome<Usage> {
        self.take("USAGE", |word| {
            Usage::parse(word)
                .ok_or_else(|| "expected E (our key), J (the partner's certificate) or O (all four uses)".to_owned())
        })
    }

    pub(super) fn add_key(&mut self) -> Outcome<Change> {
        let names = self.key_names()?;
        let usage = self.usage()?;
        let bits = self.take("BITS", |word| {
            word.parse()
                .ok()
                .filter(|bits| (1024..=8192).contains(bits))
                .ok_or_else(|| "expected 1024 to 8192".to_owned())
        })?;
        let issuer =
            self.take("ISSUER", |word| Ok(Some(word.to_owned()).filter(|word| !word.eq_ignore_ascii_case("self"))))?;
        // A subject's spaces need no quotes.
        let words: Vec<_> = self
            .statement
            .words
            .iter()
            .skip(self.at)
            .map(|word| word.text.as_str())
            .take_while(|word| !word.starts_with("--"))
            .collect();
        let subject = self.take("SUBJECT", |_| Subject::parse(&words.join(" ")))?;
        self.at += words.len().saturating_sub(1);
        Ok(Change::AddKey { names, usage, bits, issuer, subject, files: self.arguments()?.key })
    }

    pub(super) fn insert_key(&mut self) -> Outcome<Change> {
        let names = self.key_names()?;
        let usage = self.usage()?;
        let certificate = self.take("CERTFILE", |word| Ok(format!("-fC{word}")))?;
        let key = self.take_or_none("KEYFILE", |word| Ok(format!("-fK{word}")))?;
        self.at += usize::from(self.peek().is_some_and(|word| !word.starts_with('-')));
        let mut arguments = self.arguments()?;
        for word in [certificate].into_iter().chain(key) {
            options::add_argument(&mut arguments, &word, scope::KEY, self.home).map_err(|text| Mistake::at(4, text))?;
        }
        Ok(Change::ImportKey { names, usage, files: arguments.key })
    }

    pub(super) fn sync_key(&mut self) -> Outcome<SyncKey> {
        let names = self.key_names()?;
        let usage = self.usage()?;
        let files = Some(self.arguments()?.key).filter(|files| *files != KeyFiles::default());
        Ok(SyncKey { names, usage, files })
    }

    pub(super) fn export_key(&mut self) -> Outcome<ExportKey> {
        let home = self.home;
        let names = self.names()?;

        // Were the usage taken for CERTFILE, the private key would go into the certificate's file.
        let has_usage = self.statement.words.len() > 5 || self.peek().and_then(Usage::parse).is_some();
        let usage = if has_usage { Some(self.usage()?) } else { None };
        Ok(ExportKey {
            names,
            usage,
            certificate: self.path("CERTFILE")?,
            key: self.take_or_none("KEYFILE", |word| paths::as_meant(word, home))?,
        })
    }

    pub(super) fn request_certificate(&mut self) -> Outcome<RequestCertificate> {
        let names = self.names()?;
        let has_file = self.peek().is_some_and(|word| !word.starts_with('-'));
        let file = has_file.then(|| self.path("CSRFILE")).transpose()?;
        let arguments = self.arguments()?;
        Ok(RequestCertificate {
            names,
            file,
            subject: arguments.subject,
            wants_new_key: arguments.wants_new_key == Some(true),
        })
    }

    pub(super) fn offer_key(&mut self) -> Outcome<OfferKey> {
        let names = self.names()?;
        let arguments = self.arguments()?;
        let request = OfferRequest {
            respond_by: arguments.respond_by.unwrap_or(OfferRequest::USUAL_WAIT),
            wants_new_key: arguments.wants_new_key == Some(true),
            is_forced: arguments.is_forced == Some(true),
        };
        Ok(OfferKey { names, request })
    }

    pub(super) fn answer_offer(&mut self, command: &str) -> Outcome<AnswerOffer> {
        let names = self.names()?;
        let arguments = self.arguments()?;
        let decision = Decision {
            accepts: command == "acceptkey",
            fingerprint: arguments.fingerprint.unwrap_or_default(),
            reason: arguments.reason,
            is_our_offer: arguments.is_our_offer == Some(true),
        };
        Ok(AnswerOffer { names, decision })
    }

    pub(super) fn delete_key(&mut self) -> Outcome<DeleteKey> {
        Ok(DeleteKey { names: self.names()?, usage: self.usage()?, is_pending: self.take("PENDING", yes_or_no)? })
    }
}

fn yes_or_no(word: &str) -> Parsed<bool> {
    match &*word.to_ascii_lowercase() {
        "y" | "yes" | "1" | "t" | "true" | "p" | "-p" | "pending" => Ok(true),
        "n" | "no" | "0" | "f" | "false" | "*" => Ok(false),
        _ => Err("expected y or n".to_owned()),
    }
}
