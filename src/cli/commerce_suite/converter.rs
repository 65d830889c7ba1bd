//! Goes through the configuration, its batch files and the work orders, and gathers the new home.

use super::{
    DEFAULT_FILE, Homes, Options,
    additions::{self, Site},
    commands::{self, PathWord, Purpose},
    new_home::NewHome,
    old_path::{OldPath, Root},
    places::{Place, Places},
    script::Script,
};
use crate::{
    base::{fault::Result, letter_case, text},
    cli::import::Report,
    language::script::Statement,
};
use std::{
    collections::{BTreeSet, HashSet},
    fs,
    path::{Path, PathBuf},
};

/// Where batch files from outside the old home go.
const BATCH_FOLDER: &str = "batch";
/// Where the work orders go that waited in the old home. The agent does not watch it.
const WAITING_FOLDER: &str = "waiting-orders";
const USUAL_PKI_FOLDER: &str = "pki";
const USUAL_ORDER_FOLDER: &str = "workorder";
const USUAL_EXTENSION: &str = "wo";

/// Its paths are relative to the new home.
#[derive(Default)]
pub struct Converted {
    pub home: NewHome,
    pub report: Report,
    /// The commands that run at the start, each with its file.
    pub start_up: Vec<(String, Statement)>,
    /// The work orders in the watched folder.
    pub waiting_orders: Vec<PathBuf>,
    /// Those that an operator runs with `batch`.
    pub other_orders: Vec<PathBuf>,
    /// A sentence for each key file that is not there.
    pub missing_keys: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    StartUp,
    WorkOrders,
}

pub struct Converter<'a> {
    homes: &'a Homes,
    places: Places,
    converted: Converted,
    stage: Stage,
    /// The files of commands so far, by their new names.
    scripts: HashSet<PathBuf>,
    /// The two folders, as the configuration last names them.
    pki_folder: String,
    order_folder: String,
    /// An option for each of the two that the configuration leaves to its default, which is not its name here.
    usual_folders: Vec<String>,
    /// The documents that wait in the old home's outboxes.
    unsent: HashSet<PathBuf>,
    /// The outboxes that work orders name outside the home.
    outer_outboxes: BTreeSet<PathBuf>,
    /// Folders that other programs use, and that are now in the new home.
    moved_folders: BTreeSet<String>,
    /// Whether paths with a drive will keep coming.
    expects_drives: bool,
}

impl<'a> Converter<'a> {
    pub fn run(configuration: &Path, homes: &'a Homes, options: &Options) -> Result<Converted> {
        let mut script = Script::read(configuration)?;
        let mut converter = Converter::new(&script, homes, options);
        let name = converter.old_name(configuration);
        if script.statements.is_empty() {
            converter.converted.report.obstacle(format!("{name} holds no command."));
        }

        converter.scripts.insert(DEFAULT_FILE.into());
        converter.convert(&name, &mut script);
        converter.copy_pki_folder();
        converter.stage = Stage::WorkOrders;
        converter.convert_work_orders();
        converter.link_drives();
        converter.note_moved_folders();

        let Converter { mut converted, outer_outboxes, places, usual_folders, unsent, .. } = converter;
        converted.home.leave_behind(&unsent);
        let statements = converted.start_up.iter().map(|(_, statement)| statement).collect();
        let site = Site { statements, usual_folders, outer_outboxes, options, is_from_windows: places.is_from_windows };
        for addition in additions::needed(&site, &mut converted.home, &mut converted.report)? {
            converted.report.edit(&name, &addition.reason, None, Some(addition.statement().show()));
            script.add(addition);
        }
        converted.home.add_text(Path::new(DEFAULT_FILE), script.text());
        Ok(converted)
    }

