//! OpenSSH's server, with a configuration and keys of its own. It serves SFTP to the user who runs the tests.
//!
//! As root it needs an account and a folder that this machine need not have, so it then runs in a mount namespace with
//! its own.

use super::{files_in, free_address, wait_until};
use rustix::process::{Pid, Signal, kill_process};
use std::{
    fs,
    net::{SocketAddr, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

/// `tests/peers/install` unpacks it here.
const UNPACKED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/openssh");

const WITH_OWN_ACCOUNTS: &str = "mount --bind passwd /etc/passwd && mount --bind shadow /etc/shadow && \
    mount -t tmpfs none /run && mkdir -m 755 /run/sshd && exec \"$@\"";

fn unpacked(path: &str) -> PathBuf {
    Path::new(UNPACKED).join(path)
}

pub struct Sshd {
    pub address: SocketAddr,
    pub user: String,
    folder: tempfile::TempDir,
    /// Lines of its configuration, which come before the usual ones and so take their place.
    more: String,
    /// As `shadow` has it.
    password_hash: String,
    child: Option<Child>,
}

impl Sshd {
    pub fn is_installed() -> bool {
        unpacked("usr/sbin/sshd").is_file()
    }

    pub fn start() -> Sshd {
        Sshd::with("")
    }

    /// `HERE` in `more` stands for its own folder, where [`Sshd::make_key`] puts keys.
    pub fn with(more: &str) -> Sshd {
        let user = Command::new("id").arg("-un").output().unwrap().stdout;
        let mut sshd = Sshd {
            address: free_address(),
            user: String::from_utf8(user).unwrap().trim().to_owned(),
            folder: tempfile::tempdir().unwrap(),
            more: more.to_owned(),
            password_hash: "*".to_owned(),
            child: None,
        };
        sshd.make_key("host", &["-t", "ed25519"]);
        sshd.make_client_key("client", &["-t", "ed25519"]);
        sshd.restart();
        sshd
    }

    pub fn own_file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Makes a key pair with these arguments of `ssh-keygen`, in place of one of that name.
    pub fn make_key(&self, name: &str, arguments: &[&str]) -> PathBuf {
        let path = self.own_file(name);
        let _ = fs::remove_file(&path);
        let made = Command::new("ssh-keygen").args(["-q", "-N", ""]).args(arguments).arg("-f").arg(&path).status();
        assert!(made.unwrap().success());
        path
    }

    /// The same for a key that may log in.
    pub fn make_client_key(&self, name: &str, arguments: &[&str]) -> PathBuf {
        let path = self.make_key(name, arguments);
        let known = fs::read_to_string(self.own_file("authorized_keys")).unwrap_or_default();
        fs::write(self.own_file("authorized_keys"), format!("{known}{}\n", self.public_key(name))).unwrap();
        path
    }

    pub fn public_key(&self, name: &str) -> String {
        fs::read_to_string(self.own_file(&format!("{name}.pub"))).unwrap().trim().to_owned()
    }

    pub fn fingerprint(&self, name: &str) -> String {
        let listed = Command::new("ssh-keygen").arg("-lf").arg(self.own_file(&format!("{name}.pub"))).output().unwrap();
        String::from_utf8(listed.stdout).unwrap().split(' ').nth(1).unwrap().to_owned()
    }

    /// The options with which an agent logs in.
    pub fn options(&self) -> String {
        format!("--ssh-key={} --ssh-host-key={}", self.own_file("client").display(), self.fingerprint("host"))
    }

    /// A file or folder in the folder where a login starts.
    pub fn path(&self, name: &str) -> PathBuf {
        self.own_file("files").join(name)
    }

    /// Makes the folder, and gives its URL.
    pub fn url(&self, folder: &str) -> String {
        self.url_at(self.address, folder)
    }

    /// The same by way of a relay.
    pub fn url_at(&self, address: SocketAddr, folder: &str) -> String {
        fs::create_dir_all(self.path(folder)).unwrap();
        format!("sftp://{}@{address}{}", self.user, self.path(folder).display())
    }

    /// The visible files of a folder.
    pub fn names(&self, folder: &str) -> Vec<String> {
        files_in(&self.path(folder)).iter().map(|path| path.file_name().unwrap().to_string_lossy().into()).collect()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.own_file("log")).unwrap_or_default()
    }

    pub fn restart_with(&mut self, more: &str) {
        more.clone_into(&mut self.more);
        self.restart();
    }

    /// Starts it at the same address, whether or not it is running.
    pub fn restart(&mut self) {
        self.stop();
        fs::create_dir_all(self.path("")).unwrap();
        fs::write(self.own_file("sshd_config"), self.configuration()).unwrap();
        let mut command = self.command();
        command.arg("-D").arg("-f").arg(self.own_file("sshd_config")).arg("-E").arg(self.own_file("log"));
        let mut child = command.stdin(Stdio::null()).spawn().unwrap();
        wait_until("sshd to listen", || {
            assert_eq!(child.try_wait().unwrap(), None, "sshd has exited: {}", self.log());
            TcpStream::connect(self.address).is_ok()
        });
        self.child = Some(child);
    }

    /// Only root can have a password, since only root has accounts of its own.
    pub fn can_have_password() -> bool {
        rustix::process::geteuid().is_root()
    }

    /// Gives the user a new password for the next start, and returns it. `PasswordAuthentication yes` allows it.
    pub fn make_password(&mut self) -> String {
        let mut random = [0; 12];
        openssl::rand::rand_bytes(&mut random).unwrap();
        let password: String = random.iter().map(|byte| format!("{byte:02x}")).collect();
        let hash = Command::new("openssl").args(["passwd", "-6", &password]).output().unwrap().stdout;
        String::from_utf8(hash).unwrap().trim().clone_into(&mut self.password_hash);
        password
    }

    fn command(&self) -> Command {
        let mut command = Command::new(unpacked("usr/sbin/sshd"));
        if Sshd::can_have_password() {
            let home = self.path("");
            let passwd =
                format!("{}:x:0:0::{}:/bin/sh\nsshd:x:65533:65534::/run/sshd:/bin/false\n", self.user, home.display());
            fs::write(self.own_file("passwd"), passwd).unwrap();
            fs::write(self.own_file("shadow"), format!("{}:{}:::::::\n", self.user, self.password_hash)).unwrap();

            command = Command::new("unshare");
            command.args(["--mount", "sh", "-c", WITH_OWN_ACCOUNTS, "sh"]).arg(unpacked("usr/sbin/sshd"));
        }
        let libraries = unpacked(&format!("usr/lib/{}-linux-gnu", std::env::consts::ARCH));
        command.env("LD_LIBRARY_PATH", libraries).current_dir(self.folder.path());
        command
    }

    fn configuration(&self) -> String {
        // From version 9.8 on it has more programs, and bars an address after a few connections that did not log in.
        let mut newer = String::new();
        if unpacked("usr/lib/openssh/sshd-session").is_file() {
            newer += &format!("SshdSessionPath {UNPACKED}/usr/lib/openssh/sshd-session\nPerSourcePenalties no\n");
        }
        if unpacked("usr/lib/openssh/sshd-auth").is_file() {
            newer += &format!("SshdAuthPath {UNPACKED}/usr/lib/openssh/sshd-auth\n");
        }
        let subsystem = if self.more.contains("Subsystem") { "" } else { "Subsystem sftp internal-sftp -d HERE/files" };

        let text = format!(
            "{}\n{subsystem}\n{newer}
             ListenAddress {}
             HostKey HERE/host
             PidFile none
             AuthorizedKeysFile HERE/authorized_keys
             StrictModes no
             UsePAM no
             PasswordAuthentication no
             KbdInteractiveAuthentication no
             PermitRootLogin yes
             PermitUserRC no
             DisableForwarding yes
             MaxStartups 100\n",
            self.more, self.address
        );
        text.replace("HERE", &self.folder.path().display().to_string())
    }

    /// Kills it, and the processes that serve its connections.
    pub fn stop(&mut self) {
        let Some(mut child) = self.child.take() else { return };
        kill_with_descendants(child.id() as i32);
        child.wait().unwrap();
    }
}

fn kill_with_descendants(id: i32) {
    let process = Pid::from_raw(id).unwrap();
    // While it is stopped it starts no other, and the ids of its children stay theirs.
    let _ = kill_process(process, Signal::STOP);
    for entry in fs::read_dir("/proc").unwrap().flatten() {
        let status = fs::read_to_string(entry.path().join("status")).unwrap_or_default();
        if let Ok(child) = entry.file_name().to_string_lossy().parse()
            && status.contains(&format!("\nPPid:\t{id}\n"))
        {
            kill_with_descendants(child);
        }
    }
    let _ = kill_process(process, Signal::KILL);
}

impl Drop for Sshd {
    fn drop(&mut self) {
        self.stop();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            println!("--- the log of sshd\n{}", lines[lines.len().saturating_sub(10)..].join("\n"));
        }
    }
}
