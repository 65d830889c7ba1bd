//! A program that is run for each event, with the facts in its environment and the agent's secrets out of it.

use super::timed_out;
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log::lock,
        text,
    },
    keys::secrets,
    net::Trouble,
    places::destination::{Destination, Item},
    registry::Config,
};
use rustix::process::{Pid, Signal, kill_process_group};
use std::{
    collections::HashMap,
    fs::File,
    os::unix::{fs::FileExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

const TIME_TO_DIE: Duration = Duration::from_secs(1);
const MOST_UNKILLABLE: usize = 16;

/// Each program's runs that were killed and have not ended. That happens while they wait for a frozen disk.
#[derive(Clone, Default)]
pub struct Unkillable(Arc<Mutex<HashMap<PathBuf, Vec<Child>>>>);

impl Unkillable {
    fn add(&self, program: &Path, child: Child) {
        lock(&self.0).entry(program.to_owned()).or_default().push(child);
    }

    fn count(&self, program: &Path) -> usize {
        let mut by_program = lock(&self.0);
        by_program.retain(|_, children| {
            children.retain_mut(|child| matches!(child.try_wait(), Ok(None)));
            !children.is_empty()
        });
        by_program.get(program).map_or(0, Vec::len)
    }
}

pub struct Program {
    path: PathBuf,
    home: PathBuf,
    state_folder: PathBuf,
    timeout: Duration,
    unkillable: Unkillable,
}

impl Program {
    pub fn new(config: &Config, path: PathBuf, unkillable: Unkillable) -> Program {
        Program {
            path,
            home: config.home.clone(),
            state_folder: config.state_folder(),
            timeout: config.settings().events.hook_timeout,
            unkillable,
        }
    }

    fn start(&self, item: &Item, errors: &File) -> Result<Child> {
        let mut command = Command::new(&self.path);
        for name in secrets::secret_variables() {
            command.env_remove(name);
        }
        for (name, value) in item.facts_with_id() {
            command.env(format!("P2P_{}", name.to_ascii_uppercase()), value);
        }
        command.current_dir(&self.home).process_group(0).stdin(Stdio::null()).stdout(Stdio::null());

        let started = errors.try_clone().and_then(|errors| command.stderr(errors).spawn());
        started.map_err(|error| Cause::FileOpen.because(format!("it cannot be run: {error}")).with_os_error(&error))
    }

    fn kill(&self, mut child: Child) {
        let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
        if let Ok(None) = wait_for_exit(&mut child, TIME_TO_DIE) {
            self.unkillable.add(&self.path, child);
        }
    }
}

impl Destination for Program {
    fn put(&mut self, item: Item) -> Result<(), Trouble> {
        if self.unkillable.count(&self.path) >= MOST_UNKILLABLE {
            let text = format!("{MOST_UNKILLABLE} of its runs were killed and have not ended; a disk may be frozen");
            return Err(Trouble::Down(Cause::Busy.because(text)));
        }

        let errors = tempfile::tempfile_in(&self.state_folder).on(Cause::FileCreate, &self.state_folder)?;
        let mut child = self.start(&item, &errors)?;
        let Some(status) = wait_for_exit(&mut child, self.timeout)? else {
            self.kill(child);
            return Err(timed_out(self.timeout));
        };
        if status.success() {
            return Ok(());
        }

        let mut start = [0; 200];
        let len = errors.read_at(&mut start, 0).unwrap_or(0);
        let text = format!("it ended with {status}, and said {}", text::excerpt(&start[..len]));
        Err(Trouble::Refused(Cause::BadParameter.because(text)))
    }
}

/// `None` if it is still running after `timeout`.
fn wait_for_exit(child: &mut Child, timeout: Duration) -> Result<Option<ExitStatus>> {
    let began = Instant::now();
    loop {
        let status = child.try_wait()?;
        if status.is_some() || began.elapsed() > timeout {
            return Ok(status);
        }
        std::thread::sleep((began.elapsed() / 8).clamp(Duration::from_micros(500), Duration::from_millis(50)));
    }
}
