//! The options that are no settings: they say what one command is to act on. Each is `None` unless it was given.

use crate::{
    model::{
        Dimension, DocumentId, ExpectationOptions, KeyFiles, Secret, State,
        settings::{AckState, DocumentAck, EntryKind, Face, Flow},
    },
    operations::MessageFilter,
    protocol::x509::Subject,
};
use jiff::Timestamp;
use std::time::Duration;

#[derive(Debug, Clone, Default)]
pub struct PartnerArguments {
    pub us: Option<crate::model::Party>,
    pub url: Option<url::Url>,
    pub mdn_url: Option<url::Url>,
    pub certificate: Option<std::path::PathBuf>,
    pub inbox: Option<crate::model::Location>,
}

#[derive(Debug, Clone, Default)]
pub struct Arguments {
    pub key: KeyFiles,
    pub filter: FilterArguments,
    pub document: DocumentArguments,
    pub partner: PartnerArguments,
    pub record: RecordArguments,
    pub rollover: RolloverArguments,
    pub expectation: ExpectationOptions,
    pub missed_order: Option<String>,
    pub wants_cleared: Option<bool>,
    pub dimensions: Option<Vec<Dimension>>,
    pub wants_csv: Option<bool>,
    /// A web user's.
    pub password: Option<Secret>,
    /// Those that a web user or a token is confined to.
    pub partners: Option<crate::model::Scope>,
    pub expires: Option<Timestamp>,
    /// The start of a key's fingerprint.
    pub fingerprint: Option<String>,
    pub subject: Option<Subject>,
    pub respond_by: Option<Duration>,
    pub reason: Option<String>,
    pub until: Option<Timestamp>,
    pub wants_new_key: Option<bool>,
    pub is_our_offer: Option<bool>,
    pub is_forced: Option<bool>,
    pub sends_tests: Option<bool>,
    pub is_preview: Option<bool>,
}

#[derive(Debug, Clone, Default)]
pub struct FilterArguments {
    pub from: Option<String>,
    pub to: Option<String>,
    pub partner: Option<String>,
    pub state: Option<State>,
    pub acknowledgement: Option<AckState>,
    pub is_open: Option<bool>,
    pub before: Option<i64>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub search: Option<String>,
    pub limit: Option<u64>,
}

/// What `rollover` and `listrollover` take beside a key and a partner.
#[derive(Debug, Clone, Default)]
pub struct RolloverArguments {
    pub is_told: Option<bool>,
    pub is_accepted: Option<bool>,
    pub reminds: Option<bool>,
    pub finishes: Option<bool>,
    pub cancels: Option<bool>,
    pub state: Option<crate::model::campaign::MemberState>,
    pub only_unmoved: Option<bool>,
}

/// What `listchanges` takes beside the fields of a filter, and what `audit` takes.
#[derive(Debug, Clone, Default)]
pub struct RecordArguments {
    pub who: Option<String>,
    pub kind: Option<EntryKind>,
    pub face: Option<Face>,
    pub expected_hashes: Option<Vec<String>>,
}

/// What `listdocuments` takes beside the partner, the period and the limit of a filter.
#[derive(Debug, Clone, Default)]
pub struct DocumentArguments {
    pub flow: Option<Flow>,
    pub kinds: Option<Vec<String>>,
    pub number: Option<String>,
    pub order: Option<String>,
    pub ack: Option<DocumentAck>,
    pub message: Option<i64>,
    pub before: Option<DocumentId>,
}

impl From<FilterArguments> for MessageFilter {
    fn from(given: FilterArguments) -> MessageFilter {
        MessageFilter {
            from: given.from,
            to: given.to,
            partner: given.partner,
            state: given.state,
            ack: given.acknowledgement,
            since: given.since,
            until: given.until,
            search: given.search,
            before: given.before,
            is_open: given.is_open == Some(true),
            limit: given.limit,
            ..MessageFilter::default()
        }
    }
}
