//! The one table of options: how each setting and argument is written. Parsing, `help`, completion and the
//! reference page all read it.
//!
//! A row has the spellings, the name of the value, its syntax, the commands that take it, the default as
//! `help` shows it, and the help. A setting's type and true default are in `model/settings/catalog.rs`.

use super::{
    authorized_keys::{self, KeyOrFile},
    checks,
    key_source::FileOrToken,
    spec::{Spec, Target, scope::*},
    syntax::*,
};
use crate::{
    model::{
        address,
        settings::{Key, MdnRequest, Setting, s3},
    },
    protocol::edi::reply::LAST_CONTROL_NUMBER,
};

const SENDING: u64 = SET | PAIR | SEND;

macro_rules! table {
    (
        settings {
            $($key:ident: [$($name:literal),+] $value:literal, $syntax:expr, $scope:expr, $default:literal, $help:literal;)*
        }
        arguments {
            $($($field:ident).+: [$($a_name:literal),+] $a_value:literal, $a_syntax:expr, $a_scope:expr, $a_default:literal, $a_help:literal;)*
        }
    ) => {
        pub static ALL: &[Spec] = &[
            $(Spec {
                names: &[$($name),+],
                placeholder: $value,
                form: &$syntax,
                scope: $scope,
                default: $default,
                help: $help,
                target: Target::Setting {
                    key: Key::$key,
                    parse: |text, home| $syntax.parse(text, home).map(Setting::$key),
                    spell: |setting, home| match setting {
                        Setting::$key(value) => $syntax.spell(value, home),
                        _ => None,
                    },
                },
                choices: || choices_of(&$syntax, Setting::$key),
            },)*
            $(Spec {
                names: &[$($a_name),+],
                placeholder: $a_value,
                form: &$a_syntax,
                scope: $a_scope,
                default: $a_default,
                help: $a_help,
                target: Target::Argument(|arguments, text, home| {
                    arguments.$($field).+ = text.map(|text| $a_syntax.parse(text, home)).transpose()?;
                    Ok(())
                }),
                choices: || choices_of(&$a_syntax, |value| super::Arguments::default().$($field).+ = Some(value)),
            },)*
        ];
    };
}

