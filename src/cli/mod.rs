//! The process's arguments, and the subcommands.

mod check;
mod checklist;
mod commerce_suite;
mod ctl;
mod demo;
mod edi;
mod generate;
mod health;
mod import;
mod init;
mod inspect;
mod new_file;
mod openas2;
mod serve;
mod verify;

use crate::base::{
    fault::{Cause, OnFile, Result},
    text,
};
use clap::{Parser, Subcommand};
use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

const DEFAULT_FILE: &str = "p2pagent.cfg";
const SAMPLE_ORDER: &str = include_str!("sample-850.edi");

/// An AS2 agent for exchanging EDI documents
///
/// With no subcommand it runs the configuration, then each COMMAND, then the console.
#[derive(Parser)]
#[command(
    version,
    disable_help_subcommand = true,
    subcommand_value_name = "SUBCOMMAND",
    subcommand_help_heading = "Subcommands",
    after_help = "`p2pagent ctl help` or the console's `help` lists the commands."
)]
struct Arguments {
    /// The configuration file; its folder is the agent's home [default: p2pagent.cfg]
    #[arg(short, long, global = true, value_name = "FILE")]
    file: Option<PathBuf>,
    /// No console: stay in the foreground, for systemd or a container
    #[arg(short = 'e')]
    no_console: bool,
    /// A console command, in quotes
    #[arg(value_name = "COMMAND")]
    commands: Vec<String>,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Subcommand)]
enum Action {
    /// Run one command in the running agent. Exit 0 ok, 1 failed, 2 bad usage, 3 no agent
    Ctl {
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
        #[arg(value_name = "COMMAND", required = true, trailing_var_arg = true, allow_hyphen_values = true)]
        words: Vec<String>,
    },
    /// Ask whether the running agent takes messages, and list its troubles. Exit 0 yes, 1 no
    Health(health::Arguments),
    /// Write a configuration, folders, a key pair and test work orders. Overwrites nothing
    Init(Box<init::Answers>),
    /// Watch two agents on loopback exchange a signed, encrypted and compressed document
    Demo {
        /// The document [default: an X12 850]
        #[arg(value_name = "FILE")]
        document: Option<PathBuf>,
        /// Instead, watch a Router lose one of its three Transports in mid-stream
        #[arg(long, conflicts_with = "document")]
        cluster: bool,
        /// Instead, try the web console of an agent that has some traffic and some trouble
        #[arg(long, conflicts_with_all = ["document", "cluster"])]
        web: bool,
    },
    /// Report every error and risk in a configuration or work order. Starts nothing
    Check {
        /// Work orders to check against the configuration
        #[arg(value_name = "WORK-ORDER")]
        orders: Vec<PathBuf>,
        #[command(flatten)]
        checklist: checklist::Arguments,
    },
    /// Show a captured message or receipt layer by layer, and say why it fails
    Inspect(inspect::Arguments),
    /// Check the envelopes of an X12 or EDIFACT file, and print them with their segments. Exit 0 in order, 1 not
    Edi(edi::Arguments),
    /// Check a zip that `evidence` has written
    Verify(verify::Arguments),
    /// Turn another product's installation into a configuration. Overwrites nothing
    Import(import::Arguments),
    /// Print the man page, or the completions for a shell
    Generate { what: generate::What },
}

/// The file in its real folder, so that all spellings of one home agree.
fn locate(file: &Path) -> Result<PathBuf> {
    let file = std::path::absolute(file).on(Cause::FileOpen, file)?;
    let folder = file.parent().unwrap_or(&file);
    Ok(folder.canonicalize().on(Cause::FileOpen, folder)?.join(file.file_name().unwrap_or_default()))
}

pub fn main() -> ExitCode {
    let Arguments { file, no_console, commands, action } = Arguments::parse();
    let file = file.unwrap_or_else(|| DEFAULT_FILE.into());
    let face = if no_console { serve::Face::None } else { serve::Face::Console };
    let result = match action {
        None => locate(&file).and_then(|file| serve::run(&file, face, &commands)),
        Some(Action::Ctl { json, words }) => {
            Ok(ctl::run(&file, if json { ctl::Format::Json } else { ctl::Format::Text }, &words))
        }
        Some(Action::Health(arguments)) => health::run(&file, &arguments),
        Some(Action::Init(answers)) => init::run(*answers),
        Some(Action::Demo { cluster: true, .. }) => demo::cluster::run(),
        Some(Action::Demo { web: true, .. }) => demo::web::run(),
        Some(Action::Demo { document, .. }) => demo::run(document.as_deref()),
        Some(Action::Check { orders, checklist }) => {
            locate(&file).and_then(|file| check::run(&file, &orders, &checklist))
        }
        Some(Action::Inspect(arguments)) => inspect::run(&file, &arguments),
        Some(Action::Edi(arguments)) => edi::run(&arguments),
        Some(Action::Verify(arguments)) => verify::run(&arguments),
        Some(Action::Generate { what }) => generate::run(what),
        Some(Action::Import(arguments)) => import::run(&arguments),
    };
    result.unwrap_or_else(|fault| {
        eprintln!("error: {}", text::printable(&fault.to_string()));
        ExitCode::FAILURE
    })
}
