//! `exportpartners` and `importpartners`: all partners as the rows of a spreadsheet.
//!
//! An import is one change with a web user's limits, whoever asks for it. It is saved whole or not at all.

use super::{PartnerChanges, PartnerFields, PartnerViews, Patch, inboxes::FreeInboxes};
use crate::{
    base::{
        fault::{Fault, Result, refuse},
        files, text,
    },
    model::{
        Partner, PartnerId, Partnership, Party, Provenance, Scope,
        address::show_url,
        settings::{Given, Overrides},
    },
    operations::Call,
    protocol::x509::Certificate,
    registry::{Config, Draft, risks::doubts_about},
};
use jiff::Timestamp;
use serde::Serialize;
use std::{
    path::{Path, PathBuf},
    sync::Arc,
};
use utoipa::ToSchema;

pub const LARGEST_SHEET: usize = 32 << 20;

pub struct ExportPartners;

/// What has been given for one partner, without the defaults. Its secrets are masked.
pub struct PartnerRecord {
    pub id: PartnerId,
    pub url: Option<String>,
    pub mdn_url: Option<String>,
    pub inbox: Option<String>,
    /// Those in use, oldest first.
    pub certificates: Vec<Arc<Certificate>>,
    pub sending: Overrides,
    pub receiving: Overrides,
}

impl PartnerRecord {
    fn of(config: &Config, partner: &Partner, now: Timestamp) -> PartnerRecord {
        let own = |pair: Option<&Arc<Partnership>>| {
            pair.into_iter().flat_map(|pair| &pair.overrides).map(Given::masked).collect::<Overrides>()
        };
        let PartnerId { name, us } = &partner.id;
        let keys = config.keys.of(name, us).iter().chain(config.keys.of(us, name));
        let in_use = keys.filter(|key| key.private.is_none() && !key.is_rejected && key.active_from <= now);

        let mut certificates: Vec<Arc<Certificate>> = Vec::new();
        for key in in_use {
            certificates.retain(|earlier| earlier.der != key.certificate.der);
            certificates.push(key.certificate.clone());
        }
        PartnerRecord {
            id: partner.id.clone(),
            url: partner.url().map(show_url),
            mdn_url: partner.sending().and_then(|pair| pair.mdn_url.as_ref()).map(show_url),
            inbox: partner.receiving().map(|pair| config.show_location(&config.inbox(pair))),
            certificates,
            sending: own(partner.sending()),
            receiving: own(partner.receiving()),
        }
    }
}

/// The partners that a sheet is compared with.
pub struct PresentPartners<'a> {
    config: &'a Config,
    scope: &'a Scope,
    now: Timestamp,
}

impl PresentPartners<'_> {
    pub fn home(&self) -> &Path {
        &self.config.home
    }

    pub fn our_only_name(&self) -> Option<Party> {
        self.config.partners().our_only_name().ok()
    }

    /// Fails for one that the caller may not see, whether or not it exists.
    pub fn get(&self, id: &PartnerId) -> Result<Option<PartnerRecord>> {
        let is_ours = self.config.partners().is_our_name(&id.us);
        if self.scope.is_confined() && !(self.scope.has_partner(&id.name) && is_ours) {
            refuse!(UnknownPair, "there is no partner {id}");
        }
        Ok(self.config.partners().get(id).map(|partner| PartnerRecord::of(self.config, partner, self.now)))
    }
}

pub enum SheetSource {
    File(PathBuf),
    Upload(Vec<u8>),
}

pub struct ImportPartners {
    pub source: SheetSource,
    /// How a sheet is written is the language's to know.
    pub read: fn(&[u8], &PresentPartners) -> Result<Sheet>,
    /// Nothing is saved.
    pub is_preview: bool,
    /// The `digest` of the preview that the import must be the same as.
    pub previewed: Option<String>,
}

#[derive(Default)]
pub struct Sheet {
    /// Only those that add or change something.
    pub rows: Vec<SheetRow>,
    pub unchanged: usize,
    pub errors: Vec<SheetNote>,
}

pub struct SheetRow {
    pub id: PartnerId,
    pub fields: PartnerFields,
    pub certificates: Vec<Arc<Certificate>>,
    pub shown: ImportedRow,
}

#[derive(Serialize, ToSchema)]
pub struct ImportedRow {
    /// As a spreadsheet counts them.
    pub row: usize,
    pub name: String,
    #[serde(rename = "as")]
    pub us: String,
    pub is_new: bool,
    pub cells: Vec<ChangedCell>,
}

/// Secrets are masked.
#[derive(Serialize, ToSchema)]
pub struct ChangedCell {
    pub column: String,
    pub label: String,
    pub before: String,
    pub after: String,
}

#[derive(Serialize, ToSchema)]
pub struct SheetNote {
    pub row: usize,
    /// Null if it is about the whole row.
    pub column: Option<String>,
    pub text: String,
}

