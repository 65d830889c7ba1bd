//! Our profile and invitations, in the words of the console.

use super::{Reply, Shape};
use crate::{
    base::text::{printable, quote},
    operations::{Approved, InvitationList, Invited, OurProfile, OurProfiles},
};

const INVITATION_COLUMNS: &str =
    "name as state expires as2_name url contact fingerprint passed_inbound passed_outbound";

pub(super) fn profiles(shown: OurProfiles) -> Reply {
    let mut parts: Vec<_> = shown.profiles.iter().map(OurProfile::to_string).collect();
    if parts.is_empty() {
        parts.push("No AS2 name of ours is known yet; importkey NAME * E gives one its key.".to_owned());
    } else if shown.profiles.iter().any(|profile| profile.url_is_guessed) {
        parts.push("set --public-url= gives the URL at which partners reach us.".to_owned());
    }
    Reply::new(Shape::Help(parts.join("\n").trim_end().to_owned()), shown)
}

pub(super) fn invited(done: Invited) -> Reply {
    let whose = match &done.partner {
        Some(partner) => format!("the partner {}", quote(partner)),
        None => quote(&done.name),
    };
    let note = format!(
        "{}\nThat is the link for {whose}, which is not shown again. It works until {:.0}.",
        done.url, done.expires.0
    );
    Reply::done_with(with_warnings(note, &done.warnings), done)
}

pub(super) fn approved(done: Approved) -> Reply {
    let Approved { partner, url, fingerprint, inbox, .. } = &done;
    let note = format!(
        "{} is now a partner, with the URL {url}, the inbox {inbox} and the certificate of SHA-256 {fingerprint}",
        quote(partner)
    );
    Reply::done_with(with_warnings(note, &done.warnings), done)
}

/// What stands against an entry is said below the table.
pub(super) fn invitations(list: InvitationList) -> Reply {
    let mut lines = Vec::new();
    for row in &list.invitations {
        let name = quote(&row.name);
        lines.extend(row.obstacle.iter().map(|obstacle| format!("{name} cannot be approved: {obstacle}")));
        lines.extend(row.warnings.iter().map(|warning| format!("warning: {name}: {warning}")));
    }
    lines.push(match list.next {
        Some(shown) => format!("{} invitation(s); {shown} are shown", list.total),
        None => format!("{} invitation(s)", list.total),
    });

    let summary: Vec<_> = lines.iter().map(|line| printable(line)).collect();
    Reply { true_count: Some(summary.join("\n")), ..Reply::list("invitation", INVITATION_COLUMNS, list.invitations) }
}

fn with_warnings(note: String, warnings: &[String]) -> String {
    warnings.iter().fold(note, |text, warning| format!("{text}\nwarning: {warning}"))
}
