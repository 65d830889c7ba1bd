//! Settings that are understood, but cannot do what they seem to.

use super::Config;
use crate::model::settings::Key;
use crate::{
    base::fault::{Result, refuse},
    model::{Direction, Location, Partnership, Route, settings::Overrides},
};

/// Fails if one of the options names a file where it needs a folder.
pub fn check_folders(config: &Config, settings: &Overrides) -> Result<()> {
    let needs_folder = |key| {
        matches!(
            key,
            Key::ErrorPlace
                | Key::NoticePlace
                | Key::MdnPlace
                | Key::RecyclePlace
                | Key::WorkOrderPlace
                | Key::OverflowFolder
                | Key::LogFolder
                | Key::PkiFolder
                | Key::Alert
        )
    };
    for given in settings.iter().filter(|given| needs_folder(given.key())) {
        for path in given.paths() {
            if let Some(file) = path.ancestors().find(|part| part.exists())
                && !file.is_dir()
            {
                refuse!(FileCreate, "{}: {} is not a folder", config.wording.option(given), file.display());
            }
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
                let word = ["in", "out"]
                    .into_iter()
                    .find(|word| pair.inbox == Some(Location::Folder(self.home.join(word))))?;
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
