//! Writes segments with the separators, line ends and character set of the interchange that they answer.

use crate::protocol::edi::{
    Interchange, Standard,
    charset::{self, Table},
    header::{Separators, Terminator},
};
use std::io::{self, Write};

pub struct Spelling {
    separators: Separators,
    /// What no value may hold as it is.
    special: Vec<u8>,
    is_utf8: bool,
    code_page: Option<Table>,
}

impl Spelling {
    pub fn of(interchange: &Interchange) -> Spelling {
        let separators = interchange.separators.clone();
        let mut special = separators.element.clone();
        special.extend(separators.component.into_iter().chain(separators.release));
        if let Terminator::Character(character) = &separators.terminator {
            special.extend(character);
        }

        // Syntax version 4 adds the repetition separator, which is an asterisk unless a UNA says otherwise.
        if interchange.standard == Standard::Edifact && interchange.version == "4" {
            let default = separators.decimal_mark.is_none().then(|| vec![b'*']);
            special.extend(separators.repetition.clone().or(default).unwrap_or_default());
        }

        Spelling {
            separators,
            special,
            is_utf8: matches!(&*interchange.syntax, "UNOW" | "UNOY"),
            code_page: interchange.is_ebcdic.then(|| Table::to(charset::ON_THE_WIRE)).flatten(),
        }
    }

    /// A segment whose elements have no components.
    pub fn simple(&self, out: &mut dyn Write, elements: &[&str]) -> io::Result<()> {
        self.raw(out, elements.iter().map(|element| self.value(element)).collect())
    }

    pub fn composite(&self, out: &mut dyn Write, elements: &[&[&str]]) -> io::Result<()> {
        let separator = Vec::from_iter(self.separators.component);
        let element = |components: &&[&str]| join(components.iter().map(|text| self.value(text)).collect(), &separator);
        self.raw(out, elements.iter().map(element).collect())
    }

    /// A segment whose elements are spelled already.
    pub fn raw(&self, out: &mut dyn Write, elements: Vec<Vec<u8>>) -> io::Result<()> {
        self.end_segment(out, join(elements, &self.separators.element))
    }

    /// Writes a UNA if the interchange had one.
    pub fn announce(&self, out: &mut dyn Write) -> io::Result<()> {
        let Separators { element, component, release, repetition, decimal_mark, .. } = &self.separators;
        let (Some(component), Some(decimal_mark)) = (component, decimal_mark) else { return Ok(()) };
        let repetition = repetition.as_deref().unwrap_or(b" ");
        let release = release.unwrap_or(b' ');
        self.end_segment(out, [b"UNA", &[*component][..], element, &[*decimal_mark, release], repetition].concat())
    }

    /// A separator in it is released, or left out where there is no release character.
    pub fn value(&self, text: &str) -> Vec<u8> {
        let latin1 = || text.chars().map(|character| u8::try_from(character).unwrap_or(b'?')).collect();
        let bytes: Vec<u8> = if self.is_utf8 { text.into() } else { latin1() };

        let mut spelled = Vec::with_capacity(bytes.len());
        for byte in bytes {
            match self.separators.release {
                _ if !self.special.contains(&byte) => spelled.push(byte),
                Some(release) => spelled.extend([release, byte]),
                None => {}
            }
        }
        spelled
    }

    pub fn is_special(&self, byte: u8) -> bool {
        self.special.contains(&byte)
    }

    fn end_segment(&self, out: &mut dyn Write, mut bytes: Vec<u8>) -> io::Result<()> {
        match &self.separators.terminator {
            Terminator::Character(character) => bytes.extend(character),
            Terminator::LineEnd if self.separators.line_end.is_empty() => bytes.push(b'\n'),
            Terminator::LineEnd => {}
        }
        bytes.extend(self.separators.line_end.as_bytes());

        match &self.code_page {
            Some(table) => out.write_all(&table.apply(&bytes)),
            None => out.write_all(&bytes),
        }
    }
}

/// Both standards leave out the empty parts at the end.
fn join(mut parts: Vec<Vec<u8>>, separator: &[u8]) -> Vec<u8> {
    while parts.pop_if(|last| last.is_empty()).is_some() {}
    parts.join(separator)
}
