//! The bodies that change pairs and keys, in which options are words.

use super::problem::{Answer, Problem};
use crate::{
    base::fault::{Cause, Fault, Result, refuse},
    keys::KeyFile,
    language::{self, options, script::Statement, values},
    model::{Direction, Partnership, PartnershipId},
    operations::PartnerEdit,
    protocol::{mime, x509::Certificate},
    registry::Change,
};
use serde::Deserialize;
use std::{collections::BTreeMap, path::Path, sync::Arc};
use utoipa::ToSchema;

/// What `GET /api/pairs` gives besides.
const READ_ONLY: [&str; 9] =
    ["from", "to", "held", "hold", "paused_until", "risks", "partner_version", "partner_product", "partner_features"];

/// The whole pair, as for `addpair`. What `GET /api/pairs` gives may be sent back: a masked secret stays as it is.
#[derive(Deserialize, ToSchema)]
pub struct PairForm {
    url: Option<String>,
    #[serde(rename = "receipt_url")]
    mdn_url: Option<String>,
    notify_name: Option<String>,
    /// Inside `inbox/`, or inside an inbox of the configuration file.
    inbox: Option<String>,
    #[serde(default = "both_ways")]
    direction: Direction,
    /// Such as `-sC -e -r1`. Options that name a file or a program stay as the configuration file has them.
    #[serde(default)]
    options: String,
    #[serde(flatten)]
    #[schema(ignore)]
    others: BTreeMap<String, serde_json::Value>,
}

/// Either `certificate` or `ours_like`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyForm {
    /// The partner's: PEM, or the base64 of a PEM, DER or PKCS#7 file.
    certificate: Option<String>,
    /// Encrypt for it only from then, as `--activate`.
    activate: Option<String>,
    /// Another partner, whose keys of ours this one is to share.
    ours_like: Option<String>,
}

/// An edit, much as the command that it stands for, with its secrets masked.
pub fn show(edit: &PartnerEdit, home: &Path) -> String {
    let command = |name: &str, names: &PartnershipId, rest: &[&str]| {
        let words = [name, &names.from, &names.to].into_iter().chain(rest.iter().copied());
        Statement::from_words(words.map(str::to_owned)).show()
    };
    match edit {
        PartnerEdit::Pair(pair) => Statement::from_words(language::pair_words(pair, home)).show(),
        PartnerEdit::RemovePair(names) => command("removepair", names, &[]),
        PartnerEdit::Certificate { names, certificate, .. } => {
            command("importkey", names, &["J", &certificate.fingerprint])
        }
        PartnerEdit::RemoveCertificate { names, fingerprint } => command("removekey", names, &["J", fingerprint]),
        PartnerEdit::KeysLike { names, partner } => command("importkey", names, &["E", "as", "for", partner]),
    }
}

fn both_ways() -> Direction {
    Direction::Both
}

impl PairForm {
    pub fn edit(self, names: PartnershipId, home: &Path) -> Answer<PartnerEdit> {
        if let Some(name) = self.others.keys().find(|name| !READ_ONLY.contains(&name.as_str())) {
            return Err(Problem::bad(format!("a pair has no field {name}")));
        }
        let line = Statement::from_line(&self.options);
        if let Some(flaw) = line.flaw {
            return Err(Problem::bad(format!("options: {flaw}")));
        }

        let mut pair = self.without_options(names, home)?;
        for word in line.words {
            pair.overrides
                .put(options::read_for_pair(&word.text, home).map_err(|text| Cause::BadParameter.because(text))?);
        }
        Ok(PartnerEdit::Pair(pair))
    }

    fn without_options(self, names: PartnershipId, home: &Path) -> Result<Box<Partnership>> {
        let given = |text: Option<String>| text.map(|text| text.trim().to_owned()).filter(|text| !text.is_empty());
        let places = [self.url, self.mdn_url, self.notify_name, self.inbox];

        let mut words = vec!["addpair".to_owned(), names.from, names.to];
        words.extend(places.map(|text| given(text).unwrap_or_else(|| "*".to_owned())));
        if let Some(word) = words.iter().find(|word| word.starts_with('-')) {
            refuse!(BadParameter, "{} starts with a dash, as only an option may", options::mask(word));
        }
        words.extend(Some(self.direction.name().to_owned()).filter(|direction| direction != "both"));

        match language::parse(&Statement::from_words(words), home).map_err(|mistake| mistake.fault)?.into_change() {
            Some(Change::AddPair(pair)) => Ok(pair),
            _ => refuse!(BadParameter, "it is no pair"),
        }
    }
}

impl KeyForm {
    pub fn of_certificate(text: String) -> KeyForm {
        KeyForm { certificate: Some(text), activate: None, ours_like: None }
    }

    pub fn edit(self, names: PartnershipId) -> Answer<PartnerEdit> {
        match (self.certificate, self.ours_like) {
            (Some(text), None) => {
                let active_from = values::start_time(self.activate.as_deref().unwrap_or("now"))
                    .map_err(|text| Problem::in_field("activate", text))?;
                let certificate = read_certificate(&text).map_err(|fault| fault.with_field("certificate"))?;
                Ok(PartnerEdit::Certificate { names, certificate, active_from })
            }
            (None, Some(partner)) => Ok(PartnerEdit::KeysLike { names, partner }),
            _ => Err(Problem::bad("give either certificate or ours_like")),
        }
    }
}

/// PEM, or the base64 of any file of certificates.
pub fn read_upload(text: &str) -> Result<KeyFile> {
    let decoded = if text.contains("-----") { None } else { mime::unbase64(text.trim().as_bytes()) };
    match KeyFile::read(decoded.as_deref().unwrap_or(text.as_bytes()), None) {
        Ok(file) if file.certificates.iter().next().is_some() => Ok(file),
        _ => refuse!(
            NotACertificate,
            "the file has no certificate that we can read; give PEM, DER or PKCS#7, without a password"
        ),
    }
}

/// Keeps only the certificate of what was uploaded, and its chain.
fn read_certificate(text: &str) -> Result<Arc<Certificate>> {
    let several =
        |fault: Fault| fault.with_text("the file has certificates of several owners; give the partner's alone");
    read_upload(text)?.certificate(None).map_err(several)
}
