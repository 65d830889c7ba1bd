//! What is wrong with a pair's templates, which can be told only with all of its settings at hand.

use super::{NamePattern, Template, UrlTemplate};
use crate::model::{Partnership, masking::names_a_secret, settings::Settings};

#[derive(Default)]
pub struct Review {
    /// These cannot be what was meant.
    pub mistakes: Vec<String>,
    /// Words in braces that stay text. They may be meant so, or be groups of a send's pattern.
    pub doubts: Vec<String>,
}

impl Review {
    /// `settings` are those in force for the pair.
    pub fn of(pair: &Partnership, settings: &Settings) -> Review {
        let patterns = &settings.document.name_patterns;
        let mut review = Review::default();
        let mut doubtful: Vec<(&str, Template)> = Vec::new();

        if let Some(url) = &pair.url {
            let url = UrlTemplate::of(url);
            review.note_mistake("its URL", url.check());
            doubtful.extend(url.parts().map(|part| ("its URL", part.clone())));
        }
        if let Some(inbox) = &pair.inbox {
            let inbox = Template::of(&inbox.to_string());
            review.note_mistake("its inbox", inbox.check());
            doubtful.push(("its inbox", inbox));
        }
        if pair.receives() {
            review.note_mistake(
                "--filename",
                Template::of_file_name(&settings.receiving.file_name).check_words(patterns),
            );
        }
        if pair.sends() {
            doubtful.extend(settings.document.subject.iter().map(|subject| ("--subject", Template::of(subject))));
            // The words of a secret must not be shown.
            let mime_headers = settings.document.mime_headers.iter().filter_map(|line| line.split_once(':'));
            let open = mime_headers.filter(|(name, _)| !names_a_secret(name));
            doubtful.extend(open.map(|(_, value)| ("--mime-header", Template::of(value))));

            let open = settings.http.headers.iter().filter(|header| !names_a_secret(&header.name));
            doubtful.extend(open.map(|header| ("--header", Template::of(&header.value))));
        }

        for (place, template) in doubtful {
            review.note_words(place, &template, patterns);
        }
        review
    }

    /// Of the places that a send's files go to afterwards. `patterns` are all that may take their names apart.
    pub fn of_outbox(settings: &Settings, patterns: &[NamePattern]) -> Review {
        let source = &settings.source;
        let mut review = Review::default();
        if let Some(folder) = &source.sent {
            review.note_words("--sent", &Template::of(&folder.to_string()), patterns);
        }
        if let Some(name) = &source.sent_name {
            review.note_words("--sent-name", &Template::of_file_name(name), patterns);
        }
        if let Some(folder) = &source.failed {
            review.note_words("--failed", &Template::of(&folder.to_string()), patterns);
        }
        review
    }

    fn note_words(&mut self, place: &str, template: &Template, patterns: &[NamePattern]) {
        if let Err(complaint) = template.check_words(patterns) {
            self.doubts.push(format!("{place} keeps a word in braces as it is written: {complaint}"));
        }
    }

    fn note_mistake(&mut self, place: &str, checked: Result<(), String>) {
        self.mistakes.extend(checked.err().map(|complaint| format!("{place}: {complaint}")));
    }
}
