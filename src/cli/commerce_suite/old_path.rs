//! A path as the old machine read it, and the operator's word on where that is here.

use std::{fmt, path::PathBuf};

#[derive(Debug, Clone, PartialEq)]
pub enum Root {
    /// The path is relative.
    Home,
    /// `/opt/isoft`.
    Unix,
    /// `c:\isoft`. The letter is in lower case.
    Drive(char),
    /// `\isoft`, on the drive that the agent ran on.
    CurrentDrive,
    /// `\\server\share`, of which the server is the first name.
    Network,
}

#[derive(Debug, Clone, PartialEq)]
pub struct OldPath {
    pub root: Root,
    /// Without `.`. Only a relative path can have `..`, and only at its start.
    pub names: Vec<String>,
}

impl OldPath {
    pub fn parse(text: &str) -> OldPath {
        let text = text.strip_prefix(r"\\?\").unwrap_or(text);
        let (root, rest) = match text.as_bytes() {
            [letter, b':', ..] if letter.is_ascii_alphabetic() => (drive(*letter), &text[2..]),
            // This is what follows `file://` in a URL for a drive.
            [b'/', letter, b':', ..] if letter.is_ascii_alphabetic() => (drive(*letter), &text[3..]),
            [b'\\', b'\\', ..] => (Root::Network, text),
            [b'\\', ..] => (Root::CurrentDrive, text),
            [b'/', ..] => (Root::Unix, text),
            _ => (Root::Home, text),
        };

        let mut names: Vec<String> = Vec::new();
        for name in rest.split(['/', '\\']) {
            match name {
                "" | "." => {}
                ".." if names.last().is_some_and(|last| last != "..") => drop(names.pop()),
                ".." if root != Root::Home => {}
                _ => names.push(name.to_owned()),
            }
        }
        OldPath { root, names }
    }

    /// Whether it has a meaning only on Windows.
    pub fn is_foreign(&self) -> bool {
        !matches!(self.root, Root::Home | Root::Unix)
    }

    /// The names that follow `start`, if the path lies in it.
    pub fn below(&self, start: &OldPath) -> Option<&[String]> {
        let has_root =
            self.root == start.root || matches!((&self.root, &start.root), (Root::CurrentDrive, Root::Drive(_)));
        let (first, rest) = self.names.split_at_checked(start.names.len())?;
        let is_same = |one: &String, other: &String| match self.root {
            Root::Unix => one == other,
            _ => one.to_lowercase() == other.to_lowercase(),
        };
        (has_root && first.iter().zip(&start.names).all(|(one, other)| is_same(one, other))).then_some(rest)
    }

    pub fn first(&self, count: usize) -> OldPath {
        OldPath { root: self.root.clone(), names: self.names.iter().take(count).cloned().collect() }
    }
}

fn drive(letter: u8) -> Root {
    Root::Drive(char::from(letter.to_ascii_lowercase()))
}

impl fmt::Display for OldPath {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.root {
            Root::Home => write!(f, "{}", self.names.join("/")),
            Root::Unix => write!(f, "/{}", self.names.join("/")),
            Root::Drive(letter) => write!(f, r"{letter}:\{}", self.names.join(r"\")),
            Root::CurrentDrive => write!(f, r"\{}", self.names.join(r"\")),
            Root::Network => write!(f, r"\\{}", self.names.join(r"\")),
        }
    }
}

/// One `--map-path`.
#[derive(Debug, Clone, PartialEq)]
pub struct PathMap {
    pub old: OldPath,
    /// A relative one starts at the new home.
    pub new: PathBuf,
}

impl PathMap {
    pub fn parse(text: &str) -> Result<PathMap, String> {
        let Some((old, new)) = text.split_once('=').filter(|(old, new)| !old.is_empty() && !new.is_empty()) else {
            return Err(r"expected OLD=NEW, as in 'c:\isoft=/srv/isoft'".to_owned());
        };
        if matches!(old.as_bytes(), [_, b':', next, ..] if !b"/\\".contains(next)) {
            return Err(r"the shell has removed the backslashes; use quotes, as in 'c:\isoft=/srv/isoft'".to_owned());
        }

        let map = PathMap { old: OldPath::parse(old), new: new.into() };
        if map.old.root == Root::Home {
            return Err("OLD must start with a drive, a share or /".to_owned());
        }
        if OldPath::parse(new).is_foreign() {
            return Err("NEW must be a folder of this machine".to_owned());
        }
        Ok(map)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn a_start_matches_whole_names_in_any_case() {
        let start = OldPath::parse(r"c:\iSoft\");
        let rest = |text| OldPath::parse(text).below(&start).map(|names| names.join("/"));
        assert_eq!(rest(r"C:\ISOFT\In\..\Out").unwrap(), "Out");
        assert_eq!(rest("/c:/isoft/log").unwrap(), "log");
        assert_eq!(rest(r"\isoft").unwrap(), "");
        for other in [r"c:\isoft2", r"d:\isoft", r"isoft", r"c:\isoft\..\other"] {
            assert_eq!(rest(other), None, "{other}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_path_climbs_above_its_root(text in r"(c:|\\|/|\.\.|\.|é|a){0,12}") {
            let path = OldPath::parse(&text);
            let climbs = if path.root == Root::Home { path.names.iter().take_while(|name| *name == "..").count() } else { 0 };
            prop_assert!(path.names[climbs..].iter().all(|name| !matches!(name.as_str(), "" | "." | "..")));
        }
    }
}
