//! Stands between an agent and the kernel, and decides the fate of each call that writes, syncs or renames.
//!
//! It uses seccomp's user notification. Unlike `strace`, that sees a call's file before it decides, and counts
//! across threads. The binary under test needs no hooks for it.

use crate::support::Agent;
use std::{
    fs::{self, File},
    os::{
        fd::{AsRawFd, FromRawFd, OwnedFd},
        unix::fs::FileExt,
    },
    path::PathBuf,
    sync::mpsc,
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Write,
    Sync,
    Rename,
    Create,
    Remove,
}

/// Which of a call's arguments say what it acts on.
#[derive(Clone, Copy)]
enum Subject {
    Descriptor(usize),
    Path(usize),
    TwoPaths(usize, usize),
}

struct Signature {
    number: libc::c_long,
    name: &'static str,
    kind: Kind,
    subject: Subject,
}

const fn signature(number: libc::c_long, name: &'static str, kind: Kind, subject: Subject) -> Signature {
    Signature { number, name, kind, subject }
}

/// The calls that Linux has for changing a file or a socket. Which of them the agent makes, a trace shows.
const SIGNATURES: &[Signature] = &[
    signature(libc::SYS_write, "write", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_writev, "writev", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_pwrite64, "pwrite", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_pwritev, "pwritev", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_pwritev2, "pwritev2", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_sendto, "sendto", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_sendmsg, "sendmsg", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_sendfile, "sendfile", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_splice, "splice", Kind::Write, Subject::Descriptor(2)),
    signature(libc::SYS_copy_file_range, "copy_file_range", Kind::Write, Subject::Descriptor(2)),
    signature(libc::SYS_ftruncate, "ftruncate", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_fallocate, "fallocate", Kind::Write, Subject::Descriptor(0)),
    signature(libc::SYS_fsync, "fsync", Kind::Sync, Subject::Descriptor(0)),
    signature(libc::SYS_fdatasync, "fdatasync", Kind::Sync, Subject::Descriptor(0)),
    signature(libc::SYS_syncfs, "syncfs", Kind::Sync, Subject::Descriptor(0)),
    signature(libc::SYS_sync_file_range, "sync_file_range", Kind::Sync, Subject::Descriptor(0)),
    signature(libc::SYS_renameat2, "renameat2", Kind::Rename, Subject::TwoPaths(1, 3)),
    signature(libc::SYS_openat, "openat", Kind::Create, Subject::Path(1)),
    signature(libc::SYS_mkdirat, "mkdirat", Kind::Create, Subject::Path(1)),
    signature(libc::SYS_linkat, "linkat", Kind::Create, Subject::TwoPaths(1, 3)),
    signature(libc::SYS_unlinkat, "unlinkat", Kind::Remove, Subject::Path(1)),
    #[cfg(target_arch = "x86_64")]
    signature(libc::SYS_rename, "rename", Kind::Rename, Subject::TwoPaths(0, 1)),
    #[cfg(target_arch = "x86_64")]
    signature(libc::SYS_renameat, "renameat", Kind::Rename, Subject::TwoPaths(1, 3)),
    #[cfg(target_arch = "x86_64")]
    signature(libc::SYS_mkdir, "mkdir", Kind::Create, Subject::Path(0)),
    #[cfg(target_arch = "x86_64")]
    signature(libc::SYS_link, "link", Kind::Create, Subject::TwoPaths(0, 1)),
    #[cfg(target_arch = "x86_64")]
    signature(libc::SYS_unlink, "unlink", Kind::Remove, Subject::Path(0)),
    #[cfg(target_arch = "x86_64")]
    signature(libc::SYS_rmdir, "rmdir", Kind::Remove, Subject::Path(0)),
];

/// A call that waits for its ruling.
pub struct Call {
    pub name: &'static str,
    pub kind: Kind,
    pub paths: Vec<PathBuf>,
    pub is_on_network: bool,
    thread: u32,
}

pub enum Ruling {
    Allow,
    Fail(i32),
    /// It reports success, and does nothing.
    Pretend,
    /// The agent dies before the call is made.
    Kill,
}

impl Call {
    pub fn thread_name(&self) -> String {
        fs::read_to_string(format!("/proc/{}/comm", self.thread)).unwrap_or_default().trim().to_owned()
    }