    fn new(configuration: &Script, homes: &'a Homes, options: &Options) -> Converter<'a> {
        let words: Vec<_> = configuration.statements.iter().flat_map(commands::path_words).collect();
        let paths: Vec<_> = words.iter().map(|word| OldPath::parse(&word.path)).collect();
        let is_from_windows = !configuration.old_form.is_empty()
            || words.iter().any(|word| word.path.contains('\\'))
            || paths.iter().any(OldPath::is_foreign)
            || !letter_case::spellings(&homes.old, "p2pagent.exe".as_ref()).is_empty();

        let mut places = Places::new(homes.clone(), options.maps.clone(), is_from_windows);
        let mut converted = Converted::default();
        if let Some(name) = places.recognise_old_home(&paths) {
            converted.report.note(format!(
                "{name} is taken for the old home, so its paths are now in the new one. If that is wrong, import \
                 again with '--map-path={name}=FOLDER'."
            ));
        }

        Converter {
            homes,
            places,
            converted,
            stage: Stage::StartUp,
            scripts: HashSet::new(),
            pki_folder: USUAL_PKI_FOLDER.to_owned(),
            order_folder: USUAL_ORDER_FOLDER.to_owned(),
            usual_folders: Vec::new(),
            unsent: HashSet::new(),
            outer_outboxes: BTreeSet::new(),
            moved_folders: BTreeSet::new(),
            expects_drives: false,
        }
    }

    fn old_name(&self, path: &Path) -> String {
        path.strip_prefix(&self.homes.old).unwrap_or(path).display().to_string()
    }

    fn convert(&mut self, name: &str, script: &mut Script) {
        if !script.old_form.is_empty() {
            let reason = format!("it had {}, and is now UTF-8 with line feeds", script.old_form.join(" and "));
            self.converted.report.edit(name, &reason, None, None);
        }

        for statement in &mut script.statements {
            if statement.flaw.is_none() {
                self.convert_statement(&format!("{name}:{}", statement.line), statement);
            }
            if self.stage == Stage::StartUp {
                self.converted.start_up.push((name.to_owned(), statement.clone()));
            }
        }
    }

    fn convert_statement(&mut self, line: &str, statement: &mut Statement) {
        let before = statement.show();
        let mut reasons = Vec::new();
        if commands::mend_wrapped_options(statement) {
            reasons.push("a line break had parted an option from its dash".to_owned());
        }

        for word in commands::path_words(statement) {
            let mut place = self.place_for(&word);
            self.carry_over(line, statement, &word, &mut place);
            if let Some(doubt) = &place.doubt {
                self.converted.report.obstacle(format!("{line}: {doubt}"));
            }

            if place.reasons.is_empty() && word.path.contains('\\') {
                place.reasons.push("folders are parted by / here".to_owned());
            }
            if !place.reasons.is_empty() {
                statement.words[word.index].text = word.lead + &place.text();
            }
            for reason in place.reasons {
                if !reasons.contains(&reason) {
                    reasons.push(reason);
                }
            }
        }

        if !reasons.is_empty() {
            self.converted.report.edit(line, &reasons.join("; "), Some(before), Some(statement.show()));
        }
    }

    fn place_for(&mut self, word: &PathWord) -> Place {
        match word.purpose {
            Purpose::Key => self.key_place(&word.path),
            Purpose::Document | Purpose::Batch | Purpose::NewFile => self.places.find(&word.path),
            Purpose::Inbox | Purpose::Outbox | Purpose::WorkOrders | Purpose::Pki | Purpose::OtherFolder => {
                self.places.find_folder(&word.path)
            }
        }
    }

    /// A bare name is also looked for in the PKI folder.
    fn key_place(&mut self, text: &str) -> Place {
        let place = self.places.find(text);
        if place.source.exists() || text.contains(['/', '\\', ':']) {
            return place;
        }

        let mut in_pki = self.places.find(&format!("{}/{text}", self.pki_folder));
        if !in_pki.source.exists() {
            return place;
        }
        in_pki.reasons = vec!["the file is in the PKI folder".to_owned()];
        in_pki
    }

    /// Brings along what the path names.
    fn carry_over(&mut self, line: &str, statement: &Statement, word: &PathWord, place: &mut Place) {
        let has_drive = matches!(OldPath::parse(&word.path).root, Root::Drive(_));
        self.expects_drives |= has_drive && self.stage == Stage::WorkOrders;

        match word.purpose {
            Purpose::Key | Purpose::Document if place.source.is_file() => self.copy(place),
            Purpose::Key if self.stage == Stage::StartUp => {
                self.converted.missing_keys.push(format!("{line}: {} is not there.", place.source.display()));
            }
            Purpose::Document if self.stage == Stage::StartUp => {
                self.converted.report.obstacle(format!("{line}: {} is not there to be sent.", place.source.display()));
            }
            Purpose::Key | Purpose::Document => {}
            Purpose::Batch => self.convert_batch(line, place),
            Purpose::NewFile => self.make_folder(place.path.parent().unwrap_or(&place.path)),
            Purpose::Pki if self.stage == Stage::StartUp => self.pki_folder.clone_from(&word.path),
            Purpose::Pki | Purpose::OtherFolder => {}
            Purpose::Inbox => self.move_folder(place),
            Purpose::WorkOrders => {
                self.move_folder(place);
                if self.stage == Stage::StartUp {
                    self.order_folder.clone_from(&word.path);
                }
            }
            Purpose::Outbox => {
                self.move_folder(place);
                self.look_at_outbox(line, statement, place);
            }
        }
    }

    fn copy(&mut self, place: &Place) {
        if place.is_in_home() {
            self.converted.home.add_copy(&place.path, &place.source);
        }
    }

    fn make_folder(&mut self, folder: &Path) {
        if folder.is_relative() {
            self.converted.home.add_folder(folder);
        }
    }

    fn move_folder(&mut self, place: &Place) {
        if place.is_in_home() {
            self.make_folder(&place.path);
            self.moved_folders.insert(place.text());
        }
    }

    /// Documents are never copied into an outbox, since both products could then send them.
    fn look_at_outbox(&mut self, line: &str, statement: &Statement, place: &Place) {
        if !place.is_in_home() {
            if self.stage == Stage::WorkOrders {
                self.outer_outboxes.insert(place.path.clone());
            }
            if !place.path.is_dir() {
                self.converted.report.obstacle(format!("{line}: the outbox {} is not there.", place.text()));
            }
            return;
        }

        let wanted = commands::option(statement, "-fS").unwrap_or("*");
        let sent_suffix = commands::option(statement, "-fE").map(str::to_lowercase);
        let is_sent = |file: &PathBuf| {
            sent_suffix.as_ref().is_some_and(|suffix| file.to_string_lossy().to_lowercase().ends_with(suffix))
        };
        let unsent: Vec<_> = files_in(&place.source, wanted).into_iter().filter(|file| !is_sent(file)).collect();
        let waiting = unsent.len();
        self.unsent.extend(unsent);
        if waiting > 0 {
            self.converted.report.obstacle(format!(
                "{waiting} file(s) wait in the outbox {}, and were not copied, so that none is sent twice. Once \
                 Commerce Suite has stopped, move them to {}.",
                place.source.display(),
                self.homes.new.join(&place.path).display()
            ));
        }
    }

    fn convert_batch(&mut self, line: &str, place: &mut Place) {
        if !place.source.is_file() {
            self.converted.report.obstacle(format!("{line}: the batch file {} is not there.", place.source.display()));
            return;
        }
        if !place.is_in_home() {
            place.path = Path::new(BATCH_FOLDER).join(place.path.strip_prefix("/").unwrap_or(&place.path));
            place.reasons.push("its commands are imported into the new home".to_owned());
        }
        self.convert_file(&place.source, &place.path);
    }

    /// Says whether the file is new, and could be read.
    fn convert_file(&mut self, source: &Path, new_name: &Path) -> bool {
        if !self.scripts.insert(new_name.to_owned()) {
            return false;
        }
        match Script::read(source) {
            Ok(mut script) => {
                self.convert(&self.old_name(source), &mut script);
                self.converted.home.add_text(new_name, script.text());
                true
            }
            Err(fault) => {
                self.converted.report.obstacle(fault.text);
                false
            }
        }
    }

    fn name_usual_folder(&mut self, option: &str, usual_name: &str, folder: &Place) {
        let is_named =
            self.converted.start_up.iter().any(|(_, statement)| commands::option(statement, option).is_some());
        if !is_named && folder.text() != usual_name {
            self.usual_folders.push(format!("{option}{}", folder.text()));
        }
    }

    /// The console and work orders may name keys that the configuration does not.
    fn copy_pki_folder(&mut self) {
        let folder = self.places.find_folder(&self.pki_folder);
        self.name_usual_folder("-pp", USUAL_PKI_FOLDER, &folder);
        if !folder.is_in_home() || folder.source == self.homes.old {
            return;
        }
        for file in files_in(&folder.source, "*") {
            self.converted.home.add_copy(&folder.path.join(file.file_name().unwrap_or_default()), &file);
        }
    }

    fn convert_work_orders(&mut self) {
        let settings: Vec<_> =
            self.converted.start_up.iter().filter(|(_, statement)| statement.starts_with("set")).collect();
        let last = |name| settings.iter().rev().find_map(|(_, statement)| commands::option(statement, name));
        let extension = last("-os").unwrap_or(USUAL_EXTENSION).to_owned();
        let is_watched = last("-of").or(last("-op")).is_some_and(|value| value != "-");

        let folder = self.places.find_folder(&self.order_folder);
        if is_watched {
            self.name_usual_folder("-op", USUAL_ORDER_FOLDER, &folder);
        }

        let in_folder = files_in(&folder.source, &extension);
        let mut beside_configuration = files_in(&self.homes.old, USUAL_EXTENSION);
        beside_configuration.retain(|source| !in_folder.contains(source));

        if !folder.is_in_home() {
            self.leave_orders(in_folder, &folder);
        } else if is_watched {
            self.set_orders_aside(&in_folder, &folder);
        } else {
            let converted = self.convert_files(&in_folder, &folder.path);
            self.converted.other_orders.extend(converted);
        }

        let converted = self.convert_files(&beside_configuration, Path::new(""));
        self.converted.other_orders.extend(converted);
    }

    /// Gives their new names.
    fn convert_files(&mut self, sources: &[PathBuf], folder: &Path) -> Vec<PathBuf> {
        let mut names = Vec::new();
        for source in sources {
            let name = folder.join(source.file_name().unwrap_or_default());
            if self.convert_file(source, &name) {
                names.push(name);
            }
        }
        names
    }

    /// Their folder is not ours to change. Whichever product runs one of them takes it away.
    fn leave_orders(&mut self, orders: Vec<PathBuf>, folder: &Place) {
        if orders.is_empty() {
            return;
        }
        self.converted.report.note(format!(
            "{} work order(s) wait in {}, and stay as they are. Those that are left run at the first start.",
            orders.len(),
            folder.text()
        ));
        self.expects_drives = true;
        self.converted.waiting_orders.extend(orders);
    }

    /// The old product may yet run them, so their copies must not run by themselves.
    fn set_orders_aside(&mut self, orders: &[PathBuf], folder: &Place) {
        let converted = self.convert_files(orders, Path::new(WAITING_FOLDER));
        if converted.is_empty() {
            return;
        }
        self.converted.report.obstacle(format!(
            "{} work order(s) wait in {}. Their converted copies are in {}, so that none runs twice. Once Commerce \
             Suite has stopped, move the copies of those that it has not run to {}.",
            converted.len(),
            folder.source.display(),
            self.homes.new.join(WAITING_FOLDER).display(),
            self.homes.new.join(&folder.path).display()
        ));
        self.make_folder(&folder.path);
        self.converted.waiting_orders.extend(converted);
    }

    /// Lets the paths in later work orders and in the database's rows lead to the same folders.
    fn link_drives(&mut self) {
        let has_database = self.converted.start_up.iter().any(|(_, statement)| statement.starts_with("dbconnect"));
        if !self.expects_drives && !has_database {
            return;
        }

        let maps = self.places.maps();
        for map in maps {
            let Root::Drive(letter) = map.old.root else { continue };
            let overlaps =
                maps.iter().filter(|other| other.old.below(&map.old).or(map.old.below(&other.old)).is_some());
            if overlaps.count() > 1 {
                continue;
            }

            let drive = PathBuf::from(format!("{letter}:"));
            let link: PathBuf = [drive.clone()].into_iter().chain(map.old.names.iter().map(PathBuf::from)).collect();
            self.converted.home.add_link(&link, &self.homes.new.join(&map.new));
            self.converted.home.add_link(Path::new(&format!("{}:", letter.to_ascii_uppercase())), &drive);
            self.converted.report.note(format!(
                "The link {} in the new home lets later work orders go on naming {}.",
                link.display(),
                map.old
            ));
        }
    }

    fn note_moved_folders(&mut self) {
        const MOST_NAMED: usize = 10;
        if self.moved_folders.is_empty() {
            return;
        }

        let mut named: Vec<_> = self.moved_folders.iter().take(MOST_NAMED).map(|name| text::quote(name)).collect();
        if self.moved_folders.len() > MOST_NAMED {
            named.push(format!("and {} more", self.moved_folders.len() - MOST_NAMED));
        }
        self.converted.report.note(format!(
            "Your other programs must now use these folders in {}: {}.",
            self.homes.new.display(),
            named.join(", ")
        ));
    }
}

/// The visible files of a folder that have this extension or match this glob, in any letter case, in order.
fn files_in(folder: &Path, wanted: &str) -> Vec<PathBuf> {
    let is_glob = wanted.contains(['*', '?']);
    let glob = if is_glob { wanted.replace("*.*", "*") } else { format!("*.{}", wanted.trim_start_matches('.')) };
    let Ok(glob) = globset::GlobBuilder::new(&glob).case_insensitive(true).build() else { return Vec::new() };
    let matcher = glob.compile_matcher();

    let names = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
    let wanted = names.filter(|name| !name.as_encoded_bytes().starts_with(b".") && matcher.is_match(name));
    let mut files: Vec<_> = wanted.map(|name| folder.join(name)).filter(|path| path.is_file()).collect();
    files.sort();
    files
}
