//! From a caller and a demand to a call that has a permit.

use crate::{
    access::{self, Action, Permit, Principal, Resource},
    base::{fault::Result, platform},
    model::Provenance,
    outbound::OrderStep,
    registry::Config,
};
use std::sync::Arc;

/// Who asks, and in what circumstances.
#[derive(Clone)]
pub struct Caller<'a> {
    pub principal: Principal,
    /// For the record: the person, the work order or the Admin. A web user's name is in the principal.
    pub name: Option<Arc<str>>,
    /// For the record: the command as it was given, with its secrets masked.
    pub words: Option<String>,
    /// The file and line of the command, where it has one.
    pub line: Option<Provenance>,
    /// A second send at the same step queues nothing, so a work order or an upload can be run again.
    pub step: Option<OrderStep>,
    /// Whether anyone still waits for the answer.
    pub is_waiting: &'a dyn Fn() -> bool,
}

impl Caller<'_> {
    pub fn new(principal: Principal) -> Caller<'static> {
        Caller { principal, name: None, words: None, line: None, step: None, is_waiting: &|| true }
    }

    /// Whoever runs this process: at its console, or by its arguments.
    pub fn owner() -> Caller<'static> {
        Caller::new(Principal::Operator).named(&platform::own_person())
    }

    pub fn named(self, name: &str) -> Self {
        Caller { name: Some(name.into()), ..self }
    }

    /// Where the values that it gives are said to come from.
    fn provenance(&self) -> Provenance {
        match self.principal {
            Principal::Configuration => self.line.clone().unwrap_or(Provenance::Console),
            Principal::Operator => Provenance::Console,
            Principal::WorkOrder(_) => Provenance::WorkOrder,
            Principal::Web(_) => Provenance::Web,
            Principal::Admin => Provenance::Admin,
        }
    }
}

/// A caller whose request the policy has allowed.
pub struct Call<'a> {
    pub(super) permit: Permit,
    /// As the record names the caller.
    name: String,
    pub(super) provenance: Provenance,
    pub(super) step: Option<OrderStep>,
    pub(super) is_waiting: &'a dyn Fn() -> bool,
}

impl<'a> Call<'a> {
    pub(super) fn admit(caller: &Caller<'a>, demand: Demand, config: &Config) -> Result<Call<'a>> {
        Ok(Call {
            permit: demand.judge(&caller.principal, config)?,
            name: caller.actor().name,
            provenance: caller.provenance(),
            step: caller.step.clone(),
            is_waiting: caller.is_waiting,
        })
    }

    /// Whom a message's history names for this call.
    pub(super) fn by(&self) -> Option<&str> {
        Some(self.name.as_str()).filter(|name| !name.is_empty())
    }
}

/// What an operation asks of the policy.
#[derive(Clone, Copy)]
pub struct Demand<'a> {
    pub action: Action,
    pub resource: Resource<'a>,
}

impl Demand<'_> {
    /// The configuration need not be the one in force.
    pub fn judge(self, who: &Principal, config: &Config) -> Result<Permit> {
        access::authorize(who, self.action, self.resource, config)
    }
}

impl Action {
    pub(super) fn on(self, resource: Resource<'_>) -> Demand<'_> {
        Demand { action: self, resource }
    }
}
