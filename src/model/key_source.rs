//! Where a private key is: in a file, or on a token that a PKCS#11 URI (RFC 7512) names.

use super::{Secret, SecretSource, address};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    fmt,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

const SCHEME: &str = "pkcs11:";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const ESCAPED_IN_QUERY: &AsciiSet = &ESCAPED.remove(b'/').remove(b':');

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum KeySource {
    File(PathBuf),
    Token(Box<TokenUri>),
}

impl KeySource {
    pub fn file(&self) -> Option<&Path> {
        match self {
            KeySource::File(path) => Some(path),
            KeySource::Token(_) => None,
        }
    }

    pub fn token(&self) -> Option<&TokenUri> {
        match self {
            KeySource::File(_) => None,
            KeySource::Token(uri) => Some(uri),
        }
    }
}

impl From<PathBuf> for KeySource {
    fn from(path: PathBuf) -> KeySource {
        KeySource::File(path)
    }
}

/// What a URI can say of the library, the slot and the token.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TokenAttribute {
    LibraryManufacturer,
    LibraryDescription,
    LibraryVersion,
    SlotManufacturer,
    SlotDescription,
    SlotId,
    Model,
    Manufacturer,
    Serial,
    Token,
}

const ATTRIBUTES: [(TokenAttribute, &str); 10] = [
    (TokenAttribute::LibraryManufacturer, "library-manufacturer"),
    (TokenAttribute::LibraryDescription, "library-description"),
    (TokenAttribute::LibraryVersion, "library-version"),
    (TokenAttribute::SlotManufacturer, "slot-manufacturer"),
    (TokenAttribute::SlotDescription, "slot-description"),
    (TokenAttribute::SlotId, "slot-id"),
    (TokenAttribute::Model, "model"),
    (TokenAttribute::Manufacturer, "manufacturer"),
    (TokenAttribute::Serial, "serial"),
    (TokenAttribute::Token, "token"),
];

/// A private key on a token. It is shown without its PIN, and a PIN that is written out is never serialized.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct TokenUri {
    pub module: PathBuf,
    pub token: BTreeMap<TokenAttribute, String>,
    pub label: Option<String>,
    pub id: Option<Vec<u8>>,
    #[serde(default, skip_serializing_if = "is_no_reference")]
    pub pin: Option<Secret>,
}

fn is_no_reference(pin: &Option<Secret>) -> bool {
    !pin.as_ref().is_some_and(Secret::is_reference)
}

impl TokenUri {
    pub fn is_meant(text: &str) -> bool {
        text.get(..SCHEME.len()).is_some_and(|start| start.eq_ignore_ascii_case(SCHEME))
    }

    /// No complaint quotes the text, since any part of it may be a misplaced PIN.
    pub fn parse(text: &str, home: &Path) -> Result<TokenUri, String> {
        let rest = text.get(SCHEME.len()..).filter(|_| TokenUri::is_meant(text)).ok_or("expected pkcs11:")?;
        let (path, query) = rest.split_once('?').unwrap_or((rest, ""));

        let mut uri = TokenUri::default();
        for (name, value) in attributes(path, ';')? {
            uri.take_from_path(&name, value)?;
        }
        for (name, value) in attributes(query, '&')? {
            uri.take_from_query(&name, utf8(value)?, home)?;
        }

        if !uri.module.is_absolute() {
            return Err("name the PKCS#11 library by its whole path, as in ?module-path=/usr/lib/LIBRARY.so".to_owned());
        }
        if uri.label.is_none() && uri.id.is_none() {
            return Err("name the key with object=LABEL or id=%01".to_owned());
        }
        Ok(uri)
    }

