//! Every operation, on a line of its own:
//!
//! ```text
//! Request => subject.method -> Output, |request| what the policy is asked [, |request| its entry in the record];
//! ```
//!
//! The `commands` can also be held as a [`Request`], which is what the command language parses into. The `calls`
//! are for faces that make their requests themselves.

use super::{listeners::managing, *};
use crate::{
    access::{Action, Resource},
    base::{fault::Fault, text::quote},
    model::{Hold, PartnershipId},
    outbound::IfReplaced,
    store::ledger::MessageCount,
};

macro_rules! implement {
    ($($name:ident => $subject:ident.$method:ident -> $output:ty,
        |$judged:pat_param| $demand:expr $(, |$described:pat_param| $entry:expr)?;)*) => {
        $(impl Operation for $name {
            type Output = $output;

            fn demand(&self) -> Demand<'_> {
                let $judged = self;
                $demand
            }

            fn describe(&self) -> String {
                implement!(@describe self, $name $(, $described, $entry)?)
            }

            fn run(self, operations: &Operations, call: &Call) -> Result<$output> {
                operations.$subject.$method(call, self).map_err(|fault| call.permit.discretion().fault(fault))
            }
        })*
    };
    (@describe $request:ident, $name:ident) => { stringify!($name).to_owned() };
    (@describe $request:ident, $name:ident, $described:pat_param, $entry:expr) => {{
        let $described = $request;
        $entry
    }};
}

macro_rules! gather {
    ($($name:ident => $subject:ident.$method:ident -> $output:ty,
        |$judged:pat_param| $demand:expr $(, |$described:pat_param| $entry:expr)?;)*) => {
        /// Any of the commands.
        #[allow(clippy::large_enum_variant, reason = "there is one at a time")]
        pub enum Request {
            $($name($name),)*
        }

        /// The output of the [`Request`] of the same name.
        #[allow(clippy::large_enum_variant, reason = "there is one at a time")]
        pub enum Outcome {
            $($name($output),)*
        }

        $(impl From<$name> for Request {
            fn from(request: $name) -> Request {
                Request::$name(request)
            }
        })*

        impl Operation for Request {
            type Output = Outcome;

            fn demand(&self) -> Demand<'_> {
                match self {
                    $(Request::$name(request) => request.demand(),)*
                }
            }

            fn describe(&self) -> String {
                match self {
                    $(Request::$name(request) => request.describe(),)*
                }
            }

            fn run(self, operations: &Operations, call: &Call) -> Result<Outcome> {
                match self {
                    $(Request::$name(request) => request.run(operations, call).map(Outcome::$name),)*
                }
            }
        }

        #[cfg(test)]
        impl Request {
            pub fn name(&self) -> &'static str {
                match self {
                    $(Request::$name(_) => stringify!($name),)*
                }
            }
        }
    };
}

#[cfg(test)]
macro_rules! names {
    ($($name:ident => $subject:ident.$method:ident -> $output:ty,
        |$judged:pat_param| $demand:expr $(, |$described:pat_param| $entry:expr)?;)*) => {
        /// The name of every operation.
        pub const NAMES: &[&str] = &[$(stringify!($name)),*];
    };
}

macro_rules! operations {
    (commands { $($commands:tt)* } calls { $($calls:tt)* }) => {
        implement! { $($commands)* $($calls)* }
        gather! { $($commands)* }
        #[cfg(test)]
        names! { $($commands)* $($calls)* }
    };
}

