//! Checks of the options whose value stays text.

use super::values::Parsed;
use crate::model::{
    name_filter::NameFilter,
    template::{Field, Template},
};

pub fn micalg(text: &str) -> Parsed<()> {
    match crate::protocol::cms::spellings::Micalg::parse(text) {
        Some(_) => Ok(()),
        None => Err("expected rfc5751, rfc3851, or the digest as the partner spells it, such as sha2_256".to_owned()),
    }
}

pub fn media_type(text: &str) -> Parsed<()> {
    let media = text.parse::<mime::Mime>().ok().filter(|_| crate::base::text::ascii(text) == text);
    media.map(drop).ok_or_else(|| "expected a media type such as application/edi-x12".to_owned())
}

pub fn suffix(text: &str) -> Parsed<()> {
    if text.contains(['/', '\\', '\0']) || text.len() > 40 {
        Err("expected a short suffix such as .sent".to_owned())
    } else {
        Ok(())
    }
}

pub fn pattern(text: &str) -> Parsed<()> {
    if NameFilter::expression_in(text).is_some() {
        return NameFilter::parse(text).map(drop);
    }
    if text.contains('/') {
        return Err("a pattern is matched against a file's name, so it cannot have a folder".to_owned());
    }

    // In `*.edi;*` or `ORDERS,*` the mark is part of the name.
    let mut extensions: Vec<_> =
        text.split([',', ';', '|']).map(|one| one.trim_start_matches(['*', '.', ' '])).collect();
    extensions.retain(|one| !one.is_empty());
    if extensions.len() > 1 && !text.contains(['{', '[']) {
        return Err(format!(
            "several extensions are written *.{{{}}}. A , ; or | that is part of a name goes in brackets, as in *.edi[;]1",
            extensions.join(",")
        ));
    }
    globset::Glob::new(text).map(drop).map_err(|error| error.kind().to_string())
}

pub fn template(text: &str) -> Parsed<()> {
    if text.contains(['/', '\\']) {
        return Err("a template names a file in the inbox, not a folder".to_owned());
    }
    if text.matches('{').count() > text.matches('}').count() {
        return Err("a { is not closed".to_owned());
    }
    Template::of_file_name(text).check()
}

pub fn sent_name(text: &str) -> Parsed<()> {
    if text.contains(['/', '\\']) {
        return Err("it names a file; its folder goes into --sent".to_owned());
    }
    Template::of_file_name(text).check_for_sending()
}

/// Text that goes with a document that we send.
pub fn label(text: &str) -> Parsed<()> {
    Template::of(text).check_for_sending()
}

pub fn mime_header(text: &str) -> Parsed<()> {
    let header = super::values::header(text)?;
    if ["Content-Transfer-Encoding", "Content-Disposition"].iter().any(|own| own.eq_ignore_ascii_case(&header.name)) {
        return Err(format!("{} is set by the agent, and cannot be replaced", header.name));
    }
    if Template::of(&header.value).fields().any(Field::needs_whole_document) {
        return Err("it is written before the document is read, so it cannot have a hash, the subject or an EDI field"
            .to_owned());
    }
    label(&header.value)
}

pub fn host_list(text: &str) -> Parsed<()> {
    let is_host = |host: &str| {
        !host.contains('/')
            && (host.parse::<std::net::IpAddr>().is_ok()
                || crate::model::address::url(host.trim_start_matches("*.")).is_ok())
    };
    if text.split(',').all(|host| is_host(host.trim())) {
        Ok(())
    } else {
        Err("expected hosts such as mdn.example.com,*.example.net".to_owned())
    }
}

pub fn host_name(text: &str) -> Parsed<()> {
    let is_label =
        |label: &str| !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if text.split('.').all(is_label) { Ok(()) } else { Err("expected a host name such as as2.example.com".to_owned()) }
}

/// A name that a CA can validate by a connection to it.
pub fn certified_host(text: &str) -> Parsed<()> {
    if text.starts_with("*.") {
        return Err("a wildcard needs the DNS challenge, which we do not have; list the names".to_owned());
    }
    if text.parse::<std::net::IpAddr>().is_ok() || text.len() > 253 {
        return Err("expected a DNS name such as as2.example.com".to_owned());
    }
    host_name(text)
}

pub fn cipher_suites(text: &str) -> Parsed<()> {
    use openssl::ssl::{SslContext, SslMethod};

    let is_usable = !text.contains('\0')
        && SslContext::builder(SslMethod::tls()).and_then(|mut context| context.set_cipher_list(text)).is_ok();
    if is_usable {
        Ok(())
    } else {
        Err("it names no suite that we have; use OpenSSL's names, such as DEFAULT or ECDHE-RSA-AES256-SHA".to_owned())
    }
}

pub fn domain(text: &str) -> Parsed<()> {
    let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    // A whole Message-ID must stay within 255 characters.
    if text.len() <= 200 && text.split('.').all(is_label) {
        Ok(())
    } else {
        Err("expected a domain such as edi.example.com, of 200 characters at most".to_owned())
    }
}
