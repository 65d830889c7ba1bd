//! The URL and the options of a partnership that we send by.

use super::{
    Output,
    installation::Installation,
    names,
    partnership::{Partnership, is_true},
    tls,
    variables::{Flow, Variables},
};
use crate::{
    cli::{import::Section, new_file::NewFile},
    language::options,
    model::{
        address::{self, Parsed},
        masking::masked_url,
        template::{UrlTemplate, escaped},
    },
    protocol::cms::algorithms::{Cipher, Digest},
};
use globset::GlobBuilder;
use std::path::Path;
use url::Url;

/// What a partnership comes to.
#[derive(Default)]
pub struct Sending {
    /// `None` if it cannot be had.
    pub url: Option<String>,
    pub options: Vec<String>,
    pub has_content_type: bool,
    /// Why its files would go out wrongly, in words that follow "since".
    pub obstacle: Option<String>,
}

impl Sending {
    pub fn needs_keys(&self) -> bool {
        self.options.iter().any(|word| matches!(&**word, "-sC" | "-e" | "-r1"))
    }
}

pub struct Converter<'a> {
    pub installation: &'a Installation,
    pub out: &'a mut Output,
    pub partnership: &'a Partnership,
    /// The attributes that pollers or the partnership take from a file's name.
    pub attributes: &'a [String],
    pub sending: Sending,
}

/// OpenAS2 drops the 3 from a name such as `SHA3-256`, and signs with SHA-2.
fn digest(name: &str) -> Option<Digest> {
    Digest::from_name(&name.trim().to_ascii_lowercase().replace("sha3-", "sha2-").replace("sha3_", "sha2_"))
}

/// The attributes that the partnership itself takes from a file's name.
pub fn attributes_of(partnership: &Partnership) -> Vec<String> {
    let settings = &partnership.settings;
    let names = settings.peek("attribute_values_regex_on_filename").and(settings.peek("attribute_names_from_filename"));
    names::list(names.unwrap_or_default()).into_iter().map(str::to_owned).collect()
}

impl<'a> Converter<'a> {
    pub fn convert(mut self) -> Sending {
        self.url();
        let signed_with = self.layers();
        self.receipt(signed_with);
        self.labels();
        self.name_pattern();
        self.custom_headers();
        self.login();

        if let Some(count) = self.partnership.settings.take_if("resend_max_retries", |count| count.parse::<u16>().ok())
        {
            self.add(format!("-n{}", u32::from(count) + 1));
        }
        if self.take("split_file_threshold_size_in_bytes").is_some_and(|size| size != "0") {
            self.obstruct("OpenAS2 splits large files (split_file_threshold_size_in_bytes)".to_owned());
        }
        self.sending
    }

