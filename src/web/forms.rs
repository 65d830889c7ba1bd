//! The bodies that change pairs and keys, and the edits that they come to.

use super::{
    problem::{Answer, Problem},
    shapes::{Direction, word},
};
use crate::{
    language::{script::Statement, values},
    model::PartnershipId,
    protocol::mime,
    registry::edits::{Edit, PairEdit},
};
use serde::Deserialize;
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// What `GET /api/pairs` gives besides.
const READ_ONLY: [&str; 7] = ["from", "to", "held", "risks", "partner_version", "partner_product", "partner_features"];

/// The whole pair, as for `addpair`. What `GET /api/pairs` gives may be sent back: a masked secret stays as it is.
#[derive(Deserialize, ToSchema)]
pub struct PairForm {
    url: Option<String>,
    #[serde(rename = "receipt_url")]
    mdn_url: Option<String>,
    notify_name: Option<String>,
    /// Inside `inbox/`, or inside an inbox of the configuration file.
    inbox: Option<String>,
    #[serde(default)]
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

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PartnerForm {
    /// The pair from us to the partner.
    send: Option<PairForm>,
    /// The pair back.
    receive: Option<PairForm>,
    #[serde(default)]
    keys: Vec<KeyForm>,
}

impl PairForm {
    pub fn edit(self) -> Answer<Edit> {
        if let Some(name) = self.others.keys().find(|name| !READ_ONLY.contains(&name.as_str())) {
            return Err(Problem::bad(format!("a pair has no field {name}")));
        }
        let Statement { words, flaw, .. } = Statement::from_line(&self.options);
        flaw.map_or(Ok(()), |flaw| Err(Problem::bad(format!("options: {flaw}"))))?;
        let given = |text: Option<String>| text.map(|text| text.trim().to_owned()).filter(|text| !text.is_empty());
        Ok(Edit::Pair(PairEdit {
            url: given(self.url),
            mdn_url: given(self.mdn_url),
            notify_name: given(self.notify_name),
            inbox: given(self.inbox),
            direction: word(&self.direction),
            options: words.into_iter().map(|word| word.text).collect(),
        }))
    }
}

impl KeyForm {
    /// Blocks.
    pub fn edit(self) -> Answer<Edit> {
        match (self.certificate, self.ours_like) {
            (Some(text), None) => {
                let from = values::start_time(self.activate.as_deref().unwrap_or("now"))
                    .map_err(|text| Problem::bad(format!("activate: {text}")))?;
                let decoded = Some(&text)
                    .filter(|text| !text.contains("-----"))
                    .and_then(|text| mime::unbase64(text.trim().as_bytes()));
                Ok(Edit::certificate(&decoded.unwrap_or(text.into_bytes()), from)
                    .map_err(|fault| fault.during("the certificate file"))?)
            }
            (None, Some(partner)) => Ok(Edit::KeysLike { partner }),
            _ => Err(Problem::bad("give either certificate or ours_like")),
        }
    }
}

impl PartnerForm {
    /// Blocks.
    pub fn edits(self, names: PartnershipId) -> Answer<Vec<(PartnershipId, Edit)>> {
        let pairs = [(names.clone(), self.send), (names.reversed(), self.receive)].into_iter();
        let pairs = pairs.filter_map(|(names, form)| Some((names, form?.edit())));
        let keys = self.keys.into_iter().map(|form| (names.clone(), form.edit()));
        pairs.chain(keys).map(|(names, edit)| Ok((names, edit?))).collect()
    }
}
