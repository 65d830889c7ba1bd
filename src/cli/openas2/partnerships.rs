//! OpenAS2's partners and partnerships as pairs, keys and outboxes.

use super::{
    Output,
    installation::{Installation, Settings, attributes, fill, read_xml},
    pollers::{self, Outbox, Poller, Route},
};
use crate::{
    base::{
        fault::{Cause, Result},
        text,
        xml::Element,
    },
    model::Secret,
    protocol::{
        cms::algorithms::{Cipher, Digest},
        x509::formats::Contents,
    },
    registry::read_key_file,
};

struct Partnership {
    name: String,
    settings: Settings,
    sender: Settings,
    receiver: Settings,
    poller: Option<Settings>,
}

pub struct Importer<'a> {
    installation: &'a Installation,
    out: &'a mut Output,
    store: Contents,
    outboxes: Vec<Outbox>,
}

fn id(partner: &Settings) -> &str {
    partner.take("as2_id").unwrap_or_default()
}

/// OpenAS2 drops the 3 from a name such as `SHA3-256`, and signs with SHA-2.
fn digest(name: &str) -> Option<Digest> {
    Digest::from_name(&name.to_ascii_lowercase().replace("sha3-", "sha2-").replace("sha3_", "sha2_"))
}

fn is_true(value: &str) -> bool {
    value.eq_ignore_ascii_case("true")
}

impl Partnership {
    fn read(installation: &Installation, root: &Element, element: &Element) -> Partnership {
        let side = |name: &str| {
            let own = element.all(name).next().map(|side| attributes(side).collect::<Vec<_>>()).unwrap_or_default();
            let name = own.iter().find(|(key, _)| key == "name").map_or("", |(_, name)| name);
            let defined =
                root.all("partner").filter(|partner| partner.attribute("name") == Some(name)).flat_map(attributes);
            let settings = installation.settings(&format!("partner {name}"), defined.chain(own.clone()));
            settings.take("name");
            settings
        };
        let name = element.attribute("name").unwrap_or_default().to_owned();
        let title = format!("partnership {name}");
        let values = element.all("attribute").filter_map(|attribute| {
            Some((attribute.attribute("name")?.to_owned(), attribute.attribute("value")?.to_owned()))
        });
        let poller = element.all("pollerConfig").next().map(|poller| installation.settings(&title, attributes(poller)));
        Partnership {
            name,
            settings: installation.settings(&title, values),
            sender: side("sender"),
            receiver: side("receiver"),
            poller: poller.filter(|poller| poller.exact("enabled").is_some() && poller.is_enabled()),
        }
    }

    /// With the two AS2 names filled in.
    fn named(&self, text: &str) -> String {
        fill(text, |name| match name.rsplit('.').take(2).collect::<Vec<_>>()[..] {
            [field, "sender"] => self.sender.peek(field).map(str::to_owned),
            [field, "receiver"] => self.receiver.peek(field).map(str::to_owned),
            _ => None,
        })
    }
}

impl<'a> Importer<'a> {
    pub fn run(installation: &'a Installation, out: &'a mut Output) -> Result<()> {
        let file = |class| {
            let name = installation
                .take(class, "filename")
                .ok_or_else(|| Cause::BadParameter.because(format!("config.xml has no {class} with a filename")));
            name.map(|name| installation.path(name))
        };
        let password = installation.take("CertificateFactory", "password").map(Secret::literal);
        let (store, root) =
            (read_key_file(&file("CertificateFactory")?, password.as_ref())?, read_xml(&file("PartnershipFactory")?)?);
        let all: Vec<_> =
            root.all("partnership").map(|element| Partnership::read(installation, &root, element)).collect();
        let mut importer = Importer { installation, out, store, outboxes: Vec::new() };

        for partnership in &all {
            // A partnership does not say which side is ours. Ours has a private key, and is the one that polls and sends.
            let weight = |side: &Settings| {
                let sends = || all.iter().filter(|other| id(&other.sender) == id(side));
                (
                    importer.has_key(side),
                    sends().any(|other| other.poller.is_some()),
                    sends().any(|other| other.settings.peek("as2_url").is_some()),
                )
            };
            let (sender, receiver) = (weight(&partnership.sender), weight(&partnership.receiver));
            importer.out.comment(&partnership.settings.title);
            match partnership.settings.peek("as2_url") {
                _ if id(&partnership.sender).is_empty() || id(&partnership.receiver).is_empty() => {
                    importer.out.left(format!("{}: all of it, since a side has no as2_id", partnership.settings.title))
                }
                Some(_) if sender >= receiver => importer.sending(partnership, sender == receiver)?,
                _ => importer.receiving(partnership)?,
            }
        }
        pollers::write(&importer.outboxes, importer.out);

        for Partnership { settings, sender, receiver, poller, .. } in &all {
            [settings, sender, receiver]
                .into_iter()
                .chain(poller)
                .flat_map(Settings::unused)
                .for_each(|line| importer.out.left(line));
        }
        Ok(())
    }

