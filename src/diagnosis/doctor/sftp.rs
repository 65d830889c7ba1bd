//! The steps up to a folder on an SFTP server: DNS, TCP, the host key, the login, SFTP and the folder.

use super::{Finding, Network, StepResult};
use crate::{
    base::fault::{Result, SftpFailure},
    model::{SftpAddress, settings::Settings},
    net::sftp::{Presence, Server, Session, Upload, temporary_name},
};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

/// Nobody waits at a console for as long as a send would.
const PATIENCE: Duration = Duration::from_secs(15);

const MUST_BE_LISTED: &str = "This user must be allowed to list that folder, and to read and remove its files.";

/// What the folder must be good for.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Reaching,
    Writing,
    Fetching,
}

impl Network {
    /// With `tries_writing`, a hidden file is written, renamed and removed. It waits for the server, so it is not for
    /// the async runtime.
    pub fn examine_sftp(&self, address: &SftpAddress, settings: &Settings, tries_writing: bool) -> Vec<Finding> {
        self.walk_to_folder(address, settings, if tries_writing { Purpose::Writing } else { Purpose::Reaching })
    }

    /// The same for a folder that files are fetched from, which must therefore be listed.
    pub fn examine_sftp_source(&self, address: &SftpAddress, settings: &Settings) -> Vec<Finding> {
        self.walk_to_folder(address, settings, Purpose::Fetching)
    }

    fn walk_to_folder(&self, address: &SftpAddress, settings: &Settings, purpose: Purpose) -> Vec<Finding> {
        let mut settings = settings.clone();
        let timeouts = Arc::make_mut(&mut settings.timeouts);
        for limit in [&mut timeouts.connect, &mut timeouts.first_receive, &mut timeouts.next_receive] {
            *limit = PATIENCE.min(*limit);
        }

        let server = Server::as_given(address, &settings).through(self.exits.in_turn());
        let mut report = Report { findings: Vec::new(), step_began: Instant::now() };
        self.runtime.block_on(examine(&server, purpose, &mut report));
        report.findings
    }
}

struct Report {
    findings: Vec<Finding>,
    step_began: Instant,
}

impl Report {
    /// `None` if the step has failed.
    fn step<T>(&mut self, name: &str, result: Result<T>, describe: impl FnOnce(&T) -> String) -> Option<T> {
        let began = std::mem::replace(&mut self.step_began, Instant::now());
        self.findings.push(Finding::new(name, began, result.as_ref().map(describe).map_err(Clone::clone)));
        result.ok()
    }
}

async fn examine(server: &Server, purpose: Purpose, report: &mut Report) -> Option<()> {
    if let Some(resolved) = server.resolve().await {
        report.step("DNS", resolved, |addresses| {
            addresses.iter().map(|address| address.ip().to_string()).collect::<Vec<_>>().join(", ")
        })?;
    }
    report.step("TCP", server.reach().await, |reached| format!("from {} to {}", reached.local.ip(), reached.peer))?;

    let shaken = server.shake_hands().await;
    let mut trusted =
        report.step("host key", shaken, |trusted| format!("{} is pinned", trusted.describe_host_key()))?;
    report.step("login", server.log_in(&mut trusted).await, String::clone)?;

    let mut session = report.step("SFTP", Session::start(server, trusted).await, |session| {
        if session.can_sync() { "the server syncs files on request" } else { "the server does not offer to sync files" }
            .to_owned()
    })?;

    let is_found = examine_folder(server, &mut session, purpose, report).await;
    if is_found && purpose == Purpose::Writing {
        report.step("write", write_hidden_file(server, &mut session).await, |()| {
            "a hidden file was written, renamed and removed".to_owned()
        });
    }
    session.end().await;
    Some(())
}

async fn examine_folder(server: &Server, session: &mut Session, purpose: Purpose, report: &mut Report) -> bool {
    let found = find_folder(server, session).await;
    // Some servers let a user write into a folder, but not list it.
    let is_only_hidden = found.as_ref().is_err_and(|fault| fault.sftp_failure() == Some(&SftpFailure::Denied));
    let is_found = report.step("folder", found, String::clone).is_some();

    if is_only_hidden && let Some(finding) = report.findings.last_mut() {
        if purpose == Purpose::Fetching {
            finding.cure = Some(MUST_BE_LISTED.to_owned());
        } else {
            finding.excuse(StepResult::Note, "nothing can be fetched from it, though it may take files");
        }
    }
    is_found || is_only_hidden
}

async fn find_folder(server: &Server, session: &mut Session) -> Result<String> {
    let path = &server.address.path;
    let is_missing = match session.look_through_links(path).await? {
        Presence::Present(attributes) => attributes.is_certainly_no_folder(),
        Presence::Absent => true,
        Presence::Untold => false,
    };
    if is_missing {
        let start = session.real_path(".").await?.map(|start| format!(", and the login starts in {start}"));
        let detail = format!("the server has no folder {path}{}", start.unwrap_or_default());
        return Err(server.fault(SftpFailure::NotFound, detail));
    }

    let handle = session.open_folder(path).await?;
    session.close_folder(&handle, path).await?;
    Ok(format!("{} can be listed", session.real_path(path).await?.as_ref().unwrap_or(path)))
}

async fn write_hidden_file(server: &Server, session: &mut Session) -> Result<()> {
    let id = crate::store::new_uid(jiff::Timestamp::now())?;
    let first = server.address.path_of(&temporary_name(&id));
    let second = server.address.path_of(&temporary_name(&format!("{id}-renamed")));

    let mut upload = Upload::create(session, &first).await?;
    upload.write(session, b"This is a test of the SFTP connection. It needs no action.\r\n").await?;
    upload.finish(session).await?;
    if let Err(fault) = session.rename(&first, &second).await {
        let _ = session.remove_if_possible(&first).await;
        return Err(fault);
    }
    session.remove(&second).await
}
