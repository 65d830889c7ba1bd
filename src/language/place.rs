//! Locations that are no folders: queues and mail addresses.
//!
//! Such a location is held as the path of a folder in `state/outgoing/` that is named after it. So
//! whatever writes record files needs to know only folders, and the back office passes them on.

use super::values::{self, Parsed};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use std::path::{Path, PathBuf};

pub const OUTGOING: &str = "state/outgoing";

/// The manager and the queue of `mq://MANAGER/QUEUE`.
pub fn queue(place: &str) -> Option<(&str, &str)> {
    let rest = place.get(..5).filter(|scheme| scheme.eq_ignore_ascii_case("mq://")).map(|_| &place[5..])?;
    Some(rest.split_once('/').unwrap_or((rest, "")))
}

pub fn location(text: &str, home: &Path) -> Parsed<PathBuf> {
    let place = match (values::mailto(text), queue(text)) {
        (Some(address), _) => format!("mailto:{}", address?),
        (_, Some((_, ""))) => return Err("expected mq://MANAGER/QUEUE".to_owned()),
        (_, Some((manager, queue))) => format!("mq://{manager}/{queue}"),
        _ if text.to_ascii_lowercase().starts_with("mq:") => return Err("did you mean mq://MANAGER/QUEUE?".to_owned()),
        _ if text.contains('.') && !text.contains(['/', '\\']) && values::address(text).is_ok() => {
            return Err(format!("did you mean mailto:{text}? A folder of that name is ./{text}"));
        }
        _ if values::is_url(text) => return Err("expected a folder, mq://MANAGER/QUEUE or mailto:ADDRESS".to_owned()),
        _ => return values::folder(text, home),
    };
    let name = utf8_percent_encode(&place, NON_ALPHANUMERIC).to_string();
    if name.len() > 255 { Err("the location is too long".to_owned()) } else { Ok(home.join(OUTGOING).join(name)) }
}

/// The `mq://` or `mailto:` URL that a location stands for. `None` for a real folder.
pub fn remote(location: &Path) -> Option<String> {
    let name = location.file_name().filter(|_| location.parent().is_some_and(|parent| parent.ends_with(OUTGOING)))?;
    Some(percent_decode_str(name.to_str()?).decode_utf8().ok()?.into_owned())
}
