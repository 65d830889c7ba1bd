//! A folder whose path has fields.
//!
//! It is split where the first thing stands that differs from message to message. The part before that is one place
//! for each pair, so what is kept for each place stays bounded, however many folders come to lie below it.

use super::{Field, Piece, Template, Values};
use crate::{base::text, model::PartnershipId};
use std::path::{Path, PathBuf};

/// It stands for a name of which nothing is left, so that a document is always equally deep.
const NO_NAME: &str = "_";

pub struct FolderTemplate {
    /// The pair's names are filled in here.
    pub fixed: PathBuf,
    /// One for each further name in the path.
    below: Vec<Template>,
}

impl FolderTemplate {
    /// `is_group` tells the words in braces that will have a value.
    pub fn new(path: &Path, names: &PartnershipId, is_group: impl Fn(&str) -> bool) -> FolderTemplate {
        FolderTemplate::split(path, Some(names), is_group)
    }

    /// For a folder that all pairs share. Their names count among what differs.
    pub fn for_all_pairs(path: &Path) -> FolderTemplate {
        FolderTemplate::split(path, None, |_| false)
    }

    pub fn varies(&self) -> bool {
        !self.below.is_empty()
    }

    fn split(path: &Path, names: Option<&PartnershipId>, is_group: impl Fn(&str) -> bool) -> FolderTemplate {
        let Some(text) = path.to_str().filter(|text| text.contains('{')) else {
            return FolderTemplate { fixed: path.to_owned(), below: Vec::new() };
        };

        let mut fixed = Vec::new();
        let mut below = Vec::new();
        for part in parts_of(Template::of(text), is_group) {
            match fixed_name(&part, names).filter(|_| below.is_empty()) {
                Some(name) => fixed.push(name),
                None => below.push(part),
            }
        }

        let fixed = if fixed == [""] { "/".to_owned() } else { fixed.join("/") };
        FolderTemplate { fixed: fixed.into(), below }
    }

    /// The way from the fixed part to a message's folder. No value can lead out of it, or to a hidden name.
    pub fn subfolder(&self, values: &Values) -> PathBuf {
        let mut subfolder = PathBuf::new();
        for part in &self.below {
            match &part.0[..] {
                [] => {}
                [Piece::Text(name)] => subfolder.push(name),
                _ => subfolder.extend(part.fill(values, |value| value.replace('/', "_")).split('/').map(safe_name)),
            }
        }
        subfolder
    }
}

fn safe_name(name: &str) -> String {
    text::file_name(name).unwrap_or_else(|| NO_NAME.to_owned())
}

/// Splits at the slashes outside fields. All that will not be filled becomes text.
fn parts_of(template: Template, is_group: impl Fn(&str) -> bool) -> Vec<Template> {
    let mut parts = Vec::new();
    let mut part = Template::default();

    for piece in template.0 {
        let text = match piece {
            Piece::Text(text) | Piece::Mistake { written: text, .. } => text,
            Piece::Word(word) if !is_group(&word) => format!("{{{word}}}"),
            varying => {
                part.0.push(varying);
                continue;
            }
        };
        for (index, name) in text.split('/').enumerate() {
            if index > 0 {
                parts.push(std::mem::take(&mut part));
            }
            part.push_text(name);
        }
    }
    parts.push(part);
    parts
}

/// `None` if it is not the same for all the pair's messages.
fn fixed_name(part: &Template, names: Option<&PartnershipId>) -> Option<String> {
    let pieces = part.0.iter().map(|piece| match piece {
        Piece::Text(text) => Some(text.as_str()),
        Piece::Field(Field::From) => Some(names?.from.as_str()),
        Piece::Field(Field::To) => Some(names?.to.as_str()),
        _ => None,
    });
    let name: String = pieces.collect::<Option<_>>()?;
    Some(if part.fields().next().is_some() { safe_name(&name) } else { name })
}
