//! The one table of options. Parsing, `help`, completion and the reference page all read it.

use super::{
    options::{Kind, Login, Opt, Spec, scope::*},
    values::{self, Parsed, Secret},
};
use crate::protocol::as2::open::Requirement;
use ipnet::IpNet;
use jiff::Timestamp;
use std::{marker::PhantomData, path::Path, time::Duration};
use url::Url;

const AGENT: u32 = SET | PRIVILEGED;
const SENDING: u32 = SET | PAIR | SEND;
const REACH: u32 = SENDING | SECURITY | PRIVILEGED;
const RECEIVING: u32 = SET | PAIR | INBOUND;

pub const STATES: &[&str] = &[
    "queued",
    "sending",
    "awaiting-receipt",
    "sent",
    "delivered",
    "unconfirmed",
    "failed",
    "cancelled",
    "received",
    "rejected",
];
const DIGESTS: &[&str] =
    &["md5", "sha1", "sha224", "sha256", "sha384", "sha512", "sha3-224", "sha3-256", "sha3-384", "sha3-512"];
const CIPHERS: &[&str] = &[
    "aes128-cbc",
    "aes192-cbc",
    "aes256-cbc",
    "aes128-gcm",
    "aes192-gcm",
    "aes256-gcm",
    "aes128-gcm-enveloped",
    "aes192-gcm-enveloped",
    "aes256-gcm-enveloped",
    "3des",
    "rc2",
];
const TLS_VERSIONS: &[&str] = &["1.0", "1.1", "1.2", "1.3"];

fn micalg(text: &str) -> Parsed<()> {
    match crate::protocol::cms::spellings::Micalg::parse(text) {
        Some(_) => Ok(()),
        None => Err("expected rfc5751, rfc3851, or the digest as the partner spells it, such as sha2_256".to_owned()),
    }
}

fn media_type(text: &str) -> Parsed<()> {
    let media = text.parse::<mime::Mime>().ok().filter(|_| crate::base::text::ascii(text) == text);
    media.map(drop).ok_or_else(|| "expected a media type such as application/edi-x12".to_owned())
}

pub const DRIVERS: &str = "the drivers are postgres and sqlite";

fn driver(text: &str) -> Parsed<()> {
    let is_known = ["postgres", "postgresql", "sqlite"].iter().any(|name| name.eq_ignore_ascii_case(text));
    if is_known { Ok(()) } else { Err(format!("there is no such driver; {DRIVERS}")) }
}

fn subject(text: &str) -> Parsed<()> {
    crate::protocol::x509::Subject::parse(text).map(drop)
}

fn suffix(text: &str) -> Parsed<()> {
    if text.contains(['/', '\\', '\0']) || text.len() > 40 {
        Err("expected a short suffix such as .sent".to_owned())
    } else {
        Ok(())
    }
}

