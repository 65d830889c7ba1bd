//! Drives `tests/peers/BouncyCastle.java`.

use crate::support::*;
use openssl::base64::{decode_block, encode_block};
use std::{
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Child, ChildStdout, Command, Stdio},
};

const JARS: [&str; 3] = ["/usr/share/java/bcprov.jar", "/usr/share/java/bcutil.jar", "/usr/share/java/bcpkix.jar"];
pub const PACKAGES: &str = "a JDK and libbcpkix-java";

pub struct BouncyCastle {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl BouncyCastle {
    pub fn is_installed() -> bool {
        has_program("javac") && JARS.iter().all(|jar| Path::new(jar).exists())
    }

    pub fn start() -> BouncyCastle {
        let mut java = Command::new("java");
        java.args(["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", &JARS.join(":")]);
        java.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/BouncyCastle.java"));

        let mut child = java.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        BouncyCastle { child, answers }
    }

    /// `stem` is the name of a test key, or the path of another without its ending.
    #[track_caller]
    fn run(&mut self, verb: &str, stem: &str, data: &[u8], more: &[&str]) -> Vec<u8> {
        let order = format!("{verb}\t{}\t{}\t{}", key(stem).display(), encode_block(data), more.join("\t"));
        writeln!(self.child.stdin.as_mut().unwrap(), "{order}").unwrap();

        let mut answer = String::new();
        self.answers.read_line(&mut answer).unwrap();
        match answer.strip_prefix("ok ") {
            Some(result) => decode_block(result.trim()).unwrap(),
            None => panic!("Bouncy Castle cannot {verb} with {stem}: {answer}"),
        }
    }

    /// `algorithms` are fields of `CMSAlgorithm`: the cipher, and for key agreement its scheme and key wrap.
    /// A fourth word is user keying material.
    #[track_caller]
    pub fn encrypt(&mut self, entity: &Message, recipient: &str, algorithms: &[&str]) -> Message {
        let verb = if algorithms.len() == 1 { "transport" } else { "agree" };
        let envelope = self.run(verb, recipient, &entity.entity(), algorithms);
        Message::new("application/pkcs7-mime; smime-type=enveloped-data", envelope)
    }

    #[track_caller]
    pub fn decrypt(&mut self, message: &Message, recipient: &str) -> Message {
        Message::from_entity(&self.run("decrypt", recipient, &message.body, &[]))
    }

    #[track_caller]
    pub fn sign(&mut self, entity: &Message, signer: &str, scheme: &str) -> Message {
        Message::multipart_signed(&entity.entity(), &self.run("sign", signer, &entity.entity(), &[scheme]))
    }

    /// Gives the object identifier of the digest.
    #[track_caller]
    pub fn verify(&mut self, message: &Message, signer: &str) -> String {
        let signature = encode_block(&message.signature_der());
        String::from_utf8(self.run("verify", signer, &message.parts()[0], &[&signature])).unwrap()
    }
}

impl Drop for BouncyCastle {
    fn drop(&mut self) {
        drop(self.child.stdin.take());
        let _ = self.child.wait();
    }
}
