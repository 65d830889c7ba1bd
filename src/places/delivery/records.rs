//! Record files for a queue or a mail address: from their folder in `state/outgoing/` into the ledger.

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log, text,
    },
    context::Context,
    model::location,
    places::dispatch::overflow_notice,
    registry::Config,
    store::{
        files::{self, FileIdentity},
        ledger::{Db, Delivery},
    },
};
use std::{
    fs,
    path::{Path, PathBuf},
};

const BATCH: usize = 200;

pub fn are_wanted(config: &Config) -> bool {
    config.record_locations().any(|location| location::remote(&location).is_some())
}

/// Says whether any are left. Folders of locations that are no longer configured are emptied too.
pub fn collect(context: &Context) -> bool {
    let (config, mut are_left) = (context.config.get(), false);
    for folder in
        fs::read_dir(config.home.join(location::OUTGOING)).into_iter().flatten().flatten().map(|entry| entry.path())
    {
        let Some(place) = location::remote(&folder) else { continue };
        let is_visible = |entry: &fs::DirEntry| !entry.file_name().as_encoded_bytes().starts_with(b".");
        let mut paths: Vec<_> = fs::read_dir(&folder)
            .into_iter()
            .flatten()
            .flatten()
            .filter(is_visible)
            .map(|entry| entry.path())
            .take(100 * BATCH)
            .collect();
        paths.sort();
        are_left |= !paths.is_empty();
        if let Err(fault) = paths.chunks(BATCH).try_for_each(|paths| take(context, &config, &place, paths)) {
            log::debug!("OUTM", log::AGENT, "records for {place} wait in {}: {fault}", folder.display());
        }
    }
    are_left
}

fn kind(config: &Config, path: &Path) -> &'static str {
    let (name, is_in) = (path.to_string_lossy(), |folder: Option<PathBuf>| folder.as_deref() == path.parent());
    match () {
        () if name.ends_with(".reason.txt") => "reason",
        () if name.ends_with(".json") && is_in(config.notice_folder()) => "notice",
        () if name.ends_with(".mdn") && is_in(config.mdn_folder()) => "receipt",
        () if is_in(config.recycle_folder()) && !is_in(config.error_folder()) => "recycled",
        () => "error",
    }
}

/// A crash before the files are removed makes the same parcels again, under the same ids.
fn take(context: &Context, config: &Config, place: &str, paths: &[PathBuf]) -> Result<()> {
    let mut parcels = Vec::new();
    for path in paths {
        let (metadata, name) = (path.metadata().on(Cause::FileOpen, path)?, path.file_name().unwrap_or_default());
        let identity = FileIdentity::of(&metadata);
        let uid = text::hex(&openssl::sha::sha256(format!("{name:?} {identity:?}").as_bytes())[..16]);
        let facts = [
            ("event", kind(config, path).to_owned()),
            ("filename", text::printable(&text::decode(name.as_encoded_bytes())).into_owned()),
            ("size", metadata.len().to_string()),
        ];
        let mut parcel = Delivery {
            place: place.to_owned(),
            uid,
            facts: facts.map(|(name, value)| (name.to_owned(), value)).into(),
            ..Delivery::default()
        };
        if metadata.len() <= config.max_queued_size() {
            parcels.push((parcel, Ok(path.clone())));
            continue;
        }
        let kept = files::marked(&config.overflow_folder().join(name), &parcel.uid);
        if !kept.exists() {
            let mut source = fs::File::open(path).on(Cause::FileOpen, path)?;
            files::write_unique(&kept, "again", true, |file| Ok(std::io::copy(&mut source, file).map(drop)?))?;
        }
        let notice = overflow_notice(&mut parcel, &kept.to_string_lossy());
        parcels.push((parcel, Err(notice)));
    }
    // A file that cannot be read must not fail the commit that it shares with messages.
    let add = move |tx: &Db| {
        let mut taken = Vec::new();
        for (parcel, body) in parcels {
            let body = body.map_or_else(Ok, fs::read);
            body.iter().try_for_each(|body| tx.add_parcel(&parcel, body))?;
            taken.push(body.is_ok());
        }
        Ok(taken)
    };
    let taken = context.store.ledger.write(add).wait()?;
    paths
        .iter()
        .zip(taken)
        .filter(|(_, is_taken)| *is_taken)
        .try_for_each(|(path, _)| fs::remove_file(path).on(Cause::FileWrite, path))
}
