//! Which file system a path is on, found without a call that a dead share would leave unanswered.

use crate::base::platform;
use std::{
    collections::HashMap,
    ffi::OsString,
    os::unix::ffi::OsStringExt,
    path::{Component, Path, PathBuf},
};

/// The kernel gives up at the same number.
const MAX_LINKS: usize = 40;

/// The types whose calls wait for a server. Every `fuse.NAME` counts too.
const SHARES: [&str; 16] = [
    "9p", "afs", "autofs", "ceph", "cifs", "fuse", "fuseblk", "gfs2", "gpfs", "lustre", "nfs", "nfs4", "ocfs2", "smb3",
    "vboxsf", "virtiofs",
];

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mount {
    /// The major and minor number, which all mounts of one file system share.
    pub device: String,
    pub point: PathBuf,
    pub is_share: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub struct MountTable {
    root: Mount,
    by_point: HashMap<PathBuf, Mount>,
}

impl MountTable {
    /// `None` if `/proc` cannot be read.
    pub fn read() -> Option<MountTable> {
        let listing = platform::mount_listing().ok()?;
        Some(MountTable::parse(&listing))
    }

    /// Reads the format of `/proc/self/mountinfo`. With no lines, all paths are on one file system.
    pub fn parse(listing: &[u8]) -> MountTable {
        let mut by_point = HashMap::new();
        for mount in listing.split(|byte| *byte == b'\n').filter_map(parse_line) {
            // A later mount hides an earlier one at the same point.
            by_point.insert(mount.point.clone(), mount);
        }

        let unknown = Mount { device: String::new(), point: PathBuf::from("/"), is_share: false };
        let root = by_point.remove(Path::new("/")).unwrap_or(unknown);
        MountTable { root, by_point }
    }

    /// The mount of an absolute path that holds no link. No file system is asked.
    pub fn of_real_path(&self, path: &Path) -> &Mount {
        path.ancestors().find_map(|folder| self.by_point.get(folder)).unwrap_or(&self.root)
    }

    /// The mount of any absolute path. Links are followed on local disks, and a share is never asked.
    pub fn of(&self, path: &Path) -> &Mount {
        let mut links_left = MAX_LINKS;
        self.of_real_path(&self.follow_local_links(PathBuf::new(), path, &mut links_left))
    }

    fn follow_local_links(&self, mut resolved: PathBuf, rest: &Path, links_left: &mut usize) -> PathBuf {
        for component in rest.components() {
            match component {
                Component::CurDir => {}
                Component::ParentDir => {
                    resolved.pop();
                }
                Component::RootDir | Component::Prefix(_) => resolved.push(component),
                Component::Normal(name) => {
                    resolved.push(name);
                    if *links_left > 0
                        && !self.of_real_path(&resolved).is_share
                        && let Ok(target) = std::fs::read_link(&resolved)
                    {
                        *links_left -= 1;
                        resolved.pop();
                        resolved = self.follow_local_links(resolved, &target, links_left);
                    }
                }
            }
        }
        resolved
    }
}

/// A line is `ID PARENT DEVICE ROOT POINT OPTIONS [TAG...] - TYPE SOURCE OPTIONS`.
fn parse_line(line: &[u8]) -> Option<Mount> {
    let mut fields = line.split(|byte| *byte == b' ');
    let device = String::from_utf8_lossy(fields.nth(2)?).into_owned();
    let point = unescape(fields.nth(1)?);
    let kind = String::from_utf8_lossy(fields.skip_while(|field| *field != b"-").nth(1)?);

    let is_share = SHARES.contains(&&*kind) || kind.starts_with("fuse.");
    Some(Mount { device, point, is_share })
}

/// The kernel writes a space, a tab, a line end or a backslash as a backslash and three octal digits.
fn unescape(mut field: &[u8]) -> PathBuf {
    let mut bytes = Vec::with_capacity(field.len());
    loop {
        field = match field {
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', rest @ ..] => {
                bytes.push((high - b'0') * 64 + (middle - b'0') * 8 + (low - b'0'));
                rest
            }
            [byte, rest @ ..] => {
                bytes.push(*byte);
                rest
            }
            [] => return OsString::from_vec(bytes).into(),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::os::unix::fs::symlink;

    const LISTING: &str = "\
32 2 254:0 / / rw,relatime shared:1 - ext4 /dev/vda rw
40 32 8:1 / /srv/edi rw - xfs /dev/sda1 rw
41 40 8:2 / /srv/edi/back\\040office rw - ext4 /dev/sda2 rw
42 41 0:51 / /srv/edi/back\\040office rw shared:7 master:2 - nfs4 erp:/export rw
43 32 0:52 / /mnt/bucket rw - fuse.s3fs s3fs rw
";

    #[test]
    fn a_path_is_on_the_deepest_and_latest_mount() {
        let table = MountTable::parse(LISTING.as_bytes());
        let found = |path: &str| {
            let mount = table.of_real_path(Path::new(path));
            (mount.device.as_str(), mount.is_share)
        };
        assert_eq!(found("/srv/editor"), ("254:0", false));
        assert_eq!(found("/srv/edi"), ("8:1", false));
        assert_eq!(found("/srv/edi/back office/out"), ("0:51", true));
        assert_eq!(found("/mnt/bucket/a/b"), ("0:52", true));
    }

    #[test]
    fn links_are_followed_up_to_a_share_and_no_further() {
        let folder = tempfile::tempdir().unwrap();
        let home = folder.path().canonicalize().unwrap();
        std::fs::create_dir(home.join("share")).unwrap();
        std::fs::create_dir(home.join("links")).unwrap();
        symlink("../share/out", home.join("links/outbox")).unwrap();
        symlink("/", home.join("share/out")).unwrap();
        symlink("loop", home.join("loop")).unwrap();

        let listing = format!("{LISTING}50 32 0:60 / {}/share rw - cifs //erp/edi rw", home.display());
        let table = MountTable::parse(listing.as_bytes());
        assert_eq!(table.of(&home.join("links/outbox/acme")).device, "0:60");
        assert_eq!(table.of(&home.join("loop/acme")).device, "254:0");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_mount_point_is_read_back(name in "[a-z0-7 \t\n\\\\-]{1,20}") {
            let escape = |c: char| if " \t\n\\".contains(c) { format!("\\{:03o}", c as u8) } else { c.to_string() };
            let escaped: String = name.chars().map(escape).collect();
            let table = MountTable::parse(format!("1 2 8:1 / /{escaped} rw - ext4 disk rw").as_bytes());
            prop_assert_eq!(&table.of_real_path(&Path::new("/").join(&name)).device, "8:1");
        }
    }
}
