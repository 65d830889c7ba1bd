//! OpenAS2's partners and partnerships as pairs and keys.

use super::{
    Output,
    installation::{Installation, Settings, is_from_windows, read_xml},
    partnership::{Partnership, id, is_true},
    pollers::{self, Poller, Route},
    sending::{self, Converter, Sending},
    variables::{Flow, Variables},
};
use crate::{
    base::{
        fault::{Cause, Result},
        text,
    },
    cli::import::Section,
    cli::new_file::NewFile,
    keys::KeyFile,
    model::PartnershipId,
};
use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

pub struct Importer<'a> {
    installation: &'a Installation,
    out: &'a mut Output,
    store: KeyFile,
    pollers: &'a [Poller<'a>],
    routes: Vec<Route<'a>>,
    imported: HashSet<PartnershipId>,
    /// The content type of the outboxes for any partner, where it must yield to that of some partnerships.
    common_type: Option<String>,
}

/// The signs that one side of a partnership is us, the strongest first. A partnership itself does not say.
#[derive(PartialEq, PartialOrd)]
struct SignsOfUs {
    has_private_key: bool,
    polls_an_outbox: bool,
    sends_to_a_url: bool,
}

/// What a partnership that we send on becomes.
#[derive(PartialEq)]
enum Role {
    Sending,
    /// Both of its sides are us.
    SendingAndReceiving,
}

/// The inbox of a pair, and its options for receiving.
struct Receiving {
    inbox: String,
    options: Vec<String>,
}

pub fn run(installation: &Installation, out: &mut Output) -> Result<()> {
    let file = |component: Option<&Settings>, what: &str| match component.and_then(|found| found.take("filename")) {
        Some(name) => Ok(installation.path(name)),
        None => Err(Cause::BadParameter.because(format!("config.xml has no {what} with a filename"))),
    };
    let certificates = installation.key_store("as2_certs");
    let password = certificates.and_then(|store| store.take("password"));
    let store = KeyFile::open(&file(certificates, "CertificateFactory")?, Some(password.unwrap_or_default()));
    let store = store
        .map_err(|fault| fault.during("the key store, with the password that config.xml or its properties give"))?;
    let root = read_xml(&file(installation.all("PartnershipFactory").next(), "PartnershipFactory")?)?;
    let all: Vec<_> = root.all("partnership").map(|element| Partnership::read(installation, &root, element)).collect();

    let pollers = Poller::all(installation, &all);
    let has_own_type = |partnership: &Partnership| partnership.take_or_property("content_type", installation).is_some();
    let for_any_partner = pollers.iter().find(|poller| poller.names_partners_by_file());
    let common_type = for_any_partner.filter(|_| all.iter().any(has_own_type)).map(Poller::content_type);

    let mut importer = Importer {
        installation,
        out,
        store,
        pollers: &pollers,
        routes: Vec::new(),
        imported: HashSet::new(),
        common_type,
    };
    for partnership in &all {
        importer.import(partnership, &all)?;
    }

    let Importer { out, routes, common_type, .. } = importer;
    let outboxes: Vec<_> = pollers.iter().map(|poller| poller.outbox(&routes, common_type.as_deref())).collect();
    pollers::write(&outboxes, out);

    for Partnership { settings, sender, receiver, poller, .. } in &all {
        for line in [settings, sender, receiver].into_iter().chain(poller).flat_map(Settings::unused) {
            out.report.add(Section::LeftOut, line);
        }
    }
    Ok(())
}

impl<'a> Importer<'a> {
    fn import(&mut self, partnership: &'a Partnership, all: &[Partnership]) -> Result<()> {
        let sender = self.signs_of_us(&partnership.sender, all);
        let receiver = self.signs_of_us(&partnership.receiver, all);
        let title = partnership.title();
        let names = partnership.names();
        self.out.comment(title);

        if [&names.from, &names.to].iter().any(|name| name.is_empty() || name.contains("$properties.")) {
            self.out.report.add(Section::Stops, format!("{title}: all of it, since a side has no as2_id"));
            return Ok(());
        }
        if !self.imported.insert(names.clone()) {
            self.out.report.add(Section::Changes, format!("{title}: all of it, since an earlier one is also {names}"));
            return Ok(());
        }
        match partnership.settings.peek("as2_url") {
            Some(_) if sender == receiver => self.sending(partnership, Role::SendingAndReceiving),
            Some(_) if sender > receiver => self.sending(partnership, Role::Sending),
            _ => self.receiving(partnership),
        }
    }

    fn signs_of_us(&self, side: &Settings, all: &[Partnership]) -> SignsOfUs {
        let sends = || all.iter().filter(|other| id(&other.sender) == id(side));
        SignsOfUs {
            has_private_key: self.has_key(side),
            polls_an_outbox: sends().any(|other| other.poller.is_some()),
            sends_to_a_url: sends().any(|other| other.settings.peek("as2_url").is_some()),
        }
    }

    fn has_key(&self, side: &Settings) -> bool {
        side.peek("x509_alias")
            .and_then(|alias| self.store.key_for(&*self.store.certificate(Some(alias)).ok()?))
            .is_some()
    }

