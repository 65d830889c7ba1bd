//! OpenAS2's directory pollers as outboxes.
//!
//! An outbox sends and deletes what it finds. So it is turned on only if every setting that decides
//! which folder is read, which files are taken and who gets them is understood and can be kept.

use super::{
    Output,
    installation::{Installation, Settings, is_from_windows, substitute},
    names,
    partnership::{Partnership, id, is_true},
    sending::Sending,
    variables::{Flow, Variables},
};
use crate::{base::text, cli::import::Section, model::PartnershipId, places::source::folder::Pattern};
use std::{
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

const STANDARD_CLASS: &str = "org.openas2.processor.receiver.AS2DirectoryPollingModule";
const ANY: &str = "*";
/// The form of OpenAS2's Message-IDs where none is set. A sent file is named after its Message-ID.
const USUAL_ID: &str = "OPENAS2-$date.ddMMyyyyHHmmssZ$-$rand.UUID$@$msg.sender.as2_id$_$msg.receiver.as2_id$";

/// What an outbox is made from.
const CARRIED: [&str; 16] = [
    "classname",
    "defaults",
    "delimiters",
    "enabled",
    "errordir",
    "fileextensionexcludefilter",
    "fileextensionfilter",
    "filenameexcluderegexfilter",
    "format",
    "interval",
    "mergeextratokens",
    "mimetype",
    "outboxdir",
    "sendfilename",
    "sentdir",
    "stored_sent_filename",
];
/// These have no say in which files go where. OpenAS2's own sample has the misspelled one.
const HARMLESS: [&str; 6] = [
    "max_file_processing_time_minutes",
    "max_parallel_files",
    "process_files_in_parallel",
    "process_files_in_paralllel",
    "resend_max_retries",
    "stored_error_filename",
];

/// Why an outbox is off, in words that follow "since".
type Obstacle = String;

/// A partnership that we send by.
pub struct Route<'a> {
    pub partnership: &'a Partnership,
    /// The attributes that are taken from the names of its files.
    pub attributes: Vec<String>,
    pub sending: Sending,
    pub has_keys: bool,
}

/// A module of config.xml, or a partnership's `pollerConfig` over the `pollerConfigBase`.
pub struct Poller<'a> {
    installation: &'a Installation,
    own: &'a Settings,
    base: Option<&'a Settings>,
    owner: Option<&'a Partnership>,
}

pub struct Outbox {
    title: String,
    names: PartnershipId,
    folder: PathBuf,
    options: Vec<String>,
    obstacle: Option<Obstacle>,
    /// What differs without an effect on traffic.
    remarks: Vec<String>,
}

impl Outbox {
    /// The first obstacle is the one that is told.
    fn unless_obstructed<T: Default>(&mut self, result: Result<T, Obstacle>) -> T {
        result.unwrap_or_else(|obstacle| {
            self.obstacle.get_or_insert(obstacle);
            T::default()
        })
    }

    fn add(&mut self, options: Result<Vec<String>, Obstacle>) {
        let options = self.unless_obstructed(options);
        self.options.extend(options);
    }
}

