//! `p2pagent generate`: the man page and shell completions, from the tables that the parsers use.

use crate::{base::fault::Result, language::catalog::COMMANDS};
use clap::{CommandFactory, ValueEnum};
use clap_complete::Shell;
use clap_mangen::{
    Man,
    roff::{Roff, bold, roman},
};
use std::{io::Write, process::ExitCode};

#[derive(Clone, Copy, ValueEnum)]
pub enum What {
    Man,
    Bash,
    Zsh,
    Fish,
}

fn man(mut program: clap::Command, out: &mut Vec<u8>) -> std::io::Result<()> {
    let page = Man::new(program.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_description_section(out)?;
    page.render_options_section(out)?;

    let mut roff = Roff::new();
    roff.control("SH", ["SUBCOMMANDS"]);
    program.build();
    for subcommand in program.get_subcommands_mut() {
        let name = subcommand.get_name().to_owned();
        let help = subcommand.render_help().to_string();
        roff.control("SS", [&*name]).control("nf", []).text([roman(help.trim_end())]).control("fi", []);
    }

    roff.control("SH", ["COMMANDS"]).text([roman(
        "For the console, ctl, the configuration and work orders. help COMMAND lists a command's options.",
    )]);
    for entry in COMMANDS {
        roff.control("TP", []).text([bold(entry.usage())]).text([roman(entry.help)]);
    }
    roff.control("SH", ["SEE ALSO"]).text([roman("The manual, in /usr/share/doc/p2pagent/.")]).to_writer(out)
}

pub fn run(what: What) -> Result<ExitCode> {
    let program = super::Arguments::command();
    let mut out = Vec::new();
    let shell = match what {
        What::Man => None,
        What::Bash => Some(Shell::Bash),
        What::Zsh => Some(Shell::Zsh),
        What::Fish => Some(Shell::Fish),
    };
    if let Some(shell) = shell {
        let names = clap::builder::PossibleValuesParser::new(COMMANDS.iter().map(|entry| entry.names[0]));
        let mut program = program.mut_subcommand("ctl", |ctl| ctl.mut_arg("words", |words| words.value_parser(names)));
        clap_complete::generate(shell, &mut program, "p2pagent", &mut out);
    } else {
        man(program, &mut out)?;
    }
    std::io::stdout().write_all(&out)?;
    Ok(ExitCode::SUCCESS)
}
