//! From a statement's words to a typed command.

use super::{
    Arguments, Command,
    catalog::{self, Entry},
    options::{self, Spec, scope},
    script::{Mistake, Statement},
    values::{self, Parsed},
};
use crate::{
    base::fault::Cause,
    model::address::Scheme,
    model::{
        Condition, Direction, Duty, Hold, KeyFiles, Listen, Partnership, PartnershipId, Role, Route, SendOrder, Server,
        Service, Table,
        settings::{Key, Overrides},
    },
    operations::*,
    outbound::IfReplaced,
    protocol::{
        as2::headers::is_valid_name,
        x509::{Subject, Usage},
    },
    registry::Change,
    rollover::{Decision, OfferRequest},
};
use std::path::{Path, PathBuf};
use url::Url;

const CHANGES_SHOWN: u64 = 200;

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
            _ => self.message().map(Selection::One),
        }
    }

    fn filter(&mut self) -> Outcome<Selection> {
        let arguments = self.arguments()?;
        if arguments.is_forced == Some(true) {
            return Err(self.forced_filter());
        }
        Ok(Selection::Matching(arguments.filter.into()))
    }

    fn forced_filter(&self) -> Mistake {
        Mistake::at(self.at - 1, "--force goes with one id, since a filter could double many documents at once")
    }

    /// The words of `resend` and `resubmit`. `--force` may stand before or after the id.
    fn selection_to_send(&mut self) -> Outcome<(Selection, IfReplaced)> {
        let is_forced_first = self.peek() == Some("--force");
        self.at += usize::from(is_forced_first);

        let selection = self.selection()?;
        let is_forced_last = self.peek() == Some("--force");
        self.at += usize::from(is_forced_last);

        if is_forced_first && matches!(selection, Selection::Matching(_)) {
            return Err(self.forced_filter());
        }
        let is_forced = is_forced_first || is_forced_last;
        Ok((selection, if is_forced { IfReplaced::SendAnyway } else { IfReplaced::Refuse }))
    }

    fn command(&mut self) -> Outcome<Command> {
        Ok(match self.entry.names[0] {
            "help" => Command::Help(self.peek().map(|_| self.word("COMMAND")).transpose()?),
            "batch" => Command::Batch(self.path("FILE")?),
            name => Command::Perform(Box::new(self.request(name)?)),
        })
    }

    fn request(&mut self, name: &str) -> Outcome<Request> {
        Ok(match name {
            "send" => SendFiles(self.send()?).into(),
            "listsends" => ListSends.into(),
            "listmessages" => ListMessages(self.arguments()?.filter.into()).into(),
            "showmessage" => ShowMessage(self.message()?).into(),
            "resend" => {
                let (selection, if_replaced) = self.selection_to_send()?;
                Resend { selection, if_replaced }.into()
            }
            "resubmit" => {
                let (selection, if_replaced) = self.selection_to_send()?;
                Resubmit { selection, if_replaced }.into()
            }
            "cancel" => self.cancel()?,
            "hold" => self.hold()?.into(),
            "release" => Release(self.names()?).into(),
            "dismiss" => Dismiss(self.selection()?).into(),
            "importreceipt" => ImportMdn(self.path("FILE")?).into(),
            "replay" => Replay(self.message()?).into(),
            "evidence" => ExportEvidence { message: self.message()?, path: self.path("FILE")? }.into(),
            "doctor" => {
                Diagnose { names: self.names()?, sends_tests: self.arguments()?.sends_tests == Some(true) }.into()
            }

            "addpartner" => AddPartner::new(self.partner_spec()?).into(),
            "listpartners" => ListPartners::default().into(),
            "showpartner" => ShowPartner(self.partner_name()?).into(),
            "removepartner" => RemovePartner { name: self.partner_name()?, precondition: Precondition::None }.into(),
            "showconfig" => ShowConfig.into(),
            "listpairs" => ListPairs.into(),
            "listroutes" => ListRoutes.into(),
            "listkeys" => ListKeys.into(),
            "exportkey" => self.export_key()?.into(),
            "certrequest" => self.request_certificate()?.into(),
            "offerkey" => self.offer_key()?.into(),
            "acceptkey" | "rejectkey" => self.answer_offer(name)?.into(),

            "dbconnect" => Connect::AsItIs.into(),
            "dbmigrate" => Connect::Migrating.into(),
            "insertpair" => Insert(self.change("addpair")?).into(),
            "insertserver" => Insert(self.change("addserver")?).into(),
            "insertkey" => Insert(self.insert_key()?).into(),
            "deleteserver" => Insert(self.change("removeserver")?).into(),
            "deletepair" => DeletePair { names: self.names()?, scheme: self.scheme()? }.into(),
            "deletekey" => {
                DeleteKey { names: self.names()?, usage: self.usage()?, is_pending: self.take("PENDING", yes_or_no)? }
                    .into()
            }
            "getpairs" => LoadTable(Table::Pairs).into(),
            "getkeys" => LoadTable(Table::Keys).into(),
            "getservers" => LoadTable(Table::Servers).into(),

            "start" => self.start()?,
            "stop" => self.stop()?,
            "listinbound" => ListListeners.into(),
            "listtransports" => ListTransports.into(),
            "listservers" => ListServers.into(),
            "remoteserver" => SyncServer(self.word("NAME")?).into(),
            "remotekey" => self.sync_key()?.into(),

            "adduser" => self.add_user()?.into(),
            "removeuser" => RemoveUser(self.take("NAME", user_name)?).into(),
            "listusers" => ListUsers.into(),
            "listchanges" => ListChanges { before: None, limit: CHANGES_SHOWN }.into(),

            "status" => ShowStatus.into(),
            "reload" => Reload.into(),
            "revert" => Revert(self.names()?).into(),
            "audit" => Audit.into(),
            "backup" => Backup(self.path("DIR")?).into(),
            "shutdown" => Shutdown.into(),
            name => Apply(self.change(name)?).into(),
        })
    }

    /// An argument that may be any text.
    fn word(&mut self, what: &str) -> Outcome<String> {
        self.take(what, |word| Ok(word.to_owned()))
    }

    fn message(&mut self) -> Outcome<MessageName> {
        self.word("ID").map(MessageName)
    }

    /// `listsends` shows a repeating send as `s1`, and a delivery as `d1`.
    fn cancel(&mut self) -> Outcome<Request> {
        let selection = self.selection()?;
        let id_after = |letter: char| match &selection {
            Selection::One(name) => name.0.to_ascii_lowercase().strip_prefix(letter)?.parse().ok(),
            Selection::Matching(_) => None,
        };
        Ok(match (id_after('s'), id_after('d')) {
            (Some(id), _) => CancelRepeating { id }.into(),
            (_, Some(id)) => CancelDelivery { id }.into(),
            (None, None) => Cancel(selection).into(),
        })
    }

    fn hold(&mut self) -> Outcome<Hold> {
        let names = self.names()?;
        let arguments = self.arguments()?;
        Ok(Hold { names, until: arguments.until, reason: arguments.reason })
    }

    fn request_certificate(&mut self) -> Outcome<RequestCertificate> {
        let names = self.names()?;
        let has_file = self.peek().is_some_and(|word| !word.starts_with('-'));
        let file = has_file.then(|| self.path("CSRFILE")).transpose()?;
        let arguments = self.arguments()?;
        Ok(RequestCertificate {
            names,
            file,
            subject: arguments.subject,
            wants_new_key: arguments.wants_new_key == Some(true),
        })
    }

    fn offer_key(&mut self) -> Outcome<OfferKey> {
        let names = self.names()?;
        let arguments = self.arguments()?;
        let request = OfferRequest {
            respond_by: arguments.respond_by.unwrap_or(OfferRequest::USUAL_WAIT),
            wants_new_key: arguments.wants_new_key == Some(true),
            is_forced: arguments.is_forced == Some(true),
        };
        Ok(OfferKey { names, request })
    }

    fn answer_offer(&mut self, command: &str) -> Outcome<AnswerOffer> {
        let names = self.names()?;
        let arguments = self.arguments()?;
        let decision = Decision {
            accepts: command == "acceptkey",
            fingerprint: arguments.fingerprint.unwrap_or_default(),
            reason: arguments.reason,
            is_our_offer: arguments.is_our_offer == Some(true),
        };
        Ok(AnswerOffer { names, decision })
    }

    fn start(&mut self) -> Outcome<Request> {
        if self.peek().is_some_and(|word| word.eq_ignore_ascii_case("p2p://")) {
            self.at += 1;
            return Ok(StartControl.into());
        }
        Ok(match self.duty() {
            Some(duty) => StartDuty { duty, overrides: self.start_options(Some(duty))? }.into(),
            None => StartListener(self.listen()?).into(),
        })
    }

    fn stop(&mut self) -> Outcome<Request> {
        if let Some(duty) = self.duty() {
            return Ok(StopDuty(duty).into());
        }
        let (service, url) = self.take("URL", crate::model::address::service_url)?;
        Ok(StopListener { service, url }.into())
    }

    fn sync_key(&mut self) -> Outcome<SyncKey> {
        let names = self.key_names()?;
        let usage = self.usage()?;
        let files = Some(self.arguments()?.key).filter(|files| *files != KeyFiles::default());
        Ok(SyncKey { names, usage, files })
    }

    fn add_user(&mut self) -> Outcome<AddUser> {
        let name = self.take("NAME", user_name)?;
        let role = self.take("the role", |word| Role::from_name(word).ok_or("expected admin or viewer".to_owned()))?;
        Ok(AddUser { name, role, password: self.arguments()?.password })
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

    fn partner_name(&mut self) -> Outcome<PartnerName> {
        let name = self.take("NAME", crate::model::Party::parse)?;
        Ok(PartnerName::new(name, self.arguments()?.partner.us))
    }

    /// Its options are those of a pair, mixed with its own arguments.
    fn partner_spec(&mut self) -> Outcome<crate::registry::PartnerSpec> {
        let name = self.take("NAME", crate::model::Party::parse)?;
        let (arguments, overrides) = self.read_options(
            |(arguments, overrides): &mut (Arguments, Overrides), word, scope, home| match Spec::find(word, scope) {
                Some((spec, _)) if spec.key().is_none() => options::add_argument(arguments, word, scope, home),
                _ => options::add(overrides, word, scope, home),
            },
        )?;

        let given = arguments.partner;
        Ok(crate::registry::PartnerSpec {
            name,
            us: given.us,
            url: given.url,
            mdn_url: given.mdn_url,
            certificate: given.certificate,
            inbox: given.inbox,
            overrides,
        })
    }

    fn pair(&mut self) -> Outcome<Partnership> {
        let home = self.home;
        let names = self.pair_names()?;
        let url = self.url("TO-URL", crate::model::address::url)?;
        let mdn_url = self.url("RECEIPT-URL", crate::model::address::mdn_url)?;
        let notify_name = self.take_or_none("NOTIFY-NAME", |word| Ok(word.to_owned()))?;
        let inbox = self.take_or_none("INBOX", |word| values::location(word, home))?;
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
        let home = self.home;
        let names = self.names()?;
        let (condition, filter) = self.rule()?;

        let matcher = Route::matcher(&filter).map_err(|text| Mistake::at(4, text))?;
        let inbox = self.take("LOC", |word| {
            if word == "*" { Err("a route needs a location".to_owned()) } else { values::location(word, home) }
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
        let first = self.at;
        let options = self.options()?;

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

    fn export_key(&mut self) -> Outcome<ExportKey> {
        let home = self.home;
        let names = self.names()?;

        // Were the usage taken for CERTFILE, the private key would go into the certificate's file.
        let has_usage = self.statement.words.len() > 5 || self.peek().and_then(Usage::parse).is_some();
        let usage = if has_usage { Some(self.usage()?) } else { None };
        Ok(ExportKey {
            names,
            usage,
            certificate: self.path("CERTFILE")?,
            key: self.take_or_none("KEYFILE", |word| super::paths::as_meant(word, home))?,
        })
    }

    fn scheme(&mut self) -> Outcome<Scheme> {
        self.take("the protocol", |word| Scheme::parse(word).ok_or_else(|| "expected http or https".to_owned()))
    }

    fn send(&mut self) -> Outcome<SendOrder> {
        Ok(SendOrder { scheme: self.scheme()?, names: self.names()?, overrides: self.options()? })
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