    fn has_key(&self, side: &Settings) -> bool {
        side.peek("x509_alias")
            .and_then(|alias| self.store.key_for(&*self.store.certificate(Some(alias), false).ok()?))
            .is_some()
    }

    /// Says whether both keys are there.
    fn keys(&mut self, ours: &Settings, theirs: &Settings) -> Result<bool> {
        let mut count = 0;
        for (side, usage) in [(ours, "E"), (theirs, "J")] {
            for field in ["x509_alias_fallback", "x509_alias"] {
                let Some(alias) = side.take(field) else { continue };
                let certificate = self.store.certificate(Some(alias), false).ok();
                let key = certificate
                    .as_ref()
                    .and_then(|certificate| self.store.key_for(certificate))
                    .filter(|_| usage == "E");
                let Some(certificate) = certificate.filter(|_| key.is_some() || usage == "J") else {
                    self.out.left(format!(
                        "{}: {field} = {alias}, which the keystore lacks{}",
                        side.title,
                        if usage == "E" { " with its private key" } else { "" }
                    ));
                    continue;
                };
                let stem =
                    format!("pki/{}-{}", text::file_name(alias).unwrap_or_default(), &certificate.fingerprint[..8]);
                let mut words = vec![format!("-fC{stem}.crt")];
                self.out.files.insert(format!("{stem}.crt"), (0o644, certificate.chain_pem().into_bytes()));
                if let Some(key) = key {
                    self.out.files.insert(format!("{stem}.key"), (0o600, key.private_key_to_pem_pkcs8()?));
                    words.push(format!("-fK{stem}.key"));
                }
                self.out.command(&["importkey", id(ours), id(theirs), usage], words);
                count += usize::from(field == "x509_alias");
            }
        }
        Ok(count == 2)
    }

    fn send_options(&mut self, partnership: &Partnership) -> Vec<String> {
        let (settings, mut words) = (&partnership.settings, Vec::new());
        let is_on = |name| settings.peek(name).is_some_and(|value| !value.eq_ignore_ascii_case("none"));
        let mut add = |word: Option<String>| words.extend(word);
        add(is_on("sign").then(|| "-sC".to_owned()));
        add(settings.take_if("sign", digest).map(|digest| format!("--digest={}", digest.name())));
        add(is_on("encrypt").then(|| "-e".to_owned()));
        add(settings.take_if("encrypt", Cipher::from_name).map(|cipher| format!("--cipher={}", cipher.name())));
        add(settings.take_if("compression_type", |kind| kind.eq_ignore_ascii_case("zlib").then(|| "-oZ".to_owned())));
        add(settings
            .take("compression_mode")
            .filter(|mode| mode.contains("after"))
            .map(|_| "--compress=after-sign".to_owned()));
        let mdn = settings.take("as2_mdn_options");
        let is_wanted = settings.take("as2_mdn_to").is_some();
        add(is_wanted.then(|| {
            if mdn.is_some_and(|options| options.contains("pkcs7-signature")) { "-r1" } else { "-r" }.to_owned()
        }));
        add(settings.take("as2_receipt_option").filter(|_| is_wanted).map(|_| "--async".to_owned()));
        add(settings
            .take("rename_digest_to_old_name")
            .filter(|value| is_true(value))
            .map(|_| "--micalg=rfc3851".to_owned()));
        add(settings
            .take_if("resend_max_retries", |count| count.parse::<u16>().ok())
            .map(|count| format!("-n{}", u32::from(count) + 1)));
        add(settings
            .take_if("subject", |subject| Some(partnership.named(subject)).filter(|subject| !subject.contains('$')))
            .map(|subject| format!("--subject={subject}")));
        add(settings.take("http_user").map(|user| format!("--user={user}")));
        if let Some(password) = settings.take("http_password") {
            let name = format!("pki/password-{}", self.out.files.len());
            self.out.files.insert(name.clone(), (0o600, password.into()));
            add(Some(format!("--password=file:{name}")));
        }
        settings.take_if("content_transfer_encoding", |encoding| encoding.eq_ignore_ascii_case("binary").then_some(()));
        words
    }

