//! How the ledger tells a Certificate Exchange Message from one that holds documents.

/// The content type under which a partner's is stored.
pub const RECEIVED_TYPE: &str = "application/ediint-cert-exchange+xml";

/// The subject of ours, which are stored as any other message of several parts.
pub const SUBJECT: &str = "Certificate exchange";

pub fn is_exchange(content_type: Option<&str>, subject: Option<&str>) -> bool {
    content_type == Some(RECEIVED_TYPE) || (content_type == Some("multipart/related") && subject == Some(SUBJECT))
}
