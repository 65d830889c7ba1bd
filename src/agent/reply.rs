//! What a command answers: data, and the shape in which a face should show it.

use crate::base::fault::Fault;
use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Shape {
    /// A few lines about what was done, or none.
    Note(String),
    Help(String),
    /// An array of objects: what they are called, and the fields to show.
    List(String, Vec<String>),
    Record,
    /// The commands of a file, each with its reply.
    Steps(Vec<(String, Reply)>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Reply {
    pub data: Value,
    pub shape: Shape,
    /// Why the command failed, ready to show.
    pub error: Option<String>,
    /// The command was not understood, and so never ran.
    pub is_misuse: bool,
}

impl Reply {
    pub fn new(shape: Shape, data: Value) -> Reply {
        Reply { data, shape, error: None, is_misuse: false }
    }

    pub fn done() -> Reply {
        Reply::note("", serde_json::json!({ "ok": true }))
    }

    pub fn note(text: impl Into<String>, data: Value) -> Reply {
        Reply::new(Shape::Note(text.into()), data)
    }

    pub fn list(noun: &str, columns: &str, rows: impl IntoIterator<Item = Value>) -> Reply {
        Reply::new(
            Shape::List(noun.to_owned(), columns.split(' ').map(str::to_owned).collect()),
            rows.into_iter().collect(),
        )
    }

    pub fn failed(fault: &Fault, explained: String) -> Reply {
        let data = serde_json::json!({ "ok": false, "error": fault.text, "code": fault.cause.code() });
        Reply { error: Some(explained), ..Reply::note("", data) }
    }

    /// The same data, as a failure if there is a reason.
    pub fn unless(self, reason: Option<String>) -> Reply {
        Reply { error: reason.map(|reason| format!("error: {reason}")), ..self }
    }
}
