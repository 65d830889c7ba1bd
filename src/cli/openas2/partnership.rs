//! One partnership of partnerships.xml, with its two partners.

use super::installation::{Installation, Settings, attributes, substitute};
use crate::{base::xml::Element, model::PartnershipId};
use std::collections::BTreeMap;

pub struct Partnership {
    pub name: String,
    pub settings: Settings,
    pub sender: Settings,
    pub receiver: Settings,
    /// Its `pollerConfig`, if that is enabled.
    pub poller: Option<Settings>,
}

pub fn id(partner: &Settings) -> &str {
    partner.take("as2_id").unwrap_or_default()
}

pub fn is_true(value: &str) -> bool {
    value.eq_ignore_ascii_case("true")
}

impl Partnership {
    pub fn read(installation: &Installation, root: &Element, element: &Element) -> Partnership {
        let side = |name: &str| {
            let own = element.all(name).next().map(|side| attributes(side).collect::<Vec<_>>()).unwrap_or_default();
            let name = own.iter().find(|(key, _)| key == "name").map_or("", |(_, name)| name);
            let defined =
                root.all("partner").filter(|partner| partner.attribute("name") == Some(name)).flat_map(attributes);
            let settings = installation.settings(&format!("partner {name}"), defined.chain(own.clone()));
            settings.take("name");
            settings.take("email");
            settings
        };
        let name = element.attribute("name").unwrap_or_default().to_owned();
        let title = format!("partnership {name}");

        let written: BTreeMap<_, _> = element
            .all("attribute")
            .filter_map(|attribute| Some((attribute.attribute("name")?, attribute.attribute("value")?)))
            .collect();
        let with_others =
            |value| substitute(value, "$attribute.", '$', |other| Some((*written.get(other)?).to_owned()));
        let values = written.iter().map(|(name, value)| ((*name).to_owned(), with_others(value)));

        let poller = element.all("pollerConfig").next().map(|poller| installation.settings(&title, attributes(poller)));
        Partnership {
            name,
            settings: installation.settings(&title, values),
            sender: side("sender"),
            receiver: side("receiver"),
            poller: poller.filter(|poller| poller.exact("enabled").is_some() && poller.is_enabled()),
        }
    }

    pub fn title(&self) -> &str {
        &self.settings.title
    }

    pub fn names(&self) -> PartnershipId {
        PartnershipId::new(id(&self.sender), id(&self.receiver))
    }

    /// Its own attribute, or else the property of that name.
    pub fn take_or_property<'a>(&'a self, name: &str, installation: &'a Installation) -> Option<&'a str> {
        self.settings.take(name).or_else(|| installation.properties.take(name))
    }

    /// With each `$partnership.…$` of a poller's setting filled in.
    pub fn fill(&self, text: &str) -> String {
        substitute(text, "$partnership.", '$', |name| match name.split_once('.') {
            Some(("sender", field)) => self.sender.peek(field).map(str::to_owned),
            Some(("receiver", field)) => self.receiver.peek(field).map(str::to_owned),
            _ => (name == "name").then(|| self.name.clone()),
        })
    }
}
