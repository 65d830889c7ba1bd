//! Where a certificate says that its status and its issuer can be fetched.

use crate::{
    base::fault::Result,
    protocol::cms::{
        ber::{Node, tag},
        oid::{Oid, oid},
    },
};
use url::Url;

const AUTHORITY_ACCESS: Oid = oid("1.3.6.1.5.5.7.1.1");
const OCSP: Oid = oid("1.3.6.1.5.5.7.48.1");
const CA_ISSUERS: Oid = oid("1.3.6.1.5.5.7.48.2");
const DISTRIBUTION_POINTS: Oid = oid("2.5.29.31");

/// The tag of a GeneralName that is a URI.
const URI: u8 = 0x86;
/// Each address that does not answer costs a time-out.
const MOST_ADDRESSES: usize = 3;

/// Only `http://` addresses are kept.
#[derive(Debug, Clone, Default)]
pub struct Pointers {
    pub responders: Vec<Url>,
    pub crls: Vec<Url>,
    pub issuers: Vec<Url>,
}

impl Pointers {
    /// A self-signed certificate has none, since only its own key could vouch for it.
    pub fn of(certificate_der: &[u8]) -> Pointers {
        let Ok(Some(extensions)) = extensions_of_issued(certificate_der) else { return Pointers::default() };

        let access = members(&extensions, AUTHORITY_ACCESS);
        let by_method = |method| {
            let fitting = access.iter().filter(|entry| entry.child(0).and_then(|id| id.oid()) == Ok(method));
            http_addresses(fitting.filter_map(|entry| entry.child(1).ok()))
        };
        Pointers {
            responders: by_method(OCSP),
            crls: http_addresses(distribution_points(&extensions).into_iter()),
            issuers: by_method(CA_ISSUERS),
        }
    }

    /// Whether there is nobody to ask.
    pub fn is_empty(&self) -> bool {
        self.responders.is_empty() && self.crls.is_empty()
    }
}

pub(super) struct Extension {
    pub id: Oid,
    pub is_critical: bool,
    /// In DER.
    pub value: Vec<u8>,
}

pub(super) fn read_extensions(list: &Node) -> Result<Vec<Extension>> {
    let read = |extension: &Node| {
        let fields = extension.children()?;
        Ok(Extension {
            id: extension.child(0)?.oid()?,
            is_critical: fields.len() > 2 && fields[1].content != [0],
            value: fields.last().map(Node::octets).unwrap_or_default(),
        })
    };
    list.children()?.iter().map(read).collect()
}

fn signed_fields(certificate_der: &[u8]) -> Result<Vec<Node>> {
    Node::parse(certificate_der)?.child(0)?.children()
}

pub(super) fn extensions_of(certificate_der: &[u8]) -> Result<Vec<Extension>> {
    match signed_fields(certificate_der)?.iter().find(|field| field.tag == tag::explicit(3)) {
        Some(extensions) => read_extensions(&extensions.child(0)?),
        None => Ok(Vec::new()),
    }
}

/// `None` for a certificate that is its own issuer.
fn extensions_of_issued(certificate_der: &[u8]) -> Result<Option<Vec<Extension>>> {
    match &signed_fields(certificate_der)?[..] {
        [_version, _serial, _signature, issuer, _validity, subject, ..] if issuer != subject => {
            extensions_of(certificate_der).map(Some)
        }
        _ => Ok(None),
    }
}

pub(super) fn value_of(extensions: &[Extension], id: Oid) -> Option<Node> {
    Node::parse(&extensions.iter().find(|extension| extension.id == id)?.value).ok()
}

/// The members of an extension that is a SEQUENCE.
pub(super) fn members(extensions: &[Extension], id: Oid) -> Vec<Node> {
    value_of(extensions, id).and_then(|value| value.children().ok()).unwrap_or_default()
}

/// The names of the CRLs that the issuer itself signs, and that cover all reasons.
pub(super) fn distribution_points(extensions: &[Extension]) -> Vec<Node> {
    let names = |point: &Node| match &point.children().ok()?[..] {
        [name] => full_names(name),
        _ => None,
    };
    members(extensions, DISTRIBUTION_POINTS).iter().filter_map(names).flatten().collect()
}

/// The GeneralNames of a `[0] DistributionPointName`.
pub(super) fn full_names(name: &Node) -> Option<Vec<Node>> {
    let full = name.child(0).ok().filter(|full| name.tag == tag::explicit(0) && full.tag == tag::explicit(0))?;
    full.children().ok()
}

fn http_addresses(names: impl Iterator<Item = Node>) -> Vec<Url> {
    let address = |name: Node| Url::parse(str::from_utf8(&name.content).ok()?).ok().filter(|_| name.tag == URI);
    names.filter_map(address).filter(|url| url.scheme() == "http").take(MOST_ADDRESSES).collect()
}