fn pattern(text: &str) -> Parsed<()> {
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

fn template(text: &str) -> Parsed<()> {
    if text.contains(['/', '\\']) {
        return Err("a template names a file in the inbox, not a folder".to_owned());
    }
    values::fill_template(text, |_| String::new()).map(drop)
}

fn host_list(text: &str) -> Parsed<()> {
    let is_host = |host: &str| {
        !host.contains('/')
            && (host.parse::<std::net::IpAddr>().is_ok() || values::url(host.trim_start_matches("*.")).is_ok())
    };
    if text.split(',').all(|host| is_host(host.trim())) {
        Ok(())
    } else {
        Err("expected hosts such as mdn.example.com,*.example.net".to_owned())
    }
}

fn host_name(text: &str) -> Parsed<()> {
    let is_label =
        |label: &str| !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if text.split('.').all(is_label) { Ok(()) } else { Err("expected a host name such as as2.example.com".to_owned()) }
}

fn cipher_suites(text: &str) -> Parsed<()> {
    use openssl::ssl::{SslContext, SslMethod};

    let is_usable = !text.contains('\0')
        && SslContext::builder(SslMethod::tls()).and_then(|mut context| context.set_cipher_list(text)).is_ok();
    if is_usable {
        Ok(())
    } else {
        Err("it names no suite that we have; use OpenSSL's names, such as DEFAULT or ECDHE-RSA-AES256-SHA".to_owned())
    }
}

fn domain(text: &str) -> Parsed<()> {
    let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    // A whole Message-ID must stay within 255 characters.
    if text.len() <= 200 && text.split('.').all(is_label) {
        Ok(())
    } else {
        Err("expected a domain such as edi.example.com, of 200 characters at most".to_owned())
    }
}

fn broker(text: &str) -> Parsed<()> {
    values::broker(text).map(drop)
}

fn smtp(text: &str) -> Parsed<()> {
    values::server_url(text, "smtp").map(drop)
}

fn mailbox(text: &str) -> Parsed<()> {
    values::mailbox(text).map(drop)
}

fn hook(text: &str) -> Parsed<()> {
    if text.contains("://") { values::url(text).map(drop) } else { Ok(()) }
}

macro_rules! table {
    (
        $($id:ident: $type:ty = [$($name:literal),+] $placeholder:literal, $kind:expr, $scope:expr, $default:literal, $help:literal;)*
        ) => {
        $(pub const $id: Opt<$type> = Opt(
            &Spec { names: &[$($name),+], placeholder: $placeholder, kind: $kind, scope: $scope, default: $default, help: $help },
            PhantomData,
        );)*

        pub static ALL: &[&Spec] = &[
            $($id.0,)*
            ];
    };
}

table! {
    TRANSPORT: bool = ["-gt"] "", Kind::Flag, AGENT, "", "the Transport role, which is the default";
    ROUTER: bool = ["-gr"] "", Kind::Flag, AGENT, "", "the Router role; start router implies it";
    ADMIN: bool = ["-ga"] "", Kind::Flag, AGENT, "", "the Admin role; addserver and getservers imply it";
    DAP: bool = ["--dap"] "", Kind::Flag, AGENT | SECURITY, "", "Data Asset Protection: messages must be encrypted, and the fleet gets no AS2 key and no plain text";
    GROUP: u64 = ["-gp"] "N", Kind::Number(0, 9), AGENT, "0", "peer group: a Router hears only its own";
    AGENT_NAME: str = ["-cn"] "NAME", Kind::Text, AGENT, "p2pagent", "the agent's name in status and notices";
    CONTROL_ADDRESS: str = ["-ca"] "ADDR", Kind::Text, AGENT, "127.0.0.1", "the address that a bare start p2p:// takes";
    CONTROL_PORT: u64 = ["-cp"] "PORT", Kind::Number(1, 65_535), AGENT, "3501", "the port that it takes";
    ERROR_PLACE: Path = ["-ep"] "LOC", Kind::Location, AGENT, "error", "where failed messages and work orders are kept, with the reason";
    ERROR_FILES: bool = ["-ef"] "", Kind::Flag, AGENT, "", "keep failed messages there; on unless -ef-";
    LOG_PLACE: Path = ["-lp"] "DIR", Kind::Path, AGENT, "log", "folder of the daily log P2PYYYYMMDD.log; implies -lf";
    LOG_FILES: bool = ["-lf"] "", Kind::Flag, AGENT, "", "write the daily log";
    TRACE_LEVEL: u64 = ["-m"] "N", Kind::Number(0, 9), SET, "3", "trace level: 1 errors, 2 warnings, 3 normal, 6 debug";
    LOG_FORMAT: str = ["--log-format"] "FORMAT", Kind::Choice(&["text", "json"]), AGENT, "text", "form of log lines";
    NOTICE_PLACE: Path = ["-np"] "LOC", Kind::Location, AGENT, "notice", "where notices go; implies -nf";
    NOTICE_FILES: bool = ["-nf"] "", Kind::Flag, AGENT, "", "write a JSON notice for each attempt";
    NOTICE_ROWS: bool = ["-nd"] "", Kind::Flag, AGENT, "", "add a row to the notice table for each attempt";
    ORDER_PLACE: Path = ["-op"] "LOC", Kind::Source, AGENT, "workorder", "the folder or queue that work orders come from; implies -of";
    ORDER_EXTENSION: str = ["-os"] "EXT", Kind::Checked(pattern), AGENT, "wo", "extension of work orders, or a glob";
    ORDER_FILES: bool = ["-of"] "", Kind::Flag, AGENT, "", "watch for work orders";
    ORDER_INTERVAL: Duration = ["--workorder-interval"] "TIME", Kind::Time, SET, "10s", "scan for work orders this often, besides file events";
    OUTBOX_ROOTS: Path = ["--outbox-root"] "DIR", Kind::Path, AGENT | REPEATS, "", "a folder outside the home where a dropped work order may have an outbox";
    PKI_PLACE: Path = ["-pp"] "DIR", Kind::Path, AGENT, "pki", "PKI folder, where a bare key file name is also looked for";
    RECEIPT_PLACE: Path = ["-rp"] "LOC", Kind::Location, AGENT, "", "where receipts are kept as files, sent and received";
    RECYCLE_PLACE: Path = ["-yp"] "LOC", Kind::Location, AGENT, "recycle", "where an outbox file goes when its send does not succeed";
    RECYCLE_FILES: bool = ["-yf", "-yt"] "", Kind::Flag, AGENT, "", "move such files there; on unless -yf-";
    KEEP: Duration = ["--keep"] "TIME", Kind::Time, AGENT, "90d", "how long the archive keeps a finished exchange";
    DUPLICATE_WINDOW: Duration = ["--duplicate-window"] "TIME", Kind::Time, AGENT, "30d", "how long a received Message-ID is remembered";
    STOP_TIMEOUT: Duration = ["--stop-timeout", "--stop"] "TIME", Kind::Time, SET, "10s", "how long transfers may go on at shutdown";
    DB_DRIVER: str = ["-dd"] "DRIVER", Kind::Checked(driver), AGENT, "", "the database that dbconnect uses: postgres, or sqlite for the embedded one";
    DB_HOST: str = ["-dh"] "HOST[:PORT],...", Kind::Text, AGENT, "localhost", "its host, or the folder of its Unix socket; of several, the one that takes writes";
    DB_NAME: str = ["-dn"] "NAME", Kind::Text, AGENT, "p2pagent", "its name";
    DB_USER: str = ["-du"] "USER", Kind::Text, AGENT, "p2pagent", "its user";
    DB_PASSWORD: Secret = ["-dw"] "SECRET", Kind::Secret, AGENT, "", "that user's password";
    DB_TLS: str = ["--db-tls"] "MODE", Kind::Choice(&["prefer", "require", "verify", "off"]), AGENT | SECURITY, "prefer", "TLS to it; only verify checks its certificate";
    DB_CA: Path = ["--db-ca"] "FILE", Kind::Path, AGENT | SECURITY, "", "verify it by this CA or this very certificate; implies --db-tls=verify";
    WRITE_THROUGH: bool = ["-df"] "", Kind::Flag, AGENT, "", "write each add and remove of a pair, key or server through to the database";
    KEY_SECRET: Secret = ["--key-secret"] "SECRET", Kind::Secret, AGENT | SECURITY, "", "encrypts the private keys in the database";
    LEASE: Duration = ["--lease"] "TIME", Kind::Time, AGENT, "10s", "silence after which others take over this agent's work in PostgreSQL; at least 1s";
    CLUSTER_SECRET: Secret = ["--cluster-secret"] "SECRET", Kind::Secret, AGENT | SECURITY, "", "what the agents of a cluster prove to each other";
    BEACON_INTERVAL: Duration = ["--beacon-interval"] "TIME", Kind::Time, AGENT | START | ANNOUNCING, "10s", "between beacons";
    BEACON_PORT: u64 = ["--beacon-port"] "PORT", Kind::Number(1, 65_535), AGENT | START | ANNOUNCING | HEARING, "3501", "the UDP port of beacons";
    BEACON_TO: str = ["--beacon-to"] "HOST[:PORT],...", Kind::Checked(host_list), AGENT | START | ANNOUNCING, "", "send beacons there, in place of a broadcast";
    BEACON_GROUP: u64 = ["--group"] "N", Kind::Number(0, 9), START | PRIVILEGED | ANNOUNCING, "", "announce to this group, as a Router does to its parent's";
    BEACON_WAIT: Duration = ["--beacon-wait"] "TIME", Kind::Time, SET | START | HEARING, "20s", "silence after which a Router drops a Transport";
    TRUST_BEACONS: [IpNet] = ["--trust-beacons"] "CIDR,...", Kind::Networks, AGENT | START | HEARING | SECURITY | REPEATS, "", "without a cluster secret, believe beacons from here besides loopback";
    SERVER_SECRET: Secret = ["--secret"] "SECRET", Kind::Secret, SERVER | SECURITY | PRIVILEGED, "", "that agent's own secret, in place of the cluster's";
    PENDING: bool = ["-p"] "", Kind::Flag, STORED_KEY, "", "pending: it decrypts and verifies, but does not sign or encrypt";
    MAX_CONNECTIONS: u64 = ["--max-connections"] "N", Kind::Number(1, 1_000_000), AGENT | SECURITY, "4096", "open inbound connections; at the limit the longest idle is closed";
    MAX_LARGE: u64 = ["--max-large-transfers"] "N", Kind::Number(1, 256), AGENT | SECURITY, "64", "inbound messages over 128 KiB in progress at once; more get 503";
    MAX_HEADER_SIZE: u64 = ["--max-header-size"] "SIZE", Kind::Size(1024), AGENT | SECURITY, "64KiB", "one block of HTTP or MIME headers, up to 1 MiB";
    MAX_MIME_DEPTH: u64 = ["--max-mime-depth"] "N", Kind::Number(1, 32), AGENT | SECURITY, "8", "layers around a payload";
    MAX_ASN1_DEPTH: u64 = ["--max-asn1-depth"] "N", Kind::Number(8, 128), AGENT | SECURITY, "32", "nesting of ASN.1 values";
    MAX_ATTACHMENTS: u64 = ["--max-attachments"] "N", Kind::Number(1, 1000), AGENT | SECURITY, "100", "documents in one message";
    MIN_RATE: u64 = ["--min-rate"] "SIZE", Kind::Size(0), AGENT | SECURITY, "1KiB", "bytes a second that a request body must average, after one next-receive time-out";

    CONNECT_TIMEOUT: Duration = ["--connect-timeout", "--connect"] "TIME", Kind::Time, SENDING, "30s", "to resolve, connect and shake hands";
    FIRST_RECEIVE: Duration = ["-tr", "--first-receive-timeout", "--first-receive"] "TIME", Kind::Time, SENDING, "120s", "for a request's headers; for an answer, plus 1s per MiB sent";
    NEXT_RECEIVE: Duration = ["--next-receive-timeout", "--next-receive"] "TIME", Kind::Time, SENDING, "90s", "for more of a body";
    FIRST_SEND: Duration = ["--first-send-timeout", "--first-send"] "TIME", Kind::Time, SENDING, "30s", "for the peer to take the first bytes";
    NEXT_SEND: Duration = ["--next-send-timeout", "--next-send"] "TIME", Kind::Time, SENDING, "90s", "for the peer to take more";
    RESEND_WAIT: Duration = ["--resend-wait"] "TIME", Kind::Time, SENDING, "60s", "wait before the second attempt; it doubles, up to 32 times this";

    FILE: Path = ["-fN"] "FILE", Kind::Path, PAIR | SEND | REPEATS, "", "send this file as it is now; it is left in place. Repeated: one message with several attachments";
    OUTBOX: Path = ["-fP"] "DIR", Kind::Folder, PAIR | SEND, "", "outbox: send each complete file in DIR";
    OUTBOX_PATTERN: str = ["-fS"] "EXT", Kind::Checked(pattern), PAIR | SEND, "", "only files with this extension, or matching this glob";
    SENT_SUFFIX: str = ["-fE"] "SUFFIX", Kind::Checked(suffix), PAIR | SEND, "", "on success add this suffix; without it the file is removed";
    REPEAT: Duration = ["-tC"] "TIME", Kind::Time, PAIR | SEND, "", "repeat at this interval; new outbox files go at once";
    UNTIL: Timestamp = ["-tE"] "YYYYMMDDhhmmss", Kind::EndTime, PAIR | SEND, "", "repeat until this local time";
    SETTLE: Duration = ["--settle"] "TIME", Kind::Time, SENDING, "2s", "an unchanged file is complete after this, where its writer cannot be seen";
    ALWAYS_SETTLE: bool = ["--always-settle"] "", Kind::Flag, SENDING, "", "wait that long even after a close, for writers that open a file again and again";
    WAIT: bool = ["--wait"] "", Kind::Flag, SEND, "", "answer when the send has ended; fail unless it is sent or delivered";
    ATTEMPTS: u64 = ["-n"] "N", Kind::Number(1, 1_000_000), SENDING, "5", "attempts";
    PARALLEL: u64 = ["--parallel"] "N", Kind::Number(1, 256), SENDING, "4", "transfers at once to this partner; 1 keeps order";
    SIGN: bool = ["-sC"] "", Kind::Flag, SENDING | SECURITY, "", "sign";
    ENCRYPT: bool = ["-e"] "", Kind::Flag, SENDING | SECURITY, "", "encrypt";
    COMPRESS: bool = ["-oZ"] "", Kind::Flag, SENDING, "", "compress";
    RECEIPT: bool = ["-r"] "", Kind::Flag, SENDING, "", "ask for an unsigned receipt";
    SIGNED_RECEIPT: bool = ["-r1"] "", Kind::Flag, SENDING | SECURITY, "", "ask for a signed receipt";
    EDI: bool = ["-cE"] "", Kind::Flag, SENDING, "", "content type EDI: X12, EDIFACT or XML by content, else application/edi-consent";
    DIGEST: str = ["--digest"] "NAME", Kind::Choice(DIGESTS), SENDING | SECURITY, "sha256", "digest of the signature and the receipt's MIC";
    CIPHER: str = ["--cipher"] "NAME", Kind::Choice(CIPHERS), SENDING | SECURITY, "aes256-cbc", "cipher";
    SIGNATURE: str = ["--signature"] "PADDING", Kind::Choice(&["pkcs1", "pss"]), SENDING | SECURITY, "pkcs1", "RSA signature padding, of receipts too";
    KEY_TRANSPORT: str = ["--key-transport"] "PADDING", Kind::Choice(&["pkcs1", "oaep"]), SENDING | SECURITY, "pkcs1", "RSA encryption padding";
    MICALG: str = ["--micalg"] "STYLE", Kind::Checked(micalg), SENDING, "rfc5751", "how the digest is spelled: rfc5751 (sha-256), rfc3851 (sha256), or a spelling itself, such as sha2_256";
    COMPRESS_ORDER: str = ["--compress"] "ORDER", Kind::Choice(&["before-sign", "after-sign"]), SENDING, "before-sign", "when -oZ compresses";
    ASYNC: bool = ["--async"] "", Kind::Flag, SENDING, "", "the receipt comes later, to the pair's RECEIPT-URL";
    RECEIPT_WAIT: Duration = ["--receipt-wait"] "TIME", Kind::Time, SENDING, "1h", "how long to wait for that receipt";
    RESENDS: u64 = ["--resend"] "N", Kind::Number(0, 1000), SENDING, "0", "send again this often, under the same Message-ID, when that receipt is overdue";
    RESTART: bool = ["--restart"] "", Kind::Flag, SENDING, "", "resume a broken transfer where it stopped; only for a partner that has AS2 Restart";
    PARTIAL_LIFE: Duration = ["--partial-life"] "TIME", Kind::Time, AGENT, "1d", "how long a partner's broken transfer is kept for it to resume";
    MAX_PARTIAL: u64 = ["--max-partial"] "SIZE", Kind::Size(0), RECEIVING | SECURITY, "128GiB", "room for one pair's broken transfers; 0 keeps none";
    PROCESSING_WAIT: Duration = ["--processing-wait"] "TIME", Kind::Time, AGENT, "20s", "between 102 Processing answers to a partner that has AS2-Reliability";
    CEM: str = ["--cem"] "RULE", Kind::Choice(&["ask", "accept", "off"]), SET | PAIR | SECURITY | PRIVILEGED, "ask", "what becomes of a partner's offer of a certificate";
    RENEW_BEFORE: Duration = ["--renew-before"] "TIME", Kind::Time, SET | PAIR, "", "make the successor of our self-signed key this long before it expires";
    ACTIVATE: Timestamp = ["--activate"] "WHEN", Kind::Start, KEY | NEW_KEY, "", "sign or encrypt with it only from then: 2h, 2027-03-01T09:00, now or never";
    RESPOND_BY: Duration = ["--respond-by"] "TIME", Kind::Time, OFFER, "30d", "after this the key signs even without an answer, if the partner announces CEM";
    FRESH_KEY: bool = ["--new"] "", Kind::Flag, OFFER | REQUEST, "", "make a new key for it";
    REQUEST_SUBJECT: str = ["--for"] "SUBJECT", Kind::Checked(subject), REQUEST, "", "ask for this subject, written C=US;O=Acme;CN=acme, in place of the present one";
    OUR_OFFER: bool = ["--ours"] "", Kind::Flag, ANSWER, "", "answer our own open offer in the partner's place";
    SEND_ATTACHMENTS: str = ["--attachments"] "RULE", Kind::Choice(&["announced", "always"]), SET | PAIR, "announced", "which partners are sent several files in one message";
    REASON: str = ["--reason"] "TEXT", Kind::Text, REJECT, "", "what the partner is told";
    CONTENT_TYPE: str = ["--content-type"] "TYPE", Kind::Checked(media_type), SENDING, "", "the payload's media type, in place of detection";
    PAYLOAD_ENCODING: str = ["--payload-encoding"] "NAME", Kind::Choice(&["binary", "base64"]), SENDING, "binary", "the payload's Content-Transfer-Encoding";
    DOMAIN: str = ["--domain"] "DOMAIN", Kind::Checked(domain), SENDING, "", "what follows the @ in our Message-IDs and in Disposition-Notification-To; else this host's name";
    NOTIFICATION_TO: str = ["--notification-to"] "ADDRESS", Kind::Checked(values::address), SENDING, "", "the whole address in Disposition-Notification-To; no mail goes there";
    SUBJECT: str = ["--subject"] "TEXT", Kind::Text, SENDING, "", "the Subject header; else the file name";
    HEADER: (String, String) = ["--header"] "\"NAME: VALUE\"", Kind::Header, SENDING | REPEATS, "", "one more HTTP header";
    CHUNKED: bool = ["--chunked"] "", Kind::Flag, SENDING, "", "send chunked, with no Content-Length";
    TLS_CA: Path = ["--tls-ca"] "FILE", Kind::Path, SENDING | SECURITY, "", "trust this CA, or this very server certificate, in place of the system's roots";
    TLS_CERT: Path = ["--tls-cert"] "FILE", Kind::Path, REACH | START | SERVER, "", "our TLS certificate and its chain: the server's on start, else the client's";
    TLS_KEY: Path = ["--tls-key"] "FILE", Kind::Path, REACH | START | SERVER, "", "its private key, if that is in another file";
    TLS_PASSWORD: Secret = ["--tls-password"] "SECRET", Kind::Secret, REACH | START | SERVER, "", "the password of that key";
    TLS_MIN: str = ["--tls-min"] "VERSION", Kind::Choice(TLS_VERSIONS), REACH | START, "1.2", "the oldest TLS version; below 1.2, weak keys and SHA-1 are let through too";
    TLS_MAX: str = ["--tls-max"] "VERSION", Kind::Choice(TLS_VERSIONS), REACH | START, "1.3", "the newest TLS version";
    TLS_CIPHERS: str = ["--tls-ciphers"] "LIST", Kind::Checked(cipher_suites), REACH | START, "", "the cipher suites up to TLS 1.2, as an OpenSSL cipher list; DEFAULT has the CBC suites";
    TLS_LEGACY_RENEGOTIATION: bool = ["--tls-legacy-renegotiation"] "", Kind::Flag, REACH | START, "", "allow a peer that lacks secure renegotiation (RFC 5746)";
    USER: str = ["--user"] "NAME", Kind::Text, SENDING | SECURITY, "", "user for basic authentication at the partner";
    PASSWORD: Secret = ["--password"] "SECRET", Kind::Secret, SENDING | KEY | NEW_KEY | STORED_KEY | WEB_USER | SECURITY, "", "that user's password; on importkey, the key file's; on adduser, the web user's";
    PROXY: Url = ["--proxy"] "URL", Kind::Url, REACH, "", "HTTP proxy, http://[USER:PASSWORD@]HOST:PORT";
    OAUTH_URL: Url = ["--oauth-url", "--oauth-token-url"] "URL", Kind::Url, REACH, "", "token endpoint for OAuth client credentials";
    OAUTH_ID: str = ["--oauth-client-id"] "ID", Kind::Text, REACH, "", "OAuth client";
    OAUTH_SECRET: Secret = ["--oauth-client-secret"] "SECRET", Kind::Secret, REACH, "", "OAuth client's secret";
    OAUTH_SCOPE: str = ["--oauth-scope"] "SCOPE", Kind::Text, REACH, "", "OAuth scope";

    REQUIRE: Requirement = ["--require"] "LIST", Kind::Requirement, RECEIVING | SECURITY, "none", "refuse messages with less: sign, encrypt, sign,encrypt or none";
    EXPIRED: str = ["--expired"] "RULE", Kind::Choice(&["warn", "reject"]), SENDING | SECURITY, "warn", "what a certificate outside its dates leads to";
    ALLOW_FROM: [IpNet] = ["--allow-from"] "CIDR,...", Kind::Networks, RECEIVING | START | SERVER | SECURITY | REPEATS, "", "take requests only from these addresses";
    BASIC_AUTH: Login = ["--basic-auth"] "USER:PASSWORD", Kind::Login, RECEIVING | START | SERVER | SECURITY | REPEATS, "", "demand this login";
    TLS_CLIENT_CA: Path = ["--tls-client-ca"] "FILE", Kind::Path, START | SERVER | SECURITY, "", "demand a client certificate from this CA, or this very certificate";
    RECEIPT_HOSTS: str = ["--receipt-hosts"] "HOST,...", Kind::Checked(host_list), RECEIVING | SECURITY | PRIVILEGED | REPEATS, "", "more hosts that asynchronous receipts may go to; *.DOMAIN covers a domain";
    MAX_SIZE: u64 = ["--max-size"] "SIZE", Kind::Size(1), RECEIVING | SECURITY, "64GiB", "largest message, before and after decompression";
    MULTIPART: str = ["--multipart"] "RULE", Kind::Choice(&["split", "keep"]), RECEIVING, "split", "deliver each part of a multipart payload as a file, or its raw MIME as one";
    BARE_CONTENT: bool = ["--bare-content"] "", Kind::Flag, RECEIVING | SECURITY | PRIVILEGED, "", "take any unsigned, CBC-encrypted bytes that have no MIME headers, not only EDI, XML and UTF-8 text";
    COMPRESSED_MIC: str = ["--compressed-mic"] "FORM", Kind::Choice(&["rfc5402", "openas2"]), RECEIVING, "rfc5402", "our MIC of a message that is only compressed: with its MIME headers, or without";
    FILE_NAME: str = ["--filename"] "TEMPLATE", Kind::Checked(template), RECEIVING, "{filename}", "name in the inbox, from {filename} {name} {ext} {from} {to} {messageid} {id} {date} {time} {subject}";

    CERTIFICATE_FILE: Path = ["-fC"] "FILE", Kind::Path, KEY, "", "certificate, chain or key store";
    KEY_FILE: Path = ["-fK"] "FILE", Kind::Path, KEY, "", "private key, if that is in another file";
    ALIAS: str = ["--alias"] "NAME", Kind::Text, KEY | STORED_KEY, "", "which entry of a file that holds several";
    FINGERPRINT: str = ["--fingerprint"] "SHA256", Kind::Text, REMOVE_KEY | REJECT, "", "only the key whose fingerprint starts so";

    FROM: str = ["--from"] "NAME", Kind::Text, FILTER, "", "only from this AS2 name";
    TO: str = ["--to"] "NAME", Kind::Text, FILTER, "", "only to this AS2 name";
    STATE: str = ["--state"] "STATE", Kind::Choice(STATES), FILTER, "", "only in this state";
    ACK: str = ["--ack"] "STATE", Kind::Choice(&["awaited", "overdue", "accepted", "rejected"]), FILTER, "", "only sends whose 997, 999 or CONTRL is in this state";
    OPEN: bool = ["--open"] "", Kind::Flag, FILTER, "", "only those that have not been dismissed, resubmitted or replayed";
    BEFORE: u64 = ["--before"] "ID", Kind::Number(1, i64::MAX as u64), FILTER, "", "only those with a lower id, for the next page";
    SINCE: Timestamp = ["--since"] "WHEN", Kind::Since, FILTER, "", "only since a time ago (2h) or a date (2026-01-31)";
    SEARCH: str = ["--search"] "TEXT", Kind::Text, FILTER, "", "only with this text in the Message-ID, file name, subject, error or EDI envelope";
    FORCE: bool = ["--force"] "", Kind::Flag, FORCING | SEND | OFFER, "", "with an id: send a message even though another has replaced it. Send attachments or an offer to a partner that has not announced them";
    LIMIT: u64 = ["--limit"] "N", Kind::Number(1, 1_000_000), FILTER, "", "at most this many, newest first; listmessages shows 100 without it";

    BROKERS: str = ["--broker"] "MANAGER=URL", Kind::Checked(broker), AGENT | REPEATS | ADDS, "", "where mq://MANAGER/ is: amqp[s]://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX]; PREFIX goes before each queue's name";
    BROKER_PASSWORD: Secret = ["--broker-password"] "SECRET", Kind::Secret, AGENT, "", "for a broker whose URL has a user alone";
    BROKER_CA: Path = ["--broker-ca"] "FILE", Kind::Path, AGENT | SECURITY, "", "verify brokers by this CA or this very certificate";
    HOME_BROKER: str = ["-bh"] "HOST[:PORT]", Kind::Text, AGENT, "", "the home queue manager, also as mq://MANAGER; else the first --broker";
    HOME_BROKER_ADDRESS: str = ["-ba"] "ADDR", Kind::Text, AGENT, "", "its address";
    HOME_BROKER_PORT: u64 = ["-bp"] "PORT", Kind::Number(1, 65_535), AGENT, "", "its port";
    FROM_QUEUE: bool = ["-de"] "", Kind::Flag, SEND, "", "send from the queue that -ds names";
    QUEUE: str = ["-ds"] "MAILBOXID=QUEUE", Kind::Checked(mailbox), SEND, "", "drain this queue of the home manager, to the pair that has it as its notify name";
    MAX_QUEUED: u64 = ["--max-queued-size"] "SIZE", Kind::Size(1024), AGENT, "16MiB", "largest document for a queue or a mail, up to 256 MiB";
    OVERFLOW: Path = ["--overflow"] "DIR", Kind::Folder, AGENT, "overflow", "where a larger one goes; a notice goes in its place";
    SMTP: str = ["--smtp"] "URL", Kind::Checked(smtp), AGENT, "", "the mail server: smtp[s]://[USER[:PASSWORD]@]HOST[:PORT]";
    SMTP_PASSWORD: Secret = ["--smtp-password"] "SECRET", Kind::Secret, AGENT, "", "that user's password";
    SMTP_CA: Path = ["--smtp-ca"] "FILE", Kind::Path, AGENT | SECURITY, "", "verify the mail server by this CA";
    SMTP_FROM: str = ["--smtp-from"] "ADDRESS", Kind::Checked(values::address), AGENT, "", "the sender of mails; else p2pagent at this host";
    SMTP_HELLO: str = ["--smtp-hello"] "NAME", Kind::Checked(host_name), AGENT, "", "the name that we greet the mail server with; else this host's";
    ALERT: Path = ["--alert"] "LOC", Kind::Location, AGENT | PAIR, "", "where failures, overdue receipts and acknowledgements, and expiring certificates are reported";
    ALERT_INTERVAL: Duration = ["--alert-interval"] "TIME", Kind::Time, AGENT, "15m", "repeats of one cause are gathered for this long";
    ON_RECEIVE: str = ["--on-receive"] "HOOK", Kind::Checked(hook), AGENT | PAIR | INBOUND, "", "a program or a webhook URL, called when a document has been stored";
    ON_DELIVERED: str = ["--on-delivered"] "HOOK", Kind::Checked(hook), AGENT | PAIR, "", "the same, when a send is delivered or sent";
    ON_FAILURE: str = ["--on-failure"] "HOOK", Kind::Checked(hook), AGENT | PAIR, "", "the same, when a send is failed or unconfirmed, or a pair's message is rejected";
    HOOK_SECRET: Secret = ["--hook-secret"] "SECRET", Kind::Secret, AGENT | SECURITY, "", "signs webhooks";
    HOOK_CA: Path = ["--hook-ca"] "FILE", Kind::Path, AGENT | SECURITY, "", "verify webhook servers by this CA or this very certificate";
    HOOK_TIMEOUT: Duration = ["--hook-timeout"] "TIME", Kind::Time, AGENT, "30s", "how long one call of a hook may take";
    CHARSET: str = ["--charset"] "NAME", Kind::Choice(crate::protocol::edi::charset::NAMES), SENDING, "", "documents are EBCDIC here and ISO 8859-1 on the wire; with -nl, their line end is NL";
    ACK_WAIT: Duration = ["--ack-wait"] "TIME", Kind::Time, SENDING, "", "report a document whose 997, 999 or CONTRL has not come this long after its delivery";
    SEND_TESTS: bool = ["--send"] "", Kind::Flag, DOCTOR, "", "also send five small text files, from plain to signed, encrypted and compressed";
    PROFILE_HOSTS: str = ["--profile-hosts"] "HOST,...", Kind::Checked(host_list), AGENT | SECURITY | REPEATS, "", "hosts that a partner profile's certificate may be fetched from";
    API_TOKEN: Secret = ["--api-token"] "SECRET", Kind::Secret, AGENT | SECURITY, "", "a bearer token for the web API, with an admin's rights";
    VIEWER_TOKEN: Secret = ["--viewer-token"] "SECRET", Kind::Secret, AGENT | SECURITY, "", "one with a viewer's rights, as for Prometheus";
    SESSION_LIFE: Duration = ["--session-life"] "TIME", Kind::Time, AGENT | SECURITY, "12h", "how long a web login lasts";
}
