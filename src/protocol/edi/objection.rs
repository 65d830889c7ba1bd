//! The first error that an acknowledgement lists inside a transaction set, in words.

use super::{codes, segments::Segment};

#[derive(Default)]
pub struct Objection {
    first: Option<SegmentError>,
    segments: usize,
}

struct SegmentError {
    /// Such as `segment 7 (IT1)`.
    place: String,
    /// The sentence about the segment as a whole.
    own: String,
    /// What is wrong with the first element that is objected to.
    of_element: Option<&'static str>,
}

impl Objection {
    /// Takes an AK3 or IK3, or a CONTRL's UCS.
    pub fn note_segment(&mut self, note: &Segment) {
        self.segments += 1;
        self.first.get_or_insert_with(|| match note.tag() {
            "UCS" => {
                let place = format!("segment {}", note.element(1));
                let own = match codes::in_words(note.element(2), codes::syntax_error) {
                    Some(error) => format!("{error} at {place}"),
                    None => format!("{place} has an error"),
                };
                SegmentError { place, own, of_element: None }
            }
            _ => {
                let place = format!("segment {} ({})", note.element(2), note.element(1));
                let own = format!("{place} {}", codes::segment_error(note.element(4)));
                SegmentError { place, own, of_element: None }
            }
        });
    }

    /// Takes an AK4, IK4 or UCD, which is about the segment that was noted last.
    pub fn note_element(&mut self, note: &Segment) {
        if let Some(first) = &mut self.first
            && self.segments == 1
            && first.of_element.is_none()
        {
            first.of_element = match note.tag() {
                "UCD" => codes::syntax_error(note.element(1)),
                _ => codes::element_error(note.element(3)),
            };
        }
    }

    pub fn describe(self) -> Option<String> {
        let SegmentError { place, own, of_element } = self.first?;
        let first = of_element.map_or(own, |error| format!("{error} in {place}"));

        Some(match self.segments - 1 {
            0 => first,
            others => format!("{first}, and {others} more segment(s) have errors"),
        })
    }
}
