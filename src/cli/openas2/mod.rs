//! `p2pagent import openas2`.

mod installation;
mod names;
mod partnership;
mod partnerships;
mod pollers;
mod properties;
mod sending;
mod tls;
mod variables;

use super::{DEFAULT_FILE, new_file::NewFile};
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        text,
    },
    cli::import::{Report, Section},
    console::write_out,
};
use installation::{Installation, is_from_windows, is_unresolved};
use std::{
    collections::{BTreeMap, HashSet},
    path::{Path, PathBuf},
    process::ExitCode,
};
use variables::{Flow, Variables};

const LEFT_FILE: &str = "not-imported.txt";

#[derive(Default)]
struct Output {
    lines: Vec<String>,
    /// By name.
    files: BTreeMap<String, NewFile>,
    report: Report,
    /// The commands so far.
    seen: HashSet<String>,
}

impl Output {
    fn comment(&mut self, words: &str) {
        self.lines.push(format!("\n# {}", in_a_file(&text::printable(words))));
    }

    /// Adds a command, unless the same one is there already.
    fn command(&mut self, start: &[&str], more: Vec<String>) {
        let words = start.iter().copied().chain(more.iter().map(String::as_str));
        let line = words.map(|word| in_a_file(&text::quote(&text::printable(word)))).collect::<Vec<_>>().join(" ");
        if self.seen.insert(line.clone()) {
            self.lines.push(line);
        }
    }

    fn left(&mut self, line: String) {
        self.report.add(Section::LeftOut, line);
    }

    fn add_file(&mut self, file: NewFile) {
        self.files.insert(file.name.clone(), file);
    }

    /// The path up to its first part that changes from message to message. `None` if no safe place is left of it.
    fn folder(&mut self, installation: &Installation, path: &str, title: &str) -> Option<String> {
        let whole = installation.path(path);
        let fixed: PathBuf = whole.iter().take_while(|part| !part.to_string_lossy().contains('$')).collect();

        let falls_back_too_far = fixed != whole && installation.has_own_files_in(&fixed);
        if is_unresolved(path) || is_from_windows(path) || falls_back_too_far {
            self.left(format!("{title}: the folder {path}, which has no meaning here; the default is used"));
            return None;
        }
        if fixed != whole {
            self.left(format!(
                "{title}: the folders {}, which are now the one folder {}",
                whole.display(),
                fixed.display()
            ));
        }
        Some(fixed.to_string_lossy().into_owned())
    }

    fn settings(&mut self, installation: &Installation) {
        let mut words = [self.folder_options(installation), retry_options(installation)].concat();
        words.extend(self.receipt_folder(installation));
        words.extend(tls::trust(installation, self));
        if !words.is_empty() {
            self.command(&["set"], words);
        }
    }

    /// Our receipts have names and a format of their own, in OpenAS2's folders.
    fn receipt_folder(&mut self, installation: &Installation) -> Option<String> {
        let written = installation.take("MDNFileModule", "filename")?;
        let variables = Variables { flow: Flow::Sending, partnership: None, attributes: &[] };
        let (folder, _) = written.rsplit_once(['/', '\\'])?;

        let template = variables.stored_path(&folder.replace("$mdn.msg.", "$msg.")).ok();
        let folder = template.filter(|_| !is_from_windows(written)).map(|template| installation.path(&template));
        match folder.filter(|folder| !installation.begins_among_own_files(folder)) {
            Some(folder) => Some(format!("-rp{}", folder.display())),
            None => {
                self.left(format!("MDNFileModule: filename = {written}; receipts go to receipts/"));
                Some("-rpreceipts".to_owned())
            }
        }
    }