    /// `None` for an `openat` that creates nothing, and for a thread that has died.
    fn read(notice: &libc::seccomp_notif) -> Option<Call> {
        let arguments = notice.data.args;
        let signature = SIGNATURES.iter().find(|signature| signature.number == notice.data.nr as libc::c_long)?;
        if signature.number == libc::SYS_openat && arguments[2] & libc::O_CREAT as u64 == 0 {
            return None;
        }

        let thread = notice.pid;
        let path = |index: usize| {
            let mut bytes = [0; 1024];
            File::open(format!("/proc/{thread}/mem")).ok()?.read_at(&mut bytes, arguments[index]).ok()?;
            Some(PathBuf::from(std::ffi::CStr::from_bytes_until_nul(&bytes).ok()?.to_str().ok()?))
        };
        let mut is_on_network = false;
        let paths = match signature.subject {
            Subject::Descriptor(index) => {
                let descriptor = format!("/proc/{thread}/fd/{}", arguments[index]);
                let mut protocol = [0; 32];
                let _ = rustix::fs::getxattr(&descriptor, "system.sockprotoname", &mut protocol);
                is_on_network = protocol.starts_with(b"TCP");
                vec![fs::read_link(descriptor).ok()?]
            }
            Subject::Path(index) => vec![path(index)?],
            Subject::TwoPaths(from, to) => vec![path(from)?, path(to)?],
        };
        Some(Call { name: signature.name, kind: signature.kind, paths, is_on_network, thread })
    }
}

/// Makes those calls of this thread, and of the processes that it starts, wait for the holder of the result.
fn install_filter() -> Option<OwnedFd> {
    let instruction = |code: u32, jt, k| libc::sock_filter { code: code as u16, jt, jf: 0, k };
    let mut program = vec![instruction(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0)];
    for (index, signature) in SIGNATURES.iter().enumerate() {
        let to_notify = (SIGNATURES.len() - index) as u8;
        program.push(instruction(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, to_notify, signature.number as u32));
    }
    program.push(instruction(libc::BPF_RET | libc::BPF_K, 0, libc::SECCOMP_RET_ALLOW));
    program.push(instruction(libc::BPF_RET | libc::BPF_K, 0, libc::SECCOMP_RET_USER_NOTIF));

    let filter = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    // SAFETY: `filter` and its program outlive the call, and a result that is not negative is a new descriptor.
    unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
        let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER;
        let listener = libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &filter);
        (listener >= 0).then(|| OwnedFd::from_raw_fd(listener as i32))
    }
}

pub fn is_available() -> bool {
    std::thread::spawn(|| install_filter().is_some()).join().unwrap()
}

/// `None` once all that were under the filter have ended.
fn next_notice(listener: &OwnedFd) -> Option<libc::seccomp_notif> {
    loop {
        let mut wanted = libc::pollfd { fd: listener.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        // SAFETY: both calls get an open descriptor and a structure of the type that they fill, for which zero is valid.
        unsafe {
            libc::poll(&mut wanted, 1, -1);
            if wanted.revents & libc::POLLHUP != 0 {
                return None;
            }
            let mut notice: libc::seccomp_notif = std::mem::zeroed();
            if wanted.revents & libc::POLLIN != 0
                && libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_RECV, &mut notice) == 0
            {
                return Some(notice);
            }
        }
    }
}

fn supervise(listener: &OwnedFd, mut rule: impl FnMut(&Call) -> Ruling) {
    while let Some(notice) = next_notice(listener) {
        let mut answer = libc::seccomp_notif_resp { id: notice.id, val: 0, error: 0, flags: 0 };
        match Call::read(&notice).map_or(Ruling::Allow, |call| rule(&call)) {
            Ruling::Allow => answer.flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
            Ruling::Fail(errno) => answer.error = -errno,
            Ruling::Pretend => {}
            Ruling::Kill => {
                // SAFETY: the call takes only integers. The id is that of a thread which is waiting for us.
                unsafe { libc::kill(notice.pid as i32, libc::SIGKILL) };
                continue;
            }
        }
        // SAFETY: the call gets an open descriptor and a structure of its type. It fails if the thread has died.
        unsafe { libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SEND, &mut answer) };
    }
}

/// Starts the agent, and waits until it is ready. `rule` must not kill it before that.
pub fn start_supervised(agent: &mut Agent, rule: impl FnMut(&Call) -> Ruling + Send + 'static) {
    let (hand_over, listener) = mpsc::channel();
    std::thread::spawn(move || supervise(&listener.recv().unwrap(), rule));

    let starts = |agent: &Agent| agent.log().matches(" is ready").count();
    let earlier_starts = starts(agent);
    std::thread::scope(|scope| {
        // A filter cannot be taken off, so it goes on a thread that does nothing else.
        scope.spawn(|| {
            hand_over.send(install_filter().expect("a seccomp filter")).unwrap();
            agent.spawn();
        });
    });
    crate::support::wait_until("the agent to start", || starts(agent) > earlier_starts);
}
