//! Between option words and typed settings, in both directions.

use super::{Arguments, authorized_keys, values::Parsed};
pub use super::{
    spec::{Spec, scope},
    syntax::Kind,
};
use crate::{
    base::text,
    model::settings::{Given, Overrides, Setting, StoredOverrides},
};
use std::path::Path;

fn find(word: &str, scope: u64) -> Parsed<(&'static Spec, &str)> {
    Spec::find(word, scope).ok_or_else(|| unknown(word, scope))
}

/// Adds the setting that `word` spells. No secret is read.
pub fn add(overrides: &mut Overrides, word: &str, scope: u64, home: &Path) -> Parsed<()> {
    let (spec, text) = find(word, scope)?;
    let given = Given { written: Some(word.into()), ..spec.assignment(text, home)?.into() };
    if lacks_password(&given) {
        return Err("expected USER:PASSWORD".to_owned());
    }

    // Only a pair can have the groups that a word in braces may stand for.
    if let Some(Setting::FileName(template)) = given.setting().filter(|_| scope == scope::SET) {
        crate::model::template::Template::of_file_name(template).check_words(&[])?;
    }

    overrides.put(given);
    let is_stored = scope & (scope::SEND | scope::NEW_PARTNER) != 0;
    if is_stored {
        overrides.check_no_pin_is_written()?;
    }
    overrides.check_pause()
}

/// Whether it is a login that was typed out without a password.
fn lacks_password(given: &Given) -> bool {
    let Some(Setting::BasicAuth(logins)) = given.setting() else { return false };
    logins.iter().any(|login| !login.secret.is_reference() && !login.has_password())
}

/// The setting of a pair that `word` spells. No secret is read, so whoever gave the word need not be trusted.
pub fn read_for_pair(word: &str, home: &Path) -> Parsed<Given> {
    let (spec, text) = find(word, scope::PAIR)?;
    let assignment = spec.assignment(text, home).map_err(|complaint| format!("{}: {complaint}", mask(word)))?;
    let given = Given { written: Some(word.into()), ..assignment.into() };

    authorized_keys::refuse_files(given.setting()).map_err(|complaint| format!("{}: {complaint}", mask(word)))?;
    if lacks_password(&given) && !given.is_masked() {
        return Err(format!("{}: expected USER:PASSWORD", mask(word)));
    }
    Ok(given)
}

/// Holds a value that came typed to what an operator could have written, and to no `env:` or `file:`.
pub fn within_bounds(setting: Setting) -> Parsed<Setting> {
    use crate::model::settings::Assignment;

    let is_empty_list = match &setting {
        Setting::Headers(all) => all.is_empty(),
        Setting::BasicAuth(all) => all.is_empty(),
        Setting::SftpAuthorizedKeys(all) => all.is_empty(),
        Setting::AllowFrom(all) => all.is_empty(),
        Setting::Pause(all) => all.is_empty(),
        Setting::NamePattern(all) => all.is_empty(),
        Setting::Exclude(all) | Setting::MimeHeaders(all) => all.is_empty(),
        _ => false,
    };
    if is_empty_list {
        return Err("an empty list gives nothing; null takes the setting back".to_owned());
    }
    authorized_keys::refuse_files(Some(&setting))?;
    // Each value of a list is spelled on a line of its own, so a line break in one would make two.
    if serde_json::to_value(&setting).is_ok_and(|value| has_control_character(&value)) {
        return Err("it has a control character".to_owned());
    }

    let Some((spec, texts)) = Spec::spelling(&Assignment::Set(setting.clone()), Path::new("")) else {
        return Ok(setting);
    };
    for text in texts {
        if text.is_empty() && spec.kind() != Kind::Flag {
            return Err("it is empty; null takes the setting back".to_owned());
        }
        let read = Given::from(spec.assignment(&text, Path::new(""))?);
        if lacks_password(&read) && !read.is_masked() {
            return Err("a login needs a user and a password".to_owned());
        }
        if read.secrets().iter().any(|secret| secret.is_reference()) {
            return Err("a secret cannot start with env: or file:, since no variable or file is read here".to_owned());
        }
        if matches!(read.assignment, Assignment::Reset(_)) {
            return Err("a dash alone is no value".to_owned());
        }
    }
    Ok(setting)
}

