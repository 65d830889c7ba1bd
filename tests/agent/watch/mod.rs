//! Expectations, their misses, and reports.

mod expectations;
mod nodes;
mod reports;

use crate::support::*;
use serde_json::{Value, json};

/// One X12 interchange. Each set is its type and its segments, and all are in the group of this control number.
pub fn x12(from: &str, to: &str, control: u32, sets: &[(&str, String)]) -> String {
    let function = match sets[0].0 {
        "850" => "PO",
        "856" => "SH",
        "997" => "FA",
        _ => "IN",
    };
    let set = |((kind, segments), number): (&(&str, String), u32)| {
        format!("ST*{kind}*{number:04}~{segments}SE*{}*{number:04}~", segments.matches('~').count() + 2)
    };
    let content: String = sets.iter().zip(1..).map(set).collect();

    format!(
        "ISA*00*{0:10}*00*{0:10}*ZZ*{from:15}*ZZ*{to:15}*260101*1200*U*00401*{control:09}*0*P*>~\
         GS*{function}*{from}*{to}*20260101*1200*{control}*X*004010~{content}GE*{1}*{control}~IEA*1*{control:09}~",
        "",
        sets.len()
    )
}

pub fn orders(numbers: &[&str]) -> String {
    let sets: Vec<_> = numbers.iter().map(|number| ("850", format!("BEG*00*SA*{number}**20260101~"))).collect();
    x12("RETAIL", "ACME", unique(), &sets)
}

fn ship_notice(orders: &[&str]) -> String {
    let references: String = orders.iter().map(|order| format!("PRF*{order}~")).collect();
    x12("ACME", "RETAIL", unique(), &[("856", format!("BSN*00*S1*20260101*1200~{references}"))])
}

#[track_caller]
pub fn receive(agent: &Agent, text: &str) {
    assert_eq!(agent.post(&document(text.as_bytes()).as2()).disposition(), "processed");
}

/// Gives the message once its send has ended.
#[track_caller]
fn send(agent: &Agent, text: &str) -> Value {
    agent.write("order.edi", text);
    agent.send("")
}

/// Some fields of each row of a listing, as `a b, c d`.
#[track_caller]
fn listed(agent: &Agent, command: &str, fields: &str) -> String {
    let cell = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let line = |row: &Value| fields.split(' ').map(|field| cell(&row[field])).collect::<Vec<_>>().join(" ");
    agent.ok(command).as_array().unwrap().iter().map(line).collect::<Vec<_>>().join(", ")
}

/// The lines of the alerts that have gone out, without their subjects.
fn alert_lines(agent: &Agent, part: &str) -> Vec<String> {
    let texts = agent.names("alerts").into_iter().map(|name| agent.read(&format!("alerts/{name}")));
    let lines = texts.flat_map(|text| text.lines().skip(2).map(str::to_owned).collect::<Vec<_>>());
    lines.filter(|line| line.contains(part)).collect()
}
