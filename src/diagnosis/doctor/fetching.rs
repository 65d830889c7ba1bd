//! What a partner needs on our side to fetch its files from our SFTP server. Only it can test the way here.

use super::{Finding, StepResult};
use crate::{
    model::{PartnerId, PartnershipId},
    registry::Config,
};
use std::time::Instant;

const START_A_SERVER: &str = "Start one with start sftp://HOST:PORT --ssh-key=FILE.";
const GIVE_A_LOGIN: &str = "Give the partner --sftp-authorized-key= or --sftp-password=.";
const GIVE_ANOTHER_USER: &str = "Give one of the two another --sftp-user=.";

/// `listeners` is how many SFTP listeners this node has.
pub fn server(listeners: usize, has_other_nodes: bool) -> Finding {
    let began = Instant::now();
    if listeners > 0 {
        return Finding::passed("our server", began, "it listens for SFTP".to_owned());
    }

    let mut finding = Finding::failed("our server", began, "no SFTP server runs here".to_owned(), Some(START_A_SERVER));
    if has_other_nodes {
        finding.excuse(StepResult::Note, "another node must serve the partner");
    }
    finding
}

pub fn account(config: &Config, names: &PartnershipId) -> Finding {
    let began = Instant::now();
    let failed = |detail: String, cure: &str| Finding::failed("account", began, detail, Some(cure));

    let account = config.sftp_account(&PartnerId::receiver_of(names));
    let Some(account) = account.filter(|account| !account.keys.is_empty() || account.password.is_some()) else {
        return failed("its SFTP user has no key and no password".to_owned(), GIVE_A_LOGIN);
    };
    if let Some(objection) = config.objection_to_sftp_user(&account.partner, &account.user) {
        return failed(format!("{objection}, so neither can log in"), GIVE_ANOTHER_USER);
    }

    let password = if account.password.is_some() { "a" } else { "no" };
    let detail = format!("the user {} has {} key(s) and {password} password", account.user, account.keys.len());
    Finding::passed("account", began, detail)
}
