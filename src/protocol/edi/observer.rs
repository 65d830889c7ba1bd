//! What a [`Scanner`](super::Scanner) tells as it reads.

use super::{Group, Interchange, Segment, Set};

/// The envelopes that are open around a segment or a set. Their counts and flaws are those so far.
#[derive(Clone, Copy)]
pub struct Within<'a> {
    pub interchange: &'a Interchange,
    pub group: Option<&'a Group>,
}

/// Each envelope that starts also ends, from the inside out, even where its trailer is missing.
#[allow(unused_variables)]
pub trait Observer {
    /// Whether segments are given whole. Else only their start is, and of each value only the first 40 bytes.
    const READS_WHOLE_SEGMENTS: bool = false;

    /// Whether to split the segments that have this tag, which costs much more than passing over them.
    fn wants(&self, tag: &[u8]) -> bool {
        false
    }

    /// A wanted segment. Headers and trailers count as inside their envelope, and a TA1 has no `set`.
    fn segment(&mut self, within: Within, set: Option<&Set>, segment: &Segment) {}

    fn set_ended(&mut self, within: Within, set: &Set) {}

    fn group_ended(&mut self, interchange: &Interchange, group: &Group) {}

    fn interchange_ended(&mut self, interchange: &Interchange) {}
}

impl Observer for () {}

/// Each is told of every envelope, and of the segments that it wants.
impl<A: Observer, B: Observer> Observer for (A, B) {
    const READS_WHOLE_SEGMENTS: bool = A::READS_WHOLE_SEGMENTS || B::READS_WHOLE_SEGMENTS;

    fn wants(&self, tag: &[u8]) -> bool {
        self.0.wants(tag) || self.1.wants(tag)
    }

    fn segment(&mut self, within: Within, set: Option<&Set>, segment: &Segment) {
        if self.0.wants(segment.tag().as_bytes()) {
            self.0.segment(within, set, segment);
        }
        if self.1.wants(segment.tag().as_bytes()) {
            self.1.segment(within, set, segment);
        }
    }

    fn set_ended(&mut self, within: Within, set: &Set) {
        self.0.set_ended(within, set);
        self.1.set_ended(within, set);
    }

    fn group_ended(&mut self, interchange: &Interchange, group: &Group) {
        self.0.group_ended(interchange, group);
        self.1.group_ended(interchange, group);
    }

    fn interchange_ended(&mut self, interchange: &Interchange) {
        self.0.interchange_ended(interchange);
        self.1.interchange_ended(interchange);
    }
}
