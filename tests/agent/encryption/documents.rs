//! Documents, by every way on which one comes to rest in the store.

use super::{search::files_under, *};
use std::{
    io::{BufReader, Write},
    net::TcpStream,
};

/// An agent that holds a marked document of each kind.
struct Filled {
    agent: Agent,
    api: Api,
    partner: Partner,
    markers: Vec<Vec<u8>>,
    /// Requests whose senders have stopped half way.
    stalled: Vec<BufReader<TcpStream>>,
}

/// The key that an encrypted message's RSA recipient holds.
fn content_key(message: &Message, recipient: &str) -> Vec<u8> {
    const OCTETS_256: &[u8] = b"\x04\x82\x01\x00";
    let start = memchr::memmem::find(&message.body, OCTETS_256).unwrap() + OCTETS_256.len();
    openssl(&format!("pkeyutl -decrypt -inkey {recipient}.key"), &message.body[start..start + 256])
}

impl Filled {
    fn new(more: &str) -> Filled {
        let partner =
            Partner::with_receipt(|receipt| receipt.replacing(b"partner's words", b"marker-in-their-receipt"));
        let away = free_address();
        let settings = format!(
            "set --broker=QM=amqp://{away}/queues/ --smtp=smtp://{away} -epmq://QM/ERRORS -ef
             addpair QUEUE ACME * * * mq://QM/IN in
             addpair MAIL ACME * * * mailto:orders@acme.test in
             addpair HOOK ACME * * * inbox in --on-receive=http://{away}/
             {more}"
        );
        let (agent, api) = acme(&partner.url, &settings);

        let mut filled = Filled { agent, api, partner, markers: Vec::new(), stalled: Vec::new() };
        filled.send_to_the_end();
        for size in [SMALL, LARGE] {
            filled.receive_each_kind(size);
            filled.queue_each_kind(size);
        }
        filled.stall_transfers();
        wait_until("the records to be collected", || files_under(&filled.agent.path("state/outgoing")).is_empty());
        filled
    }

    fn document(&mut self, kind: &str, size: usize) -> Vec<u8> {
        let marker = format!("marker-{size}-{kind}");
        self.markers.push(marker.clone().into_bytes());
        marked(&marker, size)
    }

    fn send_to_the_end(&mut self) {
        let sent = self.document("delivered", SMALL);
        self.agent.wait_state(&queue(&self.agent, &sent, "-r"), "delivered");
        self.markers.push(b"marker-in-their-receipt".to_vec());

        self.agent.wait_state(&self.agent.queue("-e"), "sent");
        self.markers.push(content_key(&self.partner.last(), "retail"));
        self.agent.ok("hold ACME RETAIL");
    }

    fn receive_each_kind(&mut self, size: usize) {
        for sender in ["RETAIL", "QUEUE", "MAIL", "HOOK"] {
            let message = document(self.document(&format!("from-{sender}"), size)).as2().with("AS2-From", sender);
            assert_eq!(self.agent.post(&message).disposition(), "processed");
        }

        let refused = document(self.document("refused", size)).signed("stranger", "").as2();
        assert_has(self.agent.post(&refused).disposition(), "error");

        let encrypted = document(marked("inside-an-envelope", size)).encrypted("acme", "-aes256").as2();
        assert_eq!(self.agent.post(&encrypted).disposition(), "processed");
        self.markers.push(content_key(&encrypted, "acme"));
    }

    fn queue_each_kind(&mut self, size: usize) {
        let queued = self.document("queued", size);
        queue(&self.agent, &queued, "-sC");

        let upload = Message::new("application/edi-x12", self.document("uploaded", size));
        let answer = self.api.call("POST /api/messages?from=ACME&to=RETAIL&filename=upload.edi", upload);
        assert_eq!(answer.status() / 100, 2, "{}", answer.text());
    }

    fn stall_transfers(&mut self) {
        const SIZE: usize = 2_000_000;

        let resumable = document(self.document("resumable", SIZE)).as2().with("ETag", "\"one\"");
        self.stall(self.agent.address, &resumable.request());

        let arriving = document(self.document("arriving", SIZE)).as2();
        self.stall(self.agent.address, &arriving.request());

        let upload = Message::new("application/edi-x12", self.document("being-uploaded", SIZE));
        self.stall(self.api.0, &self.api.request("POST /api/messages?from=ACME&to=RETAIL&filename=slow.edi", upload));
    }

    /// Sends most of a request, and waits until a good part of it is on disk.
    fn stall(&mut self, address: SocketAddr, request: &[u8]) {
        let on_their_way = || {
            let folders = ["state/partial", "state/spool", "state/scratch"];
            folders.iter().flat_map(|folder| files_under(&self.agent.path(folder))).collect::<Vec<_>>()
        };
        let is_large = |path: &std::path::PathBuf| path.metadata().is_ok_and(|file| file.len() > LARGE as u64);
        let earlier = on_their_way();

        let mut connection = Message::connect(address);
        connection.get_mut().write_all(&request[..request.len() - 1000]).unwrap();
        wait_until("the transfer's file", || {
            on_their_way().iter().any(|path| !earlier.contains(path) && is_large(path))
        });
        self.stalled.push(connection);
    }
}

#[test]
fn without_a_storage_key_the_search_finds_every_document() {
    let filled = Filled::new("");
    Kept::by(&filled.agent).assert_shows(&filled.markers);
}

#[test]
fn with_a_storage_key_the_search_finds_none() {
    let filled = Filled::new(WITH_KEY);
    let kept = Kept::by(&filled.agent);
    kept.assert_hides(&filled.markers);
    kept.assert_hides(&["inside-an-envelope", KEY]);

    assert!(filled.agent.inbox().contains(&marked("marker-300000-from-RETAIL", LARGE)));
    filled.agent.ok("audit");
}

#[test]
fn a_broken_transfer_resumes_from_its_encrypted_part() {
    let (mut agent, api) = acme("*", WITH_KEY);
    let message = document(Random(7).bytes(LARGE)).as2().with("ETag", "\"one\"");
    let request = message.request();

    let mut connection = Message::connect(agent.address);
    connection.get_mut().write_all(&request[..request.len() - 100_000]).unwrap();
    connection.get_mut().shutdown(std::net::Shutdown::Write).unwrap();
    agent.wait_log("200000");
    agent.crash_and_restart();

    // It begins inside a chunk, and repeats some of what is held.
    let rest = Message { body: message.body[199_000..].to_vec(), ..message.clone() };
    assert_eq!(agent.post(&rest.with("Content-Range", "bytes 199000-299999/300000")).disposition(), "processed");
    assert!(agent.inbox() == [message.body.clone()] && api.payloads(&agent) == [message.body]);
}

#[test]
fn a_document_that_starts_like_an_encrypted_one_stays_as_it_is() {
    let lookalike = |size| [&b"\x89P2PENC\x01"[..], &Random(3).bytes(size)].concat();
    let documents = sorted(vec![lookalike(SMALL), lookalike(LARGE)]);
    let (agent, api) = acme("*", "");
    documents.iter().for_each(|content| receive(&agent, content));
    assert!(api.payloads(&agent) == documents);

    agent.ok(WITH_KEY);
    wait_for_conversion(&agent);
    assert!(api.payloads(&agent) == documents);
}
