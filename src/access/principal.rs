//! Who is asking.

use crate::model::{Origin, Role, Scope, settings::OrderRights};
use std::net::IpAddr;

#[derive(Debug, Clone, PartialEq)]
pub enum Principal {
    /// The configuration file, at the start and at a reload.
    Configuration,
    /// The agent's owner: the console, `ctl`, a signal, or the process's arguments.
    Operator,
    /// A work order or a partner profile from the watched folder, a queue or the table. Whoever can put one there
    /// need not be trusted with the agent.
    WorkOrder(OrderRights),
    Web(WebUser),
    /// The Admin of a fleet, once the control port has admitted it.
    Admin,
}

/// Somebody who has logged in to the web console, or who holds one of its tokens.
#[derive(Debug, Clone, PartialEq)]
pub struct WebUser {
    /// A token's is in brackets, so that it is never taken for a user's.
    pub name: String,
    pub address: IpAddr,
    pub role: Role,
    pub scope: Scope,
    pub proof: Proof,
}

/// How a web user has shown who they are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Proof {
    /// A person has logged in, here or at an identity provider.
    Login,
    Token,
}

impl Principal {
    /// What is stored with the pairs and sends that it makes.
    pub fn origin(&self) -> Origin {
        match self {
            Principal::Configuration | Principal::Admin => Origin::Configuration,
            Principal::Operator => Origin::Operator,
            Principal::WorkOrder(_) => Origin::WorkOrder,
            Principal::Web(_) => Origin::Web,
        }
    }

    pub fn scope(&self) -> &Scope {
        match self {
            Principal::Web(user) => &user.scope,
            Principal::Configuration | Principal::Operator | Principal::WorkOrder(_) | Principal::Admin => &Scope::All,
        }
    }

    pub fn is_work_order(&self) -> bool {
        matches!(self, Principal::WorkOrder(_))
    }
}
