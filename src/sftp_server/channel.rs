//! SFTP's packets on one channel. Each request is answered before the next is read, so SSH's window bounds what waits.
//!
//! The library has such a loop too. It goes on after a packet that is too long, and cannot be stopped.

use super::{LOG_TAG, connection::Link, login::Login, session::Session};
use crate::base::log;
use bytes::Bytes;
use russh::{Channel, server::Msg};
use std::{io, pin::pin, sync::Arc, time::Duration};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    task::spawn_blocking,
};

/// The most that one request reads or writes.
pub const LARGEST_BLOCK: u32 = 255 * 1024;
/// As OpenSSH has it.
pub const LARGEST_PACKET: u32 = 256 * 1024;
/// Some clients write blocks of 256 KiB without asking for our limits.
const LARGEST_PACKET_TAKEN: u32 = LARGEST_PACKET + 1024;
/// When the listener stops, a client gets this long after its last file to look at it.
const GRACE: Duration = Duration::from_secs(1);

pub async fn serve(link: Arc<Link>, login: Login, channel: Channel<Msg>) {
    let (mut reading, writing) = channel.split();
    let mut session = Some(Box::new(Session::new(link.clone(), login)));

    let ending = {
        let mut requests = pin!(reading.make_reader());
        let mut answers = pin!(writing.make_writer());
        answer_all(&link, &mut session, &mut requests, &mut answers).await
    };
    if let Err(error) = &ending {
        log::debug!(LOG_TAG, link.session, "SFTP ends: {error}");
    }

    // Dropping an upload removes its files.
    let _ = spawn_blocking(move || session.map(|session| session.end())).await;
    let goodbye = async {
        writing.exit_status(ending.is_err().into()).await?;
        writing.eof().await?;
        writing.close().await
    };
    link.ended.run_until_cancelled(goodbye).await;
}

/// `session` is taken while a request is at work on another thread.
async fn answer_all(
    link: &Link,
    session: &mut Option<Box<Session>>,
    requests: &mut (impl AsyncRead + Unpin),
    answers: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    let mut stopped = pin!(async {
        link.listener.stopped().cancelled().await;
        tokio::time::sleep(GRACE).await;
    });

    loop {
        let is_idle = session.as_ref().is_some_and(|session| session.is_idle());
        let request = tokio::select! {
            biased;
            () = link.ended.cancelled() => None,
            () = &mut stopped, if is_idle => None,
            request = read_packet(requests) => request?,
        };
        let Some(request) = request else { return Ok(()) };
        let Some(mut at_work) = session.take() else { return Ok(()) };

        let (back, answer) = spawn_blocking(move || {
            let answer = at_work.answer(request);
            (at_work, answer)
        })
        .await?;
        *session = Some(back);

        let answer = answer?;
        let sent = async {
            answers.write_all(&answer).await?;
            answers.flush().await
        };
        link.ended.run_until_cancelled(sent).await.transpose()?;
    }
}

/// `None` at the end of the stream.
async fn read_packet(requests: &mut (impl AsyncRead + Unpin)) -> io::Result<Option<Bytes>> {
    let len = match requests.read_u32().await {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
        len => len?,
    };
    if len > LARGEST_PACKET_TAKEN {
        return Err(io::Error::other(format!("a packet of {len} bytes is too long")));
    }

    let mut packet = vec![0; len as usize];
    requests.read_exact(&mut packet).await?;
    Ok(Some(packet.into()))
}
