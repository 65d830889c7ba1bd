//! The demo's documents, in X12 and in EDIFACT.

use super::partners::{Partner, Standard};
use jiff::ZonedDateTime;

struct Article {
    code: &'static str,
    cents: u32,
}

const ARTICLES: [Article; 4] = [
    Article { code: "WIDGET-01", cents: 925 },
    Article { code: "SPROCKET-07", cents: 1375 },
    Article { code: "HINGE-12", cents: 340 },
    Article { code: "BRACKET-30", cents: 610 },
];

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Order,
    Response,
    ShipNotice,
    Invoice,
}

/// What a kind of document is called.
struct Names {
    file: &'static str,
    x12_group: &'static str,
    x12_set: &'static str,
    edifact: &'static str,
    /// The document's name code in its BGM.
    edifact_code: u32,
    /// What its own number has before the order's.
    prefix: &'static str,
}

impl Kind {
    #[rustfmt::skip]
    fn names(self) -> Names {
        match self {
            Kind::Order => Names { file: "po", x12_group: "PO", x12_set: "850", edifact: "ORDERS", edifact_code: 220, prefix: "" },
            Kind::Response => Names { file: "response", x12_group: "PR", x12_set: "855", edifact: "ORDRSP", edifact_code: 231, prefix: "SO-" },
            Kind::ShipNotice => Names { file: "asn", x12_group: "SH", x12_set: "856", edifact: "DESADV", edifact_code: 351, prefix: "SH-" },
            Kind::Invoice => Names { file: "invoice", x12_group: "IN", x12_set: "810", edifact: "INVOIC", edifact_code: 380, prefix: "INV-" },
        }
    }
}

/// One line of an order.
struct Item {
    line: usize,
    code: &'static str,
    quantity: u32,
    cents: u32,
}

impl Item {
    fn price(&self) -> String {
        format!("{}.{:02}", self.cents / 100, self.cents % 100)
    }
}

pub struct File {
    pub name: String,
    pub content: String,
}

/// A document about one order, in an interchange of its own.
pub struct Document {
    pub partner: &'static Partner,
    pub kind: Kind,
    pub order: u32,
    pub control: u32,
    /// It is an invoice whose first line lacks its unit, for which the partner rejects it.
    pub is_flawed: bool,
}

impl Document {
    pub fn file(&self, at: &ZonedDateTime) -> File {
        let names = self.kind.names();
        let envelope = Envelope::new(self.partner, self.kind == Kind::Order, self.control, at);
        let content = match self.partner.standard {
            Standard::X12 => envelope.x12(names.x12_group, names.x12_set, &self.x12_segments(at)),
            Standard::Edifact => envelope.edifact(&format!("{}:D:96A:UN", names.edifact), &self.edifact_segments(at)),
        };
        File { name: format!("{}-{}.edi", names.file, self.order), content }
    }

    /// The partner's 997 or CONTRL, which has the control number after this document's.
    pub fn acknowledgement(&self, at: &ZonedDateTime) -> File {
        let Names { x12_group, x12_set, .. } = self.kind.names();
        let control = self.control;
        let envelope = Envelope::new(self.partner, true, control + 1, at);

        let content = match self.partner.standard {
            Standard::X12 => {
                let verdict: &[&str] = match self.is_flawed {
                    true => &["AK3*IT1*3**8", "AK4*3*355*1", "AK5*R*5", "AK9*R*1*1*0"],
                    false => &["AK5*A", "AK9*A*1*1*1"],
                };
                let mut segments = vec![format!("AK1*{x12_group}*{control}"), format!("AK2*{x12_set}*0001")];
                segments.extend(verdict.iter().map(ToString::to_string));
                envelope.x12("FA", "997", &segments)
            }
            Standard::Edifact => {
                envelope.edifact("CONTRL:D:3:UN", &[format!("UCI+{control}+ACME:ZZZ+{}:ZZZ+7", self.partner.edi_id())])
            }
        };
        File { name: format!("ack-{}.edi", control + 1), content }
    }

    fn number(&self) -> String {
        format!("{}{}", self.kind.names().prefix, self.order)
    }

    fn items(&self) -> Vec<Item> {
        let articles = ARTICLES.iter().cycle().skip(self.order as usize % 4).take(1 + self.order as usize % 3);
        let item = |(index, article): (usize, &Article)| Item {
            line: index + 1,
            code: article.code,
            quantity: 20 * (1 + (self.order + article.cents) % 9),
            cents: article.cents,
        };
        articles.enumerate().map(item).collect()
    }

