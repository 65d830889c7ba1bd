//! Work on a stream of bytes that moves to another core once the stream proves long.

use std::{io, sync::mpsc, thread::JoinHandle};

const SHORT: usize = 1 << 20;
const BLOCK: usize = 256 * 1024;
const BLOCKS_IN_FLIGHT: usize = 4;

/// Does the work on one block.
type Work<T> = fn(&mut T, &[u8]) -> io::Result<()>;

/// A thread that takes blocks in order, and hands the buffers back.
pub struct Worker<T> {
    blocks: mpsc::SyncSender<Vec<u8>>,
    spare: mpsc::Receiver<Vec<u8>>,
    thread: JoinHandle<io::Result<T>>,
}

impl<T: Send + 'static> Worker<T> {
    pub fn start(name: &str, mut state: T, work: Work<T>) -> io::Result<Worker<T>> {
        let (blocks, queue) = mpsc::sync_channel::<Vec<u8>>(BLOCKS_IN_FLIGHT);
        let (give_back, spare) = mpsc::channel();
        let thread = std::thread::Builder::new().name(name.to_owned()).spawn(move || {
            for mut block in queue {
                work(&mut state, &block)?;
                block.clear();
                let _ = give_back.send(block);
            }
            Ok(state)
        })?;
        Ok(Worker { blocks, spare, thread })
    }

    /// Takes the block, and leaves an empty one in its place.
    pub fn take(self, block: &mut Vec<u8>) -> io::Result<Worker<T>> {
        let next = self.spare.try_recv().unwrap_or_else(|_| Vec::with_capacity(block.len()));
        match self.blocks.send(std::mem::replace(block, next)) {
            Ok(()) => Ok(self),
            Err(_) => self.finish().and(Err(io::ErrorKind::BrokenPipe.into())),
        }
    }

    pub fn finish(self) -> io::Result<T> {
        drop(self.blocks);
        self.thread.join().unwrap_or_else(|_| Err(io::Error::other("a helping thread failed")))
    }
}

enum Place<T> {
    Here { state: T, seen: usize },
    There { worker: Worker<T>, block: Vec<u8> },
    Failed,
}

/// Works on a stream in the caller's thread, and hands over to a [`Worker`] after its first mebibyte.
pub struct Offloaded<T> {
    place: Place<T>,
    work: Work<T>,
}

impl<T: Send + 'static> Offloaded<T> {
    pub fn new(state: T, work: Work<T>) -> Offloaded<T> {
        Offloaded { place: Place::Here { state, seen: 0 }, work }
    }

    pub fn feed(&mut self, bytes: &[u8]) -> io::Result<()> {
        for piece in bytes.chunks(BLOCK) {
            self.place = match std::mem::replace(&mut self.place, Place::Failed) {
                Place::Here { mut state, seen } if seen < SHORT => {
                    (self.work)(&mut state, piece)?;
                    Place::Here { state, seen: seen + piece.len() }
                }
                Place::Here { state, .. } => {
                    Place::There { worker: Worker::start("digest", state, self.work)?, block: piece.to_vec() }
                }
                Place::There { worker, mut block } => {
                    let worker = if block.len() + piece.len() > BLOCK { worker.take(&mut block)? } else { worker };
                    block.extend_from_slice(piece);
                    Place::There { worker, block }
                }
                Place::Failed => return Err(io::ErrorKind::BrokenPipe.into()),
            };
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<T> {
        match self.place {
            Place::Here { state, .. } => Ok(state),
            Place::There { worker, mut block } => worker.take(&mut block)?.finish(),
            Place::Failed => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_comes_once_and_in_order() {
        let bytes: Vec<u8> = (0..3 * SHORT as u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
        for size in [1000, BLOCK - 1, BLOCK, 2 * SHORT] {
            let mut copy = Offloaded::new(Vec::new(), io::Write::write_all);
            bytes.chunks(size).for_each(|piece| copy.feed(piece).unwrap());
            assert!(copy.finish().unwrap() == bytes, "in pieces of {size}");
        }
    }
}
