//! `rollover`: changing our certificate for all partners, and seeing how far they have come.

mod list;
mod wording;

pub use list::{ListRollover, RolloverFilter, RolloverList, RolloverSummary, ShowRolloverLetter};

use super::{Call, Demand};
use crate::{
    access::{Action, Principal, Resource},
    base::{
        clock::Clock,
        fault::{Cause, Fault, Result, refuse},
        log,
        text::quote,
    },
    model::{PartnershipId, campaign::PartnerDate},
    registry::Registry,
    rollover::{
        Rollover,
        campaign::{Ending, Mark, NextKey, PartnerChange, show_date},
    },
    store::timed::TimedReader,
};
use jiff::Timestamp;
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

pub enum RolloverOrder {
    Start {
        date: Timestamp,
        key: NextKey,
    },
    /// A start with a key that the agent makes, or a new date if one is under way.
    StartOrMoveDate(Timestamp),
    MoveDate(Timestamp),
    Remind,
    ChangePartner {
        partner: String,
        change: PartnerChange,
    },
    End(Ending),
}

pub struct ChangeRollover {
    /// Ours, and `*`.
    names: PartnershipId,
    order: RolloverOrder,
}

impl ChangeRollover {
    pub fn new(us: &str, order: RolloverOrder) -> ChangeRollover {
        ChangeRollover { names: PartnershipId::new(us, "*"), order }
    }

    pub fn refusal_in_configuration() -> Fault {
        Cause::BadParameter.because(
            "a rollover is kept in the ledger, and this line would run again at each start; give it once, at the \
             console or with ctl",
        )
    }

    /// Only a start with files names any.
    pub(super) fn judged(&self) -> Demand<'_> {
        match &self.order {
            RolloverOrder::Start { key: NextKey::Files(files), .. } => {
                Action::ChangeOwnKeys.on(Resource::NewKey { names: &self.names, files: Some(files) })
            }
            _ => Action::ManageRollover.on(Resource::Agent),
        }
    }

    pub(super) fn words(&self) -> String {
        let activate = |date: &Timestamp| match *date {
            date if date == Timestamp::UNIX_EPOCH => "--activate=now".to_owned(),
            date => format!("--activate={date:.0}"),
        };
        let mut words = vec!["rollover".to_owned(), quote(&self.names.from)];

        match &self.order {
            RolloverOrder::Start { date, key: NextKey::Loaded(fingerprint) } => {
                words.extend([activate(date), quote(&format!("--fingerprint={fingerprint}"))]);
            }
            RolloverOrder::Start { date, .. }
            | RolloverOrder::StartOrMoveDate(date)
            | RolloverOrder::MoveDate(date) => {
                words.push(activate(date));
            }
            RolloverOrder::Remind => words.push("--remind".to_owned()),
            RolloverOrder::ChangePartner { partner, change } => {
                words.push(quote(&format!("--partner={partner}")));
                words.extend(change.date.map(|date| match date {
                    PartnerDate::Common => "(the common date)".to_owned(),
                    PartnerDate::Own(date) => activate(&date),
                    PartnerDate::HeldBack => "--activate=never".to_owned(),
                }));
                words.extend(
                    change.mark.map(|mark| if mark == Mark::Told { "--told" } else { "--accepted" }.to_owned()),
                );
                words.extend(change.reminds.then(|| "--remind".to_owned()));
            }
            RolloverOrder::End(ending) => {
                let (Ending::Finish { is_forced } | Ending::CallOff { is_forced }) = *ending;
                words.push(if matches!(ending, Ending::Finish { .. }) { "--finish" } else { "--cancel" }.to_owned());
                words.extend(is_forced.then(|| "--force".to_owned()));
            }
        }
        words.join(" ")
    }
}

#[derive(Serialize, ToSchema)]
pub struct RolloverChanged {
    /// What was done, in a sentence.
    pub note: String,
    /// What is left for a person to do or to know.
    pub warnings: Vec<String>,
    #[serde(flatten)]
    pub rollover: RolloverSummary,
}

/// What an order has done.
struct Done {
    note: String,
    warnings: Vec<String>,
}