fn has_control_character(value: &serde_json::Value) -> bool {
    match value {
        serde_json::Value::String(text) => text.contains(char::is_control),
        serde_json::Value::Array(items) => items.iter().any(has_control_character),
        serde_json::Value::Object(fields) => fields.values().any(has_control_character),
        _ => false,
    }
}

/// Adds the argument that `word` spells.
pub fn add_argument(arguments: &mut Arguments, word: &str, scope: u64, home: &Path) -> Parsed<()> {
    let (spec, text) = find(word, scope)?;
    spec.assign(arguments, text, home)
}

/// The option that gave a setting, or would give it.
pub fn name_of(given: &Given) -> &'static str {
    Spec::spelling(&given.assignment, Path::new("")).map_or("", |(spec, _)| spec.name())
}

/// The words that give a setting again, secrets included: the operator's own, where they are known.
pub fn words_of(given: &Given, home: &Path) -> Vec<String> {
    if let Some(written) = &given.written {
        return vec![written.to_string()];
    }
    match Spec::spelling(&given.assignment, home) {
        Some((spec, texts)) => texts.iter().map(|text| spec.word(text)).collect(),
        None => Vec::new(),
    }
}

/// The words that give these settings again, secrets included.
pub fn words(overrides: &Overrides, home: &Path) -> Vec<String> {
    overrides.iter().flat_map(|given| words_of(given, home)).collect()
}

/// The settings as one line of options, with their secrets masked.
pub fn show(overrides: &Overrides, home: &Path) -> String {
    let shown: Vec<_> = words(overrides, home).iter().map(|word| text::quote(&mask(word))).collect();
    shown.join(" ")
}

/// The same for only those that `send` takes.
pub fn show_for_send(overrides: &Overrides, home: &Path) -> String {
    let mut sending = overrides.clone();
    sending.retain(|key| super::table::ALL.iter().any(|spec| spec.key() == Some(key) && spec.is(scope::SEND)));
    show(&sending, home)
}

/// The same for settings in the ledger. No secret is read.
pub fn show_stored(stored: &StoredOverrides, home: &Path) -> Option<String> {
    let overrides = stored.restore(home).ok()?.into_iter().collect();
    Some(show(&overrides, home))
}

fn unknown(word: &str, scope: u64) -> String {
    let name = mask(word);
    match (Spec::find(word, u64::MAX), Spec::nearest(word, scope)) {
        (Some((spec, _)), _) => format!(
            "{} is not an option of this command; it belongs to: {}",
            spec.name(),
            super::catalog::takers(spec).join(", ")
        ),
        (None, Some(spec)) => format!("unknown option {name}; did you mean {}?", spec.name()),
        (None, None) => format!("unknown option {name}"),
    }
}

/// A word with any secret in it replaced. Mistyped names of secret options count too.
pub fn mask(word: &str) -> String {
    const HEADER_OPTIONS: [&str; 3] = ["--header", "--mime-header", "--message-header"];

    if let Some(start) = crate::model::before_token(word) {
        return mask(&format!("{start}***"));
    }
    if word.starts_with("-dw") {
        return "-dw***".to_owned();
    }
    if let Some((name, value)) = word
        .split_once(if word.starts_with("--") && !word.contains('=') { ':' } else { '=' })
        .filter(|(name, _)| name.starts_with('-'))
    {
        let spec = Spec::find(word, u64::MAX).map(|(spec, _)| spec).or_else(|| Spec::nearest(name, u64::MAX));
        let is_secret =
            spec.is_some_and(|spec| matches!(spec.kind(), Kind::Secret | Kind::Login) || spec.placeholder == "SECRET");
        if is_secret || (spec.is_none() && crate::model::masking::names_a_secret(name)) {
            return format!("{name}=***");
        }
        // A webhook's query may be its token.
        if spec.is_some_and(|spec| spec.placeholder == "HOOK")
            && value.contains("://")
            && let Some((address, _)) = word.split_once('?')
        {
            return format!("{}?***", mask(address));
        }
        if name == "--user" {
            return format!("{name}={}", crate::model::masking::masked_user(value));
        }
        if let Some((header, _)) = value
            .split_once(':')
            .filter(|(header, _)| HEADER_OPTIONS.contains(&name) && crate::model::masking::names_a_secret(header))
        {
            return format!("{name}={header}: ***");
        }
    }
    if let Some(masked) = crate::model::TokenUri::mask(word) {
        return masked;
    }
    // In a list of cipher suites, `:@` comes before a setting.
    if word.starts_with("--tls-ciphers=") {
        return word.to_owned();
    }
    match word.split_once('?').filter(|(url, _)| url.contains("://")) {
        Some((url, query)) => mask_password(&format!("{url}?{}", crate::model::masking::masked_query(query))),
        None => mask_password(word),
    }
}

