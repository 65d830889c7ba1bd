//! The sending side. While the clock runs it only writes and reads; receipts are checked afterwards.

use crate::{
    messages::{Answer, Keys, Prebuilt, document},
    server::Server,
    table::Figures,
};
use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::{Duration, Instant},
};

pub const CONNECTIONS: usize = 32;
pub const SMALL: usize = 4096;

/// A request or answer up to its body. Empty if the connection has ended.
pub fn read_head(input: &mut impl BufRead) -> String {
    let mut head = String::new();
    while input.read_line(&mut head).is_ok_and(|n| n > 2) {}
    head
}

pub fn header<'a>(head: &'a str, name: &str) -> &'a str {
    let mut fields = head.lines().filter_map(|line| line.split_once(": "));
    fields.find(|(other, _)| other.eq_ignore_ascii_case(name)).map_or("", |(_, value)| value)
}

pub fn new_message_id() -> String {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    format!("<{}-{}@acme.test>", NEXT.fetch_add(1, Relaxed), std::process::id())
}

pub fn request_head(headers: &str, message_id: &str, len: u64) -> Vec<u8> {
    format!(
        "POST / HTTP/1.1\r\nHost: retail.test\r\n{headers}Message-ID: {message_id}\r\nContent-Length: {len}\r\n\r\n"
    )
    .into()
}

pub struct Connection(SocketAddr, Option<BufReader<TcpStream>>);

impl Connection {
    pub fn new(address: SocketAddr) -> Connection {
        Connection(address, None)
    }

    pub fn post(&mut self, write: impl FnOnce(&mut TcpStream) -> io::Result<()>) -> Answer {
        let stream = self.1.get_or_insert_with(|| BufReader::new(TcpStream::connect(self.0).unwrap()));
        write(stream.get_mut()).unwrap();
        let head = read_head(stream);
        assert!(head.starts_with("HTTP/1.1 200"), "the server answered {head:?}");
        let mut body = vec![0; header(&head, "Content-Length").parse().unwrap()];
        stream.read_exact(&mut body).unwrap();
        if header(&head, "Connection") == "close" {
            self.1 = None;
        }
        Answer { content_type: header(&head, "Content-Type").to_owned(), body }
    }
}

pub struct Load<'a> {
    keys: &'a Keys,
    messages: Vec<Prebuilt>,
}

/// The Message-ID, which pre-built message it was, the answer and the wait for it.
pub struct Exchange(String, usize, Answer, Duration);

impl Load<'_> {
    pub fn new(keys: &Keys) -> Load<'_> {
        Load::of(keys, (0..256).map(|n| document(n, SMALL)))
    }

    pub fn of(keys: &Keys, documents: impl Iterator<Item = Vec<u8>>) -> Load<'_> {
        Load { keys, messages: documents.map(|document| keys.message(&document)).collect() }
    }

    /// Posts for as long as `go_on` says, given how many posts have begun.
    pub fn post(&self, to: SocketAddr, connections: usize, go_on: impl Fn(usize) -> bool + Sync) -> Vec<Exchange> {
        let begun = AtomicUsize::new(0);
        let one_connection = || {
            let mut connection = Connection::new(to);
            let next = || Some(begun.fetch_add(1, Relaxed)).filter(|&n| go_on(n));
            let post = |n: usize| {
                let (index, id) = (n % self.messages.len(), new_message_id());
                let Prebuilt { headers, body, .. } = &self.messages[index];
                let request = [&request_head(headers, &id, body.len() as u64)[..], body].concat();
                let began = Instant::now();
                Exchange(id, index, connection.post(|stream| stream.write_all(&request)), began.elapsed())
            };
            std::iter::from_fn(next).map(post).collect::<Vec<_>>()
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..connections).map(|_| scope.spawn(one_connection)).collect();
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        })
    }

    pub fn check(&self, exchanges: &[Exchange]) {
        let check =
            |Exchange(id, index, answer, _): &Exchange| self.keys.check_receipt(answer, id, &self.messages[*index].mic);
        std::thread::scope(|scope| {
            for share in exchanges.chunks(exchanges.len().div_ceil(crate::cores())) {
                scope.spawn(|| share.iter().for_each(check));
            }
        });
    }

    /// Times a run, and then checks each receipt and counts the inbox.
    pub fn run(&self, server: &Server, connections: usize, go_on: impl Fn(usize) -> bool + Sync) -> Figures {
        let before = server.count_inbox();
        let (exchanges, figures) = server.measure(|| self.post(server.address, connections, go_on));
        self.check(&exchanges);
        assert_eq!(server.count_inbox() - before, exchanges.len(), "documents in the inbox");
        with_exchanges(figures, &exchanges)
    }

    pub fn run_count(&self, server: &Server, count: usize) -> Figures {
        self.run(server, CONNECTIONS, |n| n < count)
    }
}

pub fn with_exchanges(figures: Figures, exchanges: &[Exchange]) -> Figures {
    let mut latencies: Vec<_> = exchanges.iter().map(|exchange| exchange.3).collect();
    latencies.sort();
    Figures { count: exchanges.len(), bytes: (exchanges.len() * SMALL) as u64, latencies, ..figures }
}
