//! The precedence of the sources. From the bottom up:
//!
//! 1. **Commands**, from the file, the tables, an Admin, the console and work orders. Of two about the same thing,
//!    the later wins. A reload, or new orders from an Admin, count as commands for what they say differently than
//!    before, and for nothing else.
//! 2. **Saved partners**, from `addpartner` and profiles. Each is a command too, which is given again after the
//!    file or a table has spoken of its names. A profile's is a copy of rows, so it yields where those are loaded.
//! 3. **The API's edits**, which amend what lies beneath them.
//! 4. **Exchanged keys**, each behind the keys that it succeeds.
//!
//! [`Layers::merge`] lays the last two over the others. A single command also goes straight into the result. That
//! keeps it cheap, and lets an operator overrule an edit until the next merge.

use super::{
    Config, Conflict, Prepared, Wording,
    exchanged::ExchangedKey,
    layer::Layer,
    saved::{Saved, SavedEdits},
};
use crate::{
    base::fault::{Fault, Result},
    model::{PartnershipId, Provenance, Table},
};
use std::{collections::BTreeSet, path::PathBuf, sync::Arc};

#[derive(Clone, Default)]
pub(super) struct Layers {
    /// What the file gave when it was last read, with the tables that it loads.
    file: Layer,
    /// Until then, all that is applied is the file's.
    has_file_ended: bool,
    /// An Admin's latest orders.
    orders: Option<Layer>,
    commands: Layer,
    saved: SavedEdits,
    /// The edits from before the start have been read, so any other is news from a running node.
    has_saved_history: bool,
    exchanged: Vec<ExchangedKey>,
    in_force: Layer,
    private_files: Arc<BTreeSet<PathBuf>>,
    stays_transport: bool,
}

/// The names that a merge is for.
enum Extent<'a> {
    All,
    /// These, each in both directions.
    Between(&'a BTreeSet<PartnershipId>),
}

fn both_ways<'a>(all: impl IntoIterator<Item = &'a PartnershipId>) -> BTreeSet<PartnershipId> {
    all.into_iter().flat_map(|names| [names.clone(), names.reversed()]).collect()
}

impl Layers {
    pub fn snapshot(&self, home: PathBuf, wording: &'static dyn Wording, version: u64) -> Config {
        let mut config = Config::of(home, &self.in_force);
        config.wording = wording;
        config.version = version;
        config.is_managed = self.orders.is_some();
        config.stays_transport = self.stays_transport;
        config.private_files = self.private_files.clone();
        config
    }

    pub fn file(&self) -> &Layer {
        &self.file
    }

    pub fn commands(&self) -> &Layer {
        &self.commands
    }

    pub fn last_saved(&self) -> i64 {
        self.saved.last_id()
    }

    pub fn saved_of(&self, names: &PartnershipId) -> &[Saved] {
        self.saved.of(names)
    }

    /// Whether the saved edits are still to be read whole, as they are once after the file.
    pub fn lacks_saved_history(&self) -> bool {
        self.has_file_ended && !self.has_saved_history
    }

    pub fn conflicts(&self) -> Vec<Conflict> {
        self.saved.all().into_iter().filter_map(|saved| saved.conflict_with(&self.file)).collect()
    }

    pub fn keep_transport_role(&mut self) {
        self.stays_transport = true;
    }

    pub fn note_private_files(&mut self, files: impl IntoIterator<Item = PathBuf>) {
        for file in files {
            if !self.private_files.contains(&file) {
                Arc::make_mut(&mut self.private_files).insert(file);
            }
        }
    }

    pub fn apply(&mut self, change: Prepared) -> Result<()> {
        self.note_private_files(change.secret_files());
        if self.has_only_the_file() {
            return self.apply_to_the_file_alone(change);
        }
        let touched = both_ways(change.names());

        // What is in force decides whether the change makes sense. Beneath it, a removal may find nothing.
        self.in_force.apply(change.clone())?;
        let _ = self.commands.apply(change.clone());

        if !self.has_file_ended {
            let _ = self.file.apply(change);
            self.repeat_saved_partners(&touched);
            self.merge(Extent::Between(&touched));
        }
        Ok(())
    }

    fn has_only_the_file(&self) -> bool {
        !self.has_file_ended && self.orders.is_none() && self.saved.is_empty() && self.exchanged.is_empty()
    }

    /// The three layers are the same, so a file of 10,000 partners is built once, and they share it.
    fn apply_to_the_file_alone(&mut self, change: Prepared) -> Result<()> {
        self.commands = Layer::default();
        self.in_force = Layer::default();
        let applied = self.file.apply(change);

        self.commands = self.file.clone();
        self.in_force = self.file.clone();
        applied
    }

