//! The first error that a 997 or 999 lists for a transaction set, in words.

use super::segments::Segment;

#[derive(Default)]
pub struct Objection {
    first: Option<SegmentError>,
    segments: usize,
}

struct SegmentError {
    tag: String,
    position: String,
    /// X12 element 720.
    code: String,
    /// X12 element 723, of the first element that is objected to.
    element_code: Option<String>,
}

impl Objection {
    /// Takes an AK3 or IK3.
    pub fn note_segment(&mut self, note: &Segment) {
        self.segments += 1;
        self.first.get_or_insert_with(|| SegmentError {
            tag: note.element(1).to_owned(),
            position: note.element(2).to_owned(),
            code: note.element(4).to_owned(),
            element_code: None,
        });
    }

    /// Takes an AK4 or IK4, which is about the segment that was noted last.
    pub fn note_element(&mut self, note: &Segment) {
        if let Some(first) = &mut self.first
            && self.segments == 1
        {
            first.element_code.get_or_insert_with(|| note.element(3).to_owned());
        }
    }

    pub fn describe(self) -> Option<String> {
        let SegmentError { tag, position, code, element_code } = self.first?;
        let place = format!("segment {position} ({tag})");
        let first = match element_code.as_deref().and_then(element_error) {
            Some(error) => format!("{error} in {place}"),
            None => format!("{place} {}", segment_error(&code)),
        };

        Some(match self.segments - 1 {
            0 => first,
            others => format!("{first}, and {others} more segment(s) have errors"),
        })
    }
}

fn segment_error(code: &str) -> &'static str {
    match code {
        "1" => "is not recognised",
        "2" => "is not expected",
        "3" => "is mandatory and missing",
        "4" => "begins a loop that occurs too often",
        "5" => "occurs too often",
        "6" => "does not belong to this transaction set",
        "7" => "is out of order",
        _ => "has an error",
    }
}

fn element_error(code: &str) -> Option<&'static str> {
    Some(match code {
        "1" => "a mandatory element is missing",
        "2" => "an element that another requires is missing",
        "3" => "there are too many elements",
        "4" => "an element is too short",
        "5" => "an element is too long",
        "6" => "an element has an invalid character",
        "7" => "an element has an invalid code",
        "8" => "a date is invalid",
        "9" => "a time is invalid",
        "10" => "two elements exclude each other",
        _ => return None,
    })
}
