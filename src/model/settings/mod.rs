//! Settings as typed values.
//!
//! A command, a pair or a send gives a few [`Overrides`]. Laid over the defaults in their order of precedence,
//! they make the [`Settings`] that services read as plain fields. Option words belong to the language alone.

mod acme;
mod authorized_key;
mod catalog;
mod choices;
mod define;
mod driver;
mod edi;
mod key_source;
mod overrides;
mod proxies;
pub mod s3;
mod stored;
mod trusted;
mod value;

pub use authorized_key::AuthorizedKey;
pub use catalog::*;
pub use choices::*;
pub use driver::Driver;
pub use overrides::{Assignment, Given, Overrides};
pub use stored::StoredOverrides;
pub use trusted::TrustedCertificate;
pub use value::{Broker, Header, Hook};

use crate::protocol::as2::open::Limits;
use std::sync::LazyLock;

/// What must be known of a setting by those who judge or merge it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Traits(u8);

impl Traits {
    /// Only an operator or the configuration may give it.
    pub const PRIVILEGED: Traits = Traits(1);
    /// Going without it could leave the agent less protected than was meant.
    pub const SECURITY: Traits = Traits(1 << 1);
    /// It is about receiving.
    pub const INBOUND: Traits = Traits(1 << 2);
    /// Each use within one command adds values.
    pub const REPEATS: Traits = Traits(1 << 3);
    /// A later `set` adds to the values of an earlier one.
    pub const ADDS: Traits = Traits(1 << 4);
}

impl Key {
    pub fn is(self, wanted: Traits) -> bool {
        self.traits().contains(&wanted)
    }
}

static DEFAULTS: LazyLock<Settings> = LazyLock::new(Settings::default);

impl Settings {
    pub fn defaults() -> &'static Settings {
        &DEFAULTS
    }

    /// These settings with `overrides` in force. An overridden list is replaced, not added to.
    pub fn with(&self, overrides: &Overrides) -> Settings {
        let mut settings = self.clone();
        for given in overrides {
            settings.reset(given.key());
        }
        for setting in overrides.iter().filter_map(Given::setting) {
            settings.put(setting.clone());
        }
        settings
    }

    /// These settings with the defaults for `keys`.
    pub fn without(&self, keys: &[Key]) -> Settings {
        let mut settings = self.clone();
        for &key in keys {
            settings.reset(key);
        }
        settings
    }

    /// The bounds on opening one message.
    pub fn message_limits(&self) -> Limits {
        const LARGEST_HEADER: u64 = 1 << 20;

        Limits {
            size: self.limits.size,
            header_size: self.limits.header_size.min(LARGEST_HEADER) as usize,
            mime_depth: self.limits.mime_depth as usize,
            asn1_depth: self.limits.asn1_depth as usize,
            attachments: self.limits.attachments as usize,
        }
    }
}
