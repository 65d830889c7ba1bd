//! A file system of the test's own, which can be made to hang.

use rustix::process::{getgid, getuid};
use std::{
    cell::OnceCell,
    ffi::CString,
    fs::{self, File},
    io::{BufRead, BufReader},
    os::{
        fd::AsRawFd,
        unix::{ffi::OsStrExt, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

fn succeeds(command: &mut Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

/// Makes later mounts visible only to this thread and its children, so that they end with them.
fn keep_mounts_private() -> bool {
    thread_local!(static IS_PRIVATE: OnceCell<bool> = const { OnceCell::new() });

    let unshare = || {
        // SAFETY: the call takes only an integer, and changes only this thread.
        let is_unshared = unsafe { libc::unshare(libc::CLONE_NEWNS) } == 0;
        is_unshared && succeeds(Command::new("mount").args(["--make-rprivate", "/"]))
    };
    IS_PRIVATE.with(|is_private| *is_private.get_or_init(unshare))
}

/// An ext4 image on a loop device. An agent sees it only if it is started afterwards, by the same thread.
pub struct Disk {
    image: tempfile::NamedTempFile,
    mount_point: PathBuf,
}

impl Disk {
    /// What to tell `missing` when no disk can be had.
    pub const NEEDS: &str = "the right to mount a disk image";

    /// Mounts a new disk of 32 MiB on `folder`, with a copy of what the folder holds.
    pub fn at(folder: &Path) -> Option<Disk> {
        Disk::with_size(folder, 32 << 20)
    }

    pub fn with_size(folder: &Path, bytes: u64) -> Option<Disk> {
        if !keep_mounts_private() {
            return None;
        }
        fs::create_dir_all(folder).unwrap();
        let image = tempfile::NamedTempFile::new().unwrap();
        image.as_file().set_len(bytes).unwrap();

        let is_made = succeeds(Command::new("mkfs.ext4").args(["-q", "-F", "-d"]).arg(folder).arg(image.path()));
        let disk = Disk { image, mount_point: folder.to_owned() };
        if !is_made || !disk.mount() {
            return None;
        }
        fs::remove_dir(folder.join("lost+found")).unwrap();
        Some(disk)
    }

    pub fn mount_point(&self) -> &Path {
        &self.mount_point
    }

    pub fn mount(&self) -> bool {
        // The journal is committed only when a program asks for that.
        succeeds(Command::new("mount").args(["-o", "loop,commit=600"]).arg(self.image.path()).arg(&self.mount_point))
    }

    pub fn unmount(&self) -> bool {
        succeeds(Command::new("umount").arg(&self.mount_point))
    }

    /// Every write waits until the result is dropped, and then succeeds. Reads still work.
    ///
    /// A process that waits cannot be killed, so bind the result after the agent: it is then dropped first.
    pub fn freeze(&self) -> Frozen {
        assert!(succeeds(Command::new("mountpoint").arg(&self.mount_point)), "only our own disk may be frozen");

        // The shell thaws the disk when its input ends, so also if the tests are killed.
        let script = r#"fsfreeze --freeze "$0" && echo frozen && { read -r _; fsfreeze --unfreeze "$0"; }"#;
        let mut command = Command::new("sh");
        command.args(["-c", script]).arg(&self.mount_point).process_group(0);
        let mut keeper = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();

        let mut said = String::new();
        BufReader::new(keeper.stdout.take().unwrap()).read_line(&mut said).unwrap();
        assert_eq!(said, "frozen\n");
        Frozen { keeper }
    }

    /// Every call on a path in the folder waits, even `stat`, as on a share whose server has died. When the
    /// result is dropped, the waiting calls fail and the disk is back. Files that are already open still work.
    ///
    /// The test itself must not look into the folder meanwhile. `None` if this machine lacks FUSE.
    pub fn cut_off(&self) -> Option<DeadShare> {
        // A FUSE file system whose server never reads a request hides the disk.
        let server = File::options().read(true).write(true).open("/dev/fuse").ok()?;
        let user = getuid().as_raw();
        let group = getgid().as_raw();
        let options = format!("fd={},rootmode=40000,user_id={user},group_id={group},allow_other", server.as_raw_fd());
        let options = CString::new(options).unwrap();
        let mount_point = CString::new(self.mount_point.as_os_str().as_bytes()).unwrap();

        // SAFETY: all four pointers are to strings that end in NUL and outlive the call.
        let result = unsafe {
            libc::mount(c"dead".as_ptr(), mount_point.as_ptr(), c"fuse".as_ptr(), 0, options.as_ptr().cast())
        };
        (result == 0).then(|| DeadShare { mount_point, _server: server })
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        succeeds(Command::new("umount").arg("--lazy").arg(&self.mount_point));
    }
}

#[must_use = "the disk thaws when this is dropped"]
pub struct Frozen {
    keeper: Child,
}

impl Drop for Frozen {
    fn drop(&mut self) {
        // Waiting closes the keeper's input.
        let _ = self.keeper.wait();
    }
}

#[must_use = "the disk is back when this is dropped"]
pub struct DeadShare {
    mount_point: CString,
    /// Closing it fails the calls that wait.
    _server: File,
}

impl Drop for DeadShare {
    fn drop(&mut self) {
        // SAFETY: the pointer is to a string that ends in NUL and outlives the call.
        unsafe { libc::umount2(self.mount_point.as_ptr(), libc::MNT_DETACH) };
    }
}
