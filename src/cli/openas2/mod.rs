//! `p2pagent import openas2`.

mod installation;
mod partnerships;
mod pollers;
mod properties;

use super::{DEFAULT_FILE, new_file::NewFile};
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        text,
    },
    console::write_out,
    keys::KeyFile,
};
use installation::{Installation, Settings, is_unresolved};
use std::{
    collections::{BTreeMap, HashSet},
    path::{Path, PathBuf},
    process::ExitCode,
};

const LEFT_FILE: &str = "not-imported.txt";

#[derive(Default)]
struct Output {
    lines: Vec<String>,
    /// By name.
    files: BTreeMap<String, NewFile>,
    /// The settings that are not carried over.
    left: Vec<String>,
    /// They are listed apart, since no file leaves them until somebody acts.
    outboxes_off: Vec<String>,
    /// The commands and the `left` lines so far.
    seen: HashSet<String>,
}

impl Output {
    fn comment(&mut self, words: &str) {
        self.lines.push(format!("\n# {}", text::printable(words).replace('<', "(")));
    }

    /// Adds a command, unless the same one is there already.
    fn command(&mut self, start: &[&str], more: Vec<String>) {
        let words = start.iter().copied().chain(more.iter().map(String::as_str));
        let line = words
            .map(|word| text::quote(&text::printable(word)).replace('&', "&amp;").replace('<', "&lt;"))
            .collect::<Vec<_>>()
            .join(" ");
        if self.seen.insert(line.clone()) {
            self.lines.push(line);
        }
    }

    fn left(&mut self, line: String) {
        if self.seen.insert(line.clone()) {
            self.left.push(text::printable(&line).into_owned());
        }
    }

    fn add_file(&mut self, file: NewFile) {
        self.files.insert(file.name.clone(), file);
    }

