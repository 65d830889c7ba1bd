use super::*;
use crate::base::fault::{AlgorithmUse, Cause, Circumstance, Problem};
use jiff::Timestamp;

fn message(from: &str, state: State) -> Message {
    let names = PartnershipId::new(from, "ACME");
    let message = Message::new("uid".to_owned(), names, "<1@retail>".to_owned(), state, Timestamp::UNIX_EPOCH);
    Message { error: Some("/srv/secret".to_owned()), ..message }
}

#[test]
fn every_code_of_release_1_has_whole_sentences() {
    for state in [State::Rejected, State::Failed, State::Unconfirmed, State::Queued] {
        for code in (4000..9000).map(Some).chain([None]) {
            let message = Message { error_code: code, ..message("RETAIL", state) };
            let explanation = Explanation::of(&message).unwrap();

            for words in [&explanation.sentence, &explanation.advice] {
                assert!(words.starts_with(char::is_uppercase) && words.ends_with('.'), "{code:?}: {words}");
                assert!(!words.contains("secret") && !words.contains("--"), "{code:?}: {words}");
            }
        }
    }
}

#[test]
fn nothing_that_depends_on_decrypted_bytes_changes_the_partners_version() {
    let unsupported = |purpose| Problem::Unsupported { purpose, name: "1.2.3".to_owned() }.into();
    let faults = [
        Cause::Decrypt.because("padding"),
        Cause::Decrypt.because("noise").with_circumstance(Circumstance::BareContent),
        Cause::Decrypt.because("inside").with_circumstance(Circumstance::Pgp),
        Cause::MalformedMime.because("a boundary"),
        Cause::MalformedCms.because("a length"),
        Cause::Authentication.because("the signature is malformed"),
        Cause::Integrity.because("a block is noise"),
        Cause::Decompress.because("a block"),
        Cause::HeadersTooLong.because("no line end"),
        Cause::BadParameter.because("anything else"),
        unsupported(AlgorithmUse::Cipher),
        unsupported(AlgorithmUse::Compression),
        Problem::WrongRecipient { expected: Vec::new(), found: Vec::new() }.into(),
    ];

    let told = faults.map(|fault| {
        let mut message = message("RETAIL", State::Rejected);
        message.layers = "encrypted (aes256-cbc)".to_owned();
        message.filename = Some(fault.text.clone());
        message.set_error(Some(&fault));
        ForPartner::of(&message).unwrap()
    });
    assert!(told.iter().all(|version| *version == told[0]), "{told:#?}");
}

#[test]
fn a_strangers_name_stays_short_and_on_its_line() {
    let mut message = message(&format!("A\r\nBcc: x\x1b[2J{}", "y".repeat(5000)), State::Rejected);
    message.set_error(Some(&Cause::UnknownPair.because("unknown")));

    for line in [Explanation::of(&message).unwrap().sentence, ForPartner::of(&message).unwrap().subject] {
        assert!(line.len() < 250 && !line.contains(char::is_control), "{line}");
    }
}
