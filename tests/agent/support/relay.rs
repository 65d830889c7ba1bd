//! A TCP relay that cuts connections.

use super::{Random, free_address};
use std::{
    io::{Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

pub struct Relay {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

struct State {
    sockets: Vec<TcpStream>,
    random: Random,
    /// The mean number of bytes between two cuts. With 0 there are none.
    cut_every: u64,
    until_cut: u64,
    cuts: usize,
    connections: usize,
    is_closed: bool,
}

impl Relay {
    pub fn to(server: SocketAddr) -> Relay {
        let address = free_address();
        let listener = TcpListener::bind(address).unwrap();
        let state = Arc::new(Mutex::new(State {
            sockets: Vec::new(),
            random: Random(22),
            cut_every: 0,
            until_cut: 0,
            cuts: 0,
            connections: 0,
            is_closed: false,
        }));

        let shared = state.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if shared.lock().unwrap().is_closed {
                    return;
                }
                if let Ok(server) = TcpStream::connect(server) {
                    join(&client, &server, &shared);
                }
            }
        });
        Relay { address, state }
    }

    pub fn cut_all(&self) {
        for socket in self.state.lock().unwrap().sockets.drain(..) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    /// After about this many bytes, in either direction, the connection that carries the next is cut. 0 ends that.
    pub fn cut_every(&self, bytes: u64) {
        let mut state = self.state.lock().unwrap();
        state.cut_every = bytes;
        state.until_cut = bytes;
    }

    /// How many [`Relay::cut_every`] has made.
    pub fn cuts(&self) -> usize {
        self.state.lock().unwrap().cuts
    }

    pub fn connections(&self) -> usize {
        self.state.lock().unwrap().connections
    }
}

impl State {
    fn cuts_before(&mut self, bytes: usize) -> bool {
        if self.cut_every == 0 {
            return false;
        }
        self.until_cut = self.until_cut.saturating_sub(bytes as u64);
        if self.until_cut > 0 {
            return false;
        }
        self.until_cut = self.cut_every / 2 + self.random.below(self.cut_every);
        self.cuts += 1;
        true
    }
}

fn join(client: &TcpStream, server: &TcpStream, state: &Arc<Mutex<State>>) {
    {
        let mut state = state.lock().unwrap();
        state.connections += 1;
        state.sockets.retain(|socket| socket.peer_addr().is_ok());
        state.sockets.extend([client, server].map(|socket| socket.try_clone().unwrap()));
    }
    pass_on(client, server, state.clone());
    pass_on(server, client, state.clone());
}

fn pass_on(from: &TcpStream, to: &TcpStream, state: Arc<Mutex<State>>) {
    let mut from = from.try_clone().unwrap();
    let mut to = to.try_clone().unwrap();
    let _ = to.set_nodelay(true);

    thread::spawn(move || {
        let mut buffer = vec![0; 64 * 1024];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let is_cut = state.lock().unwrap().cuts_before(length);
            if is_cut || to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        let _ = from.shutdown(Shutdown::Both);
        let _ = to.shutdown(Shutdown::Both);
    });
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.state.lock().unwrap().is_closed = true;
        self.cut_all();
        // This wakes the thread that accepts.
        let _ = TcpStream::connect(self.address);
    }
}