impl<'a> Poller<'a> {
    pub fn all(installation: &'a Installation, partnerships: &'a [Partnership]) -> Vec<Poller<'a>> {
        let base = installation.poller_base();
        let of_partnership = |owner: &'a Partnership| {
            Some(Poller { installation, own: owner.poller.as_ref()?, base, owner: Some(owner) })
        };
        let modules = installation.all("").filter(|module| module.is_poller());
        let modules = modules.map(|own| Poller { installation, own, base: None, owner: None });
        partnerships.iter().filter_map(of_partnership).chain(modules).collect()
    }

    fn layers(&self) -> impl Iterator<Item = &Settings> {
        [self.own].into_iter().chain(self.base)
    }

    /// Even an empty value of its own hides the base's.
    fn raw(&self, name: &str) -> Option<&str> {
        self.layers().find_map(|layer| layer.exact(name))
    }

    /// With the variables filled in that are the same for all files. It is empty if it is not set.
    fn value(&self, name: &str) -> String {
        let written = self.raw(name).unwrap_or_default();
        let value = substitute(written, "$attribute.", '$', |other| self.raw(other).map(str::to_owned));
        self.owner.map_or_else(|| value.clone(), |owner| owner.fill(&value))
    }

    fn has_in_format(&self, key: &str) -> bool {
        names::list(&self.value("format")).contains(&key)
    }

    pub fn names_partners_by_file(&self) -> bool {
        self.has_in_format("sender.as2_id") || self.has_in_format("receiver.as2_id")
    }

    /// Those that its `format` takes from a file's name.
    pub fn attributes(&self) -> Vec<String> {
        let format = self.value("format");
        names::list(&format).into_iter().filter_map(|key| key.strip_prefix("attributes.")).map(str::to_owned).collect()
    }

    pub fn content_type(&self) -> String {
        Some(self.value("mimetype")).filter(|media| !media.is_empty()).unwrap_or("application/octet-stream".to_owned())
    }

    /// Whether its `defaults` and its `format` together can come to this partnership.
    pub fn may_send_by(&self, partnership: &Partnership) -> bool {
        let defaults = self.value("defaults");
        let entries: Vec<_> = names::list(&defaults).into_iter().filter_map(|entry| entry.split_once('=')).collect();

        let fits = |side: &str, partner: &Settings| {
            let prefix = format!("{side}.");
            let given =
                entries.iter().filter_map(|(key, value)| Some((key.trim().strip_prefix(&prefix)?, value.trim())));
            let is_from_file = self.has_in_format(&format!("{side}.as2_id"));
            let given: Vec<_> = given.filter(|(field, _)| !(is_from_file && *field == "as2_id")).collect();
            (is_from_file || !given.is_empty()) && given.iter().all(|(field, value)| partner.peek(field) == Some(value))
        };
        fits("sender", &partnership.sender) && fits("receiver", &partnership.receiver)
    }

    /// `common_type` is the content type that pairs have been given for the outboxes of any partner.
    pub fn outbox(&self, all_routes: &[Route], common_type: Option<&str>) -> Outbox {
        for layer in self.layers() {
            for name in CARRIED {
                layer.take(name);
            }
        }

        let written = self.value("outboxdir");
        let is_plain = !written.contains('$') && !written.is_empty();
        let folder = if is_plain { self.installation.path(&written) } else { PathBuf::from(&written) };
        let routes: Vec<_> = all_routes.iter().filter(|route| self.may_send_by(route.partnership)).collect();
        let only_route = routes.first().copied().filter(|_| !self.names_partners_by_file());

        let mut outbox = Outbox {
            title: self.owner.map_or_else(|| format!("the poller of {written}"), |owner| owner.title().to_owned()),
            names: self.names(routes.first().copied()),
            options: vec![format!("-fP{}", folder.display()), format!("-tC{}s", self.interval())],
            folder,
            obstacle: None,
            remarks: Vec::new(),
        };
        outbox.unless_obstructed(check_folder(self.installation, &written, &outbox.folder));
        outbox.unless_obstructed(self.check_settings());
        outbox.add(self.name_pattern());
        outbox.unless_obstructed(self.check_routes(&routes, all_routes));
        outbox.add(self.labels(only_route, common_type));
        outbox.add(self.filters(&outbox.folder));

        let attributes = only_route.map_or_else(|| self.attributes(), |route| route.attributes.clone());
        let partnership = only_route.map(|route| route.partnership);
        let variables = Variables { flow: Flow::Sending, partnership, attributes: &attributes };
        outbox.add(self.sent_folder(variables));
        match self.folder("errordir", variables) {
            Ok(folder) => outbox.options.extend(folder.map(|folder| format!("--failed={folder}"))),
            Err(why) => outbox.remarks.push(format!("files that fail go to recycle/, since {why}")),
        }
        outbox
    }

    fn names(&self, route: Option<&Route>) -> PartnershipId {
        let partnership = route.map(|route| route.partnership).or(self.owner);
        let name = |key: &str, partner: Option<&Settings>| match partner {
            Some(partner) if !self.has_in_format(key) => id(partner).to_owned(),
            _ => ANY.to_owned(),
        };
        PartnershipId {
            from: name("sender.as2_id", partnership.map(|partnership| &partnership.sender)),
            to: name("receiver.as2_id", partnership.map(|partnership| &partnership.receiver)),
        }
    }

    fn interval(&self) -> u32 {
        self.value("interval").trim().parse().ok().filter(|seconds| (1..=86_400).contains(seconds)).unwrap_or(5)
    }

    fn check_settings(&self) -> Result<(), Obstacle> {
        if let Some(doubt) = &self.installation.doubt {
            return Err(doubt.clone());
        }
        if self.value("classname") != STANDARD_CLASS {
            return Err(format!("its class is not {STANDARD_CLASS}"));
        }
        if self.installation.has_disabled("AS2SenderModule") {
            return Err("OpenAS2's AS2SenderModule is not enabled".to_owned());
        }

        let is_known = |name: &&str| CARRIED.contains(name) || HARMLESS.contains(name);
        let is_set = |name: &&str| !self.value(name).is_empty();
        match self.layers().flat_map(Settings::names).filter(is_set).find(|name| !is_known(name)) {
            Some(name) => Err(format!("its setting {name} is not understood")),
            None => Ok(()),
        }
    }

    /// `routes` are those of `all` that its files may take.
    fn check_routes(&self, routes: &[&Route], all: &[Route]) -> Result<(), Obstacle> {
        let defaults = self.value("defaults");
        let is_about_a_side = |entry: &&str| entry.starts_with("sender.") || entry.starts_with("receiver.");
        let is_by_file = self.names_partners_by_file();
        let is_owners = |route: &&Route| self.owner.is_none_or(|owner| owner.name == route.partnership.name);
        let is_as_meant = if is_by_file { !routes.is_empty() } else { routes.first().is_some_and(is_owners) };
        if !is_as_meant || !names::list(&defaults).iter().all(is_about_a_side) {
            return Err(format!(
                "its defaults ({defaults}) are not just the sender and receiver of a partnership of its own"
            ));
        }

        // The send has only its two names to go by, and must not reach more partnerships than OpenAS2 did.
        let names = self.names(routes.first().copied());
        let fits = |given: &str, partner: &Settings| given == ANY || given == id(partner);
        let is_reached = |route: &&Route| {
            fits(&names.from, &route.partnership.sender) && fits(&names.to, &route.partnership.receiver)
        };
        if is_by_file && all.iter().filter(is_reached).count() != routes.len() {
            return Err(format!("its defaults ({defaults}) narrow down what a file's name may say"));
        }

        for route in if is_by_file { routes } else { &routes[..1] } {
            match &route.sending.obstacle {
                Some(why) if is_by_file => return Err(format!("in {}, {why}", route.partnership.title())),
                Some(why) => return Err(why.clone()),
                // In an outbox for any partner, only that partner's files are held up.
                None if is_by_file => {}
                None if route.sending.url.is_none() => return Err("its as2_url cannot be used".to_owned()),
                None if !route.has_keys => return Err("a key is missing".to_owned()),
                None => {}
            }
        }
        Ok(())
    }

    fn name_pattern(&self) -> Result<Vec<String>, Obstacle> {
        let format = self.value("format");
        let group = |key: &str| match key.split_once('.') {
            Some(("sender", "as2_id")) => Ok(Some("from".to_owned())),
            Some(("receiver", "as2_id")) => Ok(Some("to".to_owned())),
            Some(("attributes", name)) => Ok(Some(names::group_for(name))),
            // OpenAS2 sends none of a message's own headers.
            Some(("headers", _)) => Ok(None),
            _ => Err(format!("its format has {key}, and we find a partner only by its as2_id")),
        };
        let groups = names::list(&format).into_iter().map(group).collect::<Result<Vec<_>, _>>()?;
        if groups.is_empty() {
            return Ok(Vec::new());
        }

        let delimiters = self.raw("delimiters").unwrap_or(".-");
        let pattern = names::of_format(&groups, delimiters, is_true(&self.value("mergeextratokens")));
        match pattern.parse::<crate::model::template::NamePattern>() {
            Ok(_) => Ok(vec![format!("--name-pattern={pattern}")]),
            Err(complaint) => Err(format!("its format and delimiters give no pattern: {complaint}")),
        }
    }

    /// A partnership's content type wins over a poller's, while here a send's wins over its pair's.
    fn labels(&self, only_route: Option<&Route>, common_type: Option<&str>) -> Result<Vec<String>, Obstacle> {
        let media = self.content_type();
        if media.contains('$') {
            return Err("its mimetype has a variable".to_owned());
        }
        let is_on_the_pair = match (only_route, common_type) {
            (Some(route), _) => route.sending.has_content_type,
            (None, Some(common)) if common != media => {
                return Err("its mimetype is not that of another poller for any partner".to_owned());
            }
            (None, common) => common.is_some(),
        };

        let mut options = Vec::from_iter((!is_on_the_pair).then(|| format!("--content-type={media}")));
        if self.value("sendfilename") != "true" {
            options.push("--name-style=none".to_owned());
        }
        Ok(options)
    }

    fn filters(&self, folder: &Path) -> Result<Vec<String>, Obstacle> {
        let wanted = self.value("fileextensionfilter");
        let wanted = names::list(&wanted);
        let unwanted = self.value("fileextensionexcludefilter");
        let unwanted = names::list(&unwanted);

        // OpenAS2 compares what follows the last dot, so `.edi` and `*.edi` let nothing through.
        let bare = |list: &[&'_ str]| -> Vec<String> {
            list.iter().filter(|one| !one.contains('.')).map(|one| (*one).to_owned()).collect()
        };
        let taken: Vec<_> = bare(&wanted).into_iter().filter(|one| !unwanted.contains(&one.as_str())).collect();
        if !wanted.is_empty() && taken.is_empty() {
            return Err("its fileextensionfilter is not a list of bare extensions that lets some through".to_owned());
        }

        let only = (!taken.is_empty()).then(|| names::extension_filter(&taken));
        let mut excluded = Vec::new();
        if only.is_none() && !bare(&unwanted).is_empty() {
            excluded.push(names::extension_filter(&bare(&unwanted)));
        }
        let expression = self.value("filenameexcluderegexfilter");
        if !expression.is_empty() {
            let filter = names::filter(&expression);
            excluded.push(
                filter.map_err(|complaint| format!("its filenameexcluderegexfilter cannot be used: {complaint}"))?,
            );
        }

        check_present_files(folder, &Pattern::new(only.as_deref(), None).excluding(&excluded))?;
        let excludes = excluded.iter().map(|filter| format!("--exclude={filter}"));
        Ok(only.map(|filter| format!("-fS{filter}")).into_iter().chain(excludes).collect())
    }

    /// The template for one of its folders, if it has that setting.
    fn folder(&self, setting: &str, variables: Variables) -> Result<Option<String>, Obstacle> {
        let written = self.value(setting);
        if written.is_empty() {
            return Ok(None);
        }

        let template = variables.text(&written).map_err(|unknown| format!("its {setting} has {unknown}"))?;
        let folder = self.installation.path(&template);
        let is_the_outbox = folder == self.installation.path(&self.value("outboxdir"));
        if is_from_windows(&written) || is_the_outbox || self.installation.begins_among_own_files(&folder) {
            return Err(format!("its {setting} ({written}) is no folder of its own here"));
        }
        Ok(Some(folder.to_string_lossy().into_owned()))
    }

    fn sent_folder(&self, variables: Variables) -> Result<Vec<String>, Obstacle> {
        let Some(folder) = self.folder("sentdir", variables)? else { return Ok(Vec::new()) };

        const ID_FORMAT: &str = "as2_message_id_format";
        let own_id = variables.partnership.and_then(|partnership| partnership.settings.peek(ID_FORMAT));
        let id = own_id.or(self.installation.properties.peek(ID_FORMAT)).unwrap_or(USUAL_ID);
        let written = Some(self.value("stored_sent_filename")).filter(|name| !name.is_empty()).unwrap_or(id.to_owned());
        let name =
            variables.stored_path(&written).map_err(|unknown| format!("the names of its sent files have {unknown}"))?;

        Ok(match name.rsplit_once('/') {
            Some((below, name)) => vec![format!("--sent={folder}/{below}"), format!("--sent-name={name}")],
            None => vec![format!("--sent={folder}"), format!("--sent-name={name}")],
        })
    }
}

