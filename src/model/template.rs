//! The template that names a document in its inbox.

use super::address::Parsed;

const FIELDS: [&str; 10] = ["filename", "name", "ext", "from", "to", "messageid", "id", "date", "time", "subject"];

/// Replaces each `{field}` of a file-name template.
pub fn fill(template: &str, value: impl Fn(&str) -> String) -> Parsed<String> {
    let mut pieces = template.split('{');
    let mut out = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (field, rest) = piece.split_once('}').ok_or("a { is not closed")?;
        let field = field.replace(['-', '_'], "").to_ascii_lowercase();
        if !FIELDS.contains(&&*field) {
            return Err(format!("unknown field {{{field}}}; the fields are {{{}}}", FIELDS.join("} {")));
        }
        out = out + &value(&field) + rest;
    }
    Ok(out)
}
