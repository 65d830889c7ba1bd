//! The columns, and how each value is written in a cell.

use crate::{
    keys::KeyFile,
    language::{
        controls::{CONTROLS, Control, Side, Widget},
        options::{self, Spec},
        values::{self, Parsed},
    },
    model::settings::{Assignment, Choice, Given, Key, MdnRequest, Overrides, Setting, TrustedCertificate},
    operations::PartnerRecord,
    protocol::x509::Certificate,
};
use std::{path::Path, sync::Arc};

#[derive(Clone, Copy)]
pub(super) enum Content {
    Name,
    Us,
    Url,
    MdnUrl,
    Inbox,
    Certificates,
    Setting(Side, &'static Control),
}

#[derive(Clone)]
pub(super) struct Column {
    pub name: String,
    pub label: String,
    pub content: Content,
    /// It is exported even if it is empty.
    pub is_common: bool,
}

impl Column {
    pub fn all() -> Vec<Column> {
        let fixed = |name: &str, label: &str, content| Column {
            name: name.to_owned(),
            label: label.to_owned(),
            content,
            is_common: true,
        };
        let mut columns = vec![
            fixed("name", "Partner's AS2 name", Content::Name),
            fixed("as", "Our AS2 name", Content::Us),
            fixed("url", "Partner's URL", Content::Url),
            fixed("receipt_url", "Our URL for receipts", Content::MdnUrl),
            fixed("inbox", "Inbox", Content::Inbox),
        ];
        for group in CONTROLS {
            columns.extend(group.controls.iter().map(|control| Column {
                is_common: group.is_common,
                ..fixed(&group.field(control), control.label, Content::Setting(group.side, control))
            }));
        }
        columns.push(fixed("certificate", "Certificate", Content::Certificates));
        columns
    }

    pub fn cell(&self, partner: &PartnerRecord) -> String {
        match self.content {
            Content::Name => str::to_owned(&partner.id.name),
            Content::Us => str::to_owned(&partner.id.us),
            Content::Url => partner.url.clone().unwrap_or_default(),
            Content::MdnUrl => partner.mdn_url.clone().unwrap_or_default(),
            Content::Inbox => partner.inbox.clone().unwrap_or_default(),
            Content::Certificates => {
                let all = partner.certificates.iter().map(|one| TrustedCertificate(one.clone()).to_string());
                all.collect::<Vec<_>>().join(",")
            }
            Content::Setting(side, control) => own(partner, side, control.key).map(spell).unwrap_or_default(),
        }
    }
}

/// The value that has been given for this partner.
pub(super) fn own(partner: &PartnerRecord, side: Side, key: Key) -> Option<Setting> {
    let of = |overrides: &Overrides| {
        overrides.of(key).find_map(Given::setting)?;
        overrides.over_defaults().get(key)
    };
    match side {
        Side::Partner => of(&partner.sending).or_else(|| of(&partner.receiving)),
        Side::Sending => of(&partner.sending),
        Side::Receiving => of(&partner.receiving),
    }
}

/// Headers and logins may hold commas, so each has a line.
pub(super) fn spell(setting: Setting) -> String {
    match setting {
        Setting::Mdn(request) => request.choice_name().to_owned(),
        Setting::RepeatUntil(time) => time.to_string(),
        setting => match Spec::spelling(&Assignment::Set(setting), Path::new("")) {
            Some((spec, texts)) if spec.kind() == options::Kind::Flag => {
                if texts.iter().all(String::is_empty) { "yes" } else { "no" }.to_owned()
            }
            Some((_, texts)) => texts.join("\n"),
            None => String::new(),
        },
    }
}

/// `cell` is not empty.
pub(super) fn parse(control: &Control, cell: &str) -> Parsed<Setting> {
    let lower = cell.to_lowercase();
    let texts: Vec<String> = match control.widget {
        _ if control.key == Key::Mdn => {
            return MdnRequest::named(&lower).map(Setting::Mdn).ok_or("expected none, unsigned or signed".to_owned());
        }
        Widget::Moment => return values::future_time(cell).map(Setting::RepeatUntil),
        Widget::Certificates => {
            return Ok(Setting::TlsTrust(certificates(cell)?.into_iter().map(TrustedCertificate).collect()));
        }
        Widget::Url => return values::whole_url(cell).map(Setting::OauthUrl),
        Widget::Switch => match &*lower {
            "yes" | "y" | "true" | "on" | "1" => vec![String::new()],
            "no" | "n" | "false" | "off" | "0" => vec!["-".to_owned()],
            _ => return Err("expected yes or no".to_owned()),
        },
        Widget::Requirement => vec![lower],
        Widget::Time | Widget::Size | Widget::Rate => vec![cell.replace(' ', "")],
        Widget::Headers | Widget::Logins | Widget::List | Widget::Lines | Widget::Windows => {
            cell.lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned).collect()
        }
        // A column of numbers with a gap in it comes back from some tools with a decimal point.
        Widget::Number => vec![cell.strip_suffix(".0").unwrap_or(cell).to_owned()],
        Widget::Choice | Widget::Text | Widget::Secret | Widget::Zone => vec![cell.to_owned()],
    };

    let assignments = texts.iter().map(|text| control.spec().assignment(text, Path::new("")));
    let given: Overrides = assignments.collect::<Parsed<_>>()?;
    if given.iter().any(|given| given.setting().is_none()) {
        return Err("a dash is no value; leave the cell empty for the default".to_owned());
    }
    let setting = given.over_defaults().get(control.key).ok_or("it has no value")?;
    options::within_bounds(setting)
}

/// Each in base64 with commas between them, or as PEM.
pub(super) fn certificates(cell: &str) -> Parsed<Vec<Arc<Certificate>>> {
    if cell.contains("-----") {
        let file = KeyFile::read(cell.as_bytes(), None).map_err(|fault| fault.text)?;
        return Ok(vec![file.certificate(None).map_err(|fault| fault.text)?]);
    }
    let read = |text: &str| text.split_whitespace().collect::<String>().parse().map(|TrustedCertificate(one)| one);
    cell.split(',').map(read).collect()
}
