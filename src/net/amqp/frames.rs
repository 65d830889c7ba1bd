//! Watches the frames of a connection go by, for three things that the AMQP crate does not tell:
//! whether a message is on its way, whether the broker has answered a drain, and what the bytes of
//! a message are that it cannot decode.

use crate::net::connect::Stream;
use bytes::{Buf, Bytes, BytesMut};
use fe2o3_amqp::frames::amqp::{FrameBody, FrameDecoder};
use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    sync::watch,
};
use tokio_util::codec::Decoder;

/// The length of a frame's header and of a protocol header. A heartbeat is a header alone.
const HEADER: usize = 8;
const SIZE_FIELD: usize = 4;

/// What the broker has sent since this was last cleared. Its watchers also wake when anything but a
/// heartbeat moves.
#[derive(Debug, Default)]
pub struct Traffic {
    /// The encoded message, as far as it has come.
    pub message: Vec<Bytes>,
    /// The broker has nothing more to send, and has given the credit back (AMQP 1.0 section 2.6.7).
    pub is_drained: bool,
}

/// Cuts the incoming bytes into frames. The crate ends the connection at one that is malformed or too large.
#[derive(Debug, Default)]
struct Splitter {
    unread: BytesMut,
}

impl Splitter {
    /// Says whether the bytes were more than heartbeats.
    fn feed(&mut self, bytes: &[u8], traffic: &mut Traffic) -> bool {
        self.unread.extend_from_slice(bytes);
        let mut has_moved = false;

        while self.unread.len() >= HEADER {
            if self.unread.starts_with(b"AMQP") {
                self.unread.advance(HEADER);
                continue;
            }
            let size = (self.unread.as_ref().get_u32() as usize).max(HEADER);
            has_moved |= size > HEADER;
            if self.unread.len() < size {
                break;
            }

            let mut frame = self.unread.split_to(size).split_off(SIZE_FIELD);
            if let Ok(Some(frame)) = (FrameDecoder {}).decode(&mut frame) {
                traffic.note(frame.into_body());
            }
        }
        has_moved
    }
}

impl Traffic {
    fn note(&mut self, frame: FrameBody) {
        match frame {
            FrameBody::Transfer { performative, .. } if performative.aborted => self.message.clear(),
            FrameBody::Transfer { payload, .. } => self.message.push(payload),
            FrameBody::Flow(flow) => self.is_drained |= flow.drain && flow.link_credit == Some(0),
            _ => {}
        }
    }
}

/// A stream whose frames are noted before the crate reads them.
#[derive(Debug)]
pub struct Observed {
    stream: Box<dyn Stream>,
    splitter: Splitter,
    traffic: watch::Sender<Traffic>,
}

impl Observed {
    pub fn new(stream: Box<dyn Stream>, traffic: watch::Sender<Traffic>) -> Observed {
        Observed { stream, splitter: Splitter::default(), traffic }
    }
}

impl AsyncRead for Observed {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let before = buffer.filled().len();
        ready!(Pin::new(&mut this.stream).poll_read(cx, buffer))?;

        this.traffic.send_if_modified(|traffic| this.splitter.feed(&buffer.filled()[before..], traffic));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Observed {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write(cx, bytes))?;
        self.traffic.send_if_modified(|_| written > HEADER);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::*, test_runner::RngSeed};

    const HEARTBEAT: &[u8] = &[0, 0, 0, 8, 2, 0, 0, 0];

    /// A frame whose performative has this descriptor code and these encoded fields.
    fn frame(code: u8, fields: &[&[u8]], payload: &[u8]) -> Vec<u8> {
        let encoded = fields.concat();
        let list = [0, 0x53, code, 0xc0, encoded.len() as u8 + 1, fields.len() as u8];
        let size = (HEADER + list.len() + encoded.len() + payload.len()) as u32;
        [&size.to_be_bytes()[..], &[2, 0, 0, 0], &list, &encoded, payload].concat()
    }

    fn flow(credit: u8, drain: bool) -> Vec<u8> {
        let zero: &[u8] = &[0x43];
        let drain = [if drain { 0x41 } else { 0x42 }];
        frame(0x13, &[zero, zero, zero, zero, zero, zero, &[0x52, credit], zero, &drain], b"")
    }

    fn transfer(payload: &[u8]) -> Vec<u8> {
        frame(0x14, &[&[0x43]], payload)
    }

    #[test]
    fn only_a_drain_that_leaves_no_credit_counts_and_a_heartbeat_is_no_movement() {
        let mut splitter = Splitter::default();
        let mut traffic = Traffic::default();
        assert!(!splitter.feed(HEARTBEAT, &mut traffic));

        splitter.feed(&[flow(0, false), flow(1, true)].concat(), &mut traffic);
        assert!(!traffic.is_drained);

        assert!(splitter.feed(&flow(0, true), &mut traffic));
        assert!(traffic.is_drained);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_message_is_found_however_the_bytes_are_cut(first: Vec<u8>, second: Vec<u8>, step in 1..80_usize) {
            let wire = [b"AMQP\0\x01\0\0", &transfer(&first)[..], HEARTBEAT, &transfer(&second), &flow(0, true)].concat();
            let mut splitter = Splitter::default();
            let mut traffic = Traffic::default();
            for piece in wire.chunks(step) {
                splitter.feed(piece, &mut traffic);
            }
            prop_assert_eq!(traffic.message.concat(), [first, second].concat());
            prop_assert!(traffic.is_drained);
        }

        #[test]
        fn no_frame_causes_a_panic(code in 0x10..0x19_u8, fields: Vec<u8>, rest: Vec<u8>) {
            let wire = [frame(code, &[&fields], b""), rest].concat();
            prop_assert!(Splitter::default().feed(&wire, &mut Traffic::default()));
        }
    }
}
