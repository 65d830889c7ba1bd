//! A remote folder as a destination, for the one alert that is raised when the ledger cannot be written.

use super::Placing;
use crate::{
    base::text,
    model::RemoteAddress,
    net::{Trouble, remote::RemoteFolder},
    places::destination::{Destination, Item},
};
use std::sync::Arc;

pub struct RemoteDestination {
    pub address: RemoteAddress,
    pub folder: Arc<dyn RemoteFolder>,
}

impl Destination for RemoteDestination {
    fn put(&mut self, item: Item) -> Result<(), Trouble> {
        let name = text::file_name(item.fact("filename")).unwrap_or_else(|| item.id.to_owned());
        let mut placing = Placing {
            address: &self.address,
            folder: &*self.folder,
            uid: item.id,
            size: item.size,
            content_type: None,
            content: &mut item.into_bytes()?,
        };
        placing.put_under_free_name(&name).map(drop)
    }
}
