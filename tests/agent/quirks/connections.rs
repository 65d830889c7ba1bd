//! Partners that close a connection without saying that they will.

use crate::support::*;
use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    sync::{Arc, Mutex},
};

/// What a partner does when a second request comes on a connection.
#[derive(Clone, Copy)]
enum Habit {
    /// It closes with the request unread, which resets the connection.
    Resets,
    ReadsAndCloses,
    Answers408,
}

#[derive(Default)]
struct Tally {
    answered: Vec<String>,
    dropped: usize,
}

/// It answers the first request of each connection with the status that `status` gives for their number so far.
fn closing_partner(habit: Habit, status: fn(usize) -> u16) -> (String, Arc<Mutex<Tally>>) {
    let listener = TcpListener::bind(free_address()).unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let tally = Arc::<Mutex<Tally>>::default();

    let shared = tally.clone();
    let serve = move |stream| {
        let mut stream = BufReader::<std::net::TcpStream>::new(stream);
        let request = Message::read(&mut stream)?;
        let mut tally = shared.lock().unwrap();
        let answer = Message::default().response(status(tally.answered.len()));
        tally.answered.push(request.header("Message-ID").to_owned());
        drop(tally);
        stream.get_mut().write_all(&answer).ok()?;

        stream.get_ref().peek(&mut [0]).ok().filter(|len| *len > 0)?;
        shared.lock().unwrap().dropped += 1;
        match habit {
            Habit::Resets => None,
            Habit::ReadsAndCloses => Message::read(&mut stream).map(drop),
            Habit::Answers408 => {
                Message::read(&mut stream)?;
                stream.get_mut().write_all(&Message::default().response(408)).ok()?;
                stream.fill_buf().map(drop).ok()
            }
        }
    };
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(stream));
        }
    });
    (url, tally)
}

/// Queues them all before the first goes, so that each finds the connection of the one before.
fn send_in_a_row(url: &str, count: usize) -> Agent {
    let agent = Agent::acme(url, "set --resend-wait=1h --parallel=1");
    agent.ok("hold ACME RETAIL");
    for number in 0..count {
        agent.write(&format!("outbox/{number}.edi"), format!("order {number}"));
    }
    agent.ok("send http ACME RETAIL -fPoutbox");
    agent.ok("release ACME RETAIL");
    agent
}

#[test]
fn a_request_that_meets_a_closing_connection_goes_again_at_once_and_no_other_does() {
    for habit in [Habit::Resets, Habit::ReadsAndCloses, Habit::Answers408] {
        let (url, tally) = closing_partner(habit, |_| 200);
        let agent = send_in_a_row(&url, 40);
        agent.wait_count("sent", 40);

        let tally = tally.lock().unwrap();
        let distinct: std::collections::HashSet<_> = tally.answered.iter().collect();
        assert_eq!((tally.answered.len(), distinct.len(), tally.dropped), (40, 40, 1));
    }
}

#[test]
fn the_dropped_copy_may_have_arrived_whatever_is_said_of_the_next() {
    for (habit, state) in [(Habit::ReadsAndCloses, "unconfirmed"), (Habit::Answers408, "failed")] {
        let (url, _) = closing_partner(habit, |earlier| if earlier == 0 { 200 } else { 400 });
        send_in_a_row(&url, 2).wait_state(&2.into(), state);
    }
}

#[test]
fn a_new_connection_that_breaks_is_not_tried_again_at_once() {
    let partner = Partner::new(|_, _| Vec::new());
    assert_eq!(Agent::acme(&partner.url, "").send("-n1")["state"], "unconfirmed");
    assert_eq!(partner.seen().len(), 1);
}
