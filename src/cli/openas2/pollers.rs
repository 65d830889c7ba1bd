//! OpenAS2's directory pollers as outboxes.
//!
//! An outbox sends and deletes what it finds. So it is turned on only if every setting that decides
//! which folder is read, which files are taken and who gets them is understood and can be kept.

use super::{
    Output,
    installation::{Installation, Settings, substitute},
};
use crate::places::source::folder::Pattern;
use std::{
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

const STANDARD_CLASS: &str = "org.openas2.processor.receiver.AS2DirectoryPollingModule";

/// Files that OpenAS2 would move to its `sentdir` stay in the outbox, with this extension added.
const SENT_EXTENSION: &str = "sent";

/// What an outbox is made from.
const CARRIED: [&str; 10] = [
    "classname",
    "defaults",
    "enabled",
    "fileextensionexcludefilter",
    "fileextensionfilter",
    "interval",
    "mimetype",
    "outboxdir",
    "sendfilename",
    "sentdir",
];
/// These have no say in which files go where. OpenAS2's own sample has the misspelled one.
const HARMLESS: [&str; 10] = [
    "delimiters",
    "errordir",
    "max_file_processing_time_minutes",
    "max_parallel_files",
    "mergeextratokens",
    "process_files_in_parallel",
    "process_files_in_paralllel",
    "resend_max_retries",
    "stored_error_filename",
    "stored_sent_filename",
];
/// A partnership's attributes that change what becomes of a polled file, and what each does.
const NOT_KEPT: [(&str, &str); 2] = [
    ("split_file_threshold_size_in_bytes", "OpenAS2 splits large files"),
    ("custom_mime_header_names_from_filename", "OpenAS2 takes headers from file names, and refuses other names"),
];

/// Why an outbox is off, in words that follow "since".
type Obstacle = String;

/// The partnership that a poller sends by.
pub struct Route<'a> {
    pub name: &'a str,
    pub attributes: &'a Settings,
    pub sender: &'a Settings,
    pub receiver: &'a Settings,
}

impl Route<'_> {
    fn ids(&self) -> [&str; 2] {
        [self.sender, self.receiver].map(|side| side.peek("as2_id").unwrap_or_default())
    }

    fn fill(&self, text: &str) -> String {
        substitute(text, "$partnership.", '$', |name| match name.split_once('.') {
            Some(("sender", field)) => self.sender.peek(field).map(str::to_owned),
            Some(("receiver", field)) => self.receiver.peek(field).map(str::to_owned),
            _ => (name == "name").then(|| self.name.to_owned()),
        })
    }

    /// Whether one entry of a poller's `defaults` is true of this partnership, and which side it names.
    fn side_named_by(&self, entry: &str) -> Option<&'static str> {
        let (name, value) = entry.split_once('=')?;
        let (side, field) = name.trim().split_once('.')?;
        let sides = [("sender", self.sender), ("receiver", self.receiver)];
        let (side, partner) = sides.into_iter().find(|(own, _)| *own == side)?;
        (matches!(field, "as2_id" | "name") && partner.peek(field) == Some(value.trim())).then_some(side)
    }

    pub fn is_named_in(&self, defaults: &str) -> bool {
        let named: Vec<_> = defaults.split(',').filter_map(|entry| self.side_named_by(entry)).collect();
        named.contains(&"sender") && named.contains(&"receiver")
    }
}

/// A module of config.xml, or a partnership's `pollerConfig` over the `pollerConfigBase`.
pub struct Poller<'a> {
    pub own: &'a Settings,
    pub base: Option<&'a Settings>,
    pub route: &'a Route<'a>,
}

pub struct Outbox {
    title: String,
    ids: [String; 2],
    folder: PathBuf,
    options: Vec<String>,
    obstacle: Option<Obstacle>,
}

