//! An OpenAS2 installation's settings, with a record of which have been used.

use crate::{
    base::{
        fault::{Cause, Result},
        text,
        xml::Element,
    },
    language::script,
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

    pub fn unused(&self) -> impl Iterator<Item = String> {
        let used = self.used.borrow().clone();
        let line = |(name, value): (&String, &String)| {
            let is_secret =
                ["pass", "pwd", "secret", "header"].iter().any(|word| name.to_ascii_lowercase().contains(word));
            format!("{}: {name} = {}", self.title, if is_secret { "***" } else { value })
        };
        self.values.iter().filter(move |(name, _)| !used.contains(*name)).map(line)
    }
}

/// Replaces each `$name$` that `value` knows.
pub fn fill(text: &str, mut value: impl FnMut(&str) -> Option<String>) -> String {
    let pieces: Vec<_> = text.split('$').collect();
    let piece = |(index, piece): (usize, &&str)| match index % 2 {
        0 => (*piece).to_owned(),
        _ if index + 1 == pieces.len() => format!("${piece}"),
        _ => value(piece).unwrap_or_else(|| format!("${piece}$")),
    };
    pieces.iter().enumerate().map(piece).collect()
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

    pub fn take<'a>(&'a self, class: &'a str, name: &str) -> Option<&'a str> {
        self.all(class).next()?.take(name)
    }

    /// OpenAS2 runs in `bin/`, beside `config/`.
    pub fn path(&self, text: &str) -> PathBuf {
        crate::model::address::path(text, &self.home.with_file_name("bin"))
    }

    pub fn unused(&self) -> Vec<String> {
        let undecided = self.components.iter().filter_map(|component| {
            let switch = component.exact("enabled").filter(|switch| is_unresolved(switch))?;
            Some(format!("{}: all of it, since enabled = {switch} has no value here", component.title))
        });
        undecided.chain(self.all("").flat_map(Settings::unused)).chain(self.properties.unused()).collect()
    }
}
