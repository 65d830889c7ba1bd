//! How each face follows the advice: the console by commands, and the web console by pages and buttons.

use super::wording::{Case, Wording};
use crate::{
    base::text::quote,
    model::{Message, State},
};
use serde::Serialize;
use utoipa::ToSchema;

/// The page or the action that cures a failure.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Cure {
    PartnerCertificate,
    PartnerSettings,
    TestPartner,
    AddPartner,
    OurProfile,
    Documents,
    Health,
    Resend,
    Resubmit,
    Redeliver,
}

/// What becomes of the message once the cause is gone.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sequel {
    Nothing,
    IsRetried,
    Resend,
    /// The partner may have it already.
    ResendInDoubt,
    Replay,
    /// It is our asynchronous MDN that has not got through.
    PostMdnAgain,
    ReplacedBy(i64),
}

impl Sequel {
    pub fn of(message: &Message, wording: &Wording) -> Sequel {
        if let Some(other) = message.replaced_by {
            return Sequel::ReplacedBy(other);
        }
        match message.state {
            State::Queued | State::Sending => Sequel::IsRetried,
            _ if wording.is_final => Sequel::Nothing,
            State::Failed => Sequel::Resend,
            State::Unconfirmed => Sequel::ResendInDoubt,
            // A replay needs the request, which is kept only if there is an error location.
            State::Rejected if !message.files.is_empty() => Sequel::Replay,
            _ => Sequel::Nothing,
        }
    }

    pub fn outlook(self, Case { partner, .. }: &Case) -> Option<String> {
        match self {
            Sequel::IsRetried => Some("Meanwhile we keep trying.".to_owned()),
            Sequel::ResendInDoubt => Some(format!("{partner} may have the document, so do not send it as a new one.")),
            Sequel::Nothing | Sequel::Resend | Sequel::Replay | Sequel::PostMdnAgain | Sequel::ReplacedBy(_) => None,
        }
    }
}

pub(super) fn on_the_web(
    Case { partner, is_plain_file, .. }: &Case,
    wording: &Wording,
    sequel: Sequel,
) -> Option<String> {
    let first = wording.cure.and_then(|cure| match cure {
        Cure::PartnerCertificate => Some(format!("Their certificates are on the page of {partner}, under Partners.")),
        Cure::PartnerSettings => Some(format!("The settings are on the page of {partner}, under Partners.")),
        Cure::TestPartner => Some(format!("The page of {partner} has a test of the connection.")),
        Cure::AddPartner => Some("Partners are added on the Partners page.".to_owned()),
        Cure::OurProfile => Some("Our name, URL and certificate are on the page “Our profile”.".to_owned()),
        Cure::Documents => Some("The Documents page has the answer for each document.".to_owned()),
        Cure::Health => Some("The dashboard shows what troubles this agent.".to_owned()),
        Cure::Resubmit => Some("“Send as new” on the message's page makes the new message.".to_owned()),
        Cure::Redeliver => Some("“Deliver anyway” on the message's page releases it.".to_owned()),
        Cure::Resend => None,
    });
    let then = match sequel {
        Sequel::IsRetried => Some("“Try now” skips the wait."),
        Sequel::Resend => Some("Once the cause is gone, use “Resend”."),
        Sequel::ResendInDoubt if *is_plain_file => Some("“Resend” first looks for the file, and keeps its name."),
        Sequel::ResendInDoubt => Some("“Resend” keeps the Message-ID, so they can tell that it is a repeat."),
        Sequel::Replay => Some("Once the cause is gone on our side, “Replay” takes this message in."),
        Sequel::PostMdnAgain => Some("Once the cause is gone, use “Post the receipt again”."),
        Sequel::Nothing | Sequel::ReplacedBy(_) => None,
    };
    joined(first, then.map(str::to_owned))
}

pub(super) fn at_console(case: &Case, wording: &Wording, sequel: Sequel) -> Option<String> {
    let id = case.id;
    let partner = quote(&case.partner);
    let ours = quote(&case.ours);

    let first = wording.cure.and_then(|cure| match cure {
        Cure::PartnerCertificate => Some(format!("`importkey {ours} {partner} J -fCFILE` loads their certificate.")),
        Cure::PartnerSettings => {
            let options = wording.options.map(|options| format!("Look at {options}. ")).unwrap_or_default();
            Some(format!("{options}`showpartner {partner}` shows what is set."))
        }
        // A test does not advise itself.
        Cure::TestPartner if id == 0 => None,
        Cure::TestPartner => Some(format!("`doctor {ours} {partner}` tests the connection.")),
        Cure::AddPartner => Some(format!("`addpartner {partner} --as={ours} --cert=FILE` adds them.")),
        Cure::OurProfile => Some(format!("`showprofile {ours}` prints our name, URL and certificate.")),
        Cure::Documents => Some(format!("`listdocuments --partner={partner}` has the answer for each document.")),
        Cure::Health => Some("`status` shows what troubles this agent.".to_owned()),
        Cure::Resubmit => Some(format!("`resubmit {id}` makes the new message.")),
        Cure::Redeliver => Some(format!("`redeliver {id}` releases it.")),
        Cure::Resend => None,
    });
    let then = match sequel {
        Sequel::IsRetried => Some(format!("`resend {id}` skips the wait.")),
        Sequel::Resend => Some(format!("Once the cause is gone, give `resend {id}`.")),
        Sequel::ResendInDoubt if case.is_plain_file => {
            Some(format!("`resend {id}` first looks for the file, and keeps its name."))
        }
        Sequel::ResendInDoubt => {
            Some(format!("`resend {id}` keeps the Message-ID, so they can tell that it is a repeat."))
        }
        Sequel::PostMdnAgain => Some(format!("Once the cause is gone, `resend {id}` posts the receipt again.")),
        Sequel::Replay => Some(format!("Once the cause is gone on our side, `replay {id}` takes this message in.")),
        Sequel::Nothing | Sequel::ReplacedBy(_) => None,
    };
    joined(first, then)
}

fn joined(first: Option<String>, then: Option<String>) -> Option<String> {
    first.into_iter().chain(then).reduce(|first, then| format!("{first} {then}"))
}