impl Poller<'_> {
    fn layers(&self) -> impl Iterator<Item = &Settings> {
        [self.own].into_iter().chain(self.base)
    }

    /// Even an empty value of its own hides the base's.
    fn raw(&self, name: &str) -> Option<&str> {
        self.layers().find_map(|layer| layer.exact(name))
    }

    /// With its variables filled in. It is empty if it is not set.
    fn value(&self, name: &str) -> String {
        let written = self.raw(name).unwrap_or_default();
        self.route.fill(&substitute(written, "$attribute.", '$', |other| self.raw(other).map(str::to_owned)))
    }

    /// `known_obstacle` is one that the caller has found.
    pub fn outbox(&self, installation: &Installation, known_obstacle: Option<&str>) -> Outbox {
        for layer in self.layers() {
            for name in CARRIED.iter() {
                layer.take(name);
            }
        }

        let written = self.value("outboxdir");
        let is_plain = !written.contains('$') && !written.is_empty();
        let folder = if is_plain { installation.path(&written) } else { PathBuf::from(&written) };

        let mut options = vec![format!("-fP{}", folder.display()), format!("-tC{}s", self.interval())];
        options.extend(
            Some(self.value("mimetype"))
                .filter(|media| !media.is_empty())
                .map(|media| format!("--content-type={media}")),
        );
        options.extend(self.pattern().map(|pattern| format!("-fS{pattern}")));
        if self.keeps_sent_files() {
            options.push(format!("-fE.{SENT_EXTENSION}"));
        }

        let obstacle = check_folder(installation, &written, &folder)
            .and_then(|()| self.check_settings(installation))
            .and_then(|()| self.check_partnership())
            .and_then(|()| self.check_filters())
            .and_then(|()| self.check_present_files(&folder))
            .err();
        Outbox {
            title: self.route.attributes.title.clone(),
            ids: self.route.ids().map(str::to_owned),
            folder,
            options,
            obstacle: obstacle.or(known_obstacle.map(str::to_owned)),
        }
    }

    fn keeps_sent_files(&self) -> bool {
        !self.value("sentdir").is_empty()
    }

    fn interval(&self) -> u32 {
        self.value("interval").trim().parse().ok().filter(|seconds| (1..=86_400).contains(seconds)).unwrap_or(5)
    }

    fn extensions(&self, filter: &str) -> Vec<String> {
        let list = self.value(filter);
        list.split(',').map(str::trim).filter(|one| !one.is_empty()).map(str::to_owned).collect()
    }

    /// `None` if there is no list of wanted extensions.
    fn wanted_extensions(&self) -> Option<Vec<String>> {
        let excluded = self.extensions("fileextensionexcludefilter");
        let mut wanted = self.extensions("fileextensionfilter");
        wanted.retain(|one| !excluded.contains(one));
        Some(wanted).filter(|_| !self.value("fileextensionfilter").is_empty())
    }

    fn pattern(&self) -> Option<String> {
        self.wanted_extensions().map(|wanted| format!("*.{{{}}}", wanted.join(",")))
    }

    fn check_settings(&self, installation: &Installation) -> Result<(), Obstacle> {
        if let Some(doubt) = &installation.doubt {
            return Err(doubt.clone());
        }
        if self.value("classname") != STANDARD_CLASS {
            return Err(format!("its class is not {STANDARD_CLASS}"));
        }
        if installation.has_disabled("AS2SenderModule") {
            return Err("OpenAS2's AS2SenderModule is not enabled".to_owned());
        }
        if self.value("mimetype").contains('$') {
            return Err("its mimetype has a variable".to_owned());
        }

        let is_known = |name: &&str| CARRIED.contains(name) || HARMLESS.contains(name);
        let is_set = |name: &&str| !self.value(name).is_empty();
        match self.layers().flat_map(Settings::names).filter(is_set).find(|name| !is_known(name)) {
            Some("format") => Err("OpenAS2 reads the partner or the name from each file's name (format)".to_owned()),
            Some("filenameexcluderegexfilter") => {
                Err("it excludes files by filenameexcluderegexfilter; name the wanted ones with -fS".to_owned())
            }
            Some(name) => Err(format!("its setting {name} is not understood")),
            None => Ok(()),
        }
    }

    fn check_partnership(&self) -> Result<(), Obstacle> {
        let Route { attributes, .. } = self.route;
        let defaults = self.value("defaults");
        let says_no_more = defaults.split(',').all(|entry| self.route.side_named_by(entry).is_some());
        if !self.route.is_named_in(&defaults) || !says_no_more {
            return Err(format!("its defaults ({defaults}) are not just this partnership's sender and receiver"));
        }

        let url = attributes.peek("as2_url").unwrap_or_default();
        if self.route.ids().into_iter().chain([url]).any(|text| text.contains('$')) {
            return Err("its as2_url or an as2_id has a variable".to_owned());
        }
        match NOT_KEPT.iter().find(|(name, _)| attributes.peek(name).is_some_and(|value| value != "0")) {
            Some((name, effect)) => Err(format!("{effect} ({name})")),
            None => Ok(()),
        }
    }

    fn check_filters(&self) -> Result<(), Obstacle> {
        let excluded = self.extensions("fileextensionexcludefilter");
        let Some(wanted) = self.wanted_extensions() else {
            let obstacle = "it excludes extensions; name the wanted ones with -fS";
            return if excluded.is_empty() { Ok(()) } else { Err(obstacle.to_owned()) };
        };

        // OpenAS2 compares what follows the last dot, so `.edi` and `*.edi` let nothing through.
        let is_plain = |one: &String| one.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'));
        if wanted.is_empty() || !wanted.iter().all(is_plain) {
            return Err("its fileextensionfilter is not a list of bare extensions that lets some through".to_owned());
        }
        if self.keeps_sent_files() && wanted.iter().any(|one| one.eq_ignore_ascii_case(SENT_EXTENSION)) {
            return Err(format!("it takes .{SENT_EXTENSION} files; choose another suffix for sent ones with -fE"));
        }
        match excluded.iter().find(|one| wanted.iter().any(|other| other.eq_ignore_ascii_case(one))) {
            Some(one) => Err(format!("it excludes the extension {one} only in that case, and -fS ignores case")),
            None => Ok(()),
        }
    }

    /// OpenAS2 leaves a file that it cannot write, or whose extension is in another case. An outbox would send it.
    fn check_present_files(&self, folder: &Path) -> Result<(), Obstacle> {
        let pattern = Pattern::new(self.pattern().as_deref(), None);
        let wanted = self.wanted_extensions();

        for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
            let Some(metadata) = entry.path().metadata().ok().filter(|metadata| metadata.is_file()) else { continue };
            let name = entry.file_name().to_string_lossy().into_owned();
            let extension = name.rsplit('.').next().unwrap_or_default();

            let is_wanted = wanted.as_ref().is_none_or(|wanted| wanted.iter().any(|one| one == extension));
            let is_writable = metadata.permissions().mode() & 0o222 != 0;
            if pattern.matches(&entry.file_name()) && !(is_wanted && is_writable) {
                return Err(format!("it holds {name}, which OpenAS2 leaves alone but an outbox would send"));
            }
        }
        Ok(())
    }
}

