//! Buckets and SFTP folders as inboxes, outboxes and other locations, against MinIO and OpenSSH.

mod doctor;
mod health;
mod inbox;
mod outbox;
mod pool;
mod pulling;
mod records;

use crate::support::*;
use std::fs;

/// A server whose folders an agent is given. Each test runs against both kinds.
enum Server {
    S3(Bucket),
    Sftp(Box<Sshd>),
}

impl Server {
    fn are_installed() -> bool {
        Minio::is_installed() && Sshd::is_installed()
    }

    fn both() -> [Server; 2] {
        [Server::S3(Bucket::new()), Server::sftp()]
    }

    /// The same, for a test that stops them.
    fn both_of_its_own() -> [Server; 2] {
        [Server::S3(Minio::start().bucket()), Server::sftp()]
    }

    fn sftp() -> Server {
        Server::Sftp(Box::new(Sshd::start()))
    }

    /// The line of a configuration by which an agent logs in.
    fn settings(&self) -> String {
        match self {
            Server::S3(bucket) => bucket.settings(),
            Server::Sftp(sshd) => format!("set {}\n", sshd.options()),
        }
    }

    fn url(&self, folder: &str) -> String {
        match self {
            Server::S3(bucket) => bucket.url(folder),
            Server::Sftp(sshd) => sshd.url(folder),
        }
    }

    fn put(&self, path: &str, content: impl AsRef<[u8]>) {
        match self {
            Server::S3(bucket) => bucket.put(path, content),
            Server::Sftp(sshd) => {
                let hidden = sshd.path(path).with_file_name(".new");
                fs::create_dir_all(hidden.parent().unwrap()).unwrap();
                fs::write(&hidden, content).unwrap();
                fs::rename(hidden, sshd.path(path)).unwrap();
            }
        }
    }

    fn get(&self, path: &str) -> Vec<u8> {
        match self {
            Server::S3(bucket) => bucket.get(path),
            Server::Sftp(sshd) => fs::read(sshd.path(path)).unwrap(),
        }
    }

    fn text(&self, path: &str) -> String {
        String::from_utf8(self.get(path)).unwrap()
    }

    fn remove(&self, path: &str) {
        match self {
            Server::S3(bucket) => bucket.delete(path),
            Server::Sftp(sshd) => fs::remove_file(sshd.path(path)).unwrap(),
        }
    }

    /// The files that lie directly in the folder, in their order.
    fn names(&self, folder: &str) -> Vec<String> {
        match self {
            Server::S3(bucket) => {
                let names =
                    bucket.keys(&format!("{folder}/")).into_iter().map(|key| key[folder.len() + 1..].to_owned());
                names.filter(|name| !name.contains('/')).collect()
            }
            Server::Sftp(sshd) => sshd.names(folder),
        }
    }

    #[track_caller]
    fn wait_for_names(&self, folder: &str, count: usize) -> Vec<String> {
        let what = format!("{count} file(s) in {}", self.url(folder));
        wait_for(&what, || Some(self.names(folder)).filter(|names| names.len() == count))
    }

    fn stop(&mut self) {
        match self {
            Server::S3(bucket) => bucket.server.stop(),
            Server::Sftp(sshd) => sshd.stop(),
        }
    }

    fn start_again(&mut self) {
        match self {
            Server::S3(bucket) => bucket.server.start_again(),
            Server::Sftp(sshd) => sshd.restart(),
        }
    }
}

/// Waits until nothing is queued or waits for a place. Repeating sends and pulls stay listed.
#[track_caller]
fn wait_until_all_is_done(agent: &Agent) {
    wait_until("all work to end", || {
        agent.sql("SELECT (SELECT count(*) FROM delivery) + (SELECT count(*) FROM claim WHERE phase <> 'missing')")
            == "0"
    });
}

fn named(name: &str, content: impl AsRef<[u8]>) -> Message {
    document(content).with("Content-Disposition", &format!("attachment; filename={name}")).as2()
}

fn order(control: usize) -> String {
    format!(
        "ISA*00*{0:10}*00*{0:10}*ZZ*{1:15}*ZZ*{2:15}*260101*1200*U*00401*{control:09}*0*P*>~\
         GS*PO*RETAIL*ACME*20260101*1200*{control}*X*004010~ST*850*0001~BEG*00*SA*{control}~SE*3*0001~\
         GE*1*{control}~IEA*1*{control:09}~",
        "", "RETAIL", "ACME"
    )
}
