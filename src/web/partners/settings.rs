//! A partner's settings as typed fields.
//!
//! An answer has the value in force for each. In a change, a field that is left out stays, and `null` takes back what
//! the partner itself had, so that `set` or the default applies again.

use crate::model::{settings::NameStyle, template::NamePattern};
use crate::{
    language::{options, values},
    model::{
        Login, Rate, Secret, Window, Zone,
        masking::MASK,
        settings::{
            Assignment, AttachmentRule, AuthorizedKey, Charset, Choice, EdiCheck, ExpiredRule, Header, Key,
            KeyTransport, MdnRequest, Overrides, PayloadEncoding, Setting, SignaturePadding, TrustedCertificate,
        },
        ssh::HostKey,
    },
    protocol::{
        as2::{
            Version,
            open::{CompressedMic, Multiparts, Requirement},
            seal::Compression,
        },
        cms::algorithms::{Cipher, Digest},
        edi::{PartyId, Usage, reply::ReplyKind},
    },
    web::{
        forms::read_upload,
        problem::{Answer, Problem},
    },
};
use ipnet::IpNet;
use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize};
use std::{collections::BTreeMap, time::Duration};
use url::Url;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ObjectBuilder, RefOr, Schema, Type},
};

/// Tells a field that is `null` from one that is left out.
pub fn given<'de, T: Deserialize<'de>, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

/// The API's form of a setting's value. An error is a complaint about it.
trait Field<Value>: Sized {
    fn of(value: Value) -> Self;
    fn value(self) -> Result<Value, String>;
}

impl<Value> Field<Value> for Value {
    fn of(value: Value) -> Value {
        value
    }

    fn value(self) -> Result<Value, String> {
        Ok(self)
    }
}

/// Seconds.
impl Field<Duration> for f64 {
    fn of(time: Duration) -> f64 {
        time.as_secs_f64()
    }

    fn value(self) -> Result<Duration, String> {
        let time = Duration::try_from_secs_f64((self * 1000.0).round()).map_err(|_| "expected a number of seconds")?;
        Ok(Duration::from_millis(time.as_secs()))
    }
}

impl Field<Rate> for String {
    fn of(rate: Rate) -> String {
        rate.to_string()
    }

    fn value(self) -> Result<Rate, String> {
        self.parse()
    }
}

impl Field<Zone> for String {
    fn of(zone: Zone) -> String {
        zone.to_string()
    }

    fn value(self) -> Result<Zone, String> {
        self.parse()
    }
}

impl Field<Vec<Window>> for Vec<String> {
    fn of(windows: Vec<Window>) -> Vec<String> {
        windows.iter().map(Window::to_string).collect()
    }

    fn value(self) -> Result<Vec<Window>, String> {
        self.iter().map(|window| window.parse()).collect()
    }
}

impl Field<Vec<NamePattern>> for Vec<String> {
    fn of(patterns: Vec<NamePattern>) -> Vec<String> {
        patterns.iter().map(NamePattern::to_string).collect()
    }

    fn value(self) -> Result<Vec<NamePattern>, String> {
        self.iter().map(|pattern| pattern.parse()).collect()
    }
}

impl Field<Vec<PartyId>> for Vec<String> {
    fn of(ids: Vec<PartyId>) -> Vec<String> {
        ids.iter().map(PartyId::to_string).collect()
    }

    fn value(self) -> Result<Vec<PartyId>, String> {
        self.iter().map(|id| id.parse()).collect()
    }
}

impl Field<Vec<HostKey>> for Vec<String> {
    fn of(keys: Vec<HostKey>) -> Vec<String> {
        keys.iter().map(HostKey::to_string).collect()
    }

    fn value(self) -> Result<Vec<HostKey>, String> {
        self.iter().map(|key| key.parse()).collect()
    }
}

impl Field<Vec<AuthorizedKey>> for Vec<String> {
    fn of(keys: Vec<AuthorizedKey>) -> Vec<String> {
        let text = |key| if let AuthorizedKey::Key(text) = key { Some(text) } else { None };
        keys.into_iter().filter_map(text).collect()
    }

    fn value(self) -> Result<Vec<AuthorizedKey>, String> {
        self.iter().map(|line| AuthorizedKey::from_line(line)).collect()
    }
}

