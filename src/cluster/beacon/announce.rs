//! `start beacon`: announces each listener at once, at each interval, and when it goes.

use super::{
    packet::{Beacon, PLAIN, Protocol},
    plan::{Announcement, Plan},
};
use crate::{
    base::{
        fault::{Cause, Code, Result},
        lifecycle::Lifecycle,
        log, text,
    },
    model::settings::Overrides,
    net::{forwarded::Passes, listeners::Listeners},
    registry::Registry,
};
use jiff::Timestamp;
use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};
use tokio::{net::UdpSocket, sync::watch, task::spawn_blocking, time::Instant};

pub struct Announcer {
    config: Arc<Registry>,
    listeners: Arc<Listeners>,
    passes: Arc<Passes>,
    socket: UdpSocket,
    /// What was sent last, and which problems have been logged.
    last: Plan,
    /// The time in the last beacon, in milliseconds. A Router takes each time only once.
    last_stamp: i64,
}

fn open_socket() -> io::Result<UdpSocket> {
    let socket = std::net::UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    socket.set_broadcast(true)?;
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket)
}

impl Announcer {
    pub fn bind(config: Arc<Registry>, listeners: Arc<Listeners>, passes: Arc<Passes>) -> Result<Announcer> {
        let socket = open_socket().map_err(|error| {
            let fault = Cause::SocketBind.because(format!("cannot open a socket for beacons: {error}"));
            fault.with_os_error(&error).with_code(Code::DatagramSocket)
        })?;
        log::suite!("OBCM", log::AGENT, "Outbound beacon service started");
        Ok(Announcer { config, listeners, passes, socket, last: Plan::default(), last_stamp: 0 })
    }

    /// Runs until the agent stops or the sender of `overrides` is dropped, and then says that its listeners are leaving.
    pub async fn run(mut self, mut overrides: watch::Receiver<Overrides>, lifecycle: Lifecycle) {
        let mut listener_changes = self.listeners.changes();
        lifecycle.wait_for_start().await;

        while !lifecycle.stopping.is_cancelled() && overrides.has_changed().is_ok() {
            listener_changes.mark_unchanged();
            let settings = self.config.get().settings().with(&overrides.borrow_and_update());
            let next = Instant::now() + settings.beacon.interval;
            let wants_passes = self.config.get().cluster_secret().is_none();

            let listeners = self.listeners.clone();
            let plan = spawn_blocking(move || Plan::new(&settings, &listeners.for_partners())).await;
            self.announce(plan.unwrap_or_default()).await;

            tokio::select! {
                () = tokio::time::sleep_until(next) => {}
                _ = overrides.changed() => {}
                _ = listener_changes.changed() => {}
                () = lifecycle.stopping.cancelled() => {}
                () = self.take_passes(), if wants_passes => {}
            }
        }
        self.announce(Plan::default()).await;
    }

    /// Sends the plan's beacons, after one that says so for each listener that has gone since the last plan.
    async fn announce(&mut self, mut plan: Plan) {
        let earlier = std::mem::take(&mut self.last);
        let gone = earlier.announcements.iter().filter(|announcement| !plan.announcements.contains(announcement));
        let leaving =
            gone.map(|gone| Announcement { beacon: Beacon { protocol: Protocol::Leaving, ..gone.beacon }, ..*gone });
        let all: Vec<_> = leaving.chain(plan.announcements.iter().copied()).collect();

        for announcement in all {
            let Announcement { beacon, to, .. } = announcement;
            let is_new = !earlier.announcements.contains(&announcement) && beacon.protocol != Protocol::Leaving;
            match self.send(announcement).await {
                Err(error) => plan.problems.push(format!("no beacon goes to {to}: {error}")),
                Ok(()) if is_new => {
                    log::ok!("OBCM", log::AGENT, "announcing {} in group {} to {to}", beacon.address, beacon.group)
                }
                Ok(()) => {}
            }
        }

        for problem in plan.problems.iter().filter(|problem| !earlier.problems.contains(problem)) {
            log::warning!("OBCM", log::AGENT, "{problem}");
        }
        self.last = plan;
    }

    async fn send(&mut self, Announcement { beacon, to, .. }: Announcement) -> io::Result<()> {
        self.last_stamp = Timestamp::now().as_millisecond().max(self.last_stamp + 1);
        let packet = beacon.encode(self.config.get().cluster_secret(), self.last_stamp)?;
        log::debug!("OBCM", log::AGENT, "Ping: {}", beacon.plain().map(|byte| format!("{byte:02X}")).join(" "));
        self.socket.send_to(&packet, to).await.map(drop)
    }

    /// A Router without a secret answers a beacon with that beacon and a pass. This never ends.
    async fn take_passes(&self) {
        let mut buffer = [0; 64];
        loop {
            let Ok((len, SocketAddr::V4(from))) = self.socket.recv_from(&mut buffer).await else { continue };
            let Some((echo, pass)) = buffer[..len].split_at_checked(PLAIN) else { continue };
            let is_answered = |sent: &Announcement| {
                sent.beacon.plain() == echo
                    && from.port() == sent.to.port()
                    && (from.ip().is_loopback() || sent.neighbours.contains(from.ip()))
            };
            if !pass.is_empty() && self.last.announcements.iter().any(is_answered) {
                self.passes.add(&text::decode(pass));
            }
        }
    }
}
