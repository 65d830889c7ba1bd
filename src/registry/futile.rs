//! Settings that are understood, but cannot do what they seem to.

use super::Config;
use crate::{
    base::fault::{Result, refuse},
    language::{
        Options,
        options::{Kind, Value},
        table,
    },
    model::{Direction, Partnership, Route},
};

/// Fails if one of the options names a file where it needs a folder.
pub fn check_folders(options: &Options) -> Result<()> {
    for entry in options.entries() {
        let name = entry.spec.name();
        let needs_folder = matches!(entry.spec.kind, Kind::Folder | Kind::Location | Kind::Source)
            || [table::LOG_PLACE, table::PKI_PLACE].iter().any(|option| option.0.name() == name);

        if let Value::Path(path) = &entry.value
            && let Some(file) = path.ancestors().find(|part| part.exists())
            && needs_folder
            && !file.is_dir()
        {
            refuse!(FileCreate, "{name}: {} is not a folder", file.display());
        }
    }
    Ok(())
}

impl Config {
    /// A warning for a pair that was probably meant otherwise. It is not refused, since part of it may be in use.
    pub(super) fn likely_slip(&self, pair: &Partnership) -> Option<String> {
        match pair.direction {
            Direction::Out if pair.url.is_none() => {
                Some("it is `out` but has no TO-URL, so it does nothing".to_owned())
            }
            Direction::Both => {
                let word = ["in", "out"].into_iter().find(|word| pair.inbox == Some(self.home.join(word)))?;
                Some(format!(
                    "its INBOX is the folder {word}, and it goes both ways. If the direction was meant, put a * before it"
                ))
            }
            _ => None,
        }
    }

    /// A warning for each route that no message can take.
    pub(super) fn idle_routes(&self) -> impl Iterator<Item = String> {
        let is_idle = |route: &Route| {
            let mut receiving = self.pairs().filter(|pair| pair.direction != Direction::Out);
            !receiving.any(|pair| route.is_for(&pair.names))
        };
        self.routes.iter().filter(move |route| is_idle(route)).map(|route| {
            format!("route {}: no pair receives such messages. FROM is the partner, and TO is our name", route.names)
        })
    }
}