pub struct Rollovers {
    pub rollover: Arc<Rollover>,
    pub registry: Arc<Registry>,
    pub reader: TimedReader,
    pub clock: Clock,
}

impl Rollovers {
    pub(super) fn change(&self, call: &Call, request: ChangeRollover) -> Result<RolloverChanged> {
        if *call.permit.principal() == Principal::Configuration {
            return Err(ChangeRollover::refusal_in_configuration());
        }
        let us = &request.names.from;
        let config = self.registry.get();
        if !config.partners().is_our_name(us) {
            refuse!(UnknownPair, "{} is no AS2 name of ours", quote(us));
        }
        if config.is_managed {
            refuse!(Stale, "this agent has its keys from an Admin, so start the rollover there");
        }

        // The order must know of every partner, and of all that they have done.
        self.rollover.catch_up()?;
        // A trouble in telling partners must not keep the operator from calling the change off. It is reported below.
        let _ = self.rollover.tend_campaigns(self.clock.now());

        let is_start = self.rollover.open_roll(us).is_none();
        let partner = match &request.order {
            RolloverOrder::ChangePartner { partner, .. } => Some(partner.clone()),
            _ => None,
        };
        let Done { mut note, mut warnings } = self.carry_out(us, request.order)?;
        self.rollover.catch_up()?;
        // The order is durable by now, and the upkeep does what is left.
        if let Err(fault) = self.rollover.tend_campaigns(self.clock.now()) {
            warnings.push(format!("Some partners will be told later: {fault}"));
        }
        self.rollover.wake();

        let filter = RolloverFilter { us: Some(us.clone()), ..RolloverFilter::default() };
        let RolloverList { mut rollovers, partners, .. } = self.list(call, ListRollover(filter))?;
        let rollover = rollovers.pop().ok_or_else(|| Cause::NotFound.because("the rollover has just ended"))?;
        match partner {
            Some(name) => note.extend(partners.iter().find(|row| row.partner == name).map(|row| row.detail.as_str())),
            None if is_start => warnings.extend(wording::gaps(&rollover, &partners)),
            None => {}
        }
        log::ok!("POKC", log::AGENT, "{note}");
        Ok(RolloverChanged { note, warnings, rollover })
    }

    fn carry_out(&self, us: &str, order: RolloverOrder) -> Result<Done> {
        let rollover = &self.rollover;
        let now = self.clock.now();
        let name = quote(us);

        Ok(match order {
            RolloverOrder::StartOrMoveDate(date) if rollover.open_roll(us).is_some() => {
                self.carry_out(us, RolloverOrder::MoveDate(date))?
            }
            RolloverOrder::StartOrMoveDate(date) => {
                self.carry_out(us, RolloverOrder::Start { date, key: NextKey::Generated })?
            }
            RolloverOrder::Start { date, key } => Done {
                warnings: rollover.start_campaign(us, date, &key, now)?,
                note: format!(
                    "The rollover of {name} has begun. The new key decrypts now, and signs from {} for each partner \
                     that has its certificate.",
                    show_date(date.max(now))
                ),
            },
            RolloverOrder::MoveDate(date) => Done {
                warnings: rollover.move_date(us, date, now)?,
                note: format!(
                    "The rollover of {name} that is under way has a new date, {}. Partners that are on the new key \
                     stay on it.",
                    show_date(date.max(now))
                ),
            },
            RolloverOrder::Remind => Done {
                note: format!("{} partner(s) of {name} are being told again.", rollover.remind_all(us)?),
                warnings: Vec::new(),
            },
            RolloverOrder::ChangePartner { partner, change } => {
                rollover.change_partner(us, &partner, change, now)?;
                Done { note: format!("{}: ", quote(&partner)), warnings: Vec::new() }
            }
            RolloverOrder::End(ending) => Done {
                warnings: rollover.end_campaign(us, ending, now)?,
                note: match ending {
                    Ending::Finish { .. } => format!(
                        "The rollover of {name} is finished. The new key signs for all partners, and the old one \
                         decrypts until it is removed."
                    ),
                    Ending::CallOff { .. } => {
                        format!("The rollover of {name} is called off. The new key decrypts until it is removed.")
                    }
                },
            },
        })
    }
}
