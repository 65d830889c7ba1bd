//! An OpenAS2 installation's settings, with a record of which have been used.

use crate::{
    base::{
        fault::{Cause, Result},
        text,
        xml::Element,
    },
    cli::import::{Report, Section},
    language::{options, script},
    model::masking::MASK,
};
use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

/// A module, a partner or a partnership.
#[derive(Default)]
pub struct Settings {
    pub title: String,
    values: BTreeMap<String, String>,
    used: RefCell<BTreeSet<String>>,
}

impl Settings {
    pub fn peek(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    /// The value, which now counts as carried over.
    pub fn take(&self, name: &str) -> Option<&str> {
        self.used.borrow_mut().insert(name.to_owned());
        self.peek(name)
    }

    /// What `carry` makes of the value. If it makes nothing, the value stays on the list.
    pub fn take_if<'a, T>(&'a self, name: &str, carry: impl FnOnce(&'a str) -> Option<T>) -> Option<T> {
        carry(self.peek(name)?).inspect(|_| _ = self.take(name))
    }

    /// The value with its blanks, even if it is empty.
    pub fn exact(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    /// For OpenAS2, every value but `true` turns a component off.
    pub fn is_enabled(&self) -> bool {
        self.take("enabled");
        self.exact("enabled").is_none_or(|value| value.eq_ignore_ascii_case("true"))
    }

    pub fn is_poller(&self) -> bool {
        self.title != "pollerConfigBase" && self.exact("outboxdir").is_some()
    }

    pub fn unused(&self) -> impl Iterator<Item = String> {
        let used = self.used.borrow().clone();
        let line = |(name, value): (&String, &String)| {
            let marks = ["pass", "pwd", "secret", "header", "token", "apikey", "api_key"];
            let is_secret = marks.iter().any(|mark| name.to_ascii_lowercase().contains(mark));
            let shown = if is_secret { MASK.to_owned() } else { options::mask(value) };
            format!("{}: {name} = {shown}", self.title)
        };
        self.values.iter().filter(move |(name, _)| !used.contains(*name)).map(line)
    }
}

/// Replaces each variable that starts with `open`, ends with `close`, and has a name that `value` knows.
pub fn substitute(text: &str, open: &str, close: char, mut value: impl FnMut(&str) -> Option<String>) -> String {
    let mut out = String::new();
    let mut rest = text;

    while let Some((before, after)) = rest.split_once(open) {
        let Some((name, after)) = after.split_once(close) else { break };
        out.push_str(before);
        out.push_str(&value(name).unwrap_or_else(|| format!("{open}{name}{close}")));
        rest = after;
    }
    out + rest
}

/// Whether a property or an environment variable in the text has no value here.
pub fn is_unresolved(text: &str) -> bool {
    text.contains("$ENV{") || text.contains("$properties.")
}

pub fn is_from_windows(path: &str) -> bool {
    path.starts_with("\\\\") || path.as_bytes().get(1) == Some(&b':')
}

/// The classes whose work is carried over, or is done here anyway.
const KNOWN_CLASSES: [&str; 17] = [
    "AS2MDNReceiverModule",
    "AS2ReceiverModule",
    "AS2SenderModule",
    "CertificateFactory",
    "CommandRegistry",
    "DbTrackingModule",
    "DefaultProcessor",
    "DirectoryResenderModule",
    "HealthCheckModule",
    "Logger",
    "MDNFileModule",
    "MDNSenderModule",
    "MessageFactory",
    "MessageFileModule",
    "PartnershipFactory",
    "StreamCommandProcessor",
    "pollerConfigBase",
];

pub struct Installation {
    /// The folder of config.xml.
    pub home: PathBuf,
    pub properties: Settings,
    /// Each element of config.xml that has a class, in order.
    components: Vec<Settings>,
    /// What this process's environment has given for `$ENV{NAME}`. OpenAS2's may differ.
    environment_values: BTreeSet<String>,
    /// Why OpenAS2 may be polling other folders than these files say.
    pub doubt: Option<String>,
}

pub fn read_xml(path: &Path) -> Result<Element> {
    Element::parse(&crate::base::files::read_small(path, script::MAX_SCRIPT)?)
        .map_err(|fault| fault.during(path.display()))
}

fn read_properties(path: &Path) -> Result<Vec<(String, String)>> {
    Ok(super::properties::parse(&text::decode_file(&crate::base::files::read_small(path, script::MAX_SCRIPT)?)))
}

/// OpenAS2 reads an element's attributes without regard to the case of their names.
pub fn attributes(element: &Element) -> impl Iterator<Item = (String, String)> {
    element.attributes.iter().map(|(name, value)| (name.to_lowercase(), value.clone()))
}

impl Installation {
    pub fn read(folder: &Path) -> Result<Installation> {
        let candidates = [folder.join("config/config.xml"), folder.join("config.xml"), folder.to_owned()];
        let file = candidates.into_iter().find(|path| path.is_file());
        let file = file.ok_or_else(|| {
            Cause::FileOpen.because(format!("{} has neither config.xml nor config/config.xml", folder.display()))
        })?;
        let root = read_xml(&file)?;

        let mut installation = Installation {
            home: file.parent().unwrap_or(folder).to_owned(),
            properties: Settings { title: "property".to_owned(), ..Settings::default() },
            components: Vec::new(),
            environment_values: BTreeSet::new(),
            doubt: None,
        };
        installation.load_properties(&root)?;
        for element in &root.children {
            installation.load_component(element);
        }
        Ok(installation)
    }

    /// Those of config.xml, and over them those of the file that OpenAS2's start script would name.
    fn load_properties(&mut self, root: &Element) -> Result<()> {
        let named = std::env::var_os("OPENAS2_PROPERTIES_FILE").filter(|path| !path.is_empty()).map(PathBuf::from);
        let is_named = named.is_some();
        let file = named.unwrap_or_else(|| self.home.join("openas2.properties"));

        let mut entries: Vec<_> = root.all("properties").flat_map(|element| element.attributes.clone()).collect();
        if is_named || file.exists() {
            entries.extend(read_properties(&file)?);
        }
        for (name, value) in entries {
            let value = self.fill_environment(&value);
            self.properties.values.insert(name, value);
        }

        let resolved = self.properties.values.iter().map(|(name, value)| (name.clone(), self.resolve(value)));
        self.properties.values = resolved.collect();

        if !is_named {
            self.doubt = self.other_file_about_pollers(&file);
        }
        Ok(())
    }

    fn other_file_about_pollers(&self, known: &Path) -> Option<String> {
        let is_about_pollers = |(name, _): &(String, String)| {
            let name = name.to_ascii_lowercase();
            name == "storagebasedir" || name.contains("poller") || name.contains("pollingmodule")
        };
        let other = std::fs::read_dir(&self.home).ok()?.flatten().map(|entry| entry.path()).find(|path| {
            path != known
                && path.extension().is_some_and(|extension| extension == "properties")
                && read_properties(path).is_ok_and(|entries| entries.iter().any(is_about_pollers))
        })?;
        Some(format!(
            "OpenAS2 may be started with {}; name the file that it uses in OPENAS2_PROPERTIES_FILE, and import again",
            other.display()
        ))
    }

    /// The modules of a processor that is not enabled are not loaded either.
    fn load_component(&mut self, element: &Element) {
        if let Some(class) = element.attribute("classname") {
            let short_name = class.rsplit('.').next().unwrap_or(class);
            let title = if element.name == "pollerConfigBase" { &element.name } else { short_name };
            let values: Vec<_> =
                attributes(element).map(|(name, value)| (name, self.fill_environment(&value))).collect();

            let component = self.settings(title, values.into_iter());
            component.take("classname");
            let is_enabled = component.is_enabled();
            self.components.push(component);
            if !is_enabled {
                return;
            }
        }
        for child in &element.children {
            self.load_component(child);
        }
    }

    /// OpenAS2 does this in config.xml and its properties, but not in partnerships.xml.
    fn fill_environment(&mut self, text: &str) -> String {
        substitute(text, "$ENV{", '}', |name| {
            let value = std::env::var(name).ok().filter(|value| !value.is_empty())?;
            self.environment_values.insert(value.clone());
            Some(value)
        })
    }

    pub fn has_environment_value(&self, text: &str) -> bool {
        self.environment_values.iter().any(|value| text.contains(value))
    }

    /// A property that something refers to is accounted for there.
    pub fn resolve(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for _ in 0..8 {
            let filled = substitute(&text, "$properties.", '$', |name| {
                self.properties.take(name);
                self.properties.exact(name).map(str::to_owned)
            });
            text = text::clip(&filled, 4096).to_owned();
        }
        text.replace("%home%", &self.home.to_string_lossy())
    }

    pub fn settings(&self, title: &str, values: impl Iterator<Item = (String, String)>) -> Settings {
        Settings {
            title: title.to_owned(),
            values: values.map(|(name, value)| (name, self.resolve(&value))).collect(),
            ..Settings::default()
        }
    }

    /// The enabled components whose class ends so.
    pub fn all<'a>(&'a self, class: &'a str) -> impl Iterator<Item = &'a Settings> {
        self.components.iter().filter(move |component| component.title.ends_with(class) && component.is_enabled())
    }

    pub fn has_disabled(&self, class: &str) -> bool {
        self.all(class).next().is_none() && self.components.iter().any(|component| component.title.ends_with(class))
    }

    /// Whether it is enabled is for each partnership to say.
    pub fn poller_base(&self) -> Option<&Settings> {
        self.components.iter().rfind(|component| component.title == "pollerConfigBase")
    }

    /// Whether this is the installation's own folder, one above it, or one with its programs or configuration.
    pub fn has_own_files_in(&self, folder: &Path) -> bool {
        let folder = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
        self.home.starts_with(&folder)
            || ["bin", "lib", "logs"].iter().any(|name| folder == self.home.with_file_name(name))
    }

    /// The same for the part of a template that lies before its first field.
    pub fn begins_among_own_files(&self, template: &Path) -> bool {
        let fixed: PathBuf = template.iter().take_while(|part| !part.to_string_lossy().contains('{')).collect();
        self.has_own_files_in(&fixed)
    }

    /// The enabled key store with this identifier. One that has none is for AS2.
    pub fn key_store(&self, identifier: &str) -> Option<&Settings> {
        let stores = self.all("CertificateFactory");
        stores.filter(|store| store.take("identifier").unwrap_or("as2_certs") == identifier).last()
    }

    /// The start script that has this word outside its remarks.
    pub fn script_with(&self, word: &str) -> Option<&'static str> {
        let has_word = |script: &&str| {
            let bytes = crate::base::files::read_small(&self.home.with_file_name(script), script::MAX_SCRIPT);
            let is_remark = |line: &str| line.starts_with('#') || line.to_ascii_lowercase().starts_with("rem");
            let text = text::decode_file(&bytes.unwrap_or_default());
            text.lines().map(str::trim).any(|line| line.contains(word) && !is_remark(line))
        };
        ["bin/start-openas2.sh", "bin/start-openas2.bat"].into_iter().find(has_word)
    }

    pub fn take<'a>(&'a self, class: &'a str, name: &str) -> Option<&'a str> {
        self.all(class).next()?.take(name)
    }

    /// OpenAS2 runs in `bin/`, beside `config/`.
    pub fn path(&self, text: &str) -> PathBuf {
        crate::model::address::path(text, &self.home.with_file_name("bin"))
    }

    /// OpenAS2 has taken these documents from their outboxes, and we never send them.
    pub fn report_unfinished(&self, report: &mut Report) {
        for (class, name) in [("DirectoryResenderModule", "resenddir"), ("DefaultProcessor", "pendingmdn")] {
            for folder in self.all(class).filter_map(|component| component.peek(name)).map(|text| self.path(text)) {
                let entries = std::fs::read_dir(&folder).into_iter().flatten().flatten();
                let count = entries.filter(|entry| entry.path().is_file()).count();
                if count > 0 {
                    let what = format!("{count} file(s) in {} wait for a retry or a receipt", folder.display());
                    report.add(Section::Stops, format!("{what}; let OpenAS2 finish them, since we never send them"));
                }
            }
        }
    }

    /// A folder outside the installation that is not here means that its outboxes and inboxes are elsewhere.
    pub fn report_missing_storage(&self, report: &mut Report) {
        let Some(written) = self.properties.peek("storageBaseDir").filter(|path| path.starts_with('/')) else { return };
        let folder = self.path(written);
        if !folder.is_dir() && !folder.starts_with(self.home.parent().unwrap_or(&self.home)) {
            let what = format!("storageBaseDir: {} is not on this machine", folder.display());
            report.add(Section::Stops, format!("{what}; mount it, or correct it and import again"));
        }
    }

    pub fn report_unused(&self, report: &mut Report) {
        for component in &self.components {
            let title = &component.title;
            let is_known = component.is_poller() || KNOWN_CLASSES.iter().any(|class| title.ends_with(class));

            if let Some(switch) = component.exact("enabled").filter(|switch| is_unresolved(switch)) {
                report.add(Section::Stops, format!("{title}: all of it, since enabled = {switch} has no value here"));
            } else if title.ends_with("CommandProcessor") && !is_known && component.is_enabled() {
                report.add(Section::Changes, format!("{title}: programs that call it must use our API or ctl instead"));
            } else if !is_known && component.is_enabled() {
                report.add(Section::Stops, format!("{title}: all of it, since the import does not know this class"));
            }
        }
        for line in self.all("").flat_map(Settings::unused).chain(self.properties.unused()) {
            report.add(Section::LeftOut, line);
        }
    }
}
