//! Keeps our answers to unsigned CBC messages from serving as a padding or format oracle.
//!
//! Nothing protects such a message, so we must accept a good one and refuse a damaged one. Whoever has
//! captured a ciphertext can read it by posting altered copies and watching which are accepted, at over
//! a hundred refusals for each byte. All those copies have the same content key. So after a few
//! refusals a key is spent, and every unsigned message under it gets the same refusal.
//!
//! The count is in memory: each agent has its own, and a restart clears it.

use super::BareContent;
use std::{
    collections::{HashMap, VecDeque},
    sync::{Mutex, PoisonError},
};

/// An honest retry of a message that was damaged on the way must still pass.
const REFUSALS_PER_KEY: u8 = 8;
/// To make us forget one key, an attacker must have this many others refused.
const KEYS_REMEMBERED: usize = 1 << 16;

type KeyId = u128;

#[derive(Default)]
pub struct OracleGuard(Mutex<Refusals>);

#[derive(Default)]
struct Refusals {
    counts: HashMap<KeyId, u8>,
    oldest_first: VecDeque<KeyId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Decryption {
    Passed,
    Failed,
}

impl OracleGuard {
    /// Notes how a message under `content_key` has ended, and says whether the key was spent before it.
    pub(super) fn is_spent(&self, content_key: &[u8], rule: BareContent, decryption: Decryption) -> bool {
        // What was refused for lack of `--bare-content` starts afresh once the pair has it.
        let digest = openssl::sha::sha256(&[content_key, &[rule as u8]].concat());
        let id = KeyId::from_be_bytes(std::array::from_fn(|at| digest[at]));

        let mut refusals = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let count = refusals.counts.get(&id).copied().unwrap_or(0);
        if count >= REFUSALS_PER_KEY {
            return true;
        }
        if decryption == Decryption::Failed {
            refusals.set(id, count + 1);
        }
        false
    }
}

impl Refusals {
    fn set(&mut self, id: KeyId, count: u8) {
        if self.counts.insert(id, count).is_none() {
            self.oldest_first.push_back(id);
        }
        if self.oldest_first.len() > KEYS_REMEMBERED
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.counts.remove(&oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_refusals_spend_a_key_and_memory_is_bounded() {
        let guard = OracleGuard::default();
        let note = |key: &[u8], decryption| guard.is_spent(key, BareContent::Readable, decryption);

        for _ in 0..REFUSALS_PER_KEY {
            assert!(!note(b"key", Decryption::Passed));
            assert!(!note(b"key", Decryption::Failed));
        }
        assert!(note(b"key", Decryption::Passed));
        assert!(!guard.is_spent(b"key", BareContent::Any, Decryption::Passed));

        for other in 0..KEYS_REMEMBERED + 10 {
            assert!(!note(&other.to_be_bytes(), Decryption::Failed));
        }
        assert_eq!(guard.0.lock().unwrap().counts.len(), KEYS_REMEMBERED);
    }
}
