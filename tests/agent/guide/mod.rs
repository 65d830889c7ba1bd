//! The listings of Commerce Suite's guide, run on machines of their own and judged by what they bring about.
//!
//! Chapters 7 and 8 need its tables, and are run where those are tested.

mod administration;
pub mod chapter;
mod codes;
mod differences;
mod fleet;
pub mod lan;
mod output;
mod pool;
mod queues;
mod single;

use crate::support::*;
use chapter::Chapter;
use lan::{Host, Lan, assert_has_started_well, copy, empty_home, give_key, home_with};
use std::fs;

/// Ends the test unless the guide is there and namespaces can be made.
macro_rules! new_lan {
    () => {{
        needs!(Guide::is_there(), "Commerce Suite's guide");
        let Some(lan) = Lan::new() else { return missing("network namespaces") };
        lan
    }};
}
use new_lan;

/// Makes a key and exports it with the chapter's next two examples, and moves the files into `pki/`.
#[track_caller]
pub fn make_key(chapter: &Chapter, agent: &Agent, name: &str) {
    agent.ok(&chapter.example(&format!("addkey {name}")).command());
    agent.wait_log("key pair generated");

    let mut export = chapter.example(&format!("exportkey {name}"));
    if !export.text().contains(&format!("{name}.cer")) {
        export = export.corrected("ExtTP.", &format!("{name}."));
    }
    agent.ok(&export.command());
    move_key(agent, name);
}

fn move_key(home: &Home, name: &str) {
    for file in [format!("{name}.cer"), format!("{name}.prv")] {
        copy(home, &file, home, &format!("pki/{file}"));
        fs::remove_file(home.path(&file)).unwrap();
    }
}

/// The page has folded two paths of the partner's configuration, and has a stray digit in one.
pub fn outside_partner<'a>(chapter: &'a Chapter, number: &str) -> chapter::Listed<'a> {
    chapter.listing(number).corrected("pki\\\n", "pki\\").corrected("ExtTP1.prv", "ExtTP.prv")
}

fn contents(home: &Home, folder: &str) -> Vec<Vec<u8>> {
    files_in(&home.path(folder)).iter().map(|path| fs::read(path).unwrap()).collect()
}

#[test]
fn the_guide_has_listings_only_in_the_chapters_that_are_run() {
    needs!(Guide::is_there(), "Commerce Suite's guide");
    let mut chapters: Vec<_> = Guide::get().listings.iter().map(|listing| listing.chapter).collect();
    chapters.dedup();
    assert_eq!(chapters, Vec::from_iter(2..=12));
}
