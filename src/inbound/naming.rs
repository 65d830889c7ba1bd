//! The folder and the name that a document gets in the inbox.

use crate::{
    base::fault::{Result, refuse},
    model::{
        Location, Message, Partnership, RemoteAddress,
        settings::Settings,
        template::{FolderTemplate, Hashes, Template, Values},
    },
    places::inbox::{DocumentSink, Placement},
    protocol::{as2::open::Verified, mime::Headers},
    registry::Config,
};
use std::path::{Path, PathBuf};

/// A message that has been opened, with all that its templates are filled from.
pub struct Namer<'a> {
    pub config: &'a Config,
    pub pair: &'a Partnership,
    pub settings: &'a Settings,
    pub message: &'a Message,
    pub headers: &'a Headers,
    pub opened: &'a Verified<DocumentSink>,
}

impl Namer<'_> {
    /// For an inbox, whose path may have fields. The first document decides the folder of all.
    pub fn place(&self, inbox: Location) -> Result<Placement> {
        if let Some(address) = inbox.as_remote().filter(|_| inbox != self.config.error_location()) {
            return self.place_remotely(address);
        }
        let Some(folder) = inbox.as_folder().filter(|_| inbox != self.config.error_location()) else {
            return Ok(self.place_as_written(inbox));
        };
        let template = self.config.inbox_template(folder, self.pair);

        let subfolder = self.subfolder(&template);

        let whole = template.fixed.join(&subfolder);
        if whole != *folder {
            self.check_filled(Location::Folder(whole))?;
        }
        Ok(Placement { subfolder, ..self.place_as_written(Location::Folder(template.fixed)) })
    }

    /// All the folders below the start of the fields are one place, which has one set of connections.
    fn place_remotely(&self, address: &RemoteAddress) -> Result<Placement> {
        let (start, rest) = address.split_at_fields();
        let template = self.config.inbox_template(rest.as_ref(), self.pair);
        let subfolder: PathBuf = template.fixed.iter().chain(&self.subfolder(&template)).collect();

        if !rest.is_empty() {
            self.check_filled(Location::Remote(start.join(&subfolder.to_string_lossy())))?;
        }
        Ok(Placement { subfolder, ..self.place_as_written(Location::Remote(start)) })
    }

    fn subfolder(&self, template: &FolderTemplate) -> PathBuf {
        let no_hashes = Hashes::new();
        let main = self.opened.documents.first();
        let given = main.and_then(|main| main.file_name.as_deref());
        template.subfolder(&self.values(given, main.map_or(&no_hashes, |main| main.sink.hashes())))
    }

    /// For a place whose braces are only text.
    fn place_as_written(&self, inbox: Location) -> Placement {
        let template = Template::of_file_name(&self.settings.receiving.file_name);
        let file_names = self.opened.documents.iter().map(|document| {
            let values = self.values(document.file_name.as_deref(), document.sink.hashes());
            let name = template.as_file_name(&values).or_else(|| crate::base::text::file_name(values.file_name()));
            name.unwrap_or_else(|| self.message.uid.clone())
        });

        Placement {
            inbox,
            subfolder: PathBuf::new(),
            file_names: file_names.collect(),
            overflow_folder: self.config.overflow_folder(),
            max_queued_size: self.config.max_queued_size(),
        }
    }

    fn values<'v>(&'v self, given: Option<&str>, hashes: &'v Hashes) -> Values<'v> {
        Values::of_arrival(self.message, self.headers, given, hashes, &self.settings.document.name_patterns)
    }

    /// A partner must not be able to choose one of the agent's own folders.
    fn check_filled(&self, folder: Location) -> Result<()> {
        let is_own = |path: &Path| path == self.config.home || self.config.own_folders().iter().any(|own| own == path);
        if folder.as_folder().is_some_and(is_own) || self.config.objection_to_inbox(&folder).is_some() {
            refuse!(FileCreate, "the fields of its inbox lead to one of the agent's own folders");
        }
        Ok(())
    }
}