operations! {
    commands {
        ListTransactionSets => transaction_sets.list -> DocumentPage, |_| Action::ViewMessages.on(Resource::Agent);
        ShowOrder => transaction_sets.show_order -> OrderThread, |_| Action::ViewMessages.on(Resource::Agent);
        ListMessages => messages.list -> MessagePage, |_| Action::ViewMessages.on(Resource::Agent);
        ShowMessage => messages.show -> MessageDetails, |_| Action::ViewMessages.on(Resource::Agent);
        Dismiss => messages.dismiss -> Dismissed, |_| Action::Dismiss.on(Resource::Agent),
            |Dismiss(selection)| format!("dismiss {selection}");
        Undismiss => messages.undismiss -> Undismissed, |_| Action::Dismiss.on(Resource::Agent),
            |Undismiss(selection)| format!("undismiss {selection}");
        Replay => messages.replay -> Replayed, |_| Action::Diagnose.on(Resource::Agent),
            |Replay(name)| format!("replay {name}");
        Redeliver => messages.redeliver -> Redelivered, |_| Action::Redeliver.on(Resource::Agent),
            |Redeliver(selection)| format!("redeliver {selection}");
        ExportEvidence => documents.export_evidence -> ExportedEvidence, |_| Action::WriteFiles.on(Resource::Agent);

        SendFiles => sends.send -> Sent,
            |SendFiles(order)| Action::SendFiles.on(Resource::NewSend { names: &order.names, options: &order.overrides });
        ListSends => pending.list -> PendingSends, |_| Action::ViewPartners.on(Resource::Agent);
        Resend => queue.resend -> Resent, |_| Action::ManageSends.on(Resource::Agent),
            |request| format!("resend {}{}", request.selection, forcing(request.if_replaced));
        Resubmit => queue.resubmit -> Affected, |_| Action::ManageSends.on(Resource::Agent),
            |request| format!("resubmit {}{}", request.selection, forcing(request.if_replaced));
        Cancel => queue.cancel -> Affected, |_| Action::ManageSends.on(Resource::Agent),
            |Cancel(selection)| format!("cancel {selection}");
        CancelRepeating => queue.cancel_repeating -> i64, |_| Action::EndStandingWork.on(Resource::Agent);
        CancelDelivery => queue.cancel_delivery -> CancelledDelivery, |_| Action::EndStandingWork.on(Resource::Agent);
        Hold => queue.hold -> Held, |hold| Action::Hold.on(Resource::Pair(&hold.names)), |hold| holding(hold);
        Release => queue.release -> Released, |Release(names)| Action::Hold.on(Resource::Pair(names)),
            |Release(names)| format!("release {}", both(names));
        ImportMdn => queue.import_mdn -> MessageSummary, |_| Action::ImportMdn.on(Resource::Agent);
        DiagnoseBucket => doctor.diagnose_bucket -> Diagnosis, |_| Action::DiagnoseAddress.on(Resource::Agent),
            |request| format!("doctor {}{}", request.address, if request.tries_writing { " --send" } else { "" });
        DiagnoseAddress => doctor.diagnose_address -> Diagnosis, |_| Action::DiagnoseAddress.on(Resource::Agent),
            |request| format!("doctor {}{}", request.address, if request.tries_writing { " --send" } else { "" });
        Diagnose => doctor.diagnose -> Diagnosis, |request| Action::Diagnose.on(Resource::Pair(&request.names)),
            |request| format!("doctor {}{}", both(&request.names), if request.sends_tests { " --send" } else { "" });

        Apply => changes.apply -> Applied, |Apply(change)| changes::demand_of(change);
        Connect => tables.connect -> Connected, |_| Action::ManageCluster.on(Resource::Agent);
        Insert => tables.insert -> (), |request| request.judged();
        DeletePair => tables.delete_pair -> (), |request| Action::ChangePairs.on(Resource::Pair(&request.names));
        DeleteKey => tables.delete_key -> Applied, |request| request.judged();
        LoadTable => tables.load -> LoadedTable, |request| request.judged();
        Reload => reloader.reload -> Reloaded, |_| Action::Reload.on(Resource::Agent), |_| "reload".to_owned();
        Revert => reloader.revert -> Reloaded, |Revert(names)| Action::RevertEdits.on(Resource::Pair(names));
        AddPartner => partner_changes.add -> AddedPartner, |request| Action::ChangePairs.on(Resource::NewPair {
            names: &request.names,
            inbox: request.spec.inbox.as_ref(),
            options: &request.spec.overrides,
        });
        RemovePartner => partner_removal.remove_named -> RemovedPartner,
            |request| Action::RemovePartner.on(Resource::Pair(&request.name.names)),
            |request| format!("removepartner {} --as={}", quote(&request.name.names.to), quote(&request.name.names.from));
        ListPartners => partner_views.list -> PartnerList, |_| Action::ViewPartners.on(Resource::Agent);
        ShowPartner => partner_views.show -> PartnerDetails, |_| Action::ViewPartners.on(Resource::Agent);
        ShowProfile => profile_views.show -> OurProfiles, |_| Action::ViewPartners.on(Resource::Agent);
        ExportPartners => partner_views.export -> Vec<PartnerRecord>, |_| Action::ViewPartners.on(Resource::Agent);
        ImportPartners => partner_changes.import -> ImportedPartners, |_| Action::EditPartners.on(Resource::Agent),
            |request| format!("importpartners{}", if request.is_preview { " --preview" } else { "" });
        SetUp => partner_changes.set_up -> SetUpDone, |_| Action::SetUp.on(Resource::Agent), |request| request.words();
        ShowConfig => in_force.show -> InForce, |_| Action::WriteFiles.on(Resource::Agent);
        ListPairs => pairs.list -> Vec<PairRow>, |_| Action::ViewPartners.on(Resource::Agent);
        ListRoutes => pairs.routes -> Vec<RouteRow>, |_| Action::ViewPartners.on(Resource::Agent);

        Invite => invitations.invite -> Invited, |request| Action::ManageInvitations.on(Resource::Pair(&request.name.names)),
            |request| format!("invite {}", request.name.words());
        ListInvitations => invitations.list -> InvitationList, |_| Action::ViewPartners.on(Resource::Agent);
        Approve => invitations.approve -> Approved, |request| Action::ManageInvitations.on(Resource::Pair(&request.name.names)),
            |request| format!("approve {}", request.name.words());
        Decline => invitations.decline -> (), |request| Action::ManageInvitations.on(Resource::Pair(&request.name.names)),
            |request| format!("decline {}", request.name.words());
        RemoveInvitation => invitations.remove -> (),
            |RemoveInvitation(name)| Action::ManageInvitations.on(Resource::Pair(&name.names)),
            |RemoveInvitation(name)| format!("removeinvite {}", name.words());

        AddExpectation => expectations.add -> AddedExpectation,
            |request| Action::ChangeExpectations.on(Resource::Pair(&request.names)),
            |request| format!("addexpectation {}", request.expectation.name);
        RemoveExpectation => expectations.remove -> RemovedExpectation, |_| Action::ChangeExpectations.on(Resource::Agent),
            |RemoveExpectation(name)| format!("removeexpectation {}", quote(name));
        ListExpectations => expectations.list -> Vec<ExpectationRow>, |_| Action::ViewPartners.on(Resource::Agent);
        ListMissed => expectations.missed -> MissList, |_| Action::ViewMessages.on(Resource::Agent);
        DismissMissed => expectations.dismiss -> DismissedMisses, |_| Action::Dismiss.on(Resource::Agent),
            |request| request.to_string();
        MakeReport => reports.make -> MadeReport, |_| Action::ViewMessages.on(Resource::Agent);

        ListKeys => keys.list -> Vec<KeyRow>, |_| Action::ViewPartners.on(Resource::Agent);
        ExportKey => keys.export -> ExportedKey, |request| Action::WriteFiles.on(Resource::Pair(&request.names));
        RequestCertificate => keys.request_certificate -> CertificateRequest,
            |request| Action::WriteFiles.on(Resource::Pair(&request.names));
        OfferKey => keys.offer -> OfferedKey, |request| Action::ChangeOwnKeys.on(Resource::Pair(&request.names));
        ChangeRollover => rollovers.change -> RolloverChanged, |request| request.judged(), |request| request.words();
        ListRollover => rollovers.list -> RolloverList, |_| Action::ViewPartners.on(Resource::Agent);
        ShowRolloverLetter => rollovers.letter -> crate::model::campaign::Letter, |_| Action::ViewPartners.on(Resource::Agent);
        AnswerOffer => keys.answer_offer -> AnsweredOffer, |request| request.action().on(Resource::Pair(&request.names)),
            |request| format!("{} {} --fingerprint={}", request.verb(), both(&request.names), request.decision.fingerprint);

        ShowStatus => status.show -> Status, |_| Action::ViewStatus.on(Resource::Agent);
        StartListener => listeners.start -> Started,
            |StartListener(listen)| managing(listen.service).on(Resource::Service(&listen.overrides));
        StartControl => listeners.start_control -> Started, |_| Action::ManageCluster.on(Resource::Agent);
        StopListener => listeners.stop -> (), |request| managing(request.service).on(Resource::Agent);
        StartDuty => listeners.start_duty -> (),
            |request| Action::ManageListeners.on(Resource::Service(&request.overrides));
        StopDuty => listeners.stop_duty -> (), |_| Action::ManageListeners.on(Resource::Agent);
        ListListeners => listeners.list -> Vec<ListenerRow>, |_| Action::ViewAgent.on(Resource::Agent);
        ListTransports => fleet.transports -> Vec<TransportRow>, |_| Action::ViewAgent.on(Resource::Agent);
        ListServers => fleet.servers -> Vec<ServerRow>, |_| Action::ViewStatus.on(Resource::Agent);
        SyncServer => fleet.sync_server -> Synced, |_| Action::SyncFleet.on(Resource::Agent);
        SyncKey => fleet.sync_key -> Synced, |request| Action::SyncFleet.on(request.resource());

        AddUser => credentials.add_user -> AddedUser,
            |request| Action::ChangeCredentials.on(Resource::NewUser { password: request.password.as_ref() }),
            |request| request.words();
        RemoveUser => credentials.remove_user -> RemovedUser, |_| Action::ChangeCredentials.on(Resource::Agent),
            |RemoveUser(name)| format!("removeuser {name}");
        ResetTotp => credentials.reset_totp -> (), |_| Action::ChangeCredentials.on(Resource::Agent),
            |ResetTotp(name)| format!("resettotp {name}");
        ListUsers => credentials.list_users -> Vec<UserRow>, |_| Action::ListCredentials.on(Resource::Agent);
        AddToken => credentials.add_token -> AddedToken, |_| Action::ChangeCredentials.on(Resource::Agent),
            |request| request.words();
        RemoveToken => credentials.remove_token -> (), |_| Action::ChangeCredentials.on(Resource::Agent),
            |RemoveToken(name)| format!("removetoken {name}");
        ListTokens => credentials.list_tokens -> Vec<TokenRow>, |_| Action::ListCredentials.on(Resource::Agent);

        ListChanges => record_reader.list -> ChangePage, |_| Action::SeeRecord.on(Resource::Agent);

        Audit => maintenance.audit -> AuditReport, |_| Action::Inspect.on(Resource::Agent);
        Rekey => storage.rekey -> KeyChanged, |_| Action::ChangeStorageKey.on(Resource::Agent), |_| "rekey".to_owned();
        Backup => maintenance.back_up -> BackedUp, |_| Action::WriteFiles.on(Resource::Agent);
        Shutdown => maintenance.shut_down -> (), |_| Action::Shutdown.on(Resource::Agent);
    }

    calls {
        SendUpload => sends.upload -> i64, |request| Action::SendUpload.on(Resource::Pair(&request.names)),
            |request| format!("send {} {}", request.names, request.file_name());
        EditPartners => edits.edit -> (), |request| Action::EditPartners.on(Resource::Pairs(&request.pairs)),
            |request| request.description.clone();
        ChangePartner => partner_changes.change -> (), |request| Action::EditPartners.on(Resource::Pairs(&request.pairs)),
            |request| request.description.clone();
        TakeProfile => profiles.take -> Option<Fault>, |_| Action::TakeProfile.on(Resource::Agent),
            |request| format!("take the partner profile {}", request.name);
        ObeyAdmin => fleet.obey -> (), |_| Action::GiveOrders.on(Resource::Agent), |_| "orders".to_owned();
        ListDocuments => documents.list -> Vec<Attachment>, |_| Action::ReadDocuments.on(Resource::Agent),
            |ListDocuments(name)| format!("list the documents of message {name}");
        DownloadDocument => documents.download -> Download, |_| Action::ReadDocuments.on(Resource::Agent),
            |request| format!("download document {} of message {}", request.number, request.message);
        DownloadEvidence => documents.download_evidence -> Download, |_| Action::ReadDocuments.on(Resource::Agent),
            |DownloadEvidence(name)| format!("download the evidence of message {name}");
        ShowBacklog => overview.backlog -> Option<Backlog>, |_| Action::ViewMessages.on(Resource::Agent);
        ShowTraffic => overview.traffic -> Vec<Bar>, |_| Action::ViewMessages.on(Resource::Agent);
        CountMessages => messages.count -> MessageCount, |_| Action::ViewMessages.on(Resource::Agent);
        CountTraffic => messages.count_traffic -> Vec<TrafficPeriod>, |_| Action::ViewMessages.on(Resource::Agent);
        ShowQueue => pending.show_queue -> QueueView, |_| Action::ViewMessages.on(Resource::Agent);
        ReadMetrics => metrics.read -> Readings, |_| Action::ViewMetrics.on(Resource::Agent);
        WatchKeys => keys.watch -> KeysToWatch, |_| Action::ViewPartners.on(Resource::Agent);
        SearchCertificates => keys.search -> CertificatePage, |_| Action::ViewPartners.on(Resource::Agent);
        ChangeActivation => edits.change_activation -> (), |request| Action::EditPartners.on(Resource::Pair(&request.names)),
            |request| request.words();
        ShowCertificate => keys.certificate -> String, |_| Action::ViewPartners.on(Resource::Agent);
    }
}

fn both(names: &PartnershipId) -> String {
    format!("{} {}", quote(&names.from), quote(&names.to))
}

fn holding(hold: &Hold) -> String {
    let until = hold.until.map(|until| format!(" --until={until:.0}"));
    let reason = hold.reason.as_ref().map(|reason| format!(" {}", quote(&format!("--reason={reason}"))));
    format!("hold {}{}{}", both(&hold.names), until.unwrap_or_default(), reason.unwrap_or_default())
}

fn forcing(if_replaced: IfReplaced) -> &'static str {
    match if_replaced {
        IfReplaced::Refuse => "",
        IfReplaced::SendAnyway => " --force",
    }
}
