//! The line editor: history, completion, and log and progress lines that leave the typed line whole.

use crate::{
    agent::Agent,
    base::log,
    language::{
        catalog::{self, COMMANDS},
        options::{Kind, Spec, mask},
        script::Statement,
    },
};
use rustyline::{
    CompletionType, Config, Context, Editor, ExternalPrinter, completion::Completer, error::ReadlineError,
    history::FileHistory,
};
use std::{path::Path, sync::Arc, time::Duration};

const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);

pub fn run(agent: &Arc<Agent>) -> rustyline::Result<()> {
    let config = Config::builder().completion_type(CompletionType::List).max_history_size(1000)?.build();
    let mut editor = Editor::<Completion, FileHistory>::with_config(config)?;
    let mut printer = editor.create_external_printer()?;
    editor.set_helper(Some(Completion(agent.clone())));
    let history = agent.foundation.store.folder.join("history");
    let _ = editor.load_history(&history);
    log::flush();
    log::set_printer(Some(Box::new(move |lines| drop(printer.print(lines)))));
    let foundation = agent.foundation.clone();
    std::thread::spawn(move || {
        while !foundation.lifecycle.stopping.is_cancelled() {
            std::thread::sleep(PROGRESS_INTERVAL);
            for line in foundation.transfers.progress() {
                log::print(&format!("  ... {line}"));
            }
        }
    });
    super::write_out("Type help for the commands; Tab completes.");
    while !agent.quit.is_cancelled() {
        match editor.readline("p2pagent> ") {
            Ok(line) => {
                let statement = Statement::from_line(&line);
                let has_secret = statement.shown_words().iter().any(|word| word.contains("***"))
                    || statement.words.iter().any(|word| mask(&word.text) != word.text);
                if !has_secret && editor.add_history_entry(line.trim())? {
                    let _ = editor.append_history(&history);
                }
                line.lines().for_each(|line| super::run_line(agent, line));
            }
            Err(ReadlineError::Interrupted | ReadlineError::Eof) => break,
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                super::write_out("error: that input is not UTF-8")
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

struct Completion(Arc<Agent>);

impl Completion {
    /// What the word after `before` could be, given that it starts with `typed`.
    fn candidates(&self, before: &Statement, typed: &str) -> Vec<String> {
        let config = self.0.foundation.config.get();
        let commands = || COMMANDS.iter().map(|entry| format!("{} ", entry.names[0])).collect();
        let Some(first) = before.words.first() else { return commands() };
        let Ok(entry) = catalog::find(&first.text) else { return Vec::new() };
        if let Some(values) = option_values(typed, entry.scope, &config.home) {
            return values;
        }

        let options = || entry.options().map(option_start).collect();
        let from = before.words.last().map_or("", |word| &word.text);
        match entry.arguments.split(' ').nth(before.words.len() - 1).unwrap_or_default().trim_matches(['[', ']']) {
            _ if typed.starts_with('-') => options(),
            "COMMAND" => commands(),
            "FROM" => config.pairs().map(|pair| crate::base::text::quote(&pair.names.from) + " ").collect(),
            "TO" => config
                .pairs()
                .filter(|pair| pair.names.from == from)
                .map(|pair| crate::base::text::quote(&pair.names.to) + " ")
                .collect(),
            "http|https" => vec!["http ".to_owned(), "https ".to_owned()],
            "FILE" | "DIR" | "INBOX" | "CERTFILE" | "KEYFILE" => files(&config.home, typed),
            _ => Vec::new(),
        }
    }
}

/// An option's name, and what stands between it and its value or the next word.
fn option_start(spec: &Spec) -> String {
    let name = spec.name();
    match (spec.placeholder.is_empty(), name.starts_with("--")) {
        (true, _) => format!("{name} "),
        (false, true) => format!("{name}="),
        (false, false) => name.to_owned(),
    }
}

/// `None` unless what is typed has reached an option's value.
fn option_values(typed: &str, scope: u64, home: &Path) -> Option<Vec<String>> {
    let (spec, value) = Spec::find(typed, scope)?;
    let awaits_equals_sign = value.is_empty() && typed.starts_with("--") && !typed.ends_with('=');
    if spec.placeholder.is_empty() || awaits_equals_sign {
        return None;
    }

    let name = &typed[..typed.len() - value.len()];
    let values = match spec.kind() {
        Kind::Path => files(home, value),
        _ => (spec.choices)().iter().map(|choice| format!("{choice} ")).collect(),
    };
    Some(values.into_iter().map(|value| format!("{name}{value}")).collect())
}

fn files(home: &Path, typed: &str) -> Vec<String> {
    let folder = &typed[..typed.rfind('/').map_or(0, |at| at + 1)];
    let entries = std::fs::read_dir(home.join(folder)).into_iter().flatten().flatten().take(10_000);
    let named = |entry: std::fs::DirEntry| {
        let name = entry.file_name().into_string().ok().filter(|name| crate::base::text::printable(name) == *name)?;
        Some(format!("{folder}{}{}", crate::base::text::quote(&name), if entry.path().is_dir() { "/" } else { " " }))
    };
    entries.filter_map(named).collect()
}

impl Completer for Completion {
    type Candidate = String;

    fn complete(&self, line: &str, position: usize, _: &Context) -> rustyline::Result<(usize, Vec<String>)> {
        let line = &line[..position];
        let is_outside_quotes = |at: &usize| line[..*at].matches('"').count().is_multiple_of(2);
        let start = line.match_indices(' ').map(|(at, _)| at).rfind(is_outside_quotes).map_or(0, |at| at + 1);
        let typed = line[start..].replace('"', "");
        let mut found = self.candidates(&Statement::from_line(&line[..start]), &typed);
        found.retain(|candidate| candidate.replace('"', "").starts_with(&typed));
        found.sort();
        found.dedup();
        Ok((start, found))
    }
}

impl rustyline::hint::Hinter for Completion {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Completion {}
impl rustyline::validate::Validator for Completion {}
impl rustyline::Helper for Completion {}
