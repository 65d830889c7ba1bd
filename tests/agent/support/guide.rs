//! The listings of Commerce Suite's guide, read where the guide lies. None of its text is in this project.

use std::{path::PathBuf, sync::LazyLock};

const FENCE: &str = "```";

/// The fenced text under a caption such as `Listing 8-1`, or one fenced block that has no caption.
#[derive(Debug, Clone)]
pub struct Listing {
    pub chapter: u32,
    /// Such as `8-1`. An example without a caption has none.
    pub number: Option<String>,
    /// The line of the guide on which it begins.
    pub line: usize,
    /// As printed, but in one piece where a page break has cut it.
    pub text: String,
}

impl Listing {
    /// What stands between each `<command>` and `</command>`, on one line.
    pub fn commands(&self) -> Vec<String> {
        let begun = self.text.split("<command>").skip(1);
        begun.filter_map(|rest| rest.split_once("</command>")).map(|(command, _)| one_line(command)).collect()
    }

    /// The whole text on one line, as a command that the page has folded is typed.
    pub fn one_line(&self) -> String {
        one_line(&self.text)
    }
}

fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

pub struct Guide {
    pub text: String,
    /// Those of the numbered chapters, in the order of the guide.
    pub listings: Vec<Listing>,
}

impl Guide {
    /// `P2PAGENT_GUIDE` names the file, which otherwise lies beside the corpus.
    pub fn path() -> PathBuf {
        let beside_corpus = || super::corpus().with_file_name("commerce-suite-guide.txt");
        std::env::var_os("P2PAGENT_GUIDE").map_or_else(beside_corpus, PathBuf::from)
    }

    pub fn is_there() -> bool {
        Guide::path().is_file()
    }

    pub fn get() -> &'static Guide {
        static GUIDE: LazyLock<Guide> = LazyLock::new(|| {
            let text = std::fs::read_to_string(Guide::path()).unwrap();
            Guide { listings: read_listings(&text), text }
        });
        &GUIDE
    }

    #[track_caller]
    pub fn listing(&self, number: &str) -> &Listing {
        let found = self.listings.iter().find(|listing| listing.number.as_deref() == Some(number));
        found.unwrap_or_else(|| panic!("the guide has no Listing {number}"))
    }

    /// The chapter's examples without a caption that begin with these words.
    pub fn examples(&self, chapter: u32, start: &str) -> Vec<&Listing> {
        let unnumbered = self.listings.iter().filter(|listing| listing.chapter == chapter && listing.number.is_none());
        unnumbered.filter(|listing| listing.one_line().starts_with(start)).collect()
    }
}

fn read_listings(text: &str) -> Vec<Listing> {
    let mut listings: Vec<Listing> = Vec::new();
    let mut chapter = 0;
    let mut is_fenced = false;
    let mut is_under_caption = false;

    for (line, number) in text.lines().zip(1..) {
        if line.trim() == FENCE {
            is_fenced = !is_fenced;
            if is_fenced && !is_under_caption {
                listings.push(Listing { chapter, number: None, line: number, text: String::new() });
            }
        } else if is_fenced {
            let listing = listings.last_mut().unwrap();
            listing.text += line;
            listing.text.push('\n');
            is_under_caption &= line.trim() != "</xml>";
        } else if let Some(caption) = caption_number(line, chapter) {
            // The notes under a listing repeat its caption.
            is_under_caption = !listings.iter().any(|listing| listing.number.as_deref() == Some(caption));
            if is_under_caption {
                listings.push(Listing { chapter, number: Some(caption.to_owned()), line: number, text: String::new() });
            }
        } else if is_step(line) {
            is_under_caption = false;
        } else if is_heading(line, &(chapter + 1).to_string()) {
            chapter += 1;
        } else if chapter > 0 && line.starts_with("A UNIX ") {
            break;
        }
    }
    listings
}

fn caption_number(line: &str, chapter: u32) -> Option<&str> {
    let number = line.strip_prefix("Listing ")?.split(' ').next()?;
    number.starts_with(&format!("{chapter}-")).then_some(number)
}

/// Such as `4. Enter` or `- b. Add`.
fn is_step(line: &str) -> bool {
    let label = line.trim_start_matches([' ', '-']).split_once(". ").map_or("", |(label, _)| label);
    (1..=2).contains(&label.len()) && label.chars().all(|c| c.is_ascii_digit() || c.is_ascii_lowercase())
}

fn is_heading(line: &str, number: &str) -> bool {
    let title = line.strip_prefix(number).and_then(|rest| rest.strip_prefix(' '));
    title.is_some_and(|title| title.starts_with(|c: char| c.is_ascii_uppercase()))
}
