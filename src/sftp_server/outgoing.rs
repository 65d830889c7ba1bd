//! `/out`, as one session sees it: the sends that wait for its partner.

use super::{
    channel::LARGEST_BLOCK,
    connection::Link,
    entries,
    refusal::{Answer, Refusal},
};
use crate::{
    model::{PartnershipId, address::Scheme},
    outbound::{OfferedFile, Pickup},
    store::ledger::Offer,
};
use russh_sftp::protocol::{File, FileAttributes};
use std::{collections::VecDeque, ops::Range, sync::Arc};

const PAGE: u32 = 100;
const MOST_REMEMBERED: usize = 10_000;
const MOST_RANGES: usize = 1024;

pub struct OutFolder {
    link: Arc<Link>,
    names: PartnershipId,
    /// The latest files that have left under `--sftp-remove-fetched`. A client may still ask to remove them.
    taken: VecDeque<String>,
}

pub struct Download {
    offer: Offer,
    file: OfferedFile,
    served: Served,
    is_noted: bool,
}

/// The parts of a file that have been read. None touches another.
#[derive(Default)]
struct Served(Vec<Range<u64>>);

impl Served {
    fn add(&mut self, mut new: Range<u64>) {
        self.0.retain(|known| {
            let is_apart = known.end < new.start || new.end < known.start;
            if !is_apart {
                new = new.start.min(known.start)..new.end.max(known.end);
            }
            is_apart
        });
        if self.0.len() < MOST_RANGES {
            self.0.push(new);
        }
    }

    fn is_all_of(&self, size: u64) -> bool {
        size == 0 || self.0.contains(&(0..size))
    }
}

impl Download {
    pub fn stat(&self) -> FileAttributes {
        attributes_of(&self.offer)
    }
}

fn attributes_of(offer: &Offer) -> FileAttributes {
    entries::of_file(offer.size, offer.queued)
}

impl OutFolder {
    pub fn new(link: Arc<Link>, names: PartnershipId) -> OutFolder {
        OutFolder { link, names, taken: VecDeque::new() }
    }

    fn pickup(&self) -> &Pickup {
        &self.link.server.pickup
    }

    fn find(&self, name: &str) -> Answer<Offer> {
        self.pickup().find(&self.names, name)?.ok_or_else(Refusal::no_such_file)
    }

    pub fn stat(&self, name: &str) -> Answer<FileAttributes> {
        Ok(attributes_of(&self.find(name)?))
    }

    /// Gives the page behind the job `after`, and moves that on.
    pub fn list(&self, after: &mut i64) -> Answer<Vec<File>> {
        let offers = self.pickup().list(&self.names, *after, PAGE)?;
        *after = offers.last().map_or(*after, |last| last.job);
        Ok(offers.iter().map(|offer| entries::listed(&offer.name, attributes_of(offer))).collect())
    }

    pub fn open(&self, name: &str) -> Answer<Download> {
        if !self.pickup().is_open(&self.names)? {
            return Err(Refusal::no_such_file());
        }
        let offer = self.find(name)?;
        let file =
            self.pickup().open(&offer).map_err(|fault| fault.during(format_args!("message {}", offer.message)))?;

        let mut download = Download { offer, file, served: Served::default(), is_noted: false };
        if download.offer.size == 0 {
            self.note_fetched(&mut download)?;
        }
        Ok(download)
    }

    pub fn read(&self, download: &mut Download, offset: u64, len: u32) -> Answer<Vec<u8>> {
        let size = download.offer.size;
        if offset >= size {
            return Err(Refusal::end_of_file());
        }

        let end = size.min(offset + u64::from(len.min(LARGEST_BLOCK)));
        let bytes = download.file.read(offset, (end - offset) as usize)?;
        if end == size {
            self.note_fetched(download)?;
        }
        download.served.add(offset..end);
        Ok(bytes)
    }

    fn note_fetched(&self, download: &mut Download) -> Answer<()> {
        if !download.is_noted {
            self.pickup().note_fetched(&download.offer, &self.link.client.to_string())?;
            download.is_noted = true;
        }
        Ok(())
    }

    pub fn close(&mut self, download: Download) -> Answer<()> {
        let config = self.link.server.config.get();
        let pair = config.find_sending_pair(&self.names, Scheme::Http).map(|pair| &**pair);
        if !config.settings_for(pair, None).sftp.removes_fetched || !download.served.is_all_of(download.offer.size) {
            return Ok(());
        }

        self.complete(&download.offer)?;
        if self.taken.len() == MOST_REMEMBERED {
            self.taken.pop_front();
        }
        self.taken.push_back(download.offer.name);
        Ok(())
    }

    pub fn remove(&mut self, name: &str) -> Answer<()> {
        if let Some(place) = self.taken.iter().position(|taken| taken == name) {
            self.taken.remove(place);
            return Ok(());
        }

        let offer = self.find(name)?;
        if !offer.is_fetched {
            return Err(Refusal::denied("a file can be removed only after it has been fetched"));
        }
        self.complete(&offer)
    }

    fn complete(&self, offer: &Offer) -> Answer<()> {
        Ok(self.pickup().complete(&self.names, offer, &self.link.client.to_string(), self.link.session)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_served_once_its_last_gap_is_filled() {
        let mut served = Served::default();
        for range in [80..100, 0..20, 40..60, 10..40] {
            served.add(range);
            assert!(!served.is_all_of(100));
        }
        served.add(60..80);
        assert!(served.is_all_of(100));
    }
}
