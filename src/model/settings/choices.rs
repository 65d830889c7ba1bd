//! The settings that are one of a few named values.

use super::value::Value;
use crate::protocol::{
    as2::{
        Version,
        open::{CompressedMic, Multiparts},
        seal::Compression,
    },
    cms::algorithms::{Cipher, Digest},
    edi::{Usage, reply::ReplyKind},
};

/// One of a few values. Its name is what operators write, and what is stored.
pub trait Choice: Copy + PartialEq + 'static {
    const CHOICES: &[(Self, &str)];

    fn choice_name(self) -> &'static str {
        Self::CHOICES.iter().find(|(choice, _)| *choice == self).map_or("", |(_, name)| name)
    }

    fn named(wanted: &str) -> Option<Self> {
        Self::CHOICES.iter().find(|(_, name)| *name == wanted).map(|(choice, _)| *choice)
    }
}

/// Gives an enum's variants their names. With `pub enum` it defines the enum too.
macro_rules! choice {
    ($(#[$doc:meta])* pub enum $Type:ident { $($(#[$variant_doc:meta])* $Variant:ident = $name:literal),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $Type {
            $($(#[$variant_doc])* $Variant),*
        }

        choice!($Type { $($Variant = $name),* });
    };
    ($Type:ident { $($Variant:ident = $name:literal),* $(,)? }) => {
        impl Choice for $Type {
            const CHOICES: &[(Self, &str)] = &[$(($Type::$Variant, $name)),*];
        }

        impl Value for $Type {}

        impl serde::Serialize for $Type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.choice_name())
            }
        }

        impl<'de> serde::Deserialize<'de> for $Type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let name = String::deserialize(deserializer)?;
                Self::named(&name).ok_or_else(|| serde::de::Error::unknown_variant(&name, &[$($name),*]))
            }
        }
    };
}

choice!(
    pub enum LogFormat {
        Text = "text",
        Json = "json",
    }
);
choice!(
    /// How a CA makes sure that a host is ours.
    pub enum AcmeChallengeKind {
        TlsAlpn = "tls-alpn-01",
        Http = "http-01",
    }
);
choice!(
    /// Where a trusted proxy names its client.
    pub enum ForwardedHeader {
        /// In either header. If a request has both, they must agree.
        Both = "both",
        XForwardedFor = "x-forwarded-for",
        Forwarded = "forwarded",
        None = "none",
    }
);

choice!(
    pub enum DatabaseTls {
        Prefer = "prefer",
        Require = "require",
        Verify = "verify",
        Off = "off",
    }
);
choice!(
    pub enum TlsVersion {
        Tls10 = "1.0",
        Tls11 = "1.1",
        Tls12 = "1.2",
        Tls13 = "1.3",
    }
);
choice!(
    /// How a document's Content-Disposition gives its name.
    pub enum NameStyle {
        /// In quotes only where it must be.
        Auto = "auto",
        Quoted = "quoted",
        /// It has no such header.
        None = "none",
    }
);
choice!(
    pub enum SignaturePadding {
        Pkcs1 = "pkcs1",
        Pss = "pss",
    }
);
choice!(
    pub enum KeyTransport {
        Pkcs1 = "pkcs1",
        Oaep = "oaep",
    }
);
choice!(
    pub enum PayloadEncoding {
        Binary = "binary",
        Base64 = "base64",
    }
);

choice! {
    /// Which MDN a send asks for.
    pub enum MdnRequest { None = "none", Unsigned = "unsigned", Signed = "signed" }
}

choice! {
    /// What a certificate outside its dates leads to.
    pub enum ExpiredRule { Warn = "warn", Reject = "reject" }
}
choice! {
    /// What a revoked certificate leads to, from the mildest to the strictest.
    pub enum RevocationRule { Off = "off", Warn = "warn", Reject = "reject" }
}

choice! {
    /// What becomes of a partner's offer of a certificate.
    pub enum CemRule { Ask = "ask", Accept = "accept", Off = "off" }
}

