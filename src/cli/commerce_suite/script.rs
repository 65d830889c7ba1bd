//! A file of commands, written again with some of them changed. Its remarks and the other commands stay as they are.

use crate::{
    base::{fault::Result, files, text},
    language::script::{self, MAX_SCRIPT, Placed, Statement},
};
use std::path::Path;

const OPENING_TAG: &str = "<xml>";

pub struct Script {
    /// The file in UTF-8, with line feeds.
    source: String,
    originals: Vec<Placed>,
    /// The commands as they will be written.
    pub statements: Vec<Statement>,
    /// Commands that go before all others, each with a remark.
    additions: Vec<Addition>,
    /// What the file had in place of UTF-8 and line feeds.
    pub old_form: Vec<&'static str>,
}

pub struct Addition {
    pub words: Vec<String>,
    pub reason: String,
}

impl Addition {
    pub fn statement(&self) -> Statement {
        Statement::from_words(self.words.iter().cloned())
    }
}

impl Script {
    pub fn read(path: &Path) -> Result<Script> {
        let bytes = files::read_small(path, MAX_SCRIPT)?;
        let source = text::decode_file(&bytes);
        let originals = script::placed_statements(&source);
        let statements = originals.iter().map(|placed| placed.statement.clone()).collect();
        Ok(Script { source, originals, statements, additions: Vec::new(), old_form: old_form(&bytes) })
    }

    pub fn add(&mut self, addition: Addition) {
        self.additions.push(addition);
    }

    pub fn text(&self) -> String {
        let edited = self.edited();
        let words = |statement: &Statement| statement.words.iter().map(|word| word.text.clone()).collect::<Vec<_>>();
        let added = self.additions.iter().map(|addition| addition.words.clone());
        let expected = added.chain(self.statements.iter().map(words));

        // In a file that is one long line, a line break changes what its remarks hide.
        if script::statements(edited.as_bytes()).iter().map(words).eq(expected) { edited } else { self.rebuilt() }
    }

    fn edited(&self) -> String {
        let is_tagged = script::is_tagged(&self.source);
        let first_command = self.originals.first().map_or(self.source.len(), |placed| placed.span.start);
        let opening = self.source[..first_command].to_ascii_lowercase().find(&format!("{OPENING_TAG}\n"));
        let mut copied = opening.map_or(0, |at| at + OPENING_TAG.len() + 1);

        let mut out = self.source[..copied].to_owned() + &self.added_lines(is_tagged);
        for (original, statement) in self.originals.iter().zip(&self.statements) {
            if original.statement != *statement {
                out += &self.source[copied..original.span.start];
                out += &written(statement);
                copied = original.span.end;
            }
        }
        out + &self.source[copied..]
    }

    /// The commands alone, one to a line. A flawed one stays flawed, so that it does not run.
    fn rebuilt(&self) -> String {
        let line = |statement: &Statement| {
            let end = if statement.flaw.is_some() { "" } else { "</command>" };
            format!("<command>{}{end}\n", written(statement))
        };
        let commands: String = self.statements.iter().map(line).collect();
        format!("{OPENING_TAG}\n{}{commands}</xml>\n", self.added_lines(true))
    }

    fn added_lines(&self, is_tagged: bool) -> String {
        let lines = |addition: &Addition| {
            let command = written(&addition.statement());
            let command = if is_tagged { format!("<command>{command}</command>") } else { command };
            format!("# Added by the import. {}\n{command}\n", addition.reason)
        };
        self.additions.iter().map(lines).collect()
    }
}

/// The words, with their line breaks where they were.
fn written(statement: &Statement) -> String {
    let mut out = String::new();
    let mut line = None;
    for word in &statement.words {
        match line.replace(word.line) {
            Some(before) if before < word.line => out += "\n  ",
            Some(_) => out += " ",
            None => {}
        }
        let escaped = text::quote(&word.text).replace('&', "&amp;").replace('<', "&lt;");
        out += &escaped.strip_prefix('#').map_or_else(|| escaped.clone(), |rest| format!("&#35;{rest}"));
    }
    out
}

fn old_form(bytes: &[u8]) -> Vec<&'static str> {
    let encoding = match bytes {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [_, 0, ..] | [0, ..] => Some("UTF-16"),
        [0xef, 0xbb, 0xbf, ..] => Some("a byte order mark"),
        _ if str::from_utf8(bytes).is_err() => Some("Windows-1252"),
        _ => None,
    };
    encoding.into_iter().chain(bytes.contains(&b'\r').then_some("carriage returns")).collect()
}
