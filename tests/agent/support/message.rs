//! An HTTP message or MIME entity, and HTTP over a bare socket so that tests control every byte.

use super::{PATIENCE, unique};
use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
};

pub const SIGNED_RECEIPT: &str =
    "signed-receipt-protocol=optional, pkcs7-signature; signed-receipt-micalg=optional, sha-256";

#[derive(Clone, Default, Debug, PartialEq)]
pub struct Message {
    /// The request or status line, and the headers, exactly as they came.
    pub head: String,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Message {
    pub fn new(content_type: &str, body: impl AsRef<[u8]>) -> Message {
        Message { body: body.as_ref().to_vec(), ..Message::default() }.with("Content-Type", content_type)
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map_or("", |(_, value)| value)
    }

    pub fn with(self, name: &str, value: &str) -> Message {
        let mut message = self.without(name);
        message.headers.push((name.to_owned(), value.to_owned()));
        message
    }

    pub fn without(mut self, name: &str) -> Message {
        self.headers.retain(|(other, _)| !other.eq_ignore_ascii_case(name));
        self
    }

    /// From RETAIL to ACME under a new Message-ID, asking for nothing.
    pub fn addressed(self) -> Message {
        let id = format!("<{}@retail.test>", unique());
        self.with("AS2-Version", "1.2").with("AS2-From", "RETAIL").with("AS2-To", "ACME").with("Message-ID", &id)
    }

    /// The same, asking for a signed receipt.
    pub fn as2(self) -> Message {
        let message = self.addressed().with("Disposition-Notification-To", "edi@retail.test");
        message.with("Disposition-Notification-Options", SIGNED_RECEIPT)
    }

    pub fn replacing(mut self, old: &[u8], new: &[u8]) -> Message {
        let at = memchr::memmem::find(&self.body, old).expect("the text to replace");
        self.body.splice(at..at + old.len(), new.iter().copied());
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn status(&self) -> u16 {
        self.head.split(' ').nth(1).and_then(|code| code.parse().ok()).unwrap_or(0)
    }

    /// A field of the receipt in the body.
    pub fn field(&self, name: &str) -> String {
        let text = self.text();
        text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or_default().to_owned()
    }

    pub fn disposition(&self) -> String {
        self.field("Disposition").replace("automatic-action/MDN-sent-automatically; ", "")
    }

    pub fn entity(&self) -> Vec<u8> {
        let head: String = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        [head.as_bytes(), b"\r\n", &self.body].concat()
    }

    fn framed(&self, line: &str) -> Vec<u8> {
        [line.as_bytes(), &self.clone().with("Content-Length", &self.body.len().to_string()).entity()].concat()
    }

    pub fn request(&self) -> Vec<u8> {
        self.clone().with("Host", "acme.test").framed("POST /as2 HTTP/1.1\r\n")
    }

    pub fn response(&self, status: u16) -> Vec<u8> {
        self.framed(&format!("HTTP/1.1 {status} Status\r\n"))
    }

    fn read_head(input: &mut impl BufRead) -> Option<Message> {
        let mut message = Message::default();
        loop {
            let mut line = Vec::new();
            input.read_until(b'\n', &mut line).ok().filter(|&n| n > 0)?;
            let line = String::from_utf8_lossy(&line);
            if line.trim().is_empty() {
                return Some(message);
            }
            message.head += &line;
            let field = line.split_once(':').filter(|(name, _)| !name.contains(' '));
            message.headers.extend(field.map(|(name, value)| (name.to_owned(), value.trim().to_owned())));
        }
    }

    pub fn from_entity(mut bytes: &[u8]) -> Message {
        let head = Message::read_head(&mut bytes).expect("a header block");
        Message { body: bytes.to_vec(), ..head }
    }

    /// `None` if the connection ends first.
    pub fn read(input: &mut impl BufRead) -> Option<Message> {
        let mut message = Message::read_head(input)?;
        let more = |input: &mut dyn BufRead, len: u64, body: &mut Vec<u8>| {
            input.take(len).read_to_end(body).ok().filter(|&n| n as u64 == len)
        };
        while message.header("Transfer-Encoding") == "chunked" {
            let mut line = String::new();
            input.read_line(&mut line).ok()?;
            let len = u64::from_str_radix(line.trim(), 16).ok()?;
            more(input, len, &mut message.body).and(more(input, 2, &mut Vec::new()))?;
            if len == 0 {
                return Some(message);
            }
        }
        more(input, message.header("Content-Length").parse().unwrap_or(0), &mut message.body).map(|_| message)
    }

    pub fn connect(address: SocketAddr) -> BufReader<TcpStream> {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        BufReader::new(stream)
    }

    /// Writes all of `request` before it reads, as simple senders do.
    #[track_caller]
    pub fn exchange(address: SocketAddr, request: &[u8]) -> Message {
        let mut stream = Message::connect(address);
        stream.get_mut().write_all(request).unwrap();
        Message::read(&mut stream).expect("an answer")
    }
}