    pub fn load_table(&mut self, table: Table, rows: Vec<Result<Prepared>>) -> Vec<Fault> {
        self.note_private_files(rows.iter().flatten().flat_map(Prepared::secret_files));
        if !self.has_file_ended {
            self.file.load_table(table, &rows);
        }
        let faults = self.commands.load_table(table, &rows);

        let touched = both_ways(rows.iter().flatten().filter_map(Prepared::names));
        for saved in self.saved.between(&touched) {
            if saved.is_command() && saved.author != Provenance::Profile {
                let _ = saved.apply(&mut self.commands);
            }
        }
        self.merge(Extent::All);
        faults
    }

    pub fn end_of_file(&mut self) {
        self.has_file_ended = true;

        // Built anew, the layers share what they have in common.
        self.commands = self.file.clone();
        if let Some(orders) = &self.orders {
            self.commands.follow(&Layer::default(), orders);
        }
        let names = self.saved.names();
        self.repeat_saved_partners(&names);
        self.merge(Extent::All);
    }

    pub fn reload(&mut self, reading: Layers) {
        self.note_private_files(reading.private_files.iter().cloned());

        let before = std::mem::replace(&mut self.file, reading.file);
        self.commands.follow(&before, &self.file);

        let mut changed = self.saved.names();
        changed.retain(|names| !before.says_the_same_of(names, &self.file));
        self.repeat_saved_partners(&changed);

        // Once any of the file's routes has changed, all of them are given anew.
        if !before.routes.iter().eq(self.file.routes.iter()) {
            for saved in self.saved.all().into_iter().filter(|saved| saved.removes_route()) {
                let _ = saved.apply(&mut self.commands);
            }
        }
        self.merge(Extent::All);
    }

    pub fn obey(&mut self, orders: Layer) {
        self.commands.follow(&self.orders.take().unwrap_or_default(), &orders);
        self.orders = Some(orders);
        self.merge(Extent::All);
    }

    /// Takes all saved edits. Those of a pair that has none among them have been reverted.
    pub fn set_saved(&mut self, edits: Vec<Saved>) -> Vec<Conflict> {
        let mut reverted = self.saved.names();
        for saved in &edits {
            reverted.remove(&saved.names);
        }
        for names in &reverted {
            self.revert(names);
        }

        self.saved.forget_last_id();
        let troubles = self.put_saved(edits);
        self.has_saved_history = self.has_file_ended;
        troubles
    }

    /// Takes all the saved edits of some pairs, in place of those that these pairs had. Gives those that do not apply.
    pub fn put_saved(&mut self, edits: Vec<Saved>) -> Vec<Conflict> {
        self.note_private_files(edits.iter().flat_map(Saved::secret_files));
        let touched = both_ways(edits.iter().map(|saved| &saved.names));
        let mut troubles: Vec<_> = edits.iter().filter_map(Saved::trouble).collect();

        for saved in &edits {
            let known = self.saved.find(saved);
            if known.is_some_and(|known| !known.is_worth_repeating_in(&self.commands)) {
                continue;
            }
            let is_news = self.has_saved_history;
            if is_news && saved.is_forgetting() {
                saved.forget_in(&mut self.commands);
            } else if saved.is_command() && (is_news || !saved.yields_to_tables_of(&self.file)) {
                let _ = saved.apply(&mut self.commands);
            }
        }

        self.saved.replace(edits);
        troubles.extend(self.merge(Extent::Between(&touched)));
        troubles
    }

    pub fn revert(&mut self, names: &PartnershipId) {
        for saved in self.saved.remove(names) {
            saved.undo(&mut self.commands, &self.file);
        }
        self.merge(Extent::Between(&both_ways([names])));
    }

    pub fn put_exchanged_key(&mut self, key: ExchangedKey) {
        key.place_in(&mut self.in_force);

        match self.exchanged.iter_mut().find(|known| known.is_same_as(&key)) {
            Some(known) => *known = key,
            None => self.exchanged.push(key),
        }
    }

    fn repeat_saved_partners(&mut self, names: &BTreeSet<PartnershipId>) {
        for saved in self.saved.between(names) {
            if saved.is_command() && !saved.yields_to_tables_of(&self.file) {
                let _ = saved.apply(&mut self.commands);
            }
        }
    }

    /// Makes what is in force anew. Gives the edits that no longer apply.
    fn merge(&mut self, extent: Extent) -> Vec<Conflict> {
        let edits = match extent {
            Extent::All => {
                self.in_force = self.commands.clone();
                self.saved.all()
            }
            Extent::Between(all) => {
                for names in all {
                    self.in_force.copy_names(&self.commands, names);
                }
                self.in_force.routes = self.commands.routes.clone();
                self.saved.between(all)
            }
        };

        let mut failed = Vec::new();
        for saved in edits.into_iter().filter(|saved| !saved.is_command()) {
            if let Err(fault) = saved.apply(&mut self.in_force) {
                failed.push(Conflict::no_longer_applies(&saved.names, &saved.author, &fault));
            }
        }

        for key in &self.exchanged {
            let is_within = match extent {
                Extent::All => true,
                Extent::Between(all) => all.contains(&key.names),
            };
            if is_within {
                key.place_in(&mut self.in_force);
            }
        }
        failed
    }
}