/// OpenAS2 leaves a file that it cannot write. An outbox would send it.
fn check_present_files(folder: &Path, pattern: &Pattern) -> Result<(), Obstacle> {
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let Some(metadata) = entry.path().metadata().ok().filter(|metadata| metadata.is_file()) else { continue };
        let name = entry.file_name();
        if pattern.matches(&name) && metadata.permissions().mode() & 0o222 == 0 {
            return Err(format!("it holds {}, which OpenAS2 leaves alone but an outbox would send", name.display()));
        }
    }
    Ok(())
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
        let Outbox { title, names, options, obstacle, remarks, .. } = outbox;
        let is_shared = folders.iter().filter(|other| *other == folder).count() > 1;
        let obstacle = obstacle.as_deref().or(is_shared.then_some("another poller has the same folder"));

        if let Some(why) = obstacle {
            let words: Vec<_> = options.iter().map(|word| text::quote(word)).collect();
            out.comment(&format!("Off, since {why}: send http {} {}", names.as_words(), words.join(" ")));
            out.report.add(Section::Stops, format!("{title}: its outbox is off, since {why}"));
            continue;
        }

        out.comment(&format!("The outbox of {title}"));
        out.command(&["send", "http", &names.from, &names.to], options.clone());
        for remark in remarks {
            out.report.add(Section::LeftOut, format!("{title}: {remark}"));
        }
    }
}
