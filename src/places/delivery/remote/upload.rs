//! One delivery to a bucket or an SFTP folder: reserve a name in the ledger, put the file, and take the row out.
//!
//! The name is on record before the file can appear, so a repeat after a crash has the same name, on any node. No two
//! deliveries that wait have the same one. A name is given up only when another file is found to have it.

use super::{Content, REMOTE_NAME, index_of, names_of};
use crate::{
    base::{
        fault::{Cause, Result},
        log, text,
    },
    model::{Event, address::Scheme},
    net::{
        Trouble,
        remote::{Put, RemoteFolder},
    },
    places::{
        delivery::{Deliveries, worker::describe},
        events::Subscriptions,
        remote::{Connections, Earlier, Placing, marked_name},
    },
    store::ledger::{Attempt, Db, Delivery, Operation},
};
use jiff::Timestamp;

pub(super) struct Upload<'a> {
    pub deliveries: &'a Deliveries,
    pub connections: &'a Connections,
    pub delivery: &'a Delivery,
}

/// The name that the ledger has for the file.
struct Reserved {
    name: String,
    earlier: Earlier,
}

impl Upload<'_> {
    /// There is nothing to do if the delivery has been cancelled or taken over meanwhile.
    pub fn run(&self) -> Result<(), Trouble> {
        let Upload { deliveries, connections, delivery } = self;
        let config = deliveries.config.get();
        let names = names_of(delivery).or_else(|| config.pair_that_names(&connections.address).cloned());
        let folder = connections.folder(config.remote_settings(&connections.address, names.as_ref(), None))?;

        let Some(reserved) = self.first_name(&*folder)? else { return Ok(()) };
        let mut content = match deliveries.content_of(delivery) {
            Ok(Some(content)) => content,
            Ok(None) => return Ok(()),
            Err(fault) if fault.cause == Cause::Damaged => return Err(Trouble::Refused(fault)),
            Err(fault) => return Err(Trouble::Down(fault)),
        };

        match self.put(&*folder, &mut content, reserved) {
            Ok(Some(name)) => Ok(self.note_delivered(&name)?),
            Ok(None) => Ok(()),
            Err(trouble) => {
                if let Content::File { file, .. } = content {
                    deliveries.inboxes.fresh_copies.keep(&delivery.uid, file);
                }
                Err(trouble)
            }
        }
    }

    fn wanted_name(&self) -> String {
        match self.delivery.fact(REMOTE_NAME) {
            "" => text::file_name(self.delivery.fact("filename")).unwrap_or_else(|| self.delivery.uid.clone()),
            name => name.to_owned(),
        }
    }

    fn spare_name(&self) -> String {
        marked_name(&self.wanted_name(), &self.delivery.uid)
    }

    fn first_name(&self, folder: &dyn RemoteFolder) -> Result<Option<Reserved>> {
        if let Some(name) = &self.delivery.reserved_name {
            return Ok(Some(Reserved { name: name.clone(), earlier: Earlier::Perhaps }));
        }

        // An earlier file with the same name and bytes would later be mistaken for this one.
        let wanted = self.wanted_name();
        let is_taken = !self.connections.address.keeps_upload_ids() && folder.stat(&wanted)?.is_some();
        let choices = if is_taken { vec![self.spare_name()] } else { vec![wanted, self.spare_name()] };
        self.reserve(None, choices)
    }

    fn reserve(&self, given_up: Option<String>, choices: Vec<String>) -> Result<Option<Reserved>> {
        let delivery = Delivery { reserved_name: given_up, ..self.delivery.clone() };
        let name = self.deliveries.store.ledger.write(move |db| db.deliveries().reserve_name(&delivery, choices));
        Ok(name.wait()?.map(|name| Reserved { name, earlier: Earlier::Never }))
    }

    /// Gives the name that the file has there.
    fn put(
        &self,
        folder: &dyn RemoteFolder,
        content: &mut Content,
        mut reserved: Reserved,
    ) -> Result<Option<String>, Trouble> {
        let mut placing = Placing {
            address: &self.connections.address,
            folder,
            uid: &self.delivery.uid,
            size: content.size(),
            content_type: Some(self.delivery.fact("content_type")).filter(|given| !given.is_empty()),
            content,
        };

        while placing.put_as(&reserved.name, reserved.earlier)? == Put::NameTaken {
            if reserved.name == self.spare_name() {
                return Err(placing.no_free_name(&self.wanted_name()));
            }
            match self.reserve(Some(reserved.name), vec![self.spare_name()])? {
                Some(spare) => reserved = spare,
                None => return Ok(None),
            }
        }
        Ok(Some(reserved.name))
    }

    fn note_delivered(&self, name: &str) -> Result<()> {
        let Upload { deliveries, connections, delivery } = *self;
        let path = connections.address.show_file(name);
        log::ok!("OUTM", log::AGENT, "{} has gone to {path}", describe(delivery));

        let config = deliveries.config.get();
        let pair = names_of(delivery).and_then(|names| config.find_receiving_pair(&names, Scheme::Http).cloned());
        let note = NoteUploaded {
            delivery: delivery.clone(),
            intended_path: connections.address.show_file(&self.wanted_name()),
            path,
            subscriptions: deliveries.events.of_pair(&config, pair.as_deref()),
        };
        deliveries.store.ledger.commit(note).wait()
    }
}

struct NoteUploaded {
    delivery: Delivery,
    /// What the message has said of its file so far.
    intended_path: String,
    path: String,
    subscriptions: Subscriptions,
}

impl Operation for NoteUploaded {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        let NoteUploaded { delivery, intended_path, path, subscriptions } = self;
        // A node that has taken the delivery over does the rest.
        if !db.deliveries().remove_own(delivery.id)? || delivery.message == 0 {
            return Ok(());
        }
        let Some(mut message) = db.messages().get(delivery.message)? else { return Ok(()) };

        let detail = format!("{} to {path}", delivery.fact("event"));
        db.attempts().add(message.id, &Attempt::ending_now(Timestamp::now(), "passed-on", Some(detail)))?;
        if !delivery.is(Event::Document) {
            return Ok(());
        }

        let file = index_of(&delivery).and_then(|index| message.files.get_mut(index));
        if let Some(file) = file.filter(|file| file.path == intended_path && path != intended_path) {
            file.path.clone_from(&path);
            db.messages().update_files(message.id, &message.files)?;
        }
        if message.is_set_aside() { Ok(()) } else { subscriptions.uploaded(db, &message, &delivery, &path) }
    }
}