    /// The path up to its first part that changes from message to message. `None` if no safe place is left of it.
    fn folder(&mut self, installation: &Installation, path: &str, title: &str) -> Option<String> {
        let whole = installation.path(path);
        let fixed: PathBuf = whole.iter().take_while(|part| !part.to_string_lossy().contains('$')).collect();

        let is_from_windows = path.starts_with("\\\\") || path.as_bytes().get(1) == Some(&b':');
        let falls_back_too_far = fixed != whole && installation.has_own_files_in(&fixed);
        if is_unresolved(path) || is_from_windows || falls_back_too_far {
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
        let words = [self.folder_options(installation), retry_options(installation)].concat();
        if !words.is_empty() {
            self.command(&["set"], words);
        }
    }

    fn folder_options(&mut self, installation: &Installation) -> Vec<String> {
        let mut words = Vec::new();
        let places = [
            ("-ep", "AS2ReceiverModule", "errordir"),
            ("-yp", "pollerConfigBase", "errordir"),
            ("-lp", "FileLogger", "filename"),
            ("-rp", "MDNFileModule", "filename"),
        ];
        for (option, class, name) in places {
            let Some(value) = installation.take(class, name) else { continue };
            let folder = if name == "filename" {
                value.rsplit_once(['/', '\\']).map_or(".", |(folder, _)| folder)
            } else {
                value
            };
            // Receipts are in a folder for each pair, and would otherwise land among the others.
            let folder = folder
                .split_once("/$")
                .filter(|_| option == "-rp")
                .map_or(folder.to_owned(), |(start, _)| format!("{start}/mdn"));
            let Some(kept) = self.folder(installation, if is_unresolved(value) { value } else { &folder }, class)
            else {
                continue;
            };
            if !value.starts_with(&folder) {
                self.left(format!(
                    "{class}: {name} = {value}, which is now the one folder {}",
                    installation.path(&folder).display()
                ));
            }
            words.push(format!("{option}{kept}"));
        }
        words
    }

    /// The options for an https listener, if its key store is one that we can read.
    fn tls(&mut self, installation: &Installation, module: &Settings) -> Option<Vec<String>> {
        let store =
            KeyFile::open(&installation.path(module.peek("ssl_keystore")?), module.peek("ssl_keystore_password"))
                .ok()?;
        let identity = store.identity(store.own_certificate(None).ok()?).ok()?;
        let name = format!("pki/tls-{}.pem", &identity.certificate.fingerprint[..8]);
        let pem = [identity.certificate.chain_pem().into_bytes(), identity.key.to_pem(None).ok()?].concat();
        self.add_file(NewFile::secret(&name, pem));

        for setting in ["ssl_keystore", "ssl_keystore_password", "ssl_protocol"] {
            module.take(setting);
        }
        Some(vec![format!("--tls-cert={name}")])
    }

    fn listeners(&mut self, installation: &Installation) {
        self.comment("Each listener takes both messages and receipts.");
        for module in installation.all("AS2ReceiverModule").chain(installation.all("AS2MDNReceiverModule")) {
            let scheme = module.take("protocol").unwrap_or("http");
            let address = module.take("address").unwrap_or("0.0.0.0");
            let port = module.take("port").unwrap_or("10080");
            let url = format!("{scheme}://{address}:{port}/");

            let options = if scheme == "https" { self.tls(installation, module) } else { Some(Vec::new()) };
            match options {
                Some(options) => self.command(&["start", &url], options),
                None => self.left(format!(
                    "{}: the listener {url}, since its key store is not PKCS#12; convert it with keytool -importkeystore",
                    module.title
                )),
            }
        }
    }

    /// All that is not carried over. The outboxes come first.
    fn all_left(&self) -> Vec<String> {
        let outboxes = self.outboxes_off.iter().map(|line| text::printable(line).into_owned());
        outboxes.chain(self.left.iter().cloned()).collect()
    }

    fn write(&mut self, home: &Path) -> Result<()> {
        self.add_file(NewFile::secret(DEFAULT_FILE, format!("{}\n", self.lines.join("\n").trim())));
        self.add_file(NewFile::secret(
            LEFT_FILE,
            self.all_left().iter().flat_map(|line| [line, "\n"]).collect::<String>(),
        ));

        if let Some(path) = self.files.keys().map(|name| home.join(name)).find(|path| path.symlink_metadata().is_ok()) {
            refuse!(
                FileCreate,
                "{} exists, and import overwrites nothing; name another folder with --out=",
                path.display()
            );
        }
        for file in self.files.values() {
            file.create_in(home)?;
        }
        Ok(())
    }

    fn report_left(&self) {
        let left = self.all_left();
        write_out(&format!("Not carried over ({} settings, also in {LEFT_FILE}):", left.len()));
        for line in &left {
            write_out(&format!("  {line}"));
        }
        if !self.outboxes_off.is_empty() {
            write_out(&format!(
                "\n{} outbox(es) are off, and send nothing. {DEFAULT_FILE} has each one's line as a remark, with the \
                 reason.",
                self.outboxes_off.len()
            ));
        }
    }
}

fn retry_options(installation: &Installation) -> Vec<String> {
    let number = |class, name| {
        let read = |value: &str| value.parse::<u32>().ok().filter(|number| (1..1_000_000_000).contains(number));
        installation.all(class).next()?.take_if(name, read)
    };
    let options = [
        number("DefaultProcessor", "resend_max_retries").map(|count| format!("-n{}", count + 1)),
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
    partnerships::Importer::run(&installation, &mut out)?;
    out.listeners(&installation);
    for line in installation.unused() {
        out.left(line);
    }

    let home = std::path::absolute(home).on(Cause::FileCreate, home)?;
    out.write(&home)?;
    out.report_left();
    write_out(&format!(
        "\nWrote {}. Stop OpenAS2 before you start p2pagent: they have the same ports and outboxes.\n",
        home.join(DEFAULT_FILE).display()
    ));
    super::check::run(&super::locate(&home.join(DEFAULT_FILE))?, &[], &Default::default())
}
