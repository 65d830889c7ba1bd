//! An invitation to the partners' portal, and what the invited partner has entered there.

use super::{PartnershipId, settings::Choice};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum InvitationState {
    /// Nothing has been entered yet.
    Open,
    /// The entry waits for an operator, and cannot be changed meanwhile.
    Waiting,
    /// The partner may correct its entry.
    Declined,
    /// It is a partner, whether by this invitation or from before.
    Approved,
}

impl Choice for InvitationState {
    const CHOICES: &[(InvitationState, &str)] = &[
        (InvitationState::Open, "open"),
        (InvitationState::Waiting, "waiting"),
        (InvitationState::Declined, "declined"),
        (InvitationState::Approved, "approved"),
    ];
}

#[derive(Debug, Clone)]
pub struct Invitation {
    /// It is never given to another invitation, so that no old link can lead to a new one.
    pub id: String,
    /// Our AS2 name.
    pub us: String,
    /// What the operator has called the partner, which need not be its AS2 name.
    pub name: String,
    pub state: InvitationState,
    /// The AS2 name that its links are good for, once it is approved.
    pub partner: Option<String>,
    pub created: Timestamp,
    pub created_by: String,
    /// When the last of its links stops working.
    pub expires: Timestamp,
    /// When a test from the partner last got through.
    pub passed_inbound: Option<Timestamp>,
    /// When one of ours last did.
    pub passed_outbound: Option<Timestamp>,
    /// A change is saved only if this is still the stored one.
    pub revision: i64,
    pub progress: Progress,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    pub entry: Option<PartnerEntry>,
    /// What the partner is told of a declined entry.
    pub reason: Option<String>,
    /// The partner has traded the link of the invitation for a lasting one.
    pub is_finished: bool,
    /// The Message-ID of our latest test.
    pub last_test: Option<String>,
    /// When our tests of the last hour were asked for, in seconds.
    pub recent_tests: Vec<i64>,
}

/// What a partner says of itself. None of it is trusted until an operator approves it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PartnerEntry {
    pub as2_name: String,
    pub url: String,
    /// In PEM, with its chain.
    pub certificate: String,
    pub contact: String,
    /// In milliseconds.
    pub entered: i64,
    /// The client's address.
    pub address: String,
}

impl Invitation {
    /// Ours, then the partner's, once it is approved.
    pub fn names(&self) -> Option<PartnershipId> {
        self.partner.as_deref().map(|partner| PartnershipId::new(&self.us, partner))
    }

    /// The name by which confinement and the record of changes know it.
    pub fn concerns(&self) -> &str {
        self.partner.as_deref().unwrap_or(&self.name)
    }

    /// Whether a new partner has passed both tests, and still has the link that it was invited by.
    pub fn can_finish(&self) -> bool {
        let has_passed = self.passed_inbound.is_some() && self.passed_outbound.is_some();
        has_passed && self.progress.entry.is_some() && !self.progress.is_finished
    }
}

/// The secret of a link. It has no `Debug` or `Display`, so that it cannot slip into a log.
pub struct LinkSecret(String);

impl LinkSecret {
    const BYTES: usize = 20;

    pub fn new() -> crate::base::fault::Result<LinkSecret> {
        let mut random = [0; LinkSecret::BYTES];
        openssl::rand::rand_bytes(&mut random)?;
        Ok(LinkSecret(crate::base::text::hex(&random)))
    }

    /// What a visitor has brought, which may be anything.
    pub fn presented(text: &str) -> LinkSecret {
        LinkSecret(text.to_owned())
    }

    /// All that is stored of it. The secret has 160 random bits, so a fast hash is enough.
    pub fn hash(&self) -> String {
        crate::base::text::hex(&openssl::sha::sha256(self.0.as_bytes()))
    }

    /// The secret is the fragment, which a browser sends neither to a proxy nor in a `Referer`.
    pub fn link(&self, portal: &Url) -> String {
        format!("{portal}#{}", self.0)
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

/// For `--portal-url`.
pub fn portal_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or("expected the portal's address, such as https://partners.example.com/")?;

    let has_login = !url.username().is_empty() || url.password().is_some();
    if has_login || url.query().is_some() || url.fragment().is_some() || !url.path().ends_with('/') {
        return Err("expected an address that ends in /, without a login, a ? or a #".to_owned());
    }
    Ok(url)
}