#[derive(Serialize, ToSchema)]
pub struct ImportedPartners {
    /// False for a preview, and if there is any error.
    pub saved: bool,
    pub added: usize,
    pub changed: usize,
    pub unchanged: usize,
    /// Those that add or change a partner.
    pub rows: Vec<ImportedRow>,
    pub errors: Vec<SheetNote>,
    pub warnings: Vec<SheetNote>,
    /// Stands for these changes.
    pub digest: String,
}

impl SheetNote {
    fn of_fault(row: usize, fault: &Fault) -> SheetNote {
        let column = fault.field().map(str::to_owned);
        let prefix = format!("{}: ", fault.field().unwrap_or_default());
        SheetNote { row, column, text: fault.text.strip_prefix(&prefix).unwrap_or(&fault.text).to_owned() }
    }
}

impl std::fmt::Display for SheetNote {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match &self.column {
            Some(column) => write!(f, "row {}, column {column}: {}", self.row, self.text),
            None => write!(f, "row {}: {}", self.row, self.text),
        }
    }
}

impl PartnerViews {
    pub(in crate::operations) fn export(&self, call: &Call, _: ExportPartners) -> Result<Vec<PartnerRecord>> {
        let config = self.registry.get();
        let now = self.clock.now();

        let visible = config.partners().iter().filter(|partner| call.permit.scope().has_partner(&partner.id.name));
        Ok(visible.map(|partner| PartnerRecord::of(&config, partner, now)).collect())
    }
}

impl PartnerChanges {
    pub(in crate::operations) fn import(&self, call: &Call, request: ImportPartners) -> Result<ImportedPartners> {
        let content = match request.source {
            SheetSource::File(path) => files::read_small(&path, LARGEST_SHEET)?,
            SheetSource::Upload(content) => content,
        };
        let scope = call.permit.scope();
        let now = self.clock.now();

        let mut draft = self.edits.editor.begin(Provenance::Web)?;
        draft.confine_to(scope);
        let config = draft.config().clone();
        let sheet = (request.read)(&content, &PresentPartners { config: &config, scope, now })?;
        let mut imported = fill(&mut draft, sheet, scope, now);
        drop(config);

        if request.is_preview || !imported.errors.is_empty() {
            return Ok(imported);
        }
        if request.previewed.is_some_and(|digest| digest != imported.digest) {
            refuse!(Stale, "the partners or the file have changed since the preview; look at it again");
        }
        if !imported.rows.is_empty() {
            self.edits.commit(draft)?;
        }
        imported.saved = true;
        Ok(imported)
    }
}

/// Goes on after a row that fails, so that all errors are told at once.
fn fill(draft: &mut Draft, sheet: Sheet, scope: &Scope, now: Timestamp) -> ImportedPartners {
    let Sheet { rows, unchanged, mut errors } = sheet;
    let mut inboxes = FreeInboxes::of(draft.config(), scope);
    let mut shown = Vec::new();
    let mut warnings = Vec::new();

    for row in &rows {
        if let Patch::Set(inbox) = &row.fields.inbox {
            inboxes.reserve(inbox);
        }
    }
    for row in rows {
        let number = row.shown.row;
        warnings.extend(doubts(draft.config(), &row, now));

        match save_row(draft, row, &mut inboxes) {
            Ok(row) => shown.push(row),
            Err(fault) => errors.push(SheetNote::of_fault(number, &fault)),
        }
    }
    errors.sort_by_key(|error| error.row);

    let added = shown.iter().filter(|row| row.is_new).count();
    let digest = text::hex(&openssl::sha::sha256(serde_json::json!(shown).to_string().as_bytes())[..12]);
    ImportedPartners {
        saved: false,
        added,
        changed: shown.len() - added,
        unchanged,
        rows: shown,
        errors,
        warnings,
        digest,
    }
}

fn save_row(draft: &mut Draft, row: SheetRow, inboxes: &mut FreeInboxes) -> Result<ImportedRow> {
    let SheetRow { id, fields, certificates, shown } = row;

    draft.insist_on_unchanged(&id);
    if shown.is_new || fields != PartnerFields::default() {
        fields.save_in(draft, &id, inboxes)?;
    }
    for certificate in certificates {
        let added = draft.add_certificate(&id.outbound(), certificate, Timestamp::UNIX_EPOCH);
        added.map_err(|fault| fault.with_field("certificate"))?;
    }
    Ok(shown)
}

fn doubts(config: &Config, row: &SheetRow, now: Timestamp) -> Vec<SheetNote> {
    let note = |column: &str, text| SheetNote { row: row.shown.row, column: Some(column.to_owned()), text };
    let PartnerId { name, us } = &row.id;

    let of_certificates = row.certificates.iter().flat_map(|certificate| doubts_about(certificate, now));
    let mut notes: Vec<_> = of_certificates.map(|doubt| note("certificate", doubt)).collect();
    if row.shown.is_new && !config.keys.has_own_in_use(us, name, now) {
        notes.push(note("as", format!("We have no key as {us} for this partner, so we can neither sign nor decrypt.")));
    }
    notes
}
