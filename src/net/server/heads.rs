//! A filter in front of hyper that checks each request head and unfolds it, since partners fold
//! headers and hyper refuses that. It follows Content-Length to find the next head, and never
//! touches a body. After a chunked request it stands aside, and the connection is not reused.

use crate::base::fault::{Fault, Result, refuse};
use std::{
    io,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, ready},
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub const MAX_HEADERS: usize = 100;
/// The first byte that a TLS client sends.
const TLS_HANDSHAKE: u8 = 0x16;

pub struct Heads<S> {
    pub stream: S,
    limit: usize,
    /// Read from the stream and not yet passed on.
    held: Vec<u8>,
    /// How much of `held` has been searched for the end of a head.
    searched: usize,
    /// Bytes of the current request that are still to pass.
    left: u64,
    /// Why reading stopped, for the connection to answer with.
    pub refusal: Option<Fault>,
    /// Set to have `102 Processing` written, which hyper cannot do.
    pub wants_interim: Arc<AtomicBool>,
    /// What is left to write of it.
    interim: &'static [u8],
}

impl<S> Heads<S> {
    pub fn new(stream: S, limit: usize) -> Self {
        Heads {
            stream,
            limit,
            held: Vec::new(),
            searched: 0,
            left: 0,
            refusal: None,
            wants_interim: Arc::default(),
            interim: &[],
        }
    }

    /// The peer may still be sending.
    pub fn is_mid_request(&self) -> bool {
        self.left > 0 || !self.held.is_empty()
    }

    /// Looks for a whole head in `held`, and if there is one, lets its request pass.
    fn admit(&mut self) -> Result<()> {
        let blank = self.held.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
        self.held.drain(..blank);
        match self.held.first() {
            Some(&TLS_HANDSHAKE) => refuse!(MalformedMime, "the client speaks TLS, but this listener is plain http"),
            Some(byte) if !byte.is_ascii_alphabetic() => {
                refuse!(MalformedMime, "the request is not HTTP: {}", crate::base::text::excerpt(&self.held))
            }
            _ => {}
        }
        let from = self.searched.saturating_sub(2);
        let end = memchr::memchr_iter(b'\n', &self.held[from..]).find_map(|at| match &self.held[from + at + 1..] {
            [b'\n', ..] => Some(from + at + 2),
            [b'\r', b'\n', ..] => Some(from + at + 3),
            _ => None,
        });
        if end.unwrap_or(self.held.len()) > self.limit {
            refuse!(HeadersTooLong, "the HTTP headers are longer than {} bytes (--max-header-size)", self.limit);
        }
        self.searched = if end.is_some() { 0 } else { self.held.len() };
        if let Some(end) = end {
            let Unfolded { head, body_len } = unfold(&self.held[..end])?;
            self.left = body_len.saturating_add(head.len() as u64);
            self.held.splice(..end, head);
        }
        Ok(())
    }
}

/// A request's head, with each field on one line.
struct Unfolded {
    head: Vec<u8>,
    /// `u64::MAX` if the body is chunked.
    body_len: u64,
}

/// What a request's fields say about where its body ends.
#[derive(Default)]
struct Framing {
    length: Option<u64>,
    is_chunked: bool,
}

impl Framing {
    /// Takes note of a field, and says whether it is one that frames the body.
    fn read(&mut self, line: &[u8]) -> Result<bool> {
        let (name, value) = line.split_at(memchr::memchr(b':', line).unwrap_or(0));
        let value = value.get(1..).unwrap_or_default().trim_ascii();

        if name.eq_ignore_ascii_case(b"content-length") {
            let stated = str::from_utf8(value).ok().and_then(|digits| digits.parse::<u64>().ok());
            if stated.is_none() || self.length.is_some_and(|other| Some(other) != stated) {
                refuse!(MalformedMime, "the request's length is ambiguous: Content-Length is not one number");
            }
            self.length = stated;
            return Ok(true);
        }
        if name.eq_ignore_ascii_case(b"transfer-encoding") {
            if !value.eq_ignore_ascii_case(b"chunked") {
                refuse!(MalformedMime, "the only Transfer-Encoding that is supported is chunked");
            }
            self.is_chunked = true;
            return Ok(true);
        }
        Ok(false)
    }

