//! The commands that start and stop listeners and duties, and that name the servers of a fleet.

use super::{Outcome, Words};
use crate::{
    language::{
        options::{self, Spec, scope},
        script::Mistake,
    },
    model::{
        Duty, Listen, Server, Service,
        address::service_url,
        settings::{Key, Overrides, Settings},
    },
    operations::{Request, StartControl, StartDuty, StartListener, StopDuty, StopListener},
    protocol::as2::headers::is_valid_name,
    registry::risks::is_loopback,
};
use url::Url;

impl Words<'_> {
    pub(super) fn start(&mut self) -> Outcome<Request> {
        if self.peek().is_some_and(|word| word.eq_ignore_ascii_case("p2p://")) {
            self.at += 1;
            return Ok(StartControl.into());
        }
        Ok(match self.duty() {
            Some(duty) => StartDuty { duty, overrides: self.start_options(Some(duty))? }.into(),
            None => StartListener(self.listen()?).into(),
        })
    }

    pub(super) fn stop(&mut self) -> Outcome<Request> {
        if let Some(duty) = self.duty() {
            return Ok(StopDuty(duty).into());
        }
        let (service, url) = self.take("URL", service_url)?;
        Ok(StopListener { service, url }.into())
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

    fn listen(&mut self) -> Outcome<Listen> {
        let (service, url) = self.take("URL", service_url)?;
        if service == Service::Sftp {
            return self.listen_for_sftp(url);
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(Mistake::at(
                1,
                "a login in a listener's URL would not be demanded. Use --basic-auth=USER:PASSWORD",
            ));
        }
        let listen = Listen { url, service, overrides: self.start_options(None)? };
        if service == Service::Control && listen.overrides.iter().any(|given| given.key() != Key::ProxyProtocol) {
            let text = "a control port takes no options but --proxy-protocol; its secret is set --cluster-secret=";
            return Err(Mistake::at(2, text));
        }
        if listen.overrides.has(Key::SshKey) || listen.overrides.has(Key::SshKeyPassword) {
            return Err(Mistake::at(1, "an SSH key is for an sftp:// listener"));
        }
        if service == Service::Web && listen.overrides.has(Key::BasicAuth) {
            return Err(Mistake::at(1, "the web console has logins of its own, and takes no --basic-auth"));
        }
        if service == Service::Portal && listen.overrides.has(Key::BasicAuth) {
            return Err(Mistake::at(1, "the portal knows a partner by its link, and takes no --basic-auth"));
        }
        self.check_tls(&listen.url, &listen.overrides, 1).map(|()| listen)
    }

    fn listen_for_sftp(&mut self, url: Url) -> Outcome<Listen> {
        if !url.username().is_empty() || url.password().is_some() || url.path() != "/" || url.query().is_some() {
            let text = "expected sftp://ADDRESS:PORT; each partner has its own --sftp-user, and sees /in and /out";
            return Err(Mistake::at(1, text));
        }

        let overrides = self.start_options(None)?;
        let is_for_it = |key| matches!(key, Key::SshKey | Key::SshKeyPassword | Key::AllowFrom | Key::ProxyProtocol);
        if let Some(given) = overrides.iter().find(|given| !is_for_it(given.key())) {
            return Err(Mistake::at(1, format!("{} does nothing on an sftp:// listener", options::name_of(given))));
        }
        if overrides.over_defaults().ssh.key.is_none() {
            let text = "an sftp:// listener needs its host key, as --ssh-key=FILE; ssh-keygen -t ed25519 makes one";
            return Err(Mistake::at(1, text));
        }
        Ok(Listen { url, service: Service::Sftp, overrides })
    }

    pub(super) fn server(&mut self) -> Outcome<Server> {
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
        let url = self.take("URL", |word| match service_url(word)? {
            (service, url) if service == role || service == Service::Transport => Ok(url),
            _ => Err("expected http:// or https://, or for a Router rhttp:// or rhttps://".to_owned()),
        })?;
        let control_url = self.take("CONTROL-URL", |word| {
            match service_url(&if word.contains("://") { word.to_owned() } else { format!("p2p://{word}") })? {
                (Service::Control, url) => Ok(url),
                _ => Err("expected p2p://HOST:PORT".to_owned()),
            }
        })?;
        let options = self.options()?;
        self.check_tls(&url, &options, 4)?;
        Ok(Server { name, group, role, url, control_url, overrides: options, provenance: Default::default() })
    }

    /// `at` is the URL's word.
    fn check_tls(&self, url: &Url, options: &Overrides, at: usize) -> Outcome<()> {
        let has_tls_option = options.iter().any(|given| options::name_of(given).starts_with("--tls"));
        let has_acme_option = options.iter().any(|given| options::name_of(given).starts_with("--acme"));
        match url.scheme() {
            "https" if has_acme_option => check_acme(&options.over_defaults()).map_err(|text| Mistake::at(at, text)),
            "https" if !options.has(Key::TlsCertificate) => Err(Mistake::at(
                at,
                "an https, webs or portals listener needs --tls-cert= and --tls-key=, or on start --acme=",
            )),
            "http" if has_tls_option || has_acme_option => {
                Err(Mistake::at(at, "TLS options need an https://, webs:// or portals:// URL"))
            }
            _ => Ok(()),
        }
    }
}

fn check_acme(settings: &Settings) -> Result<(), &'static str> {
    const MOST_HOSTS: usize = 100;

    let Settings { acme, tls, .. } = settings;
    let directory = &acme.directory;
    let mistakes = [
        (acme.hosts.is_empty(), "the options of ACME need --acme=HOST"),
        (acme.hosts.len() > MOST_HOSTS, "a certificate has 100 names at most"),
        (
            tls.certificate.is_some() || tls.key.is_some() || tls.password.is_some(),
            "--acme takes the place of --tls-cert, --tls-key and --tls-password",
        ),
        (acme.eab_id.is_some() != acme.eab_key.is_some(), "--acme-eab-id and --acme-eab-key go together"),
        (directory.scheme() != "https" && !is_loopback(directory), "--acme-directory must be an https:// URL"),
        (!directory.username().is_empty() || directory.password().is_some(), "--acme-directory takes no login"),
        (acme.proxy.as_ref().is_some_and(|proxy| proxy.scheme() != "http"), "--acme-proxy must be an http:// URL"),
        (
            acme.has_default_directory() && !acme.agrees_to_terms,
            "Let's Encrypt needs your consent to its terms, at https://letsencrypt.org/repository/; \
             add --acme-agree-terms, or name another CA with --acme-directory=",
        ),
    ];
    mistakes.into_iter().find(|(is_made, _)| *is_made).map_or(Ok(()), |(_, text)| Err(text))
}