/// A partner's `keep`, from seconds.
pub fn read_keep(seconds: f64) -> Result<Duration, String> {
    let keep: Duration = Field::value(seconds)?;
    options::within_bounds(Setting::Keep(keep)).map(|_| keep)
}

impl Field<Secret> for String {
    fn of(_: Secret) -> String {
        MASK.to_owned()
    }

    fn value(self) -> Result<Secret, String> {
        Ok(Secret::literal(&self))
    }
}

impl Field<Vec<IpNet>> for Vec<String> {
    fn of(networks: Vec<IpNet>) -> Vec<String> {
        networks.iter().map(IpNet::to_string).collect()
    }

    fn value(self) -> Result<Vec<IpNet>, String> {
        if self.is_empty() { Ok(Vec::new()) } else { values::networks(&self.join(",")) }
    }
}

/// Each is `USER:PASSWORD`.
impl Field<Vec<Login>> for Vec<String> {
    fn of(logins: Vec<Login>) -> Vec<String> {
        vec![MASK.to_owned(); logins.len()]
    }

    fn value(self) -> Result<Vec<Login>, String> {
        let login = |text: String| match text.split_once(':') {
            Some((user, password)) => Login { user: Some(user.to_owned()), secret: Secret::literal(password) },
            None => Login { user: None, secret: Secret::literal(&text) },
        };
        Ok(self.into_iter().map(login).collect())
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct HttpHeader {
    name: String,
    value: String,
}

impl Field<Vec<Header>> for Vec<HttpHeader> {
    fn of(headers: Vec<Header>) -> Vec<HttpHeader> {
        headers.into_iter().map(|Header { name, value }| HttpHeader { name, value }).collect()
    }

    fn value(self) -> Result<Vec<Header>, String> {
        Ok(self.into_iter().map(|HttpHeader { name, value }| Header { name, value }).collect())
    }
}

impl Field<Url> for String {
    fn of(url: Url) -> String {
        url.into()
    }

    fn value(self) -> Result<Url, String> {
        values::whole_url(self.trim())
    }
}

/// RFC 3339.
impl Field<Timestamp> for String {
    fn of(time: Timestamp) -> String {
        time.to_string()
    }

    fn value(self) -> Result<Timestamp, String> {
        self.parse().map_err(|_| "expected a time such as 2027-03-01T09:00:00Z".to_owned())
    }
}

/// A change gives only `certificate`. The rest describes it, and may be sent back.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TlsCertificate {
    /// PEM, or the base64 of a PEM, DER or PKCS#7 file. All of a file's certificates are trusted.
    certificate: String,
    subject: Option<String>,
    not_after: Option<String>,
    /// SHA-256.
    fingerprint: Option<String>,
}

impl Field<Vec<TrustedCertificate>> for Vec<TlsCertificate> {
    fn of(trusted: Vec<TrustedCertificate>) -> Vec<TlsCertificate> {
        let describe = |TrustedCertificate(certificate)| TlsCertificate {
            certificate: certificate.to_pem(),
            subject: Some(certificate.subject()),
            not_after: Some(certificate.not_after.to_string()),
            fingerprint: Some(certificate.fingerprint.clone()),
        };
        trusted.into_iter().map(describe).collect()
    }

    fn value(self) -> Result<Vec<TrustedCertificate>, String> {
        const MOST: usize = 10;

        let mut trusted = Vec::new();
        for upload in self {
            let file = read_upload(&upload.certificate).map_err(|fault| fault.text)?;
            for certificate in file.certificates.iter().cloned().map(TrustedCertificate) {
                if !trusted.contains(&certificate) {
                    trusted.push(certificate);
                }
            }
        }
        match trusted.len() {
            1..=MOST => Ok(trusted),
            _ => Err(format!("expected 1 to {MOST} certificates")),
        }
    }
}

/// What a message must be for us to take it.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Required {
    signed: bool,
    encrypted: bool,
}

impl Field<Requirement> for Required {
    fn of(requirement: Requirement) -> Required {
        Required { signed: requirement.signed, encrypted: requirement.encrypted }
    }

    fn value(self) -> Result<Requirement, String> {
        Ok(Requirement { signed: self.signed, encrypted: self.encrypted })
    }
}

/// Describes each of these to the API as one of its names.
macro_rules! choices {
    ($($Choice:ty),*) => {$(
        impl PartialSchema for $Choice {
            fn schema() -> RefOr<Schema> {
                let names = <$Choice>::CHOICES.iter().map(|(_, name)| *name);
                ObjectBuilder::new().schema_type(Type::String).enum_values(Some(names)).into()
            }
        }

        impl ToSchema for $Choice {}
    )*};
}

