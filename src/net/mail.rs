//! SMTP. Every call here waits for the server, so none is for the async runtime.
//!
//! The step at which a server says no decides what that means. Up to the content, all mails to one
//! address are alike, so they wait together and in order. From there on, the trouble is one mail's.

use super::{Trouble, connect, tls};
use crate::{
    base::{
        fault::{Cause, Fault, Peer, PeerRole, Result, TlsFailure},
        platform::HOST,
        text,
    },
    keys::KeyFile,
    protocol::{as2::mdn::Wire, mime::Headers},
    registry::Config,
};
use lettre::{
    Address,
    transport::smtp::{
        Error,
        authentication::{Credentials, DEFAULT_MECHANISMS},
        client::{Certificate, CertificateStore, SmtpConnection, TlsParameters},
        commands::{Data, Mail, Rcpt},
        extension::{ClientId, Extension, MailBodyParameter, MailParameter},
    },
};
use std::{
    fmt::Display,
    net::{IpAddr, ToSocketAddrs, UdpSocket},
    time::Duration,
};

const CLOSING_DOWN: u16 = 421;

#[derive(Clone, Copy, PartialEq)]
enum Encryption {
    FromTheStart,
    Required,
    IfOffered,
    Never,
}

#[derive(Clone, Copy, PartialEq)]
enum SmtpStep {
    Greeting,
    StartTls,
    Login,
    Envelope,
    Content,
}

struct Failed {
    step: SmtpStep,
    error: Error,
}

impl Failed {
    fn status(&self) -> Option<u16> {
        self.error.status().map(u16::from)
    }

    /// Postfix, for one, holds its objection to a greeting back until it has seen the recipient.
    fn may_be_about_our_name(&self) -> bool {
        matches!(self.step, SmtpStep::Greeting | SmtpStep::Envelope)
            && self.status().is_some_and(|code| code != CLOSING_DOWN)
    }
}

fn at(step: SmtpStep) -> impl Fn(Error) -> Failed {
    move |error| Failed { step, error }
}

struct Letter {
    sender: Option<Address>,
    recipient: Address,
    content: Vec<u8>,
}

pub struct Mailer {
    host: String,
    port: u16,
    encryption: Encryption,
    tls: TlsParameters,
    login: Option<Credentials>,
    /// `--smtp-hello`.
    given_name: Option<String>,
    from: String,
    patience: Duration,
    /// A server may scan a mail before it answers, and giving up on it then would send the mail twice.
    patience_after_content: Duration,
}

fn fault(host: &str, port: u16, reason: impl Display) -> Fault {
    let address = format!("{host}:{port}");
    let fault = Cause::SocketConnect.because(format!("the mail server {address}: {reason}"));
    fault.with_peer(Peer { role: PeerRole::MailServer, address })
}

impl Mailer {
    pub fn new(config: &Config) -> Result<Mailer> {
        let url = config.smtp()?;
        let settings = config.settings();
        let host = connect::host(&url);
        let is_wrapped = url.scheme() == "smtps";
        let port = url.port().unwrap_or(if is_wrapped { 465 } else { 25 });

        let mut tls = TlsParameters::builder(host.to_owned());
        if let Some(path) = settings.mail.ca.as_deref() {
            tls = tls.certificate_store(CertificateStore::None);
            for certificate in KeyFile::open(&config.key_path(path), None)?.certificates.iter() {
                let root = Certificate::from_der(certificate.der.clone()).map_err(|error| fault(host, port, error))?;
                tls = tls.add_root_certificate(root);
            }
        }

        let login = config.login(&url, settings.mail.password.as_ref());
        let is_local = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let encryption = if is_wrapped {
            Encryption::FromTheStart
        } else if settings.mail.ca.is_some() || (login.is_some() && !is_local) {
            Encryption::Required
        } else if is_local && login.is_none() {
            // A relay on this machine often has a certificate that nobody can verify.
            Encryption::Never
        } else {
            Encryption::IfOffered
        };

        Ok(Mailer {
            host: host.to_owned(),
            port,
            encryption,
            tls: tls.build().map_err(|error| fault(host, port, error))?,
            login: login.map(|(user, password)| Credentials::new(user, password)),
            given_name: settings.mail.hello.clone(),
            from: settings.mail.from.as_deref().map_or_else(|| format!("p2pagent@{}", *HOST), str::to_owned),
            patience: settings.timeouts.first_send,
            patience_after_content: settings.timeouts.first_receive,
        })
    }

    /// `mail` lacks From and To. A receipt has no envelope sender, so that nothing answers it (RFC 8098 section 3).
    pub fn send(&self, to: &str, mail: &Wire, is_mdn: bool) -> Result<(), Trouble> {
        let address = |text: &str| {
            text.parse::<Address>().map_err(|error| fault(&self.host, self.port, format!("{text}: {error}")))
        };
        let mut headers =
            Headers::default().with("From", &self.from).with("To", to).with("Auto-Submitted", "auto-generated");
        headers.extend(mail.headers.clone());
        let letter = Letter {
            sender: if is_mdn { None } else { Some(address(&self.from)?) },
            recipient: address(to)?,
            content: [&headers.to_bytes()[..], &mail.body].concat(),
        };

        let name = self.given_name.clone().unwrap_or_else(full_host_name);
        let Err(mut failed) = self.transact(&ClientId::Domain(name.clone()), &letter) else { return Ok(()) };

        // A relay that refuses a name which DNS does not know may take our address (RFC 5321 section 4.1.4).
        if self.given_name.is_none()
            && failed.may_be_about_our_name()
            && let Some(literal) = self.own_address()
        {
            match self.transact(&literal, &letter) {
                Ok(()) => return Ok(()),
                Err(again) if again.may_be_about_our_name() => {}
                Err(again) => failed = again,
            }
        }
        Err(self.judge(&failed, &name))
    }

