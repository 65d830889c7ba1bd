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
    cli::new_file::NewFile,
    keys::KeyFile,
    protocol::cms::algorithms::{Cipher, Digest},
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
    store: KeyFile,
    outboxes: Vec<Outbox>,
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

fn sealing_options(settings: &Settings) -> Vec<String> {
    let is_on = |name| settings.peek(name).is_some_and(|value| !value.eq_ignore_ascii_case("none"));

    let mut words = Vec::new();
    if is_on("sign") {
        words.push("-sC".to_owned());
    }
    if let Some(digest) = settings.take_if("sign", digest) {
        words.push(format!("--digest={}", digest.name()));
    }
    if is_on("encrypt") {
        words.push("-e".to_owned());
    }
    if let Some(cipher) = settings.take_if("encrypt", Cipher::from_name) {
        words.push(format!("--cipher={}", cipher.name()));
    }
    if settings.take_if("compression_type", |kind| kind.eq_ignore_ascii_case("zlib").then_some(())).is_some() {
        words.push("-oZ".to_owned());
    }
    if settings.take("compression_mode").is_some_and(|mode| mode.contains("after")) {
        words.push("--compress=after-sign".to_owned());
    }
    words
}

fn mdn_options(settings: &Settings) -> Vec<String> {
    let is_signed = settings.take("as2_mdn_options").is_some_and(|options| options.contains("pkcs7-signature"));
    let is_wanted = settings.take("as2_mdn_to").is_some();
    let is_async = settings.take("as2_receipt_option").is_some();

    let mut words = Vec::new();
    if is_wanted {
        words.push(if is_signed { "-r1" } else { "-r" }.to_owned());
    }
    if is_wanted && is_async {
        words.push("--async".to_owned());
    }
    if settings.take("rename_digest_to_old_name").is_some_and(is_true) {
        words.push("--micalg=rfc3851".to_owned());
    }
    words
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
        let password = installation.take("CertificateFactory", "password");
        let store = KeyFile::open(&file("CertificateFactory")?, password)?;
        let root = read_xml(&file("PartnershipFactory")?)?;
        let all: Vec<_> =
            root.all("partnership").map(|element| Partnership::read(installation, &root, element)).collect();
        let mut importer = Importer { installation, out, store, outboxes: Vec::new() };

        for partnership in &all {
            importer.import(partnership, &all)?;
        }
        pollers::write(&importer.outboxes, importer.out);

        for Partnership { settings, sender, receiver, poller, .. } in &all {
            for line in [settings, sender, receiver].into_iter().chain(poller).flat_map(Settings::unused) {
                importer.out.left(line);
            }
        }
        Ok(())
    }

    fn import(&mut self, partnership: &Partnership, all: &[Partnership]) -> Result<()> {
        let sender = self.signs_of_us(&partnership.sender, all);
        let receiver = self.signs_of_us(&partnership.receiver, all);
        let title = &partnership.settings.title;
        self.out.comment(title);

        if id(&partnership.sender).is_empty() || id(&partnership.receiver).is_empty() {
            self.out.left(format!("{title}: all of it, since a side has no as2_id"));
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

    fn send_options(&mut self, partnership: &Partnership) -> Vec<String> {
        let settings = &partnership.settings;
        let mut words = [sealing_options(settings), mdn_options(settings)].concat();

        if let Some(count) = settings.take_if("resend_max_retries", |count| count.parse::<u16>().ok()) {
            words.push(format!("-n{}", u32::from(count) + 1));
        }
        let fixed_subject = |subject: &str| Some(partnership.named(subject)).filter(|subject| !subject.contains('$'));
        if let Some(subject) = settings.take_if("subject", fixed_subject) {
            words.push(format!("--subject={subject}"));
        }
        if let Some(user) = settings.take("http_user") {
            words.push(format!("--user={user}"));
        }
        if let Some(password) = settings.take("http_password") {
            let name = format!("pki/password-{}", self.out.files.len());
            words.push(format!("--password=file:{name}"));
            self.out.add_file(NewFile::secret(name, password));
        }

        // This is our default, so it counts as carried over.
        settings.take_if("content_transfer_encoding", |encoding| encoding.eq_ignore_ascii_case("binary").then_some(()));
        words
    }

    fn sending(&mut self, partnership: &Partnership, role: Role) -> Result<()> {
        let Partnership { name, settings, sender, receiver, poller } = partnership;
        settings.take_if("protocol", |protocol| (protocol == "as2").then_some(()));
        let options = self.send_options(partnership);
        let url = settings.take("as2_url").unwrap_or_default();
        let Receiving { inbox, options: more } = match role {
            Role::Sending => Receiving { inbox: "*".to_owned(), options: vec!["out".to_owned()] },
            Role::SendingAndReceiving => self.inbox(partnership),
        };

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

    fn inbox(&mut self, partnership: &Partnership) -> Receiving {
        let settings = &partnership.settings;
        let mut words = Vec::new();
        let rejects =
            settings.take("reject_unsigned_messages").or(self.installation.properties.take("reject_unsigned_messages"));
        words.extend(rejects.filter(|value| is_true(value)).map(|_| "--require=sign".to_owned()));
        let Some(place) =
            settings.take("store_received_file_to").or(self.installation.take("MessageFileModule", "filename"))
        else {
            return Receiving { inbox: "inbox".to_owned(), options: words };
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
        Receiving { inbox: inbox.unwrap_or_else(|| "inbox".to_owned()), options: words }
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
