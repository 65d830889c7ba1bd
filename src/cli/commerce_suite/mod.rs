//! `p2pagent import commerce-suite`.
//!
//! The agent reads Commerce Suite's language as it is, so the import only changes what belongs to the old machine,
//! and adds what the old product took for granted. It writes nothing into the old home, and contacts no host.

mod additions;
mod commands;
mod converter;
mod new_home;
mod old_path;
mod places;
mod script;
mod trial;

use super::{DEFAULT_FILE, new_file::NewFile};
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        letter_case,
    },
    console::write_out,
};
use converter::Converter;
use old_path::PathMap;
use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

const REPORT_FILE: &str = "import-report.txt";

#[derive(Default, PartialEq, clap::Args)]
#[group(id = "commerce-suite")]
pub struct Options {
    /// Commerce Suite: where a folder of the old machine is here, as in 'c:\isoft=/srv/isoft'. It may be repeated
    #[arg(long = "map-path", value_name = "OLD=NEW", value_parser = PathMap::parse)]
    maps: Vec<PathMap>,
    /// Commerce Suite: the secret that all agents of one cluster share. The file is made if it is not there
    #[arg(long, value_name = "FILE")]
    cluster_secret_file: Option<PathBuf>,
    /// Commerce Suite: send with SHA-256 and AES, in place of the SHA-1 and Triple DES that its partners know
    #[arg(long)]
    modern_algorithms: bool,
}

/// The two homes, as real paths.
#[derive(Clone)]
struct Homes {
    old: PathBuf,
    new: PathBuf,
}

pub fn run(folder: &Path, out: &Path, options: &Options) -> Result<ExitCode> {
    let configuration = find_configuration(folder)?;
    let homes = Homes { old: configuration.parent().unwrap_or(folder).to_owned(), new: real_path(out)? };
    check_outside(&homes.new, &homes.old, "name a folder outside it with --out=")?;
    if let Some(file) = options.cluster_secret_file.as_ref().filter(|file| !file.exists()) {
        check_outside(&real_path(file)?, &homes.old, "keep the cluster's secret elsewhere")?;
    }

    let mut converted = Converter::run(&configuration, &homes, options)?;
    converted.home.write(&homes.new, REPORT_FILE)?;
    trial::run(&homes.new, &mut converted)?;

    NewFile::secret(REPORT_FILE, converted.report.text()).create_in(&homes.new)?;
    converted.report.print();
    write_out(&format!(
        "Wrote {}, and this report as {REPORT_FILE} beside it. Stop Commerce Suite before you start p2pagent.",
        homes.new.join(DEFAULT_FILE).display()
    ));
    Ok(if converted.report.affects_traffic() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

/// `named` is the old home, or the configuration file in it.
fn find_configuration(named: &Path) -> Result<PathBuf> {
    if named.is_file() {
        return super::locate(named);
    }

    let home = named.canonicalize().on(Cause::FileOpen, named)?;
    let usual = home.join(DEFAULT_FILE);
    match letter_case::lookalike(&usual).or(usual.exists().then_some(usual)) {
        Some(file) => Ok(file),
        None => refuse!(FileOpen, "{} has no {DEFAULT_FILE}; name the folder that has it, or the file", home.display()),
    }
}

/// The path without links, as far as it exists.
fn real_path(path: &Path) -> Result<PathBuf> {
    let mut real = PathBuf::new();
    for name in &std::path::absolute(path).on(Cause::FileCreate, path)? {
        if name == ".." {
            real.pop();
        } else {
            real.push(name);
        }
        real = real.canonicalize().unwrap_or(real);
    }
    Ok(real)
}

fn check_outside(path: &Path, old_home: &Path, cure: &str) -> Result<()> {
    if path.starts_with(old_home) {
        refuse!(BadParameter, "the import changes nothing in {}; {cure}", old_home.display());
    }
    Ok(())
}
