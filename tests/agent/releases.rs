//! Today's binary against each release that is pinned in `tests/releases/`.

use crate::support::*;
use std::{
    path::{Path, PathBuf},
    process::Command,
};

fn scripts() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/releases")
}

fn pinned_releases() -> Vec<PathBuf> {
    let numbered = (1..).map(|number: u32| scripts().join(number.to_string()));
    numbered.take_while(|folder| folder.is_dir()).collect()
}

fn can_make_private_machine() -> bool {
    let namespaces = ["--mount", "--uts", "--net", "--pid", "--mount-proc", "--fork", "true"];
    let made = Command::new("unshare").args(namespaces).output();
    has_program("ip") && made.is_ok_and(|output| output.status.success())
}

/// Runs one part of `check.py` for each release.
fn check(part: &str) {
    needs!(can_make_private_machine(), "the right to make namespaces");
    needs!(Pyas2::is_installed(), "pyas2lib");
    needs!(Postgres::is_installed() && MailServer::is_installed(), "PostgreSQL and Mailpit");

    let releases = pinned_releases();
    assert!(!releases.is_empty(), "no release is pinned");

    for release in releases {
        let mut command = Command::new(peers_bin("python"));
        command.arg("-B").arg(scripts().join("check.py")).arg(&*BINARY).arg(&release).args(part.split(' '));

        let output = command.output().unwrap();
        let logs = String::from_utf8_lossy(&output.stdout);
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{}:\n{logs}\n{complaint}", release.display());
    }
}

#[test]
fn the_work_in_a_released_sqlite_home_is_finished_once() {
    check("sqlite");
}

#[test]
fn the_work_in_a_released_postgres_ledger_is_finished_once() {
    check("postgres");
}

#[test]
fn a_released_sqlite_home_opens_after_its_migration_was_killed() {
    needs!(has_program("strace"), "strace");
    check("sqlite killed");
}

#[test]
fn a_released_postgres_ledger_opens_after_its_migration_was_killed() {
    check("postgres killed");
}

#[test]
fn a_released_sqlite_home_is_converted_to_a_storage_key() {
    check("sqlite encrypted");
}

#[test]
fn a_released_postgres_ledger_is_converted_to_a_storage_key() {
    check("postgres encrypted");
}

#[test]
fn no_released_name_has_gone() {
    check("names");
}
