//! The sweep's scenarios for a partner that posts, and retries until it has a good receipt.

use super::{Scenario, sweeps};
use crate::support::*;
use std::{fs, io::Write, net::TcpStream, os::unix::fs::PermissionsExt};

sweeps! {
    a_small_document: Receiving::of(vec![ORDER.to_vec()]);
    a_large_resumable_document_with_a_later_receipt: Receiving::of(vec![Random(1).bytes(300_000)]).resumable().with_later_receipt();
    attachments_staged_inside_a_dated_inbox: Receiving::of(vec![b"one".to_vec(), b"two".to_vec()]).staged_in_inbox().dated();
}

struct Receiving {
    documents: Vec<Vec<u8>>,
    message: Message,
    /// Takes asynchronous receipts.
    partner: Option<Partner>,
    is_staged_in_inbox: bool,
    is_dated: bool,
    is_acknowledged: bool,
    /// What the back office has taken out of the inbox.
    taken: Vec<Vec<u8>>,
}

fn as_attachments(documents: &[Vec<u8>]) -> Message {
    let mut body = Vec::new();
    for (index, content) in documents.iter().enumerate() {
        let part = document(content).with("Content-Disposition", &format!("attachment; filename={index}.edi"));
        body.extend([b"--b\r\n", &*part.entity(), b"\r\n"].concat());
    }
    body.extend(b"--b--\r\n");
    Message::new("multipart/related; type=\"application/edi-x12\"; boundary=b", body)
}

impl Receiving {
    fn of(documents: Vec<Vec<u8>>) -> Receiving {
        let message = match &documents[..] {
            [only] => document(only),
            several => as_attachments(several),
        };
        Receiving {
            documents,
            message: message.as2(),
            partner: None,
            is_staged_in_inbox: false,
            is_dated: false,
            is_acknowledged: false,
            taken: Vec::new(),
        }
    }

    fn resumable(self) -> Receiving {
        Receiving { message: self.message.with("ETag", "\"transfer\""), ..self }
    }

    fn with_later_receipt(self) -> Receiving {
        let partner = Partner::answering(200);
        Receiving {
            message: self.message.with("Receipt-Delivery-Option", &partner.url),
            partner: Some(partner),
            ..self
        }
    }

    fn staged_in_inbox(self) -> Receiving {
        Receiving { is_staged_in_inbox: true, ..self }
    }

    fn dated(self) -> Receiving {
        Receiving { is_dated: true, ..self }
    }

    /// True for a success. Anything else must invite a retry.
    fn post(&self, agent: &Agent) -> bool {
        let exchange = || {
            let mut stream = TcpStream::connect(agent.address).ok()?;
            stream.set_read_timeout(Some(PATIENCE)).unwrap();
            stream.write_all(&self.message.request()).ok()?;
            Message::read(&mut std::io::BufReader::new(stream))
        };
        let Some(answer) = exchange().filter(|answer| answer.status() != 503) else { return false };
        assert_eq!(answer.status(), 200, "{}", answer.text());
        if self.partner.is_none() {
            assert_eq!(answer.disposition(), "processed");
        }
        true
    }

    fn empty_inbox(&mut self, agent: &Agent) {
        for file in files_in(&agent.path(if self.is_dated { "inbox/20/RETAIL" } else { "inbox" })) {
            self.taken.push(fs::read(&file).unwrap());
            fs::remove_file(file).unwrap();
        }
        self.taken.sort();
    }

    #[track_caller]
    fn assert_each_taken_once(&self) {
        assert!(self.taken == self.documents, "{} file(s) for {} document(s)", self.taken.len(), self.documents.len());
    }
}

impl Scenario for Receiving {
    fn home(&self) -> Home {
        let url = self.partner.as_ref().map_or("*", |partner| &partner.url);
        let more = if self.is_dated { "addpair RETAIL ACME * * * inbox/{date:%C}/{from} in" } else { "" };
        let home = Home::new().trading("ACME", "RETAIL", url, more);
        if self.is_staged_in_inbox {
            // Files must be made inside such a folder to get its group.
            fs::create_dir(home.path("inbox")).unwrap();
            fs::set_permissions(home.path("inbox"), fs::Permissions::from_mode(0o2775)).unwrap();
        }
        home
    }

    fn step(&mut self, agent: &Agent) -> bool {
        self.is_acknowledged = self.is_acknowledged || self.post(agent);
        self.empty_inbox(agent);
        if !self.is_acknowledged {
            return false;
        }
        self.assert_each_taken_once();

        let Some(partner) = &self.partner else { return true };
        let receipts = partner.seen();
        receipts.iter().for_each(|receipt| assert_eq!(receipt.request.disposition(), "processed"));
        !receipts.is_empty()
    }

    fn check(&mut self, agent: &Agent) {
        assert!(self.post(agent), "a repeat is answered");
        self.empty_inbox(agent);
        self.assert_each_taken_once();
        assert_eq!(agent.messages("--state=received").len(), 1);
    }
}
