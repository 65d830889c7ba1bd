//! Our profile and invitations, in the words of the console.

use super::{Reply, Shape};
use crate::operations::{OurProfile, OurProfiles};

pub(super) fn profiles(shown: OurProfiles) -> Reply {
    let mut parts: Vec<_> = shown.profiles.iter().map(OurProfile::to_string).collect();
    if parts.is_empty() {
        parts.push("No AS2 name of ours is known yet; importkey NAME * E gives one its key.".to_owned());
    } else if shown.profiles.iter().any(|profile| profile.url_is_guessed) {
        parts.push("set --public-url= gives the URL at which partners reach us.".to_owned());
    }
    Reply::new(Shape::Help(parts.join("\n").trim_end().to_owned()), shown)
}
