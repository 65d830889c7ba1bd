//! A work order that holds a partner profile. The schema is ours; `docs/office.md` has it.

use super::{parse::parse_ordered, script::Statement};
use crate::{
    access::Principal,
    base::{
        fault::{Cause, Fault, Result, refuse},
        text,
        xml::Element,
    },
    model::{Partnership, PartnershipId, address, settings::OrderRights},
    operations::{Apply, Operation, Profile, ProfileAction, profile_key},
    protocol::mime,
    registry::{Change, Config},
};
use url::Url;

const ROOT: &str = "partner-profile";
const FIELDS: [&str; 10] = [
    "name",
    "our-name",
    "url",
    "receipt-url",
    "notify-name",
    "inbox",
    "send-options",
    "receive-options",
    "certificate",
    "certificate-url",
];

fn bad(text: String) -> Fault {
    Cause::BadParameter.because(text)
}

pub fn is_profile(bytes: &[u8]) -> bool {
    let text = text::decode_file(bytes).to_ascii_lowercase();
    let mut rest = text.trim_start();
    while let Some(end) = [("<?", "?>"), ("<!--", "-->")]
        .iter()
        .find_map(|(open, close)| Some(rest.starts_with(open).then(|| rest.find(close))?? + close.len()))
    {
        rest = rest[end..].trim_start();
    }
    rest.strip_prefix('<').is_some_and(|tag| tag.starts_with(ROOT))
}

pub fn read(config: &Config, bytes: &[u8]) -> Result<Profile> {
    let root = Element::parse(bytes).map_err(|fault| bad(fault.text))?;
    check_fields(&root)?;
    if text::decode_file(bytes).to_ascii_lowercase().matches(&format!("</{ROOT}")).count() > 1 {
        refuse!(BadParameter, "the file holds several profiles; give each its own");
    }

    let action = match root.attribute("action").map(str::to_ascii_lowercase).as_deref() {
        Some("add") => ProfileAction::Add,
        Some("edit") => ProfileAction::Edit,
        Some("delete") => ProfileAction::Delete,
        _ => refuse!(BadParameter, "<{ROOT}> needs action=\"add\", \"edit\" or \"delete\""),
    };
    let names = PartnershipId::new(needed(&root, "our-name")?, needed(&root, "name")?);
    let pairs = if action == ProfileAction::Delete { Vec::new() } else { read_pairs(config, &root, &names)? };

    let certificate_url = root.find("certificate-url").map(|url| read_certificate_url(config, url)).transpose()?;
    let certificate = root.find("certificate").map(read_certificate);
    if let Some(bytes) = &certificate {
        if certificate_url.is_some() {
            refuse!(BadParameter, "a profile has <certificate> or <certificate-url>, not both");
        }
        profile_key(bytes)?;
    }
    Ok(Profile { action, names, pairs, certificate, certificate_url })
}

fn check_fields(root: &Element) -> Result<()> {
    for child in &root.children {
        if !FIELDS.contains(&&*child.name.to_ascii_lowercase()) {
            let name = text::clip(&child.name, 50);
            refuse!(BadParameter, "<{name}> is no part of a profile; those are {}", FIELDS.join(", "));
        }
        if root.all(&child.name).count() > 1 {
            refuse!(BadParameter, "<{}> is given twice; a profile is for one partner", child.name);
        }
    }
    Ok(())
}

fn needed<'a>(root: &'a Element, field: &'a str) -> Result<&'a str> {
    root.find(field).ok_or_else(|| bad(format!("the profile lacks <{field}>")))
}

fn read_pairs(config: &Config, root: &Element, names: &PartnershipId) -> Result<Vec<Partnership>> {
    let PartnershipId { from: us, to: partner } = names;
    let given = |field| root.find(field).unwrap_or("*");
    let sending =
        ["addpair", us, partner, needed(root, "url")?, given("receipt-url"), given("notify-name"), "*", "out"];
    let receiving = ["addpair", partner, us, "*", "*", given("notify-name"), given("inbox"), "in"];
    Ok(vec![
        read_pair(config, root, &sending, "send-options")?,
        read_pair(config, root, &receiving, "receive-options")?,
    ])
}

/// Whoever runs the profile, its pairs may have only what a work order could give them.
fn read_pair(config: &Config, root: &Element, command: &[&str], options_field: &str) -> Result<Partnership> {
    let options = Statement::from_line(root.find(options_field).unwrap_or_default());
    let words = command.iter().map(ToString::to_string).chain(options.words.into_iter().map(|word| word.text));
    let statement = Statement { flaw: options.flaw, ..Statement::from_words(words) };

    let parsed = parse_ordered(&statement, &config.home).map_err(|mistake| match mistake.word {
        Some(word) if word >= command.len() => mistake.fault.during(format_args!("<{options_field}>")),
        _ => mistake.fault,
    })?;
    let Some(Change::AddPair(pair)) = parsed.into_change() else { refuse!(BadParameter, "it is no pair") };

    Apply(Change::AddPair(pair.clone())).demand().judge(&Principal::WorkOrder(OrderRights::Partners), config)?;
    Ok(*pair)
}

fn read_certificate_url(config: &Config, text: &str) -> Result<Url> {
    let url = address::url(text).map_err(|complaint| bad(format!("<certificate-url>: {complaint}")))?;
    let host = url.host_str().unwrap_or_default();
    let is_it = |entry: &String| address::is_listed(entry.trim(), host, url.port_or_known_default());
    if !config.settings().work_orders.profile_hosts.iter().any(is_it) {
        refuse!(
            Forbidden,
            "certificates are not fetched from {host}; if that is right, add set --profile-hosts={host}"
        );
    }
    Ok(url)
}

/// It is PEM, whose lines may be indented, or base64.
fn read_certificate(text: &str) -> Vec<u8> {
    if text.contains("-----") {
        text.lines().map(str::trim).collect::<Vec<_>>().join("\n").into_bytes()
    } else {
        mime::unbase64(text.split_whitespace().collect::<String>().as_bytes()).unwrap_or_default()
    }
}
