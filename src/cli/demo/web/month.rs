//! What ACME and its partners have sent each other in the last month. It follows from the date alone.

use super::{
    documents::{Document, File, Kind, stock_list},
    partners::{LAKESIDE, PARTNERS, Partner, RETAIL, SUMMIT},
};
use jiff::{ToSpan, ZonedDateTime, civil::Weekday};

const DAYS: i64 = 30;
/// An order of this age has had three working days, and its ship notice was due after two.
const DAYS_UNTIL_LATE: i64 = 5;
/// An order of this age has been invoiced, and the invoice has been answered.
const DAYS_UNTIL_INVOICED: i64 = 7;

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    In,
    /// It comes in, and ACME's agent acknowledges it.
    InAndAnswered,
    Out,
}

pub struct Transfer {
    pub at: ZonedDateTime,
    pub partner: &'static Partner,
    pub way: Way,
    pub file: File,
}

struct Order {
    partner: &'static Partner,
    number: u32,
    placed: ZonedDateTime,
}

pub struct Month {
    /// In the order of their times.
    pub transfers: Vec<Transfer>,
    /// Big Retail's order that was never shipped.
    pub late_order: u32,
    last_control: u32,
}

/// A number below `bound` that looks random, and is the same each time.
fn scatter(seed: u32, bound: u32) -> i64 {
    i64::from((seed.wrapping_mul(2_654_435_761) >> 8) % bound)
}

/// A moment in the three hours from `hour` on.
fn around(day: &ZonedDateTime, hour: i64, seed: u32) -> ZonedDateTime {
    let midnight = day.start_of_day().unwrap_or_else(|_| day.clone());
    midnight.saturating_add(hour.hours().seconds(scatter(seed, 3 * 3600)))
}

fn next_working_day(day: &ZonedDateTime) -> ZonedDateTime {
    let days = match day.weekday() {
        Weekday::Friday => 3,
        Weekday::Saturday => 2,
        _ => 1,
    };
    day.saturating_add(days.days())
}

fn days_until(now: &ZonedDateTime) -> impl Iterator<Item = ZonedDateTime> {
    (0..=DAYS).rev().map(|ago| now.saturating_sub(ago.days()))
}

fn orders_of(partner: &'static Partner, now: &ZonedDateTime) -> Vec<Order> {
    let mut orders = Vec::new();
    for day in days_until(now) {
        let usual = partner.orders_a_day[day.weekday().to_monday_zero_offset() as usize];
        let is_busy = usual == 1 && scatter(partner.first_order + u32::from(day.day_of_year().unsigned_abs()), 5) == 0;

        for turn in 0..usual + u32::from(is_busy) {
            let number = partner.first_order + orders.len() as u32;
            orders.push(Order { partner, number, placed: around(&day, 7 + 4 * i64::from(turn), number) });
        }
    }
    orders
}

/// The number of the partner's newest order that has this age.
fn newest_of(partner: &'static Partner, now: &ZonedDateTime, age_in_days: i64) -> u32 {
    let last_day = now.date().saturating_sub(age_in_days.days());
    let order = orders_of(partner, now).into_iter().rfind(|order| order.placed.date() <= last_day);
    order.map_or(partner.first_order, |order| order.number)
}

impl Month {
    pub fn until(now: &ZonedDateTime) -> Month {
        let late_order = newest_of(&RETAIL, now, DAYS_UNTIL_LATE);
        let order_with_flaw = newest_of(&LAKESIDE, now, DAYS_UNTIL_INVOICED);
        let mut month = Month { transfers: Vec::new(), late_order, last_control: 31_000 };

        for order in PARTNERS.into_iter().flat_map(|partner| orders_of(partner, now)) {
            month.add_thread(&order, order.number == order_with_flaw);
        }
        for day in days_until(now) {
            let at = around(&day, 2, day.day_of_year().unsigned_abs().into());
            month.transfers.push(Transfer { file: stock_list("stock", &at), at, partner: &SUMMIT, way: Way::In });
        }

        let a_moment_ago = now.saturating_sub(1.minute());
        month.transfers.retain(|transfer| transfer.at < a_moment_ago);
        month.transfers.sort_by_key(|transfer| transfer.at.timestamp());
        month
    }

    /// A document with a control number of its own, and a free one after it for the acknowledgement.
    pub fn document(&mut self, partner: &'static Partner, kind: Kind, order: u32) -> Document {
        self.last_control += 2;
        Document { partner, kind, order, control: self.last_control, is_flawed: false }
    }

    fn add_thread(&mut self, Order { partner, number, placed }: &Order, has_flawed_invoice: bool) {
        let file = self.document(partner, Kind::Order, *number).file(placed);
        self.transfers.push(Transfer { at: placed.clone(), partner, way: Way::InAndAnswered, file });

        let response = self.document(partner, Kind::Response, *number);
        self.add_ours(&response, placed.saturating_add((20 + scatter(*number, 70)).minutes()));
        if *number == self.late_order {
            return;
        }

        let ship_notice = self.document(partner, Kind::ShipNotice, *number);
        let shipped = around(&next_working_day(placed), 13, ship_notice.control);
        self.add_ours(&ship_notice, shipped.clone());

        let invoice = Document { is_flawed: has_flawed_invoice, ..self.document(partner, Kind::Invoice, *number) };
        self.add_ours(&invoice, around(&next_working_day(&shipped), 8, invoice.control));
    }

    /// A document of ACME's, and the partner's acknowledgement of it.
    fn add_ours(&mut self, document: &Document, at: ZonedDateTime) {
        let partner = document.partner;
        let usual_wait = 180 + scatter(partner.first_order, 1500);
        let answered = at.saturating_add((usual_wait + scatter(document.control, 600)).seconds());

        self.transfers.push(Transfer { file: document.file(&at), at, partner, way: Way::Out });
        self.transfers.push(Transfer {
            file: document.acknowledgement(&answered),
            at: answered,
            partner,
            way: Way::In,
        });
    }
}
