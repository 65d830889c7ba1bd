//! Paths that would be taken literally here, though they were meant as something else.
//!
//! A configuration from Windows has `c:\isoft\log`, which on Linux is a folder named `c:` in the home.
//! Such a name is refused unless it exists, so a link of that name can make the configuration work as it is.

use super::values::Parsed;
use crate::base::letter_case;
use std::path::{Path, PathBuf};

/// The agent empties or audits these folders of `state/`, so nobody else's files are safe there.
const AGENTS_FOLDERS: [&str; 5] = ["archive", "outgoing", "partial", "scratch", "spool"];

/// As [`path`](crate::model::address::path), for a path that a user has written.
pub fn as_meant(text: &str, home: &Path) -> Parsed<PathBuf> {
    let slashed = text.replace('\\', "/");
    let mut so_far = if slashed.starts_with('/') { PathBuf::from("/") } else { home.to_owned() };

    let names = slashed.split('/').filter(|name| !name.is_empty());
    for (index, name) in names.enumerate() {
        so_far.push(name);
        let complaint = if index == 0 { misread_start(text, name) } else { None }.or_else(|| misread_name(name));
        // A server may well be called srv or data, so for a share the whole path must be there.
        let literal = if text.starts_with("\\\\") { crate::model::address::path(text, home) } else { so_far.clone() };
        if let Some(complaint) = complaint
            && literal.symlink_metadata().is_err()
        {
            return Err(complaint);
        }
    }
    Ok(crate::model::address::path(text, home))
}

/// The same, for a folder that documents or records go into or come from.
///
/// On a drive, letter case does not count. Otherwise `d:\EDI` would be made anew, beside the link `d:/edi`.
pub fn folder(text: &str, home: &Path) -> Parsed<PathBuf> {
    let written = as_meant(text, home)?;
    let on_drive = letter_case::from_drive(&written, home).map(|inside| letter_case::respelled(home, inside));
    let folder = on_drive.unwrap_or(written);

    let state = home.join("state");
    match AGENTS_FOLDERS.iter().find(|name| folder.starts_with(state.join(name))) {
        Some(name) => Err(format!("state/{name} is the agent's own, and other files would be lost there")),
        None => Ok(folder),
    }
}

/// `first` is the first name in `text`.
fn misread_start(text: &str, first: &str) -> Option<String> {
    let lower = text.to_ascii_lowercase();
    if lower.starts_with("s3://") || lower.starts_with("sftp://") {
        return Some("this must be a path on this machine, and cannot be in a bucket or on an SFTP server".to_owned());
    }

    let before_colon = first.split_once(':').map(|(before, _)| before);
    let prefix = before_colon.filter(|prefix| !prefix.is_empty() && prefix.chars().all(|c| c.is_ascii_alphabetic()));

    match prefix {
        Some(drive) if drive.len() == 1 => Some(format!(
            "{drive}: is a Windows drive. Give a path on this machine, or make {drive}: in the home a link to where its files are"
        )),
        Some(scheme) => Some(format!("{scheme}: means nothing in a path. Give the path alone")),
        None if text.starts_with("\\\\") => {
            Some("this is a Windows share. Mount it, and give its path here".to_owned())
        }
        None if first == "~" => Some("~ is not expanded. Give the whole path, or one from the agent's home".to_owned()),
        None if first.starts_with('=') => Some("a short option's value is joined to it, without =".to_owned()),
        None => None,
    }
}

fn misread_name(name: &str) -> Option<String> {
    let is_variable_name = |text: &str| {
        text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    let is_windows_variable =
        name.strip_prefix('%').and_then(|rest| rest.strip_suffix('%')).is_some_and(is_variable_name);
    let is_shell_variable = name.contains("${") || name.strip_prefix('$').is_some_and(is_variable_name);

    if is_windows_variable || is_shell_variable {
        Some(format!("{name} is not expanded. Write its value out"))
    } else if name.contains('*') {
        Some("a path cannot have a wildcard. To pick files from an outbox, use -fPDIR with -fS".to_owned())
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_another_system_would_expand_is_refused_unless_it_exists() {
        let home = tempfile::tempdir().unwrap();
        let foreign = [
            r"c:\isoft\log",
            "C:/log",
            "d:log",
            "file:log",
            "s3://edi/backup",
            "sftp://acme@files.example/backup",
            "~/log",
            "=log",
            r"%TEMP%\log",
            "in/$USER",
            "a${B}",
            "out/*.edi",
        ];
        for text in foreign {
            assert!(as_meant(text, home.path()).is_err(), "{text}");

            let literal = crate::model::address::path(text, home.path());
            std::fs::create_dir_all(&literal).unwrap();
            assert_eq!(as_meant(text, home.path()), Ok(literal));
        }
        assert!(as_meant(r"\\no-such-server\share", home.path()).is_err());
        assert!(as_meant(r"\\usr\no-such-share", home.path()).is_err());

        for text in
            [r"inbox\retail", "/srv/edi/c$", "out/10:30.edi", "out/a:b", "100%", "~old", "$5", "//srv/edi", "a=b"]
        {
            assert!(as_meant(text, home.path()).is_ok(), "{text}");
        }
    }
}