table! {
    settings {
        TransportRole: ["-gt"] "", Flag, SET, "", "the Transport role, which is the default";
        RouterRole: ["-gr"] "", Flag, SET, "", "the Router role; start router implies it";
        AdminRole: ["-ga"] "", Flag, SET, "", "the Admin role; addserver and getservers imply it, except on a running agent with -gt, or a Transport with Commerce Suite's tables";
        DataAssetProtection: ["--dap"] "", Flag, SET, "", "Data Asset Protection: messages must be encrypted, and the fleet gets no AS2 key and no plain text";
        PeerGroup: ["-gp"] "N", Number(0, 9), SET, "0", "peer group: a Router hears only its own";
        PublicUrl: ["--public-url"] "URL", HttpUrl, SET, "", "the URL at which partners reach us, as our profile gives it";
        PortalUrl: ["--portal-url"] "URL", PortalAddress, SET, "", "the address of the partners' portal, as links give it; else that of its listener";
        AgentName: ["-cn"] "NAME", Text, SET, "p2pagent", "the agent's name in status and notices";
        ControlAddress: ["-ca"] "ADDR", Text, SET, "127.0.0.1", "the address that a bare start p2p:// takes";
        ControlPort: ["-cp"] "PORT", Number(1, 65_535), SET, "3501", "the port that it takes";
        ErrorPlace: ["-ep"] "LOC", Place, SET, "error", "where failed messages and work orders are kept, with the reason";
        ErrorFiles: ["-ef"] "", Flag, SET, "", "keep failed messages there; on unless -ef-";
        LogFolder: ["-lp"] "DIR", AnyPath, SET, "log", "folder of the daily log P2PYYYYMMDD.log; implies -lf";
        LogFiles: ["-lf"] "", Flag, SET, "", "write the daily log";
        TraceLevel: ["-m"] "N", Number(0, 9), SET, "3", "trace level: 1 errors, 2 warnings, 3 normal, 6 each step of each session";
        LogFormat: ["--log-format"] "FORMAT", OneOf, SET, "text", "form of log lines";
        SessionLog: ["--session-log"] "", Flag, SET, "", "also log Commerce Suite's lines for settings, services and sessions, in its columns";
        NoticePlace: ["-np"] "LOC", Place, SET, "notice", "where notices go; implies -nf";
        NoticeFiles: ["-nf"] "", Flag, SET, "", "write a JSON notice for each attempt";
        NoticeRows: ["-nd"] "", Flag, SET, "", "add a row to the notice table for each attempt";
        WorkOrderPlace: ["-op"] "LOC", ReadablePlace, SET, "workorder", "the folder, queue, bucket or SFTP folder that work orders come from; implies -of";
        WorkOrderPattern: ["-os"] "EXT", Checked(checks::pattern), SET, "wo", "extension of work orders, or a glob";
        WatchWorkOrders: ["-of"] "", Flag, SET, "", "watch for work orders";
        OrderNotices: ["--order-notices"] "", Flag, SET, "", "write a notice for each work order that fails or does more than send; for those of a queue, on unless --order-notices-";
        WorkOrderInterval: ["--workorder-interval"] "TIME", Time, SET, "10s", "scan for work orders this often, besides file events";
        OrderRights: ["--order-rights"] "RIGHTS", OneOf, SET, "all", "what work orders may do: only send; also change pairs and partners' certificates; or also change the agent";
        SendRoots: ["--send-root"] "DIR,...", Commas(AnyPath), SET, "", "the only folders that work orders may send files from";
        OutboxRoots: ["--outbox-root"] "DIR", Each(AnyPath), SET, "", "a folder outside the home where a dropped work order may have an outbox";
        PkiFolder: ["-pp"] "DIR", AnyPath, SET, "pki", "PKI folder, where a bare key file name is also looked for";
        IgnoreCase: ["--ignore-case"] "", Flag, SET, "", "if a file for -fN or batch is missing, take the one whose name differs only in letter case";
        MdnPlace: ["-rp"] "LOC", Place, SET, "", "where receipts are kept as files, sent and received";
        RecyclePlace: ["-yp"] "LOC", Place, SET, "recycle", "where an outbox file goes when its send does not succeed";
        RecycleFiles: ["-yf", "-yt"] "", Flag, SET, "", "move such files there; on unless -yf-";
        Keep: ["--keep"] "TIME", Time, SET, "90d", "how long the archive keeps a finished exchange";
        Keep: ["--keep"] "TIME", TimeWithUnit, PAIR, "90d", "how long the archive keeps this partner's exchanges, in both directions";
        MinFree: ["--min-free"] "SIZE", Size(1), SET, "", "warn when the disk of state/ has less than this free";
        KeepFiles: ["--keep-files"] "TIME", TimeWithUnit, SET, "", "remove older log, notice, receipt, error and recycle files, but for open failures";
        MaxRefused: ["--max-refused"] "SIZE", Size(0), SET, "", "room for refused messages, oldest out first; without it 1GiB, or a tenth of the free space";
        ConfirmClock: ["--confirm-clock"] "DATE", Since, SET, "", "today's date, to let clean-up follow a clock that has jumped";
        DuplicateWindow: ["--duplicate-window"] "TIME", Time, SET, "30d", "how long a received Message-ID is remembered";
        StopTimeout: ["--stop-timeout", "--stop"] "TIME", Time, SET, "10s", "how long transfers may go on at shutdown";

        DatabaseDriver: ["-dd"] "DRIVER", DriverName, SET, "", "the database that dbconnect uses: postgres, sqlite for the embedded one, or an ODBC driver's name for Commerce Suite's tables";
        Odbc: ["--odbc"] "SECRET", AnySecret, SET, "", "the ODBC connection string of Commerce Suite's tables, or more attributes for the driver of -dd";
        DatabaseHosts: ["-dh"] "HOST[:PORT],...", Text, SET, "localhost", "its host, or the folder of its Unix socket; of several, the one that takes writes";
        DatabaseName: ["-dn"] "NAME", Text, SET, "p2pagent", "its name";
        DatabaseUser: ["-du"] "USER", Text, SET, "p2pagent", "its user";
        DatabasePassword: ["-dw"] "SECRET", AnySecret, SET, "", "that user's password";
        DatabaseTls: ["--db-tls"] "MODE", OneOf, SET, "prefer", "TLS to it; only verify checks its certificate";
        DatabaseCa: ["--db-ca"] "FILE", AnyPath, SET, "", "verify it by this CA or this very certificate; implies --db-tls=verify";
        WriteThrough: ["-df"] "", Flag, SET, "", "write each add and remove of a pair, key or server through to the database";
        KeySecret: ["--key-secret"] "SECRET", AnySecret, SET, "", "encrypts the private keys in the database";
        StorageKey: ["--storage-key"] "SECRET", AnySecret, SET, "", "encrypts the documents, keys and secrets in state/ and the database; only rekey changes it";
        Lease: ["--lease"] "TIME", Time, SET, "10s", "silence after which others take over this agent's work in PostgreSQL; at least 1s";

        Archive: ["--archive"] "URL", Checked(s3::check_archive), SET, "", "keep new bodies over 128 KiB in s3://BUCKET/PREFIX; else in state/archive/ or PostgreSQL";
        S3Endpoint: ["--s3-endpoint"] "URL", S3Server, SET, "", "the server of all s3:// places; else AWS_ENDPOINT_URL, or AWS itself";
        S3Region: ["--s3-region"] "NAME", Checked(s3::check_region), SET, "", "their region; else AWS_REGION, or us-east-1";
        S3KeyId: ["--s3-key-id"] "ID", Text, SET, "", "the access key's id; else AWS_ACCESS_KEY_ID, or the role of the pod, container or instance";
        S3Secret: ["--s3-secret"] "SECRET", AnySecret, SET, "", "that key's secret";
        S3Ca: ["--s3-ca"] "FILE", AnyPath, SET, "", "verify the S3 server by this CA or this very certificate";
        S3Proxy: ["--s3-proxy"] "URL", HttpUrl, SET, "", "HTTP proxy for reaching it";

        ClusterSecret: ["--cluster-secret"] "SECRET", AnySecret, SET, "", "what the agents of a cluster prove to each other";
        BeaconInterval: ["--beacon-interval"] "TIME", Time, SET | START | ANNOUNCING, "10s", "between beacons";
        BeaconPort: ["--beacon-port"] "PORT", Number(1, 65_535), SET | START | ANNOUNCING | HEARING, "3501", "the UDP port of beacons";
        BeaconTo: ["--beacon-to"] "HOST[:PORT],...", Hosts, SET | START | ANNOUNCING, "", "send beacons there, in place of a broadcast";
        BeaconGroup: ["--group"] "N", Number(0, 9), START | ANNOUNCING, "", "announce to this group, as a Router does to its parent's";
        BeaconWait: ["--beacon-wait"] "TIME", Time, SET | START | HEARING, "20s", "silence after which a Router drops a Transport";
        TrustBeacons: ["--trust-beacons"] "CIDR,...", Networks, SET | START | HEARING, "", "without a cluster secret, believe beacons from here besides loopback";
        ServerSecret: ["--secret"] "SECRET", AnySecret, SERVER, "", "that agent's own secret, in place of the cluster's";

        MaxConnections: ["--max-connections"] "N", Number(1, 1_000_000), SET, "4096", "open inbound connections; at the limit the longest idle is closed";
        MaxLargeTransfers: ["--max-large-transfers"] "N", Number(1, 256), SET, "64", "inbound messages over 128 KiB in progress at once; more get 503";
        MaxHeaderSize: ["--max-header-size"] "SIZE", Size(1024), SET, "64KiB", "one block of HTTP or MIME headers, up to 1 MiB";
        MaxMimeDepth: ["--max-mime-depth"] "N", Number(1, 32), SET, "8", "layers around a payload";
        MaxAsn1Depth: ["--max-asn1-depth"] "N", Number(8, 128), SET, "32", "nesting of ASN.1 values";
        MaxAttachments: ["--max-attachments"] "N", Number(1, 1000), SET, "100", "documents in one message";
        MinRate: ["--min-rate"] "SIZE", Size(0), SET, "1KiB", "bytes a second that a request body must average, after one next-receive time-out";

        ConnectTimeout: ["--connect-timeout", "--connect"] "TIME", Time, SENDING, "30s", "to resolve, connect and shake hands";
        FirstReceiveTimeout: ["-tr", "--first-receive-timeout", "--first-receive"] "TIME", Time, SENDING, "120s", "for a request's headers; for an answer, plus 1s per MiB sent";
        NextReceiveTimeout: ["--next-receive-timeout", "--next-receive"] "TIME", Time, SENDING, "90s", "for more of a body";
        FirstSendTimeout: ["--first-send-timeout", "--first-send"] "TIME", Time, SENDING, "30s", "for the peer to take the first bytes";
        NextSendTimeout: ["--next-send-timeout", "--next-send"] "TIME", Time, SENDING, "90s", "for the peer to take more";
        ResendWait: ["--resend-wait"] "TIME", Time, SENDING, "60s", "wait before the second attempt; it doubles, up to 32 times this";

        Files: ["-fN"] "FILE", Each(AnyPath), PAIR | SEND, "", "send this file as it is now; it is left in place. Repeated: one message with several attachments";
        Outbox: ["-fP"] "DIR", AnyFolder, PAIR | SEND, "", "outbox: send each complete file in DIR, which may be s3://BUCKET/PREFIX or sftp://USER@HOST/PATH";
        OutboxPattern: ["-fS"] "EXT", Checked(checks::pattern), PAIR | SEND, "", "only files with this extension, or matching this glob, or matching regex:REGEX";
        Exclude: ["--exclude"] "PATTERN", Each(Checked(checks::pattern)), PAIR | SEND, "", "leave files alone that have this extension, or match this glob, or match regex:REGEX";
        SentPlace: ["--sent"] "LOC", PlaceForFiles, PAIR | SEND, "", "on success move the outbox file there; it may have fields, such as sent/{date:%Y/%m}";
        SentName: ["--sent-name"] "TEMPLATE", Checked(checks::sent_name), PAIR | SEND, "", "its name there; else the name that it was sent under";
        FailedPlace: ["--failed"] "LOC", PlaceForFiles, PAIR | SEND, "", "where this outbox's file goes when its send does not succeed, in place of -yp; it may have fields";
        SentSuffix: ["-fE"] "SUFFIX", Suffix, PAIR | SEND, "", "on success add this suffix; without it the file is removed";
        Repeat: ["-tC"] "TIME", Time, PAIR | SEND, "", "repeat at this interval; new outbox files go at once";
        RepeatUntil: ["-tE"] "YYYYMMDDhhmmss", EndTime, PAIR | SEND, "", "repeat until this local time";
        Settle: ["--settle"] "TIME", Time, SENDING, "2s", "an unchanged file is complete after this, where its writer cannot be seen";
        AlwaysSettle: ["--always-settle"] "", Flag, SENDING, "", "wait that long even after a close, for writers that open a file again and again";
        Wait: ["--wait"] "", Flag, SEND, "", "answer when the send has ended; fail unless it is sent or delivered";
        Attempts: ["-n"] "N", Number(1, 1_000_000), SENDING, "5", "attempts";
        RetryFor: ["--retry-for"] "TIME", TimeWithUnit, SENDING, "", "go on retrying for this long, whatever -n says";
        Rate: ["--rate"] "N/s", OwnSpelling, SET | PAIR, "", "start at most this many sends to a partner in a second; also N/m and N/h";
        Pause: ["--pause"] "WINDOW,...", Commas(OwnSpelling), SET | PAIR, "", "start no send in these hours: sat22:00-sun04:00 each week, 23:30-00:15 each day";
        Zone: ["--zone"] "ZONE", OwnSpelling, SET | PAIR, "", "the partner's time zone, such as America/Chicago; without it, this machine's";
        MaxSends: ["--max-sends"] "N", Number(1, 100_000), SET, "", "transfers at once to all partners; without it 256, or an eighth of the limit on open files if that is less";
        Parallel: ["--parallel"] "N", Number(1, 256), SENDING, "4", "transfers at once to this partner; 1 keeps order";
        As2Version: ["--as2-version"] "VERSION", OneOf, SENDING, "1.2", "the version of AS2; 1.3 follows the IETF's draft, and neither sends nor takes weak algorithms";
        Sign: ["-sC"] "", Flag, SENDING, "", "sign";
        Encrypt: ["-e"] "", Flag, SENDING, "", "encrypt";
        Compress: ["-oZ"] "", Flag, SENDING, "", "compress";
        Mdn: ["-r"] "", MdnFlag(MdnRequest::Unsigned), SENDING, "", "ask for an unsigned receipt";
        Mdn: ["-r1"] "", MdnFlag(MdnRequest::Signed), SENDING, "", "ask for a signed receipt";
        Edi: ["-cE"] "", Flag, SENDING, "", "content type EDI: X12, EDIFACT or XML by content, else application/edi-consent";
        Digest: ["--digest"] "NAME", OneOf, SENDING, "sha256", "digest of the signature and the receipt's MIC";
        Cipher: ["--cipher"] "NAME", OneOf, SENDING, "aes256-cbc", "cipher";
        SignaturePadding: ["--signature"] "PADDING", OneOf, SENDING, "pkcs1", "RSA signature padding, of receipts too";
        KeyTransport: ["--key-transport"] "PADDING", OneOf, SENDING, "pkcs1", "RSA encryption padding";
        Micalg: ["--micalg"] "STYLE", Checked(checks::micalg), SENDING, "rfc5751", "how the digest is spelled: rfc5751 (sha-256), rfc3851 (sha256), or a spelling itself, such as sha2_256";
        CompressionOrder: ["--compress"] "ORDER", OneOf, SENDING, "before-sign", "when -oZ compresses";
        AsyncMdn: ["--async"] "", Flag, SENDING, "", "the receipt comes later, to the pair's RECEIPT-URL";
        MdnWait: ["--receipt-wait"] "TIME", Time, SENDING, "1h", "how long to wait for that receipt";
        Resends: ["--resend"] "N", Number(0, 1000), SENDING, "0", "send again this often, under the same Message-ID, when that receipt is overdue";
        Restart: ["--restart"] "", Flag, SENDING, "", "resume a broken transfer where it stopped; only for a partner that has AS2 Restart";
        PartialLife: ["--partial-life"] "TIME", Time, SET, "1d", "how long a partner's broken transfer is kept for it to resume";
        MaxPartial: ["--max-partial"] "SIZE", Size(0), SET | PAIR, "128GiB", "room for one pair's broken transfers; 0 keeps none";
        FolderTimeout: ["--folder-timeout"] "TIME", Time, SET, "10s", "how long one call on an inbox, an outbox or another of the agent's folders may take before it counts as hung; at least 1s";
        ProcessingWait: ["--processing-wait"] "TIME", Time, SET, "20s", "between 102 Processing answers to a partner that has AS2-Reliability";
        Cem: ["--cem"] "RULE", OneOf, SET | PAIR, "ask", "what becomes of a partner's offer of a certificate";
        RenewBefore: ["--renew-before"] "TIME", Time, SET | PAIR, "", "make the successor of our self-signed key this long before it expires";
        Contact: ["--contact"] "TEXT", Text, PAIR, "", "whom to ask at the partner";
        Attachments: ["--attachments"] "RULE", OneOf, SET | PAIR, "announced", "which partners are sent several files in one message";
        ContentType: ["--content-type"] "TYPE", Checked(checks::media_type), SENDING, "", "the payload's media type, in place of detection";
        PayloadEncoding: ["--payload-encoding"] "NAME", OneOf, SENDING, "binary", "the payload's Content-Transfer-Encoding";
        Domain: ["--domain"] "DOMAIN", Checked(checks::domain), SENDING, "", "what follows the @ in our Message-IDs and in Disposition-Notification-To; else this host's name";
        NotificationTo: ["--notification-to"] "ADDRESS", Checked(address::address), SENDING, "", "the whole address in Disposition-Notification-To; no mail goes there";
        Subject: ["--subject"] "TEXT", Checked(checks::label), SENDING, "", "the Subject header, which may have fields such as {filename}; else the file name";
        NamePattern: ["--name-pattern"] "REGEX", Each(OwnSpelling), PAIR | SEND, "", "a regular expression for a file's name, whose groups become fields of templates; a file to send must match";
        NameStyle: ["--name-style"] "STYLE", OneOf, SENDING, "auto", "the file's name in Content-Disposition: in quotes where it must be, always in quotes, or not sent";
        MimeHeaders: ["--mime-header"] "\"NAME: VALUE\"", Each(Checked(checks::mime_header)), SENDING, "", "one more MIME header, just inside the outermost layer; it may have fields";
        Headers: ["--header"] "\"NAME: VALUE\"", Each(HeaderLine), SENDING, "", "one more HTTP header; its value may have fields such as {filename}";
        MessageHeaders: ["--message-header"] "\"NAME: VALUE\"", Each(MessageHeaderLine), SEND, "", "a header that is archived with the message and goes beside the pair's; not for secrets";
        Chunked: ["--chunked"] "", Flag, SENDING, "", "send chunked, with no Content-Length";

        TlsCa: ["--tls-ca"] "FILE", AnyPath, SENDING, "", "trust this CA, or this very server certificate, in place of the system's roots";
        TlsTrust: ["--tls-trust"] "BASE64,...", Commas(OwnSpelling), SET | PAIR, "", "the same with the certificate itself in place of a file, as the web console stores an upload";
        TlsCertificate: ["--tls-cert"] "FILE", AnyPath, SENDING | START | SERVER, "", "our TLS certificate and its chain: the server's on start, else the client's";
        TlsKey: ["--tls-key"] "FILE", FileOrToken, SENDING | START | SERVER, "", "its private key, if that is in another file; or pkcs11:URI for one on a token";
        TlsPassword: ["--tls-password"] "SECRET", AnySecret, SENDING | START | SERVER, "", "the password of that key, or its token's PIN";
        TlsMin: ["--tls-min"] "VERSION", OneOf, SENDING | START, "1.2", "the oldest TLS version; below 1.2, weak keys and SHA-1 are let through too";
        TlsMax: ["--tls-max"] "VERSION", OneOf, SENDING | START, "1.3", "the newest TLS version";
        TlsCiphers: ["--tls-ciphers"] "LIST", Checked(checks::cipher_suites), SENDING | START, "", "the cipher suites up to TLS 1.2, as an OpenSSL cipher list; DEFAULT has the CBC suites";
        TlsLegacyRenegotiation: ["--tls-legacy-renegotiation"] "", Flag, SENDING | START, "", "allow a peer that lacks secure renegotiation (RFC 5746)";
        AcmeHosts: ["--acme"] "HOST,...", Commas(Checked(checks::certified_host)), START, "", "get the TLS certificate for these names from a CA by ACME, and renew it";
        AcmeDirectory: ["--acme-directory"] "URL", HttpUrl, START, "https://acme-v02.api.letsencrypt.org/directory", "that CA's directory";
        AcmeAgreeTerms: ["--acme-agree-terms"] "", Flag, START, "", "agree to that CA's terms of service";
        AcmeContacts: ["--acme-contact"] "ADDRESS,...", Commas(Checked(address::address)), START, "", "the mail addresses that it may write to";
        AcmeCa: ["--acme-ca"] "FILE", AnyPath, START, "", "verify its server by this CA or this very certificate";
        AcmeProxy: ["--acme-proxy"] "URL", HttpUrl, START, "", "reach it through this HTTP proxy";
        AcmeEabId: ["--acme-eab-id"] "ID", Text, START, "", "the key id for external account binding";
        AcmeEabKey: ["--acme-eab-key"] "SECRET", AnySecret, START, "", "that key, in base64";
        AcmeChallenge: ["--acme-challenge"] "KIND", OneOf, START, "", "use only this challenge; without it, whichever the listeners can answer";
        User: ["--user"] "NAME", Text, SENDING, "", "user for basic authentication at the partner";
        Password: ["--password"] "SECRET", AnySecret, SENDING | DOCTOR, "", "that user's password, or that of the user in an sftp:// address";
        SshKey: ["--ssh-key"] "FILE", AnyPath, SENDING | DOCTOR | START, "", "the SSH private key that we log in with; on start sftp://, the server's host key";
        SshKeyPassword: ["--ssh-key-password"] "SECRET", AnySecret, SENDING | DOCTOR | START, "", "the password of that key";
        SshHostKeys: ["--ssh-host-key"] "KEY,...", Commas(OwnSpelling), SENDING | DOCTOR, "", "the SFTP server's public key or its SHA256 fingerprint; several while it changes its key";
        SshLegacy: ["--ssh-legacy"] "", Flag, SENDING | DOCTOR, "", "allow SHA-1 and CBC ciphers, for an old SFTP server";
        SftpDirect: ["--sftp-direct"] "", Flag, SENDING, "", "write each file under its final name, for a partner's SFTP server that allows no renaming";
        Proxy: ["--proxy"] "URL", HttpUrl, SENDING, "", "HTTP proxy, http://[USER:PASSWORD@]HOST:PORT";
        OauthUrl: ["--oauth-url", "--oauth-token-url"] "URL", HttpUrl, SENDING, "", "token endpoint for OAuth client credentials";
        OauthClientId: ["--oauth-client-id"] "ID", Text, SENDING, "", "OAuth client";
        OauthClientSecret: ["--oauth-client-secret"] "SECRET", AnySecret, SENDING, "", "OAuth client's secret";
        OauthScope: ["--oauth-scope"] "SCOPE", Text, SENDING, "", "OAuth scope";

        Require: ["--require"] "LIST", Required, SET | PAIR, "none", "refuse messages with less: sign, encrypt, sign,encrypt or none";
        MatchProtocol: ["--match-protocol"] "", Flag, SET, "", "refuse a message that comes by http for a pair whose URL is https, and the reverse";
        Expired: ["--expired"] "RULE", OneOf, SENDING, "warn", "what a certificate outside its dates leads to";
        Revocation: ["--revocation"] "RULE", OneOf, SET | PAIR, "off", "check partners' and TLS peers' certificates by OCSP and CRL; under reject, traffic waits while no answer can be had";
        AllowFrom: ["--allow-from"] "CIDR,...", Networks, SET | PAIR | START | SERVER, "", "take requests only from these addresses";
        TrustedProxies: ["--trusted-proxy"] "CIDR,...", Networks, SET, "", "believe what the proxies at these addresses say of their clients' addresses";
        ForwardedHeader: ["--forwarded-header"] "NAME", OneOf, SET | START | SERVER, "both", "the header in which they say it; with both, a request whose two headers disagree is refused";
        ProxyProtocol: ["--proxy-protocol"] "", Flag, START | SERVER, "", "each connection comes from a trusted proxy, and begins with a PROXY header of version 1 or 2";
        BasicAuth: ["--basic-auth"] "USER:PASSWORD", Each(UserAndPassword), SET | PAIR | START | SERVER, "", "demand this login";
        TlsClientCa: ["--tls-client-ca"] "FILE", AnyPath, START | SERVER, "", "demand a client certificate from this CA, or this very certificate";
        MdnHosts: ["--receipt-hosts"] "HOST,...", Hosts, SET | PAIR, "", "more hosts that asynchronous receipts may go to; *.DOMAIN covers a domain";
        SftpUser: ["--sftp-user"] "NAME", Checked(authorized_keys::check_user), PAIR, "", "the partner's user at our SFTP server; without a URL, it also fetches our sends there";
        SftpAuthorizedKeys: ["--sftp-authorized-key"] "FILE|KEY", Each(KeyOrFile), PAIR, "", "a public key that this user logs in with";
        SftpPassword: ["--sftp-password"] "SECRET", AnySecret, PAIR, "", "a password that this user logs in with";
        SftpFetchWithin: ["--sftp-fetch-within"] "TIME", TimeWithUnit, SET | PAIR, "1d", "report a file that waits in /out for longer";
        SftpRemoveFetched: ["--sftp-remove-fetched"] "", Flag, SET | PAIR, "", "a file leaves /out once it has been read whole, for a partner that removes none";
        MaxSize: ["--max-size"] "SIZE", Size(1), SET | PAIR, "64GiB", "largest message, before and after decompression";
        Multiparts: ["--multipart"] "RULE", OneOf, SET | PAIR, "split", "deliver each part of a multipart payload as a file, or its raw MIME as one";
        BareContent: ["--bare-content"] "", Flag, SET | PAIR, "", "take any unsigned, CBC-encrypted bytes that have no MIME headers, not only EDI, XML and UTF-8 text";
        CompressedMic: ["--compressed-mic"] "FORM", OneOf, SET | PAIR, "rfc5402", "our MIC of a message that is only compressed: with its MIME headers, or without";
        Pull: ["--pull"] "ADDRESS", RemoteFolder, PAIR, "", "fetch the partner's files from sftp://USER@HOST/PATH or s3://BUCKET/PREFIX, and remove them there";
        PullInterval: ["--pull-every"] "TIME", Time, SET | PAIR, "60s", "look for them this often";
        PullPattern: ["--pull-pattern"] "PATTERN", Checked(checks::pattern), PAIR, "", "only files with this extension, or matching this glob, or matching regex:REGEX";
        SshPassword: ["--ssh-password"] "SECRET", AnySecret, SENDING, "", "the password for an sftp:// inbox, outbox or --pull, where --password is for the partner's URL";
        FileName: ["--filename"] "TEMPLATE", Checked(checks::template), SET | PAIR, "{filename}", "name in the inbox, from {filename} {name} {ext} {from} {to} {messageid} {id} {date} {time} {subject} and the other fields of templates";
        Force: ["--force"] "", Flag, SEND, "", "send attachments to a partner that has not announced them";

        Brokers: ["--broker"] "MANAGER=URL", Each(BrokerAddress), SET, "", "where mq://MANAGER/ is: amqp[s]://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX]; PREFIX goes before each queue's name";
        BrokerPassword: ["--broker-password"] "SECRET", AnySecret, SET, "", "for a broker whose URL has a user alone";
        BrokerCa: ["--broker-ca"] "FILE", AnyPath, SET, "", "verify brokers by this CA or this very certificate";
        HomeBroker: ["-bh"] "HOST[:PORT]", Text, SET, "", "the home queue manager, also as mq://MANAGER; else the first --broker";
        HomeBrokerAddress: ["-ba"] "ADDR", Text, SET, "", "its address";
        HomeBrokerPort: ["-bp"] "PORT", Number(1, 65_535), SET, "", "its port";
        FromQueue: ["-de"] "", Flag, SEND, "", "send from the queue that -ds names";
        Queue: ["-ds"] "MAILBOXID=QUEUE", Mailbox, SEND, "", "drain this queue of the home manager, to the pair that has it as its notify name";
        MaxQueuedSize: ["--max-queued-size"] "SIZE", Size(1024), SET, "16MiB", "largest document for a queue or a mail, up to 256 MiB";
        OverflowFolder: ["--overflow"] "DIR", Folder, SET, "overflow", "where a larger one goes; a notice goes in its place";
        Smtp: ["--smtp"] "URL", SmtpUrl, SET, "", "the mail server: smtp[s]://[USER[:PASSWORD]@]HOST[:PORT]";
        SmtpPassword: ["--smtp-password"] "SECRET", AnySecret, SET, "", "that user's password";
        SmtpCa: ["--smtp-ca"] "FILE", AnyPath, SET, "", "verify the mail server by this CA";
        SmtpFrom: ["--smtp-from"] "ADDRESS", Checked(address::address), SET, "", "the sender of mails; else p2pagent at this host";
        SmtpHello: ["--smtp-hello"] "NAME", Checked(checks::host_name), SET, "", "the name that we greet the mail server with; else this host's";

        Alert: ["--alert"] "LOC", Place, SET | PAIR, "", "where failures, overdue receipts and acknowledgements, and expiring certificates are reported";
        AlertInterval: ["--alert-interval"] "TIME", Time, SET, "15m", "repeats of one cause are gathered for this long";
        Report: ["--report"] "LOC", Place, SET, "", "where the totals by partner, direction and type are sent, as CSV";
        ReportInterval: ["--report-every"] "INTERVAL", OwnSpelling, SET, "1d", "how often: day, week, month, whole days such as 14d, or a time below a day";
        OnReceive: ["--on-receive"] "HOOK", ProgramOrUrl, SET | PAIR, "", "a program or a webhook URL, called when a document has been stored";
        OnDelivered: ["--on-delivered"] "HOOK", ProgramOrUrl, SET | PAIR, "", "the same, when a send is delivered or sent";
        OnFailure: ["--on-failure"] "HOOK", ProgramOrUrl, SET | PAIR, "", "the same, when a send is failed or unconfirmed, or a pair's message is rejected";
        HookSecret: ["--hook-secret"] "SECRET", AnySecret, SET, "", "signs webhooks";
        HookCa: ["--hook-ca"] "FILE", AnyPath, SET, "", "verify webhook servers by this CA or this very certificate";
        HookTimeout: ["--hook-timeout"] "TIME", Time, SET, "30s", "how long one call of a hook may take";
        Charset: ["--charset"] "NAME", OneOf, SENDING, "", "documents are EBCDIC here and ISO 8859-1 on the wire; with -nl, their line end is NL";
        EdiCheck: ["--edi-check"] "RULE", OneOf, SENDING, "warn", "what a flaw in an X12 or EDIFACT envelope leads to; reject stops a send, and sets a received document aside";
        EdiIds: ["--edi-id"] "QUALIFIER:ID,...", Commas(OwnSpelling), PAIR | SEND, "", "the partner's id in the ISA or UNB, for --edi-check";
        OwnEdiIds: ["--edi-own-id"] "QUALIFIER:ID,...", Commas(OwnSpelling), SENDING, "", "our id in the ISA or UNB, for --edi-check";
        EdiUsage: ["--edi-usage"] "USAGE", OneOf, SENDING, "", "what the test flag in the ISA or UNB must say, for --edi-check";
        Acknowledge: ["--acknowledge"] "KIND", OneOf, SET | PAIR, "", "answer each received interchange with a 997, 999 or CONTRL; auto picks the one that fits";
        ControlStart: ["--control-start"] "N", Number(1, LAST_CONTROL_NUMBER), SET | PAIR, "1", "the lowest control number of our acknowledgements";
        AckWait: ["--ack-wait"] "TIME", Time, SENDING, "", "report a document whose 997, 999 or CONTRL has not come this long after its delivery";
        ProfileHosts: ["--profile-hosts"] "HOST,...", Hosts, SET, "", "hosts that a partner profile's certificate may be fetched from";
        ApiToken: ["--api-token"] "SECRET", AnySecret, SET, "", "a bearer token for the web API, with an admin's rights";
        ViewerToken: ["--viewer-token"] "SECRET", AnySecret, SET, "", "one with a viewer's rights, as for Prometheus";
        SessionLife: ["--session-life"] "TIME", Time, SET, "12h", "how long a web login lasts";
        RequireTotp: ["--require-totp"] "", Flag, SET, "", "local web users must have a second factor";
        OidcIssuer: ["--oidc-issuer"] "URL", Checked(crate::model::sso::check_issuer), SET, "", "the identity provider for single sign-on, as it names itself";
        OidcClientId: ["--oidc-client-id"] "ID", Text, SET, "", "the web console's client id there";
        OidcClientSecret: ["--oidc-client-secret"] "SECRET", AnySecret, SET, "", "that client's secret";
        OidcRoles: ["--oidc-role"] "GROUP:ROLE[:PARTNERS]", Each(OwnSpelling), SET, "", "what the members of a group may do; one for each group";
        OidcGroupsClaim: ["--oidc-groups-claim"] "NAME", Text, SET, "groups", "the claim that lists a user's groups; dots lead into objects";
        OidcScopes: ["--oidc-scopes"] "SCOPE,...", Text, SET, "", "scopes besides openid; else those of profile, email and groups that the provider lists";
        OidcRedirectUrl: ["--oidc-redirect-url"] "URL", ConsoleUrl, SET, "", "the console's address as the provider knows it; else the one in the browser";
        OidcCa: ["--oidc-ca"] "FILE", AnyPath, SET, "", "trust this CA for the provider, in place of the system's roots";
        OidcProxy: ["--oidc-proxy"] "URL", HttpUrl, SET, "", "HTTP proxy for reaching the provider";
    }
    arguments {
        key.is_pending: ["-p"] "", Flag, STORED_KEY, "", "pending: it decrypts and verifies, but does not sign or encrypt";
        key.active_from: ["--activate"] "WHEN", StartTime, KEY | NEW_KEY, "", "sign or encrypt with it only from then: 2h, 2027-03-01T09:00, now or never";
        respond_by: ["--respond-by"] "TIME", Time, OFFER, "30d", "after this the key signs even without an answer, if the partner announces CEM";
        wants_new_key: ["--new"] "", Flag, OFFER | REQUEST, "", "make a new key for it";
        subject: ["--for"] "SUBJECT", SubjectName, REQUEST, "", "ask for this subject, written C=US;O=Acme;CN=acme, in place of the present one";
        is_our_offer: ["--ours"] "", Flag, ANSWER, "", "answer our own open offer in the partner's place";
        key.active_from: ["--activate"] "WHEN", StartTime, ROLLOVER, "", "from when the new key signs for partners that have its certificate: 30d, 2027-03-01T09:00 or now; never holds one partner back";
        fingerprint: ["--fingerprint"] "SHA256", Text, ROLLOVER, "", "change to the loaded key whose fingerprint starts so";
        filter.partner: ["--partner"] "NAME", Text, ROLLOVER | LISTING_ROLLOVER, "", "only this partner";
        rollover.is_told: ["--told"] "", Flag, ROLLOVER, "", "you have sent that partner the certificate yourself";
        rollover.is_accepted: ["--accepted"] "", Flag, ROLLOVER, "", "that partner has said that it has the certificate, so the new key signs from its date";
        rollover.reminds: ["--remind"] "", Flag, ROLLOVER, "", "tell that partner again, or all that have not answered";
        rollover.finishes: ["--finish"] "", Flag, ROLLOVER, "", "make the new key ours for all partners";
        rollover.cancels: ["--cancel"] "", Flag, ROLLOVER, "", "call the change off";
        is_forced: ["--force"] "", Flag, ROLLOVER, "", "with --finish or --cancel: also change the key for partners whose traffic that may stop";
        rollover.state: ["--state"] "STATE", OneOf, LISTING_ROLLOVER, "", "only partners in this state";
        rollover.only_unmoved: ["--not-moved"] "", Flag, LISTING_ROLLOVER, "", "only partners with which the old key is still in use";
        reason: ["--reason"] "TEXT", Text, REJECT, "", "what the partner is told";
        reason: ["--reason"] "TEXT", Text, HOLD, "", "why the sends are held, for whoever finds them so";
        until: ["--until"] "WHEN", FutureTime, HOLD, "", "release them then: 2h or 2027-03-01T09:00";
        expectation.by: ["--by"] "HH:MM", OwnSpelling, EXPECTATION, "", "one is due on each day by this time";
        expectation.not_before: ["--not-before"] "HH:MM", OwnSpelling, EXPECTATION, "00:00", "with --by: one from before this does not count; a later time than --by is on the day before";
        expectation.every: ["--every"] "TIME", TimeWithUnit, EXPECTATION, "", "the longest silence";
        expectation.after: ["--after"] "TYPE", OwnSpelling, EXPECTATION, "", "one is due for each order that a document of this type refers to";
        expectation.within: ["--within"] "TIME", TimeWithUnit, EXPECTATION, "", "how long after that document";
        expectation.warn_before: ["--warn-before"] "TIME", TimeWithUnit, EXPECTATION, "", "also alert this long before it is due";
        expectation.days: ["--days"] "DAYS", OwnSpelling, EXPECTATION, "mon-sun", "the working days, such as mon-fri; on others nothing is due, and time stands still";
        expectation.zone: ["--zone"] "ZONE", OwnSpelling, EXPECTATION, "", "the time zone of those times and days; without it, the partner's";
        expectation.holiday_file: ["--except"] "FILE", AnyPath, EXPECTATION, "", "a file of holidays, with a date such as 2027-12-25 on each line";
        expectation.holidays: ["--holidays"] "DATE,...", Commas(OwnSpelling), EXPECTATION, "", "holidays without a file: 2027-07-05,2027-12-24..2027-12-31";
        filter.partner: ["--partner"] "NAME", Text, MISSES | REPORT, "", "only this partner";
        missed_order: ["--order"] "NUMBER", Text, MISSES, "", "only this order";
        filter.since: ["--since"] "WHEN", Since, MISSES, "", "only those due since a time ago (2h) or a date (2026-01-31)";
        filter.until: ["--until"] "WHEN", Until, MISSES, "", "only those due before such a time; a date alone includes that day";
        wants_cleared: ["--all"] "", Flag, LISTING_MISSES, "", "also those that have been cleared";
        filter.limit: ["--limit"] "N", Number(1, 100_000), LISTING_MISSES, "1000", "at most this many, the latest first";
        filter.since: ["--since"] "WHEN", Since, REPORT, "", "from the day of a time ago (30d) or a date (2026-01-01)";
        filter.until: ["--until"] "WHEN", Until, REPORT, "", "up to and including the day of such a time";
        dimensions: ["--by"] "WHAT,...", Commas(OneOf), REPORT, "partner,type", "a row for each partner, type, direction, day or month";
        wants_csv: ["--csv"] "", Flag, REPORT, "", "print CSV in place of a table";
        key.certificate_file: ["-fC"] "FILE", AnyPath, KEY | ROLLOVER, "", "certificate, chain or key store";
        key.key_file: ["-fK"] "FILE", FileOrToken, KEY | ROLLOVER, "", "private key, if that is in another file; or pkcs11:URI for one on a token";
        key.alias: ["--alias"] "NAME", Text, KEY | ROLLOVER | STORED_KEY, "", "which entry of a file that holds several";
        partner.us: ["--as"] "OUR-NAME", As2Name, PARTNER, "", "our AS2 name towards the partner; it may be left out where there is only one";
        partner.url: ["--url"] "URL", PartnerUrl, NEW_PARTNER, "", "where we send, by AS2 or to sftp://USER@HOST/PATH; without it we only receive";
        partner.url: ["--url"] "URL", HttpUrl, APPROVE, "", "approve only if the entry has this URL";
        fingerprint: ["--fingerprint"] "SHA256", Text, APPROVE, "", "approve only if the entry's certificate has this fingerprint";
        reason: ["--reason"] "TEXT", Text, DECLINE, "", "what the partner reads on its page";
        expires: ["--expires"] "TIME", FutureTime, INVITE, "", "when the link stops working: a time from now or a date; else after 14d";
        partner.mdn_url: ["--receipt-url"] "URL", ReceiptUrl, NEW_PARTNER, "", "where we ask for asynchronous receipts";
        partner.certificate: ["--cert"] "FILE", AnyPath, NEW_PARTNER, "", "the partner's certificate";
        partner.inbox: ["--inbox"] "LOC", Place, NEW_PARTNER, "", "where its documents go; else inbox";
        fingerprint: ["--fingerprint"] "SHA256", Text, REMOVE_KEY | REJECT, "", "only the key whose fingerprint starts so";
        filter.from: ["--from"] "NAME", Text, FILTER, "", "only from this AS2 name";
        filter.to: ["--to"] "NAME", Text, FILTER, "", "only to this AS2 name";
        filter.partner: ["--partner"] "NAME", Text, FILTER, "", "only those exchanged with this partner, in either direction";
        filter.state: ["--state"] "STATE", OneOf, FILTER, "", "only in this state";
        filter.acknowledgement: ["--ack"] "STATE", OneOf, FILTER, "", "only sends whose 997, 999 or CONTRL is in this state";
        filter.is_open: ["--open"] "", Flag, FILTER, "", "only those that have not been dismissed, resubmitted or replayed";
        filter.before: ["--before"] "ID", Number(1, i64::MAX as u64), FILTER, "", "only those with a lower id, for the next page";
        filter.since: ["--since"] "WHEN", Since, FILTER | DOCUMENTS, "", "only since a time ago (2h) or a date (2026-01-31)";
        filter.until: ["--until"] "WHEN", Until, FILTER | DOCUMENTS, "", "only before a time ago (2h) or a time (2026-01-31T08:00); a date alone includes that day";
        filter.search: ["--search"] "TEXT", Text, FILTER, "", "only with this text in the Message-ID, file name, subject, error or EDI envelope";
        filter.limit: ["--limit"] "N", Number(1, 1_000_000), FILTER, "", "at most this many, newest first; listmessages shows 100 without it";
        filter.partner: ["--partner"] "NAME", Text, DOCUMENTS | ORDER, "", "only those exchanged with this partner";
        document.flow: ["--direction"] "WAY", OneOf, DOCUMENTS, "", "only those that we received or sent";
        document.kinds: ["--type"] "TYPE,...", Commas(Text), DOCUMENTS, "", "only of these types, such as 850,INVOIC";
        document.number: ["--number"] "NUMBER", Text, DOCUMENTS, "", "only with this number of their own, such as an invoice's";
        document.order: ["--order"] "NUMBER", Text, DOCUMENTS, "", "only those that refer to this order";
        document.ack: ["--ack"] "STATE", OneOf, DOCUMENTS, "", "only those whose acknowledgement is in this state";
        document.message: ["--message"] "ID", Number(1, i64::MAX as u64), DOCUMENTS, "", "only those in this message";
        document.before: ["--before"] "ID", AnyDocument, DOCUMENTS, "", "only those with a lower id, such as 12.3, for the next page";
        filter.limit: ["--limit"] "N", Number(1, 1_000_000), DOCUMENTS, "100", "at most this many, newest first";
        filter.since: ["--since"] "WHEN", Since, RECORD, "", "only since a time ago (2h) or a date (2026-01-31)";
        filter.until: ["--until"] "WHEN", Until, RECORD, "", "only before such a time; a date alone includes that day";
        filter.partner: ["--partner"] "NAME", Text, RECORD, "", "only those about this partner";
        record.who: ["--who"] "NAME", Text, RECORD, "", "only those of this user, token, work order or file";
        record.kind: ["--kind"] "KIND", OneOf, RECORD, "", "only of this kind";
        record.face: ["--face"] "FACE", OneOf, RECORD, "", "only those that came this way";
        filter.search: ["--search"] "TEXT", Text, RECORD, "", "only with this text in the command, the error or a value";
        filter.before: ["--before"] "ID", Number(1, i64::MAX as u64), RECORD, "", "only those with a lower id, for the next page";
        filter.limit: ["--limit"] "N", Number(1, 100_000), RECORD, "", "at most this many; 200 without it, or 100,000 with --csv";
        wants_csv: ["--csv"] "", Flag, RECORD, "", "print CSV";
        record.expected_hashes: ["--expect"] "HASH,...", Commas(Text), AUDIT, "", "fail unless the record of changes still has these hashes, which an earlier audit has printed";
        is_preview: ["--preview"] "", Flag, SHEET, "", "save nothing, and list what would change";
        sends_tests: ["--send"] "", Flag, DOCTOR, "", "also send five small text files, from plain to signed, encrypted and compressed; by SFTP, one";
        key.password: ["--password"] "SECRET", AnySecret, KEY | ROLLOVER | NEW_KEY | STORED_KEY, "", "the key file's password, or the token's PIN";
        password: ["--password"] "SECRET", AnySecret, WEB_USER, "", "the web user's password";
        partners: ["--partners"] "NAME,...", OwnSpelling, WEB_USER | WEB_TOKEN, "", "confine it to these partners; without it, it has all";
        expires: ["--expires"] "TIME", FutureTime, WEB_TOKEN, "", "when it stops working: a time from now (90d) or a date (2027-06-30)";
        is_forced: ["--force"] "", Flag, FORCING, "", "with an id: send a message even though another has replaced it";
        is_forced: ["--force"] "", Flag, OFFER, "", "make the offer to a partner that has not announced CEM";
    }
}
