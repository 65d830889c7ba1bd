//! A checked message on its way to its commit, and what becomes of each of its documents.

use super::{
    addition::Addition,
    commit::{Posting, PostingBody},
    document::{Content, DocumentSink},
    fresh::{Candidate, FreshCopies},
    stage::Stage,
};
use crate::{
    base::fault::Result,
    model::{Location, Placed},
    protocol::as2::open::Verified,
    store::spool::{SMALL, TempFile},
};
use std::path::{Path, PathBuf};

/// A commit holds its queued documents in memory. Those of one message beyond this go to the overflow folder.
const MOST_QUEUED_BYTES: u64 = 256 << 20;

/// Where a message's documents are to go.
pub struct Placement {
    pub inbox: Location,
    /// The way from the inbox to the folder that its template gives this message. Mostly it is empty.
    pub subfolder: PathBuf,
    /// One safe name for each document.
    pub file_names: Vec<String>,
    /// For documents that are too large for a queue or a mail address.
    pub overflow_folder: PathBuf,
    pub max_queued_size: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    File,
    /// It goes into the ledger, for a queue or a mail address. So does a small one for a remote folder.
    Queued,
    /// It goes to a remote folder from the archive's copy of its message.
    Archived,
}

struct Document {
    file_name: String,
    content_type: Option<String>,
    size: u64,
    content: Content,
    form: Form,
    fresh_copy: Option<Candidate>,
}

pub struct Arrival {
    inbox: Location,
    /// Where the documents go that become files.
    folder: PathBuf,
    subfolder: PathBuf,
    documents: Vec<Document>,
    entry: Addition,
    body_file: Option<TempFile>,
}

/// The files of an arrival whose entry is ready for the commit.
pub(super) struct StagedFiles {
    /// In the order of the message's `files`.
    pub documents: Vec<TempFile>,
    /// A large request, for the archive.
    pub body: Option<TempFile>,
}

impl Arrival {
    /// Only documents that have passed every check can be stored.
    pub fn new(
        verified: Verified<DocumentSink>,
        placement: Placement,
        entry: Addition,
        body_file: Option<TempFile>,
    ) -> Arrival {
        let Placement { inbox, subfolder, file_names, overflow_folder, max_queued_size } = placement;
        let mut room = MOST_QUEUED_BYTES;
        let mut documents = Vec::new();
        // A document whose line ends were converted can be had from the archive only while its certificate is known.
        let largest_in_ledger = match inbox {
            Location::Remote(_) if !verified.line_ends_converted => SMALL as u64,
            _ => max_queued_size,
        };

        for (document, file_name) in verified.documents.into_iter().zip(file_names) {
            let size = document.size;
            let form = if inbox.as_folder().is_none() && size <= largest_in_ledger.min(room) {
                room -= size;
                Form::Queued
            } else if inbox.as_remote().is_some() {
                Form::Archived
            } else {
                Form::File
            };
            let content = document.sink.into_content();
            documents.push(Document {
                file_name,
                content_type: document.content_type,
                size,
                content,
                form,
                fresh_copy: None,
            });
        }

        let folder = inbox.as_folder().map_or(overflow_folder, Path::to_owned);
        Arrival { inbox, folder, subfolder, documents, entry, body_file }
    }

    /// Its documents go nowhere, and the archive's copy is all that is kept.
    pub fn without_documents(self) -> Arrival {
        Arrival { documents: Vec::new(), ..self }
    }

    /// `None` if nothing of it becomes a file.
    pub(super) fn folder(&self) -> Option<&Path> {
        self.documents.iter().any(|document| document.form == Form::File).then_some(&self.folder)
    }

    pub(super) fn subfolder(&self) -> &Path {
        &self.subfolder
    }

    pub(super) fn queued_size(&self) -> u64 {
        self.documents.iter().filter(|document| document.form == Form::Queued).map(|document| document.size).sum()
    }

    pub(super) fn has_large_documents(&self) -> bool {
        self.documents.iter().any(|document| document.content.is_file())
    }

    /// Large documents were written before their route was known. This brings each to where its commit needs it.
    pub(super) fn settle_large_documents(
        &mut self,
        inbox_stage: &Stage,
        spool: &Stage,
        copies: &FreshCopies,
    ) -> Result<()> {
        for document in &mut self.documents {
            match document.form {
                Form::Queued => document.content.move_to(spool)?,
                Form::Archived => {
                    document.content.move_to(spool)?;
                    document.fresh_copy = document.content.take_nameless()?.map(|file| copies.candidate(file));
                }
                Form::File => {
                    document.content.move_to(inbox_stage)?;
                    document.content.sync()?;
                }
            }
        }
        Ok(())
    }

    /// Writes the small documents into `stage`, and completes the entry. Only for the inbox's own thread.
    pub(super) fn stage(self, stage: &Path) -> Result<(Addition, StagedFiles)> {
        let Arrival { inbox, folder, subfolder, documents, mut entry, body_file } = self;
        let mut files = Vec::new();
        let mut queued = Vec::new();

        for Document { file_name, content_type, size, content, form, fresh_copy } in documents {
            let remote_name = inbox.as_remote().map(|_| subfolder.join(&file_name).to_string_lossy().into_owned());
            let path = match (inbox.as_remote(), &remote_name) {
                (Some(address), Some(name)) => address.show_file(name),
                _ => inbox.to_string(),
            };
            let body = match form {
                Form::Queued => {
                    queued.push(Placed::at(path));
                    PostingBody::Inline(content.into_bytes(size)?)
                }
                Form::Archived => {
                    queued.push(Placed::at(path));
                    PostingBody::InArchive(fresh_copy)
                }
                Form::File => {
                    let file = content.into_file(stage)?;
                    let path = folder.join(&subfolder).join(&file_name).to_string_lossy().into_owned();
                    entry.files_mut().push(Placed { path, staged: Some(file.name()), depth: subfolder.iter().count() });
                    files.push(file);
                    PostingBody::Overflow { file: files.len() - 1 }
                }
            };
            if inbox.as_folder().is_none() {
                entry.post(Posting { place: inbox.clone(), file_name, remote_name, content_type, size, body });
            }
        }

        entry.files_mut().extend(queued);
        Ok((entry, StagedFiles { documents: files, body: body_file }))
    }
}
