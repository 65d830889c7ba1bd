//! Private keys that stay on a PKCS#11 token.
//!
//! | File | Has |
//! |---|---|
//! | `key` | the key as the agent sees it, and whether it can be used just now |
//! | `pool` | the threads that make all calls to one token, each with a session |
//! | `module` | a vendor's library, finding the token in it, and logging in |
//! | `object` | finding the key, and proving that it is the certificate's |
//! | `signing`, `unwrapping` | what the key is asked to do |
//!
//! A process can load and initialize a library only once, so libraries, pools and keys are listed for the whole
//! process. Nothing is loaded, and no thread is started, before a key is first used.

mod failure;
mod in_ring;
mod key;
mod module;
mod object;
mod pool;
mod signing;
mod unwrapping;

pub use key::{TokenKey, keys_in_use, once_in_use};
pub use module::has_loaded_library;
