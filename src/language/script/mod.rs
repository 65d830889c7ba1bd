//! Commands as they are written: their words, and how a mistake in them is shown.

mod scanner;

pub use scanner::{Placed, has_text, is_tagged, placed_statements, statements};

use super::{catalog, options::mask};
use crate::base::{
    fault::{Cause, Fault},
    text,
};

pub const MAX_SCRIPT: usize = 16 << 20;

/// A warning for each line that reads like a command, but lacks the tags that the rest of its file has.
pub fn untagged_commands(file: &str, bytes: &[u8]) -> Vec<String> {
    const MOST_NAMED: usize = 20;

    let warning = |statement: Statement| {
        let (name, arguments) = statement.words.split_first()?;
        catalog::find(&name.text).ok()?;

        // Prose may start with a command's name too, but seldom has an option or a URL.
        let is_syntax = |word: &Word| {
            (word.text.starts_with('-') && word.text.contains(char::is_alphabetic)) || word.text.contains("://")
        };
        arguments.iter().any(is_syntax).then(|| {
            let cure = "put it between <command> and </command>, or # before it";
            format!("{file}:{}: this {} does not run; {cure}", statement.line, name.text)
        })
    };
    scanner::lines_between_commands(bytes).into_iter().filter_map(warning).take(MOST_NAMED).collect()
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Word {
    pub text: String,
    pub line: usize,
}

/// What is wrong with a command, and which of its words is to blame.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mistake {
    pub word: Option<usize>,
    pub fault: Fault,
}

impl Mistake {
    pub fn at(word: usize, text: impl Into<String>) -> Mistake {
        Mistake { word: Some(word), fault: Cause::BadParameter.because(text) }
    }
}

impl From<Fault> for Mistake {
    fn from(fault: Fault) -> Self {
        Mistake { word: None, fault }
    }
}

/// One command as written.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Statement {
    pub words: Vec<Word>,
    pub line: usize,
    /// Something that the scanner found wrong; the command must not run.
    pub flaw: Option<String>,
}

impl Statement {
    pub fn from_words(words: impl IntoIterator<Item = String>) -> Statement {
        Statement { words: words.into_iter().map(|text| Word { text, line: 1 }).collect(), line: 1, flaw: None }
    }

    pub fn from_line(line: &str) -> Statement {
        Statement::split(line.chars().map(|c| (c, 1)), 1)
    }

    pub fn on_line(mut self, line: usize) -> Statement {
        for word in &mut self.words {
            word.line = line;
        }
        Statement { line, ..self }
    }

    pub fn starts_with(&self, command: &str) -> bool {
        self.words.first().is_some_and(|word| word.text.eq_ignore_ascii_case(command))
    }

    /// Double quotes hold spaces; inside them, two stand for one.
    fn split(chars: impl Iterator<Item = (char, usize)>, line: usize) -> Statement {
        let mut words = Vec::new();
        let mut word: Option<Word> = None;
        let mut quoted = false;

        let mut chars = chars.peekable();
        while let Some((c, line)) = chars.next() {
            if c.is_whitespace() && !quoted {
                words.extend(word.take());
                continue;
            }
            let word = word.get_or_insert(Word { text: String::new(), line });
            match c {
                '"' if quoted && chars.next_if(|(next, _)| *next == '"').is_some() => word.text.push('"'),
                '"' | '\u{201c}' | '\u{201d}' => quoted = !quoted,
                // An editor has wrapped a quoted name.
                '\n' => {
                    while chars.next_if(|(next, _)| next.is_whitespace()).is_some() {}
                    word.text = word.text.trim_end().to_owned() + " ";
                }
                _ => word.text.push(c),
            }
        }

        // What follows an unclosed quote may hold secrets, which are masked word by word.
        let rest = word
            .iter()
            .flat_map(|word| word.text.split_whitespace().map(|text| Word { text: text.to_owned(), line: word.line }));
        if quoted {
            words.extend(rest)
        } else {
            words.extend(word)
        }
        Statement { words, line, flaw: quoted.then(|| "a double quote is not closed".to_owned()) }
    }

    /// The words as they may be shown: quoted, printable, secrets masked.
    pub fn shown_words(&self) -> Vec<String> {
        let mut after_secret_name = false;
        let show = |word: &Word| {
            let lacks_value =
                !word.text.contains('=') && word.text.len() < 30 && mask(&format!("{}=x", word.text)).ends_with("***");
            let is_stray_secret = std::mem::replace(&mut after_secret_name, lacks_value);
            if is_stray_secret {
                "***".to_owned()
            } else {
                text::quote(&text::printable(text::clip(&mask(&word.text), 300)))
            }
        };
        let mut shown: Vec<_> = self.words.iter().map(show).collect();

        if self.words.first().is_some_and(|name| text::nearest(&name.text, ["rekey"]).is_some()) {
            let is_literal = |word: &&mut String| !["file:", "env:"].iter().any(|start| word.starts_with(start));
            shown.iter_mut().skip(1).filter(is_literal).for_each(|word| *word = "***".to_owned());
        }
        // A word after the name and the role is most likely a password that lacks its option.
        if self.starts_with("adduser") {
            let is_stray = |word: &&mut String| !word.trim_start_matches('"').starts_with('-');
            shown.iter_mut().skip(3).filter(is_stray).for_each(|word| *word = "***".to_owned());
        }
        shown
    }

