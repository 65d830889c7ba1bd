//! The commands for partners, pairs and routes.

use super::{Outcome, Words};
use crate::model::template::{Review, Template};
use crate::{
    language::sheet,
    operations::{ImportPartners, SetUp, SheetSource},
};
use crate::{
    language::{
        Arguments,
        options::{self, Spec},
        script::Mistake,
        values,
    },
    model::{Condition, Direction, Partnership, PartnershipId, Party, Route, address, settings::Overrides},
    operations::{PartnerName, ShowProfile},
    registry::PartnerSpec,
};

impl Words<'_> {
    pub(super) fn partner_name(&mut self) -> Outcome<PartnerName> {
        let name = self.take("NAME", Party::parse)?;
        Ok(PartnerName::new(name, self.arguments()?.partner.us))
    }

    pub(super) fn show_profile(&mut self) -> Outcome<ShowProfile> {
        let ours = self.peek().map(|_| self.take("OUR-NAME", Party::parse)).transpose()?;
        Ok(ShowProfile { ours })
    }

    /// Its options are those of a pair, mixed with its own arguments.
    pub(super) fn partner_spec(&mut self) -> Outcome<PartnerSpec> {
        let name = self.take("NAME", Party::parse)?;
        let (arguments, overrides) = self.read_options(
            |(arguments, overrides): &mut (Arguments, Overrides), word, scope, home| match Spec::find(word, scope) {
                Some((spec, _)) if spec.key().is_none() => options::add_argument(arguments, word, scope, home),
                _ => options::add(overrides, word, scope, home),
            },
        )?;

        let given = arguments.partner;
        Ok(PartnerSpec {
            name,
            us: given.us,
            url: given.url,
            mdn_url: given.mdn_url,
            certificate: given.certificate,
            inbox: given.inbox,
            overrides: self.with_secrets(overrides)?,
        })
    }

    pub(super) fn import_partners(&mut self) -> Outcome<ImportPartners> {
        let source = SheetSource::File(self.path("FILE")?);
        let is_preview = self.arguments()?.is_preview == Some(true);
        Ok(ImportPartners { source, read: sheet::read, is_preview, previewed: None })
    }

    pub(super) fn set_up(&mut self) -> Outcome<SetUp> {
        let name = self.take_or_none("OUR-NAME", Party::parse)?;
        Ok(SetUp { name, url: self.url("URL", address::url)? })
    }

    pub(super) fn pair(&mut self) -> Outcome<Partnership> {
        let home = self.home;
        let names = self.pair_names()?;
        let url = self.url("TO-URL", address::partner_url)?;
        let mdn_url = self.url("RECEIPT-URL", address::mdn_url)?;
        let notify_name = self.take_or_none("NOTIFY-NAME", |word| Ok(word.to_owned()))?;
        let inbox = self.take_or_none("INBOX", |word| values::location(word, home))?;
        let direction = match self.peek().map(str::to_ascii_lowercase).as_deref() {
            Some("in") => Direction::In,
            Some("out") => Direction::Out,
            _ => Direction::Both,
        };
        self.at += usize::from(direction != Direction::Both);
        let pair = Partnership {
            url,
            mdn_url,
            notify_name,
            inbox,
            overrides: self.options()?,
            ..Partnership::new(names, direction)
        };

        match Review::of(&pair, &pair.overrides.over_defaults()).mistakes.into_iter().next() {
            Some(mistake) => Err(Mistake::at(0, mistake)),
            None => Ok(pair),
        }
    }

    /// The names of a pair. A message is for exactly one, so neither can stand for all.
    fn pair_names(&mut self) -> Outcome<PartnershipId> {
        let first = self.at;
        let names = self.names()?;
        match [&names.from, &names.to].iter().position(|name| *name == "*") {
            Some(place) => {
                Err(Mistake::at(first + place, "a pair needs both AS2 names, and * is none. Add one for each partner"))
            }
            None => Ok(names),
        }
    }

    pub(super) fn rule(&mut self) -> Outcome<(Condition, String)> {
        let condition = self.take("CONDITION", Condition::parse)?;
        let filter = self.take("FILTER", |word| Route::matcher(condition, word).map(|_| word.to_owned()))?;
        Ok((condition, filter))
    }

    pub(super) fn route(&mut self) -> Outcome<Route> {
        let home = self.home;
        let names = self.names()?;
        let (condition, filter) = self.rule()?;

        let matcher = Route::matcher(condition, &filter).map_err(|text| Mistake::at(4, text))?;
        let inbox = self.take("LOC", |word| {
            if word == "*" {
                return Err("a route needs a location".to_owned());
            }
            Template::of(word).check()?;
            values::location(word, home)
        })?;
        Ok(Route { names, condition, filter, matcher, inbox, provenance: Default::default() })
    }
}
