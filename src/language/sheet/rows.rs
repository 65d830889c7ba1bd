//! From one row to what it changes.

use super::{
    columns::{self, Column, Content},
    reading::Row,
};
use crate::{
    base::{fault::Result, text},
    language::{
        controls::{CONTROLS, Control, Side},
        values::{self, Parsed},
    },
    model::{
        PartnerId, Party, Site,
        address::show_url,
        settings::{Assignment, Given, Key, Overrides, Setting, TrustedCertificate},
    },
    operations::{
        ChangedCell, ImportedRow, PartnerFields, PartnerRecord, Patch, PresentPartners, Sheet, SheetNote, SheetRow,
    },
};
use std::collections::BTreeMap;
use url::Url;

pub(super) struct RowReader<'a> {
    columns: Vec<Option<Column>>,
    present: &'a PresentPartners<'a>,
    /// The row of each partner so far.
    seen: BTreeMap<PartnerId, usize>,
    sheet: Sheet,
}

/// What a cell changes, as a preview shows it.
struct Difference {
    before: String,
    after: String,
}

impl<'a> RowReader<'a> {
    pub fn new(columns: Vec<Option<Column>>, present: &'a PresentPartners<'a>) -> RowReader<'a> {
        RowReader { columns, present, seen: BTreeMap::new(), sheet: Sheet::default() }
    }

    pub fn finish(self) -> Sheet {
        self.sheet
    }

    /// A mistake in the row is noted in the sheet.
    pub fn read(&mut self, row: &Row) -> Result<()> {
        let id = match self.check_width(row).and_then(|()| self.partner_of(row)) {
            Ok(id) => id,
            Err(error) => {
                self.sheet.errors.push(error);
                return Ok(());
            }
        };
        self.seen.insert(id.clone(), row.number);

        let known = self.present.get(&id)?;
        let mut change = RowChange::new(row.number, id, known, self.present);
        let errors_before = self.sheet.errors.len();
        for (column, cell) in self.columns.iter().zip(&row.cells) {
            if let Some(column) = column
                && let Err(complaint) = change.read(column, cell)
            {
                self.sheet.errors.push(note(row, Some(&column.name), complaint));
            }
        }

        if self.sheet.errors.len() > errors_before {
            return Ok(());
        }
        change.bring_credentials_along();
        match change.row {
            row if row.shown.is_new || !row.shown.cells.is_empty() => self.sheet.rows.push(row),
            _ => self.sheet.unchanged += 1,
        }
        Ok(())
    }

    /// A row that has slipped would put its values into the wrong fields. Only empty cells at its end may be left out.
    fn check_width(&self, row: &Row) -> std::result::Result<(), SheetNote> {
        if row.cells.len() == 1 && self.columns.len() > 1 {
            return Err(note(row, None, "it has only one cell, so it may be a remark; remove it".to_owned()));
        }
        let is_unnamed = |place: usize| self.columns.get(place).is_none_or(Option::is_none);
        match row.cells.iter().enumerate().position(|(place, cell)| !cell.is_empty() && is_unnamed(place)) {
            Some(place) => Err(note(row, None, format!("cell {} is in a column that has no name", place + 1))),
            None => Ok(()),
        }
    }

    fn cell<'r>(&self, row: &'r Row, name: &str) -> &'r str {
        let place = self.columns.iter().position(|column| column.as_ref().is_some_and(|column| column.name == name));
        place.and_then(|place| row.cells.get(place)).map_or("", String::as_str)
    }

    fn partner_of(&self, row: &Row) -> std::result::Result<PartnerId, SheetNote> {
        let party = |column| party(self.cell(row, column)).map_err(|complaint| note(row, Some(column), complaint));
        let name = party("name")?;
        let us = match self.present.our_only_name() {
            Some(only) if self.cell(row, "as").is_empty() => only,
            _ => party("as")?,
        };

        let id = PartnerId { name, us };
        if id.name == id.us {
            return Err(note(row, Some("name"), "it is our own name; give the partner's".to_owned()));
        }
        match self.seen.get(&id) {
            Some(earlier) => Err(note(row, Some("name"), format!("row {earlier} has this partner too"))),
            None => Ok(id),
        }
    }
}

fn note(row: &Row, column: Option<&str>, text: String) -> SheetNote {
    SheetNote { row: row.number, column: column.map(str::to_owned), text }
}

/// Many AS2 names are long numbers, which a spreadsheet likes to round.
fn party(cell: &str) -> Parsed<Party> {
    let is_rounded = cell.to_ascii_uppercase().contains("E+") && cell.replace(',', ".").parse::<f64>().is_ok();
    if cell.is_empty() {
        Err("an AS2 name is needed".to_owned())
    } else if is_rounded {
        Err(format!("a spreadsheet has rounded this name to {cell}; format the column as text, and enter it again"))
    } else {
        Party::parse(cell)
    }
}

struct RowChange<'a> {
    /// It is empty for a new partner.
    known: PartnerRecord,
    present: &'a PresentPartners<'a>,
    row: SheetRow,
}

impl<'a> RowChange<'a> {
    fn new(number: usize, id: PartnerId, known: Option<PartnerRecord>, present: &'a PresentPartners<'a>) -> Self {
        let shown = ImportedRow {
            row: number,
            name: str::to_owned(&id.name),
            us: str::to_owned(&id.us),
            is_new: known.is_none(),
            cells: Vec::new(),
        };
        let known = known.unwrap_or_else(|| PartnerRecord {
            id: id.clone(),
            url: None,
            mdn_url: None,
            inbox: None,
            certificates: Vec::new(),
            sending: Overrides::default(),
            receiving: Overrides::default(),
        });
        RowChange {
            known,
            present,
            row: SheetRow { id, fields: PartnerFields::default(), certificates: Vec::new(), shown },
        }
    }