choices!(MdnRequest, Digest, Cipher, SignaturePadding, KeyTransport, Compression, PayloadEncoding, AttachmentRule);
choices!(NameStyle);
choices!(Charset, ExpiredRule, Multiparts, EdiCheck, Usage, ReplyKind, CompressedMic, Version);

macro_rules! fields {
    ($(#[$doc:meta])* pub struct $Name:ident { $($(#[$field_doc:meta])* $field:ident: [$($Api:tt)+] = $Key:ident,)* }) => {
        $(#[$doc])*
        #[derive(Serialize, Deserialize, ToSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $Name {
            $(
                $(#[$field_doc])*
                #[serde(default, deserialize_with = "given")]
                $field: Option<Option<$($Api)+>>,
            )*
            /// Where each field that is not at its default came from. It is read-only.
            #[serde(default)]
            pub origins: BTreeMap<String, String>,
        }

        impl $Name {
            /// `given` has its secrets masked.
            pub fn of(given: &Overrides) -> $Name {
                let settings = given.over_defaults();
                let origins = [$((stringify!($field), given.of(Key::$Key).last()),)*].into_iter();
                $Name {
                    $($field: Some(match settings.get(Key::$Key) {
                        Some(Setting::$Key(value)) => Some(Field::of(value)),
                        _ => None,
                    }),)*
                    origins: origins
                        .filter_map(|(field, given)| Some((field.to_owned(), given?.provenance.to_string())))
                        .collect(),
                }
            }

            /// `side` is what a request calls all of these fields.
            pub fn assignments(self, side: &str) -> Answer<Vec<Assignment>> {
                let mut assignments = Vec::new();
                $(match self.$field {
                    None => {}
                    Some(None) => assignments.push(Assignment::Reset(Key::$Key)),
                    Some(Some(field)) => {
                        let setting = Field::value(field).map(Setting::$Key).and_then(options::within_bounds);
                        let name = format!("{side}.{}", stringify!($field));
                        let setting = setting.map_err(|complaint| Problem::in_field(&name, complaint))?;
                        assignments.push(Assignment::Set(setting));
                    }
                })*
                Ok(assignments)
            }
        }
    };
}

fields! {
    /// How we send to a partner. Times are in seconds.
    pub struct Sending {
        sign: [bool] = Sign,
        encrypt: [bool] = Encrypt,
        compress: [bool] = Compress,
        compress_order: [Compression] = CompressionOrder,
        as2_version: [Version] = As2Version,
        digest: [Digest] = Digest,
        cipher: [Cipher] = Cipher,
        signature: [SignaturePadding] = SignaturePadding,
        key_transport: [KeyTransport] = KeyTransport,
        micalg: [String] = Micalg,
        /// The receipt that we ask for.
        receipt: [MdnRequest] = Mdn,
        /// It comes later, to `receipt_url`.
        receipt_is_async: [bool] = AsyncMdn,
        receipt_wait: [f64] = MdnWait,
        resends: [u64] = Resends,
        ack_wait: [f64] = AckWait,
        edi_check: [EdiCheck] = EdiCheck,
        /// The partner's ids in the ISA or UNB, each as `QUALIFIER:ID`.
        edi_ids: [Vec<String>] = EdiIds,
        edi_own_ids: [Vec<String>] = OwnEdiIds,
        edi_usage: [Usage] = EdiUsage,
        content_type: [String] = ContentType,
        payload_encoding: [PayloadEncoding] = PayloadEncoding,
        charset: [Charset] = Charset,
        subject: [String] = Subject,
        name_style: [NameStyle] = NameStyle,
        /// Regular expressions that the name of each file must match. Their groups become fields of templates.
        name_patterns: [Vec<String>] = NamePattern,
        /// Each as `NAME: VALUE`.
        mime_headers: [Vec<String>] = MimeHeaders,
        attachments: [AttachmentRule] = Attachments,
        attempts: [u64] = Attempts,
        resend_wait: [f64] = ResendWait,
        retry_for: [f64] = RetryFor,
        parallel: [u64] = Parallel,
        /// Such as `5/s`, `30/m` or `100/h`.
        rate: [String] = Rate,
        /// The hours in which no send starts, each as `sat22:00-sun04:00`, or as `23:30-00:15` for every day.
        pause: [Vec<String>] = Pause,
        /// The time zone of `pause`, such as `America/Chicago`.
        zone: [String] = Zone,
        restart: [bool] = Restart,
        chunked: [bool] = Chunked,
        connect_timeout: [f64] = ConnectTimeout,
        first_receive_timeout: [f64] = FirstReceiveTimeout,
        expired: [ExpiredRule] = Expired,
        user: [String] = User,
        /// It is shown as `***`, which stands for the present one in a change that keeps the URL's host and port.
        password: [String] = Password,
        headers: [Vec<HttpHeader>] = Headers,
        /// For an `sftp://` URL. Each is a SHA256 fingerprint or a public key of the server.
        ssh_host_keys: [Vec<String>] = SshHostKeys,
        /// Files are written under their final names, and not renamed.
        sftp_direct: [bool] = SftpDirect,
        /// A change to any part of the OAuth client needs its secret. Clearing this one turns OAuth off.
        oauth_url: [String] = OauthUrl,
        oauth_client_id: [String] = OauthClientId,
        /// It is shown as `***`.
        oauth_client_secret: [String] = OauthClientSecret,
        oauth_scope: [String] = OauthScope,
        /// The server's own certificate or its CA's, to be trusted in place of the system's roots.
        tls_certificates: [Vec<TlsCertificate>] = TlsTrust,
        notification_to: [String] = NotificationTo,
        domain: [String] = Domain,
        /// Every document is labelled as EDI.
        is_edi: [bool] = Edi,
        first_send_timeout: [f64] = FirstSendTimeout,
        next_send_timeout: [f64] = NextSendTimeout,
        next_receive_timeout: [f64] = NextReceiveTimeout,
        outbox_pattern: [String] = OutboxPattern,
        exclude: [Vec<String>] = Exclude,
        sent_suffix: [String] = SentSuffix,
        repeat: [f64] = Repeat,
        repeat_until: [String] = RepeatUntil,
        settle: [f64] = Settle,
        always_settle: [bool] = AlwaysSettle,
        renew_before: [f64] = RenewBefore,
        /// A file that waits on our SFTP server for longer is reported.
        sftp_fetch_within: [f64] = SftpFetchWithin,
        /// A file leaves our SFTP server once it has been read whole.
        sftp_remove_fetched: [bool] = SftpRemoveFetched,
    }
}

fields! {
    /// How we receive from a partner.
    pub struct Receiving {
        require: [Required] = Require,
        /// Addresses and networks, such as `192.0.2.0/24`.
        allow_from: [Vec<String>] = AllowFrom,
        /// The logins that we demand, each as `USER:PASSWORD`. `***` stands for the present ones.
        logins: [Vec<String>] = BasicAuth,
        /// Its user at our SFTP server. A partner that has one and no `url` also fetches our sends there.
        sftp_user: [String] = SftpUser,
        /// Each as a line of `authorized_keys`, without options.
        sftp_authorized_keys: [Vec<String>] = SftpAuthorizedKeys,
        /// It is shown as `***`, which stands for the present one.
        sftp_password: [String] = SftpPassword,
        /// In bytes.
        max_size: [u64] = MaxSize,
        /// In bytes.
        max_partial: [u64] = MaxPartial,
        /// Without it, the version that we send counts.
        as2_version: [Version] = As2Version,
        compressed_mic: [CompressedMic] = CompressedMic,
        /// The template for names in the inbox.
        filename: [String] = FileName,
        /// Regular expressions for the names of its files. Their groups become fields of templates.
        name_patterns: [Vec<String>] = NamePattern,
        multipart: [Multiparts] = Multiparts,
        edi_check: [EdiCheck] = EdiCheck,
        /// The partner's ids in the ISA or UNB, each as `QUALIFIER:ID`.
        edi_ids: [Vec<String>] = EdiIds,
        edi_own_ids: [Vec<String>] = OwnEdiIds,
        edi_usage: [Usage] = EdiUsage,
        /// What we answer each interchange with.
        acknowledge: [ReplyKind] = Acknowledge,
        /// The lowest control number of those answers.
        control_start: [u64] = ControlStart,
        charset: [Charset] = Charset,
        expired: [ExpiredRule] = Expired,
        /// The padding of our receipts' signatures.
        signature: [SignaturePadding] = SignaturePadding,
    }
}
