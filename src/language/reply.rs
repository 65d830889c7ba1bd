//! What a command answers: data, and the shape in which a face should show it.

use crate::base::fault::Fault;
use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Shape {
    /// A few lines about what was done, or none.
    Note(String),
    Help(String),
    /// An array of objects: what they are called, and the fields to show. It may also be an object that has the
    /// array under the plural of that name.
    List(String, Vec<String>),
    Record,
    /// A message that has an explanation, and the words that go before its fields.
    Explained(String),
    /// The commands of a file, each with its reply.
    Steps(Vec<(String, Reply)>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Reply {
    /// What `--json` prints.
    pub data: Value,
    pub shape: Shape,
    /// Why the command failed, ready to show.
    pub error: Option<String>,
    /// The command was not understood, and so never ran.
    pub is_misuse: bool,
    /// For a list that is cut short, the line that takes the place of the count of its rows.
    #[serde(default)]
    pub true_count: Option<String>,
}

#[derive(Serialize)]
struct Verdict<T> {
    ok: bool,
    #[serde(flatten)]
    details: T,
}

#[derive(Serialize)]
struct Failure<'a> {
    error: &'a str,
    code: u16,
}

impl Reply {
    pub fn new(shape: Shape, data: impl Serialize) -> Reply {
        match serde_json::to_value(data) {
            Ok(data) => Reply { data, shape, error: None, is_misuse: false, true_count: None },
            Err(error) => {
                let fault = Fault::internal(error);
                Reply::failed(&fault, format!("error: {fault}"))
            }
        }
    }

    pub fn done() -> Reply {
        Reply::done_with("", ())
    }

    /// The data is `details` after `"ok": true`.
    pub fn done_with(text: impl Into<String>, details: impl Serialize) -> Reply {
        Reply::note(text, Verdict { ok: true, details })
    }

    pub fn note(text: impl Into<String>, data: impl Serialize) -> Reply {
        Reply::new(Shape::Note(text.into()), data)
    }

    /// `columns` are the names of the fields to show, with spaces between.
    pub fn list(noun: &str, columns: &str, rows: Vec<impl Serialize>) -> Reply {
        Reply::new(Shape::List(noun.to_owned(), columns.split(' ').map(str::to_owned).collect()), rows)
    }

    pub fn failed(fault: &Fault, explained: String) -> Reply {
        let details = Failure { error: &fault.text, code: fault.code() };
        Reply { error: Some(explained), ..Reply::note("", Verdict { ok: false, details }) }
    }

    /// The same data, as a failure if there is a reason.
    pub fn unless(self, reason: Option<String>) -> Reply {
        Reply { error: reason.map(|reason| format!("error: {reason}")), ..self }
    }
}
