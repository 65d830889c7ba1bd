//! An OpenAS2 installation's settings, with a record of which have been used.

use crate::{
    command::script,
    fault::{Cause, Result},
    text,
    xml::Element,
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

    pub fn is_enabled(&self) -> bool {
        self.take("enabled").is_none_or(|value| !value.eq_ignore_ascii_case("false"))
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

pub struct Installation {
    /// The folder of config.xml.
    pub home: PathBuf,
    pub properties: Settings,
    /// Each element of config.xml that has a class, in order.
    components: Vec<Settings>,
}

pub fn read_xml(path: &Path) -> Result<Element> {
    Element::parse(&script::read_small(path, script::MAX_SCRIPT)?).map_err(|fault| fault.during(path.display()))
}

impl Installation {
    pub fn read(folder: &Path) -> Result<Installation> {
        let candidates = [folder.join("config/config.xml"), folder.join("config.xml"), folder.to_owned()];
        let file = candidates.into_iter().find(|path| path.is_file());
        let file = file.ok_or_else(|| {
            Cause::FileOpen.because(format!("{} has neither config.xml nor config/config.xml", folder.display()))
        })?;
        let (root, home) = (read_xml(&file)?, file.parent().unwrap_or(folder).to_owned());

        let mut values: BTreeMap<_, _> =
            root.all("properties").flat_map(|element| element.attributes.clone()).collect();
        let overrides = home.join("openas2.properties");
        if overrides.exists() {
            let lines = text::decode_file(&script::read_small(&overrides, script::MAX_SCRIPT)?);
            let settings = lines
                .lines()
                .filter(|line| !line.trim_start().starts_with(['#', '!']))
                .filter_map(|line| line.split_once('='));
            values.extend(
                settings.map(|(name, value)| {
                    (name.trim().to_owned(), value.trim().replace("\\:", ":").replace("\\\\", "\\"))
                }),
            );
        }
        let properties = Settings { title: "property".to_owned(), values, ..Settings::default() };
        let mut installation = Installation { home, properties, components: Vec::new() };
        let elements = root.children.iter().flat_map(|child| [child].into_iter().chain(&child.children));
        let component = |element: &Element| {
            let class = element.attribute("classname")?.rsplit('.').next()?;
            let title = if element.name == "pollerConfigBase" { &element.name } else { class };
            Some(
                installation
                    .settings(title, element.attributes.iter().filter(|(name, _)| name != "classname").cloned()),
            )
        };
        installation.components = elements.filter_map(component).collect();
        Ok(installation)
    }

    /// A property that something refers to is accounted for there.
    pub fn resolve(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for _ in 0..8 {
            let filled = fill(&text, |name| {
                Some(name.strip_prefix("properties.")?).and_then(|name| self.properties.take(name)).map(str::to_owned)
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

    pub fn take<'a>(&'a self, class: &'a str, name: &str) -> Option<&'a str> {
        self.all(class).next()?.take(name)
    }

    /// OpenAS2 runs in `bin/`, beside `config/`.
    pub fn path(&self, text: &str) -> PathBuf {
        crate::command::values::path(text, &self.home.with_file_name("bin"))
    }

    pub fn unused(&self) -> Vec<String> {
        self.all("").flat_map(Settings::unused).chain(self.properties.unused()).collect()
    }
}
