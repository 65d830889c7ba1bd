//! What we write to a partner about a change of our certificate.

use super::show_date;
use crate::{
    model::{
        campaign::{Letter, Milestone, Phase},
        short_name,
    },
    protocol::x509::Certificate,
};
use jiff::Timestamp;

/// Why a letter is written.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occasion {
    News,
    NewDate,
    Reminder,
}

impl Occasion {
    pub fn of(earlier: Option<Milestone>, milestone: Milestone) -> Occasion {
        match earlier {
            None => Occasion::News,
            Some(earlier) if earlier.date != milestone.date => Occasion::NewDate,
            Some(_) => Occasion::Reminder,
        }
    }
}

pub(super) struct Writer<'a> {
    pub us: &'a str,
    /// `None` for a text that suits every partner.
    pub partner: Option<&'a str>,
    pub certificate: &'a Certificate,
}

/// The text for an operator to send. It has no link, since each link is given out on its own.
pub fn write_by_hand(
    us: &str,
    partner: Option<&str>,
    certificate: &Certificate,
    date: Timestamp,
    now: Timestamp,
) -> Letter {
    Writer { us, partner, certificate }.announce(Occasion::News, Milestone::at(date, now), None)
}

impl Writer<'_> {
    pub fn announce(&self, occasion: Occasion, milestone: Milestone, link: Option<&str>) -> Letter {
        let us = self.us;
        let day = milestone.date.strftime("%Y-%m-%d");
        let subject = match (occasion, milestone.phase) {
            (Occasion::Reminder, Phase::Due) => format!("Overdue: please install the new AS2 certificate of {us}"),
            (_, Phase::Due) => format!("Please install the new AS2 certificate of {us}"),
            (Occasion::News, _) => format!("{us} changes its AS2 certificate on {day}"),
            (Occasion::NewDate, _) => format!("New date: {us} changes its AS2 certificate on {day}"),
            (Occasion::Reminder, _) => format!("Reminder: {us} changes its AS2 certificate on {day}"),
        };

        let connection = self.connection();
        let date = show_date(milestone.date);
        let opening = match milestone.phase {
            Phase::Due => format!("We have a new certificate for {connection}, since {date}. Please install it now."),
            Phase::Early | Phase::Near => {
                format!("We are changing our certificate for {connection}. Please install the new one by {date}.")
            }
        };
        let confirmation = match link {
            Some(link) => format!(
                "As soon as it is installed, please confirm that on this page, where you can also download it. \
                 The link is for you alone.\n\n  {link}"
            ),
            None => "As soon as it is installed, please send us a signed and encrypted message, or tell us.".to_owned(),
        };

        let paragraphs = [
            "Hello,",
            &opening,
            "It is attached. It serves both to encrypt for us and to verify our signatures. Our AS2 name and our URL \
             stay the same.",
            &self.particulars(),
            &confirmation,
            "We sign with the new certificate from the moment that you confirm it, or that you first encrypt for it. \
             Until then we sign with the present one, and we decrypt with both throughout. If your software can hold \
             both, keep the present one until you have seen the new one in use.",
            "If you doubt that this mail is ours, compare the fingerprint with your usual contact here.",
        ];
        Letter { certificate: Some(self.certificate.chain_pem()), ..self.letter(subject, &paragraphs) }
    }

    pub fn call_off(&self) -> Letter {
        let opening = format!(
            "We have called off the change of our certificate for {}. Please keep the present one, and do not \
             install this one:",
            self.connection()
        );
        let paragraphs = [
            "Hello,",
            &opening,
            &self.particulars(),
            "If you have installed it already, please go back to the earlier one. We sign with that, and we still \
             decrypt with both.",
        ];
        self.letter(format!("Called off: {} keeps its AS2 certificate", self.us), &paragraphs)
    }

    fn connection(&self) -> String {
        match self.partner {
            Some(partner) => format!("the AS2 connection between {} (us) and {partner} (you)", self.us),
            None => format!("your AS2 connection with {}", self.us),
        }
    }

    fn particulars(&self) -> String {
        let certificate = self.certificate;
        format!(
            "  Subject:  {}\n  Valid:    {} to {}\n  SHA-256:  {}",
            certificate.subject(),
            certificate.not_before.strftime("%Y-%m-%d"),
            certificate.not_after.strftime("%Y-%m-%d"),
            certificate.fingerprint
        )
    }

    fn letter(&self, subject: String, paragraphs: &[&str]) -> Letter {
        // Some mail programs hide an attachment that ends in .crt or .cer.
        let file_name = format!("{}-{}.pem", short_name(self.us), &self.certificate.fingerprint[..8]);
        Letter { subject, text: paragraphs.join("\n\n") + "\n", file_name, certificate: None }
    }
}