    fn take_from_path(&mut self, name: &str, value: Vec<u8>) -> Result<(), String> {
        if let Some((attribute, _)) = ATTRIBUTES.iter().find(|(_, known)| *known == name) {
            self.token.insert(*attribute, utf8(value)?);
            return Ok(());
        }
        match name {
            "object" => self.label = Some(utf8(value)?),
            "id" => self.id = Some(value),
            "type" if value == b"private" => {}
            "type" => return Err("the URI must name a private key: type=private".to_owned()),
            "module-path" | "pin-source" | "pin-value" => {
                return Err(format!("{name} belongs behind the ?, where & parts the attributes"));
            }
            _ => return Err("it has an unknown attribute; the usual ones are token, serial, object and id".to_owned()),
        }
        Ok(())
    }

    fn take_from_query(&mut self, name: &str, value: String, home: &Path) -> Result<(), String> {
        match name {
            "module-path" if value.contains(';') => return Err("behind the ?, & parts the attributes".to_owned()),
            "module-path" => self.module = value.into(),
            "module-name" => return Err("module-name is not looked up; give module-path".to_owned()),
            "pin-source" | "pin-value" if self.pin.is_some() => {
                return Err("give pin-source or pin-value, not both".to_owned());
            }
            "pin-source" => self.pin = Some(Secret::new(pin_source(&value, home)?)),
            "pin-value" => self.pin = Some(Secret::literal(&value)),
            _ => return Err("only module-path, pin-source and pin-value may follow the ?".to_owned()),
        }
        Ok(())
    }

    /// The whole URI, with its PIN or the reference to it.
    pub fn reveal(&self) -> String {
        let escape = |bytes: &[u8]| percent_encode(bytes, ESCAPED_IN_QUERY).to_string();
        match self.pin.as_ref().map(|pin| &pin.source) {
            None => self.to_string(),
            Some(SecretSource::Literal(pin)) => format!("{self}&pin-value={}", escape(pin.as_bytes())),
            Some(SecretSource::Env(name)) => format!("{self}&pin-source=env:{}", escape(name.as_bytes())),
            Some(SecretSource::File(path)) => format!("{self}&pin-source=file:{}", escape(path.as_os_str().as_bytes())),
        }
    }

    /// The token and the key, without the library.
    pub fn name(&self) -> String {
        let escape = |text: &str| percent_encode(text.as_bytes(), ESCAPED).to_string();
        let given = |(attribute, name): &(_, &str)| Some(format!("{name}={}", escape(self.token.get(attribute)?)));

        let mut parts: Vec<_> = ATTRIBUTES.iter().filter_map(given).collect();
        parts.extend(self.label.as_ref().map(|label| format!("object={}", escape(label))));
        if let Some(id) = &self.id {
            let digits: String = id.iter().map(|byte| format!("%{byte:02X}")).collect();
            parts.push(format!("id={digits}"));
        }
        format!("{SCHEME}{}", parts.join(";"))
    }

    pub fn pin_is_not_stored(&self) -> String {
        format!("the PIN of {} is written out, and a PIN is never stored; give it as pin-source=file:PATH", self.name())
    }

    /// A word that holds a URI, cut off at its PIN. A mistyped `pin-value` counts too. `None` if it holds no URI.
    pub fn mask(word: &str) -> Option<String> {
        let lower = word.to_ascii_lowercase();
        if !lower.contains(SCHEME) && !lower.contains("pin-value") {
            return None;
        }

        let starts_pin = |at: &usize| {
            let rest = &lower[*at..];
            let starts_attribute = lower[..*at].ends_with(['?', '&', ';', ':']) && !lower[..*at].ends_with("file:");
            let has_value = rest.split(['&', ';']).next().is_some_and(|attribute| attribute.contains('='));
            rest.starts_with("pin-value") || (starts_attribute && has_value && !rest.starts_with("pin-source="))
        };
        let pin = lower.match_indices("pin").map(|(at, _)| at).find(starts_pin);
        Some(pin.map_or_else(|| word.to_owned(), |at| format!("{}pin-value=***", &word[..at])))
    }
}

impl fmt::Display for TokenUri {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let module = percent_encode(self.module.as_os_str().as_bytes(), ESCAPED_IN_QUERY);
        write!(f, "{}?module-path={module}", self.name())
    }
}

