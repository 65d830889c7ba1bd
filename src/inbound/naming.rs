//! The name that a document gets in the inbox.

use crate::{
    base::{log, text},
    model::{Location, Message, template},
    places::inbox::Placement,
    protocol::as2::{headers::id_key, open::Verified},
    registry::Config,
};

/// Names each of the message's documents for `inbox`.
pub fn place<S>(
    config: &Config,
    inbox: Location,
    template: &str,
    opened: &Verified<S>,
    message: &Message,
) -> Placement {
    let given_names = opened.documents.iter().map(|document| document.file_name.as_deref());
    Placement {
        inbox,
        file_names: given_names.map(|given| inbox_name(template, given, message)).collect(),
        overflow_folder: config.overflow_folder(),
        max_queued_size: config.max_queued_size(),
    }
}

/// One safe path component, from the pair's `--filename` template.
pub fn inbox_name(template: &str, given: Option<&str>, message: &Message) -> String {
    let safe = |text: &str| text::file_name(text);
    let own = given.and_then(safe).or_else(|| safe(id_key(&message.message_id))).unwrap_or_else(|| message.uid.clone());
    let (name, extension) = text::split_extension(&own);
    let filled = template::fill(template, |field| match field {
        "name" => name.to_owned(),
        "ext" => extension.trim_start_matches('.').to_owned(),
        "from" => message.names.from.clone(),
        "to" => message.names.to.clone(),
        "messageid" => id_key(&message.message_id).to_owned(),
        "id" => message.uid.clone(),
        "date" => log::local(message.created).strftime("%Y%m%d").to_string(),
        "time" => log::local(message.created).strftime("%H%M%S").to_string(),
        "subject" => message.subject.clone().unwrap_or_default(),
        _ => own.clone(),
    });
    filled.ok().as_deref().and_then(safe).unwrap_or(own)
}
