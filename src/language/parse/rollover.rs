//! `rollover` and the commands that show it.

use super::{Outcome, Words};
use crate::{
    language::{Arguments, script::Mistake, values::Parsed},
    model::{KeyFiles, Party, campaign::PartnerDate},
    operations::{ChangeRollover, ListRollover, RolloverFilter, RolloverOrder, ShowRolloverLetter},
    rollover::campaign::{Ending, Mark, NextKey, PartnerChange},
};
use jiff::Timestamp;

impl Words<'_> {
    fn party(&mut self, what: &str) -> Outcome<String> {
        self.take(what, |word| Ok(String::from(&*Party::parse(word)?)))
    }

    fn optional_party(&mut self, what: &str) -> Outcome<Option<String>> {
        let is_given = self.peek().is_some_and(|word| !word.starts_with("--"));
        is_given.then(|| self.party(what)).transpose()
    }

    pub(super) fn change_rollover(&mut self) -> Outcome<ChangeRollover> {
        let us = self.party("OUR-NAME")?;
        let order = order_of(self.arguments()?).map_err(|complaint| Mistake::at(0, complaint))?;
        Ok(ChangeRollover::new(&us, order))
    }

    pub(super) fn list_rollover(&mut self) -> Outcome<ListRollover> {
        let us = self.optional_party("OUR-NAME")?;
        let Arguments { filter, rollover, .. } = self.arguments()?;
        Ok(ListRollover(RolloverFilter {
            us,
            partner: filter.partner,
            state: rollover.state,
            has_moved: (rollover.only_unmoved == Some(true)).then_some(false),
            ..RolloverFilter::default()
        }))
    }

    pub(super) fn show_rollover(&mut self) -> Outcome<ShowRolloverLetter> {
        Ok(ShowRolloverLetter { us: self.party("OUR-NAME")?, partner: self.optional_party("PARTNER")? })
    }
}

fn next_key(files: KeyFiles, fingerprint: Option<String>) -> Parsed<Option<NextKey>> {
    let has_files = files != KeyFiles::default();
    match fingerprint {
        Some(_) if has_files => Err("give the key with -fC or with --fingerprint=, not with both".to_owned()),
        Some(fingerprint) => Ok(Some(NextKey::Loaded(fingerprint))),
        None if has_files && files.certificate_file.is_none() => Err("give the certificate with -fC".to_owned()),
        None => Ok(has_files.then_some(NextKey::Files(files))),
    }
}

/// Refuses options that do not belong together, since one of them would be ignored.
fn order_of(arguments: Arguments) -> Parsed<RolloverOrder> {
    let Arguments { key: mut files, fingerprint, filter, rollover: given, is_forced, .. } = arguments;
    let is_on = |flag: Option<bool>| flag == Some(true);
    let date = files.active_from.take();
    let key = next_key(files, fingerprint)?;
    let is_forced = is_on(is_forced);
    let reminds = is_on(given.reminds);
    let mark = match (is_on(given.is_told), is_on(given.is_accepted)) {
        (_, true) => Some(Mark::Accepted),
        (true, false) => Some(Mark::Told),
        (false, false) => None,
    };

    let ending = match (is_on(given.finishes), is_on(given.cancels)) {
        (true, true) => return Err("give --finish or --cancel, not both".to_owned()),
        (true, false) => Some(Ending::Finish { is_forced }),
        (false, true) => Some(Ending::CallOff { is_forced }),
        (false, false) if is_forced => return Err("--force goes with --finish or --cancel".to_owned()),
        (false, false) => None,
    };
    if let Some(ending) = ending {
        if date.is_some() || key.is_some() || mark.is_some() || reminds || filter.partner.is_some() {
            return Err("--finish and --cancel are for all partners, and take only --force".to_owned());
        }
        return Ok(RolloverOrder::End(ending));
    }

    if let Some(partner) = filter.partner {
        if key.is_some() {
            return Err("all partners get the same key, so give it without --partner=".to_owned());
        }
        if date.is_none() && mark.is_none() && !reminds {
            return Err("--partner= needs --activate=, --told, --accepted or --remind".to_owned());
        }
        let date = date.map(|date| if date == Timestamp::MAX { PartnerDate::HeldBack } else { PartnerDate::Own(date) });
        return Ok(RolloverOrder::ChangePartner { partner, change: PartnerChange { date, mark, reminds } });
    }

    match (date, key) {
        _ if mark.is_some() => Err("--told and --accepted need --partner=NAME".to_owned()),
        (None, None) if reminds => Ok(RolloverOrder::Remind),
        _ if reminds => Err("give --remind alone; partners hear of a new date without it".to_owned()),
        (Some(date), Some(key)) => Ok(RolloverOrder::Start { date, key }),
        (Some(date), None) => Ok(RolloverOrder::StartOrMoveDate(date)),
        (None, _) => Err("give the date with --activate=, such as --activate=30d".to_owned()),
    }
}
