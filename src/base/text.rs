//! Text that came from elsewhere, made fit for logs, terminals, headers and paths.

use std::{borrow::Cow, fmt::Write};

fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes control and direction characters, so that the text stays on its line and moves no cursor.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut out = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_unsafe(c) { out.extend(c.escape_default()) } else { out.push(c) }
    }
    Cow::Owned(out)
}

/// Printable ASCII only, for a header value or a receipt.
pub fn ascii(text: &str) -> String {
    text.chars().map(|c| if matches!(c, ' '..='~') { c } else { '?' }).collect()
}

/// At most `limit` bytes, cut between characters.
pub fn clip(text: &str, limit: usize) -> &str {
    &text[..text.floor_char_boundary(limit)]
}

/// The start of some bytes, for quoting in an error.
pub fn excerpt(bytes: &[u8]) -> String {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(120)]);
    format!("\"{}{}\"", printable(start.trim()), if bytes.len() > 120 { "..." } else { "" })
}

/// UTF-8 where it is valid, else Windows-1252.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

/// A text file as any editor saves it: UTF-8 or UTF-16, with a BOM or without, or Windows-1252.
pub fn decode_file(bytes: &[u8]) -> String {
    let encoding = encoding_rs::Encoding::for_bom(bytes).map(|(encoding, _)| encoding).or(match bytes {
        [1..=255, 0, ..] => Some(encoding_rs::UTF_16LE),
        [0, 1..=255, ..] => Some(encoding_rs::UTF_16BE),
        _ => None,
    });
    let text = match encoding {
        Some(encoding) if encoding != encoding_rs::UTF_8 => encoding.decode_with_bom_removal(bytes).0,
        _ => decode(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)),
    };
    // Joined files carry a BOM in the middle, and DOS tools end a file with Ctrl-Z.
    text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{feff}', '\u{1a}'], "")
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::with_capacity(bytes.len() * 2), |mut out, byte| {
        let _ = write!(out, "{byte:02x}");
        out
    })
}

/// One visible path component, or `None` if nothing of the name is left.
pub fn file_name(name: &str) -> Option<String> {
    const LONGEST: usize = 200;
    let replace = |c| if is_unsafe(c) || "/\\:*?\"<>|".contains(c) { '_' } else { c };
    let name: String = name.chars().map(replace).collect();
    let name = name.trim_start_matches(['.', '-', ' ']).trim_end_matches(['.', ' ']);
    if name.chars().all(|c| c == '_') {
        return None;
    }
    let (stem, extension) = split_extension(name);
    Some(format!("{}{extension}", clip(stem, LONGEST - extension.len())))
}

/// `a.b.edi` is `("a.b", ".edi")`.
pub fn split_extension(name: &str) -> (&str, &str) {
    name.split_at(name.rfind('.').filter(|&at| at > 0 && name.len() - at <= 16).unwrap_or(name.len()))
}

/// The candidate that a mistyped word most likely meant.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = clip(word, 64).to_lowercase();
    let scored = candidates.into_iter().map(|name| (strsim::damerau_levenshtein(&word, &name.to_lowercase()), name));
    scored.filter(|(distance, _)| *distance <= (word.len() / 3).max(1)).min_by_key(|(d, _)| *d).map(|(_, name)| name)
}

pub fn byte_size(bytes: u64) -> String {
    match [(30, "GiB"), (20, "MiB"), (10, "KiB")].into_iter().find(|(shift, _)| bytes >> shift > 0) {
        Some((shift, unit)) if bytes.trailing_zeros() >= shift => format!("{} {unit}", bytes >> shift),
        Some((shift, unit)) => format!("{:.1} {unit}", bytes as f64 / (1u64 << shift) as f64),
        None => format!("{bytes} bytes"),
    }
}

/// A word as the command language writes it: in quotes if it is empty or has a space or a quote.
pub fn quote(word: &str) -> String {
    if word.is_empty() || word.contains(|c: char| c.is_whitespace() || c == '"') {
        format!("\"{}\"", word.replace('"', "\"\""))
    } else {
        word.to_owned()
    }
}

/// The units of time that operators write, each with its milliseconds.
pub const TIME_UNITS: [(&str, u64); 5] = [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)];

pub fn show_time(time: std::time::Duration) -> String {
    let millis = time.as_millis() as u64;
    let (name, size) =
        TIME_UNITS.into_iter().find(|&(_, size)| millis >= size && millis.is_multiple_of(size)).unwrap_or(("ms", 1));
    format!("{}{name}", millis / size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_are_visible_and_stay_in_their_folder() {
        assert_eq!(file_name("../../etc/passwd").unwrap(), "_.._etc_passwd");
        assert_eq!(file_name("-rf\n.edi").unwrap(), "rf_.edi");
        assert_eq!(file_name(".*"), None);
        assert_eq!(file_name(".."), None);
        let long = file_name(&format!("{}.edi", "é".repeat(300))).unwrap();
        assert!(long.len() <= 200 && long.ends_with(".edi"));
    }

    #[test]
    fn control_characters_are_escaped() {
        assert_eq!(printable("a\x1b[2J\nb\u{202e}"), "a\\u{1b}[2J\\nb\\u{202e}");
    }
}
