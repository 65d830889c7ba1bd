//! `p2pagent verify`.

use crate::{
    base::{
        fault::{Result, refuse},
        files, text,
    },
    console::write_out,
    diagnosis::{Workshop, proof},
    keys::KeyFile,
    protocol::x509::Certificate,
};
use std::{path::PathBuf, process::ExitCode, sync::Arc};

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(value_name = "FILE")]
    bundle: PathBuf,
    /// A certificate that you trust. Once any is given, each signer must be among them
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
}

pub fn certificates(paths: &[PathBuf], password: Option<&str>) -> Result<Vec<Arc<Certificate>>> {
    let mut all = Vec::new();
    for path in paths {
        let found = KeyFile::open(path, password)?.certificates;
        if found.is_empty() {
            refuse!(NotACertificate, "{} holds no certificate", path.display());
        }
        all.extend(found.iter().cloned());
    }
    Ok(all)
}

pub fn run(Arguments { bundle, cert }: &Arguments) -> Result<ExitCode> {
    let pinned = certificates(cert, None)?;
    let workshop = Workshop::new(&std::env::temp_dir())?;
    let lines = proof::verify(&mut files::open_regular(bundle)?, &pinned, &workshop)
        .map_err(|fault| fault.during(bundle.display()))?;

    for line in &lines {
        write_out(&text::printable(line));
    }
    write_out("No signature covers statement.txt; rely on the lines above.");
    if pinned.is_empty() {
        write_out(
            "The certificates come from the bundle itself. Compare their fingerprints, or pin them with --cert=.",
        );
    }
    Ok(ExitCode::SUCCESS)
}