    fn folder_options(&mut self, installation: &Installation) -> Vec<String> {
        let mut words = Vec::new();
        let places = [("-ep", "AS2ReceiverModule", "errordir"), ("-lp", "FileLogger", "filename")];
        for (option, class, name) in places {
            let Some(value) = installation.take(class, name) else { continue };
            let folder = if name == "filename" {
                value.rsplit_once(['/', '\\']).map_or(".", |(folder, _)| folder)
            } else {
                value
            };

            let Some(kept) = self.folder(installation, if is_unresolved(value) { value } else { folder }, class) else {
                continue;
            };

            words.push(format!("{option}{kept}"));
        }
        words
    }

    fn write(&mut self, home: &Path) -> Result<()> {
        self.add_file(NewFile::secret(DEFAULT_FILE, format!("{}\n", self.lines.join("\n").trim())));
        self.add_file(NewFile::secret(LEFT_FILE, self.report.text()));

        super::import::check_none_exists(home, self.files.keys())?;
        for file in self.files.values() {
            file.create_in(home)?;
        }
        Ok(())
    }
}

/// Text as a configuration must have it. The name of a group in a pattern is no tag, and stays readable.
fn in_a_file(text: &str) -> String {
    let escaped = text.replace('&', "&amp;").replace('<', "&lt;");
    let could_be_a_tag = ["&lt;com", "&lt;xml"].iter().any(|start| escaped.to_ascii_lowercase().contains(start));
    if could_be_a_tag { escaped } else { escaped.replace("(?&lt;", "(?<") }
}

fn retry_options(installation: &Installation) -> Vec<String> {
    let number = |class, name| {
        let read = |value: &str| value.parse::<u32>().ok().filter(|number| (1..1_000_000_000).contains(number));
        installation.all(class).next()?.take_if(name, read)
    };
    let retries = installation
        .all("DefaultProcessor")
        .next()
        .and_then(|processor| processor.take_if("resend_max_retries", |count| count.parse::<u16>().ok()));
    let receipt_wait = installation.properties.take_if("as2_mdn_response_max_wait_seconds", |seconds| {
        seconds.parse::<u32>().ok().filter(|seconds| (1..100_000_000).contains(seconds))
    });

    let options = [
        retries.map(|count| format!("-n{}", u32::from(count) + 1)),
        receipt_wait.map(|seconds| format!("--receipt-wait={seconds}s")),
        number("AS2SenderModule", "connecttimeout").map(|millis| format!("--connect-timeout={millis}ms")),
        number("DirectoryResenderModule", "resenddelay").map(|seconds| format!("--resend-wait={seconds}s")),
        number("AS2SenderModule", "readtimeout").map(|millis| format!("-tr{millis}ms")),
    ];
    options.into_iter().flatten().collect()
}

pub fn run(folder: &Path, home: &Path) -> Result<ExitCode> {
    let installation = Installation::read(&folder.canonicalize().on(Cause::FileOpen, folder)?)?;
    let mut out = Output::default();
    out.comment(&format!("Imported from OpenAS2. {LEFT_FILE} lists the settings that are not here."));
    out.settings(&installation);
    partnerships::run(&installation, &mut out)?;
    tls::listeners(&installation, &mut out);
    installation.report_missing_storage(&mut out.report);
    installation.report_unfinished(&mut out.report);
    installation.report_unused(&mut out.report);

    let home = std::path::absolute(home).on(Cause::FileCreate, home)?;
    out.write(&home)?;
    out.report.print();

    let file = home.join(DEFAULT_FILE);
    let checked = super::check::run(&super::locate(&file)?, &[], &Default::default())?;
    write_out(&format!("\nWrote {}, and the report above as {LEFT_FILE}.", file.display()));
    write_out("Stop OpenAS2 before you start p2pagent: they have the same ports and outboxes.");
    let stops = out.report.count(Section::Stops);
    let changes = out.report.count(Section::Changes);
    write_out(&format!("{stops} finding(s) would stop traffic, and {changes} would change it."));
    Ok(if out.report.affects_traffic() { ExitCode::FAILURE } else { checked })
}
