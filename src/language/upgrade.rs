//! Turns the option words that format 1 stored with sends into typed settings.

use super::options::{Spec, scope};
use crate::{
    base::fault::Result,
    model::{
        Location, PartnershipId, Site,
        address::Scheme,
        settings::{Assignment, Setting},
    },
    registry::Config,
    store::ledger::Ledger,
};
use std::{path::Path, sync::Arc};

/// Does nothing for a ledger that has no such words. It must run before any send of that ledger does.
pub fn convert_stored_words(ledger: &Ledger, home: &Path) -> Result<()> {
    loop {
        let home = home.to_owned();
        let page = ledger.write(move |db| {
            db.upgrade().convert_words(|settings| settings.upgrade(&home, |word| assignment(word, &home)))
        });
        if !page.wait()? {
            return Ok(());
        }
    }
}

/// Ties the credential of each send that format 1 stored to the site that its pair has in `config`.
pub fn bind_stored_credentials(ledger: &Ledger, config: Arc<Config>) -> Result<()> {
    if !ledger.read(|db| db.upgrade().has_unbound_sends())? {
        return Ok(());
    }
    let site_of =
        move |names: &PartnershipId, scheme: Scheme| Site::of(config.find_sending_pair(names, scheme)?.url.as_ref()?);

    let mut next = Some(0);
    while let Some(after) = next {
        let site_of = site_of.clone();
        next = ledger.write(move |db| db.upgrade().bind_messages(after, &site_of)).wait()?;
    }
    ledger.write(move |db| db.upgrade().bind_repeating_sends(&site_of)).wait()
}

/// What a word meant when it was stored. Paths and patterns are taken as they are, though today's parser would
/// question some of them, and so no folder is looked at.
fn assignment(word: &str, home: &Path) -> Option<Assignment> {
    use crate::model::{address::path, settings::Key, template};

    let (spec, text) = Spec::find(word, scope::SEND)?;
    let is_taken_back = matches!(text, "-" | "*");
    let folder = text.get(..7).filter(|scheme| scheme.eq_ignore_ascii_case("file://")).map_or(text, |_| &text[7..]);

    let setting = match spec.key()? {
        Key::OutboxPattern if text != "-" => Setting::OutboxPattern(text.to_owned()),
        _ if is_taken_back => return spec.assignment(text, home).ok(),
        Key::Files => Setting::Files(vec![path(text, home)]),
        Key::Outbox => Setting::Outbox(Location::Folder(path(folder, home))),
        // Their braces were only text.
        Key::Subject | Key::Headers => return spec.assignment(&template::escaped(text), home).ok(),
        Key::TlsCa => Setting::TlsCa(path(text, home)),
        Key::TlsCertificate => Setting::TlsCertificate(path(text, home)),
        Key::TlsKey => Setting::TlsKey(path(text, home).into()),
        _ => return spec.assignment(text, home).ok(),
    };
    Some(Assignment::Set(setting))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::SealedWith;

    #[test]
    fn the_words_of_format_1_become_settings() {
        let home = Path::new("/var/lib/p2pagent");
        let stored =
            r#"{"words":["-r1","-n3","--password=file:pw","-fPc:\\out","-fS*.edi;1","--tls-ca-","--cipher=rot13"]}"#;
        let mut sealed: SealedWith = serde_json::from_str(stored).unwrap();

        assert!(sealed.settings.upgrade(home, |word| assignment(word, home)));
        let expected = serde_json::json!([
            { "mdn": "signed" }, { "attempts": 3 }, { "password": { "file": "pw" } },
            { "outbox": { "folder": "c:/out" } }, { "outbox_pattern": "*.edi;1" }, { "reset": "tls_ca" }, "--cipher=rot13",
        ]);
        assert_eq!(serde_json::to_value(&sealed.settings).unwrap(), expected);

        let refusal = sealed.settings.restore(home).unwrap_err();
        assert_eq!(refusal.text, "it was stored with the option --cipher, whose value is no longer valid");
    }

    #[test]
    fn the_braces_of_format_1_stay_text() {
        let read = |word| match assignment(word, Path::new("/")) {
            Some(Assignment::Set(Setting::Subject(subject))) => subject,
            Some(Assignment::Set(Setting::Headers(headers))) => headers[0].value.clone(),
            _ => panic!("{word} is not read"),
        };
        assert_eq!(read("--subject={date} {edi.x} {plant}"), "{{date}} {{edi.x}} {plant}");
        assert_eq!(read("--header=X-Ticket: {id}"), "{{id}}");
    }
}
