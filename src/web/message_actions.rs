//! Acting on many messages at once.
//!
//! The messages are named by their ids, so nothing is touched that came after the caller looked.

use super::{
    App,
    access::Who,
    messages::MAX_PAGE,
    problem::{Answer, Problem},
};
use crate::{
    model::State,
    operations::{
        Affected, Cancel, Dismiss, ListMessages, MessageFilter, Resend, Resent, Resubmit, Selection, Undismiss,
    },
    outbound::IfReplaced,
};
use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum MessageVerb {
    Resend,
    Resubmit,
    Cancel,
    Dismiss,
    Undismiss,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MessageAction {
    action: MessageVerb,
    #[schema(min_items = 1, max_items = 1000)]
    ids: Vec<i64>,
    /// Only those that are still in this state. Without it, a send that has got through is not sent again.
    #[schema(inline)]
    state: Option<State>,
}

#[derive(Serialize, ToSchema)]
pub struct ActionResult {
    /// Those that it was done to. For `resubmit`, the new messages.
    ids: Vec<i64>,
    /// How many were left as they are: the action does not fit them, they have been replaced, or they are not there.
    skipped: u64,
    failed: u64,
    first_error: Option<String>,
}

/// Resend, resubmit, cancel or dismiss these messages, or take their dismissal back
///
/// A message that another has replaced is never sent again by this.
#[utoipa::path(post, path = "/api/message-actions", request_body = MessageAction,
    responses((status = 200, description = "What has become of them, also where some have failed", body = ActionResult)))]
pub async fn act_on_messages(web: App, who: Who, Json(request): Json<MessageAction>) -> Answer<Json<ActionResult>> {
    let MessageAction { action, mut ids, state } = request;
    ids.sort_unstable();
    ids.dedup();
    let asked = ids.len() as u64;
    if !(1..=MAX_PAGE).contains(&asked) {
        return Err(Problem::bad(format!("ids: expected 1 to {MAX_PAGE} messages")));
    }

    let named = MessageFilter { ids: Some(ids), ..MessageFilter::default() };
    let any = web.perform(&who, ListMessages(MessageFilter { limit: Some(1), ..named.clone() })).await?;
    if any.messages.is_empty() {
        return Err(Problem::missing("there is no message with any of these ids"));
    }

    let needs_attention = matches!(action, MessageVerb::Dismiss);
    let selection = Selection::Matching(MessageFilter { state, needs_attention, ..named });
    let if_replaced = IfReplaced::Refuse;
    let only = |ids| Affected { ids, ..Affected::default() };

    let affected = match action {
        MessageVerb::Resend => match web.perform(&who, Resend { selection, if_replaced }).await? {
            Resent::Sends(affected) => affected,
            Resent::Mdn { message: id } | Resent::Unpinned { document: id } => only(vec![id]),
        },
        MessageVerb::Resubmit => web.perform(&who, Resubmit { selection, if_replaced }).await?,
        MessageVerb::Cancel => web.perform(&who, Cancel(selection)).await?,
        MessageVerb::Dismiss => only(web.perform(&who, Dismiss(selection)).await?.ids),
        MessageVerb::Undismiss => only(web.perform(&who, Undismiss(selection)).await?.ids),
    };

    Ok(Json(ActionResult {
        skipped: asked.saturating_sub(affected.ids.len() as u64 + affected.failed),
        ids: affected.ids,
        failed: affected.failed,
        first_error: affected.first_failure.map(|fault| fault.text),
    }))
}