    fn body_len(&self) -> Result<u64> {
        match self.length {
            Some(_) if self.is_chunked => refuse!(
                MalformedMime,
                "the request's length is ambiguous: it has both Content-Length and Transfer-Encoding"
            ),
            None if self.is_chunked => Ok(u64::MAX),
            length => Ok(length.unwrap_or(0)),
        }
    }
}

fn unfold(folded: &[u8]) -> Result<Unfolded> {
    let lines = folded.split(|&byte| byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    let mut head = Vec::with_capacity(folded.len() + 8);
    let mut framing = Framing::default();
    let mut last_field_frames = false;
    let mut fields = 0;

    for line in lines.take_while(|line| !line.is_empty()) {
        if matches!(line[0], b' ' | b'\t') {
            if last_field_frames {
                refuse!(MalformedMime, "a Content-Length or Transfer-Encoding header is folded");
            }
            head.truncate(head.len().saturating_sub(2));
            head.push(b' ');
        } else {
            last_field_frames = framing.read(line)?;
            fields += 1;
        }
        head.extend_from_slice(line.trim_ascii_start());
        head.extend_from_slice(b"\r\n");
    }

    if fields > MAX_HEADERS {
        refuse!(HeadersTooLong, "the request has {MAX_HEADERS} header fields or more");
    }
    head.extend_from_slice(b"\r\n");
    Ok(Unfolded { head, body_len: framing.body_len()? })
}

impl<S: AsyncRead + Unpin> AsyncRead for Heads<S> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context, out: &mut ReadBuf) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        while this.left == 0 {
            if let Err(fault) = this.admit() {
                this.refusal = Some(fault);
                return Poll::Ready(Err(io::ErrorKind::InvalidData.into()));
            }
            if this.left == 0 {
                let mut space = [const { std::mem::MaybeUninit::uninit() }; 16 * 1024];
                let mut block = ReadBuf::uninit(&mut space);
                ready!(Pin::new(&mut this.stream).poll_read(cx, &mut block))?;
                if block.filled().is_empty() {
                    return Poll::Ready(Ok(()));
                }
                this.held.extend_from_slice(block.filled());
            }
        }
        let before = out.filled().len();
        if this.held.is_empty() {
            ready!(Pin::new(&mut this.stream).poll_read(cx, out))?;
            // What came after this request's end is the next head.
            let end = before + ((out.filled().len() - before) as u64).min(this.left) as usize;
            this.held.extend_from_slice(&out.filled()[end..]);
            out.set_filled(end);
        } else {
            let n = (this.held.len().min(out.remaining()) as u64).min(this.left) as usize;
            out.put_slice(&this.held[..n]);
            this.held.drain(..n);
        }
        this.left -= (out.filled().len() - before) as u64;
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> Heads<S> {
    fn finish_interim(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        while !self.interim.is_empty() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, self.interim))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                n => self.interim = &self.interim[n..],
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Heads<S> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.wants_interim.store(false, Relaxed);
        ready!(self.finish_interim(cx))?;
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        // Not while the body is still coming: a client need not be reading then.
        if self.wants_interim.swap(false, Relaxed) && self.left == 0 && self.interim.is_empty() {
            self.interim = b"HTTP/1.1 102 Processing\r\n\r\n";
        }
        ready!(self.finish_interim(cx))?;
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn heads_are_unfolded_and_bodies_are_untouched(bodies in prop::collection::vec("(\r\n|\n| |\t|a: b){0,20}", 1..4), block in 1..200usize) {
            let requests = |fold: &str| bodies.iter().map(|body| format!("POST / HTTP/1.1\r\nA: b;{fold}c\r\nContent-Length: {}\r\n\r\n{body}", body.len())).collect::<String>();
            let (mut near, far) = tokio::io::duplex(block);
            let mut passed = String::new();
            tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
                let sent = requests("\r\n\t ");
                tokio::spawn(async move { near.write_all(sent.as_bytes()).await });
                Heads::new(far, 1024).read_to_string(&mut passed).await.unwrap();
            });
            prop_assert_eq!(passed, requests(" "));
        }
    }
}
