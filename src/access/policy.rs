//! The one policy. No match here has a wildcard arm, so a new action or principal does not compile until it is judged.

use super::{Action, FileGuard, InboxGuard, OutboxGuard, Principal, Resource, WebUser, work_orders};
use crate::{
    base::fault::{Result, refuse},
    model::{
        Origin, Role, Scope,
        settings::{Choice, Given, OrderRights, Settings},
    },
};

/// What the policy must know of the configuration in force.
pub trait Site {
    fn settings(&self) -> &Settings;
    /// How an operator writes the option that gave a setting.
    fn option_name(&self, given: &Given) -> &'static str;
    fn file_guard(&self) -> FileGuard;
    fn outbox_guard(&self) -> OutboxGuard;
    fn inbox_guard(&self) -> InboxGuard;
}

/// Proof that [`authorize`] has allowed an operation.
#[derive(Debug)]
pub struct Permit {
    principal: Principal,
}

impl Permit {
    pub fn principal(&self) -> &Principal {
        &self.principal
    }

    pub fn origin(&self) -> Origin {
        self.principal.origin()
    }

    /// The partners that the operation may see or touch.
    pub fn scope(&self) -> &Scope {
        self.principal.scope()
    }
}

pub fn authorize(who: &Principal, action: Action, on: Resource, site: &dyn Site) -> Result<Permit> {
    let is_order = action == Action::GiveOrders;
    match who {
        Principal::Configuration | Principal::Operator if is_order => refuse!(Forbidden, "only an Admin gives orders"),
        Principal::Configuration | Principal::Operator => {}
        Principal::Admin if is_order => {}
        Principal::Admin => refuse!(Forbidden, "an Admin may only give its orders"),
        Principal::WorkOrder(rights) => judge_work_order(*rights, action, on, site)?,
        Principal::Web(user) => judge_web(user, action, on)?,
    }
    Ok(Permit { principal: who.clone() })
}

