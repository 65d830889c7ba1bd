//! A small XML document as a tree. Names are local, so any prefixes will do; no entity is fetched or defined.

use crate::base::{
    fault::{Cause, Fault, Result, refuse},
    text,
};
use quick_xml::{
    Reader, XmlVersion, escape,
    events::{BytesStart, Event},
};

const MAX_DEPTH: usize = 32;

#[derive(Debug, Default)]
pub struct Element {
    pub name: String,
    pub attributes: Vec<(String, String)>,
    text: String,
    pub children: Vec<Element>,
}

fn malformed(error: impl std::fmt::Display) -> Fault {
    Cause::MalformedMime.because(format!("the XML is malformed: {}", text::clip(&error.to_string(), 200)))
}

/// Text that is safe between tags and inside double quotes.
pub fn escaped(text: &str) -> String {
    escape::escape(&*text::printable(text)).into_owned()
}

impl Element {
    fn open(start: &BytesStart) -> Result<Element> {
        let mut element = Element { name: start.local_name().as_ref().to_owned(), ..Element::default() };
        for attribute in start.attributes() {
            let attribute = attribute.map_err(malformed)?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(malformed)?;
            element.attributes.push((attribute.key.0.to_owned(), value.into_owned()));
        }
        Ok(element)
    }

    /// Reads a document, and gives its root element.
    pub fn parse(bytes: &[u8]) -> Result<Element> {
        let source = text::decode_file(bytes);
        let mut reader = Reader::from_str(&source);
        reader.config_mut().expand_empty_elements = true;

        let mut open: Vec<Element> = Vec::new();
        loop {
            let more = match reader.read_event().map_err(malformed)? {
                Event::Start(_) if open.len() == MAX_DEPTH => {
                    refuse!(MalformedMime, "the XML is nested more than {MAX_DEPTH} deep")
                }
                Event::Start(start) => {
                    open.push(Element::open(&start)?);
                    continue;
                }
                Event::End(_) => {
                    let closed = open.pop().unwrap_or_default();
                    let Some(parent) = open.last_mut() else { return Ok(closed) };
                    parent.children.push(closed);
                    continue;
                }
                Event::Text(text) => text.to_string(),
                Event::CData(text) => text.to_string(),
                Event::GeneralRef(name) => escape::unescape(&format!("&{};", &*name)).map_err(malformed)?.into_owned(),
                Event::Eof => refuse!(MalformedMime, "the XML ends before its root element does"),
                _ => continue,
            };
            if let Some(element) = open.last_mut() {
                element.text += &more;
            }
        }
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.name.eq_ignore_ascii_case(name))
    }

    /// The text of the first descendant with this name, unless that is empty.
    pub fn find(&self, name: &str) -> Option<&str> {
        let is_named = |child: &Element| child.name.eq_ignore_ascii_case(name);
        self.children
            .iter()
            .find_map(|child| if is_named(child) { Some(child.text()) } else { child.find(name) })
            .filter(|text| !text.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn escaped_text_comes_back(text in "[!-~é€]([ -~é€]{0,30}[!-~])?") {
            let root = Element::parse(format!("<n:a b=\"{0}\"><c><n:d> {0} </n:d></c></n:a>", escaped(&text)).as_bytes()).unwrap();
            prop_assert_eq!((root.attribute("b"), root.find("d")), (Some(&*text), Some(&*text)));
        }

        #[test]
        fn no_part_of_a_document_is_one(end in 0usize..44) {
            prop_assert!(Element::parse(&b"<a x='1'><b>&amp;<![CDATA[<]]></b><c/>&#65;</a>"[..end]).is_err());
        }
    }
}
