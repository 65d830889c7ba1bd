//! The console: commands from a terminal or a pipe, and over the `ctl` socket.

mod editor;
pub mod render;
pub mod socket;

use crate::{
    agent::Agent,
    base::{log, text},
    language::{Reply, script::Statement},
    operations::Caller,
};
use rustix::termios::{self, OptionalActions, Termios};
use std::{
    io::{BufRead, IsTerminal, Read, Write},
    sync::{Arc, atomic::Ordering::Relaxed},
};

const LONGEST_LINE: u64 = 1 << 20;

/// Puts the terminal back as it was, even if a signal ends us in the middle of a line.
pub struct Console {
    saved: Option<Termios>,
}

impl Console {
    /// Reads commands on a thread of its own. The end of input stops the agent.
    pub fn start(agent: &Arc<Agent>) -> Console {
        let saved = termios::tcgetattr(std::io::stdin()).ok();
        let agent = agent.clone();
        agent.has_console.store(true, Relaxed);
        std::thread::spawn(move || {
            let is_terminal = std::io::stdin().is_terminal() && std::io::stdout().is_terminal();
            if !is_terminal || editor::run(&agent).is_err() {
                read_lines(&agent);
            }
            agent.quit.cancel();
        });
        Console { saved }
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        if let Some(saved) = &self.saved {
            let was_editing =
                termios::tcgetattr(std::io::stdin()).is_ok_and(|now| now.local_modes != saved.local_modes);
            let _ = termios::tcsetattr(std::io::stdin(), OptionalActions::Now, saved);
            if was_editing {
                // This turns bracketed paste off, and starts a fresh line.
                write_out("\x1b[?2004l");
            }
        }
        log::set_printer(None);
    }
}

/// Prints a line, and does not mind if nobody reads it.
pub fn write_out(text: &str) {
    let _ = writeln!(std::io::stdout().lock(), "{text}");
}

fn read_lines(agent: &Arc<Agent>) {
    let mut input = std::io::stdin().lock();
    let mut line = Vec::new();
    while !agent.quit.is_cancelled()
        && (&mut input).take(LONGEST_LINE).read_until(b'\n', &mut line).is_ok_and(|n| n > 0)
    {
        run_line(agent, text::decode(&line).trim_start_matches('\u{feff}'));
        line.clear();
    }
}

fn run_line(agent: &Arc<Agent>, line: &str) {
    // A line pasted from a configuration works as it does there.
    let statements = if line.trim_start().starts_with(['<', '#']) {
        crate::language::script::statements(line.as_bytes())
    } else {
        vec![Statement::from_line(line)]
    };
    for statement in statements.iter().filter(|statement| !statement.words.is_empty() || statement.flaw.is_some()) {
        let _answering = agent.answering.token();
        show(&agent.interpreter.run(statement, &Caller::owner()));
    }
}

fn show(reply: &Reply) {
    log::flush();
    write_out([render::render(reply), reply.error.clone().unwrap_or_default()].join("\n").trim());
}