/// The password of a URL, with its scheme or without.
fn mask_password(word: &str) -> String {
    let start = word.find("://").map_or(0, |at| at + 3);
    match word[start..].rfind('@').and_then(|at| Some((word[start..start + at].find(':')?, at))) {
        Some((colon, at))
            if !word.to_ascii_lowercase().contains("mailto:") && (start > 0 || !word[colon + 1..].starts_with(' ')) =>
        {
            format!("{}***{}", &word[..=start + colon], &word[start + at..])
        }
        _ => word.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::{super::table::ALL, *};
    use crate::{
        keys::secrets,
        model::settings::{Assignment, Key, MdnRequest, Settings},
    };

    const HOME: &str = "/var/lib/p2pagent";

    fn parse(line: &str) -> Overrides {
        let mut overrides = Overrides::default();
        for word in line.split(' ') {
            add(&mut overrides, word, scope::SET | scope::SEND, HOME.as_ref()).unwrap();
        }
        overrides
    }

    /// A value for each option, in the form in which it is spelled back.
    fn samples(spec: &Spec) -> Vec<Assignment> {
        let texts = [
            "",
            "-",
            "7",
            "9",
            "5m",
            "64KiB",
            "a/b",
            "example.com",
            "a@example.com",
            "text/plain",
            "A: b",
            "sign",
            "DEFAULT",
            "10.0.0.0/8",
            "u:env:NAME",
            "file:a",
            "mq://M/Q",
            "http://example.com/",
            "smtp://example.com",
            "M=amqp://example.com",
            "MAILBOXID=Q",
            "20300101000000",
            "postgres",
            "rfc3851",
            "5/s",
            "sat22:00-sun04:00,23:30-00:15",
            "Europe/Berlin",
            "MIIBEzCBuQIUHIOwJ6AKbBtDAjYNvNrQOselc74wCgYIKoZIzj0EAwIwDDEKMAgGA1UEAwwBYTAeFw0yNzAxMDIwOTM4NDFaFw0y\
             NzAxMTEwOTM4NDFaMAwxCjAIBgNVBAMMAWEwWTATBgcqhkjOPQIBBggqhkjOPQMBBwNCAAT1fypg/dstE/5jtNJpQqwg0S7J6s9o\
             s9oIuBQ7/bSUa7JZCAXUVtvo/walcmCaR6jRjDuIjglY1vGTbQ3gZBLCMAoGCCqGSM49BAMCA0kAMEYCIQCz82yixWPAAFbhTrMZ\
             QX9O9Ju7AMhliqCkkqm7XhY0kQIhALpJ8P13Ib9JYQbe17FJdoALlKRor0MOO3sW8yuX57WV",
            "https://example.com/a",
            "staff:viewer",
            "s3://edi/archive",
            "sftp://acme@example.com/out",
            "SHA256:47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU",
            "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIPdY5k/037yfISfpAkFjxUDVf6kDPD1AHRcbOAcawGAd",
            "(?<order>.+)",
        ];
        let texts = texts.into_iter().chain([spec.default]).chain((spec.choices)());
        texts.filter_map(|text| spec.assignment(text, HOME.as_ref()).ok()).collect()
    }

    #[test]
    fn help_shows_the_true_defaults() {
        for spec in ALL.iter().filter(|spec| spec.kind() != Kind::Flag) {
            let Some(key) = spec.key() else { continue };
            let shown = spec.assignment(spec.default, Path::new("")).ok();
            let true_default = Settings::defaults().get(key).map(Assignment::Set);

            // Whether this one is given at all decides on a warning.
            if key != Key::CompressedMic {
                assert_eq!(shown, true_default, "{}", spec.name());
            }
        }
    }

    #[test]
    fn every_setting_comes_back_from_its_words_and_from_the_ledger() {
        let home = Path::new(HOME);
        for &key in Key::ALL {
            let specs = ALL.iter().filter(|spec| spec.key() == Some(key));
            let samples: Vec<_> = specs.flat_map(samples).map(Given::from).collect();
            assert!(samples.iter().any(|given| given.setting().is_some()), "{key:?} has no option, or no sample");

            for given in samples {
                let [word] = &words_of(&given, home)[..] else { panic!("{given:?} is not one word") };
                let (spec, text) =
                    Spec::find(word, ALL.iter().find(|spec| spec.key() == Some(key)).unwrap().scope).unwrap();
                assert_eq!(spec.assignment(text, home).as_ref(), Ok(&given.assignment), "{word}");

                let json = serde_json::to_string(&StoredOverrides::new(&[given.clone()].into_iter().collect(), home));
                let stored: StoredOverrides = serde_json::from_str(&json.unwrap()).unwrap();
                assert_eq!(stored.restore(home).unwrap(), [given]);
            }
        }
    }

    #[test]
    fn stored_settings_follow_the_home_and_keep_no_secret_that_was_a_reference() {
        let stored = StoredOverrides::new(&parse("-fPoutbox -n2 --password=env:PATH --subject-"), HOME.as_ref());
        let json = r#"[{"outbox":{"folder":"outbox"}},{"attempts":2},{"password":{"env":"PATH"}},{"reset":"subject"}]"#;
        assert_eq!(serde_json::to_string(&stored).unwrap(), json);

        let settings = secrets::load(&stored, "/moved".as_ref()).unwrap().over_defaults();
        assert_eq!(settings.source.outbox, Some(crate::model::Location::Folder("/moved/outbox".into())));
        assert_eq!(settings.login.password.as_ref().unwrap().reveal(), std::env::var("PATH").unwrap());
    }

    #[test]
    fn send_overrides_pair_overrides_set() {
        let set = parse("-n9 -sC --parallel=2 --header=A:1 --header=B:2");
        let pair = parse("-e -r1 -n2 --header=C:3");
        let send = parse("-e- -r --parallel-");

        let settings = set.over_defaults().with(&pair).with(&send);
        assert!(settings.sealing.sign && !settings.sealing.encrypt);
        assert_eq!(settings.mdn.request, MdnRequest::Unsigned);
        assert_eq!((settings.retry.attempts, settings.retry.parallel), (2, 4));
        assert_eq!(settings.http.headers, parse("--header=C:3").over_defaults().http.headers);
    }

    #[test]
    fn secrets_are_masked() {
        assert_eq!(mask("--header=Message-ID: <a@b>"), "--header=Message-ID: <a@b>");
        for word in [
            "--password=hunter2",
            "--pasword=hunter2",
            "-dwhunter2",
            "--basic-auth=u:hunter2",
            "--user=u:hunter2",
            "--proxy=http://u:hunter2@h",
            "u:hunter2@h/",
            "https://h/in?site=1&api_key=hunter2",
            "--header=X-Api-Key: hunter2",
            "--cluster-secret=hunter2",
        ] {
            assert!(!mask(word).contains("hunter2"), "{}", mask(word));
        }
        assert_eq!(mask("--tls-key=a.key"), "--tls-key=a.key");
    }
}
