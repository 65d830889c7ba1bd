//! Finds the least that must be allowed for a TLS handshake with an old server to succeed.

use crate::net::tls::{Protocol, Version};

/// From the safest to the widest.
const CIPHER_LISTS: [Option<&str>; 4] =
    [None, Some("DEFAULT@SECLEVEL=1"), Some("DEFAULT@SECLEVEL=0"), Some("ALL@SECLEVEL=0")];

pub struct TlsCure {
    pub with_options: String,
    pub in_words: String,
}

/// The cure, if the versions, the suites or renegotiation are why a handshake under `present` fails.
/// `shakes_hands` tries one handshake, and does not judge the server's certificate.
pub fn cure(present: &Protocol, shakes_hands: impl Fn(&Protocol) -> bool) -> Option<TlsCure> {
    if shakes_hands(present) {
        return None;
    }
    let usual = Protocol::default();
    if *present != usual && shakes_hands(&usual) {
        let given = present.options().join(" ");
        return Some(TlsCure {
            with_options: format!("The partner's server works with our usual TLS settings. Take {given} away."),
            in_words: "Their server works with our usual TLS settings, so take this partner's own away.".to_owned(),
        });
    }

    let protocol = strictest(shakes_hands)?;
    let needed = protocol.options().join(" ");
    let instead =
        if *present == usual { String::new() } else { format!(", in place of {}", present.options().join(" ")) };
    Some(TlsCure {
        with_options: format!(
            "The partner's TLS is out of date. Until the partner updates it, give this pair {needed}{instead}."
        ),
        in_words: format!("Ask them to update their TLS. Until then, set this for them: {}.", in_words(&protocol)),
    })
}

/// How it differs from the usual settings.
fn in_words(protocol: &Protocol) -> String {
    let usual = Protocol::default();
    let name = |version| match version {
        Version::Tls10 => "1.0",
        Version::Tls11 => "1.1",
        Version::Tls12 => "1.2",
        Version::Tls13 => "1.3",
    };
    let differences = [
        (protocol.min != usual.min).then(|| format!("TLS {} as the oldest version", name(protocol.min))),
        (protocol.max != usual.max).then(|| format!("TLS {} as the newest version", name(protocol.max))),
        protocol.ciphers.as_ref().map(|ciphers| format!("the cipher suites {ciphers}")),
        protocol.legacy_renegotiation.then(|| "legacy renegotiation".to_owned()),
    ];
    differences.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// Starts from all that can be allowed, and takes back one thing after another.
fn strictest(shakes_hands: impl Fn(&Protocol) -> bool) -> Option<Protocol> {
    // Some servers hang up on a greeting that offers a version newer than theirs.
    let loosest = |max| Protocol {
        min: Version::Tls10,
        max,
        ciphers: CIPHER_LISTS[CIPHER_LISTS.len() - 1].map(str::to_owned),
        legacy_renegotiation: true,
    };
    let found = [Version::Tls12, Version::Tls10].into_iter().map(loosest).find(&shakes_hands)?;

    let tighten = |known: &Protocol, strictest_first: &[Protocol]| {
        strictest_first.iter().find(|other| *other == known || shakes_hands(other)).unwrap_or(known).clone()
    };
    let newest_first = [Version::Tls13, Version::Tls12, Version::Tls11, Version::Tls10];
    let oldest_allowed = [Version::Tls12, Version::Tls11, Version::Tls10];

    let found = tighten(&found, &newest_first.map(|max| Protocol { max, ..found.clone() }));
    let found = tighten(&found, &oldest_allowed.map(|min| Protocol { min, ..found.clone() }));
    let found = tighten(&found, &[Protocol { legacy_renegotiation: false, ..found.clone() }]);
    let lists = CIPHER_LISTS.map(|list| Protocol { ciphers: list.map(str::to_owned), ..found.clone() });
    Some(tighten(&found, &lists)).filter(|found| *found != Protocol::default())
}
