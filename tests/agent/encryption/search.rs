//! Searching all that a thief could copy: `state/`, a backup and a dump.

use crate::support::*;
use base64::{Engine, engine::general_purpose::STANDARD};
use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

struct Place {
    name: String,
    bytes: Vec<u8>,
}

#[derive(Default)]
pub struct Kept(Vec<Place>);

pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

/// The marker itself, its base64 at each of the three offsets, and each of these as `pg_dump` writes bytes.
fn forms_of(marker: &[u8]) -> Vec<Vec<u8>> {
    assert!(marker.len() >= 12, "so short a marker could be found by chance");
    let base64_from = |start: usize| {
        let rest = &marker[start..];
        STANDARD.encode(&rest[..rest.len() / 3 * 3]).into_bytes()
    };
    let hex = |form: &Vec<u8>| form.iter().flat_map(|byte| format!("{byte:02x}").into_bytes()).collect();

    let plain = [marker.to_vec(), base64_from(0), base64_from(1), base64_from(2)];
    plain.iter().map(hex).chain(plain.clone()).collect()
}

impl Kept {
    /// The state folder of a running agent, and its backup or the dump of its database.
    pub fn by(agent: &Agent) -> Kept {
        let kept = Kept::default().and_folder(&agent.path("state"));
        match &agent.database {
            Some(database) => kept.and_dump(database),
            None => {
                let backup = format!("backup-{}", unique());
                agent.ok(&format!("backup {backup}"));
                kept.and_folder(&agent.path(&backup))
            }
        }
    }

    pub fn and_folder(mut self, folder: &Path) -> Kept {
        for path in files_under(folder).iter().filter(|path| path.is_file()) {
            // A file on its way may have gone meanwhile.
            let bytes = fs::read(path).unwrap_or_default();
            self.0.push(Place { name: path.display().to_string(), bytes });
        }
        self
    }

    pub fn and_dump(mut self, database: &Database) -> Kept {
        let url = format!("postgresql://p2pagent:sesame@{}/{}", database.server.address, database.name);
        let dump = Command::new("pg_dump").arg(url).output().unwrap();
        assert!(dump.status.success(), "{}", String::from_utf8_lossy(&dump.stderr));
        self.0.push(Place { name: "the dump".to_owned(), bytes: dump.stdout });
        self
    }

    fn places_with(&self, marker: &[u8]) -> Vec<&str> {
        let forms = forms_of(marker);
        let has_it = |place: &&Place| forms.iter().any(|form| memchr::memmem::find(&place.bytes, form).is_some());
        self.0.iter().filter(has_it).map(|place| place.name.as_str()).collect()
    }

    pub fn has(&self, marker: impl AsRef<[u8]>) -> bool {
        !self.places_with(marker.as_ref()).is_empty()
    }

    #[track_caller]
    pub fn assert_shows(&self, markers: &[impl AsRef<[u8]>]) {
        let missed = markers.iter().filter(|marker| !self.has(marker));
        let missed: Vec<_> = missed.map(|marker| marker.as_ref().escape_ascii().to_string()).collect();
        assert!(missed.is_empty(), "the search does not find {missed:?}");
    }

    #[track_caller]
    pub fn assert_hides(&self, markers: &[impl AsRef<[u8]>]) {
        let mut found = Vec::new();
        for marker in markers.iter().map(AsRef::as_ref) {
            found.extend(
                self.places_with(marker).iter().map(|place| format!("{} is in {place}", marker.escape_ascii())),
            );
        }
        assert!(found.is_empty(), "{}", found.join("\n"));
    }
}
