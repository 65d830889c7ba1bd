//! Looking at sealed files once more before they are claimed, so that the ledger's write need not.

use crate::{
    base::fault::Result,
    outbound::sealing::Sealed,
    places::volume::Volumes,
    store::ledger::{Claim, ClaimRequest, Kinship, Ledger, Lookalike, Phase},
};
use std::os::unix::fs::MetadataExt;

pub struct SealedFile {
    pub claim: Claim,
    pub sealed: Sealed,
}

/// Gives each file its request for a claim, and leaves out those that another node has taken meanwhile.
pub fn request_claims(ledger: &Ledger, volumes: &Volumes, files: Vec<SealedFile>) -> Result<Vec<Sealed>> {
    let mut requested: Vec<Sealed> = Vec::new();
    for SealedFile { claim, sealed } in files {
        let sighting = ledger.read(|db| db.claims().sighting(&claim, &sealed.message))?;

        // Another node drops its claim only after the file has gone.
        if ledger.is_shared() && (sighting.is_claimed || !is_in_place(volumes, &claim)) {
            continue;
        }

        // The files before it in this batch will have been claimed by the time that its turn comes.
        let same_content = requested.iter().filter(|earlier| earlier.message.checksum == sealed.message.checksum);
        let in_this_batch = same_content
            .filter_map(|earlier| earlier.claim.as_ref())
            .map(|request| request.claim.clone())
            .filter(|earlier| earlier.resembles(&claim, Phase::Sending));

        let lookalikes = sighting.lookalikes.into_iter().chain(in_this_batch);
        let lookalikes = lookalikes.map(|other| Lookalike { kinship: kinship(volumes, &other, &claim), claim: other });
        let lookalikes = lookalikes.collect();

        let request = ClaimRequest { claim, claims_by_others: sighting.claims_by_others, lookalikes };
        requested.push(Sealed { claim: Some(request), ..sealed });
    }
    Ok(requested)
}

fn is_in_place(volumes: &Volumes, claim: &Claim) -> bool {
    let _call = volumes.of_real_path(&claim.path).calling(&claim.path);
    claim.identity.is_at(&claim.path)
}

fn kinship(volumes: &Volumes, claimed: &Claim, found: &Claim) -> Kinship {
    if is_in_place(volumes, claimed) && !is_same_entry(volumes, claimed, found) {
        Kinship::Another
    } else {
        Kinship::SameFile
    }
}

/// Whether the two paths are spellings of one entry in one folder, as through a link or a second mount.
fn is_same_entry(volumes: &Volumes, one: &Claim, other: &Claim) -> bool {
    let folder_of = |claim: &Claim| {
        let folder = claim.path.parent()?;
        let _call = volumes.of_real_path(folder).calling(folder);
        folder.metadata().ok().map(|folder| (folder.dev(), folder.ino()))
    };
    one.path.file_name() == other.path.file_name() && folder_of(one).is_some_and(|id| Some(id) == folder_of(other))
}
