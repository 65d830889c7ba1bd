//! Finds the commands in a file. It looks like XML but is typed by hand, so it is scanned, not parsed.

use super::Statement;
use crate::base::text;
use std::ops::Range;

const LONGEST_TAG: usize = 200;
const LONGEST_ENTITY: usize = 12;
const CDATA_START: &str = "<![CDATA[";
const CDATA_END: &str = "]]>";
const CLOSING_TAG: &str = "</command>";

enum Token<'a> {
    Open,
    Close,
    /// `<xml>` and its kin.
    Wrapper,
    Text(char),
    Verbatim(&'a str),
    /// With its text, if it is a `#` remark that ends with its line.
    Comment(&'a str),
    UnclosedComment,
    /// A tag that is nearly `<command>`.
    Misspelled,
}

/// Gives the tokens of a file, each with its line.
struct Tokens<'a> {
    rest: &'a str,
    line: usize,
    is_one_line: bool,
    at_line_start: bool,
    after_tag: bool,
}

impl<'a> Tokens<'a> {
    fn of(source: &'a str) -> Tokens<'a> {
        let is_one_line = !source.trim().contains('\n');
        Tokens { rest: source, line: 1, is_one_line, at_line_start: true, after_tag: false }
    }

    /// The token that starts with `first`, and its length.
    fn read(&self, first: char) -> (Token<'a>, usize) {
        let rest = self.rest;
        match first {
            '#' if self.at_line_start || self.after_tag => self.remark(),
            '<' if rest.starts_with("<!--") => match rest.find("-->") {
                Some(end) => (Token::Comment(""), end + "-->".len()),
                None => (Token::UnclosedComment, rest.len()),
            },
            '<' if rest.starts_with(CDATA_START) => match rest.find(CDATA_END) {
                Some(end) => (Token::Verbatim(&rest[CDATA_START.len()..end]), end + CDATA_END.len()),
                None => (Token::UnclosedComment, rest.len()),
            },
            '<' => tag(rest).unwrap_or((Token::Text(first), 1)),
            '&' => entity(rest).map_or((Token::Text(first), 1), |(meant, length)| (Token::Text(meant), length)),
            _ => (Token::Text(first), first.len_utf8()),
        }
    }

    fn remark(&self) -> (Token<'a>, usize) {
        let rest = self.rest;
        if !self.is_one_line {
            let length = rest.find('\n').unwrap_or(rest.len());
            return (Token::Comment(&rest[..length]), length);
        }

        // In a file without line breaks, a remark must not swallow the commands after it.
        let hides_command = matches!(tag(rest[1..].trim_start()), Some((Token::Open, _)));
        let end = if hides_command {
            rest.to_ascii_lowercase().find(CLOSING_TAG).map(|start| start + CLOSING_TAG.len())
        } else {
            rest.find('<').filter(|_| self.after_tag)
        };
        (Token::Comment(""), end.unwrap_or(rest.len()))
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = (Token<'a>, usize);

    fn next(&mut self) -> Option<Self::Item> {
        let first = self.rest.chars().next()?;
        let (token, length) = self.read(first);
        if !first.is_whitespace() || first == '\n' {
            self.at_line_start = first == '\n';
            self.after_tag = matches!(token, Token::Close | Token::Wrapper);
        }

        let line = self.line;
        self.line += self.rest[..length].matches('\n').count();
        self.rest = &self.rest[length..];
        Some((token, line))
    }
}

/// The tag that the text starts with, and its length, if it is one of ours.
fn tag(text: &str) -> Option<(Token<'static>, usize)> {
    let (inside, _) = text::clip(text.strip_prefix('<')?, LONGEST_TAG).split_once('>')?;
    if inside.contains('<') {
        return None;
    }
    let closed = inside.trim().strip_prefix('/');
    let name = closed.unwrap_or(inside).split_whitespace().next()?.to_ascii_lowercase();

    let token = match name.as_str() {
        "command/" | "xml" | "?xml" => Token::Wrapper,
        "command" if closed.is_some() => Token::Close,
        "command" if inside.ends_with('/') => Token::Wrapper,
        "command" => Token::Open,
        "commands" | "comment" => return None,
        name if closed.is_none() && name.len() > 4 && text::nearest(name, ["command"]).is_some() => Token::Misspelled,
        _ => return None,
    };
    Some((token, inside.len() + "<>".len()))
}

/// The character that the entity at the start of the text stands for, and the entity's length.
fn entity(text: &str) -> Option<(char, usize)> {
    let (name, _) = text::clip(&text[1..], LONGEST_ENTITY).split_once(';')?;
    let meant = match name {
        "amp" => '&',
        "lt" => '<',
        "gt" => '>',
        "quot" => '"',
        "apos" => '\'',
        _ => {
            let digits = name.strip_prefix('#')?;
            let code = match digits.strip_prefix(['x', 'X']) {
                Some(hex) => u32::from_str_radix(hex, 16),
                None => digits.parse(),
            };
            char::from_u32(code.ok()?)?
        }
    };
    Some((meant, name.len() + "&;".len()))
}

/// Whether a file holds anything but remarks and its wrapper.
pub fn has_text(bytes: &[u8]) -> bool {
    let source = text::decode_file(bytes);
    let has_words = Tokens::of(&source).any(|(token, _)| matches!(token, Token::Text(c) if !c.is_whitespace()));

    // A remark may hide the first line of a command, and leave the others in sight.
    let has_remarked_command = Tokens::of(&source).any(|(token, _)| matches!(token, Token::Close));
    has_words && !has_remarked_command
}

/// The commands of a file, in order. Flawed ones are among them, so that none is skipped silently.
pub fn statements(bytes: &[u8]) -> Vec<Statement> {
    placed_statements(&text::decode_file(bytes)).into_iter().map(|placed| placed.statement).collect()
}

/// A command, and where its text is in the source, without its tags.
pub struct Placed {
    pub statement: Statement,
    pub span: Range<usize>,
}

pub fn placed_statements(source: &str) -> Vec<Placed> {
    let mut gatherer = Gatherer { is_tagged: is_tagged(source), ..Gatherer::default() };
    let mut tokens = Tokens::of(source);
    let mut spans = Vec::new();
    let mut span = 0..0;

    while let Some((token, line)) = tokens.next() {
        let is_boundary = match token {
            Token::Open | Token::Close | Token::Wrapper => true,
            Token::Text('\n') => !gatherer.is_tagged,
            _ => false,
        };
        gatherer.take(token, line);
        spans.resize(gatherer.statements.len(), span.clone());

        span.end = source.len() - tokens.rest.len();
        if is_boundary {
            span.start = span.end;
        }
    }

    let statements = gatherer.finish();
    spans.resize(statements.len(), span);
    statements.into_iter().zip(spans).map(|(statement, span)| Placed { statement, span }).collect()
}

/// The lines of a tagged file that are outside all commands and remarks, and so do not run.
pub(super) fn lines_between_commands(bytes: &[u8]) -> Vec<Statement> {
    let source = text::decode_file(bytes);
    if !is_tagged(&source) {
        return Vec::new();
    }

    let mut outside = Vec::new();
    let mut is_in_command = false;
    for (token, line) in Tokens::of(&source) {
        match token {
            Token::Text(c) if !is_in_command => outside.push((c, line)),
            Token::Open | Token::Close => is_in_command = matches!(token, Token::Open),
            _ => {}
        }
    }

    let statement = |text: &[(char, usize)]| Statement::split(text.iter().copied(), text[0].1);
    outside.chunk_by(|(_, one), (_, other)| one == other).map(statement).collect()
}

pub fn is_tagged(source: &str) -> bool {
    Tokens::of(source).any(|(token, _)| matches!(token, Token::Open | Token::Close | Token::Wrapper))
}

/// Makes statements of tokens.
#[derive(Default)]
struct Gatherer {
    /// In a file without tags, each line is a command.
    is_tagged: bool,
    statements: Vec<Statement>,
    /// The characters of the command that is being read, each with its line.
    text: Vec<(char, usize)>,
    /// The line of the `<command>` that is open.
    opened: Option<usize>,
    /// A remark or a misspelling has hidden an opening tag, so a closing one is expected.
    has_hidden_tag: bool,
}

impl Gatherer {
    fn take(&mut self, token: Token, line: usize) {
        match token {
            Token::Text('\n') if !self.is_tagged => self.end_statement(line, None),
            Token::Text(c) => self.text.push((c, line)),
            Token::Verbatim(text) => self.text.extend(text.chars().map(|c| (c, line))),
            Token::Comment(remark) => {
                let remark = remark.to_ascii_lowercase();
                if self.opened.is_none() && remark.contains("command") {
                    self.has_hidden_tag = remark.rfind("<command") > remark.rfind("</command");
                }
                self.text.push((' ', line));
            }
            Token::UnclosedComment => {
                self.add_flaw(line, "this comment or CDATA section is not closed, so it hides the rest of the file")
            }
            Token::Misspelled => {
                self.has_hidden_tag = true;
                self.add_flaw(line, "this tag is not <command>, so its command would not run");
            }
            Token::Close => match self.opened.take() {
                Some(opened) => self.end_statement(opened, None),
                None if std::mem::take(&mut self.has_hidden_tag) => self.text.clear(),
                None => self.end_statement(line, Some("this </command> has no <command>".to_owned())),
            },
            Token::Open | Token::Wrapper => {
                self.end_unclosed();
                self.text.clear();
                self.opened = matches!(token, Token::Open).then_some(line);
                self.has_hidden_tag = false;
            }
        }
    }

    fn finish(mut self) -> Vec<Statement> {
        self.end_unclosed();
        if !self.is_tagged {
            let last_line = self.text.last().map_or(1, |(_, line)| *line);
            self.end_statement(last_line, None);
        }
        self.statements
    }

    fn end_unclosed(&mut self) {
        if let Some(line) = self.opened.take() {
            self.end_statement(line, Some(format!("the <command> on line {line} has no </command>")));
        }
    }

    fn end_statement(&mut self, line: usize, flaw: Option<String>) {
        let mut statement = Statement::split(self.text.drain(..), line);
        statement.flaw = flaw.or(statement.flaw);
        statement.words.shrink_to_fit();
        if !statement.words.is_empty() || statement.flaw.is_some() {
            self.statements.push(statement);
        }
    }

    fn add_flaw(&mut self, line: usize, flaw: &str) {
        self.statements.push(Statement { words: Vec::new(), line, flaw: Some(flaw.to_owned()) });
    }
}
