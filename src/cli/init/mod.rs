//! `p2pagent init`: a home that is ready to run.

mod home;
mod questions;

pub use questions::Answers;

use super::DEFAULT_FILE;
use crate::{
    base::fault::{Cause, OnFile, Result, refuse},
    console::write_out,
    keys,
    store::files,
};
use home::{Home, STORAGE_KEY_FILE};
use std::{path::Path, process::ExitCode};

const KEY_BITS: u32 = 2048;
const FOLDERS: [&str; 8] = ["inbox", "outbox", "error", "recycle", "notice", "receipt", "log", "workorder"];

pub fn run(answers: Answers) -> Result<ExitCode> {
    let folder = std::path::absolute(&answers.folder).on(Cause::FileOpen, &answers.folder)?;
    refuse_existing(&folder.join(DEFAULT_FILE))?;
    let home = answers.complete()?;

    let identity = keys::generate(KEY_BITS, &home.subject.clone().at(&home.url), jiff::Timestamp::now())?;
    let new_files = home.files(&identity)?;
    for file in &new_files {
        refuse_existing(&folder.join(&file.name))?;
    }

    for name in FOLDERS {
        files::ensure_folder(&folder.join(name))?;
    }
    for file in &new_files {
        file.create_in(&folder)?;
    }
    write_out(&next_steps(&folder, &home));
    Ok(ExitCode::SUCCESS)
}

fn refuse_existing(path: &Path) -> Result<()> {
    if path.symlink_metadata().is_ok() {
        refuse!(FileCreate, "{} exists, and init overwrites nothing", path.display());
    }
    Ok(())
}

fn next_steps(folder: &Path, home: &Home) -> String {
    let configure = if home.partner.is_complete() {
        "Check the configuration".to_owned()
    } else {
        format!("Put the partner's name, URL and certificate into {DEFAULT_FILE}, and check it")
    };
    format!(
        "\nWrote {}. Next, in that folder:\n\n  \
         1. Send profile.txt and {} to your partner. {} stays here.\n  \
         2. Keep a copy of {STORAGE_KEY_FILE} in a safe place. Without it, state/ and its backups cannot be opened.\n  \
         3. {configure}: p2pagent check\n  \
         4. Start the agent: p2pagent\n  \
         5. At its console: batch workorder/examples/test4-encrypted.wo",
        folder.display(),
        home.key_file("crt"),
        home.key_file("key"),
    )
}
