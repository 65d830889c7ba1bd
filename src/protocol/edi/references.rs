//! Where a transaction set has its own number, and the numbers of the orders and invoices that it refers to.

use super::segments::Segment;

/// The types that open an order.
pub const ORDER_TYPES: [&str; 4] = ["850", "875", "940", "ORDERS"];
pub const INVOICE_TYPES: [&str; 4] = ["810", "880", "210", "INVOIC"];

/// These may have the order's number as their own, and then need not repeat it in an RFF.
const NUMBERED_AS_THEIR_ORDER: [&str; 2] = ["ORDCHG", "ORDRSP"];

/// A value that is not there is empty.
#[derive(Default)]
struct Numbers<'a> {
    own: &'a str,
    orders: [&'a str; 2],
    invoice: &'a str,
}

impl<'a> Numbers<'a> {
    fn new(own: &'a str, order: &'a str) -> Numbers<'a> {
        Numbers { own, orders: [order, ""], invoice: "" }
    }

    fn of(segment: &'a Segment, kind: &str) -> Numbers<'a> {
        let element = |index| segment.element(index);
        match segment.tag() {
            "BEG" | "BAK" | "BCH" | "BCA" | "G50" | "G92" => Numbers::new(element(3), element(3)),
            "BIG" | "G01" => Numbers::new(element(2), element(4)),
            "BCD" => Numbers { invoice: element(7), ..Numbers::new(element(2), element(10)) },
            // A warehouse goes by its customer's order number, and may also be told the buyer's.
            "W05" => Numbers { own: element(2), orders: [element(2), element(3)], invoice: "" },
            "W06" => {
                let own = if element(4).is_empty() { element(2) } else { element(4) };
                Numbers { own, orders: [element(2), element(6)], invoice: "" }
            }
            "BGM" if kind == "ORDERS" => Numbers::new(element(2), element(2)),
            "BGM" | "BSN" | "BGN" | "B3" => Numbers::new(element(2), ""),
            "TRN" if kind == "820" => Numbers::new(element(2), ""),
            "B10" | "BRA" => Numbers::new(element(1), ""),
            "BIA" | "BSR" => Numbers::new(element(3), ""),
            "B2" => Numbers::new(element(4), ""),
            "PRF" => Numbers::new("", element(1)),
            "OID" => Numbers::new("", element(2)),
            "REF" | "N9" | "RMR" => Numbers::qualified(element(1), element(2), ["PO", "IV"]),
            "L11" => Numbers::qualified(element(2), element(1), ["PO", "IV"]),
            "RFF" => Numbers::qualified(element(1), segment.component(1, 2), ["ON", "IV"]),
            "DOC" => Numbers::qualified(element(1), element(2), ["220", "380"]),
            _ => Numbers::default(),
        }
    }

    /// A value that is an order's or an invoice's number, if its qualifier is the one for that.
    fn qualified(qualifier: &str, value: &'a str, [of_order, of_invoice]: [&str; 2]) -> Numbers<'a> {
        let given_for = |wanted: &str| if qualifier == wanted { value } else { "" };
        Numbers { invoice: given_for(of_invoice), ..Numbers::new("", given_for(of_order)) }
    }
}

pub enum Reference<'a> {
    Order(&'a str),
    /// A payment or an adjustment often names only invoices. It belongs to their orders.
    Invoice(&'a str),
}

/// Reads the segments of one transaction set.
#[derive(Default)]
pub struct References {
    own: Option<String>,
    /// Each line of a document may repeat its order.
    last_order: Option<String>,
}

impl References {
    pub fn wants(tag: &[u8]) -> bool {
        let opens_order = matches!(tag, b"BEG" | b"BAK" | b"BCH" | b"BCA" | b"G50" | b"G92" | b"W05" | b"BGM");
        let opens_bill = matches!(tag, b"BIG" | b"G01" | b"BCD" | b"B3" | b"TRN");
        let opens_other = matches!(tag, b"BSN" | b"W06" | b"B2" | b"B10" | b"BRA" | b"BIA" | b"BSR" | b"BGN");
        let refers = matches!(tag, b"PRF" | b"OID" | b"REF" | b"N9" | b"RMR" | b"L11" | b"RFF" | b"DOC");
        opens_order || opens_bill || opens_other || refers
    }

    /// `kind` is the set's type.
    pub fn take(&mut self, segment: &Segment, kind: &str, tell: &mut dyn FnMut(Reference)) {
        // An order that mentions another order is not a part of that.
        if self.last_order.is_some() && ORDER_TYPES.contains(&kind) {
            return;
        }

        let Numbers { own, orders, invoice } = Numbers::of(segment, kind);
        if self.own.is_none() && !own.is_empty() {
            self.own = Some(own.to_owned());
        }
        for order in orders {
            if !order.is_empty() && self.last_order.as_deref() != Some(order) {
                self.last_order = Some(order.to_owned());
                tell(Reference::Order(order));
            }
        }
        if !invoice.is_empty() && matches!(kind, "820" | "812" | "REMADV") {
            tell(Reference::Invoice(invoice));
        }
    }

    /// Gives the set's own number.
    pub fn finish(self, kind: &str, tell: &mut dyn FnMut(Reference)) -> Option<String> {
        if let (Some(own), None) = (&self.own, &self.last_order)
            && NUMBERED_AS_THEIR_ORDER.contains(&kind)
        {
            tell(Reference::Order(own));
        }
        self.own
    }
}
