//! What a client's path stands for. No path of a client ever reaches a file system.

use super::refusal::{Answer, Refusal};

const LONGEST_NAME: usize = 255;

/// The ends that clients give to a name while they write the file.
const TEMPORARY_ENDS: [&str; 9] =
    [".filepart", ".part", ".partial", ".tmp", ".temp", ".writing", ".uploading", ".inprogress", ".incomplete"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Folder {
    Root,
    In,
    Out,
}

#[derive(Debug, PartialEq)]
pub enum Place {
    Folder(Folder),
    Incoming(String),
    Outgoing(String),
}

fn components(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|component| !matches!(*component, "" | "."))
}

impl Place {
    /// A relative path starts at the root.
    pub fn of(path: &str) -> Answer<Place> {
        let components: Vec<_> = components(path).collect();
        if components.contains(&"..") {
            return Err(Refusal::denied("a path with .. is not allowed"));
        }

        match components[..] {
            [] => Ok(Place::Folder(Folder::Root)),
            ["in"] => Ok(Place::Folder(Folder::In)),
            ["out"] => Ok(Place::Folder(Folder::Out)),
            ["in", name] => checked(name).map(Place::Incoming),
            ["out", name] => checked(name).map(Place::Outgoing),
            _ => Err(Refusal::gone("No such file; there are only /in and /out, and no folders in them")),
        }
    }
}

fn checked(name: &str) -> Answer<String> {
    if name.len() > LONGEST_NAME || name.contains(|letter: char| letter.is_control() || letter == '\\') {
        return Err(Refusal::failure("a name has at most 255 bytes, and no backslash or control character"));
    }
    Ok(name.to_owned())
}

/// The answer to `realpath`, by which clients go up a folder. It tells nothing of what exists.
pub fn absolute(path: &str) -> String {
    let mut kept = Vec::new();
    for component in components(path) {
        if component == ".." {
            kept.pop();
        } else {
            kept.push(component);
        }
    }
    format!("/{}", kept.join("/"))
}

/// Whether the name says that the file is not complete until it is renamed.
pub fn is_temporary(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.starts_with(['.', '~']) || TEMPORARY_ENDS.iter().any(|end| name.ends_with(end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_leads_anywhere_but_into_the_two_folders() {
        let parts = ["", ".", "..", "in", "out", "a.edi", "a\\b", "\0"];
        for number in 0..parts.len().pow(5) {
            let pick = |place: u32| parts[number / parts.len().pow(place) % parts.len()];
            let path = (0..5).map(pick).collect::<Vec<_>>().join("/");

            assert!(!absolute(&path).contains(".."), "{path}");
            match Place::of(&path) {
                Ok(Place::Incoming(name) | Place::Outgoing(name)) => {
                    assert!(!path.contains("..") && ["in", "out", "a.edi"].contains(&&*name), "{path}");
                }
                Ok(Place::Folder(_)) => assert!(["/", "/in", "/out"].contains(&&*absolute(&path)), "{path}"),
                Err(_) => {}
            }
        }
    }
}
