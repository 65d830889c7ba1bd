//! What `inspect` has found, with each layer indented under the one around it.

use crate::base::text;
use serde_json::Value;

struct Tree {
    lines: Vec<String>,
    depth: usize,
}

impl Tree {
    fn line(&mut self, indent: usize, line: &str) {
        self.lines.push(format!("{}{}", "  ".repeat(self.depth + indent), text::printable(line)));
    }

    fn field(&mut self, indent: usize, name: &str, value: &Value) {
        let label = name.replace('_', " ");
        match value {
            Value::Null => {}
            Value::String(text) => self.line(indent, &format!("{label}: {text}")),
            Value::Array(items) if name.ends_with("headers") => {
                for item in items {
                    self.line(indent, &format!("| {}", item.as_str().unwrap_or_default()));
                }
            }
            Value::Array(items) => {
                for item in items {
                    self.field(indent, name.trim_end_matches('s'), item);
                }
            }
            Value::Object(fields) => {
                self.line(indent, &format!("{label}:"));
                for (name, value) in fields {
                    self.field(indent + 1, name, value);
                }
            }
            other => self.line(indent, &format!("{label}: {other}")),
        }
    }
}

pub fn show(facts: &Value) -> String {
    let mut tree = Tree { lines: Vec::new(), depth: 0 };
    for (name, value) in facts.as_object().into_iter().flatten() {
        match (name.as_str(), value) {
            ("content_type_is_guessed", Value::Bool(false)) => {}
            ("layers", Value::Array(layers)) => {
                for layer in layers {
                    tree.line(0, &format!("> {}", layer["layer"].as_str().unwrap_or_default()));
                    tree.depth += 1;
                    for (name, value) in layer.as_object().into_iter().flatten().skip(1) {
                        tree.field(0, name, value);
                    }
                }
            }
            _ => {
                // From the MIC on, the facts are about the whole message again.
                if name == "mic" {
                    tree.depth = 0;
                }
                tree.field(0, name, value);
            }
        }
    }
    tree.lines.join("\n")
}
