//! For programs: one JSON object, written piece by piece so that a file of any size fits.

use super::{Envelope, Format, Totals};
use crate::{
    base::text,
    protocol::edi::{Interchange, Party, Segment, Usage},
};
use serde_json::{Value, json};
use std::io::{self, Write};

/// Of an envelope's segments that are in no envelope inside it, this many are given.
const MAX_OWN_SEGMENTS: usize = 100;

/// An envelope whose object is still open. Its inner envelopes, or a set's segments, are being written as a list.
struct Open {
    is_set: bool,
    has_items: bool,
    own_segments: Vec<Value>,
}

#[derive(Default)]
pub struct Json {
    open: Vec<Open>,
    /// The group that is open stands for none: it holds the sets that are outside any.
    is_in_placeholder: bool,
    has_begun: bool,
}

impl Json {
    /// Writes what must come before the next item of the innermost open list.
    fn next_item(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let has_items = match self.open.last_mut() {
            Some(open) => std::mem::replace(&mut open.has_items, true),
            None if !std::mem::replace(&mut self.has_begun, true) => return out.write_all(b"{\"interchanges\":["),
            None => true,
        };
        out.write_all(if has_items { b"," } else { b"" })
    }

    /// Opens an object with these fields, and in it the list with this name.
    fn open(&mut self, out: &mut dyn Write, fields: &Value, list: &str) -> io::Result<()> {
        self.next_item(out)?;
        let fields = fields.to_string();
        write!(out, "\n{},\"{list}\":[", fields.strip_suffix('}').unwrap_or(&fields))?;
        self.open.push(Open { is_set: list == "segments", has_items: false, own_segments: Vec::new() });
        Ok(())
    }

    fn close(&mut self, out: &mut dyn Write, problems: &[String]) -> io::Result<()> {
        out.write_all(b"]")?;
        if let Some(open) = self.open.pop().filter(|open| !open.is_set) {
            write!(out, ",\"segments\":{}", json!(open.own_segments))?;
        }
        write!(out, ",\"problems\":{}}}", json!(problems))
    }

    fn close_placeholder(&mut self, out: &mut dyn Write) -> io::Result<()> {
        if std::mem::take(&mut self.is_in_placeholder) { self.close(out, &[]) } else { Ok(()) }
    }
}

impl Format for Json {
    fn begin(&mut self, out: &mut dyn Write, _: &Interchange, envelope: Envelope) -> io::Result<()> {
        match envelope {
            Envelope::Interchange(interchange) => self.open(out, &describe(interchange), "groups"),
            Envelope::Group(group) => {
                self.close_placeholder(out)?;
                let fields = json!({
                    "function": group.function,
                    "control": group.control,
                    "sender": group.sender.id,
                    "receiver": group.receiver.id,
                    "version": group.version,
                });
                self.open(out, &fields, "sets")
            }
            Envelope::Set(set) => {
                if self.open.len() == 1 {
                    let fields =
                        json!({ "function": null, "control": null, "sender": null, "receiver": null, "version": null });
                    self.open(out, &fields, "sets")?;
                    self.is_in_placeholder = true;
                }
                let fields = json!({ "type": set.kind, "control": set.control, "version": set.version.join(":") });
                self.open(out, &fields, "segments")
            }
        }
    }

    fn segment(&mut self, out: &mut dyn Write, within: &Interchange, segment: &Segment) -> io::Result<()> {
        let value = as_list(within, segment);
        if self.open.last().is_some_and(|open| open.is_set) {
            self.next_item(out)?;
            return write!(out, "\n{value}");
        }

        self.close_placeholder(out)?;
        if let Some(open) = self.open.last_mut().filter(|open| open.own_segments.len() < MAX_OWN_SEGMENTS) {
            open.own_segments.push(value);
        }
        Ok(())
    }

    fn end(&mut self, out: &mut dyn Write, envelope: Envelope, problems: &[String]) -> io::Result<()> {
        if let Envelope::Interchange(_) = envelope {
            self.close_placeholder(out)?;
        }
        self.close(out, problems)
    }

    fn finish(&mut self, out: &mut dyn Write, totals: &Totals, problems: &[String]) -> io::Result<()> {
        if !self.has_begun {
            self.next_item(out)?;
        }
        let Totals { interchanges, groups, sets, problems: count } = totals;
        let totals = json!({ "interchanges": interchanges, "groups": groups, "sets": sets, "problems": count });
        writeln!(out, "],\n\"problems\":{},\"totals\":{totals},\"ok\":{}}}", json!(problems), *count == 0)
    }
}

fn describe(interchange: &Interchange) -> Value {
    let party = |party: &Party| json!({ "qualifier": party.qualifier, "id": party.id });
    json!({
        "standard": interchange.standard.name(),
        "control": interchange.control,
        "sender": party(&interchange.sender),
        "receiver": party(&interchange.receiver),
        "version": interchange.version,
        "date": interchange.date,
        "time": interchange.time,
        "test": interchange.usage == Usage::Test,
        "acknowledgement_requested": interchange.asks_for_answer,
    })
}

/// The tag, and then each element: a string, or a list if it has components.
fn as_list(within: &Interchange, segment: &Segment) -> Value {
    let has_components = !matches!(segment.tag(), "ISA" | "BIN" | "BDS");
    let x12_separator = within.separators.x12_component.as_deref().filter(|_| has_components);
    let x12_separator = x12_separator.map(|bytes| text::printable(&text::decode(bytes)).into_owned());

    let element = |components: &Vec<String>| match (&components[..], &x12_separator) {
        ([only], Some(separator)) if only.contains(separator) => json!(only.split(separator).collect::<Vec<_>>()),
        ([only], _) => json!(only),
        (several, _) => json!(several),
    };
    std::iter::once(json!(segment.tag())).chain(segment.elements().iter().map(element)).collect()
}
