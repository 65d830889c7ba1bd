//! The partners of ACME, which makes hardware. One agent plays them all.

#[derive(Clone, Copy, PartialEq)]
pub enum Standard {
    X12,
    Edifact,
}

pub struct Partner {
    pub name: &'static str,
    /// Names its key files and its inbox, and in capitals is its id in an EDI envelope.
    pub short_name: &'static str,
    pub contact: &'static str,
    /// How long its certificate is still valid.
    pub days_left: i64,
    pub standard: Standard,
    /// From Monday to Sunday.
    pub orders_a_day: [u32; 7],
    pub first_order: u32,
}

impl Partner {
    pub fn edi_id(&self) -> String {
        self.short_name.to_ascii_uppercase()
    }
}

pub const RETAIL: Partner = Partner {
    name: "Big Retail",
    short_name: "retail",
    contact: "edi@bigretail.example",
    days_left: 910,
    standard: Standard::X12,
    orders_a_day: [2, 2, 1, 1, 1, 0, 0],
    first_order: 4700,
};

pub const LAKESIDE: Partner = Partner {
    name: "LAKESIDE",
    short_name: "lakeside",
    contact: "b2b@lakeside.example",
    days_left: 240,
    standard: Standard::X12,
    orders_a_day: [1, 0, 1, 0, 0, 0, 0],
    first_order: 88_130,
};

pub const HARBOR: Partner = Partner {
    name: "HARBOR",
    short_name: "harbor",
    contact: "it@harbor.example",
    days_left: 420,
    standard: Standard::X12,
    orders_a_day: [0, 0, 0, 1, 0, 0, 0],
    first_order: 20_560,
};

pub const NORDIC: Partner = Partner {
    name: "NORDIC",
    short_name: "nordic",
    contact: "edi@nordic.example",
    days_left: 19,
    standard: Standard::Edifact,
    orders_a_day: [0, 1, 0, 1, 0, 0, 0],
    first_order: 730_410,
};

/// A warehouse, which orders nothing and reports its stock each night.
pub const SUMMIT: Partner = Partner {
    name: "SUMMIT",
    short_name: "summit",
    contact: "operations@summit.example",
    days_left: 1300,
    standard: Standard::X12,
    orders_a_day: [0; 7],
    first_order: 0,
};

/// It has been invited, and is no partner of ACME's yet.
pub const MAPLE: Partner = Partner {
    name: "MAPLE",
    short_name: "maple",
    contact: "edi@maple.example",
    days_left: 1700,
    standard: Standard::X12,
    orders_a_day: [0; 7],
    first_order: 0,
};

pub const PARTNERS: [&Partner; 5] = [&RETAIL, &LAKESIDE, &HARBOR, &NORDIC, &SUMMIT];

/// All that the partners' agent plays.
pub fn played() -> impl Iterator<Item = &'static Partner> {
    PARTNERS.into_iter().chain([&MAPLE])
}
