//! The controls, in the order of the form.
//!
//! A row has the setting, the field's name in the API, its widget, its label and, unless the option's own will do, its
//! help.

use super::{Control, Group, Side, Widget};
use crate::model::settings::Key;

macro_rules! groups {
    (@common common) => { true };
    (@common folded) => { false };
    (@help) => { None };
    (@help $help:literal) => { Some($help) };

    ($($place:ident $side:ident $title:literal {
        $($key:ident: $name:ident, $widget:ident, $label:literal $(, $help:literal)?;)*
    })*) => {
        pub static CONTROLS: &[Group] = &[$(Group {
            title: $title,
            side: Side::$side,
            is_common: groups!(@common $place),
            controls: &[$(Control {
                key: Key::$key,
                name: stringify!($name),
                widget: Widget::$widget,
                label: $label,
                own_help: groups!(@help $($help)?),
            }),*],
        }),*];
    };
}

groups! {
    common Partner "Contact" {
        Contact: contact, Text, "Contact";
    }
    folded Partner "Archive" {
        Keep: keep, Time, "Keep exchanges for";
    }

    common Sending "Protection" {
        Sign: sign, Switch, "Sign", "Proves to the partner that a message is ours.";
        Encrypt: encrypt, Switch, "Encrypt", "Only the holder of the partner's key can read it.";
        Mdn: receipt, Choice, "Ask for a receipt", "A signed receipt (MDN) proves that it arrived.";
        Compress: compress, Switch, "Compress", "Only for a partner that can decompress.";
    }
    folded Sending "Algorithms" {
        As2Version: as2_version, Choice, "AS2 version that we send", "Choose 1.3 only if the partner asks for it. It allows no weak algorithm or key.";
        Digest: digest, Choice, "Digest";
        Cipher: cipher, Choice, "Cipher", "What documents are encrypted with.";
        SignaturePadding: signature, Choice, "Signature padding", "How an RSA signature is padded. Older products know only PKCS #1.";
        KeyTransport: key_transport, Choice, "Encryption padding", "How the key of a message is encrypted with RSA. Older products know only PKCS #1.";
        CompressionOrder: compress_order, Choice, "When to compress", "It matters only if we both compress and sign.";
        Micalg: micalg, Text, "Spelling of the digest";
        Expired: expired, Choice, "Expired certificate, when sending";
    }
    folded Sending "Login at the partner" {
        User: user, Text, "User";
        Password: password, Secret, "Password", "That user's password. It goes only to the host and port of the partner's URL.";
        Headers: headers, Headers, "More HTTP headers", "They go with each request. The value of one that is named like a key, a token or a password is never shown again.";
    }
    folded Sending "SFTP" {
        SshHostKeys: ssh_host_keys, List, "Host keys of the server", "Each is a fingerprint that starts with SHA256:, or a public key. A test of the connection shows the server's. Put commas between several.";
        SftpDirect: sftp_direct, Switch, "Write under the final name", "Only for a server that allows no renaming. The partner may then see a file before it is whole.";
    }
    folded Sending "OAuth" {
        OauthUrl: oauth_url, Url, "Token URL", "Where we get a token with client credentials. Without it, OAuth is off.";
        OauthClientId: oauth_client_id, Text, "Client ID", "As the partner has given it to us.";
        OauthClientSecret: oauth_client_secret, Secret, "Client secret", "Give it again whenever you change the token URL, the client or the scope.";
        OauthScope: oauth_scope, Text, "Scope", "Only if the partner asks for one.";
    }
    folded Sending "Self-signed TLS certificate" {
        TlsTrust: tls_certificates, Certificates, "Trusted TLS certificates", "For an https server that no public CA vouches for: its own certificate, or its CA's. The public CAs then no longer count for it.";
    }
    folded Sending "Asynchronous receipts" {
        AsyncMdn: receipt_is_async, Switch, "The receipt comes later", "The partner posts it to our URL for receipts, and not in its answer.";
        MdnWait: receipt_wait, Time, "Wait for the receipt";
        Resends: resends, Number, "Resends without a receipt";
        NotificationTo: notification_to, Text, "Notification address";
    }
    folded Sending "Retries and pace" {
        RetryFor: retry_for, Time, "Keep trying for", "We go on for this long, whatever the number of attempts says.";
        Attempts: attempts, Number, "Attempts", "How often a send is tried before it fails.";
        ResendWait: resend_wait, Time, "First wait";
        Parallel: parallel, Number, "Transfers at once";
        Rate: rate, Rate, "Sends at most", "For a partner that limits how fast it takes messages.";
        Restart: restart, Switch, "Resume broken transfers";
    }
    folded Sending "Maintenance windows" {
        Pause: pause, Windows, "Windows", "No send starts in these hours. They wait, and spend no attempt.";
        Zone: zone, Zone, "Time zone";
    }
    folded Sending "EDI that we send" {
        AckWait: ack_wait, Time, "Acknowledgement is due within";
        EdiCheck: edi_check, Choice, "Flaw in an envelope that we send", "Wrong counts, repeated control numbers, or other IDs than those below.";
        EdiIds: edi_ids, List, "Partner's IDs as the receiver", "In the ISA or UNB, with the qualifier, such as ZZ:RETAIL. Put commas between several.";
        OwnEdiIds: edi_own_ids, List, "Our IDs as the sender", "In the ISA or UNB, with the qualifier, such as 01:123456789.";
        EdiUsage: edi_usage, Choice, "We send only", "What the test flag in the ISA or UNB must say.";
    }
    folded Sending "Form of a message" {
        Subject: subject, Text, "Subject";
        NameStyle: name_style, Choice, "File name in the message";
        NamePattern: name_patterns, Lines, "Patterns for the names that we send", "Regular expressions, one on a line. Their groups become fields of the subject, the headers and the URL. A file that does not match is not sent.";
        MimeHeaders: mime_headers, Lines, "Further MIME headers", "One on a line, such as X-Plant: 12. They go inside the encryption or the signature.";
        ContentType: content_type, Text, "Content type";
        Edi: is_edi, Switch, "Label all as EDI";
        PayloadEncoding: payload_encoding, Choice, "Transfer encoding";
        Charset: charset, Choice, "Our files to send are in", "They are converted to ISO 8859-1 for the partner.";
        Attachments: attachments, Choice, "Send several files in one message", "Not every product takes attachments.";
        Domain: domain, Text, "Domain of Message-IDs";
        Chunked: chunked, Switch, "Chunked requests";
    }
    folded Sending "Time-outs" {
        ConnectTimeout: connect_timeout, Time, "To connect", "For finding the host, connecting and the TLS handshake.";
        FirstSendTimeout: first_send_timeout, Time, "To start sending";
        NextSendTimeout: next_send_timeout, Time, "To send more";
        FirstReceiveTimeout: first_receive_timeout, Time, "For the answer", "A second is added for each MiB that we have sent.";
        NextReceiveTimeout: next_receive_timeout, Time, "For more of the answer", "The longest silence in the middle of it.";
    }
    folded Sending "Outbox, where the configuration gives one" {
        OutboxPattern: outbox_pattern, Text, "Files to take";
        Exclude: exclude, Lines, "Files to leave alone", "One extension or pattern on a line, such as bak or draft-*.";
        SentSuffix: sent_suffix, Text, "Suffix of a sent file";
        Repeat: repeat, Time, "Look again every";
        RepeatUntil: repeat_until, Moment, "Look until", "The outbox is not watched after this.";
        Settle: settle, Time, "A file is complete after";
        AlwaysSettle: always_settle, Switch, "Always wait that long";
    }
    folded Sending "Files that it fetches from our SFTP server" {
        SftpFetchWithin: sftp_fetch_within, Time, "Alert if not fetched within", "The file stays there all the same.";
        SftpRemoveFetched: sftp_remove_fetched, Switch, "Remove a file once it is fetched", "For a partner that removes none itself. A file that it reads but fails to store is then gone.";
    }
    folded Sending "Our key" {
        RenewBefore: renew_before, Time, "Renew it before it expires";
    }

    common Receiving "Protection" {
        Require: require, Requirement, "Messages must be", "Without a signature, anybody who knows the two names can deliver.";
    }
    folded Receiving "Who may connect" {
        AllowFrom: allow_from, List, "Allowed addresses", "Addresses or networks, such as 192.0.2.0/24, with commas between them.";
        BasicAuth: logins, Logins, "Logins that we demand", "The partner must give one of these by basic authentication.";
    }
    folded Receiving "Login at our SFTP server" {
        SftpUser: sftp_user, Text, "SFTP user", "The partner puts its files into /in. If it has no URL, it also fetches ours from /out.";
        SftpAuthorizedKeys: sftp_authorized_keys, List, "SFTP public keys", "Each as in the partner's .pub file, such as ssh-ed25519 AAAA... Put commas between several.";
        SftpPassword: sftp_password, Secret, "SFTP password", "Only for a partner that cannot log in with a key.";
    }
    folded Receiving "EDI that we receive" {
        Acknowledge: acknowledge, Choice, "Acknowledge with", "We answer each interchange ourselves. Leave it off if your translator does.";
        ControlStart: control_start, Number, "First control number";
        EdiCheck: edi_check, Choice, "Flaw in an envelope that we receive", "A document that is stopped is set aside, and does not reach the inbox.";
        EdiIds: edi_ids, List, "Partner's IDs as the sender", "In the ISA or UNB, with the qualifier, such as ZZ:RETAIL. Put commas between several.";
        OwnEdiIds: edi_own_ids, List, "Our IDs as the receiver", "In the ISA or UNB, with the qualifier, such as 01:123456789.";
        EdiUsage: edi_usage, Choice, "We take only", "What the test flag in the ISA or UNB must say.";
    }
    folded Receiving "Files and sizes" {
        FileName: filename, Text, "File name";
        NamePattern: name_patterns, Lines, "Patterns for the names that we receive", "Regular expressions, one on a line. Their groups become fields of the inbox and the file name.";
        Multiparts: multipart, Choice, "A message with several parts";
        Charset: charset, Choice, "Store received files in", "They are converted from ISO 8859-1.";
        MaxSize: max_size, Size, "Largest message";
        MaxPartial: max_partial, Size, "Room for broken transfers", "They are kept for the partner to resume. With 0, none is kept.";
    }
    folded Receiving "Our receipts" {
        As2Version: as2_version, Choice, "AS2 version of our receipts", "Under 1.3 we also refuse weak algorithms and keys. Unless you choose here, the version that we send counts.";
        SignaturePadding: signature, Choice, "Signature padding of our receipts", "Older products know only PKCS #1.";
        CompressedMic: compressed_mic, Choice, "MIC of a compressed message", "Products differ on a message that is compressed, but neither signed nor encrypted.";
        Expired: expired, Choice, "Expired certificate, when receiving";
    }
}
