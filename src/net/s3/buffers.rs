//! The memory in which the parts of all uploads wait for the server. It is bounded, however many uploads there are.

use super::failure::fault;
use crate::base::{fault::Result, log::lock};
use std::{
    sync::{Arc, Condvar, Mutex, PoisonError},
    time::Duration,
};

/// S3 takes no smaller part, except as the last.
pub(super) const SMALLEST_PART: u64 = 5 << 20;
/// So many parts of that size are on their way at once. A larger part takes the room of several.
pub(super) const SLOTS: usize = 3;
/// A body up to this size does not wait behind the large ones.
const SMALL: usize = 256 * 1024;
/// glibc gives so large a block back to the system when it is freed, where it would keep a smaller one for its
/// thread. Only the pages that are written to cost memory.
const RESERVED: usize = 33 << 20;
const LONGEST_WAIT: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(super) struct PartBuffers {
    state: Mutex<State>,
    freed: Condvar,
}

#[derive(Default)]
struct State {
    slots_in_use: usize,
    /// Buffers of one slot each, which are used again for as long as any upload goes on.
    spare: Vec<Vec<u8>>,
}

/// It goes back when it is dropped.
pub(super) struct PartBuffer {
    pub bytes: Vec<u8>,
    slots: usize,
    buffers: Arc<PartBuffers>,
}

impl PartBuffers {
    /// Waits for room, and gives an empty buffer for so many bytes.
    pub fn take(self: &Arc<Self>, size: usize) -> Result<PartBuffer> {
        if size <= SMALL {
            return Ok(PartBuffer { bytes: Vec::with_capacity(size), slots: 0, buffers: self.clone() });
        }

        let slots = size.div_ceil(SMALLEST_PART as usize).min(SLOTS);
        let is_full = |state: &mut State| state.slots_in_use + slots > SLOTS;
        let waited = self.freed.wait_timeout_while(lock(&self.state), LONGEST_WAIT, is_full);
        let (mut state, wait) = waited.unwrap_or_else(PoisonError::into_inner);
        if wait.timed_out() {
            return Err(fault("the S3 server takes the other uploads so slowly that this one has not had its turn"));
        }

        state.slots_in_use += slots;
        if slots > 1 {
            state.spare.clear();
        }
        let mut bytes = state.spare.pop().unwrap_or_else(|| Vec::with_capacity(RESERVED.max(size)));
        drop(state);

        bytes.clear();
        Ok(PartBuffer { bytes, slots, buffers: self.clone() })
    }
}

impl AsRef<[u8]> for PartBuffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for PartBuffer {
    fn drop(&mut self) {
        let mut state = lock(&self.buffers.state);
        state.slots_in_use -= self.slots;
        if state.slots_in_use == 0 {
            state.spare.clear();
        } else if self.slots == 1 {
            state.spare.push(std::mem::take(&mut self.bytes));
        }
        self.buffers.freed.notify_all();
    }
}
