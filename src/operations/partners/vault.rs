//! `pki/shown/`: files, readable by the agent's user alone, for the secrets and keys that `showconfig` has no file
//! to refer to. Those of one partner are in a folder of their own, which goes when the partner does.

use crate::{
    base::{fault::Result, files::read_small, text},
    model::PartnershipId,
    registry::Config,
    store::files,
};
use openssl::{hash::MessageDigest, pkey::PKey, sign::Signer};
use std::path::{Path, PathBuf};

const SALT_SIZE: usize = 32;

#[derive(Clone)]
pub struct Vault {
    folder: PathBuf,
    salt_file: PathBuf,
}

/// What has become of a vault's files.
#[derive(Default)]
pub struct Emptied {
    pub removed: u64,
    pub kept: Vec<PathBuf>,
}

impl Vault {
    pub fn of(config: &Config) -> Vault {
        let folder = config.pki_folder().join("shown");
        Vault { salt_file: folder.join("salt"), folder }
    }

    /// The part for one partner, whose names may come in either order.
    pub fn of_partner(&self, names: &PartnershipId) -> Vault {
        let mut both = [names.from.as_str(), names.to.as_str()];
        both.sort_unstable();

        let digest = openssl::sha::sha256(both.join("\n").as_bytes());
        Vault { folder: self.salt_file.with_file_name(text::hex(&digest[..8])), ..self.clone() }
    }

    /// The same content always gets the same name, from which it cannot be guessed.
    pub fn keep(&self, content: &[u8], extension: &str) -> Result<PathBuf> {
        let salt = PKey::hmac(&self.salt()?)?;
        let digest = Signer::new(MessageDigest::sha256(), &salt)?.sign_oneshot_to_vec(content)?;
        let path = self.folder.join(format!("{}.{extension}", text::hex(&digest[..8])));

        if read_small(&path, content.len()).ok().as_deref() != Some(content) {
            // A crash may have left a part of it.
            let _ = std::fs::remove_file(&path);
            files::create(&path, 0o600, content)?;
        }
        Ok(path)
    }

    /// Removes the files for good, but for those that something still refers to.
    pub fn empty(&self, is_needed: impl Fn(&Path) -> bool) -> Result<Emptied> {
        let mut emptied = Emptied::default();
        if files::is_absent(&self.folder) {
            return Ok(emptied);
        }

        for entry in files::entries(&self.folder)? {
            if is_needed(&entry.path) {
                emptied.kept.push(entry.path);
            } else {
                files::remove_if_present(&entry.path)?;
                emptied.removed += 1;
            }
        }
        files::sync_folder(&self.folder)?;

        // This fails, and need not succeed, if a file is left.
        let _ = std::fs::remove_dir(&self.folder);
        Ok(emptied)
    }

    fn salt(&self) -> Result<Vec<u8>> {
        if let Ok(salt) = read_small(&self.salt_file, SALT_SIZE)
            && salt.len() == SALT_SIZE
        {
            return Ok(salt);
        }

        let mut salt = vec![0; SALT_SIZE];
        openssl::rand::rand_bytes(&mut salt)?;
        let _ = std::fs::remove_file(&self.salt_file);
        files::create(&self.salt_file, 0o600, &salt)?;
        Ok(salt)
    }
}