    fn x12_segments(&self, at: &ZonedDateTime) -> Vec<String> {
        let order = self.order;
        let number = self.number();
        let date = at.strftime("%Y%m%d");
        let items = self.items();

        let mut segments = match self.kind {
            Kind::Order => vec![format!("BEG*00*SA*{order}**{date}"), "N1*ST*Example Warehouse*92*0001".to_owned()],
            Kind::Response => vec![format!("BAK*00*AD*{order}*{date}****{number}")],
            Kind::ShipNotice => vec![
                format!("BSN*00*{number}*{date}*{}", at.strftime("%H%M")),
                "HL*1**S".to_owned(),
                "HL*2*1*O".to_owned(),
                format!("PRF*{order}"),
            ],
            Kind::Invoice => vec![format!("BIG*{date}*{number}**{order}")],
        };
        for item @ Item { line, code, quantity, .. } in &items {
            let unit = if self.is_flawed && *line == 1 { "" } else { "EA" };
            let priced = format!("{line}*{quantity}*{unit}*{}**VP*{code}", item.price());
            segments.extend(match self.kind {
                Kind::Order => vec![format!("PO1*{priced}")],
                Kind::Response => vec![format!("PO1*{priced}"), format!("ACK*IA*{quantity}*EA")],
                Kind::ShipNotice => {
                    vec![format!("HL*{}*2*I", line + 2), format!("LIN**VP*{code}"), format!("SN1**{quantity}*EA")]
                }
                Kind::Invoice => vec![format!("IT1*{priced}")],
            });
        }
        if self.kind == Kind::Invoice {
            segments.push(format!("TDS*{}", items.iter().map(|item| item.quantity * item.cents).sum::<u32>()));
        }
        segments.push(format!("CTT*{}", items.len()));
        segments
    }

    fn edifact_segments(&self, at: &ZonedDateTime) -> Vec<String> {
        let mut segments = vec![
            format!("BGM+{}+{}+9", self.kind.names().edifact_code, self.number()),
            format!("DTM+137:{}:102", at.strftime("%Y%m%d")),
        ];
        if self.kind != Kind::Order {
            segments.push(format!("RFF+ON:{}", self.order));
        }
        segments.push(format!("NAD+BY+{}::92", self.partner.edi_id()));
        segments.push("NAD+SU+ACME::92".to_owned());

        for item in self.items() {
            segments.push(format!("LIN+{}++{}:SA", item.line, item.code));
            segments.push(format!("QTY+21:{}", item.quantity));
            segments.push(format!("PRI+AAA:{}", item.price()));
        }
        segments.push("UNS+S".to_owned());
        segments
    }
}

struct Envelope<'a> {
    sender: String,
    receiver: String,
    control: u32,
    at: &'a ZonedDateTime,
}

impl<'a> Envelope<'a> {
    fn new(partner: &Partner, is_inbound: bool, control: u32, at: &'a ZonedDateTime) -> Envelope<'a> {
        let ours = "ACME".to_owned();
        match is_inbound {
            true => Envelope { sender: partner.edi_id(), receiver: ours, control, at },
            false => Envelope { sender: ours, receiver: partner.edi_id(), control, at },
        }
    }

    fn x12(&self, group: &str, set: &str, segments: &[String]) -> String {
        let Envelope { sender, receiver, control, at } = self;
        let parties = format!("ZZ*{sender:15}*ZZ*{receiver:15}");
        let lines = [
            format!("ISA*00*{0:10}*00*{0:10}*{parties}*{1}*U*00401*{control:09}*0*P*>", "", at.strftime("%y%m%d*%H%M")),
            format!("GS*{group}*{sender}*{receiver}*{}*{control}*X*004010", at.strftime("%Y%m%d*%H%M")),
            format!("ST*{set}*0001"),
            segments.join("~\n"),
            format!("SE*{}*0001", segments.len() + 2),
            format!("GE*1*{control}"),
            format!("IEA*1*{control:09}"),
        ];
        lines.join("~\n") + "~\n"
    }

    fn edifact(&self, message_type: &str, segments: &[String]) -> String {
        let Envelope { sender, receiver, control, at } = self;
        let request = if message_type.starts_with("CONTRL") { "" } else { "++++1" };
        let lines = [
            format!("UNB+UNOC:3+{sender}:ZZZ+{receiver}:ZZZ+{}+{control}{request}", at.strftime("%y%m%d:%H%M")),
            format!("UNH+1+{message_type}"),
            segments.join("'\n"),
            format!("UNT+{}+1", segments.len() + 2),
            format!("UNZ+1+{control}"),
        ];
        lines.join("'\n") + "'\n"
    }
}

/// A table of articles and their quantities.
pub fn stock_list(name: &str, at: &ZonedDateTime) -> File {
    let day = at.day_of_year().unsigned_abs();
    let line = |article: &Article| format!("{},{}\n", article.code, 900 + article.cents * u32::from(day) % 700);
    File {
        name: format!("{name}-{}.csv", at.strftime("%Y%m%d")),
        content: "article,quantity\n".to_owned() + &ARTICLES.iter().map(line).collect::<String>(),
    }
}
