//! The commands for invitations to the partners' portal.

use super::{Outcome, Words};
use crate::{
    language::Arguments,
    model::Party,
    operations::{Approve, Decline, InvitationName, Invite, RemoveInvitation, SeenEntry},
};

impl Words<'_> {
    fn invitation(&mut self) -> Outcome<(InvitationName, Arguments)> {
        let name = self.take("NAME", Party::parse)?;
        let arguments = self.arguments()?;
        Ok((InvitationName::new(name, arguments.partner.us.clone()), arguments))
    }

    pub(super) fn invite(&mut self) -> Outcome<Invite> {
        let (name, arguments) = self.invitation()?;
        Ok(Invite { name, expires: arguments.expires })
    }

    pub(super) fn approve(&mut self) -> Outcome<Approve> {
        let (name, arguments) = self.invitation()?;
        let url = arguments.partner.url.map(String::from);
        Ok(Approve { name, seen: SeenEntry { as2_name: None, url, fingerprint: arguments.fingerprint } })
    }

    pub(super) fn decline(&mut self) -> Outcome<Decline> {
        let (name, arguments) = self.invitation()?;
        Ok(Decline { name, reason: arguments.reason })
    }

    pub(super) fn remove_invitation(&mut self) -> Outcome<RemoveInvitation> {
        self.invitation().map(|(name, _)| RemoveInvitation(name))
    }
}
