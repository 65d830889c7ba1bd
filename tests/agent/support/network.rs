//! Network namespaces that last as long as the test, and have no way out.

use std::{fs::File, os::fd::AsRawFd, process::Command, sync::mpsc};

pub struct Network {
    namespace: File,
    /// A thread that stays inside, since `ip` names a namespace by a process.
    thread: i32,
    _keep: mpsc::Sender<()>,
}

fn own_namespace() -> File {
    File::open("/proc/thread-self/ns/net").unwrap()
}

fn enter(namespace: &File) {
    // SAFETY: the call takes an open descriptor, and changes only this thread.
    assert_eq!(unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWNET) }, 0);
}

impl Network {
    /// `None` without the right to make one.
    pub fn new() -> Option<Network> {
        let ((tell, made), (keep, kept)) = (mpsc::channel(), mpsc::channel());
        std::thread::spawn(move || {
            // SAFETY: the calls take only integers, and change only this thread.
            let (result, thread) = unsafe { (libc::unshare(libc::CLONE_NEWNET), libc::gettid()) };
            tell.send((result == 0).then(|| (own_namespace(), thread))).unwrap();
            let _ = kept.recv();
        });
        let (namespace, thread) = made.recv().unwrap().filter(|_| super::has_program("ip"))?;
        let network = Network { namespace, thread, _keep: keep };
        network.ip("link set lo up");
        Some(network)
    }

    /// What `ip` knows it by.
    pub fn id(&self) -> i32 {
        self.thread
    }

    /// Sockets and processes that `work` makes stay inside.
    pub fn inside<T>(&self, work: impl FnOnce() -> T) -> T {
        let outside = own_namespace();
        enter(&self.namespace);
        let result = work();
        enter(&outside);
        result
    }

    #[track_caller]
    pub fn ip(&self, words: &str) {
        let output = self.inside(|| Command::new("ip").args(words.split(' ')).output().unwrap());
        assert!(output.status.success(), "ip {words}: {}", String::from_utf8_lossy(&output.stderr));
    }

    /// A cable on which this end is 10.77.N.1 and the other 10.77.N.2.
    pub fn join(&self, other: &Network, n: u8) {
        self.ip(&format!("link add cable{n} type veth peer name cable{n} netns {}", other.thread));
        for (end, host) in [(self, 1), (other, 2)] {
            end.ip(&format!("address add 10.77.{n}.{host}/24 dev cable{n}"));
            end.ip(&format!("link set cable{n} up"));
        }
    }
}
