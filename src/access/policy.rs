//! The one policy. No match here has a wildcard arm, so a new action or principal does not compile until it is judged.

use super::{Action, FileGuard, InboxGuard, OutboxGuard, Principal, Resource, Right, WebUser, work_orders};
use crate::{
    base::fault::{Result, refuse},
    model::{
        Discretion, Origin, Scope,
        settings::{Choice, Given, OrderRights, Settings},
    },
};

/// What the policy must know of the configuration in force.
pub trait Site {
    fn settings(&self) -> &Settings;
    /// Whether it is one of our own AS2 names.
    fn is_our_name(&self, name: &str) -> bool;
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
    scope: Scope,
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
        &self.scope
    }

    /// What the operation must leave out of errors and warnings.
    pub fn discretion(&self) -> Discretion {
        Discretion {
            hides_documents: matches!(&self.principal, Principal::Web(user) if !user.has(Right::Documents)),
            hides_other_partners: self.scope.is_confined(),
        }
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
        Principal::Web(user) => judge_web(user, action)?,
    }

    // A name of ours is on one side of every pair, so as a partner's it would open them all.
    let scope = who.scope().without(|name| site.is_our_name(name));
    check_pairs(&scope, on, site)?;
    Ok(Permit { principal: who.clone(), scope })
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
        Action::ViewMessages
        | Action::ViewPartners
        | Action::ViewStatus
        | Action::ViewMetrics
        | Action::SeeRecord
        | Action::ViewAgent => Needs(OrderRights::Send),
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
        | Action::ListCredentials
        | Action::UnloadOwnKeys
        | Action::EndStandingWork
        | Action::ChangeExpectations
        | Action::ChangeRoutes
        | Action::ChangeSettings
        | Action::ChangeOwnKeys
        | Action::ManageRollover
        | Action::ManageListeners
        | Action::SyncFleet
        | Action::Reload
        | Action::Shutdown => Needs(OrderRights::All),

        Action::ManageWeb
        | Action::ChangeCredentials
        | Action::Dismiss
        | Action::RevertEdits
        | Action::EditPartners
        | Action::SetUp
        | Action::SendUpload
        | Action::ReadDocuments => Never("manage the web console"),
        // An order that a crash cuts short runs again, and would deliver twice.
        Action::Redeliver => Never("deliver a received message again"),
        Action::ManageInvitations => Never("invite or approve partners"),
        Action::Diagnose | Action::DiagnoseAddress => Never("use doctor or replay"),
        Action::SignCertificate => Never("sign certificates"),
        Action::OverwriteOwnKeys => Never("delete or replace a private key in the database"),
        Action::ChangeStorageKey => Never("change the storage key"),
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
    /// This right. The operation keeps to the user's partners.
    Needs(Right),
    /// This right, and all partners.
    ForAgent(Right),
    Never,
}

fn web_rule(action: Action) -> WebRule {
    use WebRule::{ForAgent, Needs, Never};

    match action {
        Action::ViewMetrics => Needs(Right::Metrics),
        Action::ViewMessages | Action::ViewPartners | Action::ViewStatus | Action::SeeRecord => Needs(Right::Look),
        Action::ViewAgent => ForAgent(Right::Look),
        Action::ReadDocuments => Needs(Right::Documents),

        Action::SendUpload
        | Action::ManageSends
        | Action::Dismiss
        | Action::Redeliver
        | Action::Diagnose
        | Action::Hold => Needs(Right::Act),

        Action::AnswerOffer
        | Action::ChangeExpectations
        | Action::EditPartners
        | Action::ManageInvitations
        | Action::RemovePartner => Needs(Right::ChangePartners),

        Action::ManageRollover => ForAgent(Right::RollOver),

        Action::ListCredentials => Needs(Right::ListCredentials),
        Action::Inspect => ForAgent(Right::Audit),
        Action::ChangeCredentials | Action::SetUp => ForAgent(Right::ChangeCredentials),

        // A web user must not come to name a file, run a program, or change the agent.
        Action::SendFiles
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
        | Action::DiagnoseAddress
        | Action::ChangeStorageKey
        | Action::ManageListeners
        | Action::ManageWeb
        | Action::ManageCluster
        | Action::SyncFleet
        | Action::GiveOrders
        | Action::Reload
        | Action::Shutdown => Never,
    }
}

fn judge_web(user: &WebUser, action: Action) -> Result<()> {
    match web_rule(action) {
        WebRule::Never => refuse!(Forbidden, "the web console may not do that"),
        WebRule::ForAgent(_) if user.scope.is_confined() => {
            refuse!(Forbidden, "that is about all partners, and {} is confined to some", user.name)
        }
        WebRule::ForAgent(right) | WebRule::Needs(right) => user.check(right),
    }
}

/// A confined caller reaches a pair only between one of its partners and us. Whether another exists is not told.
fn check_pairs(scope: &Scope, on: Resource, site: &dyn Site) -> Result<()> {
    if !scope.is_confined() {
        return Ok(());
    }
    let joins = |partner: &str, us: &str| scope.has_partner(partner) && (us == "*" || site.is_our_name(us));

    for names in on.pairs() {
        if names.from == "*" && names.to == "*" {
            refuse!(Forbidden, "* stands for all partners, and you are confined to some; name one of yours");
        }
        if !joins(&names.from, &names.to) && !joins(&names.to, &names.from) {
            refuse!(UnknownPair, "unknown pair {names}");
        }
    }
    Ok(())
}

impl Action {
    /// Whether it is more than a look.
    pub fn is_change(self) -> bool {
        match web_rule(self) {
            WebRule::Needs(right) | WebRule::ForAgent(right) => right.is_change(),
            WebRule::Never => true,
        }
    }
}
