//! The sweep's scenarios for a file that the back office hands over.

use super::{Scenario, sweeps};
use crate::support::*;
use std::{fs, io::Write, net::TcpStream};

sweeps! {
    a_large_outbox_file: Sending::new(Way::Outbox, Random(1).bytes(300_000));
    a_work_order_with_a_later_receipt: Sending::new(Way::WorkOrder, ORDER.to_vec());
    an_outbox_file_for_a_sent_folder: Sending::new(Way::Kept, ORDER.to_vec());
    a_refused_outbox_file: Sending::new(Way::Refused, ORDER.to_vec());
}

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Outbox,
    /// From an outbox, into a dated folder that a consumer empties.
    Kept,
    /// Its receipt is asynchronous.
    WorkOrder,
    /// From an outbox, to a partner that does not take it.
    Refused,
}

struct Sending {
    way: Way,
    document: Vec<u8>,
    partner: Partner,
    is_receipt_taken: bool,
    /// What the consumer has taken from the sent folder.
    consumed: Vec<Vec<u8>>,
}

impl Sending {
    fn new(way: Way, document: Vec<u8>) -> Sending {
        let partner = match way {
            Way::Outbox | Way::Kept => Partner::with_receipt(|receipt| receipt),
            Way::WorkOrder => Partner::answering(200),
            Way::Refused => Partner::answering(400),
        };
        Sending { way, document, partner, is_receipt_taken: false, consumed: Vec::new() }
    }

    fn post_receipt(&self, agent: &Agent) -> Option<bool> {
        let request = self.partner.seen().pop()?.request;
        let mut stream = TcpStream::connect(agent.address).ok()?;
        stream.write_all(&receipt(&request, "processed").addressed().request()).ok()?;
        Some(Message::read(&mut std::io::BufReader::new(stream))?.status() == 200)
    }

    fn consume(&mut self, agent: &Agent) {
        for file in files_in(&agent.path("sent/20")) {
            self.consumed.push(fs::read(&file).unwrap());
            fs::remove_file(file).unwrap();
        }
    }

    /// The names in a folder, the hidden ones too.
    fn all_in(agent: &Agent, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(agent.path(folder)).into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect()
    }
}

impl Scenario for Sending {
    fn home(&self) -> Home {
        let source = match self.way {
            Way::WorkOrder => "set -opworkorder --workorder-interval=100ms",
            Way::Kept => "send http ACME RETAIL -fPoutbox --sent=sent/{date:%C} -tC100ms -r",
            Way::Outbox | Way::Refused => "send http ACME RETAIL -fPoutbox -fE.sent -tC100ms -r",
        };
        let home = Home::new().trading("ACME", "RETAIL", &self.partner.url, source);
        home.write("order.edi", &self.document);
        home.write("dropped.wo", "send http ACME RETAIL -fNorder.edi -r --async");
        ["outbox", "workorder"].iter().for_each(|folder| fs::create_dir(home.path(folder)).unwrap());
        home
    }

    fn begin(&mut self, agent: &Agent) {
        let (name, folder) =
            if self.way == Way::WorkOrder { ("dropped.wo", "workorder") } else { ("order.edi", "outbox") };
        fs::rename(agent.path(name), agent.path(folder).join(name)).unwrap();
    }

    fn step(&mut self, agent: &Agent) -> bool {
        match self.way {
            Way::Outbox => Sending::all_in(agent, "outbox") == ["order.edi.sent"],
            Way::Kept => {
                self.consume(agent);
                !self.consumed.is_empty() && Sending::all_in(agent, "outbox").is_empty()
            }
            Way::Refused => Sending::all_in(agent, "outbox").is_empty() && agent.path("recycle/order.edi").exists(),
            Way::WorkOrder => {
                self.is_receipt_taken = self.is_receipt_taken || self.post_receipt(agent) == Some(true);
                self.is_receipt_taken && agent.names("workorder").is_empty()
            }
        }
    }

    fn check(&mut self, agent: &Agent) {
        // A repeat is no double, if it has the same Message-ID and the same bytes.
        let posts = self.partner.seen();
        assert!(posts.iter().all(|post| post.request == posts[0].request), "the partner got two messages");
        assert!(posts[0].request.body == self.document);

        wait_until("the file to be dealt with", || {
            agent.sql("SELECT count(*) FROM claim WHERE phase = 'ended'") == "0"
        });
        if self.way == Way::Kept {
            self.consume(agent);
            assert_eq!(self.consumed, [&*self.document]);
            assert_eq!(Sending::all_in(agent, "sent/20"), [""; 0]);
        }

        let sends = agent.messages("");
        assert_eq!(sends.len(), 1, "{sends:?}");
        if self.way == Way::Refused {
            let is_document = |file: &std::path::PathBuf| fs::read(file).unwrap() == self.document;
            assert_eq!(files_in(&agent.path("recycle")).iter().filter(|file| is_document(file)).count(), 1);
            assert!(sends[0]["state"] == "failed" || sends[0]["state"] == "unconfirmed", "{sends:?}");
        } else {
            assert_eq!(sends[0]["state"], "delivered");
            assert_eq!((agent.names("recycle"), agent.names("error")), (vec![], vec![]));
        }
    }
}
