//! A send that has not got into the partner's folder on its SFTP server.

use super::{
    Cure, Side,
    wording::{Case, Wording, shown},
};
use crate::base::fault::{Peer, SftpFailure};

const CHECK_LOG: &str = "Please look into your server's log for that time, and tell us what it says.";

pub(super) fn failure(Case { partner, .. }: &Case, peer: &Peer, why: &SftpFailure) -> Wording {
    let address = shown(&peer.address);
    // Both versions say the same of the server.
    let server = |kind, side, what: &str, request: &str| {
        Wording::new(kind, side, format!("{partner}'s SFTP server {what}."))
            .tell(format!("Your SFTP server {what}."), request)
    };

    match why {
        SftpFailure::Unreachable => {
            let request = "Please check that it is running, and that your firewall allows our address.";
            server("sftp_unreachable", Side::Network, &format!("at {address} cannot be reached"), request)
                .advise("Check the host and the port in their URL. Ask them whether it is up and allows our address.")
                .cure(Cure::TestPartner)
        }
        SftpFailure::NotSsh => {
            let what = format!("is not what answers at {address}");
            server("sftp_wrong_port", Side::Either, &what, "Please confirm its host and port.")
                .advise("Check the port in their URL. FTP and FTPS are other protocols than SFTP.")
                .setting("the URL")
        }
        SftpFailure::NoSharedAlgorithm => {
            let request = "Please enable current SSH algorithms, such as curve25519-sha256 and AES-GCM.";
            server("ssh_mismatch", Side::Either, "offers no SSH algorithms that we allow", request)
                .advise("Ask them for current algorithms. Until then, the configuration can allow outdated ones.")
                .setting("--ssh-legacy")
        }
        SftpFailure::HostKeyNotPinned { found } => {
            let what = format!("has the host key {}, which we have not pinned yet", shown(found));
            server("ssh_host_key_missing", Side::Ours, &what, "Please confirm that this fingerprint is yours.")
                .advise("Have them confirm that fingerprint, and then set it as their host key.")
                .setting("--ssh-host-key=")
        }
        SftpFailure::HostKeyChanged { expected, found } => {
            let what = format!("shows the host key {}, but we expect {}", shown(found), expected.join(" or "));
            server("ssh_host_key_changed", Side::Either, &what, "Please tell us whether you have changed that key.")
                .advise(
                    "Another server may be posing as theirs, so it got no login and no document. Set the new host \
                     key only once they have confirmed it by a way that you trust.",
                )
                .setting("--ssh-host-key=")
        }
        SftpFailure::LoginRefused => {
            let request = "Please confirm our user, that it is not locked, and which key or password it has.";
            server("sftp_login", Side::Either, "refuses our login", request)
                .advise("Compare the user and the password with theirs, or ask whether they have our public key.")
                .setting("--ssh-key= and --password=")
        }
        SftpFailure::NoSubsystem => {
            let request = "Please allow SFTP for our user.";
            server("sftp_not_offered", Side::Partner, "takes our login, but then offers no SFTP", request)
                .advise("Ask them to allow SFTP for our user.")
                .cure(Cure::TestPartner)
        }
        SftpFailure::Cut => server("sftp_cut", Side::Network, "has broken off the connection", CHECK_LOG)
            .advise("If that goes on, ask them whether they limit our connections, and what their log says.")
            .cure(Cure::TestPartner),
        SftpFailure::TimedOut => server("sftp_no_answer", Side::Network, "has stopped answering", CHECK_LOG)
            .advise("If that goes on, ask them to look at their server and their firewall.")
            .cure(Cure::TestPartner),
        SftpFailure::Malformed => {
            server("sftp_malformed", Side::Partner, "gives an answer that is not SFTP", CHECK_LOG)
                .advise("Ask them what their log says. A login script that prints text can be the cause.")
                .cure(Cure::TestPartner)
        }
        SftpFailure::NotFound => {
            let request = "Please confirm the full path of the folder for our files.";
            server("sftp_no_folder", Side::Either, "has no folder at the path that we use", request)
                .advise("Correct the path in their URL. A path within our own folder there begins with /~/.")
                .setting("the URL")
        }
        SftpFailure::Denied | SftpFailure::Unsupported => {
            let request = "Please allow our user to create and to rename files in that folder.";
            server("sftp_denied", Side::Partner, "does not let us create or rename a file in that folder", request)
                .advise("Check the path in their URL. If they allow no renaming, write each file under its final name.")
                .setting("the URL and --sftp-direct")
        }
        SftpFailure::DiskFull => {
            server("sftp_disk_full", Side::Partner, "has no room for our file", "Please free some space.")
                .advise("Ask them to free some space.")
        }
        SftpFailure::Refused => {
            server("sftp_refused", Side::Partner, "refuses our file, and does not say why", CHECK_LOG)
                .advise("Ask them what their log says. Their disk may be full, or they may not allow the file's name.")
                .cure(Cure::TestPartner)
        }
        SftpFailure::Vanished => {
            let what = "had the whole file under a temporary name, which was gone before we saw it renamed";
            server("sftp_vanished", Side::Partner, what, "Please tell us whether the file has arrived.")
                .advise(
                    "Ask them whether it has arrived. If their server takes each file at once, write each under its \
                     final name.",
                )
                .setting("--sftp-direct")
        }
    }
}
