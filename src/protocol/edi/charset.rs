//! EBCDIC code pages. Each maps one to one onto ISO 8859-1, so no byte is lost and sizes stay.

use std::{borrow::Cow, io::Read};

pub const NAMES: &[&str] = &["ibm037", "ibm500", "ibm1047", "ibm037-nl", "ibm500-nl", "ibm1047-nl"];

// The ISO 8859-1 byte for each EBCDIC byte, in hexadecimal, as IBM defines the code pages.
const IBM037: &str = "\
    000102039c09867f978d8e0b0c0d0e0f101112139d8508871819928f1c1d1e1f\
    80818283840a171b88898a8b8c050607909116939495960498999a9b14159e1a\
    20a0e2e4e0e1e3e5e7f1a22e3c282b7c26e9eaebe8edeeefecdf21242a293bac\
    2d2fc2c4c0c1c3c5c7d1a62c255f3e3ff8c9cacbc8cdcecfcc603a2340273d22\
    d8616263646566676869abbbf0fdfeb1b06a6b6c6d6e6f707172aabae6b8c6a4\
    b57e737475767778797aa1bfd0dddeae5ea3a5b7a9a7b6bcbdbe5b5dafa8b4d7\
    7b414243444546474849adf4f6f2f3f57d4a4b4c4d4e4f505152b9fbfcf9faff\
    5cf7535455565758595ab2d4d6d2d3d530313233343536373839b3dbdcd9da9f";
const IBM500: &str = "\
    000102039c09867f978d8e0b0c0d0e0f101112139d8508871819928f1c1d1e1f\
    80818283840a171b88898a8b8c050607909116939495960498999a9b14159e1a\
    20a0e2e4e0e1e3e5e7f15b2e3c282b2126e9eaebe8edeeefecdf5d242a293b5e\
    2d2fc2c4c0c1c3c5c7d1a62c255f3e3ff8c9cacbc8cdcecfcc603a2340273d22\
    d8616263646566676869abbbf0fdfeb1b06a6b6c6d6e6f707172aabae6b8c6a4\
    b57e737475767778797aa1bfd0dddeaea2a3a5b7a9a7b6bcbdbeac7cafa8b4d7\
    7b414243444546474849adf4f6f2f3f57d4a4b4c4d4e4f505152b9fbfcf9faff\
    5cf7535455565758595ab2d4d6d2d3d530313233343536373839b3dbdcd9da9f";
const IBM1047: &str = "\
    000102039c09867f978d8e0b0c0d0e0f101112139d8508871819928f1c1d1e1f\
    80818283840a171b88898a8b8c050607909116939495960498999a9b14159e1a\
    20a0e2e4e0e1e3e5e7f1a22e3c282b7c26e9eaebe8edeeefecdf21242a293b5e\
    2d2fc2c4c0c1c3c5c7d1a62c255f3e3ff8c9cacbc8cdcecfcc603a2340273d22\
    d8616263646566676869abbbf0fdfeb1b06a6b6c6d6e6f707172aabae6b8c6a4\
    b57e737475767778797aa1bfd05bdeaeaca3a5b7a9a7b6bcbdbedda8af5db4d7\
    7b414243444546474849adf4f6f2f3f57d4a4b4c4d4e4f505152b9fbfcf9faff\
    5cf7535455565758595ab2d4d6d2d3d530313233343536373839b3dbdcd9da9f";

const NL: usize = 0x15;
const LF: usize = 0x25;

/// What each byte becomes.
#[derive(Clone)]
pub struct Table(Box<[u8; 256]>);

impl Table {
    /// From EBCDIC to the wire.
    pub fn from(name: &str) -> Option<Table> {
        let page = name.trim_end_matches("-nl");
        let hex = [IBM037, IBM500, IBM1047].get(NAMES.iter().position(|other| *other == page)?)?;
        let mut table = [0; 256];
        for (index, byte) in table.iter_mut().enumerate() {
            *byte = u8::from_str_radix(&hex[2 * index..2 * index + 2], 16).ok()?;
        }
        if page != name {
            table.swap(NL, LF);
        }
        Some(Table(Box::new(table)))
    }

    /// From the wire to EBCDIC.
    pub fn to(name: &str) -> Option<Table> {
        let mut reverse = [0; 256];
        for (ebcdic, wire) in (0..=255).zip(*Table::from(name)?.0) {
            reverse[usize::from(wire)] = ebcdic;
        }
        Some(Table(Box::new(reverse)))
    }

    pub fn reading(self, source: impl Read) -> impl Read {
        Converting { table: self, source }
    }

    pub fn apply(&self, bytes: &[u8]) -> Vec<u8> {
        bytes.iter().map(|byte| self.convert(*byte)).collect()
    }

    fn convert(&self, byte: u8) -> u8 {
        self.0[usize::from(byte)]
    }
}

/// The code page in which an interchange that travels as EBCDIC is read and answered. Letters and digits are the
/// same in all of them, and an answer's separators are turned back into the bytes that they were.
pub(super) const ON_THE_WIRE: &str = "ibm037";

/// Tells a document that travels as EBCDIC by its first byte, and converts that for the scanner.
#[derive(Default)]
pub(super) enum Sniffer {
    #[default]
    Undecided,
    Ascii,
    Ebcdic(Table),
}

impl Sniffer {
    pub fn convert<'a>(&mut self, block: &'a [u8]) -> Cow<'a, [u8]> {
        if let (Sniffer::Undecided, Some(first)) = (&self, block.first()) {
            // These are the I of ISA and the U of UNA and UNB.
            let table = matches!(first, 0xc9 | 0xe4).then(|| Table::from(ON_THE_WIRE)).flatten();
            *self = table.map_or(Sniffer::Ascii, Sniffer::Ebcdic);
        }
        match self {
            Sniffer::Ebcdic(table) => Cow::Owned(table.apply(block)),
            Sniffer::Undecided | Sniffer::Ascii => Cow::Borrowed(block),
        }
    }

    pub fn is_ebcdic(&self) -> bool {
        matches!(self, Sniffer::Ebcdic(_))
    }
}

struct Converting<R> {
    table: Table,
    source: R,
}

impl<R: Read> Read for Converting<R> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        let len = self.source.read(out)?;
        for byte in &mut out[..len] {
            *byte = self.table.convert(*byte);
        }
        Ok(len)
    }
}
