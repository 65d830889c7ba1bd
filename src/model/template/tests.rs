use super::*;
use crate::model::{Message, PartnershipId, State};
use proptest::prelude::*;
use std::path::{Component, Path};

fn message(file_name: &str) -> Message {
    let names = PartnershipId::new("ACME", "RETAIL");
    let created = "2027-03-15T12:00:00Z".parse().unwrap();
    let message = Message::new("uid".to_owned(), names, "<1@acme>".to_owned(), State::Queued, created);
    Message { filename: Some(file_name.to_owned()), ..message }
}

fn line(template: &str) -> String {
    let patterns = [r"^(?P<store>\d+)-(.+)".parse().unwrap()];
    Template::of(template).as_line(&Values::of_send(&message("12-po.edi"), &patterns))
}

#[test]
fn fields_and_groups_are_filled() {
    assert_eq!(line("{from}>{to} {date:%Y/%m} {name} {ext} {messageid}"), "ACME>RETAIL 2027/03 12-po edi 1@acme");
    assert_eq!(line("{store} {1} {2} {3}"), "12 12 po.edi {3}");
    assert_eq!(line(r#"{"to":"{to}"} {{to}}"#), r#"{"to":"RETAIL"} {to}"#);
}

#[test]
fn braces_that_hold_no_field_stay() {
    for text in ["{", "}{", "{}", "{urgent}", "{{urgent}}", "{From}", r#"{"a":{"b":1}}"#, "{date: today}", "{id:5}"] {
        assert_eq!(line(text), text);
        assert_eq!(Template::of(text).check(), Ok(()));
    }
}

#[test]
fn a_field_that_cannot_be_filled_is_a_mistake() {
    assert!(Template::of("{date:yyyy-MM-dd}").check().unwrap_err().contains("%Y-%m-%d"));
    for text in ["{date:%!}", "{edi.kind}", "{hash.crc}", "{hash.md5:33}", "{random:0}", "{header.Authorization}"] {
        assert!(Template::of(text).check().unwrap_err().starts_with(text), "{text}");
    }
}

#[test]
fn a_folder_is_fixed_as_far_as_the_pair_decides_it() {
    let message = message("po.edi");
    let split = |path: &str| {
        let folder = FolderTemplate::new(Path::new(path), &message.names, |_| false);
        let subfolder = folder.subfolder(&Values::of_send(&message, &[]));
        format!("{}|{}", folder.fixed.display(), subfolder.display())
    };
    assert_eq!(split("/in/{guid}/{from}-{to}"), "/in/{guid}/ACME-RETAIL|");
    assert_eq!(split("in/{to}/y{date:%Y/%m}/{from}/{edi.type}/new"), "in/RETAIL|y2027/03/ACME/_/new");
    assert_eq!(split("/{ext}"), "/|edi");
}

const HOSTILE: &str = r#"(\.|\.\.|/|\\|%2e|%2F|[?#&=;{} \r\n\x00"]|\{to\}|é|a){0,8}"#;

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn escaped_text_comes_back(text in r"(\{|\}|to|date|:%Y|edi\.|x| ){0,12}") {
        let template = Template::of(&escaped(&text));
        prop_assert_eq!(template.check(), Ok(()));
        prop_assert_eq!(template.as_line(&Values::of_send(&message("a"), &[])), text);
    }

    #[test]
    fn a_value_stays_text(name in HOSTILE) {
        let message = message(&name);
        let values = Values::of_send(&message, &[]);

        let subfolder = FolderTemplate::new(Path::new("in/{filename}/x"), &message.names, |_| false).subfolder(&values);
        let is_visible = |part| matches!(part, Component::Normal(name) if !name.as_encoded_bytes().starts_with(b"."));
        prop_assert!(subfolder.components().count() == 2 && subfolder.components().all(is_visible));

        let template = "http://a.test/in/{filename}/x?name={filename}&b=1".parse().unwrap();
        let url = UrlTemplate::of(&template).fill(&values);
        prop_assert_eq!(url.path_segments().unwrap().count(), 3);
        let query: Vec<_> = url.query_pairs().map(|(_, value)| value.into_owned()).collect();
        prop_assert_eq!(query, [name, "1".to_owned()]);

        let header = Template::of("a {filename} b").as_header_value(&values);
        prop_assert_eq!(text::ascii(&header), header);
    }
}