    fn read(&mut self, column: &Column, cell: &str) -> Parsed<()> {
        let before = column.cell(&self.known);
        let exported: Vec<_> = before.trim().split('\n').map(text::printable).collect();
        if cell == exported.join("\n") {
            return Ok(());
        }

        let fields = &mut self.row.fields;
        let difference = match column.content {
            Content::Name | Content::Us => None,
            Content::Url => read_url(&mut fields.url, before, cell, values::whole_partner_url)?,
            Content::MdnUrl => read_url(&mut fields.mdn_url, before, cell, values::whole_mdn_url)?,
            Content::Inbox => self.read_inbox(before, cell)?,
            Content::Certificates => self.read_certificates(cell)?,
            Content::Setting(side, control) => self.read_setting(side, control, cell)?,
        };
        if let Some(Difference { before, after }) = difference {
            let cell = ChangedCell { column: column.name.clone(), label: column.label.clone(), before, after };
            self.row.shown.cells.push(cell);
        }
        Ok(())
    }

    /// On the way to another site a login would be dropped unasked. Given again, a masked one is refused instead.
    fn bring_credentials_along(&mut self) {
        let fields = &mut self.row.fields;
        let Patch::Set(url) = &fields.url else { return };
        let known_url = self.known.url.as_deref().and_then(|known| known.parse().ok());
        if known_url.is_none_or(|known: Url| Site::is_shared_by(&known, url)) {
            return;
        }

        let given: Overrides = fields.sending.iter().cloned().collect();
        let keys = CONTROLS.iter().flat_map(|group| group.controls).map(|control| control.key);
        let unchanged = keys.filter(|key| key.is_credential() && !given.has(*key));
        let settings = unchanged.filter_map(|key| columns::own(&self.known, Side::Sending, key));
        fields.sending.extend(settings.map(Assignment::Set));
    }

    /// An empty cell keeps the inbox, since the default would be a folder that all partners share.
    fn read_inbox(&mut self, before: String, cell: &str) -> Parsed<Option<Difference>> {
        if cell.is_empty() {
            return Ok(None);
        }
        let home = self.present.home();
        let inbox = values::location(cell, home)?;
        if !before.is_empty() && values::location(&before, home).as_ref() == Ok(&inbox) {
            return Ok(None);
        }
        self.row.fields.inbox = Patch::Set(inbox);
        Ok(Some(Difference { before, after: cell.to_owned() }))
    }

    /// Certificates are only ever added.
    fn read_certificates(&mut self, cell: &str) -> Parsed<Option<Difference>> {
        let mut new = if cell.is_empty() { Vec::new() } else { columns::certificates(cell)? };
        new.retain(|one| !self.known.certificates.iter().any(|known| known.der == one.der));
        if new.is_empty() {
            return Ok(None);
        }

        let after = shown(Setting::TlsTrust(new.iter().cloned().map(TrustedCertificate).collect()));
        self.row.certificates = new;
        Ok(Some(Difference { before: String::new(), after }))
    }

    fn read_setting(&mut self, side: Side, control: &Control, cell: &str) -> Parsed<Option<Difference>> {
        let known = columns::own(&self.known, side, control.key);
        let wanted = if cell.is_empty() { None } else { Some(columns::parse(control, cell)?) };
        if wanted == known {
            return Ok(None);
        }

        let fields = &mut self.row.fields;
        fields.are_own = true;
        let assignment = wanted.clone().map_or(Assignment::Reset(control.key), Assignment::Set);
        match (side, assignment) {
            (Side::Sending, assignment) => fields.sending.push(assignment),
            (Side::Receiving, assignment) => fields.receiving.push(assignment),
            (Side::Partner, Assignment::Set(Setting::Keep(keep))) => fields.keep = Patch::Set(keep),
            (Side::Partner, Assignment::Set(Setting::Contact(contact))) => fields.contact = Patch::Set(contact),
            (Side::Partner, _) if control.key == Key::Keep => fields.keep = Patch::Clear,
            (Side::Partner, _) => fields.contact = Patch::Clear,
        }
        Ok(Some(Difference {
            before: known.map(shown).unwrap_or_default(),
            after: wanted.map(shown).unwrap_or_default(),
        }))
    }
}

fn read_url(
    field: &mut Patch<Url>,
    before: String,
    cell: &str,
    read: fn(&str) -> Parsed<Url>,
) -> Parsed<Option<Difference>> {
    let url = if cell.is_empty() { None } else { Some(read(cell)?) };
    if url.as_ref().is_some_and(|url| url.as_str() == before) {
        return Ok(None);
    }
    let after = url.as_ref().map(show_url).unwrap_or_default();
    *field = url.map_or(Patch::Clear, Patch::Set);
    Ok(Some(Difference { before, after }))
}

fn shown(setting: Setting) -> String {
    match Given::from(setting).masked().assignment {
        Assignment::Set(Setting::TlsTrust(all)) => {
            all.iter().map(TrustedCertificate::summary).collect::<Vec<_>>().join("\n")
        }
        Assignment::Set(setting) => columns::spell(setting),
        Assignment::Reset(_) => String::new(),
    }
}
