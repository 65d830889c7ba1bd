//! What can be asked for, and of what.

use crate::model::{Location, PartnershipId, Secret, settings::Overrides};
use std::path::{Path, PathBuf};

macro_rules! actions {
    ($($(#[$comment:meta])* $name:ident,)*) => {
        /// A kind of operation, as finely as rights tell them apart.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Action {
            $($(#[$comment])* $name,)*
        }

        #[cfg(test)]
        impl Action {
            pub const ALL: &[Action] = &[$(Action::$name,)*];
        }
    };
}

actions! {
    ViewMessages,
    /// Unpack or download what a message carried.
    ReadDocuments,
    /// See pairs, routes, certificates and what waits to be sent.
    ViewPartners,
    /// See how the agent is doing, as far as that concerns the caller's partners.
    ViewStatus,
    ViewMetrics,
    /// Read the record of changes.
    SeeRecord,
    /// See what serves all partners: the listeners and the Router's pool.
    ViewAgent,
    /// List the web users and the named tokens.
    ListCredentials,
    /// Audit the store.
    Inspect,

    /// Send files that the caller names.
    SendFiles,
    /// Send a document that the caller brings.
    SendUpload,
    /// Resend, resubmit or cancel.
    ManageSends,
    /// Cancel a repeating send, or a delivery to a queue, an address or a hook.
    EndStandingWork,
    Dismiss,
    /// Put a received message through routes and hooks again.
    Redeliver,
    /// Replay a rejected message, or test the way to a partner.
    Diagnose,
    /// It connects to any host, with our own SSH key.
    DiagnoseAddress,
    Hold,
    ImportMdn,

    /// Add or remove a pair, in memory or in the table, or load the table.
    ChangePairs,
    ChangePartnerCertificates,
    AnswerOffer,
    TakeProfile,
    /// Remove a partner for good, with all that waits for it.
    RemovePartner,
    /// Change pairs and partners' certificates in the confined way of the web console.
    EditPartners,
    RevertEdits,
    /// Give out or withdraw a link to the portal, or decide on what a partner has entered there.
    ManageInvitations,

    /// Add or remove an expectation.
    ChangeExpectations,
    ChangeRoutes,
    ChangeSettings,
    /// Load, make or offer a key of ours.
    ChangeOwnKeys,
    /// Start, steer or end a rollover, with a key that the agent makes or has loaded.
    ManageRollover,
    /// Under `-df`, this deletes it from the database too.
    UnloadOwnKeys,
    /// Delete or replace a private key in the database, which may have the only copy.
    OverwriteOwnKeys,
    /// Have one of our keys issue a certificate.
    SignCertificate,
    /// Write keys, evidence or a backup to a path that the caller names.
    WriteFiles,
    ChangeStorageKey,

    /// Start or stop a partners' listener, the beacon or the Router.
    ManageListeners,
    /// Start or stop the web console.
    ManageWeb,
    /// Make or remove a web user or a named token.
    ChangeCredentials,
    /// Give the agent a first key or a URL, where it has none.
    SetUp,
    /// Choose the database or the fleet's members, or open or close the control port.
    ManageCluster,
    /// Load the fleet's table, or give its members what they are configured to have.
    SyncFleet,
    /// Put an Admin's orders into force.
    GiveOrders,
    Reload,
    Shutdown,
}

/// What an action touches, with the facts that the policy judges it by.
#[derive(Debug, Clone, Copy)]
pub enum Resource<'a> {
    /// No one partner. A query is narrowed to the permit's scope.
    Agent,
    /// The options of a `set`.
    Settings(&'a Overrides),
    /// A listener, a duty or a fleet's member, with the options that it is given.
    Service(&'a Overrides),
    /// A pair, or the keys or sends of one.
    Pair(&'a PartnershipId),
    /// Each of several pairs.
    Pairs(&'a [PartnershipId]),
    NewPair {
        names: &'a PartnershipId,
        inbox: Option<&'a Location>,
        options: &'a Overrides,
    },
    NewRoute {
        names: &'a PartnershipId,
        inbox: &'a Location,
    },
    NewKey {
        names: &'a PartnershipId,
        files: Option<&'a crate::model::KeyFiles>,
    },
    NewUser {
        password: Option<&'a Secret>,
    },
    NewSend {
        names: &'a PartnershipId,
        options: &'a Overrides,
    },
}

impl<'a> Resource<'a> {
    pub fn pairs(self) -> &'a [PartnershipId] {
        match self {
            Resource::Agent | Resource::Settings(_) | Resource::Service(_) | Resource::NewUser { .. } => &[],
            Resource::Pairs(pairs) => pairs,
            Resource::Pair(names)
            | Resource::NewPair { names, .. }
            | Resource::NewRoute { names, .. }
            | Resource::NewKey { names, .. }
            | Resource::NewSend { names, .. } => std::slice::from_ref(names),
        }
    }

    pub(super) fn options(self) -> Option<&'a Overrides> {
        match self {
            Resource::Agent
            | Resource::Pair(_)
            | Resource::Pairs(_)
            | Resource::NewRoute { .. }
            | Resource::NewKey { .. }
            | Resource::NewUser { .. } => None,
            Resource::Settings(options)
            | Resource::Service(options)
            | Resource::NewPair { options, .. }
            | Resource::NewSend { options, .. } => Some(options),
        }
    }

    /// The files that its secrets were read from.
    pub fn secret_files(self) -> Vec<PathBuf> {
        self.secrets().iter().filter_map(Secret::file).map(Path::to_owned).collect()
    }

    /// The passwords and tokens that come with it.
    pub(super) fn secrets(self) -> Vec<Secret> {
        match self {
            Resource::NewKey { files, .. } => Vec::from_iter(files.and_then(|files| files.password.clone())),
            Resource::NewUser { password } => Vec::from_iter(password.cloned()),
            other => other.options().into_iter().flat_map(Overrides::secrets).collect(),
        }
    }
}
