//! A request body that can be sent more than once, even while it is still arriving.

use crate::{
    base::{fault::Fault, log::lock},
    store::encryption::StoredFile,
};
use hyper::body::{Body, Bytes, Frame, SizeHint};
use std::{
    io,
    pin::Pin,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    task::{Context, Poll, ready},
};
use tokio::{sync::watch, time::Instant};
use tokio_util::task::AbortOnDropHandle;

const READ_BLOCK: u64 = 512 * 1024;
/// The length of a body whose end is not known yet.
const UNKNOWN: u64 = u64::MAX;

/// How far a file has been written.
#[derive(Clone, Default)]
pub struct Growth {
    pub written: u64,
    pub end: Option<Result<(), Fault>>,
}

#[derive(Clone)]
enum Content {
    Bytes(Bytes),
    File(FilePart),
}

#[derive(Clone)]
struct FilePart {
    file: Arc<StoredFile>,
    growth: watch::Receiver<Growth>,
    /// Where in the file the body starts.
    start: u64,
}

#[derive(Clone)]
pub struct Outgoing {
    content: Content,
    pub(super) len: u64,
    /// Bytes handed to the connection so far; `len` once they all have been.
    pub sent: Arc<AtomicU64>,
}

impl Outgoing {
    pub fn bytes(bytes: Vec<u8>) -> Outgoing {
        Outgoing::shared(bytes.into())
    }

    pub fn shared(bytes: Bytes) -> Outgoing {
        Outgoing { len: bytes.len() as u64, content: Content::Bytes(bytes), sent: Arc::default() }
    }

    pub fn file(file: StoredFile, len: u64) -> Outgoing {
        Outgoing::growing(Arc::new(file), Some(len), watch::channel(Growth { written: len, end: Some(Ok(())) }).1)
    }

    pub fn growing(file: Arc<StoredFile>, len: Option<u64>, growth: watch::Receiver<Growth>) -> Outgoing {
        Outgoing {
            content: Content::File(FilePart { file, growth, start: 0 }),
            len: len.unwrap_or(UNKNOWN),
            sent: Arc::default(),
        }
    }

    pub fn size(&self) -> u64 {
        self.len
    }

    /// The rest of a body whose length is known. It counts into the same `sent`.
    pub fn from(&self, start: u64) -> Outgoing {
        let content = match self.content.clone() {
            Content::Bytes(bytes) => Content::Bytes(bytes.slice(start as usize..)),
            Content::File(part) => Content::File(FilePart { start: part.start + start, ..part }),
        };
        Outgoing { content, len: self.len - start, sent: self.sent.clone() }
    }

    pub(super) fn has_length(&self) -> bool {
        self.len != UNKNOWN
    }

    /// For a protocol other than HTTP.
    pub fn blocks(&self) -> Blocks {
        Blocks(Sending::new(self.clone(), false, Arc::new(Mutex::new(Instant::now()))))
    }
}

/// A body from its start.
pub struct Blocks(Sending);

impl Blocks {
    pub async fn next(&mut self) -> Option<Result<Bytes, Fault>> {
        let frame = http_body_util::BodyExt::frame(&mut self.0).await?;
        Some(frame.map(|frame| frame.into_data().unwrap_or_default()).map_err(Fault::from))
    }
}

pub(super) struct Sending {
    pub body: Outgoing,
    pub chunked: bool,
    at: u64,
    /// The next block of a file, read while the last is on the wire.
    reading: Option<AbortOnDropHandle<io::Result<Bytes>>>,
    /// When the connection last took bytes.
    moved: Arc<Mutex<Instant>>,
}

impl Sending {
    pub fn new(body: Outgoing, chunked: bool, moved: Arc<Mutex<Instant>>) -> Sending {
        Sending { chunked: chunked || !body.has_length(), body, at: 0, reading: None, moved }
    }

    /// Starts to read the next block, once it has been written. An empty block is the end.
    fn read_ahead(&self, part: &FilePart) -> AbortOnDropHandle<io::Result<Bytes>> {
        let FilePart { file, mut growth, start } = part.clone();
        let at = start + self.at;
        AbortOnDropHandle::new(tokio::spawn(async move {
            let has_more = |growth: &Growth| growth.written > at || growth.end.is_some();
            let Growth { written, end } = growth.wait_for(has_more).await.map_err(io::Error::other)?.clone();
            end.transpose()?;
            let read = move || file.read_range(at, READ_BLOCK.min(written - at) as usize).map(Bytes::from);
            tokio::task::spawn_blocking(read).await?
        }))
    }
}

impl Body for Sending {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let this = self.get_mut();
        if this.at == this.body.len {
            return Poll::Ready(None);
        }
        let block = match this.body.content.clone() {
            Content::Bytes(bytes) => bytes,
            Content::File(part) => {
                let reading = this.reading.take().unwrap_or_else(|| this.read_ahead(&part));
                ready!(Pin::new(this.reading.insert(reading)).poll(cx))??
            }
        };
        this.at = if block.is_empty() { this.body.len } else { this.at + block.len() as u64 };
        this.reading = match &this.body.content {
            Content::File(part) if this.at < this.body.len => Some(this.read_ahead(part)),
            _ => None,
        };
        this.body.sent.store(this.at, Relaxed);
        *lock(&this.moved) = Instant::now();
        Poll::Ready((!block.is_empty()).then(|| Ok(Frame::data(block))))
    }

    fn size_hint(&self) -> SizeHint {
        if self.chunked { SizeHint::default() } else { SizeHint::with_exact(self.body.len - self.at) }
    }
}
