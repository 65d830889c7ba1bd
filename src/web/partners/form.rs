//! The body that adds or changes a partner.

use super::{
    read_only::{ReadOnly, is_read_only},
    settings::{Receiving, Sending, given, read_keep},
};
use crate::{
    base::text,
    language::{options, script::Statement, spell_inbox, values},
    model::{
        PartnerId, address,
        settings::{Assignment, Given, Setting},
    },
    operations::{ChangePartner, PartnerEdit, PartnerFields, Patch, Precondition},
    registry::risks::{doubt_about_dates, doubts_about},
    web::{
        forms::{self, KeyForm, PairForm},
        problem::{Answer, Problem},
    },
};
use axum::http::StatusCode;
use jiff::Timestamp;
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// What is left out stays as it is, and `null` clears a field. What `GET` gives may be sent back.
#[derive(Deserialize, ToSchema)]
pub struct PartnerForm {
    /// The partner's AS2 name, which a new one needs. It cannot be changed.
    pub name: Option<String>,
    /// Ours. It may be left out where we have one.
    #[serde(rename = "as")]
    pub us: Option<String>,
    /// Without one, we do not send to it. A login does not follow it to another scheme, host or port.
    #[serde(default, deserialize_with = "given")]
    url: Option<Option<String>>,
    #[serde(default, deserialize_with = "given")]
    receipt_url: Option<Option<String>>,
    /// Inside `inbox/`, or inside an inbox of the configuration file.
    #[serde(default, deserialize_with = "given")]
    inbox: Option<Option<String>>,
    #[serde(default, deserialize_with = "given")]
    contact: Option<Option<String>>,
    /// How many seconds the archive keeps its exchanges.
    #[serde(default, deserialize_with = "given")]
    keep: Option<Option<f64>>,
    sending: Option<Sending>,
    receiving: Option<Receiving>,
    /// One more certificate of the partner's: PEM, or the base64 of a PEM, DER or PKCS#7 file.
    certificate: Option<String>,
    #[serde(default)]
    keys: Vec<KeyForm>,
    /// Answer 409, and save nothing, if a certificate of this change is out of date, weak or unsuitable.
    #[serde(default)]
    refuse_doubtful: bool,
    /// The whole pair from us to the partner, with option words, in place of the fields above.
    send: Option<PairForm>,
    /// The same for the pair back.
    receive: Option<PairForm>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: BTreeMap<String, Value>,
}

/// A form, with the JSON that it was read from.
pub struct Submitted {
    pub form: PartnerForm,
    json: Value,
}

impl<'de> Deserialize<'de> for Submitted {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Submitted, D::Error> {
        let json = Value::deserialize(deserializer)?;
        let form = serde_path_to_error::deserialize(&json).map_err(serde::de::Error::custom)?;
        Ok(Submitted { form, json })
    }
}

impl Submitted {
    /// Refuses what the form would have to ignore. `present` is the partner as `GET` gives it, if it exists.
    pub fn check_against(&self, present: Option<&Value>) -> Answer<()> {
        let given = ReadOnly::of(&self.json);
        match present {
            Some(present) => given.check_unchanged(&ReadOnly::of(present))?,
            None => given.check_absent()?,
        }

        let is_cleared = |name: &str| self.json.get(name).is_some_and(Value::is_null);
        if is_cleared("sending") && !is_cleared("url") && present.is_some_and(|present| !present["sending"].is_null()) {
            return Err(Problem::bad("sending cannot be cleared; to stop sending to the partner, clear its url"));
        }
        if is_cleared("receiving") && present.is_none_or(|present| !present["receiving"].is_null()) {
            return Err(Problem::bad(
                "receiving cannot be cleared; to stop receiving, remove that pair with DELETE /api/pairs/{from}/{to}",
            ));
        }
        Ok(())
    }
}

fn patch<T>(name: &str, field: Option<Option<String>>, read: impl Fn(&str) -> Result<T, String>) -> Answer<Patch<T>> {
    Ok(match field {
        None => Patch::Keep,
        Some(None) => Patch::Clear,
        Some(Some(text)) if text.trim().is_empty() => Patch::Clear,
        Some(Some(text)) if text.contains(char::is_control) => {
            return Err(Problem::in_field(name, "it has a control character"));
        }
        Some(Some(text)) => Patch::Set(read(text.trim()).map_err(|complaint| Problem::in_field(name, complaint))?),
    })
}

impl PartnerForm {
    fn take_fields(&mut self, home: &std::path::Path) -> Answer<PartnerFields> {
        let sending = self.sending.take().map(|sending| sending.assignments("sending")).transpose()?;
        let receiving = self.receiving.take().map(|receiving| receiving.assignments("receiving")).transpose()?;
        let read_inbox = |text: &str| values::location(text, home);

        Ok(PartnerFields {
            url: patch("url", self.url.take(), values::whole_partner_url)?,
            mdn_url: patch("receipt_url", self.receipt_url.take(), values::whole_mdn_url)?,
            inbox: patch("inbox", self.inbox.take(), read_inbox)?,
            contact: patch("contact", self.contact.take(), |text| Ok(text.to_owned()))?,
            keep: match self.keep.take() {
                None => Patch::Keep,
                Some(None) => Patch::Clear,
                Some(Some(seconds)) => {
                    Patch::Set(read_keep(seconds).map_err(|complaint| Problem::in_field("keep", complaint))?)
                }
            },
            sending: sending.unwrap_or_default(),
            receiving: receiving.unwrap_or_default(),
            are_own: false,
        })
    }