    fn sending(&mut self, partnership: &Partnership, receives_too: bool) -> Result<()> {
        let Partnership { name, settings, sender, receiver, poller } = partnership;
        settings.take_if("protocol", |protocol| (protocol == "as2").then_some(()));
        let (options, url) = (self.send_options(partnership), settings.take("as2_url").unwrap_or_default());
        let (inbox, more) =
            if receives_too { self.inbox(partnership) } else { ("*".to_owned(), vec!["out".to_owned()]) };
        let needs_keys = options.iter().any(|word| matches!(&**word, "-sC" | "-e" | "-r1"));
        self.out.command(
            &[
                "addpair",
                id(sender),
                id(receiver),
                url,
                settings.peek("as2_receipt_option").unwrap_or("*"),
                "*",
                &inbox,
            ],
            [more, options].concat(),
        );
        let can_send = self.keys(sender, receiver)? || !needs_keys;

        let route = Route { name, attributes: settings, sender, receiver };
        let own = poller.iter().map(|own| Poller { own, base: self.installation.poller_base(), route: &route });
        let modules = self
            .installation
            .all("")
            .filter(|module| module.title != "pollerConfigBase" && module.peek("outboxdir").is_some())
            .filter(|module| route.is_named_in(module.peek("defaults").unwrap_or_default()))
            .map(|own| Poller { own, base: None, route: &route });

        let obstacle = (!can_send).then_some("a key is missing");
        self.outboxes.extend(own.chain(modules).map(|poller| poller.outbox(self.installation, obstacle)));
        Ok(())
    }

    /// The inbox, and the options for receiving.
    fn inbox(&mut self, partnership: &Partnership) -> (String, Vec<String>) {
        let (settings, mut words) = (&partnership.settings, Vec::new());
        let rejects =
            settings.take("reject_unsigned_messages").or(self.installation.properties.take("reject_unsigned_messages"));
        words.extend(rejects.filter(|value| is_true(value)).map(|_| "--require=sign".to_owned()));
        let Some(place) =
            settings.take("store_received_file_to").or(self.installation.take("MessageFileModule", "filename"))
        else {
            return ("inbox".to_owned(), words);
        };
        let place = partnership.named(place).replace('\\', "/");
        let (folder, name) = place.rsplit_once('/').unwrap_or((".", &place));
        let template = fill(name, |field| {
            let ours = match field {
                "msg.content-disposition.filename" | "msg.attributes.filename" => "{filename}",
                "msg.headers.message-id" => "{messageid}",
                "msg.headers.subject" => "{subject}",
                _ if field.starts_with("date.") => "{date}{time}",
                _ if field.starts_with("rand.") => "{id}",
                _ => "",
            };
            if ours.is_empty() || ours == "{id}" || ours == "{date}{time}" {
                self.out.left(format!("{}: ${field}$ in inbox file names, which is now \"{ours}\"", settings.title));
            }
            Some(ours.to_owned())
        });
        words.extend((!template.is_empty()).then(|| format!("--filename={template}")));
        let inbox = self.out.folder(self.installation, folder, &settings.title);
        (inbox.unwrap_or_else(|| "inbox".to_owned()), words)
    }

    fn receiving(&mut self, partnership: &Partnership) -> Result<()> {
        let (inbox, options) = self.inbox(partnership);
        self.out.command(
            &["addpair", id(&partnership.sender), id(&partnership.receiver), "*", "*", "*", &inbox, "in"],
            options,
        );
        self.keys(&partnership.receiver, &partnership.sender).map(drop)
    }
}