    fn take(&self, name: &str) -> Option<&'a str> {
        self.partnership.settings.take(name)
    }

    fn variables(&self) -> Variables<'a> {
        Variables { flow: Flow::Sending, partnership: Some(self.partnership), attributes: self.attributes }
    }

    fn add(&mut self, word: impl Into<String>) {
        self.sending.options.push(word.into());
    }

    /// For an option with text of the site's own, which our rules may refuse.
    fn add_if_valid(&mut self, word: String) {
        match options::read_for_pair(&word, Path::new("")) {
            Ok(_) => self.add(word),
            Err(complaint) => self.report(Section::Changes, format!("this is left out: {complaint}")),
        }
    }

    fn report(&mut self, section: Section, what: String) {
        self.out.report.add(section, format!("{}: {what}", self.partnership.title()));
    }

    fn obstruct(&mut self, why: String) {
        self.report(Section::Changes, why.clone());
        self.sending.obstacle.get_or_insert(why);
    }

    fn url(&mut self) {
        let written = self.take("as2_url").unwrap_or_default();
        let translated = self.variables().text(written).map_err(|unknown| format!("it has {unknown}"));
        let checked = translated.and_then(|text| {
            let url = address::url(&text)?;
            UrlTemplate::of(&url).check()?;
            Ok((text, url))
        });

        match checked {
            Ok((text, url)) => {
                self.sending.url = Some(text);
                self.proxy(&url);
                if url.scheme() == "https" {
                    self.client_certificate();
                }
            }
            Err(complaint) => self.report(Section::Stops, format!("its as2_url cannot be used: {complaint}")),
        }
    }

    fn proxy(&mut self, partner: &Url) {
        let properties = &self.installation.properties;
        let property = |name: &str| properties.take(&format!("{}.proxy{name}", partner.scheme()));
        let Some(host) = property("Host") else { return };

        let covers = |glob: &str| {
            let glob = GlobBuilder::new(glob.trim()).case_insensitive(true).build();
            glob.is_ok_and(|glob| glob.compile_matcher().is_match(partner.host_str().unwrap_or_default()))
        };
        if properties.take("http.nonProxyHosts").is_some_and(|hosts| hosts.split('|').any(covers)) {
            return;
        }

        let Ok(mut proxy) = Url::parse(&format!("http://{host}:{}", property("Port").unwrap_or("80"))) else {
            return self.report(Section::Stops, format!("its proxy {host} is no host and port"));
        };
        // A URL with a host can take both.
        let _ = proxy.set_username(property("User").unwrap_or_default());
        let _ = proxy.set_password(property("Password"));
        self.add(format!("--proxy={proxy}"));
    }

    fn client_certificate(&mut self) {
        let partnership = self.partnership;
        let installation = self.installation;
        let setting = |name| partnership.take_or_property(name, installation);
        let Some(store) = setting("https_client_keystore") else { return };

        let password = setting("https_client_keystore_password");
        match tls::identity(installation, self.out, store, password, setting("https_client_cert_alias")) {
            Ok(option) => self.add(option),
            Err(fault) => self.report(Section::Stops, format!("its client certificate: {}", fault.text)),
        }
    }

    /// Gives the digest of the signature.
    fn layers(&mut self) -> Option<Digest> {
        let is_on = |value: &&str| !value.eq_ignore_ascii_case("none");
        let mut signed_with = None;

        if let Some(name) = self.take("sign").filter(is_on) {
            self.add("-sC");
            signed_with = digest(name);
            match signed_with {
                Some(digest) => self.add(format!("--digest={}", digest.name())),
                None => {
                    self.report(Section::Changes, format!("sign = {name}, which we lack; it signs with our default"))
                }
            }
        }
        if let Some(name) = self.take("encrypt").filter(is_on) {
            self.add("-e");
            match Cipher::from_name(name) {
                Some(cipher) => self.add(format!("--cipher={}", cipher.name())),
                None => self.report(Section::Changes, format!("encrypt = {name}, which we lack; it gets our default")),
            }
        }
        if self.take("compression_type").filter(is_on).is_some() {
            self.add("-oZ");
        }
        if self.take("compression_mode").is_some_and(|mode| mode.eq_ignore_ascii_case("compress-after-signing")) {
            self.add("--compress=after-sign");
        }

        match self.take("content_transfer_encoding").map(str::to_ascii_lowercase).as_deref() {
            None | Some("binary") => {}
            Some("base64") => self.add("--payload-encoding=base64"),
            Some(other) => {
                self.report(Section::Changes, format!("content_transfer_encoding = {other}; we send binary"))
            }
        }
        signed_with
    }

    fn receipt(&mut self, signed_with: Option<Digest>) {
        if self.take("rename_digest_to_old_name").is_some_and(is_true) {
            self.add("--micalg=rfc3851");
        }
        let wishes = self.take("as2_mdn_options").unwrap_or_default().to_ascii_lowercase();
        let is_async = self.take("as2_receipt_option").is_some();
        let Some(address) = self.take("as2_mdn_to") else { return };

        let is_signed = wishes.contains("pkcs7-signature");
        self.add(if is_signed { "-r1" } else { "-r" });
        if is_async {
            self.add("--async");
        }
        self.add_if_valid(format!("--notification-to={address}"));
        if !is_signed {
            return;
        }

        let asked_for = wishes.split_once("micalg").and_then(|(_, rest)| digest(rest.split([',', ';']).nth(1)?));
        match (signed_with, asked_for) {
            (None, Some(digest)) => self.add(format!("--digest={}", digest.name())),
            (Some(own), Some(other)) if own != other => self.report(
                Section::Changes,
                format!("as2_mdn_options asks for {}; we ask for {}, which it signs with", other.name(), own.name()),
            ),
            _ => {}
        }
        if wishes.contains("required") {
            let what = "as2_mdn_options says required; we say optional, and still accept no unsigned receipt";
            self.report(Section::Changes, what.to_owned());
        }
    }

    fn labels(&mut self) {
        if let Some(subject) = self.take("subject") {
            match self.variables().text(subject) {
                Ok(template) => self.add_if_valid(format!("--subject={template}")),
                Err(unknown) => {
                    self.report(Section::Changes, format!("its subject has {unknown}; we send the file's name"))
                }
            }
        }
        if self.take("quote_send_file_name").is_none_or(|quotes| !quotes.eq_ignore_ascii_case("false")) {
            self.add("--name-style=quoted");
        }

        let partnership = self.partnership;
        if let Some(media) = partnership.take_or_property("content_type", self.installation) {
            self.sending.has_content_type = true;
            if media.contains('$') {
                self.obstruct("its content_type has a variable".to_owned());
            } else {
                self.add_if_valid(format!("--content-type={media}"));
            }
        }
        if partnership.take_or_property("use_dynamic_content_type_mapping", self.installation).is_some_and(is_true) {
            let what = "OpenAS2 picks the content type by the file's extension; here all of its files get one type";
            self.report(Section::Changes, what.to_owned());
        }

        let usual = [
            ("From", partnership.sender.take("email")),
            ("Recipient-Address", self.recipient_address()),
            ("User-Agent", self.installation.properties.take("http.user.agent")),
        ];
        for (name, value) in usual {
            if let Some(value) = value {
                self.add_if_valid(format!("--header={name}: {}", escaped(value)));
            }
        }
    }

    /// OpenAS2 sends the URL as it is written, with its variables. As a header, its secret would not be hidden here.
    fn recipient_address(&mut self) -> Option<&'a str> {
        let written = self.take("as2_url")?;
        if address::url(written).is_ok_and(|url| masked_url(&url) != url) {
            let what = "its as2_url holds a password or a key, so we do not repeat it in the header Recipient-Address";
            self.report(Section::Changes, what.to_owned());
            return None;
        }
        Some(written)
    }

    fn name_pattern(&mut self) {
        let groups: Vec<_> = attributes_of(self.partnership).iter().map(|name| names::group_for(name)).collect();
        self.take("attribute_names_from_filename");
        if let Some(expression) = self.take("attribute_values_regex_on_filename").filter(|_| !groups.is_empty()) {
            self.add_pattern("attribute_values_regex_on_filename", names::with_group_names(expression, &groups));
        }
    }

    fn add_pattern(&mut self, attribute: &str, pattern: Parsed<String>) {
        match pattern {
            Ok(pattern) => self.add(format!("--name-pattern={pattern}")),
            Err(complaint) => self.obstruct(format!("its {attribute} cannot be used: {complaint}")),
        }
    }

    /// Each header, with a template for its value.
    fn headers_from_the_name(&mut self) -> Vec<(String, String)> {
        const EXPRESSION: &str = "custom_mime_header_names_regex_on_filename";
        let listed = names::list(self.take("custom_mime_header_names_from_filename").unwrap_or_default());
        let delimiters = self.partnership.settings.exact("custom_mime_header_name_delimiters_in_filename");
        self.take("custom_mime_header_name_delimiters_in_filename");
        let expression = self.take(EXPRESSION);
        if listed.is_empty() || (delimiters.is_none() && expression.is_none()) {
            return Vec::new();
        }

        // With delimiters, an entry such as `junk.x` counts as a part but takes none, wherever it stands.
        let header_in = |entry: &&'a str| match entry.split_once('.') {
            _ if delimiters.is_none() => Some(*entry),
            Some((kind, name)) if kind.eq_ignore_ascii_case("header") => Some(name),
            _ => None,
        };
        let headers: Vec<_> = listed.iter().filter_map(header_in).collect();
        let groups: Vec<_> = headers.iter().map(|name| names::group_for(&format!("header_{name}"))).collect();

        let pattern = match delimiters {
            Some("") => Err("it has no delimiter".to_owned()),
            Some(delimiters) => Ok(names::of_parts(&groups, listed.len(), delimiters)),
            None => names::with_group_names(expression.unwrap_or_default(), &groups),
        };
        self.add_pattern("custom_mime_header_names_from_filename", pattern);
        headers.iter().zip(groups).map(|(name, group)| ((*name).to_owned(), format!("{{{group}}}"))).collect()
    }

    fn custom_headers(&mut self) {
        let mut headers = self.headers_from_the_name();
        for entry in self.take("custom_mime_headers").unwrap_or_default().split(';') {
            if let Some((name, value)) = entry.split_once(':') {
                let name = name.replace(' ', "");
                headers.retain(|(other, _)| *other != name);
                headers.push((name, escaped(value.trim())));
            }
        }

        // A plain message has no MIME headers but those of HTTP, and OpenAS2 adds none to these unasked.
        let has_layer = self.sending.options.iter().any(|word| matches!(&**word, "-sC" | "-e" | "-oZ"));
        let is_in_http = self.take("add_custom_mime_headers_to_http").is_some_and(is_true);
        for (name, value) in headers {
            if has_layer {
                self.add_if_valid(format!("--mime-header={name}: {value}"));
            }
            if is_in_http {
                self.add_if_valid(format!("--header={name}: {value}"));
            }
        }
    }

    fn login(&mut self) {
        if let Some(user) = self.take("http_user") {
            self.add(format!("--user={user}"));
        }
        if let Some(password) = self.take("http_password") {
            let name = format!("pki/password-{}", self.out.files.len());
            self.add(format!("--password=file:{name}"));
            self.out.add_file(NewFile::secret(name, password));
        }
    }
}
