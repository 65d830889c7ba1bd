//! The record of changes. It runs on both stores.

mod chain;
mod faces;

use crate::support::*;
use serde_json::Value;

pub fn changes(agent: &Agent, filters: &str) -> Vec<Value> {
    agent.ok(&format!("listchanges {filters}")).as_array().unwrap().clone()
}

/// The differences of the entries that match, oldest entry first, as `subject, setting: before -> after`.
pub fn differences(agent: &Agent, filters: &str) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap_or("-").to_owned();
    let line = |one: &Value| {
        let [subject, setting, before, after] = ["subject", "setting", "before", "after"].map(|name| text(&one[name]));
        format!("{subject}, {setting}: {before} -> {after}")
    };
    changes(agent, filters).iter().rev().flat_map(|entry| entry["differences"].as_array().unwrap()).map(line).collect()
}