    fn transact(&self, name: &ClientId, letter: &Letter) -> Result<(), Failed> {
        let wrapper = (self.encryption == Encryption::FromTheStart).then_some(&self.tls);
        let server = (self.host.as_str(), self.port);
        let mut connection = SmtpConnection::connect(server, Some(self.patience), name, wrapper, None)
            .map_err(at(SmtpStep::Greeting))?;

        // A failed handshake leaves nothing on which to say QUIT.
        let is_offered = self.encryption == Encryption::IfOffered && connection.can_starttls();
        if is_offered || self.encryption == Encryption::Required {
            connection.starttls(&self.tls, name).map_err(at(SmtpStep::StartTls))?;
        }

        let result = self.hand_over(&mut connection, letter);
        let _ = connection.set_timeout(Some(self.patience));
        connection.abort();
        result
    }

    fn hand_over(&self, connection: &mut SmtpConnection, letter: &Letter) -> Result<(), Failed> {
        if let Some(login) = &self.login {
            connection.auth(DEFAULT_MECHANISMS, login).map_err(at(SmtpStep::Login))?;
        }

        let mut parameters = Vec::new();
        if !letter.content.is_ascii() && connection.server_info().supports_feature(Extension::EightBitMime) {
            parameters.push(MailParameter::Body(MailBodyParameter::EightBitMime));
        }
        connection.command(Mail::new(letter.sender.clone(), parameters)).map_err(at(SmtpStep::Envelope))?;
        connection.command(Rcpt::new(letter.recipient.clone(), Vec::new())).map_err(at(SmtpStep::Envelope))?;
        connection.command(Data).map_err(at(SmtpStep::Envelope))?;

        let _ = connection.set_timeout(Some(self.patience_after_content));
        connection.message(&letter.content).map(drop).map_err(at(SmtpStep::Content))
    }

    fn judge(&self, failed: &Failed, name: &str) -> Trouble {
        let cure = match (failed.step, failed.status()) {
            (SmtpStep::Login, Some(500..)) | (_, Some(530 | 535)) => "; check the user and password".to_owned(),
            (SmtpStep::Greeting, Some(500..)) => {
                format!("; we greeted it as {name}, and --smtp-hello= gives another name")
            }
            (SmtpStep::StartTls, _) if failed.error.is_client() => "; a login goes only over TLS".to_owned(),
            (SmtpStep::Greeting | SmtpStep::StartTls, None) if is_untrusted(&failed.error) => {
                "; if its certificate is right, give it or its CA with --smtp-ca=".to_owned()
            }
            _ => String::new(),
        };
        let reason = format!("{}{cure}", text::clip(&failed.error.to_string(), 400));
        let mut fault = fault(&self.host, self.port, reason);
        if let Some(error) = std::error::Error::source(&failed.error).and_then(|source| source.downcast_ref()) {
            fault = fault.with_os_error(error);
        }

        if failed.step == SmtpStep::Content && failed.status() != Some(CLOSING_DOWN) {
            Trouble::Refused(fault)
        } else {
            Trouble::Down(fault)
        }
    }

    /// The address that the server sees us come from. Connecting a UDP socket sends nothing.
    fn own_address(&self) -> Option<ClientId> {
        let server = (self.host.as_str(), self.port).to_socket_addrs().ok()?.next()?;
        let socket = UdpSocket::bind(if server.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).ok()?;
        socket.connect(server).ok()?;
        Some(match socket.local_addr().ok()?.ip() {
            IpAddr::V4(address) => ClientId::Ipv4(address),
            IpAddr::V6(address) => ClientId::Ipv6(address),
        })
    }
}

fn is_untrusted(error: &Error) -> bool {
    tls::failure_behind(error) == Some(TlsFailure::CertificateUntrusted)
}

fn full_host_name() -> String {
    let hosts = std::fs::read_to_string("/etc/hosts").unwrap_or_default();
    with_domain(&HOST, &hosts).to_owned()
}

/// Most systems keep the short name in the kernel, and the full one in the hosts file.
fn with_domain<'a>(host: &'a str, hosts: &'a str) -> &'a str {
    let is_full_form = |name: &&str| {
        name.split_once('.')
            .is_some_and(|(first, domain)| first.eq_ignore_ascii_case(host) && !domain.is_empty() && name.is_ascii())
    };
    let entries = hosts.lines().filter_map(|line| line.split('#').next());
    entries.flat_map(|entry| entry.split_whitespace().skip(1)).find(is_full_form).unwrap_or(host)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_host_name_gets_its_domain_from_the_hosts_file() {
        let hosts =
            "127.0.0.1 localhost\n# 10.0.0.1 as2.old.test\n10.0.0.2 as22.other.test\n127.0.1.1\tAS2.acme.test as2\n";
        assert_eq!(with_domain("as2", hosts), "AS2.acme.test");
        assert_eq!(with_domain("as2.own.test", hosts), "as2.own.test");
        assert_eq!(with_domain("edi", hosts), "edi");
    }
}
