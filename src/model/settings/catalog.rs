//! Every setting: its field, type and default, then its [`Key`] and [`Traits`].
//!
//! A key's name is stored in the ledger, so it never changes. What each setting means is said once, in the
//! help of its option in `language/table.rs`.

use super::{
    Traits,
    choices::*,
    define::settings,
    value::{Broker, Header, Hook, Part, Value},
};
use crate::{
    model::{Location, Login, Rate, ReportInterval, Secret, Window, Zone},
    protocol::{
        as2::{
            Version,
            open::{CompressedMic, Multiparts, Requirement},
            seal::Compression,
        },
        cms::algorithms::{Cipher, Digest},
        edi::{PartyId, Usage, reply::ReplyKind},
    },
};
use ipnet::IpNet;
use jiff::Timestamp;
use std::{path::PathBuf, time::Duration};
use url::Url;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn days(count: u64) -> Duration {
    Duration::from_hours(24 * count)
}

/// A default folder lies in the home.
fn folder(name: &str) -> Location {
    Location::Folder(name.into())
}

settings! {
    /// What this agent is called, and its roles.
    agent: AgentSettings {
        one name: String = "p2pagent".to_owned(), AgentName [PRIVILEGED];
        one group: u64 = 0, PeerGroup [PRIVILEGED];
        optional is_transport: bool, TransportRole [PRIVILEGED];
        one is_router: bool = false, RouterRole [PRIVILEGED];
        optional is_admin: bool, AdminRole [PRIVILEGED];
        one protects_data: bool = false, DataAssetProtection [PRIVILEGED, SECURITY];
        one control_address: String = "127.0.0.1".to_owned(), ControlAddress [PRIVILEGED];
        one control_port: u16 = 3501, ControlPort [PRIVILEGED];
        optional public_url: Url, PublicUrl [PRIVILEGED];
        optional portal_url: Url, PortalUrl [PRIVILEGED];
        one stop_timeout: Duration = seconds(10), StopTimeout [];
        one ignores_case: bool = false, IgnoreCase [PRIVILEGED];
        one matches_protocol: bool = false, MatchProtocol [PRIVILEGED, SECURITY];
    }

    /// What is logged, and where.
    log: LogSettings {
        one level: u64 = 3, TraceLevel [];
        one format: LogFormat = LogFormat::Text, LogFormat [PRIVILEGED];
        one has_session_lines: bool = false, SessionLog [PRIVILEGED];
        one folder: PathBuf = "log".into(), LogFolder [PRIVILEGED];
        optional has_files: bool, LogFiles [PRIVILEGED];
    }

    /// Where files are kept for people and other programs.
    records: RecordSettings {
        one error_place: Location = folder("error"), ErrorPlace [PRIVILEGED];
        optional has_error_files: bool, ErrorFiles [PRIVILEGED];
        one notice_place: Location = folder("notice"), NoticePlace [PRIVILEGED];
        optional has_notice_files: bool, NoticeFiles [PRIVILEGED];
        one has_notice_rows: bool = false, NoticeRows [PRIVILEGED];
        optional mdn_place: Location, MdnPlace [PRIVILEGED];
        one recycle_place: Location = folder("recycle"), RecyclePlace [PRIVILEGED];
        optional has_recycle_files: bool, RecycleFiles [PRIVILEGED];
        one overflow_folder: PathBuf = "overflow".into(), OverflowFolder [PRIVILEGED];
    }

    /// Where work orders come from, and what they may reach.
    work_orders: WorkOrderSettings {
        one place: Location = folder("workorder"), WorkOrderPlace [PRIVILEGED];
        one pattern: String = "wo".to_owned(), WorkOrderPattern [PRIVILEGED];
        optional is_watched: bool, WatchWorkOrders [PRIVILEGED];
        optional has_notices: bool, OrderNotices [PRIVILEGED];
        one interval: Duration = seconds(10), WorkOrderInterval [];
        one rights: OrderRights = OrderRights::All, OrderRights [PRIVILEGED, SECURITY];
        list send_roots: PathBuf, SendRoots [PRIVILEGED, SECURITY, REPEATS];
        list outbox_roots: PathBuf, OutboxRoots [PRIVILEGED, REPEATS];
        list profile_hosts: String, ProfileHosts [PRIVILEGED, SECURITY, REPEATS];
    }

    /// How keys are kept, judged and exchanged.
    keys: KeySettings {
        one folder: PathBuf = "pki".into(), PkiFolder [PRIVILEGED];
        optional secret: Secret, KeySecret [PRIVILEGED, SECURITY];
        one expired: ExpiredRule = ExpiredRule::Warn, Expired [SECURITY];
        one revocation: RevocationRule = RevocationRule::Off, Revocation [PRIVILEGED, SECURITY];
        one cem: CemRule = CemRule::Ask, Cem [PRIVILEGED, SECURITY];
        optional renew_before: Duration, RenewBefore [];
    }

    /// How what we keep is encrypted.
    storage: StorageSettings {
        optional key: Secret, StorageKey [PRIVILEGED, SECURITY];
    }

    /// How buckets are reached, and which of them has the archive's large bodies.
    s3: S3Settings {
        optional endpoint: Url, S3Endpoint [PRIVILEGED, SECURITY];
        optional region: String, S3Region [PRIVILEGED];
        optional key_id: String, S3KeyId [PRIVILEGED, SECURITY];
        optional secret: Secret, S3Secret [PRIVILEGED, SECURITY];
        optional ca: PathBuf, S3Ca [PRIVILEGED, SECURITY];
        optional proxy: Url, S3Proxy [PRIVILEGED, SECURITY];
        optional archive: String, Archive [PRIVILEGED, SECURITY];
    }

    /// What is known of a partner for people's sake.
    partner: PartnerSettings {
        optional contact: String, Contact [];
    }

    /// How long things are kept.
    retention: RetentionSettings {
        one keep: Duration = days(90), Keep [PRIVILEGED];
        one duplicate_window: Duration = days(30), DuplicateWindow [PRIVILEGED];
        optional keep_files: Duration, KeepFiles [PRIVILEGED];
        optional min_free: u64, MinFree [PRIVILEGED];
        optional max_refused: u64, MaxRefused [PRIVILEGED, SECURITY];
        optional confirmed_time: Timestamp, ConfirmClock [PRIVILEGED];
        one partial_life: Duration = days(1), PartialLife [PRIVILEGED];
    }

    /// The ledger that `dbconnect` takes.
    database: DatabaseSettings {
        optional driver: super::Driver, DatabaseDriver [PRIVILEGED];
        optional odbc: Secret, Odbc [PRIVILEGED];
        one hosts: String = "localhost".to_owned(), DatabaseHosts [PRIVILEGED];
        one name: String = "p2pagent".to_owned(), DatabaseName [PRIVILEGED];
        one user: String = "p2pagent".to_owned(), DatabaseUser [PRIVILEGED];
        optional password: Secret, DatabasePassword [PRIVILEGED];
        one tls: DatabaseTls = DatabaseTls::Prefer, DatabaseTls [PRIVILEGED, SECURITY];
        optional ca: PathBuf, DatabaseCa [PRIVILEGED, SECURITY];
        one writes_through: bool = false, WriteThrough [PRIVILEGED];
        one lease: Duration = seconds(10), Lease [PRIVILEGED];
    }

    /// What the agents of a cluster prove to each other.
    cluster: ClusterSettings {
        optional secret: Secret, ClusterSecret [PRIVILEGED, SECURITY];
        optional server_secret: Secret, ServerSecret [PRIVILEGED, SECURITY];
    }

    /// How Transports make themselves known to Routers.
    beacon: BeaconSettings {
        one interval: Duration = seconds(10), BeaconInterval [PRIVILEGED];
        one port: u16 = 3501, BeaconPort [PRIVILEGED];
        list routers: String, BeaconTo [PRIVILEGED];
        optional group: u64, BeaconGroup [PRIVILEGED];
        one wait: Duration = seconds(20), BeaconWait [];
        list trusted: IpNet, TrustBeacons [PRIVILEGED, SECURITY, REPEATS];
    }

    /// The proxies that stand before our listeners, and how they name their clients.
    proxies: ProxySettings {
        list trusted: IpNet, TrustedProxies [PRIVILEGED, SECURITY, REPEATS];
        one header: ForwardedHeader = ForwardedHeader::Both, ForwardedHeader [PRIVILEGED, SECURITY];
        one has_protocol: bool = false, ProxyProtocol [PRIVILEGED, SECURITY];
    }

    /// The bounds on what others can make us hold.
    limits: LimitSettings {
        one connections: u64 = 4096, MaxConnections [PRIVILEGED, SECURITY];
        one large_transfers: u64 = 64, MaxLargeTransfers [PRIVILEGED, SECURITY];
        one header_size: u64 = 64 * KIB, MaxHeaderSize [PRIVILEGED, SECURITY];
        one mime_depth: u64 = 8, MaxMimeDepth [PRIVILEGED, SECURITY];
        one asn1_depth: u64 = 32, MaxAsn1Depth [PRIVILEGED, SECURITY];
        one attachments: u64 = 100, MaxAttachments [PRIVILEGED, SECURITY];
        one min_rate: u64 = KIB, MinRate [PRIVILEGED, SECURITY];
        one size: u64 = 64 * GIB, MaxSize [SECURITY, INBOUND];
        one partial_size: u64 = 128 * GIB, MaxPartial [SECURITY, INBOUND];
        one queued_size: u64 = 16 * MIB, MaxQueuedSize [PRIVILEGED];
    }

    /// How long each step of a transfer may take.
    timeouts: TimeoutSettings {
        one connect: Duration = seconds(30), ConnectTimeout [];
        one first_receive: Duration = seconds(120), FirstReceiveTimeout [];
        one next_receive: Duration = seconds(90), NextReceiveTimeout [];
        one first_send: Duration = seconds(30), FirstSendTimeout [];
        one next_send: Duration = seconds(90), NextSendTimeout [];
        one processing: Duration = seconds(20), ProcessingWait [PRIVILEGED];
        one folder: Duration = seconds(10), FolderTimeout [PRIVILEGED];
    }

    /// Where a send takes its documents, and how often.
    source: SourceSettings {
        list files: PathBuf, Files [REPEATS];
        optional outbox: Location, Outbox [];
        optional pattern: String, OutboxPattern [];
        list excluded: String, Exclude [REPEATS];
        optional sent_suffix: String, SentSuffix [];
        optional sent: Location, SentPlace [PRIVILEGED];
        optional sent_name: String, SentName [PRIVILEGED];
        optional failed: Location, FailedPlace [PRIVILEGED];
        optional repeat: Duration, Repeat [];
        optional until: Timestamp, RepeatUntil [];
        one settle: Duration = seconds(2), Settle [];
        one always_settle: bool = false, AlwaysSettle [];
        one is_queue: bool = false, FromQueue [];
        optional queue: String, Queue [];
        one waits_for_end: bool = false, Wait [];
    }

    /// How sends take turns, and how they are tried again.
    retry: RetrySettings {
        one attempts: u64 = 5, Attempts [];
        optional retry_for: Duration, RetryFor [];
        one first_wait: Duration = seconds(60), ResendWait [];
        one parallel: u64 = 4, Parallel [];
        one restart: bool = false, Restart [];
    }

    /// When sends may start.
    schedule: ScheduleSettings {
        optional max_sends: u64, MaxSends [PRIVILEGED];
        optional rate: Rate, Rate [];
        list windows: Window, Pause [REPEATS];
        optional zone: Zone, Zone [];
    }

    /// The layers around a document that we send.
    sealing: SealingSettings {
        one version: Version = Version::V1_2, As2Version [SECURITY];
        one sign: bool = false, Sign [SECURITY];
        one encrypt: bool = false, Encrypt [SECURITY];
        one compress: bool = false, Compress [];
        one compression: Compression = Compression::BeforeSigning, CompressionOrder [];
        one digest: Digest = Digest::Sha256, Digest [SECURITY];
        one cipher: Cipher = Cipher::Aes256Cbc, Cipher [SECURITY];
        one signature: SignaturePadding = SignaturePadding::Pkcs1, SignaturePadding [SECURITY];
        one key_transport: KeyTransport = KeyTransport::Pkcs1, KeyTransport [SECURITY];
        one micalg: String = "rfc5751".to_owned(), Micalg [];
    }

    /// How a document is labelled and encoded.
    document: DocumentSettings {
        one is_edi: bool = false, Edi [];
        optional content_type: String, ContentType [];
        one encoding: PayloadEncoding = PayloadEncoding::Binary, PayloadEncoding [];
        optional subject: String, Subject [];
        list name_patterns: crate::model::template::NamePattern, NamePattern [REPEATS];
        one name_style: NameStyle = NameStyle::Auto, NameStyle [];
        list mime_headers: String, MimeHeaders [REPEATS];
        optional charset: Charset, Charset [];
        optional ack_wait: Duration, AckWait [];
        one attachments: AttachmentRule = AttachmentRule::Announced, Attachments [];
        one is_forced: bool = false, Force [];
    }

    /// How EDI envelopes are checked and acknowledged.
    edi: EdiSettings {
        one check: EdiCheck = EdiCheck::Warn, EdiCheck [];
        list partner_ids: PartyId, EdiIds [REPEATS];
        list own_ids: PartyId, OwnEdiIds [REPEATS];
        optional usage: Usage, EdiUsage [];
        optional acknowledge: ReplyKind, Acknowledge [INBOUND];
        one control_start: u64 = 1, ControlStart [INBOUND];
    }

    /// The MDN that we ask for, and where ours may go.
    mdn: MdnSettings {
        one request: MdnRequest = MdnRequest::None, Mdn [SECURITY];
        one is_async: bool = false, AsyncMdn [];
        one wait: Duration = seconds(3600), MdnWait [];
        one resends: u64 = 0, Resends [];
        optional notification_to: String, NotificationTo [];
        list hosts: String, MdnHosts [PRIVILEGED, SECURITY, INBOUND, REPEATS];
    }

    /// The form of our requests.
    http: HttpSettings {
        list headers: Header, Headers [REPEATS];
        list message_headers: Header, MessageHeaders [REPEATS];
        one is_chunked: bool = false, Chunked [];
        optional proxy: Url, Proxy [PRIVILEGED, SECURITY];
        optional domain: String, Domain [];
    }

    /// Whom we trust over TLS, what we present, and which versions we speak.
    tls: TlsSettings {
        optional ca: PathBuf, TlsCa [SECURITY];
        list trusted: super::TrustedCertificate, TlsTrust [SECURITY, REPEATS];
        optional client_ca: PathBuf, TlsClientCa [SECURITY];
        optional certificate: PathBuf, TlsCertificate [PRIVILEGED, SECURITY];
        optional key: crate::model::KeySource, TlsKey [PRIVILEGED, SECURITY];
        optional password: Secret, TlsPassword [PRIVILEGED, SECURITY];
        one min: TlsVersion = TlsVersion::Tls12, TlsMin [PRIVILEGED, SECURITY];
        one max: TlsVersion = TlsVersion::Tls13, TlsMax [PRIVILEGED, SECURITY];
        optional ciphers: String, TlsCiphers [PRIVILEGED, SECURITY];
        one legacy_renegotiation: bool = false, TlsLegacyRenegotiation [PRIVILEGED, SECURITY];
    }

    /// Where a listener orders its TLS certificate.
    acme: AcmeSettings {
        list hosts: String, AcmeHosts [PRIVILEGED, SECURITY, REPEATS];
        one directory: Url = super::acme::lets_encrypt(), AcmeDirectory [PRIVILEGED, SECURITY];
        optional ca: PathBuf, AcmeCa [PRIVILEGED, SECURITY];
        optional proxy: Url, AcmeProxy [PRIVILEGED, SECURITY];
        list contacts: String, AcmeContacts [PRIVILEGED, REPEATS];
        one agrees_to_terms: bool = false, AcmeAgreeTerms [PRIVILEGED];
        optional eab_id: String, AcmeEabId [PRIVILEGED, SECURITY];
        optional eab_key: Secret, AcmeEabKey [PRIVILEGED, SECURITY];
        optional challenge: AcmeChallengeKind, AcmeChallenge [PRIVILEGED];
    }

    /// How we log in at a partner.
    login: LoginSettings {
        optional user: String, User [SECURITY];
        optional password: Secret, Password [SECURITY];
        optional oauth_url: Url, OauthUrl [PRIVILEGED, SECURITY];
        optional oauth_client_id: String, OauthClientId [PRIVILEGED, SECURITY];
        optional oauth_client_secret: Secret, OauthClientSecret [PRIVILEGED, SECURITY];
        optional oauth_scope: String, OauthScope [PRIVILEGED, SECURITY];
    }

    /// Our key in SSH, and how an SFTP server is known and used.
    ssh: SshSettings {
        optional key: PathBuf, SshKey [PRIVILEGED, SECURITY];
        optional key_password: Secret, SshKeyPassword [PRIVILEGED, SECURITY];
        list host_keys: crate::model::ssh::HostKey, SshHostKeys [SECURITY, REPEATS];
        one is_legacy: bool = false, SshLegacy [PRIVILEGED, SECURITY];
        one writes_directly: bool = false, SftpDirect [];
    }

    /// What a partner's message must be, and how it is unpacked.
    receiving: ReceivingSettings {
        one require: Requirement = Requirement::default(), Require [SECURITY, INBOUND];
        list allow_from: IpNet, AllowFrom [SECURITY, INBOUND, REPEATS];
        list logins: Login, BasicAuth [SECURITY, INBOUND, REPEATS];
        one multiparts: Multiparts = Multiparts::Split, Multiparts [INBOUND];
        one takes_bare_content: bool = false, BareContent [PRIVILEGED, SECURITY, INBOUND];
        optional compressed_mic: CompressedMic, CompressedMic [INBOUND];
        one file_name: String = "{filename}".to_owned(), FileName [INBOUND];
    }

    /// The files that we fetch from a partner, and the password of an SFTP folder.
    remote: RemoteSettings {
        optional pull: crate::model::RemoteAddress, Pull [PRIVILEGED, INBOUND];
        one pull_interval: Duration = seconds(60), PullInterval [PRIVILEGED, INBOUND];
        optional pull_pattern: String, PullPattern [PRIVILEGED, INBOUND];
        optional password: Secret, SshPassword [PRIVILEGED, SECURITY];
    }

    /// A partner's login at our SFTP server, and the sends that it fetches there.
    sftp: SftpSettings {
        optional user: String, SftpUser [SECURITY];
        list authorized_keys: super::AuthorizedKey, SftpAuthorizedKeys [SECURITY, REPEATS];
        optional password: Secret, SftpPassword [SECURITY];
        one fetch_within: Duration = days(1), SftpFetchWithin [];
        one removes_fetched: bool = false, SftpRemoveFetched [];
    }

    /// Where the queue managers are.
    brokers: BrokerSettings {
        list known: Broker, Brokers [PRIVILEGED, REPEATS, ADDS];
        optional password: Secret, BrokerPassword [PRIVILEGED];
        optional ca: PathBuf, BrokerCa [PRIVILEGED, SECURITY];
        optional home: String, HomeBroker [PRIVILEGED];
        optional home_address: String, HomeBrokerAddress [PRIVILEGED];
        optional home_port: u16, HomeBrokerPort [PRIVILEGED];
    }

    /// The mail server.
    mail: MailSettings {
        optional server: Url, Smtp [PRIVILEGED];
        optional password: Secret, SmtpPassword [PRIVILEGED];
        optional ca: PathBuf, SmtpCa [PRIVILEGED, SECURITY];
        optional from: String, SmtpFrom [PRIVILEGED];
        optional hello: String, SmtpHello [PRIVILEGED];
    }

    /// Who is told of what happens.
    events: EventSettings {
        optional alert: Location, Alert [PRIVILEGED];
        one alert_interval: Duration = seconds(900), AlertInterval [PRIVILEGED];
        optional report: Location, Report [PRIVILEGED];
        one report_interval: ReportInterval = ReportInterval::Days(1), ReportInterval [PRIVILEGED];
        optional on_receive: Hook, OnReceive [PRIVILEGED, INBOUND];
        optional on_delivered: Hook, OnDelivered [PRIVILEGED];
        optional on_failure: Hook, OnFailure [PRIVILEGED];
        optional hook_secret: Secret, HookSecret [PRIVILEGED, SECURITY];
        optional hook_ca: PathBuf, HookCa [PRIVILEGED, SECURITY];
        one hook_timeout: Duration = seconds(30), HookTimeout [PRIVILEGED];
    }

    /// Who may use the web console and its API.
    web: WebSettings {
        optional api_token: Secret, ApiToken [PRIVILEGED, SECURITY];
        optional viewer_token: Secret, ViewerToken [PRIVILEGED, SECURITY];
        one session_life: Duration = seconds(12 * 3600), SessionLife [PRIVILEGED, SECURITY];
        one requires_totp: bool = false, RequireTotp [PRIVILEGED, SECURITY];
    }

    /// Single sign-on to the web console.
    oidc: OidcSettings {
        optional issuer: String, OidcIssuer [PRIVILEGED, SECURITY];
        optional client_id: String, OidcClientId [PRIVILEGED, SECURITY];
        optional client_secret: Secret, OidcClientSecret [PRIVILEGED, SECURITY];
        list roles: crate::model::sso::GroupRole, OidcRoles [PRIVILEGED, SECURITY, REPEATS, ADDS];
        one groups_claim: String = "groups".to_owned(), OidcGroupsClaim [PRIVILEGED, SECURITY];
        optional scopes: String, OidcScopes [PRIVILEGED, SECURITY];
        optional redirect_url: Url, OidcRedirectUrl [PRIVILEGED, SECURITY];
        optional ca: PathBuf, OidcCa [PRIVILEGED, SECURITY];
        optional proxy: Url, OidcProxy [PRIVILEGED, SECURITY];
    }
}
