//! Replies as text. Every value is made printable first, since much of it is a partner's.

use crate::{
    base::{log, text},
    language::{Reply, Shape},
};
use comfy_table::{Table, presets::NOTHING};
use serde_json::{Map, Value};

const TIME_FIELDS: &[&str] = &[
    "expires",
    "cleared",
    "until",
    "paused_until",
    "last_received",
    "last_sent",
    "active_from",
    "last_used",
    "last_contact",
    "heard",
    "created",
    "updated",
    "began",
    "due",
    "started",
    "not_before",
    "not_after",
];

/// How far an error is cut, step by step, to make a table fit the terminal.
const ERROR_WIDTHS: [usize; 4] = [usize::MAX, 60, 30, 10];
const ERROR_WIDTH_WHEN_WRAPPED: usize = 30;

/// All but the reply's own error.
pub fn render(reply: &Reply) -> String {
    let ok = if reply.error.is_none() { "ok" } else { "" };
    let text = match (&reply.shape, &reply.data) {
        (Shape::Help(text), _) => text.clone(),
        (Shape::Note(note), _) => note.lines().map(|line| text::printable(line) + "\n").collect::<String>() + ok,
        (Shape::Steps(steps), _) => {
            let said = steps.iter().map(|(_, step)| without_ok(step)).filter(|text| !text.is_empty());
            said.map(|text| text + "\n").collect::<String>() + ok
        }
        (Shape::List(noun, columns), data) => {
            let rows = data.get(format!("{noun}s")).unwrap_or(data).as_array().map_or(&[][..], Vec::as_slice);
            let count = reply.true_count.clone().unwrap_or_else(|| format!("{} {noun}(s)", rows.len()));
            table(columns, rows, "") + &count
        }
        (Shape::Explained(opening), Value::Object(fields)) => explained(opening, fields),
        (_, Value::Object(fields)) => record(fields, ""),
        (_, other) => other.to_string(),
    };
    text.trim_end().to_owned()
}

/// The explanation first, then the message's other fields, and last the mail for the partner.
fn explained(opening: &str, fields: &Map<String, Value>) -> String {
    let lines = |text: &str, indent: &str| -> String {
        text.lines().map(|line| format!("{indent}{}", text::printable(line)).trim_end().to_owned() + "\n").collect()
    };
    let mut others = fields.clone();
    others.retain(|name, _| name != "explanation" && name != "for_partner");

    let mut shown = format!("{}\n{}", lines(opening, ""), record(&others, ""));
    let mail = |part: &str| fields.get("for_partner")?[part].as_str();
    if let (Some(subject), Some(body)) = (mail("subject"), mail("body")) {
        shown += "\nfor the partner:\n";
        shown += &lines(&format!("Subject: {subject}\n\n{body}"), "  ");
    }
    shown
}

/// A list has the plain sentence in place of an error's own text.
fn in_list<'a>(row: &'a Value, name: &str) -> &'a Value {
    let sentence = &row["explanation"]["sentence"];
    if name == "error" && sentence.is_string() { sentence } else { &row[name] }
}

/// A step of a file: what it has to say, if anything.
pub fn without_ok(reply: &Reply) -> String {
    let text = render(reply);
    let said = if matches!(reply.shape, Shape::Note(_) | Shape::Steps(_)) && reply.error.is_none() {
        text.trim_end_matches("ok")
    } else {
        &text
    };
    [said.trim_end(), reply.error.as_deref().unwrap_or_default()].join("\n").trim().to_owned()
}

fn cell(name: &str, value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(value) => match value.parse().ok().filter(|_| TIME_FIELDS.contains(&name)) {
            Some(time) => log::local(time).strftime("%Y-%m-%d %H:%M:%S").to_string(),
            None => text::printable(value).into_owned(),
        },
        Value::Number(bytes) if name == "free_space" => text::byte_size(bytes.as_u64().unwrap_or_default()),
        Value::Array(items) => items.iter().map(|item| cell(name, item)).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

fn label(name: &str) -> String {
    name.replace('_', " ")
}

fn terminal_width() -> Option<usize> {
    let size = rustix::termios::tcgetwinsize(std::io::stdout()).ok()?;
    Some(usize::from(size.ws_col)).filter(|width| *width > 0)
}

/// Rows under a heading; or, where they are wider than the terminal, a block for each.
fn table(columns: &[String], rows: &[Value], indent: &str) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let width = terminal_width();
    let fits = |text: &String| width.is_none_or(|width| text.lines().all(|line| line.chars().count() <= width));
    let mut layouts = ERROR_WIDTHS.into_iter().map(|error_width| lay_out(columns, rows, indent, error_width));
    if let Some(fitting) = layouts.find(fits) {
        return fitting;
    }

    // Messages and their histories are long lists, which stay lists even if their lines wrap.
    if columns.iter().any(|name| name == "id" || name == "outcome") {
        return lay_out(columns, rows, indent, ERROR_WIDTH_WHEN_WRAPPED);
    }
    let fields_of = |row: &Value| columns.iter().map(|name| (name.clone(), row[name].clone())).collect();
    rows.iter().map(|row| record(&fields_of(row), indent) + "\n").collect()
}

fn lay_out(columns: &[String], rows: &[Value], indent: &str, error_width: usize) -> String {
    let shown = |row: &Value, name: &String| match cell(name, in_list(row, name)) {
        text if text.is_empty() => "-".to_owned(),
        text if name == "error" && text.len() > error_width => format!("{}...", text::clip(&text, error_width)),
        text => text,
    };
    let mut table = Table::new();
    table.load_style(NOTHING).set_header(columns.iter().map(|name| label(name).to_uppercase()));
    table.add_rows(rows.iter().map(|row| columns.iter().map(|name| shown(row, name)).collect::<Vec<_>>()));

    // Each line starts with a space of padding.
    table.lines().map(|line| format!("{indent}{}\n", line.get(1..).unwrap_or_default().trim_end())).collect()
}

fn record(fields: &Map<String, Value>, indent: &str) -> String {
    let deeper = format!("{indent}  ");
    let width = fields.keys().map(String::len).max().unwrap_or(0) + 1;

    let field = |(name, value): (&String, &Value)| match value {
        Value::Object(inner) => format!("{indent}{}:\n{}", label(name), record(inner, &deeper)),
        Value::Array(rows) if rows.first().is_some_and(Value::is_object) => {
            let columns: Vec<_> = rows[0].as_object().into_iter().flat_map(Map::keys).cloned().collect();
            format!("{indent}{}:\n{}", label(name), table(&columns, rows, &deeper))
        }
        _ => match cell(name, value) {
            text if text.is_empty() => String::new(),
            text => format!("{indent}{:width$} {text}\n", label(name) + ":"),
        },
    };
    fields.iter().map(field).collect()
}