/// `written` is the poller's `outboxdir`, and `folder` the place that it seems to mean.
fn check_folder(installation: &Installation, written: &str, folder: &Path) -> Result<(), Obstacle> {
    if written.contains("$ENV{") {
        return Err(
            "its outboxdir has an environment variable that is not set here; set it, and import again".to_owned()
        );
    }
    if written.contains('$') {
        return Err("its outboxdir has a variable that changes or is not known".to_owned());
    }
    if written.is_empty() || installation.has_own_files_in(folder) {
        return Err("its outboxdir is missing, or is a folder of OpenAS2's own files".to_owned());
    }

    // OpenAS2 makes the folder when it starts, so one that is missing shows that the guess is wrong.
    let is_guess = !written.starts_with('/')
        || written.contains('\\')
        || written != written.trim()
        || installation.has_environment_value(written);
    if is_guess && !folder.is_dir() {
        return Err(format!(
            "its outboxdir depends on how OpenAS2 is started, and {} does not exist",
            folder.display()
        ));
    }
    Ok(())
}

/// Adds a `send` for each outbox that is on, and a remark for each other.
pub fn write(outboxes: &[Outbox], out: &mut Output) {
    let real = |outbox: &Outbox| outbox.folder.canonicalize().unwrap_or_else(|_| outbox.folder.clone());
    let folders: Vec<_> = outboxes.iter().map(real).collect();

    for (outbox, folder) in outboxes.iter().zip(&folders) {
        let Outbox { title, ids: [from, to], options, obstacle, .. } = outbox;
        let is_shared = folders.iter().filter(|other| *other == folder).count() > 1;
        let obstacle = obstacle.as_deref().or(is_shared.then_some("another poller has the same folder"));

        if let Some(why) = obstacle {
            let words: Vec<_> =
                [from, to].into_iter().chain(options).map(|word| crate::base::text::quote(word)).collect();
            out.comment(&format!("Off, since {why}: send http {}", words.join(" ")));
            out.outboxes_off.push(format!("{title}: its outbox, since {why}"));
        } else {
            out.comment(&format!("The outbox of {title}"));
            out.command(&["send", "http", from, to], options.clone());
            if options.iter().any(|word| word.starts_with("-fS")) {
                out.left(format!("{title}: the case of fileextensionfilter, since -fS ignores case"));
            }
            if options.iter().any(|word| word.starts_with("-fE")) {
                out.left(format!(
                    "{title}: sentdir; sent files stay in the outbox as NAME.{SENT_EXTENSION} (-fE) until you clear them"
                ));
            }
        }
    }
}
