//! SMTP. All of it blocks.

use super::{Trouble, connect};
use crate::{
    as2::receipt::Wire,
    command::table,
    config::{Config, read_key_file},
    fault::{Cause, Fault, Result},
    mime::Headers,
    text,
};
use lettre::{
    Address, SmtpTransport, Transport,
    address::Envelope,
    transport::smtp::{
        authentication::Credentials,
        client::{Certificate, CertificateStore, Tls, TlsParameters},
    },
};

pub struct Mailer {
    transport: SmtpTransport,
    server: String,
    from: String,
}

fn fault(server: &str, error: impl std::fmt::Display) -> Fault {
    let reason = error.to_string();
    let cure = match &reason {
        text if text.contains("certificate verify failed") => {
            "; if its certificate is right, give it or its CA with --smtp-ca="
        }
        text if text.contains("STARTTLS") => "; a login goes only over TLS",
        text if text.contains("(535)") || text.contains("(530)") => "; check the user and password",
        _ => "",
    };
    Cause::SocketConnect.because(format!("the mail server {server}: {}{cure}", text::clip(&reason, 400)))
}

impl Mailer {
    pub fn new(config: &Config) -> Result<Mailer> {
        let (url, options) = (config.smtp()?, config.layers());
        let (host, is_wrapped) = (connect::host(&url), url.scheme() == "smtps");
        let port = url.port().unwrap_or(if is_wrapped { 465 } else { 25 });
        let server = format!("{host}:{port}");

        let mut tls = TlsParameters::builder(host.to_owned());
        if let Some(path) = options.get(table::SMTP_CA) {
            tls = tls.certificate_store(CertificateStore::None);
            for (certificate, _) in read_key_file(&config.key_path(path), None)?.certificates {
                tls = tls.add_root_certificate(
                    Certificate::from_der(certificate.der.clone()).map_err(|error| fault(&server, error))?,
                );
            }
        }
        let (tls, login) =
            (tls.build().map_err(|error| fault(&server, error))?, config.login(&url, table::SMTP_PASSWORD));
        let is_local = host == "localhost" || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback());
        let tls = match () {
            () if is_wrapped => Tls::Wrapper(tls),
            () if options.get(table::SMTP_CA).is_some() || (login.is_some() && !is_local) => Tls::Required(tls),
            // A relay on this machine often has a certificate that nobody can verify.
            () if is_local && login.is_none() => Tls::None,
            () => Tls::Opportunistic(tls),
        };
        let mut builder =
            SmtpTransport::builder_dangerous(host).port(port).tls(tls).timeout(Some(options.value(table::FIRST_SEND)));
        if let Some((user, password)) = login {
            builder = builder.credentials(Credentials::new(user, password));
        }
        let from =
            options.get(table::SMTP_FROM).map_or_else(|| format!("p2pagent@{}", *crate::sys::HOST), str::to_owned);
        Ok(Mailer { transport: builder.build(), server, from })
    }

    /// `mail` lacks From and To. A receipt has no envelope sender, so that nothing answers it (RFC 8098 section 3).
    pub fn send(&self, to: &str, mail: &Wire, is_receipt: bool) -> Result<(), Trouble> {
        let address =
            |text: &str| text.parse::<Address>().map_err(|error| fault(&self.server, format!("{text}: {error}")));
        let sender = (!is_receipt).then(|| address(&self.from)).transpose()?;
        let envelope = Envelope::new(sender, vec![address(to)?]).map_err(|error| fault(&self.server, error))?;
        let mut headers =
            Headers::default().with("From", &self.from).with("To", to).with("Auto-Submitted", "auto-generated");
        headers.extend(mail.headers.clone());
        match self.transport.send_raw(&envelope, &[&headers.to_bytes()[..], &mail.body].concat()) {
            Ok(_) => Ok(()),
            // These are about the content; other refusals would meet each mail to this address.
            Err(error) if error.status().is_some_and(|code| matches!(u16::from(code), 552 | 554)) => {
                Err(Trouble::Refused(fault(&self.server, error)))
            }
            Err(error) => Err(Trouble::Down(fault(&self.server, error))),
        }
    }
}
