//! What the key ring can tell of its keys on tokens.

use crate::{
    base::fault::{Result, refuse},
    keys::{Key, KeyRing, ring::inbound_places},
};

impl Key {
    /// The name of its private key, if that is on a token.
    pub fn token(&self) -> Option<String> {
        self.private.as_ref()?.token()
    }

    pub fn check_can_go_to_fleet(&self) -> Result<()> {
        let Some(token) = self.token() else { return Ok(()) };
        refuse!(
            NotAKey,
            "{token} cannot leave its token, so no Transport can have it; with set --dap the Admin opens all \
             messages itself"
        )
    }

    /// The agent makes keys in memory alone, and such a key must not take over from one that a token guards.
    pub fn check_successor_can_be_made(&self) -> Result<()> {
        let Some(token) = self.token() else { return Ok(()) };
        refuse!(
            BadParameter,
            "our key is on a token ({token}), and so must its successor be; make that with the token's own tool, \
             and load it with importkey --activate="
        )
    }
}

impl KeyRing {
    /// Whether opening or answering the partner's message may call a token.
    pub fn receives_with_token(&self, us: &str, partner: &str) -> bool {
        inbound_places(us, partner)
            .into_iter()
            .flat_map(|(from, to)| self.of(from, to))
            .any(|key| key.token().is_some())
    }

    /// Whether we have keys of our own, and none of them is in memory.
    pub fn has_only_tokens(&self) -> bool {
        let mut own = self.iter().filter(|(.., key)| key.private.is_some()).peekable();
        own.peek().is_some() && own.all(|(.., key)| key.token().is_some())
    }
}
