//! From a statement's words to a typed command.

use super::{
    Change, Command, Selection,
    catalog::{self, Entry},
    options::{Spec, scope},
    script::{Mistake, Statement},
    values::{self, Parsed},
};
use crate::language::{Arguments, options};
use crate::model::settings::Key;
use crate::rollover::{Decision, OfferRequest};
use crate::{
    base::fault::Cause,
    model::{
        Condition, Direction, Duty, Listen, Partnership, PartnershipId, Route, SendOrder, Server, Service, Table,
        settings::Overrides,
    },
    protocol::{
        as2::headers::is_valid_name,
        x509::{Subject, Usage},
    },
};
use std::path::{Path, PathBuf};
use url::Url;

type Outcome<T> = Result<T, Mistake>;

/// Relative paths start at `home`.
pub fn parse(statement: &Statement, home: &Path) -> Outcome<Command> {
    if let Some(flaw) = &statement.flaw {
        return Err(Mistake::at(0, flaw));
    }
    let name = statement.words.first().map_or("", |word| &word.text);
    let entry = catalog::find(name).map_err(|text| Mistake::at(0, text))?;
    let mut words = Words { statement, entry, home, at: 1 };
    let command = words.command()?;
    match words.peek() {
        Some(_) => Err(words.unexpected()),
        None => Ok(command),
    }
}

impl Statement {
    /// Whether going on without this failed command could leave the agent less protected than meant.
    pub fn guards_security(&self) -> bool {
        let name = self.words.first().and_then(|word| catalog::find(&word.text).ok()).map(|entry| entry.names[0]);
        let is_security = |word: &str| {
            let spec = Spec::find(word, u32::MAX).map(|(spec, _)| spec).or_else(|| Spec::nearest(word, u32::MAX));
            word.starts_with(['-', '\u{2013}', '\u{2014}']) && spec.is_some_and(|spec| spec.is_about_security())
        };
        let near_set = |word: &super::script::Word| crate::base::text::nearest(&word.text, ["set", "start"]).is_some();
        let sets = matches!(name, Some("set" | "start"))
            || (name.is_none() && self.words.iter().take(2).any(|word| near_set(word) || word.text.ends_with(">set")));
        (sets && self.words.iter().any(|word| is_security(&word.text)))
            || (self.words.is_empty() && self.flaw.is_some())
    }
}

struct Words<'a> {
    statement: &'a Statement,
    entry: &'static Entry,
    home: &'a Path,
    at: usize,
}

