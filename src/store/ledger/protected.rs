//! Every column that holds a document, a key or a secret, but for the archive's. Conversion and `audit` walk them.

use super::{
    Db,
    deliveries::{self, BODY},
    edits::Stored,
    mdns,
    secrets::{PRIVATE_KEY, SETTING, URL, is_secret_url},
    sql::{Value, params, to_json},
};
use crate::{
    base::fault::{Cause, Result},
    model::{Edit, SealedWith, settings::StoredOverrides},
    store::encryption::{Encryption, KeyId, is_encrypted_text, key_of_text},
};
use serde::de::DeserializeOwned;

/// The columns of text, as table and column, whose values are all from `encrypt_secret("table.column", ..)`.
const SECRET_COLUMNS: &[(&str, &str)] = &[
    ("acme_account", "private_key"),
    ("acme_certificate", "next_key"),
    ("acme_certificate", "private_key"),
    ("web_user", "totp_seed"),
];

/// What a column holds.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// Bytes that are encrypted only under a storage key.
    Content(&'static str),
    Secret,
    Webhook,
    PartnersUrl,
    PrivateKey,
    Terms,
    Settings,
    Edit,
    LearnedKey,
}

#[derive(Clone, Copy)]
pub struct ProtectedColumn {
    pub table: &'static str,
    /// The column that the rows are walked by: a number, or else the value itself.
    key: &'static str,
    pub column: &'static str,
    kind: Kind,
}

