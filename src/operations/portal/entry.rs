//! What a new partner enters. It is checked for its form alone: no name is looked up, and no URL is called.

use super::{Objection, Portal, Visit, record};
use crate::{
    base::{fault::Result, log, text::quote},
    model::{
        Difference, Party,
        invitation::{InvitationState, PartnerEntry},
    },
};
use url::Url;

const LONGEST_URL: usize = 500;
const LONGEST_CONTACT: usize = 200;

pub struct EnteredDetails {
    pub as2_name: String,
    pub url: String,
    /// The bytes of its file.
    pub certificate: Vec<u8>,
    pub contact: String,
}

impl Portal {
    /// Whether another partner has the name is for the operator to see, and is not told here.
    pub fn enter(&self, visit: &Visit, details: EnteredDetails) -> Result<(), Objection> {
        let mut invitation = visit.invitation.clone();
        if !matches!(invitation.state, InvitationState::Open | InvitationState::Declined) {
            return Err(Objection::not_now("We have your details already. To change them, write to us."));
        }

        let as2_name = read_name(details.as2_name.trim(), &invitation.us)?;
        let url = read_url(details.url.trim())?;
        let certificate = self.read_certificate(visit, &details.certificate)?;
        let contact = read_contact(details.contact.trim())?;

        let subject = format!("invitation {}", quote(&invitation.name));
        let mut deed = visit.deed("enter details at the portal");
        for (setting, value) in [("name", &*as2_name), ("url", url.as_str()), ("certificate", &certificate.fingerprint)]
        {
            deed = deed.with_difference(Difference::new(&subject, setting, None, Some(value.to_owned())));
        }
        let line = format!(
            "{} has entered its details at the portal and waits for approval: AS2 name {as2_name}, URL {url}, SHA-256 {}",
            quote(&invitation.name),
            certificate.fingerprint
        );

        let now = self.clock.now();
        invitation.state = InvitationState::Waiting;
        invitation.progress.reason = None;
        invitation.progress.entry = Some(PartnerEntry {
            as2_name: str::to_owned(&as2_name),
            url: url.into(),
            certificate: certificate.chain_pem(),
            contact,
            entered: now.as_millisecond(),
            address: visit.address.to_string(),
        });

        let subscriptions = self.events.of_agent();
        let alert = line.clone();
        let entering = self.store.ledger.write(move |db| {
            db.invitations().update(&invitation)?;
            record(db, &deed, now)?;
            subscriptions.alert(db, "a partner waits for approval", &alert)
        });
        entering.wait()?;
        log::warning!("PRTL", log::AGENT, "{line}");
        Ok(())
    }
}

fn read_name(text: &str, us: &str) -> Result<Party, Objection> {
    if text.eq_ignore_ascii_case(us) {
        return Err(Objection::at("as2_name", "That is our AS2 name. Enter your own."));
    }
    Party::parse(text)
        .map_err(|_| Objection::at("as2_name", "An AS2 name has 1 to 128 letters, digits or other ASCII signs."))
}

fn read_url(text: &str) -> Result<Url, Objection> {
    let objection = |text| Objection::at("url", text);
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.and_then(|url| crate::model::address::url(url.as_str()).ok());
    let url = url.ok_or_else(|| objection("Enter the whole URL, such as https://as2.example.com/receive."))?;

    if !url.username().is_empty() || url.password().is_some() {
        return Err(objection(
            "Leave the login out of the URL. If your server needs one, give it to us by another way.",
        ));
    }
    if url.fragment().is_some() {
        return Err(objection("An AS2 URL has no # in it."));
    }
    if url.as_str().len() > LONGEST_URL {
        return Err(objection("This URL is too long."));
    }
    Ok(url)
}

fn read_contact(text: &str) -> Result<String, Objection> {
    if !text.contains(char::is_alphanumeric) || text.contains(char::is_control) {
        return Err(Objection::at("contact", "Enter a name and a mail address or a phone number, on one line."));
    }
    if text.chars().count() > LONGEST_CONTACT {
        return Err(Objection::at("contact", format!("This has room for {LONGEST_CONTACT} characters.")));
    }
    Ok(crate::base::text::printable(text).into_owned())
}
