//! `p2pagent ctl`.

use crate::{
    console::{
        render::render,
        socket::{self, CallError},
        write_out,
    },
    language::{catalog, script::Statement},
};
use std::{io::IsTerminal, path::Path, process::ExitCode};

const FAILED: u8 = 1;
const MISUSED: u8 = 2;
const NO_AGENT: u8 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    Json,
}

/// One line on the terminal that is written over.
pub fn show_progress(lines: &[String]) {
    if std::io::stderr().is_terminal() {
        let width = rustix::termios::tcgetwinsize(std::io::stderr()).map_or(80, |size| usize::from(size.ws_col));
        eprint!("\r\x1b[K{}", crate::base::text::clip(&lines.join("; "), width.max(20) - 1));
    }
}

pub fn run(file: &Path, format: Format, words: &[String]) -> ExitCode {
    let state = file.with_file_name("state");
    let before_json = words.strip_suffix(&["--json".to_owned()]);
    let json = format == Format::Json || before_json.is_some();
    let words = before_json.unwrap_or(words);

    let result = socket::call(&state, words, show_progress);
    show_progress(&[]);
    let reply = match result {
        Ok(reply) => reply,
        Err(CallError::NoAgent(error)) => return without_agent(&state, words, &error),
        Err(CallError::Broken(error)) => {
            eprintln!(
                "error: the agent went away before it answered ({error}); the command may have run, so look before repeating it"
            );
            return FAILED.into();
        }
    };

    let output = if json { format!("{:#}", reply.data) } else { render(&reply) };
    if !output.is_empty() {
        write_out(&output);
    }
    // An array has no place for the count of the rows that it lacks.
    for remark in reply.true_count.iter().filter(|_| json).chain(&reply.error) {
        eprintln!("{remark}");
    }
    match (reply.is_misuse, reply.error) {
        (true, _) => MISUSED.into(),
        (_, Some(_)) => FAILED.into(),
        _ => ExitCode::SUCCESS,
    }
}

/// Help needs no agent.
fn without_agent(state: &Path, words: &[String], error: &std::io::Error) -> ExitCode {
    let statement = Statement::from_line(&words.join(" "));
    let help = statement.words.get(1).map_or_else(
        || Some(catalog::overview()),
        |topic| catalog::find(&topic.text).ok().map(catalog::Entry::explain),
    );
    if let Some(help) = help.filter(|_| statement.starts_with("help")) {
        write_out(&help);
        return ExitCode::SUCCESS;
    }
    eprintln!("error: no agent answers at {} ({error}); start one, or name its configuration with -f", state.display());
    NO_AGENT.into()
}