/// The last row that a walk has passed.
#[derive(Clone, Default)]
pub struct Position(Option<Value<'static>>);

/// A stored value, and its row.
pub struct Protected {
    key: Value<'static>,
    value: Value<'static>,
}

/// A value that is to take the place of another, unless that has changed meanwhile.
pub struct Replacement {
    old: Protected,
    new: Value<'static>,
}

impl Protected {
    pub fn position(&self) -> Position {
        Position(Some(self.key.clone()))
    }
}

impl ProtectedColumn {
    pub fn all() -> Vec<ProtectedColumn> {
        let numbered = |table, key, column, kind| ProtectedColumn { table, key, column, kind };
        let by_value = |table, column, kind| ProtectedColumn { table, key: column, column, kind };

        let mut columns = vec![
            numbered("web_edit", "id", "edit", Kind::Edit),
            numbered("repeating_send", "id", "settings", Kind::Settings),
            by_value("certkey", "private_key", Kind::PrivateKey),
            by_value("learned_key", "record", Kind::LearnedKey),
            numbered("delivery", "id", "place", Kind::Webhook),
            numbered("delivery", "id", "body", Kind::Content(BODY)),
            numbered("job", "id", "url", Kind::PartnersUrl),
            numbered("job", "id", "content", Kind::Content(mdns::CONTENT)),
            numbered("message", "id", "terms", Kind::Terms),
            numbered("receipt", "message", "url", Kind::PartnersUrl),
            numbered("receipt", "message", "content", Kind::Content(mdns::CONTENT)),
        ];
        columns.extend(SECRET_COLUMNS.iter().map(|(table, column)| by_value(*table, *column, Kind::Secret)));
        columns
    }

    /// Whether conversion has work in it only under a storage key.
    pub fn is_content(&self) -> bool {
        matches!(self.kind, Kind::Content(_))
    }

    /// A delivery's body may have many megabytes.
    fn page_size(&self) -> usize {
        if self.kind == Kind::Content(BODY) { 1 } else { 200 }
    }

    /// `None` if the value is as it should be. This takes time, so it is not for the thread that writes.
    pub fn convert(&self, encryption: &Encryption, old: Protected) -> Result<Option<Replacement>> {
        let new = match (self.kind, &old.value) {
            (Kind::Content(_), Value::Blob(stored)) if encryption.is_settled(KeyId::in_header(stored))? => None,
            (Kind::Content(purpose), Value::Blob(stored)) => {
                let plain = encryption.decrypt_content(purpose, stored.to_vec())?;
                encryption.encrypt_content(purpose, &plain)?.map(|bytes| Value::Blob(bytes.into()))
            }
            (_, Value::Text(stored)) => {
                let new = self.convert_text(encryption, stored)?;
                (new != *stored).then(|| Value::Text(new.into()))
            }
            _ => None,
        };
        Ok(new.map(|new| Replacement { old, new }))
    }

    fn convert_text(&self, encryption: &Encryption, stored: &str) -> Result<String> {
        let mut is_settled = true;
        for (_, value) in self.encrypted_parts(stored)? {
            is_settled &= encryption.is_settled(key_of_text(&value))?;
        }
        if is_settled && !self.has_readable_secret(encryption, stored)? {
            return Ok(stored.to_owned());
        }
        self.check_text(encryption, stored)?;

        let renew = |settings: &mut StoredOverrides| {
            encryption.decrypt_settings(settings);
            encryption.encrypt_settings(settings)
        };
        let renew_key = |pem: &str| encryption.encrypt_private_key(&encryption.decrypt_text(PRIVATE_KEY, pem)?);
        match self.kind {
            Kind::Content(_) => Ok(stored.to_owned()),
            Kind::Secret => encryption.encrypt_secret(&self.name(), &encryption.decrypt_secret(&self.name(), stored)?),
            Kind::Webhook => deliveries::stored_place(encryption, &encryption.decrypt_text(URL, stored)?),
            Kind::PartnersUrl => Ok(encryption.encrypt_url(&encryption.decrypt_text(URL, stored)?)?.into_owned()),
            Kind::PrivateKey => renew_key(stored),
            Kind::Terms => edited(stored, |terms: &mut SealedWith| renew(&mut terms.settings)),
            Kind::Settings => edited(stored, renew),
            Kind::Edit => edited(stored, |stored: &mut Stored| {
                encryption.decrypt_edit(stored.edit_mut());
                encryption.encrypt_edit(stored.edit_mut())
            }),
            Kind::LearnedKey => edited(stored, |key: &mut super::CemKey| {
                key.private_key = key.private_key.as_deref().map(renew_key).transpose()?;
                Ok(())
            }),
        }
    }

    fn has_readable_secret(&self, encryption: &Encryption, stored: &str) -> Result<bool> {
        let is_readable_url = |url: &str| Ok(!is_encrypted_text(url) && encryption.encrypt_url(url)? != url);
        let is_readable_key = |pem: &str| Ok(encryption.encrypt_private_key(pem)? != pem);
        match self.kind {
            Kind::Content(_) | Kind::Secret => Ok(false),
            Kind::Webhook => Ok(is_secret_url(stored)),
            Kind::PartnersUrl => is_readable_url(stored),
            Kind::PrivateKey => is_readable_key(stored),
            Kind::Terms => Ok(parsed::<SealedWith>(stored)?.settings.has_readable_secret()),
            Kind::Settings => Ok(parsed::<StoredOverrides>(stored)?.has_readable_secret()),
            Kind::Edit => {
                let mut stored: Stored = parsed(stored)?;
                if let Some(pem) = stored.edit_mut().private_key_mut() {
                    return is_readable_key(pem);
                }
                let Some(pair) = stored.edit_mut().pair_mut() else { return Ok(false) };
                let mut urls = pair.url.iter().chain(&pair.mdn_url);
                urls.try_fold(pair.overrides.has_readable_secret(), |any, url| Ok(any || is_readable_url(url)?))
            }
            Kind::LearnedKey => {
                parsed::<super::CemKey>(stored)?.private_key.as_deref().map_or(Ok(false), is_readable_key)
            }
        }
    }

    /// The encrypted values in a text, each with its purpose.
    fn encrypted_parts(&self, stored: &str) -> Result<Vec<(String, String)>> {
        let part = |purpose: &str, value: &str| (purpose.to_owned(), value.to_owned());
        let of_settings =
            |settings: &StoredOverrides| settings.encrypted().map(|value| part(SETTING, value)).collect::<Vec<_>>();

        let mut parts = match self.kind {
            Kind::Content(_) => Vec::new(),
            Kind::Secret => return Ok(vec![part(&self.name(), stored)]),
            Kind::Webhook | Kind::PartnersUrl => vec![part(URL, stored)],
            Kind::PrivateKey => vec![part(PRIVATE_KEY, stored)],
            Kind::Terms => of_settings(&parsed::<SealedWith>(stored)?.settings),
            Kind::Settings => of_settings(&parsed(stored)?),
            Kind::Edit => match parsed::<Stored>(stored)?.edit_mut() {
                Edit::OwnKey { private_key, .. } => vec![part(PRIVATE_KEY, private_key)],
                edit => edit.pair_mut().map_or_else(Vec::new, |pair| {
                    let urls = pair.url.iter().chain(&pair.mdn_url).map(|url| part(URL, url));
                    urls.chain(of_settings(&pair.overrides)).collect()
                }),
            },
            Kind::LearnedKey => {
                parsed::<super::CemKey>(stored)?.private_key.iter().map(|pem| part(PRIVATE_KEY, pem)).collect()
            }
        };
        parts.retain(|(_, value)| is_encrypted_text(value));
        Ok(parts)
    }

    fn check_text(&self, encryption: &Encryption, stored: &str) -> Result<()> {
        let parts = self.encrypted_parts(stored)?;
        parts.iter().try_for_each(|(purpose, value)| encryption.decrypt_secret(purpose, value).map(drop))
    }

    /// Fails unless all that is encrypted in the value opens. A delivery's body has a check of its own.
    pub fn check(&self, encryption: &Encryption, stored: &Protected) -> Result<()> {
        match (self.kind, &stored.value) {
            (Kind::Content(BODY), _) => Ok(()),
            (Kind::Content(purpose), Value::Blob(bytes)) => {
                encryption.decrypt_content(purpose, bytes.to_vec()).map(drop)
            }
            (_, Value::Text(text)) if self.kind == Kind::Secret || text.contains("encrypted:") => {
                self.check_text(encryption, text)
            }
            _ => Ok(()),
        }
    }

    /// Names a value for the operator.
    pub fn describe(&self, value: &Protected) -> String {
        match value.key {
            Value::Integer(number) => format!("{} where {} is {number}", self.name(), self.key),
            _ => format!("a value of {}", self.name()),
        }
    }

    fn name(&self) -> String {
        format!("{}.{}", self.table, self.column)
    }
}

fn parsed<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|_| Cause::Damaged.because("it is not the JSON that was stored"))
}