impl<'a> Words<'a> {
    fn peek(&self) -> Option<&'a str> {
        self.statement.words.get(self.at).map(|word| word.text.as_str())
    }

    fn unexpected(&self) -> Mistake {
        let word = &self.statement.shown_words()[self.at];
        Mistake::at(self.at, format!("unexpected word {word}; usage: {}", self.entry.usage()))
    }

    /// The next argument, which the usage line calls `what`.
    fn take<T>(&mut self, what: &str, read: impl FnOnce(&'a str) -> Parsed<T>) -> Outcome<T> {
        let is_option = |word: &&str| word.starts_with('-') && Spec::find(word, self.entry.scope).is_some();
        let Some(word) = self.peek().filter(|word| !is_option(word)) else {
            return Err(Mistake::at(self.at, format!("{what} is missing; usage: {}", self.entry.usage())));
        };
        self.at += 1;
        read(word).map_err(|text| {
            Mistake::at(self.at - 1, format!("{what} {}: {text}", self.statement.shown_words()[self.at - 1]))
        })
    }

    /// An argument that may be `*`.
    fn take_or_none<T>(&mut self, what: &str, read: impl FnOnce(&'a str) -> Parsed<T>) -> Outcome<Option<T>> {
        self.take(what, |word| if word == "*" || word.is_empty() { Ok(None) } else { read(word).map(Some) })
    }

    fn url(&mut self, what: &str, read: fn(&str) -> Parsed<Url>) -> Outcome<Option<Url>> {
        self.take_or_none(what, read)
            .map_err(|mistake| Mistake { fault: Cause::BadUrl.because(mistake.fault.text), ..mistake })
    }

    fn path(&mut self, what: &str) -> Outcome<PathBuf> {
        let home = self.home;
        self.take(what, |word| super::paths::as_meant(word, home))
    }

    fn names(&mut self) -> Outcome<PartnershipId> {
        let name = |word: &str| {
            if is_valid_name(word) {
                Ok(word.to_owned())
            } else {
                Err("an AS2 name is 1 to 128 printable ASCII characters".to_owned())
            }
        };
        Ok(PartnershipId { from: self.take("FROM", name)?, to: self.take("TO", name)? })
    }

    /// The names of a pair. A message is for exactly one, so neither can stand for all.
    fn pair_names(&mut self) -> Outcome<PartnershipId> {
        let first = self.at;
        let names = self.names()?;
        match [&names.from, &names.to].iter().position(|name| *name == "*") {
            Some(place) => {
                Err(Mistake::at(first + place, "a pair needs both AS2 names, and * is none. Add one for each partner"))
            }
            None => Ok(names),
        }
    }

    /// The names that a key is for. One of them may stand for all partners.
    fn key_names(&mut self) -> Outcome<PartnershipId> {
        let names = self.names()?;
        if names.from == "*" && names.to == "*" {
            return Err(Mistake::at(1, "a key needs our AS2 name, and only the partner may be *"));
        }
        Ok(names)
    }

    fn usage(&mut self) -> Outcome<Usage> {
        self.take("USAGE", |word| {
            Usage::parse(word)
                .ok_or_else(|| "expected E (our key), J (the partner's certificate) or O (all four uses)".to_owned())
        })
    }

    /// All the remaining words, as settings.
    fn options(&mut self) -> Outcome<Overrides> {
        self.read_options(options::add)
    }

    /// All the remaining words, as arguments.
    fn arguments(&mut self) -> Outcome<Arguments> {
        self.read_options(options::add_argument)
    }

    fn read_options<T: Default>(&mut self, add: fn(&mut T, &str, u32, &Path) -> Parsed<()>) -> Outcome<T> {
        let mut options = T::default();
        while let Some(word) = self.peek() {
            if !word.starts_with('-') {
                return Err(self.unexpected());
            }
            // The one option whose value may be a word of its own.
            let apart = self.statement.words.get(self.at + 1).filter(|_| word == "-ds");
            self.at += usize::from(apart.is_some());
            let word = apart.map_or_else(|| word.to_owned(), |value| format!("{word}{}", value.text));
            add(&mut options, &word, self.entry.scope, self.home).map_err(|text| {
                let shown = &self.statement.shown_words()[self.at];
                Mistake::at(
                    self.at,
                    if text.starts_with(['-', 'u']) && text.contains(&shown[..shown.floor_char_boundary(3)]) {
                        text
                    } else {
                        format!("{shown}: {text}")
                    },
                )
            })?;
            self.at += 1;
        }
        Ok(options)
    }

    fn selection(&mut self) -> Outcome<Selection> {
        match self.peek() {
            Some(word) if word.starts_with("--") => self.filter(),
            _ => self.take("ID", |word| Ok(Selection::Id(word.to_owned()))),
        }
    }

    fn filter(&mut self) -> Outcome<Selection> {
        let arguments = self.arguments()?;
        if arguments.is_forced == Some(true) {
            return Err(self.forced_filter());
        }
        Ok(Selection::Filter(arguments.filter))
    }

    fn forced_filter(&self) -> Mistake {
        Mistake::at(self.at - 1, "--force goes with one id, since a filter could double many documents at once")
    }

    /// The words of `resend` and `resubmit`. `--force` may stand before or after the id.
    fn selection_to_send(&mut self) -> Outcome<(Selection, super::IfReplaced)> {
        let is_forced_first = self.peek() == Some("--force");
        self.at += usize::from(is_forced_first);

        let selection = self.selection()?;
        let is_forced_last = self.peek() == Some("--force");
        self.at += usize::from(is_forced_last);

        if is_forced_first && matches!(selection, Selection::Filter(_)) {
            return Err(self.forced_filter());
        }
        let is_forced = is_forced_first || is_forced_last;
        Ok((selection, if is_forced { super::IfReplaced::SendAnyway } else { super::IfReplaced::Refuse }))
    }

    fn command(&mut self) -> Outcome<Command> {
        Ok(match self.entry.names[0] {
            "status" => Command::Status,
            "help" if self.peek().is_none() => Command::Help(None),
            "help" => Command::Help(Some(self.take("COMMAND", |word| Ok(word.to_owned()))?)),
            "batch" => Command::Batch(self.path("FILE")?),
            "reload" => Command::Reload,
            "shutdown" => Command::Shutdown,
            "start" if self.peek().is_some_and(|word| word.eq_ignore_ascii_case("p2p://")) => {
                self.at += 1;
                Command::StartControl
            }
            "start" => match self.duty() {
                Some(duty) => Command::StartDuty(duty, self.start_options(Some(duty))?),
                None => Command::Start(self.listen()?),
            },
            "stop" => match self.duty() {
                Some(duty) => Command::StopDuty(duty),
                None => Command::Stop(self.take("URL", crate::model::address::service_url)?.1),
            },
            "listtransports" => Command::ListTransports,
            "listservers" => Command::ListServers,
            "offerkey" => {
                let names = self.names()?;
                let arguments = self.arguments()?;
                let request = OfferRequest {
                    respond_by: arguments.respond_by.unwrap_or(OfferRequest::USUAL_WAIT),
                    wants_new_key: arguments.wants_new_key == Some(true),
                    is_forced: arguments.is_forced == Some(true),
                };
                Command::OfferKey(names, request)
            }
            name @ ("acceptkey" | "rejectkey") => {
                let names = self.names()?;
                let arguments = self.arguments()?;
                let decision = Decision {
                    accepts: name == "acceptkey",
                    fingerprint: arguments.fingerprint.unwrap_or_default(),
                    reason: arguments.reason,
                    is_our_offer: arguments.is_our_offer == Some(true),
                };
                Command::DecideKey(names, decision)
            }
            "certrequest" => {
                let (names, has_file) = (self.names()?, self.peek().is_some_and(|word| !word.starts_with('-')));
                Command::CertRequest(
                    names,
                    has_file.then(|| self.path("CSRFILE")).transpose()?,
                    self.arguments()?.into(),
                )
            }
            "remoteserver" => Command::RemoteServer(self.take("NAME", |word| Ok(word.to_owned()))?),
            "remotekey" => {
                Command::RemoteKey { names: self.key_names()?, usage: self.usage()?, files: self.arguments()?.key }
            }
            name @ ("dbconnect" | "dbmigrate") => Command::Connect(name == "dbmigrate"),
            "insertpair" => Command::Store(self.change("addpair")?),
            "insertserver" => Command::Store(self.change("addserver")?),
            "insertkey" => Command::Store(self.insert_key()?),
            "deleteserver" => Command::Store(self.change("removeserver")?),
            "deletepair" => Command::DeletePair { names: self.names()?, https: self.is_https()? },
            "deletekey" => Command::DeleteKey {
                names: self.names()?,
                usage: self.usage()?,
                is_pending: self.take("PENDING", yes_or_no)?,
            },
            "getpairs" => Command::Get(Table::Pairs),
            "getkeys" => Command::Get(Table::Keys),
            "getservers" => Command::Get(Table::Servers),
            "listinbound" => Command::ListInbound,
            "listpairs" => Command::ListPairs,
            "doctor" => Command::Doctor(self.names()?, self.arguments()?.sends_tests == Some(true)),
            "evidence" => Command::Evidence(self.take("ID", |word| Ok(word.to_owned()))?, self.path("FILE")?),
            "replay" => Command::Replay(self.take("ID", |word| Ok(word.to_owned()))?),
            "listroutes" => Command::ListRoutes,
            "importreceipt" => Command::ImportMdn(self.path("FILE")?),
            "listkeys" => Command::ListKeys,
            "exportkey" => self.export_key()?,
            "send" => Command::Send(self.send()?),
            "listsends" => Command::ListSends,
            "listmessages" => Command::ListMessages(self.arguments()?.filter),
            "showmessage" => Command::ShowMessage(self.take("ID", |word| Ok(word.to_owned()))?),
            "resend" => {
                let (selection, if_replaced) = self.selection_to_send()?;
                Command::Resend(selection, if_replaced)
            }
            "resubmit" => {
                let (selection, if_replaced) = self.selection_to_send()?;
                Command::Resubmit(selection, if_replaced)
            }
            "cancel" => Command::Cancel(self.selection()?),
            "hold" => {
                let names = self.names()?;
                let arguments = self.arguments()?;
                Command::Hold(crate::model::Hold { names, until: arguments.until, reason: arguments.reason })
            }
            "release" => Command::Release(self.names()?),
            "dismiss" => Command::Dismiss(self.selection()?),
            "adduser" => Command::AddUser {
                name: self.take("NAME", user_name)?,
                role: self.take("the role", |word| {
                    crate::model::Role::from_name(word).ok_or("expected admin or viewer".to_owned())
                })?,
                password: self.arguments()?.password,
            },
            "removeuser" => Command::RemoveUser(self.take("NAME", user_name)?),
            "listusers" => Command::ListUsers,
            "listchanges" => Command::ListChanges,
            "revert" => Command::Revert(self.names()?),
            "audit" => Command::Audit,
            "backup" => Command::Backup(self.path("DIR")?),
            name => Command::Change(self.change(name)?),
        })
    }

    fn change(&mut self, name: &str) -> Outcome<Change> {
        Ok(match name {
            "set" if self.peek().is_none() => {
                return Err(Mistake::at(0, "set needs an option; help set lists them, and status shows their values"));
            }
            "set" => Change::Set(self.options()?),
            "addpair" => Change::AddPair(Box::new(self.pair()?)),
            "removepair" => Change::RemovePair(self.names()?),
            "addroute" => Change::AddRoute(Box::new(self.route()?)),
            "removeroute" => Change::RemoveRoute(self.names()?, self.peek().map(|_| self.rule()).transpose()?),
            "importkey" => {
                Change::ImportKey { names: self.key_names()?, usage: self.usage()?, files: self.arguments()?.key }
            }
            "addkey" => self.add_key()?,
            "remotepair" => Change::RemotePair(self.take("NAME", |word| Ok(word.to_owned()))?, Box::new(self.pair()?)),
            "addserver" => Change::AddServer(Box::new(self.server()?)),
            "removeserver" => Change::RemoveServer(self.take("NAME", |word| Ok(word.to_owned()))?),
            _ => Change::RemoveKey {
                names: self.names()?,
                usage: self.usage()?,
                fingerprint: self.arguments()?.fingerprint,
            },
        })
    }

    fn pair(&mut self) -> Outcome<Partnership> {
        let home = self.home;
        let names = self.pair_names()?;
        let url = self.url("TO-URL", crate::model::address::url)?;
        let mdn_url = self.url("RECEIPT-URL", crate::model::address::mdn_url)?;
        let notify_name = self.take_or_none("NOTIFY-NAME", |word| Ok(word.to_owned()))?;
        let inbox =
            self.take_or_none("INBOX", |word| values::location(word, home).map(|inbox| inbox.staging_path(home)))?;
        let direction = match self.peek().map(str::to_ascii_lowercase).as_deref() {
            Some("in") => Direction::In,
            Some("out") => Direction::Out,
            _ => Direction::Both,
        };
        self.at += usize::from(direction != Direction::Both);
        Ok(Partnership {
            url,
            mdn_url,
            notify_name,
            inbox,
            overrides: self.options()?,
            ..Partnership::new(names, direction)
        })
    }

    fn rule(&mut self) -> Outcome<(Condition, String)> {
        Ok((
            self.take("CONDITION", Condition::parse)?,
            self.take("FILTER", |word| Route::matcher(word).map(|_| word.to_owned()))?,
        ))
    }

    fn route(&mut self) -> Outcome<Route> {
        let (home, names, (condition, filter)) = (self.home, self.names()?, self.rule()?);
        let matcher = Route::matcher(&filter).map_err(|text| Mistake::at(4, text))?;
        let inbox = self.take("LOC", |word| {
            if word == "*" {
                Err("a route needs a location".to_owned())
            } else {
                values::location(word, home).map(|inbox| inbox.staging_path(home))
            }
        })?;
        Ok(Route { names, condition, filter, matcher, inbox, provenance: Default::default() })
    }

    fn duty(&mut self) -> Option<Duty> {
        let duties = [("beacon", Duty::Beacon), ("router", Duty::Router)];
        let (_, duty) =
            duties.into_iter().find(|(name, _)| self.peek().is_some_and(|word| word.eq_ignore_ascii_case(name)))?;
        self.at += 1;
        Some(duty)
    }

    /// Each option must be for what is being started.
    fn start_options(&mut self, duty: Option<Duty>) -> Outcome<Overrides> {
        let (first, options) = (self.at, self.options()?);
        let fits = |spec: &Spec| match duty {
            Some(Duty::Beacon) => spec.is(scope::ANNOUNCING),
            Some(Duty::Router) => spec.is(scope::HEARING),
            None => !spec.is(scope::ANNOUNCING | scope::HEARING),
        };
        let specs = self.statement.words.iter().enumerate().skip(first);
        match specs
            .filter_map(|(at, word)| Some((at, Spec::find(&word.text, scope::START)?.0)))
            .find(|(_, spec)| !fits(spec))
        {
            Some((at, spec)) => {
                let places = [(scope::ANNOUNCING, "start beacon"), (scope::HEARING, "start router")];
                let place =
                    places.into_iter().find(|(scope, _)| spec.is(*scope)).map_or("a listener", |(_, place)| place);
                Err(Mistake::at(at, format!("{} belongs to {place}", spec.name())))
            }
            None => Ok(options),
        }
    }

    fn server(&mut self) -> Outcome<Server> {
        let name = self.take("NAME", |word| {
            if is_valid_name(word) {
                Ok(word.to_owned())
            } else {
                Err("expected 1 to 128 printable ASCII characters".to_owned())
            }
        })?;
        let group = self
            .take("GROUP", |word| word.parse().ok().filter(|group| *group <= 9).ok_or("expected 0 to 9".to_owned()))?;
        let role = self.take("the role", |word| match &*word.to_ascii_lowercase() {
            "t" => Ok(Service::Transport),
            "r" => Ok(Service::Router),
            _ => Err("expected T (Transport) or R (Router)".to_owned()),
        })?;
        let url = self.take("URL", |word| match crate::model::address::service_url(word)? {
            (service, url) if service == role || service == Service::Transport => Ok(url),
            _ => Err("expected http:// or https://, or for a Router rhttp:// or rhttps://".to_owned()),
        })?;
        let control_url = self.take("CONTROL-URL", |word| {
            match crate::model::address::service_url(&if word.contains("://") {
                word.to_owned()
            } else {
                format!("p2p://{word}")
            })? {
                (Service::Control, url) => Ok(url),
                _ => Err("expected p2p://HOST:PORT".to_owned()),
            }
        })?;
        let options = self.options()?;
        self.check_tls(&url, &options, 4)?;
        Ok(Server { name, group, role, url, control_url, overrides: options, provenance: Default::default() })
    }

    fn insert_key(&mut self) -> Outcome<Change> {
        let names = self.key_names()?;
        let usage = self.usage()?;
        let certificate = self.take("CERTFILE", |word| Ok(format!("-fC{word}")))?;
        let key = self.take_or_none("KEYFILE", |word| Ok(format!("-fK{word}")))?;
        self.at += usize::from(self.peek().is_some_and(|word| !word.starts_with('-')));
        let mut arguments = self.arguments()?;
        for word in [certificate].into_iter().chain(key) {
            options::add_argument(&mut arguments, &word, scope::KEY, self.home).map_err(|text| Mistake::at(4, text))?;
        }
        Ok(Change::ImportKey { names, usage, files: arguments.key })
    }

    fn listen(&mut self) -> Outcome<Listen> {
        let (service, url) = self.take("URL", crate::model::address::service_url)?;
        if service == Service::Control && self.peek().is_some() {
            return Err(Mistake::at(2, "a control port takes no options; its secret is set --cluster-secret="));
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(Mistake::at(
                1,
                "a login in a listener's URL would not be demanded. Use --basic-auth=USER:PASSWORD",
            ));
        }
        let listen = Listen { url, service, overrides: self.start_options(None)? };
        if service == Service::Web && listen.overrides.has(Key::BasicAuth) {
            return Err(Mistake::at(1, "the web console has logins of its own, and takes no --basic-auth"));
        }
        self.check_tls(&listen.url, &listen.overrides, 1).map(|()| listen)
    }

    /// `at` is the URL's word.
    fn check_tls(&self, url: &Url, options: &Overrides, at: usize) -> Outcome<()> {
        let has_tls_option = options.iter().any(|given| options::name_of(given).starts_with("--tls"));
        match url.scheme() {
            "https" if !options.has(Key::TlsCertificate) => {
                Err(Mistake::at(at, "an https or webs listener needs --tls-cert= and --tls-key="))
            }
            "http" if has_tls_option => Err(Mistake::at(at, "TLS options need an https:// or webs:// URL")),
            _ => Ok(()),
        }
    }

    fn add_key(&mut self) -> Outcome<Change> {
        let names = self.key_names()?;
        let usage = self.usage()?;
        let bits = self.take("BITS", |word| {
            word.parse()
                .ok()
                .filter(|bits| (1024..=8192).contains(bits))
                .ok_or_else(|| "expected 1024 to 8192".to_owned())
        })?;
        let issuer =
            self.take("ISSUER", |word| Ok(Some(word.to_owned()).filter(|word| !word.eq_ignore_ascii_case("self"))))?;
        // A subject's spaces need no quotes.
        let words: Vec<_> = self
            .statement
            .words
            .iter()
            .skip(self.at)
            .map(|word| word.text.as_str())
            .take_while(|word| !word.starts_with("--"))
            .collect();
        let subject = self.take("SUBJECT", |_| Subject::parse(&words.join(" ")))?;
        self.at += words.len().saturating_sub(1);
        Ok(Change::AddKey { names, usage, bits, issuer, subject, files: self.arguments()?.key })
    }

    fn export_key(&mut self) -> Outcome<Command> {
        let (home, names) = (self.home, self.names()?);

        // Were the usage taken for CERTFILE, the private key would go into the certificate's file.
        let has_usage = self.statement.words.len() > 5 || self.peek().and_then(Usage::parse).is_some();
        let usage = if has_usage { Some(self.usage()?) } else { None };
        Ok(Command::ExportKey {
            names,
            usage,
            certificate: self.path("CERTFILE")?,
            key: self.take_or_none("KEYFILE", |word| super::paths::as_meant(word, home))?,
        })
    }

    fn is_https(&mut self) -> Outcome<bool> {
        self.take("the protocol", |word| match &*word.to_ascii_lowercase() {
            "http" => Ok(false),
            "https" => Ok(true),
            _ => Err("expected http or https".to_owned()),
        })
    }

    fn send(&mut self) -> Outcome<SendOrder> {
        Ok(SendOrder { https: self.is_https()?, names: self.names()?, overrides: self.options()? })
    }
}

fn user_name(word: &str) -> Parsed<String> {
    let fits = (1..=64).contains(&word.len()) && word.chars().all(|c| c.is_ascii_alphanumeric() || "._-@".contains(c));
    fits.then(|| word.to_ascii_lowercase()).ok_or_else(|| "expected up to 64 letters, digits and ._-@".to_owned())
}

fn yes_or_no(word: &str) -> Parsed<bool> {
    match &*word.to_ascii_lowercase() {
        "y" | "yes" | "1" | "t" | "true" | "p" | "-p" | "pending" => Ok(true),
        "n" | "no" | "0" | "f" | "false" | "*" => Ok(false),
        _ => Err("expected y or n".to_owned()),
    }
}