/// What a work order needs for an action.
enum OrderRule {
    Needs(OrderRights),
    /// No rights allow it. The text ends "a dropped work order may not".
    Never(&'static str),
}

fn order_rule(action: Action, settings: &Settings) -> OrderRule {
    use OrderRule::{Needs, Never};

    match action {
        // A work order is given no answer, so it learns nothing by looking.
        Action::ViewMessages | Action::ViewPartners | Action::ViewAgent => Needs(OrderRights::Send),
        Action::SendFiles | Action::ManageSends => Needs(OrderRights::Send),

        Action::ChangePairs
        | Action::ChangePartnerCertificates
        | Action::AnswerOffer
        | Action::RemovePartner
        | Action::TakeProfile
        | Action::Hold
        | Action::ImportMdn => Needs(OrderRights::Partners),

        Action::UnloadOwnKeys if settings.database.writes_through => order_rule(Action::OverwriteOwnKeys, settings),
        Action::Inspect
        | Action::UnloadOwnKeys
        | Action::EndStandingWork
        | Action::ChangeExpectations
        | Action::ChangeRoutes
        | Action::ChangeSettings
        | Action::ChangeOwnKeys
        | Action::ManageListeners
        | Action::SyncFleet
        | Action::Reload
        | Action::Shutdown => Needs(OrderRights::All),

        Action::ManageWeb
        | Action::Dismiss
        | Action::RevertEdits
        | Action::EditPartners
        | Action::SendUpload
        | Action::ReadDocuments => Never("manage the web console"),
        // An order that a crash cuts short runs again, and would deliver twice.
        Action::Redeliver => Never("deliver a received message again"),
        Action::Diagnose => Never("use doctor or replay"),
        Action::SignCertificate => Never("sign certificates"),
        Action::OverwriteOwnKeys => Never("delete or replace a private key in the database"),
        Action::WriteFiles => Never("write keys or state to files"),
        Action::ManageCluster | Action::GiveOrders => Never("choose the database or change the fleet"),
    }
}

fn judge_work_order(rights: OrderRights, action: Action, on: Resource, site: &dyn Site) -> Result<()> {
    match order_rule(action, site.settings()) {
        OrderRule::Never(deed) => Err(work_orders::may_not(deed)),
        OrderRule::Needs(needed) if rights < needed => Err(work_orders::may_not(format_args!(
            "do that under --order-rights={}, since it needs {}",
            rights.choice_name(),
            needed.choice_name()
        ))),
        OrderRule::Needs(_) => work_orders::check(on, site),
    }
}

/// What a web user or token needs for an action.
enum WebRule {
    /// This role. The operation keeps to the user's partners.
    ForPartners(Role),
    /// This role, and all partners.
    ForAgent(Role),
    Never,
}

fn web_rule(action: Action) -> WebRule {
    match action {
        Action::ViewMessages | Action::ReadDocuments | Action::ViewPartners => WebRule::ForPartners(Role::Viewer),
        Action::ViewAgent => WebRule::ForAgent(Role::Viewer),

        Action::SendUpload
        | Action::ManageSends
        | Action::Dismiss
        | Action::Redeliver
        | Action::Diagnose
        | Action::Hold
        | Action::AnswerOffer
        | Action::ChangeExpectations
        | Action::EditPartners
        | Action::RemovePartner => WebRule::ForPartners(Role::Admin),

        // A web user must not come to name a file, run a program, or widen their own rights.
        Action::Inspect
        | Action::SendFiles
        | Action::EndStandingWork
        | Action::ImportMdn
        | Action::ChangePairs
        | Action::ChangePartnerCertificates
        | Action::TakeProfile
        | Action::RevertEdits
        | Action::ChangeRoutes
        | Action::ChangeSettings
        | Action::ChangeOwnKeys
        | Action::UnloadOwnKeys
        | Action::OverwriteOwnKeys
        | Action::SignCertificate
        | Action::WriteFiles
        | Action::ManageListeners
        | Action::ManageWeb
        | Action::ManageCluster
        | Action::SyncFleet
        | Action::GiveOrders
        | Action::Reload
        | Action::Shutdown => WebRule::Never,
    }
}

fn judge_web(user: &WebUser, action: Action, on: Resource) -> Result<()> {
    let needed = match web_rule(action) {
        WebRule::Never => refuse!(Forbidden, "the web console may not do that"),
        WebRule::ForAgent(_) if user.scope != Scope::All => {
            refuse!(Forbidden, "that is about all partners, and {} is confined to some", user.name)
        }
        WebRule::ForAgent(role) | WebRule::ForPartners(role) => role,
    };
    check_role(user.role, needed)?;

    // Whether the pair exists is not told.
    match on.pairs().iter().find(|names| !user.scope.has_pair(names)) {
        Some(names) => refuse!(UnknownPair, "unknown pair {names}"),
        None => Ok(()),
    }
}

fn check_role(role: Role, needed: Role) -> Result<()> {
    match (role, needed) {
        (Role::Admin, Role::Admin | Role::Viewer) | (Role::Viewer, Role::Viewer) => Ok(()),
        (Role::Viewer, _) => refuse!(Forbidden, "a viewer may look, but change nothing"),
        (Role::Admin | Role::Operator | Role::Auditor | Role::Metrics, _) => {
            refuse!(Forbidden, "the role {} may not do that", role.name())
        }
    }
}

impl Action {
    /// Whether it is more than a viewer may do.
    pub fn is_change(self) -> bool {
        !matches!(web_rule(self), WebRule::ForPartners(Role::Viewer) | WebRule::ForAgent(Role::Viewer))
    }
}

impl WebUser {
    /// Lets a face turn a change away before it reads the request. [`authorize`] still judges those that pass.
    pub fn check_may_change(&self) -> Result<()> {
        check_role(self.role, Role::Admin)
    }
}
