//! A partner whose answers the test writes.

use super::{Message, PATIENCE, free_address, receipt, wait_for};
use std::{
    io::{BufReader, Write},
    net::{SocketAddr, TcpListener},
    sync::{Arc, Condvar, Mutex},
    time::Instant,
};

#[derive(Clone)]
pub struct Seen {
    pub request: Message,
    pub at: Instant,
    pub connection: usize,
}

pub struct Partner {
    pub address: SocketAddr,
    pub url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
}

impl Partner {
    /// `answer` gets each request and how many came before it. No bytes means: close the connection.
    pub fn new(answer: impl Fn(&Message, usize) -> Vec<u8> + Send + Sync + 'static) -> Partner {
        Partner::at(free_address(), answer)
    }

    pub fn at(address: SocketAddr, answer: impl Fn(&Message, usize) -> Vec<u8> + Send + Sync + 'static) -> Partner {
        let (listener, seen) = (TcpListener::bind(address).unwrap(), Arc::<Mutex<Vec<Seen>>>::default());
        let shared = Arc::new((seen.clone(), answer));
        std::thread::spawn(move || {
            for (connection, stream) in listener.incoming().flatten().enumerate() {
                let (shared, mut stream) = (shared.clone(), BufReader::new(stream));
                std::thread::spawn(move || {
                    while let Some(request) = Message::read(&mut stream) {
                        let mut seen = shared.0.lock().unwrap();
                        let count = seen.len();
                        seen.push(Seen { request: request.clone(), at: Instant::now(), connection });
                        drop(seen);
                        let answer = shared.1(&request, count);
                        if answer.is_empty() || stream.get_mut().write_all(&answer).is_err() {
                            return;
                        }
                    }
                });
            }
        });
        Partner { address, url: format!("http://{address}/as2"), seen }
    }

    pub fn answering(status: u16) -> Partner {
        Partner::new(move |_, _| Message::default().response(status))
    }

    /// Answers with what `change` makes of a good, unsigned receipt.
    pub fn with_receipt(change: impl Fn(Message) -> Message + Send + Sync + 'static) -> Partner {
        Partner::new(move |request, _| change(receipt(request, "processed")).response(200))
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.seen.lock().unwrap().clone()
    }

    pub fn bodies(&self) -> Vec<String> {
        self.seen().iter().map(|seen| seen.request.text()).collect()
    }

    /// Waits for the request with this index.
    #[track_caller]
    pub fn request(&self, index: usize) -> Message {
        wait_for("a request at the partner", || Some(self.seen.lock().unwrap().get(index)?.request.clone()))
    }

    #[track_caller]
    pub fn last(&self) -> Message {
        self.seen().pop().expect("a request at the partner").request
    }
}

/// Holds a partner's answer back until the test lets it go.
#[derive(Clone, Default)]
pub struct Gate(Arc<(Mutex<bool>, Condvar)>);

impl Gate {
    pub fn open(&self) {
        *self.0.0.lock().unwrap() = true;
        self.0.1.notify_all();
    }

    pub fn pass(&self) {
        drop(self.0.1.wait_timeout_while(self.0.0.lock().unwrap(), PATIENCE * 2, |open| !*open));
    }

    /// A partner that answers 200 once this gate is open.
    pub fn partner(&self) -> Partner {
        let gate = self.clone();
        Partner::new(move |_, _| {
            gate.pass();
            Message::default().response(200)
        })
    }
}
