//! `p2pagent import openas2`.

mod installation;
mod partnerships;
mod pollers;
mod properties;

use super::DEFAULT_FILE;
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        text,
    },
    console::write_out,
    model::Secret,
    registry::read_key_file,
    store::files,
};
use installation::{Installation, Settings, is_unresolved};
use std::{
    collections::{BTreeMap, HashSet},
    path::PathBuf,
    process::ExitCode,
};

const LEFT_FILE: &str = "not-imported.txt";

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(value_parser = ["openas2"], ignore_case = true)]
    product: String,
    /// The installation, or its config folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The new home
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
}

#[derive(Default)]
struct Output {
    lines: Vec<String>,
    /// By name: mode and content.
    files: BTreeMap<String, (u32, Vec<u8>)>,
    left: Vec<String>,
    /// They are listed apart, since no file leaves them until somebody acts.
    outboxes_off: Vec<String>,
    seen: HashSet<String>,
}

impl Output {
    fn comment(&mut self, words: &str) {
        self.lines.push(format!("\n# {}", text::printable(words).replace('<', "(")));
    }

    /// One that is there already is not repeated.
    fn command(&mut self, start: &[&str], more: Vec<String>) {
        let words = start.iter().copied().chain(more.iter().map(String::as_str));
        let line = words
            .map(|word| crate::base::text::quote(&text::printable(word)).replace('&', "&amp;").replace('<', "&lt;"))
            .collect::<Vec<_>>()
            .join(" ");
        self.lines.extend(self.seen.insert(line.clone()).then_some(line));
    }

    fn left(&mut self, line: String) {
        self.left.extend(self.seen.insert(line.clone()).then(|| text::printable(&line).into_owned()));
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
        let number = |class, name| {
            installation
                .all(class)
                .next()?
                .take_if(name, |value| value.parse::<u32>().ok().filter(|number| (1..1_000_000_000).contains(number)))
        };
        words.extend(number("DefaultProcessor", "resend_max_retries").map(|count| format!("-n{}", count + 1)));
        words.extend(
            number("DirectoryResenderModule", "resenddelay").map(|seconds| format!("--resend-wait={seconds}s")),
        );
        words.extend(number("AS2SenderModule", "readtimeout").map(|millis| format!("-tr{millis}ms")));
        if !words.is_empty() {
            self.command(&["set"], words);
        }
    }

    /// The options for an https listener, if its key store is one that we can read.
    fn tls(&mut self, installation: &Installation, module: &Settings) -> Option<Vec<String>> {
        let store = read_key_file(
            &installation.path(module.peek("ssl_keystore")?),
            module.peek("ssl_keystore_password").map(Secret::literal).as_ref(),
        )
        .ok()?;
        let identity = store.identity(store.certificate(None, true).ok()?).ok()?;
        let name = format!("pki/tls-{}.pem", &identity.certificate.fingerprint[..8]);
        self.files.insert(
            name.clone(),
            (
                0o600,
                [identity.certificate.chain_pem().into_bytes(), identity.key.private_key_to_pem_pkcs8().ok()?].concat(),
            ),
        );
        ["ssl_keystore", "ssl_keystore_password", "ssl_protocol"].into_iter().for_each(|name| _ = module.take(name));
        Some(vec![format!("--tls-cert={name}")])
    }

    fn listeners(&mut self, installation: &Installation) {
        self.comment("Each listener takes both messages and receipts.");
        for module in installation.all("AS2ReceiverModule").chain(installation.all("AS2MDNReceiverModule")) {
            let (scheme, port) = (module.take("protocol").unwrap_or("http"), module.take("port").unwrap_or("10080"));
            let url = format!("{scheme}://{}:{port}/", module.take("address").unwrap_or("0.0.0.0"));
            match if scheme == "https" { self.tls(installation, module) } else { Some(Vec::new()) } {
                Some(options) => self.command(&["start", &url], options),
                None => self.left(format!("{}: the listener {url}, since its key store is not PKCS#12; convert it with keytool -importkeystore", module.title)),
            }
        }
    }
}

pub fn run(Arguments { folder, out: home, .. }: &Arguments) -> Result<ExitCode> {
    let installation = Installation::read(&folder.canonicalize().on(Cause::FileOpen, folder)?)?;
    let mut out = Output::default();
    out.comment(&format!("Imported from OpenAS2. {LEFT_FILE} lists the settings that are not here."));
    out.settings(&installation);
    partnerships::Importer::run(&installation, &mut out)?;
    out.listeners(&installation);
    installation.unused().into_iter().for_each(|line| out.left(line));

    let Output { lines, files: mut outputs, left, outboxes_off, .. } = out;
    let left: Vec<_> = outboxes_off.iter().map(|line| text::printable(line).into_owned()).chain(left).collect();
    outputs.insert(DEFAULT_FILE.to_owned(), (0o600, format!("{}\n", lines.join("\n").trim()).into_bytes()));
    outputs.insert(
        LEFT_FILE.to_owned(),
        (0o600, left.iter().flat_map(|line| [line, "\n"]).collect::<String>().into_bytes()),
    );
    let home = std::path::absolute(home).on(Cause::FileCreate, home)?;
    if let Some(name) = outputs.keys().find(|name| home.join(name).symlink_metadata().is_ok()) {
        refuse!(
            FileCreate,
            "{} exists, and import overwrites nothing; name another folder with --out=",
            home.join(name).display()
        );
    }
    outputs.iter().try_for_each(|(name, (mode, bytes))| files::create(&home.join(name), *mode, bytes))?;

    write_out(&format!("Not carried over ({} settings, also in {LEFT_FILE}):", left.len()));
    left.iter().for_each(|line| write_out(&format!("  {line}")));
    if !outboxes_off.is_empty() {
        write_out(&format!(
            "\n{} outbox(es) are off, and send nothing. {DEFAULT_FILE} has each one's line as a remark, with the reason.",
            outboxes_off.len()
        ));
    }
    write_out(&format!(
        "\nWrote {}. Stop OpenAS2 before you start p2pagent: they have the same ports and outboxes.\n",
        home.join(DEFAULT_FILE).display()
    ));
    super::check::run(&super::locate(&home.join(DEFAULT_FILE))?, &[])
}
