//! The choices in reading a message that the message itself does not settle.

use super::OracleGuard;

#[derive(Clone, Copy, Default)]
pub struct Unpacking<'a> {
    pub labels: Labels,
    pub multiparts: Multiparts,
    pub bare_content: BareContent,
    pub compressed_mic: CompressedMic,
    /// Needed wherever the sender learns the result.
    pub guard: Option<&'a OracleGuard>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Labels {
    /// A layer or an MDN is looked for under any Content-Type.
    #[default]
    Doubted,
    /// Only its Content-Type makes something a layer, and what has a file name is a document.
    Believed,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Multiparts {
    /// Each part is a document.
    #[default]
    Split,
    /// The raw MIME is one document.
    Keep,
}

/// What counts as a document when a CBC envelope holds no MIME headers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum BareContent {
    /// Only what cannot be the noise of a wrong key.
    #[default]
    Readable,
    Any,
}

/// What the MIC covers when compression is the only layer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum CompressedMic {
    /// The decompressed entity, with its headers.
    #[default]
    Rfc5402,
    /// The decoded content alone.
    OpenAs2,
}

impl Unpacking<'_> {
    /// For a message that is only looked at. No sender hears the result, so nothing needs guarding.
    pub fn for_inspection() -> Self {
        Unpacking { bare_content: BareContent::Any, ..Unpacking::default() }
    }

    /// Finds the documents that were delivered.
    pub fn as_received(multiparts: Multiparts) -> Self {
        Unpacking { multiparts, ..Unpacking::for_inspection() }
    }

    /// Finds the documents that we sealed.
    pub fn as_sent(multiparts: Multiparts) -> Self {
        Unpacking { labels: Labels::Believed, multiparts, ..Unpacking::default() }
    }
}