    fn check_names(&self, id: &PartnerId) -> Answer<()> {
        if let Some(name) = self.others.keys().find(|name| !is_read_only(name)) {
            return Err(Problem::bad(format!("a partner has no field {name}")));
        }
        let differs = |given: &Option<String>, own: &str| given.as_deref().is_some_and(|given| given != own);
        if differs(&self.name, &id.name) || differs(&self.us, &id.us) {
            return Err(Problem::bad("a partner's names cannot be changed; add it anew"));
        }
        Ok(())
    }

    pub fn request(
        mut self,
        id: PartnerId,
        precondition: Precondition,
        home: &std::path::Path,
    ) -> Answer<ChangePartner> {
        self.check_names(&id)?;
        let fields = self.take_fields(home)?;

        let has_whole_pair = self.send.is_some() || self.receive.is_some();
        let is_bare_addition = matches!(precondition, Precondition::Absent) && !has_whole_pair;
        let has_fields = fields != PartnerFields::default() || is_bare_addition;
        if has_fields && has_whole_pair {
            return Err(Problem::bad(
                "send and receive replace whole pairs, and do not go with a partner's own fields",
            ));
        }
        if (has_fields || self.certificate.is_some()) && matches!(precondition, Precondition::None) {
            let advice = "a change needs If-Match, with the ETag of the partner as it was read";
            return Err(Problem::new(StatusCode::PRECONDITION_REQUIRED, advice));
        }

        let mut edits = Vec::new();
        for (names, form) in id.directions().into_iter().zip([self.send, self.receive]) {
            if let Some(form) = form {
                edits.push(form.edit(names, home)?);
            }
        }
        for form in self.certificate.map(KeyForm::of_certificate).into_iter().chain(self.keys) {
            edits.push(form.edit(id.outbound())?);
        }

        if self.refuse_doubtful {
            check_certificates(&fields, &edits)?;
        }

        let mut deeds = Vec::from_iter(has_fields.then(|| describe(&id, &fields, home)));
        deeds.extend(edits.iter().map(|edit| forms::show(edit, home)));
        Ok(ChangePartner::new(id, precondition, fields, edits, deeds.join("; ")))
    }
}

fn check_certificates(fields: &PartnerFields, edits: &[PartnerEdit]) -> Answer<()> {
    let now = Timestamp::now();
    let refuse_any = |field: &str, doubts: Vec<String>| match doubts.is_empty() {
        true => Ok(()),
        false => Err(Problem::new(StatusCode::CONFLICT, doubts.join(" ")).at(field)),
    };

    for edit in edits {
        if let PartnerEdit::Certificate { certificate, active_from, .. } = edit {
            let start = if *active_from > certificate.not_after { now } else { now.max(*active_from) };
            refuse_any("certificate", doubts_about(certificate, start))?;
        }
    }
    for assignment in &fields.sending {
        if let Assignment::Set(Setting::TlsTrust(trusted)) = assignment {
            let doubts = trusted.iter().filter_map(|trusted| doubt_about_dates(&trusted.0, now));
            refuse_any("sending.tls_certificates", doubts.collect())?;
        }
    }
    Ok(())
}

/// The fields as options, with their secrets masked. It is no command, since `addpartner` would drop all other fields.
fn describe(id: &PartnerId, fields: &PartnerFields, home: &std::path::Path) -> String {
    fn word<T>(option: &str, patch: &Patch<T>, show: impl Fn(&T) -> String) -> Option<String> {
        match patch {
            Patch::Keep => None,
            Patch::Clear => Some(format!("{option}-")),
            Patch::Set(value) => Some(format!("{option}={}", show(value))),
        }
    }

    let mut words = vec!["partner".to_owned(), str::to_owned(&id.name), format!("--as={}", &*id.us)];
    words.extend(word("--url", &fields.url, address::show_url));
    words.extend(word("--receipt-url", &fields.mdn_url, address::show_url));
    words.extend(word("--inbox", &fields.inbox, |inbox| spell_inbox(inbox, home)));
    words.extend(word("--contact", &fields.contact, String::clone));
    words.extend(word("--keep", &fields.keep, |keep| text::show_time(*keep)));
    for assignment in fields.sending.iter().chain(&fields.receiving) {
        match assignment {
            Assignment::Set(Setting::TlsTrust(trusted)) => {
                words.extend(trusted.iter().map(|trusted| format!("--tls-trust={}", trusted.0.fingerprint)));
            }
            _ => words.extend(options::words_of(&Given::from(assignment.clone()).masked(), home)),
        }
    }
    Statement::from_words(words).show()
}