    pub fn show(&self) -> String {
        self.shown_words().join(" ")
    }

    /// Points a fault from running the command at the word that names its file, if there is one.
    pub fn blame(&self, fault: Fault) -> Mistake {
        let file_name = fault.file().and_then(|file| file.file_name());
        let is_named = |word: &Word| {
            let value = super::options::Spec::find(&word.text, u64::MAX).map_or(&*word.text, |(_, value)| value);
            let name = value.rsplit(['/', '\\']).next().unwrap_or(value);
            file_name.is_some_and(|file_name| file_name == name)
        };
        Mistake { word: self.words.iter().rposition(is_named), fault }
    }

    pub fn line_of(&self, mistake: &Mistake) -> usize {
        mistake.word.and_then(|word| self.words.get(word)).map_or(self.line, |word| word.line)
    }

    /// The mistake with its file and line, and the command with the offending word marked.
    pub fn explain(&self, file: Option<&str>, mistake: &Mistake) -> String {
        use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
        let title = text::printable(&mistake.fault.to_string()).into_owned();
        let Some(file) = file else { return format!("error: {title}") };
        let words = self.shown_words();
        let first_line = self.words.first().map_or(self.line, |word| word.line);

        let mut source = String::new();
        let mut span = 0..0;
        let mut line = first_line;
        for (index, (word, shown)) in self.words.iter().zip(&words).enumerate().take(200) {
            source += &if word.line > line { "\n".repeat(word.line - line) + "  " } else { " ".repeat(index.min(1)) };
            if index == mistake.word.unwrap_or(0).min(words.len() - 1) {
                span = source.len()..source.len() + shown.len();
            }
            source += shown;
            line = word.line;
        }

        let snippet = Snippet::source(&source)
            .path(file)
            .line_start(first_line)
            .fold(false)
            .annotation(AnnotationKind::Primary.span(span));
        Renderer::plain().term_width(200).render(&[Level::ERROR.primary_title(&title).element(snippet)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::path::Path;

    fn read(source: impl AsRef<[u8]>) -> Vec<String> {
        let show = |statement: &Statement| {
            statement.flaw.as_ref().map_or_else(|| statement.show(), |_| format!("flaw on {}", statement.line))
        };
        statements(source.as_ref()).iter().map(show).collect()
    }

    #[test]
    fn every_spelling_reads_the_same() {
        let expected = ["addpair \"Café & Co\" a&b", "status"];
        let tagged = "<?xml version=\"1.0\"?>\n<XML>\n# <command>no</command>\n#<command>no\n more</command>\nprose <!-- <command>no</command> -->\n\
            <Command >addpair\n # remark\n &quot;Caf&#xe9; &amp;\n   Co\" a&b</COMMAND> # <command>no</command>\n<command><![CDATA[status]]></command></xml>";
        let plain = "# uses no <command> tags\naddpair \"Café & Co\"\ta&b\n\n  status";
        let one_line = "<xml># remark<command>addpair \"Café & Co\" a&b</command>#<command>no</command><command>status</command></xml>";
        for source in [tagged, plain, one_line] {
            let windows = source.replace('\n', "\r\n");
            let utf16 = |bom: &str, bytes: fn(u16) -> [u8; 2]| {
                format!("{bom}{windows}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
            };
            assert_eq!(read(source), expected);
            assert_eq!(read(format!("\u{feff}{windows}")), expected);
            assert_eq!(read(encoding_rs::WINDOWS_1252.encode(&windows).0), expected);
            for encoded in
                [utf16("\u{feff}", u16::to_le_bytes), utf16("\u{feff}", u16::to_be_bytes), utf16("", u16::to_le_bytes)]
            {
                assert_eq!(read(encoded), expected);
            }
        }
    }

    #[test]
    fn broken_tags_name_their_line() {
        assert_eq!(
            read("\n<command>a\n<command>b</command>\n<comand>c</command>\n<command>\"d</command>\n<command>e"),
            ["flaw on 2", "b", "flaw on 4", "flaw on 5", "flaw on 6"]
        );
        assert_eq!(read("<command>a</command>\n<!-- x\n<command>b</command>"), ["a", "flaw on 2"]);
    }

    #[test]
    fn an_error_marks_the_word_and_hides_secrets() {
        let statement = &statements(b"\n<command>set --password=hunter2 --password hunter2\n  -zz</command>")[0];
        let report = statement.explain(Some("a.cfg"), &Mistake::at(4, "unknown"));
        assert!(report.contains("a.cfg:3:3") && report.contains("^^^") && !report.contains("hunter2"), "{report}");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn quoted_words_come_back(words in prop::collection::vec("[ -~é]{0,12}", 0..6)) {
            let line = words.iter().map(|word| text::quote(word)).collect::<Vec<_>>().join(" ");
            prop_assert_eq!(Statement::from_line(&line), Statement::from_words(words));
        }

        #[test]
        fn any_file_gives_statements_on_its_own_lines(source in "(<command>|</command>|<!--|-->|#|&#?|\"|\n| |é|set|-n|;){0,30}") {
            for statement in statements(source.as_bytes()) {
                prop_assert!(statement.line <= source.matches('\n').count() + 1);
                if let Err(mistake) = super::super::parse(&statement, Path::new("/")) {
                    prop_assert!(statement.explain(Some("f"), &mistake).starts_with("error"));
                }
            }
        }
    }
}
