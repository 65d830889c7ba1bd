//! Sending, to a partner that takes no share of the cores: it discards each body, and has its receipts ready.
//!
//! A receipt needs the message's MIC. So the pair is held while the agent seals, the clock stops
//! while the receipts are made, and it runs again from the release.

use crate::{
    load::{header, read_head},
    messages::Keys,
    server::{Server, wait_until},
    table::Figures,
};
use std::{
    collections::HashMap,
    io::{self, BufReader, Read, Write},
    net::TcpListener,
    path::Path,
    sync::{Arc, Mutex},
    time::Duration,
};

const PAUSE: Duration = Duration::from_millis(5);

#[derive(Default)]
struct Book {
    receipts: HashMap<String, Vec<u8>>,
    last_head: String,
}

pub struct Sender {
    pub agent: Server,
    book: Arc<Mutex<Book>>,
}

impl Sender {
    pub fn new(keys: &Keys, under: &Path) -> Sender {
        Sender::with_settings(keys, under, "")
    }

    pub fn with_settings(keys: &Keys, under: &Path, more: &str) -> Sender {
        let (listener, book) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Book>>::default());
        let configuration = format!(
            "addpair ACME RETAIL http://{}/ * * * out -sC -e -r1
            importkey ACME RETAIL E -fCacme.crt -fKacme.key
            importkey ACME RETAIL J -fCretail.crt
            {more}",
            listener.local_addr().unwrap()
        );
        let shared = book.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (book, mut stream) = (shared.clone(), BufReader::with_capacity(256 * 1024, stream));
                std::thread::spawn(move || {
                    while let Some(head) = Some(read_head(&mut stream)).filter(|head| !head.is_empty()) {
                        let len = header(&head, "Content-Length").parse().unwrap();
                        io::copy(&mut (&mut stream).take(len), &mut io::sink()).unwrap();
                        let mut book = book.lock().unwrap();
                        let receipt =
                            book.receipts.remove(header(&head, "Message-ID")).expect("one post for each message");
                        book.last_head = head;
                        stream.get_mut().write_all(&receipt).unwrap();
                    }
                });
            }
        });
        Sender { agent: Server::agent(keys, under, &configuration), book }
    }

    /// Times a `send` with these options, until all is delivered and `is_tidy`.
    pub fn send(&self, keys: &Keys, options: &str, count: usize, is_tidy: impl Fn() -> bool) -> Figures {
        let agent = &self.agent;
        // Read here rather than with listmessages, whose memory would count as the agent's.
        let ledger = rusqlite::Connection::open(agent.path("state/ledger.db")).unwrap();
        let number = |sql: &str| ledger.query_row(sql, [], |row| row.get::<_, i64>(0)).unwrap() as usize;
        agent.ctl("hold ACME RETAIL");
        let ((), sealing) = agent.measure(|| {
            agent.ctl(&format!("send http ACME RETAIL {options}"));
            wait_until("the sealing", PAUSE, || number("SELECT coalesce(max(id), 0) FROM message") == count);
        });
        let mut queued = ledger.prepare("SELECT message_id, mic FROM message").unwrap();
        for message in queued.query_map([], |row| <(String, String)>::try_from(row)).unwrap() {
            let (id, mic) = message.unwrap();
            self.book.lock().unwrap().receipts.insert(id.clone(), keys.receipt(&id, &mic));
        }
        let ((), posting) = agent.measure(|| {
            agent.ctl("release ACME RETAIL");
            let is_done = || number("SELECT count(*) FROM job") == 0 && is_tidy();
            wait_until("the sends", PAUSE, || self.book.lock().unwrap().receipts.is_empty() && is_done());
        });
        assert_eq!(number("SELECT count(*) FROM message WHERE state = 'delivered'"), count, "sends that are delivered");
        eprintln!("sealing took {:.2?}, and posting {:.2?}", sealing.wall, posting.wall);
        let bytes = number("SELECT sum(size) FROM message") as u64;
        Figures { count, bytes, wall: sealing.wall + posting.wall, cpu: sealing.cpu + posting.cpu, ..posting }
    }

    /// The AS2 headers of the last request, without its Message-ID.
    pub fn last_headers(&self) -> String {
        let book = self.book.lock().unwrap();
        let is_kept =
            |line: &&str| ["AS2-", "Content-Type", "Disposition-"].iter().any(|start| line.starts_with(start));
        book.last_head.lines().filter(is_kept).map(|line| format!("{line}\r\n")).collect()
    }
}
