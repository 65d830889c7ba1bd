//! The templates of a send: its name, its subject, its headers, its URL, and where its outbox file goes afterwards.

use super::SendProfile;
use crate::{
    base::fault::{Cause, Result, refuse},
    model::{
        Credential, Departure, Endpoint, Location, Message, Partnership, SendOrder,
        settings::{Given, Key, NameStyle, Settings},
        template::{FolderTemplate, NamePattern, Naming, Template, UrlTemplate, Values},
    },
    protocol::{
        cms::algorithms::Digest,
        mime::{self, Headers},
    },
};
use std::path::PathBuf;

/// Those of the send, and then those of its pair. A send that takes the setting back has none.
pub(super) fn name_patterns(order: &SendOrder, pair: &Partnership) -> Vec<NamePattern> {
    if order.overrides.of(Key::NamePattern).any(|given| Given::setting(given).is_none()) {
        return Vec::new();
    }
    let both = [&order.overrides, &pair.overrides].into_iter().filter(|overrides| overrides.has(Key::NamePattern));
    both.flat_map(|overrides| overrides.over_defaults().document.name_patterns.clone()).collect()
}

/// The digests that any template of the send needs.
pub(super) fn digests(pair: &Partnership, settings: &Settings) -> Vec<Digest> {
    let source = &settings.source;
    let folders = source.sent.iter().chain(&source.failed).map(Location::to_string);
    let headers = settings.http.headers.iter().map(|header| header.value.clone());
    let texts = folders.chain(headers).chain(source.sent_name.clone()).chain(settings.document.subject.clone());

    let of_url = pair.url.iter().flat_map(|url| UrlTemplate::of(url).digests());
    texts.flat_map(|text| Template::of(&text).digests()).chain(of_url).collect()
}

/// The endpoint with its URL and its headers filled in for one message.
pub(in crate::outbound) fn endpoint_for(
    endpoint: &Endpoint,
    settings: &Settings,
    message: &Message,
) -> Result<Endpoint> {
    let values = Values::of_send(message, &settings.document.name_patterns);
    let url = UrlTemplate::of(endpoint.url());
    let mut digests = url.digests();

    let mut credential = endpoint.credential().clone();
    for header in &mut credential.headers {
        let template = Template::of(&header.value);
        digests.extend(template.digests());
        header.value = template.as_header_value(&values);
    }

    if let Some(digest) = digests.iter().find(|digest| !message.terms.hashes.contains_key(digest.name())) {
        refuse!(
            BadParameter,
            "its URL or a header has {{hash.{}}}, which was not asked for when it was queued; cancel and resubmit it",
            digest.name()
        );
    }
    Ok(Endpoint::new(url.fill(&values), credential))
}

/// The endpoint without the headers that only a document can fill, for one of our MDNs.
pub(in crate::outbound) fn without_templates(endpoint: &Endpoint, settings: &Settings) -> Endpoint {
    let mut credential: Credential = endpoint.credential().clone();
    credential.headers.retain(|header| !Template::of(&header.value).varies(&settings.document.name_patterns));
    Endpoint::new(endpoint.url().clone(), credential)
}

pub(super) fn restyle_name(headers: &mut Headers, style: NameStyle, file_name: &str) {
    const NAME: &str = "Content-Disposition";
    match style {
        NameStyle::Quoted if crate::base::text::ascii(file_name) == file_name => {
            headers.remove(NAME);
            headers.push(NAME, format!("attachment; filename={}", mime::quoted(file_name)));
        }
        NameStyle::None => headers.remove(NAME),
        NameStyle::Auto | NameStyle::Quoted => {}
    }
}

impl SendProfile<'_> {
    /// Refuses a file whose name does not match.
    pub(in crate::outbound) fn naming(&self, file_name: &str) -> Result<Naming> {
        Naming::of(&self.name_patterns, file_name).map_err(|complaint| Cause::BadParameter.because(complaint))
    }

    /// Gives a new message the name and the groups that the patterns make of its file's name.
    pub(in crate::outbound) fn name(&self, message: &mut Message) -> Result<()> {
        let Some(given) = &message.filename else { return Ok(()) };
        let Naming { file_name, groups } = self.naming(given)?;
        message.filename = Some(file_name);
        message.terms.groups = groups;
        Ok(())
    }

    fn values<'m>(&self, message: &'m Message) -> Values<'m> {
        Values::of_send(message, &self.name_patterns)
    }

    pub(in crate::outbound) fn subject(&self, message: &Message) -> String {
        match &self.settings.document.subject {
            Some(subject) => Template::of(subject).as_line(&self.values(message)),
            None => message.filename.clone().unwrap_or_default(),
        }
    }

    /// Those of `--mime-header`.
    pub(in crate::outbound) fn further_mime_headers(&self, message: &Message) -> Headers {
        let mut headers = Headers::default();
        for (name, value) in self.settings.document.mime_headers.iter().filter_map(|line| line.split_once(':')) {
            headers.push(name.trim(), Template::of(value.trim()).as_header_value(&self.values(message)));
        }
        headers
    }

    /// It is settled when the file is taken, so that every try at moving the file has the same target.
    pub(in crate::outbound) fn departure(&self, message: &Message) -> Departure {
        let source = &self.settings.source;
        let values = self.values(message);
        let name = || {
            let template = Template::of_file_name(source.sent_name.as_deref().unwrap_or("{filename}"));
            template.as_file_name(&values).unwrap_or_else(|| message.uid.clone())
        };
        Departure {
            sent: source.sent.as_ref().map(|place| self.folder_of(place, message).join(name())),
            failed: source.failed.as_ref().map(|place| self.folder_of(place, message)),
            is_staged: false,
        }
    }

    fn folder_of(&self, place: &Location, message: &Message) -> PathBuf {
        place_for(place, self.home, message, &self.values(message))
    }
}

/// The folder that files for this place go to. It starts from the home where it is inside, since that may move.
pub(in crate::outbound) fn place_for(
    place: &Location,
    home: &std::path::Path,
    message: &Message,
    values: &Values,
) -> PathBuf {
    let fill = |path: &std::path::Path| -> PathBuf {
        let template = FolderTemplate::new(path, &message.names, |word| values.group(word).is_some());
        template.fixed.iter().chain(&template.subfolder(values)).collect()
    };
    let folder = match place {
        Location::Remote(address) => {
            let (start, rest) = address.split_at_fields();
            Location::Remote(start.join(&fill(rest.as_ref()).to_string_lossy())).folder_for_records(home)
        }
        other => other.folder_for_records(home),
    };
    fill(folder.strip_prefix(home).unwrap_or(&folder))
}
