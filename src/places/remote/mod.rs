//! Buckets and SFTP servers as places. `net::remote` has the interface that both are used through.

mod connections;
mod destination;
mod lookout;
mod parallel;
mod placing;
mod source;
mod unremoved;

pub use connections::Connections;
pub use destination::RemoteDestination;
pub use parallel::in_parallel;
pub use placing::{Earlier, Placing, marked_name};
pub use source::{LeftAlone, Opening, Order, Polling, RemoteSource, Rules, Taker, settle_time, spares_other_files};
pub use unremoved::Unremoved;

use crate::{
    base::fault::Result,
    model::{RemoteAddress, settings::Settings},
    net::{
        remote::RemoteFolder,
        s3::{S3, S3Folder},
    },
};
use std::sync::Arc;
use tokio::runtime::Handle;

/// The one place where an address and its settings become a [`RemoteFolder`].
#[derive(Clone)]
pub struct RemoteFolders {
    runtime: Handle,
    s3: Arc<S3>,
}

impl RemoteFolders {
    pub fn new(runtime: Handle, s3: Arc<S3>) -> RemoteFolders {
        RemoteFolders { runtime, s3 }
    }

    /// It connects at its first use, and keeps its connections until it is dropped. The settings are those that
    /// `Config::remote_settings` gives, which hold no password that is meant for another site.
    pub fn open(&self, address: &RemoteAddress, settings: &Settings) -> Result<Arc<dyn RemoteFolder>> {
        match address {
            RemoteAddress::S3(address) => Ok(Arc::new(S3Folder::new(self.s3.clone(), address.clone()))),
            RemoteAddress::Sftp(address) => {
                let server = crate::net::sftp::Server::new(address, settings)?;
                Ok(Arc::new(crate::net::sftp::SftpFolder::new(server, self.runtime.clone())))
            }
        }
    }
}
