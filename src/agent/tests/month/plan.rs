//! March 2027 for 40 partners: what each sends, and what must be said of it. This knows the zones' offsets by heart,
//! and shares no code with the calendar.

use jiff::{SignedDuration, Timestamp, civil::date};

pub const PARTNERS: usize = 40;
const WITH_STOCK_REPORTS: usize = 8;
const ZONES: [&str; 4] = ["America/Chicago", "Europe/Berlin", "Asia/Tokyo", "Australia/Adelaide"];
pub const HOLIDAY_FILE: &str = "2027-03-26 Good Friday\n2027-03-29 Easter Monday\n";
const DAYS_OFF: [i8; 10] = [6, 7, 13, 14, 20, 21, 26, 27, 28, 29];

pub fn march(day: i8, hour: i8) -> Timestamp {
    date(2027, 3, day).at(hour, 0, 0, 0).in_tz("UTC").unwrap().timestamp()
}

pub fn start() -> Timestamp {
    march(1, 0) - hours(24)
}

pub fn end() -> Timestamp {
    march(31, 20)
}

fn hours(count: i64) -> SignedDuration {
    SignedDuration::from_hours(count)
}

fn midnight(partner: usize, day: i8) -> Timestamp {
    let minutes_east = match partner % ZONES.len() {
        0 if day <= 14 => -360,
        0 => -300,
        1 if day <= 28 => 60,
        1 => 120,
        2 => 540,
        _ => 630,
    };
    march(day, 0) - SignedDuration::from_mins(minutes_east)
}

pub fn configuration() -> String {
    let mut text = "set --alert=alerts
        addexpectation orders in * 850 --by=09:00 --days=mon-fri --except=holidays.txt --warn-before=1h
        addexpectation asn out * 856 --after=850 --within=48h --warn-before=6h\n"
        .to_owned();
    for partner in 0..PARTNERS {
        text += &format!("addpair P{partner} ACME * * * inbox in\n");
        text +=
            &format!("addpair ACME P{partner} http://127.0.0.1:9/ * * * out --zone={}\n", ZONES[partner % ZONES.len()]);
    }
    for partner in 0..WITH_STOCK_REPORTS {
        text += &format!("addexpectation stock{partner} in P{partner} 846 --every=12h --warn-before=2h\n");
    }
    text
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Received,
    Delivered,
    Failed,
}

#[derive(Clone)]
pub struct Document {
    pub at: Timestamp,
    pub partner: String,
    pub kind: &'static str,
    pub order: Option<String>,
    pub fate: Fate,
}

/// Something that is due, and when it comes, if ever.
pub struct Deadline {
    pub expectation: String,
    pub partner: String,
    pub order: Option<String>,
    pub warning: Timestamp,
    pub due: Timestamp,
    pub met: Option<Timestamp>,
}

#[derive(Default)]
pub struct Plan {
    pub documents: Vec<Document>,
    pub deadlines: Vec<Deadline>,
    dice: u64,
}

impl Plan {
    pub fn new() -> Plan {
        let mut plan = Plan::default();
        for partner in 0..PARTNERS {
            plan.orders_of(partner);
        }
        for partner in 0..WITH_STOCK_REPORTS {
            plan.stock_reports_of(partner);
        }
        plan.documents.retain(|document| document.at < end());
        plan.documents.sort_by_key(|document| document.at);
        plan
    }

    fn roll(&mut self) -> u64 {
        self.dice = self.dice.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.dice >> 33) % 20
    }

    fn add(&mut self, at: Timestamp, partner: usize, kind: &'static str, order: Option<&str>, fate: Fate) {
        self.documents.push(Document {
            at,
            partner: format!("P{partner}"),
            kind,
            order: order.map(str::to_owned),
            fate,
        });
    }

    fn orders_of(&mut self, partner: usize) {
        let mut next_order = None;
        for day in (1..=31).rev().filter(|day| !DAYS_OFF.contains(day)) {
            let due = midnight(partner, day) + hours(9);
            let arrival = match self.roll() {
                0 => None,
                1 => Some(due + hours(1)),
                2 => Some(due),
                _ => Some(due - hours(2)),
            };
            next_order = arrival.or(next_order);

            self.deadlines.push(Deadline {
                expectation: "orders".to_owned(),
                partner: format!("P{partner}"),
                order: None,
                warning: due - hours(1),
                due,
                met: next_order,
            });
            if let Some(at) = arrival {
                self.order(partner, &format!("PO{day}"), at);
            }
        }
    }

    /// Every partner uses the same order numbers.
    fn order(&mut self, partner: usize, order: &str, at: Timestamp) {
        self.add(at, partner, "850", Some(order), Fate::Received);
        let met = match self.roll() {
            0 => None,
            1 => {
                self.add(at + hours(24), partner, "856", Some(order), Fate::Failed);
                None
            }
            2 => {
                self.add(at + hours(24), partner, "810", Some(order), Fate::Delivered);
                Some(at + hours(50))
            }
            3 => Some(at + hours(48)),
            _ => Some(at + hours(24)),
        };

        if let Some(met) = met {
            self.add(met, partner, "856", Some(order), Fate::Delivered);
        }
        self.deadlines.push(Deadline {
            expectation: "asn".to_owned(),
            partner: format!("P{partner}"),
            order: Some(order.to_owned()),
            warning: at + hours(42),
            due: at + hours(48),
            met,
        });
    }

    fn stock_reports_of(&mut self, partner: usize) {
        let mut last = start();
        while last < end() {
            let silence = match self.roll() {
                0 => 40,
                1 => 12,
                _ => 8,
            };
            let at = last + hours(silence);
            self.add(at, partner, "846", None, Fate::Received);
            self.deadlines.push(Deadline {
                expectation: format!("stock{partner}"),
                partner: format!("P{partner}"),
                order: None,
                warning: last + hours(10),
                due: last + hours(12),
                met: Some(at),
            });
            last = at;
        }
    }
}
