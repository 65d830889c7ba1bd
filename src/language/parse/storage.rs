//! The words of `rekey`.

use super::{Outcome, Words, secrets::References};
use crate::{
    keys::secrets,
    language::{script::Mistake, values},
    operations::Rekey,
};

impl Words<'_> {
    /// The key may also be written as it is for `set`.
    pub(super) fn rekey(&mut self) -> Outcome<Rekey> {
        let at = self.at;
        let word = self.word("SECRET")?;
        let text = word.strip_prefix("--storage-key=").unwrap_or(&word);
        if text.starts_with("--") {
            return Err(Mistake::at(at, format!("that is an option, and no key; usage: {}", self.entry.usage())));
        }

        let mut key = values::secret(text, self.home);
        if self.references == References::Read {
            secrets::resolve(&mut key).map_err(|fault| Mistake::at(at, fault.text))?;
        }
        Ok(Rekey(key))
    }
}
