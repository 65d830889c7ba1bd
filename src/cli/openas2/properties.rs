//! A Java properties file, as `java.util.Properties.load` reads it.

use std::str::Chars;

fn is_blank(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\x0c')
}

/// Names and values, in the file's order. The lines of `text` end in LF.
pub fn parse(text: &str) -> Vec<(String, String)> {
    logical_lines(text).iter().map(|line| entry(line)).collect()
}

/// Without comments, and with each line that ends in a backslash joined to the next.
fn logical_lines(text: &str) -> Vec<String> {
    let mut lines = Vec::new();
    let mut current = String::new();

    for line in text.lines().map(|line| line.trim_start_matches(is_blank)) {
        if current.is_empty() && (line.is_empty() || line.starts_with(['#', '!'])) {
            continue;
        }
        current.push_str(line);

        let backslashes = line.chars().rev().take_while(|c| *c == '\\').count();
        if backslashes % 2 == 1 {
            current.pop();
        } else {
            lines.push(std::mem::take(&mut current));
        }
    }
    lines.extend(Some(current).filter(|last| !last.is_empty()));
    lines
}

/// The name ends at the first `=`, `:` or blank that is not escaped.
fn entry(line: &str) -> (String, String) {
    let mut is_escaped = false;
    let ends_name = |c: char| {
        let is_end = !is_escaped && (is_blank(c) || matches!(c, '=' | ':'));
        is_escaped = !is_escaped && c == '\\';
        is_end
    };
    let (name, rest) = line.split_at(line.find(ends_name).unwrap_or(line.len()));

    let rest = rest.trim_start_matches(is_blank);
    let value = rest.strip_prefix(['=', ':']).unwrap_or(rest).trim_start_matches(is_blank);
    (unescape(name), unescape(value))
}

fn unescape(text: &str) -> String {
    let mut units = Vec::new();
    let mut chars = text.chars();

    while let Some(c) = chars.next() {
        let plain = match c {
            '\\' => match chars.next() {
                Some('u') => {
                    units.push(code_unit(&mut chars));
                    continue;
                }
                Some('t') => '\t',
                Some('n') => '\n',
                Some('r') => '\r',
                Some('f') => '\x0c',
                Some(other) => other,
                None => break,
            },
            other => other,
        };
        units.extend_from_slice(plain.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16_lossy(&units)
}

/// The four hexadecimal digits after `\u`.
fn code_unit(chars: &mut Chars) -> u16 {
    let digits: String = chars.take(4).collect();
    u16::from_str_radix(&digits, 16).unwrap_or(char::REPLACEMENT_CHARACTER as u16)
}

#[cfg(test)]
mod tests {
    use super::parse;
    use proptest::prelude::*;

    #[test]
    fn every_form_of_an_entry_is_read() {
        let text = "# a=no\\\n  ! b=no\n\na=1\nb: 2=x\nc 3\n d  =  4 \ne\nf=5,\\\n   #6\ng\\:h\\ i=c\\:\\\\x\\u00e9\\\\\nj==\\ud83d\\ude00";
        let expected = [
            ("a", "1"),
            ("b", "2=x"),
            ("c", "3"),
            ("d", "4 "),
            ("e", ""),
            ("f", "5,#6"),
            ("g:h i", "c:\\xé\\"),
            ("j", "=\u{1f600}"),
        ];
        assert_eq!(parse(text), expected.map(|(name, value)| (name.to_owned(), value.to_owned())));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn escaped_text_comes_back(name in "[ -~é]{1,10}", value in "[ -~é\n]{0,20}", separator in "( ?[=:] ?| )") {
            let escape = |text: &str| text.encode_utf16().map(|unit| format!("\\u{unit:04x}")).collect::<String>();
            prop_assert_eq!(parse(&format!("{}{separator}\\\n  {}", escape(&name), escape(&value))), [(name, value)]);
        }
    }
}