choice! {
    /// What work orders may do. Each includes those before it.
    pub enum OrderRights { Send = "send", Partners = "partners", All = "all" }
}

choice! {
    /// Which partners are sent several files in one message.
    pub enum AttachmentRule { Announced = "announced", Always = "always" }
}

choice! {
    /// The EBCDIC code page of our documents. Those that end in `Nl` have NL as their line end.
    pub enum Charset {
        Ibm037 = "ibm037",
        Ibm500 = "ibm500",
        Ibm1047 = "ibm1047",
        Ibm037Nl = "ibm037-nl",
        Ibm500Nl = "ibm500-nl",
        Ibm1047Nl = "ibm1047-nl",
    }
}

choice! {
    /// What an entry of the record of changes tells of.
    pub enum EntryKind { Change = "change", Login = "login", Refusal = "refusal", Download = "download" }
}

choice! {
    /// The way by which something in the record of changes came about.
    pub enum Face {
        File = "file",
        Reload = "reload",
        Console = "console",
        WorkOrder = "work-order",
        Table = "table",
        Admin = "admin",
        Api = "api",
        /// Certificate exchange.
        Partner = "partner",
        Agent = "agent",
    }
}

choice! {
    /// The state of the 997, 999 or CONTRL that a send is due.
    pub enum AckState { Awaited = "awaited", Overdue = "overdue", Accepted = "accepted", Rejected = "rejected" }
}

choice! {
    /// The same for one transaction set, in either direction.
    pub enum DocumentAck {
        Awaited = "awaited",
        Overdue = "overdue",
        Accepted = "accepted",
        AcceptedWithErrors = "accepted-with-errors",
        Rejected = "rejected",
    }
}

choice! {
    /// The way that a document goes.
    pub enum Flow { In = "in", Out = "out" }
}

choice!(Compression { BeforeSigning = "before-sign", AfterSigning = "after-sign" });
choice!(Multiparts { Split = "split", Keep = "keep" });
choice!(Version { V1_2 = "1.2", V1_3 = "1.3" });
choice!(CompressedMic { Rfc5402 = "rfc5402", OpenAs2 = "openas2" });

choice!(Digest {
    Md5 = "md5",
    Sha1 = "sha1",
    Sha224 = "sha224",
    Sha256 = "sha256",
    Sha384 = "sha384",
    Sha512 = "sha512",
    Sha3_224 = "sha3-224",
    Sha3_256 = "sha3-256",
    Sha3_384 = "sha3-384",
    Sha3_512 = "sha3-512",
});

choice!(
    pub enum EdiCheck {
        Off = "off",
        Warn = "warn",
        Reject = "reject",
    }
);
choice!(Usage { Production = "production", Test = "test" });
choice!(ReplyKind { X997 = "997", X999 = "999", Contrl = "contrl", Auto = "auto" });

choice!(Cipher {
    Aes128Cbc = "aes128-cbc",
    Aes192Cbc = "aes192-cbc",
    Aes256Cbc = "aes256-cbc",
    Aes128Gcm = "aes128-gcm",
    Aes192Gcm = "aes192-gcm",
    Aes256Gcm = "aes256-gcm",
    Aes128GcmEnveloped = "aes128-gcm-enveloped",
    Aes192GcmEnveloped = "aes192-gcm-enveloped",
    Aes256GcmEnveloped = "aes256-gcm-enveloped",
    TripleDes = "3des",
    Rc2 = "rc2",
});

impl TlsVersion {
    /// This is a `--tls-min`, and `max` its `--tls-max`.
    pub fn check_not_above(self, max: TlsVersion) -> crate::base::fault::Result<()> {
        if self > max {
            crate::base::fault::refuse!(
                BadParameter,
                "no TLS version is left, since --tls-min is {} and --tls-max is {}",
                self.choice_name(),
                max.choice_name()
            );
        }
        Ok(())
    }
}