    /// Says whether both keys are there.
    fn keys(&mut self, ours: &Settings, theirs: &Settings) -> Result<bool> {
        let mut count = 0;
        for (side, usage) in [(ours, "E"), (theirs, "J")] {
            for field in ["x509_alias_fallback", "x509_alias"] {
                let Some(alias) = side.take(field) else { continue };
                let certificate = self.store.certificate(Some(alias)).ok();
                let key = certificate
                    .as_ref()
                    .and_then(|certificate| self.store.key_for(certificate))
                    .filter(|_| usage == "E");
                let Some(certificate) = certificate.filter(|_| key.is_some() || usage == "J") else {
                    // Without the older key only messages under it fail, and those may be none.
                    let section = if field == "x509_alias" { Section::Stops } else { Section::Changes };
                    self.out.report.add(
                        section,
                        format!(
                            "{}: {field} = {alias}, which the keystore lacks{}",
                            side.title,
                            if usage == "E" { " with its private key" } else { "" }
                        ),
                    );
                    continue;
                };
                let stem =
                    format!("pki/{}-{}", text::file_name(alias).unwrap_or_default(), &certificate.fingerprint[..8]);
                let mut words = vec![format!("-fC{stem}.crt")];
                self.out.add_file(NewFile::public(format!("{stem}.crt"), certificate.chain_pem()));
                if let Some(key) = key {
                    self.out.add_file(NewFile::secret(format!("{stem}.key"), key.to_pem(None)?));
                    words.push(format!("-fK{stem}.key"));
                }
                self.out.command(&["importkey", id(ours), id(theirs), usage], words);
                count += usize::from(field == "x509_alias");
            }
        }
        Ok(count == 2)
    }

    fn sending(&mut self, partnership: &'a Partnership, role: Role) -> Result<()> {
        let Partnership { settings, sender, receiver, .. } = partnership;
        settings.take("protocol");

        let of_pollers =
            self.pollers.iter().filter(|poller| poller.may_send_by(partnership)).flat_map(Poller::attributes);
        let attributes: Vec<_> = of_pollers.chain(sending::attributes_of(partnership)).collect();
        let installation = self.installation;
        let converter = Converter {
            installation,
            out: self.out,
            partnership,
            attributes: &attributes,
            sending: Sending::default(),
        };
        let mut sending = converter.convert();
        if let Some(media) = self.common_type.as_ref().filter(|_| !sending.has_content_type) {
            sending.options.push(format!("--content-type={media}"));
        }

        let Receiving { inbox, options } = match role {
            Role::Sending => Receiving { inbox: "*".to_owned(), options: vec!["out".to_owned()] },
            Role::SendingAndReceiving => self.inbox(partnership),
        };
        let url = sending.url.as_deref().unwrap_or("*");
        let mdn_url = settings.peek("as2_receipt_option").unwrap_or("*");
        let words = ["addpair", id(sender), id(receiver), url, mdn_url, "*", &inbox];
        self.out.command(&words, [options, sending.options.clone()].concat());

        let has_keys = self.keys(sender, receiver)? || !sending.needs_keys();
        self.routes.push(Route { partnership, attributes, sending, has_keys });
        Ok(())
    }

    fn inbox(&mut self, partnership: &Partnership) -> Receiving {
        let title = partnership.title();
        let mut receiving = Receiving { inbox: "inbox".to_owned(), options: Vec::new() };
        if partnership.take_or_property("reject_unsigned_messages", self.installation).is_some_and(is_true) {
            receiving.options.push("--require=sign".to_owned());
        }
        if partnership.settings.take("blockerrormdn").is_some() {
            self.out
                .report
                .add(Section::Changes, format!("{title}: blockerrormdn; we send each receipt that is asked for"));
        }

        let of_module = self.installation.take("MessageFileModule", "filename");
        let Some(written) = partnership.settings.take("store_received_file_to").or(of_module) else { return receiving };
        match self.stored_as(partnership, written) {
            Ok(path) => {
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                receiving.options.push(format!("--filename={name}"));
                receiving.inbox = path.parent().unwrap_or(&path).to_string_lossy().into_owned();
            }
            Err(why) => {
                // The fault may lie in the name alone.
                let folder = written
                    .rsplit_once('/')
                    .and_then(|(folder, _)| self.stored_as(partnership, &format!("{folder}/_")).ok());
                if let Some(folder) = folder.as_deref().and_then(Path::parent) {
                    receiving.inbox = folder.to_string_lossy().into_owned();
                }
                let what =
                    format!("its documents go to {} under their own names, since {written} {why}", receiving.inbox);
                self.out.report.add(Section::Changes, format!("{title}: {what}"));
            }
        }
        receiving
    }

    /// The template for the whole path of a received document. The error follows the setting's text.
    fn stored_as(&self, partnership: &Partnership, written: &str) -> Result<PathBuf, String> {
        if is_from_windows(written) {
            return Err("is a path of Windows".to_owned());
        }
        let variables = Variables { flow: Flow::Receiving, partnership: Some(partnership), attributes: &[] };
        let template =
            variables.stored_path(written).map_err(|unknown| format!("has {unknown}, which has no value here"))?;

        let path = self.installation.path(&template);
        if self.installation.begins_among_own_files(path.parent().unwrap_or(&path)) {
            return Err("leads to OpenAS2's own files".to_owned());
        }
        Ok(path)
    }

    fn receiving(&mut self, partnership: &Partnership) -> Result<()> {
        let Receiving { inbox, options } = self.inbox(partnership);
        self.out.command(
            &["addpair", id(&partnership.sender), id(&partnership.receiver), "*", "*", "*", &inbox, "in"],
            options,
        );
        self.keys(&partnership.receiver, &partnership.sender).map(drop)
    }
}