fn edited<T: DeserializeOwned + serde::Serialize>(json: &str, edit: impl Fn(&mut T) -> Result<()>) -> Result<String> {
    let mut value = parsed(json)?;
    edit(&mut value)?;
    to_json(&value)
}

pub struct ProtectedValues<'a> {
    db: &'a Db,
    column: &'a ProtectedColumn,
}

impl Db {
    pub fn protected<'a>(&'a self, column: &'a ProtectedColumn) -> ProtectedValues<'a> {
        ProtectedValues { db: self, column }
    }
}

impl ProtectedValues<'_> {
    /// The next page, which is empty at the end.
    pub fn page_after(&self, Position(after): &Position) -> Result<Vec<Protected>> {
        let ProtectedColumn { table, key, column, .. } = self.column;
        let start = if key == column { Value::Text("".into()) } else { Value::Integer(-1) };
        let limit = self.column.page_size();

        let sql = format!(
            "SELECT {key}, {column} FROM {table} WHERE {key} > ?1 AND {column} IS NOT NULL ORDER BY 1 LIMIT {limit}"
        );
        self.db.all(&sql, params![after.as_ref().unwrap_or(&start)], |row| {
            Ok(Protected { key: row.value(0)?.into_owned(), value: row.value(1)?.into_owned() })
        })
    }

    /// False if a row has changed since it was read, or another node is at work on it. That row stays as it is.
    pub fn replace(&self, replacements: &[Replacement]) -> Result<bool> {
        let ProtectedColumn { table, key, column, .. } = self.column;
        let unless_busy = if self.db.is_shared() { " FOR UPDATE SKIP LOCKED" } else { "" };
        let sql = format!(
            "UPDATE {table} SET {column} = ?3 WHERE {key} IN \
            (SELECT {key} FROM {table} WHERE {key} = ?1 AND {column} = ?2{unless_busy})"
        );

        let mut is_complete = true;
        for Replacement { old, new } in replacements {
            is_complete &= self.db.change(&sql, params![old.key, old.value, new])? > 0;
        }
        self.db.storage().note_residue()?;
        Ok(is_complete)
    }
}
