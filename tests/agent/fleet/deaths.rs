//! The Admin, a Transport or the line between them is lost in the middle of traffic.

use super::*;
use std::{
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
};

/// A line to a control port. It has the connections on it, or `None` while it is cut.
struct Line(SocketAddr, Arc<Mutex<Option<Vec<TcpStream>>>>);

impl Line {
    fn to(target: SocketAddr) -> Line {
        let (listener, open) = (TcpListener::bind(free_address()).unwrap(), Arc::new(Mutex::new(Some(Vec::new()))));
        let line = Line(listener.local_addr().unwrap(), open.clone());
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let (Some(open), Ok(far)) = (&mut *open.lock().unwrap(), TcpStream::connect(target)) else { continue };
                open.retain(|stream: &TcpStream| stream.peer_addr().is_ok());
                for (from, to) in [(&near, &far), (&far, &near)] {
                    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    from.set_nodelay(true).unwrap();
                    std::thread::spawn(move || (std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
                }
                open.push(near);
            }
        });
        line
    }

    fn set(&self, is_up: bool) {
        let earlier = std::mem::replace(&mut *self.1.lock().unwrap(), is_up.then(Vec::new));
        earlier.into_iter().flatten().for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
    }
}

fn exchange(protection: &str) {
    const ROUNDS: usize = 10;
    let each_way = crate::support::load(1000);
    let (router, mut transports) = (Outer::start(), [Outer::start(), Outer::start()]);
    let lines = transports.each_ref().map(|outer| Line::to(outer.agent.address));
    let sends = |pair: &str| {
        let send =
            |(folder, how)| format!("send http {pair} -fPoutbox/{folder} -tC1s -sC -e -r1 -n1000 --parallel=8 {how}\n");
        [(0, ""), (1, "--async")].map(send).concat()
    };
    let retail =
        Home::new().trading("RETAIL", "ACME", &format!("http://{}/", router.front), &sends("RETAIL ACME")).start();
    let server = |n: usize| format!("addserver T{n} 1 T {} {}\n", transports[n].front, lines[n].0);
    let mut admin = admin_home(
        &retail.url(),
        &router,
        &(router.line("R1") + &server(0) + &server(1) + &sends("ACME RETAIL") + protection),
    )
    .start();
    wait_up(&admin);

    let content = |n: usize| format!("{n}\n{}", "x".repeat(if n.is_multiple_of(50) { 300_000 } else { 100 }));
    for round in 0..ROUNDS {
        let share = each_way / ROUNDS;
        for n in round * share..(round + 1) * share {
            [&admin, &retail].iter().for_each(|agent| agent.write(&format!("outbox/{}/{n}.edi", n % 2), content(n)));
        }
        let arrived = |more| wait_until("traffic", || retail.names("inbox").len() >= round * share + more);
        arrived(share / 5);
        match round % 3 {
            0 => admin.crash_and_restart(),
            1 => {
                transports[round % 2].agent.kill();
                arrived(share / 2);
                transports[round % 2].agent.start();
            }
            _ => {
                lines[round % 2].set(false);
                arrived(share / 2);
                lines[round % 2].set(true);
            }
        }
        wait_up(&admin);
    }
    for (agent, name) in [(&admin, "ACME"), (&retail, "RETAIL")] {
        wait_until("the sends", || agent.messages(&format!("--from={name} --state=delivered")).len() == each_way);
    }
    wait_until("the handovers", || transports.iter().all(|outer| outer.held() == 0));
    let mut expected: Vec<_> = (0..each_way).map(|n| content(n).into_bytes()).collect();
    expected.sort();
    for agent in [&admin, &retail] {
        let mut inbox = agent.inbox();
        inbox.sort();
        assert!(inbox == expected, "{} arrived of {each_way}", inbox.len());
        agent.ok("audit");
    }
    transports.iter().for_each(|outer| drop(outer.agent.ok("audit")));
}

#[test]
fn nothing_is_lost_or_doubled() {
    exchange("");
}

#[test]
fn nothing_is_lost_or_doubled_under_dap() {
    exchange("set --dap");
}