/// The names in lower case, with their decoded values.
fn attributes(text: &str, separator: char) -> Result<BTreeMap<String, Vec<u8>>, String> {
    let mut found = BTreeMap::new();
    for attribute in text.split(separator).filter(|attribute| !attribute.is_empty()) {
        let (name, value) = attribute.split_once('=').ok_or("each attribute of the URI is NAME=VALUE")?;

        let is_escape = |rest: &str| rest.get(..2).is_some_and(|two| two.bytes().all(|byte| byte.is_ascii_hexdigit()));
        if !value.split('%').skip(1).all(is_escape) {
            return Err("a % in the URI needs two hexadecimal digits; write % itself as %25".to_owned());
        }
        if found.insert(name.to_ascii_lowercase(), percent_decode_str(value).collect()).is_some() {
            return Err("the URI has an attribute twice".to_owned());
        }
    }
    Ok(found)
}

fn utf8(value: Vec<u8>) -> Result<String, String> {
    String::from_utf8(value).map_err(|_| "only the URI's id may hold bytes that are no UTF-8".to_owned())
}

fn pin_source(text: &str, home: &Path) -> Result<SecretSource, String> {
    if text.is_empty() || text.starts_with('|') {
        return Err("pin-source is file:PATH or env:NAME, and runs no program".to_owned());
    }
    if let Some(name) = text.strip_prefix("env:") {
        return Ok(SecretSource::Env(name.to_owned()));
    }
    let path = text.strip_prefix("file://").or_else(|| text.strip_prefix("file:")).unwrap_or(text);
    Ok(SecretSource::File(address::path(path, home)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::*, test_runner::RngSeed};

    fn parse(text: &str) -> Result<TokenUri, String> {
        TokenUri::parse(text, Path::new("/home"))
    }

    #[test]
    fn a_uri_is_read_as_p11tool_prints_it() {
        let path = "pkcs11:model=SoftHSM%20v2;token=My%3Btoken;id=%01%ff;object=as2;type=private";
        let uri = parse(&format!("{path}?module-path=/lib/p11.so&pin-source=file:pki/pin")).unwrap();

        assert_eq!(uri.token[&TokenAttribute::Token], "My;token");
        assert_eq!(uri.id, Some(vec![1, 255]));
        assert_eq!(uri.pin.unwrap().file(), Some(Path::new("/home/pki/pin")));
    }

    #[test]
    fn a_pin_is_in_no_complaint_no_listing_and_no_stored_form() {
        for wrong in [
            "pkcs11:object=a;pin-value=4711?module-path=/m",
            "pkcs11:object=a?module-path=/m;pin-value=4711",
            "pkcs11:object=a?module-path=/m&pin=4711",
            "pkcs11:object=a?module-path=/m&PIN-VALUE=4711%",
            "pkcs11:object=a?pin-value=4711&module-path=m",
            "pkcs11:object=a?module-path=/m&pin-source=/p&pin-value=4711",
        ] {
            assert!(!parse(wrong).unwrap_err().contains("4711"), "{wrong}");
            assert!(!TokenUri::mask(wrong).unwrap().contains("4711"), "{wrong}");
        }

        let uri = parse("pkcs11:object=a?module-path=/m&pin-value=4711").unwrap();
        assert!(!format!("{uri} {uri:?} {}", serde_json::to_string(&uri).unwrap()).contains("4711"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_uri_comes_back_from_its_text(label in ".*", token in ".*", id in any::<Vec<u8>>(), pin in ".*") {
            let uri = TokenUri {
                module: "/lib/a b&c.so".into(),
                token: [(TokenAttribute::Token, token)].into(),
                label: Some(label),
                id: Some(id),
                pin: Some(Secret::literal(&pin)),
            };
            prop_assert_eq!(parse(&uri.reveal()), Ok(uri));
        }

        #[test]
        fn no_text_panics(rest in "(pin|id|object|é|[=;?&%:4a])*") {
            let text = format!("pkcs11:{rest}");
            prop_assert!(parse(&text).is_err());
            prop_assert!(TokenUri::mask(&text).is_some());
        }
    }
}
